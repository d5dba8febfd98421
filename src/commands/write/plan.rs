//! A repair's plan in words, or the reason why there is none.

use std::sync::Arc;

use anyhow::{Result, anyhow, bail};

use super::{afterwards, say_verdict, say_what_the_daemon_will_ask};
use crate::commands::say;
use crate::formats::federation::Properties;
use crate::model::{Certificate, DomainPoll, EntraReply, Federation, Kind, SlotName, SourceKind, property};
use crate::outputs::terminal::bold;
use crate::rules::repair::{Choice, Plan, plan};
use crate::rules::{Code, Finding, Moment, Phase, Reach, Sides};
use crate::state::{DomainContext, DomainReport, DomainState};
use crate::text;
use crate::time::{Time, stamp};

pub struct Planner<'a> {
    pub context: DomainContext<'a>,
    pub now: Time,
}

pub struct Step {
    pub certificate: Arc<Certificate>,
    pub slot: SlotName,
    /// Where the certificate came from, safe to print.
    pub origin: Option<String>,
    pub after: DomainReport,
}

impl Step {
    pub fn changes(&self) -> Properties {
        changes(self.slot, &self.certificate)
    }
}

fn changes(slot: SlotName, certificate: &Certificate) -> Properties {
    Properties::from_iter([(slot.property().to_owned(), certificate.base64().into())])
}

