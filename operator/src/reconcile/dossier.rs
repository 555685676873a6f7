//! What the operator keeps of a store between passes. All of it may be lost at any time.

use std::collections::{BTreeMap, HashMap};
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};

use durablestore_api::DurableStore;
use kube::ResourceExt;

use super::borrowed::Borrowed;
use super::sealing::Sealing;
use crate::engine::{Contact, Link};
use crate::plan::{Finding, Memory};

/// A store that has had no pass for this long has been deleted.
const ABANDONED: Duration = Duration::from_secs(60);

pub struct Dossier {
    /// The zero of the store's clock.
    pub opened: Instant,
    pub memory: Memory,
    pub links: BTreeMap<String, Link>,
    pub borrowed: Borrowed,
    pub sealing: Sealing,
    /// The writes that the API server has just refused, which are not sent several times a second.
    pub refusals: Vec<Refusal>,
    /// The snapshots of its upgrades have been seen to have no owner, and need not be read again.
    pub has_free_snapshots: bool,
}

impl Dossier {
    pub fn contact(&self, instance: &str) -> Option<Contact> {
        let link = self.links.get(instance)?;
        Some(Contact { address: link.peer.address, login: link.login.clone()? })
    }
}

pub struct Refusal {
    pub when: Instant,
    pub generation: Option<i64>,
    pub step: String,
    pub finding: Finding,
}

/// By the stores' UIDs. Passes over one store never overlap.
#[derive(Default)]
pub struct Dossiers(Mutex<HashMap<Option<String>, (Instant, Dossier)>>);

impl Dossiers {
    pub fn take(&self, store: &DurableStore) -> Dossier {
        let fresh = || Dossier {
            opened: Instant::now(),
            memory: Memory::default(),
            links: BTreeMap::new(),
            borrowed: Borrowed::default(),
            sealing: Sealing::default(),
            refusals: Vec::new(),
            has_free_snapshots: false,
        };
        self.lock().remove(&store.uid()).map_or_else(fresh, |(_, dossier)| dossier)
    }

    pub fn put_back(&self, store: &DurableStore, dossier: Dossier) {
        let mut all = self.lock();
        all.retain(|_, (used, _)| used.elapsed() < ABANDONED);
        all.insert(store.uid(), (Instant::now(), dossier));
    }

    fn lock(&self) -> MutexGuard<'_, HashMap<Option<String>, (Instant, Dossier)>> {
        self.0.lock().expect("filing does not panic")
    }
}
