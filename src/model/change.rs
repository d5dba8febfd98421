//! A change of a domain's trust that no rollover explains.

use std::collections::BTreeSet;

use super::{Actor, Federation, Kind, SlotName, Thumbprint, property};
use crate::text;
use crate::time::{Time, stamp};

/// The most changes that one alert names.
const NAMED: usize = 12;
const ACTORS_NAMED: usize = 3;

/// One occurrence: a key that is planted, removed and planted again makes two.
#[derive(Debug, Clone, PartialEq)]
pub struct Change {
    /// It leaves out the time, so that replicas and `check` agree on it.
    pub id: String,
    pub seen_at: Time,
    pub what: What,
    pub standing: Standing,
    /// For a certificate, the good reads of the metadata that did not vouch for it.
    pub denials: u8,
    pub is_undone: bool,
    /// When a read showed that, unless it was an earlier release's.
    pub undone_at: Option<Time>,
    /// The likely ones, by the audit log.
    pub actors: Vec<Actor>,
    /// The IDs that alerts have printed for it together with other changes.
    pub joint_ids: Vec<String>,
}

/// It only ever rises.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Standing {
    /// The metadata may yet vouch for it.
    Checking,
    Unexplained,
    Alarming,
}

#[derive(Debug, Clone, PartialEq)]
pub enum What {
    Federated { details: Option<String> },
    Departed,
    Setting { key: String, old: Option<String>, new: Option<String> },
    Certificate { sha1: Thumbprint, subject: String, slot: SlotName, baseline: BTreeSet<Thumbprint> },
}

impl What {
    pub fn federated(federation: Option<&Federation>) -> Self {
        let details = |federation: &Federation| {
            format!(
                "issuer {}, sign-in at {}, certificates {}",
                federation.shown(property::ISSUER),
                federation.shown(property::SIGN_IN_URL),
                Thumbprint::listed(&federation.thumbprints())
            )
        };
        Self::Federated { details: federation.map(details) }
    }

    /// Of its first, second or later occurrence.
    pub fn id(&self, occurrence: u32) -> String {
        short_digest(&format!("{} #{occurrence}", self.substance()))
    }

    /// What tells it from other changes. IDs are made from it: keep its form.
    pub fn substance(&self) -> String {
        match self {
            Self::Federated { details } => format!("federated {}", details.as_deref().unwrap_or_default()),
            Self::Departed => "departed".to_owned(),
            Self::Setting { key, new, .. } => format!("setting {key} {}", new.as_deref().unwrap_or_default()),
            Self::Certificate { sha1, .. } => format!("certificate {sha1}"),
        }
    }

    /// `federation` is None for a domain that is not federated.
    pub fn is_shown_by(&self, federation: Option<&Federation>) -> bool {
        let Some(federation) = federation else { return *self == Self::Departed };
        match self {
            Self::Federated { .. } => true,
            Self::Departed => false,
            Self::Setting { key, new, .. } => federation.setting(key) == *new,
            Self::Certificate { sha1, .. } => federation.thumbprints().contains(sha1),
        }
    }

    pub fn certificate(&self) -> Option<Thumbprint> {
        if let Self::Certificate { sha1, .. } = self { Some(*sha1) } else { None }
    }

    pub fn first_standing(&self) -> Standing {
        match self {
            Self::Certificate { .. } => Standing::Checking,
            Self::Departed => Standing::Unexplained,
            Self::Federated { .. } | Self::Setting { .. } => Standing::Alarming,
        }
    }
}

impl Change {
    pub fn new(id: String, what: What, seen_at: Time) -> Self {
        let (standing, actors, joint_ids) = (what.first_standing(), Vec::new(), Vec::new());
        Self { id, seen_at, standing, what, denials: 0, is_undone: false, undone_at: None, actors, joint_ids }
    }

    /// Whether users sign in where they do because of this change.
    pub fn sets_the_sign_in_url_of(&self, federation: &Federation) -> bool {
        match &self.what {
            What::Federated { .. } => true,
            What::Setting { key, new, .. } => key == property::SIGN_IN_URL && *new == federation.setting(key),
            _ => false,
        }
    }

    /// Those that an alert names. The newest comes first, since a further change is why the alert is sent again.
    pub fn named(open: &[Self]) -> Vec<&Self> {
        open.iter().rev().filter(|change| change.standing > Standing::Checking).take(NAMED).collect()
    }

    /// The one ID that an alert prints for all that it names.
    pub fn id_of(named: &[&Self]) -> String {
        match named {
            [only] => only.id.clone(),
            _ => short_digest(&text::join(named.iter().map(|change| &change.id).collect::<BTreeSet<_>>(), " ")),
        }
    }

    /// Notes the ID that an alert would print now, so that `accept` finds just those changes, however many follow.
    pub fn label_the_named(open: &mut [Self]) {
        let named = Self::named(open);
        let (ids, joint): (Vec<_>, _) = (named.iter().map(|change| change.id.clone()).collect(), Self::id_of(&named));
        for change in open.iter_mut().filter(|change| ids.contains(&change.id) && !change.answers_to(&joint)) {
            change.joint_ids.push(joint.clone());
        }
    }

    pub fn answers_to(&self, id: &str) -> bool {
        self.id == id || self.joint_ids.iter().any(|joint| joint == id)
    }

    /// Differs whenever there is something new to tell about it.
    pub fn news(&self) -> String {
        format!("{}{}", self.id, if self.standing == Standing::Alarming { "!" } else { "" })
    }

    /// Whole sentences.
    pub fn describe(&self, kind: Kind) -> String {
        let (came, went) = match kind {
            Kind::Domain => ("The domain became federated", "The federated domain became managed or left the tenant"),
            Kind::Partner => ("A B2B partner was added", "The B2B partner was removed"),
        };
        let what = match &self.what {
            What::Federated { details: Some(details) } => format!("{came}, with {details}"),
            What::Federated { details: None } => came.to_owned(),
            What::Departed => went.to_owned(),
            What::Setting { key, old, new } => {
                format!("{key} changed from {} to {}", text::quoted(old.as_deref()), text::quoted(new.as_deref()))
            }
            What::Certificate { sha1, subject, slot, .. } => format!(
                "{} was set to certificate {sha1} ({subject}), which {}",
                slot.property(),
                match self.standing {
                    Standing::Alarming if self.denials > 0 => "the IdP does not publish",
                    _ => "rollwatch has had no current metadata to compare with",
                }
            ),
        };
        let mut words = format!("{what} (seen {}).", stamp(self.seen_at));
        if let What::Certificate { baseline, .. } = &self.what
            && !baseline.is_empty()
        {
            words += &format!(" At that time, rollwatch had approved only {}.", Thumbprint::listed(baseline));
        }
        if !self.actors.is_empty() {
            words += &format!(" Likely actor: {}.", text::first_few(&self.actors, ACTORS_NAMED));
        }
        if self.is_undone {
            let seen = self.undone_at.map(|at| format!(" (seen {})", stamp(at))).unwrap_or_default();
            // Another unapproved key may have taken its slot.
            let how = if self.what.certificate().is_some() { ": that certificate left Entra" } else { "" };
            words += &format!(" That change was later undone{how}{seen}.");
        }
        words
    }
}

pub fn short_digest(text: &str) -> String {
    text::digest(text.as_bytes(), 6).to_ascii_lowercase()
}

impl Thumbprint {
    pub fn listed(thumbprints: &BTreeSet<Self>) -> String {
        if thumbprints.is_empty() { "none".to_owned() } else { text::join(thumbprints, " and ") }
    }
}
