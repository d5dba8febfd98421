//! One receiver's task: it delivers its mailbox in order, and retries for as long as it takes.

use std::sync::Arc;
use std::time::Duration;

use reqwest::StatusCode;
use tokio::sync::watch;
use tokio::time::{Instant, sleep, sleep_until};

use super::outbox::{ALERTS_PER_REQUEST, Mailbox};
use super::{Courier, alertmanager};
use crate::clients::Fault;
use crate::state::alerts::{Alert, Message};
use crate::store::{Batch, Store};

const FIRST_RETRY: Duration = Duration::from_secs(1);
const LONGEST_RETRY: Duration = Duration::from_secs(300);
/// Lets a delivery in flight finish at a stop, so that a restart does not repeat it.
const PARTING: Duration = Duration::from_secs(2);
/// From the third attempt on, this many messages are tried in search of one that the receiver takes.
const LOOK_AHEAD: usize = 50;

/// A message leaves the store only once the receiver has taken it, or has taken a later one in its place.
pub async fn serve(mailbox: Arc<Mailbox>, courier: Courier, store: Arc<Store>, mut stop: watch::Receiver<()>) {
    let mut retry = FIRST_RETRY;
    let mut refresh_at = Instant::now() + FIRST_RETRY;
    let needs_reminding = courier.receiver.is_alertmanager();
    loop {
        let is_refresh_due = needs_reminding && Instant::now() >= refresh_at;
        let (messages, reminder) = mailbox.next(if retry > FIRST_RETRY * 2 { LOOK_AHEAD } else { 1 }, is_refresh_due);
        if messages.is_empty() && reminder.is_empty() {
            if is_refresh_due {
                refresh_at = Instant::now() + alertmanager::REFRESH;
            }
            tokio::select! {
                () = mailbox.arrived.notified() => continue,
                () = sleep_until(refresh_at), if needs_reminding => continue,
                _ = stop.changed() => return,
            }
        }

        let parting = async {
            stop.clone().changed().await.ok();
            sleep(PARTING).await;
        };
        let result = tokio::select! {
            result = deliver(&courier, &messages, &reminder) => result,
            () = parting => return,
        };
        mailbox.record(&result);
        let pause = match result {
            Ok(done) => {
                if !reminder.is_empty() {
                    refresh_at = Instant::now() + alertmanager::REFRESH;
                }
                let mut batch = Batch::default();
                done.into_iter().for_each(|id| batch.remove_message(id));
                store.commit(batch).await;
                retry = FIRST_RETRY;
                Duration::ZERO
            }
            Err(error) => {
                let receiver = &courier.receiver.name;
                tracing::warn!(receiver, error = error.message, retry_in = ?retry, "cannot deliver a notification");
                let pause = retry.max(error.retry_after.unwrap_or_default()).min(LONGEST_RETRY);
                retry = (retry * 2).min(LONGEST_RETRY);
                pause
            }
        };
        tokio::select! {
            biased;
            _ = stop.changed() => return,
            () = sleep(pause) => {}
        }
    }
}

/// Gives the messages that are done with. One that the receiver refuses while it takes the next would be refused
/// for ever, and hold back every later page.
async fn deliver(courier: &Courier, messages: &[Arc<Message>], reminder: &[Alert]) -> Result<Vec<i64>, Fault> {
    for alerts in reminder.chunks(ALERTS_PER_REQUEST) {
        deliver_in_parts(courier, alerts).await?;
    }
    for (index, message) in messages.iter().enumerate() {
        match deliver_in_parts(courier, &message.alerts).await {
            Err(fault) if is_about_the_content(&fault) && index + 1 < messages.len() => {}
            Err(fault) => return Err(fault),
            Ok(()) => {
                for alert in messages[..index].iter().flat_map(|refused| &refused.alerts) {
                    let (receiver, tenant, domain) = (&courier.receiver.name, &alert.tenant, alert.domain.as_deref());
                    tracing::error!(receiver, tenant, domain, code = %alert.code, "gave up on an alert that the receiver refuses");
                }
                return Ok(messages[..=index].iter().map(|done| done.id).collect());
            }
        }
    }
    Ok(Vec::new())
}

/// Halves what is too large for the receiver.
async fn deliver_in_parts(courier: &Courier, mut alerts: &[Alert]) -> Result<(), Fault> {
    let mut size = alerts.len();
    while !alerts.is_empty() {
        let (part, rest) = alerts.split_at(size.min(alerts.len()));
        match courier.deliver(part).await {
            Err(fault) if fault.status == Some(StatusCode::PAYLOAD_TOO_LARGE) && part.len() > 1 => {
                size = part.len() / 2
            }
            result => alerts = result.map(|()| rest)?,
        }
    }
    Ok(())
}

fn is_about_the_content(fault: &Fault) -> bool {
    fault.status.is_some_and(|status| matches!(status.as_u16(), 400 | 413 | 422))
}
