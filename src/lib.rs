#![allow(dead_code, unused_imports)]
mod clients;
mod config;
mod formats;
mod model;
mod rules;
mod text;
mod time;
