//! Shared resources: one that hangs, is large or never reads must cost the others nothing.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::time::Duration;

use crate::support::*;

const OUTAGE: &str = "contoso.com critical certificate_mismatch";
/// Longer than any test.
const FOR_EVER: Duration = Duration::from_secs(3600);
const PATIENT: &str = "[http]\ntimeout = '10m'";

/// Each has its metadata at a listener that never answers. Gives that, and their settings.
fn hanging_domains(lab: &Lab, count: usize) -> (TcpListener, String) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let settings = (0..count).map(|number| {
        let (name, address) = (format!("hung{number}.example"), listener.local_addr().unwrap());
        lab.world().federate(TENANT, &name, 0);
        format!("[[tenant.domain]]\nname = '{name}'\nmetadata_url = 'http://{address}/{number}'\n")
    });
    let settings = settings.collect();
    (listener, settings)
}

/// Each has one domain, on the IdP that `idp` gives for its number.
fn tenants(lab: &Lab, count: usize, idp: impl Fn(usize) -> usize, after_each: impl Fn(&str) -> String) -> String {
    let tenant = |number| {
        let (name, idp) = (format!("t{number}.example"), idp(number));
        lab.world().federate(&name, &name, idp);
        lab.simulator.tenant_toml(&name, &name) + &after_each(&name)
    };
    (0..count).map(tenant).collect()
}

fn own_idp(lab: &Lab, change: impl FnOnce(&mut Idp)) -> usize {
    let mut idp = Idp::new(Product::Adfs, adfs_certificate(-100, 265));
    change(&mut idp);
    lab.simulator.add_idp(idp).unwrap()
}

fn await_first_polls(daemon: &Daemon, tenants: usize) {
    eventually("every tenant", || daemon.metrics().matches("\nrollwatch_poll_duration_seconds{").count() == tenants);
}

fn domains_with_metadata(daemon: &Daemon) -> usize {
    daemon.metrics().matches("\nrollwatch_metadata_last_success_timestamp_seconds{").count()
}

#[test]
fn an_outage_pages_and_ends_while_400_idps_of_its_tenant_hang() {
    let (lab, sink) = (Lab::new(), Sink::start());
    let (_listener, settings) = hanging_domains(&lab, 400);
    lab.configure(PATIENT, &(settings + &sink.toml("webhook")));
    let daemon = Daemon::spawn(&mut lab.command("run"));
    eventually("the healthy domain", || domains_with_metadata(&daemon) == 1);
    assert!(daemon.get("/").1.contains("Waiting for the first poll"));

    let new = lab.world().idps[0].rotate_urgently(days(0));
    sink.await_alerts(&[OUTAGE]);
    lab.set("signingCertificate", new.base64());
    sink.await_alerts(&[OUTAGE, "contoso.com resolved certificate_mismatch"]);
    assert_eq!(daemon.status()["tenants"][0]["last_poll"], Value::Null, "400 domains have not been judged");
    daemon.stop();
}

#[test]
fn with_few_descriptors_every_hanging_idp_still_gets_its_turn_and_its_domain_is_watched() {
    let lab = Lab::new();
    let (_listener, settings) = hanging_domains(&lab, 200);
    lab.configure("[http]\ntimeout = '2s'", &settings);
    let daemon = Daemon::spawn(&mut lab.limited("-n 200", "run"));
    await_first_polls(&daemon, 1);
    assert_eq!(daemon.status()["domains"].as_array().unwrap().len(), 201);
    lab.world().domain(TENANT, "hung77.example").federation["issuerUri"] = json!("urn:planted");
    let critical = || daemon.alerts().into_iter().filter(|alert| alert.contains("critical")).collect::<Vec<_>>();
    eventually("the page", || !critical().is_empty());
    assert_eq!(critical(), ["hung77.example critical trust_changed"]);
    assert!(!daemon.get("/api/v1/status").1.contains("descriptors"));
}

#[test]
fn a_change_that_comes_and_goes_while_its_idp_hangs_pages() {
    let lab = Lab::new();
    lab.configure(PATIENT, "");
    let daemon = lab.start();
    lab.world().idps[0].delay = FOR_EVER;
    lab.await_polls(2);
    let issuer = lab.federation()["issuerUri"].clone();
    lab.set("issuerUri", "urn:planted");
    lab.await_polls(2);
    lab.set("issuerUri", issuer);
    daemon.await_alerts(&["contoso.com critical trust_changed"]);
    daemon.stop();
    lab.world().idps[0].delay = Duration::ZERO;
    assert_eq!(lab.start().alerts(), ["contoso.com critical trust_changed"]);
}

