//! The token service's refusals, in plain words.

use serde_json::Value;

use crate::clients::{Fault, Outcome, Reply};
use crate::{formats, text};

/// `error_description` is never shown: it can quote what we sent.
pub fn explain(reply: &Reply) -> Fault {
    let body: Value = formats::json(&reply.body).unwrap_or_default();
    let in_description = || {
        let (_, rest) = body["error_description"].as_str()?.split_once("AADSTS")?;
        rest.split(|character: char| !character.is_ascii_digit()).next()?.parse().ok()
    };
    let mut fault = reply.refusal();
    if let Some(error) = body["error"].as_str().filter(|error| error.len() < 40 && text::is_plain_word(error)) {
        fault.message += &format!(" ({error})");
    }
    if let Some(code) = body["error_codes"][0].as_u64().or_else(in_description) {
        fault.message = format!("{} (AADSTS{code})", advice(code).unwrap_or(&fault.message));
    }
    if reply.status == reqwest::StatusCode::BAD_REQUEST {
        fault.outcome = Outcome::Denied;
    }
    fault
}

/// Microsoft may renumber these, so they only choose the words.
fn advice(code: u64) -> Option<&'static str> {
    Some(match code {
        7000215 => "the client secret is wrong. Use the secret's value, not its ID",
        7000222 => "the client secret has expired. Create a new one on the app registration",
        7000218 => "no secret or assertion arrived. Check the credential under [tenant.auth]",
        700016 => "the app is not in this tenant. Check client_id and id, and that an admin has consented",
        7000112 => "the app is disabled. Enable it under Enterprise applications",
        90002 => "the tenant was not found. Check id, and cloud",
        900023 => "the tenant's id is malformed. Use its directory ID",
        90038 | 900382 => "the tenant is in another cloud. Set cloud",
        70011 => "the scope was refused. graph_url must belong to the same cloud as login_url",
        700027 => "the certificate is not registered on the app, or key_file is not its key",
        700024 => "the assertion is outside its validity. Check this machine's clock, and that token_file is renewed",
        70021 | 700211 | 700213 => {
            "no federated credential on the app matches the cluster's issuer and the service account. Case and a final / count"
        }
        90061 => "Entra cannot reach the cluster's OIDC issuer",
        90033 => "the directory is unavailable for now",
        90055 => "the tenant is throttled",
        _ => return None,
    })
}
