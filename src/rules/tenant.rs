//! Findings about a tenant as a whole.

use super::{Code, Finding, Moment, Patience, Policy, Severity};
use crate::model::{Certificate, Failure};
use crate::time::{DAY, Time, stamp};

pub fn unreachable(failure: &Failure, last_success: Option<Time>, patience: Patience, now: &Moment) -> Option<Finding> {
    // A failure or two just before a long stop of the daemon are not a day of failures.
    let severity = if failure.count >= Failure::LASTING && now.reached(failure.since + DAY) {
        Severity::Critical
    } else if patience.is_exhausted_by(failure) {
        Severity::Warning
    } else {
        return None;
    };
    let effect = match last_success {
        Some(at) => format!("Its domains are judged on what was read at {}.", stamp(at)),
        None => "None of its domains is watched.".to_owned(),
    };
    let summary =
        format!("The tenant has been unreadable since {}: {}. {effect}", stamp(failure.since), failure.reason);
    Some(Finding::new(
        Code::TenantUnreachable,
        severity,
        summary,
        "Fix that cause; `rollwatch check` repeats the poll.",
    ))
}

pub fn credential_expiring(certificate: &Certificate, policy: &Policy, now: &Moment) -> Option<Finding> {
    now.reached(certificate.not_after - policy.window).then(|| {
        let summary = format!(
            "rollwatch's own client certificate, {}, is valid until {}. After that it cannot read this tenant.",
            certificate.sha1,
            stamp(certificate.not_after)
        );
        let action = "Add a new certificate to the app registration, replace certificate_file and key_file, and run \
                      `rollwatch check`. No restart is needed.";
        Finding::new(Code::CredentialExpiring, Severity::Warning, summary, action)
    })
}
