//! Both sides of a domain as last seen, with their age.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::{Certificate, Federation};
use crate::time::Time;

#[derive(Debug, Clone, Default)]
pub struct Observation {
    pub entra: Reading<Federation>,
    pub metadata: Reading<IdpView>,
    pub source: MetadataSource,
}

/// The IdP's side: one entity of a metadata document.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct IdpView {
    /// The token-signing certificates, in document order.
    pub published: Vec<Arc<Certificate>>,
    /// The certificate in the document's own `Signature`.
    pub document_signer: Option<Arc<Certificate>>,
    pub decrypting: Vec<Arc<Certificate>>,
    /// The certificate of the server that gave the document.
    pub tls: Option<Arc<Certificate>>,
}

impl IdpView {
    pub fn shares_with(&self, federation: &Federation) -> bool {
        self.published.iter().any(|published| federation.trusts(published))
    }

    pub fn publishes(&self, certificate: &Certificate) -> bool {
        self.published.iter().any(|published| **published == *certificate)
    }
}

#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct MetadataSource {
    pub kind: SourceKind,
    /// A URL or a path.
    pub location: Option<String>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum SourceKind {
    Configured,
    /// AD FS's fixed path.
    Derived,
    Guess,
    /// A guess that has published a trusted certificate.
    ConfirmedGuess,
    Disabled,
    /// A saved export with no document beside it.
    NotGiven,
    #[default]
    Unknown,
}

/// The last good value of something that is read again and again, and the failures since.
#[derive(Debug)]
pub struct Reading<T> {
    pub value: Option<Arc<T>>,
    pub read_at: Option<Time>,
    pub failure: Option<Failure>,
}

impl<T> Reading<T> {
    pub fn good(value: Arc<T>, now: Time) -> Self {
        Self { value: Some(value), read_at: Some(now), failure: None }
    }

    pub fn record(&mut self, result: Result<Arc<T>, String>, now: Time) {
        match result {
            Ok(value) => *self = Self::good(value, now),
            Err(reason) => self.failure = Some(Failure::after(self.failure.as_ref(), reason, now)),
        }
    }

    /// The value, if the latest attempt read it.
    pub fn fresh(&self) -> Option<&T> {
        self.value.as_deref().filter(|_| self.failure.is_none())
    }

    pub fn discard(&mut self) {
        self.value = None;
        self.read_at = None;
    }
}

impl<T> Default for Reading<T> {
    fn default() -> Self {
        Self { value: None, read_at: None, failure: None }
    }
}

impl<T> Clone for Reading<T> {
    fn clone(&self) -> Self {
        Self { value: self.value.clone(), read_at: self.read_at, failure: self.failure.clone() }
    }
}

/// An unbroken run of failed attempts.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Failure {
    /// The latest cause, in plain words and safe to print.
    pub reason: String,
    pub since: Time,
    /// Stops at [`Failure::LASTING`], so that a long outage is not stored again at every poll.
    pub count: u8,
}

impl Failure {
    /// This many in a row are more than a reboot.
    pub const LASTING: u8 = 3;

    pub fn after(earlier: Option<&Self>, reason: String, now: Time) -> Self {
        let (since, count) = earlier.map_or((now, 0), |earlier| (earlier.since, earlier.count));
        Self { reason, since, count: count.saturating_add(1).min(Self::LASTING) }
    }
}
