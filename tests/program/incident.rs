//! One incident from its start to its report, and the history's own commands.

use rusqlite::Connection;

use crate::support::*;

const EVE: [&str; 2] = ["=eve<b>@contoso.com", "192.0.2.66"];

/// Gives the key that was planted.
fn play_an_incident(lab: &Lab, sink: &Sink) -> Certificate {
    let (since, planted) = (days(-1), Certificate::new("planted", days(-1), days(700)));
    lab.read_the_audit_log(&format!("{}name = 'pager'", sink.toml("webhook")));
    let daemon = lab.start();
    let latest = || sink.all_alerts().into_iter().rfind(|alert| alert["code"] == "trust_changed").unwrap_or_default();
    lab.write_as(EVE, "nextSigningCertificate", planted.base64());
    eventually("the actor", || latest()["actor"] == "=eve<b>@contoso.com (from 192.0.2.66)");
    let page = latest();
    assert_eq!(
        [&page["status"], &page["severity"], &page["reason"]],
        [&json!("firing"), &json!("critical"), &Value::Null]
    );
    assert!(page["starts_at"].as_str().unwrap().parse::<chrono::DateTime<chrono::Utc>>().unwrap() > since);

    lab.run("mute contoso.com --code trust_changed --for 2h --reason INC-7").expect(0, &["Muted trust_changed"]);
    eventually("the mute", || latest()["reason"] == "muted");
    lab.write_as(["kim@contoso.com", "192.0.2.7"], "nextSigningCertificate", Value::Null);
    eventually("the removal", || daemon.finding("trust_changed")["summary"].as_str().unwrap().contains("later undone"));
    lab.run("mute contoso.com --end").expect(0, &["Ended the mute"]);
    eventually("the page again", || latest()["status"] == "firing");
    let accept = daemon.commands("trust_changed").pop().unwrap();
    let closed = lab.paste(&format!("USER=kim {accept} --reason '@key removed <i>'")).expect(0, &["Closed as undone"]);
    assert!(!closed.stdout.contains("Accepted"));
    eventually("the end", || latest()["reason"] == "accepted");
    let end = latest();
    assert_eq!([&end["id"], &end["starts_at"]], [&page["id"], &page["starts_at"]]);
    assert_eq!(end["explanation"], "Closed as undone by kim. Reason: @key removed <i>.");
    eventually("the record", || lab.run("history").stdout.contains("192.0.2.7"));
    lab.await_polls(6);
    assert_eq!(daemon.alerts(), NONE, "a change explains each write");
    planted
}

#[test]
fn the_csv_and_the_report_tell_the_story_of_a_planted_key() {
    let (lab, sink) = (Lab::new(), Sink::start());
    let planted = play_an_incident(&lab, &sink);
    let (sha1, text) = (planted.sha1(), lab.run("history --format csv").expect(0, &[]).stdout);
    let mut reader = csv::Reader::from_reader(text.as_bytes());
    let rows: Vec<std::collections::HashMap<String, String>> = reader.deserialize().map(Result::unwrap).collect();
    assert!(rows.iter().flat_map(|row| row.values()).all(|cell| !cell.starts_with(['=', '+', '-', '@'])));
    let story: [&[(&str, &str)]; 10] = [
        &[("kind", "baseline"), ("domain", DOMAIN)],
        &[("kind", "certificate"), ("property", "nextSigningCertificate"), ("old", ""), ("new", &sha1)],
        &[("kind", "finding"), ("code", "trust_changed"), ("severity", "critical")],
        &[("kind", "delivery"), ("receiver", "pager"), ("status", "firing")],
        &[("kind", "mute"), ("reason", "INC-7")],
        &[("kind", "delivery"), ("status", "resolved"), ("reason", "muted")],
        &[("kind", "certificate"), ("old", &sha1), ("new", "")],
        &[("kind", "accept"), ("status", "undone"), ("actor", "kim"), ("reason", "'@key removed <i>")],
        &[("kind", "finding"), ("status", "resolved"), ("reason", "accepted")],
        &[("kind", "delivery"), ("status", "resolved"), ("reason", "accepted")],
    ];
    let mut rest = rows.iter();
    for step in story {
        assert!(rest.any(|row| step.iter().all(|(column, value)| row[*column] == *value)), "{step:?} in {text}");
    }
    let names_eve = |row: &&std::collections::HashMap<_, _>| row["sha1"] == sha1 && row["address"] == EVE[1];
    assert_eq!(rows.iter().find(names_eve).unwrap()["actor"], format!("'{}", EVE[0]));

    let words = [
        &sha1,
        "192.0.2.66",
        "INC-7",
        "Closed as undone by kim",
        "Delivered to pager: critical trust_changed",
        "automatic",
    ];
    let report =
        lab.run(&format!("report --tenant contoso --since {}", days(-1).date_naive())).expect(0, &words).stdout;
    assert!(["<b>", "<i>", "Accepted", "src=", "href=", "no receiver took"].iter().all(|sign| !report.contains(sign)));

    // A start prunes the store.
    lab.start().stop();
    let pem = lab.run(&format!("history --certificate {sha1}")).expect(0, &[]).stdout;
    assert_eq!(pem.replace('\n', ""), planted.pem().replace(['\r', '\n'], ""));
}

