//! The operator's Prometheus metrics.
//!
//! The series for each store are made at scrape time from the stores that exist, so a deleted store
//! leaves no series behind to keep an alert firing.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use durablestore_api::{
    ARCHIVING, BACKED_UP, BackupsStatus, DurableStore, DurableStoreCluster, STALLED,
};
use hyper::Method;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Condition;
use kube::ResourceExt;
use kube::runtime::reflector::{ObjectRef, Store};
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::{Registry, Unit};

type ByStore<M> = Family<[(&'static str, String); 2], M>;

pub struct Metrics {
    /// The stores of each scope, while this process is the leader.
    scopes: Mutex<Vec<Store<DurableStore>>>,
    clusters: Mutex<Vec<Store<DurableStoreCluster>>>,
    counters_by_store: Mutex<HashMap<ObjectRef<DurableStore>, StoreCounters>>,
    durations: Histogram,
    requests: Family<[(&'static str, String); 2], Counter>,
}

#[derive(Clone, Copy, Default)]
struct StoreCounters {
    reconciles: u64,
    failures: u64,
    writes: u64,
    archived_until: i64,
}

impl Default for Metrics {
    fn default() -> Self {
        let durations = Histogram::new(exponential_buckets(0.001, 4.0, 8));
        let requests = Family::default();
        Self {
            scopes: Mutex::default(),
            clusters: Mutex::default(),
            counters_by_store: Mutex::default(),
            durations,
            requests,
        }
    }
}

impl Metrics {
    pub fn lead(&self, stores: Store<DurableStore>) {
        self.scopes().push(stores);
    }

    pub fn lead_clusters(&self, clusters: Store<DurableStoreCluster>) {
        self.clusters().push(clusters);
    }

    pub fn stand_by(&self) {
        self.clusters().clear();
        self.scopes().clear();
    }

    pub fn count_request(&self, method: &Method, path: &str) {
        let purpose =
            if path.starts_with("/apis/coordination.k8s.io/") { "lease" } else { "stores" };
        let labels = [("method", method.to_string()), ("purpose", purpose.into())];
        self.requests.get_or_create(&labels).inc();
    }

    pub fn count_reconcile(&self, store: &DurableStore, took: Duration, succeeded: bool) {
        self.durations.observe(took.as_secs_f64());
        self.count(store, |counters| {
            counters.reconciles += 1;
            counters.failures += u64::from(!succeeded);
        });
    }

    pub fn count_write(&self, store: &DurableStore) {
        self.count(store, |counters| counters.writes += 1);
    }

    /// `None` keeps the last known time, so that the archive's age goes on growing while the
    /// primary does not answer.
    pub fn set_archived_until(&self, store: &DurableStore, until: Option<i64>) {
        self.count(store, |counters| {
            counters.archived_until = until.unwrap_or(counters.archived_until)
        });
    }

    fn count(&self, store: &DurableStore, change: impl FnOnce(&mut StoreCounters)) {
        let (mut counters_by_store, key) = (self.counters_by_store(), ObjectRef::from_obj(store));
        // Deleted stores are cleared out whenever a store is added, which bounds the map even if
        // nothing ever scrapes it.
        if !counters_by_store.contains_key(&key) {
            let scopes = self.scopes();
            counters_by_store
                .retain(|store, _| scopes.iter().any(|stores| stores.get(store).is_some()));
        }
        change(counters_by_store.entry(key).or_default());
    }

    fn scopes(&self) -> MutexGuard<'_, Vec<Store<DurableStore>>> {
        self.scopes.lock().expect("counting does not panic")
    }

    fn clusters(&self) -> MutexGuard<'_, Vec<Store<DurableStoreCluster>>> {
        self.clusters.lock().expect("counting does not panic")
    }

    fn counters_by_store(&self) -> MutexGuard<'_, HashMap<ObjectRef<DurableStore>, StoreCounters>> {
        self.counters_by_store.lock().expect("counting does not panic")
    }

    /// The OpenMetrics text.
    pub fn render(&self) -> String {
        let (leader, ready) = (Gauge::<i64>::default(), ByStore::<Gauge>::default());
        let [reconciles, failures, writes] = [(); 3].map(|()| ByStore::<Counter>::default());
        let [instances, last_backup, backup_failing, archived] =
            [(); 4].map(|()| ByStore::<Gauge>::default());
        leader.set((!self.scopes().is_empty()).into());
        let set_backups =
            |labels: &_, backed_up: Option<&Condition>, status: Option<&BackupsStatus>| {
                let Some(backed_up) = backed_up else { return };
                let time = status.and_then(|status| status.last_good_time.as_ref());
                last_backup.get_or_create(labels).set(time.map_or(0, |time| time.0.as_second()));
                backup_failing.get_or_create(labels).set((backed_up.status == "False").into());
            };
        // No store has a cluster's name, so the alerts on a store's backups cover a cluster's too.
        let clusters = Vec::from_iter(self.clusters().iter().flat_map(Store::state));
        for cluster in &clusters {
            let labels = [
                ("namespace", cluster.namespace().unwrap_or_default()),
                ("store", cluster.name_any()),
            ];
            let status = cluster.status.as_ref().and_then(|status| status.backups.as_ref());
            set_backups(&labels, cluster.condition(BACKED_UP), status);
            if cluster.condition(ARCHIVING).is_some() {
                let last = status.and_then(|status| status.restorable.last());
                archived.get_or_create(&labels).set(last.map_or(0, |span| span.to.0.as_second()));
            }
        }
        let stores: Vec<Arc<DurableStore>> = self.scopes().iter().flat_map(Store::state).collect();
        for store in stores {
            let labels =
                [("namespace", store.namespace().unwrap_or_default()), ("store", store.name_any())];
            let counters = self
                .counters_by_store()
                .get(&ObjectRef::from_obj(&*store))
                .copied()
                .unwrap_or_default();
            ready.get_or_create(&labels).set(store.is_ready().into());
            instances.get_or_create(&labels).set(store.spec.instances.into());
            reconciles.get_or_create(&labels).inc_by(counters.reconciles);
            failures.get_or_create(&labels).inc_by(counters.failures);
            writes.get_or_create(&labels).inc_by(counters.writes);
            set_backups(
                &labels,
                store.condition(BACKED_UP),
                store.status.as_ref().and_then(|it| it.backups.as_ref()),
            );
            if store.spec.archive().is_some() {
                archived.get_or_create(&labels).set(counters.archived_until);
            }
        }

        let mut registry = Registry::with_prefix("durablestore_operator");
        registry.register("leader", "Whether this process is the one that reconciles", leader);
        registry.register(
            "store_ready",
            "Whether the store is Ready under its present spec",
            ready,
        );
        registry.register(
            "store_instances",
            "How many instances the store's spec asks for",
            instances,
        );
        registry.register("reconciles", "Passes over the store", reconciles);
        registry.register(
            "reconcile_failures",
            "Passes that could not read the store or write its status",
            failures,
        );
        registry.register(
            "api_writes",
            "Writes sent to the API server for the store, events included",
            writes,
        );
        registry.register(
            "api_requests",
            "Requests sent to the API server, for the stores and for the leader's lease",
            self.requests.clone(),
        );
        registry.register_with_unit(
            "last_good_backup_timestamp",
            "The moment that the store's last good backup holds, or 0",
            Unit::Seconds,
            last_backup,
        );
        registry.register("backup_failing", "Whether BackedUp is false", backup_failing);
        registry.register_with_unit(
            "archived_until_timestamp",
            "The latest moment that the store's archive can restore, or 0",
            Unit::Seconds,
            archived,
        );
        registry.register_with_unit(
            "reconcile_duration",
            "How long a pass takes",
            Unit::Seconds,
            self.durations.clone(),
        );
        register_clusters(&mut registry, &clusters);
        let mut text = String::new();
        encode(&mut text, &registry).expect("writing to a String cannot fail");
        text
    }
}

/// The label is not called `cluster`, since many installations use that for the Kubernetes cluster.
fn register_clusters(registry: &mut Registry, clusters: &[Arc<DurableStoreCluster>]) {
    let mut gauge = |name: &str, help: &str, value: fn(&DurableStoreCluster) -> Option<i64>| {
        let family = ByStore::<Gauge>::default();
        for cluster in clusters {
            let namespace = cluster.namespace().unwrap_or_default();
            let labels = [("namespace", namespace), ("store_cluster", cluster.name_any())];
            family.get_or_create(&labels).set(value(cluster).unwrap_or(0));
        }
        registry.register(name, help, family);
    };
    gauge("cluster_ready", "Whether the cluster is Ready under its present spec", |it| {
        Some(it.is_ready().into())
    });
    gauge("cluster_stalled", "Whether the cluster waits for somebody to act", |it| {
        Some((it.condition(STALLED)?.status == "True").into())
    });
    gauge("cluster_shards", "How many shards have slots", |it| {
        Some(it.status.as_ref()?.shards?.into())
    });
    gauge("cluster_shards_wanted", "How many shards the cluster's spec asks for", |it| {
        Some(it.spec.shards.into())
    });
    gauge("cluster_slots_to_move", "How many slots have yet to move", |it| {
        Some(it.status.as_ref()?.resharding.as_ref()?.slots_to_move.into())
    });
    gauge("cluster_move_copied_percent", "How much of the present move has been copied", |it| {
        Some(it.status.as_ref()?.resharding.as_ref()?.percent_copied?.into())
    });
}
