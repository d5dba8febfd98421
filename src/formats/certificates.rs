//! A file of certificates, as consoles export them: DER, PEM or bare Base64. A captured sign-in gives its key.

use std::sync::Arc;

use super::response;
use crate::model::Certificate;
use crate::text::{self, MIB};

pub const MAX_BYTES: usize = 4 * MIB;

const HOW_TO_EXPORT: &str = "Export it alone and without its key, as DER or Base-64 (.cer, .crt or .pem)";

/// In the file's order; at least one.
pub fn read(bytes: &[u8]) -> Result<Vec<Arc<Certificate>>, String> {
    if let Ok(certificate) = Certificate::from_der(bytes) {
        return Ok(vec![Arc::new(certificate)]);
    }
    match response::read_sign_in(bytes) {
        Ok(signed) => return Ok(vec![signed.key]),
        Err(why) if why.is_about_another_format() => {}
        Err(why) => return Err(why.to_string()),
    }
    // PKCS #7 and #12 begin as a certificate does.
    if matches!(bytes, [0x30, 0x80..=0x84, ..]) {
        return Err(format!("it is a bundle (.p7b or .pfx), or a damaged certificate. {HOW_TO_EXPORT}"));
    }
    if bytes.len() > MAX_BYTES {
        return Err(format!("it is larger than rollwatch's fixed limit of {} MiB. {HOW_TO_EXPORT}", MAX_BYTES / MIB));
    }
    let text = text::decode(bytes, None);
    let text = text::trim(&text).trim_matches('"');
    if text.is_empty() {
        return Err(format!("it is empty. {HOW_TO_EXPORT}"));
    }
    let certificates = Certificate::all_in(text).map(|read| read.map(Arc::new)).collect::<Result<_, _>>();
    certificates.map_err(|why| format!("it holds no readable certificate: {why}. {HOW_TO_EXPORT}"))
}

/// The one certificate that signs. A CA's, in a chain, does not.
pub fn read_leaf(bytes: &[u8]) -> Result<Arc<Certificate>, String> {
    const LONGEST_CHAIN: usize = 16;
    let mut all = read(bytes)?;
    all.sort_by_key(|certificate| certificate.sha1);
    all.dedup();
    let is_a_leaf =
        |one: &&Arc<Certificate>| all.len() <= LONGEST_CHAIN && !all.iter().any(|other| one.is_issuer_of(other));
    match all.iter().filter(is_a_leaf).collect::<Vec<_>>().as_slice() {
        [leaf] => Ok(Arc::clone(leaf)),
        _ => Err(format!("it holds {} certificates that are no single chain. Keep the IdP's new one alone", all.len())),
    }
}
