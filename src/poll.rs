//! One poll of one tenant: Graph first, then each distinct metadata URL once.
//!
//! In that order, a certificate that Entra has just fetched is in the metadata that we read.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use futures_util::{StreamExt, stream};
use tokio::time::{Instant, timeout_at};

use crate::clients::graph::{BATCH_SIZE, Graph, Listed, Standing};
use crate::clients::metadata::{self, Lookup};
use crate::clients::token::assertion;
use crate::clients::{Fault, Gate, Outcome, Target};
use crate::config::{Credential, Location, Tenant};
use crate::formats::metadata::Document;
use crate::model::{Federation, SourceKind};
use crate::state::{DomainPoll, Poll, TenantState, Voucher};

const POLLS_AT_ONCE: usize = 48;
const BATCHES_AT_ONCE: usize = 8;
const DOCUMENTS_AT_ONCE: usize = 16;
/// For each side, so that a poll ends even when every request takes its whole time-out.
const TIME_PER_SIDE: Duration = Duration::from_secs(600);

type Documents = HashMap<Location, Result<Document, Fault>>;

pub async fn poll(graph: &Graph, known: &TenantState) -> Poll {
    // Otherwise a thousand tenants would all be half polled at once, each holding what it has read.
    static POLLS: Gate = Gate::new(POLLS_AT_ONCE);
    POLLS.admit(|| read_both_sides(graph, known)).await
}

async fn read_both_sides(graph: &Graph, known: &TenantState) -> Poll {
    let mut poll = Poll::default();
    if let Credential::Certificate { certificate, key, .. } = &graph.tenant.credential {
        // A file that cannot be read resolves nothing.
        let own = assertion::load(certificate, key).ok().map(|(own, _)| Arc::new(own));
        poll.credential = own.or_else(|| known.polls.credential.clone());
    }
    let deadline = Instant::now() + TIME_PER_SIDE;
    match within(deadline, graph.domains()).await {
        Ok(listed) => {
            let names = watched(&listed, &graph.tenant, known);
            poll.is_complete = true;
            read_federations(graph, &names, known, deadline, &mut poll).await;
        }
        Err(fault) => {
            // The IdPs may still answer, and an emergency rotation shows only there.
            poll.failure = Some(fault.message);
            let present = known.domains.iter().filter(|(_, domain)| !domain.departed);
            poll.domains = present.map(|(name, _)| (name.clone(), DomainPoll::default())).collect();
        }
    }
    read_metadata(graph, known, &mut poll).await;
    poll
}

async fn within<T>(deadline: Instant, work: impl Future<Output = Result<T, Fault>>) -> Result<T, Fault> {
    let late = || Err(Fault::new(Outcome::Timeout, "the poll ran out of time before this was read"));
    if Instant::now() >= deadline {
        late()
    } else {
        timeout_at(deadline, Box::pin(work)).await.unwrap_or_else(|_| late())
    }
}

fn watched(listed: &Listed, tenant: &Tenant, known: &TenantState) -> Vec<String> {
    let is_watched = |(name, standing): &(&String, &Standing)| match standing {
        _ if tenant.domain(name).ignore => false,
        Standing::FederatedRoot => true,
        Standing::Unclear => known.domains.get(*name).is_some_and(|domain| !domain.departed),
        Standing::Inherits | Standing::Managed => false,
    };
    listed.iter().filter(is_watched).map(|(name, _)| name.clone()).collect()
}

