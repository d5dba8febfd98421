//! Whether sign-in is failing now.

use super::evidence::{Concern, Evidence, Grounds, Key, Outage, Remedy};
use super::{Code, DatedAnswer, DatedView, DomainRules, Moment, Severity, Sides, switch};
use crate::model::Family;
use crate::time::Time;

pub fn concern<'a>(sides: &Sides<'a>, rules: &DomainRules, now: &Moment) -> Option<Concern<'a>> {
    if let Some(answer) = sides.answer.filter(|_| sides.entra_has_a_valid_key(now)) {
        let severity =
            if answer.signed.is_a_token || sides.probe_decides() { Severity::Critical } else { Severity::Warning };
        return Some(Evidence::Outage(in_answer(sides, answer, rules, now)?).is(severity));
    }
    if let Some(outage) = shown(sides, sides.latest, rules, now) {
        return Some(Evidence::Outage(outage).is(Severity::Critical));
    }
    let left_out = possible_signers(sides, sides.latest?, rules, now);
    (!left_out.is_empty()).then(|| Evidence::PossibleSigners(left_out).is(Severity::Warning))
}

/// What one document, or none, shows against Entra's side.
pub fn shown<'a>(
    sides: &Sides<'a>,
    read: Option<DatedView<'a>>,
    rules: &DomainRules,
    now: &Moment,
) -> Option<Outage<'a>> {
    if sides.entra_has_a_valid_key(now) {
        return in_document(sides, read?, rules, now);
    }
    let remedy = match read {
        Some(read) => remedy(sides, read, now),
        None if sides.trusted.iter().any(|key| !now.reached(key.not_before)) => Remedy::Clock,
        None => Remedy::Export,
    };
    Some(Outage { code: Code::NoValidCertificate, remedy, read, grounds: Grounds::Entra })
}

/// The valid keys that Entra lacks and the IdP could be signing with, where the document names no signer.
pub fn possible_signers<'a>(sides: &Sides, read: DatedView<'a>, rules: &DomainRules, now: &Moment) -> Vec<Key<'a>> {
    let could_sign = |key: &Key| now.is_valid(key) && !sides.federation.trusts(key) && !rules.knows(key);
    let mut keys = read.view.published.iter();
    match sides.signer(read.view) {
        // It signs with the last listed, and Entra's past only suggests that a later one is not in use.
        Some(signer) if sides.family == Family::SimpleSamlPhp => drop(keys.find(|key| *key == signer)),
        Some(_) => return Vec::new(),
        None if sides.family == Family::PingFederate => {
            let oldest = keys.filter(|key| now.is_valid(key)).min_by_key(|key| key.not_before);
            return oldest.into_iter().filter(could_sign).collect();
        }
        None => {}
    }
    keys.filter(could_sign).collect()
}

/// An earlier read cannot say what the IdP does as the key ends.
pub fn is_from_its_last_days(read_at: Time, key: Key, rules: &DomainRules) -> bool {
    read_at >= key.not_after - rules.policy.critical_before_expiry
}

fn in_answer<'a>(sides: &Sides, answer: DatedAnswer, rules: &DomainRules, now: &Moment) -> Option<Outage<'a>> {
    let (key, in_entra) = (&answer.signed.key, sides.trusted.iter().rfind(|key| now.is_valid(key))?);
    let is_another_domains = answer.signed.is_a_token && !sides.is_shown_signing_by(answer.signed);
    let may_have_switched = now.has_expired(key) && !switch::is_stuck_on(key, answer.at, sides, rules);
    if is_another_domains || (sides.federation.trusts(key) && (now.is_valid(key) || may_have_switched)) {
        return None;
    }
    let (remedy, grounds) = match now.is_valid(key) {
        true => (Remedy::Upload, Grounds::BothSides),
        false if now.has_expired(key) => (Remedy::Switch(in_entra.sha1), Grounds::Idp),
        false => (Remedy::Clock, Grounds::Idp),
    };
    Some(Outage { code: Code::SignerNotTrusted, remedy, read: None, grounds })
}

fn in_document<'a>(sides: &Sides<'a>, read: DatedView<'a>, rules: &DomainRules, now: &Moment) -> Option<Outage<'a>> {
    let (published, works) = (&read.view.published, |key: Key| sides.works(key, now));
    let (code, needs_no_upload) = if published.iter().any(works) {
        let signer = sides.signer(read.view).filter(|signer| !works(signer))?;
        let has_run_out = sides.federation.trusts(signer) && now.has_expired(signer);
        if has_run_out && !switch::is_stuck_on(signer, read.at, sides, rules) {
            return None;
        }
        (Code::SignerNotTrusted, !now.is_valid(signer))
    } else {
        let has_no_valid_key = !published.iter().any(|key| now.is_valid(key));
        // Both sides' keys had run out, and Entra has since been given another.
        let is_overtaken =
            has_no_valid_key && sides.trusted.iter().any(|key| works(key) && sides.presumed.contains(&key.sha1));
        if is_overtaken || may_have_switched_unseen(sides, read, rules, now) {
            return None;
        }
        (Code::CertificateMismatch, has_no_valid_key)
    };
    let grounds = if needs_no_upload { Grounds::Idp } else { Grounds::BothSides };
    Some(Outage { code, remedy: remedy(sides, read, now), read: Some(read), grounds })
}

/// The read is old, and a person had the next key waiting in Entra.
fn may_have_switched_unseen(sides: &Sides, read: DatedView, rules: &DomainRules, now: &Moment) -> bool {
    let ran_out = sides.trusted.iter().rfind(|key| read.view.publishes(key) && now.has_expired(key));
    let was_signing = |key: Key| sides.signer(read.view).is_none_or(|signer| signer == key);
    ran_out.is_some_and(|key| was_signing(key) && !is_from_its_last_days(read.at, key, rules))
        && sides.trusted.iter().any(|key| now.is_valid(key) && sides.is_staged_by_hand(key, rules))
}

fn remedy(sides: &Sides, read: DatedView, now: &Moment) -> Remedy {
    let published = &read.view.published;
    let in_entra = sides.trusted.iter().rfind(|key| now.is_valid(key));
    match (sides.signer(read.view), in_entra) {
        (Some(signer), _) if !now.reached(signer.not_before) => Remedy::Clock,
        (Some(signer), Some(key)) if now.has_expired(signer) && read.view.publishes(key) => Remedy::Switch(key.sha1),
        _ if published.iter().any(|key| now.is_valid(key) && !sides.federation.trusts(key)) => Remedy::Upload,
        _ if published.iter().any(|key| !now.reached(key.not_before)) => Remedy::Clock,
        (_, Some(key)) => Remedy::Switch(key.sha1),
        (_, None) => Remedy::NewKey,
    }
}
