//! Situations in which a command must agree with the page, or refuse and name the next step.

use crate::support::*;

fn case(lab: &Lab, name: &str) -> Ran {
    let [entra, metadata] = ["json", "xml"].map(|kind| in_repository(&format!("tests/fixtures/cases/{name}.{kind}")));
    let mut check = lab.command("check --at 2027-01-01 --entra");
    check.arg(entra).args(metadata.exists().then_some(["--metadata".into(), metadata]).into_iter().flatten());
    Ran::of(&mut check)
}

#[test]
fn saved_cases_get_the_verdict_and_the_advice_that_they_deserve() {
    let lab = Lab::new();
    case(&lab, "older-successor").expect(1, &["warning successor_not_trusted"]);
    case(&lab, "ping-late-successor").expect(1, &["warning successor_not_trusted"]);
    case(&lab, "export-of-nulls").expect(3, &["the cmdlet failed, or the domain is managed"]);
    let future = case(&lab, "future-signer").expect(2, &["broken", "signer_not_trusted", "IdP's clock"]);
    assert_eq!(commands_in(&future.stdout), NONE);
    let off = case(&lab, "rollover-off").expect(2, &["Fix: AutoCertificateRollover"]).stdout;
    assert!(off.find("-AutoCertificateRollover $true").unwrap() < off.find("Update-AdfsCertificate").unwrap());

    let shorter = case(&lab, "shorter-successor").expect(2, &["critical successor_not_trusted Sign-in breaks in "]);
    lab.paste(&commands_in(&shorter.stdout)[0])
        .expect(0, &["Plan", "Afterwards: ok", "Update-MgDomainFederationConfiguration", "Hybrid Identity"]);
}

#[test]
fn without_memory_a_strange_guess_is_never_ok_and_a_thumbprint_confirms_it() {
    let lab = Lab::on(Product::Keycloak, Certificate::new("staff", days(-900), days(2000))).writable();
    lab.start().stop();
    let new = lab.world().idps[0].rotate_urgently(days(0));
    let stored = std::fs::read(lab.path("state/rollwatch.db")).unwrap();
    lab.run("check").expect(2, &["certificate_mismatch"]);
    lab.run(&format!("check --at {}", days(1).date_naive())).expect(1, &["Sign-in may be failing now"]);
    lab.run("repair contoso.com --no-state").expect(1, &["another application's", "--thumbprint"]);
    assert!(std::fs::read(lab.path("state/rollwatch.db")).unwrap() == stored);

    lab.write("state/rollwatch.db", "not a database, though long enough to have a header".repeat(40));
    let unsure = lab.run("check").expect(1, &["without the daemon's memory", "Sign-in may be failing now"]);
    lab.carry_out(&commands_in(&unsure.stdout)[0]);
    assert!(lab.world().domain(TENANT, DOMAIN).holds(&new));
}

#[test]
fn no_key_is_offered_from_a_sign_in_url_that_is_not_accepted() {
    let lab = Lab::new().writable();
    let daemon = lab.start();
    let foreign = adfs_certificate(-1, 364);
    let elsewhere = lab.simulator.add_idp(Idp::new(Product::Adfs, foreign.clone())).unwrap();
    let url = lab.world().idps[elsewhere].sign_in_url();
    lab.set("passiveSignInUri", url);
    assert_eq!(daemon.commands("certificate_mismatch"), NONE);
    for flags in [String::new(), format!("--apply --thumbprint {}", foreign.sha1())] {
        let refusal = lab.run(&format!("repair contoso.com {flags}")).expect(1, &["not accepted", "rollwatch accept"]);
        assert!(!refusal.stdout.contains("Plan"));
    }
    lab.run("accept contoso.com").expect(0, &[]);
    lab.run("repair contoso.com").expect(0, &["Plan", &foreign.sha1()]);
    assert_eq!(lab.world().count(Point::Write), 0);
}

#[test]
fn no_plan_for_an_outage_offers_a_key_that_is_not_valid_yet() {
    let lab = Lab::new().writable();
    let future = lab.world().idps[0].rotate_urgently(days(400));
    lab.write("future.pem", future.pem());
    for choice in [String::new(), format!("--thumbprint {}", future.sha1()), "--certificate future.pem".to_owned()] {
        assert!(!lab.run(&format!("repair contoso.com {choice}")).expect(1, &["clock"]).stdout.contains("Plan"));
    }
}

