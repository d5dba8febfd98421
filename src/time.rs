//! Moments and durations: how they are written and read, and the clock that tells them.

use std::sync::Arc;

use chrono::{DateTime, NaiveDate, NaiveDateTime, NaiveTime, SecondsFormat, SubsecRound, TimeDelta, Utc};

pub type Time = DateTime<Utc>;

pub const SECOND: TimeDelta = TimeDelta::seconds(1);
pub const HOUR: TimeDelta = TimeDelta::hours(1);
pub const DAY: TimeDelta = TimeDelta::days(1);

/// The wall clock, or a stand-in for the demo and tests.
#[derive(Clone)]
pub struct Clock(Arc<dyn Fn() -> Time + Send + Sync>);

impl Clock {
    pub fn system() -> Self {
        Self::new(Utc::now)
    }

    pub fn new(source: impl Fn() -> Time + Send + Sync + 'static) -> Self {
        Self(Arc::new(source))
    }

    /// In whole seconds, as certificates count.
    pub fn now(&self) -> Time {
        (self.0)().trunc_subsecs(0)
    }
}

/// RFC 3339 in UTC, to the second.
pub fn stamp(time: Time) -> String {
    time.to_rfc3339_opts(SecondsFormat::Secs, true)
}

/// Reads RFC 3339, or a date (its first moment). A time with no zone is UTC.
pub fn parse(text: &str) -> Option<Time> {
    let text = text.trim().replacen(' ', "T", 1);
    // The year has four digits, as in a certificate.
    if text.as_bytes().get(4) != Some(&b'-') || !text.starts_with(|first: char| first.is_ascii_digit()) {
        return None;
    }
    let zoned = DateTime::parse_from_rfc3339(&text).map(|time| time.to_utc());
    let time = zoned.or_else(|_| {
        text.parse::<NaiveDateTime>()
            .or_else(|_| NaiveDateTime::parse_from_str(text.trim_end_matches('Z'), "%Y-%m-%dT%H:%M"))
            .or_else(|_| text.parse::<NaiveDate>().map(|date| date.and_time(NaiveTime::MIN)))
            .map(|time| time.and_utc())
    });
    time.ok().map(|time| time.trunc_subsecs(0))
}

/// "in 3d 4h", "12m ago".
pub fn relative(time: Time, now: Time) -> String {
    let span = (time - now).abs();
    let amount = match (span.num_days(), span.num_hours() % 24, span.num_minutes() % 60) {
        (days @ 730.., ..) => format!("{}y", days / 365),
        (days @ 30.., ..) => format!("{days}d"),
        (0, 0, 0) => format!("{}s", span.num_seconds()),
        (0, 0, minutes) => format!("{minutes}m"),
        (0, hours, minutes) => format!("{hours}h {minutes}m"),
        (days, hours, _) => format!("{days}d {hours}h"),
    };
    if time > now { format!("in {amount}") } else { format!("{amount} ago") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_dates_zones_and_seven_decimals() {
        for (text, expected) in [
            ("2018-06-18", "2018-06-18T00:00:00Z"),
            ("2018-06-19 12:00", "2018-06-19T12:00:00Z"),
            ("2021-08-25T07:44:46.2616778Z", "2021-08-25T07:44:46Z"),
            ("2021-08-25T09:44:46+02:00", "2021-08-25T07:44:46Z"),
            ("2021-08-25T07:44:46.26", "2021-08-25T07:44:46Z"),
        ] {
            assert_eq!(parse(text).map(stamp).as_deref(), Some(expected));
        }
        for text in ["01/02/2024", "18-06-18", "+262000-01-01", "2018-02-30", ""] {
            assert_eq!(parse(text), None, "{text}");
        }
    }
}
