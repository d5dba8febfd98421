//! For each finding, a story that raises it and one that just misses.

use super::super::{Rollover, Sides, hygiene, tenant};
use super::*;
use Code::*;

#[test]
fn no_valid_certificate_once_the_last_second_has_passed_or_before_the_first() {
    let (old, _) = old_and_new();
    let story = Story::new(ADFS, &old);
    turns(&story, NoValidCertificate, t(0) + SECOND, None, CRITICAL);
    turns(&story, NoValidCertificate, t(-365), CRITICAL, None);
    let broken = story.at(t(1));
    assert_eq!((broken.phase(), broken.domain().dates()), (Phase::Broken, None));
    assert_eq!(broken.alerts(), ["critical no_valid_certificate"]);
}

#[test]
fn no_clock_is_blamed_for_a_certificate_that_ends_before_it_starts() {
    for (until, blames_a_clock) in [(t(365), true), (t(-10), false)] {
        let outcome = Story::new(ADFS, &certificate(t(10), until)).at(t(0));
        assert_eq!(outcome.finding(NoValidCertificate).unwrap().action.contains("clock"), blames_a_clock);
    }
}

#[test]
fn certificate_mismatch_when_nothing_valid_is_shared() {
    let (old, new) = old_and_new();
    let mut story = Story::new(ADFS, &old);
    assert_eq!(story.publishes(&[&new]).at(t(-10)).alerts(), ["critical certificate_mismatch"]);
    assert_eq!(story.trusts(&[&old, &new]).at(t(-10)).alerts(), QUIET);
}

#[test]
fn signer_not_trusted_only_where_the_signer_is_known() {
    let (old, new) = old_and_new();
    for (sign_in_url, expected) in [(ADFS, CRITICAL), (KEYCLOAK, CRITICAL), (PING, None), (OTHER, None)] {
        assert_eq!(
            Story::new(sign_in_url, &old).publishes(&[&new, &old]).at(t(-15)).severity(SignerNotTrusted),
            expected
        );
    }
    let mut story = Story::new(ADFS, &old);
    assert!(story.publishes(&[&new, &old]).at(t(-15)).finding(SignerNotTrusted).unwrap().summary.contains("probably"));
    story.idp.as_mut().unwrap().document_signer = Some(certificate(t(-100), t(100)));
    assert_eq!(story.at(t(-15)).severity(SignerNotTrusted), None, "a signer that is not published says nothing");
    turns(story.trusts(&[&old, &new]).publishes(&[&old, &new]), SignerNotTrusted, t(0) + SECOND, None, CRITICAL);
}

#[test]
fn successor_not_trusted_waits_for_entra_then_escalates_before_the_switch() {
    let (old, new) = old_and_new();
    let mut story = Story::new(ADFS, &old);
    story.publishes(&[&old, &new]);
    turns(&story, SuccessorNotTrusted, t(-20) + hours(40), INFO, WARNING);
    turns(&story, SuccessorNotTrusted, t(-17), WARNING, CRITICAL);
    assert_eq!((story.at(t(-19)).phase(), story.at(t(-19)).dates().deadline), (Phase::Pending, t(-15)));
    assert_eq!(story.update("connectionError", Some(t(-20))).at(t(-20)).severity(SuccessorNotTrusted), WARNING);
}

#[test]
fn a_successor_gets_no_grace_if_early_late_or_manual() {
    let (old, new) = old_and_new();
    let overdue = t(-20) + hours(40);
    for (start, expected) in [(t(-30) - SECOND, WARNING), (t(-30), INFO), (overdue - SECOND, INFO), (overdue, WARNING)]
    {
        let outcome = Story::new(ADFS, &old).publishes(&[&old, &certificate(start, t(300))]).at(start);
        assert_eq!(outcome.severity(SuccessorNotTrusted), expected, "{start}");
    }
    let mut manual = Story::new(OTHER, &old);
    assert_eq!(manual.publishes(&[&old, &new]).at(t(-20)).severity(SuccessorNotTrusted), WARNING);
    turns(&manual, SuccessorNotTrusted, t(-7), WARNING, CRITICAL);
}

