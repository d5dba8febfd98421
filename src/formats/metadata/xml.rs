//! The elements of metadata that say which keys an IdP has.

use std::io::Read;
use std::sync::Arc;

use quick_xml::events::{BytesStart, Event};
use quick_xml::name::{NamespaceResolver, QName, ResolveResult};
use quick_xml::{NsReader, XmlVersion};

use super::stream::Stream;
use super::{Entity, Flaw};
use crate::model::{Certificate, IdpView};
use crate::text::{self, MIB};

const SAML: &str = "urn:oasis:names:tc:SAML:2.0:metadata";
const SIGNATURE: &str = "http://www.w3.org/2000/09/xmldsig#";
const SCHEMA_INSTANCE: &str = "http://www.w3.org/2001/XMLSchema-instance";
const WS_FEDERATION: &str = "http://docs.oasis-open.org/wsfed/federation/200706";
const WS_ADDRESSING: &str = "http://www.w3.org/2005/08/addressing";

// Real documents nest about ten deep, and the largest federations list some thousands of IdPs.
const MAX_DEPTH: usize = 64;
const MAX_IDPS: usize = 100_000;
const MAX_ITEMS_PER_ENTITY: usize = 256;
const MAX_CHAIN: usize = 16;
const MAX_TEXT_BYTES: usize = 128 * 1024;
/// Four times what SAML allows.
const MAX_ID_BYTES: usize = 4096;
/// The parser holds a whole tag, and those that are open around it.
pub const MAX_TAG_BYTES: usize = 10 * MIB;

/// Hands over each IdP as it ends. Gives the certificate that signed the document.
pub fn read(
    stream: &mut Stream<impl Read>,
    is_metadata: &mut bool,
    take: impl FnMut(Entity),
) -> Result<Option<Arc<Certificate>>, String> {
    let mut collector = Collector::default();
    let result = collector.consume(stream, take);
    *is_metadata = !collector.open.is_empty();
    result.map(|()| collector.signer)
}

/// What an open element means to us, given its parent.
#[derive(Clone, Copy, PartialEq)]
enum Node {
    Entities,
    Entity,
    IdpRole,
    OtherRole,
    Key(Purpose),
    KeyInfo,
    X509Data,
    Certificate,
    SignInEndpoint,
    EndpointReference,
    Address,
    Ignored,
}

#[derive(Clone, Copy, PartialEq)]
enum Purpose {
    Signing,
    Decrypting,
    DocumentSignature,
}

#[derive(Default)]
struct Draft {
    entity_id: String,
    is_idp: bool,
    view: IdpView,
    unreadable: Option<&'static str>,
    sign_in_urls: Vec<String>,
}

#[derive(Default)]
struct Collector {
    open: Vec<Node>,
    text: String,
    chain: Vec<Result<Certificate, &'static str>>,
    entity: Draft,
    idps: usize,
    /// The length of each open tag.
    tag_sizes: Vec<usize>,
    signer: Option<Arc<Certificate>>,
}

impl Collector {
    fn consume(&mut self, stream: &mut Stream<impl Read>, mut take: impl FnMut(Entity)) -> Result<(), String> {
        let (mut reader, mut buffer) = (NsReader::from_reader(stream), Vec::new());
        reader.config_mut().expand_empty_elements = true;
        loop {
            buffer.clear();
            if !self.open.iter().any(|node| matches!(node, Node::Certificate | Node::Address)) {
                reader.get_mut().skip_text_and_comments();
            }
            reader.get_mut().allow(MAX_TAG_BYTES.saturating_sub(self.tag_sizes.iter().sum()));
            let event = reader.read_event_into(&mut buffer).map_err(|error| {
                format!("its XML is damaged or cut off at line {}: {}", reader.get_mut().line(), in_words(&error))
            })?;
            match event {
                Event::Start(element) => {
                    self.tag_sizes.push(element.len());
                    self.start(&element, reader.resolver())?;
                    self.check_limits()?;
                }
                Event::End(_) => {
                    self.tag_sizes.pop();
                    self.end().into_iter().for_each(&mut take);
                    self.check_limits()?;
                    if self.open.is_empty() {
                        return Ok(());
                    }
                }
                Event::Text(text) if self.wants_text() => self.add_text(&text.xml10_content()),
                Event::CData(text) => self.add_text(&text.xml10_content()),
                Event::GeneralRef(reference) => match reference.resolve_char_ref() {
                    Ok(Some(character)) => self.add_text(character.encode_utf8(&mut [0; 4])),
                    _ => {
                        self.add_text(quick_xml::escape::resolve_xml_entity(&reference.xml10_content()).unwrap_or("?"))
                    }
                },
                Event::DocType(name) if name.xml10_content().to_ascii_lowercase().starts_with("html") => {
                    return Err(HTML.to_owned());
                }
                Event::DocType(_) => {
                    return Err("it has a DTD, which metadata never needs and rollwatch refuses".to_owned());
                }
                Event::Eof => return Err("its XML is cut off".to_owned()),
                _ => {}
            }
        }
    }

