//! `repair` and `federation`.

use crate::support::*;

const SLOTS: [&str; 2] = ["signingCertificate", "nextSigningCertificate"];

fn writes(lab: &Lab) -> Vec<Value> {
    let requests = lab.world().requests.clone().unwrap();
    requests
        .iter()
        .filter(|request| request.point == Point::Write)
        .map(|request| serde_json::from_str(&request.body).unwrap_or_default())
        .collect()
}

fn backup(ran: &Ran) -> &str {
    ran.stdout.lines().find_map(|line| line.strip_prefix("Saved the old settings to ")).unwrap()
}

#[test]
fn repair_mends_pending_and_broken_with_the_live_certificate_in_either_slot() {
    for (is_broken, [live, free]) in
        [(false, SLOTS), (true, SLOTS), (false, [SLOTS[1], SLOTS[0]]), (true, [SLOTS[1], SLOTS[0]])]
    {
        let (lab, sink) = (Lab::pending().writable(), Sink::start());
        lab.configure("", &sink.toml("webhook"));
        let [old, new] = <[Certificate; 2]>::try_from(lab.world().idps[0].certificates.clone()).unwrap();
        lab.set(live, old.base64());
        lab.set(free, adfs_certificate(-700, -335).base64());
        lab.world().read_lag = 2;
        if is_broken {
            lab.world().idps[0].promote();
        }
        let (daemon, before) = (lab.start(), lab.federation());
        let (state, code) =
            if is_broken { ("critical", "signer_not_trusted") } else { ("warning", "successor_not_trusted") };

        let powershell = format!("-S{} '{}'", &free[1..], new.base64()).replace("-Sext", "-Next");
        lab.run("repair contoso.com").expect(
            0,
            &[
                &format!("Goes into {free}"),
                "has expired",
                "Afterwards: ok, phase staged",
                &powershell,
                "Nothing was written",
            ],
        );
        assert!(writes(&lab).is_empty());
        let ran = lab
            .run(&format!("repair contoso.com --apply --thumbprint {}", new.sha1().to_lowercase()))
            .expect(0, &["Done"]);
        assert_eq!(writes(&lab), [json!({ free: new.base64() })]);
        assert_eq!(serde_json::from_str::<Value>(&lab.read(backup(&ran))).unwrap(), before);

        sink.await_alerts(&[&format!("{DOMAIN} {state} {code}"), &format!("{DOMAIN} resolved {code}")]);
        assert_eq!(daemon.alerts(), NONE);
        lab.run("repair contoso.com").expect(0, &["Nothing to do"]);
    }
}

#[test]
fn repair_mends_an_emergency_rotation() {
    let lab = Lab::new().writable();
    let new = lab.world().idps[0].rotate_urgently(days(0));
    lab.run(&format!("repair contoso.com --apply --thumbprint {}", new.sha1()))
        .expect(0, &["Now: critical, phase broken", "phase steady", "Done"]);
    // The certificate that was rotated away is still trusted, and may be the stolen one.
    lab.run("check").expect(1, &["unpublished_certificate"]);
}

#[test]
fn repair_writes_nothing_that_is_unconfirmed_unpublished_or_unsafe() {
    let lab = Lab::pending().writable();
    let [old, new] = <[Certificate; 2]>::try_from(lab.world().idps[0].certificates.clone()).unwrap();
    let apply = |certificate: &Certificate, more: &str| {
        lab.run(&format!("repair contoso.com --apply --thumbprint {} {more}", certificate.sha1()))
    };
    lab.run("repair contoso.com --apply").expect(3, &["--thumbprint"]);
    apply(&adfs_certificate(0, 365), "").expect(1, &["publishes no unexpired certificate"]);
    apply(&old, "").expect(1, &["has that certificate already", &new.sha1()]);
    apply(&new, "--backup-dir missing").expect(1, &["nothing was changed", "cannot be saved"]);
    lab.run("repair contoso.onmicrosoft.com").expect(1, &["has no federation settings"]);
    lab.world().inject(Point::Idp, Fault::Html, Some(1));
    apply(&new, "").expect(1, &["without the IdP's metadata", "HTML"]);

    let twin = adfs_certificate(-346, 19);
    lab.set(SLOTS[1], twin.base64());
    lab.world().idps[0].certificates.push(twin);
    apply(&new, "").expect(1, &["no slot is safe"]);
    assert!(writes(&lab).is_empty());
}

/// Every property that can be written.
pub fn all_settings(lab: &Lab) -> Value {
    let idp = lab.world().idps[0].clone();
    json!({
        "displayName": "Fabrikam", "issuerUri": "urn:fabrikam", "passiveSignInUri": idp.sign_in_url(),
        "activeSignInUri": "https://sts.example/active", "signOutUri": "https://sts.example/out",
        "metadataExchangeUri": "https://sts.example/mex", "passwordResetUri": "https://sts.example/reset",
        "signingCertificate": idp.certificates[0].base64(), "nextSigningCertificate": adfs_certificate(-800, -400).base64(),
        "isSignedAuthenticationRequestRequired": true, "preferredAuthenticationProtocol": "saml",
        "promptLoginBehavior": "nativeSupport", "federatedIdpMfaBehavior": "enforceMfaByFederatedIdp",
    })
}