#[test]
fn twins_and_known_thumbprints_are_no_successors() {
    let (old, new) = old_and_new();
    let phase = |sign_in_url, other: Arc<Certificate>| {
        Story::new(sign_in_url, &old).publishes(&[&old, &other]).at(t(-100)).phase()
    };
    assert_eq!(phase(OTHER, certificate(t(-364), t(1))), Phase::Steady);
    assert_eq!(phase(OTHER, certificate(t(-364) + SECOND, t(1))), Phase::Pending);
    assert_eq!(phase(ADFS, certificate(t(-365), t(1))), Phase::Steady);
    assert_eq!(phase(ADFS, certificate(t(-365) + SECOND, t(1))), Phase::Pending);
    assert_eq!(phase(ADFS, certificate(t(-101), t(-50))), Phase::Pending, "whenever it ends");
    assert_eq!(phase(ADFS, certificate(t(-200), t(-101))), Phase::Steady, "unless it has ended");

    let mut story = Story::new(ADFS, &old);
    story.publishes(&[&old, &certificate(t(-18), t(400)), &new]);
    assert_eq!(story.at(t(-18)).dates().deadline, t(-15), "the first to start counts");
    story.configure(&format!("known_thumbprints = ['{}']", new.sha1));
    assert_eq!(story.at(t(-18)).dates().deadline, t(-15), "AD FS switches to it all the same");
    story.set("passiveSignInUri", OTHER).configure(&format!("{METADATA_URL}\nknown_thumbprints = ['{}']", new.sha1));
    assert_eq!(story.publishes(&[&old, &new]).at(t(-100)).phase(), Phase::Steady);
}

#[test]
fn a_switch_that_never_came_is_dropped_only_before_the_window() {
    let (old, new) = old_and_new();
    let mut story = Story::new(ADFS, &old);
    story.publishes(&[&old, &certificate(t(-100), t(265))]);
    turns(&story, SuccessorNotTrusted, t(-95) + hours(40) + SECOND, CRITICAL, WARNING);
    assert_eq!(story.at(t(-50)).dates().deadline, t(0));
    assert_eq!(story.publishes(&[&old, &new]).at(t(-9)).dates().deadline, t(-15));
}

#[test]
fn pingfederate_switches_with_a_tenth_left() {
    let old = certificate(t(-400), t(0));
    let mut story = Story::new(PING, &old);
    assert_eq!(story.at(t(-90)).dates().deadline, t(0));
    assert_eq!(story.publishes(&[&old, &certificate(t(-100), t(300))]).at(t(-90)).dates().deadline, t(-40));
    turns(&story, SuccessorNotTrusted, t(-42), WARNING, CRITICAL);
}

#[test]
fn no_successor_follows_the_window_and_what_the_metadata_shows() {
    let (old, _) = old_and_new();
    let mut story = Story::new(ADFS, &old);
    turns(&story, NoSuccessor, t(-30), None, INFO);
    turns(&story, NoSuccessor, t(-20) + hours(40), INFO, WARNING);
    turns(&story, NoSuccessor, t(-7), WARNING, CRITICAL);
    assert_eq!((story.at(t(-19)).dates().deadline, story.at(t(-18)).dates().deadline), (t(-15), t(-2)));
    turns(story.configure("metadata_url = 'none'"), NoSuccessor, t(-17), WARNING, CRITICAL);
    turns(&Story::new(OTHER, &old), NoSuccessor, t(-30), None, WARNING);
    turns(Story::new(ADFS, &old).configure("window = '45d'\nrollover = 'manual'"), NoSuccessor, t(-45), None, WARNING);
}

#[test]
fn validity_is_unbroken_across_one_second_but_not_two() {
    let (old, _) = old_and_new();
    for (gap, expires_at) in [(1, t(365)), (2, t(0))] {
        let next = certificate(t(0) + SECOND * gap, t(365));
        assert_eq!(
            Story::new(OTHER, &old).trusts(&[&old, &next]).publishes(&[&old, &next]).at(t(-10)).dates().expires_at,
            expires_at
        );
    }
}

#[test]
fn rollover_is_auto_only_for_adfs_with_its_own_certificate() {
    let rollover =
        |sign_in_url, name| Story::new(sign_in_url, &named(name, t(-365), t(0))).at(t(-100)).domain().verdict.rollover;
    assert_eq!(rollover("https://sts.contoso.com/ADFS/ls", "ADFS Signing - sts"), Rollover::Auto);
    assert_eq!(rollover(ADFS, "sts.contoso.com"), Rollover::Manual);
    assert_eq!(rollover(OTHER, "ADFS Signing - sts"), Rollover::Manual);
}

