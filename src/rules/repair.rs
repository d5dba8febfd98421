//! Which certificate Entra lacks, and which slot can take it without locking anyone out.

use std::sync::Arc;

use super::{DomainRules, Moment, Sides, Timeline};
use crate::model::{Certificate, Slot, SlotName, Thumbprint};
use crate::time::Time;

#[derive(Debug, PartialEq)]
pub enum Plan {
    NothingLacking,
    Write {
        certificate: Arc<Certificate>,
        slot: SlotName,
        vacancy: Vacancy,
    },
    NoSafeSlot(Arc<Certificate>),
    /// The chosen thumbprint is not that of a published, unexpired certificate.
    NotPublished(Thumbprint),
}

/// Why a slot may be overwritten, safest first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
pub enum Vacancy {
    #[strum(to_string = "it is empty")]
    Empty,
    #[strum(to_string = "the other slot holds the same certificate")]
    Duplicate,
    #[strum(to_string = "its certificate has expired")]
    Expired,
    #[strum(to_string = "it holds no certificate")]
    Unreadable,
    #[strum(to_string = "the IdP does not publish its certificate")]
    Unpublished,
}

/// `sides` has fresh metadata. `chosen` is the operator's choice among the published certificates.
pub fn plan(sides: &Sides, rules: &DomainRules, chosen: Option<Thumbprint>, now: Time) -> Plan {
    let now = &Moment::new(now);
    let certificate = match chosen {
        Some(sha1) => {
            match sides.published().iter().find(|published| published.sha1 == sha1 && !now.has_expired(published)) {
                Some(published) => Some(published),
                None => return Plan::NotPublished(sha1),
            }
        }
        None => lacking(sides, rules, now),
    };
    let Some(certificate) = certificate.filter(|certificate| !sides.federation.trusts(certificate)).cloned() else {
        return Plan::NothingLacking;
    };
    // Among equals, give up the certificate that ends first; `next` comes first to win a tie.
    let safest = [SlotName::Next, SlotName::Current]
        .into_iter()
        .filter_map(|slot| Some((vacancy(sides, slot, rules, now)?, slot)))
        .min_by_key(|(vacancy, slot)| {
            (*vacancy, sides.federation.slot(*slot).certificate().map(|held| held.not_after))
        });
    match safest {
        Some((vacancy, slot)) => Plan::Write { certificate, slot, vacancy },
        None => Plan::NoSafeSlot(certificate),
    }
}

fn lacking<'a>(sides: &Sides<'a>, rules: &DomainRules, now: &Moment) -> Option<&'a Arc<Certificate>> {
    let usable =
        |certificate: &&Arc<Certificate>| !sides.federation.trusts(certificate) && !now.has_expired(certificate);
    sides.signer.filter(usable).or_else(|| {
        match Timeline::new(sides, None, rules, rules.rollover.unwrap_or_else(|| sides.rollover()), now) {
            Some(timeline) => timeline.successor,
            None => (sides.published().iter().filter(usable)).min_by_key(|candidate| !now.is_valid(candidate)),
        }
    })
}

fn vacancy(sides: &Sides, slot: SlotName, rules: &DomainRules, now: &Moment) -> Option<Vacancy> {
    let held = match sides.federation.slot(slot) {
        Slot::Empty => return Some(Vacancy::Empty),
        Slot::Unreadable(_) => return Some(Vacancy::Unreadable),
        Slot::Holds(held) => held,
    };
    let signed_the_metadata = sides.metadata.is_some_and(|view| view.document_signer.as_ref() == Some(held));
    if sides.federation.slot(SlotName::Current) == sides.federation.slot(SlotName::Next) {
        Some(Vacancy::Duplicate)
    } else if sides.signer == Some(held) || sides.shared == [held] {
        None
    } else if now.has_expired(held) {
        Some(Vacancy::Expired)
    } else if sides.shared.contains(&held) || signed_the_metadata || rules.knows(held) {
        // A known thumbprint may be a standby IdP's, which no metadata shows.
        None
    } else {
        Some(Vacancy::Unpublished)
    }
}
