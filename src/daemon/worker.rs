//! One tenant's task: it polls on schedule, follows the clock between polls, and alone changes the tenant's state.

use std::pin::Pin;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::time::{Instant, sleep, sleep_until};

use super::shared::{Entry, Shared};
use crate::clients::Http;
use crate::clients::graph::Graph;
use crate::config::{Config, Tenant};
use crate::poll;
use crate::rules::{Moment, Patience};
use crate::state::alerts::Message;
use crate::state::{Poll, TenantReport};
use crate::store::{Batch, Memory, PendingAcceptance};
use crate::time::Time;

/// A jump of the wall clock is noticed within this.
const LONGEST_NAP: Duration = Duration::from_secs(5);
const STALLED: Duration = Duration::from_secs(60);

/// A sign of life.
#[derive(Clone)]
pub struct Pulse(Arc<Mutex<Instant>>);

impl Pulse {
    pub fn new() -> Self {
        Self(Arc::new(Mutex::new(Instant::now())))
    }

    pub fn beat(&self) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Instant::now();
    }

    pub fn is_beating(&self) -> bool {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).elapsed() < STALLED
    }
}

pub struct Worker {
    pub pulse: Pulse,
    index: usize,
    config: Arc<Config>,
    graph: Arc<Graph>,
    shared: Arc<Shared>,
    memory: Memory,
    /// As the store has been given it.
    saved: Memory,
    applied_acceptances: Vec<i64>,
    /// None until this task has polled.
    poll_duration: Option<Duration>,
    /// The verdicts hold from the first time until the second.
    judged_for: (Time, Option<Time>),
}

type Polling = Pin<Box<dyn Future<Output = (Poll, Instant)> + Send>>;

impl Worker {
    pub fn new(index: usize, config: Arc<Config>, http: &Http, saved: Memory, shared: Arc<Shared>) -> Self {
        let tenant = config.tenants[index].clone();
        let mut memory = saved.clone();
        memory.state.adapt(&tenant);
        Self {
            pulse: Pulse::new(),
            index,
            graph: Arc::new(Graph::new(http.clone(), tenant)),
            judged_for: (shared.clock.now(), None),
            config,
            shared,
            memory,
            saved,
            applied_acceptances: Vec::new(),
            poll_duration: None,
        }
    }

    pub fn tenant(&self) -> &Tenant {
        &self.graph.tenant
    }

    pub fn first_entry(&mut self) -> Entry {
        Entry { report: self.judge().0, requests: self.graph.counts.clone() }
    }

    pub fn accept(&mut self, pending: PendingAcceptance) {
        tracing::info!(tenant = self.tenant().name, domain = pending.domain, "the domain's present trust was accepted");
        self.memory.state.accept(&pending.domain, &pending.acceptance);
        self.applied_acceptances.push(pending.id);
    }

    /// Gives the tenant's id and memory back once `stop` closes.
    pub async fn run(
        mut self,
        mut inbox: mpsc::UnboundedReceiver<PendingAcceptance>,
        mut stop: watch::Receiver<()>,
    ) -> (String, Memory) {
        self.settle().await;
        let mut due = Instant::now();
        let mut polling = self.poll_at(due);
        loop {
            self.pulse.beat();
            tokio::select! {
                biased;
                Some(pending) = inbox.recv() => {
                    self.accept(pending);
                    // The copy that it holds has the old baseline, and so the old IdP would vouch.
                    polling = self.poll_at(due);
                }
                _ = stop.changed() => break,
                (poll, started) = &mut polling => {
                    self.apply(poll, started.elapsed());
                    self.settle().await;
                    self.shared.poll_finished.notify_one();
                    due = next_poll(started, Instant::now(), self.config.poll_interval);
                    polling = self.poll_at(due);
                    continue;
                }
                () = sleep(self.nap()) => if self.verdicts_hold() { continue },
            }
            self.settle().await;
        }
        (self.tenant().id.clone(), self.saved)
    }

    /// The poll works from a copy, so that the clock and `accept` are followed while it hangs.
    fn poll_at(&self, start: Instant) -> Polling {
        let (graph, known) = (self.graph.clone(), self.memory.state.clone());
        Box::pin(async move {
            sleep_until(start).await;
            let started = Instant::now();
            (poll::poll(&graph, &known).await, started)
        })
    }

    fn apply(&mut self, poll: Poll, duration: Duration) {
        let tenant = &self.graph.tenant;
        match &poll.failure {
            Some(error) => tracing::warn!(tenant = tenant.name, error, "the poll failed"),
            None if self.poll_duration.is_none() || self.memory.state.polls.failure.is_some() => {
                tracing::info!(tenant = tenant.name, domains = poll.domains.len(), "polled");
                poll::warn_of_idle_settings(tenant, &poll);
            }
            None => tracing::debug!(tenant = tenant.name, domains = poll.domains.len(), ?duration, "polled"),
        }
        self.memory.state.apply(poll, tenant, self.shared.clock.now());
        self.poll_duration = Some(duration);
    }

