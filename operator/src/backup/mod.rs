//! Backups, in controllers of their own, so that nothing here can hold up a lease or a
//! failover.
//!
//! `single` takes one DurableStoreBackup from its start to its removal. `policy` does what the
//! `spec.backups` of a store or a cluster says: schedules, retention and the archiver. In each, `pass` does the
//! I/O, and the rest is pure.

mod objects;
mod policy;
mod single;

use crate::conditions::time;
use crate::reconcile::{Context, endpoint};
use crate::scope::Scope;
use durablestore_api::{DurableStore, DurableStoreBackup, DurableStoreCluster};
use futures::{StreamExt, future};
use k8s_openapi::api::core::v1::{LimitRange, PersistentVolumeClaim};
use k8s_openapi::jiff::Timestamp;
use kube::api::ListParams;
use kube::core::PartialObjectMeta;
use kube::runtime::controller::{self, Action};
use kube::runtime::reflector::ObjectRef;
use kube::runtime::watcher;
use kube::{Api, Client, ResourceExt};
use std::sync::Arc;
use std::time::Duration;
use tokio::sync::Semaphore;

const DEBOUNCE_INTERVAL: Duration = Duration::from_millis(200);
const RETRY_INTERVAL: Duration = Duration::from_secs(5);
/// Bounds a pass, since a request to the API server has no short timeout of its own.
const PASS_TIMEOUT: Duration = Duration::from_secs(30);
/// Bounds the passes over finished backups. There may be thousands of them, and all are due when
/// the operator starts.
const MAX_CONCURRENT_FINISHED: usize = 16;

pub async fn run(scope: &Scope, context: Arc<Context>) {
    let config = controller::Config::default().debounce(DEBOUNCE_INTERVAL);
    let permits = Arc::new(Semaphore::new(MAX_CONCURRENT_FINISHED));
    let singles = scope.controller::<DurableStoreBackup>().with_config(config.clone());
    // Some drivers' snapshots go with their volume.
    let known = singles.store();
    let dependents =
        scope.changes::<PartialObjectMeta<PersistentVolumeClaim>>().flat_map(move |claim| {
            let depends = |backup: &DurableStoreBackup| {
                let origin = backup.status.as_ref().and_then(|status| status.origin.as_ref());
                backup.metadata.namespace == claim.metadata.namespace
                    && origin.is_some_and(|it| {
                        it.snapshot_needs_volume && it.instance == claim.name_any()
                    })
            };
            let found =
                claim.metadata.deletion_timestamp.as_ref().map(|_| known.state_filter(depends));
            futures::stream::iter(
                found.into_iter().flatten().map(|backup| ObjectRef::from_obj(&*backup)),
            )
        });
    let (_, parts) = scope.watch::<PartialObjectMeta<DurableStoreBackup>>(
        watcher::Config::default().labels(objects::PART_LABEL),
    );
    let wholes = parts.filter_map(|part| {
        let whole = |part: PartialObjectMeta<DurableStoreBackup>| {
            Some(ObjectRef::new(&part.owner_references().first()?.name).within(&part.namespace()?))
        };
        future::ready(part.ok().and_then(whole))
    });
    let singles = singles
        .reconcile_on(dependents)
        .reconcile_on(wholes)
        .run(
            move |backup, context| throttled_pass(backup, context, permits.clone()),
            |_, _, _| Action::requeue(RETRY_INTERVAL),
            context.clone(),
        )
        .map(log)
        .collect::<()>();

    let (backups, touched) = scope.watch(watcher::Config::default());
    // One stream fills the cache, and wakes both controllers.
    let (wake_cluster, their_clusters) = futures::channel::mpsc::unbounded();
    let their_stores = touched.filter_map(move |backup| {
        let store = |backup: DurableStoreBackup| {
            let namespace = backup.namespace()?;
            if let Some(cluster) = &backup.spec.cluster {
                drop(wake_cluster.unbounded_send(ObjectRef::new(cluster).within(&namespace)));
            }
            Some(ObjectRef::new(backup.spec.store.as_ref()?).within(&namespace))
        };
        future::ready(backup.ok().and_then(store))
    });
    let controller =
        scope.controller::<DurableStore>().with_config(config.clone()).reconcile_on(their_stores);
    let of_clusters =
        scope.controller::<DurableStoreCluster>().with_config(config).reconcile_on(their_clusters);
    let (stores, clusters) = (controller.store(), of_clusters.store());
    let policy_context = Arc::new(policy::PolicyContext { stores, clusters, backups, context });
    let cluster_policies = of_clusters
        .run(
            |cluster, policy_context| with_timeout(policy::cluster_pass(cluster, policy_context)),
            |_, _, _| Action::requeue(RETRY_INTERVAL),
            policy_context.clone(),
        )
        .map(log)
        .collect::<()>();
    let policies = controller
        .run(
            // Boxed once it starts, since all stores are due together and most passes never wait.
            |store, policy_context| async {
                Box::pin(with_timeout(policy::pass(store, policy_context))).await
            },
            |_, _, _| Action::requeue(RETRY_INTERVAL),
            policy_context,
        )
        .map(log)
        .collect::<()>();
    future::join3(singles, policies, cluster_policies).await;
}

/// Runs a pass over one backup. Only a finished backup waits for a permit. A pass over any other
/// may wait for an engine, and must not hold a permit that the backups of healthy stores need.
async fn throttled_pass(
    backup: Arc<DurableStoreBackup>,
    context: Arc<Context>,
    permits: Arc<Semaphore>,
) -> Result<Action, kube::Error> {
    let _permit = match backup.status.as_ref().is_some_and(single::is_finished) {
        true => permits.acquire().await.ok(),
        false => None,
    };
    // Boxed, so that the passes which wait for a permit take little memory.
    Box::pin(with_timeout(single::pass(backup, context))).await
}

async fn with_timeout(
    pass: impl Future<Output = Result<Duration, kube::Error>>,
) -> Result<Action, kube::Error> {
    match tokio::time::timeout(PASS_TIMEOUT, pass).await {
        Ok(outcome) => outcome.map(Action::requeue),
        Err(elapsed) => Err(kube::Error::Service(elapsed.into())),
    }
}

fn log<T>(outcome: Result<T, controller::Error<kube::Error, watcher::Error>>) {
    match outcome {
        Err(controller::Error::QueueError(error)) => {
            tracing::warn!(%error, "a watch for backups failed; are all CRDs installed?");
        }
        Err(controller::Error::ReconcilerFailed(error, object)) => {
            tracing::warn!(%error, %object, "a pass over backups failed");
        }
        _ => {}
    }
}

async fn limit_ranges(client: &Client, namespace: &str) -> Result<Vec<LimitRange>, kube::Error> {
    Ok(Api::namespaced(client.clone(), namespace).list(&ListParams::default()).await?.items)
}

/// The time in whole seconds, which is all that a status keeps.
fn now() -> Timestamp {
    time(Timestamp::now().as_second()).0
}
