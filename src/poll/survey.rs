//! Turns one poll's replies into what it read about each domain. It does no I/O: the caller asks for what it names.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use super::further::{Answers, Questions, Requests};
use super::{names, nonsense};
use crate::clients::graph::{Listed, Standing, errors};
use crate::clients::metadata::{Fetched, Lookup};
use crate::clients::probe::Probe;
use crate::clients::{Fault, Outcome};
use crate::config::{DomainSettings, Location, Probing, Tenant};
use crate::formats::federation::Partner;
use crate::formats::metadata::Wanted;
use crate::model::{
    Certificate, DomainPoll, EntraReply, Federation, IdpView, Kind, SourceKind, Thumbprint, Unreadable, Voucher,
};
use crate::state::{Leads, Names, PartnerList, Poll, TenantState, partner_key};
use crate::time::Time;

pub struct Survey<'a> {
    tenant: &'a Tenant,
    known: &'a TenantState,
    poll: Poll,
    /// By key, until they are taken. At first each has only Entra's side.
    domains: BTreeMap<String, DomainPoll>,
    failed_batch: Option<String>,
    has_a_good_batch: bool,
    asked: usize,
    /// The domains whose settings were refused, and one of the refusals.
    denied: (usize, Option<String>),
    lookups: BTreeMap<String, Lookups>,
}

/// The places to try, best first. There is at least one.
struct Lookups {
    present: Vec<Lookup>,
    /// Where the baseline leads elsewhere.
    approved: Option<Vec<Lookup>>,
    further: Option<Box<Questions>>,
}

impl Lookups {
    fn all(&self) -> impl Iterator<Item = &Lookup> {
        self.present.iter().chain(self.approved.iter().flatten())
    }

    fn are_answered(&self, fetched: &HashMap<Location, Fetched>, answers: &Answers) -> bool {
        self.all().filter_map(|lookup| lookup.location.as_ref()).all(|location| fetched.contains_key(location))
            && self.further.as_ref().is_none_or(|questions| questions.are_answered(&self.present, answers))
    }
}

impl<'a> Survey<'a> {
    pub fn new(tenant: &'a Tenant, known: &'a TenantState) -> Self {
        let (poll, domains, lookups) = Default::default();
        Self {
            tenant,
            known,
            poll,
            domains,
            failed_batch: None,
            has_a_good_batch: false,
            asked: 0,
            denied: (0, None),
            lookups,
        }
    }

    /// Gives the domains whose settings are wanted. None if the list is of no use.
    pub fn take_list(&mut self, list: Result<Listed, Fault>) -> Option<Vec<String>> {
        let list = list.and_then(|listed| match nonsense::in_list(listed.len()) {
            Some(why) => Err(errors::unusable(why.to_owned())),
            None => Ok(listed),
        });
        match list {
            Ok(mut listed) => {
                self.poll.is_complete = true;
                listed.retain(|name, standing| match standing {
                    Standing::FederatedRoot => !self.tenant.ignores(name, Kind::Domain),
                    Standing::Unclear => self.is_watched(name),
                    Standing::Inherits | Standing::Managed => false,
                });
                Some(listed.into_keys().collect())
            }
            Err(fault) => {
                // The IdPs may still answer, and an emergency rotation shows only there.
                self.poll.failure = Some(fault.message);
                let watched = self.known.domains.keys().filter(|key| self.is_watched(key));
                self.domains = watched.map(|key| (key.clone(), DomainPoll::default())).collect();
                None
            }
        }
    }

    pub fn take_batch(&mut self, names: &[String], batch: Result<Vec<Result<Federation, Fault>>, Fault>) {
        self.has_a_good_batch |= batch.is_ok();
        self.asked += names.len();
        let results = batch.unwrap_or_else(|fault| {
            self.failed_batch.get_or_insert_with(|| fault.message.clone());
            vec![Err(fault); names.len()]
        });
        for (name, result) in names.iter().zip(results) {
            if let Err(Fault { outcome: Outcome::Denied, message, .. }) = &result {
                self.denied.0 += 1;
                self.denied.1.get_or_insert_with(|| message.clone());
            }
            self.take_settings(name.clone(), result);
        }
    }

    /// After the domains, whose names come first.
    pub fn take_partners(&mut self, list: Result<Vec<Partner>, Fault>) {
        let fault = match list {
            Ok(partners) => {
                let names = names::of_partners(&partners, self.known, self.domains.keys());
                for Partner { id, federation, .. } in partners {
                    let key = partner_key(&id);
                    if !self.tenant.ignores(&names[&key], Kind::Partner) {
                        self.take_settings(key, Ok(federation));
                    }
                }
                self.poll.partners = PartnerList::Names(names);
                return;
            }
            Err(fault) => fault,
        };
        let known = self.known.domains.iter().filter(|(key, state)| state.partner.is_some() && self.is_watched(key));
        for key in known.map(|(key, _)| key.clone()).collect::<Vec<_>>() {
            self.take_settings(key, Err(fault.clone().context("Graph did not list the partners")));
        }
        let is_not_offered = fault.status.is_some_and(|status| matches!(status.as_u16(), 400 | 403 | 404));
        self.poll.partners =
            if is_not_offered { PartnerList::Refused(fault.message) } else { PartnerList::Failed(fault.message) };
    }

