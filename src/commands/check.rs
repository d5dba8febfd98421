//! `rollwatch check`: one judgement, with a Nagios plug-in's exit code.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::sync::Arc;

use anyhow::{Result, anyhow, bail};
use clap::Args;
use futures_util::future::join_all;
use indicatif::{ProgressBar, ProgressStyle};

use super::inspect::Fetching;
use super::{ConfigOption, Format, UNKNOWN, complain, say, say_json};
use crate::clients::Http;
use crate::clients::graph::Graph;
use crate::clients::metadata::Lookup;
use crate::config::{self, Config, DomainSettings, Location, MetadataSetting};
use crate::formats::export;
use crate::model::{MetadataSource, SourceKind, property};
use crate::outputs::{status, terminal};
use crate::rules::{Health, Moment, Patience, Rollover, Subject};
use crate::state::{DomainPoll, DomainReport, DomainState, PollRecord, Snapshot, TenantReport, TenantState};
use crate::time::{self, Clock, Time};
use crate::{poll, text};

#[derive(Args)]
#[command(after_help = "Exit code: 2 if anything is critical, else 3 if a tenant or a named file could not be read \
                        (or on a usage error), else 1 on a warning, else 0.")]
pub struct Options {
    #[command(flatten)]
    config: ConfigOption,
    /// Poll only this tenant
    #[arg(long, value_name = "NAME", conflicts_with = "entra")]
    tenant: Option<String>,
    /// Judge at another moment: an RFC 3339 time, or a date (midnight UTC)
    #[arg(long, value_name = "TIME", value_parser = |text: &str| time::parse(text).ok_or("write a date such as 2027-03-01, or a time such as 2027-03-01T12:00:00Z"))]
    at: Option<Time>,
    /// How to print the report
    #[arg(long, default_value = "table")]
    format: Format,
    #[command(flatten, next_help_heading = "From saved files, with no credentials")]
    saved: Saved,
}

#[derive(Args)]
struct Saved {
    /// A saved Graph reply or PowerShell export of a domain's federation settings
    #[arg(long, value_name = "FILE", conflicts_with = "config")]
    entra: Option<PathBuf>,
    /// The IdP's metadata; without it only Entra's side is judged
    #[arg(long, value_name = "FILE|URL", requires = "entra", conflicts_with = "config")]
    metadata: Option<Location>,
    /// The domain's name in the report [default: the export's file name]
    #[arg(long, value_name = "NAME", requires = "entra", conflicts_with = "config", value_parser = config::domain_name)]
    domain: Option<String>,
    /// auto or manual: whether the IdP renews its certificate and Entra fetches it [default: detected]
    #[arg(long, value_name = "MODE", requires = "entra", conflicts_with = "config", value_parser = |text: &str| text.parse::<Rollover>().map_err(|_| "write auto or manual"))]
    rollover: Option<Rollover>,
    /// Which IdP is meant, where the metadata lists several
    #[arg(long, value_name = "ID", requires = "metadata")]
    entity_id: Option<String>,
    #[command(flatten)]
    fetching: Fetching,
}

/// A report, and whether something that it should cover could not be read.
type Checked = (TenantReport, bool);

pub async fn run(options: Options) -> Result<ExitCode> {
    let clock = options.at.map_or_else(Clock::system, |at| Clock::new(move || at));
    let checked = match &options.saved.entra {
        Some(path) => vec![check_export(path, &options.saved, clock.now()).await?],
        None => check_tenants(&options.config.load()?, options.tenant.as_deref(), &clock).await?,
    };
    let is_incomplete = checked.iter().any(|(_, is_incomplete)| *is_incomplete);
    let snapshot =
        Snapshot { at: clock.now(), tenants: checked.into_iter().map(|(report, _)| Arc::new(report)).collect() };
    match options.format {
        Format::Table => say(terminal::report(&snapshot, is_incomplete)),
        Format::Json => say_json(&status::Document::of(&snapshot))?,
    }
    Ok(ExitCode::from(match snapshot.health() {
        Health::Critical => 2,
        _ if is_incomplete => UNKNOWN,
        Health::Warning => 1,
        Health::Ok => 0,
    }))
}

