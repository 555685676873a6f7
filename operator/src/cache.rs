//! Watched copies of the objects that the operator has made, so that a settled store costs no
//! requests.

use durablestore_api::{DurableStore, MANAGED_BY_LABEL, MANAGER, STORE_LABEL};
use futures::stream::BoxStream;
use futures::{StreamExt, future};
use k8s_openapi::api::core::v1::{ConfigMap, PersistentVolumeClaim, Pod, Secret, Service};
use k8s_openapi::api::networking::v1::NetworkPolicy;
use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use kube::api::ListParams;
use kube::runtime::reflector::{ObjectRef, Store};
use kube::runtime::watcher;
use kube::{Api, Client, Resource, ResourceExt};

use crate::resources::snapshot::{SnapshotLookup, SnapshotsUnsupported, VolumeSnapshot};
use crate::scope::{Scope, Watchable};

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

    /// Reads from the cache, or else from the API server. The cache holds only objects with the
    /// operator's label, so it cannot show that a name is free.
    pub async fn get(&self, namespace: &str, name: &str) -> Result<Option<K>, kube::Error> {
        match self.cached(namespace, name) {
            Some(object) => Ok(Some(object)),
            None => Api::namespaced(self.client.clone(), namespace).get_opt(name).await,
        }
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
