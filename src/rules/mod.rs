//! The judgement: pure functions of the two sides, the policy and the time.
//!
//! Nothing here touches a clock, a file or a socket, or knows what was found before. The rules give their evidence
//! as data, and `wording` alone puts it into words. `docs/rules.md` says the same in prose.

mod condition;
mod coverage;
mod evidence;
mod expiry;
mod finding;
mod hygiene;
mod moment;
mod outage;
mod policy;
pub mod repair;
mod rollover;
mod sides;
mod signer;
mod subject;
mod switch;
pub mod tenant;
mod timeline;
mod vouching;
mod wording;

#[cfg(test)]
mod tests;

use std::cmp::Reverse;

use serde::Serialize;
use strum::IntoEnumIterator;

pub use condition::{Condition, Footing, Topic, conditions};
pub use coverage::Coverage;
use evidence::Concern;
pub use finding::{Code, Finding, Health, Severity, sort};
pub use moment::Moment;
pub use policy::{DomainRules, Mute, Mutes, Policy, Rollover};
pub use sides::{DatedAnswer, DatedView, Sides};
pub use subject::{Reach, Subject};
use timeline::Timeline;
pub use vouching::VouchedBy;

use crate::model::{Change, Failure, Observation, Signer, Source, Thumbprint};
use crate::time::Time;

/// Everything that is remembered of one domain.
pub struct Case<'a> {
    pub subject: Subject<'a>,
    pub observation: &'a Observation,
    /// None until the settings have been read, and once the domain has departed.
    pub sides: Option<Sides<'a>>,
    pub changes: &'a [Change],
    pub firing: Vec<Firing<'a>>,
    /// Metadata for Entra's present keys has been read before.
    pub had_metadata: bool,
    /// While the tenant's polls fail, Entra's side is old whatever its reading says.
    pub tenant_down_since: Option<Time>,
    pub rules: &'a DomainRules,
    pub mode: Mode,
}

/// An alarm, with the two sides as they last showed it.
pub struct Firing<'a> {
    pub topic: Topic,
    pub source: &'a Source,
    pub code: Code,
    pub severity: Severity,
    pub sides: Sides<'a>,
}

/// Whether there will be another poll.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Mode {
    /// A one-off command has no second try.
    OneOff,
    /// The daemon lets a reboot pass.
    Daemon,
}

#[derive(Debug, Clone, PartialEq)]
pub struct Verdict {
    pub phase: Phase,
    pub rollover: Rollover,
    pub dates: Option<Dates>,
    pub coverage: Coverage,
    /// The one step that would raise it, where there is one.
    pub coverage_step: Option<String>,
    pub signer: Option<Signer>,
    /// Which key signs and what to do next, while Entra holds both keys of a rollover.
    pub next_step: Option<String>,
    /// The keys in Entra that something vouches for.
    pub vouched: Vec<(Thumbprint, VouchedBy)>,
    /// Before any mute.
    pub findings: Vec<Finding>,
    /// The rollover findings that an outage stands in for, unless it is muted.
    pub covered: Vec<Finding>,
}

/// Worst first.
#[derive(
    Debug,
    Clone,
    Copy,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    strum::Display,
    strum::IntoStaticStr,
    strum::EnumString,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Phase {
    Broken,
    Unknown,
    Pending,
    Waiting,
    Staged,
    Steady,
}

