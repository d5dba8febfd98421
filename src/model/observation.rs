//! Both sides of a domain as last seen, with their age.

use std::collections::BTreeSet;
use std::sync::Arc;

use serde::Serialize;

use super::{Certificate, Change, Channel, Family, Federation, Signed, SourceState, Thumbprint, What};
use crate::time::Time;

#[derive(Debug, Clone, Default)]
pub struct Observation {
    pub entra: Latest<Federation>,
    pub metadata: Latest<IdpView>,
    pub source: MetadataSource,
    pub further: Vec<SourceState>,
}

/// One server of a farm.
pub struct NodeState<'a> {
    pub address: &'a str,
    /// Its metadata or its answer to the probe could be read.
    pub is_up: bool,
    /// None while it is up.
    pub failure: Option<&'a Failure>,
    pub metadata: Option<&'a IdpView>,
    pub answer: Option<&'a Signed>,
}

impl Observation {
    pub fn source_at(&self, node: Option<&str>, channel: Channel) -> Option<&SourceState> {
        self.further.iter().find(|one| one.source.node.as_deref() == node && one.source.channel == channel)
    }

    /// In the configuration's order.
    pub fn nodes(&self) -> impl Iterator<Item = NodeState<'_>> {
        let once_each = self.further.iter().filter(|one| one.source.channel == Channel::Tls);
        once_each.filter_map(|tls| Some((tls.source.node.as_deref()?, tls))).map(|(address, tls)| {
            let [metadata, probe] =
                [Channel::Metadata, Channel::Probe].map(|channel| self.source_at(Some(address), channel));
            let offers_only_tls = metadata.is_none() && probe.is_some_and(|probe| !probe.has_answered);
            let is_up = metadata
                .into_iter()
                .chain(probe)
                .chain(offers_only_tls.then_some(tls))
                .any(|one| one.content.is_some());
            let failure = metadata.into_iter().chain(probe).find_map(|one| one.failure.as_ref()).filter(|_| !is_up);
            let (metadata, answer) = (metadata.and_then(SourceState::metadata), probe.and_then(SourceState::signed));
            NodeState { address, is_up, failure, metadata, answer }
        })
    }
}

/// The IdP's side: one entity of a metadata document.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct IdpView {
    /// The token-signing certificates, in document order.
    pub published: Vec<Arc<Certificate>>,
    /// The certificate in the document's own `Signature`.
    pub document_signer: Option<Arc<Certificate>>,
    pub decrypting: Vec<Arc<Certificate>>,
}

/// What the server behind the sign-in URL presented.
#[derive(Debug, Clone, PartialEq)]
pub enum Handshake {
    Accepted(Arc<Certificate>),
    /// TLS gives only the end of a certificate that it refuses.
    Expired(Time),
}

/// One key's time in Entra.
#[derive(Debug, Clone, PartialEq)]
pub struct Tenure {
    pub sha1: Thumbprint,
    /// None if it was there at the first read.
    pub taken_at: Option<Time>,
    /// The latest time, even if Entra has taken it again since.
    pub dropped_at: Option<Time>,
}

impl IdpView {
    pub fn publishes(&self, certificate: &Certificate) -> bool {
        self.published.iter().any(|published| **published == *certificate)
    }

    /// What must agree between the nodes of a farm: the keys, and whatever shows the signer in this product.
    pub fn version(&self, family: Family) -> (BTreeSet<Thumbprint>, Option<Thumbprint>) {
        let marked = match family {
            Family::Adfs => self.document_signer.as_ref().filter(|signer| self.publishes(signer)),
            Family::Keycloak => self.published.first(),
            Family::SimpleSamlPhp => self.published.last(),
            Family::PingFederate | Family::Plain => None,
        };
        (self.published.iter().map(|key| key.sha1).collect(), marked.map(|key| key.sha1))
    }
}

#[derive(Debug, Clone, Default, PartialEq)]
pub struct MetadataSource {
    pub kind: SourceKind,
    /// A URL or a path.
    pub location: Option<String>,
}

impl MetadataSource {
    /// Whoever moved the sign-in URL controls the metadata that it leads to.
    pub fn follows_an_unaccepted_url(&self, open: &[Change], federation: &Federation) -> bool {
        let leads_here = |change: &Change| match &change.what {
            _ if change.sets_the_sign_in_url_of(federation) => true,
            What::Setting { key, new, .. } if *new == federation.setting(key) => {
                let url = new.as_deref().and_then(|url| url::Url::parse(url.trim()).ok());
                url.is_some_and(|url| self.location.as_deref() == Some(url.as_str()))
            }
            _ => false,
        };
        self.kind != SourceKind::Configured && open.iter().any(leads_here)
    }

    pub fn is_a_file(&self) -> bool {
        self.location.as_ref().is_some_and(|location| !location.contains("://"))
    }
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum SourceKind {
    Configured,
    /// AD FS's fixed path, or the URL that a partner's settings give.
    Derived,
    Guess,
    /// A guess that has published a certificate of the baseline.
    ConfirmedGuess,
    Disabled,
    /// A saved export with no document beside it.
    NotGiven,
    #[default]
    Unknown,
}

/// The last good value of something that is read again and again, and the failures since.
#[derive(Debug, PartialEq)]
pub struct Latest<T> {
    pub value: Option<Arc<T>>,
    pub read_at: Option<Time>,
    pub failure: Option<Failure>,
}

impl<T> Latest<T> {
    /// The value, if the latest attempt read it.
    pub fn fresh(&self) -> Option<&T> {
        self.value.as_deref().filter(|_| self.failure.is_none())
    }
}

impl<T> Default for Latest<T> {
    fn default() -> Self {
        Self { value: None, read_at: None, failure: None }
    }
}

impl<T> Clone for Latest<T> {
    fn clone(&self) -> Self {
        Self { value: self.value.clone(), read_at: self.read_at, failure: self.failure.clone() }
    }
}

/// An unbroken run of failed attempts.
#[derive(Debug, Clone, PartialEq)]
pub struct Failure {
    /// The latest cause, in plain words and safe to print.
    pub reason: String,
    pub since: Time,
    /// Stops at [`Failure::LASTING`], so that a long outage is not stored again at every poll.
    pub count: u8,
    /// What was sought has been there, at some attempt, and could not be used.
    pub was_found: bool,
}

impl Failure {
    /// This many in a row are more than a reboot.
    pub const LASTING: u8 = 3;

    pub fn after(earlier: Option<&Self>, reason: String, now: Time) -> Self {
        let (since, count) = earlier.map_or((now, 0), |earlier| (earlier.since.min(now), earlier.count));
        Self {
            reason,
            since,
            count: count.saturating_add(1).min(Self::LASTING),
            was_found: earlier.is_some_and(|earlier| earlier.was_found),
        }
    }

    pub fn is_lasting(&self) -> bool {
        self.count >= Self::LASTING
    }
}
