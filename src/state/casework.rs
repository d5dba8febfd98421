//! What people have asked for in a tenant, and what is open about it as a whole.

use std::collections::BTreeMap;

use super::TenantState;
use super::audit::AuditTrail;
use crate::belief::Approval;
use crate::model::AuditEntry;
use crate::rules::{Code, Finding, Mute, Mutes, Severity};
use crate::time::Time;

#[derive(Debug, Clone, Default, PartialEq)]
pub struct Casework {
    /// Those of `rollwatch mute`.
    pub mutes: Vec<Mute>,
    pub acceptances: Acceptances,
    /// The tenant's own.
    pub alerts: Vec<OpenAlert>,
    pub another_speaks_for_the_credential: bool,
    /// None unless `audit_log` is on.
    pub audit: Option<AuditTrail>,
}

/// By domain, what `accept` said, until the receivers have been told.
pub type Acceptances = BTreeMap<Option<String>, String>;

/// A finding that alerts, or would but for a mute.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct OpenAlert {
    pub code: Code,
    pub severity: Severity,
    /// Formats 1 and 2 kept none.
    pub since: Option<Time>,
    pub is_muted: bool,
}

/// What a command leaves in the store for the daemon.
#[derive(Debug, Clone)]
pub enum Request {
    /// `words` say who accepted, and why.
    Accept {
        domain: String,
        approved: Vec<Approval>,
        words: String,
    },
    CloseWrites {
        ids: Vec<String>,
        words: String,
    },
    Mute(Mute),
    /// Ends the mutes of just this domain and code.
    Unmute {
        domain: Option<String>,
        code: Option<Code>,
    },
    Test {
        receivers: Vec<String>,
        at: Time,
    },
    Forget,
}

impl Casework {
    pub fn commanded_mutes(&self) -> Mutes {
        self.mutes.iter().cloned().collect()
    }

    pub fn unseen_writes(&self) -> impl Iterator<Item = &AuditEntry> {
        self.audit.iter().flat_map(AuditTrail::unseen_writes)
    }
}

impl OpenAlert {
    /// What `open` has become, by the findings before and after the mutes. It dates those that are `shown`.
    pub fn follow(open: &[Self], unmuted: &[Finding], shown: &mut [Finding], now: Time) -> Vec<Self> {
        let alerts = unmuted.iter().filter(|finding| finding.alerts()).map(|&Finding { code, severity, .. }| Self {
            code,
            severity,
            since: open.iter().find(|was| was.code == code).and_then(|was| was.since).or(Some(now)),
            is_muted: shown.iter().any(|finding| finding.code == code && finding.muted),
        });
        let alerts: Vec<_> = alerts.collect();
        for finding in shown {
            finding.since = alerts.iter().find(|alert| alert.code == finding.code).and_then(|alert| alert.since);
        }
        alerts
    }
}

impl TenantState {
    pub fn carry_out(&mut self, request: &Request) {
        let casework = &mut self.casework;
        match request {
            Request::Accept { domain, approved, words } => {
                casework.acceptances.insert(Some(domain.clone()), words.clone());
                self.accept(domain, approved);
            }
            Request::CloseWrites { ids, words } => {
                casework.acceptances.insert(None, words.clone());
                casework.audit.iter_mut().for_each(|audit| audit.close(ids));
            }
            Request::Mute(new) => {
                casework.mutes.retain(|mute| (&mute.domain, mute.code) != (&new.domain, new.code));
                casework.mutes.push(new.clone());
            }
            Request::Unmute { domain, code } => {
                casework.mutes.retain(|mute| (&mute.domain, mute.code) != (domain, *code))
            }
            Request::Test { .. } | Request::Forget => {}
        }
    }
}