impl Phase {
    pub fn meaning(self) -> &'static str {
        match self {
            Self::Broken => "Sign-in is probably failing.",
            Self::Unknown => "The settings have never been read, or the domain is no longer federated.",
            Self::Pending => "The IdP publishes its next certificate, and Entra does not have it yet.",
            Self::Waiting => "The certificate ends soon, and no replacement has appeared yet.",
            Self::Staged => "The certificate ends soon, and Entra already has its replacement.",
            Self::Steady => "No rollover is under way.",
        }
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Dates {
    pub expires_at: Time,
    pub window_opens_at: Time,
    pub switch_at: Option<Time>,
    pub deadline: Time,
}

/// Alerts that compare the two sides come from the alarms alone. All else comes from the latest readings.
pub fn assess(case: &Case, now: &Moment) -> Verdict {
    let mut verdict = Verdict::UNKNOWN;
    let word = |concern: &Concern, sides| wording::finding(concern, sides, case, now);
    let mut findings: Vec<_> =
        hygiene::concerns(case, now).iter().filter_map(|concern| word(concern, case.sides.as_ref())).collect();
    let firing = |topic| case.speaker(topic);
    for Firing { topic, code, severity, sides, .. } in Topic::iter().filter_map(firing) {
        let shown = condition::concerns(sides, case.rules, now)
            .into_iter()
            .find(|shown| shown.evidence.topic() == Some(*topic));
        let finding = shown.and_then(|shown| word(&shown.evidence.is(*severity), Some(sides)));
        findings.extend(finding.map(|finding| case.name_the_nodes(Finding { code: *code, ..finding }, *topic)));
    }

    if let Some(Firing { sides, .. }) = firing(Topic::Outage).filter(|alarm| alarm.severity == Severity::Critical) {
        let covered = rollover::judge(sides, case.rules, now).concerns;
        verdict.covered =
            wording::merge(covered.iter().filter_map(|concern| word(concern, Some(sides))).collect(), case);
        verdict.phase = Phase::Broken;
    } else if let Some(latest) = &case.sides {
        let sides = firing(Topic::Successor).or(firing(Topic::Switch)).map_or(latest, |alarm| &alarm.sides);
        let forecast = rollover::judge(&sides.for_a_forecast(), case.rules, now);
        (verdict.phase, verdict.dates) = (forecast.phase, forecast.dates);
        let is_a_remark = |concern: &&Concern| {
            concern.severity == Severity::Info && concern.evidence.topic().and_then(firing).is_none()
        };
        findings.extend(forecast.concerns.iter().filter(is_a_remark).filter_map(|concern| word(concern, Some(sides))));
    }
    verdict.rollover = case.sides.as_ref().map_or(Rollover::Manual, |sides| sides.rollover(case.rules));
    if let Some(sides) = &case.sides {
        let vouched = sides.trusted.iter().filter_map(|key| Some((key.sha1, vouching::of(key, sides, case)?)));
        verdict.vouched = vouched.collect();
        verdict.vouched.shrink_to_fit();
    }
    verdict.signer = signer::of(case);
    let staging = signer::staging(case, verdict.signer, verdict.phase, now);
    verdict.next_step = staging.and_then(|staging| wording::signer::next_step(&staging, case, now));
    verdict.coverage = Coverage::of(case, verdict.signer);
    verdict.coverage_step = wording::coverage::step(case, verdict.coverage);
    verdict.findings = wording::merge(findings, case);
    verdict
}

impl Verdict {
    pub const UNKNOWN: Self = Self {
        phase: Phase::Unknown,
        rollover: Rollover::Manual,
        dates: None,
        coverage: Coverage::None,
        coverage_step: None,
        signer: None,
        next_step: None,
        vouched: Vec::new(),
        findings: Vec::new(),
        covered: Vec::new(),
    };

    pub fn voucher_of(&self, sha1: Thumbprint) -> Option<VouchedBy> {
        self.vouched.iter().find(|(own, _)| *own == sha1).map(|(_, voucher)| *voucher)
    }
}

impl<'a> Case<'a> {
    /// Of the sources that show a topic, the one that its finding is worded from.
    fn speaker(&self, topic: Topic) -> Option<&Firing<'a>> {
        let alarms = self.firing.iter().filter(|alarm| alarm.topic == topic);
        alarms.min_by_key(|alarm| (Reverse(alarm.severity), alarm.code, alarm.source.node.is_none(), alarm.source))
    }

    fn name_the_nodes(&self, finding: Finding, topic: Topic) -> Finding {
        let shows_it = |address: &str, least: Severity| {
            let mut alarms = self.firing.iter().filter(|alarm| alarm.topic == topic && alarm.severity >= least);
            alarms.any(|alarm| alarm.source.node.as_deref() == Some(address))
        };
        let (shown_at, others): (Vec<_>, Vec<_>) =
            self.observation.nodes().partition(|node| shows_it(node.address, finding.severity));
        let shown_at: Vec<_> = shown_at.iter().map(|node| node.address).collect();
        let sound = others.iter().filter(|node| node.is_up && !shows_it(node.address, Severity::Info));
        wording::signer::at_nodes(
            finding,
            self.speaker(topic).and_then(|alarm| alarm.source.node.as_deref()),
            &shown_at,
            &sound.map(|node| node.address).collect::<Vec<_>>(),
        )
    }

    /// Users sign in at a URL that nobody has accepted, or the metadata comes from one.
    fn has_an_unaccepted_url(&self) -> bool {
        let has_moved = |sides: &Sides| self.changes.iter().any(|open| open.sets_the_sign_in_url_of(sides.federation));
        self.sides.as_ref().is_some_and(has_moved) || self.follows_an_unaccepted_url()
    }

    fn follows_an_unaccepted_url(&self) -> bool {
        let source = &self.observation.source;
        self.sides.as_ref().is_some_and(|sides| source.follows_an_unaccepted_url(self.changes, sides.federation))
    }
}

impl Mode {
    fn is_exhausted_by(self, failure: &Failure) -> bool {
        self != Self::Daemon || failure.is_lasting()
    }

    fn severity_of(self, failure: &Failure, now: &Moment) -> Severity {
        // A failure or two just before a long stop of the daemon are not a day of failures.
        if failure.is_lasting() && now.reached(failure.since + crate::time::DAY) {
            return Severity::Critical;
        }
        Severity::warning_if(self.is_exhausted_by(failure))
    }
}
