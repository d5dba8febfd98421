//! Reports for a terminal. Colour is always written; the output stream strips it where it does not belong.

use std::collections::BTreeMap;

use anstyle::{AnsiColor, Style};
use textwrap::core::display_width;

use super::badge::Badge;
use crate::model::SignerSource;
use crate::rules::{Coverage, Finding, Health, Phase, Verdict};
use crate::state::{DomainReport, Snapshot};
use crate::text;
use crate::time::{Time, relative, stamp};

const WIDTH: usize = 100;

pub fn paint(text: impl std::fmt::Display, style: Style) -> String {
    format!("{style}{text}{style:#}")
}

pub fn bold(text: impl std::fmt::Display) -> String {
    paint(text, Style::new().bold())
}

pub fn by_health(text: impl std::fmt::Display, health: Health) -> String {
    let style = match health {
        Health::Critical => AnsiColor::Red.on_default().bold(),
        Health::Warning => AnsiColor::Yellow.on_default().bold(),
        Health::Ok => AnsiColor::Green.on_default(),
    };
    paint(text, style)
}

/// Aligned columns under a heading.
pub fn table<const N: usize>(heading: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let rows: Vec<_> = [heading.map(bold)].into_iter().chain(rows).collect();
    let widths: [usize; N] =
        std::array::from_fn(|column| rows.iter().map(|row| display_width(&row[column])).max().unwrap_or(0));
    let line = |row: &[String; N]| {
        let padded =
            row.iter().zip(widths).map(|(cell, width)| format!("{cell}{}", " ".repeat(width - display_width(cell))));
        format!("{}\n", text::join(padded, "  ").trim_end())
    };
    rows.iter().map(line).collect()
}

/// The first line stands alone, since Nagios shows only that.
pub fn report(snapshot: &Snapshot, is_incomplete: bool) -> String {
    let domains = snapshot.worst_first();
    let tally = Badge::tally(domains.iter().map(|(_, domain)| *domain));
    let unread = snapshot.tenants.iter().filter(|tenant| tenant.error().is_some()).count();
    let health = snapshot.health();
    let headline = if is_incomplete && health < Health::Critical {
        "UNKNOWN".to_owned()
    } else {
        health.to_string().to_uppercase()
    };
    let worst =
        domains.first().and_then(|(_, domain)| Some((domain, domain.findings.iter().find(|one| one.alerts())?)));
    let worst =
        worst.map(|(domain, finding)| format!("; worst is {} ({})", domain.name, finding.code)).unwrap_or_default();
    let mut out = format!(
        "{}: {} at {}: {}{}{worst}\n",
        by_health(headline, health),
        snapshot.census(),
        stamp(snapshot.at),
        text::join(tally.iter().map(|(badge, count)| format!("{count} {badge}")), ", "),
        if unread > 0 { format!("; {} could not be read", text::count(unread, "tenant")) } else { String::new() },
    );

    if !domains.is_empty() {
        let rows = domains.iter().map(|(tenant, domain)| {
            let (badge, Verdict { phase, rollover, coverage, .. }) = (Badge::of(domain), &domain.verdict);
            let name =
                if domain.state.partner.is_some() { format!("{} (partner)", domain.name) } else { domain.name.clone() };
            [
                tenant.name.clone(),
                name,
                if badge == Badge::Unknown { badge.to_string() } else { by_health(badge, domain.health()) },
                phase.to_string(),
                rollover.to_string(),
                deadline(domain, snapshot.at),
                domain.idp_name().unwrap_or("-").to_owned(),
                coverage.to_string(),
            ]
        });
        let heading = ["TENANT", "DOMAIN", "SEVERITY", "PHASE", "ROLLOVER", "DEADLINE", "IDP", "COVERAGE"];
        out += &format!("\n{}", table(heading, rows));
    }
    for tenant in snapshot.tenants.iter().filter(|tenant| !tenant.findings.is_empty()) {
        out +=
            &format!("\n{}\n{}", bold(format!("tenant {}", tenant.name)), findings(&tenant.findings, Detail::WithFix));
    }
    for (_, domain) in &domains {
        let details = signer(domain) + &findings(&domain.findings, Detail::WithFix);
        if !details.is_empty() {
            out += &format!("\n{}\n{details}", bold(&domain.name));
        }
    }
    out
}

/// What metadata suggests is left out while no rollover depends on it.
fn signer(domain: &DomainReport) -> String {
    let asked = domain.verdict.signer.filter(|signer| signer.source != SignerSource::Metadata);
    let asked = asked.map(|signer| format!("The IdP signs with {}, {}.", signer.sha1, signer.source.how_it_is_known()));
    let nodes = domain
        .observation
        .nodes()
        .filter_map(|node| Some(format!("Node {} signs with {}.", node.address, domain.signer_at(&node)?)));
    // It is not wrapped, so that its command can be copied whole.
    domain.verdict.next_step.clone().or(asked).into_iter().chain(nodes).map(|line| format!("  {line}\n")).collect()
}

/// What an "ok" leaves out. `own` are the gaps in the configuration itself.
pub fn not_covered(snapshot: &Snapshot, own: Vec<String>) -> String {
    const NAMED: usize = 5;
    let mut alike: BTreeMap<_, Vec<&str>> = BTreeMap::new();
    for (_, domain) in snapshot.domains().filter(|(_, domain)| domain.verdict.coverage < Coverage::Signer) {
        alike.entry((domain.verdict.coverage, domain.verdict.coverage_step.as_deref())).or_default().push(&domain.name);
    }
    let gaps = alike.into_iter().map(|((coverage, step), names)| {
        let names = text::first_few(&names, NAMED);
        format!("{names}: coverage {coverage}. {} {}", coverage.meaning(), step.unwrap_or_default())
    });
    let gaps: Vec<_> = gaps.chain(own).collect();
    let listed = text::join(gaps.iter().map(|gap| format!("  {}", paragraph(gap, "    ").trim_start())), "\n");
    if gaps.is_empty() { String::new() } else { format!("\n{}\n{listed}", bold("Not covered yet")) }
}

pub fn deadline(domain: &DomainReport, now: Time) -> String {
    match domain.dates() {
        Some(dates) => format!("{} ({})", stamp(dates.deadline), relative(dates.deadline, now)),
        None if domain.phase() == Phase::Broken => "sign-in is failing now".to_owned(),
        None => "-".to_owned(),
    }
}

#[derive(Clone, Copy, PartialEq)]
pub enum Detail {
    Summary,
    WithFix,
}

pub fn findings<'a>(findings: impl IntoIterator<Item = &'a Finding>, detail: Detail) -> String {
    let one = |finding: &Finding| {
        let label = format!("{} {}", finding.severity, finding.code);
        let muted = finding.muted_until.map(|until| format!(" (muted until {})", stamp(until))).unwrap_or_default();
        let label = if finding.alerts() { by_health(label, finding.severity.into()) } else { label };
        // The action is not wrapped, so that its command can be copied whole.
        let action = if finding.alerts() && detail == Detail::WithFix {
            format!("    Fix: {}\n", finding.action)
        } else {
            String::new()
        };
        format!("  {label}{muted}\n{}\n{action}", paragraph(&finding.summary, "    "))
    };
    findings.into_iter().map(one).collect()
}

pub fn paragraph(text: &str, indent: &str) -> String {
    let options = textwrap::Options::new(WIDTH).break_words(false).word_splitter(textwrap::WordSplitter::NoHyphenation);
    textwrap::fill(text, options.initial_indent(indent).subsequent_indent(indent))
}
