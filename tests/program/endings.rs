//! Why an alert ends, mutes from the command line, and alerts that must be heard anew.

use crate::support::*;

const PENDING: &str = "contoso.com warning successor_not_trusted";
const CHANGED: &str = "contoso.com critical trust_changed";

/// Gives the reason at the webhook, once Slack has said it in these `words`.
fn reason_after(words: &str, act: impl FnOnce(&Lab, &str)) -> Value {
    let (lab, sink) = (Lab::pending(), Sink::start());
    let receivers = sink.toml("webhook") + &sink.toml("slack");
    lab.configure("", &receivers);
    let _daemon = lab.start();
    sink.await_alerts(&[PENDING]);
    act(&lab, &receivers);
    eventually("its end", || sink.last_alert()["status"] == "resolved");
    eventually(words, || sink.received("slack").iter().any(|one| one.body.to_string().contains(words)));
    sink.last_alert()["reason"].clone()
}

#[test]
fn a_fix_and_an_outage_end_a_forecast_differently() {
    let upload = |lab: &Lab, _: &str| {
        let next = lab.world().idps[0].certificates[1].base64();
        lab.set("nextSigningCertificate", next);
    };
    assert_eq!(reason_after("This is fixed", upload), "fixed");
    let rotate = |lab: &Lab, _: &str| drop(lab.world().idps[0].rotate_urgently(days(0)));
    assert_eq!(reason_after("certificate_mismatch has taken its place", rotate), "superseded");
}

#[test]
fn what_the_configuration_silences_does_not_pass_for_a_fix() {
    let domain = format!("[[tenant.domain]]\nname = '{DOMAIN}'\n");
    for (settings, words, reason) in [
        (
            "[[mute]]\nuntil = 2200-01-01\nreason = 'CHG-1'".to_owned(),
            "not fixed. It is muted until 2200-01-01T00:00:00Z: CHG-1",
            "muted",
        ),
        (format!("{domain}ignore = true"), "now ignores it", "ignored"),
    ] {
        assert_eq!(
            reason_after(words, |lab, receivers| lab.configure("", &format!("{settings}\n{receivers}"))),
            reason
        );
    }
    let leave = |lab: &Lab, receivers: &str| {
        lab.configure_tenants("", &(lab.simulator.tenant_toml("other", "other.example") + receivers))
    };
    assert_eq!(reason_after("(contoso): removed", leave), "removed");
}

#[test]
fn an_outage_that_is_only_no_longer_looked_for_is_ignored() {
    let (lab, sink) = (Lab::new(), Sink::start());
    lab.configure("", &sink.toml("webhook"));
    let _daemon = lab.start();
    lab.world().idps[0].rotate_urgently(days(0));
    sink.await_alerts(&["contoso.com critical certificate_mismatch"]);
    lab.configure(
        "",
        &format!("[[tenant.domain]]\nname = '{DOMAIN}'\nmetadata_url = 'none'\n{}", sink.toml("webhook")),
    );
    eventually("its end", || sink.last_alert()["reason"] == "ignored");
}

#[test]
fn an_acceptance_keeps_its_reason_across_a_kill_and_replicas_agree_on_the_id() {
    let (lab, sink) = (Lab::new(), Sink::start());
    lab.configure("", &sink.toml("webhook"));
    let daemon = lab.start();
    let config = lab.read("config.toml").replace("'state'", "'second'");
    lab.write("second.toml", config.split("[[notify]]").next().unwrap());
    let replica = Daemon::spawn(&mut lab.command("run --config second.toml"));
    replica.await_log("New baseline");
    lab.set("issuerUri", "urn:new");
    sink.await_alerts(&[CHANGED]);
    replica.await_alerts(&[CHANGED]);
    let served: Value = serde_json::from_str(&replica.get("/api/v1/alerts").1).unwrap();
    assert_eq!(served["alerts"][0]["id"].as_str().unwrap(), sink.last_alert()["id"]);
    replica.stop();
    daemon.stop();

    lab.run("accept contoso.com --reason CHG-2").expect(0, &["Accepted for"]);
    lab.world().inject(Point::Token, Fault::Hang, None);
    let daemon = Daemon::spawn(&mut lab.command("run"));
    daemon.await_log("CHG-2");
    daemon.stop();
    lab.world().heal();
    let _daemon = lab.start();
    eventually("its end", || sink.last_alert()["explanation"] == "Accepted. Reason: CHG-2.");
}

#[test]
fn a_change_that_is_undone_says_so_with_no_new_message() {
    let (lab, sink) = (Lab::new(), Sink::start());
    lab.configure("", &sink.toml("webhook"));
    let (daemon, issuer) = (lab.start(), lab.federation()["issuerUri"].clone());
    lab.set("issuerUri", "urn:new");
    sink.await_alerts(&[CHANGED]);
    lab.set("issuerUri", issuer);
    eventually("the words", || daemon.get("/api/v1/alerts").1.contains("was later undone"));
    lab.await_polls(2);
    assert_eq!(sink.alerts(), [CHANGED]);

    lab.set("issuerUri", "urn:new");
    sink.await_alerts(&[CHANGED, CHANGED]);
    let summary = sink.last_alert()["summary"].as_str().unwrap().to_owned();
    assert!(summary.contains("still in place") && summary.ends_with("issuerUri is now \"urn:new\"."), "{summary}");
}