    fn check_limits(&self) -> Result<(), String> {
        let Draft { view, sign_in_urls, .. } = &self.entity;
        let items = view.published.len() + view.decrypting.len() + sign_in_urls.len();
        let limits = [
            (self.open.len(), MAX_DEPTH, "levels of nesting"),
            (self.idps, MAX_IDPS, "IdPs"),
            (self.chain.len(), MAX_CHAIN, "certificates in one key"),
            (items, MAX_ITEMS_PER_ENTITY, "certificates and sign-in URLs in one entity"),
        ];
        match limits.into_iter().find(|(count, limit, _)| count > limit) {
            Some((_, limit, what)) => Err(format!("it has more than rollwatch's fixed limit of {limit} {what}")),
            None => Ok(()),
        }
    }

    fn start(&mut self, element: &BytesStart, names: &NamespaceResolver) -> Result<(), String> {
        // Most of an AD FS document is here, in descriptions of claims.
        if self.open.last() == Some(&Node::Ignored) {
            self.open.push(Node::Ignored);
            return Ok(());
        }
        let (namespace, name) = names.resolve_element(element.name());
        let plain = |wanted| attribute(element, names, "", wanted);
        let node = match (self.open.last(), bound(&namespace), name.into_inner()) {
            (None | Some(Node::Entities), SAML, "EntitiesDescriptor") => Node::Entities,
            (None | Some(Node::Entities), SAML, "EntityDescriptor") => {
                self.entity.entity_id =
                    text::shorten(&plain("entityID").unwrap_or_default(), MAX_ID_BYTES).into_owned();
                Node::Entity
            }
            (None, _, name) if name.eq_ignore_ascii_case("html") => return Err(HTML.to_owned()),
            (None, _, name @ ("EntitiesDescriptor" | "EntityDescriptor")) => {
                return Err(format!("it is XML, but not SAML metadata: its root, <{name}>, is in the wrong namespace"));
            }
            (None, _, name) => {
                return Err(format!(
                    "it is XML, but not SAML or WS-Federation metadata: its root is <{}>",
                    text::printable(name)
                ));
            }
            (_, SIGNATURE, "Signature") if self.open.len() == 1 => Node::Key(Purpose::DocumentSignature),
            (Some(Node::Entity), SAML, "IDPSSODescriptor") => Node::IdpRole,
            (Some(Node::Entity), SAML, "RoleDescriptor") if is_token_service(element, names) => Node::IdpRole,
            (Some(Node::Entity), SAML, _) => Node::OtherRole,
            (Some(role @ (Node::IdpRole | Node::OtherRole)), SAML, "KeyDescriptor") => {
                match plain("use").unwrap_or_default().to_ascii_lowercase().as_str() {
                    "signing" | "" if *role == Node::IdpRole => Node::Key(Purpose::Signing),
                    "encryption" => Node::Key(Purpose::Decrypting),
                    _ => Node::Ignored,
                }
            }
            // A key that is pasted in by hand often loses its namespace, and to pass over it could fake a mismatch.
            (Some(Node::Key(_)), _, "KeyInfo") => Node::KeyInfo,
            (Some(Node::KeyInfo), _, "X509Data") => Node::X509Data,
            (Some(Node::X509Data), _, "X509Certificate") => Node::Certificate,
            (Some(Node::IdpRole), SAML, "SingleSignOnService") => {
                self.entity.sign_in_urls.extend(plain("Location"));
                Node::Ignored
            }
            (Some(Node::IdpRole), WS_FEDERATION, "PassiveRequestorEndpoint") => Node::SignInEndpoint,
            (Some(Node::SignInEndpoint), WS_ADDRESSING, "EndpointReference") => Node::EndpointReference,
            (Some(Node::EndpointReference), WS_ADDRESSING, "Address") => Node::Address,
            _ => Node::Ignored,
        };
        self.entity.is_idp |= node == Node::IdpRole;
        self.open.push(node);
        Ok(())
    }

