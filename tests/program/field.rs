//! Files, settings and mistakes as public reports have them.

use std::time::Duration;

use crate::support::*;

/// Its Base64 ends in padding, or does not.
fn certificate_with(padding: bool) -> Certificate {
    std::iter::repeat_with(|| adfs_certificate(-100, 265)).find(|key| key.base64().ends_with('=') == padding).unwrap()
}

#[test]
fn a_leaf_with_its_issuer_behind_it_is_read_however_its_base64_ends() {
    for (padding, between) in [(true, ""), (true, "\r\n"), (false, ""), (false, "\n")] {
        let (leaf, issuer) = (certificate_with(padding), adfs_certificate(-900, 900));
        let (lab, chain) = (Lab::with(leaf.clone()), format!("{}{between}{}", leaf.base64(), issuer.base64()));
        let metadata = lab.world().idps[0].metadata();
        lab.write("metadata.xml", metadata.replace(&leaf.base64(), &chain));
        let read = lab.run("inspect metadata.xml --format json").expect(0, &[]).json();
        assert_eq!(
            (&read["signer"], &read["entities"][0]["certificates"][0]["sha1"]),
            (&json!(leaf.sha1()), &json!(leaf.sha1()))
        );
        lab.set("signingCertificate", chain);
        lab.run("check").expect(0, &["1 ok"]);
    }
}

#[test]
fn a_guess_that_gives_unreadable_metadata_warns_and_one_that_gives_none_does_not() {
    let lab = Lab::on(Product::Keycloak, adfs_certificate(-100, 265));
    let severity = |code| {
        let report = lab.run("check --format json").expect(code, &[]).json();
        let mut findings = report["domains"][0]["findings"].as_array().unwrap().iter();
        findings.find(|finding| finding["code"] == "metadata_unavailable").unwrap()["severity"].clone()
    };
    lab.world().inject(Point::Idp, Fault::Html, Some(1));
    assert_eq!(severity(0), "info");
    lab.world().inject(Point::Idp, Fault::HalfDocument, None);
    assert_eq!(severity(1), "warning");

    let daemon = lab.start();
    daemon.await_alerts(&["contoso.com warning metadata_unavailable"]);
    daemon.stop();
    lab.world().heal();
    lab.world().inject(Point::Idp, Fault::Status(503), None);
    assert_eq!(lab.start().alerts(), ["contoso.com warning metadata_unavailable"], "nothing shows that it is mended");
}

#[test]
fn an_expired_intermediate_is_no_outage() {
    let lab = Lab::new();
    lab.set("passiveSignInUri", flawed_server(&lab, Flaw::SendsAnExpiredIntermediate) + "/adfs/ls/");
    let report = lab.run("check").expect(1, &["metadata_unavailable", "chain"]).stdout;
    assert!(!report.contains("failing") && !report.contains("idp_certificate_expiring"), "{report}");
}

#[test]
fn a_connection_that_fails_is_explained_in_plain_words() {
    let lab = Lab::new();
    for (url, words) in [
        (format!("http://127.0.0.1:{}/", free_port()), "the connection was refused"),
        (lab.simulator.http_url.replace("http:", "https:"), "does not speak TLS on this port"),
        (lab.simulator.https_url.replace("https:", "http:"), "http"),
        ("absent.xml".to_owned(), "No such file"),
    ] {
        lab.run(&format!("inspect {url}")).expect(1, &[words]).in_plain_words();
    }
}

#[test]
fn an_msonline_backup_is_read_and_set_wins_before_anything_is_checked() {
    let lab = Lab::new();
    let update = |protocol: Value, flags: &str| {
        lab.write(
            "backup.json",
            json!({ "PreferredAuthenticationProtocol": protocol, "SupportsMfa": false }).to_string(),
        );
        lab.run(&format!("federation update contoso.com --from backup.json {flags}"))
    };
    for protocol in [json!({ "value": 1, "Value": "Samlp" }), json!({ "value": "Samlp", "PSPath": "x" })] {
        update(protocol, "").expect(0, &["preferredAuthenticationProtocol \"wsFed\" \"saml\""]);
    }
    update(json!([7]), "").expect(1, &["backup.json", "--set preferredAuthenticationProtocol=VALUE"]);
    update(json!([7]), "--set preferredAuthenticationProtocol=saml").expect(0, &["\"wsFed\" \"saml\""]);
}

