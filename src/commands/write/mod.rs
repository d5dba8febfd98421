//! The commands that can change Entra. [`writer::Writer`] is private to this module, so nothing else can.

pub mod federation;
mod input;
pub mod repair;
mod writer;

use std::path::PathBuf;
use std::sync::Arc;

use anyhow::{Result, anyhow, bail};
use clap::Args;
use futures_util::future::join_all;

use super::{DomainOptions, say};
use crate::clients::Http;
use crate::clients::graph::Graph;
use crate::clients::metadata::{self, Lookup};
use crate::config::{Config, DomainSettings};
use crate::model::{Federation, SourceKind};
use crate::outputs::terminal;
use crate::state::{DomainPoll, DomainReport, DomainState};
use crate::text;
use crate::time::Clock;

#[derive(Args)]
pub struct WriteOptions {
    /// Where to save the old settings before a write
    #[arg(long, value_name = "DIR", default_value = ".")]
    backup_dir: PathBuf,
    /// How long to wait for Graph to show the write
    #[arg(long, value_name = "DURATION", default_value = "30s")]
    wait: humantime::Duration,
}

/// One domain of one tenant.
struct Target {
    graph: Graph,
    domain: String,
}

impl Target {
    async fn find(options: &DomainOptions) -> Result<Self> {
        let (config, domain) = (options.config.load()?, options.domain.clone());
        let graph = tenant_of(&config, options.tenant.as_deref(), &domain).await?;
        Ok(Self { graph, domain })
    }

    fn settings(&self) -> &DomainSettings {
        self.graph.tenant.domain(&self.domain)
    }

    fn command(&self, verb: &str) -> String {
        self.graph.tenant.subject(&self.domain).command(verb)
    }

    async fn read(&self) -> Result<Option<Federation>> {
        self.graph.federation(&self.domain, None).await.map_err(|fault| anyhow!("cannot read {}: {fault}", self.domain))
    }

    async fn read_existing(&self) -> Result<Federation> {
        let (domain, tenant) = (&self.domain, &self.graph.tenant.name);
        (self.read().await?).ok_or_else(|| {
            anyhow!("{domain} has no federation settings: it is managed, a subdomain, or not in tenant {tenant}")
        })
    }

    /// Reads the IdP's side as it would be for `federation`. `before` may confirm a guessed URL.
    async fn observe(&self, federation: &Federation, before: Option<&Federation>) -> DomainPoll {
        let lookup = Lookup::new(self.settings(), |key| federation.setting(key));
        let mut polled = DomainPoll { source: lookup.source(), ..DomainPoll::default() };
        if let Some(location) = &lookup.location {
            let view = polled.metadata.insert(lookup.select(&metadata::fetch(&self.graph.http, location).await));
            let was_trusted = view.as_ref().is_ok_and(|view| before.is_some_and(|before| view.shares_with(before)));
            if lookup.kind == SourceKind::Guess && was_trusted {
                polled.source.kind = SourceKind::ConfirmedGuess;
            }
        }
        polled
    }

    fn judge(&self, federation: &Federation, idp: &DomainPoll) -> DomainReport {
        let polled = DomainPoll { entra: Some(Ok(Arc::new(federation.clone()))), ..idp.clone() };
        let state = DomainState::judged_once(
            polled,
            self.graph.tenant.subject(&self.domain),
            &self.settings().rules,
            Clock::system().now(),
        );
        DomainReport { name: self.domain.clone(), findings: state.verdict().findings.clone(), state: Arc::new(state) }
    }
}

async fn tenant_of(config: &Config, named: Option<&str>, domain: &str) -> Result<Graph> {
    let http = Http::new(&config.http)?;
    let mut graphs: Vec<_> =
        config.tenants_named(named)?.into_iter().map(|tenant| Graph::new(http.clone(), tenant.clone())).collect();
    if graphs.len() > 1 {
        // A write must not go to the wrong tenant, so one that cannot be ruled out stays a candidate.
        let lists = join_all(graphs.iter().map(Graph::domains)).await;
        let mut may_have_it =
            lists.iter().map(|listed| listed.as_ref().map_or(true, |listed| listed.contains_key(domain)));
        graphs.retain(|_| may_have_it.next().unwrap_or(true));
    }
    match graphs.len() {
        0 => bail!("no configured tenant has the domain {domain}"),
        1 => Ok(graphs.remove(0)),
        _ => {
            let names = text::join(graphs.iter().map(|graph| &graph.tenant.name), " or ");
            bail!("{domain} could be in {}; choose with --tenant", text::printable(&names))
        }
    }
}

fn say_verdict(label: &str, report: &DomainReport) {
    let health = terminal::by_health(report.health(), report.health());
    say(format!(
        "{label}: {health}, phase {}, deadline {}",
        report.phase(),
        terminal::deadline(report, Clock::system().now())
    ));
    let alerts =
        terminal::findings(report.findings.iter().filter(|finding| finding.alerts()), terminal::Detail::Summary);
    if !alerts.is_empty() {
        say(alerts);
    }
}
