//! The phase of a domain whose sign-in works, and what could stop it working.

use std::sync::Arc;

use chrono::TimeDelta;

use super::sides::describe;
use super::timeline::LAST_RESORT;
use super::{Case, Code, Dates, Finding, Idp, Moment, Phase, Rollover, Severity, Sides, Timeline, Verdict};
use crate::model::{Certificate, IdpView};
use crate::text;
use crate::time::stamp;

/// Microsoft's pages give both 30 and 35 days for Entra's first look.
const EARLIEST_LOOK: TimeDelta = TimeDelta::days(35);
/// Two of Entra's daily looks.
const TWO_LOOKS: TimeDelta = TimeDelta::hours(48);

pub fn judge(case: &Case, sides: &Sides, rollover: Rollover, now: &Moment) -> Verdict {
    let read_at = case.observation.metadata.read_at;
    let Some(timeline) = Timeline::new(sides, read_at, case.rules, rollover, now) else {
        return Verdict::broken(rollover, Vec::new());
    };
    let window = case.rules.policy.window;
    let old = (sides.shared.iter().copied()).find(|shared| {
        shared.not_after < timeline.expires_at() && now.is_valid(shared) && now.reached(shared.not_after - window)
    });
    let phase = if timeline.successor.is_some() {
        Phase::Pending
    } else if now.reached(timeline.window_opens_at) {
        Phase::Waiting
    } else if old.is_some() {
        Phase::Staged
    } else {
        Phase::Steady
    };

    let stage = Stage { case, sides, timeline, rollover, phase, now };
    let update_failed = stage.update_failed();
    let update_is_failing = update_failed.as_ref().is_some_and(Finding::alerts);
    let switch_not_seen = old.and_then(|old| Some((stage.switch_not_seen(old)?, old.not_after)));
    let dates = Dates {
        expires_at: stage.timeline.expires_at(),
        window_opens_at: stage.timeline.window_opens_at,
        switch_at: stage.timeline.switch_at,
        deadline: switch_not_seen
            .as_ref()
            .map_or(stage.timeline.deadline(), |(_, old_ends)| stage.timeline.deadline().min(*old_ends)),
    };
    let findings = [
        stage.successor_not_trusted(update_is_failing),
        stage.no_successor(),
        switch_not_seen.map(|(finding, _)| finding),
        update_failed,
        stage.update_not_seen(),
        stage.unshared_certificate(),
    ];
    Verdict { phase, rollover, dates: Some(dates), findings: findings.into_iter().flatten().collect() }
}

/// The verdict while an outage is only suspected: the phase stays, the clock runs on, and nothing is resolved.
pub fn hold(case: &Case, sides: &Sides, rollover: Rollover, now: &Moment) -> Verdict {
    let mut assumed = Sides::new(sides.federation, None);
    let Some((previous, dates)) = case.previous.and_then(|previous| Some((previous, previous.dates?))) else {
        return judge(case, &assumed, rollover, now);
    };
    // The sides are taken to be as the previous verdict found them.
    let had_unshared = [Code::RetiredCertificate, Code::UnpublishedCertificate]
        .iter()
        .any(|code| previous.severity_of(*code).is_some());
    if sides.last_in_line(now).is_some() {
        assumed.shared.clone_from(&sides.shared);
    } else if had_unshared
        && !now.passed(dates.expires_at)
        && sides.trusted.iter().any(|held| held.not_after == dates.expires_at)
    {
        assumed.shared.retain(|held| held.not_after == dates.expires_at);
    }
    let no_successor = IdpView::default();
    if previous.phase == Phase::Pending {
        assumed.metadata = sides.metadata;
    } else if dates.switch_at == Some(dates.expires_at - LAST_RESORT) {
        assumed.metadata = Some(&no_successor);
    }
    let mut verdict = judge(case, &assumed, rollover, now);

    let ours = [Code::SuccessorNotTrusted, Code::NoSuccessor, Code::SwitchNotSeen, Code::UnpublishedCertificate];
    for earlier in previous.findings.iter().filter(|finding| ours.contains(&finding.code)) {
        if verdict.severity_of(earlier.code) < Some(earlier.severity) {
            verdict.findings.retain(|finding| finding.code != earlier.code);
            verdict.findings.push(earlier.clone());
        }
    }
    verdict
}

struct Stage<'a> {
    case: &'a Case<'a>,
    sides: &'a Sides<'a>,
    timeline: Timeline<'a>,
    rollover: Rollover,
    phase: Phase,
    now: &'a Moment,
}

