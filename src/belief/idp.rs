//! The IdP's side: where its metadata comes from, whether that is known to be the IdP's, and the recent readings.

use std::sync::Arc;

use super::former::FormerIdp;
use super::ledger::Answer;
use super::{EntraSide, Feed, Feeds, Ledger, PollContext, Reading, Recent};
use crate::model::{
    Certificate, Channel, Content, DomainPoll, Failure, Family, Federation, FileStamp, Idp, IdpView, MetadataSource,
    Source, SourceKind, Thumbprint, Voucher, property,
};
use crate::rules::Mode;
use crate::time::{DAY, Time, stamp};

const UNCONFIRMED: &str = "it lists no certificate that Entra was known to trust, so it may be another application's";
const FORMER: &str = "the domain has moved to another IdP, and this metadata lists none of the certificates that Entra gained in \
    the move, so it may be the former IdP's";
const URL_LOST: &str =
    "rollwatch used to read it, but no longer knows a URL for it. To do without it, set metadata_url = \"none\"";

#[derive(Debug, Clone, Default, PartialEq)]
pub struct IdpSide {
    pub(super) source: MetadataSource,
    pub(super) failure: Option<Failure>,
    /// The guessed location that has proved to be the IdP's.
    pub(super) confirmed: Option<String>,
    pub(super) former: Option<FormerIdp>,
    /// The former sign-in URL, where only a path that names no product has replaced it, as a typing mistake does.
    pub(super) recognised_url: Option<String>,
    /// A file's content, with the earliest time that it can be dated to.
    pub(super) file: Option<FileStamp>,
    /// Where the documents came from. They stay until another place has given one.
    pub(super) origin: Option<String>,
    pub(super) may_vouch: bool,
    pub(super) documents: Recent,
    pub(super) handshakes: Recent,
    pub(super) feeds: Feeds,
}

impl IdpSide {
    pub fn source(&self) -> &MetadataSource {
        &self.source
    }

    pub fn failure(&self) -> Option<&Failure> {
        self.failure.as_ref()
    }

    pub fn family(&self, federation: &Federation) -> Family {
        let idp = federation.idp().or_else(|| Idp::recognise(self.recognised_url.as_deref()?));
        idp.map_or(Family::Plain, |idp| idp.family)
    }

    pub fn confirmed_guess(&self) -> Option<&str> {
        self.confirmed.as_deref()
    }

    pub fn origin(&self) -> Option<&str> {
        self.origin.as_deref()
    }

    pub fn is_a_dated_file(&self) -> bool {
        self.file.is_some()
    }

    pub fn documents(&self) -> &Recent {
        &self.documents
    }

    pub fn feeds(&self) -> &Feeds {
        &self.feeds
    }

    pub fn sources(&self) -> impl Iterator<Item = (&Source, &Recent)> {
        static PUBLIC: [Source; 2] = [Source::public(Channel::Metadata), Source::public(Channel::Tls)];
        let further = self.feeds.iter().map(|feed| (feed.source(), feed.recent()));
        PUBLIC.iter().zip([&self.documents, &self.handshakes]).chain(further)
    }

    /// The recent ones of the public name and of each node.
    pub fn all_documents(&self) -> impl Iterator<Item = (&Arc<IdpView>, Time)> {
        let readings = self.sources().flat_map(|(_, recent)| recent.all());
        readings.filter_map(|reading| Some((reading.metadata()?, reading.at)))
    }

    /// Metadata for Entra's present keys has been read, here or at the former IdP, so to have none now is a loss.
    pub fn was_readable(&self, federation: &Federation, now: Time) -> bool {
        self.documents.all().any(|reading| reading.metadata().is_some())
            || self.entra_has_only_the_formers_keys(federation, now)
    }

    pub fn entra_has_only_the_formers_keys(&self, federation: &Federation, now: Time) -> bool {
        self.former.as_ref().is_some_and(|former| former.location.is_some() && former.has_all_keys_of(federation, now))
    }

