//! Evidence in words, for someone woken at night: first what breaks and when, then why we think so, then the fix.
//!
//! Commands stand between backticks, and work as written.

pub mod coverage;
mod hygiene;
mod outage;
mod phrases;
mod rollover;
pub mod signer;
pub mod tenant;
mod trust;

use super::evidence::{Concern, Evidence};
use super::{Case, Finding, Moment, Severity, Sides};
use crate::model::{Kind, property};
use crate::text;
use phrases::{SETTLE_THE_URL, sentence};

const CLOUD_ONLY: &str =
    "To reach Entra, use a cloud-only administrator account, since this domain's accounts may be locked out.";

/// A summary and an action.
type Words = (String, String);

/// Words one concern about a domain whose settings are known.
struct Writer<'a> {
    case: &'a Case<'a>,
    sides: &'a Sides<'a>,
    severity: Severity,
    now: &'a Moment,
}

/// One for each code, worst first.
pub fn merge(mut all: Vec<Finding>, case: &Case) -> Vec<Finding> {
    if let Some(ceiling) = case.rules.ceiling {
        all.iter_mut().for_each(|finding| finding.severity = finding.severity.min(ceiling));
    }
    super::sort(&mut all);
    let mut findings: Vec<Finding> = Vec::with_capacity(all.len());
    for finding in all {
        let Some(first) = findings.iter_mut().find(|first| first.code == finding.code) else {
            findings.push(finding);
            continue;
        };
        first.summary = format!("{} {}", first.summary, finding.summary).into();
        if first.action != finding.action {
            first.action = format!("{} {}", first.action, finding.action).into();
        }
    }
    // A partner's outage locks out only its guests.
    for outage in findings.iter_mut().filter(|one| one.code.is_an_outage() && case.rules.kind != Kind::Partner) {
        outage.action = format!("{} {CLOUD_ONLY}", outage.action).into();
    }
    if let Some(whose) = whose(case) {
        findings.iter_mut().for_each(|finding| finding.summary = format!("{} {whose}", finding.summary).into());
    }
    findings
}

/// A partner can go by a bare id, and its trouble is its guests' alone.
fn whose(case: &Case) -> Option<String> {
    let name =
        case.sides.as_ref().filter(|_| case.rules.kind == Kind::Partner)?.federation.setting(property::DISPLAY_NAME);
    Some(format!(
        "This concerns the guests from a B2B partner{}.",
        name.map(|name| format!(", {}", text::quoted(Some(&name)))).unwrap_or_default()
    ))
}

pub fn finding(
    Concern { severity, evidence }: &Concern,
    sides: Option<&Sides>,
    case: &Case,
    now: &Moment,
) -> Option<Finding> {
    let writer = || Some(Writer { case, sides: sides?, severity: *severity, now });
    let (summary, action) = match evidence {
        Evidence::TrustChanged => return Some(trust::finding(case, *severity)),
        Evidence::UnreadableSettings(failure) => hygiene::unreadable_settings(case, failure),
        Evidence::Outage(outage) => writer()?.outage(outage),
        Evidence::PossibleSigners(keys) => writer()?.possible_signers(keys),
        Evidence::Successor { key, outlook, deadline } => writer()?.successor(key, *outlook, *deadline),
        Evidence::SuccessorIsDue { last, at } => writer()?.successor_is_due(last, *at),
        Evidence::NoSuccessor { last, deadline } => writer()?.no_successor(last, *deadline),
        Evidence::SwitchNotSeen { old, new, doubt } => writer()?.switch_not_seen(old, new, *doubt),
        Evidence::UpdateFailed(deadline) => writer()?.update_failed(*deadline)?,
        Evidence::UpdateNotSeen { since } => writer()?.update_not_seen(*since),
        Evidence::Retired(key) => writer()?.retired(key),
        Evidence::Unpublished(key) => writer()?.unpublished(key),
        Evidence::Decrypting(key) => writer()?.decrypting(key),
        Evidence::Tls(handshake) => writer()?.tls(handshake),
        Evidence::UnreadableSlot(slot, why) => writer()?.unreadable_slot(*slot, why),
        Evidence::NoDomains => hygiene::no_domains(),
        Evidence::NoMetadata => writer()?.no_metadata(),
        Evidence::MetadataFails(failure) => writer()?.metadata_fails(failure),
        Evidence::FileIsOutOfDate(failure) => writer()?.file_is_out_of_date(failure),
        Evidence::ForeignMetadata(view) => writer()?.foreign_metadata(view),
        Evidence::NodesDisagree(versions) => writer()?.nodes_disagree(*versions),
        Evidence::NodeFails(address, failure) => signer::node_fails(address, failure),
        Evidence::ProbeFails(probe, failure) => writer()?.probe_fails(probe, failure),
        Evidence::OtherIssuer(signed) => writer()?.other_issuer(signed),
        Evidence::ProtocolNotSet => writer()?.protocol_not_set(),
        Evidence::MfaAccepted => writer()?.mfa_accepted(),
        Evidence::Weak(key) => writer()?.weak(key),
        Evidence::Backdoor { key, issuer } => writer()?.backdoor(*key, issuer.as_deref()),
    };
    let must_wait = case.has_an_unaccepted_url() && advice_trusts_the_idp(evidence);
    Some(Finding::new(evidence.code(), *severity, summary, if must_wait { sentence(SETTLE_THE_URL) } else { action }))
}

/// Whether the advice has someone sign in at the IdP, or take a key from it. An intruder's IdP must get neither.
fn advice_trusts_the_idp(evidence: &Evidence) -> bool {
    match evidence {
        Evidence::Outage(_)
        | Evidence::PossibleSigners(_)
        | Evidence::Successor { .. }
        | Evidence::NoSuccessor { .. }
        | Evidence::SwitchNotSeen { .. }
        | Evidence::UpdateFailed(Some(_))
        | Evidence::ForeignMetadata(_)
        | Evidence::OtherIssuer(_)
        | Evidence::Weak(_) => true,
        Evidence::ProbeFails(probe, _) => probe.has_answered,
        _ => false,
    }
}
