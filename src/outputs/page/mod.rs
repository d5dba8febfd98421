//! The status page and the runbook, rendered here with no outside assets. The templates escape all text.

mod card;
mod filter;
mod groups;
mod prose;
mod timeline;
mod upload;
mod year;

use std::collections::HashMap;
use std::sync::LazyLock;

use anyhow::Result;
use askama::Template;
use aws_lc_rs::digest;
use base64::Engine;
use pulldown_cmark::{Event as Markdown, Options, Parser, Tag};

use super::badge::Badge;
use super::metrics::Operations;
use crate::config::Config;
use crate::rules::{Coverage, Health, Phase};
use crate::state::alerts::card_id;
use crate::state::event::Event;
use crate::state::{DomainReport, Snapshot};
use crate::text;
use crate::time::{Time, relative};
use card::{Card, Notice};
pub use filter::Filter;
use groups::{CARDS_PER_PAGE, Selection};
use year::Year;

pub const EVENTS_SHOWN: u32 = 12;
const CARDS_OPEN: usize = 5;
const TENANTS_SHOWN: usize = 10;
const STYLE: &str = include_str!("templates/style.css");
const SCRIPT: &str = concat!(include_str!("vendor/idiomorph.min.js"), ";\n", include_str!("templates/status.js"));
/// It copies the element before it. Its label is in the style sheet, so that no selection takes it along.
const COPY_BUTTON: &str = r#"<button class="copy" type="button" aria-label="Copy"></button>"#;

/// By tenant id and domain.
pub type Histories = HashMap<(String, String), Vec<Event>>;

#[derive(Template)]
#[template(path = "status.html")]
struct StatusPage<'a> {
    filter: &'a Filter,
    health: Health,
    headline: String,
    at: String,
    subline: Vec<String>,
    year: Year,
    /// How long a simulated day takes.
    demo_day: Option<String>,
    config_argument: String,
    refresh_seconds: u64,
    /// With the link that shows them.
    tallies: Vec<(Badge, usize, String)>,
    troubles: Vec<String>,
    tenants: Vec<(&'a str, Vec<Notice>)>,
    more_tenants: usize,
    cards: Vec<Card<'a>>,
    position: String,
    previous: Option<String>,
    next: Option<String>,
}

#[derive(Template)]
#[template(path = "runbook.html")]
struct RunbookPage {
    body: String,
}

pub fn render(
    snapshot: &Snapshot,
    filter: &Filter,
    histories: &Histories,
    config: &Config,
    operations: &Operations,
) -> Result<String> {
    let Selection { found, matching, cards, page, cards_in_all: total } = filter.select(snapshot);
    let (first, end) = (page * CARDS_PER_PAGE, total.min((page + 1) * CARDS_PER_PAGE));
    let cards = cards.iter().enumerate().map(|(rank, domains)| {
        let (tenant, domain) = domains[0];
        let history = histories.get(&(tenant.id.clone(), domain.name.clone())).map_or(&[][..], Vec::as_slice);
        let configured = config.tenants.iter().find(|configured| configured.name == tenant.name);
        let uploads = configured.map(|configured| upload::offers(configured, tenant, domain, snapshot.at));
        let mut card = Card::new(domains, history, uploads.unwrap_or_default(), snapshot.at);
        card.is_open = filter.linked.as_ref() == Some(&card.id)
            || (rank < CARDS_OPEN && (card.badge.alerts() || cards.len() == 1));
        card
    });
    let mut troubled: Vec<_> =
        snapshot.tenants.iter().filter(|tenant| tenant.error().is_some() || !tenant.findings.is_empty()).collect();
    troubled.sort_by_cached_key(|tenant| (!filter.keeps(tenant, None), !filter.finds_the_tenant(tenant)));
    let tally = Badge::tally(found.iter().map(|(_, domain)| *domain));
    let (health, headline) = headline(snapshot, operations);
    let oldest_poll = snapshot.tenants.iter().filter_map(|tenant| tenant.polls.last_attempt).min();
    let page = StatusPage {
        filter,
        health,
        headline,
        at: minute(snapshot.at),
        subline: [snapshot.census() + " in " + &text::count(snapshot.tenants.len(), "tenant"), minute(snapshot.at)]
            .into_iter()
            .chain(oldest_poll.map(|at| format!("polled {}", relative(at, snapshot.at))))
            .collect(),
        year: Year::of(&matching, snapshot.at),
        demo_day: config.demo_day.map(text::seconds),
        config_argument: config.argument(),
        refresh_seconds: config.poll_interval.as_secs().clamp(2, 30),
        tallies: tally.into_iter().map(|(badge, count)| (badge, count, filter.link(Some(badge), 0))).collect(),
        troubles: [troubles(operations), filter.mistakes.clone(), missing_card(snapshot, filter)].concat(),
        tenants: troubled
            .iter()
            .take(TENANTS_SHOWN)
            .map(|tenant| (tenant.name.as_str(), Notice::of_tenant(tenant)))
            .collect(),
        more_tenants: troubled.len().saturating_sub(TENANTS_SHOWN),
        cards: cards.collect(),
        position: format!("{}–{end} of {total}", first + 1),
        previous: page.checked_sub(1).map(|page| filter.link(filter.severity, page)),
        next: (end < total).then(|| filter.link(filter.severity, page + 1)),
    };
    Ok(page.render()?)
}

