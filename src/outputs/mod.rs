//! Renderings of the snapshot and the history.

mod badge;
pub mod events;
pub mod inventory;
pub mod metrics;
pub mod page;
pub mod powershell;
pub mod report;
mod spreadsheet;
pub mod status;
pub mod terminal;
