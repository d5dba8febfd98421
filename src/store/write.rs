//! Changes on their way into the store.

use std::collections::BTreeMap;
use std::sync::Arc;

use anyhow::Result;
use rusqlite::{Connection, TransactionBehavior, params};
use serde_json::to_string as json;

use super::record::{self, DomainRecord};
use super::{Database, Memory};
use crate::rules::trust::Acceptance;
use crate::state::alerts::{Message, Told};
use crate::state::history::{self, Event};
use crate::state::{DomainState, PollRecord};
use crate::time::Time;

/// Over a year, so that last year's rollover is still there during this year's.
const HISTORY_RETENTION: chrono::TimeDelta = chrono::TimeDelta::days(400);
/// Bounds memory while the disk is full.
const MAX_WAITING_EVENTS: usize = 100_000;

/// Keyed, so that a later batch replaces an earlier one's rows. None deletes a row.
#[derive(Default)]
pub struct Batch {
    tenants: BTreeMap<String, PollRecord>,
    domains: BTreeMap<(String, String), Option<Arc<DomainState>>>,
    told: BTreeMap<(String, String), Option<Told>>,
    outbox: BTreeMap<i64, Option<Arc<Message>>>,
    history: Vec<(String, Event)>,
    applied_acceptances: Vec<i64>,
    prune_before: Option<Time>,
}

impl Batch {
    /// What turns the stored `before` into `after`, with its history.
    pub fn between(tenant_id: &str, before: &Memory, after: &Memory, now: Time) -> Self {
        let mut batch = Self::default();
        let key = |name: &String| (tenant_id.to_owned(), name.clone());
        if before.state.polls != after.state.polls {
            batch.tenants.insert(tenant_id.to_owned(), after.state.polls.clone());
        }
        for (name, new) in &after.state.domains {
            let old = before.state.domains.get(name).map(Arc::as_ref);
            if old.is_none_or(|old| !record::stores_alike(old, new)) {
                batch.domains.insert(key(name), Some(new.clone()));
                batch.history.extend(
                    history::between(name, old, new, now).into_iter().map(|event| (tenant_id.to_owned(), event)),
                );
            }
        }
        let dropped = before.state.domains.keys().filter(|name| !after.state.domains.contains_key(*name));
        batch.domains.extend(dropped.map(|name| (key(name), None)));
        for receiver in before.told.keys().chain(after.told.keys()) {
            if before.told.get(receiver) != after.told.get(receiver) {
                batch.told.insert(key(receiver), after.told.get(receiver).cloned());
            }
        }
        batch
    }

    pub fn events(&self) -> impl Iterator<Item = &Event> {
        self.history.iter().map(|(_, event)| event)
    }

    pub fn post(&mut self, message: Arc<Message>) {
        self.outbox.insert(message.id, Some(message));
    }

    pub fn remove_message(&mut self, id: i64) {
        self.outbox.insert(id, None);
    }

    pub fn forget_told(&mut self, tenant_id: &str, receiver: String) {
        self.told.insert((tenant_id.to_owned(), receiver), None);
    }

    pub fn remove_acceptances(&mut self, ids: Vec<i64>) {
        self.applied_acceptances.extend(ids);
    }

    pub fn prune_history(&mut self, now: Time) {
        self.prune_before = now.checked_sub_signed(HISTORY_RETENTION);
    }

    pub(super) fn is_empty(&self) -> bool {
        let Self { tenants, domains, told, outbox, history, applied_acceptances, prune_before } = self;
        tenants.len() + domains.len() + told.len() + outbox.len() + history.len() + applied_acceptances.len() == 0
            && prune_before.is_none()
    }

    pub(super) fn merge(&mut self, later: Self) {
        self.tenants.extend(later.tenants);
        self.domains.extend(later.domains);
        self.told.extend(later.told);
        self.outbox.extend(later.outbox);
        self.history.extend(later.history);
        self.applied_acceptances.extend(later.applied_acceptances);
        self.prune_before = later.prune_before.or(self.prune_before);
    }

    pub(super) fn trim(&mut self) {
        self.history.drain(..self.history.len().saturating_sub(MAX_WAITING_EVENTS));
    }
}

impl Database {
    pub(super) fn write(&mut self, batch: &Batch) -> Result<()> {
        let is_new = self.format()? == 0;
        let transaction = self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        if is_new {
            transaction.execute_batch(include_str!("schema.sql"))?;
        }
        let run = |sql: &str, values: &[&dyn rusqlite::ToSql]| transaction.prepare_cached(sql)?.execute(values);

        for (id, polls) in &batch.tenants {
            run("REPLACE INTO tenant VALUES (?, ?)", params![id, json(polls)?])?;
        }
        for ((tenant_id, name), state) in &batch.domains {
            let Some(state) = state else {
                run("DELETE FROM domain WHERE tenant_id = ? AND name = ?", params![tenant_id, name])?;
                continue;
            };
            let (federation, view) =
                (state.federation().map(json).transpose()?, state.metadata().map(json).transpose()?);
            run(
                "REPLACE INTO domain VALUES (?, ?, ?, ?, ?)",
                params![tenant_id, name, federation, view, json(&DomainRecord::of(state))?],
            )?;
        }
        for ((tenant_id, receiver), told) in &batch.told {
            match told {
                Some(told) => run("REPLACE INTO told VALUES (?, ?, ?)", params![tenant_id, receiver, json(told)?]),
                None => run("DELETE FROM told WHERE tenant_id = ? AND receiver = ?", params![tenant_id, receiver]),
            }?;
        }
        for (id, message) in &batch.outbox {
            match message {
                Some(message) => {
                    run("REPLACE INTO outbox VALUES (?, ?, ?)", params![id, message.receiver, json(&message.alerts)?])
                }
                None => run("DELETE FROM outbox WHERE id = ?", params![id]),
            }?;
        }
        for (tenant_id, event) in &batch.history {
            add_event(&transaction, tenant_id, event)?;
        }
        for id in &batch.applied_acceptances {
            run("DELETE FROM acceptance WHERE id = ?", params![id])?;
        }
        if let Some(before) = batch.prune_before {
            // The newest event counts too, so that a clock which jumps ahead does not empty the table.
            let sql = "DELETE FROM history WHERE at < min(?, (SELECT at FROM history ORDER BY id DESC LIMIT 1) - ?)";
            run(sql, params![before.timestamp(), HISTORY_RETENTION.num_seconds()])?;
        }
        Ok(transaction.commit()?)
    }

    /// Leaves the acceptance for the daemon, which takes it within a second or at its next start.
    pub fn accept(&mut self, tenant_id: &str, acceptance: &Acceptance, event: &Event) -> Result<()> {
        let transaction = self.connection.transaction_with_behavior(TransactionBehavior::Immediate)?;
        let sql = "INSERT INTO acceptance (tenant_id, domain, acceptance) VALUES (?, ?, ?)";
        transaction.execute(sql, params![tenant_id, event.domain, json(acceptance)?])?;
        add_event(&transaction, tenant_id, event)?;
        Ok(transaction.commit()?)
    }
}

fn add_event(connection: &Connection, tenant_id: &str, event: &Event) -> rusqlite::Result<usize> {
    (connection.prepare_cached("INSERT INTO history (tenant_id, domain, at, kind, text) VALUES (?, ?, ?, ?, ?)")?)
        .execute(params![tenant_id, event.domain, event.at.timestamp(), event.kind, event.text])
}
