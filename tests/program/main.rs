//! The real binary against the simulator, over loopback sockets.

mod commands;
mod configuration;
mod credentials;
mod daemon;
mod faults;
mod files;
mod neighbours;
mod notifications;
mod store;
mod support;
mod writes;
