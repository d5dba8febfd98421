//! What old views may and may not prove.

use super::*;
use Code::*;

#[test]
fn failed_reads_resolve_nothing_and_the_clock_runs_on() {
    let (old, new) = old_and_new();
    let mut story = Story::new(ADFS, &old);
    assert_eq!(story.publishes(&[&old, &new]).poll(t(-18)).severity(SuccessorNotTrusted), WARNING);
    let later = story.loses_metadata().graph(Graph::Down).poll(t(-17));
    assert_eq!((later.phase(), later.severity(SuccessorNotTrusted)), (Phase::Pending, CRITICAL));
    assert!(
        later.finding(SuccessorNotTrusted).unwrap().summary.contains("Entra was last read at 2027-06-13T00:00:00Z")
    );
    let expired = story.wait_until(t(1));
    assert_eq!([SuccessorNotTrusted, NoValidCertificate].map(|code| expired.severity(code)), [CRITICAL, WARNING]);
}

#[test]
fn nobody_makes_a_second_successor_because_the_metadata_is_old() {
    let mut story = Story::new(ADFS, &old_and_new().0);
    let says_to_look =
        |outcome: Outcome| outcome.finding(Code::NoSuccessor).unwrap().action.contains("Get-AdfsCertificate");
    assert!(!says_to_look(story.polls(2, t(-17))));
    assert!(says_to_look(story.loses_metadata().polls(2, t(-16))));
}

#[test]
fn old_metadata_moves_the_switch_only_as_it_did_when_read() {
    let (old, _) = old_and_new();
    for (last_read, deadline) in [(t(-25), t(-15)), (t(-18), t(-2))] {
        let mut story = Story::new(ADFS, &old);
        story.poll(last_read);
        assert_eq!(story.loses_metadata().poll(t(-16)).dates().deadline, deadline);
    }
    let mut early = Story::new(ADFS, &old);
    early.publishes(&[&old, &certificate(t(-100), t(265))]).poll(t(-96));
    assert_eq!(
        early.loses_metadata().poll(t(-80)).severity(SuccessorNotTrusted),
        CRITICAL,
        "nobody saw the switch fail to come"
    );
}

#[test]
fn old_metadata_starts_no_outage_once_entras_certificates_have_changed() {
    let (old, new) = old_and_new();
    let mut story = Story::new(ADFS, &old);
    story.poll(t(-100));
    let replaced = story.loses_metadata().trusts(&[&new]).polls(3, t(-10));
    assert_eq!(replaced.phase(), Phase::Steady);
    assert_eq!(replaced.alerts(), ["warning trust_changed", "warning metadata_unavailable"]);
}

#[test]
fn an_old_signer_raises_nothing_new_but_a_stuck_one_ends_in_an_outage() {
    let (old, new) = old_and_new();
    let staged = |last_read| {
        let mut story = Story::new(ADFS, &old);
        story.trusts(&[&old, &new]).publishes(&[&old, &new]).poll(last_read);
        story.loses_metadata().poll(last_read + HOUR);
        story
    };
    let mut early = staged(t(-17));
    assert_eq!([t(-3), t(1)].map(|now| early.wait_until(now).alerts()), [QUIET, QUIET]);
    let mut stuck = staged(t(-5));
    assert_eq!(stuck.wait_until(t(-3)).alerts(), ["critical switch_not_seen"]);
    let unread = stuck.graph(Graph::Down).poll(t(1));
    assert_eq!(unread.alerts(), ["critical switch_not_seen", "warning signer_not_trusted"]);
    let read = stuck.graph(Graph::Up).publishes(&[&old, &new]).poll(t(2));
    assert_eq!((read.alerts(), read.phase()), (vec!["critical signer_not_trusted".to_owned()], Phase::Broken));
}

#[test]
fn while_entra_is_unread_an_outage_is_only_suspected() {
    let (old, new) = old_and_new();
    for failure in [Graph::Down, Graph::RefusesDomain] {
        let mut story = Story::new(ADFS, &old);
        story.poll(t(-101));
        let suspected = story.graph(failure).publishes(&[&certificate(t(-100), t(265))]).polls(2, t(-100));
        assert_eq!(
            (suspected.phase(), suspected.alerts()),
            (Phase::Steady, vec!["warning certificate_mismatch".to_owned()])
        );
        assert_eq!(story.graph(Graph::Up).poll(t(-99)).alerts(), ["critical certificate_mismatch"]);
        assert_eq!(story.graph(failure).poll(t(-98)).alerts(), ["critical certificate_mismatch"]);
    }
    let mut story = Story::new(ADFS, &old);
    story.publishes(&[&old, &new]).poll(t(-16));
    let switched = story.graph(Graph::Down).publishes(&[&new, &old]).polls(2, t(-15));
    assert_eq!(switched.phase(), Phase::Pending);
    assert_eq!(switched.alerts(), ["critical successor_not_trusted", "warning signer_not_trusted"]);
}

#[test]
fn a_guess_counts_only_once_it_has_published_a_trusted_certificate() {
    let (old, new) = old_and_new();
    let mut story = Story::new(KEYCLOAK, &old);
    assert_eq!(story.publishes(&[&new]).poll(t(-100)).alerts(), ["warning metadata_unavailable"]);
    assert_eq!(story.publishes(&[&old]).polls(8, t(-99)).alerts(), QUIET);
    assert_eq!(story.publishes(&[&new]).polls(2, t(-98)).alerts(), ["critical certificate_mismatch"]);
}

#[test]
fn a_suspected_outage_keeps_the_phase_and_the_dates() {
    let (old, new) = old_and_new();
    let retired = Story::new(OTHER, &new).trusts(&[&old, &new]).clone();
    for (mut story, now) in [(retired, t(-3)), (Story::new(ADFS, &old), t(-16))] {
        let before = story.poll(now);
        story.graph(Graph::Down).publishes(&[&certificate(now, t(400))]).poll(now + HOUR);
        let held = story.poll(now + hours(2));
        assert_eq!((held.phase(), held.dates()), (before.phase(), before.dates()));
        assert_eq!(held.alerts(), [vec!["warning certificate_mismatch".to_owned()], before.alerts()].concat());
    }
}