#[test]
#[ignore = "needs Chromium and playwright"]
fn a_browser_shows_and_prints_the_report_with_no_request() {
    let (lab, sink) = (Lab::new(), Sink::start());
    play_an_incident(&lab, &sink);
    lab.write("report.html", lab.run(&format!("report --since {}", days(0).date_naive())).expect(0, &[]).stdout);
    let seen = Ran::of(lab.python("read_report.py").arg(lab.path("report.html"))).expect(0, &[EVE[0]]).json();
    assert_eq!([&seen["requests"], &seen["errors"], &seen["fits_a_page"]], [&json!(1), &json!([]), &json!(true)]);
}

#[test]
fn a_stop_and_a_tenant_that_cannot_be_read_are_gaps_in_the_report() {
    let lab = Lab::new();
    lab.start().stop();
    let report = || lab.run("report --since 2020-01-01").expect(0, &["there is no record"]).stdout;
    eventually("a missed poll", || report().contains("rollwatch is not running"));
    let daemon = lab.start();
    assert!(lab.events("gap")[0]["reason"].as_str().unwrap().contains("was not running"));

    lab.world().inject(Point::FirstPage, Fault::Status(400), None);
    lab.await_polls(5);
    lab.world().heal();
    daemon.await_log("Entra could not be read");
    daemon.await_alerts(&[]);
    assert!(report().contains("Entra could not be read") && !report().contains("for 100%"));
    let ends = lab.events("finding");
    assert_eq!(
        [&ends[1]["domain"], &ends[1]["code"], &ends[1]["reason"]],
        [&Value::Null, &json!("tenant_unreachable"), &json!("fixed")]
    );
    lab.configure("", &format!("[[tenant.domain]]\nname = '{DOMAIN}'\nignore = true"));
    eventually("the ignored domain", || report().contains("went unwatched"));
    lab.run("report --since 2200-01-01").expect(1, &["must be in the past"]);
    lab.run("report --since 2020-01-01 --tenant fabrikam").expect(1, &["there are: contoso"]);
}

#[test]
fn the_history_is_narrowed_by_time_and_thumbprint_on_the_command_line_and_over_http() {
    let lab = Lab::new();
    lab.world().federate("other.example", "fabrikam.com", 0);
    let other = lab.simulator.tenant_toml("fabrikam", "other.example");
    lab.configure("", &other);
    let daemon = lab.start();
    eventually("both tenants", || lab.events("baseline").len() == 2);
    let old =
        format!("INSERT INTO history VALUES (0, '{TENANT}', '{DOMAIN}', {}, 'phase', 'old')", days(-10).timestamp());
    Connection::open(lab.path("state/rollwatch.db")).unwrap().execute(&old, []).unwrap();
    let (sha1, day) = (lab.world().idps[0].certificates[0].sha1().to_lowercase(), days(-5).date_naive());
    for (flags, parameters, count) in [
        (format!("--until {day}"), format!("until={day}"), 1),
        (format!("--since {day} contoso.com"), format!("since={day}T01:00+01:00&domain=Contoso.com"), 2),
        (format!("--thumbprint {sha1}"), format!("thumbprint={sha1}"), 2),
        (format!("{sha1} --tenant fabrikam"), format!("thumbprint={sha1}&tenant=fabrikam"), 1),
    ] {
        let printed = lab.run(&format!("history --format json {flags}")).expect(0, &[]).json();
        assert_eq!(printed["events"].as_array().unwrap().len(), count, "{flags}");
        assert_eq!(
            serde_json::from_str::<Value>(&daemon.get(&format!("/api/v1/history?{parameters}")).1).unwrap(),
            printed
        );
    }
    assert_eq!(daemon.get("/api/v1/history?format=csv").1, lab.run("history --format csv").stdout);
    for (parameters, words) in
        [("since=soon", "write a date"), ("tenant=x", "contoso, fabrikam"), ("page=2", "there are")]
    {
        let (status, why) = daemon.get(&format!("/api/v1/history?{parameters}"));
        assert!(status == 400 && why.contains(words), "{why}");
    }
    lab.run("history absent.example").expect(0, &["Nothing is recorded", "contoso.com, fabrikam.com"]);
    lab.run(&format!("history --certificate {}", "0".repeat(40))).expect(1, &["has no certificate"]);

    lab.configure("", "");
    lab.run(&format!("history {sha1}")).expect(0, &["fabrikam fabrikam.com"]);
}

#[test]
fn a_new_baseline_is_an_event_a_warning_and_a_metric_and_logs_have_an_events_fields() {
    let lab = Lab::new();
    let start = || Daemon::spawn(lab.command("run").env("ROLLWATCH_LOG_FORMAT", "json"));
    let line_of = |daemon: &Daemon, kind: &str| -> Value {
        let mark = format!("\"kind\":\"{kind}\"");
        daemon.await_log(&mark);
        serde_json::from_str(daemon.log().lines().find(|line| line.contains(&mark)).unwrap()).unwrap()
    };
    let daemon = start();
    assert_eq!(line_of(&daemon, "baseline")["level"], "WARN");
    lab.set("issuerUri", "urn:new");
    let line = line_of(&daemon, "setting");
    assert_eq!(
        ["tenant", "domain", "property", "new"].map(|key| &line[key]),
        ["contoso", DOMAIN, "issuerUri", "urn:new"]
    );
    let taken_at = |daemon: &Daemon| daemon.metric("baseline_timestamp_seconds");
    let first = taken_at(&daemon);
    lab.await_polls(2);
    daemon.stop();

    let daemon = lab.start();
    assert_eq!((taken_at(&daemon), lab.events("baseline").len()), (first, 1));
    daemon.stop();
    std::fs::remove_dir_all(lab.path("state")).unwrap();
    assert!(taken_at(&lab.start()) > first);
}
