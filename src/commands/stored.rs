//! `rollwatch history` and `rollwatch accept`, which open the store beside the daemon.

use anyhow::{Context, Result, bail};
use clap::Args;
use serde_json::json;

use super::{ConfigOption, DomainOptions, Format, say, say_json};
use crate::config;
use crate::outputs::terminal::{paragraph, table};
use crate::state::history::Event;
use crate::store::Database;
use crate::text;
use crate::time::{Clock, stamp};

#[derive(Args)]
pub struct HistoryOptions {
    #[command(flatten)]
    config: ConfigOption,
    /// Only this domain
    #[arg(value_parser = config::domain_name)]
    domain: Option<String>,
    /// Only this tenant
    #[arg(long, value_name = "NAME")]
    tenant: Option<String>,
    /// How to print the history
    #[arg(long, default_value = "table")]
    format: Format,
}

pub fn history(options: HistoryOptions) -> Result<()> {
    let config = options.config.load()?;
    let database = Database::open_existing(&config.state_dir()?)?;
    let mut events = Vec::new();
    for tenant in config.tenants_named(options.tenant.as_deref())? {
        let own = database.history(&tenant.id, options.domain.as_deref(), u32::MAX)?;
        events.extend(own.into_iter().map(|event| (&tenant.name, event)));
    }
    events.sort_by_key(|(_, event)| event.at);
    if options.format == Format::Json {
        let entry = |(tenant, Event { at, domain, kind, text })| json!({ "at": at, "tenant": tenant, "domain": domain, "kind": kind, "text": text });
        return say_json(&json!({ "version": 1, "events": events.into_iter().map(entry).collect::<Vec<_>>() }));
    }
    if events.is_empty() {
        say(format!(
            "Nothing is recorded{}.",
            options.domain.map(|domain| format!(" for {domain}")).unwrap_or_default()
        ));
    } else {
        let rows =
            events.into_iter().map(|(tenant, event)| [stamp(event.at), tenant.clone(), event.domain, event.text]);
        say(table(["TIME", "TENANT", "DOMAIN", "EVENT"], rows));
    }
    Ok(())
}

pub(super) fn accept(DomainOptions { config, domain, tenant }: DomainOptions) -> Result<()> {
    let config = config.load()?;
    let mut database = Database::open_existing(&config.state_dir()?)?;
    let mut contents = database.contents()?;
    for earlier in &contents.acceptances {
        contents
            .tenants
            .entry(earlier.tenant_id.clone())
            .or_default()
            .state
            .accept(&earlier.domain, &earlier.acceptance);
    }
    let known: Vec<_> = (config.tenants_named(tenant.as_deref())?.into_iter())
        .filter_map(|tenant| Some((tenant, contents.tenants.get(&tenant.id)?.state.domains.get(&domain)?)))
        .collect();
    let (tenant, state) = match known.as_slice() {
        [one] => *one,
        [] => bail!("the store knows no domain {domain}; `rollwatch history` shows the ones that it does"),
        several => bail!(
            "{domain} is known in {}; choose with --tenant",
            text::join(several.iter().map(|(tenant, _)| &tenant.name), " and ")
        ),
    };

    let acceptance = state.trust.acceptance(state.federation());
    if acceptance.changes.is_empty() {
        say(format!("{domain} matches its baseline; there is nothing to accept."));
        return Ok(());
    }
    let by = config::variable("SUDO_USER")
        .or_else(|| config::variable("USER"))
        .map(|user| format!(" by {}", text::printable(&user)));
    let text = format!("Accepted{}: {}", by.unwrap_or_default(), text::join(&acceptance.changes, " "));
    let event = Event { at: Clock::system().now(), domain: domain.clone(), kind: "accept".to_owned(), text };
    database
        .accept(&tenant.id, &acceptance, &event)
        .context("cannot write to the store; run this as the daemon's user, or as root")?;

    say(format!("Accepted for {domain} in tenant {}:", tenant.name));
    acceptance.changes.iter().for_each(|change| say(paragraph(&change.to_string(), "  ")));
    let effect =
        if state.departed { "The domain leaves the reports" } else { "Its settings as last read become the baseline" };
    say(format!("{effect} within seconds, or when the daemon next starts."));
    Ok(())
}
