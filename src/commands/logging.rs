//! Logs, as text or JSON, on standard error.

use std::io::IsTerminal;

use anyhow::{Context, Result};
use clap::{Args, ValueEnum};
use tracing_subscriber::filter::{EnvFilter, FilterExt, filter_fn};
use tracing_subscriber::prelude::*;

use crate::config;

#[derive(Args)]
pub struct Options {
    /// How log lines are written
    #[arg(long, global = true, env = "ROLLWATCH_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    log_format: Format,
    /// error, warn, info, debug, or a filter such as rollwatch::clients=debug [default: info for run, else warn]
    #[arg(long, global = true, env = "ROLLWATCH_LOG", value_name = "FILTER")]
    log_level: Option<String>,
}

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    Text,
    Json,
}

impl Options {
    pub fn install(self, default_level: &str) -> Result<()> {
        let filter = match self.log_level {
            Some(chosen) => {
                // A misspelt level would pass for a module's name, and silence everything.
                let is_level = |part: &str| part.parse::<tracing::level_filters::LevelFilter>().is_ok();
                let is_sound =
                    chosen.split(',').all(|part| is_level(part) || part.contains('=') || part.starts_with("rollwatch"));
                EnvFilter::try_new(chosen)
                    .ok()
                    .filter(|_| is_sound)
                    .context("--log-level takes error, warn, info, debug, or a filter")?
            }
            None => config::variable("RUST_LOG")
                .and_then(|usual| EnvFilter::try_new(usual).ok())
                .unwrap_or_else(|| default_level.into()),
        };
        // The HTTP libraries log URLs, and a webhook's is a secret.
        let filter = filter.and(filter_fn(|event| event.target().starts_with("rollwatch")));
        let lines =
            tracing_subscriber::fmt::layer().with_writer(std::io::stderr).with_target(false).log_internal_errors(false);
        let lines = match self.log_format {
            Format::Text => {
                lines.with_ansi(std::io::stderr().is_terminal() && config::variable("NO_COLOR").is_none()).boxed()
            }
            Format::Json => lines.json().flatten_event(true).boxed(),
        };
        Ok(tracing::subscriber::set_global_default(tracing_subscriber::registry().with(lines.with_filter(filter)))?)
    }
}