async fn read_federations(graph: &Graph, names: &[String], known: &TenantState, deadline: Instant, poll: &mut Poll) {
    let failed_in_a_row = &AtomicUsize::new(0);
    let batches: Vec<_> = (names.chunks(BATCH_SIZE))
        .map(|names| async move {
            if failed_in_a_row.load(Ordering::Relaxed) >= BATCHES_AT_ONCE {
                return (
                    names,
                    Err(Fault::new(Outcome::ServerError, "Graph failed so many batches that the poll gave up")),
                );
            }
            (names, within(deadline, graph.federations(names)).await)
        })
        .collect();
    let mut batches = stream::iter(batches).buffer_unordered(BATCHES_AT_ONCE);

    let mut any_answered = false;
    while let Some((names, batch)) = batches.next().await {
        let results = match batch {
            Ok(results) => {
                any_answered = true;
                failed_in_a_row.store(0, Ordering::Relaxed);
                results
            }
            Err(fault) => {
                failed_in_a_row.fetch_add(1, Ordering::Relaxed);
                poll.failure.get_or_insert_with(|| fault.message.clone());
                vec![Err(fault); names.len()]
            }
        };
        for (name, result) in names.iter().zip(results) {
            // Keeping the known copy halves the memory of a poll.
            let earlier = known.domains.get(name).and_then(|domain| domain.observation.entra.value.as_ref());
            let share =
                |new: Federation| earlier.filter(|earlier| ***earlier == new).cloned().unwrap_or_else(|| Arc::new(new));
            let entra = Some(result.map(share).map_err(|fault| fault.message));
            poll.domains.insert(name.clone(), DomainPoll { entra, ..DomainPoll::default() });
        }
    }
    // One bad batch is its domains' trouble, not the tenant's.
    poll.failure.take_if(|_| any_answered);
}

async fn read_metadata(graph: &Graph, known: &TenantState, poll: &mut Poll) {
    let lookups: BTreeMap<String, (Lookup, Option<Lookup>)> = (poll.domains.iter())
        .filter_map(|(name, polled)| {
            let (settings, state) = (graph.tenant.domain(name), known.domains.get(name));
            let just_read = polled.entra.as_ref().and_then(|result| result.as_deref().ok());
            let federation = just_read.or_else(|| state?.federation())?;
            let present = Lookup::new(settings, |key| federation.setting(key));
            let baseline = state.and_then(|state| state.trust.baseline.as_ref());
            let trusted = baseline.map(|baseline| Lookup::new(settings, |key| baseline.setting(key)));
            let trusted = trusted.filter(|trusted| *trusted != present);
            Some((name.clone(), (present, trusted)))
        })
        .collect();
    let locations = lookups.values().flat_map(|(present, trusted)| [Some(present), trusted.as_ref()]).flatten();
    let documents = fetch_all(graph, locations.filter_map(|lookup| lookup.location.as_ref()).collect()).await;
    poll.missed_a_file =
        documents.iter().any(|(location, result)| matches!(location, Location::File(_)) && result.is_err());

    let select = |lookup: &Lookup| Some(lookup.select(documents.get(lookup.location.as_ref()?)?));
    for (name, polled) in &mut poll.domains {
        let Some((present, trusted)) = lookups.get(name) else { continue };
        polled.source = present.source();
        let earlier = known.domains.get(name).and_then(|state| state.observation.metadata.value.as_ref());
        let share = |new| earlier.filter(|earlier| **earlier == new).cloned().unwrap_or(new);
        polled.metadata = select(present).map(|read| read.map(share));
        if let Some(trusted) = trusted {
            let baseline = known.domains.get(name).and_then(|state| state.trust.baseline.as_ref());
            let view = select(trusted).and_then(Result::ok).filter(|view| {
                trusted.kind != SourceKind::Guess
                    || view
                        .published
                        .iter()
                        .any(|own| baseline.is_some_and(|baseline| baseline.certificates.contains(&own.sha1)))
            });
            polled.voucher = Voucher::FromBaseline(view);
        }
    }
}

async fn fetch_all(graph: &Graph, locations: std::collections::HashSet<&Location>) -> Documents {
    let deadline = Instant::now() + TIME_PER_SIDE;
    // The set's order differs each time, so a poll that runs out of time does not always miss the same IdPs.
    let fetches: Vec<_> = (locations.into_iter())
        .map(|location| async move {
            let result = within(deadline, metadata::fetch(&graph.http, location)).await;
            graph.counts.record(Target::Metadata, &result);
            (location.clone(), result)
        })
        .collect();
    stream::iter(fetches).buffer_unordered(DOCUMENTS_AT_ONCE).collect().await
}

/// Settings for a domain that is not watched do nothing, which their author would want to know.
pub fn warn_of_idle_settings(tenant: &Tenant, poll: &Poll) {
    for (domain, settings) in &tenant.domains {
        if poll.is_complete && !settings.ignore && !poll.domains.contains_key(domain) {
            tracing::warn!(
                tenant = tenant.name,
                domain,
                "this [[tenant.domain]] is no federated root domain of the tenant; is it misspelt?"
            );
        }
    }
}
