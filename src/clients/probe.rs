//! Asks an IdP for a passive sign-in, as Entra would, to see which key signs its refusal.

use std::collections::BTreeMap;
use std::sync::Arc;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use reqwest::header::{CONNECTION, COOKIE, SET_COOKIE};
use reqwest::{Method, StatusCode};
use url::Url;

use super::intake::Body;
use super::{Fault, Http, Outcome, Reply};
use crate::config::Node;
use crate::formats::response;
use crate::model::{Handshake, Signed};
use crate::text::MIB;
use crate::time::{Clock, stamp};

const MAX_PAGE: usize = 4 * MIB;
const MAX_REDIRECTS: usize = 5;

#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Probe {
    /// As Entra has it.
    pub sign_in_url: String,
    /// The service provider that the request is from.
    pub requester: String,
    pub node: Option<Node>,
}

#[derive(Clone)]
pub struct Probed {
    pub answer: Result<Arc<Signed>, Fault>,
    pub handshake: Option<Handshake>,
}

impl Probe {
    pub async fn send(&self, http: &Http) -> Probed {
        let mut handshake = None;
        let unsigned = |why| Fault::bad_response(format!("its reply shows no key, since {why}"));
        let answer = self.ask(http, &mut handshake).await;
        let answer = answer.and_then(|page| response::read_passive_answer(&page).map(Arc::new).map_err(unsigned));
        Probed { answer, handshake }
    }

    /// Gives the page with the IdP's form, which is never submitted: its target is Microsoft.
    async fn ask(&self, http: &Http, handshake: &mut Option<Handshake>) -> Result<Body, Fault> {
        // TLS is all that authenticates the answer.
        let is_secure = |url: &Url| url.scheme() == "https" && url.username().is_empty() && url.password().is_none();
        let start = Url::parse(self.sign_in_url.trim()).ok().filter(is_secure);
        let start = start.ok_or_else(|| {
            Fault::new(
                Outcome::Tls,
                "no probe is sent to a sign-in URL that lacks https, or holds a user name or password",
            )
        })?;
        let form = [("SAMLRequest", STANDARD.encode(self.request()))];
        let (mut url, mut method, mut cookies) = (start.clone(), Method::POST, BTreeMap::new());
        for redirects in 0..=MAX_REDIRECTS {
            let mut request = http.request(method.clone(), url.clone()).header(CONNECTION, "close");
            if method == Method::POST {
                request = request.form(&form);
            }
            if !cookies.is_empty() {
                request = request.header(COOKIE, crate::text::join(cookies.values(), "; "));
            }
            let reply = http.send_to(self.node.as_ref(), request, MAX_PAGE).await;
            if redirects == 0 {
                *handshake = Reply::handshake(&reply);
            }
            let reply = reply?;
            if reply.status.is_success() {
                return Ok(reply.body);
            }
            url = reply.redirection(&url)?;
            if url.origin() != start.origin() {
                return Err(Fault::bad_response("it redirects to another origin, where a probe does not follow"));
            }
            cookies.extend(cookies_in(&reply));
            if ![StatusCode::TEMPORARY_REDIRECT, StatusCode::PERMANENT_REDIRECT].contains(&reply.status) {
                method = Method::GET;
            }
        }
        Err(Fault::bad_response(format!("it redirects more than {MAX_REDIRECTS} times, perhaps in a loop")))
    }

    fn request(&self) -> String {
        format!(
            "<samlp:AuthnRequest xmlns:samlp=\"urn:oasis:names:tc:SAML:2.0:protocol\" ID=\"_rollwatch{}\" \
             Version=\"2.0\" IssueInstant=\"{}\" IsPassive=\"true\">\
             <Issuer xmlns=\"urn:oasis:names:tc:SAML:2.0:assertion\">{}</Issuer>\
             <samlp:NameIDPolicy Format=\"urn:oasis:names:tc:SAML:2.0:nameid-format:persistent\"/>\
             </samlp:AuthnRequest>",
            uuid::Uuid::new_v4().simple(),
            stamp(Clock::system().now()),
            quick_xml::escape::escape(&self.requester),
        )
    }
}

/// Each name with its `name=value`. They last for one probe and one origin, so their attributes do not matter.
fn cookies_in(reply: &Reply) -> impl Iterator<Item = (String, String)> {
    reply.headers.get_all(SET_COOKIE).into_iter().filter_map(|header| {
        let pair = header.to_str().ok()?.split(';').next()?.trim();
        Some((pair.split_once('=')?.0.to_owned(), pair.to_owned()))
    })
}