#[test]
fn a_repair_with_nothing_to_upload_names_what_is_missing_and_not_itself() {
    let lab = Lab::with(adfs_certificate(-400, -2));
    lab.world().idps[0].auto_rollover = false;
    lab.world().add_partner(TENANT, &["fabrikam.example"], 0);
    for (name, words) in [(DOMAIN, "Update-AdfsCertificate"), ("fabrikam.example", "Ask them")] {
        let refusal = lab.run(&format!("repair {name}")).expect(1, &["What is missing is a valid certificate", words]);
        assert_eq!(commands_in(&refusal.stderr), NONE);
    }
}

/// Carries out the write beside a daemon. Gives the severity of `trust_changed` that the plan foretold, and that came.
fn foretold_and_raised(lab: &Lab, command: &str) -> [Option<&'static str>; 2] {
    let daemon = lab.start();
    let plan = lab.run(command).expect(0, &["Nothing was written"]).stdout;
    lab.run(&format!("{command} --apply")).expect(0, &["Done"]);
    lab.await_polls(4);
    let among = |text: &str, words: fn(&str) -> String| {
        ["critical", "warning"].into_iter().find(|one| text.contains(&words(one)))
    };
    [
        among(&plan, |severity| format!("will raise trust_changed ({severity})")),
        among(&daemon.alerts().join(" "), |severity| format!("{severity} trust_changed")),
    ]
}

#[test]
fn a_plan_foretells_what_the_daemon_raises() {
    let upload = |change: fn(&Lab, &Certificate)| {
        let (lab, key) = (Lab::new().writable(), adfs_certificate(-1, 364));
        lab.write("new.pem", key.pem());
        change(&lab, &key);
        foretold_and_raised(&lab, "repair contoso.com --certificate new.pem")
    };
    fn set(lab: &Lab, setting: &str) {
        lab.configure("", &format!("[[tenant.domain]]\nname = 'contoso.com'\n{setting}"));
    }
    assert_eq!(upload(|_, _| {}), [Some("critical"); 2]);
    assert_eq!(upload(|lab, key| lab.world().idps[0].certificates.push(key.clone())), [None; 2]);
    assert_eq!(upload(|lab, key| set(lab, &format!("known_thumbprints = ['{}']", key.sha1()))), [None; 2]);
    assert_eq!(upload(|lab, _| set(lab, "metadata_url = 'none'")), [Some("warning"); 2]);

    let write = |command| foretold_and_raised(&Lab::new().writable(), command);
    assert_eq!(write("federation update contoso.com --set issuerUri=urn:new"), [Some("critical"); 2]);
    assert_eq!(write("federation update contoso.com --set displayName=New"), [None; 2]);
    let [foretold, raised] = write("federation delete contoso.com --confirm contoso.com");
    assert!(foretold == raised && raised.is_some());
}

#[test]
fn a_plan_foretells_what_comes_later_and_nothing_for_an_ignored_domain() {
    let (lab, new) = (Lab::new().writable(), adfs_certificate(-1, 364));
    let daemon = lab.start();
    let old = std::mem::replace(&mut lab.world().idps[0].certificates, vec![new.clone()]).remove(0).sha1();
    daemon.await_alerts(&["contoso.com critical certificate_mismatch"]);
    lab.run(&format!("repair contoso.com --apply --thumbprint {}", new.sha1())).expect(0, &["unpublished_certificate"]);
    daemon.await_alerts(&["contoso.com warning unpublished_certificate"]);
    daemon.stop();

    let replace =
        format!("federation update contoso.com --set signingCertificate={}", adfs_certificate(-1, 9).base64());
    let plan = lab.run(&replace).expect(0, &["At that time, rollwatch had approved"]).stdout;
    assert!(plan.split("before,").last().unwrap().contains(&old), "{plan}");
    lab.configure("", "[[tenant.domain]]\nname = 'contoso.com'\nignore = true");
    assert!(!lab.run(&replace).expect(0, &["will raise nothing"]).stdout.contains("trust_changed"));
}