    pub(super) fn follow(&mut self, before: &Federation, after: &Federation, was_absent: bool, ledger: &Ledger) {
        if before.thumbprints() != after.thumbprints() {
            self.documents.entras_keys_have_changed();
            self.feeds.0.iter_mut().for_each(Feed::entras_keys_have_changed);
        }
        let is_the_same_idp = Idp::is_same(&before.sign_in_url(), &after.sign_in_url());
        let recognised = before.idp().map(|_| before.sign_in_url()).or(self.recognised_url.take());
        self.recognised_url = recognised.filter(|_| is_the_same_idp && after.idp().is_none());
        if is_the_same_idp {
            return;
        }
        let published = self.documents.all().filter_map(Reading::metadata).flat_map(|view| &view.published);
        let published: Vec<_> = published.collect();
        // A key in Entra that is newer than all of these, or that nothing vouched for, may be there for the new IdP.
        let newest = published.iter().map(|key| key.not_before).max();
        let is_vouched_for = |sha1| ledger.approves(sha1) && !ledger.accepted_keys().contains(&sha1);
        let mut held = before.trusted();
        held.retain(|key| newest.is_none_or(|newest| key.not_before <= newest && is_vouched_for(key.sha1)));
        // The configuration may have been pointed at the new IdP first.
        let came_with_the_move = |key: &&Arc<Certificate>| after.trusts(key) && !before.trusts(key);
        let keys =
            held.into_iter().chain(published).filter(|key| !came_with_the_move(key)).map(|key| key.sha1).collect();
        // A domain that was managed for a while has no readings left.
        let location = self.origin.clone().filter(|_| newest.is_some() || was_absent);
        let left =
            FormerIdp { sign_in_url: before.sign_in_url(), issuer: before.setting(property::ISSUER), keys, location };
        // After a move that was never read, the IdP before it is still the former one.
        let former = self.former.take().filter(|_| left.location.is_none()).unwrap_or(left);
        let is_back = Idp::is_same(&former.sign_in_url, &after.sign_in_url());
        self.former = ((was_absent || ledger.is_a_move(after)) && !is_back).then_some(former);
        (self.documents, self.handshakes, self.origin) = Default::default();
        self.feeds.start_afresh();
    }

    pub(super) fn miss(&mut self) {
        self.recents_mut().for_each(|recent| recent.freshness.note(false));
    }

    pub(super) fn record(
        &mut self,
        poll: &DomainPoll,
        federation: &Federation,
        ledger: &Ledger,
        outage_shown_at: Option<Time>,
        is_first: bool,
        context: PollContext,
    ) {
        let is_enough = context.mode == Mode::OneOff || is_first;
        if self.source.location != poll.source.location {
            // A failure that has alerted goes on until something is read, wherever from.
            self.failure.take_if(|failure| !failure.is_lasting());
        }
        self.source.clone_from(&poll.source);
        let reading = self.read(poll, federation, ledger, outage_shown_at, context.now);

        // Metadata from another host says that the sign-in host will not be asked again.
        let unasked = (reading.is_some() && self.handshakes.latest().is_some()).then_some(Content::Nothing);
        self.handshakes.freshness.note(reading.is_some() || poll.handshake.is_some());
        if let Some(content) = poll.handshake.clone().map(Content::Handshake).or(unasked) {
            self.handshakes.add(Reading { content, at: context.now }, is_enough, self.family(federation));
        }
        if reading.is_some() && self.origin != self.source.location {
            (self.documents, self.origin) = (Recent::default(), self.source.location.clone());
        }
        self.documents.freshness.note(reading.is_some());
        if let Some(reading) = reading {
            self.documents.add(reading, is_enough, self.family(federation));
        }
        if !poll.further.is_empty() || !self.feeds.0.is_empty() {
            self.record_the_further(poll, federation, is_enough, context);
        }
    }

