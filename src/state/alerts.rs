//! Alerts and messages, as receivers get them.

use std::collections::BTreeMap;
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::sync::Arc;

use serde::Serialize;
use url::form_urlencoded::byte_serialize;

use super::ending::Ending;
use super::{DomainReport, TenantReport};
use crate::config::{Receiver, Tracking};
use crate::rules::{Code, Finding, Severity};
use crate::text;
use crate::time::Time;

pub const TEST_DOMAIN: &str = "rollwatch-test.invalid";

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Alert {
    pub status: Status,
    pub tenant: String,
    /// Formats 1 and 2 kept none, nor a start.
    #[serde(skip)]
    pub tenant_id: String,
    pub domain: Option<String>,
    /// Of the sign-in URL.
    pub idp_host: Option<String>,
    pub code: Code,
    pub severity: Severity,
    pub summary: Arc<str>,
    pub action: Arc<str>,
    pub deadline: Option<Time>,
    pub labels: BTreeMap<String, String>,
    pub starts_at: Option<Time>,
    /// The likely one, with its address.
    pub actor: Option<String>,
    #[serde(skip)]
    pub ending: Option<Ending>,
    /// At Alertmanager, what makes a further change a new alert.
    #[serde(skip)]
    pub change_id: Option<String>,
    /// Where it stands for all the domains of one.
    #[serde(skip)]
    pub incident: Option<Incident>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, strum::Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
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

/// What a receiver knows an alert by. A later word on a topic replaces an earlier one.
#[derive(PartialEq, Eq, Hash)]
pub enum Topic<'a> {
    Incident(&'a str),
    Alert {
        tenant: &'a str,
        domain: Option<&'a str>,
        code: Code,
    },
    Labelled {
        tenant: &'a str,
        domain: Option<&'a str>,
        code: Code,
        severity: Severity,
        labels: &'a BTreeMap<String, String>,
        change_id: Option<&'a str>,
    },
}

#[derive(Debug, Clone, PartialEq)]
pub struct Incident {
    /// It follows the tenant's id, so a rename opens no new one.
    pub key: String,
    /// The first few of `size`.
    pub domains: Vec<String>,
    pub size: usize,
}

/// An alert as a receiver was last told of it.
#[derive(Debug, Clone, PartialEq)]
pub struct Notified {
    pub alert: Alert,
    pub at: Time,
    /// As the finding's were.
    pub news: Vec<String>,
    /// All the domains of an incident. Formats 1 and 2 kept none.
    pub members: Vec<String>,
}

impl Alert {
    /// Every warning and critical of the tenant.
    pub fn all_firing(tenant: &TenantReport) -> impl Iterator<Item = Self> {
        tenant
            .all_findings()
            .filter(|(_, finding)| finding.alerts())
            .map(|(domain, finding)| Self::new(tenant, domain, finding))
    }

    pub(super) fn new(tenant: &TenantReport, domain: Option<&DomainReport>, finding: &Finding) -> Self {
        Self {
            status: Status::Firing,
            tenant: tenant.name.clone(),
            domain: domain.map(|domain| domain.name.clone()),
            idp_host: domain.filter(|domain| domain.federation().is_some()).map(DomainReport::idp_host),
            code: finding.code,
            severity: finding.severity,
            summary: finding.summary.clone(),
            action: finding.action.clone(),
            deadline: domain.and_then(DomainReport::dates).map(|dates| dates.deadline),
            labels: tenant.labels.clone(),
            tenant_id: tenant.id.clone(),
            starts_at: finding.since,
            actor: (!finding.actors.is_empty()).then(|| text::join(&finding.actors, ", ")),
            ending: None,
            change_id: None,
            incident: None,
        }
    }

    pub fn id(&self) -> String {
        id(&self.tenant, self.domain.as_deref(), self.code)
    }

    /// The status page, opened at the card of its domain or tenant.
    pub fn status_url(&self, site: &str) -> String {
        if self.is_a_test() {
            return format!("{site}/");
        }
        let escaped: String = byte_serialize(card_id(&self.tenant, self.domain.as_deref()).as_bytes()).collect();
        let card = escaped.replace('+', "%20").replace("%2F", "/");
        format!("{site}/?card={card}#{card}")
    }

    pub fn is_a_test(&self) -> bool {
        self.domain.as_deref() == Some(TEST_DOMAIN)
    }

    pub fn topic(&self, receiver: &Receiver) -> Topic<'_> {
        let (tenant, domain, code) = (self.tenant.as_str(), self.domain.as_deref(), self.code);
        match (&self.incident, receiver.abilities.tracking) {
            (Some(incident), _) => Topic::Incident(&incident.key),
            (None, Tracking::Labels) => {
                let change_id = self.change_id.as_deref();
                Topic::Labelled { tenant, domain, code, severity: self.severity, labels: &self.labels, change_id }
            }
            (None, Tracking::Alert | Tracking::Incident) => Topic::Alert { tenant, domain, code },
        }
    }

    /// The same for every word on one alert, whatever the receiver.
    pub fn fingerprint(&self) -> u64 {
        // An incident's key outlasts a rename of its tenant.
        let tenant = self.incident.is_none().then_some(&self.tenant);
        BuildHasherDefault::<DefaultHasher>::new().hash_one((tenant, self.key()))
    }

    /// Whoever hears this need not hear `earlier` too. A change of trust with other words is another change.
    pub fn repeats(&self, earlier: &Self) -> bool {
        let gist = |alert: &Self| (alert.status, alert.key(), alert.code, alert.severity);
        self.status == Status::Firing
            && (gist(self), &self.tenant, &self.labels) == (gist(earlier), &earlier.tenant, &earlier.labels)
            && self.change_id == earlier.change_id
            && (!matches!(self.code, Code::TrustChanged | Code::UnseenWrite) || self.summary == earlier.summary)
    }

    /// What tells it from its tenant's other alerts.
    pub(super) fn key(&self) -> (Option<String>, Option<Code>) {
        match &self.incident {
            Some(incident) => (Some(incident.key.clone()), None),
            None => (self.domain.clone(), Some(self.code)),
        }
    }

    pub fn resolved(self, ending: Ending) -> Self {
        Self { status: Status::Resolved, ending: Some(ending), ..self }
    }
}

/// What the status page calls the card of a domain, or of the tenant itself.
pub fn card_id(tenant: &str, domain: Option<&str>) -> String {
    text::join([tenant].into_iter().chain(domain), "/")
}

/// It is made from no time or count, so that replicas agree on it.
pub fn id(tenant: &str, domain: Option<&str>, code: Code) -> String {
    text::digest(format!("{code} {} {tenant}", domain.unwrap_or_default()).as_bytes(), 8).to_ascii_lowercase()
}
