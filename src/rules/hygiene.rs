//! Findings that hold in any phase: unreadable data, risky settings, the known backdoor.

use super::sides::describe;
use super::{Case, Code, Finding, Idp, Moment, Severity, Sides};
use crate::model::{Slot, SlotName, SourceKind, property};
use crate::text;
use crate::time::stamp;

/// What AADInternals plants unless it is told otherwise.
const BACKDOOR_THUMBPRINT: &str = "4B56E1F1B80024359E34010D9AAB3CED9C67FF5E";
const BACKDOOR_ISSUER: &str = "http://any.sts/";

pub fn findings(case: &Case, sides: &Sides, now: &Moment) -> impl Iterator<Item = Finding> {
    [
        certificate_unreadable(case, sides),
        configuration_unreadable(case),
        metadata_unavailable(case),
        idp_certificate_expiring(case, sides, now),
        protocol_not_set(case, sides),
        idp_mfa_accepted(case, sides),
        weak_certificate(case, sides),
        known_backdoor(case, sides),
    ]
    .into_iter()
    .flatten()
}

fn certificate_unreadable(case: &Case, sides: &Sides) -> Option<Finding> {
    let faults: Vec<_> = (SlotName::BOTH.into_iter())
        .filter_map(|slot| match sides.federation.slot(slot) {
            Slot::Unreadable(why) => Some(format!("{} holds no certificate: {why}.", slot.property())),
            _ => None,
        })
        .collect();
    (!faults.is_empty()).then(|| {
        let action = format!(
            "Look at it with `{}`, and write the IdP's certificate there as base64.",
            case.subject.command("federation get")
        );
        Finding::new(Code::CertificateUnreadable, Severity::Warning, faults.join(" "), action)
    })
}

pub fn configuration_unreadable(case: &Case) -> Option<Finding> {
    let entra = &case.observation.entra;
    let failure = entra.failure.as_ref()?;
    let effect = match entra.read_at {
        Some(at) => format!("The verdict rests on what was read at {}.", stamp(at)),
        None => "rollwatch cannot warn of an outage here.".to_owned(),
    };
    let summary = format!("The federation settings cannot be read: {}. {effect}", failure.reason);
    let action = format!("Fix that cause; `{}` repeats the read.", case.subject.command("federation get"));
    let severity = Severity::warning_if(case.patience.is_exhausted_by(failure));
    Some(Finding::new(Code::ConfigurationUnreadable, severity, summary, action))
}

fn metadata_unavailable(case: &Case) -> Option<Finding> {
    const BLIND: &str = "Only Entra's side is judged, so an early or emergency rotation would go unseen.";
    const CONFIGURE: &str = "Set metadata_url for this domain, after trying it with `rollwatch inspect URL`.";
    let (metadata, source) = (&case.observation.metadata, &case.observation.source);
    let finding = |severity, summary: String, action: &str| {
        Some(Finding::new(Code::MetadataUnavailable, severity, summary, action))
    };

    let Some(failure) = &metadata.failure else {
        let (cause, action) = match source.kind {
            _ if metadata.value.is_some() => return None,
            SourceKind::Disabled => ("metadata_url is \"none\".", CONFIGURE),
            SourceKind::NotGiven => ("No metadata was given.", "Add `--metadata FILE` or `--metadata URL`."),
            _ => ("No metadata URL is known for this IdP.", CONFIGURE),
        };
        return finding(Severity::Info, format!("{cause} {BLIND}"), action);
    };
    let guessed = matches!(source.kind, SourceKind::Guess | SourceKind::ConfirmedGuess);
    let summary = format!(
        "The metadata at {}{} cannot be used: {}. {}",
        text::printable(source.location.as_deref().unwrap_or_default()),
        if guessed { " (a guess)" } else { "" },
        failure.reason,
        metadata.read_at.map_or(BLIND.to_owned(), |at| format!("The verdict rests on what was read at {}.", stamp(at)))
    );
    let action =
        "Try it with `rollwatch inspect URL` on this host. Fix the cause, or set metadata_url for this domain.";
    let severity = Severity::warning_if(!guessed && case.patience.is_exhausted_by(failure));
    finding(severity, summary, if guessed { CONFIGURE } else { action })
}