    fn record_the_further(
        &mut self,
        poll: &DomainPoll,
        federation: &Federation,
        is_enough: bool,
        context: PollContext,
    ) {
        let (family, mut replies) = (self.family(federation), poll.further.clone());
        // A node is asked for the same URL, so it is in the same doubt.
        let is_in_doubt = |view: &IdpView| {
            self.former
                .as_ref()
                .is_some_and(|former| former.may_have_given(view, &self.source, federation, context.now))
                || (self.source.kind == SourceKind::Guess && !view.published.iter().any(|key| federation.trusts(key)))
        };
        for content in replies.iter_mut().filter_map(|reply| reply.content.as_mut()?.as_mut().ok()) {
            if let Content::Metadata(view) = content
                && is_in_doubt(view)
            {
                *content = Content::ForeignMetadata(view.clone());
            }
        }
        self.feeds.record(replies, is_enough, family, context);
        self.feeds.drop_what_the_nodes_have_left(Channel::Metadata, &mut self.documents, family);
        self.feeds.drop_what_the_nodes_have_left(Channel::Tls, &mut self.handshakes, family);
        self.feeds.note_what_the_probes_contradict(&self.documents, family);
    }

    /// What the baseline's IdP says of a key that Entra took at `seen_at`.
    pub(super) fn says_of(
        &self,
        sha1: Thumbprint,
        seen_at: Time,
        entra: &EntraSide,
        voucher: &Voucher,
        now: Time,
    ) -> Answer {
        let mut documents: Vec<_> = self.all_documents().filter(|_| self.may_vouch).collect();
        let (latest, may_answer) = match voucher {
            Voucher::FromBaseline(view) => {
                documents.extend(view.iter().map(|view| (view, now)));
                (view.as_ref().map(|_| now), false)
            }
            Voucher::SameMetadata => {
                let is_live =
                    self.source.location.is_some() && self.source.kind != SourceKind::Guess && self.file.is_none();
                let is_down = self.failure.as_ref().is_some_and(Failure::is_lasting);
                (documents.first().map(|(_, at)| *at).filter(|_| self.documents.is_current()), is_live && !is_down)
            }
        };
        // That the IdP published a key before Entra dropped it does not explain its return.
        let dropped_at = entra.tenure(sha1).and_then(|tenure| tenure.dropped_at);
        let published = documents.iter().flat_map(|(view, at)| view.published.iter().map(move |key| (key, *at)));
        let probes = self.feeds.iter().filter(|feed| feed.source().channel == Channel::Probe);
        let signing =
            probes.flat_map(|feed| feed.recent().all()).filter_map(|read| Some((&read.signed()?.key, read.at)));
        if published.chain(signing).any(|(key, at)| key.sha1 == sha1 && Some(at) >= dropped_at) {
            Answer::Published
        } else if latest >= Some(seen_at.min(now)).max(dropped_at) {
            Answer::NotPublished
        } else if may_answer && !entra.is_absent() {
            Answer::NotYet
        } else {
            Answer::NobodyToAsk
        }
    }

    pub(super) fn forget_the_readings(&mut self) {
        (self.documents, self.handshakes, self.failure) = Default::default();
        self.feeds.0.iter_mut().for_each(Feed::forget_the_readings);
    }

    pub(super) fn only_its_confirmed_guess(&self) -> Option<Self> {
        Some(Self { confirmed: Some(self.confirmed.clone()?), ..Self::default() })
    }

    pub(super) fn read_times_mut(&mut self) -> impl Iterator<Item = &mut Time> {
        self.recents_mut().filter_map(|recent| Some(&mut recent.runs.last_mut()?.reading.at))
    }

    fn recents_mut(&mut self) -> impl Iterator<Item = &mut Recent> {
        [&mut self.documents, &mut self.handshakes].into_iter().chain(self.feeds.recents_mut())
    }

