//! A domain as it is stored, beside its two views.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use crate::model::{Failure, Federation, IdpView, MetadataSource, Observation, Reading};
use crate::rules::Verdict;
use crate::rules::trust::Trust;
use crate::state::{DomainState, PollRecord};
use crate::time::Time;

#[derive(Serialize, Deserialize)]
pub struct DomainRecord {
    entra: Option<Stale>,
    metadata: Option<Stale>,
    source: MetadataSource,
    trust: Trust,
    departed: bool,
    verdict: Option<Verdict>,
}

/// Only an old view has a time of its own. A fresh one has its tenant's, so a quiet poll writes no domain.
#[derive(PartialEq, Serialize, Deserialize)]
struct Stale {
    failure: Failure,
    read_at: Option<Time>,
}

impl Stale {
    fn of<T>(reading: &Reading<T>) -> Option<Self> {
        Some(Self { failure: reading.failure.clone()?, read_at: reading.read_at })
    }

    fn restore<T>(stale: Option<Self>, value: Option<Arc<T>>, polled_at: Option<Time>) -> Reading<T> {
        match stale {
            Some(Self { failure, read_at }) => Reading { value, read_at, failure: Some(failure) },
            None => Reading { read_at: value.as_ref().and(polled_at), value, failure: None },
        }
    }
}

impl DomainRecord {
    pub fn of(state: &DomainState) -> Self {
        let DomainState { observation: Observation { entra, metadata, source }, trust, departed, verdict } = state;
        Self {
            entra: Stale::of(entra),
            metadata: Stale::of(metadata),
            source: source.clone(),
            trust: trust.clone(),
            departed: *departed,
            verdict: verdict.clone(),
        }
    }

    pub fn restore(
        self,
        federation: Option<Arc<Federation>>,
        view: Option<Arc<IdpView>>,
        polls: &PollRecord,
    ) -> DomainState {
        let observation = Observation {
            entra: Stale::restore(self.entra, federation, polls.last_success),
            metadata: Stale::restore(self.metadata, view, polls.last_attempt),
            source: self.source,
        };
        DomainState { observation, trust: self.trust, departed: self.departed, verdict: self.verdict }
    }
}

pub fn stores_alike(one: &DomainState, other: &DomainState) -> bool {
    fn alike<T: PartialEq>(one: &Reading<T>, other: &Reading<T>) -> bool {
        let same_value =
            one.value.as_ref().map(Arc::as_ptr) == other.value.as_ref().map(Arc::as_ptr) || one.value == other.value;
        same_value && Stale::of(one) == Stale::of(other)
    }
    let DomainState { observation: Observation { entra, metadata, source }, trust, departed, verdict } = one;
    alike(entra, &other.observation.entra)
        && alike(metadata, &other.observation.metadata)
        && (source, trust, departed, verdict)
            == (&other.observation.source, &other.trust, &other.departed, &other.verdict)
}
