//! Runs of real, imperfect readings. What is expected follows from whether users can sign in.

use super::*;
use Code::*;

const OUTAGE: [&str; 1] = ["critical certificate_mismatch"];

/// A watched domain whose IdP has then replaced its key without telling Entra.
fn in_an_outage(sign_in_url: &str) -> (Story, Arc<Certificate>, Arc<Certificate>) {
    let (old, new, expired) = (certificate(t(-365), t(0)), certificate(t(-101), t(264)), certificate(t(-800), t(-400)));
    let mut story = Story::new(sign_in_url, &old);
    story.trusts(&[&old, &expired]).poll(t(-101));
    assert_eq!(story.publishes(&[&new]).polls(2, t(-100)).alerts(), OUTAGE);
    (story, old, new)
}

#[test]
fn a_page_holds_while_two_nodes_alternate() {
    let (old, new) = old_and_new();
    let mut story = Story::new(ADFS, &old);
    story.poll(t(-21));
    let mut turn = |turn: i32| {
        let published = if turn % 2 == 0 { vec![&old, &new] } else { vec![&old] };
        story.publishes(&published).poll(t(-16) + SECOND * 900 * turn)
    };
    let outcomes: Vec<_> = (0..60).map(&mut turn).collect();
    assert!(outcomes[2..].iter().all(|outcome| outcome.severity(SuccessorNotTrusted) == CRITICAL));
    assert!(outcomes[8..].iter().all(|outcome| outcome.severity(IdpNodesDisagree) == WARNING));
    let summary = &outcomes[59].finding(IdpNodesDisagree).unwrap().summary;
    assert!(summary.contains(&old.sha1.to_string()) && summary.contains(&new.sha1.to_string()));
    assert_eq!(story.trusts(&[&old, &new]).publishes(&[&old, &new]).polls(33, t(-15)).alerts(), QUIET);
}

#[test]
fn nodes_that_disagree_are_announced_by_whom_they_lock_out() {
    let ((old, new), other) = (old_and_new(), named("other", t(-100), t(900)));
    for (trusted, second_version, opening) in [
        (&old, vec![&old, &new], "Sign-in probably works for now"),
        (&old, vec![&new, &old], "Sign-in may be failing for some users"),
        (&other, vec![&new, &old], "Sign-in may be failing for everyone"),
    ] {
        let mut story = Story::new(ADFS, &old);
        story.configure(METADATA_URL).trusts(&[trusted]);
        let versions = [vec![&old], second_version];
        let turns = (0..20).map(|turn| story.publishes(&versions[turn as usize % 2]).poll(t(-18) + HOUR * turn));
        let summary = turns.last().unwrap().finding(IdpNodesDisagree).unwrap().summary.clone();
        assert!(summary.starts_with(opening), "{summary}");
    }
}

#[test]
fn an_outage_outlasts_unread_metadata_and_a_change_that_does_not_mend_it() {
    let (mut story, old, new) = in_an_outage(ADFS);
    story.loses_metadata().trusts(&[&old]);
    for minute in 0..40 {
        assert_eq!(story.poll(t(-99) + SECOND * 60 * minute).severity(CertificateMismatch), CRITICAL);
    }
    assert_eq!(story.trusts(&[&old, &new]).polls(2, t(-98)).severity(CertificateMismatch), None);
}

#[test]
fn an_empty_list_of_domains_changes_nothing() {
    let (mut story, ..) = in_an_outage(OKTA);
    let empty = story.graph(Graph::ListsNothing).poll(t(-99));
    assert_eq!((empty.alerts(), empty.0.is_up()), (OUTAGE.map(String::from).into(), Some(false)));
    assert!(empty.0.error().unwrap().contains("lists no domain"));
    assert_eq!(story.graph(Graph::Up).polls(3, t(-98)).alerts(), OUTAGE);
}

#[test]
fn a_late_replica_or_a_lagging_node_is_no_break_in() {
    let (old, new) = old_and_new();
    let mut story = Story::new(ADFS, &old);
    story.trusts(&[&old, &certificate(t(-730), t(-365))]).poll(t(-21));
    let earlier = story.entra.clone();
    story.publishes(&[&old, &new]).poll(t(-20));
    assert_eq!(story.trusts(&[&old, &new]).publishes(&[&old]).poll(t(-20) + HOUR).alerts(), QUIET);
    assert_eq!(story.publishes(&[&old, &new]).poll(t(-20) + hours(2)).alerts(), QUIET);

    story.entra = earlier;
    assert_eq!(story.poll(t(-20) + hours(3)).alerts(), QUIET);
    let afterwards = story.trusts(&[&old, &new]).polls(3, t(-19));
    assert_eq!((afterwards.alerts().len(), afterwards.severity(TrustChanged)), (0, None));
}

