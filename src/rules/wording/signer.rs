//! The probe, a farm's nodes, a captured sign-in, and the next step of a rollover.

use super::phrases::{date, describe};
use super::{Words, Writer};
use crate::model::{Channel, Failure, Family, NodeState, Signed, SourceState, property};
use crate::rules::evidence::Remedy;
use crate::rules::signer::Staging;
use crate::rules::{Case, Finding, Moment, Reach, Rollover, Severity};
use crate::text;
use crate::time::stamp;

pub fn next_step(staging: &Staging, case: &Case, now: &Moment) -> Option<String> {
    Some(Writer { case, sides: case.sides.as_ref()?, severity: Severity::Info, now }.next_step(staging))
}

/// Says which of a farm's nodes the finding is about. `others` are those that answer and do not show it.
pub fn at_nodes(finding: Finding, speaker: Option<&str>, shown_at: &[&str], others: &[&str]) -> Finding {
    if shown_at.is_empty() {
        return finding;
    }
    let (these, those) = (nodes(shown_at), nodes(others));
    let whose = speaker.filter(|_| shown_at.len() > 1).map(|node| format!(" These details are node {node}'s."));
    let finding = Finding { summary: format!("{}{}", finding.summary, whose.unwrap_or_default()).into(), ..finding };
    if others.is_empty() {
        return Finding { summary: format!("{} This shows at {these}.", finding.summary).into(), ..finding };
    }
    let summary =
        format!("{} This shows at {these} and not at {those}, so it concerns only some users.", finding.summary);
    let action = format!(
        "Find out which servers are set up as intended. If that is {those}, correct {these}, or take {these} out of \
         the load balancer and of the domain's nodes setting. If it is {these}: {}",
        finding.action
    );
    Finding { summary: summary.into(), action: action.into(), ..finding }
}

pub fn nodes(addresses: &[&str]) -> String {
    format!("node{} {}", if addresses.len() == 1 { "" } else { "s" }, text::join(addresses, " and "))
}

pub fn node_fails(address: &str, failure: &Failure) -> Words {
    let summary = format!("Sign-in through node {address} could fail unseen. It cannot be read: {}.", failure.reason);
    let action = "Fix that cause. rollwatch contacts a node directly, never through a proxy. If the server has been \
                  retired, take it out of the domain's nodes.";
    (summary, action.to_owned())
}

