//! Ordinary events in awkward orders, and what the person on call hears of each.

use super::*;
use Code::*;

const GOOGLE: &str = "https://accounts.google.com/o/saml2/idp?idpid=C0";
/// Polls a minute apart that outlast the lag.
const A_WHILE: i32 = 15;

fn manual(from: i32, until: i32) -> Arc<Certificate> {
    named("sso.contoso.com", t(from), t(until))
}

/// A quiet AD FS domain, long before its rollover, with its key.
fn steady() -> (Story, Arc<Certificate>) {
    let (old, _) = old_and_new();
    let mut story = Story::new(ADFS, &old);
    story.polls(2, t(-200));
    (story, old)
}

fn move_to_okta(story: &mut Story) -> &mut Story {
    story.set("passiveSignInUri", OKTA).set("issuerUri", "urn:okta")
}

fn pages(story: &mut Story) -> Vec<String> {
    story.hears().into_iter().filter(|message| message.starts_with("critical")).collect()
}

#[test]
fn finishing_a_late_rollover_ends_its_page_and_starts_no_other() {
    let (old, new) = old_and_new();
    let mut story = Story::new(ADFS, &old);
    story.trusts(&[&old, &new]).publishes(&[&old, &new]).polls(3, t(-5));
    assert_eq!(story.hears(), ["critical switch_not_seen"]);
    story.trusts(&[&new]).publishes(&[&new, &old]).polls(A_WHILE, t(-4));
    assert_eq!(story.hears(), ["resolved switch_not_seen"]);
}

#[test]
fn a_tls_certificate_that_is_renewed_server_by_server_pages_nobody() {
    let (mut story, _) = steady();
    let servers = [manual(-465, -100), manual(-101, 264)].map(Handshake::Accepted);
    let mut ask = |server: usize, quarters: i32| {
        story.handshake = Some(servers[server].clone());
        story.poll(t(-100) + hours(quarters) / 4)
    };
    assert_eq!((-40..-24).map(|quarter| ask(0, quarter)).last().unwrap().severity(IdpCertificateExpiring), WARNING);
    (-24..-2).for_each(|quarter| drop(ask(quarter as usize % 2, quarter)));
    assert_eq!((-2..40).map(|quarter| ask(1, quarter)).last().unwrap().alerts(), QUIET);
    assert_eq!(pages(&mut story), QUIET);
}

#[test]
fn a_key_that_changed_while_the_domain_was_managed_is_no_outage() {
    let ((mut story, _), new) = (steady(), certificate(t(-150), t(215)));
    story.graph(Graph::OmitsDomain).polls(3, t(-160));
    story.graph(Graph::Up).trusts(&[&new]).publishes(&[&new]).polls(A_WHILE, t(-150));
    assert_eq!(pages(&mut story), ["critical trust_changed"]);
}

#[test]
fn a_daemon_that_was_off_for_a_healthy_rollover_pages_nobody() {
    let (old, new) = old_and_new();
    let mut story = Story::new(ADFS, &old);
    story.polls(3, t(-26));
    story.restart().trusts(&[&old, &new]).loses_metadata().polls(2, t(-5));
    assert_eq!(story.publishes(&[&new, &old]).polls(A_WHILE, t(-5) + HOUR).alerts(), QUIET);
    assert_eq!(pages(&mut story), QUIET);
}

#[test]
fn an_accepted_move_ends_the_former_idps_outage_though_the_new_one_cannot_be_read() {
    let ((mut story, _), okta) = (steady(), manual(-300, 3000));
    story.publishes(&[&certificate(t(-190), t(175))]).polls(2, t(-190));
    let moved = move_to_okta(&mut story).trusts(&[&okta]).loses_metadata().polls(A_WHILE, t(-189));
    assert_eq!(moved.severity(CertificateMismatch), CRITICAL, "whoever changes the URL must not end a page");
    story.accept_as_in(&moved);
    assert_eq!(story.polls(2, t(-188)).alerts(), QUIET);
}

#[test]
fn an_outage_outlasts_an_accepted_move_only_with_the_keys_that_it_began_with() {
    let (stray, okta) = (manual(-190, 200), manual(-300, 3000));
    for (keys, is_still_paged) in [(vec![&stray], true), (vec![&stray, &okta], false)] {
        let (mut story, _) = steady();
        story.trusts(&[&stray]).polls(2, t(-190));
        assert_eq!(story.trusts(&keys).polls(2, t(-189)).severity(CertificateMismatch), CRITICAL);
        move_to_okta(&mut story).loses_metadata().poll(t(-188));
        story.accept();
        assert_eq!(story.polls(A_WHILE, t(-187)).severity(CertificateMismatch).is_some(), is_still_paged);
    }
}

