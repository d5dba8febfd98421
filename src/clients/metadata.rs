//! Finds and fetches an IdP's metadata. No token ever goes there.

use std::sync::Arc;

use reqwest::Method;
use reqwest::header::{CONNECTION, LOCATION};
use url::Url;

use super::{Fault, Http, Outcome};
use crate::config::{self, DomainSettings, Location, MetadataSetting};
use crate::formats::metadata::{Document, Selector};
use crate::model::{Certificate, IdpView, MetadataSource, SourceKind, property};
use crate::rules::Idp;
use crate::text::{self, MIB};

/// One IdP's metadata is under 1 MB.
const MAX_DOWNLOAD: usize = 10 * MIB;
/// A federation's aggregate can be 100 MB, and twice that in UTF-16.
const MAX_FILE: usize = 256 * MIB;
const MAX_REDIRECTS: usize = 5;

/// Where one domain's metadata is, and which entity in it is the domain's.
#[derive(Debug, Clone, PartialEq)]
pub struct Lookup {
    pub kind: SourceKind,
    pub location: Option<Location>,
    pub selector: Selector,
}

impl Lookup {
    /// `setting` reads a property of the domain's federation, or of its baseline.
    pub fn new(settings: &DomainSettings, setting: impl Fn(&str) -> Option<String>) -> Self {
        let sign_in_url = setting(property::SIGN_IN_URL);
        let (kind, location) = match &settings.metadata {
            MetadataSetting::At { location, .. } => (SourceKind::Configured, Some(location.clone())),
            MetadataSetting::Disabled => (SourceKind::Disabled, None),
            MetadataSetting::FromSignInUrl => match sign_in_url.as_deref().and_then(Idp::metadata_url) {
                Some((mut url, kind)) => {
                    // Only a configured URL may be http, even on loopback.
                    url.set_scheme("https").ok();
                    (kind, Some(Location::Url(url)))
                }
                None => (SourceKind::Unknown, None),
            },
        };
        let selector =
            Selector { entity_id: settings.entity_id.clone(), issuer: setting(property::ISSUER), sign_in_url };
        Self { kind, location, selector }
    }

    pub fn select(&self, fetched: &Result<Document, Fault>) -> Result<Arc<IdpView>, String> {
        fetched.as_ref().map_err(|fault| fault.message.clone())?.select(&self.selector)
    }

    pub fn source(&self) -> MetadataSource {
        MetadataSource { kind: self.kind, location: self.location.as_ref().map(Location::to_string) }
    }
}

pub async fn fetch(http: &Http, location: &Location) -> Result<Document, Fault> {
    let read = match location {
        Location::File(path) => {
            let path = path.clone();
            tokio::task::spawn_blocking(move || read_file(&path)).await
        }
        Location::Url(url) => {
            let (body, tls) = download(http, url).await?;
            if body.len() < MIB {
                Ok(Document::read(&body, tls))
            } else {
                tokio::task::spawn_blocking(move || Document::read(&body, tls)).await
            }
        }
    };
    read.map_err(|_| Fault::bad_response("reading it was cut short"))?.map_err(Fault::bad_response)
}

pub fn read_file(path: &std::path::Path) -> Result<Document, String> {
    Document::read(&text::read_file(path, MAX_FILE)?, None)
}

async fn download(http: &Http, start: &Url) -> Result<(Vec<u8>, Option<Arc<Certificate>>), Fault> {
    let mut url = start.clone();
    let mut tls = None;
    for _ in 0..=MAX_REDIRECTS {
        // TLS is all that authenticates the document.
        if url.scheme() != "https" && !(start.scheme() == "http" && config::is_secure(&url)) {
            return Err(Fault::new(Outcome::Tls, "it redirects to a URL that is not https"));
        }
        // It is asked once a poll, and a thousand idle connections would hold over 100 MB.
        let request = http.request(Method::GET, url.clone()).header(CONNECTION, "close");
        let reply = http.send(request, MAX_DOWNLOAD).await?;
        // The first server is the one that users sign in at.
        tls = tls.or_else(|| Certificate::from_der(reply.peer_certificate.as_deref()?).ok().map(Arc::new));
        if reply.status.is_success() {
            return Ok((reply.body, tls));
        }
        let next =
            reply.header(LOCATION).filter(|_| reply.status.is_redirection()).and_then(|next| url.join(next).ok());
        url = next.ok_or_else(|| reply.refusal())?;
    }
    Err(Fault::bad_response(format!("it redirects more than {MAX_REDIRECTS} times, perhaps in a loop")))
}