    fn read(
        &mut self,
        poll: &DomainPoll,
        federation: &Federation,
        ledger: &Ledger,
        outage_shown_at: Option<Time>,
        now: Time,
    ) -> Option<Reading> {
        if self.source.kind == SourceKind::Guess && self.confirmed == self.source.location {
            self.source.kind = SourceKind::ConfirmedGuess;
        }
        let view = match &poll.metadata {
            Some(Ok(view)) => view,
            Some(Err(why)) => {
                self.fail(&why.0, now);
                self.failure.as_mut()?.was_found |= poll.is_found;
                return None;
            }
            // Only "none" says that it was given up on purpose.
            None if self.source.kind == SourceKind::Unknown && self.was_readable(federation, now) => {
                return self.fail(URL_LOST, now);
            }
            None => {
                (self.documents, self.handshakes, self.failure, self.file, self.origin) = Default::default();
                return None;
            }
        };
        let at = self.date(poll.file.as_ref(), now);
        if let Some(newer) = outage_shown_at.filter(|newer| self.file.is_some() && *newer - at > DAY) {
            let reason = format!(
                "the file is out of date: it is older than the metadata that rollwatch read at {}",
                stamp(newer)
            );
            self.failure = Some(Failure { reason, since: at, count: Failure::LASTING, was_found: true });
            return None;
        }

        if poll.names_the_idp {
            self.former.take_if(|former| former.was_read_at(&self.source));
        }
        let is_the_formers =
            self.former.as_ref().is_some_and(|former| former.may_have_given(view, &self.source, federation, now));
        let is_the_idps = !is_the_formers && self.confirm(view, federation, ledger, now);
        self.may_vouch = is_the_idps && matches!(poll.voucher, Voucher::SameMetadata);
        if is_the_formers || (!is_the_idps && !view.published.iter().any(|key| federation.trusts(key))) {
            self.fail(if is_the_formers { FORMER } else { UNCONFIRMED }, now);
            return Some(Reading { content: Content::ForeignMetadata(view.clone()), at });
        }
        self.failure = None;
        // Keeping the known copy halves the memory of a farm.
        let known = self.documents.runs.iter().filter_map(|run| run.reading.metadata()).find(|known| *known == view);
        Some(Reading { content: Content::Metadata(Arc::clone(known.unwrap_or(view))), at })
    }

    /// A guess may be another application's metadata.
    fn confirm(&mut self, view: &IdpView, federation: &Federation, ledger: &Ledger, now: Time) -> bool {
        let (is_a_guess, is_accepted) = (self.source.kind == SourceKind::Guess, !ledger.is_a_move(federation));
        // Until a move is accepted, its key cannot be the baseline's, and its metadata vouches for nothing.
        let mut shared = view.published.iter().filter(|key| federation.trusts(key));
        let is_the_idps = match &self.former {
            _ if shared.any(|key| ledger.approves(key.sha1) || !is_accepted) => true,
            // Entra has no key of the new IdP's, so whoever publishes others, sign-in fails.
            Some(former) if former.has_all_keys_of(federation, now) => !is_a_guess || is_accepted,
            _ => !is_a_guess,
        };
        if is_the_idps {
            self.former.take_if(|former| {
                is_accepted && (!former.was_read_at(&self.source) || former.is_succeeded_in(view, federation))
            });
            if matches!(self.source.kind, SourceKind::Guess | SourceKind::ConfirmedGuess) {
                (self.source.kind, self.confirmed) = (SourceKind::ConfirmedGuess, self.source.location.clone());
            }
        }
        is_the_idps
    }

    fn fail(&mut self, reason: &str, now: Time) -> Option<Reading> {
        self.failure = Some(Failure::after(self.failure.as_ref(), reason.to_owned(), now));
        None
    }

    /// A redeployment gives an old file a new time of modification.
    fn date(&mut self, stamp: Option<&FileStamp>, now: Time) -> Time {
        let earlier = self.file.take();
        let Some(stamp) = stamp else { return now };
        let first_seen =
            earlier.filter(|earlier| earlier.digest == stamp.digest).map_or(now, |earlier| earlier.modified_at);
        let modified_at = stamp.modified_at.min(first_seen).min(now);
        self.file = Some(FileStamp { digest: stamp.digest.clone(), modified_at });
        modified_at
    }
}