fn idp_certificate_expiring(case: &Case, sides: &Sides, now: &Moment) -> Option<Finding> {
    let is_evidence = case.metadata_is_fresh() || case.previously(Code::IdpCertificateExpiring).is_some();
    let view = sides.metadata.filter(|_| sides.idp == Idp::Adfs && is_evidence)?;
    let last_decrypting = view.decrypting.iter().max_by_key(|certificate| certificate.not_after);
    let (summaries, actions): (Vec<_>, Vec<_>) = [
        ("TLS", view.tls.as_ref(), "Renew it with `Set-AdfsSslCertificate`, and on each proxy."),
        (
            "token-decrypting",
            last_decrypting,
            "Run `Update-AdfsCertificate -CertificateType Token-Decrypting`, or add one by hand.",
        ),
    ]
    .into_iter()
    .filter_map(|(role, certificate, action)| {
        // The fifth keeps short-lived certificates that renew themselves quiet.
        let certificate = certificate.filter(|certificate| {
            now.passed(certificate.not_after - case.rules.policy.critical_before_expiry)
                && now.passed(certificate.last_part_starts(5))
        })?;
        Some((format!("Sign-in stops with AD FS's {role} certificate, {}.", describe([certificate], now)), action))
    })
    .unzip();
    (!summaries.is_empty())
        .then(|| Finding::new(Code::IdpCertificateExpiring, Severity::Warning, summaries.join(" "), actions.join(" ")))
}

fn protocol_not_set(case: &Case, sides: &Sides) -> Option<Finding> {
    sides.federation.setting(property::PROTOCOL).is_none().then(|| {
        let summary = "preferredAuthenticationProtocol is not set, and sign-in in a browser needs it.";
        let action =
            format!("Set it to wsFed or saml with `{} --from FILE`.", case.subject.command("federation update"));
        Finding::new(Code::ProtocolNotSet, Severity::Warning, summary, action)
    })
}

fn idp_mfa_accepted(case: &Case, sides: &Sides) -> Option<Finding> {
    // Some exports leave the key out, which says nothing about its value.
    sides.federation.get(property::MFA)?;
    let setting = match sides.federation.setting(property::MFA) {
        Some(value) if value == property::REJECT_MFA => return None,
        Some(value) => format!("is {}", text::printable(&value)),
        None => "is not set, so the legacy SupportsMfa flag decides, else acceptIfMfaDoneByFederatedIdp".to_owned(),
    };
    let summary =
        format!("federatedIdpMfaBehavior {setting}. Whoever holds a trusted key can claim that MFA was done.");
    let action = format!(
        "If Entra does your MFA, set it to {} with `{} --from FILE`.",
        property::REJECT_MFA,
        case.subject.command("federation update")
    );
    Some(Finding::new(Code::IdpMfaAccepted, Severity::Info, summary, action))
}

fn weak_certificate(case: &Case, sides: &Sides) -> Option<Finding> {
    let weak: Vec<_> = (sides.trusted.iter())
        .filter_map(|trusted| Some(format!("Certificate {} has {}.", trusted.sha1, trusted.weakness.as_ref()?)))
        .collect();
    (!weak.is_empty()).then(|| {
        let action = format!(
            "Have the IdP publish one with RSA 2048 and SHA-256 or better, then run `{}`.",
            case.subject.command("repair")
        );
        Finding::new(Code::WeakCertificate, Severity::Info, weak.join(" "), action)
    })
}

fn known_backdoor(case: &Case, sides: &Sides) -> Option<Finding> {
    let stock = BACKDOOR_THUMBPRINT.parse().ok();
    let certificate = (sides.trusted.iter())
        .find(|trusted| Some(trusted.sha1) == stock)
        .map(|planted| format!("certificate {}", planted.sha1));
    let issuer = (sides.federation.setting(property::ISSUER))
        .filter(|issuer| issuer.trim().to_ascii_lowercase().starts_with(BACKDOOR_ISSUER))
        .map(|issuer| format!("issuer {}", text::printable(&issuer)));
    let evidence = text::join(certificate.into_iter().chain(issuer), " and ");
    (!evidence.is_empty()).then(|| {
        let summary = format!("Entra trusts the {evidence} of the AADInternals backdoor. Someone else can sign in as your users.");
        let action = format!(
            "Start incident response. Save the evidence with `{}`, then overwrite the certificate or remove the federation.",
            case.subject.command("federation get")
        );
        Finding::new(Code::KnownBackdoor, Severity::Critical, summary, action)
    })
}
