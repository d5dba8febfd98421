//! Open changes of trust.

use std::collections::BTreeSet;

use super::phrases::BREAK_IN;
use crate::model::{Change, DOMAIN_CONVERTED, Kind, SETTINGS_WRITTEN, Standing, What};
use crate::rules::{Case, Code, Finding, Severity};
use crate::text;
use crate::time::stamp;

pub fn finding(case: &Case, severity: Severity) -> Finding {
    let mut changes: Vec<_> = case.changes.iter().rev().collect();
    let named = Change::named(case.changes);
    let Some(newest) = named.first().filter(|_| severity > Severity::Info) else {
        let summary = format!(
            "rollwatch has seen a new key in Entra, and is checking whether the IdP publishes it. {}",
            describe(&changes, case)
        );
        return Finding::new(Code::TrustChanged, severity, summary, "Nothing yet. The next few polls will tell.");
    };
    changes.retain(|change| change.standing > Standing::Checking);
    let order = if named.len() > 1 { " The newest change comes first." } else { "" };
    let mut summary = format!(
        "Someone has changed how users sign in, and no rollover explains it.{order} {}",
        describe(&named, case)
    );
    if changes.len() > named.len() {
        summary += &format!(" The history has {} more.", changes.len() - named.len());
    }
    let is_a_denied_key = |change: &&Change| change.what.certificate().is_some() && change.denials > 0;
    if case.follows_an_unaccepted_url() && named.iter().any(is_a_denied_key) {
        summary += " rollwatch has compared the key only with those of the approved IdP. If the new URL leads to \
                    another IdP, the key may be that one's. Accepting approves both the URL and the key, so first find \
                    the thumbprint in the console of the IdP that you mean to use.";
    }
    let accept = format!("`{} --change {}`", case.subject.command("accept"), Change::id_of(&named));
    let close = match (named.iter().all(|change| change.is_undone), named.len()) {
        (true, _) => format!(
            "{BREAK_IN} Either way, close the alert with {accept}. The change has been undone, so that approves nothing."
        ),
        (false, 1) => format!(
            "If it was intended, run {accept}. If it was a mistake, undo it before you run that command. {BREAK_IN}"
        ),
        (false, _) => format!(
            "If any of them was not made by an authorised person or app, treat it as a break-in. Otherwise undo any \
             mistakes, and run {accept}. That closes every change named here, and approves only those that are still \
             in place."
        ),
    };
    let action = format!(
        "{} `{}` lists when each change was seen. {close}",
        who_did_it(case, &named),
        case.subject.command("history")
    );
    let (news, actors) = (changes.into_iter().map(Change::news).collect(), newest.actors.clone());
    Finding { news, actors, ..Finding::new(Code::TrustChanged, severity, summary, action) }
}

/// "Undone" need not mean that the old value is back, nor that the other changes are undone too.
fn describe(changes: &[&Change], case: &Case) -> String {
    let any_is_undone = changes.iter().any(|change| change.is_undone);
    let standing = |change: &Change| match (&change.what, &case.sides) {
        (What::Setting { key, .. }, Some(sides)) if change.is_undone => {
            format!(" {key} is now {}.", sides.federation.shown(key))
        }
        _ if any_is_undone && !change.is_undone => " That change is still in place.".to_owned(),
        _ => String::new(),
    };
    text::join(changes.iter().map(|change| change.describe(case.rules.kind) + &standing(change)), " ")
}

fn who_did_it(case: &Case, changes: &[&Change]) -> String {
    if changes.iter().all(|change| !change.actors.is_empty()) {
        return "Ask the person or app named as the likely actor. rollwatch matches the audit log to a change by time \
                alone, so the name may be wrong."
            .to_owned();
    }
    let (aim, when) = match changes {
        [only] => ("To find who did it", stamp(only.seen_at)),
        _ => ("To find who made each change", "the time at which that change was seen".to_owned()),
    };
    if case.rules.kind == Kind::Partner {
        return format!(
            "{aim}, look through Entra's audit log shortly before {when}. Microsoft does not document whether it logs \
             changes to partners."
        );
    }
    let activity = |change: &&Change| match change.what {
        What::Federated { .. } | What::Departed => format!("\"{DOMAIN_CONVERTED}\""),
        What::Setting { .. } | What::Certificate { .. } => format!("\"{SETTINGS_WRITTEN}\""),
    };
    let activities = text::join(changes.iter().map(activity).collect::<BTreeSet<_>>(), " or ");
    let ours = match case.rules.reads_the_audit_log {
        true => "rollwatch does that search too, but entries can come late",
        false => "With audit_log = true, rollwatch does that search for you",
    };
    format!("{aim}, search Entra's audit log for {activities} before {when}. {ours}.")
}