    fn nap(&self) -> Duration {
        let until_change =
            self.judged_for.1.map(|change| (change - self.shared.clock.now()).to_std().unwrap_or_default());
        until_change.map_or(LONGEST_NAP, |wait| wait.min(LONGEST_NAP))
    }

    fn verdicts_hold(&self) -> bool {
        let (now, (from, until)) = (self.shared.clock.now(), self.judged_for);
        from <= now && until.is_none_or(|until| now < until)
    }

    /// Stored state is shown at once, but raises and records nothing before a poll: it may be weeks old.
    fn judge(&mut self) -> (Arc<TenantReport>, Vec<Vec<Arc<Message>>>) {
        let now = self.shared.clock.now();
        let moment = Moment::new(now);
        let mut copy = self.poll_duration.is_none().then(|| self.memory.state.clone());
        let state = copy.as_mut().unwrap_or(&mut self.memory.state);
        let mut report = state.judge(&self.graph.tenant, &self.config.mutes, Patience::LastingFailure, &moment);
        report.poll_duration = self.poll_duration;
        let messages = match copy {
            Some(_) => vec![Vec::new(); self.config.receivers.len()],
            None => news(&mut self.memory, Some(&report), &self.config, &self.shared, now, &moment),
        };
        self.judged_for = (now, moment.next_change());
        (Arc::new(report), messages)
    }

    /// Stores first, so that whatever anyone has seen survives a crash.
    async fn settle(&mut self) {
        let (report, messages) = self.judge();
        let tenant = self.graph.tenant.clone();
        let mut batch = Batch::between(&tenant.id, &self.saved, &self.memory, self.judged_for.0);
        batch.remove_acceptances(std::mem::take(&mut self.applied_acceptances));
        for event in batch.events() {
            match event.kind.as_str() {
                "finding" => tracing::warn!(tenant = tenant.name, domain = event.domain, "{}", event.text),
                _ => tracing::info!(tenant = tenant.name, domain = event.domain, "{}", event.text),
            }
        }
        self.saved = self.memory.clone();
        commit_and_post(batch, messages, &tenant.id, &self.memory, &self.config, &self.shared).await;
        self.shared.publish(self.index, report);
    }
}

/// Ends the alerts of a tenant that has left the configuration. Its baseline stays, in case it returns.
pub async fn resolve_all(tenant_id: &str, memory: &mut Memory, config: &Config, shared: &Shared) {
    let (before, now) = (memory.clone(), shared.clock.now());
    let messages = news(memory, None, config, shared, now, &Moment::new(now));
    commit_and_post(Batch::between(tenant_id, &before, memory, now), messages, tenant_id, memory, config, shared).await;
}

/// The messages for each receiver, in the configuration's order.
fn news(
    memory: &mut Memory,
    report: Option<&TenantReport>,
    config: &Config,
    shared: &Shared,
    now: Time,
    moment: &Moment,
) -> Vec<Vec<Arc<Message>>> {
    let mut earlier = std::mem::take(&mut memory.told);
    let for_receiver = |receiver: &crate::config::Receiver| {
        let mut told = earlier.remove(&receiver.key).unwrap_or_default();
        let alerts = told.update(report, receiver, now, moment);
        if !told.is_empty() {
            memory.told.insert(receiver.key.clone(), told);
        }
        shared.outbox.address(receiver, &alerts)
    };
    config.receivers.iter().map(for_receiver).collect()
}

async fn commit_and_post(
    mut batch: Batch,
    messages: Vec<Vec<Arc<Message>>>,
    tenant_id: &str,
    memory: &Memory,
    config: &Config,
    shared: &Shared,
) {
    messages.iter().flatten().for_each(|message| batch.post(message.clone()));
    shared.store.commit(batch).await;
    for (receiver, messages) in config.receivers.iter().zip(messages) {
        shared.outbox.mailbox(&receiver.key).post(receiver, tenant_id, messages, memory.told.get(&receiver.key));
    }
}

/// Up to a tenth early or late, so that tenants drift apart. A poll that overran is still followed by a rest.
fn next_poll(started: Instant, finished: Instant, interval: Duration) -> Instant {
    (started + interval.mul_f64(0.9 + fastrand::f64() / 5.0)).max(finished + interval / 10)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn polls_are_jittered_around_the_interval_and_never_back_to_back() {
        fastrand::seed(1);
        let (interval, started) = (Duration::from_secs(900), Instant::now());
        let waits: Vec<_> = (0..1000).map(|_| (next_poll(started, started, interval) - started).as_secs()).collect();
        assert!(matches!((waits.iter().min(), waits.iter().max()), (Some(810..=815), Some(985..=990))));

        tokio::time::advance(interval * 2).await;
        assert_eq!(next_poll(started, Instant::now(), interval) - Instant::now(), Duration::from_secs(90));
    }

    #[tokio::test(start_paused = true)]
    async fn a_pulse_fades_after_a_minute() {
        let pulse = Pulse::new();
        tokio::time::advance(Duration::from_secs(59)).await;
        assert!(pulse.is_beating());
        tokio::time::advance(Duration::from_secs(1)).await;
        assert!(!pulse.is_beating());
        pulse.beat();
        assert!(pulse.is_beating());
    }
}