#[test]
fn a_further_change_is_a_new_alert_at_pagerduty_and_alertmanager_and_a_partial_accept_is_not() {
    let (lab, sink) = (Lab::new(), Sink::start());
    lab.write("key", "R0UT1NGKEY");
    lab.configure("", &format!("{}{}routing_key_file = 'key'", sink.toml("alertmanager"), sink.toml("pagerduty")));
    let daemon = lab.start();
    let open = || {
        let (mut triggered, mut open) = (std::collections::BTreeSet::new(), std::collections::BTreeSet::new());
        let events = sink
            .received("pagerduty")
            .into_iter()
            .map(|one| (one.body["dedup_key"].to_string(), one.body["event_action"] == "trigger"));
        let alerts = sink.received("alertmanager").into_iter().flat_map(|one| one.body.as_array().unwrap().clone());
        for (identity, fires) in
            events.chain(alerts.map(|alert| (alert["labels"].to_string(), alert["startsAt"].is_string())))
        {
            triggered.insert(identity.clone());
            if fires {
                open.insert(identity)
            } else {
                open.remove(&identity)
            };
        }
        (triggered.len(), open.len())
    };
    lab.set("issuerUri", "urn:new");
    eventually("the first", || open() == (2, 2));
    let accept_the_first = daemon.commands("trust_changed").pop().unwrap();
    lab.set("signOutUri", "https://127.0.0.1/out");
    eventually("the second", || open() == (4, 2));
    lab.paste(&accept_the_first).expect(0, &["Still open"]);
    lab.await_polls(3);
    assert_eq!(open(), (4, 2));
    lab.run("accept contoso.com").expect(0, &[]);
    eventually("the end", || open() == (4, 0));
}

#[test]
fn a_mute_from_the_command_line_outlasts_a_restart_is_listed_and_ends() {
    let (lab, sink) = (Lab::pending(), Sink::start());
    lab.configure("", &format!("[[mute]]\ncode = 'weak_certificate'\nuntil = 2200-01-01\n{}", sink.toml("webhook")));
    lab.start().stop();
    for (arguments, code, words) in [
        ("absent.example --for 2h --reason x", 1, "there are: contoso.com"),
        ("contoso.com --code nope --for 2h --reason x", 3, "no_valid_certificate, certificate_mismatch"),
        ("contoso.com --code tenant_unreachable --for 2h --reason x", 1, "leave the domain out"),
        ("contoso.com --for 2 --reason x", 3, "with its unit"),
        ("contoso.com --for 2h", 3, "--reason"),
        ("--for 2h --reason x", 1, "name a domain or a --code"),
        ("contoso.com --end", 1, "no such mute"),
    ] {
        lab.run(&format!("mute {arguments}")).expect(code, &[words]);
    }
    assert!(lab.events("mute").is_empty());

    lab.run("mute Contoso.com --code successor_not_trusted --for 2h --reason CHG-3").expect(0, &[]);
    lab.run("check").expect(0, &["muted until"]);
    lab.start().stop();
    let daemon = lab.start();
    assert_eq!(daemon.finding("successor_not_trusted")["mute_reason"], "CHG-3");
    lab.run("mute --list")
        .expect(0, &["(all) (all) weak_certificate", "contoso contoso.com successor_not_trusted", "command CHG-3"]);
    lab.run("mute contoso.com --code successor_not_trusted --for 1s --reason soon").expect(0, &[]);
    daemon.await_alerts(&[PENDING]);
    assert_eq!(lab.run("mute --list --format json").json()["mutes"].as_array().unwrap().len(), 1);
}

#[test]
fn a_test_says_test_ends_by_itself_and_can_go_through_the_daemon() {
    let (lab, sink) = (Lab::new(), Sink::start());
    lab.write("key", "R0UT1NGKEY");
    lab.configure("", &format!("{}{}routing_key_file = 'key'", sink.toml("slack"), sink.toml("pagerduty")));
    lab.run("notify-test --receiver pager").expect(1, &["there are: slack-1, pagerduty-2"]);
    lab.run("notify-test --receiver slack-1").expect(0, &["slack-1 sent", "--daemon"]);
    let titles: Vec<_> = sink.received("").iter().map(|one| one.body["text"].clone()).collect();
    assert_eq!(
        titles,
        ["rollwatch: TEST of WARNING for tenant contoso", "rollwatch: TEST of RESOLVED for tenant contoso"]
    );

    lab.edit_config("'1s'", "'1h'");
    lab.start().stop();
    lab.run("notify-test --daemon").expect(1, &["no daemon is running"]);
    let daemon = lab.start();
    lab.run("notify-test --daemon --receiver pagerduty-2").expect(0, &["pagerduty-2 sent"]);
    eventually("its end", || sink.received("pagerduty").len() == 2);
    let [start, end] = [0, 1].map(|position| sink.received("pagerduty")[position].body.clone());
    assert!(start["payload"]["summary"].as_str().unwrap().contains("TEST"));
    assert_eq!([&end["event_action"], &end["dedup_key"]], [&json!("resolve"), &start["dedup_key"]]);
    assert_eq!((daemon.alerts().len(), sink.received("slack").len()), (0, 2));

    sink.set_up(false);
    lab.run("notify-test --daemon").expect(1, &["within 20 seconds"]);
}

#[test]
fn a_new_id_for_the_tenant_is_no_fix_and_keeps_its_history() {
    let (lab, sink) = (Lab::new(), Sink::start());
    lab.configure("", &sink.toml("webhook"));
    let _daemon = lab.start();
    lab.set("issuerUri", "urn:new");
    sink.await_alerts(&[CHANGED]);
    lab.edit_config(TENANT, DOMAIN);
    eventually("its end", || sink.last_alert()["reason"] == "removed");
    lab.run("history --tenant contoso").expect(0, &["critical trust_changed"]);
}
