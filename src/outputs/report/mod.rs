//! A tenant's record over a period, as one page with no outside assets. The template escapes all text.

mod attendance;

use std::collections::{BTreeMap, HashMap};
use std::hash::Hash;

use anyhow::Result;
use askama::Template;
use chrono::SubsecRound;

use attendance::Attendance;
pub use attendance::Period;

use crate::outputs::badge::Badge;
use crate::rules::{Coverage, Phase, Rollover};
use crate::state::event::{Event, EventKind, Field};
use crate::state::{DomainReport, TenantReport};
use crate::text;
use crate::time::Time;

const STYLE: &str = include_str!("templates/report.css");
/// The table of domains names them all.
const NAMES_IN_A_ROW: usize = 12;

#[derive(Template)]
#[template(path = "report.html")]
struct Page<'a> {
    tenant: &'a TenantReport,
    period: Period,
    attendance: Attendance,
    watched: Vec<(Watched, Vec<&'a str>)>,
    rollovers: Vec<(Coming, Vec<&'a str>)>,
    changes: Vec<Row<'a>>,
    deliveries: Vec<Row<'a>>,
    undelivered: Vec<Row<'a>>,
    /// Domains that came to be ignored.
    dropped: Vec<Row<'a>>,
    alerts_raised: usize,
    alerts_open: usize,
}

/// What domains must share to stand in one row.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Watched {
    host: String,
    from: Option<Time>,
    coverage: Coverage,
    badge: Badge,
    alerts: String,
}

#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Coming {
    deadline: Time,
    window_opens_at: Time,
    expires_at: Time,
    phase: Phase,
    is_automatic: bool,
}

struct Row<'a> {
    event: &'a Event,
    domains: String,
}

/// `events` are all those since the period began, since a later one can end a gap in it.
pub fn render(tenant: &TenantReport, events: &[Event], period: Period) -> Result<String> {
    let within = || events.iter().filter(|event| event.at <= period.until);
    let last_taken: HashMap<_, _> = events
        .iter()
        .filter(|event| is_firing(event, EventKind::Delivery))
        .map(|one| (one.get(Field::Id), one.at))
        .collect();
    let raised = || within().filter(|event| is_firing(event, EventKind::Finding));
    let baselines = events.iter().filter(|event| event.kind == EventKind::Baseline);
    let joined_at: HashMap<_, _> = baselines.map(|event| (event.domain.as_deref(), event.at)).collect();
    let watched = |domain: &DomainReport| Watched {
        host: domain.idp_host(),
        from: joined_at.get(&Some(&domain.name)).map(|at| to_the_minute(*at)),
        coverage: domain.verdict.coverage,
        badge: Badge::of(domain),
        alerts: text::join(
            domain
                .state
                .open_alerts()
                .iter()
                .map(|open| format!("{}{}", open.code, if open.is_muted { " (muted)" } else { "" })),
            ", ",
        ),
    };
    let coming = |domain: &DomainReport| {
        let (dates, is_automatic) = (domain.dates()?, domain.verdict.rollover == Rollover::Auto);
        let [deadline, window_opens_at, expires_at] = [dates.deadline, dates.window_opens_at, dates.expires_at];
        Some(Coming { deadline, window_opens_at, expires_at, phase: domain.phase(), is_automatic })
    };
    let page = Page {
        tenant,
        period,
        attendance: Attendance::of(tenant.polls.vigil, events, period),
        watched: alike(tenant, |domain| Some(watched(domain))),
        rollovers: alike(tenant, coming),
        changes: rows(within().filter(|event| !matches!(event.kind, EventKind::Delivery | EventKind::Gap))),
        deliveries: rows(within().filter(|event| event.kind == EventKind::Delivery)),
        undelivered: rows(
            raised()
                .filter(|event| !event.fields.is_empty() && last_taken.get(&event.get(Field::Id)) < Some(&event.at)),
        ),
        dropped: rows(within().filter(|event| event.kind == EventKind::Domain && event.get(Field::Reason).is_some())),
        alerts_raised: raised().count(),
        alerts_open: tenant.all_findings().filter(|(_, finding)| finding.alerts()).count(),
    };
    Ok(page.render()?)
}

/// An event of format 1 or 2 has only its text to say so.
fn is_firing(event: &Event, kind: EventKind) -> bool {
    let by_its_text = || ["warning ", "critical "].iter().any(|severity| event.text.starts_with(severity));
    event.kind == kind && event.get(Field::Status).map_or_else(by_its_text, |status| status == "firing")
}

fn alike<K: Ord>(tenant: &TenantReport, key: impl Fn(&DomainReport) -> Option<K>) -> Vec<(K, Vec<&str>)> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for (key, domain) in tenant.domains.iter().filter_map(|domain| Some((key(domain)?, domain))) {
        groups.entry(key).or_default().push(domain.name.as_str());
    }
    groups.into_iter().collect()
}

/// The same words about several domains, at one poll, make one row.
fn rows<'a>(events: impl Iterator<Item = &'a Event>) -> Vec<Row<'a>> {
    fn position_of<K: Eq + Hash>(positions: &mut HashMap<K, usize>, key: K) -> usize {
        let next = positions.len();
        *positions.entry(key).or_insert(next)
    }
    let (mut positions, mut rows) = (HashMap::new(), Vec::<(&Event, Vec<&str>)>::new());
    for event in events {
        let position = position_of(&mut positions, (event.at, &event.text));
        rows.extend((position == rows.len()).then(|| (event, Vec::new())));
        rows[position].1.push(event.domain.as_deref().unwrap_or("the tenant"));
    }
    rows.into_iter().map(|(event, names)| Row { event, domains: text::first_few(&names, NAMES_IN_A_ROW) }).collect()
}

impl Row<'_> {
    fn tone(&self) -> &str {
        self.event.get(Field::Severity).filter(|_| self.event.get(Field::Status) == Some("firing")).unwrap_or_default()
    }
}

fn to_the_minute(time: Time) -> Time {
    time - chrono::TimeDelta::seconds(time.timestamp().rem_euclid(60))
}

/// A year has tens of thousands of these, and a format string would be parsed for each.
fn second(time: &Time) -> String {
    time.naive_utc().trunc_subsecs(0).to_string()
}