#[test]
fn switch_not_seen_in_the_old_certificates_last_week() {
    let (old, new) = old_and_new();
    let staged = |sign_in_url, published: &[&Arc<Certificate>]| {
        Story::new(sign_in_url, &old).trusts(&[&old, &new]).publishes(published).clone()
    };
    let stuck = staged(ADFS, &[&old, &new]);
    turns(&stuck, SwitchNotSeen, t(-7), None, CRITICAL);
    assert_eq!((stuck.at(t(-7)).phase(), stuck.at(t(-7)).dates().deadline), (Phase::Staged, t(0)));
    assert_eq!((stuck.at(t(-8)).dates().expires_at, stuck.at(t(-8)).dates().deadline), (t(345), t(330)));
    turns(&staged(OTHER, &[&old, &new]), SwitchNotSeen, t(-7), None, WARNING);
    assert_eq!(staged(ADFS, &[&new, &old]).at(t(-1)).alerts(), QUIET);
    assert_eq!(staged(OTHER, &[&new]).at(t(-1)).alerts(), QUIET);
    assert_eq!(staged(ADFS, &[&old, &new]).configure("metadata_url = 'none'").at(t(-1)).alerts(), QUIET);
}

#[test]
fn switch_not_seen_also_when_the_next_certificate_is_itself_in_its_window() {
    let (old, short) = (certificate(t(-365), t(0)), certificate(t(-20), t(20)));
    let mut story = Story::new(KEYCLOAK, &old);
    story.trusts(&[&old, &short]).publishes(&[&old, &short]);
    turns(&story, SwitchNotSeen, t(-7), None, CRITICAL);
    assert_eq!((story.at(t(-7)).phase(), story.at(t(-7)).dates().deadline), (Phase::Waiting, t(0)));
    assert_eq!(story.publishes(&[&short, &old]).at(t(-7)).alerts(), ["warning no_successor"]);
}

#[test]
fn update_failed_warns_only_for_this_automatic_rollover() {
    let (old, _) = old_and_new();
    let severity =
        |sign_in_url, result, run| Story::new(sign_in_url, &old).update(result, run).at(t(-25)).severity(UpdateFailed);
    assert_eq!(severity(ADFS, "Forbidden", Some(t(-35))), WARNING);
    assert_eq!(severity(ADFS, "somethingNew", None), WARNING);
    assert_eq!(severity(ADFS, "forbidden", Some(t(-35) - SECOND)), INFO);
    assert_eq!(severity(OTHER, "forbidden", Some(t(-26))), INFO);
    for harmless in ["Success", "NONEWCERTIFICATEFOUND", ""] {
        assert_eq!(severity(ADFS, harmless, Some(t(-26))), None);
    }
    turns(Story::new(ADFS, &old).update("forbidden", Some(t(-33))), UpdateFailed, t(-30), INFO, WARNING);
}

#[test]
fn update_not_seen_after_two_silent_days() {
    let (old, _) = old_and_new();
    let mut story = Story::new(ADFS, &old);
    turns(&story, UpdateNotSeen, t(-28) + SECOND, None, INFO);
    turns(story.update("noNewCertificateFound", Some(t(-27))), UpdateNotSeen, t(-25) + SECOND, None, INFO);
    assert_eq!(Story::new(OTHER, &old).at(t(-20)).severity(UpdateNotSeen), None);
}

#[test]
fn an_unshared_certificate_is_unpublished_until_it_is_nearly_over() {
    let live = certificate(t(-2000), t(2000));
    let with = |extra: &Arc<Certificate>| Story::new(ADFS, &live).trusts(&[&live, extra]).clone();
    let short = certificate(t(-100), t(0));
    turns(&with(&short), UnpublishedCertificate, t(-30), WARNING, None);
    turns(&with(&short), RetiredCertificate, t(-30), None, INFO);
    turns(&with(&short), RetiredCertificate, t(0) + SECOND, INFO, None);
    turns(&with(&certificate(t(-1000), t(0))), RetiredCertificate, t(-100), None, INFO);
    assert_eq!(
        with(&certificate(t(-9000), t(2001))).at(t(1900)).severity(UnpublishedCertificate),
        WARNING,
        "it outlasts T"
    );
    assert_eq!(with(&short).configure(&format!("known_thumbprints = ['{}']", short.sha1)).at(t(-90)).alerts(), QUIET);
}

#[test]
fn certificate_unreadable_but_not_for_armour_or_emptiness() {
    let (old, new) = old_and_new();
    let severity = |slot: Value| {
        Story::new(ADFS, &old).set("nextSigningCertificate", slot).at(t(-100)).severity(CertificateUnreadable)
    };
    for damaged in [json!("bm90IGEgY2VydGlmaWNhdGU="), json!(new.base64()[..100]), json!("?"), json!(7)] {
        assert_eq!(severity(damaged), WARNING);
    }
    let armoured = format!("-----BEGIN CERTIFICATE-----\r\n{}\r\n-----END CERTIFICATE-----\r\n", new.base64());
    for fine in [Value::Null, json!(""), json!(armoured), json!(new.base64().replace('A', " A"))] {
        assert_eq!(severity(fine), None);
    }
}

