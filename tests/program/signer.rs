//! Asking the IdP which key signs: the probe, and each node of a farm.

use std::net::Ipv4Addr;

use crate::support::*;

fn domain(keys: &str) -> String {
    format!("[[tenant.domain]]\nname = '{DOMAIN}'\n{keys}\n")
}

/// Keycloak, whose metadata is never read, so that only the probe can know.
fn probed_alone() -> Lab {
    let lab = Lab::on(Product::Keycloak, Certificate::new("staff", days(-700), days(25))).writable();
    let issuer = format!("{}/trust", lab.world().idps[0].origin);
    lab.set("issuerUri", issuer);
    lab.set("preferredAuthenticationProtocol", "saml");
    lab.configure("", &domain("probe = true\nmetadata_url = 'none'"));
    lab
}

fn probes(lab: &Lab) -> Vec<String> {
    let world = lab.world();
    let posts =
        world.requests.iter().flatten().filter(|request| request.point == Point::Idp && request.method == "POST");
    posts.map(|request| request.path.clone()).collect()
}

fn first(daemon: &Daemon) -> Value {
    daemon.status()["domains"][0].clone()
}

#[test]
fn a_manual_rollover_is_guided_by_the_probe_alone() {
    let lab = probed_alone();
    let (old, new) = (lab.world().idps[0].certificates[0].sha1(), Certificate::new("staff", days(-1), days(700)));
    lab.set("nextSigningCertificate", new.base64());
    lab.run("check").expect(0, &[&format!("signs with {old}"), &format!("Nothing shows that {}", new.sha1())]);
    lab.edit_config("probe = true", &format!("probe = true\nknown_thumbprints = ['{}']", new.sha1()));
    let daemon = lab.start();
    assert_eq!(
        (&first(&daemon)["signer"], &first(&daemon)["coverage"]),
        (&json!({ "sha1": old, "source": "probe" }), &json!("signer"))
    );
    let next = format!("switch the IdP to {} before {}", new.sha1(), days(25).format("%-d %B"));
    lab.run("check").expect(0, &[&format!("signs with {old}, as its answer to the probe shows"), &next]);
    assert!(daemon.get("/").1.contains("as its answer to the probe shows. Next, switch the IdP to"));

    lab.world().idps[0].certificates = vec![new.clone()];
    let series =
        format!(r#"domain_signer_info{{tenant="contoso",domain="{DOMAIN}",sha1="{}",source="probe"}}"#, new.sha1());
    eventually("the new signer", || daemon.metric(&series) == Some(1.0));
    lab.run("history").expect(0, &[&format!("now signs with {} in place of {old}", new.sha1())]);
    let step = first(&daemon)["next_step"].as_str().unwrap().to_owned();
    assert!(step.contains(&format!("remove {old}")), "{step}");
    lab.carry_out(&commands_in(&step)[0]);
    eventually("the end of the rollover", || first(&daemon)["next_step"].is_null());
    assert_eq!(daemon.alerts(), NONE);
}

#[test]
fn a_key_that_only_the_probe_shows_pages_is_repaired_and_needs_no_accept() {
    let (lab, sink) = (probed_alone(), Sink::start());
    lab.write("config.toml", lab.read("config.toml") + &sink.toml("webhook"));
    lab.set("nextSigningCertificate", Certificate::new("staff", days(-800), days(900)).base64());
    let daemon = lab.start();
    let new = lab.world().idps[0].rotate_urgently(days(0));
    assert!(daemon.finding("signer_not_trusted")["summary"].as_str().unwrap().contains(&new.sha1()));
    daemon.stop();

    // One list that lacks the domain, after which the next poll is an hour off.
    let federated = std::mem::replace(lab.world().domain(TENANT, DOMAIN), Domain::managed());
    lab.edit_config("'1s'", "'1h'");
    assert_eq!(lab.start().alerts(), ["contoso.com critical signer_not_trusted"]);
    lab.edit_config("'1h'", "'1s'");
    *lab.world().domain(TENANT, DOMAIN) = federated;

    lab.world().inject(Point::Idp, Fault::Status(503), None);
    let daemon = lab.start();
    daemon.await_alerts(&["contoso.com critical signer_not_trusted", "contoso.com warning probe_unavailable"]);
    assert_eq!((&first(&daemon)["signer"], &first(&daemon)["coverage"]), (&Value::Null, &json!("expiry")));
    lab.world().heal();
    daemon.await_end_of("probe_unavailable");
    lab.carry_out(&daemon.commands("signer_not_trusted")[0]);
    daemon.await_end_of("signer_not_trusted");
    assert_eq!(sink.alerts().iter().filter(|alert| alert.contains("critical")).count(), 1);
    assert!(sink.alerts().iter().all(|alert| !alert.contains("trust_changed")));
}

#[test]
fn the_probe_overrides_metadata_that_shows_another_key_also_once_it_fails() {
    let lab = probed_alone();
    let general =
        lab.simulator.add_idp(Idp::new(Product::Keycloak, Certificate::new("all", days(-9), days(900)))).unwrap();
    let key = Certificate::new("entra", days(-9), days(900));
    lab.set("signingCertificate", key.base64());
    lab.world().idps[0].certificates = vec![key];
    lab.edit_config("'none'", &format!("'{}'", lab.simulator.mirror_url(general)));
    let daemon = lab.start();
    lab.await_polls(2);
    assert_eq!(daemon.alerts(), NONE);
    lab.world().idps[0].product = Product::Other;
    daemon.await_alerts(&["contoso.com warning probe_unavailable"]);
    lab.await_polls(2);
    assert_eq!(daemon.alerts(), ["contoso.com warning probe_unavailable"]);
}

#[test]
fn an_unsigned_answer_is_information_and_a_wsfed_mismatch_a_warning() {
    let lab = Lab::on(Product::Other, Certificate::new("sts", days(-9), days(900)));
    lab.configure("", &domain(&format!("metadata_url = '{}'", lab.simulator.mirror_url(0))));
    lab.run("check").expect(0, &["coverage keys", "Set probe = true"]);
    assert_eq!(probes(&lab), NONE);
    lab.write("config.toml", lab.read("config.toml") + "probe = true");
    let report = lab.run("check").expect(0, &["info probe_unavailable", "it is not signed", "coverage keys"]);
    assert!(!report.stdout.contains("Set probe"));

    let lab = probed_alone();
    lab.set("preferredAuthenticationProtocol", "wsFed");
    lab.world().idps[0].rotate_urgently(days(0));
    lab.run("check").expect(1, &["warning signer_not_trusted", "WS-Federation"]);
}

#[test]
fn each_sign_in_url_is_probed_once_and_only_the_tenants_own_and_approved_ones() {
    let lab = Lab::new();
    lab.world().federate(TENANT, "fabrikam.com", 0);
    let other =
        lab.simulator.add_idp(Idp::new(Product::Keycloak, Certificate::new("other", days(-9), days(900)))).unwrap();
    lab.world().add_partner(TENANT, &["partner.example"], other);
    lab.edit_config("auth =", "probe = true\nauth =");
    lab.run("check").expect(0, &["as its answer to the probe shows"]);
    assert_eq!(probes(&lab), ["/adfs/ls/"], "AD FS's issuer is not compared either");

    let daemon = lab.start();
    lab.world().federate(TENANT, DOMAIN, other);
    lab.world().federate(TENANT, "new.example", other);
    lab.await_polls(3);
    assert!(probes(&lab).iter().all(|path| path == "/adfs/ls/"));
    daemon.stop();

    lab.write("config.toml", lab.read("config.toml") + "[[tenant.domain]]\nname = 'partner.example'\nprobe = true");
    lab.world().requests = Some(Vec::new());
    let partner = &lab.run("check --domain partner.example --format json").json()["domains"];
    assert_eq!((partner.as_array().unwrap().len(), &partner[0]["signer"]["source"]), (1, &json!("probe")));
    assert_eq!(probes(&lab), ["/realms/staff/protocol/saml"]);
}

#[test]
fn a_probe_follows_redirects_with_their_cookies_but_not_to_another_origin() {
    use axum::http::{HeaderMap, StatusCode, Uri};
    use base64::Engine;
    let lab = probed_alone();
    let (key, elsewhere) = (lab.world().idps[0].certificates[0].base64(), Sink::start());
    let answer = format!(
        "<Response><Signature><KeyInfo><X509Data><X509Certificate>{key}</X509Certificate></X509Data></KeyInfo></Signature>\
         <Status><StatusCode Value='x:Responder'><StatusCode Value='x:NoPassive'/></StatusCode></Status></Response>"
    );
    let (field, away) = (base64::engine::general_purpose::STANDARD.encode(answer), elsewhere.url.clone());
    let serve = move |uri: Uri, headers: HeaderMap| async move {
        let redirect = |to: &str| {
            (StatusCode::FOUND, [("location", to.to_owned()), ("set-cookie", "id=1; Secure".to_owned())], String::new())
        };
        match (uri.path(), headers.get("cookie").is_some_and(|cookie| cookie == "id=1")) {
            ("/away", _) => redirect(&away),
            ("/second", true) => (
                StatusCode::OK,
                redirect("").1,
                format!("<form action='{away}'><INPUT value='{field}' name=SAMLResponse>"),
            ),
            _ => redirect("/second"),
        }
    };
    let listener = RUNTIME.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let port = listener.local_addr().unwrap().port();
    RUNTIME.spawn(axum::serve(listener, axum::Router::new().fallback(serve)).into_future());
    let origin = in_front_of(&lab, port);
    for (url, words) in [
        (format!("{origin}/first"), "as its answer to the probe shows"),
        (format!("{origin}/away"), "redirects to another origin"),
        (format!("http://127.0.0.1:{port}/first"), "lacks https"),
    ] {
        lab.set("passiveSignInUri", url);
        lab.run("check").expect(1, &[words]);
    }
    assert!(elsewhere.received("").is_empty());
}

#[test]
fn a_stuck_node_is_named_in_one_page_which_ends_with_its_mend() {
    for probe in [false, true] {
        let (lab, sink) = (Lab::new(), Sink::start());
        let [sound, stuck] = [2, 3].map(|last| lab.simulator.add_node(0, Ipv4Addr::new(127, 0, 0, last)).unwrap());
        let new = lab.world().idps[sound].generate(days(-1));
        lab.world().idps[sound].promote();
        lab.set("nextSigningCertificate", new.base64());
        let nodes = domain(&format!("nodes = ['127.0.0.2', '127.0.0.3']\nprobe = {probe}"));
        lab.configure("", &format!("{nodes}{}min_severity = 'critical'", sink.toml("webhook")));
        let mut command = lab.command("run");
        let daemon = Daemon::spawn(command.env("HTTPS_PROXY", "http://127.0.0.1:1").env("NO_PROXY", "127.0.0.1"));
        assert!(daemon.finding("idp_nodes_disagree")["summary"].as_str().unwrap().contains("at node 127.0.0.3"));

        let old = lab.world().idps[stuck].certificates[0].sha1();
        lab.set("signingCertificate", new.base64());
        let code = if probe { "signer_not_trusted" } else { "certificate_mismatch" };
        sink.await_alerts(&[&format!("contoso.com critical {code}")]);
        let summary = sink.received("webhook")[0].body["alerts"][0]["summary"].to_string();
        assert!(summary.contains("at node 127.0.0.3 and not at node 127.0.0.2"), "{summary}");
        let entry =
            |address: &str, signer: &str| json!({ "address": address, "up": true, "signer": signer, "error": null });
        assert_eq!(
            first(&daemon)["metadata"]["nodes"],
            json!([entry("127.0.0.2", &new.sha1()), entry("127.0.0.3", &old)])
        );
        lab.await_polls(4);

        let mended = lab.world().idps[sound].clone();
        lab.world().idps[stuck] = mended;
        lab.await_polls(2);
        assert_eq!(daemon.alerts(), NONE);
        sink.await_alerts(&[&format!("contoso.com critical {code}"), &format!("contoso.com resolved {code}")]);
    }
}

#[test]
fn each_node_is_judged_by_itself_and_one_that_is_down_hides_no_other() {
    let lab = Lab::new();
    let port = |origin: String| origin.rsplit(':').next().unwrap().to_owned();
    let (expired, down) =
        (format!("127.0.0.1:{}", port(flawed_server(&lab, Flaw::Expired))), format!("localhost:{}", free_port()));
    let sound = format!("localhost:{}", port(lab.world().idps[0].origin.clone()));
    lab.configure("", &domain(&format!("nodes = ['{down}', '{expired}', '{sound}']")));
    let named = format!("This shows at node {expired} and not at node {sound}");
    lab.run("check").expect(
        2,
        &["critical idp_certificate_expiring", &named, "warning idp_node_unreachable", &format!("node {down}")],
    );
    let daemon = lab.start();
    let is_up =
        |node: &str| daemon.metric(&format!(r#"node_up{{tenant="contoso",domain="{DOMAIN}",address="{node}"}}"#));
    assert_eq!([&down, &expired, &sound].map(|node| is_up(node)), [Some(0.0), Some(0.0), Some(1.0)]);
}

#[test]
fn nodes_that_cannot_work_are_refused() {
    let lab = Lab::new();
    for (keys, words) in [
        ("nodes = ['https://10.0.0.11/']", "address or name alone"),
        ("nodes = ['10.0.0.256']", "address or name alone"),
        ("nodes = ['']", "address or name alone"),
        ("nodes = ['ADFS1', 'adfs1']", "adfs1 is listed twice"),
        ("nodes = ['adfs1']\nmetadata_url = 'none'", "nothing to ask these nodes for"),
    ] {
        lab.configure("", &domain(keys));
        lab.run("validate").expect(1, &["config.toml", words]);
    }
    lab.configure(
        "",
        &domain("nodes = ['10.0.0.11', 'adfs2.corp.example:8443', 'fd00::1', '[fd00::2]', '[fd00::3]:444']"),
    );
    lab.run("validate").expect(0, &[]);
}

#[test]
fn the_old_key_is_not_removed_while_a_node_may_sign_with_it() {
    let lab = probed_alone();
    let new = Certificate::new("staff", days(-1), days(700));
    let [first_node, _] = [2, 3].map(|last| lab.simulator.add_node(0, Ipv4Addr::new(127, 0, 0, last)).unwrap());
    lab.world().idps[first_node].certificates = vec![new.clone()];
    lab.set("nextSigningCertificate", new.base64());
    lab.edit_config("probe = true", "probe = true\nnodes = ['127.0.0.2', '127.0.0.3', '127.0.0.4']");
    let daemon = lab.start();
    let step = first(&daemon)["next_step"].as_str().unwrap().to_owned();
    assert!(step.contains("nodes 127.0.0.3 and 127.0.0.4 may still sign") && !step.contains("remove"), "{step}");
    lab.run(&format!("federation update {DOMAIN} --set signingCertificate={} --apply", new.sha1()))
        .expect(1, &["--force"]);
}

#[test]
fn a_page_holds_through_an_edit_of_the_nodes() {
    let (lab, sink) = (Lab::new(), Sink::start());
    let broken = lab.simulator.add_idp(Idp::new(Product::Adfs, adfs_certificate(-1, 364))).unwrap();
    let origin = lab.world().idps[0].origin.clone();
    let address = std::mem::replace(&mut lab.world().idps[broken].origin, origin).replace("https://", "");
    lab.configure("", &format!("{}{}", domain(&format!("nodes = ['{address}']")), sink.toml("webhook")));
    let daemon = lab.start();
    lab.edit_config(&address, &address.replace("127.0.0.1", "localhost"));
    eventually("the new name", || {
        daemon.finding("certificate_mismatch")["summary"].to_string().contains("node localhost")
    });
    assert_eq!(sink.alerts(), ["contoso.com critical certificate_mismatch"]);
}

#[test]
fn metadata_that_showed_the_same_fault_ends_the_page_of_a_probe_that_has_stopped() {
    let lab = probed_alone();
    lab.edit_config("'none'", &format!("'{}'", lab.simulator.mirror_url(0)));
    let daemon = lab.start();
    let old = lab.world().idps[0].certificates.clone();
    lab.world().idps[0].rotate_urgently(days(0));
    daemon.finding("signer_not_trusted");
    lab.world().idps[0].product = Product::Other;
    lab.world().idps[0].certificates = old;
    daemon.await_alerts(&["contoso.com warning no_successor", "contoso.com warning probe_unavailable"]);
}
