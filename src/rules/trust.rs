//! A domain's baseline, and the changes from it that no rollover explains.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use serde::{Deserialize, Serialize};

use super::{Code, DomainRules, Finding, Severity, Subject};
use crate::model::{Federation, IdpView, SlotName, Thumbprint, property};
use crate::text;
use crate::time::{Time, stamp};

/// The settings that decide who can sign in, or where users type their passwords.
const WATCHED: [&str; 9] = [
    property::ISSUER,
    property::PROTOCOL,
    property::SIGN_IN_URL,
    property::ACTIVE_SIGN_IN_URL,
    property::SIGN_OUT_URL,
    property::EXCHANGE_URL,
    property::PASSWORD_RESET_URL,
    property::MFA,
    property::SIGNED_REQUESTS,
];
const CHANGES_IN_SUMMARY: usize = 6;

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Trust {
    /// None until the settings have been readable once.
    pub baseline: Option<Baseline>,
    /// They hold until accepted, even if undone: a backdoor needs only minutes.
    pub changes: Vec<Change>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Baseline {
    settings: BTreeMap<String, String>,
    pub certificates: BTreeSet<Thumbprint>,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Change {
    seen_at: Time,
    severity: Severity,
    what: What,
}

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[serde(tag = "kind", rename_all = "snake_case")]
enum What {
    Federated { details: Option<String> },
    Departed,
    Setting { key: String, old: Option<String>, new: Option<String> },
    Certificate { sha1: Thumbprint, subject: String, slot: SlotName, baseline: BTreeSet<Thumbprint> },
}

/// What an operator saw and agreed to. A change that came after it is not covered.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Acceptance {
    baseline: Option<Baseline>,
    pub changes: Vec<Change>,
}

impl Baseline {
    fn of(federation: &Federation) -> Self {
        Self {
            settings: WATCHED.iter().filter_map(|key| Some((key.to_string(), federation.setting(key)?))).collect(),
            certificates: federation.trusted().iter().map(|certificate| certificate.sha1).collect(),
        }
    }

    pub fn setting(&self, key: &str) -> Option<String> {
        self.settings.get(key).cloned()
    }
}

impl Trust {
    /// The domain was not federated when the baseline began.
    pub fn newly_federated(now: Time) -> Self {
        let mut trust = Self::default();
        trust.note(What::Federated { details: None }, Severity::Critical, now);
        trust
    }

    pub fn depart(&mut self, now: Time) {
        self.note(What::Departed, Severity::Warning, now);
    }

    /// A departed domain is newly federated, unless it plainly trusts no more than it did.
    pub fn come_back(&mut self, federation: Option<&Federation>, now: Time) {
        let both = self.baseline.as_ref().zip(federation);
        if !both.is_some_and(|(baseline, federation)| {
            Baseline::of(federation).certificates.is_subset(&baseline.certificates)
        }) {
            self.note(What::Federated { details: None }, Severity::Critical, now);
        }
    }

    /// Compares settings that were just read with the baseline, which follows what is harmless.
    pub fn compare(&mut self, federation: &Federation, now: Time) {
        let Some(mut baseline) = self.baseline.take() else { return self.begin(federation) };
        for key in WATCHED {
            let (old, new) = (baseline.setting(key), federation.setting(key));
            if old == new {
                continue;
            }
            let harmless = match key {
                property::MFA => new.as_deref() == Some(property::REJECT_MFA),
                property::SIGNED_REQUESTS => old.as_deref() != Some("true"),
                _ => false,
            };
            match (harmless, new) {
                (true, Some(new)) => drop(baseline.settings.insert(key.to_owned(), new)),
                (true, None) => drop(baseline.settings.remove(key)),
                (false, new) => self.note(What::Setting { key: key.to_owned(), old, new }, Severity::Critical, now),
            }
        }
        for (slot, certificate) in federation.filled_slots() {
            let sha1 = certificate.sha1;
            if !baseline.certificates.contains(&sha1)
                && !self.changes.iter().any(|change| change.certificate() == Some(sha1))
            {
                let (subject, baseline) = (certificate.subject.clone(), baseline.certificates.clone());
                self.note(What::Certificate { sha1, subject, slot, baseline }, Severity::Warning, now);
            }
        }
        baseline.certificates.retain(|sha1| holds(federation, *sha1));
        self.baseline = Some(baseline);
    }

    /// Settles new certificates. `voucher` is fresh metadata from the configured URL or the baseline's.
    pub fn vouch(&mut self, federation: Option<&Federation>, voucher: Option<&IdpView>, rules: &DomainRules) {
        self.changes.retain_mut(|change| {
            let Some(sha1) = change.certificate() else { return true };
            let published = voucher.is_some_and(|view| view.published.iter().any(|published| published.sha1 == sha1));
            if published || rules.known_thumbprints.contains(&sha1) {
                if let Some(baseline) = &mut self.baseline
                    && federation.is_some_and(|federation| holds(federation, sha1))
                {
                    baseline.certificates.insert(sha1);
                }
                return false;
            }
            if voucher.is_some() {
                change.severity = Severity::Critical;
            }
            true
        });
    }

    /// `federation` is the present view, if there is one.
    pub fn acceptance(&self, federation: Option<&Federation>) -> Acceptance {
        let baseline = federation.map(Baseline::of).or_else(|| self.baseline.clone());
        Acceptance { baseline, changes: self.changes.clone() }
    }

    pub fn accept(&mut self, acceptance: &Acceptance) {
        self.baseline = acceptance.baseline.clone().or(self.baseline.take());
        self.changes.retain(|change| !acceptance.changes.iter().any(|accepted| accepted.what == change.what));
    }

    pub fn finding(&self, subject: Subject) -> Option<Finding> {
        let mut changes: Vec<_> = self.changes.iter().collect();
        changes.sort_by_key(|change| Reverse(change.severity));
        let severity = changes.first()?.severity;
        let mut summary = text::join(changes.iter().take(CHANGES_IN_SUMMARY), " ");
        if changes.len() > CHANGES_IN_SUMMARY {
            summary += &format!(" The history has {} more.", changes.len() - CHANGES_IN_SUMMARY);
        }
        let action = format!(
            "Find who did it in Entra's audit log; `{}` has the times. If it was intended, run `{}`. If not, treat it as a break-in.",
            subject.command("history"),
            subject.command("accept")
        );
        Some(Finding::new(Code::TrustChanged, severity, summary, action))
    }

    fn begin(&mut self, federation: &Federation) {
        let baseline = Baseline::of(federation);
        for change in &mut self.changes {
            if let What::Federated { details } = &mut change.what {
                *details = Some(format!(
                    "issuer {}, sign-in at {}, certificates {}",
                    federation.shown(property::ISSUER),
                    federation.shown(property::SIGN_IN_URL),
                    listed(&baseline.certificates)
                ));
            }
        }
        self.baseline = Some(baseline);
    }

    fn note(&mut self, what: What, severity: Severity, now: Time) {
        if !self.changes.iter().any(|change| change.what == what) {
            self.changes.push(Change { seen_at: now, severity, what });
        }
    }
}

impl Change {
    fn certificate(&self) -> Option<Thumbprint> {
        match self.what {
            What::Certificate { sha1, .. } => Some(sha1),
            _ => None,
        }
    }
}

impl fmt::Display for Change {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match &self.what {
            What::Federated { details: Some(details) } => write!(out, "The domain became federated, with {details}"),
            What::Federated { details: None } => write!(out, "The domain became federated"),
            What::Departed => write!(out, "The federated domain became managed or left the tenant"),
            What::Setting { key, old, new } => {
                write!(out, "{key} changed from {} to {}", text::quoted(old.as_deref()), text::quoted(new.as_deref()))
            }
            What::Certificate { sha1, subject, slot, baseline } => write!(
                out,
                "{} took certificate {sha1} ({subject}), which {}; before, Entra trusted {}",
                slot.property(),
                if self.severity == Severity::Critical {
                    "the IdP does not publish"
                } else {
                    "no metadata has vouched for"
                },
                listed(baseline)
            ),
        }?;
        write!(out, " (seen {}).", stamp(self.seen_at))
    }
}

fn holds(federation: &Federation, sha1: Thumbprint) -> bool {
    federation.filled_slots().any(|(_, certificate)| certificate.sha1 == sha1)
}

fn listed(thumbprints: &BTreeSet<Thumbprint>) -> String {
    if thumbprints.is_empty() { "none".to_owned() } else { text::join(thumbprints, " and ") }
}
