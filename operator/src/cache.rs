//! Watched copies of the objects that the operator has made, so that a settled store costs no
//! requests.

use crate::resources::ownership::is_of_cluster;
use crate::resources::snapshot::{SnapshotLookup, SnapshotsUnsupported, VolumeSnapshot};
use crate::scope::{Scope, Watchable};
use durablestore_api::{DurableStore, MANAGED_BY_LABEL, MANAGER, Names, STORE_LABEL};
use futures::stream::BoxStream;
use futures::{StreamExt, future};
use k8s_openapi::api::core::v1::{ConfigMap, Node, PersistentVolumeClaim, Pod, Secret, Service};
use k8s_openapi::api::networking::v1::NetworkPolicy;
use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use kube::api::ListParams;
use kube::runtime::reflector::{self, ObjectRef, Store};
use kube::runtime::{WatchStreamExt, watcher};
use kube::{Api, Client, Resource, ResourceExt};
use std::sync::Arc;

/// Lists are read in small pages. A page is parsed whole, with its managed fields, and the
/// allocator keeps the memory that this took.
const PAGE_SIZE: u32 = 25;

/// The stores whose objects change. The caches are filled only while this is polled.
pub type ChangedStores = BoxStream<'static, ObjectRef<DurableStore>>;

pub struct Caches {
    pub secrets: Cache<Secret>,
    pub config_maps: Cache<ConfigMap>,
    pub services: Cache<Service>,
    pub budgets: Cache<PodDisruptionBudget>,
    pub policies: Cache<NetworkPolicy>,
    pub volumes: Cache<PersistentVolumeClaim>,
    pub pods: Cache<Pod>,
    pub nodes: Nodes,
}

impl Caches {
    pub fn watch(scope: &Scope) -> (Self, ChangedStores) {
        let mut changes = Vec::new();
        let caches = Self {
            secrets: Cache::watch(scope, &mut changes),
            config_maps: Cache::watch(scope, &mut changes),
            services: Cache::watch(scope, &mut changes),
            budgets: Cache::watch(scope, &mut changes),
            policies: Cache::watch(scope, &mut changes),
            volumes: Cache::watch(scope, &mut changes),
            pods: Cache::watch(scope, &mut changes),
            nodes: Nodes::watch(scope, &mut changes),
        };
        (caches, futures::stream::select_all(changes).boxed())
    }
}

pub struct Cache<K: Watchable> {
    client: Client,
    objects: Store<K>,
}

impl<K: Watchable> Cache<K> {
    fn watch(scope: &Scope, changes: &mut Vec<ChangedStores>) -> Self {
        let ours = watcher::Config::default().labels(&format!("{MANAGED_BY_LABEL}={MANAGER}"));
        let (objects, touched) = scope.watch::<K>(ours.page_size(PAGE_SIZE));
        let stores = touched.filter_map(|object| {
            let object = object.inspect_err(
                |error| tracing::warn!(%error, kind = %K::kind(&()), "a watch failed"),
            );
            future::ready(object.ok().and_then(|object| store_of(&object)))
        });
        changes.push(stores.boxed());
        Self { client: scope.client.clone(), objects }
    }

    pub fn cached(&self, namespace: &str, name: &str) -> Option<K> {
        self.objects.get(&ObjectRef::new(name).within(namespace)).as_deref().cloned()
    }

    pub fn of_store(&self, names: &Names) -> Vec<K> {
        let wanted = Some(ObjectRef::new(&names.store).within(&names.namespace));
        let found = self.objects.state_filter(|object| store_of(object) == wanted);
        found.iter().map(|object| K::clone(object)).collect()
    }

    /// The cluster's own objects, without those of its shards.
    pub fn of_cluster(&self, names: &Names) -> Vec<K> {
        let found = self.objects.state_filter(|object| {
            object.meta().namespace.as_ref() == Some(&names.namespace)
                && is_of_cluster(object, &names.store)
        });
        found.iter().map(|object| K::clone(object)).collect()
    }

    /// Reads from the cache, or else from the API server. The cache holds only objects with the
    /// operator's label, so it cannot show that a name is free.
    pub async fn get(&self, namespace: &str, name: &str) -> Result<Option<K>, kube::Error> {
        match self.cached(namespace, name) {
            Some(object) => Ok(Some(object)),
            None => Api::namespaced(self.client.clone(), namespace).get_opt(name).await,
        }
    }
}

/// The cluster's nodes, with only their labels and their specs. An operator that is limited to some
/// namespaces may not read them.
pub struct Nodes(Option<Store<Node>>);

impl Nodes {
    fn watch(scope: &Scope, changes: &mut Vec<ChangedStores>) -> Self {
        let Some(api) = scope.cluster_api::<Node>() else { return Self(None) };
        let (nodes, writer) = reflector::store();
        let events =
            watcher(api, watcher::Config::default().page_size(PAGE_SIZE)).default_backoff();
        let trimmed = events.modify(|node| {
            (node.status, node.metadata.annotations, node.metadata.managed_fields) =
                (None, None, None);
        });
        // A store with replicas has a pass often enough, so no change here needs to start one.
        let never = trimmed.reflect(writer).filter_map(|event| {
            drop(event.inspect_err(|error| tracing::warn!(%error, "the watch on nodes failed")));
            future::ready(None)
        });
        changes.push(never.boxed());
        Self(Some(nodes))
    }

    pub fn all(&self) -> Option<Vec<Arc<Node>>> {
        Some(self.0.as_ref()?.state()).filter(|nodes| !nodes.is_empty())
    }
}

/// The VolumeSnapshots of a namespace. A cluster that lacks their CRDs has none.
pub async fn list_snapshots(
    client: &Client,
    namespace: &str,
) -> Result<Vec<VolumeSnapshot>, kube::Error> {
    match Api::namespaced(client.clone(), namespace).list(&ListParams::default()).await {
        Err(kube::Error::Api(status)) if status.code == 404 => Ok(Vec::new()),
        found => found.map(|list| list.items),
    }
}

/// Reads a VolumeSnapshot from the API server. Snapshots are never watched, since their CRDs may be
/// missing or be installed later. This uses a list, which unlike a `get` tells a missing kind from
/// a missing object.
pub async fn find_snapshot(
    client: &Client,
    namespace: &str,
    name: &str,
) -> Result<SnapshotLookup, kube::Error> {
    let named = ListParams::default().fields(&format!("metadata.name={name}"));
    match Api::<VolumeSnapshot>::namespaced(client.clone(), namespace).list(&named).await {
        Ok(mut found) => Ok(Ok(found.items.pop())),
        Err(kube::Error::Api(status)) if status.code == 404 => Ok(Err(SnapshotsUnsupported)),
        Err(error) => Err(error),
    }
}

fn store_of(object: &impl Resource) -> Option<ObjectRef<DurableStore>> {
    Some(ObjectRef::new(object.labels().get(STORE_LABEL)?).within(&object.namespace()?))
}
