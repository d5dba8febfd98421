//! What is remembered of a tenant, how a poll changes it, and how it becomes a report. No I/O.

pub mod alerts;
pub mod history;
mod report;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use report::{DomainReport, Snapshot, TenantReport};

use crate::config::Tenant;
use crate::model::{Certificate, Failure, Federation, IdpView, MetadataSource, Observation, Reading, SourceKind};
use crate::rules::trust::{Acceptance, Trust};
use crate::rules::{self, Case, DomainRules, Finding, Moment, Mute, Patience, Subject, Verdict};
use crate::time::Time;

#[derive(Debug, Clone, Default)]
pub struct TenantState {
    pub polls: PollRecord,
    pub domains: BTreeMap<String, Arc<DomainState>>,
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct PollRecord {
    pub last_attempt: Option<Time>,
    pub last_success: Option<Time>,
    pub failure: Option<Failure>,
    /// The domains that the baseline leaves out. None until the first complete list starts it.
    pub ignored: Option<BTreeSet<String>>,
    /// rollwatch's own client certificate.
    pub credential: Option<Arc<Certificate>>,
}

#[derive(Debug, Clone, Default)]
pub struct DomainState {
    pub observation: Observation,
    pub trust: Trust,
    /// No longer federated, and listed until that is accepted.
    pub departed: bool,
    pub verdict: Option<Verdict>,
}

/// What one poll of a tenant brought.
#[derive(Default)]
pub struct Poll {
    pub failure: Option<String>,
    /// `domains` is the whole list from Graph, not just the domains known before.
    pub is_complete: bool,
    pub domains: BTreeMap<String, DomainPoll>,
    pub credential: Option<Arc<Certificate>>,
    /// A metadata file in the configuration could not be read.
    pub missed_a_file: bool,
}

#[derive(Clone, Default)]
pub struct DomainPoll {
    /// None if Graph was not asked.
    pub entra: Option<Result<Arc<Federation>, String>>,
    pub source: MetadataSource,
    /// None if there is nowhere to ask.
    pub metadata: Option<Result<Arc<IdpView>, String>>,
    pub voucher: Voucher,
}

/// The metadata that may vouch for a new certificate. Whoever changed the sign-in URL controls what it leads to.
#[derive(Clone, Default)]
pub enum Voucher {
    #[default]
    SameMetadata,
    FromBaseline(Option<Arc<IdpView>>),
}

impl TenantState {
    /// Forgets the domains that the configuration now ignores.
    pub fn adapt(&mut self, tenant: &Tenant) {
        self.domains.retain(|name, _| !tenant.domain(name).ignore);
        if let Some(ignored) = &mut self.polls.ignored {
            ignored.extend(ignored_by(tenant));
        }
    }

    pub fn apply(&mut self, poll: Poll, tenant: &Tenant, now: Time) {
        let polls = &mut self.polls;
        polls.last_attempt = Some(now);
        polls.failure = poll.failure.map(|reason| Failure::after(polls.failure.as_ref(), reason, now));
        if polls.failure.is_none() {
            polls.last_success = Some(now);
        }
        polls.credential = poll.credential;

        if poll.is_complete {
            for (_, gone) in
                self.domains.iter_mut().filter(|(name, known)| !known.departed && !poll.domains.contains_key(*name))
            {
                Arc::make_mut(gone).depart(now);
            }
        }
        for (name, polled) in poll.domains {
            let is_expected = polls.ignored.as_ref().is_none_or(|ignored| ignored.contains(&name));
            let rules = &tenant.domain(&name).rules;
            let domain = self.domains.entry(name).or_insert_with(|| {
                let trust = if is_expected { Trust::default() } else { Trust::newly_federated(now) };
                Arc::new(DomainState { trust, ..DomainState::default() })
            });
            Arc::make_mut(domain).apply(polled, rules, now);
        }
        if poll.is_complete {
            polls.ignored = Some(ignored_by(tenant).collect());
        }
    }

    pub fn accept(&mut self, name: &str, acceptance: &Acceptance) {
        let Some(domain) = self.domains.get_mut(name).map(Arc::make_mut) else { return };
        domain.trust.accept(acceptance);
        if domain.departed && domain.trust.changes.is_empty() {
            self.domains.remove(name);
        }
    }

