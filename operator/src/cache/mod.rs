//! Watched copies of the objects that the operator has made, so that a settled store costs no
//! requests.

mod serialized;

use self::serialized::SerializedObjects;
use crate::resources::ownership::is_of_cluster;
use crate::resources::snapshot::{SnapshotLookup, SnapshotsUnsupported, VolumeSnapshot};
use crate::scope::{PAGE_SIZE, Scope, Watchable};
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
use serde::Serialize;
use std::sync::{Arc, RwLock, RwLockReadGuard};
use tokio::sync::watch;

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

    /// Waits until the first list of each kind has been read, or has failed.
    pub async fn listed(&self) {
        self.secrets.listed().await;
        self.config_maps.listed().await;
        self.services.listed().await;
        self.budgets.listed().await;
        self.policies.listed().await;
        self.volumes.listed().await;
        self.pods.listed().await;
    }
}

pub struct Cache<K> {
    client: Client,
    objects: Arc<RwLock<SerializedObjects<K>>>,
    is_listed: watch::Receiver<bool>,
}

impl<K: Watchable + Serialize> Cache<K> {
    fn watch(scope: &Scope, changes: &mut Vec<ChangedStores>) -> Self {
        let ours = watcher::Config::default().labels(&format!("{MANAGED_BY_LABEL}={MANAGER}"));
        let objects = Arc::new(RwLock::new(SerializedObjects::default()));
        let (writer, (set_listed, is_listed)) = (objects.clone(), watch::channel(false));
        let events = scope.events::<K>(ours).inspect(move |event| {
            match event {
                Ok(event) => writer.write().expect("caching does not panic").apply(event),
                Err(error) => tracing::warn!(%error, kind = %K::kind(&()), "a watch failed"),
            }
            if matches!(event, Ok(watcher::Event::InitDone) | Err(_)) {
                set_listed.send_replace(true);
            }
        });
        let stores = events
            .touched_objects()
            .filter_map(|object| future::ready(object.ok().and_then(|object| store_of(&object))));
        changes.push(stores.boxed());
        Self { client: scope.client.clone(), objects, is_listed }
    }

    async fn listed(&self) {
        drop(self.is_listed.clone().wait_for(|is_listed| *is_listed).await);
    }

    fn objects(&self) -> RwLockReadGuard<'_, SerializedObjects<K>> {
        self.objects.read().expect("caching does not panic")
    }

    pub fn cached(&self, namespace: &str, name: &str) -> Option<K> {
        self.objects().get(namespace, name)
    }

    pub fn of_store(&self, names: &Names) -> Vec<K> {
        self.objects().labelled(&names.namespace, Some(&names.store))
    }

    /// The cluster's own objects, without those of its shards.
    pub fn of_cluster(&self, names: &Names) -> Vec<K> {
        let mut found = self.objects().labelled(&names.namespace, None);
        found.retain(|object| is_of_cluster(object, &names.store));
        found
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
