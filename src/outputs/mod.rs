//! Renderings of the snapshot.

pub mod metrics;
pub mod page;
pub mod status;
pub mod terminal;
