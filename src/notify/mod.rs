//! Delivery of alerts: a payload for each kind of receiver, and an outbox that retries.

mod alertmanager;
mod chat;
mod digest;
mod email;
mod outbox;
mod sender;

use reqwest::Method;
use serde::Serialize;
use serde_json::json;
use url::Url;

pub use outbox::{Outbox, ReceiverStats};
pub use sender::serve;

use crate::clients::{self, Fault, Http};
use crate::config::{self, Channel, Config, Receiver};
use crate::state::alerts::Alert;
use crate::text::MIB;
use digest::Digest;

/// Sends to one receiver. No error of its holds a URL, a header or a password.
pub struct Courier {
    pub receiver: Receiver,
    http: Http,
    roots: Vec<rustls::pki_types::CertificateDer<'static>>,
    external_url: Option<String>,
}

impl Courier {
    pub fn all(config: &Config, http: &Http) -> Result<Vec<Self>, String> {
        let roots = clients::extra_roots(&config.http)?;
        let courier = |receiver: &Receiver| Self {
            receiver: receiver.clone(),
            http: http.clone(),
            roots: roots.clone(),
            external_url: config.external_url.clone(),
        };
        Ok(config.receivers.iter().map(courier).collect())
    }

    /// Checks, without sending, that its files and variables are usable.
    pub fn verify(&self) -> Result<(), String> {
        match &self.receiver.channel {
            Channel::Email(email) => email.login.as_ref().map_or(Ok(()), |(_, password)| password.read().map(drop)),
            _ => self.url().map(drop),
        }
    }

    /// Firing alerts last an hour unless refreshed, so that a restart of rollwatch resolves nothing.
    pub async fn deliver(&self, alerts: &[Alert]) -> Result<(), Fault> {
        self.deliver_for(alerts, crate::time::HOUR).await
    }

    /// Only Alertmanager lets alerts lapse.
    pub async fn deliver_for(&self, alerts: &[Alert], life: chrono::TimeDelta) -> Result<(), Fault> {
        let site = self.external_url.as_deref();
        let body = match &self.receiver.channel {
            Channel::Webhook(_) => json!(webhook(alerts, site)),
            Channel::Alertmanager(_) => alertmanager::payload(alerts, site, chrono::Utc::now(), life),
            Channel::Teams(_) => chat::teams(&Digest::of(alerts, site)),
            Channel::Slack(_) => chat::slack(&Digest::of(alerts, site)),
            Channel::Email(email) => {
                return email::send(email, &Digest::of(alerts, site), &self.roots, self.http.timeout())
                    .await
                    .map_err(Fault::bad_response);
            }
        };
        let request = self
            .http
            .request(Method::POST, self.url().map_err(Fault::bad_response)?)
            .headers(self.receiver.headers.clone())
            .json(&body);
        let reply = self.http.send_at_once(request, MIB).await?;
        if reply.status.is_success() { Ok(()) } else { Err(reply.refusal()) }
    }

    fn url(&self) -> Result<Url, String> {
        match &self.receiver.channel {
            Channel::Webhook(url) => url.read_url(),
            Channel::Alertmanager(url) => url.read_url().map(alertmanager::endpoint),
            Channel::Teams(url) | Channel::Slack(url) => {
                Some(url.read_url()?).filter(config::is_secure).ok_or_else(|| url.fault("the URL must be https"))
            }
            Channel::Email(_) => Err("e-mail has no URL".to_owned()),
        }
    }
}

/// The body of a `webhook`, and of `/api/v1/alerts`.
pub fn webhook(alerts: &[Alert], site: Option<&str>) -> impl Serialize {
    #[derive(Serialize)]
    struct Body<'a> {
        version: u8,
        alerts: Vec<Linked<'a>>,
    }
    #[derive(Serialize)]
    struct Linked<'a> {
        #[serde(flatten)]
        alert: &'a Alert,
        runbook_url: Option<String>,
    }
    let alerts =
        alerts.iter().map(|alert| Linked { alert, runbook_url: site.map(|site| alert.code.runbook_url(site)) });
    Body { version: 1, alerts: alerts.collect() }
}
