//! A saved Graph reply or PowerShell export.

use serde_json::Value;

use super::federation::{self, Properties};
use crate::model::{Federation, property};
use crate::text::{self, MIB};

pub const MAX_BYTES: usize = 16 * MIB;

const HOW_TO_SAVE: &str =
    "Save it with `Get-MgDomainFederationConfiguration -DomainId DOMAIN | ConvertTo-Json -Depth 5`";

pub const ALL_NULL: &str = "its settings are all null: the cmdlet failed, or the domain is managed. Run the cmdlet \
                            again, and look for an error";

/// Each domain's settings in the file; at least one. Among several, some may be all null.
pub fn read(bytes: &[u8]) -> Result<Vec<Federation>, String> {
    let federations: Vec<_> = read_objects(bytes)?.into_iter().map(Federation::new).collect();
    // An absent key says nothing, and without this one there is nothing to judge.
    let says_enough = |one: &Federation| {
        one.get(property::CERTIFICATE).is_some() || (one.get(property::ID).is_some() && !one.is_hollow())
    };
    if !federations.iter().all(says_enough) {
        return Err(format!("it is JSON, but has no signingCertificate. {HOW_TO_SAVE}"));
    }
    if federations.iter().all(Federation::is_hollow) {
        return Err(ALL_NULL.to_owned());
    }
    Ok(federations)
}

/// What an export fails to say, though it seems to.
pub fn gaps(federation: &Federation) -> Vec<String> {
    let mut gaps = Vec::new();
    let status = federation.get(property::UPDATE_STATUS).unwrap_or_default();
    if !status.is_object() && !status.is_null() {
        gaps.push("Entra's update result is unreadable; export with `ConvertTo-Json -Depth 5`".to_owned());
    }
    if let Some(time) = federation.unreadable_update_time() {
        gaps.push(format!("{} is {time}, which is no ISO 8601 time; it counts as unknown", property::UPDATE_TIME));
    }
    // Microsoft's SDKs leave out what is null, but they keep the id.
    if federation.get(property::NEXT_CERTIFICATE).is_none() && federation.get(property::ID).is_none() {
        gaps.push(format!("{} is left out, so a certificate in that slot goes unseen", property::NEXT_CERTIFICATE));
    }
    gaps
}

/// The objects in the file, in Graph's spelling, however few keys they have; at least one.
pub fn read_objects(bytes: &[u8]) -> Result<Vec<Properties>, String> {
    let text = text::decode(bytes, None);
    let text = text::trim(&text);
    if text.starts_with("#< CLIXML") || (text.starts_with('<') && text.contains("schemas.microsoft.com/powershell/")) {
        return Err(
            "it is PowerShell's Clixml, not JSON. Convert it with `Import-Clixml FILE | ConvertTo-Json -Depth 5 | \
                    Set-Content export.json`"
                .to_owned(),
        );
    }
    if text.starts_with('<') {
        return Err(
            "it is XML or HTML, not a JSON export. It may be the IdP's metadata, with the arguments swapped".to_owned()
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
