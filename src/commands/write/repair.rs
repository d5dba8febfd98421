//! `rollwatch repair`: gives Entra the certificate that it lacks.

use anyhow::{Result, bail};
use clap::Args;

use super::writer::{Write, Writer};
use super::{DomainOptions, Target, WriteOptions, say_verdict};
use crate::commands::say;
use crate::formats::federation::Properties;
use crate::model::{Certificate, SlotName, Thumbprint};
use crate::outputs::terminal::bold;
use crate::rules::repair::{Plan, plan};
use crate::rules::{Phase, Sides};
use crate::text;
use crate::time::{Clock, stamp};

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    domain: DomainOptions,
    /// Write to Entra
    #[arg(long, requires = "thumbprint")]
    apply: bool,
    /// The certificate to store, which the IdP must publish. Take the thumbprint from the IdP itself
    #[arg(long, value_name = "SHA1")]
    thumbprint: Option<Thumbprint>,
    #[command(flatten)]
    writing: WriteOptions,
}

pub async fn run(options: Options) -> Result<()> {
    let target = Target::find(&options.domain).await?;
    let (domain, old) = (&target.domain, target.read_existing().await?);
    let idp = target.observe(&old, None).await;
    let before = target.judge(&old, &idp);
    let location = before.state.observation.source.location.as_deref().map(text::printable);
    let Some(view) = before.state.metadata() else {
        let why = before
            .state
            .observation
            .metadata
            .failure
            .as_ref()
            .map_or("no metadata URL is known", |failure| &failure.reason);
        bail!(
            "cannot repair {domain} without the IdP's metadata{}: {why}. Set metadata_url (a saved file will do), or write the \
             certificate with `{} --from FILE`",
            location.map(|location| format!(" at {location}")).unwrap_or_default(),
            target.command("federation update")
        );
    };
    say(bold(format!("{domain} in tenant {}", target.graph.tenant.name)));
    say_verdict("Now", &before);

    let sides = Sides::new(&old, Some(view));
    let plan_for = |chosen| plan(&sides, &target.settings().rules, chosen, Clock::system().now());
    let (certificate, slot, vacancy) = match plan_for(options.thumbprint) {
        Plan::Write { certificate, slot, vacancy } => (certificate, slot, vacancy),
        Plan::NothingLacking => return nothing_lacking(plan_for(None), before.phase()),
        Plan::NotPublished(sha1) => {
            bail!(
                "the IdP publishes no unexpired certificate {sha1}, so nothing was written. `{}` shows which one Entra lacks",
                target.command("repair")
            )
        }
        Plan::NoSafeSlot(lacking) => bail!(
            "Entra lacks {}, but no slot is safe: sign-in may depend on both {} and {}. Nothing was written. Take the unused \
             one out of the IdP's metadata and known_thumbprints, then run this again",
            lacking.sha1,
            old.slot(SlotName::Current),
            old.slot(SlotName::Next)
        ),
    };

    let changes = Properties::from_iter([(slot.property().to_owned(), certificate.base64().into())]);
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
    let others =
        view.published.iter().filter(|other| **other != certificate && !old.trusts(other)).map(|other| other.sha1);
    let others = text::join(others, ", ");
    if !others.is_empty() {
        say(format!("  The IdP also publishes {others}; --thumbprint chooses another."));
    }
    let after = target.judge(&old.patched(&changes), &idp);
    say_verdict("\nAfterwards", &after);

    if !options.apply {
        say(format!(
            "\nNothing was written. The certificate came from {}, so compare its thumbprint with the IdP's own console, then \
             repeat this command with:\n\n  --apply --thumbprint {}\n\nOr, in Graph PowerShell:\n\n{}",
            location.unwrap_or_default(),
            certificate.sha1,
            powershell(&target, slot, &certificate)
        ));
        return Ok(());
    }
    Writer { target: &target, options: &options.writing }.apply(&Write::Update(&old, &changes)).await?;
    say(format!("Done: Graph shows {} in {}.", certificate.sha1, slot.property()));
    if after.phase() == Phase::Broken {
        bail!("sign-in to {domain} is still broken, as the verdict above says");
    }
    Ok(())
}

/// `unprompted` is the plan without the operator's thumbprint.
fn nothing_lacking(unprompted: Plan, phase: Phase) -> Result<()> {
    match unprompted {
        Plan::Write { certificate, .. } | Plan::NoSafeSlot(certificate) => {
            bail!(
                "Entra has that certificate already, so nothing was written. The one that it lacks is {}",
                certificate.sha1
            )
        }
        _ if phase == Phase::Broken => bail!("the IdP publishes no certificate that would help; the fix is at the IdP"),
        _ => say("Nothing to do: Entra lacks no certificate that the IdP signs with or is about to."),
    }
    Ok(())
}

fn powershell(target: &Target, slot: SlotName, certificate: &Certificate) -> String {
    let (domain, tenant) = (text::argument(&target.domain, "DOMAIN"), &target.graph.tenant);
    let environment = match tenant.graph_url.host_str() {
        Some("graph.microsoft.us") => " -Environment USGov",
        Some("dod-graph.microsoft.us") => " -Environment USGovDoD",
        Some("microsoftgraph.chinacloudapi.cn") => " -Environment China",
        _ => "",
    };
    let parameter = match slot {
        SlotName::Current => "SigningCertificate",
        SlotName::Next => "NextSigningCertificate",
    };
    format!(
        "  Connect-MgGraph -TenantId '{}'{environment} -Scopes Domain-InternalFederation.ReadWrite.All\n  \
         $federation = Get-MgDomainFederationConfiguration -DomainId '{domain}'\n  \
         Update-MgDomainFederationConfiguration -DomainId '{domain}' -InternalDomainFederationId $federation.Id -{parameter} '{}'",
        tenant.id,
        certificate.base64()
    )
}