#[test]
fn create_get_update_list_delete_and_restore_round_trip() {
    let lab = Lab::new().writable();
    lab.world().domain(TENANT, "fabrikam.com");
    lab.world().read_lag = 1;
    let mut settings = all_settings(&lab);
    let get = || {
        let mut found = lab.run("federation get fabrikam.com").expect(0, &[]).json();
        assert_eq!(lab.run("federation list fabrikam.com").json(), json!({ "value": [found] }));
        found.as_object_mut().unwrap().retain(|key, _| key != "id" && key != "signingCertificateUpdateStatus");
        found
    };
    lab.write("new.json", utf16(&settings.to_string()));
    lab.run("federation create fabrikam.com --from new.json")
        .expect(0, &["from managed to federated", "issuerUri (unset) \"urn:fabrikam\"", "Nothing was written"]);
    assert!(writes(&lab).is_empty());
    lab.run("federation create fabrikam.com --from new.json --apply").expect(0, &["Done"]);
    assert_eq!(get(), settings);
    lab.run("federation create fabrikam.com --from new.json --apply").expect(1, &["federated already"]);

    for change in [
        json!({ "preferredAuthenticationProtocol": "wsFed", "promptLoginBehavior": "disabled", "federatedIdpMfaBehavior": "acceptIfMfaDoneByFederatedIdp" }),
        json!({ "promptLoginBehavior": "translateToFreshPasswordAuthentication", "federatedIdpMfaBehavior": "rejectMfaByFederatedIdp" }),
        json!({ "nextSigningCertificate": null, "passwordResetUri": null, "isSignedAuthenticationRequestRequired": false }),
    ] {
        settings.as_object_mut().unwrap().extend(change.as_object().unwrap().clone());
        lab.write("change.json", settings.to_string());
        lab.run("federation update fabrikam.com --from change.json --apply")
            .expect(0, &["Saved the old settings", "Done"]);
        assert_eq!((writes(&lab).last(), get()), (Some(&change), settings.clone()));
    }
    lab.run("federation update fabrikam.com --from change.json --apply").expect(0, &["nothing to do"]);

    lab.run("federation delete fabrikam.com").expect(0, &["from federated to managed", "Nothing was written"]);
    lab.run("federation delete fabrikam.com --apply").expect(3, &["--confirm"]);
    lab.run("federation delete fabrikam.com --apply --confirm contoso.com").expect(1, &["nothing was written"]);
    let deleted = lab.run("federation delete fabrikam.com --apply --confirm Fabrikam.com").expect(0, &["is managed"]);
    assert!(!lab.world().domain(TENANT, "fabrikam.com").is_federated);
    assert_eq!(lab.run("federation list fabrikam.com").expect(0, &[]).json(), json!({ "value": [] }));
    Ran::of(lab.command("federation create fabrikam.com --apply --from").arg(backup(&deleted))).expect(0, &["Done"]);
    assert_eq!(get(), settings);
}

#[test]
fn bad_input_is_refused_before_any_request() {
    let lab = Lab::new().writable();
    for (method, input, words) in [
        (
            "update",
            json!({ "promptLoginBehavior": "sometimes" }),
            "must be one of translateToFreshPasswordAuthentication",
        ),
        ("update", json!({ "preferredAuthenticationProtocol": 1 }), "must be one of wsFed, saml"),
        ("update", json!({ "isSignedAuthenticationRequestRequired": "perhaps" }), "true or false"),
        ("update", json!({ "signingCertificate": "MIIC" }), "holds no certificate"),
        ("update", json!({ "signOutUri": "sts.example/out" }), "whole URL"),
        ("update", json!({ "issuerUri": "urn:a\nb" }), "line break"),
        ("update", json!({ "displayNmae": "x" }), "\"displayNmae\" is no federation setting"),
        ("update", json!({ "id": "1" }), "no setting that can be written"),
        (
            "create",
            json!({ "issuerUri": "urn:a", "passiveSignInUri": "https://a.example" }),
            "needs signingCertificate, preferredAuthenticationProtocol, federatedIdpMfaBehavior",
        ),
    ] {
        lab.write("input.json", input.to_string());
        lab.run(&format!("federation {method} contoso.com --from input.json --apply"))
            .expect(1, &["input.json", words]);
    }
    assert_eq!(lab.world().requests.as_ref().unwrap().len(), 0);
}

