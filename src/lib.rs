#![allow(dead_code, unused_imports)]
mod model;
mod rules;
mod text;
mod time;