#[test]
fn once_the_last_key_has_expired_no_advice_says_to_wait() {
    let expired = Certificate::new("sts", days(-366), days(-1));
    let lab = Lab::on(Product::Keycloak, expired.clone());
    // Muting the outage uncovers the rollover's own finding.
    lab.configure("", &format!("[[mute]]\ndomain = '{DOMAIN}'\ncode = 'no_valid_certificate'\nuntil = 2200-01-01"));
    let idp = lab.simulator.add_idp(Idp::new(Product::Adfs, expired)).unwrap();
    lab.world().add_partner(TENANT, &["fabrikam.example"], idp);

    let own = lab
        .run("check --domain contoso.com")
        .expect(2, &["no_successor", "Make sure that the IdP signs with it, then"]);
    let partners = lab.run("check --domain fabrikam.example").expect(1, &["Put it into Entra at once"]);
    assert!(!own.stdout.contains("before the IdP signs") && !partners.stdout.contains("moment"));
}

#[test]
fn repair_does_not_say_that_nothing_is_to_do_while_the_last_certificate_runs_out() {
    let lab = Lab::on(Product::Keycloak, Certificate::new("sts", days(-355), days(10)));
    let advice = lab.run("repair contoso.com").expect(0, &["nothing to upload yet", "--certificate FILE"]);
    assert!(!advice.stdout.contains("Nothing to do"));
}

#[test]
fn a_failed_update_blames_the_firewall_only_if_entra_could_not_get_the_metadata() {
    let lab = Lab::pending();
    for (result, is_blamed) in [("couldNotAccessRemoteHost", true), ("noValidExistingCertFound", false)] {
        lab.set("signingCertificateUpdateStatus", json!({ "certificateUpdateResult": result }));
        let advice = lab.run("check").expect(1, &["warning update_failed"]).stdout;
        assert_eq!(advice.contains("firewall"), is_blamed, "{advice}");
    }
}

#[test]
fn overwriting_a_published_key_needs_force_unless_another_is_known_to_sign() {
    for (product, code) in [(Product::Other, 1), (Product::Keycloak, 0)] {
        let lab = Lab::on(product, Certificate::new("sts", days(-100), days(265))).writable();
        lab.configure(
            "",
            &format!("[[tenant.domain]]\nname = '{DOMAIN}'\nmetadata_url = '{}'", lab.simulator.mirror_url(0)),
        );
        let new = lab.world().idps[0].generate(days(-1));
        lab.world().idps[0].promote();
        let update = format!("federation update contoso.com --set signingCertificate={} --apply", new.base64());
        lab.run(&update).expect(code, &[if code == 0 { "Done" } else { "add --force" }]);
        assert_eq!(lab.world().count(Point::Write), usize::from(code == 0));
        lab.run(&format!("{update} --force")).expect(0, &[]);
    }
}

#[test]
fn a_certificate_reads_alike_however_a_console_exports_it() {
    let lab = Lab::on(Product::Other, Certificate::new("sts", days(-355), days(10)));
    let new = Certificate::new("sts", days(0), days(365));
    let exports = [
        new.der.clone(),
        new.base64().into_bytes(),
        utf16(&new.base64()),
        format!("\u{feff}Bag Attributes\n{}{}", Certificate::rsa_key_pem(), new.pem())
            .replace('\n', "\r\n")
            .into_bytes(),
    ];
    for export in exports {
        lab.write("new.cer", export);
        lab.run("inspect new.cer").expect(0, &[&new.sha1()]);
        lab.run("repair contoso.com --certificate new.cer").expect(0, &[&new.base64(), "it is empty"]);
    }
    lab.write("new.cer", &new.der[..200]);
    lab.run("repair contoso.com --certificate new.cer --apply").expect(1, &["new.cer", "Export it"]);
    lab.write("new.cer", new.pem() + &Certificate::new("other", days(0), days(9)).pem());
    lab.run("repair contoso.com --certificate new.cer --apply").expect(1, &["2 certificates"]);
    assert_eq!(lab.world().count(Point::Write), 0);
}

