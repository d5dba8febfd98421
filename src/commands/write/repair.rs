//! `rollwatch repair`: gives Entra the certificate that it lacks.

use std::path::PathBuf;

use anyhow::{Result, anyhow, bail};
use clap::{ArgGroup, Args};

use super::plan::{Planner, Step};
use super::writer::{Write, Writer};
use super::{Target, WriteOptions};
use crate::commands::memory::Recall;
use crate::commands::saved::Saved;
use crate::commands::{ConfigOption, DomainOptions, complain, say};
use crate::config::{self, Tenant};
use crate::formats::{certificates, response};
use crate::model::{DomainPoll, Thumbprint};
use crate::outputs::powershell;
use crate::outputs::terminal::bold;
use crate::poll::nonsense;
use crate::rules::Phase;
use crate::rules::repair::Choice;
use crate::state::DomainState;
use crate::text;
use crate::time::parse_moment;
use crate::time::{Clock, Time};

#[derive(Args)]
#[command(group(ArgGroup::new("choice").args(["thumbprint", "certificate"]).multiple(true)))]
pub struct Options {
    #[command(flatten)]
    config: ConfigOption,
    /// A root domain, such as contoso.com
    #[arg(value_name = "DOMAIN", value_parser = config::domain_name, required_unless_present_any = ["entra", "domain"], conflicts_with = "domain")]
    name: Option<String>,
    /// Its tenant [default: the one that has the domain]
    #[arg(long, value_name = "NAME", conflicts_with = "entra")]
    tenant: Option<String>,
    /// Write to Entra
    #[arg(long, requires = "choice", conflicts_with = "entra")]
    apply: bool,
    /// The certificate to store, which the IdP must publish or sign the probe's answer with. Take the thumbprint from the IdP itself
    #[arg(long, value_name = "SHA1")]
    thumbprint: Option<Thumbprint>,
    /// The certificate to store, as the IdP's console exports it (DER, PEM or Base64), or a captured sign-in
    #[arg(long, value_name = "FILE")]
    certificate: Option<PathBuf>,
    #[command(flatten)]
    recall: Recall,
    #[command(flatten)]
    writing: WriteOptions,
    #[command(flatten, next_help_heading = "From saved files, with no credentials")]
    saved: Saved,
    /// Plan for another moment: an RFC 3339 time, or a date (midnight UTC)
    #[arg(long, value_name = "TIME", requires = "entra", value_parser = parse_moment)]
    at: Option<Time>,
}

pub async fn run(mut options: Options) -> Result<()> {
    options.saved.warn_of_unused_flags();
    let choice = options.choice()?;
    if options.saved.entra.is_some() {
        options.saved.domain = options.saved.domain.or(options.name.take());
        return plan_from_files(&options, choice).await;
    }
    let Options { config, name, tenant, apply, recall, writing, saved, .. } = options;
    let name = name.or(saved.domain);
    let mut target = Target::find(&DomainOptions { config, domain: name.unwrap_or_default(), tenant }).await?;
    target.recall(&recall);
    let Some(old) = target.read().await? else {
        let Some(read) = target.observe_a_partner().await else { bail!("{}", target.why_it_has_no_settings().await) };
        plan_for_a_partner(&target, read, choice)?;
        if apply {
            bail!("rollwatch does not write a partner's settings, so nothing was written");
        }
        return Ok(());
    };
    if let Some(why) = nonsense::in_settings(&old) {
        bail!(
            "cannot repair {}: {why}. Try again; `{}` shows the reply",
            target.domain,
            target.command("federation get")
        );
    }
    let read = target.observe(&old).await;
    say(bold(format!("{} in tenant {}", target.domain, target.graph.tenant.name)));
    let planner = Planner { context: target.context(), now: Clock::system().now() };
    let Some(step) = planner.plan(target.state(), read, choice.clone())? else { return Ok(()) };

    if !apply {
        let flags = match choice {
            Choice::Ours => format!("--apply --thumbprint {}", step.certificate.sha1),
            Choice::Published(_) | Choice::Given(_) | Choice::Captured(_) => "--apply".to_owned(),
        };
        say(format!(
            "\nNothing was written. {}, then repeat this command, with a configuration that may write, and:\n\n  {flags}\n\n\
             Or, {}",
            compare_it(&step),
            by_hand(planner.context.subject.name(), Some(&target.graph.tenant), &step)
        ));
        return Ok(());
    }
    Writer { target: &target, options: &writing }.apply(&Write::Update(&old, &step.changes())).await?;
    say(format!("Done: Graph shows {} in {}.", step.certificate.sha1, step.slot.property()));
    if step.after.phase() == Phase::Broken {
        bail!("sign-in to {} is still broken, as the verdict above says", target.domain);
    }
    Ok(())
}

