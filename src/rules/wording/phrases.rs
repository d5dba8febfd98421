//! The phrases that several findings share.

use chrono::TimeDelta;

use super::Writer;
use crate::model::{Family, Kind, Signed, SlotName, SourceKind, Thumbprint};
use crate::rules::evidence::{Deadline, Key};
use crate::rules::{Moment, Reach, Rollover, vouching};
use crate::text;
use crate::time::{DAY, HOUR, Time, stamp};

pub const ROLLOVER_ON: &str = "`Set-AdfsProperties -AutoCertificateRollover $true`";
pub const ROLLOVER_OFF: &str = "`Set-AdfsProperties -AutoCertificateRollover $false`";
pub const INSTALL_A_KEY: &str = "Install the new certificate on each AD FS server, and there give the AD FS \
    service account Read on its private key.";
pub const BREAK_IN: &str = "If no authorised person or app did it, treat it as a break-in.";
pub const SETTLE_THE_URL: &str = "deal with this domain's trust_changed alert first. Nobody has accepted the IdP's new \
    URL, so do not sign in there, and do not upload any certificate that comes from there. Once that alert is \
    settled, rollwatch gives the next step";
const HALF_A_YEAR: TimeDelta = TimeDelta::days(180);
const YEAR: TimeDelta = TimeDelta::days(365);

/// "7 January at 07:49 UTC", with the year where one could doubt it.
pub fn date(time: Time, now: &Moment) -> String {
    let is_near = now.reached(time - HALF_A_YEAR) && !now.reached(time + HALF_A_YEAR);
    time.format(if is_near { "%-d %B at %H:%M UTC" } else { "%-d %B %Y at %H:%M UTC" }).to_string()
}

/// "in 2 days, on 7 January at 07:49 UTC".
pub fn when(time: Time, now: &Moment) -> String {
    let units = [(YEAR, "years"), (DAY, "days"), (HOUR, "hours")];
    match units.into_iter().find(|(unit, _)| !now.passed(time - *unit * 7 / 4)) {
        Some((unit, name)) => format!("in {} {name}, on {}", now.count_until(time, unit), date(time, now)),
        None => format!("within two hours, on {}", date(time, now)),
    }
}

/// "AB12… (ends 2027-01-01T00:00:00Z)", for each of the first few.
pub fn describe<'a>(keys: impl IntoIterator<Item = Key<'a>>, now: &Moment) -> String {
    let one = |key: Key| {
        let (verb, time) = match (now.reached(key.not_before), now.has_expired(key)) {
            (_, true) => ("ended", key.not_after),
            (false, _) => ("starts", key.not_before),
            (true, false) => ("ends", key.not_after),
        };
        format!("{} ({verb} {})", key.sha1, stamp(time))
    };
    let mut keys = keys.into_iter();
    let named = text::join(keys.by_ref().take(3).map(one), " and ");
    match keys.count() {
        0 if named.is_empty() => "no certificate at all".to_owned(),
        0 => named,
        more => format!("{named} and {more} more"),
    }
}

