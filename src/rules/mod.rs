//! The judgement: pure functions of the two views, the policy, the previous verdict and the time.
//!
//! Nothing here touches a clock, a file or a socket. `docs/rules.md` says the same in prose.

mod finding;
mod hygiene;
mod idp;
mod moment;
mod outage;
mod policy;
pub mod repair;
mod rollover;
mod sides;
pub mod tenant;
mod timeline;
pub mod trust;

#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

pub use finding::{Code, Finding, Health, Severity, sort};
pub use idp::Idp;
pub use moment::Moment;
pub use policy::{DomainRules, Mute, Policy, Rollover};
pub use sides::Sides;
use timeline::Timeline;

use crate::model::{Failure, Observation};
use crate::text;
use crate::time::Time;

/// Everything that is known about one domain.
pub struct Case<'a> {
    pub subject: Subject<'a>,
    pub observation: &'a Observation,
    /// The tenant's latest poll failed, so Entra's view is old whatever its reading says.
    pub tenant_down: bool,
    pub rules: &'a DomainRules,
    pub previous: Option<&'a Verdict>,
    pub patience: Patience,
}

/// A domain as suggested commands name it.
#[derive(Clone, Copy)]
pub struct Subject<'a> {
    pub domain: &'a str,
    /// Only where there is more than one.
    pub tenant: Option<&'a str>,
}

/// When a failed read becomes a warning.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Patience {
    /// A one-off check has no second try.
    FirstFailure,
    /// The daemon lets a reboot pass.
    LastingFailure,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Verdict {
    pub phase: Phase,
    pub rollover: Rollover,
    pub dates: Option<Dates>,
    /// Before any mute.
    pub findings: Vec<Finding>,
}

/// Worst first.
#[derive(
    Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, strum::Display, strum::IntoStaticStr,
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

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
pub struct Dates {
    pub expires_at: Time,
    pub window_opens_at: Time,
    pub switch_at: Option<Time>,
    pub deadline: Time,
}

pub fn assess(case: &Case, now: &Moment) -> Verdict {
    let Some(federation) = case.observation.entra.value.as_deref() else {
        return Verdict { findings: hygiene::configuration_unreadable(case).into_iter().collect(), ..Verdict::UNKNOWN };
    };
    let sides = Sides::new(federation, case.observation.metadata.value.as_deref());
    let rollover = case.rules.rollover.unwrap_or_else(|| sides.rollover());

    let mut verdict = match outage::detect(case, &sides, now) {
        None => rollover::judge(case, &sides, rollover, now),
        Some(outage::Outage::Certain(finding)) => Verdict::broken(rollover, vec![finding]),
        Some(outage::Outage::Suspected(finding)) => {
            let mut verdict = rollover::hold(case, &sides, rollover, now);
            verdict.findings.push(finding);
            verdict
        }
    };
    verdict.findings.extend(hygiene::findings(case, &sides, now));
    sort(&mut verdict.findings);
    verdict
}

impl Verdict {
    pub const UNKNOWN: Self =
        Self { phase: Phase::Unknown, rollover: Rollover::Manual, dates: None, findings: Vec::new() };

    fn broken(rollover: Rollover, findings: Vec<Finding>) -> Self {
        Self { phase: Phase::Broken, rollover, dates: None, findings }
    }

    pub fn severity_of(&self, code: Code) -> Option<Severity> {
        self.findings.iter().find(|finding| finding.code == code).map(|finding| finding.severity)
    }
}

impl Case<'_> {
    fn previously(&self, code: Code) -> Option<Severity> {
        self.previous?.severity_of(code)
    }

    fn entra_is_old(&self) -> bool {
        self.tenant_down || self.observation.entra.failure.is_some()
    }

    fn metadata_is_fresh(&self) -> bool {
        self.observation.metadata.fresh().is_some()
    }

    /// Sentences that say which of the views behind a finding are old.
    fn age_note(&self) -> String {
        let note = |side: &str, read_at: Option<Time>| {
            read_at.map(|at| format!(" {side} was last read at {}.", crate::time::stamp(at)))
        };
        let entra = note("Entra", self.observation.entra.read_at.filter(|_| self.entra_is_old()));
        let metadata = note("The metadata", self.observation.metadata.read_at.filter(|_| !self.metadata_is_fresh()));
        entra.into_iter().chain(metadata).collect()
    }
}

impl Patience {
    fn is_exhausted_by(self, failure: &Failure) -> bool {
        self == Self::FirstFailure || failure.count >= Failure::LASTING
    }
}

impl Subject<'_> {
    /// `rollwatch VERB DOMAIN`, safe to paste.
    pub fn command(&self, verb: &str) -> String {
        let domain = text::argument(self.domain, "DOMAIN");
        match self.tenant {
            Some(tenant) => format!("rollwatch {verb} {domain} --tenant {}", text::argument(tenant, "TENANT")),
            None => format!("rollwatch {verb} {domain}"),
        }
    }
}
