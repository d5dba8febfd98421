//! Finds and fetches an IdP's metadata. No token ever goes there.

use std::path::Path;
use std::sync::Arc;

use reqwest::Method;
use reqwest::header::CONNECTION;
use url::Url;

use super::intake::Body;
use super::places::Room;
use super::{Fault, Http, Outcome, Reply, Shelf, TlsCause};
use crate::config::{self, DomainSettings, Location, MetadataSetting, Node};
use crate::formats::metadata::{Document, Selector, Wanted};
use crate::model::{
    DomainPoll, Family, FileStamp, Handshake, Idp, Kind, MetadataSource, SourceKind, Unreadable, property,
};
use crate::text::MIB;

/// One IdP's metadata is under 1 MB.
const MAX_DOWNLOAD: usize = 10 * MIB;
/// A federation's aggregate can be 100 MB, and twice that in UTF-16.
pub const MAX_FILE: usize = 256 * MIB;
const MAX_REDIRECTS: usize = 5;

/// Where one domain's metadata is, and which entity in it is the domain's.
#[derive(Debug, Clone, PartialEq)]
pub struct Lookup {
    pub kind: SourceKind,
    pub location: Option<Location>,
    pub selector: Selector,
}

/// What one location gave.
#[derive(Clone)]
pub struct Fetched {
    pub document: Result<Arc<Document>, Fault>,
    pub handshake: Option<Handshake>,
    pub stamp: Option<FileStamp>,
}

impl Lookup {
    pub const DEPENDS_ON: [&str; 3] = [property::SIGN_IN_URL, property::ISSUER, property::EXCHANGE_URL];

    /// The places to try, best first; at least one. `setting` reads a property of the federation, or of its baseline.
    pub fn all(
        settings: &DomainSettings,
        setting: impl Fn(&str) -> Option<String>,
        confirmed: Option<&str>,
        tenant_id: &str,
    ) -> Vec<Self> {
        let (issuer, sign_in_url) = (setting(property::ISSUER), setting(property::SIGN_IN_URL));
        let selector = Selector { entity_id: settings.entity_id.clone(), issuer, sign_in_url };
        let lookup = |kind, location| Self { kind, location, selector: selector.clone() };
        let mut urls = match &settings.metadata {
            MetadataSetting::At { location, .. } => {
                return vec![lookup(SourceKind::Configured, Some(location.clone()))];
            }
            MetadataSetting::Disabled => return vec![lookup(SourceKind::Disabled, None)],
            MetadataSetting::FromSignInUrl => {
                suggested(&selector, setting(property::EXCHANGE_URL), settings.rules.kind, tenant_id)
            }
        };
        if urls.is_empty() {
            return vec![lookup(SourceKind::Unknown, None)];
        }
        if urls.iter().any(|(_, url)| Some(url.as_str()) == confirmed) {
            urls.retain(|(_, url)| Some(url.as_str()) == confirmed);
        }
        urls.into_iter().map(|(kind, url)| lookup(kind, Some(Location::Url(url)))).collect()
    }

    /// The IdP's side of a domain's poll.
    pub fn read(&self, fetched: Option<&Fetched>) -> DomainPoll {
        let Some(fetched) = fetched else { return DomainPoll { source: self.source(), ..DomainPoll::default() } };
        let document = fetched.document.as_ref().map_err(|fault| fault.message.clone());
        // An aggregate lists the former IdP too.
        let single = fetched.document.as_ref().ok().filter(|one| self.kind == SourceKind::Configured && one.idps == 1);
        DomainPoll {
            source: self.source(),
            names_the_idp: single.zip(self.selector.sign_in_url.as_ref()).is_some_and(|(one, url)| one.names(url)),
            is_found: fetched
                .document
                .as_ref()
                .map_or_else(|fault| fault.is_about_metadata, |document| document.idps > 0),
            metadata: Some(document.and_then(|document| document.select(&self.selector)).map_err(Unreadable)),
            file: fetched.stamp.clone(),
            handshake: fetched.handshake.clone().filter(|_| self.is_on_the_sign_in_host()),
            ..DomainPoll::default()
        }
    }

    fn is_on_the_sign_in_host(&self) -> bool {
        let Some((Location::Url(url), sign_in)) = self.location.as_ref().zip(self.selector.sign_in_url.as_ref()) else {
            return false;
        };
        Url::parse(sign_in.trim()).is_ok_and(|sign_in| sign_in.origin() == url.origin())
    }

    pub fn source(&self) -> MetadataSource {
        MetadataSource { kind: self.kind, location: self.location.as_ref().map(Location::to_string) }
    }
}

