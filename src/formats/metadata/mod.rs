//! SAML and WS-Federation metadata, read as a stream so that a large aggregate needs little memory.

mod sieve;
mod stream;
#[cfg(test)]
mod tests;
mod xml;

use std::fmt;
use std::io::{Cursor, Read, Seek};
use std::sync::Arc;

use encoding_rs::{Encoding, UTF_8};

use sieve::Sieve;
pub use sieve::Wanted;
use stream::{Stream, Trouble};
pub use xml::MAX_TAG_BYTES;

use crate::model::{Certificate, Idp, IdpView};
use crate::text::{self, MIB};

#[derive(Debug, Clone)]
pub struct Document {
    /// The IdPs that were kept, in document order.
    pub entities: Vec<Entity>,
    pub signer: Option<Arc<Certificate>>,
    /// Kept or not.
    pub idps: usize,
    /// Every IdP has the first one's ID.
    has_one_id: bool,
}

#[derive(Debug, Clone)]
pub struct Entity {
    pub entity_id: String,
    pub view: Arc<IdpView>,
    pub flaw: Option<Flaw>,
    sign_in_urls: Vec<String>,
}

/// Why an IdP's signing certificates are not all known.
#[derive(Debug, Clone, Copy)]
pub enum Flaw {
    Damaged(&'static str),
    TooLarge,
}

#[derive(Debug)]
pub struct Unusable {
    pub why: String,
    /// It is metadata, or holds some.
    pub is_metadata: bool,
}

/// What tells a domain's IdP from the others in a document.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Selector {
    pub entity_id: Option<String>,
    pub issuer: Option<String>,
    pub sign_in_url: Option<String>,
}

impl Document {
    pub fn read(bytes: &[u8]) -> Result<Self, String> {
        Self::read_from(Cursor::new(bytes), &Wanted::everything()).map_err(|unusable| unusable.why)
    }

    /// It gives each of the `wanted` selectors what the whole document would.
    pub fn read_from(mut source: impl Read + Seek, wanted: &Wanted) -> Result<Self, Unusable> {
        let mut is_metadata = false;
        Self::sift(&mut source, wanted, &mut is_metadata).map_err(|why| match is_metadata || !holds_metadata(source) {
            true => Unusable { why, is_metadata },
            false => Unusable { why: format!("{why}. {INSIDE}"), is_metadata: true },
        })
    }

    fn sift(mut source: impl Read + Seek, wanted: &Wanted, is_metadata: &mut bool) -> Result<Self, String> {
        let mut sieve = Sieve::new(wanted);
        let mut start = Vec::new();
        source.by_ref().take(256).read_to_end(&mut start).map_err(|error| error.to_string())?;
        let mut encoding = text::marked_encoding(&start);
        loop {
            source.rewind().map_err(|error| error.to_string())?;
            let mut stream = Stream::new(&mut source, encoding.unwrap_or(UTF_8), encoding.is_none());
            let signer = expect_xml(stream.first_character())
                .and_then(|()| xml::read(&mut stream, is_metadata, |idp| sieve.take(idp)));
            match stream.trouble {
                Some(Trouble::NotUtf8) => encoding = Some(text::legacy_encoding(declared_encoding(&start))),
                Some(Trouble::Unreadable(error)) => return Err(error.to_string()),
                Some(Trouble::TooLong) => {
                    return Err(format!(
                        "it has a tag of more than rollwatch's fixed limit of {} MiB",
                        MAX_TAG_BYTES / MIB
                    ));
                }
                None if signer.is_ok() && sieve.has_missed_a_copy() => {}
                None => return Ok(sieve.into_document(signer?)),
            }
            sieve.start_again();
        }
    }

    pub fn of_one(view: IdpView) -> Self {
        let entity = Entity { entity_id: String::new(), view: Arc::new(view), flaw: None, sign_in_urls: Vec::new() };
        Self { entities: vec![entity], signer: None, idps: 1, has_one_id: true }
    }

