//! A tenant as a whole.

use super::Words;
use super::phrases::{BREAK_IN, date, when};
use crate::model::{AuditEntry, Certificate, Failure};
use crate::rules::Moment;
use crate::text;
use crate::time::{Time, stamp};

pub const SHARED: &str =
    "The same goes for every tenant that uses this credential, and they raise no alert of their own.";

pub fn unreachable(failure: &Failure, last_success: Option<Time>, arguments: &str) -> Words {
    let effect = match last_success {
        Some(at) => format!("Its domains are judged on what was read at {}.", stamp(at)),
        None => "None of its domains is watched.".to_owned(),
    };
    let summary = format!(
        "An outage in this tenant could go unseen. It has been unreadable since {}: {}. {effect}",
        stamp(failure.since),
        failure.reason
    );
    (summary, format!("Fix that cause; `rollwatch check{arguments}` repeats the poll."))
}

pub fn credential_expiring(own: &Certificate, arguments: &str, now: &Moment) -> Words {
    let effect = loses_access(own.not_after, now);
    let summary =
        format!("{effect}. The expiry date of its own client certificate, {}, is {}.", own.sha1, stamp(own.not_after));
    let action = format!(
        "Add a new certificate to the app registration, replace certificate_file and key_file, and run `rollwatch \
         check{arguments}`. rollwatch needs a restart only if the files are systemd credentials."
    );
    (summary, action)
}

pub fn secret_expiring(ends_at: Time, arguments: &str, now: &Moment) -> Words {
    let summary =
        format!("{}. The expiry date of its client secret is {}.", loses_access(ends_at, now), stamp(ends_at));
    let action = format!(
        "Add a secret under the app registration's Certificates & secrets, put its value in place of the old one, and \
         run `rollwatch check{arguments}`. Then delete the old secret. A secret in a variable or a systemd credential \
         needs a restart; one in a file does not."
    );
    (summary, action)
}

pub fn partners_unlisted(failure: &Failure, arguments: &str) -> Words {
    let summary = format!(
        "A new partner would go unwatched. rollwatch has been unable to list the B2B partners since {}: {}.",
        stamp(failure.since),
        failure.reason
    );
    (summary, format!("`rollwatch check{arguments}` repeats the read. To leave partners out, set partners = \"off\"."))
}

pub fn unseen_writes(writes: &[&AuditEntry], arguments: &str) -> Words {
    const NAMED: usize = 6;
    let more =
        if writes.len() > NAMED { format!(" The history has {} more.", writes.len() - NAMED) } else { String::new() };
    let summary = format!(
        "Someone has written to a domain's federation, and no poll saw a change. A key may have been planted and removed \
         between two polls. Entra's audit log says that {}.{more}",
        text::join(writes.iter().take(NAMED), "; and that ")
    );
    let action = format!(
        "Ask that person or app what they changed. They may have saved the same values again, or changed a domain that \
         rollwatch ignores. {BREAK_IN} Either way, close the alert with `rollwatch accept --change {}{arguments}`.",
        text::join(writes.iter().take(NAMED).map(|entry| entry.short_id()), "-")
    );
    (summary, action)
}

pub fn audit_log_unavailable(why: &str, arguments: &str) -> Words {
    let summary = format!(
        "rollwatch cannot name who changes a federation. The audit log, which needs the application permission AuditLog.Read.All, \
         cannot be read: {why}. No verdict depends on it."
    );
    (summary, format!("Fix that cause, or set audit_log = false. `rollwatch check{arguments}` repeats the read."))
}

fn loses_access(at: Time, now: &Moment) -> String {
    match now.passed(at) {
        true => format!("rollwatch lost its access to this tenant on {}", date(at, now)),
        false => format!("rollwatch loses its access to this tenant {}", when(at, now)),
    }
}
