//! Graph's refusals, in plain words.

use std::time::Duration;

use reqwest::StatusCode;
use serde_json::Value;

use super::Need;
use crate::clients::Fault;
use crate::text;

pub const READ_DOMAINS: Need = Need::Permission("Domain.Read.All");
pub const READ_FEDERATION: Need = Need::Permission("Domain-InternalFederation.Read.All");
pub const NO_CONFIGURATION: &str = "Graph lists the domain as federated, but has no configuration for it (404), so sign-in may be failing. If \
     a test sign-in fails, make the domain managed with Graph PowerShell's Update-MgDomain -AuthenticationType \
     Managed, and federate it again";

/// Only the status decides: `message` can be empty or HTML.
pub fn explain(status: StatusCode, retry_after: Option<Duration>, body: &Value, need: Need) -> Fault {
    let part = |key: &str| {
        body["error"][key].as_str().filter(|text| !text.is_empty() && !text.contains('<')).map(text::printable)
    };
    let answer = part("code").map_or(status.to_string(), |code| format!("{} {code}", status.as_u16()));
    let message = match status.as_u16() {
        401 if answer.contains("IdentityNotFound") => format!(
            "Graph does not find the app in this tenant ({answer}). Its consent may have been withdrawn; have a \
             Privileged Role Administrator consent to it here"
        ),
        401 => format!("Graph refused the token ({answer}). Check that cloud, login_url and graph_url belong together"),
        403 => match need {
            Need::Permission(permission) => format!(
                "Graph denied access ({answer}). Grant the app the application permission {permission}, with admin \
                 consent from a Privileged Role Administrator"
            ),
            Need::Nothing | Need::Aside => format!("Graph denied access ({answer})"),
        },
        429 => format!("Graph is throttling this app ({answer})"),
        500.. => format!("Graph had a server error ({answer})"),
        300..=399 => format!("Graph answered with a redirect ({answer}), which a token must not follow"),
        400 | 409 => format!(
            "Graph answered {answer}{}",
            part("message").map(|text| format!(": {}", text.trim_end_matches('.'))).unwrap_or_default()
        ),
        _ => format!("Graph answered {answer}"),
    };
    Fault::answered(status, retry_after, message)
}

pub fn unusable(why: String) -> Fault {
    Fault::bad_response(format!("Graph's reply is unusable: {why}"))
}