#[test]
fn a_reply_with_only_an_id_is_a_failed_read() {
    let (old, _) = old_and_new();
    let mut story = Story::new(ADFS, &old);
    story.poll(t(-101));
    let whole = std::mem::replace(&mut story.entra, json!({ "id": "1" }));
    let hollow = story.poll(t(-100));
    assert_eq!((hollow.alerts().len(), hollow.phase()), (0, Phase::Steady));
    assert!(hollow.finding(ConfigurationUnreadable).unwrap().summary.contains("no issuer"));
    assert_eq!(story.polls(2, t(-100) + HOUR).alerts(), ["warning configuration_unreadable"]);
    assert_eq!(story.poll(t(-99)).alerts(), ["critical configuration_unreadable"]);
    story.entra = whole;
    assert_eq!(story.poll(t(-98)).alerts(), QUIET);
}

#[test]
fn an_old_download_asks_to_be_replaced_and_pages_nobody() {
    let (old, new) = (certificate(t(-1800), t(0)), certificate(t(-100), t(1700)));
    let mut story = Story::new(OTHER, &old);
    story.configure("metadata_url = '/saved/google.xml'").saved_at = Some(t(-465));
    assert_eq!(story.poll(t(-101)).alerts(), QUIET);
    story.saved_at = Some(t(-99));
    let rotated = story.trusts(&[&new]).polls(4, t(-99));
    assert_eq!(rotated.alerts(), ["warning trust_changed", "warning metadata_unavailable"]);
    assert!(rotated.finding(MetadataUnavailable).unwrap().action.starts_with("Download it again"));

    story.saved_at = Some(t(-98));
    assert_eq!(story.publishes(&[&new]).polls(2, t(-98)).alerts(), QUIET);
}

#[test]
fn a_revoked_federation_permission_fails_the_tenant() {
    let (old, _) = old_and_new();
    let mut story = Story::new(ADFS, &old);
    story.poll(t(-101));
    let denied = story.graph(Graph::Denies).polls(3, t(-100));
    assert_eq!((denied.0.is_up(), denied.severity(TenantUnreachable)), (Some(false), WARNING));
    assert_eq!(story.poll(t(-99)).alerts(), ["critical tenant_unreachable", "warning configuration_unreadable"]);
}

#[test]
fn a_confirmed_guess_fails_as_loudly_as_a_configured_url() {
    let (old, _) = old_and_new();
    let mut story = Story::new(KEYCLOAK, &old);
    story.poll(t(-101));
    assert_eq!(story.loses_metadata().polls(3, t(-100)).alerts(), ["warning metadata_unavailable"]);
}

#[test]
fn simplesamlphp_that_never_switches_ends_in_an_outage() {
    let (old, new) = old_and_new();
    let mut story = Story::new(SIMPLESAML, &old);
    assert_eq!(story.trusts(&[&old, &new]).publishes(&[&new, &old]).poll(t(0)).alerts(), ["critical switch_not_seen"]);
    assert_eq!(story.wait_until(t(0) + SECOND).alerts(), ["critical signer_not_trusted"]);
    assert_eq!(story.publishes(&[&new]).polls(9, t(1)).alerts(), QUIET);
}

#[test]
fn pingfederate_still_signs_with_the_key_that_its_successor_overwrote() {
    let (old, new) = (certificate(t(-365), t(0)), certificate(t(-91), t(274)));
    let mut story = Story::new(PING, &old);
    story.publishes(&[&old, &new]).poll(t(-90));
    assert_eq!(story.trusts(&[&new]).polls(2, t(-89)).alerts(), ["critical signer_not_trusted"]);
    assert_eq!(story.trusts(&[&new, &old]).polls(2, t(-88)).alerts(), QUIET);
}

#[test]
fn an_unknown_signer_warns_for_three_days_after_the_old_key_is_lost() {
    let (old, new) = old_and_new();
    let mut story = Story::new(OTHER, &old);
    story.trusts(&[&old, &new]).publishes(&[&old, &new]).poll(t(-19));
    turns(&story, SwitchNotSeen, t(3) + SECOND, WARNING, None);
    assert_eq!(story.trusts(&[&new]).polls(2, t(-15)).alerts(), ["warning switch_not_seen"]);
    assert_eq!(story.at(t(-11)).alerts(), QUIET);
    assert_eq!(story.publishes(&[&new]).polls(8, t(-14)).alerts(), QUIET);
}