impl Writer<'_> {
    pub fn is_auto(&self) -> bool {
        self.sides.rollover(self.case.rules) == Rollover::Auto
    }

    /// Once all of Entra's keys have ended, that has overtaken any switch that was due.
    pub fn as_it_stands(&self, deadline: Deadline) -> Deadline {
        let last = self.sides.trusted.iter().max_by_key(|key| key.not_after);
        last.filter(|key| self.now.has_expired(key)).map_or(deadline, |key| Deadline::End(key.not_after))
    }

    pub fn has_broken(&self, deadline: Deadline) -> bool {
        matches!(deadline, Deadline::End(at) if self.now.passed(at))
    }

    pub fn breaks(&self, deadline: Deadline) -> String {
        match deadline {
            _ if self.has_broken(deadline) => format!("Sign-in broke on {}", date(deadline.at(), self.now)),
            Deadline::Switch(at) if self.now.passed(at) => {
                format!("Sign-in can break at any moment: the IdP was due to switch keys on {}", date(at, self.now))
            }
            _ => format!("Sign-in breaks {}", when(deadline.at(), self.now)),
        }
    }

    pub fn entra_is_old(&self) -> bool {
        self.case.tenant_down_since.is_some() || self.case.observation.entra.failure.is_some()
    }

    /// Sentences that say which of the views behind a finding are old.
    pub fn age_note(&self) -> String {
        let (entra, metadata) = (&self.case.observation.entra, &self.case.observation.metadata);
        let old = [
            ("Entra", entra.read_at.filter(|_| self.entra_is_old())),
            ("The metadata", metadata.read_at.filter(|_| metadata.failure.is_some() && self.sides.answer.is_none())),
        ];
        old.into_iter().filter_map(|(side, at)| Some(format!(" {side} was last read at {}.", stamp(at?)))).collect()
    }

    /// How Entra gets the IdP's certificate, as a clause that follows "Then" or starts a sentence.
    pub fn upload(&self) -> String {
        self.upload_as_shown_by(self.sides.answer.map(|answer| answer.signed))
    }

    /// The same for a key that has yet to be made, and so is in no captured sign-in.
    pub fn upload_a_new_key(&self) -> String {
        self.upload_as_shown_by(self.sides.answer.map(|answer| answer.signed).filter(|signed| !signed.is_a_token))
    }

    fn upload_as_shown_by(&self, answer: Option<&Signed>) -> String {
        let repair = self.case.subject.command("repair");
        let needs_a_file =
            answer.map_or(self.sides.latest.is_none() || self.sides.is_out_of_date, |signed| signed.is_a_token);
        if self.case.has_an_unaccepted_url() {
            SETTLE_THE_URL.to_owned()
        } else if self.case.rules.kind == Kind::Partner {
            self.replace_a_partners(if needs_a_file { " --certificate FILE" } else { "" })
        } else if needs_a_file && answer.is_some() {
            format!("run `{repair} --certificate FILE`, with the captured sign-in as the file")
        } else if needs_a_file {
            format!("export the IdP's new token-signing certificate to a file, and run `{repair} --certificate FILE`")
        } else {
            format!("run `{repair}` to get the commands that upload the certificate to Entra")
        }
    }

    pub fn replace_a_partners(&self, arguments: &str) -> String {
        format!(
            "agree on a moment with the partner, and replace the certificate in Entra as they begin to sign with the new \
             one. `{}{arguments}` says how",
            self.case.subject.command("repair")
        )
    }

    pub fn make_a_key(&self) -> String {
        match self.sides.family {
            _ if self.case.rules.kind == Kind::Partner => {
                "Ask the partner for their next signing certificate.".to_owned()
            }
            Family::Adfs if self.is_auto() => format!(
                "AutoCertificateRollover may be off. On the primary AD FS server, turn it on with {ROLLOVER_ON}, and make \
                 a certificate with `Update-AdfsCertificate -CertificateType Token-Signing`. By default, AD FS starts to \
                 sign with it five days later, but it does so at once if the old certificate has under two days left."
            ),
            Family::Adfs => format!(
                "Get a new token-signing certificate. {INSTALL_A_KEY} Add it with `Add-AdfsCertificate -CertificateType Token-Signing -Thumbprint THUMBPRINT` \
                 (AutoCertificateRollover must be off)."
            ),
            _ if self.is_auto() => "Have the IdP make its next signing certificate now.".to_owned(),
            _ => "Create a new signing certificate at the IdP.".to_owned(),
        }
    }

    /// What to say of a key in Entra that nothing vouches for. It may be an intruder's, so no advice may rely on it.
    pub fn doubt_about(&self, sha1: Thumbprint) -> Option<String> {
        let key = self.sides.trusted.iter().find(|key| key.sha1 == sha1)?;
        let mut all_sides = [self.sides].into_iter().chain(&self.case.sides);
        if all_sides.any(|sides| vouching::of(key, sides, self.case).is_some()) {
            return None;
        }
        let vouch = match self.case.subject.reach {
            Reach::Graph(_) => "add it to the domain's known_thumbprints",
            Reach::Files(_) => "give --metadata a document that publishes it",
        };
        Some(format!(
            "Nothing shows that {sha1}, which Entra trusts, belongs to the IdP. So first look for it in the IdP's own \
             console. If it is there, {vouch}, and rollwatch will give the next step. If it is not, treat it as a \
             break-in."
        ))
    }

    pub fn sign_with(&self, new: Thumbprint) -> String {
        if let Some(doubt) = self.doubt_about(new) {
            return doubt;
        }
        let order = format!("Make the IdP sign with {new}");
        let primary = format!("`Set-AdfsCertificate -CertificateType Token-Signing -Thumbprint {new} -IsPrimary`");
        let is_published = self.sides.latest.is_none() || self.sides.published.iter().any(|key| key.sha1 == new);
        match self.sides.family {
            Family::Adfs if !is_published => format!(
                "{order}. {INSTALL_A_KEY} On the primary, run {ROLLOVER_OFF}, `Add-AdfsCertificate -CertificateType \
                 Token-Signing -Thumbprint {new}` and {primary}."
            ),
            Family::Adfs if self.is_auto() => {
                format!("{order}. On the primary AD FS server, run {ROLLOVER_OFF}, {primary} and {ROLLOVER_ON}.")
            }
            Family::Adfs => {
                format!("{order}. On the primary AD FS server, with AutoCertificateRollover off, run {primary}.")
            }
            Family::SimpleSamlPhp => {
                format!(
                    "{order}. In SimpleSAMLphp's saml20-idp-hosted.php, move the values of new_certificate and \
                     new_privatekey to certificate and privatekey."
                )
            }
            _ => format!("{order}."),
        }
    }

    /// A command that copies the other slot's certificate over this one, where that is valid and not in question.
    pub fn overwrite(&self, slot: SlotName) -> Option<String> {
        let mut others = self.sides.federation.filled_slots().filter(|(other, _)| *other != slot);
        let is_in_question =
            |key: Key| self.case.changes.iter().any(|change| change.what.certificate() == Some(key.sha1));
        let (_, kept) = others.find(|(_, key)| self.now.is_valid(key) && !is_in_question(key))?;
        let is_a_duplicate = self.sides.federation.slot(slot).certificate() == Some(kept);
        (!is_a_duplicate).then(|| self.case.subject.set(slot.property(), &kept.sha1.to_string()))
    }

    pub fn location(&self) -> String {
        let source = &self.case.observation.source;
        let is_guessed = matches!(source.kind, SourceKind::Guess | SourceKind::ConfirmedGuess);
        let location = text::printable(source.location.as_deref().unwrap_or_default());
        format!("{location}{}", if is_guessed { " (a guess)" } else { "" })
    }

    /// A command that reads the metadata as rollwatch does.
    pub fn inspect(&self) -> String {
        let location = self.case.observation.source.location.as_deref().unwrap_or_default();
        format!("rollwatch inspect {}{}", text::quoted_argument(location, "URL"), self.case.subject.ca_file)
    }
}

/// The clause as a sentence.
pub fn sentence(clause: &str) -> String {
    let mut characters = clause.chars();
    let first = characters.next().map(|first| first.to_ascii_uppercase());
    format!("{}{}.", first.map(String::from).unwrap_or_default(), characters.as_str())
}
