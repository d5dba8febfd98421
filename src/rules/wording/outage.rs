//! Outages, and the IdP's other certificates, which end in one.

use super::phrases::{INSTALL_A_KEY, ROLLOVER_OFF, ROLLOVER_ON, date, describe, sentence, when};
use super::{Words, Writer};
use crate::model::Handshake;
use crate::model::{Family, Kind};
use crate::rules::evidence::{Key, Outage, Remedy};
use crate::rules::{Code, Severity};
use crate::time::stamp;

impl Writer<'_> {
    pub fn outage(&self, outage: &Outage) -> Words {
        if let Some(answer) = self.sides.answer.filter(|_| outage.code == Code::SignerNotTrusted) {
            return self.refused_signer(answer.signed, outage.remedy);
        }
        let facts = format!("{}{}", sentence(&self.facts(outage)), self.age_note());
        if self.severity < Severity::Critical {
            let is_about_entra = self.entra_is_old() || outage.code == Code::NoValidCertificate;
            let (unless, restore) = match is_about_entra || self.case.observation.metadata.failure.is_none() {
                true => ("Entra has been updated since it could last be read", "restore rollwatch's access to Graph"),
                false => {
                    ("the IdP has changed since its metadata could last be read", "make the metadata readable again")
                }
            };
            let action = format!("{} In any case, {restore}.", self.remedy_in_doubt(outage.remedy));
            return (format!("Sign-in may be failing now, unless {unless}. {facts}"), action);
        }
        let how_sure = if outage.code == Code::SignerNotTrusted { "probably failing" } else { "failing" };
        (format!("Sign-in is {how_sure} now. {facts}"), self.remedy(outage.remedy))
    }

    /// What ends an outage. Nothing in it can wait for an agreed moment.
    pub fn remedy(&self, remedy: Remedy) -> String {
        let (is_a_partner, repair) = (self.case.rules.kind == Kind::Partner, self.case.subject.command("repair"));
        match remedy {
            Remedy::Upload if is_a_partner => format!(
                "Have the partner confirm the thumbprint of the key that they sign with, and put that certificate into \
                 Entra now. `{repair}` says how."
            ),
            Remedy::Export | Remedy::NewKey | Remedy::Clock if is_a_partner => format!(
                "Ask the partner to sign with a certificate that is valid now, and to send it to you. Put it into Entra \
                 at once. `{repair} --certificate FILE` says how."
            ),
            Remedy::Export if self.sides.answer.is_none() => format!(
                "Export the certificate that the IdP signs with now to a file, and run `{repair} --certificate FILE`."
            ),
            Remedy::Upload | Remedy::Export => sentence(&self.upload()),
            Remedy::Switch(new) => self.sign_with(new),
            Remedy::NewKey => {
                format!("{} Make sure that the IdP signs with it, then {}.", self.make_a_key(), self.upload_a_new_key())
            }
            Remedy::Clock => self.correct_the_clock(),
        }
    }

    /// For an outage that is not certain. Sign-in that works does not clear rollwatch's own clock.
    pub fn remedy_in_doubt(&self, remedy: Remedy) -> String {
        match remedy {
            Remedy::Clock if self.case.rules.kind != Kind::Partner => self.remedy(remedy),
            _ => format!("Try a sign-in now. If it fails: {}", self.remedy(remedy)),
        }
    }

    fn correct_the_clock(&self) -> String {
        let answered = self.sides.answer.map(|answer| &answer.signed.key);
        let mut keys = answered.into_iter().chain(self.sides.published.iter().chain(&self.sides.trusted).copied());
        let early = keys.find(|key| !self.now.reached(key.not_before));
        if let Some(key) = early.filter(|key| key.not_after < key.not_before) {
            let replace = self.remedy(Remedy::NewKey);
            return format!("Certificate {} ends before it starts, so it can never be valid. {replace}", key.sha1);
        }
        let correct = format!(
            "By rollwatch's clock, the IdP's certificate{} is not valid yet. If its start has in fact passed, correct the \
             clock on rollwatch's host, test a sign-in, and read this alert again. Otherwise, the IdP's clock was probably \
             ahead when it made the certificate. Correct the IdP's clock, then make the IdP sign with a certificate that \
             is valid now.",
            early.map(|key| format!(" {} (starts {})", key.sha1, stamp(key.not_before))).unwrap_or_default()
        );
        match self.sides.entra_has_a_valid_key(self.now) {
            true => format!("{correct} If Entra lacks that one, rollwatch will then say how to upload it."),
            false => format!("{correct} Entra needs that certificate too, so {}.", self.upload_a_new_key()),
        }
    }

    pub fn possible_signers(&self, keys: &[Key]) -> Words {
        let summary = format!(
            "Sign-in may still be failing. Entra now trusts a key that the IdP publishes, but the IdP also publishes {}, and \
             nothing shows which one it signs with.{}",
            describe(keys.iter().copied(), self.now),
            self.age_note()
        );
        let lacking = keys.first().map(|key| key.sha1.to_string()).unwrap_or_default();
        let action = format!(
            "Try a sign-in. If it works, add the thumbprints that Entra lacks to the domain's known_thumbprints. If it fails, run `{} \
             --thumbprint {lacking}`.",
            self.case.subject.command("repair")
        );
        (summary, action)
    }

    fn facts(&self, outage: &Outage) -> String {
        let trusted = describe(self.sides.trusted.iter().copied(), self.now);
        let Some(read) = outage.read.filter(|_| outage.code != Code::NoValidCertificate) else {
            let held = match self.sides.trusted.is_empty() {
                true => "Entra holds no signing certificate at all".to_owned(),
                false => format!("Entra holds no valid certificate. It trusts {trusted}"),
            };
            let published = outage.read.map(|read| describe(&read.view.published, self.now));
            return held + &published.map(|keys| format!(". The IdP publishes {keys}")).unwrap_or_default();
        };
        let Some(signer) = self.sides.signer(read.view).filter(|_| outage.code == Code::SignerNotTrusted) else {
            let published = describe(&read.view.published, self.now);
            return match read.view.published.iter().any(|key| self.now.is_valid(key)) {
                true => format!("the IdP publishes {published}, but Entra trusts {trusted}"),
                false => format!("the IdP publishes no valid certificate, only {published}. Entra trusts {trusted}"),
            };
        };
        let signs = format!("the IdP seems to sign with {}", describe([signer], self.now));
        if self.now.is_valid(signer) { format!("{signs}, but Entra trusts only {trusted}") } else { signs }
    }

    fn probably_failing(&self) -> &'static str {
        if self.severity == Severity::Critical {
            "Sign-in is probably failing now"
        } else {
            "Sign-in may be failing now"
        }
    }

    pub fn decrypting(&self, key: Key) -> Words {
        let effect = match self.now.has_expired(key) {
            true => self.probably_failing().to_owned(),
            false => format!("Sign-in breaks {}", when(key.not_after, self.now)),
        };
        let primary = "`Set-AdfsCertificate -CertificateType Token-Decrypting -Thumbprint THUMBPRINT -IsPrimary`";
        let action = match self.is_auto() {
            true => format!(
                "On the primary AD FS server, run {ROLLOVER_ON} and `Update-AdfsCertificate -CertificateType \
                 Token-Decrypting`. Then make the new certificate primary: {ROLLOVER_OFF}, {primary} and {ROLLOVER_ON}."
            ),
            false => format!(
                "Get a new token-decrypting certificate. {INSTALL_A_KEY} On the primary, with AutoCertificateRollover off, run `Add-AdfsCertificate \
                 -CertificateType Token-Decrypting -Thumbprint THUMBPRINT`. Then make it primary: {primary}."
            ),
        };
        (
            format!("{effect}. Sign-in needs AD FS's token-decrypting certificate, {}.", describe([key], self.now)),
            action,
        )
    }

    pub fn tls(&self, handshake: &Handshake) -> Words {
        let summary = match handshake {
            Handshake::Expired(at) => format!(
                "Sign-in is failing now. The TLS certificate of the sign-in host expired on {}.",
                date(*at, self.now)
            ),
            Handshake::Accepted(key) if self.now.has_expired(key) => format!(
                "{}. The sign-in host's TLS certificate, when it last answered, was {}.",
                self.probably_failing(),
                describe([key], self.now)
            ),
            Handshake::Accepted(key) => format!(
                "Sign-in breaks {}. That is when the sign-in host's TLS certificate, {}, expires.",
                when(key.not_after, self.now),
                describe([key], self.now)
            ),
        };
        let action = match self.sides.family {
            Family::Adfs => {
                "Install a new one on every server. Run `Set-AdfsSslCertificate -Thumbprint THUMBPRINT` on the primary \
                 AD FS server, or `Set-AdfsAlternateTlsClientBinding -Thumbprint THUMBPRINT` if the farm has a certauth \
                 binding. Then run `Set-WebApplicationProxySslCertificate -Thumbprint THUMBPRINT` on each proxy. Once the \
                 old certificate has expired that can fail, and the proxy needs `Install-WebApplicationProxy` again."
            }
            _ => "Renew it on the IdP, and on any proxy or load balancer in front of it.",
        };
        (summary, action.to_owned())
    }
}
