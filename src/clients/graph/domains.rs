//! Domain discovery.

use std::collections::{BTreeMap, HashSet};

use serde::Deserialize;
use url::Url;

use super::{Graph, errors};
use crate::clients::Fault;
use crate::config::Credential;
use crate::text;

/// A tenant holds 5,000 domains at most.
const MAX_DOMAINS: usize = 100_000;
const MAX_PAGES: usize = 2_000;
const MAX_NAME_BYTES: usize = 1024;

/// Every domain of a tenant, by its name in lower case.
pub type Listed = BTreeMap<String, Standing>;

#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Standing {
    FederatedRoot,
    /// A subdomain or an unverified one: it has no settings of its own.
    Inherits,
    Managed,
    /// Graph did not say, so what was known stands.
    Unclear,
}

#[derive(Deserialize)]
struct Page {
    value: Vec<Entry>,
    #[serde(rename = "@odata.nextLink")]
    next: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Entry {
    id: String,
    authentication_type: Option<String>,
    is_root: Option<bool>,
}

impl Graph {
    /// All or nothing: half a list would make domains vanish.
    pub async fn domains(&self) -> Result<Listed, Fault> {
        let mut listed = Listed::new();
        let mut visited = HashSet::new();
        let mut next = Some(self.url(&["domains"]));
        while let Some(url) = next {
            if !visited.insert(url.clone()) || visited.len() > MAX_PAGES || listed.len() > MAX_DOMAINS {
                let why = format!(
                    "its pages run in a loop, or past the limits of {MAX_PAGES} pages and {MAX_DOMAINS} domains"
                );
                return Err(errors::unusable(why));
            }
            let (page, _): (Page, _) = self.read(&url, None, errors::READ_DOMAINS).await?;
            for entry in page.value {
                if entry.id.is_empty() || entry.id.len() > MAX_NAME_BYTES {
                    return Err(errors::unusable("a domain's name is empty or absurdly long".to_owned()));
                }
                listed.insert(text::one_line(&entry.id.to_lowercase()), entry.standing());
            }
            next = page.next.filter(|link| !link.is_empty()).map(|link| self.on_graph(&link)).transpose()?;
        }
        self.confirm_tenant(&listed)?;
        Ok(listed)
    }

    fn on_graph(&self, link: &str) -> Result<Url, Fault> {
        let url = Url::parse(link).ok().filter(|url| url.origin() == self.tenant.graph_url.origin());
        url.ok_or_else(|| {
            errors::unusable("its nextLink leads to another origin, where the token must not go".to_owned())
        })
    }

    /// A managed identity reads its own tenant whatever `id` says. A GUID was checked against the token.
    fn confirm_tenant(&self, listed: &Listed) -> Result<(), Fault> {
        let id = &self.tenant.id;
        let by_name =
            matches!(self.tenant.credential, Credential::ManagedIdentity { .. }) && uuid::Uuid::try_parse(id).is_err();
        if by_name && !listed.contains_key(id) {
            return Err(Fault::bad_response(format!(
                "the managed identity belongs to another tenant, which has no domain {id}"
            )));
        }
        Ok(())
    }
}

impl Entry {
    fn standing(&self) -> Standing {
        match self.authentication_type.as_deref().map(str::to_ascii_lowercase).as_deref() {
            Some("managed") => Standing::Managed,
            _ if self.is_root == Some(false) => Standing::Inherits,
            Some("federated") => Standing::FederatedRoot,
            _ => Standing::Unclear,
        }
    }
}
