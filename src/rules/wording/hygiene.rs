//! Unreadable data and risky settings.

use super::coverage::configure;
use super::phrases::{describe, sentence};
use super::signer::nodes;
use super::{Words, Writer};
use crate::model::{Failure, Family, IdpView, Kind, SlotName, SourceKind, property};
use crate::rules::evidence::{Key, Remedy};
use crate::rules::{Case, Reach};
use crate::text;
use crate::time::stamp;

pub fn unreadable_settings(case: &Case, failure: &Failure) -> Words {
    let effect = match case.observation.entra.read_at {
        Some(at) => format!("rollwatch is going by what it read at {}.", stamp(at)),
        None => "rollwatch has never been able to read these settings.".to_owned(),
    };
    let summary =
        format!("An outage here could go unseen. The federation settings cannot be read: {}. {effect}", failure.reason);
    (summary, format!("`{}` repeats the read, and says what to do about the cause.", case.subject.look()))
}

pub fn no_domains() -> Words {
    let action = "Give it a domain in the Entra admin center, under External Identities, or delete it there.";
    ("This partner lists no domain, so rollwatch shows its id in place of a name.".to_owned(), action.to_owned())
}

impl Writer<'_> {
    pub fn unreadable_slot(&self, slot: SlotName, why: &str) -> Words {
        let action = match self.overwrite(slot) {
            Some(command) => format!("To write the other slot's certificate over it, run `{command}`."),
            None => sentence(&self.upload()),
        };
        (format!("{} holds no certificate: {why}.", slot.property()), action)
    }

    fn blindness(&self) -> &'static str {
        match self.sides.probed {
            Some(_) => "A new key would go unseen until the probe shows it signing.",
            None => "An early or emergency rotation would go unseen.",
        }
    }

    pub fn no_metadata(&self) -> Words {
        let (federation, blind) = (self.sides.federation, self.blindness());
        let odd_url = federation.setting(property::EXCHANGE_URL).filter(|_| self.case.rules.kind == Kind::Partner);
        let cause = match (self.case.observation.source.kind, odd_url) {
            (SourceKind::Disabled, _) => "metadata_url is \"none\"".to_owned(),
            (SourceKind::NotGiven, _) => "No metadata was given".to_owned(),
            (_, Some(url)) => {
                format!(
                    "Its metadataExchangeUri, {}, is not the https URL of a metadata document",
                    text::quoted(Some(&url))
                )
            }
            (_, None) => {
                format!("No metadata URL is known for {}", federation.idp().map_or("this IdP", |idp| idp.name))
            }
        };
        let judged =
            if self.sides.probed.is_some() { "" } else { ", so rollwatch can check only the certificates in Entra" };
        (format!("{blind} {cause}{judged}."), configure(self.case))
    }

    pub fn metadata_fails(&self, failure: &Failure) -> Words {
        let (observation, blind) = (self.case.observation, self.blindness());
        let basis = match observation.metadata.read_at {
            Some(at) => format!("rollwatch is going by what it read at {}.", stamp(at)),
            None if self.sides.probed.is_some() => "Only the probe shows the IdP's side.".to_owned(),
            None => "rollwatch can check only the certificates in Entra.".to_owned(),
        };
        if observation.source.location.is_none() {
            return (format!("{blind} There is no metadata: {}. {basis}", failure.reason), configure(self.case));
        }
        let summary =
            format!("{blind} The metadata at {} cannot be used: {}. {basis}", self.location(), failure.reason);
        if failure.reason.contains("entity_id") {
            return (summary, format!("Set this domain's entity_id to one of those that `{}` lists.", self.inspect()));
        }
        let otherwise = match self.case.subject.reach {
            Reach::Graph(_) => "set metadata_url for this domain",
            Reach::Files(_) => "give a saved copy to --metadata",
        };
        (summary, format!("`{}` on rollwatch's host repeats the read. Fix the cause, or {otherwise}.", self.inspect()))
    }

    pub fn file_is_out_of_date(&self, failure: &Failure) -> Words {
        let blind = self.blindness();
        let summary = format!("{blind} The metadata at {} cannot be used: {}.", self.location(), failure.reason);
        (summary, "Download it again from the IdP, and replace that file. No restart is needed.".to_owned())
    }

    pub fn foreign_metadata(&self, view: &IdpView) -> Words {
        let doubt = match self.case.observation.source.kind {
            SourceKind::Guess => {
                "This metadata may belong to another application, since it has never shown a certificate that Entra \
                 was known to trust."
            }
            _ => {
                "This metadata may belong to the former IdP: the domain now points to another IdP, but rollwatch still \
                 reads the same location."
            }
        };
        let effect = match self.sides.entra_has_a_valid_key(self.now) {
            true => "Sign-in may be failing now.",
            false => {
                "Sign-in is failing: see this domain's no_valid_certificate finding. Its metadata is in doubt too."
            }
        };
        let summary = format!(
            "{effect} The metadata at {} publishes {}, but Entra trusts {}. {doubt}",
            self.location(),
            describe(&view.published, self.now),
            describe(self.sides.trusted.iter().copied(), self.now)
        );
        let configure = configure(self.case);
        let valid = self.sides.signer(view).into_iter().chain(&view.published).find(|key| self.now.is_valid(key));
        let action = match valid {
            Some(key) => format!(
                "Try a sign-in. If it fails, look in the console of the IdP that the domain points to now. If that IdP \
                 signs with {sha1}, run `{} --thumbprint {sha1}`. If it signs with another certificate, export that one, \
                 and give the file to the same command with --certificate in place of --thumbprint. Whether or not sign-in \
                 works: \
                 {configure}",
                self.case.subject.command("repair"),
                sha1 = key.sha1
            ),
            None if !self.sides.entra_has_a_valid_key(self.now) => configure,
            None => format!("Try a sign-in. If it fails: {} Either way: {configure}", self.remedy(Remedy::Export)),
        };
        (summary, action)
    }

    pub fn nodes_disagree(&self, versions: [&IdpView; 2]) -> Words {
        let [one, other] = versions.map(|view| {
            let signs = self.sides.signer(view).map(|signer| format!(", signing with {}", signer.sha1));
            let serves_it = |own: &IdpView| own.version(self.sides.family) == view.version(self.sides.family);
            let at = self.case.observation.nodes().filter(|node| node.metadata.is_some_and(serves_it));
            let at: Vec<_> = at.map(|node| node.address).collect();
            let at = if at.is_empty() { String::new() } else { format!(", at {}", nodes(&at)) };
            format!("{}{}{at}", describe(&view.published, self.now), signs.unwrap_or_default())
        });
        let summary = format!(
            "{} The IdP serves two versions of its metadata in turn: one publishes {one}; the other publishes {other}. \
             Entra trusts {}.",
            self.effect_of(versions),
            describe(self.sides.trusted.iter().copied(), self.now)
        );
        let find = match self.sides.family {
            Family::Adfs => {
                "Run `Get-AdfsSyncProperties` and `Get-AdfsCertificate -CertificateType Token-Signing` on each AD FS \
                 server, to see which version it has."
            }
            _ => "Fetch the metadata from each of the IdP's servers and caches, to see which version it has.",
        };
        let setting = match self.case.observation.nodes().next() {
            None => {
                " If you list the servers in this domain's nodes setting, rollwatch asks each one, and says which version it has."
            }
            Some(_) => "",
        };
        let mend = "Decide which version to keep. Make sure that it signs with a certificate that is valid now, and that \
                    Entra trusts that certificate. Only then bring the other servers into line, or take them out of the \
                    load balancer.";
        (summary, format!("{find} {mend}{setting}"))
    }

    fn effect_of(&self, versions: [&IdpView; 2]) -> &'static str {
        let works = |key: Key| self.sides.works(key, self.now);
        if !versions.iter().flat_map(|view| &view.published).any(works) {
            "Sign-in may be failing for everyone, since Entra trusts no valid key that the IdP publishes."
        } else if versions.iter().all(|view| self.sides.sole_or_marked_signer(view).is_some_and(works)) {
            "Sign-in probably works for now, but can fail for some users when the IdP next changes its key."
        } else {
            "Sign-in may be failing for some users and working for others."
        }
    }

    pub fn protocol_not_set(&self) -> Words {
        let summary = "Sign-in in a browser can fail: it needs preferredAuthenticationProtocol, which is not set.";
        if self.case.rules.kind == Kind::Partner {
            return (
                summary.to_owned(),
                "Choose the protocol in the Entra admin center, under External Identities.".to_owned(),
            );
        }
        let sign_in_url = self.sides.federation.setting(property::SIGN_IN_URL).unwrap_or_default().to_ascii_lowercase();
        let is_wsfed = self.sides.family == Family::Adfs || sign_in_url.contains("wsf");
        let (likely, other) = if is_wsfed { ("wsFed", "saml") } else { ("saml", "wsFed") };
        let action = format!(
            "Run `{}`, or the same with {other} if the IdP speaks that.",
            self.case.subject.set(property::PROTOCOL, likely)
        );
        (summary.to_owned(), action)
    }

    pub fn mfa_accepted(&self) -> Words {
        let setting = match self.sides.federation.setting(property::MFA) {
            Some(value) => format!("is {}", text::printable(&value)),
            None => "is not set, so Entra follows the legacy SupportsMfa flag or, without that flag, defaults to \
                 acceptIfMfaDoneByFederatedIdp"
                .to_owned(),
        };
        (
            format!("Whoever holds a trusted key can claim that MFA was done: federatedIdpMfaBehavior {setting}."),
            format!("If Entra does your MFA, run `{}`.", self.case.subject.set(property::MFA, property::REJECT_MFA)),
        )
    }

    pub fn weak(&self, key: Key) -> Words {
        (
            format!("Certificate {} has {}.", key.sha1, key.weakness.as_deref().unwrap_or_default()),
            format!(
                "Have the IdP make one with RSA 2048 and SHA-256 or better. Before the IdP signs with it, {}.",
                self.upload_a_new_key()
            ),
        )
    }

    pub fn backdoor(&self, key: Option<Key>, issuer: Option<&str>) -> Words {
        let certificate = key.map(|key| format!("certificate {}", key.sha1));
        let issuer = issuer.map(|issuer| format!("issuer {}", text::printable(issuer)));
        let summary = format!(
            "Someone else can sign in as your users. Entra trusts the {} of the AADInternals backdoor.",
            text::join(certificate.iter().chain(&issuer), " and ")
        );
        let mend = match key.filter(|_| issuer.is_none()) {
            Some(key) => self.remove(key),
            None => "restore the domain's own settings, or remove the federation".to_owned(),
        };
        (
            summary,
            format!("Start incident response. Save the evidence with `{}`. Then, {mend}.", self.case.subject.look()),
        )
    }
}
