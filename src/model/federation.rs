//! Entra's side: one `internalDomainFederation` object, or a partner's.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::sync::Arc;

use serde::{Serialize, Serializer};
use serde_json::{Map, Value};

use super::{Certificate, Family, Idp, Signed, Thumbprint, property};
use crate::text;
use crate::time::{self, Time};

/// Whose IdP it is: that of one of the tenant's domains, or a B2B partner's.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, strum::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Kind {
    #[default]
    Domain,
    Partner,
}

impl Kind {
    pub fn of<T>(partner: Option<T>) -> Self {
        partner.map_or(Self::Domain, |_| Self::Partner)
    }

    /// What Entra calls itself to such an IdP.
    pub fn name_of_entra(self, tenant_id: &str) -> String {
        match self {
            Self::Domain => "urn:federation:MicrosoftOnline".to_owned(),
            Self::Partner => format!("https://login.microsoftonline.com/{tenant_id}/"),
        }
    }

    pub fn slots(self) -> &'static [SlotName] {
        if self == Self::Partner { &[SlotName::Current] } else { &SlotName::BOTH }
    }
}

/// Thousands are held at once, so it is a list by key, not a map, and holds no certificate twice.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Federation {
    properties: Box<[(Cow<'static, str>, Stored)]>,
    slots: [Slot; 2],
    idp: Option<&'static Idp>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
enum Stored {
    Value(Value),
    /// The text is exactly this certificate's base64.
    Certificate(Arc<Certificate>),
}

impl Stored {
    fn value(&self) -> Cow<'_, Value> {
        match self {
            Self::Value(value) => Cow::Borrowed(value),
            Self::Certificate(certificate) => Cow::Owned(certificate.base64().into()),
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Slot {
    Empty,
    Unreadable(&'static str),
    Holds(Arc<Certificate>),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, strum::Display, strum::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum SlotName {
    Current,
    Next,
}

impl SlotName {
    pub const BOTH: [Self; 2] = [Self::Current, Self::Next];

    pub fn property(self) -> &'static str {
        match self {
            Self::Current => property::CERTIFICATE,
            Self::Next => property::NEXT_CERTIFICATE,
        }
    }
}

impl Slot {
    fn read(value: Option<&Value>) -> Self {
        match value {
            None | Some(Value::Null) => Self::Empty,
            Some(Value::String(text)) if text.trim().is_empty() => Self::Empty,
            Some(Value::String(text)) => {
                Certificate::from_text(text).map_or_else(Self::Unreadable, |found| Self::Holds(found.shared()))
            }
            Some(_) => Self::Unreadable("it is not text"),
        }
    }

    pub fn certificate(&self) -> Option<&Arc<Certificate>> {
        match self {
            Self::Holds(certificate) => Some(certificate),
            _ => None,
        }
    }
}

impl std::fmt::Display for Slot {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        match self {
            Self::Empty => formatter.write_str("(empty)"),
            Self::Unreadable(_) => formatter.write_str("(unreadable text)"),
            Self::Holds(certificate) => certificate.sha1.fmt(formatter),
        }
    }
}

impl Federation {
    /// The keys and enum values are in Graph's spelling already.
    pub fn new(properties: Map<String, Value>) -> Self {
        let slots = SlotName::BOTH.map(|slot| Slot::read(properties.get(slot.property())));
        let idp = properties.get(property::SIGN_IN_URL).and_then(Value::as_str).and_then(Idp::recognise);
        let compact = |(key, value): (String, Value)| {
            let held = SlotName::BOTH
                .iter()
                .position(|slot| slot.property() == key)
                .and_then(|index| slots[index].certificate());
            let stored =
                held.filter(|held| value == held.base64()).cloned().map_or(Stored::Value(value), Stored::Certificate);
            (property::ALL.into_iter().find(|known| *known == key).map_or(Cow::Owned(key), Cow::Borrowed), stored)
        };
        Self { properties: properties.into_iter().map(compact).collect(), slots, idp }
    }

    /// The reverse of [`Self::parts`].
    pub fn from_parts(others: Map<String, Value>, certificates: [Option<Arc<Certificate>>; 2]) -> Self {
        let Self { properties, mut slots, idp } = Self::new(others);
        let mut properties = properties.into_vec();
        for (name, certificate) in SlotName::BOTH.into_iter().zip(certificates) {
            if let Some(certificate) = certificate {
                slots[name as usize] = Slot::Holds(certificate.clone());
                properties.push((name.property().into(), Stored::Certificate(certificate)));
            }
        }
        properties.sort_by(|(one, _), (other, _)| one.cmp(other));
        Self { properties: properties.into(), slots, idp }
    }

    /// The slots whose text is just a certificate, apart from all else, so that each certificate is stored once.
    pub fn parts(&self) -> (Map<String, Value>, [Option<&Arc<Certificate>>; 2]) {
        let (mut others, mut certificates) = (Map::new(), [None; 2]);
        for (key, stored) in &self.properties {
            match stored {
                Stored::Value(value) => drop(others.insert(key.to_string(), value.clone())),
                Stored::Certificate(held) => certificates[usize::from(key == property::NEXT_CERTIFICATE)] = Some(held),
            }
        }
        (others, certificates)
    }

    pub fn keys(&self) -> impl Iterator<Item = &str> {
        self.properties.iter().map(|(key, _)| &**key)
    }

    /// None only if the key is absent.
    pub fn get(&self, key: &str) -> Option<Cow<'_, Value>> {
        self.properties.iter().find(|(own, _)| own == key).map(|(_, stored)| stored.value())
    }

    /// This object as it would be after a PATCH.
    pub fn patched(&self, changes: &Map<String, Value>) -> Self {
        let mut properties: Map<_, _> =
            self.properties.iter().map(|(key, stored)| (key.to_string(), stored.value().into_owned())).collect();
        properties.extend(changes.clone());
        Self::new(properties)
    }

    /// A property as text. Null, absent and `""` are all unset.
    pub fn setting(&self, key: &str) -> Option<String> {
        match &*self.get(key)? {
            Value::Null => None,
            Value::String(text) => Some(text.clone()).filter(|text| !text.trim().is_empty()),
            other => Some(other.to_string()),
        }
    }

    /// Entra compares them exactly.
    pub fn has_another_issuer_than(&self, signed: &Signed) -> bool {
        let own = self.setting(property::ISSUER).map(|issuer| text::printable(issuer.trim()));
        own.zip(signed.issuer.as_ref()).is_some_and(|(own, given)| own != *given)
    }

    /// A property's value, safe to print. A certificate shows as its thumbprint.
    pub fn shown(&self, key: &str) -> String {
        match SlotName::BOTH.into_iter().find(|slot| slot.property() == key) {
            Some(slot) => self.slot(slot).to_string(),
            None => text::quoted(self.setting(key).as_deref()),
        }
    }

    pub fn idp(&self) -> Option<&'static Idp> {
        self.idp
    }

    pub fn family(&self) -> Family {
        self.idp.map_or(Family::Plain, |idp| idp.family)
    }

    /// Empty if it is unset.
    pub fn sign_in_url(&self) -> String {
        self.setting(property::SIGN_IN_URL).unwrap_or_default()
    }

    /// In all that sign-in and trust depend on.
    pub fn is_like(self: &Arc<Self>, other: &Arc<Self>) -> bool {
        self == other
            || (self.thumbprints() == other.thumbprints()
                && property::WATCHED.iter().all(|key| self.setting(key) == other.setting(key)))
    }

    /// It has none of what every federation has.
    pub fn is_hollow(&self) -> bool {
        self.filled_slots().next().is_none() && property::ESSENTIAL.iter().all(|key| self.setting(key).is_none())
    }

    pub fn slot(&self, name: SlotName) -> &Slot {
        &self.slots[name as usize]
    }

    pub fn filled_slots(&self) -> impl Iterator<Item = (SlotName, &Arc<Certificate>)> {
        SlotName::BOTH.into_iter().filter_map(|name| Some((name, self.slot(name).certificate()?)))
    }

    /// A set, in an order that does not depend on the slots.
    pub fn trusted(&self) -> Vec<&Arc<Certificate>> {
        let mut trusted: Vec<_> = self.filled_slots().map(|(_, certificate)| certificate).collect();
        trusted.sort_by_key(|certificate| (certificate.not_after, certificate.sha1));
        trusted.dedup();
        trusted
    }

    pub fn trusts(&self, certificate: &Certificate) -> bool {
        self.filled_slots().any(|(_, held)| **held == *certificate)
    }

    pub fn thumbprints(&self) -> BTreeSet<Thumbprint> {
        self.filled_slots().map(|(_, certificate)| certificate.sha1).collect()
    }

    pub fn update_result(&self) -> Option<UpdateResult<'_>> {
        let text = self.update_field(property::UPDATE_RESULT)?.trim();
        (!text.is_empty()).then_some(UpdateResult(text))
    }

    pub fn update_last_run(&self) -> Option<Time> {
        // .NET writes a missing date as the year 1.
        time::parse(self.update_field(property::UPDATE_TIME)?).filter(|time| time.timestamp() > 0)
    }

    /// Safe to print.
    pub fn unreadable_update_time(&self) -> Option<String> {
        let status = self.get(property::UPDATE_STATUS)?;
        let written = status.get(property::UPDATE_TIME).filter(|written| !written.is_null() && *written != "")?;
        written.as_str().and_then(time::parse).is_none().then(|| text::printable(&written.to_string()))
    }

    fn update_field(&self, key: &str) -> Option<&str> {
        match self.get(property::UPDATE_STATUS)? {
            Cow::Borrowed(status) => status.get(key)?.as_str(),
            Cow::Owned(_) => None,
        }
    }
}

impl Serialize for Federation {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.properties.iter().map(|(key, stored)| (key, stored.value())))
    }
}