impl Stage<'_> {
    fn is_auto(&self) -> bool {
        self.rollover == Rollover::Auto
    }

    /// Entra should be fetching a certificate by itself.
    fn awaits_entra(&self) -> bool {
        self.is_auto() && matches!(self.phase, Phase::Waiting | Phase::Pending)
    }

    fn escalate(&self, on_schedule: bool) -> Severity {
        if self.timeline.is_urgent(self.case.rules, self.now) {
            Severity::Critical
        } else {
            Severity::warning_if(!on_schedule)
        }
    }

    fn breaks_when(&self) -> String {
        let deadline = self.timeline.deadline();
        if deadline == self.timeline.expires_at() {
            format!("Sign-in breaks at {} at the latest, when {} ends.", stamp(deadline), self.timeline.last.sha1)
        } else if self.now.passed(deadline) {
            format!("The IdP was due to switch at {}, so sign-in can break at any moment.", stamp(deadline))
        } else {
            format!(
                "Unless Entra gets the new certificate, sign-in breaks at about {}, when the IdP switches.",
                stamp(deadline)
            )
        }
    }

    fn successor_not_trusted(&self, update_is_failing: bool) -> Option<Finding> {
        let successor = self.timeline.successor?;
        let in_window = self.now.reached(self.timeline.window_opens_at);
        let severity = self.escalate(
            self.is_auto()
                && in_window
                && successor.not_before < self.timeline.overdue_at
                && !self.now.reached(successor.not_before + self.case.rules.policy.grace)
                && !update_is_failing,
        );
        let outlook = match severity {
            Severity::Info => "It should fetch it within a day.",
            _ if !self.is_auto() => "Entra will not fetch it by itself.",
            _ if !in_window => "Entra does not look for one this early.",
            _ => "Do not count on Entra to fetch it.",
        };
        let summary = format!(
            "The IdP publishes a new certificate, {} (from {}), that Entra lacks. {outlook} {}{}",
            successor.sha1,
            stamp(successor.not_before),
            self.breaks_when(),
            self.case.age_note()
        );
        let repair = self.case.subject.command("repair");
        let action = match severity {
            Severity::Info => format!("Nothing yet. To store it now, run `{repair}`."),
            _ => format!("Give it to Entra: `{repair}` shows the step, and the same in Graph PowerShell."),
        };
        Some(Finding::new(Code::SuccessorNotTrusted, severity, summary, action))
    }

    fn no_successor(&self) -> Option<Finding> {
        if self.phase != Phase::Waiting {
            return None;
        }
        let severity = self.escalate(self.is_auto() && !self.now.reached(self.timeline.overdue_at));
        let ending = format!("Certificate {} ends at {}", self.timeline.last.sha1, stamp(self.timeline.expires_at()));
        let repair = self.case.subject.command("repair");
        if severity == Severity::Info {
            let due = stamp(self.timeline.expires_at() - self.case.rules.policy.successor_lead);
            let summary = format!("{ending}. The rollover is on schedule: a successor is due at about {due}.");
            let action = "Nothing yet. On AD FS, `Get-AdfsProperties` should show AutoCertificateRollover as True.";
            return Some(Finding::new(Code::NoSuccessor, severity, summary, action));
        }

        let missing = match self.sides.metadata {
            Some(_) => "the IdP publishes no successor",
            None => "Entra holds no successor",
        };
        let outlook = if self.timeline.deadline() == self.timeline.expires_at() {
            "Sign-in breaks then.".to_owned()
        } else {
            self.breaks_when()
        };
        let summary = format!("{ending}, and {missing}. {outlook}{}", self.case.age_note());
        let create = match self.sides.idp {
            Idp::Adfs if self.is_auto() => {
                "On the primary AD FS server, `Get-AdfsCertificate -CertificateType Token-Signing` should list two \
                 certificates; if not, run `Update-AdfsCertificate -CertificateType Token-Signing`."
            }
            Idp::Adfs => "Add a secondary certificate with `Add-AdfsCertificate -CertificateType Token-Signing`.",
            _ => "Create a new signing certificate at the IdP, but do not sign with it yet.",
        };
        let upload = match self.sides.metadata {
            Some(_) => format!("Then run `{repair}`."),
            None => format!("Then upload it to Entra's free slot, or make the metadata readable and run `{repair}`."),
        };
        Some(Finding::new(Code::NoSuccessor, severity, summary, format!("{create} {upload}")))
    }

    fn switch_not_seen(&self, old: &Arc<Certificate>) -> Option<Finding> {
        let last_days = old.not_after - self.case.rules.policy.critical_before_expiry;
        // In another phase T can be weeks after the signer's end, and nothing else would page in time.
        let is_unannounced = || {
            self.sides.signer == Some(old)
                && (!self.timeline.is_urgent(self.case.rules, self.now)
                    || self.case.previously(Code::SwitchNotSeen).is_some())
        };
        if !self.now.reached(last_days) || !(self.phase == Phase::Staged || is_unannounced()) {
            return None;
        }
        let is_evidence =
            self.case.metadata_is_fresh() || self.case.previously(Code::SwitchNotSeen) == Some(Severity::Critical);
        let (severity, state) = match self.sides.signer {
            Some(signer) if signer != old => return None,
            Some(_) if is_evidence => (Severity::Critical, "The IdP seems still to sign with"),
            _ if self.is_auto() => return None,
            _ => (Severity::Warning, "rollwatch cannot tell whether the IdP still signs with"),
        };
        let new = self.timeline.last.sha1;
        let summary = format!(
            "{state} {}, which ends at {}. If it does, sign-in breaks then, although Entra already trusts {new}.{}",
            old.sha1,
            stamp(old.not_after),
            self.case.age_note()
        );
        let action = match self.sides.idp {
            Idp::Adfs => format!(
                "Make the new certificate primary: `Set-AdfsCertificate -CertificateType Token-Signing -Thumbprint {new} \
                 -IsPrimary` (AutoCertificateRollover must be off for that step)."
            ),
            _ => format!(
                "Make the IdP sign with {new}, then remove the old certificate from its metadata or from Entra. \
                 `rollwatch check` confirms it."
            ),
        };
        Some(Finding::new(Code::SwitchNotSeen, severity, summary, action))
    }

    fn update_failed(&self) -> Option<Finding> {
        let result = self.sides.federation.update_result().filter(|result| result.is_failure())?;
        let last_run = self.sides.federation.update_last_run();
        let this_rollover_began = self.timeline.expires_at() - self.case.rules.policy.window.max(EARLIEST_LOOK);
        let matters = self.awaits_entra() && last_run.is_none_or(|run| run >= this_rollover_began);
        let summary = format!(
            "Entra's last look for a new certificate failed{}: {} ({}). {}",
            last_run.map(|run| format!(" at {}", stamp(run))).unwrap_or_default(),
            result.meaning(),
            text::printable(result.name()),
            if matters { self.breaks_when() } else { "No automatic rollover depends on that look.".to_owned() }
        );
        let action = format!(
            "Let anonymous callers on the internet read the IdP's metadata (DNS, firewall, proxy, TLS), or run `{}` \
             once the successor is published.",
            self.case.subject.command("repair")
        );
        Some(Finding::new(Code::UpdateFailed, Severity::warning_if(matters), summary, action))
    }

    /// Only information: `lastRunDateTime` may move only when a look finds something.
    fn update_not_seen(&self) -> Option<Finding> {
        let last_run = self.sides.federation.update_last_run();
        let silent = self.awaits_entra()
            && self.now.passed(self.timeline.window_opens_at + TWO_LOOKS)
            && last_run.is_none_or(|run| self.now.passed(run + TWO_LOOKS));
        silent.then(|| {
            let summary = format!(
                "Entra should have looked for a new certificate daily since {}, but reports {}. It may record only changes.",
                stamp(self.timeline.window_opens_at),
                last_run.map_or("no look".to_owned(), |run| format!("no look since {}", stamp(run)))
            );
            let action = "Nothing yet. To be sure, run `rollwatch inspect` on the metadata URL from outside your network.";
            Finding::new(Code::UpdateNotSeen, Severity::Info, summary, action)
        })
    }

    /// One of the two slots is shared, so at most one is not.
    fn unshared_certificate(&self) -> Option<Finding> {
        let now = self.now;
        let extra = (self.sides.trusted.iter().copied())
            .find(|trusted| !self.sides.shared.contains(trusted) && !now.has_expired(trusted))?;
        let retired = now.reached(extra.not_after - self.case.rules.policy.window)
            || (extra.not_after < self.timeline.expires_at() && now.reached(extra.last_part_starts(10)));
        let named = describe([extra], now);
        if retired {
            let summary = format!(
                "Entra still trusts {named}, which the IdP no longer publishes. That is usual after a rollover."
            );
            let action = "Nothing: it ends soon, and the next rollover takes its slot.";
            return Some(Finding::new(Code::RetiredCertificate, Severity::Info, summary, action));
        }
        // `hold` judges without the metadata, which then proves nothing.
        (self.sides.metadata.is_some() && !self.case.rules.knows(extra)).then(|| {
            let summary = format!(
                "Entra accepts tokens signed with {named}, {}, which the IdP does not publish. It was staged by hand, \
                 left after an emergency rotation, or planted.{}",
                extra.subject,
                self.case.age_note()
            );
            let action = format!(
                "If it is yours, add it to the domain's known_thumbprints. If not, treat it as a break-in and overwrite \
                 its slot: `{} --from FILE`.",
                self.case.subject.command("federation update")
            );
            Finding::new(Code::UnpublishedCertificate, Severity::Warning, summary, action)
        })
    }
}
