//! The status page.

use std::io::{BufRead, BufReader, Write};
use std::process::Stdio;

use crate::support::*;

#[test]
fn domains_that_share_an_idp_and_a_finding_are_one_card() {
    let lab = Lab::pending();
    for index in 0..60 {
        lab.world().federate(TENANT, &format!("brand{index:02}.example"), 0);
    }
    let quiet = lab.simulator.add_idp(Idp::new(Product::Adfs, adfs_certificate(-100, 265))).unwrap();
    lab.world().federate(TENANT, "quiet.example", quiet).federation["displayName"] = json!("Research <b>lab</b>");
    let daemon = lab.start();
    let page = daemon.get("/").1;
    let count = |part: &str| page.matches(part).count();
    assert_eq!(
        ["class=\"card domain", "class=\"idp\"", "and 60 more", "Deadline", "Next rollover in"].map(count),
        [2, 2, 1, 1, 1]
    );
    assert!(page.find("The coming year").unwrap() < page.find("class=\"card domain").unwrap());
    assert!(page.contains("Research &#60;b&#62;lab") && !page.contains("<b>lab"));
    let successor = lab.world().idps[0].certificates[1].sha1();
    assert!(
        page.contains(&format!("certificate, {}…", &successor[..8])) && page.contains(&format!("<code>{successor}"))
    );
    assert!(daemon.get("/?q=brand42.example").1.contains("rollwatch repair brand42.example"));
}

#[test]
#[ignore = "needs Chromium and playwright"]
fn a_browser_finds_the_failing_domain_first_and_breaks_no_name_or_date() {
    let lab = Lab::new();
    let demo = Daemon::spawn(&mut lab.command("demo --listen 127.0.0.1:0"));
    let seen = Ran::of(lab.python("browse.py").arg(format!("http://{}/", demo.address))).expect(0, &[]).json();
    assert_eq!(seen["errors"], json!([]));
    assert!(
        ["emergency.example", "firewalled.example", "manual.example"]
            .contains(&seen["first"]["name"].as_str().unwrap()),
        "{seen}"
    );
    assert_eq!([&seen["first"]["phase"], &seen["display_name"]], ["broken", "Research lab"]);
    assert_eq!(
        [
            &seen["refreshed"],
            &seen["stayed_open"],
            &seen["fits_a_phone"],
            &seen["breaks_no_name_or_date"],
            &seen["has_dark_mode"],
            &seen["says_when_offline"]
        ],
        [true; 6]
    );
}

