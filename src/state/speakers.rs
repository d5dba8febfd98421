//! Which tenant announces the end of a credential that several share.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use super::TenantState;
use crate::config::Tenant;
use crate::rules::Mutes;
use crate::time::{Time, stamp};

/// By an app's id and its credential's end, the first tenant that learnt of it. It cannot be chosen beforehand, since
/// only the app's home tenant may be able to read a secret's end.
#[derive(Default)]
pub struct Speakers(Mutex<HashMap<(String, Time), Speaker>>);

struct Speaker {
    id: String,
    name: String,
    /// A mute of one whole tenant is not meant for the others, so such a speaker gives way.
    is_muted: bool,
    knows_of_a_secret: bool,
}

impl Speakers {
    /// `mutes` are the configuration's.
    pub fn choose(&self, tenant: &Tenant, state: &mut TenantState, mutes: &Mutes, now: Time) {
        let certificate_ends_at = state.polls.credential.as_ref().map(|own| own.not_after);
        let Some(credential) = app_of(tenant).zip(certificate_ends_at.or(state.polls.secret_ends_at)) else {
            state.casework.another_speaks_for_the_credential = false;
            return;
        };
        let commanded = state.casework.commanded_mutes();
        let is_muted = [mutes, &commanded].iter().any(|mutes| mutes.cover_all_of(&tenant.name, now));
        let mut speakers = self.all();
        let speaks = speakers.get(&credential).is_none_or(|one| one.id == tenant.id || (one.is_muted && !is_muted));
        if speaks {
            let (id, name) = (tenant.id.clone(), tenant.name.clone());
            speakers
                .insert(credential, Speaker { id, name, is_muted, knows_of_a_secret: certificate_ends_at.is_none() });
        }
        state.casework.another_speaks_for_the_credential = !speaks;
    }

    pub fn keep_only(&self, tenants: &[Arc<Tenant>]) {
        let apps: HashMap<_, _> = tenants.iter().filter_map(|one| Some((&one.id, app_of(one)?))).collect();
        for ((app, end), speaker) in self.all().extract_if(|(app, _), speaker| apps.get(&speaker.id) != Some(app)) {
            if speaker.knows_of_a_secret && apps.values().any(|in_use| *in_use == app) {
                tracing::warn!(
                    tenant = speaker.name,
                    secret_ends_at = stamp(end),
                    "this tenant has left, and the others that use its app may not be able to warn before the secret ends"
                );
            }
        }
    }

    fn all(&self) -> MutexGuard<'_, HashMap<(String, Time), Speaker>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn app_of(tenant: &Tenant) -> Option<String> {
    tenant.credential.client_id().map(str::to_ascii_lowercase)
}
