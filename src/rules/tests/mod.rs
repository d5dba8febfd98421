//! The rules, told as stories: two sides, polls at chosen times, and the verdicts that follow.

mod findings;
mod old_data;
mod properties;
mod trust;
mod year;

use std::sync::Arc;

use chrono::TimeDelta;
use serde_json::{Value, json};

use super::{Code, Dates, Finding, Moment, Patience, Phase, Severity};
use crate::clients::metadata::Lookup;
use crate::config::Config;
use crate::formats::federation;
use crate::model::{Certificate, IdpView};
use crate::simulator;
use crate::state::{DomainPoll, DomainReport, Poll, TenantReport, TenantState};
use crate::time::{DAY, HOUR, SECOND, Time};

const DOMAIN: &str = "contoso.com";
const ADFS: &str = "https://sts.contoso.com/adfs/ls/";
const KEYCLOAK: &str = "https://id.contoso.com/realms/staff/protocol/saml";
const PING: &str = "https://sso.contoso.com/idp/prp.wsf";
const OTHER: &str = "https://accounts.contoso.com/saml";
const METADATA_URL: &str = "metadata_url = 'https://sts.contoso.com/metadata'";

/// Days from the old certificate's end.
fn t(days: i32) -> Time {
    crate::time::parse("2027-07-01").unwrap() + DAY * days
}

fn named(name: &str, from: Time, until: Time) -> Arc<Certificate> {
    Arc::new(Certificate::from_der(&simulator::Certificate::new(name, from, until).der).unwrap())
}

fn certificate(from: Time, until: Time) -> Arc<Certificate> {
    named("ADFS Signing - sts.contoso.com", from, until)
}

/// A year's certificate that ends at T, and its successor as AD FS would make it.
fn old_and_new() -> (Arc<Certificate>, Arc<Certificate>) {
    (certificate(t(-365), t(0)), certificate(t(-20), t(345)))
}

#[derive(Clone)]
struct Story {
    config: Arc<Config>,
    state: TenantState,
    entra: Value,
    /// None while the metadata cannot be read.
    idp: Option<IdpView>,
    graph: Graph,
}

#[derive(Clone, Copy, PartialEq)]
enum Graph {
    Up,
    Down,
    RefusesDomain,
    OmitsDomain,
}

struct Outcome(TenantReport);

impl Story {
    /// Entra trusts the certificate, and the IdP publishes it and signs with it.
    fn new(sign_in_url: &str, certificate: &Arc<Certificate>) -> Self {
        let entra = json!({
            "issuerUri": "urn:contoso", "passiveSignInUri": sign_in_url,
            "preferredAuthenticationProtocol": "wsFed", "federatedIdpMfaBehavior": "rejectMfaByFederatedIdp",
        });
        let config = Self::config(if sign_in_url == OTHER { METADATA_URL } else { "" });
        let mut story = Self { config, state: TenantState::default(), entra, idp: None, graph: Graph::Up };
        story.trusts(&[certificate]).publishes(&[certificate]);
        story
    }

    fn config(domain_keys: &str) -> Arc<Config> {
        let tenant = "name = 'contoso'\nid = 'id'\ncloud = 'global'\nauth = { method = 'managed_identity' }";
        Arc::new(
            Config::parse(&format!("[[tenant]]\n{tenant}\n[[tenant.domain]]\nname = '{DOMAIN}'\n{domain_keys}"), None)
                .unwrap(),
        )
    }

    fn configure(&mut self, domain_keys: &str) -> &mut Self {
        self.config = Self::config(domain_keys);
        self.state.adapt(&self.config.tenants[0]);
        self
    }

    fn set(&mut self, key: &str, value: impl Into<Value>) -> &mut Self {
        self.entra[key] = value.into();
        self
    }

    fn trusts(&mut self, slots: &[&Arc<Certificate>]) -> &mut Self {
        let slot = |index: usize| slots.get(index).map(|held| held.base64());
        self.set("signingCertificate", slot(0)).set("nextSigningCertificate", slot(1))
    }

