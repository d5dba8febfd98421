//! The token service's refusals, in plain words.

use serde_json::Value;

use crate::clients::{Fault, Outcome, Reply};
use crate::{formats, text};

/// `proof` is the secret or assertion that was sent, which `error_description` can quote.
pub fn explain(reply: &Reply, proof: &str) -> Fault {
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
        let own_words = || own_sentence(body["error_description"].as_str()?, proof);
        let words = advice(code).map(str::to_owned).or_else(own_words).unwrap_or(fault.message);
        fault.message = format!("{words} (AADSTS{code})");
    }
    if reply.status == reqwest::StatusCode::BAD_REQUEST {
        fault.outcome = Outcome::Denied;
    }
    fault
}

/// Microsoft's words, without the ids and the time that differ at each attempt.
fn own_sentence(description: &str, proof: &str) -> Option<String> {
    let (_, sentence) = description.split_once("AADSTS")?.1.split_once(':')?;
    let ends = ["\r", "\n", "Trace ID", "Correlation ID", "Timestamp"].map(|mark| sentence.find(mark));
    let sentence = &sentence[..ends.into_iter().flatten().min().unwrap_or(sentence.len())];
    let sentence = text::without(&text::shorten(sentence, 4000), proof);
    Some(text::printable(sentence.trim().trim_end_matches('.')).replace('`', "'"))
        .filter(|sentence| !sentence.is_empty())
}

/// Microsoft may renumber these, so they only choose the words.
fn advice(code: u64) -> Option<&'static str> {
    Some(match code {
        7000215 => {
            "the client secret is wrong. Use the secret's value, not its ID. A new one can take a minute to work"
        }
        7000222 => "the client secret has expired. Create a new one on the app registration",
        7000218 => "no secret or assertion arrived. Check the credential under [tenant.auth]",
        700016 => {
            "the app is not in this tenant. Check the client_id and id settings, and that an admin has consented. A new app can take a few minutes to appear"
        }
        7000112 => "the app is disabled. Enable it under Enterprise applications",
        90002 => "the tenant was not found. Check the tenant's id and cloud settings in the configuration",
        900023 => "the tenant's id is malformed. Use its directory ID",
        90038 | 900382 => "the tenant is in another cloud. Set the tenant's cloud in the configuration",
        70011 => "the scope was refused. graph_url must belong to the same cloud as login_url",
        700027 => {
            "the certificate is not registered on the app, or key_file is not its key. A new one can take a minute to work"
        }
        700024 => {
            "the client assertion has expired or is not valid yet. Check this machine's clock, and that token_file is renewed"
        }
        70021 | 700211 | 700213 => {
            "no federated credential on the app matches the cluster's issuer and the service account. They must agree exactly, even in letter case and in a final /"
        }
        7002138 => {
            "a federated credential matches the service account in all but case. Spell its subject as the cluster does"
        }
        700212 => "the token's audience is not the federated credential's. Both should be api://AzureADTokenExchange",
        90061 | 501661 => {
            "Entra cannot reach the cluster's OIDC issuer. Its discovery document and keys must be open to the internet"
        }
        7000229 => {
            "the app has no service principal in this tenant. Have a Privileged Role Administrator consent to it here"
        }
        53003 => {
            "a Conditional Access policy blocks the app. Entra's service principal sign-in log names it; allow this \
             host's address there"
        }
        90033 => "the directory is unavailable for now",
        90055 => "the tenant is throttled",
        _ => return None,
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn message(code: u64, description: &str) -> String {
        let body = serde_json::json!({ "error_description": description, "error_codes": [code] }).to_string().into();
        let reply = Reply {
            status: reqwest::StatusCode::UNAUTHORIZED,
            headers: Default::default(),
            body,
            peer_certificate: None,
        };
        explain(&reply, "abc8Q~very+secret.value").message
    }

    #[test]
    fn an_unknown_code_keeps_microsofts_sentence_without_the_secret_or_what_changes() {
        for end in ["\r\nTrace ID: 1\r\nTimestamp: 2", " Trace ID: 1 Correlation ID: 2"] {
            let description =
                format!("AADSTS1234: \x1b[2JNo use: abc8Q~very+secret.value or abc8Q%7Every%2Bsecret.value here.{end}");
            assert_eq!(message(1234, &description), "\u{fffd}[2JNo use: … or … here (AADSTS1234)");
        }
    }

    #[test]
    fn the_usual_first_refusals_are_explained() {
        for (code, words) in [
            (7000229, "no service principal"),
            (7002138, "case"),
            (700212, "audience"),
            (501661, "cannot reach"),
            (53003, "Conditional Access"),
        ] {
            assert!(message(code, "").contains(words), "{code}");
        }
    }
}
