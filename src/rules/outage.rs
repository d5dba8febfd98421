//! Whether sign-in is failing now.

use super::sides::describe;
use super::{Case, Code, Finding, Moment, Phase, Severity, Sides};

pub enum Outage {
    Certain(Finding),
    /// The metadata says so, but Entra's view is old and may have been updated since.
    Suspected(Finding),
}

struct Evidence {
    code: Code,
    facts: String,
    /// The IdP has a valid certificate, so an upload to Entra would end the outage.
    upload_helps: bool,
}

pub fn detect(case: &Case, sides: &Sides, now: &Moment) -> Option<Outage> {
    let Evidence { code, facts, upload_helps } = evidence(case, sides, now)?;
    let repair = case.subject.command("repair");
    let was_broken = case.previous.is_some_and(|previous| previous.phase == Phase::Broken);

    if code != Code::NoValidCertificate && upload_helps && case.entra_is_old() && !was_broken {
        let summary = format!(
            "Sign-in may be failing, unless Entra has been updated since it could last be read: {facts}.{}",
            case.age_note()
        );
        let action = format!("Try a sign-in now. Restore access to Graph, then run `{repair}`.");
        return Some(Outage::Suspected(Finding::new(code, Severity::Warning, summary, action)));
    }

    let how_sure = if code == Code::SignerNotTrusted { "probably failing" } else { "failing" };
    let summary = format!("Sign-in is {how_sure} now: {facts}.{}", case.age_note());
    let action = if upload_helps {
        format!("Give Entra the IdP's certificate: `{repair}` shows the step, and the same in Graph PowerShell.")
    } else if sides.metadata.is_some() {
        format!("Make the IdP sign with a valid certificate. If Entra lacks that one, run `{repair}`.")
    } else {
        format!(
            "Export the IdP's token-signing certificate and upload it to Entra, or set metadata_url and run `{repair}`."
        )
    };
    Some(Outage::Certain(Finding::new(code, Severity::Critical, summary, action)))
}

fn evidence(case: &Case, sides: &Sides, now: &Moment) -> Option<Evidence> {
    let trusted = || describe(sides.trusted.iter().copied(), now);
    if !sides.shared.iter().any(|certificate| now.is_valid(certificate)) {
        let upload_helps = sides.published().iter().any(|certificate| now.is_valid(certificate));
        return Some(if sides.trusted.iter().any(|certificate| now.is_valid(certificate)) {
            let published = describe(sides.published(), now);
            let facts = format!("the IdP publishes {published}, but Entra trusts {}", trusted());
            Evidence { code: Code::CertificateMismatch, facts, upload_helps }
        } else {
            let facts = format!("Entra holds no valid certificate. It trusts {}", trusted());
            Evidence { code: Code::NoValidCertificate, facts, upload_helps }
        });
    }

    let signer = sides.signer?;
    let expired = now.has_expired(signer);
    let is_evidence = case.metadata_is_fresh()
        || case.previously(Code::SignerNotTrusted).is_some()
        || (expired && case.previously(Code::SwitchNotSeen) == Some(Severity::Critical));
    (is_evidence && (expired || !sides.federation.trusts(signer))).then(|| {
        let signs = format!("the IdP seems to sign with {}", describe([signer], now));
        let facts = if expired { signs } else { format!("{signs}, but Entra trusts only {}", trusted()) };
        Evidence { code: Code::SignerNotTrusted, facts, upload_helps: !expired }
    })
}
