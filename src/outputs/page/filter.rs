//! The status page's query string: a search, a severity, a page and the cards that must be there.

use url::form_urlencoded;

use crate::model::property;
use crate::outputs::badge::Badge;
use crate::state::alerts::card_id;
use crate::state::{DomainReport, TenantReport};
use crate::text;

const MOST_KEPT: usize = 12;
/// Fewer hex digits would match by chance.
const SHORTEST_THUMBPRINT: usize = 6;

#[derive(Default)]
pub struct Filter {
    pub(super) search: String,
    /// The search, as it is compared.
    folded: String,
    pub(super) severity: Option<Badge>,
    /// From 0.
    pub(super) page: usize,
    /// The card that a link leads to.
    pub(super) linked: Option<String>,
    /// The cards that the reader is on. They stay on the page, wherever they now rank.
    pub(super) kept: Vec<String>,
    /// What could not be understood, as sentences.
    pub(super) mistakes: Vec<String>,
}

impl Filter {
    pub fn parse(query: &str) -> Self {
        let mut filter = Self::default();
        for (key, value) in form_urlencoded::parse(query.as_bytes()).filter(|(_, value)| !value.is_empty()) {
            let given = text::quoted(Some(&value));
            match &*key {
                "q" => (filter.folded, filter.search) = (fold(&value), value.into_owned()),
                "severity" => match Badge::WORST_FIRST
                    .into_iter()
                    .find(|one| one.to_string().eq_ignore_ascii_case(&value))
                {
                    Some(severity) => filter.severity = Some(severity),
                    None => filter.mistakes.push(format!("{given} is not a severity, so all severities are shown.")),
                },
                "page" => match value.parse::<usize>() {
                    Ok(number) => filter.page = number.saturating_sub(1),
                    Err(_) => filter.mistakes.push(format!("{given} is not a page number, so this is the first page.")),
                },
                "card" => filter.linked = Some(value.into_owned()),
                "keep" if filter.kept.len() < MOST_KEPT => filter.kept.push(value.into_owned()),
                _ => {}
            }
        }
        filter.kept.extend(filter.linked.clone());
        filter
    }

    pub(super) fn link(&self, severity: Option<Badge>, page: usize) -> String {
        let severity = severity.map(|severity| severity.to_string()).unwrap_or_default();
        let page = if page == 0 { String::new() } else { (page + 1).to_string() };
        let pairs = [("q", &self.search), ("severity", &severity), ("page", &page)];
        let given = pairs.into_iter().filter(|(_, value)| !value.is_empty());
        format!("?{}", form_urlencoded::Serializer::new(String::new()).extend_pairs(given).finish())
    }

    pub(super) fn keeps(&self, tenant: &TenantReport, domain: Option<&DomainReport>) -> bool {
        !self.kept.is_empty() && self.kept.contains(&card_id(&tenant.name, domain.map(|domain| domain.name.as_str())))
    }

    pub(super) fn names(&self, domain: &DomainReport) -> bool {
        !self.folded.is_empty() && fold(&domain.name) == self.folded
    }

    pub(super) fn finds_the_tenant(&self, tenant: &TenantReport) -> bool {
        self.is_in(&tenant.name) || tenant.findings.iter().any(|finding| self.is_in(finding.code.into()))
    }

    pub(super) fn finds(&self, tenant: &TenantReport, domain: &DomainReport) -> bool {
        let display_name = || domain.federation()?.setting(property::DISPLAY_NAME);
        let thumbprints = || {
            let held = domain.certificates().into_iter().map(|held| held.certificate.sha1);
            held.chain(domain.verdict.signer.map(|signer| signer.sha1))
        };
        self.folded.is_empty()
            || [&domain.name, &tenant.name, &domain.idp_host()].into_iter().any(|name| self.is_in(name))
            || domain.findings.iter().any(|finding| self.is_in(finding.code.into()))
            || domain.idp_name().is_some_and(|product| self.is_in(product))
            || display_name().is_some_and(|name| self.is_in(&name))
            || (self.folded.len() >= SHORTEST_THUMBPRINT && thumbprints().any(|sha1| self.is_in(&sha1.to_string())))
    }

    fn is_in(&self, text: &str) -> bool {
        fold(text).contains(&self.folded)
    }
}

/// So that "adfs" finds AD FS, and a thumbprint is found as Windows, OpenSSL or an alert writes it.
fn fold(text: &str) -> String {
    let counts = |one: &char| !(one.is_whitespace() || text::is_invisible(*one) || "_:…".contains(*one));
    text.chars().filter(counts).flat_map(char::to_lowercase).collect()
}
