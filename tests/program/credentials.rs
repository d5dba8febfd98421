//! Each way of signing in, against loopback mocks only.

use rollwatch::simulator::IDENTITY_HEADER;

use crate::support::*;

fn sign_in_with(lab: &Lab, auth: &str) {
    lab.edit_config(
        &format!("method = \"secret\", client_id = \"{CLIENT_ID}\", secret_env = \"SIMULATOR_SECRET\""),
        auth,
    );
}

#[test]
fn a_token_is_cached_renewed_early_and_replaced_when_refused() {
    let lab = Lab::new();
    let daemon = lab.start();
    lab.await_polls(2);
    assert_eq!(lab.world().count(Point::Token), 1);

    lab.world().token_life = std::time::Duration::from_secs(6);
    lab.world().revoke_tokens();
    eventually("a replacement and two renewals", || lab.world().count(Point::Token) >= 4);
    assert_eq!(daemon.metric(r#"requests_total{tenant="contoso",target="graph",outcome="denied"}"#), Some(1.0));
    assert!(!daemon.log().contains("the poll failed"));
}

#[test]
fn a_permission_granted_later_needs_no_restart() {
    let lab = Lab::new();
    let granted = std::mem::replace(&mut lab.world().tenant(TENANT).permissions, vec!["Domain.Read.All"]);
    let daemon = lab.start();
    daemon.await_alerts(&["(tenant) warning tenant_unreachable", "contoso.com warning configuration_unreadable"]);
    lab.world().tenant(TENANT).permissions = granted;
    daemon.await_alerts(&[]);
}

#[test]
fn a_client_certificate_signs_in_warns_of_its_end_and_can_be_replaced() {
    let lab = Lab::new();
    let install = |certificate: Certificate| {
        lab.write(
            "client.pem",
            utf16(&format!(
                "Bag Attributes\r\n{}{}{}",
                lab.simulator.ca_pem(),
                certificate.pem(),
                Certificate::rsa_key_pem()
            )),
        );
        let mut world = lab.world();
        world.tenant(TENANT).client_certificate = Some(certificate);
        world.revoke_tokens();
    };
    sign_in_with(&lab, &format!("method = 'certificate', client_id = '{CLIENT_ID}', certificate_file = 'client.pem'"));
    install(Certificate::rsa("rollwatch", days(-300), days(29)));
    let daemon = lab.start();
    assert_eq!(
        (daemon.alerts(), &daemon.status()["tenants"][0]["up"]),
        (vec!["(tenant) warning credential_expiring".to_owned()], &json!(true))
    );
    install(Certificate::rsa("rollwatch", days(0), days(365)));
    eventually("the new certificate", || daemon.alerts().is_empty() && daemon.status()["tenants"][0]["up"] == true);

    lab.world().tenant(TENANT).client_certificate = Some(Certificate::rsa("another", days(0), days(365)));
    lab.run("check").expect(3, &["not registered on the app", "AADSTS700027"]);
    lab.write("client.pem", format!("{}{}", lab.simulator.ca_pem(), Certificate::rsa_key_pem()));
    lab.run("validate").expect(1, &["not the key of the certificate"]);
    let elliptic = rcgen::generate_simple_self_signed(["rollwatch".to_owned()]).unwrap();
    lab.write("client.pem", elliptic.cert.pem() + &elliptic.signing_key.serialize_pem());
    lab.run("validate").expect(1, &["RSA private key"]);
}

#[test]
fn a_workload_identity_reads_its_file_for_each_token() {
    let lab = Lab::new();
    let project = |token: &str| {
        lab.write("token", token);
        let mut world = lab.world();
        world.tenant(TENANT).federated_token = Some(token.to_owned());
        world.revoke_tokens();
    };
    project("first.jwt");
    sign_in_with(&lab, "method = 'workload_identity'");
    let daemon =
        Daemon::spawn(lab.command("run").env("AZURE_CLIENT_ID", CLIENT_ID).env("AZURE_FEDERATED_TOKEN_FILE", "token"));
    eventually("a poll", || daemon.metric("tenant_up") == Some(1.0));
    project("second.jwt");
    lab.await_polls(2);
    assert_eq!(daemon.metric("tenant_up"), Some(1.0));
    assert!(lab.world().requests.iter().flatten().any(|request| request.body.contains("client_assertion=second.jwt")));
}

/// Every host's variables point at the simulator, so that no real identity service is ever asked.
fn check_on_host(lab: &Lab, variables: &[(&str, &str)]) -> Ran {
    let mut command = lab.command("check");
    command
        .env("AZURE_POD_IDENTITY_AUTHORITY_HOST", &lab.simulator.http_url)
        .env("IDENTITY_ENDPOINT", format!("{}/msi/token", lab.simulator.http_url));
    Ran::of(command.env("HTTP_PROXY", format!("http://127.0.0.1:{}", free_port())).envs(variables.iter().copied()))
}

fn with_managed_identity() -> Lab {
    let lab = Lab::new();
    lab.world().identity_tenant = Some(TENANT.to_owned());
    sign_in_with(&lab, "method = 'managed_identity'");
    lab
}

#[test]
fn a_managed_identity_signs_in_on_a_vm_and_in_app_service() {
    let lab = with_managed_identity();
    check_on_host(&lab, &[("AZURE_CLIENT_ID", CLIENT_ID), ("IDENTITY_HEADER", IDENTITY_HEADER)]).expect(0, &[DOMAIN]);
    check_on_host(&lab, &[("IDENTITY_HEADER", "wrong")]).expect(3, &["managed identity service", "401"]);
    lab.world().inject(Point::Token, Fault::Status(410), Some(1));
    check_on_host(&lab, &[]).expect(0, &[DOMAIN]);
    check_on_host(&lab, &[("AZURE_CLIENT_ID", "unassigned")]).expect(3, &["assigned to this host"]);
    check_on_host(&lab, &[("IMDS_ENDPOINT", "set"), ("AZURE_CLIENT_ID", CLIENT_ID)]).expect(3, &["remove client_id"]);
    lab.world().arc_key = Some((lab.path("ca.pem").display().to_string(), String::new()));
    check_on_host(&lab, &[("IMDS_ENDPOINT", "set")]).expect(3, &["named no .key file in /var/opt/azcmagent/tokens"]);
}

#[test]
fn a_managed_identity_never_reports_its_tenant_under_another_name() {
    let lab = with_managed_identity();
    let config = lab.read("config.toml");
    for (id, code, words) in [
        ("bbbbbbbb-0000-0000-0000-000000000002", 3, "belongs to tenant"),
        ("fabrikam.com", 3, "belongs to another tenant"),
        (DOMAIN, 0, "OK"),
    ] {
        lab.write("config.toml", config.replace(TENANT, id));
        let ran = check_on_host(&lab, &[("IDENTITY_HEADER", IDENTITY_HEADER)]).expect(code, &[words]);
        assert_eq!(ran.stdout.contains(DOMAIN), code == 0);
    }
}

#[test]
#[ignore = "needs to write in /var/opt/azcmagent/tokens"]
fn a_managed_identity_answers_the_arc_challenge() {
    let lab = with_managed_identity();
    let key = tempfile::Builder::new().suffix(".key").tempfile_in("/var/opt/azcmagent/tokens").unwrap();
    std::fs::write(&key, "proof").unwrap();
    lab.world().arc_key = Some((key.path().display().to_string(), "proof".to_owned()));
    check_on_host(&lab, &[("IMDS_ENDPOINT", "set")]).expect(0, &[DOMAIN]);
}
