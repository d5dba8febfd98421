//! A saved Graph reply or PowerShell export.

use serde_json::Value;

use super::federation::{self, Properties};
use crate::model::{Federation, property};
use crate::text::{self, MIB};

pub const MAX_BYTES: usize = 16 * MIB;

const HOW_TO_SAVE: &str =
    "Save it with `Get-MgDomainFederationConfiguration -DomainId DOMAIN | ConvertTo-Json -Depth 5`";

/// Each domain's settings in the file; at least one.
pub fn read(bytes: &[u8]) -> Result<Vec<Federation>, String> {
    let telling = [property::CERTIFICATE, property::NEXT_CERTIFICATE, property::ISSUER, property::SIGN_IN_URL];
    let objects = read_objects(bytes)?;
    if !objects.iter().all(|object| telling.iter().any(|key| object.contains_key(*key))) {
        return Err(format!("it is JSON, but has no signingCertificate or other federation settings. {HOW_TO_SAVE}"));
    }
    Ok(objects.into_iter().map(Federation::new).collect())
}

/// The objects in the file, in Graph's spelling, however few keys they have; at least one.
pub fn read_objects(bytes: &[u8]) -> Result<Vec<Properties>, String> {
    let text = text::decode(bytes, None);
    let text = text::trim(&text);
    if text.starts_with('<') {
        return Err(
            "it is XML or HTML, not a JSON export. Is it the IdP's metadata, with the arguments swapped?".to_owned()
        );
    }
    let document: Value =
        super::json(text.as_bytes()).map_err(|why| format!("{why}. {HOW_TO_SAVE}, as UTF-8 or UTF-16"))?;
    if let Some(error) = document.get("error").or(document.get("Error")) {
        let code = text::printable(error.get("code").unwrap_or(error).as_str().unwrap_or("no code"));
        return Err(format!("it is an error reply from Graph ({code}). Fix that and save the settings again"));
    }
    match federation::objects(document) {
        None => Err(format!("it is JSON, but not federation settings. {HOW_TO_SAVE}")),
        Some(objects) if objects.is_empty() => {
            Err("it is an empty list: the domain has no federation settings".to_owned())
        }
        Some(objects) => Ok(objects.into_iter().map(federation::normalise).collect()),
    }
}
