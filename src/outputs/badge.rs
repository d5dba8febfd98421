//! The one word that people are shown for a domain.

use crate::rules::{Coverage, Health};
use crate::state::DomainReport;

/// Its health, except that a domain that cannot be read is never "ok".
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, strum::Display)]
#[strum(serialize_all = "snake_case")]
pub enum Badge {
    Ok,
    Unknown,
    Warning,
    Critical,
}

impl Badge {
    pub const WORST_FIRST: [Self; 4] = [Self::Critical, Self::Warning, Self::Unknown, Self::Ok];

    pub fn of(domain: &DomainReport) -> Self {
        match domain.health() {
            Health::Critical => Self::Critical,
            Health::Warning => Self::Warning,
            Health::Ok if domain.verdict.coverage == Coverage::None => Self::Unknown,
            Health::Ok => Self::Ok,
        }
    }

    /// How many of `domains` have each badge. "unknown" is rare, so it is left out while none has it.
    pub fn tally<'a>(domains: impl Iterator<Item = &'a DomainReport> + Clone) -> Vec<(Self, usize)> {
        let count = |badge| (badge, domains.clone().filter(|domain| Self::of(domain) == badge).count());
        Self::WORST_FIRST.into_iter().map(count).filter(|tally| *tally != (Self::Unknown, 0)).collect()
    }

    pub fn alerts(self) -> bool {
        self >= Self::Warning
    }
}
