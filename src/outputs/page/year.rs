//! The coming year in one picture: a row for each IdP. Across is in percent, so that it fits any screen.

use std::collections::{BTreeSet, HashMap};

use chrono::{Datelike, Months, NaiveTime, TimeDelta};

use super::day;
use super::groups::Shown;
use super::timeline::{Label, Span};
use crate::outputs::badge::Badge;
use crate::rules::Phase;
use crate::state::DomainReport;
use crate::text;
use crate::time::Time;

const YEAR: TimeDelta = TimeDelta::days(365);
const MOST_ROWS: usize = 12;
const MOST_MARKS: usize = 8;
const NAMES_SHOWN: usize = 2;

pub struct Year {
    /// Where each begins, and its name.
    pub months: Vec<(String, String)>,
    pub rows: Vec<Row>,
    pub more: usize,
}

pub struct Row {
    pub id: String,
    pub host: String,
    pub link: String,
    pub domains: String,
    pub badge: Badge,
    pub windows: Vec<Span>,
    pub switches: Vec<String>,
    /// The outage, the first switch, or why there is nothing to draw.
    pub above: Option<Label>,
    /// The dates of the first window.
    pub beside: Option<Label>,
    /// The same as the picture, for those who cannot see it.
    pub description: String,
}

impl Year {
    /// `domains` are worst first, and so are the rows.
    pub fn of(domains: &[Shown], now: Time) -> Self {
        let mut idps: Vec<Vec<&DomainReport>> = Vec::new();
        let mut places = HashMap::new();
        for (_, domain) in domains.iter().filter(|(_, domain)| domain.federation().is_some()) {
            let place = *places.entry(domain.idp_address()).or_insert(idps.len());
            if place == idps.len() {
                idps.push(Vec::new());
            }
            idps[place].push(domain);
        }
        let first_of_the_month = now.date_naive().with_day(1).unwrap_or_default();
        let starts = (1..=12).filter_map(|months| first_of_the_month.checked_add_months(Months::new(months)));
        let months = starts.map(|start| {
            let x = percent(start.and_time(NaiveTime::MIN).and_utc(), now);
            let format = if start.month() == 1 { "%Y" } else { "%b" };
            // The last would be cut off.
            (format!("{x:.2}%"), if x > 95.0 { String::new() } else { start.format(format).to_string() })
        });
        Self {
            months: months.collect(),
            rows: idps.iter().take(MOST_ROWS).map(|domains| Row::of(domains, now)).collect(),
            more: idps.len().saturating_sub(MOST_ROWS),
        }
    }
}

impl Row {
    fn of(domains: &[&DomainReport], now: Time) -> Self {
        let worst = domains[0];
        let dates = || domains.iter().filter_map(|domain| domain.dates());
        let windows: BTreeSet<_> = dates().map(|dates| (dates.window_opens_at, dates.expires_at)).collect();
        let switches: BTreeSet<_> = dates().filter_map(|dates| dates.switch_at).collect();
        let next_window = windows.first().copied();
        let windows: Vec<_> = windows.into_iter().filter(|(from, _)| *from - now < YEAR).take(MOST_MARKS).collect();
        let switches: Vec<_> = switches.into_iter().filter(|at| *at - now < YEAR).take(MOST_MARKS).collect();

        let window_in_words = match next_window {
            Some((from, to)) if from <= now => format!("The rollover window is open until {}", day(to)),
            Some((from, _)) => format!("The next rollover window opens on {}", day(from)),
            None => "No dates are known".to_owned(),
        };
        let above = match switches.first() {
            _ if worst.phase() == Phase::Broken => Some(Label::at("Sign-in is failing now".to_owned(), 0.0)),
            Some(&at) if at <= now => Some(Label::at(format!("Switch was due on {}", short_day(at)), 0.0)),
            Some(&at) => Some(Label::at(format!("Switches on {}", short_day(at)), percent(at, now))),
            None if windows.is_empty() => Some(Label::at(window_in_words.clone(), 0.0)),
            None => None,
        };
        let beside = windows.first().map(|&(from, to)| {
            let from_when = if from <= now { "open until".to_owned() } else { format!("{} to", short_day(from)) };
            Label::beside(format!("{from_when} {}", short_day(to)), percent(from, now), percent(to, now))
        });
        let said_above = above.iter().map(|label| &label.text).filter(|text| **text != window_in_words);
        let description = text::join(said_above.chain([&window_in_words]), ". ");

        let host = worst.idp_host();
        let mut names = text::join(domains.iter().take(NAMES_SHOWN).map(|domain| &domain.name), ", ");
        if domains.len() > NAMES_SHOWN {
            names = text::count(domains.len(), "domain");
        }
        Self {
            id: text::digest(worst.idp_address().as_bytes(), 6),
            link: format!("?{}", url::form_urlencoded::Serializer::new(String::new()).append_pair("q", &host).finish()),
            host,
            domains: text::join(worst.idp_name().into_iter().chain([names.as_str()]), " · "),
            badge: Badge::of(worst),
            above,
            beside,
            windows: windows.iter().map(|(from, to)| Span::between(percent(*from, now), percent(*to, now))).collect(),
            switches: switches.iter().map(|at| format!("{:.2}%", percent(*at, now))).collect(),
            description,
        }
    }
}

fn short_day(time: Time) -> String {
    time.format("%-d %b").to_string()
}

fn percent(time: Time, now: Time) -> f64 {
    (100.0 * (time - now).as_seconds_f64() / YEAR.as_seconds_f64()).clamp(0.0, 100.0)
}
