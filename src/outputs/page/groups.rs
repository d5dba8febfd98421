//! Which domains a page shows, and which of them share a card.

use std::cmp::Reverse;
use std::collections::HashMap;

use super::Filter;
use crate::outputs::badge::Badge;
use crate::rules::Phase;
use crate::state::{DomainReport, Snapshot, TenantReport};

pub const CARDS_PER_PAGE: usize = 50;

pub type Shown<'a> = (&'a TenantReport, &'a DomainReport);

pub struct Selection<'a> {
    /// What the search finds, of every severity. Worst first.
    pub found: Vec<Shown<'a>>,
    /// Those of the chosen severity.
    pub matching: Vec<Shown<'a>>,
    /// The domains of each card on this page.
    pub cards: Vec<Vec<Shown<'a>>>,
    /// From 0.
    pub page: usize,
    pub cards_in_all: usize,
}

impl Filter {
    /// The tenant ids and domains whose history is on this page.
    pub fn shown(&self, snapshot: &Snapshot) -> Vec<(String, String)> {
        self.select(snapshot).cards.iter().map(|card| (card[0].0.id.clone(), card[0].1.name.clone())).collect()
    }

    pub(super) fn select<'a>(&self, snapshot: &'a Snapshot) -> Selection<'a> {
        let is_kept = |(tenant, domain): &Shown| self.keeps(tenant, Some(domain));
        let (mut found, mut left_out): (Vec<_>, Vec<_>) =
            snapshot.domains().partition(|(tenant, domain)| self.finds(tenant, domain));
        // A card speaks of its first domain, which should be the one that was asked for.
        found.sort_by_cached_key(|(_, domain)| (!self.names(domain), rank(domain)));
        let (matching, of_another_severity): (Vec<Shown>, Vec<_>) =
            found.iter().partition(|(_, domain)| self.severity.is_none_or(|severity| Badge::of(domain) == severity));
        left_out.extend(of_another_severity);

        let cards = share_cards(&matching);
        let cards_in_all = cards.len();
        let page = self.page.min(cards_in_all.saturating_sub(1) / CARDS_PER_PAGE);
        let mut shown = Vec::new();
        for (index, card) in cards.into_iter().enumerate() {
            // Each kept domain heads a card, and the first of them speaks for the others too.
            let (kept, others): (Vec<_>, Vec<_>) = card.into_iter().partition(is_kept);
            let mut kept = kept.into_iter();
            let is_on_this_page = index / CARDS_PER_PAGE == page;
            match kept.next() {
                Some(head) => shown.push([vec![head], others].concat()),
                None if is_on_this_page => shown.push(others),
                None => {}
            }
            shown.extend(kept.map(|domain| vec![domain]));
        }
        shown.extend(left_out.into_iter().filter(is_kept).map(|domain| vec![domain]));
        Selection { found, matching, cards: shown, page, cards_in_all }
    }
}

/// The worst come first, and then the soonest. A switch that Entra is ready for is no deadline, but is the next event.
fn rank(domain: &DomainReport) -> impl Ord + use<> {
    let next_date = domain.dates().map(|dates| dates.switch_at.unwrap_or(dates.deadline).min(dates.deadline));
    (Reverse(Badge::of(domain)), domain.phase() != Phase::Broken, next_date)
}

/// Domains share one only where their alerts say the same, so that no card hides anything.
fn share_cards<'a>(domains: &[Shown<'a>]) -> Vec<Vec<Shown<'a>>> {
    let mut cards: Vec<Vec<Shown>> = Vec::new();
    let mut places = HashMap::new();
    for &(tenant, domain) in domains {
        let mut place = cards.len();
        if Badge::of(domain).alerts() {
            let alerts = domain.findings.iter().filter(|finding| finding.alerts());
            let alerts: Vec<_> = alerts.map(|finding| (finding.code, &finding.summary)).collect();
            place = *places.entry((&tenant.id, domain.idp_address(), domain.health(), alerts)).or_insert(place);
        }
        match cards.get_mut(place) {
            Some(card) => card.push((tenant, domain)),
            None => cards.push(vec![(tenant, domain)]),
        }
    }
    cards
}