#[test]
fn a_key_that_entra_takes_while_its_idp_is_slow_raises_nothing() {
    let (lab, sink) = (Lab::on(Product::Keycloak, adfs_certificate(-100, 265)), Sink::start());
    lab.configure(PATIENT, &sink.toml("webhook"));
    let daemon = lab.start();
    lab.world().idps[0].delay = Duration::from_secs(9);
    lab.await_polls(2);
    let new = adfs_certificate(-1, 364);
    lab.world().idps[0].certificates.push(new.clone());
    lab.set("nextSigningCertificate", new.base64());
    daemon.finding("trust_changed");
    daemon.await_end_of("trust_changed");
    assert_eq!(sink.alerts(), Vec::<String>::new());
}

#[test]
fn replies_that_stall_half_way_leave_room_for_one_that_is_as_large() {
    let lab = Lab::new();
    lab.world().idps[0].claims = 600;
    assert!(lab.world().idps[0].metadata().len() > 150_000);
    let (listener, settings) = hanging_domains(&lab, 40);
    lab.configure(PATIENT, &settings);
    let daemon = Daemon::spawn(&mut lab.command("run"));
    let stall = |stream: std::io::Result<TcpStream>| {
        let mut stream = stream.unwrap();
        assert!(stream.read(&mut [0; 4096]).unwrap() > 0);
        write!(stream, "HTTP/1.0 200 OK\r\n\r\n{}", " ".repeat(150_000)).ok();
        stream
    };
    let _stalled: Vec<_> = listener.incoming().take(40).map(stall).collect();
    eventually("the healthy domain", || domains_with_metadata(&daemon) == 1);
    lab.world().idps[0].rotate_urgently(days(0));
    daemon.await_alerts(&[OUTAGE]);
}

#[test]
fn a_domain_whose_idp_is_slow_at_the_first_poll_joins_the_baseline_even_after_a_kill() {
    let lab = Lab::new();
    let slow = own_idp(&lab, |idp| idp.delay = FOR_EVER);
    lab.world().federate(TENANT, "slow.example", slow);
    lab.world().add_partner(TENANT, &["partner.example"], slow);
    lab.configure(PATIENT, "");
    let daemon = Daemon::spawn(&mut lab.command("run"));
    lab.await_polls(2);
    lab.world().federate(TENANT, "planted.example", 0);
    daemon.await_alerts(&["planted.example critical trust_changed"]);
    drop(daemon);

    lab.world().idps[slow].delay = Duration::from_secs(2);
    let daemon = lab.start();
    assert_eq!((domains_with_metadata(&daemon), daemon.alerts().len()), (4, 1));
}

#[test]
fn after_a_restart_nothing_is_said_of_a_domain_until_its_own_idp_has_answered() {
    let (lab, sink) = (Lab::new(), Sink::start());
    let slow = own_idp(&lab, |_| {});
    lab.world().federate(TENANT, "slow.example", slow);
    lab.configure(PATIENT, &sink.toml("webhook"));
    let daemon = lab.start();
    lab.world().idps[slow].rotate_urgently(days(0));
    sink.await_alerts(&["slow.example critical certificate_mismatch"]);
    daemon.stop();

    // By this policy the stored certificates are overdue, though only a poll can show that they still stand.
    lab.world().idps[slow].delay = FOR_EVER;
    lab.edit_config("[http]", "[policy]\nwindow = '400d'\nsuccessor_lead = '300d'\n[http]");
    let _daemon = Daemon::spawn(&mut lab.command("run"));
    lab.await_polls(3);
    sink.await_alerts(&["slow.example critical certificate_mismatch", "contoso.com warning no_successor"]);
}

#[test]
fn many_tenants_with_slow_idps_and_few_descriptors_raise_no_false_alert() {
    let lab = Lab::new();
    let slow = |_| own_idp(&lab, |idp| (idp.delay, idp.claims) = (Duration::from_secs(1), 0));
    lab.configure_tenants("", &tenants(&lab, 150, slow, |_| String::new()));
    let daemon = Daemon::spawn(&mut lab.limited("-n 128", "run"));
    await_first_polls(&daemon, 150);
    lab.await_polls(300);
    assert_eq!((daemon.alerts(), domains_with_metadata(&daemon)), (Vec::new(), 150));
    let log = daemon.log().replace("WARN New baseline", "");
    assert!(!log.contains("WARN") && !log.contains("configuration"), "{log}");
}

#[test]
#[cfg(target_os = "linux")]
fn a_low_soft_limit_of_descriptors_is_raised() {
    let lab = Lab::new();
    let daemon = Daemon::spawn(&mut lab.limited("-S -n 64", "run"));
    let limits = std::fs::read_to_string(format!("/proc/{}/limits", daemon.id())).unwrap();
    let soft = limits.lines().find_map(|line| line.strip_prefix("Max open files")?.split_whitespace().next());
    assert!(soft.unwrap().parse::<u64>().unwrap() >= 1024, "{limits}");
}