impl Planner<'_> {
    /// Prints the plan. None if there is nothing to do.
    pub fn plan(&self, state: DomainState, mut read: DomainPoll, choice: Choice) -> Result<Option<Step>> {
        // The daemon does not hear the operator confirm a guess.
        let (daemons, daemons_read) =
            (self.context.judge_once(state.clone(), read.clone(), self.now).state, read.clone());
        self.let_the_operator_confirm_a_guess(&mut read, &choice);
        let before = self.context.judge_once(state, read.clone(), self.now);
        say_verdict("Now", &before, self.now);
        let state = &before.state;
        let mut sides = state.sides().ok_or_else(|| anyhow!("it has no settings"))?;
        if let Some(refusal) = self.why_the_metadata_cannot_serve(&before, &sides) {
            if !choice.is_from_a_file() {
                bail!("cannot repair {} {refusal}", before.name);
            }
            sides = Sides::new(sides.federation, state.belief.entra().tenures());
        }

        let plan_for = |choice| plan(&sides, self.context.rules, choice, self.now);
        let (certificate, slot, vacancy) = match plan_for(choice.clone()) {
            Plan::Write { certificate, slot, vacancy } => (certificate, slot, vacancy),
            Plan::NothingLacking => {
                return nothing_lacking(plan_for(Choice::Ours), &before, self.context.rules.kind).map(|()| None);
            }
            refusal => bail!("{}", self.explain(refusal, &sides)),
        };
        let old = sides.federation;
        if old.get(slot.property()).is_none() && old.get(property::ID).is_none() {
            bail!("the export leaves out {}, so nothing shows that it is free. Export every property", slot.property());
        }
        say(format!(
            "\n{}\n  Certificate  {}\n               {}, {} to {}\n  Goes into    {}, now {}\n  Safe because {vacancy}\n",
            bold("Plan"),
            certificate.sha1,
            certificate.subject,
            stamp(certificate.not_before),
            stamp(certificate.not_after),
            slot.property(),
            old.slot(slot),
        ));
        self.mention_the_others(&sides, &certificate);
        if let Some(at) = before
            .observation
            .metadata
            .read_at
            .filter(|_| before.observation.metadata.failure.is_some() && sides.latest.is_some())
        {
            say(format!("  The metadata cannot be read now. This rests on the daemon's read at {}.", stamp(at)));
        }

        read.entra = EntraReply::Settings(Arc::new(old.patched(&changes(slot, &certificate))));
        let daemons_read = DomainPoll { entra: read.entra.clone(), ..daemons_read };
        let after = afterwards(&self.context, state, read, self.now);
        say_verdict("\nAfterwards", &after, self.now);
        say_what_the_daemon_will_ask(&self.context, &daemons, daemons_read, self.now);
        let probe = sides.all_probed.contains(&&certificate).then_some("the IdP's answer to the probe");
        let location = probe.or(state.belief.idp().origin()).filter(|_| !choice.is_from_a_file());
        Ok(Some(Step { certificate, slot, origin: location.map(text::printable), after }))
    }

    /// A thumbprint from the IdP's own console shows that the guessed URL is the IdP's.
    fn let_the_operator_confirm_a_guess(&self, read: &mut DomainPoll, choice: &Choice) {
        let sha1 = match choice {
            Choice::Ours => return,
            Choice::Published(sha1) => *sha1,
            Choice::Given(certificate) => certificate.sha1,
            Choice::Captured(signed) => signed.key.sha1,
        };
        let mut published = read.metadata.iter().flatten().flat_map(|view| &view.published);
        if read.source.kind == SourceKind::Guess && published.any(|key| key.sha1 == sha1) {
            read.source.kind = SourceKind::ConfirmedGuess;
        }
    }

    fn why_the_metadata_cannot_serve(&self, report: &DomainReport, sides: &Sides) -> Option<String> {
        let (state, observation, subject) = (&report.state, &report.observation, self.context.subject);
        let repair = subject.command("repair");
        let by_file = format!("export the certificate from the IdP's console, and run `{repair} --certificate FILE`");
        if report.follows_an_unaccepted_url() {
            return Some(format!(
                "from its metadata: its sign-in URL is not accepted, so no key from there is offered. Nothing was written. If the change \
                 was intended, run `{}` first. If not, treat it as a break-in",
                subject.command("accept")
            ));
        }
        if sides.show_the_idps_keys() {
            return None;
        }
        let at = observation.source.location.as_deref().map(|location| format!(" at {}", text::printable(location)));
        let why = observation.metadata.failure.as_ref().map_or("none is known", |failure| &failure.reason);
        let way_out = match (state.foreign_metadata(), subject.reach) {
            (Some(view), _) => format!(
                "It publishes {}. If the IdP's own console shows such a thumbprint, run `{repair} --thumbprint SHA1`. \
                 Else set metadata_url",
                text::join(view.published.iter().take(3).map(|key| key.sha1), " and ")
            ),
            _ if sides.is_out_of_date => "Download it again".to_owned(),
            (None, Reach::Graph(_)) => "Set metadata_url (a saved file will do)".to_owned(),
            (None, Reach::Files(_)) => "Give it with --metadata".to_owned(),
        };
        Some(format!("without the IdP's metadata{}: {why}. {way_out}, or {by_file}", at.unwrap_or_default()))
    }

    fn explain(&self, refusal: Plan, sides: &Sides) -> String {
        let repair = self.context.subject.command("repair");
        match refusal {
            Plan::NotPublished(sha1) => format!(
                "the IdP publishes no unexpired certificate {sha1}, so nothing was written. `{repair}` shows which one \
                 Entra lacks, and --certificate FILE takes one that is not published"
            ),
            Plan::OtherIssuer(signed) => format!(
                "the captured sign-in is from {}, and this domain's issuerUri is {}, so nothing was written. Capture a \
                 sign-in to this domain",
                text::quoted(signed.issuer.as_deref()),
                sides.federation.shown(property::ISSUER)
            ),
            Plan::Expired(key) => format!(
                "certificate {} ended at {}, so nothing was written. Choose the IdP's new one",
                key.sha1,
                stamp(key.not_after)
            ),
            Plan::NotValidYet(key) => format!(
                "certificate {} is not valid until {}, so it would not end the outage, and nothing was written. Correct \
                 the IdP's clock, and make it sign with a certificate that is valid now",
                key.sha1,
                stamp(key.not_before)
            ),
            Plan::SeveralCandidates(keys) => format!(
                "the IdP publishes {}, and nothing shows which one it signs with, so nothing was written. Look that up in \
                 the IdP's console, and run `{repair} --thumbprint SHA1`",
                text::join(keys.iter().map(|key| format!("{} ({})", key.sha1, key.subject)), " and ")
            ),
            Plan::NoSafeSlot(lacking) => self.no_safe_slot(&lacking, sides.federation),
            Plan::Write { .. } | Plan::NothingLacking => String::new(),
        }
    }

    fn no_safe_slot(&self, lacking: &Certificate, federation: &Federation) -> String {
        let [current, next] = SlotName::BOTH.map(|slot| federation.slot(slot).to_string());
        let free = |slot: SlotName, kept: &str| {
            let force = if let Reach::Graph(_) = self.context.subject.reach { " --force" } else { "" };
            format!("`{}{force}`", self.context.subject.set(slot.property(), kept))
        };
        format!(
            "Entra lacks {}, but no slot is safe: sign-in may depend on both {current} and {next}. Nothing was written. \
             See in the IdP's console which one is unused. Either remove that one from the IdP's metadata and \
                 known_thumbprints, or remove it from Entra. To remove {current} from Entra, run {}. To remove {next}, run \
                 {}. Then run this again",
            lacking.sha1,
            free(SlotName::Current, &next),
            free(SlotName::Next, &current),
        )
    }

    fn mention_the_others(&self, sides: &Sides, chosen: &Certificate) {
        let now = Moment::new(self.now);
        let published = sides.latest.iter().flat_map(|read| &read.view.published);
        let others = published.filter(|key| ***key != *chosen && !sides.federation.trusts(key) && now.is_valid(key));
        let others = text::join(others.map(|other| other.sha1), ", ");
        if !others.is_empty() {
            say(format!("  The IdP also publishes {others}; --thumbprint chooses another."));
        }
    }
}

