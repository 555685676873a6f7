//! The controller of DurableStoreClusters. It makes a DurableStore for each shard, and leaves failover
//! and the steps of an upgrade to that store's own passes.
//!
//! `observe` and `pass` do the I/O, and `plan` is pure.

mod observe;
mod pass;
mod plan;

use self::pass::ClusterContext;
use crate::reconcile::Context;
use crate::scope::Scope;
use durablestore_api::{CLUSTER_LABEL, DurableStore, DurableStoreCluster};
use futures::{StreamExt, future};
use kube::ResourceExt;
use kube::runtime::controller::{self, Action};
use kube::runtime::reflector::ObjectRef;
use kube::runtime::watcher;
use std::sync::Arc;
use std::time::Duration;

/// Short, since each move of slots waits for two changes of the map.
const DEBOUNCE_INTERVAL: Duration = Duration::from_millis(50);
const RETRY_INTERVAL: Duration = Duration::from_secs(2);

pub async fn run(scope: &Scope, context: Arc<Context>) {
    let (stores, touched) = scope.watch(watcher::Config::default().labels(CLUSTER_LABEL));
    let their_clusters = touched.filter_map(|store| {
        let cluster = |store: DurableStore| {
            Some(ObjectRef::new(store.spec.shard_of.as_ref()?).within(&store.namespace()?))
        };
        future::ready(store.ok().and_then(cluster))
    });
    let controller = scope
        .controller::<DurableStoreCluster>()
        .with_config(controller::Config::default().debounce(DEBOUNCE_INTERVAL))
        .reconcile_on(their_clusters);
    context.metrics.lead_clusters(controller.store());
    let context = Arc::new(ClusterContext::new(context, controller.store(), stores));
    let passes =
        controller.run(pass::reconcile, |_, _, _| Action::requeue(RETRY_INTERVAL), context);
    let log = |outcome| {
        if let Err(controller::Error::QueueError(error)) = outcome {
            tracing::warn!(%error, "the watch on clusters failed; is their CRD installed?");
        }
        future::ready(())
    };
    passes.for_each(log).await;
}