#[test]
fn tenants_that_share_an_aggregate_each_get_their_own_idp_and_follow_an_edit() {
    let lab = Lab::new();
    let save = || {
        let mut entities: Vec<_> = lab.world().idps.iter().map(Idp::metadata).collect();
        let others = (0..300).map(|number| entities[0].replace("/trust", &format!("/other{number}")));
        entities.splice(..1, others.collect::<Vec<_>>());
        let inside: String = entities.iter().map(|entity| entity.split_once("?>").unwrap().1).collect();
        lab.write(
            "next.xml",
            format!("<EntitiesDescriptor xmlns='urn:oasis:names:tc:SAML:2.0:metadata'>{inside}</EntitiesDescriptor>"),
        );
        std::fs::rename(lab.path("next.xml"), lab.path("all.xml")).unwrap();
    };
    lab.world().idps[0].claims = 0;
    let file = |name: &str| format!("[[tenant.domain]]\nname = '{name}'\nmetadata_url = 'all.xml'\n");
    lab.configure_tenants("", &tenants(&lab, 5, |_| own_idp(&lab, |idp| idp.claims = 0), file));
    save();
    let daemon = Daemon::spawn(&mut lab.command("run"));
    await_first_polls(&daemon, 5);
    // By then the file counts as settled, and is no longer read.
    lab.await_polls(25);
    assert_eq!((daemon.alerts(), domains_with_metadata(&daemon)), (Vec::new(), 5));

    lab.world().idps[3].rotate_urgently(days(0));
    save();
    daemon.await_alerts(&["t2.example critical certificate_mismatch"]);
}

#[test]
fn tenants_that_wait_for_one_url_share_a_request() {
    let lab = Lab::new();
    lab.world().idps[0].delay = Duration::from_secs(2);
    lab.configure_tenants("", &tenants(&lab, 20, |_| 0, |_| String::new()));
    assert_eq!(lab.run("check --format json").expect(0, &[]).json()["domains"].as_array().unwrap().len(), 20);
    assert!(lab.world().count(Point::Idp) < 10);
}

#[test]
fn more_large_downloads_than_there_is_room_for_are_all_read() {
    let lab = Lab::new();
    let large = |_| own_idp(&lab, |idp| idp.claims = 32_000);
    lab.configure_tenants("", &tenants(&lab, 6, large, |_| String::new()));
    assert!((9_000_000..10_000_000).contains(&lab.world().idps[1].metadata().len()));
    assert!(!lab.run("check").expect(0, &["6 ok"]).stdout.contains("metadata_unavailable"));
}

#[test]
fn a_list_that_passes_the_limit_on_its_last_page_is_refused() {
    let lab = Lab::new();
    for number in 0..100_000 {
        lab.world().domain(TENANT, &format!("{number}.example"));
    }
    lab.world().page_size = 10_000;
    lab.run("check").expect(3, &["more than rollwatch's fixed limit of 100000 entries"]);
}

#[test]
fn a_scrape_is_served_while_other_clients_never_read_or_never_ask() {
    let lab = Lab::new();
    for number in 0..3000 {
        lab.world().federate(TENANT, &format!("{number}.{}.example", "long".repeat(15)), 0);
    }
    lab.edit_config("'1s'", "'1h'");
    let daemon = lab.start();
    let ask = |_| {
        let mut stream = TcpStream::connect(&daemon.address).unwrap();
        stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: rollwatch\r\n\r\n").unwrap();
        stream.peek(&mut [0]).unwrap();
        stream
    };
    let stalled: Vec<_> = (0..16).map(ask).collect();
    let whole = daemon.metrics().len();
    // At least one of them had to make way, so the scrape did not wait for their time to run out.
    let lengths = stalled.into_iter().map(|mut stream| stream.read_to_end(&mut Vec::new()).unwrap_or_default());
    let was_cut_off: Vec<_> = lengths.map(|length| length < whole).collect();
    assert!(was_cut_off.contains(&true), "{whole}");
    assert!(daemon.metric("tenant_up") == Some(1.0));
}

#[test]
fn reminders_do_not_pile_up_while_a_receiver_is_down() {
    let (lab, sink) = (Lab::new(), Sink::start());
    lab.configure("", &format!("{}repeat = '1s'", sink.toml("webhook")));
    sink.set_up(false);
    let daemon = lab.start();
    lab.world().idps[0].rotate_urgently(days(0));
    daemon.await_alerts(&[OUTAGE]);
    lab.await_polls(5);
    assert_eq!(daemon.metric("notifications_pending"), Some(1.0));
    sink.set_up(true);
    eventually("the page, and the next reminder", || sink.alerts().len() >= 2);
}
