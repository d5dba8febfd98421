//! How a request ended, in plain words and as a metric, and whether to try again.

use std::collections::BTreeMap;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use reqwest::StatusCode;

use super::TlsCause;
use crate::descriptors;
use crate::text;

/// A longer `Retry-After` fails the poll instead of holding it up.
pub const LONGEST_WAIT: Duration = Duration::from_secs(120);

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Outcome {
    Ok,
    Dns,
    Connect,
    Tls,
    Timeout,
    Throttled,
    Denied,
    NotFound,
    ServerError,
    BadResponse,
}

impl Outcome {
    pub fn of(status: StatusCode) -> Self {
        match status.as_u16() {
            200..=299 => Self::Ok,
            401 | 403 | 407 => Self::Denied,
            404 => Self::NotFound,
            408 => Self::Timeout,
            429 => Self::Throttled,
            500.. => Self::ServerError,
            _ => Self::BadResponse,
        }
    }
}

#[derive(Debug, Clone, thiserror::Error)]
#[error("{message}")]
pub struct Fault {
    pub outcome: Outcome,
    /// Safe to print. It holds no URL, and nothing that differs from one attempt to the next.
    pub message: String,
    pub status: Option<StatusCode>,
    pub retry_after: Option<Duration>,
    pub tls: Option<TlsCause>,
    /// The reply was metadata, though of no use.
    pub is_about_metadata: bool,
    pub(super) shortage: Option<Shortage>,
}

/// What rollwatch itself lacked. It says nothing about the server.
#[derive(Debug, Clone, Copy)]
pub(super) enum Shortage {
    /// For a reply of this many bytes.
    Room(usize),
    Descriptors,
}

impl Fault {
    pub fn new(outcome: Outcome, message: impl Into<String>) -> Self {
        Self {
            outcome,
            message: message.into(),
            status: None,
            retry_after: None,
            tls: None,
            is_about_metadata: false,
            shortage: None,
        }
    }

    pub fn bad_response(message: impl Into<String>) -> Self {
        Self::new(Outcome::BadResponse, message)
    }

    pub fn answered(status: StatusCode, retry_after: Option<Duration>, message: String) -> Self {
        Self { status: Some(status), retry_after, ..Self::new(Outcome::of(status), message) }
    }

    pub fn context(self, doing: &str) -> Self {
        Self { message: format!("{doing}: {}", self.message), ..self }
    }

    pub(super) fn timed_out(timeout: Duration) -> Self {
        Self::new(Outcome::Timeout, format!("timed out after {}", humantime::format_duration(timeout)))
    }

    pub(super) fn short_of(shortage: Shortage) -> Self {
        let message = match shortage {
            Shortage::Room(_) => "rollwatch has no room for the reply now",
            Shortage::Descriptors => descriptors::SHORTAGE,
        };
        Self { shortage: Some(shortage), ..Self::new(Outcome::Connect, message) }
    }

    pub(super) fn too_large(limit: usize) -> Self {
        Self::bad_response(format!(
            "the reply is larger than rollwatch's fixed limit of {} MiB. Check that no proxy is answering \
             instead. If you have set graph_url, login_url or metadata_url, check that too",
            limit / text::MIB
        ))
    }
}

/// Seconds, which Graph may give with a fraction, or an HTTP date.
pub fn parse_retry_after(text: &str) -> Option<Duration> {
    let until = |date: chrono::DateTime<_>| (date.to_utc() - chrono::Utc::now()).to_std().unwrap_or_default();
    match text.trim().parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
        Err(_) => chrono::DateTime::parse_from_rfc2822(text.trim()).ok().map(until),
    }
}

/// The retries of one request within a poll. The next poll is the real retry, so there are few.
#[derive(Default)]
pub struct Backoff {
    failures: u32,
    throttles: u32,
}

impl Backoff {
    /// How long to wait before another try, or None to give up.
    pub fn after(&mut self, fault: &Fault) -> Option<Duration> {
        let (tries, allowed, first) = match fault.outcome {
            // Together these waits outlast Graph's ten-second window.
            Outcome::Throttled => (&mut self.throttles, 4, Duration::from_secs(1)),
            Outcome::Timeout => (&mut self.failures, 1, Duration::from_millis(250)),
            Outcome::Dns | Outcome::Connect | Outcome::ServerError => {
                (&mut self.failures, 2, Duration::from_millis(250))
            }
            _ => return None,
        };
        *tries += 1;
        let own = || (first * (1 << (*tries - 1))).mul_f64(1.0 + fastrand::f64() / 4.0);
        (*tries <= allowed).then(|| fault.retry_after.unwrap_or_else(own)).filter(|wait| *wait <= LONGEST_WAIT)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub enum Target {
    Token,
    Graph,
    Metadata,
    Probe,
    Audit,
}

pub type Tally = BTreeMap<(Target, Outcome), u64>;

/// One tenant's requests so far.
#[derive(Debug, Default)]
pub struct RequestCounts(Mutex<Tally>);

impl RequestCounts {
    pub fn record<T>(&self, target: Target, result: &Result<T, Fault>) {
        let outcome = result.as_ref().map_or_else(|fault| fault.outcome, |_| Outcome::Ok);
        *self.0.lock().unwrap_or_else(PoisonError::into_inner).entry((target, outcome)).or_default() += 1;
    }

    pub fn all(&self) -> Tally {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn retry_after_may_be_fractional_dated_or_nonsense() {
        assert_eq!(parse_retry_after(" 1.5"), Some(Duration::from_millis(1500)));
        assert_eq!(parse_retry_after("Wed, 21 Oct 2015 07:28:00 GMT"), Some(Duration::ZERO));
        for nonsense in ["-1", "NaN", "1e400", "soon", ""] {
            assert_eq!(parse_retry_after(nonsense), None, "{nonsense}");
        }
    }

    #[test]
    fn backoff_doubles_obeys_the_server_and_ends() {
        let throttled = |retry_after| Fault::answered(StatusCode::TOO_MANY_REQUESTS, retry_after, String::new());
        let mut backoff = Backoff::default();
        let waits: Vec<_> = std::iter::from_fn(|| backoff.after(&throttled(None))).collect();
        assert_eq!(waits.len(), 4);
        assert!(waits.iter().zip([1, 2, 4, 8]).all(|(wait, least)| (least..=least * 5 / 4).contains(&wait.as_secs())));

        let asked = Duration::from_secs(7);
        assert_eq!(Backoff::default().after(&throttled(Some(asked))), Some(asked));
        assert_eq!(Backoff::default().after(&throttled(Some(Duration::MAX))), None);
        assert_eq!(Backoff::default().after(&Fault::new(Outcome::Denied, "")), None);
    }
}