    /// The first signs.
    fn publishes(&mut self, published: &[&Arc<Certificate>]) -> &mut Self {
        let published: Vec<_> = published.iter().copied().cloned().collect();
        self.idp = Some(IdpView { document_signer: published.first().cloned(), published, ..IdpView::default() });
        self
    }

    fn loses_metadata(&mut self) -> &mut Self {
        self.idp = None;
        self
    }

    fn graph(&mut self, graph: Graph) -> &mut Self {
        self.graph = graph;
        self
    }

    fn update(&mut self, result: &str, run: Option<Time>) -> &mut Self {
        self.set("signingCertificateUpdateStatus", json!({ "certificateUpdateResult": result, "lastRunDateTime": run }))
    }

    fn poll(&mut self, now: Time) -> Outcome {
        let tenant = &self.config.tenants[0];
        let federation = Arc::new(federation::from_graph(self.entra.as_object().unwrap().clone()));
        let lookup = Lookup::new(tenant.domain(DOMAIN), |key| federation.setting(key));
        let polled = DomainPoll {
            entra: match self.graph {
                Graph::Up => Some(Ok(federation)),
                Graph::RefusesDomain => Some(Err("refused".to_owned())),
                _ => None,
            },
            source: lookup.source(),
            metadata: lookup.location.map(|_| self.idp.clone().map(Arc::new).ok_or("down".to_owned())),
            ..DomainPoll::default()
        };
        let is_down = self.graph == Graph::Down;
        let mut poll = Poll { failure: is_down.then(|| "down".to_owned()), is_complete: !is_down, ..Poll::default() };
        if self.graph != Graph::OmitsDomain
            && !tenant.domain(DOMAIN).ignore
            && (!is_down || self.state.domains.contains_key(DOMAIN))
        {
            poll.domains.insert(DOMAIN.to_owned(), polled);
        }
        self.state.apply(poll, tenant, now);
        self.wait_until(now)
    }

    /// A first look, which leaves the story as it is.
    fn at(&self, now: Time) -> Outcome {
        self.clone().poll(now)
    }

    fn wait_until(&mut self, now: Time) -> Outcome {
        self.judge(&Moment::new(now))
    }

    fn judge(&mut self, now: &Moment) -> Outcome {
        Outcome(self.state.judge(&self.config.tenants[0], &self.config.mutes, Patience::LastingFailure, now))
    }
}

impl Outcome {
    fn domain(&self) -> &DomainReport {
        &self.0.domains[0]
    }

    fn phase(&self) -> Phase {
        self.domain().phase()
    }

    fn dates(&self) -> Dates {
        self.domain().dates().unwrap()
    }

    fn finding(&self, code: Code) -> Option<&Finding> {
        self.0.all_findings().map(|(_, finding)| finding).find(|finding| finding.code == code)
    }

    fn severity(&self, code: Code) -> Option<Severity> {
        self.finding(code).map(|finding| finding.severity)
    }

    /// The warnings and criticals, as "critical no_successor".
    fn alerts(&self) -> Vec<String> {
        let alerts = self.0.all_findings().filter(|(_, finding)| finding.alerts());
        alerts.map(|(_, finding)| format!("{} {}", finding.severity, finding.code)).collect()
    }
}

const INFO: Option<Severity> = Some(Severity::Info);
const WARNING: Option<Severity> = Some(Severity::Warning);
const CRITICAL: Option<Severity> = Some(Severity::Critical);
const QUIET: [&str; 0] = [];

/// The finding has the first severity a second before `edge`, and the second from then on.
#[track_caller]
fn turns(story: &Story, code: Code, edge: Time, before: Option<Severity>, after: Option<Severity>) {
    assert_eq!((story.at(edge - SECOND).severity(code), story.at(edge).severity(code)), (before, after));
}

fn hours(count: i32) -> TimeDelta {
    HOUR * count
}