    /// Leaves only the domain or partner of this name, and gives its key.
    pub fn keep_only(&mut self, name: &str) -> Option<String> {
        let mut domains = std::mem::take(&mut self.domains);
        domains.retain(|key, _| self.partner(key).unwrap_or(key) == name);
        self.domains = domains;
        self.domains.keys().next().cloned()
    }

    pub fn take_credentials(&mut self, secret_ends_at: Option<Time>, certificate: Option<Arc<Certificate>>) {
        (self.poll.secret_ends_at, self.poll.credential) = (secret_ends_at, certificate);
    }

    /// Each domain's readings must come in order, so one that an earlier poll waits for is left out of this one.
    pub fn skip(&mut self, skipped: Names) {
        self.poll.held_back = self.settings_of(|key| skipped.contains_key(key)).collect();
        self.domains.retain(|key, _| !skipped.contains_key(key));
        self.poll.skipped = skipped;
    }

    pub fn skips_any(&self) -> bool {
        !self.poll.skipped.is_empty()
    }

    /// Gives the metadata that is wanted once Graph has answered, and what `probe` and `nodes` add.
    pub fn requests(&mut self) -> (HashSet<Location>, Requests) {
        for (key, read) in &self.domains {
            let partner = self.partner(key);
            let (name, kind) = (partner.unwrap_or(key), Kind::of(partner));
            let settings = self.tenant.settings(name, kind);
            let Leads { federation, baseline, confirmed_guess: confirmed } = self.known.leads(key);
            let Some(federation) = read.entra.settings().or(federation) else { continue };

            let present = Lookup::all(&settings, |key| federation.setting(key), confirmed, &self.tenant.id);
            let approved = baseline
                .filter(|baseline| {
                    Lookup::DEPENDS_ON.iter().any(|key| baseline.setting(key) != federation.setting(key))
                })
                .map(|baseline| Lookup::all(&settings, |key| baseline.setting(key), confirmed, &self.tenant.id))
                .filter(|approved| *approved != present);
            let further = self.questions(&settings, || self.known.approved_sign_in_url(key, name, kind, federation));
            self.lookups.insert(key.clone(), Lookups { present, approved, further });
        }
        let mut requests = Requests::default();
        for Lookups { present, further, .. } in self.lookups.values() {
            further.iter().for_each(|questions| questions.add_to(&mut requests, present));
        }
        let all = self.lookups.values().flat_map(Lookups::all);
        let locations: HashSet<_> = all.filter_map(|lookup| lookup.location.as_ref()).collect();
        (locations.into_iter().cloned().collect(), requests)
    }

    /// The IdPs that must be kept of each location's metadata.
    pub fn wanted(&self) -> HashMap<&Location, Wanted> {
        let mut wanted = HashMap::<_, Wanted>::new();
        for lookup in self.lookups.values().flat_map(Lookups::all) {
            lookup.location.iter().for_each(|location| wanted.entry(location).or_default().add(&lookup.selector));
        }
        wanted
    }

    /// Gives the domains whose requests have all been answered, each once.
    pub fn take_ready(
        &mut self,
        fetched: &HashMap<Location, Fetched>,
        answers: &Answers,
    ) -> BTreeMap<String, DomainPoll> {
        let is_ready =
            |key: &String, _: &mut _| self.lookups.get(key).is_none_or(|own| own.are_answered(fetched, answers));
        let mut ready: BTreeMap<_, _> = self.domains.extract_if(.., is_ready).collect();
        ready.iter_mut().for_each(|(key, read)| self.add_the_idp(key, read, fetched, answers));
        ready
    }

    pub fn is_waiting(&self) -> bool {
        !self.domains.is_empty()
    }

    /// Gives what Graph said, with these domains. The rest are named as waiting.
    pub fn take_the_poll(&mut self, domains: BTreeMap<String, DomainPoll>) -> Poll {
        let waiting = self.domains.keys().map(|key| (key.clone(), self.partner(key).unwrap_or(key).clone())).collect();
        let mut poll = std::mem::take(&mut self.poll);
        poll.held_back.extend(self.settings_of(|_| true));
        // One bad batch is its domains' trouble, not the tenant's.
        let unanswered = self.failed_batch.take().filter(|_| !self.has_a_good_batch);
        let locked_out = self.denied.1.take().filter(|_| nonsense::is_locked_out(self.denied.0, self.asked));
        Poll { failure: poll.failure.or(unanswered).or(locked_out), domains, waiting, ..poll }
    }

