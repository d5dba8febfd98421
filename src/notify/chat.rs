//! Teams and Slack. Outside text goes in plain-text elements only, so it cannot become a link or a mention.

use serde_json::{Value, json};

use super::bulletin::{Bulletin, Section, Tone};
use crate::text::{self, shorten, with_short_thumbprints};

/// Teams refuses a message over about 28 KB, and counts its own wrapping.
const TEAMS_BUDGET: usize = 20_000;
/// Slack documents 50 blocks and 3,000 characters to a section, but has refused some 13,000 in all.
const SLACK_BUDGET: usize = 11_000;
const SLACK_MAX_SECTIONS: usize = 48;
const SLACK_SECTION_TEXT: usize = 3000;
const SLACK_HEADER_TEXT: usize = 150;

/// An Adaptive Card for a Workflows webhook.
pub fn teams(bulletin: &Bulletin) -> Value {
    // A TextRun, unlike a TextBlock, is not read as Markdown.
    let paragraph = |text: &str, weight: &str, color: &str| {
        let run = json!({ "type": "TextRun", "text": shorten(&with_short_thumbprints(text), 2000), "weight": weight, "color": color });
        json!({ "type": "RichTextBlock", "inlines": [run] })
    };
    let container = |section: &Section| {
        let color = match section.tone {
            Tone::Critical => "attention",
            Tone::Warning => "warning",
            Tone::Good => "good",
        };
        let lines = section.lines.iter().map(|line| paragraph(line, "default", "default"));
        let mut items: Vec<_> = [paragraph(&section.heading, "bolder", color)].into_iter().chain(lines).collect();
        if !section.links.is_empty() {
            let button =
                |(title, url): &(&str, String)| json!({ "type": "Action.OpenUrl", "title": title, "url": url });
            items.push(json!({ "type": "ActionSet", "actions": Vec::from_iter(section.links.iter().map(button)) }));
        }
        json!({ "type": "Container", "separator": true, "items": items })
    };
    let mut body = vec![paragraph("rollwatch", "bolder", "default")];
    body.extend(fit(bulletin, TEAMS_BUDGET, usize::MAX, container, |note| paragraph(note, "default", "default")));
    // Microsoft names no field for a notification's preview, so it goes wherever clients have been seen to look.
    let preview = shorten(&bulletin.title, 200).replace(['<', '>', '[', ']'], " ");
    let card = json!({
        "$schema": "http://adaptivecards.io/schemas/adaptive-card.json",
        "type": "AdaptiveCard",
        "version": "1.4",
        "msteams": { "width": "Full" },
        // Microsoft does not say which field becomes a notification's preview.
        "fallbackText": preview,
        "speak": preview,
        "body": body,
    });
    json!({ "type": "message", "summary": preview, "attachments": [{ "contentType": "application/vnd.microsoft.card.adaptive", "contentUrl": null, "content": card }] })
}

pub fn slack(bulletin: &Bulletin) -> Value {
    let plain = |text: &str, limit| json!({ "type": "plain_text", "text": escaped_within(&with_short_thumbprints(text), limit), "emoji": false });
    let block = |text: &str| json!({ "type": "section", "text": plain(text, SLACK_SECTION_TEXT) });
    let section = |section: &Section| {
        let mut block = block(&format!("{}\n{}", section.heading, section.lines.join("\n")));
        // A button would need an app to answer its clicks.
        let field = |(title, url): &(&str, String)| {
            let link = format!("<{}|{title}>", escape(url).replace('|', "%7C"));
            json!({ "type": "mrkdwn", "text": link, "verbatim": true })
        };
        if !section.links.is_empty() {
            block["fields"] = section.links.iter().map(field).collect();
        }
        block
    };
    let mut blocks = vec![json!({ "type": "header", "text": plain(&bulletin.title, SLACK_HEADER_TEXT) })];
    blocks.extend(fit(bulletin, SLACK_BUDGET, SLACK_MAX_SECTIONS, section, block));
    json!({ "text": escape(&bulletin.title), "mrkdwn": false, "unfurl_links": false, "blocks": blocks })
}

/// Slack's three control characters.
fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}

/// It is never cut inside an entity.
fn escaped_within(text: &str, limit: usize) -> String {
    let short = shorten(&escape(text), limit).into_owned();
    match short.rsplit_once('&') {
        Some((whole, rest)) if !rest.contains(';') => format!("{whole}…"),
        _ => short,
    }
}

/// The worst sections that fit, and a note that names the rest.
fn fit(
    bulletin: &Bulletin,
    budget: usize,
    most: usize,
    render: impl Fn(&Section) -> Value,
    note: impl Fn(&str) -> Value,
) -> Vec<Value> {
    const NOTE_BYTES: usize = 1500;
    let mut used = NOTE_BYTES;
    let fits = |element: &Value| {
        used += element.to_string().len();
        used <= budget
    };
    let mut elements: Vec<_> = bulletin.sections.iter().take(most).map(render).take_while(fits).collect();
    let rest = &bulletin.sections[elements.len()..];
    if !rest.is_empty() {
        let headings = text::join(rest.iter().map(|section| &section.heading), "; ");
        elements.push(note(&shorten(&format!("The status page has {} more: {headings}", rest.len()), NOTE_BYTES / 2)));
    }
    elements
}

#[cfg(test)]
mod tests {
    use strum::IntoEnumIterator;

    use super::*;
    use crate::rules::{Code, Severity};
    use crate::state::alerts::{Alert, Status};

    #[test]
    fn the_worst_day_fits_each_services_limits_and_stays_text() {
        let alert = |code, severity, status, index: usize| Alert {
            status,
            domain: Some(format!("{index}{}.example", "\"".repeat(900))),
            severity,
            action: "x".repeat(5000).into(),
            ..crate::notify::tests::alert("<!channel>", code, &"<!here> [a](https://example.invalid) é&\"".repeat(200))
        };
        let states = [
            (Severity::Critical, Status::Firing),
            (Severity::Warning, Status::Firing),
            (Severity::Warning, Status::Resolved),
        ];
        let alerts: Vec<_> = (Code::iter().flat_map(|code| states.map(|state| (code, state))))
            .flat_map(|(code, (severity, status))| (0..12).map(move |index| alert(code, severity, status, index)))
            .collect();
        let bulletin = Bulletin::of(&alerts, None);

        let teams = teams(&bulletin).to_string();
        assert!(
            teams.len() < 28_000 && teams.contains("CRITICAL no_valid_certificate") && !teams.contains("\"TextBlock\"")
        );
        let slack = slack(&bulletin);
        let blocks = slack["blocks"].as_array().unwrap();
        assert!(blocks.len() <= 50 && slack.to_string().len() < 13_000 && !slack.to_string().contains('<'));
        assert!(blocks[0]["text"]["text"].as_str().unwrap().chars().count() <= 150);
        assert!(blocks.iter().all(|block| block["text"]["text"].as_str().unwrap().chars().count() <= 3000));
        assert!(blocks.last().unwrap().to_string().contains("The status page has"));
    }
}