/// `unprompted` is the plan without the operator's choice.
fn nothing_lacking(unprompted: Plan, report: &DomainReport, kind: Kind) -> Result<()> {
    if let Plan::Write { certificate, .. } | Plan::NoSafeSlot(certificate) = &unprompted {
        bail!(
            "Entra has that certificate already, so nothing was written. The one that it lacks is {}",
            certificate.sha1
        );
    }
    if let Plan::SeveralCandidates(keys) = unprompted {
        let lacking = text::join(keys.iter().map(|key| key.sha1), " and ");
        bail!("Entra has that certificate already, so nothing was written. It lacks {lacking}");
    }
    if let Some(outage) =
        report.findings.iter().find(|finding| report.phase() == Phase::Broken && finding.code.is_an_outage())
    {
        bail!("{}", what_is_missing(outage, kind));
    }
    say(match report.findings.iter().any(|finding| finding.code == Code::NoSuccessor && finding.alerts()) {
        true => {
            "There is nothing to upload yet: the IdP needs its next certificate first. If it has one that its metadata \
             does not show, export that to a file, and add --certificate FILE."
        }
        false => "Nothing to do: Entra lacks no certificate that the IdP signs with or is about to.",
    });
    Ok(())
}

/// The finding's own advice would lead back to this command.
fn what_is_missing(outage: &Finding, kind: Kind) -> String {
    let missing = "the IdP publishes no certificate that would help, so there is nothing to upload";
    if kind == Kind::Partner {
        return format!(
            "{missing}. What is missing is a valid certificate that the partner signs with. Ask them to publish one, or \
             to send it as a file, for --certificate FILE"
        );
    }
    let at_the_idp = outage.action.split_inclusive(". ").filter(|sentence| !sentence.contains("`rollwatch repair"));
    format!(
        "{missing}; the fix is at the IdP. What is missing is a valid certificate that it signs with. {}",
        at_the_idp.collect::<String>().trim_end()
    )
}