    /// For a caller that has all the answers.
    pub fn finish(mut self, fetched: &HashMap<Location, Fetched>, answers: &Answers) -> Poll {
        let mut domains = std::mem::take(&mut self.domains);
        domains.iter_mut().for_each(|(key, read)| self.add_the_idp(key, read, fetched, answers));
        let is_missed =
            |(location, fetched): (_, &Fetched)| matches!(location, &Location::File(_)) && fetched.document.is_err();
        Poll { missed_a_file: fetched.iter().any(is_missed), ..self.take_the_poll(domains) }
    }

    fn settings_of(&self, is_wanted: impl Fn(&str) -> bool) -> impl Iterator<Item = (String, Arc<Federation>)> {
        let wanted = self.domains.iter().filter(move |(key, _)| is_wanted(key));
        wanted.filter_map(|(key, read)| Some((key.clone(), read.entra.settings()?.clone())))
    }

    fn add_the_idp(&self, key: &str, read: &mut DomainPoll, fetched: &HashMap<Location, Fetched>, answers: &Answers) {
        let Some(Lookups { present, approved, further }) = self.lookups.get(key) else { return };
        let keys =
            read.entra.settings().or(self.known.leads(key).federation).map(|federation| federation.thumbprints());
        *read =
            DomainPoll { entra: std::mem::take(&mut read.entra), ..best(present, &keys.unwrap_or_default(), fetched) };
        if let Some(questions) = further {
            let chosen = present.iter().find(|lookup| lookup.source() == read.source).unwrap_or(&present[0]);
            read.further = questions.replies(chosen, answers);
        }
        if let Some(approved) = approved {
            read.voucher = Voucher::FromBaseline(self.voucher(key, approved, fetched));
        }
    }

    fn questions(&self, settings: &DomainSettings, sign_in_url: impl Fn() -> Option<String>) -> Option<Box<Questions>> {
        let probes = settings.probe != Probing::Off;
        let probe = |sign_in_url| Probe {
            sign_in_url,
            requester: settings.rules.kind.name_of_entra(&self.tenant.id),
            node: None,
        };
        let questions = || Questions {
            nodes: settings.nodes.clone(),
            probes,
            probe: probes.then(sign_in_url).flatten().map(probe),
        };
        (probes || !settings.nodes.is_empty()).then(|| Box::new(questions()))
    }

    fn partner(&self, key: &str) -> Option<&String> {
        self.poll.partners.name(key).or_else(|| self.known.domains.get(key)?.partner.as_ref())
    }

    fn is_watched(&self, key: &str) -> bool {
        let Some(state) = self.known.domains.get(key) else { return false };
        !self.tenant.ignores(state.name(key), state.kind()) && !state.has_departed()
    }

    fn take_settings(&mut self, key: String, result: Result<Federation, Fault>) {
        let entra = result.and_then(|settings| self.sensible(&key, settings));
        let entra = entra.map_or_else(|fault| EntraReply::Unreadable(Unreadable(fault.message)), EntraReply::Settings);
        self.domains.insert(key, DomainPoll { entra, ..DomainPoll::default() });
    }

    fn sensible(&self, key: &str, settings: Federation) -> Result<Arc<Federation>, Fault> {
        if let Some(why) = nonsense::in_settings(&settings) {
            return Err(errors::unusable(why.to_owned()));
        }
        // Keeping the known copy halves the memory of a poll.
        let earlier = self.known.leads(key).federation;
        Ok(earlier.filter(|earlier| ***earlier == settings).cloned().unwrap_or_else(|| Arc::new(settings)))
    }

    fn voucher(&self, key: &str, lookups: &[Lookup], fetched: &HashMap<Location, Fetched>) -> Option<Arc<IdpView>> {
        let Leads { baseline, confirmed_guess, .. } = self.known.leads(key);
        let approved = &baseline?.certificates;
        let DomainPoll { source, metadata, .. } = best(lookups, approved, fetched);
        let is_known = source.kind != SourceKind::Guess || confirmed_guess == source.location.as_deref();
        metadata?.ok().filter(|view| is_known || publishes_any(view, approved))
    }
}

/// What the first place gave that publishes one of these keys; else the first with metadata, usable or not; else the first.
fn best(lookups: &[Lookup], keys: &BTreeSet<Thumbprint>, fetched: &HashMap<Location, Fetched>) -> DomainPoll {
    let each = lookups.iter().map(|lookup| lookup.read(lookup.location.as_ref().and_then(|at| fetched.get(at))));
    let rank = |read: &DomainPoll| {
        (read.metadata.iter().flatten().next().map(|view| publishes_any(view, keys)), read.is_found)
    };
    each.min_by_key(|read| std::cmp::Reverse(rank(read))).unwrap_or_default()
}

fn publishes_any(view: &IdpView, keys: &BTreeSet<Thumbprint>) -> bool {
    view.published.iter().any(|key| keys.contains(&key.sha1))
}