async fn check_tenants(config: &Config, only: Option<&str>, clock: &Clock) -> Result<Vec<Checked>> {
    let (http, tenants) = (Http::new(&config.http)?, config.tenants_named(only)?);
    // It hides itself unless standard error is a terminal.
    let progress = ProgressBar::new(tenants.len() as u64)
        .with_style(ProgressStyle::with_template("{spinner} Polling tenants {bar:30} {pos}/{len}")?);
    progress.enable_steady_tick(std::time::Duration::from_millis(120));
    let checks = tenants.into_iter().map(|tenant| async {
        let mut state = TenantState::default();
        let poll = poll::poll(&Graph::new(http.clone(), tenant.clone()), &state).await;
        progress.inc(1);
        if !tenant.domains.is_empty() {
            progress.suspend(|| poll::warn_of_idle_settings(tenant, &poll));
        }
        let is_incomplete = poll.failure.is_some() || poll.missed_a_file;
        let now = clock.now();
        state.apply(poll, tenant, now);
        (state.judge(tenant, &config.mutes, Patience::FirstFailure, &Moment::new(now)), is_incomplete)
    });
    let checked = join_all(checks).await;
    progress.finish_and_clear();
    Ok(checked)
}

async fn check_export(path: &Path, saved: &Saved, now: Time) -> Result<Checked> {
    let federations = text::read_file(path, export::MAX_BYTES).and_then(|bytes| export::read(&bytes));
    let federations = federations.map_err(|why| anyhow!("cannot use {}: {why}", path.display()))?;
    let is_flattened = |status: std::borrow::Cow<serde_json::Value>| !status.is_object() && !status.is_null();
    if federations.iter().any(|federation| federation.get(property::UPDATE_STATUS).is_some_and(is_flattened)) {
        complain(format!(
            "warning: Entra's update result in {} is unreadable; export with `ConvertTo-Json -Depth 5`",
            path.display()
        ));
    }
    let several = federations.len();
    if several > 1 && saved.domain.is_some() {
        bail!(
            "{} holds {several} domains' settings, so --domain cannot name them; export one domain to a file",
            path.display()
        );
    }
    let name = saved.domain.clone().unwrap_or_else(|| name_of(path));

    let mut settings = DomainSettings { entity_id: saved.entity_id.clone(), ..DomainSettings::default() };
    settings.rules.rollover = saved.rollover;
    let mut document = None;
    let mut is_incomplete = false;
    if let Some(location) = &saved.metadata {
        settings.metadata = MetadataSetting::At { location: location.clone(), named_by: "--metadata".to_owned() };
        if let (Location::File(_), Err(fault)) = (location, document.insert(saved.fetching.fetch(location).await?)) {
            complain(format!("error: cannot use {location}: {fault}"));
            is_incomplete = true;
        }
    }

    let domains = federations.into_iter().enumerate().map(|(index, federation)| {
        // No export names its domain.
        let name = if several > 1 { format!("{name}#{}", index + 1) } else { name.clone() };
        let lookup = Lookup::new(&settings, |key| federation.setting(key));
        let mut polled = DomainPoll { entra: Some(Ok(Arc::new(federation))), ..DomainPoll::default() };
        polled.source = if document.is_some() {
            lookup.source()
        } else {
            MetadataSource { kind: SourceKind::NotGiven, location: None }
        };
        polled.metadata = document.as_ref().map(|document| lookup.select(document));
        let state = DomainState::judged_once(polled, Subject { domain: &name, tenant: None }, &settings.rules, now);
        DomainReport { name, findings: state.verdict().findings.clone(), state: Arc::new(state) }
    });
    let polls = PollRecord { last_attempt: Some(now), last_success: Some(now), ..PollRecord::default() };
    Ok((
        TenantReport { name: "export".to_owned(), polls, domains: domains.collect(), ..TenantReport::default() },
        is_incomplete,
    ))
}

/// `contoso.com.json` and `contoso.com` both give `contoso.com`.
fn name_of(path: &Path) -> String {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    text::printable([".json", ".txt"].iter().find_map(|ending| name.strip_suffix(ending)).unwrap_or(&name))
}
