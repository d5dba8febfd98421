//! What the store holds.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use anyhow::Result;
use rusqlite::{Params, Row, params};
use serde::de::DeserializeOwned;

use super::Database;
use super::record::DomainRecord;
use crate::model::IdpView;
use crate::rules::trust::Acceptance;
use crate::state::TenantState;
use crate::state::alerts::{Message, Told};
use crate::state::history::Event;
use crate::time::Time;

#[derive(Default)]
pub struct Contents {
    /// By tenant id, whether or not the tenant is still configured.
    pub tenants: HashMap<String, Memory>,
    /// Oldest first.
    pub outbox: Vec<Message>,
    pub acceptances: Vec<PendingAcceptance>,
}

/// All that is kept for one tenant.
#[derive(Clone, Default)]
pub struct Memory {
    pub state: TenantState,
    /// By receiver key.
    pub told: BTreeMap<String, Told>,
}

pub struct PendingAcceptance {
    pub id: i64,
    pub tenant_id: String,
    pub domain: String,
    pub acceptance: Acceptance,
}

impl Database {
    pub fn contents(&self) -> Result<Contents> {
        self.read_contents().map_err(|error| self.unreadable(error))
    }

    fn read_contents(&self) -> Result<Contents> {
        // One transaction, since a daemon may be writing beside us.
        let _consistent = self.connection.unchecked_transaction()?;
        let mut tenants: HashMap<String, Memory> = HashMap::new();
        self.each("SELECT id, polls FROM tenant", [], |row| {
            tenants.entry(row.get(0)?).or_default().state.polls = column(row, 1)?;
            Ok(())
        })?;
        // Domains that share an IdP share its view, as they do after a poll.
        let mut views: HashMap<String, Option<Arc<IdpView>>> = HashMap::new();
        self.each("SELECT tenant_id, name, federation, metadata, record FROM domain", [], |row| {
            let state = &mut tenants.entry(row.get(0)?).or_default().state;
            let view = match views.entry(row.get::<_, Option<String>>(3)?.unwrap_or_default()) {
                std::collections::hash_map::Entry::Occupied(known) => known.get().clone(),
                std::collections::hash_map::Entry::Vacant(new) => new.insert(column(row, 3)?).clone(),
            };
            let domain = column::<DomainRecord>(row, 4)?.restore(column(row, 2)?, view, &state.polls);
            state.domains.insert(row.get(1)?, Arc::new(domain));
            Ok(())
        })?;
        self.each("SELECT tenant_id, receiver, alerts FROM told", [], |row| {
            tenants.entry(row.get(0)?).or_default().told.insert(row.get(1)?, column(row, 2)?);
            Ok(())
        })?;
        let outbox = self.each("SELECT id, receiver, alerts FROM outbox ORDER BY id", [], |row| {
            Ok(Message { id: row.get(0)?, receiver: row.get(1)?, alerts: column(row, 2)? })
        })?;
        Ok(Contents { tenants, outbox, acceptances: self.acceptances_after(0)? })
    }

    pub fn acceptances_after(&self, id: i64) -> Result<Vec<PendingAcceptance>> {
        self.each("SELECT id, tenant_id, domain, acceptance FROM acceptance WHERE id > ? ORDER BY id", [id], |row| {
            Ok(PendingAcceptance {
                id: row.get(0)?,
                tenant_id: row.get(1)?,
                domain: row.get(2)?,
                acceptance: column(row, 3)?,
            })
        })
    }

    /// The latest `limit` events, oldest first.
    pub fn history(&self, tenant_id: &str, domain: Option<&str>, limit: u32) -> Result<Vec<Event>> {
        // `?2 IS NULL OR domain = ?2` would not use the index.
        let of_domain = if domain.is_some() { "domain = ?2" } else { "?2 IS NULL" };
        let sql = format!(
            "SELECT at, domain, kind, text FROM history WHERE tenant_id = ?1 AND {of_domain} ORDER BY id DESC LIMIT ?3"
        );
        let mut events = self.each(&sql, params![tenant_id, domain, limit], |row| {
            let at = Time::from_timestamp(row.get(0)?, 0).unwrap_or_default();
            Ok(Event { at, domain: row.get(1)?, kind: row.get(2)?, text: row.get(3)? })
        })?;
        events.reverse();
        Ok(events)
    }

    fn each<T>(&self, sql: &str, values: impl Params, read: impl FnMut(&Row) -> Result<T>) -> Result<Vec<T>> {
        if self.format()? == 0 {
            return Ok(Vec::new());
        }
        self.connection.prepare_cached(sql)?.query_and_then(values, read)?.collect()
    }
}

fn column<T: DeserializeOwned>(row: &Row, index: usize) -> Result<T> {
    Ok(serde_json::from_str(row.get_ref(index)?.as_str_or_null()?.unwrap_or("null"))?)
}
