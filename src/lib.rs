//! rollwatch warns days before a signing-certificate rollover breaks sign-in to a federated Entra ID domain.
//!
//! **The supported interface is the `rollwatch` program**: its commands, configuration, routes, JSON and metrics.
//! This library exists for that binary and for the project's own tests, benchmarks and fuzz targets.
//!
//! `commands` starts the `daemon`, which has `poll` read both sides through `clients` and `formats`. `state` folds
//! each poll into what is known and has the pure `rules` judge it. The `store` keeps the result, `outputs` renders
//! it and `notify` delivers it. `docs/architecture.md` has the picture.

mod clients;
mod commands;
mod config;
mod daemon;
mod formats;
mod model;
mod notify;
mod outputs;
mod poll;
mod rules;
#[doc(hidden)]
pub mod simulator;
mod state;
mod store;
mod text;
mod time;

pub use commands::main;

/// The readers, for the fuzz targets.
#[cfg(fuzzing)]
pub mod fuzzing {
    pub use crate::formats::export::read as read_export;
    pub use crate::formats::metadata::{Document, Selector};
    pub use crate::model::{Certificate, Thumbprint};
}
