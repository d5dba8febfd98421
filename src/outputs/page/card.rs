//! One domain on the status page, or several that share an IdP and their alerts.

use super::groups::Shown;
use super::prose::Prose;
use super::timeline::Picture;
use super::upload::Upload;
use super::{day, minute};
use crate::model::{Certificate, Channel, Federation, IdpView, Kind, Latest, Slot, property};
use crate::outputs::badge::Badge;
use crate::rules::{Coverage, Finding, Phase, Rollover, Severity};
use crate::state::alerts::card_id;
use crate::state::event::Event;
use crate::state::{DomainReport, TenantReport};
use crate::text;
use crate::time::{Time, relative};

const OTHERS_NAMED: usize = 24;

pub struct Card<'a> {
    pub id: String,
    pub is_open: bool,
    pub tenant: &'a str,
    pub name: &'a str,
    /// The first few of the further domains, and how many there are.
    pub others: (Vec<&'a str>, usize),
    /// The tenant, its kind, its IdP and its display name.
    pub about: Vec<String>,
    pub coverage: Coverage,
    pub coverage_step: Option<Prose>,
    pub next_step: Option<Prose>,
    pub badge: Badge,
    pub phase: Phase,
    pub rollover: Rollover,
    pub countdown: String,
    pub countdown_detail: String,
    pub alerts: Vec<Notice>,
    pub notes: Vec<Notice>,
    pub uploads: Vec<Upload>,
    pub picture: Option<Picture>,
    pub entra: Side,
    pub idp: Side,
    pub settings: Vec<(String, String)>,
    /// Newest first.
    pub history: Vec<(String, Prose)>,
}

pub struct Notice {
    pub severity: Severity,
    pub code: &'static str,
    pub since: Option<String>,
    pub muted: Option<String>,
    pub summary: Prose,
    pub action: Prose,
}

#[derive(Default)]
pub struct Side {
    pub age: String,
    pub rows: Vec<Row>,
    pub footer: String,
}

pub struct Row {
    pub label: &'static str,
    pub title: String,
    pub is_a_thumbprint: bool,
    pub detail: Prose,
    /// The other side lacks it.
    pub mismatch: Option<&'static str>,
}

impl<'a> Card<'a> {
    /// It shows the first of `domains` in full.
    pub fn new(domains: &[Shown<'a>], history: &[Event], uploads: Vec<Upload>, now: Time) -> Self {
        let ((tenant, domain), others) = (domains[0], &domains[1..]);
        let (observation, federation) = (&domain.observation, domain.federation());
        let (countdown, countdown_detail) = countdown(domain, now);
        let display_name = federation.and_then(|federation| federation.setting(property::DISPLAY_NAME));
        let about = [
            Some(tenant.name.clone()),
            domain.state.partner.as_ref().map(|_| "partner".to_owned()),
            domain.idp_name().map(str::to_owned),
            federation.map(|_| domain.idp_host()),
            display_name.filter(|name| others.is_empty() && *name != domain.name).map(|name| text::printable(&name)),
        ];
        let settings = federation.into_iter().flat_map(|federation| {
            let elsewhere = [property::CERTIFICATE, property::NEXT_CERTIFICATE, property::UPDATE_STATUS];
            let keys = federation.keys().filter(move |key| !elsewhere.contains(key));
            keys.map(|key| {
                (
                    text::printable(key),
                    federation.setting(key).map_or("not set".to_owned(), |value| text::printable(&value)),
                )
            })
        });
        let notices =
            |alerting| domain.findings.iter().filter(|finding| finding.alerts() == alerting).map(Notice::of).collect();
        Self {
            id: card_id(&tenant.name, Some(&domain.name)),
            is_open: false,
            tenant: &tenant.name,
            name: &domain.name,
            others: (others.iter().take(OTHERS_NAMED).map(|(_, other)| other.name.as_str()).collect(), others.len()),
            about: about.into_iter().flatten().collect(),
            coverage: domain.verdict.coverage,
            coverage_step: domain.verdict.coverage_step.as_deref().map(Prose::with_commands),
            next_step: domain.verdict.next_step.as_deref().map(Prose::with_commands),
            badge: Badge::of(domain),
            phase: domain.phase(),
            rollover: domain.verdict.rollover,
            countdown,
            countdown_detail,
            alerts: notices(true),
            notes: notices(false),
            uploads,
            picture: Picture::of(domain, now),
            entra: Side {
                age: age(&observation.entra, now),
                ..federation
                    .map(|federation| entra_side(federation, domain.state.kind(), domain.metadata()))
                    .unwrap_or_default()
            },
            idp: Side {
                age: age(&observation.metadata, now),
                rows: idp_rows(domain),
                footer: observation.source.location.as_deref().map(text::printable).unwrap_or_default(),
            },
            settings: settings.collect(),
            history: history.iter().rev().map(|event| (minute(event.at), Prose::plain(&event.text))).collect(),
        }
    }
}

impl Notice {
    fn of(finding: &Finding) -> Self {
        let reason = finding.mute_reason.as_ref().map(|reason| format!(": {reason}")).unwrap_or_default();
        Self {
            severity: finding.severity,
            code: finding.code.into(),
            since: finding.since.filter(|_| finding.alerts()).map(minute),
            muted: finding.muted_until.map(|until| format!("muted until {}{reason}", minute(until))),
            summary: Prose::plain(&finding.summary),
            action: Prose::with_commands(&finding.action),
        }
    }

