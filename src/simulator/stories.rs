//! The demo's tenant. Only certificates, firewalls and people are scripted; every verdict comes from the rules.

use chrono::TimeDelta;

use super::{Certificate, Domain, Idp, Product, Simulator, Time, World};

pub const PROGRAMME: &str = "\
In the next two minutes:
  healthy.example     AD FS rolls over, Entra follows, and nobody is woken
  firewalled.example  Entra cannot reach AD FS, so the switch becomes an outage
  emergency.example   AD FS is rotated without notice
  manual.example      a SAML IdP's certificate runs out";

const TENANT: &str = "00000000-0000-0000-0000-00000000c0de";
const FIREWALLED: usize = 1;
const EMERGENCY: usize = 2;
const MANUAL: usize = 3;
/// The domain, its display name, its IdP and the days that its certificate has left.
const CAST: [(&str, &str, Product, i64); 5] = [
    ("healthy.example", "Head office", Product::Adfs, 33),
    ("firewalled.example", "Factory", Product::Adfs, 32),
    ("emergency.example", "Research <b>lab</b>", Product::Adfs, 200),
    ("manual.example", "Partners", Product::Other, 27),
    ("quiet.example", "Contractors", Product::Keycloak, 1500),
];
/// The stories repeat after this many days.
const CYCLE: i64 = 40;

/// Fills the simulator, and gives the configuration that watches it.
pub fn cast(simulator: &Simulator) -> String {
    let mut config = simulator.tenant_toml("contoso", TENANT);
    let mut world = simulator.world();
    world.requests = None;
    world.operator = Some(operate);
    for (index, (name, display_name, product, days_left)) in CAST.into_iter().enumerate() {
        let end = world.start() + TimeDelta::days(days_left);
        let subject =
            if product == Product::Adfs { format!("ADFS Signing - sts.{name}") } else { format!("sts.{name}") };
        let certificate =
            Certificate::new(&subject, (end - TimeDelta::days(365)).min(world.start() - TimeDelta::days(1)), end);
        let mut idp = Idp {
            origin: format!("https://sts.{name}"),
            open_to_entra: index != FIREWALLED,
            ..Idp::new(product, certificate)
        };
        if days_left < CYCLE {
            // Short lives bring the next rollover within one cycle.
            idp.certificate_duration = TimeDelta::days(if product == Product::Adfs { CYCLE + 20 } else { CYCLE - 4 });
        }
        world.idps.push(idp);
        world.federate(TENANT, name, index).federation["displayName"] = display_name.into();
        config +=
            &format!("[[tenant.domain]]\nname = \"{name}\"\nmetadata_url = \"{}\"\n", simulator.mirror_url(index));
    }
    *world.domain(TENANT, "mail.healthy.example") = Domain::subdomain();
    world.domain(TENANT, "contoso.onmicrosoft.com");
    config
}

/// People cause the emergency, and mend each outage some days too late.
fn operate(world: &mut World, hour: i64, now: Time) {
    let mended = match (hour / 24 % CYCLE, hour % 24) {
        (2, 0) => return drop(world.idps[EMERGENCY].rotate_urgently(now)),
        (12, 0) => EMERGENCY,
        (24, 0) => FIREWALLED,
        (31, 0) => {
            world.idps[MANUAL].rotate_urgently(now);
            MANUAL
        }
        _ => return,
    };
    let signer = world.idps[mended].certificates[0].clone();
    let domain = world.domain(TENANT, CAST[mended].0);
    domain.federation["signingCertificate"] = signer.base64().into();
}
