//! Access tokens for Graph or Exchange: requested, cached, renewed early and dropped when refused.
//!
//! Microsoft's `azure_identity` 1.0.0 is not used: it links OpenSSL, reads no PEM files, refuses Azure Arc and cannot
//! discard a token that Graph has refused.

mod aadsts;
pub mod assertion;
mod managed;

use std::sync::Arc;
use std::time::Duration;

use reqwest::Method;
use secrecy::{ExposeSecret, SecretString};
use serde::Deserialize;
use serde_json::Value;
use tokio::sync::Mutex;
use tokio::time::Instant;

use super::{Backoff, Fault, Http, Outcome, Reply, RequestCounts, Target};
use crate::config::{Credential, Tenant};
use crate::formats;
use crate::text::MIB;

const RENEW_EARLY: Duration = Duration::from_secs(5 * 60);
const LONGEST_LIFE: Duration = Duration::from_secs(86_400);

pub struct Tokens {
    http: Http,
    tenant: Arc<Tenant>,
    /// What the tokens are for.
    resource: String,
    counts: Arc<RequestCounts>,
    cached: Mutex<Option<Arc<Token>>>,
}

/// Its times are monotonic, so a jump of the wall clock does not reach them.
pub struct Token {
    value: SecretString,
    renew_at: Instant,
    expires_at: Instant,
}

impl Tokens {
    pub fn new(http: Http, tenant: Arc<Tenant>, resource: String, counts: Arc<RequestCounts>) -> Self {
        Self { http, tenant, resource, counts, cached: Mutex::default() }
    }

    pub async fn get(&self) -> Result<Arc<Token>, Fault> {
        let mut cached = self.cached.lock().await;
        if let Some(token) = cached.as_ref().filter(|token| Instant::now() < token.renew_at) {
            return Ok(token.clone());
        }
        match Box::pin(self.request_with_retries()).await {
            Ok(token) => Ok(cached.insert(Arc::new(token)).clone()),
            Err(fault) => {
                let still_good = cached.clone().filter(|token| Instant::now() < token.expires_at);
                still_good.ok_or_else(|| fault.context("cannot get a token"))
            }
        }
    }

    /// Forgets `token`, unless another request has replaced it already.
    pub async fn discard(&self, token: &Arc<Token>) {
        self.cached.lock().await.take_if(|cached| Arc::ptr_eq(cached, token));
    }

    async fn request_with_retries(&self) -> Result<Token, Fault> {
        let (mut backoff, mut host_backoff) = (Backoff::default(), managed::Backoff::default());
        loop {
            let result = self.request().await;
            self.counts.record(Target::Token, &result);
            let Err(fault) = result else { return result };
            let wait = match self.tenant.credential {
                Credential::ManagedIdentity { .. } => host_backoff.after(&fault),
                _ => backoff.after(&fault),
            };
            tokio::time::sleep(wait.ok_or(fault)?).await;
        }
    }

    async fn request(&self) -> Result<Token, Fault> {
        let mut url = self.tenant.login_url.clone();
        url.set_path(&format!("{}/{}/oauth2/v2.0/token", url.path().trim_end_matches('/'), self.tenant.id));

        let (client_id, field, proof) = match &self.tenant.credential {
            Credential::ManagedIdentity { client_id } => {
                return managed::request(&self.http, &self.resource, client_id.as_deref(), &self.tenant.id).await;
            }
            Credential::Secret { client_id, secret } => (client_id, "client_secret", secret.read()),
            Credential::WorkloadIdentity { client_id, token } => (client_id, "client_assertion", token.read()),
            Credential::Certificate { client_id, certificate, key } => {
                (client_id, "client_assertion", assertion::sign(certificate, key, client_id, url.as_str()))
            }
        };
        let proof = proof.map_err(|why| Fault::new(Outcome::Denied, why))?;
        let scope = format!("{}/.default", self.resource);
        let mut form = vec![
            ("grant_type", "client_credentials"),
            ("client_id", client_id),
            ("scope", &scope),
            (field, proof.expose_secret()),
        ];
        if field == "client_assertion" {
            form.push(("client_assertion_type", "urn:ietf:params:oauth:client-assertion-type:jwt-bearer"));
        }
        let reply = self.http.send(self.http.request(Method::POST, url).form(&form), MIB).await?;
        if reply.status.is_success() {
            Token::from_reply(&reply)
        } else {
            Err(aadsts::explain(&reply, proof.expose_secret()))
        }
    }
}

impl Token {
    pub fn secret(&self) -> &str {
        self.value.expose_secret()
    }

    fn from_reply(reply: &Reply) -> Result<Self, Fault> {
        #[derive(Deserialize)]
        struct Body {
            access_token: String,
            #[serde(default)]
            expires_in: Value,
            #[serde(default)]
            expires_on: Value,
        }
        let unusable = |why: &str| Fault::bad_response(format!("the reply is no token: {why}"));
        let body: Body = formats::json(&reply.body).map_err(|why| unusable(&why))?;
        if body.access_token.is_empty() || !body.access_token.bytes().all(|byte| byte.is_ascii_graphic()) {
            return Err(unusable("access_token is empty or damaged"));
        }
        let number = |value: &Value| value.as_f64().or_else(|| value.as_str()?.parse().ok());
        // A managed identity hands out cached tokens, whose `expires_in` counts from their issue.
        let seconds = number(&body.expires_on)
            .map(|end| end - chrono::Utc::now().timestamp() as f64)
            .or(number(&body.expires_in));
        let life = seconds
            .and_then(|seconds| Duration::try_from_secs_f64(seconds).ok())
            .unwrap_or(RENEW_EARLY)
            .min(LONGEST_LIFE);
        let now = Instant::now();
        Ok(Self {
            value: body.access_token.into(),
            renew_at: now + (life - RENEW_EARLY.min(life / 2)),
            expires_at: now + life,
        })
    }
}

/// Checks, without a request, that the credential's files and variables are usable.
pub fn verify(credential: &Credential) -> Result<(), String> {
    match credential {
        Credential::Secret { secret, .. } | Credential::WorkloadIdentity { token: secret, .. } => {
            secret.read().map(drop)
        }
        Credential::Certificate { client_id, certificate, key } => {
            assertion::sign(certificate, key, client_id, "").map(drop)
        }
        Credential::ManagedIdentity { .. } => Ok(()),
    }
}
