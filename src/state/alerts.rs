//! What each receiver has been told, and what it must be told next.

use std::collections::BTreeMap;
use std::sync::Arc;

use chrono::TimeDelta;
use serde::{Deserialize, Serialize};

use super::{DomainReport, TenantReport};
use crate::config::Receiver;
use crate::rules::{Code, Finding, Moment, Severity};
use crate::time::Time;

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Alert {
    pub status: Status,
    pub tenant: String,
    pub domain: Option<String>,
    pub code: Code,
    pub severity: Severity,
    pub summary: Arc<str>,
    pub action: Arc<str>,
    pub deadline: Option<Time>,
    pub labels: BTreeMap<String, String>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Status {
    Firing,
    Resolved,
}

/// The alerts of one poll, on their way to one receiver.
#[derive(Debug, Clone, PartialEq)]
pub struct Message {
    /// Rises with time, so that it gives the order of delivery.
    pub id: i64,
    pub receiver: String,
    pub alerts: Vec<Alert>,
}

/// The alerts that one receiver believes to be firing for one tenant.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Told(Vec<Notified>);

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
struct Notified {
    alert: Alert,
    at: Time,
}

impl Alert {
    /// Every warning and critical of the tenant.
    pub fn all_firing(tenant: &TenantReport) -> impl Iterator<Item = Self> {
        tenant
            .all_findings()
            .filter(|(_, finding)| finding.alerts())
            .map(|(domain, finding)| Self::new(tenant, domain, finding))
    }

    fn new(tenant: &TenantReport, domain: Option<&DomainReport>, finding: &Finding) -> Self {
        Self {
            status: Status::Firing,
            tenant: tenant.name.clone(),
            domain: domain.map(|domain| domain.name.clone()),
            code: finding.code,
            severity: finding.severity,
            summary: finding.summary.clone(),
            action: finding.action.clone(),
            deadline: domain.and_then(DomainReport::dates).map(|dates| dates.deadline),
            labels: tenant.labels.clone(),
        }
    }

    fn resolved(self) -> Self {
        Self { status: Status::Resolved, ..self }
    }
}

impl Told {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn alerts(&self) -> impl Iterator<Item = &Alert> {
        self.0.iter().map(|notified| &notified.alert)
    }

    /// Catches up with `tenant`, which is None once it has left the configuration. Gives what to send.
    pub fn update(&mut self, tenant: Option<&TenantReport>, receiver: &Receiver, at: Time, now: &Moment) -> Vec<Alert> {
        let key = |alert: &Alert| (alert.domain.clone(), alert.code);
        let mut earlier: BTreeMap<_, _> = self.0.drain(..).map(|notified| (key(&notified.alert), notified)).collect();
        let repeat = TimeDelta::seconds(receiver.repeat.as_secs() as i64);

        let mut news = Vec::new();

        let wanted = tenant.filter(|tenant| receiver.covers(&tenant.name));
        for mut alert in
            wanted.into_iter().flat_map(Alert::all_firing).filter(|alert| alert.severity >= receiver.min_severity)
        {
            let last_sent = earlier.remove(&key(&alert)).and_then(|Notified { alert: old, at }| {
                let same_severity = old.severity == alert.severity;
                if receiver.is_alertmanager()
                    && !(same_severity && old.tenant == alert.tenant && old.labels == alert.labels)
                {
                    news.push(old.resolved());
                    return None;
                }
                let is_due = alert.severity == Severity::Critical && now.reached(at + repeat);
                (same_severity && !is_due).then(|| {
                    // After a rename, it must end under the name that it was sent with.
                    alert.tenant = old.tenant;
                    at
                })
            });
            if last_sent.is_none() {
                news.push(alert.clone());
                if alert.severity == Severity::Critical {
                    now.expect_change_at(at + repeat);
                }
            }
            self.0.push(Notified { alert, at: last_sent.unwrap_or(at) });
        }
        news.extend(earlier.into_values().map(|notified| notified.alert.resolved()));
        news
    }
}