impl Options {
    fn choice(&self) -> Result<Choice> {
        let Some(path) = &self.certificate else { return Ok(self.thumbprint.map_or(Choice::Ours, Choice::Published)) };
        let unusable = |why| anyhow!("cannot use {}: {why}", path.display());
        let bytes = text::read_file(path, response::MAX_BYTES).map_err(unusable)?;
        let certificate = certificates::read_leaf(&bytes).map_err(unusable)?;
        if let Some(sha1) = self.thumbprint.filter(|sha1| *sha1 != certificate.sha1) {
            bail!("{} holds {}, not {sha1}, so nothing was written. Export it again", path.display(), certificate.sha1);
        }
        Ok(response::read_sign_in(&bytes).map_or(Choice::Given(certificate), Choice::Captured))
    }
}

fn plan_for_a_partner(target: &Target, read: DomainPoll, choice: Choice) -> Result<()> {
    say(bold(format!("{}, a partner of tenant {}", target.domain, target.graph.tenant.name)));
    let planner = Planner { context: target.context(), now: Clock::system().now() };
    let Some(step) = planner.plan(target.state(), read, choice)? else { return Ok(()) };
    say(format!("\nNothing was written. {}\n\n{}", powershell::FOR_A_PARTNER, step.certificate.base64()));
    Ok(())
}

async fn plan_from_files(options: &Options, choice: Choice) -> Result<()> {
    let Some(path) = &options.saved.entra else { return Ok(()) };
    let files = options.saved.read(path, options.at).await?;
    let mut refusals = Vec::new();
    for (name, read) in &files.domains {
        say(bold(format!("{name}, from {}", text::printable(&path.display().to_string()))));
        let planner =
            Planner { context: files.context(name), now: options.at.unwrap_or_else(|| Clock::system().now()) };
        match planner.plan(DomainState::default(), read.clone(), choice.clone()) {
            Ok(Some(step)) => say(format!(
                "\nNothing was written. {}, and make sure that the export is current. Then, {}\n",
                compare_it(&step),
                by_hand(planner.context.subject.name(), None, &step)
            )),
            Ok(None) => {}
            Err(refusal) => refusals.push(refusal),
        }
    }
    let last = refusals.pop().or_else(|| files.is_incomplete.then(|| anyhow!("not every file could be used")));
    refusals.iter().for_each(|refusal| complain(format!("error: {refusal:#}")));
    last.map_or(Ok(()), Err)
}

fn compare_it(step: &Step) -> String {
    match &step.origin {
        Some(location) => {
            format!("The certificate came from {location}, so compare its thumbprint with the IdP's own console")
        }
        None => "Compare the thumbprint with the IdP's own console".to_owned(),
    }
}

fn by_hand(domain: &str, tenant: Option<&Tenant>, step: &Step) -> String {
    format!(
        "{}{}:\n\n  {}\n\n{}",
        powershell::WHERE_AND_WHO,
        if domain == "DOMAIN" { ", with your domain's name for DOMAIN" } else { "" },
        powershell::upload(domain, tenant, step.slot, &step.certificate).join("\n  "),
        powershell::CONSENT
    )
}