#[test]
fn unreadable_sides_warn_at_the_third_failure_in_a_row() {
    let (old, _) = old_and_new();
    let three = |story: &mut Story, code| [0, 1, 2].map(|hour| story.poll(t(-100) + hours(hour)).severity(code));
    let mut refused = Story::new(ADFS, &old);
    assert_eq!(three(refused.graph(Graph::RefusesDomain), ConfigurationUnreadable), [INFO, INFO, WARNING]);
    assert_eq!(refused.wait_until(t(-99)).phase(), Phase::Unknown);
    assert_eq!(three(refused.graph(Graph::Up), ConfigurationUnreadable), [None; 3]);

    assert_eq!(three(Story::new(ADFS, &old).loses_metadata(), MetadataUnavailable), [INFO, INFO, WARNING]);
    assert_eq!(three(Story::new(KEYCLOAK, &old).loses_metadata(), MetadataUnavailable), [INFO; 3]);
    assert_eq!(three(Story::new(ADFS, &old).configure("metadata_url = 'none'"), MetadataUnavailable), [INFO; 3]);
    assert_eq!(three(Story::new(OTHER, &old).configure(""), MetadataUnavailable), [INFO; 3]);
    assert_eq!(three(&mut Story::new(ADFS, &old), MetadataUnavailable), [None; 3]);

    let mut down = Story::new(ADFS, &old);
    assert_eq!(three(down.graph(Graph::Down), TenantUnreachable), [None, None, WARNING]);
    turns(&down, TenantUnreachable, t(-99), WARNING, CRITICAL);
}

#[test]
fn idp_certificate_expiring_in_the_last_week_and_fifth() {
    let live = certificate(t(-365), t(365));
    let with = |sign_in_url, tls: Option<Arc<Certificate>>, decrypting: &[&Arc<Certificate>]| {
        let mut story = Story::new(sign_in_url, &live);
        let view = story.idp.as_mut().unwrap();
        view.decrypting = decrypting.iter().copied().cloned().collect();
        story.handshake = tls.map(Handshake::Accepted);
        story
    };
    let (ending, later) = old_and_new();
    turns(&with(ADFS, Some(ending.clone()), &[]), IdpCertificateExpiring, t(-7) + SECOND, None, WARNING);
    turns(&with(ADFS, Some(certificate(t(-5), t(0))), &[]), IdpCertificateExpiring, t(-1) + SECOND, None, WARNING);
    turns(&with(ADFS, None, &[&ending]), IdpCertificateExpiring, t(-7) + SECOND, None, WARNING);
    assert_eq!(with(ADFS, None, &[&later, &ending]).at(t(-1)).alerts(), QUIET);
    assert_eq!(with(OTHER, Some(ending.clone()), &[&ending]).at(t(-1)).alerts(), QUIET);
}

#[test]
fn settings_that_matter() {
    let (old, _) = old_and_new();
    let severity = |key, value: Value, code| Story::new(ADFS, &old).set(key, value).at(t(-100)).severity(code);
    assert_eq!(severity("preferredAuthenticationProtocol", Value::Null, ProtocolNotSet), WARNING);
    assert_eq!(severity("preferredAuthenticationProtocol", json!("unknownFutureValue"), ProtocolNotSet), None);
    assert_eq!(severity("federatedIdpMfaBehavior", Value::Null, IdpMfaAccepted), INFO);
    assert_eq!(severity("federatedIdpMfaBehavior", json!("enforceMfaByFederatedIdp"), IdpMfaAccepted), INFO);
    assert_eq!(severity("federatedIdpMfaBehavior", json!("REJECTMFABYFEDERATEDIDP"), IdpMfaAccepted), None);
    assert_eq!(severity("issuerUri", json!("http://any.sts/8A1F"), KnownBackdoor), CRITICAL);
    assert_eq!(severity("issuerUri", json!("http://any.sts.contoso.com/8A1F"), KnownBackdoor), None);
}

