//! From a tenant's state to its report.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;

use super::{DomainContext, DomainState, OpenAlert, TenantReport, TenantState};
use crate::config::{Partners, Tenant};
use crate::rules::{self, Code, Finding, Mode, Moment, Mutes};

impl TenantState {
    /// Judges every domain as of `now`. `mutes` are the configuration's.
    pub fn judge(&mut self, tenant: &Tenant, mutes: &Mutes, mode: Mode, now: &Moment) -> TenantReport {
        let commanded = self.casework.commanded_mutes();
        let mute = |domain: Option<&str>, findings: &mut [Finding]| {
            [mutes, &commanded].iter().for_each(|mutes| mutes.apply(&tenant.name, domain, findings, now));
            rules::sort(findings);
        };
        let tenant_down_since = self.polls.failure.as_ref().map(|failure| failure.since);
        let (mut domains, mut departed) = (Vec::with_capacity(self.domains.len()), BTreeSet::new());
        for (key, state) in &mut self.domains {
            let name = state.name(key).to_owned();
            let settings = tenant.settings(&name, state.kind());
            if settings.ignore || state.is_past() {
                departed.extend((!settings.ignore).then_some(name));
                note_the_alerts(state, Vec::new());
                continue;
            }
            let (subject, rules) = (tenant.subject(&name), &settings.rules);
            let mut report =
                DomainContext { subject, rules, tenant_down_since, mode, is_ignored: false }.judge(state, now);
            mute(Some(&name), &mut report.findings);
            let mut unmuted = Cow::from(&report.verdict.findings);
            if report.findings.iter().any(|finding| finding.muted && finding.code.is_an_outage()) {
                unmuted.to_mut().extend(report.verdict.covered.iter().cloned());
                report.findings.extend(report.verdict.covered.iter().cloned());
                mute(Some(&name), &mut report.findings);
            }
            let alerts = OpenAlert::follow(state.open_alerts(), &unmuted, &mut report.findings, now.time());
            note_the_alerts(state, alerts);
            report.state = state.clone();
            domains.push(report);
        }

        let unmuted = self.own_findings(tenant, mode, now);
        let mut findings = unmuted.clone();
        mute(None, &mut findings);
        self.casework.alerts = OpenAlert::follow(&self.casework.alerts, &unmuted, &mut findings, now.time());
        TenantReport {
            name: tenant.name.clone(),
            id: tenant.id.clone(),
            labels: tenant.labels.clone(),
            polls: self.polls.clone(),
            findings,
            open_alerts: self.casework.alerts.clone(),
            acceptances: self.casework.acceptances.clone(),
            domains,
            departed,
            watches_partners: tenant.partners != Partners::Off,
            another_speaks_for_the_credential: self.casework.another_speaks_for_the_credential
                && self.credential_finding(tenant, now).is_some(),
            may_be_unreachable: [mutes, &commanded]
                .iter()
                .any(|mutes| mutes.cover(&tenant.name, Code::TenantUnreachable, now)),
            reads_the_audit_log: tenant.reads_the_audit_log(),
            ..TenantReport::default()
        }
    }

    fn credential_finding(&self, tenant: &Tenant, now: &Moment) -> Option<Finding> {
        let (polls, arguments, policy) = (&self.polls, &tenant.arguments, &tenant.defaults.rules.policy);
        (polls.credential.as_ref().and_then(|own| rules::tenant::credential_expiring(own, policy, arguments, now)))
            .or_else(|| rules::tenant::secret_expiring(polls.secret_ends_at?, policy, arguments, now))
    }

    fn own_findings(&self, tenant: &Tenant, mode: Mode, now: &Moment) -> Vec<Finding> {
        use rules::tenant::*;
        let (polls, arguments) = (&self.polls, &tenant.arguments);
        let has_a_partner = || self.domains.values().any(|state| state.partner.is_some() && !state.has_departed());
        let mut writes: Vec<_> = self.casework.unseen_writes().collect();
        writes.reverse();
        // While Graph cannot be read at all, the audit log is no news of its own.
        let audit_failure =
            self.casework.audit.as_ref().and_then(|audit| audit.failure.as_ref()).filter(|_| polls.failure.is_none());
        let findings = [
            polls.failure.as_ref().and_then(|failure| unreachable(failure, polls.last_success, arguments, mode, now)),
            self.credential_finding(tenant, now)
                .filter(|_| !self.casework.another_speaks_for_the_credential)
                .map(|finding| if tenant.shares_its_app { for_every_tenant_of_the_app(finding) } else { finding }),
            (polls.partners_failure.as_ref().filter(|_| !has_a_partner()))
                .map(|failure| partners_unlisted(failure, arguments, now)),
            unseen_writes(&writes, arguments),
            audit_failure.map(|why| audit_log_unavailable(why, arguments)),
        ];
        findings.into_iter().flatten().collect()
    }
}

/// A state that does not change stays shared with the last one.
fn note_the_alerts(state: &mut Arc<DomainState>, alerts: Vec<OpenAlert>) {
    if state.open_alerts() != alerts
        && let Some(outline) = &mut Arc::make_mut(state).outline
    {
        outline.alerts = alerts;
    }
}