/// Only a configured URL may be http, even on loopback.
fn suggested(selector: &Selector, exchange_url: Option<String>, kind: Kind, tenant_id: &str) -> Vec<(SourceKind, Url)> {
    let secure = |text: &Option<String>| {
        let url = Url::parse(text.as_ref()?.trim()).ok()?;
        (url.scheme() == "https" && url.username().is_empty() && url.password().is_none()).then_some(url)
    };
    // People copy a domain's value to a partner, but there it is a WS-Trust description.
    let is_ws_trust =
        |url: &Url| ["/mex", "_mex.ping"].iter().any(|end| url.path().trim_end_matches('/').ends_with(end));
    if let Some(url) = secure(&exchange_url).filter(|url| kind == Kind::Partner && !is_ws_trust(url)) {
        return vec![(SourceKind::Derived, url)];
    }
    let sign_in_url = selector.sign_in_url.as_deref().unwrap_or_default();
    let idp = Idp::recognise(sign_in_url);
    let mut urls = Vec::new();
    if let Some((idp, mut url)) = Idp::metadata_url(sign_in_url) {
        url.set_scheme("https").ok();
        if idp.family == Family::Adfs {
            return vec![(SourceKind::Derived, url)];
        }
        // PingFederate has a key for each service provider, and knows Entra by another name for a partner.
        if idp.family == Family::PingFederate {
            url.set_query(Some(&format!("PartnerSpId={}", kind.name_of_entra(tenant_id))));
        }
        urls.push(url);
    }
    if let Some(sign_in) = secure(&selector.sign_in_url).filter(|_| idp.is_none_or(|idp| !idp.is_kept_by_hand)) {
        let issuer = secure(&selector.issuer).filter(|_| idp.is_none_or(|idp| idp.serves_metadata));
        let exchange = secure(&exchange_url).filter(|url| idp.is_none() || !is_ws_trust(url));
        for url in issuer.into_iter().chain(exchange).filter(|url| url.origin() == sign_in.origin()) {
            if !urls.contains(&url) {
                urls.push(url);
            }
        }
    }
    urls.into_iter().map(|url| (SourceKind::Guess, url)).collect()
}

impl From<Result<Arc<Document>, Fault>> for Fetched {
    fn from(document: Result<Arc<Document>, Fault>) -> Self {
        Self { document, handshake: None, stamp: None }
    }
}

/// For commands, which read a file once.
pub fn read_file(path: &Path, wanted: Wanted) -> Result<Arc<Document>, Fault> {
    let shelf = Shelf::new(Location::File(path.to_owned()));
    shelf.want(wanted);
    shelf.read_file(path, Room::outside_the_budget())?.document
}

/// Notes the first server's handshake, whatever follows it: that is the one that users sign in at.
pub(super) async fn download(
    http: &Http,
    start: &Url,
    node: Option<&Node>,
    handshake: &mut Option<Handshake>,
) -> Result<Body, Fault> {
    let mut url = start.clone();
    for redirects in 0..=MAX_REDIRECTS {
        // TLS is all that authenticates the document.
        if url.scheme() != "https" && !(start.scheme() == "http" && config::is_secure(&url)) {
            return Err(Fault::new(Outcome::Tls, "it redirects to a URL that is not https"));
        }
        // It is asked once a poll, and a thousand idle connections would hold over 100 MB.
        let request = http.request(Method::GET, url.clone()).header(CONNECTION, "close");
        let reply = http.send_to(node.filter(|_| url.origin() == start.origin()), request, MAX_DOWNLOAD).await;
        if redirects == 0 {
            *handshake = Reply::handshake(&reply);
        }
        let reply = reply.map_err(with_a_way_round)?;
        if reply.status.is_success() {
            return Ok(reply.body);
        }
        url = reply.redirection(&url)?;
    }
    Err(Fault::bad_response(format!("it redirects more than {MAX_REDIRECTS} times, perhaps in a loop")))
}

fn with_a_way_round(fault: Fault) -> Fault {
    let further_cause = match fault.tls {
        Some(TlsCause::Refusal) => "",
        Some(TlsCause::RefusalOfTheRequest) => {
            " Or it demands TLS renegotiation, as IIS does to ask for a client certificate, which rollwatch refuses."
        }
        Some(TlsCause::Expired(_)) | None => return fault,
    };
    let advice = "Test a sign-in if this is your IdP's usual address, since users may be cut off too. If they can sign \
                  in, you can read the metadata from another server that has it, or from a file that a scheduled job \
                  downloads";
    Fault { message: format!("{}.{further_cause} {advice}", fault.message), ..fault }
}
