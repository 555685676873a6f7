//! A cache of the Secrets that a spec names and somebody else owns.
//!
//! They are read by name every few seconds. They are read at once when the spec or a password's
//! Secret changes, so that `Ready` never describes the old password. Only their metadata is
//! watched, since the operator must not hold every Secret of the cluster in memory.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use durablestore_api::DurableStore;
use futures::{StreamExt, stream};
use k8s_openapi::api::core::v1::Secret;
use kube::core::PartialObjectMeta;
use kube::runtime::reflector::{ObjectRef, Store};
use kube::{Api, ResourceExt};
use tokio::time::timeout;

use crate::cache::ChangedStores;
use crate::scope::Scope;

const REFRESH_INTERVAL: Duration = Duration::from_secs(4);
/// After this long the pass uses its earlier copy of a Secret, since it may have a lease to renew.
const READ_TIMEOUT: Duration = Duration::from_secs(1);

/// Counts the changes to any store's password Secrets. Changes are rare, so each one makes every
/// store read its Secrets again.
#[derive(Clone, Default)]
pub struct SecretChanges(Arc<AtomicU64>);

impl SecretChanges {
    /// Returns the counter, and the stores whose password Secrets change. The counter advances only
    /// while that stream is polled.
    pub fn watch(scope: &Scope, stores: Store<DurableStore>) -> (Self, ChangedStores) {
        let changes = Self::default();
        let count = changes.0.clone();
        let affected_stores =
            scope.changes::<PartialObjectMeta<Secret>>().flat_map(move |secret| {
                let name = secret.name_any();
                let found = stores.state_filter(|store| {
                    store.metadata.namespace == secret.metadata.namespace
                        && store.spec.auth.password_secrets().any(|it| *it == name)
                });
                count.fetch_add(found.len() as u64, Ordering::Relaxed);
                stream::iter(found).map(|store| ObjectRef::from_obj(&*store))
            });
        (changes, affected_stores.boxed())
    }

    pub fn count(&self) -> u64 {
        self.0.load(Ordering::Relaxed)
    }
}

/// The generation of the spec, and the count of [`SecretChanges`].
type CacheVersion = (Option<i64>, u64);

#[derive(Default)]
pub struct SecretCache(BTreeMap<String, (Instant, CacheVersion, Option<Secret>)>);

impl SecretCache {
    /// Returns the Secrets of these `names` that exist.
    pub async fn read(
        &mut self,
        api: &Api<Secret>,
        names: BTreeSet<String>,
        version: CacheVersion,
    ) -> Result<BTreeMap<String, Secret>, kube::Error> {
        self.0.retain(|name, _| names.contains(name));
        let known = &self.0;
        let due = names.iter().filter(|name| {
            known
                .get(*name)
                .is_none_or(|(then, of, _)| then.elapsed() >= REFRESH_INTERVAL || *of != version)
        });
        let reads = due.map(|name| async move {
            let secret = match known.get(name) {
                None => api.get_opt(name).await?,
                Some((.., old)) => match timeout(READ_TIMEOUT, api.get_opt(name)).await {
                    Ok(Ok(new)) => new,
                    _ => old.clone(),
                },
            };
            Ok::<_, kube::Error>((name.clone(), (Instant::now(), version, secret)))
        });
        let read = futures::future::try_join_all(Vec::from_iter(reads)).await?;
        self.0.extend(read);
        Ok(self.0.iter().filter_map(|(name, (.., it))| Some((name.clone(), it.clone()?))).collect())
    }
}