#[test]
fn a_correct_move_is_one_page_and_one_accept() {
    for can_be_read in [true, false] {
        let ((mut story, _), okta) = (steady(), manual(-300, 3000));
        move_to_okta(&mut story).trusts(&[&okta]).publishes(&[&okta]).idp.take_if(|_| !can_be_read);
        let first = story.poll(t(-190));
        story.polls(A_WHILE, t(-190) + HOUR);
        story.accept_as_in(&first);
        story.polls(A_WHILE, t(-189));
        assert_eq!(story.hears(), ["critical trust_changed", "resolved trust_changed"]);
    }
}

#[test]
fn an_accepted_move_that_leaves_only_the_former_key_is_an_outage() {
    let (mut story, _) = steady();
    let moved = move_to_okta(&mut story).publishes(&[&manual(-300, 3000)]).polls(3, t(-190));
    story.accept_as_in(&moved);
    assert_eq!(story.polls(A_WHILE, t(-189)).alerts(), ["critical certificate_mismatch"]);
}

#[test]
fn nobody_is_sent_to_sign_in_at_a_url_that_is_not_accepted() {
    let (old, new, foreign) = (manual(-1825, 0), manual(-20, 1805), manual(-300, 3000));
    let mut unswitched = Story::new(GOOGLE, &old);
    unswitched.trusts(&[&old, &new]).poll(t(-1));
    let mut half_mended = Story::new(OTHER, &foreign);
    half_mended.poll(t(-3));
    half_mended.publishes(&[&new, &manual(-19, 1806)]).polls(2, t(-2));
    half_mended.trusts(&[&new]).polls(40, t(-1));
    let mut configured = Story::new(OTHER, &foreign);
    configured.poll(t(-1));
    configured.set("issuerUri", "urn:okta").trusts(&[&new]);

    let situations =
        [(unswitched, SwitchNotSeen), (half_mended, CertificateMismatch), (configured, MetadataUnavailable)];
    for (mut story, code) in situations {
        let asks_for_a_sign_in = |outcome: &Outcome| {
            let action = outcome.finding(code).unwrap().action.to_lowercase();
            action.contains("try a sign-in") || action.contains("test sign-in")
        };
        let moved = story.set("passiveSignInUri", "https://sso.elsewhere.example/").polls(A_WHILE, t(1));
        assert!(!asks_for_a_sign_in(&moved), "{code}");
        assert!(moved.finding(code).unwrap().action.contains("trust_changed"), "{code}");
        story.accept();
        assert!(asks_for_a_sign_in(&story.poll(t(1) + HOUR)), "{code}");
    }
}

#[test]
fn a_configured_url_that_still_leads_to_the_former_idp_warns_and_pages_nobody() {
    let ((mut story, old), okta) = (steady(), manual(-300, 3000));
    story.configure(METADATA_URL).polls(2, t(-195));
    let moved = move_to_okta(&mut story).trusts(&[&old, &okta]).poll(t(-190));
    story.accept_as_in(&moved);
    let later = story.trusts(&[&okta]).polls(A_WHILE, t(-189));
    assert_eq!(later.alerts(), ["warning metadata_unavailable"]);
    assert_eq!(pages(&mut story), ["critical trust_changed"]);
}

#[test]
fn a_configured_url_is_the_former_idps_in_whatever_order_the_move_is_made() {
    for goes_managed_first in [false, true] {
        let ((mut story, _), okta) = (steady(), manual(-300, 3000));
        story.configure(METADATA_URL).polls(2, t(-195));
        if goes_managed_first {
            story.graph(Graph::OmitsDomain).polls(3, t(-194));
            story.accept();
        }
        move_to_okta(story.graph(Graph::Up)).polls(2, t(-190));
        story.accept();
        assert_eq!(story.polls(A_WHILE, t(-189)).alerts(), ["warning metadata_unavailable"]);
        story.trusts(&[&okta]).polls(A_WHILE, t(-188));
        story.accept();
        assert_eq!(story.polls(A_WHILE, t(-187)).alerts(), ["warning metadata_unavailable"]);
        assert!(pages(&mut story).iter().all(|page| page == "critical trust_changed"));
    }
}

#[test]
fn a_configured_url_is_still_heard_when_the_idp_only_changes_its_address() {
    let (mut story, _) = steady();
    story.configure(METADATA_URL).polls(2, t(-195));
    story.set("passiveSignInUri", "https://login.contoso.com/adfs/ls/").poll(t(-190));
    story.accept();
    assert_eq!(story.polls(A_WHILE, t(-189)).alerts(), QUIET);
    assert_eq!(story.publishes(&[&manual(-188, 200)]).polls(2, t(-187)).alerts(), ["critical certificate_mismatch"]);
}