#[test]
fn an_export_says_only_what_it_holds() {
    let lab = Lab::new();
    let check = |export: Value| {
        lab.write("export.json", export.to_string());
        lab.run("check --entra export.json")
    };
    let key = lab.federation()["signingCertificate"].clone();
    let chosen = check(json!({ "IssuerUri": "urn:x", "SigningCertificate": key })).expect(0, &["is left out"]);
    assert!(!chosen.stdout.contains("protocol_not_set"));
    check(json!({ "IssuerUri": "urn:x" })).expect(3, &["has no signingCertificate"]);
    check(json!([lab.federation(), { "IssuerUri": null, "SigningCertificate": null }]))
        .expect(3, &["export#1", "cannot use export#2"]);
    lab.set("signingCertificateUpdateStatus", json!({ "lastRunDateTime": "25/08/2021 07:44" }));
    check(lab.federation()).expect(0, &["25/08/2021 07:44", "no ISO 8601 time"]);

    lab.write(
        "export.json",
        utf16(r#"<Objs Version="1.1.0.1" xmlns="http://schemas.microsoft.com/powershell/2004/04"/>"#),
    );
    lab.run("check --entra export.json").expect(3, &["Import-Clixml", "ConvertTo-Json"]);
}

#[test]
fn a_tls_failure_names_its_likely_cause_and_a_way_round() {
    let lab = Lab::new();
    for (flaw, words) in [
        (Flaw::ResetsAtHello, ["Server 2012 R2", "from a file"]),
        (Flaw::ResetsAtTheRequest, ["renegotiation", "from a file"]),
        (Flaw::OmitsItsIntermediate, ["intermediate", "--ca-file"]),
        (Flaw::ResetsAtHello, ["TLS binding", "Test a sign-in"]),
        (Flaw::SendsAnExpiredIntermediate, ["chain", "2021-09-30"]),
        (Flaw::IsItsOwnCa, ["self-signed", "CA:FALSE"]),
        (Flaw::IsForAnotherName, ["alternative names", "Test a sign-in"]),
        (Flaw::IsForClients, ["not meant for servers", "Server Authentication"]),
    ] {
        let origin = flawed_server(&lab, flaw);
        lab.run(&format!("inspect {origin}")).expect(1, &words).in_plain_words();
        if flaw == Flaw::OmitsItsIntermediate {
            lab.run(&format!("inspect {origin} --ca-file intermediate.pem")).expect(0, &["signed this document"]);
        }
    }
}

#[test]
fn a_renewed_tls_certificate_is_seen_on_a_server_that_resumes_sessions() {
    let lab = Lab::new();
    lab.set("passiveSignInUri", flawed_server(&lab, Flaw::EndsInTwoDays) + "/adfs/ls/");
    let daemon = lab.start();
    assert_eq!(daemon.finding("idp_certificate_expiring")["severity"], "warning");
    lab.write("renewed", "");
    daemon.await_end_of("idp_certificate_expiring");
}

#[test]
#[ignore = "needs openssl"]
fn openssl_is_understood_when_it_shares_no_cipher_or_renegotiates() {
    let lab = Lab::new();
    lab.write("server.pem", [lab.simulator.server_pem().0.as_str(), &lab.simulator.server_pem().1].concat());
    for (ciphers, cause) in [("ECDHE-ECDSA-AES256-SHA384", "cipher suite"), ("HIGH", "renegotiation")] {
        let address = format!("127.0.0.1:{}", free_port());
        let options = ["s_server", "-tls1_2", "-cert", "server.pem", "-cipher", ciphers, "-accept", &address];
        let (keyboard, mut keys) = std::io::pipe().unwrap();
        let server = Process::spawn(lab.program("/usr/bin/openssl").args(options).stdin(keyboard));
        server.await_log("ACCEPT");
        let client = Process::spawn(&mut lab.command(&format!("inspect https://{address}/")));
        if cause == "renegotiation" {
            server.await_log("GET /");
            std::io::Write::write_all(&mut keys, b"R\n").unwrap();
        }
        client.await_log(cause);
    }
}

#[test]
#[ignore = "needs script, from util-linux"]
fn on_a_terminal_a_bare_accept_asks_first() {
    let lab = Lab::new();
    let daemon = lab.start();
    lab.set("issuerUri", "urn:new");
    daemon.await_alerts(&["contoso.com critical trust_changed"]);
    for (answer, code, words) in [("", 1, "nothing was accepted"), ("y", 0, "Accepted for")] {
        let typed = format!("echo {answer} | NO_COLOR=1 /usr/bin/script -qec '{BINARY} accept contoso.com' /dev/null");
        Ran::of(lab.program("/bin/sh").args(["-c", &typed])).expect(code, &["urn:new", "[y/N]", words]);
    }
    daemon.await_alerts(&[]);
}

#[test]
fn without_a_credentials_directory_secrets_are_sought_in_the_credstore() {
    let lab = Lab::new();
    lab.edit_config("secret_env = \"SIMULATOR_SECRET\"", "secret_file = \"$CREDENTIALS_DIRECTORY/rollwatch.absent\"");
    lab.run("check").expect(3, &["cannot use /etc/credstore/rollwatch.absent", "$CREDENTIALS_DIRECTORY"]);
}