    fn wants_text(&self) -> bool {
        matches!(self.open.last(), Some(Node::Certificate | Node::Address))
    }

    fn add_text(&mut self, text: &str) {
        if self.wants_text() {
            // What is kept of a longer text is still too long for a certificate.
            self.text += &text[..text.floor_char_boundary(MAX_TEXT_BYTES - self.text.len())];
        }
    }

    /// Gives the IdP that ends here, if one does.
    fn end(&mut self) -> Option<Entity> {
        match self.open.pop() {
            Some(Node::Certificate) => {
                let text = std::mem::take(&mut self.text);
                if !text.trim().is_empty() {
                    self.chain.extend(Certificate::all_in(&text));
                }
            }
            Some(Node::Address) => self.entity.sign_in_urls.push(std::mem::take(&mut self.text).trim().to_owned()),
            Some(Node::Key(purpose)) => self.end_key(purpose),
            Some(Node::Entity) => {
                let Draft { entity_id, is_idp, view, unreadable, sign_in_urls } = std::mem::take(&mut self.entity);
                self.idps += usize::from(is_idp);
                let flaw = unreadable.map(Flaw::Damaged);
                return is_idp.then(|| Entity { entity_id, view: Arc::new(view), flaw, sign_in_urls });
            }
            _ => {}
        }
        None
    }

    fn end_key(&mut self, purpose: Purpose) {
        let chain = std::mem::take(&mut self.chain);
        if let (Purpose::Signing, Some(why)) = (purpose, chain.iter().find_map(|read| read.as_ref().err())) {
            self.entity.unreadable = Some(why);
        }
        let chain: Vec<_> = chain.into_iter().flatten().map(Certificate::shared).collect();
        let is_leaf = |candidate: &&Arc<Certificate>| {
            !chain.iter().any(|other| other != *candidate && candidate.is_issuer_of(other))
        };
        let mut leaves = chain.iter().filter(is_leaf);
        let list = match purpose {
            Purpose::DocumentSignature => return self.signer = leaves.next().cloned(),
            Purpose::Signing => &mut self.entity.view.published,
            Purpose::Decrypting => &mut self.entity.view.decrypting,
        };
        for leaf in leaves {
            if !list.contains(leaf) {
                list.push(leaf.clone());
            }
        }
    }
}

const HTML: &str = "it is an HTML page, not metadata: perhaps a sign-in page or a proxy's";

fn in_words(error: &quick_xml::Error) -> String {
    use quick_xml::Error::{IllFormed, Namespace, Syntax};
    use quick_xml::errors::IllFormedError::{MismatchedEndTag, MissingEndTag, UnmatchedEndTag};
    match error {
        IllFormed(MismatchedEndTag { expected: open, .. } | MissingEndTag(open)) => {
            format!("<{}> is not closed", text::printable(open))
        }
        IllFormed(UnmatchedEndTag(name)) => format!("</{}> closes nothing", text::printable(name)),
        Syntax(_) => "a tag or a comment does not end".to_owned(),
        Namespace(_) => "a namespace is declared wrongly".to_owned(),
        _ => "it breaks a rule of XML, as a bare & does".to_owned(),
    }
}

fn bound<'a>(namespace: &ResolveResult<'a>) -> &'a str {
    match namespace {
        ResolveResult::Bound(namespace) => namespace.0,
        _ => "",
    }
}

fn attribute(element: &BytesStart, names: &NamespaceResolver, namespace: &str, name: &str) -> Option<String> {
    let found = element.attributes().with_checks(false).map_while(Result::ok).find(|attribute| {
        attribute.key.local_name().into_inner() == name
            && attribute.key.as_namespace_binding().is_none()
            && bound(&names.resolve_attribute(attribute.key).0) == namespace
    })?;
    Some(found.normalized_value(XmlVersion::Implicit1_0).ok()?.trim().to_owned())
}

fn is_token_service(element: &BytesStart, names: &NamespaceResolver) -> bool {
    attribute(element, names, SCHEMA_INSTANCE, "type").is_some_and(|kind| {
        let (namespace, name) = names.resolve_element(QName(&kind));
        // Tools that rewrite XML drop a prefix that only an attribute's value uses.
        name.into_inner() == "SecurityTokenServiceType"
            && (bound(&namespace) == WS_FEDERATION || matches!(namespace, ResolveResult::Unknown(_)))
    })
}
