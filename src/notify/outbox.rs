//! Each receiver's queue. It works from memory and is mirrored in the store, so a full disk stops no alert.

use std::collections::{BTreeMap, HashMap};
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep_until};

use super::{Courier, alertmanager};
use crate::config::{Channel, Receiver};
use crate::state::alerts::{Alert, Message, Told};
use crate::store::{Batch, Store};

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(300);
/// Lets a delivery in flight finish at a stop, so that a restart does not repeat it.
const PARTING: Duration = Duration::from_secs(2);
/// Keeps a request under the 1 MB that web servers allow by default.
const ALERTS_PER_REQUEST: usize = 500;

pub struct Outbox {
    last_id: AtomicI64,
    mailboxes: Mutex<HashMap<String, Arc<Mailbox>>>,
}

#[derive(Default)]
pub struct Mailbox {
    contents: Mutex<Queue>,
    arrived: Notify,
}

#[derive(Default)]
struct Queue {
    messages: BTreeMap<i64, Arc<Message>>,
    /// By tenant id, for a receiver that needs reminding.
    firing: BTreeMap<String, Vec<Alert>>,
    stats: ReceiverStats,
}

#[derive(Clone, Copy, Default)]
pub struct ReceiverStats {
    pub sent: u64,
    pub failed: u64,
    pub pending: usize,
    pub is_failing: bool,
}

impl Outbox {
    pub fn new(stored: Vec<Message>) -> Self {
        let last_id = stored.iter().map(|message| message.id).max().unwrap_or(0).into();
        let outbox = Self { last_id, mailboxes: Mutex::default() };
        for message in stored {
            outbox.mailbox(&message.receiver).queue().messages.insert(message.id, Arc::new(message));
        }
        outbox
    }

    pub fn mailbox(&self, key: &str) -> Arc<Mailbox> {
        self.mailboxes.lock().unwrap_or_else(PoisonError::into_inner).entry(key.to_owned()).or_default().clone()
    }

    /// The messages for one poll's alerts. People get one, however many alerts it sums up.
    pub fn address(&self, receiver: &Receiver, alerts: &[Alert]) -> Vec<Arc<Message>> {
        let is_for_a_program = matches!(receiver.channel, Channel::Webhook(_) | Channel::Alertmanager(_));
        let message = |alerts: &[Alert]| {
            let id = self.last_id.fetch_add(1, Ordering::Relaxed) + 1;
            Arc::new(Message { id, receiver: receiver.key.clone(), alerts: alerts.to_vec() })
        };
        alerts.chunks(if is_for_a_program { ALERTS_PER_REQUEST } else { usize::MAX }).map(message).collect()
    }

    /// Drops the queues of receivers that have left the configuration.
    pub fn retain(&self, receivers: &[Receiver], batch: &mut Batch) {
        self.mailboxes.lock().unwrap_or_else(PoisonError::into_inner).retain(|key, mailbox| {
            let stays = receivers.iter().any(|receiver| receiver.key == *key);
            let undelivered = &mailbox.queue().messages;
            if !stays && !undelivered.is_empty() {
                tracing::warn!(
                    messages = undelivered.len(),
                    "dropped the undelivered messages of a receiver that is no longer configured"
                );
                undelivered.keys().for_each(|id| batch.remove_message(*id));
            }
            stays
        });
    }
}

impl Mailbox {
    /// Queues messages that the store has been given. `told` is the tenant's state after them.
    pub fn post(&self, receiver: &Receiver, tenant_id: &str, messages: Vec<Arc<Message>>, told: Option<&Told>) {
        let mut queue = self.queue();
        if needs_reminding(receiver) {
            queue.firing.insert(tenant_id.to_owned(), told.into_iter().flat_map(Told::alerts).cloned().collect());
        }
        if !messages.is_empty() {
            queue.messages.extend(messages.into_iter().map(|message| (message.id, message)));
            self.arrived.notify_one();
        }
    }

    pub fn stats(&self) -> ReceiverStats {
        let queue = self.queue();
        ReceiverStats { pending: queue.messages.len(), ..queue.stats }
    }

    /// Delivers in order until `stop`. A message leaves the store only once the receiver has taken it.
    pub async fn serve(self: Arc<Self>, courier: Courier, store: Arc<Store>, mut stop: watch::Receiver<()>) {
        let mut retry = FIRST_RETRY;
        let mut refresh_at = Instant::now() + FIRST_RETRY;
        loop {
            let is_refresh_due = needs_reminding(&courier.receiver) && Instant::now() >= refresh_at;
            let (message, reminder) = {
                let queue = self.queue();
                let message = queue.messages.values().next().cloned();
                let firing = queue.firing.values().flatten().filter(|_| is_refresh_due && message.is_none());
                let reminder: Vec<_> = firing.cloned().collect();
                (message, reminder)
            };
            if message.is_none() && reminder.is_empty() {
                if is_refresh_due {
                    refresh_at = Instant::now() + alertmanager::REFRESH;
                }
                tokio::select! {
                    () = self.arrived.notified() => continue,
                    () = sleep_until(refresh_at), if needs_reminding(&courier.receiver) => continue,
                    _ = stop.changed() => return,
                }
            }

            let delivery = async {
                match &message {
                    Some(message) => courier.deliver(&message.alerts).await,
                    None => remind(&courier, &reminder).await,
                }
            };
            let parting = async {
                stop.clone().changed().await.ok();
                tokio::time::sleep(PARTING).await;
            };
            let result = tokio::select! {
                result = delivery => result,
                () = parting => return,
            };
            self.record(&result, message.as_deref());
            let pause = match (result, message) {
                (Err(error), _) => {
                    tracing::warn!(receiver = courier.receiver.name, error, retry_in = ?retry, "cannot deliver a notification");
                    let pause = retry;
                    retry = (retry * 2).min(LONGEST_RETRY);
                    pause
                }
                (Ok(()), delivered) => {
                    let mut batch = Batch::default();
                    match delivered {
                        Some(message) => batch.remove_message(message.id),
                        None => refresh_at = Instant::now() + alertmanager::REFRESH,
                    }
                    store.commit(batch).await;
                    retry = FIRST_RETRY;
                    Duration::ZERO
                }
            };
            tokio::select! {
                biased;
                _ = stop.changed() => return,
                () = tokio::time::sleep(pause) => {}
            }
        }
    }

    fn record(&self, result: &Result<(), String>, message: Option<&Message>) {
        let mut queue = self.queue();
        queue.stats.is_failing = result.is_err();
        match (result, message) {
            (Err(_), _) => queue.stats.failed += 1,
            (Ok(()), Some(message)) => {
                queue.stats.sent += 1;
                queue.messages.remove(&message.id);
            }
            (Ok(()), None) => {}
        }
    }

    fn queue(&self) -> MutexGuard<'_, Queue> {
        self.contents.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn needs_reminding(receiver: &Receiver) -> bool {
    matches!(receiver.channel, Channel::Alertmanager(_))
}

async fn remind(courier: &Courier, firing: &[Alert]) -> Result<(), String> {
    for alerts in firing.chunks(ALERTS_PER_REQUEST) {
        courier.deliver(alerts).await?;
    }
    Ok(())
}
