//! The two sides as sets of certificates.

use std::borrow::Cow;

use super::evidence::Key;
use super::{DomainRules, Moment, Rollover};
use crate::model::{
    Certificate, Family, Federation, Handshake, IdpView, Kind, NodeState, Signed, Tenure, Thumbprint, property,
};
use crate::time::Time;

/// One read of the metadata, and the time that it speaks for.
#[derive(Clone, Copy)]
pub struct DatedView<'a> {
    pub view: &'a IdpView,
    pub at: Time,
}

/// A message that the IdP signed, and when.
#[derive(Clone, Copy)]
pub struct DatedAnswer<'a> {
    pub signed: &'a Signed,
    pub at: Time,
}

#[derive(Clone)]
pub struct Sides<'a> {
    pub federation: &'a Federation,
    pub family: Family,
    /// By end date.
    pub trusted: Vec<Key<'a>>,
    tenures: &'a [Tenure],
    /// Trusted keys that Entra took after the document was read, which so says nothing about them.
    pub presumed: Vec<Thumbprint>,
    /// Trusted keys that the metadata may yet vouch for.
    pub unchecked: Vec<Thumbprint>,
    /// Trusted keys that a person has approved.
    pub accepted: Vec<Thumbprint>,

    /// The document that is judged.
    pub latest: Option<DatedView<'a>>,
    /// Its keys, and those of Entra's that another recent document has.
    pub published: Vec<Key<'a>>,
    /// For `repair`: the document that an open outage rests on.
    pub outage_read: Option<DatedView<'a>>,
    /// What a place gave that is not known to be the IdP's.
    pub foreign: Option<&'a IdpView>,
    /// The metadata is a file from before one of Entra's keys.
    pub is_out_of_date: bool,
    /// What the nodes of a farm serve in turn.
    pub versions: Option<[&'a IdpView; 2]>,
    /// Where there is one, it says which key signs, and the document only what else is published.
    pub answer: Option<DatedAnswer<'a>>,
    /// The key that the probe has shown signing, which forecasts go by.
    pub probed: Option<Key<'a>>,
    /// For `repair`: those of all the servers that were probed, and the documents of all the nodes.
    pub all_probed: Vec<Key<'a>>,
    pub at_nodes: Vec<&'a IdpView>,
    /// With its time. Where there is one, it is judged in place of any document.
    pub handshake: Option<(&'a Handshake, Time)>,
}

impl<'a> Sides<'a> {
    /// With nothing yet of the IdP's side.
    pub fn new(federation: &'a Federation, tenures: &'a [Tenure]) -> Self {
        Self {
            federation,
            family: federation.family(),
            trusted: federation.trusted(),
            tenures,
            presumed: Vec::new(),
            unchecked: Vec::new(),
            accepted: Vec::new(),
            published: Vec::new(),
            latest: None,
            outage_read: None,
            foreign: None,
            is_out_of_date: false,
            versions: None,
            answer: None,
            probed: None,
            all_probed: Vec::new(),
            at_nodes: Vec::new(),
            handshake: None,
        }
    }

    /// The probe speaks SAML. Of the WS-Federation IdPs, only AD FS is known to have one key for both.
    pub fn probe_decides(&self) -> bool {
        self.family == Family::Adfs
            || !self.federation.setting(property::PROTOCOL).is_some_and(|own| own.eq_ignore_ascii_case("wsFed"))
    }

    /// Whether this is the key of this domain's tokens.
    pub fn is_shown_signing_by(&self, signed: &Signed) -> bool {
        match signed.is_a_token {
            true => !self.federation.has_another_issuer_than(signed),
            false => self.probe_decides() || self.federation.trusts(&signed.key),
        }
    }

    pub fn signer_at<'n>(&self, node: &NodeState<'n>) -> Option<Key<'n>> {
        let probed = node.answer.filter(|signed| self.is_shown_signing_by(signed)).map(|signed| &signed.key);
        probed.or_else(|| self.sole_or_marked_signer(node.metadata?))
    }

    /// By the probe, or else by the document.
    pub(super) fn likely_signer(&self) -> Option<Key<'a>> {
        self.probed.or_else(|| self.signer(self.latest?.view))
    }

    /// An IdP that publishes one key signs with it.
    pub fn sole_or_marked_signer<'v>(&self, view: &'v IdpView) -> Option<Key<'v>> {
        match view.published.as_slice() {
            [only] => Some(only),
            _ => self.signer(view),
        }
    }

    /// The certificate that probably signs tokens. No metadata says so outright.
    pub fn signer<'v>(&self, view: &'v IdpView) -> Option<Key<'v>> {
        match self.family {
            Family::Adfs => view.document_signer.as_ref().filter(|signer| view.publishes(signer)),
            Family::Keycloak => view.published.first(),
            Family::SimpleSamlPhp => view.published.iter().rfind(|key| self.has_trusted(key)),
            Family::PingFederate => view.published.iter().find(|key| self.was_dropped_before_its_switch(key, view)),
            Family::Plain => None,
        }
    }

    /// A document with none of Entra's keys is an outage or a stray, and says nothing about the next rollover.
    pub(super) fn for_a_forecast(&self) -> Cow<'_, Self> {
        let shares_a_key = |read: DatedView| read.view.published.iter().any(|key| self.federation.trusts(key));
        if self.latest.is_none_or(shares_a_key) {
            return Cow::Borrowed(self);
        }
        let mut sides = self.clone();
        sides.published.retain(|key| self.federation.trusts(key));
        sides.latest.take_if(|_| sides.published.is_empty());
        Cow::Owned(sides)
    }

    /// The trusted key that the IdP signs with, where anything says so. PingFederate's is its oldest.
    pub(super) fn key_in_use(&self, now: &Moment) -> Option<Key<'a>> {
        let oldest = || self.shared().filter(|key| now.is_valid(key)).min_by_key(|key| key.not_before);
        let signer = self.likely_signer().filter(|signer| self.federation.trusts(signer));
        signer.or_else(|| oldest().filter(|_| self.family == Family::PingFederate && self.latest.is_some()))
    }

    /// Whether AD FS's thresholds say when the IdP makes a key and signs with it. A partner's does so unasked too.
    pub(super) fn follows_a_schedule(&self, rules: &DomainRules) -> bool {
        rules.rollover.map_or(self.renews_itself(), |rollover| rollover == Rollover::Auto)
    }

    /// There is metadata that is not known to be out of date, or an answer to the probe.
    pub fn show_the_idps_keys(&self) -> bool {
        (self.latest.is_some() && !self.is_out_of_date) || !self.all_probed.is_empty()
    }

    /// Entra would take a token that is signed with this key.
    pub(super) fn works(&self, key: Key, now: &Moment) -> bool {
        self.federation.trusts(key) && now.is_valid(key)
    }

    pub(super) fn entra_has_a_valid_key(&self, now: &Moment) -> bool {
        self.trusted.iter().any(|key| now.is_valid(key))
    }

    pub fn publishes(&self, key: Key) -> bool {
        self.published.contains(&key)
    }

    /// For a key of Entra's: no document that could know of it lacks it.
    pub(super) fn may_publish(&self, key: Key) -> bool {
        self.latest.is_none() || self.publishes(key) || self.presumed.contains(&key.sha1)
    }

    /// Both trusted and published; every trusted one when there is no metadata.
    pub fn shared(&self) -> impl DoubleEndedIterator<Item = Key<'a>> {
        self.trusted.iter().copied().filter(|key| self.latest.is_none() || self.publishes(key))
    }

    /// Some IdPs publish a key only once they sign with it, so a person puts it into Entra first.
    pub(super) fn is_staged_by_hand(&self, key: Key, rules: &DomainRules) -> bool {
        (rules.knows(key) || self.accepted.contains(&key.sha1))
            && !self.publishes(key)
            && self.shared().all(|shared| key.not_before > shared.not_before)
    }

    pub(super) fn has_trusted(&self, key: &Certificate) -> bool {
        self.federation.trusts(key) || self.dropped_at(key).is_some()
    }

    pub(super) fn dropped_at(&self, key: &Certificate) -> Option<Time> {
        let tenure = self.tenures.iter().find(|tenure| tenure.sha1 == key.sha1)?;
        tenure.dropped_at.filter(|_| !self.federation.trusts(key))
    }

    /// What the configuration says, or else the certificates suggest.
    pub fn rollover(&self, rules: &DomainRules) -> Rollover {
        let is_automatic = rules.kind == Kind::Domain && self.renews_itself();
        rules.rollover.unwrap_or(if is_automatic { Rollover::Auto } else { Rollover::Manual })
    }

    /// The IdP does, whether or not Entra follows.
    fn renews_itself(&self) -> bool {
        let last = self.shared().next_back().or(self.trusted.last().copied());
        self.family == Family::Adfs && last.is_some_and(|last| last.generated_by_adfs)
    }

    /// PingFederate unpublishes a key as it switches, with a tenth of its life left.
    fn was_dropped_before_its_switch(&self, key: &Certificate, view: &IdpView) -> bool {
        let is_its_successor = |other: &Key| other.not_before > key.not_before && view.publishes(other);
        self.dropped_at(key).is_some_and(|at| at < key.last_part_starts(10))
            && self.trusted.iter().any(is_its_successor)
    }
}
