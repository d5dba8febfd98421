//! Collections, page by page.

use std::collections::HashSet;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use url::Url;

use super::{Graph, Need, errors};
use crate::clients::Fault;

/// A tenant holds 5,000 domains at most.
const MAX_ENTRIES: usize = 100_000;
const SUSPECT: &str = "Unless the tenant really has that many domains or partners, check graph_url and any proxy";
const MAX_PAGES: usize = 2_000;

#[derive(Deserialize)]
pub(super) struct Page<T> {
    pub value: Vec<T>,
    #[serde(rename = "@odata.nextLink")]
    pub next: Option<String>,
}

impl Graph {
    /// After an error, what was taken is of no use: half a list would make its other half vanish.
    pub(super) async fn each_entry<T: DeserializeOwned>(
        &self,
        first: Url,
        need: Need,
        mut take: impl FnMut(T) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let (mut visited, mut entries) = (HashSet::new(), 0);
        let mut next = Some(first);
        while let Some(url) = next {
            if !visited.insert(url.clone()) || visited.len() > MAX_PAGES {
                return Err(errors::unusable(format!(
                    "its pages run in a loop, or past the limit of {MAX_PAGES} pages. {SUSPECT}"
                )));
            }
            let (page, _): (Page<T>, _) = self.read(&url, None, need).await?;
            entries += page.value.len();
            if entries > MAX_ENTRIES {
                return Err(errors::unusable(format!(
                    "it lists more than rollwatch's fixed limit of {MAX_ENTRIES} entries. {SUSPECT}"
                )));
            }
            page.value.into_iter().try_for_each(&mut take)?;
            next = page.next.filter(|link| !link.is_empty()).map(|link| self.on_graph(&link)).transpose()?;
        }
        Ok(())
    }

    pub(super) fn on_graph(&self, link: &str) -> Result<Url, Fault> {
        let url = Url::parse(link).ok().filter(|url| url.origin() == self.tenant.graph_url.origin());
        url.ok_or_else(|| {
            errors::unusable("its nextLink leads to another origin, where the token must not go".to_owned())
        })
    }
}