/// It never says that all is well while a tenant is unread, or a receiver fails.
fn headline(snapshot: &Snapshot, operations: &Operations) -> (Health, String) {
    let receivers_fail = operations.receivers.iter().any(|(_, stats)| stats.failure.is_some());
    let domains = |matches: fn(&DomainReport) -> bool| snapshot.domains().filter(|(_, domain)| matches(domain)).count();
    let broken = domains(|domain| domain.phase() == Phase::Broken && domain.health() == Health::Critical);
    let alerting = domains(|domain| domain.health() > Health::Ok);
    let unread = snapshot.tenants.iter().filter(|tenant| tenant.error().is_some()).count();
    let at_least_warning = snapshot.health().max(Health::Warning);
    match snapshot.health() {
        health if broken > 0 => (health, format!("Sign-in is probably failing for {}", text::count(broken, "domain"))),
        health if alerting > 0 => (health, format!("{} to look at", text::count(alerting, "domain"))),
        _ if unread > 0 => (at_least_warning, format!("{} cannot be read", text::count(unread, "tenant"))),
        _ if snapshot.tenants.iter().any(|tenant| tenant.is_up().is_none() || !tenant.unread.is_empty()) => {
            (at_least_warning, "Waiting for the first poll".to_owned())
        }
        _ if !operations.is_polling => (at_least_warning, "rollwatch has stopped polling".to_owned()),
        _ if receivers_fail => (at_least_warning, "Alerts may not arrive".to_owned()),
        Health::Ok => (Health::Ok, "Nothing needs attention".to_owned()),
        health => (health, "A tenant needs attention".to_owned()),
    }
}

fn troubles(operations: &Operations) -> Vec<String> {
    let receivers =
        operations.receivers.iter().filter_map(|(name, stats)| match (&stats.failure, &stats.refused_addresses) {
            (Some(why), _) => Some(format!(
                "Receiver {name} is failing, with {} waiting: {why}.",
                text::count(stats.pending, "message")
            )),
            (None, Some(why)) => Some(format!("Receiver {name} does not reach everyone: {why}.")),
            (None, None) => None,
        });
    let own = [
        (operations.is_polling, "rollwatch has stopped polling, so what follows is out of date. Restart it."),
        (operations.store_is_up, "The store cannot be written. Is the disk full?"),
        (
            operations.reload_succeeded,
            "The configuration file was refused, so the one before it is in use. The log says why.",
        ),
    ];
    own.into_iter().filter(|(is_fine, _)| !is_fine).map(|(_, trouble)| trouble.to_owned()).chain(receivers).collect()
}

/// An alert's link can outlive its domain.
fn missing_card(snapshot: &Snapshot, filter: &Filter) -> Vec<String> {
    let Some(id) = &filter.linked else { return Vec::new() };
    let mut of_domains = snapshot.domains().map(|(tenant, domain)| card_id(&tenant.name, Some(&domain.name)));
    if snapshot.tenants.iter().any(|tenant| tenant.name == *id) || of_domains.any(|card| card == *id) {
        return Vec::new();
    }
    vec![format!("The link leads to {}, which rollwatch does not watch now.", text::quoted(Some(id)))]
}

pub fn runbook() -> Result<String> {
    let mut events: Vec<_> =
        Parser::new_ext(include_str!("../../../docs/runbook.md"), Options::ENABLE_TABLES).collect();
    for index in 1..events.len() {
        if let [.., Markdown::Start(Tag::Heading { id, .. }), Markdown::Text(title) | Markdown::Code(title)] =
            &mut events[..=index]
        {
            *id = Some(title.to_lowercase().replace(' ', "-").replace(['\'', '’', ','], "").into());
        }
    }
    let mut body = String::new();
    pulldown_cmark::html::push_html(&mut body, events.into_iter());
    Ok(RunbookPage { body }.render()?)
}

/// Only our own script and style sheet run, whatever slipped into the page.
pub fn content_security_policy() -> &'static str {
    static POLICY: LazyLock<String> = LazyLock::new(|| {
        let hash = |text: &str| {
            base64::engine::general_purpose::STANDARD.encode(digest::digest(&digest::SHA256, text.as_bytes()))
        };
        format!(
            "default-src 'none'; script-src 'sha256-{}'; style-src 'sha256-{}'; connect-src 'self'; img-src data:; \
             form-action 'self'; base-uri 'none'",
            hash(SCRIPT),
            hash(STYLE)
        )
    });
    &POLICY
}

fn minute(time: Time) -> String {
    time.format("%Y-%m-%d %H:%M UTC").to_string()
}

fn day(time: Time) -> String {
    time.format("%Y-%m-%d").to_string()
}