#[test]
#[ignore = "needs Chromium and playwright"]
fn a_person_types_selects_tabs_and_goes_back_while_5000_domains_refresh() {
    const FABRIKAM: &str = "00000000-0000-0000-0000-000000000001";
    const BULK: &str = "00000000-0000-0000-0000-000000000002";
    let lab = Lab::pending();
    let [quiet, failing] = [-100, -99]
        .map(|from| lab.simulator.add_idp(Idp::new(Product::Adfs, adfs_certificate(from, from + 365))).unwrap());
    lab.world().federate(FABRIKAM, "planted.example", quiet);
    lab.world().federate(FABRIKAM, "broken.example", failing);
    for index in 0..5000 {
        lab.world().federate(BULK, &format!("d{index:04}.example"), quiet);
    }
    lab.write("token", "sesame");
    let others = lab.simulator.tenant_toml("fabrikam", FABRIKAM) + &lab.simulator.tenant_toml("bulk", BULK);
    lab.configure("[server]\ntoken_file = 'token'", &others);
    lab.edit_config("'1s'", "'3s'");
    let daemon = Daemon::spawn(&mut lab.command("run"));

    let mut browser = lab.python("work_on_the_page.py");
    browser.args([&format!("http://{}/", daemon.address), "sesame"]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut browser = browser.spawn().unwrap();
    let mut answers = browser.stdin.take().unwrap();
    for change in BufReader::new(browser.stdout.take().unwrap()).lines().map(Result::unwrap) {
        match change.split(' ').collect::<Vec<_>>()[..] {
            ["plant", ..] => {
                let key = Certificate::new("intruder", days(-1), days(900));
                lab.world().domain(FABRIKAM, "planted.example").federation["nextSigningCertificate"] =
                    json!(key.base64());
            }
            ["break", ..] => drop(lab.world().idps[failing].rotate_urgently(days(0))),
            ["set", key, value] => lab.set(key, value),
            ["stop", ..] => daemon.signal("TERM"),
            _ => panic!("the script asks for: {change}"),
        }
        writeln!(answers, "done").unwrap();
    }
    assert!(browser.wait().unwrap().success());
}

#[test]
fn search_finds_what_people_paste_and_a_mistyped_address_is_explained() {
    let lab = Lab::pending();
    let quiet = lab.simulator.add_idp(Idp::new(Product::Keycloak, Certificate::new("realm", days(-100), days(900))));
    lab.world().federate(TENANT, "quiet.example", quiet.unwrap()).federation["displayName"] = json!("Research lab");
    let daemon = lab.start();
    let found = |query: &str| {
        let page = daemon.get(&format!("/?{query}")).1;
        [DOMAIN, "quiet.example"].map(|domain| page.contains(&format!("id=\"contoso/{domain}\"")))
    };
    let successor = lab.world().idps[0].certificates[1].sha1();
    let pairs: Vec<_> = successor.as_bytes().chunks(2).map(String::from_utf8_lossy).collect();
    let as_windows_copies_it = format!("%E2%80%8E{}", pairs.join("+").to_lowercase());
    for search in
        [&successor, &format!("{}…", &successor[..8]), &pairs.join(":"), &as_windows_copies_it, "adfs", "successor"]
    {
        assert_eq!(found(&format!("q={search}")), [true, false], "{search}");
    }
    for search in ["research", "KEYCLOAK", "+quiet.example+", "example&severity=ok"] {
        assert_eq!(found(&format!("q={search}")), [false, true], "{search}");
    }
    assert_eq!(found("q=quiet&severity=warning"), [false, false]);

    for (query, words) in
        [("page=abc", "not a page number"), ("severity=%3Cb", "not a severity"), ("card=a/b", "does not watch")]
    {
        let (status, page) = daemon.get(&format!("/?{query}"));
        assert!(status == 200 && page.contains(words) && !page.contains("<b\"") && !page.contains("<b&"), "{query}");
        assert_eq!(found(query), [true, true]);
    }
}

#[test]
fn the_year_dates_an_open_window_and_a_switch_that_entra_is_ready_for() {
    let lab = Lab::pending();
    let successor = lab.world().idps[0].certificates[1].base64();
    lab.set("nextSigningCertificate", successor);
    for index in 0..12 {
        let other = lab.simulator.add_idp(Idp::new(Product::Adfs, adfs_certificate(-200, 165))).unwrap();
        lab.world().federate(TENANT, &format!("other{index}.example"), other);
    }
    let page = lab.start().get("/").1;
    assert!(page.contains(&format!("Switches on {}", days(3).format("%-d %b"))), "{page}");
    let place_of = |domain: &str| page.find(&format!("id=\"contoso/{domain}\"")).unwrap();
    assert!(place_of(DOMAIN) < place_of("other0.example"), "the card of a near switch comes before a distant rollover");

    let lab = Lab::pending();
    let page = lab.start().get("/").1;
    assert!(page.contains(&format!("open until {}", days(18).format("%-d %b"))) && !page.contains("next rollover"));
}

#[test]
fn a_domain_of_an_unreadable_tenant_is_shown_as_unknown_and_never_as_ok() {
    let lab = Lab::new();
    let cards = |daemon: &Daemon, query: &str| {
        let page = daemon.get(&format!("/?{query}")).1;
        ["ok", "unknown"].map(|badge| page.matches(&format!("class=\"card domain {badge}\"")).count())
    };
    let daemon = lab.start();
    assert_eq!(cards(&daemon, ""), [1, 0]);
    // Otherwise access could end in the middle of a poll, and the domain would get a finding of its own.
    daemon.stop();
    lab.run("check").expect(0, &["0 warning, 1 ok"]);

    lab.world().tenant(TENANT).has_consented = false;
    let daemon = lab.start();
    daemon.await_alerts(&["(tenant) warning tenant_unreachable"]);
    assert_eq!(["", "severity=unknown", "severity=ok"].map(|query| cards(&daemon, query)), [[0, 1], [0, 1], [0, 0]]);
    lab.run("check").expect(3, &["0 warning, 1 unknown, 0 ok", "contoso.com unknown"]);
}

#[test]
fn no_certificate_is_offered_from_a_sign_in_url_that_nobody_accepted() {
    let lab = Lab::pending();
    let daemon = lab.start();
    assert!(daemon.get("/").1.contains("Update-MgDomainFederationConfiguration"));
    let intruder = lab.simulator.add_idp(Idp::new(Product::Adfs, adfs_certificate(-1, 364))).unwrap();
    let url = lab.world().federate("elsewhere", "intruder.example", intruder).federation["passiveSignInUri"].clone();
    lab.set("passiveSignInUri", url);
    eventually("the change", || daemon.get("/").1.contains("trust_changed"));
    lab.await_polls(3);
    assert!(!daemon.get("/").1.contains("Download the certificate"));
}

#[test]
fn an_outages_message_is_enough_at_night_and_its_link_opens_the_card() {
    let (lab, sink) = (Lab::new(), Sink::start());
    lab.configure("external_url = 'https://rollwatch.example/idm'", &(sink.toml("slack") + &sink.toml("webhook")));
    let daemon = lab.start();
    lab.world().idps[0].rotate_urgently(days(0));
    eventually("both messages", || !sink.received("slack").is_empty() && !sink.all_alerts().is_empty());

    let (message, alert) = (sink.received("slack")[0].body.to_string(), sink.last_alert());
    let host =
        url::Url::parse(lab.federation()["passiveSignInUri"].as_str().unwrap()).unwrap().host().unwrap().to_string();
    let began: chrono::DateTime<chrono::Utc> = alert["starts_at"].as_str().unwrap().parse().unwrap();
    let link = alert["status_url"].as_str().unwrap();
    for words in
        [&format!("IdP: {host}."), &began.format("began on %-d %B %Y at %H:%M").to_string(), "cloud-only", link]
    {
        assert!(message.contains(words), "{words} is not in {message}");
    }
    assert_eq!(alert["idp_host"], host);
    let page = daemon.get(link.strip_prefix("https://rollwatch.example/idm").unwrap()).1;
    assert!(page.contains(&format!("id=\"contoso/{DOMAIN}\" open")));
}

#[test]
fn the_demo_takes_a_speed() {
    let lab = Lab::new();
    let demo = Daemon::spawn(&mut lab.command("demo --listen 127.0.0.1:0 --speed 0.01"));
    assert!(demo.get("/").1.contains("a day in 300 seconds"));
    assert_eq!(demo.metric("poll_interval_seconds"), Some(25.0));
    for speed in ["0", "-1", "NaN", "fast", "1e9"] {
        let ran = Ran::of(&mut lab.command(&format!("demo --speed {speed}")));
        ran.expect(3, &["give a number from 0.001 to 10"]);
    }
}