    /// No IdP was left out, so it serves any selector.
    pub fn is_whole(&self) -> bool {
        self.entities.len() == self.idps
    }

    pub fn select(&self, selector: &Selector) -> Result<Arc<IdpView>, String> {
        let entity_id = self.choose(selector)?;
        let mut copies = self.entities.iter().filter(|entity| entity.entity_id == entity_id);
        // Leaving it out could hide a successor, or fake a mismatch.
        if let Some(flaw) = copies.clone().find_map(|entity| entity.flaw) {
            return Err(flaw.to_string());
        }
        let first = copies
            .next()
            .ok_or_else(|| format!("it has no IdP with the entity_id \"{}\"", text::printable(entity_id)))?;
        let mut view = first.view.clone();
        for certificate in copies.flat_map(|entity| &entity.view.published) {
            if !view.publishes(certificate) {
                Arc::make_mut(&mut view).published.push(certificate.clone());
            }
        }
        if view.published.is_empty() { Err("it holds no signing certificate".to_owned()) } else { Ok(view) }
    }

    /// Whether one of its IdPs has this sign-in URL, which proves whose metadata it is.
    pub fn names(&self, sign_in_url: &str) -> bool {
        self.entities.iter().flat_map(|entity| &entity.sign_in_urls).any(|own| Idp::is_same(own, sign_in_url))
    }

    fn choose<'a>(&'a self, selector: &'a Selector) -> Result<&'a str, String> {
        let first = self.entities.first().ok_or("it describes no identity provider")?;
        let sole = |matches: &dyn Fn(&Entity) -> bool| {
            let mut ids = self.entities.iter().filter(|entity| matches(entity)).map(|entity| entity.entity_id.as_str());
            ids.next().filter(|first| ids.all(|other| other == *first))
        };
        let wanted_url = selector.sign_in_url.as_deref().map(comparable);
        let same_url = |url: &String| wanted_url == Some(comparable(url));
        (selector.entity_id.as_deref())
            .or_else(|| self.has_one_id.then_some(&first.entity_id))
            .or_else(|| sole(&|entity| selector.issuer.as_deref().map(str::trim) == Some(&entity.entity_id)))
            .or_else(|| sole(&|entity| entity.sign_in_urls.iter().any(same_url)))
            .ok_or_else(|| {
                format!(
                    "it is ambiguous: neither the issuer nor the sign-in URL singles out one of its {} IdPs, so \
                     set entity_id",
                    self.idps
                )
            })
    }
}

impl fmt::Display for Flaw {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Damaged(why) => write!(out, "one of its signing certificates is damaged: {why}"),
            Self::TooLarge => {
                let limit = sieve::MAX_IDP_BYTES / 1024;
                write!(out, "its IdP's certificates and URLs take more than rollwatch's fixed limit of {limit} KiB")
            }
        }
    }
}

const INSIDE: &str = "There is metadata in it, though: look for a lost namespace, or for text before it, such as a \
    script's warning or a browser's note";

/// Whether an IdP's element stands near the start, whatever is around it.
pub fn holds_metadata(mut source: impl Read + Seek) -> bool {
    const NEAR: u64 = 64 * 1024;
    let mut start = Vec::new();
    source.rewind().and_then(|()| source.take(NEAR).read_to_end(&mut start)).ok();
    let start = text::decode(&start, None);
    start.contains("EntityDescriptor") && start.contains("entityID")
}

fn comparable(url: &str) -> String {
    url.trim().trim_end_matches('/').to_ascii_lowercase()
}

fn expect_xml(first: Option<char>) -> Result<(), String> {
    let why = match first {
        Some('<') => return Ok(()),
        None => "it is empty",
        Some('{' | '[') => "it is JSON, not XML metadata. It may be Entra's export, with the arguments swapped",
        Some(_) => "it is not XML",
    };
    Err(why.to_owned())
}

fn declared_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = String::from_utf8_lossy(bytes);
    let declaration = start.split_once("?>")?.0;
    Encoding::for_label(declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1)?.as_bytes())
}
