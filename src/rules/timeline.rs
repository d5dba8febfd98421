//! The dates of a rollover: T, the window, the successor and the switch.

use std::sync::Arc;

use chrono::TimeDelta;

use super::{DomainRules, Idp, Moment, Rollover, Sides};
use crate::model::Certificate;
use crate::time::{DAY, Time};

/// AD FS's `CertificateCriticalThreshold`: this close to the end it makes a certificate and signs at once.
pub const LAST_RESORT: TimeDelta = TimeDelta::days(2);

pub struct Timeline<'a> {
    /// The certificate that ends at T.
    pub last: &'a Arc<Certificate>,
    pub window_opens_at: Time,
    pub overdue_at: Time,
    pub successor: Option<&'a Arc<Certificate>>,
    pub switch_at: Option<Time>,
}

impl<'a> Timeline<'a> {
    /// None if no shared certificate is valid. Old metadata moves the switch only as it did at `metadata_read_at`.
    pub fn new(
        sides: &Sides<'a>,
        metadata_read_at: Option<Time>,
        rules: &DomainRules,
        rollover: Rollover,
        now: &Moment,
    ) -> Option<Self> {
        let policy = &rules.policy;
        let last = sides.last_in_line(now)?;
        let expires_at = last.not_after;
        let window_opens_at = expires_at - policy.window;
        let overdue_at = expires_at - policy.successor_lead + policy.grace;
        let read_at = metadata_read_at.filter(|_| sides.metadata.is_some());

        // Some IdPs keep twin keys, made together and both for good.
        let twin_margin = if rollover == Rollover::Manual { DAY } else { TimeDelta::zero() };
        let successor = (sides.published().iter())
            .filter(|candidate| !sides.federation.trusts(candidate) && !rules.knows(candidate))
            .filter(|candidate| {
                sides.shared.iter().all(|shared| candidate.not_before > shared.not_before + twin_margin)
            })
            .filter(|candidate| candidate.not_after > expires_at)
            .min_by_key(|candidate| (candidate.not_before, candidate.sha1));

        let switch_at = match (rollover, successor) {
            (Rollover::Auto, Some(successor)) => Some(successor.not_before + policy.switch_delay),
            (Rollover::Auto, None) if read_at.is_some_and(|at| at >= overdue_at) => Some(expires_at - LAST_RESORT),
            (Rollover::Auto, None) => Some(expires_at - policy.successor_lead + policy.switch_delay),
            (Rollover::Manual, Some(_)) if sides.idp == Idp::PingFederate => Some(last.last_part_starts(10)),
            (Rollover::Manual, _) => None,
        };
        let signer_is_trusted = sides.signer.is_some_and(|signer| sides.federation.trusts(signer));
        let did_not_happen = |switch: &Time| {
            *switch < window_opens_at && signer_is_trusted && read_at.is_some_and(|at| at > *switch + policy.grace)
        };
        let switch_at = switch_at.filter(|switch| !did_not_happen(switch));
        Some(Self { last, window_opens_at, overdue_at, successor, switch_at })
    }

    pub fn expires_at(&self) -> Time {
        self.last.not_after
    }

    pub fn deadline(&self) -> Time {
        self.switch_at.map_or(self.expires_at(), |switch| switch.min(self.expires_at()))
    }

    pub fn is_urgent(&self, rules: &DomainRules, now: &Moment) -> bool {
        self.switch_at.is_some_and(|switch| now.reached(switch - rules.policy.critical_before_switch))
            || now.reached(self.expires_at() - rules.policy.critical_before_expiry)
    }
}