#[test]
fn a_key_staged_by_hand_is_the_next_one() {
    let (old, new) = old_and_new();
    let mut story = Story::new(OKTA, &old);
    story.configure(&format!("known_thumbprints = ['{}']", new.sha1)).trusts(&[&old, &new]);
    let staged = story.poll(t(-19));
    assert_eq!((staged.alerts().len(), staged.phase(), staged.dates().expires_at), (0, Phase::Staged, t(345)));
    let late = story.polls(2, t(-7));
    assert_eq!(late.alerts(), ["critical switch_not_seen"]);
    assert!(late.finding(SwitchNotSeen).unwrap().action.starts_with(&format!("Make the IdP sign with {}", new.sha1)));
}

#[test]
fn an_expired_tls_certificate_pages_for_any_idp_but_only_on_the_sign_in_host() {
    let (old, _) = old_and_new();
    for (sign_in_url, expected) in [(ADFS, CRITICAL), (KEYCLOAK, CRITICAL), (OTHER, None)] {
        let mut story = Story::new(sign_in_url, &old);
        story.poll(t(-101));
        story.loses_metadata().handshake = Some(Handshake::Expired(t(-100)));
        assert_eq!(story.polls(2, t(-100) + HOUR).severity(IdpCertificateExpiring), expected);
    }
}

#[test]
fn a_muted_outage_leaves_the_rollover_findings_in_force() {
    let (old, new) = old_and_new();
    let mut story = Story::new(ADFS, &old);
    story.configure("[[mute]]\nuntil = 2100-01-01\ncode = 'signer_not_trusted'").publishes(&[&new, &old]);
    assert_eq!(story.poll(t(-16)).alerts(), ["critical successor_not_trusted"]);
}

#[test]
fn ignoring_a_domain_only_hides_its_open_change() {
    let (old, _) = old_and_new();
    let mut story = Story::new(ADFS, &old);
    story.poll(t(-101));
    story.set("issuerUri", "urn:other").poll(t(-100));
    assert!(story.configure("ignore = true").polls(3, t(-99)).0.domains.is_empty());
    assert_eq!(story.configure("").poll(t(-98)).alerts(), ["critical trust_changed"]);
}

#[test]
fn one_foreign_document_in_an_outage_neither_ends_the_page_nor_sends_another() {
    const PAGE: [&str; 1] = ["critical signer_not_trusted"];
    let (old, new) = old_and_new();
    let mut story = Story::new(ADFS, &old);
    story.poll(t(-21));
    assert_eq!(story.publishes(&[&new, &old]).polls(3, t(-15)).alerts(), PAGE);
    assert_eq!(story.publishes(&[&certificate(t(-50), t(315))]).poll(t(-15) + HOUR).alerts(), PAGE);
    story.publishes(&[&new, &old]);
    for hour in 2..14 {
        assert_eq!(story.poll(t(-15) + hours(hour)).alerts(), PAGE);
    }
}

#[test]
fn after_a_roll_back_one_foreign_document_pages_nobody_but_the_broken_node_does() {
    let (old, new) = old_and_new();
    let foreign = certificate(t(-50), t(315));
    let mut story = Story::new(ADFS, &old);
    story.poll(t(-101));
    story.publishes(&[&new, &old]).polls(3, t(-15));
    story.publishes(&[&foreign]).poll(t(-15) + HOUR);
    story.publishes(&[&new, &old]).polls(3, t(-15) + hours(2));
    assert_eq!(story.publishes(&[&old]).polls(17, t(-14)).severity(SignerNotTrusted), None);

    assert_eq!(story.publishes(&[&foreign]).poll(t(-13)).severity(CertificateMismatch), None);
    story.publishes(&[&old]).poll(t(-13) + HOUR);
    assert_eq!(story.publishes(&[&new, &old]).poll(t(-13) + hours(2)).severity(SignerNotTrusted), CRITICAL);
}

#[test]
fn an_upload_read_with_one_slot_missing_is_no_break_in() {
    let (old, new) = (certificate(t(-365), t(200)), certificate(t(-20), t(345)));
    let mut story = Story::new(OTHER, &old);
    story.poll(t(-21));
    story.publishes(&[&new, &old]).polls(2, t(-20));
    story.publishes(&[&new]).polls(9, t(-19));
    story.trusts(&[&new]).poll(t(-18));
    assert_eq!(story.trusts(&[&new, &old]).polls(3, t(-18) + HOUR).severity(TrustChanged), None);
}

#[test]
fn an_open_warning_is_repeated_weekly_or_at_a_longer_repeat() {
    for (repeat_days, expected) in [(1, vec![-28, -21, -14]), (10, vec![-28, -18])] {
        let mut story = Story::new(OTHER, &old_and_new().0);
        Arc::make_mut(&mut story.config).receivers[0].repeat = (DAY * repeat_days).to_std().unwrap();
        let is_heard_on = |day: &i32| (story.poll(t(*day)), story.hears()).1 == ["warning no_successor"];
        assert_eq!((-28..-10).filter(is_heard_on).collect::<Vec<_>>(), expected);
    }
}