#[test]
fn weak_certificate_by_its_signature() {
    const RSA_SIGNATURES: [u8; 8] = [0x2a, 0x86, 0x48, 0x86, 0xf7, 0x0d, 1, 1];
    for (algorithm, expected) in [(4, INFO), (5, INFO), (11, None)] {
        let mut der = fake_servers::Certificate::rsa("sts", t(-365), t(0)).der;
        let last = der.windows(8).rposition(|window| window == RSA_SIGNATURES).unwrap();
        der[last + 8] = algorithm;
        assert_eq!(
            Story::new(OTHER, &Arc::new(Certificate::from_der(&der).unwrap())).at(t(-100)).severity(WeakCertificate),
            expected
        );
    }
}

#[test]
fn known_backdoor_by_its_thumbprint() {
    let (old, _) = old_and_new();
    let outcome = Story::new(ADFS, &old).at(t(-100));
    for (sha1, is_found) in
        [("4b56e1f1b80024359e34010d9aab3ced9c67ff5e", true), ("4b56e1f1b80024359e34010d9aab3ced9c67ff5f", false)]
    {
        // The certificate itself is not ours to ship, so another takes its thumbprint.
        let mut planted = Certificate::clone(&old);
        planted.sha1 = sha1.parse().unwrap();
        let planted = Arc::new(planted);
        let mut sides = Sides::new(outcome.domain().federation().unwrap(), &[]);
        sides.trusted = vec![&planted];
        assert_eq!(hygiene::known_backdoor(&sides).is_some(), is_found);
    }
}

#[test]
fn credential_expiring_within_the_window() {
    let (own, _) = old_and_new();
    let severity = |now| {
        tenant::credential_expiring(&own, &Default::default(), "", &Moment::new(now)).map(|finding| finding.severity)
    };
    assert_eq!([t(-30) - SECOND, t(-30), t(1)].map(severity), [None, WARNING, WARNING]);
}

#[test]
fn a_mute_covers_what_it_names_until_it_ends() {
    let (old, _) = old_and_new();
    let muted = |narrowing: &str| {
        Story::new(OTHER, &old).configure(&format!("{METADATA_URL}\n[[mute]]\nuntil = 2027-06-21\n{narrowing}")).clone()
    };
    let story = muted("tenant = 'contoso'\ndomain = 'CONTOSO.com'\ncode = 'no_successor'");
    turns(&story, NoSuccessor, t(-10), INFO, WARNING);
    assert_eq!([t(-11), t(-10)].map(|now| story.at(now).finding(NoSuccessor).unwrap().muted), [true, false]);
    assert_eq!(muted("").at(t(-11)).alerts(), QUIET);
    for other in ["domain = 'fabrikam.com'", "code = 'update_failed'"] {
        assert_eq!(muted(other).at(t(-11)).alerts(), ["warning no_successor"]);
    }
}

#[test]
fn the_runbook_has_a_section_for_every_code() {
    use strum::IntoEnumIterator;
    let (runbook, page) = (include_str!("../../../docs/runbook.md"), crate::outputs::page::runbook().unwrap());
    for code in Code::iter() {
        assert!(runbook.contains(&format!("\n## `{code}`\n")), "docs/runbook.md has no entry for {code}");
        assert!(page.contains(&format!("id=\"{code}\"")), "the served runbook has no anchor for {code}");
    }
}

#[test]
fn the_first_sentence_says_what_breaks_and_when() {
    let (old, new) = old_and_new();
    let mut story = Story::new(ADFS, &old);
    story.publishes(&[&old, &new]);
    for (now, expected) in [
        (t(-17) + SECOND, "Sign-in breaks in 2 days, on 16 June at 00:00 UTC. "),
        (t(-16), "Sign-in breaks in 24 hours, on 16 June at 00:00 UTC. "),
        (t(-15) - HOUR, "Sign-in breaks within two hours, on 16 June at 00:00 UTC. "),
        (t(-14), "Sign-in can break at any moment"),
    ] {
        let summary = story.at(now).finding(SuccessorNotTrusted).unwrap().summary.clone();
        assert!(summary.starts_with(expected), "{summary}");
    }
}

#[test]
fn the_dates_follow_a_shorter_key_once_the_idp_moves_on_to_it() {
    let (long, short) = (certificate(t(-700), t(3000)), certificate(t(-365), t(0)));
    let end = |sign_in_url, published: &[&Arc<Certificate>], now| {
        Story::new(sign_in_url, &long).trusts(&[&long, &short]).publishes(published).at(now).dates().expires_at
    };
    assert_eq!([ADFS, KEYCLOAK].map(|url| end(url, &[&short, &long], t(-100))), [t(0); 2]);
    assert_eq!([t(-362), t(-100)].map(|now| end(ADFS, &[&long, &short], now)), [t(0), t(3000)]);
}
