//! Managed identities: App Service and Container Apps, Azure Arc, and virtual machines.

use std::path::Path;
use std::time::Duration;

use base64::Engine;
use base64::engine::general_purpose::URL_SAFE_NO_PAD;
use reqwest::StatusCode;
use reqwest::header::{AUTHORIZATION, WWW_AUTHENTICATE};
use serde_json::Value;
use url::Url;

use super::Token;
use crate::clients::{Fault, Http, Outcome, Reply};
use crate::config::variable;
use crate::formats;
use crate::text::{self, MIB};

const TOKEN_PATH: &str = "/metadata/identity/oauth2/token";
const ARC_AGENT: &str = "/opt/azcmagent/bin/himds";
const ARC_KEYS: &str = "/var/opt/azcmagent/tokens";
const MAX_ARC_KEY_BYTES: usize = 4096;

#[derive(Debug, PartialEq)]
enum Host {
    AppService { header: String },
    Arc,
    VirtualMachine,
}

pub async fn request(http: &Http, resource: &str, client_id: Option<&str>, tenant_id: &str) -> Result<Token, Fault> {
    let refuse = |why: &str| Fault::new(Outcome::Denied, why);
    let (host, endpoint) = detect(variable, Path::new(ARC_AGENT).exists()).map_err(refuse)?;
    let (version, header) = match &host {
        Host::AppService { header } => ("2019-08-01", ("X-IDENTITY-HEADER", header.as_str())),
        // An old agent would ignore it, and hand out the machine's own identity.
        Host::Arc if client_id.is_some() => {
            return Err(refuse("Azure Arc has only a system-assigned identity: remove client_id and AZURE_CLIENT_ID"));
        }
        Host::Arc => ("2020-06-01", ("Metadata", "true")),
        Host::VirtualMachine => ("2018-02-01", ("Metadata", "true")),
    };
    let mut url = Url::parse(&endpoint).map_err(|_| refuse("the identity endpoint in the environment is not a URL"))?;
    (url.query_pairs_mut().append_pair("api-version", version).append_pair("resource", resource))
        .extend_pairs(client_id.map(|id| ("client_id", id)));

    let get = || http.get_directly(url.clone()).header(header.0, header.1);
    let unreachable = |fault: Fault| fault.context("the managed identity service");
    let mut reply = http.send(get(), MIB).await.map_err(unreachable)?;
    if host == Host::Arc && reply.status == StatusCode::UNAUTHORIZED {
        let key = arc_key(reply.header(WWW_AUTHENTICATE).unwrap_or_default(), Path::new(ARC_KEYS))
            .map_err(|why| refuse(&why))?;
        reply = http.send(get().header(AUTHORIZATION, format!("Basic {key}")), MIB).await.map_err(unreachable)?;
    }
    if !reply.status.is_success() {
        return Err(explain(&reply));
    }
    let token = Token::from_reply(&reply)?;
    check_tenant(token.secret(), tenant_id).map_err(|why| refuse(&why))?;
    Ok(token)
}

fn detect(variable: impl Fn(&str) -> Option<String>, has_arc_agent: bool) -> Result<(Host, String), &'static str> {
    match (variable("IDENTITY_ENDPOINT"), variable("IDENTITY_HEADER")) {
        (Some(_), _) if variable("IDENTITY_SERVER_THUMBPRINT").is_some() => {
            Err("Service Fabric's managed identity is not supported")
        }
        (Some(endpoint), Some(header)) => Ok((Host::AppService { header }, endpoint)),
        (Some(endpoint), None) if has_arc_agent || variable("IMDS_ENDPOINT").is_some() => Ok((Host::Arc, endpoint)),
        (None, _) if has_arc_agent => Ok((Host::Arc, format!("http://localhost:40342{TOKEN_PATH}"))),
        _ if variable("MSI_ENDPOINT").is_some() => {
            Err("a host that sets only MSI_ENDPOINT (Cloud Shell, Azure ML) is not supported")
        }
        _ => {
            let host =
                variable("AZURE_POD_IDENTITY_AUTHORITY_HOST").unwrap_or_else(|| "http://169.254.169.254".to_owned());
            Ok((Host::VirtualMachine, format!("{}{TOKEN_PATH}", host.trim_end_matches('/'))))
        }
    }
}

/// The agent names a file for us to send back. Anything but one of its own keys would be a leak.
fn arc_key(challenge: &str, directory: &Path) -> Result<String, String> {
    let path = challenge.split_once("realm=").map(|(_, path)| Path::new(path.trim()));
    let path = path
        .filter(|path| path.parent() == Some(directory) && path.extension().is_some_and(|extension| extension == "key"))
        .ok_or_else(|| {
            format!(
                "rollwatch refused the Azure Arc agent's challenge, which named no .key file in {}. Check that \
                 IDENTITY_ENDPOINT leads to the real agent",
                directory.display()
            )
        })?;
    let key = text::read_file(path, MIB)
        .map_err(|why| format!("cannot read the Arc agent's key ({why}). Join the group himds"))?;
    (String::from_utf8(key).ok().filter(|key| key.len() <= MAX_ARC_KEY_BYTES))
        .ok_or_else(|| format!("the Arc agent's key is not text of at most {MAX_ARC_KEY_BYTES} bytes"))
}

