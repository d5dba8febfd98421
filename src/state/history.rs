//! What changed between two states of a domain, in words.

use std::collections::BTreeSet;

use serde::Serialize;

use super::DomainState;
use crate::model::{Federation, IdpView, SlotName, Thumbprint, property};
use crate::rules::Finding;
use crate::text;
use crate::time::Time;

#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Event {
    pub at: Time,
    pub domain: String,
    /// `domain`, `certificate`, `setting`, `update`, `metadata`, `phase`, `finding` or `accept`.
    pub kind: String,
    pub text: String,
}

pub fn between(domain: &str, before: Option<&DomainState>, after: &DomainState, at: Time) -> Vec<Event> {
    let mut events = Vec::new();
    let mut note =
        |kind: &str, text: String| events.push(Event { at, domain: domain.to_owned(), kind: kind.to_owned(), text });

    match (before.and_then(DomainState::federation), after.federation()) {
        (Some(old), Some(new)) => {
            differences(old, new).into_iter().for_each(|difference| note(difference.kind(), difference.to_string()));
            let result = |federation: &Federation| federation.update_result().map(|result| result.name().to_owned());
            if result(old) != result(new) {
                note(
                    "update",
                    format!(
                        "Entra's update result changed from {} to {}",
                        text::quoted(result(old).as_deref()),
                        text::quoted(result(new).as_deref())
                    ),
                );
            }
        }
        (None, Some(new)) => {
            let [current, next] = SlotName::BOTH.map(|slot| new.slot(slot));
            note(
                "domain",
                format!("First read: issuer {}, certificates {current} and {next}", new.shown(property::ISSUER)),
            );
        }
        (_, None) if after.departed && before.is_some_and(|before| !before.departed) => {
            note("domain", "The domain became managed or left the tenant".to_owned());
        }
        (_, None) => {}
    }
    if let (Some(old), Some(new)) = (before.and_then(DomainState::metadata), after.metadata()) {
        let published = |view: &IdpView| view.published.iter().map(|own| own.sha1).collect::<BTreeSet<Thumbprint>>();
        let (old, new) = (published(old), published(new));
        new.difference(&old).for_each(|sha1| note("metadata", format!("The IdP began to publish {sha1}")));
        old.difference(&new).for_each(|sha1| note("metadata", format!("The IdP stopped publishing {sha1}")));
    }

    let (old, new) = (before.and_then(|before| before.verdict.as_ref()), after.verdict());
    if let Some(old) = old.filter(|old| old.phase != new.phase) {
        note("phase", format!("The phase changed from {} to {}", old.phase, new.phase));
    }
    let alerting =
        |findings: &[Finding]| findings.iter().filter(|finding| finding.alerts()).cloned().collect::<Vec<_>>();
    let (old, new) = (old.map(|old| alerting(&old.findings)).unwrap_or_default(), alerting(&new.findings));
    for finding in new.iter().filter(|new| !old.iter().any(|old| (old.code, old.severity) == (new.code, new.severity)))
    {
        note("finding", format!("{} {}: {}", finding.severity, finding.code, finding.summary));
    }
    for finding in old.iter().filter(|old| !new.iter().any(|new| new.code == old.code)) {
        note("finding", format!("{} ended", finding.code));
    }
    events
}

/// One property's two values, safe to print. A certificate shows as its thumbprint.
pub struct Difference {
    pub key: String,
    pub old: String,
    pub new: String,
}

/// Leaves out the update status, whose time can move every day.
pub fn differences(old: &Federation, new: &Federation) -> Vec<Difference> {
    let keys: BTreeSet<_> = old.keys().chain(new.keys()).collect();
    (keys.into_iter().filter(|key| *key != property::UPDATE_STATUS))
        .filter(|key| match SlotName::BOTH.into_iter().find(|slot| slot.property() == *key) {
            Some(slot) => old.slot(slot) != new.slot(slot),
            None => old.setting(key) != new.setting(key),
        })
        .map(|key| Difference { key: text::printable(key), old: old.shown(key), new: new.shown(key) })
        .collect()
}

impl Difference {
    fn kind(&self) -> &'static str {
        if SlotName::BOTH.iter().any(|slot| slot.property() == self.key) { "certificate" } else { "setting" }
    }
}

impl std::fmt::Display for Difference {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{} changed from {} to {}", self.key, self.old, self.new)
    }
}