    /// A failed poll shows at once, though it is a finding only after three.
    pub fn of_tenant(tenant: &TenantReport) -> Vec<Self> {
        let code = crate::rules::Code::TenantUnreachable;
        let early =
            tenant.error().filter(|_| tenant.findings.iter().all(|finding| finding.code != code)).map(|error| {
                Finding::new(
                    code,
                    Severity::Info,
                    format!("The latest poll failed: {error}."),
                    "Nothing yet. This becomes an alert after three failed polls in a row.",
                )
            });
        tenant.findings.iter().chain(&early).map(Self::of).collect()
    }
}

/// What matters most about the domain, and its time. A date is a deadline only if an alert is about it.
fn countdown(domain: &DomainReport, now: Time) -> (String, String) {
    let worst = domain.findings.iter().find(|finding| finding.alerts());
    let since = |finding: &Finding| finding.since.map(|at| format!("since {}", minute(at))).unwrap_or_default();
    let is_pressing = |finding: &&Finding| finding.code.is_about_the_deadline() && (finding.alerts() || finding.muted);
    let pressing = domain.findings.iter().find(is_pressing);
    let is_outranked = |worst: &&Finding| pressing.is_none_or(|pressing| pressing.severity < worst.severity);
    let coming_switch = domain.dates().and_then(|dates| dates.switch_at).filter(|at| *at > now);
    let old_keys_end =
        || domain.federation()?.filled_slots().map(|(_, key)| key.not_after).filter(|end| *end > now).min();
    let (label, at) = match (domain.dates(), worst.filter(is_outranked)) {
        (None, _) if domain.phase() == Phase::Broken => {
            let outage = domain.findings.iter().find(|finding| finding.code.is_an_outage());
            return ("Sign-in is failing".to_owned(), outage.map(since).unwrap_or_default());
        }
        (None, _) if domain.state.has_departed() => {
            return ("No longer federated".to_owned(), "listed until you accept that".to_owned());
        }
        (_, Some(worst)) => return (worst.code.title(), since(worst)),
        (None, _) => return ("Unknown".to_owned(), "settings never read".to_owned()),
        (Some(dates), _) if pressing.is_some() => ("Deadline", dates.deadline),
        (Some(dates), _) => match coming_switch.filter(|_| domain.phase() != Phase::Steady) {
            Some(at) => ("IdP switches", at),
            None if domain.phase() == Phase::Staged => ("Old key ends", old_keys_end().unwrap_or(dates.deadline)),
            None if dates.window_opens_at > now => ("Next rollover", dates.deadline),
            None => ("Rollover due", dates.deadline),
        },
    };
    (format!("{label} {}", relative(at, now)), minute(at))
}

fn age<T>(reading: &Latest<T>, now: Time) -> String {
    reading.read_at.map_or("not read".to_owned(), |at| format!("read {}", relative(at, now)))
}

fn row(label: &'static str, certificate: &Certificate, mismatch: Option<&'static str>) -> Row {
    let detail = format!("{} · {} to {}", certificate.subject, day(certificate.not_before), day(certificate.not_after));
    Row { label, title: certificate.sha1.to_string(), is_a_thumbprint: true, detail: Prose::plain(&detail), mismatch }
}

fn entra_side(federation: &Federation, kind: Kind, view: Option<&IdpView>) -> Side {
    let rows = kind.slots().iter().map(|&name| match federation.slot(name) {
        Slot::Holds(held) => {
            row(name.into(), held, view.is_some_and(|view| !view.publishes(held)).then_some("not published"))
        }
        other => Row {
            label: name.into(),
            title: other.to_string(),
            is_a_thumbprint: false,
            detail: Prose::plain(""),
            mismatch: None,
        },
    });
    let when = federation.update_last_run().map(|at| format!(" at {}", minute(at))).unwrap_or_default();
    let footer = (federation.update_result()).map(|result| {
        format!(
            "Entra last looked for a new certificate{when}. Result: {} ({})",
            result.meaning(),
            text::printable(result.name())
        )
    });
    Side { age: String::new(), rows: rows.collect(), footer: footer.unwrap_or_default() }
}

fn idp_rows(domain: &DomainReport) -> Vec<Row> {
    let Some(sides) = domain.state.sides() else { return Vec::new() };
    let probed = domain.observation.source_at(None, Channel::Probe).and_then(|probe| Some(&probe.signed()?.key));
    let (view, lacking) = (domain.metadata(), |key| (!sides.federation.trusts(key)).then_some("not in Entra"));
    let signer = probed.or_else(|| sides.signer(view?));
    let unpublished = probed.filter(|key| view.is_none_or(|view| !view.publishes(key)));
    let keys = view.iter().flat_map(|view| &view.published).chain(unpublished).map(|key| {
        let label = match signer == Some(key) {
            true if probed.is_some() => "probed",
            true => "signer",
            false => "listed",
        };
        row(label, key, lacking(key))
    });
    let nodes = domain.observation.nodes().map(|node| {
        let signer = domain.signer_at(&node);
        let detail = match (signer, node.failure) {
            (Some(sha1), _) => format!("signs with {sha1}"),
            (None, Some(failure)) => failure.reason.clone(),
            (None, None) => "nothing shows which key it signs with".to_owned(),
        };
        let is_refused = signer.is_some_and(|sha1| !sides.federation.thumbprints().contains(&sha1));
        let mismatch = if node.is_up { is_refused.then_some("its key is not in Entra") } else { Some("not read") };
        Row {
            label: "node",
            title: node.address.to_owned(),
            is_a_thumbprint: false,
            detail: Prose::plain(&detail),
            mismatch,
        }
    });
    keys.chain(nodes).collect()
}