/// The request names no tenant, so the token is for the identity's own, whatever the configuration says.
/// An `id` that is a domain name is checked against the tenant's domains instead.
fn check_tenant(token: &str, tenant_id: &str) -> Result<(), String> {
    if uuid::Uuid::try_parse(tenant_id).is_err() {
        return Ok(());
    }
    let payload =
        token.split('.').nth(1).and_then(|payload| URL_SAFE_NO_PAD.decode(payload.trim_end_matches('=')).ok());
    let claims: Value = payload.and_then(|payload| formats::json(&payload).ok()).unwrap_or_default();
    match claims["tid"].as_str() {
        Some(own) if own.eq_ignore_ascii_case(tenant_id) => Ok(()),
        Some(own) => Err(format!(
            "the managed identity belongs to tenant {}, not {tenant_id}. It can read only its own tenant, so set this tenant's auth to an app's certificate or client secret",
            text::printable(own)
        )),
        None => {
            Err("the managed identity's token does not name its tenant. Set id to one of the tenant's domain names"
                .to_owned())
        }
    }
}

fn explain(reply: &Reply) -> Fault {
    let body: Value = formats::json(&reply.body).unwrap_or_default();
    let mut fault = reply.refusal().context("the managed identity service");
    if let Some(detail) = body["error_description"].as_str().or(body["message"].as_str()) {
        fault.message += &format!(" ({})", text::printable(detail.lines().next().unwrap_or_default()));
    }
    if reply.status == StatusCode::BAD_REQUEST {
        fault.message += ". Check that the identity is assigned to this host, and that client_id is right";
    }
    fault
}

/// Microsoft's schedule for the instance metadata service, which is slow to start and to update.
#[derive(Default)]
pub struct Backoff(usize);

impl Backoff {
    pub fn after(&mut self, fault: &Fault) -> Option<Duration> {
        let waits: &[u64] = match fault.outcome {
            // 410 clears within 70 seconds.
            _ if fault.status == Some(StatusCode::GONE) => &[2, 6, 14, 30, 20],
            Outcome::NotFound | Outcome::Throttled | Outcome::ServerError | Outcome::Timeout => &[2, 6, 14, 30],
            _ => &[],
        };
        self.0 += 1;
        waits.get(self.0 - 1).copied().map(Duration::from_secs)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn host(set: &[&str], has_arc_agent: bool) -> Result<Host, &'static str> {
        detect(|name| set.contains(&name).then(|| "x".to_owned()), has_arc_agent).map(|(host, _)| host)
    }

    #[test]
    fn the_first_matching_host_wins() {
        let app_service = Host::AppService { header: "x".to_owned() };
        assert_eq!(
            host(&["IDENTITY_ENDPOINT", "IDENTITY_HEADER", "IMDS_ENDPOINT", "MSI_ENDPOINT"], true),
            Ok(app_service)
        );
        assert_eq!(host(&["IDENTITY_ENDPOINT", "IMDS_ENDPOINT"], false), Ok(Host::Arc));
        assert_eq!(host(&[], true), Ok(Host::Arc));
        assert_eq!(host(&[], false), Ok(Host::VirtualMachine));
        assert!(host(&["MSI_ENDPOINT"], false).is_err());
        assert!(host(&["IDENTITY_ENDPOINT", "IDENTITY_HEADER", "IDENTITY_SERVER_THUMBPRINT"], false).is_err());
    }

    #[test]
    fn only_a_small_key_in_the_agents_folder_is_sent() {
        let root = tempfile::tempdir().unwrap();
        let keys = root.path().join("tokens");
        std::fs::create_dir(&keys).unwrap();
        for (name, size) in [("a.key", 4096), ("big.key", 4097), ("a.txt", 1), ("../outside.key", 1)] {
            std::fs::write(keys.join(name), "k".repeat(size)).unwrap();
            let key = arc_key(&format!("Basic realm={}", keys.join(name).display()), &keys);
            assert_eq!(key.ok(), (name == "a.key").then(|| "k".repeat(size)), "{name}");
        }
    }

    #[test]
    fn a_token_that_names_no_tenant_is_refused() {
        assert!(check_tenant("opaque", "00000000-0000-0000-0000-000000000001").is_err());
    }

    #[test]
    fn a_service_that_is_gone_is_awaited_for_seventy_seconds() {
        let gone = Fault::answered(StatusCode::GONE, None, String::new());
        let mut backoff = Backoff::default();
        assert!(std::iter::from_fn(|| backoff.after(&gone)).sum::<Duration>() >= Duration::from_secs(70));
    }
}