#[test]
fn validate_warns_of_what_is_legal_but_dangerous_or_has_no_effect() {
    let (lab, soon) = (Lab::new(), days(7).date_naive());
    let domain = "[[tenant.domain]]\nname = 'contoso.com'\n";
    for (settings, words) in [
        ("[[mute]]\nuntil = '2099-01-01'".to_owned(), "[[mute]] number 1 silences every alert"),
        ("[[mute]]\ndomain = 'contoso.com'\nuntil = '2019-01-01'".to_owned(), "ended on 2019-01-01"),
        ("[[mute]]\ncode = 'trust_changed'\nuntil = '2099-01-01'".to_owned(), "silences trust_changed"),
        (format!("[[mute]]\ndomain = 'a.example'\ncode = 'tenant_unreachable'\nuntil = '{soon}'"), "matches nothing"),
        ("[[mute]]\ncode = 'no_successor'\nuntil = '2099-01-01'".to_owned(), "silences no_successor"),
        (format!("[[mute]]\ntenant = 'contoso'\nuntil = '{soon}'"), "all of tenant contoso"),
        ("[policy]\nwindow = '1m'".to_owned(), "is one minute"),
        (format!("{domain}ignore = true\nprobe = true"), "not used: probe"),
        (format!("{domain}metadata_url = 'none'\nentity_id = 'x'"), "entity_id is not used"),
        (format!("{domain}grace = '6d'"), "contoso.com in tenant contoso: grace"),
        ("[policy]\ncritical_before_switch = '0s'".to_owned(), "nobody is paged"),
        ("[[notify]]\nkind = 'webhook'\nurl = 'http://me:pw@hook.invalid'".to_owned(), "plain http"),
        (
            "[[notify]]\nkind = 'slack'\nurl = 'https://a.invalid'\nmin_severity = 'critical'".to_owned(),
            "no receiver for warnings",
        ),
    ] {
        lab.configure("", &settings);
        lab.run("validate").expect(0, &["warning:", words, "is valid"]);
    }
    let harmless = "[[mute]]\ncode = 'weak_certificate'\nuntil = '2099-01-01'\n[[mute]]\ndomain = 'contoso.com'";
    lab.configure("", &format!("{harmless}\nuntil = '{soon}'"));
    assert_eq!(lab.run("validate").expect(0, &[]).stderr, "");
    lab.run("check --ca-file ca.pem").expect(0, &["--ca-file is not used"]);
}

#[test]
fn pingfederate_is_asked_for_the_connection_that_a_partner_has() {
    let lab = Lab::new();
    let url = format!("{}/idp/SSO.saml2", lab.world().idps[0].origin);
    lab.world().add_partner(TENANT, &["fabrikam.example"], 0)["passiveSignInUri"] = json!(url);
    lab.run("check");
    let asked =
        lab.world().requests.iter().flatten().find(|request| request.path.contains(".ping")).unwrap().path.clone();
    assert_eq!(asked, format!("/pf/federation_metadata.ping?PartnerSpId=https://login.microsoftonline.com/{TENANT}/"));
}

#[test]
fn the_advice_for_ad_fs_has_each_step_that_microsoft_gives() {
    let lab = Lab::with(Certificate::new("sts.contoso.com", days(-360), days(5)));
    lab.world().idps[0].auto_rollover = false;
    lab.run("check").expect(2, &["Read on its private key", "Add-AdfsCertificate"]);
    lab.set("passiveSignInUri", flawed_server(&lab, Flaw::Expired) + "/adfs/ls/");
    lab.run("check").expect(2, &["Set-AdfsAlternateTlsClientBinding", "Install-WebApplicationProxy"]);
}

#[test]
fn slack_gets_a_real_link_to_the_runbook_and_no_other_markup() {
    let (lab, sink) = (Lab::pending(), Sink::start());
    lab.configure("external_url = 'https://rollwatch.example/a&b'", &sink.toml("slack"));
    let _daemon = lab.start();
    eventually("the message", || !sink.received("slack").is_empty());
    let section = &sink.received("slack")[0].body["blocks"][1];
    let link = "<https://rollwatch.example/a&amp;b/runbook#successor_not_trusted|Runbook>";
    let card = "<https://rollwatch.example/a&amp;b/?card=contoso/contoso.com#contoso/contoso.com|Status page>";
    assert_eq!(
        section["fields"],
        json!([link, card].map(|link| json!({ "type": "mrkdwn", "text": link, "verbatim": true })))
    );
    assert_eq!(section["text"]["type"], "plain_text");
}

#[test]
#[ignore = "waits for two minutes"]
fn pagerduty_gets_an_open_incident_again_within_minutes() {
    let (lab, sink) = (Lab::new(), Sink::start());
    lab.write("key", "0123456789abcdef0123456789abcdef");
    lab.configure("", &format!("{}routing_key_file = 'key'", sink.toml("pagerduty")));
    lab.world().idps[0].rotate_urgently(days(0));
    let _daemon = lab.start();
    std::thread::sleep(Duration::from_secs(100));
    eventually("the second trigger", || sink.received("pagerduty").len() > 1);
    let [first, second] = [0, 1].map(|number| sink.received("pagerduty")[number].body.clone());
    assert_eq!((&second["event_action"], &second["dedup_key"]), (&json!("trigger"), &first["dedup_key"]));
}