#[test]
fn an_update_that_would_break_sign_in_needs_force() {
    let lab = Lab::new().writable();
    lab.write("before.json", lab.run("federation get contoso.com").stdout);
    lab.write("input.json", json!({ "SigningCertificate": adfs_certificate(-1, 364).pem() }).to_string());
    lab.run("federation update contoso.com --from input.json --apply")
        .expect(1, &["phase broken", "certificate_mismatch", "--force"]);
    assert!(writes(&lab).is_empty());
    lab.run("federation update contoso.com --from input.json --apply --force").expect(0, &["Done"]);
    lab.run("check").expect(2, &[]);
    lab.run("federation update contoso.com --from before.json --apply").expect(0, &["Afterwards: ok"]);
    lab.run("check").expect(0, &[]);
}

#[test]
fn a_failed_write_says_what_state_the_domain_is_in_and_is_never_repeated() {
    let lab = Lab::new();
    lab.configure("[http]\ntimeout = '3s'", "");
    lab.world().domain(TENANT, "fabrikam.com");
    let create = || lab.run("federation create fabrikam.com --from new.json --apply --wait 1s");
    let update = || lab.run("federation update contoso.com --from change.json --apply --wait 1s");
    lab.write("change.json", r#"{"displayName": "renamed"}"#);
    update().expect(1, &[WRITE, "Nothing was changed: contoso.com is still federated"]);

    let mut settings = all_settings(&lab);
    lab.world().tenant(TENANT).permissions.push(WRITE);
    settings["issuerUri"] = lab.federation()["issuerUri"].clone();
    lab.write("new.json", settings.to_string());
    create().expect(1, &["409", "issuerUri another domain's", "Nothing was changed: fabrikam.com is still managed"]);

    lab.write("new.json", all_settings(&lab).to_string());
    for (fault, state) in [
        (Fault::Hang, "fabrikam.com is managed"),
        (Fault::Status(503), "fabrikam.com is managed"),
        (Fault::HangAfterwards, "the write did take effect"),
    ] {
        let before = writes(&lab).len();
        lab.world().inject(Point::Write, fault, Some(1));
        create().expect(1, &["no clear answer", state]);
        assert_eq!(writes(&lab).len(), before + 1);
    }
    lab.world().inject(Point::Write, Fault::Hang, Some(1));
    update().expect(
        1,
        &["timed out", "contoso.com is still federated, and displayName is \"contoso.com\" instead of \"renamed\""],
    );
    lab.world().read_lag = 100;
    update().expect(1, &["Graph took the write, but after 1s", "federation get contoso.com"]);
}

#[test]
fn with_several_tenants_a_write_finds_the_right_one_or_asks() {
    let lab = Lab::new().writable();
    lab.world().federate("other", "fabrikam.com", 0);
    lab.configure("", &lab.simulator.tenant_toml("fabrikam", "other"));
    lab.run("repair fabrikam.com").expect(0, &["fabrikam.com in tenant fabrikam"]);
    lab.run("repair nowhere.example").expect(1, &["no configured tenant"]);
    lab.world().tenant("other").permissions.clear();
    lab.run("repair contoso.com").expect(1, &["choose with --tenant"]);
    lab.run("repair contoso.com --tenant contoso").expect(0, &["Nothing to do"]);
}

#[test]
fn an_update_that_might_break_sign_in_needs_force_too() {
    let lab = Lab::new().writable();
    lab.world().inject(Point::Idp, Fault::Status(503), None);
    for (input, words) in [
        (json!({ "signingCertificate": adfs_certificate(-1, 364).base64() }), "no metadata"),
        (json!({ "issuerUri": "" }), "clear issuerUri"),
    ] {
        lab.write("input.json", input.to_string());
        lab.run("federation update contoso.com --from input.json --apply").expect(1, &[words, "--force"]);
    }
    lab.write("input.json", json!({ "issuerUri": "\u{200e}urn:pasted \n" }).to_string());
    lab.run("federation update contoso.com --from input.json --apply").expect(0, &[]);
    assert_eq!(writes(&lab), [json!({ "issuerUri": "urn:pasted" })]);
}

#[test]
fn a_plan_made_on_settings_that_have_since_changed_is_not_applied() {
    let lab = Lab::pending().writable();
    let new = lab.world().idps[0].certificates[1].clone();
    // A colleague's write shows only from the third read: their own read-back takes one, and the plan another.
    lab.world().read_lag = 2;
    lab.write("input.json", json!({ "nextSigningCertificate": adfs_certificate(-1, 900).base64() }).to_string());
    lab.run("federation update contoso.com --from input.json --apply --wait 0s").expect(1, &["Graph took the write"]);
    lab.run(&format!("repair contoso.com --apply --thumbprint {}", new.sha1()))
        .expect(1, &["has changed since the plan"]);
    assert_eq!(writes(&lab).len(), 1);
}

#[test]
#[cfg(target_os = "linux")]
fn a_get_that_cannot_be_saved_fails() {
    let lab = Lab::new();
    let full = std::fs::File::create("/dev/full").unwrap();
    Ran::of(lab.command("federation get contoso.com").stdout(full)).expect(1, &["cannot write the result"]);
}