#[test]
fn a_move_by_way_of_managed_that_keeps_only_the_former_key_is_an_outage() {
    let (mut story, _) = steady();
    story.graph(Graph::OmitsDomain).polls(3, t(-194));
    story.accept();
    move_to_okta(story.graph(Graph::Up)).publishes(&[&manual(-300, 3000)]).polls(2, t(-190));
    story.accept();
    assert_eq!(story.polls(A_WHILE, t(-189)).alerts(), ["critical certificate_mismatch"]);
}

#[test]
fn a_rotation_before_a_move_is_accepted_is_an_outage() {
    let ((mut story, _), okta) = (steady(), manual(-300, 3000));
    move_to_okta(&mut story).trusts(&[&okta]).publishes(&[&okta]).polls(2, t(-190));
    story.publishes(&[&manual(-190, 3000)]).polls(40, t(-189));
    story.accept();
    assert_eq!(story.polls(2, t(-188)).alerts(), ["critical certificate_mismatch"]);
}

#[test]
fn an_intruders_metadata_casts_no_doubt_on_the_true_key() {
    let ((mut story, old), planted) = (steady(), manual(-300, 3000));
    story.set("passiveSignInUri", "https://evil.example/adfs/ls/").trusts(&[&old, &planted]).publishes(&[&planted]);
    assert_eq!(story.polls(A_WHILE, t(-190)).alerts(), ["critical trust_changed"]);
}

#[test]
fn accepting_a_key_does_not_make_its_warning_flap() {
    let (mut story, old) = steady();
    story.trusts(&[&old, &manual(-400, 3000)]).polls(A_WHILE, t(-190));
    story.hears();
    story.accept();
    story.wait_until(t(-189));
    assert_eq!(story.polls(A_WHILE, t(-189)).alerts(), ["warning unpublished_certificate"]);
    assert_eq!(story.hears(), ["resolved trust_changed"]);
}

#[test]
fn an_accepted_typo_in_the_sign_in_url_ends_no_outage() {
    for typo in ["https://sts.contoso.com/adsf/ls/", "https://sts.cotnoso.com/adfs/ls/"] {
        let ((mut story, old), new) = (steady(), certificate(t(-190), t(175)));
        story.publishes(&[&new, &old]).polls(2, t(-190));
        story.trusts(&[&old, &manual(-190, 200)]).polls(2, t(-190) + HOUR);
        let mistyped = story.set("passiveSignInUri", typo).loses_metadata().polls(2, t(-189));
        story.accept_as_in(&mistyped);
        assert_eq!(story.polls(40, t(-188)).severity(SignerNotTrusted), CRITICAL, "{typo}");
    }
}

#[test]
fn accepting_a_typo_that_was_put_back_approves_nothing() {
    for late_replies in [0, 1] {
        let (mut story, _) = steady();
        let mistyped = story.set("issuerUri", "urn:cotnoso").poll(t(-190));
        story.accept_as_in(&mistyped);
        (0..late_replies).for_each(|_| drop(story.poll(t(-189) - SECOND)));
        story.set("issuerUri", "urn:contoso").polls(A_WHILE, t(-189));
        assert_eq!(story.hears(), ["critical trust_changed", "resolved trust_changed"]);
        assert_eq!(story.set("issuerUri", "urn:cotnoso").polls(A_WHILE, t(-188)).severity(TrustChanged), CRITICAL);
    }
}

#[test]
fn federating_again_with_the_old_key_pages() {
    let (mut story, _) = steady();
    story.graph(Graph::OmitsDomain).polls(3, t(-190));
    story.graph(Graph::Up).polls(A_WHILE, t(-185));
    assert_eq!(story.hears(), ["warning trust_changed", "critical trust_changed"]);
}

#[test]
fn a_federation_that_was_accepted_unread_pages_again_once_it_is_read() {
    let (mut story, _) = steady();
    story.graph(Graph::OmitsDomain).polls(3, t(-190));
    story.accept();
    story.polls(A_WHILE, t(-189));
    assert_eq!(story.graph(Graph::RefusesDomain).polls(A_WHILE, t(-185)).severity(TrustChanged), CRITICAL);
    story.accept();
    assert_eq!(story.poll(t(-184)).severity(TrustChanged), None);
    assert!(story.graph(Graph::Up).poll(t(-183)).finding(TrustChanged).unwrap().summary.contains("urn:contoso"));
}

#[test]
fn a_key_that_is_planted_twice_needs_two_accepts() {
    let ((mut story, old), planted) = (steady(), manual(-190, 3000));
    let first = story.trusts(&[&old, &planted]).polls(A_WHILE, t(-190));
    story.trusts(&[&old]).polls(2, t(-189));
    story.trusts(&[&old, &planted]).polls(A_WHILE, t(-188));
    assert_eq!(pages(&mut story), ["critical trust_changed"; 2]);
    story.accept_as_in(&first);
    let second = story.polls(2, t(-187));
    assert_eq!(second.severity(TrustChanged), CRITICAL);
    story.accept_as_in(&second);
    assert_eq!(story.polls(A_WHILE, t(-186)).severity(TrustChanged), None);
}

