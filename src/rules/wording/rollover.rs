//! A rollover that is under way, or should be.

use super::phrases::{date, describe, sentence};
use super::{Words, Writer};
use crate::model::{Family, Idp, Kind, UpdateResult, property};
use crate::rules::evidence::{Deadline, Doubt, Key, Outlook, Remedy};
use crate::rules::timeline::LAST_RESORT;
use crate::text;
use crate::time::{Time, stamp};

/// No command is given, since it would lock users out if the IdP has not switched.
const REMOVE_IT: &str = "overwrite the old certificate in Entra, as \"Removing a certificate\" in the runbook shows";

impl Writer<'_> {
    pub fn successor(&self, key: Key, outlook: Outlook, deadline: Deadline) -> Words {
        let deadline = self.as_it_stands(deadline);
        let lacks = format!(
            "The IdP publishes a new certificate, {} (valid from {}), and Entra does not have it",
            key.sha1,
            stamp(key.not_before)
        );
        let prospect = match outlook {
            Outlook::OnSchedule => {
                let summary = format!(
                    "The rollover is on schedule. {lacks} yet. Entra should fetch it within a day. The IdP starts \
                     signing with it on about {}.{}",
                    date(deadline.at(), self.now),
                    self.age_note()
                );
                return (summary, format!("Nothing yet. If you would rather not wait, {}.", self.upload()));
            }
            Outlook::Never => "Entra will not fetch it by itself",
            Outlook::TooEarly => "Entra does not look for a new certificate this early",
            Outlook::Doubtful => "Do not count on Entra to fetch it",
        };
        let cause = match deadline {
            Deadline::Switch(_) => "That date is when the IdP is expected to start signing with a new certificate",
            _ if self.has_broken(deadline) => "That date is when the last certificate in Entra ended",
            Deadline::End(_) => {
                "That date is when the current certificate ends, and sign-in breaks sooner if the IdP changes certificates before then"
            }
        };
        let summary = format!("{}. {cause}. {lacks}. {prospect}.{}", self.breaks(deadline), self.age_note());
        (summary, if self.has_broken(deadline) { self.remedy(Remedy::Upload) } else { sentence(&self.upload()) })
    }

    pub fn successor_is_due(&self, last: Key, at: Time) -> Words {
        let summary = format!(
            "The rollover is on schedule. Certificate {} ends at {}, and a successor is due on about {}.",
            last.sha1,
            stamp(last.not_after),
            date(at, self.now)
        );
        (summary, "Nothing yet. On AD FS, `Get-AdfsProperties` should show AutoCertificateRollover as True.".to_owned())
    }

    pub fn no_successor(&self, last: Key, deadline: Deadline) -> Words {
        let has_ended = self.now.has_expired(last);
        let deadline = if has_ended { Deadline::End(last.not_after) } else { deadline };
        let missing = match self.sides.latest {
            Some(_) => "the IdP publishes no successor",
            None => "Entra holds no successor",
        };
        let cause = match deadline {
            Deadline::Switch(_) => {
                " The first date holds if automatic rollover has been on all along: the IdP then switches to a certificate of \
                 its own making, whether or not Entra has it. If it is off, sign-in works until the certificate ends."
            }
            Deadline::End(_) => "",
        };
        let summary = format!(
            "{}. Certificate {} {} at {}, and {missing}.{cause}{}",
            self.breaks(deadline),
            last.sha1,
            if has_ended { "ended" } else { "ends" },
            stamp(last.not_after),
            self.age_note()
        );
        if has_ended {
            return (summary, self.remedy(Remedy::NewKey));
        }
        if self.case.rules.kind == Kind::Partner {
            return (
                summary,
                format!("{} Then {}.", self.make_a_key(), self.replace_a_partners(" --certificate FILE")),
            );
        }
        let (make, upload) = (self.make_a_key(), self.upload_a_new_key());
        let is_adfs = self.sides.family == Family::Adfs;
        let (caution, order) = match is_adfs && self.is_auto() && self.now.reached(last.not_after - LAST_RESORT) {
            true => (
                "Sign in to Entra as a cloud-only administrator first: a certificate that you make this late breaks \
                 sign-in until Entra has it. ",
                "",
            ),
            false => ("", " Entra must have the new certificate before the IdP signs with it."),
        };
        let switch = if self.is_auto() { "" } else { " Once Entra has it, make the IdP sign with it." };
        let could_be_unseen = self.sides.latest.is_none() || self.case.observation.metadata.failure.is_some();
        let action = match is_adfs && could_be_unseen {
            true => format!(
                "{caution}See whether `Get-AdfsCertificate -CertificateType Token-Signing` lists a newer certificate. If \
                 not: {make}{order} As soon as you have found or made one, {upload}.{switch}"
            ),
            false => format!("{caution}{make}{order} As soon as it exists, {upload}.{switch}"),
        };
        (summary, action)
    }

    pub fn switch_not_seen(&self, old: Key, new: Key, doubt: Doubt) -> Words {
        let (breaks, named) = (self.breaks(Deadline::End(old.not_after)), describe([old], self.now));
        let situation = match doubt {
            Doubt::StillSigns => match self.sides.answer {
                Some(answer) => {
                    format!("{breaks}. The IdP still signs with {named}, {}", answer.signed.source().how_it_is_known())
                }
                None => format!("{breaks}. The IdP seems still to sign with {named}"),
            },
            Doubt::MaySign => format!(
                "{breaks}, unless the IdP has switched. rollwatch cannot tell whether it still signs with {named}"
            ),
            Doubt::Lost(at) if self.sides.latest.is_none() => format!(
                "Sign-in may have been failing since {}. rollwatch cannot tell whether the IdP still signs with {named}",
                date(at, self.now)
            ),
            Doubt::Lost(at) => format!(
                "Sign-in may have been failing since {}{}. The IdP still publishes {named}, and rollwatch cannot tell \
                 whether it signs with it",
                date(at, self.now),
                if at < old.not_after { ", when Entra stopped trusting the old certificate" } else { "" }
            ),
        };
        let summary = format!("{situation}. Entra already trusts {}.{}", new.sha1, self.age_note());
        if let Some(doubt_about_the_key) = self.doubt_about(new.sha1) {
            let first = if matches!(doubt, Doubt::Lost(_)) { "Test sign-in now. " } else { "" };
            return (summary, format!("{first}{doubt_about_the_key}"));
        }
        let sign = self.sign_with(new.sha1);
        let action = match doubt {
            Doubt::StillSigns => sign,
            Doubt::MaySign if self.sides.latest.is_none() => {
                format!("{sign} Then let the old certificate end, or {REMOVE_IT}.")
            }
            Doubt::MaySign => format!("{sign} Then take the old certificate out of the IdP's metadata."),
            Doubt::Lost(_) if self.sides.latest.is_none() => {
                format!("Test sign-in now. If it fails: {sign} Either way, once sign-in works, {REMOVE_IT}.")
            }
            Doubt::Lost(_) => {
                format!(
                    "Try a sign-in now. If it fails: {sign} Either way, once sign-in works, take the old certificate out of \
                     the IdP's metadata."
                )
            }
        };
        (summary, action)
    }

    pub fn update_failed(&self, deadline: Option<Deadline>) -> Option<Words> {
        let result = self.sides.federation.update_result()?;
        let (failed, is_shut_out) = (self.failed_look(result), result.blames_the_metadata_url());
        let open_up = "let anonymous callers on the internet read the IdP's metadata (DNS, firewall, proxy, TLS)";
        let Some(deadline) = deadline.map(|deadline| self.as_it_stands(deadline)) else {
            let action = match is_shut_out {
                true => format!("Nothing yet. If you want Entra to fetch future certificates by itself, {open_up}."),
                false => "Nothing yet.".to_owned(),
            };
            return Some((format!("{failed} No automatic rollover depends on that at present."), action));
        };
        let upload = self.upload_a_new_key();
        let action = if self.has_broken(deadline) {
            format!(
                "Do not wait for Entra. If the IdP has no new certificate, make one now. Make the IdP sign with it, \
                 then {upload}."
            )
        } else if is_shut_out {
            format!("{} Or, once the IdP has made its next certificate, {upload}.", sentence(open_up))
        } else {
            format!("Do not count on Entra's next attempt. Once the IdP has made its next certificate, {upload}.")
        };
        Some((format!("{}. Entra needs the IdP's next certificate. {failed}", self.breaks(deadline)), action))
    }

    fn failed_look(&self, result: UpdateResult) -> String {
        let federation = self.sides.federation;
        let at = federation.update_last_run().map(stamp).or_else(|| federation.unreadable_update_time());
        let is_overtaken = result.found_no_valid_certificate() && self.sides.entra_has_a_valid_key(self.now);
        format!(
            "Entra's last look for a new certificate failed{}: {} ({}).{}",
            at.map(|at| format!(" at {at}")).unwrap_or_default(),
            result.meaning(),
            text::printable(result.name()),
            if is_overtaken { " Entra does hold a valid certificate now." } else { "" },
        )
    }

    pub fn update_not_seen(&self, since: Time) -> Words {
        let last_run = self.sides.federation.update_last_run();
        let summary = format!(
            "Entra should have checked for a new certificate daily since {}, but has recorded {}. That may be harmless, \
                 since Entra might record only the checks that find a change.",
            stamp(since),
            last_run.map_or("no check".to_owned(), |run| format!("no check since {}", stamp(run)))
        );
        let sign_in_url = self.sides.federation.setting(property::SIGN_IN_URL);
        let action = match sign_in_url.as_deref().and_then(Idp::metadata_url) {
            Some((_, url)) => format!(
                "Nothing yet. To be sure, run `rollwatch inspect {}{}` from outside your network.",
                text::quoted_argument(url.as_str(), "URL"),
                self.case.subject.ca_file
            ),
            None => "Nothing yet. To be sure, open the IdP's metadata from outside your network.".to_owned(),
        };
        (summary, action)
    }

    pub fn retired(&self, key: Key) -> Words {
        let summary = format!(
            "Entra still trusts {}, which the IdP no longer publishes. That is usual after a rollover.",
            describe([key], self.now)
        );
        (summary, "Nothing: it ends soon, and the next rollover takes its slot.".to_owned())
    }

    pub fn unpublished(&self, key: Key) -> Words {
        let summary = format!(
            "Entra accepts tokens signed with {}, {}, which the IdP does not publish. It was staged by hand, left after \
             an emergency rotation, or planted.{}",
            describe([key], self.now),
            key.subject,
            self.age_note()
        );
        let keep = "If it is yours and you need it, add it to the domain's known_thumbprints. If you do not know it, \
                    treat it as a break-in.";
        (summary, format!("{keep} {}", sentence(&self.remove(key))))
    }

    /// How to get a key out of Entra, as a clause.
    pub fn remove(&self, key: Key) -> String {
        let slot = self.sides.federation.filled_slots().find(|(_, held)| *held == key);
        match slot.and_then(|(slot, _)| self.overwrite(slot)) {
            Some(command) => {
                format!("to take it out of Entra, overwrite it with the other slot's certificate: run `{command}`")
            }
            None => format!(
                "to take it out of Entra, you must replace it with the IdP's own certificate: {}",
                self.upload()
            ),
        }
    }
}