/// How Entra's last look at the IdP's metadata went. Graph gives a free string.
#[derive(Clone, Copy)]
pub struct UpdateResult<'a>(&'a str);

const UPDATE_RESULTS: [(&str, &str); 15] = [
    ("success", "it stored a new certificate"),
    ("noNewCertificateFound", "it saw no new certificate"),
    ("noValidExistingCertFound", "by its own account, it had no valid certificate to start from"),
    ("noStsAuthUrlFound", "the domain has no passiveSignInUri"),
    ("noFederationProtocolFound", "the domain has no preferredAuthenticationProtocol"),
    ("couldNotAccessRemoteHost", "it could not reach the IdP from the internet"),
    ("connectionError", "its connection to the IdP failed or timed out"),
    ("xmlParsingError", "the metadata URL gave it something other than XML"),
    ("badRequest", "the metadata URL answered 400"),
    ("unauthorized", "the metadata URL asked it to sign in (401)"),
    ("forbidden", "the metadata URL refused it (403)"),
    ("notFound", "the metadata URL answered 404"),
    ("providerError", "the IdP answered with a server error"),
    ("internalServerError", "Entra had a fault of its own"),
    ("unknownError", "Entra does not know the cause"),
];

impl<'a> UpdateResult<'a> {
    fn documented(self) -> Option<(&'static str, &'static str)> {
        UPDATE_RESULTS.into_iter().find(|(name, _)| name.eq_ignore_ascii_case(self.0))
    }

    /// The documented spelling, or the text as it came.
    pub fn name(self) -> &'a str {
        self.documented().map_or(self.0, |(name, _)| name)
    }

    /// One of a closed set, as a metric label needs.
    pub fn label(self) -> &'static str {
        self.documented().map_or("other", |(name, _)| name)
    }

    pub fn meaning(self) -> &'static str {
        self.documented().map_or("Microsoft does not document this result", |(_, meaning)| meaning)
    }

    /// Entra asked for the metadata, and did not get it.
    pub fn blames_the_metadata_url(self) -> bool {
        let has_another_cause = matches!(
            self.label(),
            "noValidExistingCertFound" | "noStsAuthUrlFound" | "noFederationProtocolFound" | "internalServerError"
        );
        self.is_failure() && !has_another_cause
    }

    pub fn found_no_valid_certificate(self) -> bool {
        self.label() == "noValidExistingCertFound"
    }

    pub fn is_failure(self) -> bool {
        !matches!(self.label(), "success" | "noNewCertificateFound")
    }
}