impl Writer<'_> {
    pub fn probe_fails(&self, probe: &SourceState, failure: &Failure) -> Words {
        let at = probe.source.node.as_ref().map(|node| format!(" at node {node}")).unwrap_or_default();
        if !probe.has_answered {
            let summary = format!(
                "The probe{at} cannot show which key signs: {}. That does not mean that sign-in is failing.",
                failure.reason
            );
            return (summary, "Nothing. To stop asking, set probe = false for this domain.".to_owned());
        }
        let summary =
            format!("A switch of keys could go unseen. The probe{at} has stopped working: {}.", failure.reason);
        (
            summary,
            "Try a sign-in, since the IdP may be down. If sign-in works, and the IdP has stopped answering probes for \
             good, set probe = false for this domain. Turning the probe off also ends any alert that it raised, even if \
             the fault remains, so fix those faults first."
                .to_owned(),
        )
    }

    pub fn other_issuer(&self, signed: &Signed) -> Words {
        let (given, wanted) = (text::quoted(signed.issuer.as_deref()), self.sides.federation.shown(property::ISSUER));
        let mend = format!("make the two agree, at the IdP or in Entra. `{}` shows Entra's.", self.case.subject.look());
        if signed.is_a_token {
            let summary =
                format!("Entra would refuse the captured sign-in. Its issuer is {given}, and issuerUri is {wanted}.");
            return (summary, format!("It may be a sign-in to another domain. If it is this one's, {mend}"));
        }
        let summary =
            format!("Sign-in may be failing now. The IdP answers the probe as {given}, and issuerUri is {wanted}.");
        (
            summary,
            format!("Try a sign-in. If it works, the IdP gives each domain its own issuer: mute this. If not, {mend}"),
        )
    }

    pub fn refused_signer(&self, signed: &Signed, remedy: Remedy) -> Words {
        let key = describe([&signed.key], self.now);
        let lacking = match self.now.is_valid(&signed.key) {
            true => format!(", but Entra trusts only {}", describe(self.sides.trusted.iter().copied(), self.now)),
            false => String::new(),
        };
        if signed.is_a_token {
            let summary = format!("Entra would refuse the captured sign-in. It is signed with {key}{lacking}.");
            return (summary, self.remedy(remedy));
        }
        let mut probes = self.case.observation.further.iter().filter(|one| one.source.channel == Channel::Probe);
        let answered_at =
            self.sides.answer.map(|answer| answer.at).filter(|_| probes.any(|probe| probe.failure.is_some()));
        let age = answered_at.map(|at| format!(" That answer is from {}.", stamp(at))).unwrap_or_default();
        let facts = format!("The IdP signs its answer to the probe with {key}{lacking}.{age}{}", self.age_note());
        if self.severity == Severity::Critical {
            return (format!("Sign-in is failing now. {facts}"), self.remedy(remedy));
        }
        let doubt = match self.sides.probe_decides() {
            true => "Entra or the IdP could not be read just now, so the fault may have been fixed since.",
            false => "The probe speaks SAML, and the IdP may sign WS-Federation tokens with another key.",
        };
        (format!("Sign-in may be failing now. {facts} {doubt}"), self.remedy_in_doubt(remedy))
    }

    fn next_step(&self, &Staging { old, new, signer, switch_at }: &Staging) -> String {
        if let Some(doubt) = self.doubt_about(new.sha1) {
            let signs =
                signer.map(|one| format!("The IdP signs with {}, {}. ", one.sha1, one.source.how_it_is_known()));
            return format!(
                "{}The older key ends on {}. {doubt}",
                signs.unwrap_or_default(),
                date(old.not_after, self.now)
            );
        }
        let switch = match switch_at {
            Some(at) => format!("wait: the IdP switches to {} by itself on about {}", new.sha1, date(at, self.now)),
            None => format!("switch the IdP to {} before {}", new.sha1, date(old.not_after, self.now)),
        };
        let Some(signer) = signer.filter(|signer| [old.sha1, new.sha1].contains(&signer.sha1)) else {
            let find_out = match self.case.subject.reach {
                Reach::Graph(_) => "Set probe = true, or give a captured sign-in to check --response, to find out.",
                Reach::Files(_) => "Give a captured sign-in to --response, to find out.",
            };
            return format!(
                "Nothing shows which key the IdP signs with. {find_out} If it is still {}, {switch}.",
                old.sha1
            );
        };
        let signs = format!("The IdP signs with {}, {}.", signer.sha1, signer.source.how_it_is_known());
        if signer.sha1 == old.sha1 {
            return format!("{signs} Next, {switch}.");
        }
        let may_lag = |node: &NodeState| !node.is_up || self.sides.signer_at(node) == Some(old);
        let lagging: Vec<_> = self.case.observation.nodes().filter(may_lag).map(|node| node.address).collect();
        if !lagging.is_empty() || self.sides.versions.is_some() || self.sides.all_probed.contains(&old) {
            let which = if lagging.is_empty() { "some of its servers".to_owned() } else { nodes(&lagging) };
            let by = date(old.not_after, self.now);
            return format!(
                "{signs} But {which} may still sign with {}. Next, switch every server before {by}.",
                old.sha1
            );
        }
        if self.sides.family == Family::Adfs && self.sides.rollover(self.case.rules) == Rollover::Auto {
            return format!("{signs} Nothing is left to do.");
        }
        let is_published = self.sides.latest.is_some_and(|read| read.view.publishes(old));
        let places = if is_published { "the IdP's metadata, and then from Entra" } else { "Entra" };
        let slot = self.sides.federation.filled_slots().find(|(_, held)| *held == old);
        let command = slot.and_then(|(slot, _)| self.overwrite(slot)).map(|command| format!(", with `{command}`"));
        format!("{signs} Next, remove {} from {places}{}.", old.sha1, command.unwrap_or_default())
    }
}