#[test]
fn a_removed_key_that_a_late_replica_shows_again_is_no_break_in() {
    for reads_without_it in 1..=3 {
        let (old, new) = old_and_new();
        let mut story = Story::new(ADFS, &new);
        story.trusts(&[&old, &new]).polls(2, t(-10));
        story.trusts(&[&new]).polls(reads_without_it, t(-9));
        story.trusts(&[&old, &new]).polls(3, t(-9) + SECOND * 200);
        story.trusts(&[&new]).polls(A_WHILE, t(-9) + SECOND * 400);
        assert_eq!(story.hears(), QUIET);
    }
}

/// PingFederate switches to its second key in 36 hours.
fn before_pings_switch() -> (Story, Arc<Certificate>, Arc<Certificate>) {
    let (old, new) = (manual(-380, 0), manual(-95, 285));
    let mut story = Story::new(PING, &old);
    story.publishes(&[&old, &new]);
    (story, old, new)
}

#[test]
fn the_wrong_upload_does_not_put_off_a_successors_deadline() {
    let ((mut story, old, _), now) = (before_pings_switch(), t(-38) - hours(36));
    story.polls(2, now);
    story.trusts(&[&old, &manual(-40, 327)]).polls(A_WHILE, now + HOUR);
    story.accept();
    let later = story.polls(A_WHILE, now + hours(2));
    assert_eq!((later.severity(SuccessorNotTrusted), later.dates().deadline), (CRITICAL, t(-38)));
}

#[test]
fn known_thumbprints_does_not_hide_the_key_that_the_idp_will_switch_to() {
    let (mut story, _, new) = before_pings_switch();
    story.configure(&format!("known_thumbprints = ['{}']", new.sha1));
    assert_eq!(story.polls(2, t(-38) - hours(36)).alerts(), ["critical successor_not_trusted"]);
}

#[test]
fn a_healthy_rollover_with_a_long_switch_delay_is_silent() {
    let (old, new) = old_and_new();
    let mut story = Story::new(ADFS, &old);
    story.configure("switch_delay = '15d'");
    for hour in (-35 * 24..5 * 24).step_by(3) {
        let now = t(0) + hours(hour);
        match now {
            _ if now > t(-5) + hours(11) => story.publishes(&[&new, &old]),
            _ if now > t(-19) => story.trusts(&[&old, &new]),
            _ if now >= t(-20) => story.publishes(&[&old, &new]),
            _ => &mut story,
        }
        .poll(now);
    }
    assert_eq!(story.hears(), QUIET);
}

#[test]
fn with_no_metadata_the_end_of_the_old_key_asks_for_a_test_of_sign_in() {
    let (old, new) = (manual(-1825, 0), manual(-20, 1805));
    let mut story = Story::new(GOOGLE, &old);
    story.poll(t(-21));
    story.trusts(&[&old, &new]).polls(2, t(-20));
    story.accept();
    story.polls(2, t(-1));
    story.hears();
    let ended = story.polls(A_WHILE, t(0) + SECOND);
    assert_eq!((ended.alerts(), story.hears().len()), (vec!["warning switch_not_seen".to_owned()], 0));
    assert!(ended.finding(SwitchNotSeen).unwrap().action.to_lowercase().contains("test sign-in"));
    assert_eq!(story.clone().trusts(&[&new]).polls(2, t(1)).alerts(), QUIET);
    assert_eq!(story.polls(2, t(3) + SECOND).alerts(), QUIET);
}

#[test]
fn an_upload_of_one_twin_leaves_a_warning_until_the_other_is_known() {
    let (old, back_channel) = (manual(-900, 6000), manual(-190, 7000));
    let signing = named("sso.contoso.com", t(-190) + SECOND * 60, t(7000));
    let mut story = Story::new(OTHER, &old);
    story.poll(t(-200));
    story.publishes(&[&back_channel, &signing]).polls(2, t(-189));
    let unread = story.clone().trusts(&[&back_channel]).loses_metadata().polls(2, t(-188));
    assert_eq!(unread.severity(CertificateMismatch), WARNING);
    let uploaded = story.trusts(&[&back_channel]).polls(40, t(-188));
    assert_eq!(uploaded.alerts(), ["warning certificate_mismatch"]);
    assert!(uploaded.finding(CertificateMismatch).unwrap().summary.contains(&signing.sha1.to_string()));
    story.configure(&format!("{METADATA_URL}\nknown_thumbprints = ['{}']", signing.sha1));
    assert_eq!(story.poll(t(-187)).alerts(), QUIET);
}
