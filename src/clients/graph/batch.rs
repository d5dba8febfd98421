//! Federation settings, twenty domains to a request.

use std::time::Duration;

use reqwest::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};

use super::{Graph, Retries, errors, sole_federation};
use crate::clients::fault::parse_retry_after;
use crate::clients::{Fault, Outcome};
use crate::model::Federation;

pub const BATCH_SIZE: usize = 20;

#[derive(Deserialize)]
struct Replies {
    responses: Vec<Value>,
}

impl Graph {
    /// One result for each domain, in order. An error if the batch as a whole got no answer.
    pub async fn federations(&self, domains: &[String]) -> Result<Vec<Result<Federation, Fault>>, Fault> {
        let unanswered = Fault::new(Outcome::ServerError, "Graph left this domain out of its batch reply");
        let mut results: Vec<_> = domains.iter().map(|_| Err(unanswered.clone())).collect();
        let mut pending: Vec<(usize, Retries)> = (0..domains.len()).map(|index| (index, Retries::default())).collect();
        let mut is_first = true;
        while !pending.is_empty() {
            let requests: Vec<_> = pending.iter().map(|(index, _)| self.item(*index, &domains[*index])).collect();
            let batch = json!({ "requests": requests });
            let (replies, token): (Replies, _) =
                match self.read(&self.url(&["$batch"]), Some(&batch), errors::READ_FEDERATION).await {
                    Ok(answer) => answer,
                    Err(fault) if is_first => return Err(fault),
                    // What the first round read is still good.
                    Err(_) => break,
                };
            is_first = false;
            for reply in replies.responses {
                let index: Option<usize> = reply["id"].as_str().and_then(|id| id.parse().ok());
                if let Some(index) = index.filter(|index| pending.iter().any(|(asked, _)| asked == index)) {
                    results[index] = read_item(reply);
                }
            }
            for fault in pending.iter().filter_map(|(index, _)| results[*index].as_ref().err()) {
                self.learn_from(fault, &token).await;
            }
            let mut longest = Duration::ZERO;
            pending.retain_mut(|(index, retries)| {
                let wait = results[*index].as_ref().err().and_then(|fault| retries.after(fault));
                longest = longest.max(wait.unwrap_or_default());
                wait.is_some()
            });
            if !longest.is_zero() {
                tokio::time::sleep(longest).await;
            }
        }
        Ok(results)
    }

    fn item(&self, index: usize, domain: &str) -> Value {
        let url = self.federation_url(domain, None);
        let version = self.url(&[]).path().len();
        json!({ "id": index.to_string(), "method": "GET", "url": url.path()[version..] })
    }
}

fn read_item(mut reply: Value) -> Result<Federation, Fault> {
    let status = reply["status"].as_u64().and_then(|status| StatusCode::from_u16(status.try_into().ok()?).ok());
    let status = status.ok_or_else(|| errors::unusable("a batch item has no status".to_owned()))?;
    let missing = || Fault::answered(StatusCode::NOT_FOUND, None, errors::NO_CONFIGURATION.to_owned());
    if status.is_success() {
        return sole_federation(reply["body"].take())?.ok_or_else(missing);
    }
    if status == StatusCode::NOT_FOUND {
        return Err(missing());
    }
    // Header names are JSON keys here, and Microsoft documents both cases.
    let header = reply["headers"]
        .as_object()
        .and_then(|headers| headers.iter().find(|(name, _)| name.eq_ignore_ascii_case("retry-after")));
    let retry_after =
        header.and_then(|(_, value)| parse_retry_after(&value.as_str().map_or(value.to_string(), str::to_owned)));
    Err(errors::explain(status, retry_after, &reply["body"], errors::READ_FEDERATION))
}