    /// Judges every domain as of `now`, and keeps the verdicts for the next time.
    pub fn judge(&mut self, tenant: &Tenant, mutes: &[Mute], patience: Patience, now: &Moment) -> TenantReport {
        let finish = |domain: Option<&str>, mut findings: Vec<Finding>| {
            mutes.iter().for_each(|mute| mute.apply(&tenant.name, domain, &mut findings, now));
            rules::sort(&mut findings);
            findings
        };
        let polls = &self.polls;
        let domains = self.domains.iter_mut().map(|(name, state)| {
            let subject = tenant.subject(name);
            let case = Case {
                subject,
                observation: &state.observation,
                tenant_down: polls.failure.is_some(),
                rules: &tenant.domain(name).rules,
                previous: state.verdict.as_ref(),
                patience,
            };
            let mut verdict = rules::assess(&case, now);
            verdict.findings.extend(state.trust.finding(subject));
            if state.verdict.as_ref() != Some(&verdict) {
                Arc::make_mut(state).verdict = Some(verdict);
            }
            DomainReport {
                name: name.clone(),
                findings: finish(Some(name), state.verdict().findings.clone()),
                state: state.clone(),
            }
        });
        let unreachable = (polls.failure.as_ref())
            .and_then(|failure| rules::tenant::unreachable(failure, polls.last_success, patience, now));
        let expiring = (polls.credential.as_ref())
            .and_then(|own| rules::tenant::credential_expiring(own, &tenant.defaults.rules.policy, now));
        TenantReport {
            name: tenant.name.clone(),
            id: tenant.id.clone(),
            labels: tenant.labels.clone(),
            polls: polls.clone(),
            poll_duration: None,
            findings: finish(None, unreachable.into_iter().chain(expiring).collect()),
            domains: domains.collect(),
        }
    }
}

fn ignored_by(tenant: &Tenant) -> impl Iterator<Item = String> {
    tenant.domains.iter().filter(|(_, settings)| settings.ignore).map(|(name, _)| name.clone())
}

impl DomainState {
    /// A domain with no past, as the one-off commands see it.
    pub fn judged_once(polled: DomainPoll, subject: Subject, rules: &DomainRules, now: Time) -> Self {
        let mut state = Self::default();
        state.apply(polled, rules, now);
        let observation = &state.observation;
        let case =
            Case { subject, observation, tenant_down: false, rules, previous: None, patience: Patience::FirstFailure };
        state.verdict = Some(rules::assess(&case, &Moment::new(now)));
        state
    }

    pub fn federation(&self) -> Option<&Federation> {
        self.observation.entra.value.as_deref()
    }

    pub fn metadata(&self) -> Option<&IdpView> {
        self.observation.metadata.value.as_deref()
    }

    pub fn verdict(&self) -> &Verdict {
        static UNKNOWN: Verdict = Verdict::UNKNOWN;
        self.verdict.as_ref().unwrap_or(&UNKNOWN)
    }

    fn depart(&mut self, now: Time) {
        self.departed = true;
        self.observation = Observation::default();
        self.trust.depart(now);
    }

    fn apply(&mut self, polled: DomainPoll, rules: &DomainRules, now: Time) {
        if std::mem::take(&mut self.departed) {
            self.trust.come_back(polled.entra.as_ref().and_then(|read| read.as_deref().ok()), now);
        }
        let Observation { entra, metadata, source } = &mut self.observation;
        if let Some(result) = polled.entra {
            if let Ok(federation) = &result {
                if entra.value.as_ref().is_some_and(|earlier| earlier.trusted() != federation.trusted()) {
                    metadata.discard();
                }
                self.trust.compare(federation, now);
            }
            entra.record(result, now);
        }

        let stays_confirmed = source.kind == SourceKind::ConfirmedGuess && polled.source.kind == SourceKind::Guess;
        if source.location != polled.source.location {
            *metadata = Reading::default();
            *source = polled.source;
        } else if !stays_confirmed {
            *source = polled.source;
        }
        if let Some(mut result) = polled.metadata {
            if let (SourceKind::Guess, Ok(view)) = (source.kind, &result) {
                if entra.value.as_ref().is_some_and(|federation| view.shares_with(federation)) {
                    source.kind = SourceKind::ConfirmedGuess;
                } else {
                    metadata.discard();
                    result =
                        Err("it publishes no certificate that Entra trusts, so it may be another application's"
                            .to_owned());
                }
            }
            metadata.record(result, now);
        }

        let voucher = match &polled.voucher {
            Voucher::SameMetadata => metadata.fresh(),
            Voucher::FromBaseline(view) => view.as_deref(),
        };
        self.trust.vouch(entra.value.as_deref(), voucher, rules);
    }
}
