//! One pass over one cluster: observe, plan, apply, report.

use super::observe::{self, Pollers};
use super::plan::{self, Finding, Plan};
use crate::conditions::ConditionState;
use crate::event::Event;
use crate::reconcile::{Context, events};
use crate::write::{ApiWrite, Verb, WriteError};
use durablestore_api::{
    ClusterReason, DurableStore, DurableStoreCluster, EventReason, Names, READY,
};
use k8s_openapi::jiff::Timestamp;
use kube::runtime::controller::Action;
use kube::runtime::reflector::Store;
use kube::{Api, ResourceExt};
use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

/// No watch shows a change inside an engine, so every cluster has a pass at least this often.
const POLL_INTERVAL: Duration = Duration::from_secs(5);
const CONVERGING_INTERVAL: Duration = Duration::from_secs(1);
/// The interval while the map is changing. A pass polls every shard, so each adds a little.
const MOVING_INTERVAL: Duration = Duration::from_millis(50);
const INTERVAL_PER_SHARD: Duration = Duration::from_millis(5);
/// Bounds a pass, since a request to the API server has no short timeout of its own.
const PASS_TIMEOUT: Duration = Duration::from_secs(60);

/// By UID, since the reports that an earlier cluster of the same name has had do not count.
type PollersByCluster = HashMap<Option<String>, Pollers>;

pub struct ClusterContext {
    context: Arc<Context>,
    clusters: Store<DurableStoreCluster>,
    stores: Store<DurableStore>,
    pollers: Mutex<PollersByCluster>,
}

impl ClusterContext {
    pub fn new(
        context: Arc<Context>,
        clusters: Store<DurableStoreCluster>,
        stores: Store<DurableStore>,
    ) -> Self {
        Self { context, clusters, stores, pollers: Mutex::default() }
    }

    /// The pollers of the clusters that still exist.
    fn pollers(&self) -> MutexGuard<'_, PollersByCluster> {
        let mut all = self.pollers.lock().expect("no pass panics while it holds the lock");
        let clusters = self.clusters.state();
        all.retain(|uid, _| clusters.iter().any(|cluster| cluster.metadata.uid == *uid));
        all
    }
}

#[tracing::instrument(skip_all, fields(namespace = cluster.namespace(), cluster = cluster.name_any()))]
pub async fn reconcile(
    cluster: Arc<DurableStoreCluster>,
    shared: Arc<ClusterContext>,
) -> Result<Action, kube::Error> {
    let key = cluster.uid();
    let mut pollers = shared.pollers().remove(&key).unwrap_or_default();
    let outcome = tokio::time::timeout(PASS_TIMEOUT, pass(&cluster, &shared, &mut pollers)).await;
    shared.pollers().insert(key, pollers);
    let outcome = outcome.unwrap_or_else(|elapsed| Err(kube::Error::Service(elapsed.into())));
    outcome.map(Action::requeue).inspect_err(|error| tracing::warn!(%error, "the reconcile failed"))
}

/// Returns how long to wait for the next pass, if nothing changes before then.
async fn pass(
    cluster: &DurableStoreCluster,
    shared: &ClusterContext,
    pollers: &mut Pollers,
) -> Result<Duration, kube::Error> {
    let context = &*shared.context;
    if cluster.metadata.deletion_timestamp.is_some() {
        pollers.clear();
        return finish_deletion(cluster, context).await;
    }
    let seen = observe::observe(cluster, context, &shared.stores, pollers).await?;
    let mut plan = plan::plan(&seen);
    let soon = MOVING_INTERVAL + INTERVAL_PER_SHARD * pollers.len() as u32;

    // A shard that has lost its state takes a map of any age, so the record is read again, after the
    // reports were.
    if !plan.commands.is_empty()
        && latest(cluster, context).await?.is_none_or(|latest| latest.map() != cluster.map())
    {
        return Ok(soon);
    }
    let epoch = cluster.map().map_or(0, |map| map.epoch);
    for (shard, command) in plan.commands.drain(..) {
        if let Some((_, poller)) = pollers.get_mut(&shard) {
            poller.start(Some(command), epoch);
        }
    }
    let Some(failures) = apply(cluster, &plan.writes, context).await else { return Ok(soon) };
    let has_failed = !failures.is_empty();
    plan.findings.splice(..0, failures);
    report(cluster, &plan, context).await?;
    Ok(if plan.is_moving && !has_failed {
        soon
    } else if plan.findings.is_empty() || plan.is_stalled() {
        POLL_INTERVAL
    } else {
        CONVERGING_INTERVAL
    })
}

/// Returns a finding for each write that failed, or `None` if the plan is out of date.
async fn apply(
    cluster: &DurableStoreCluster,
    writes: &[ApiWrite],
    context: &Context,
) -> Option<Vec<Finding>> {
    let (namespace, mut failures) = (cluster.namespace().unwrap_or_default(), Vec::new());
    for write in writes {
        failures.push(match write.send(&context.client, &namespace).await {
            Ok(()) => {
                let reason = match write.verb {
                    Verb::Create(_) => EventReason::Created,
                    Verb::Delete(_) => EventReason::Deleted,
                    _ => EventReason::Updated,
                };
                events::record(cluster, &Event::normal(reason, format!("Done: {write}.")), context);
                continue;
            }
            Err(WriteError::Outdated) => return None,
            Err(WriteError::NamespaceTerminating) => {
                Finding::stalled(ClusterReason::Refused, "The namespace is being deleted.")
            }
            Err(WriteError::Denied(message)) => Finding::stalled(ClusterReason::Refused, message),
            Err(WriteError::Failed(error)) => {
                Finding::waiting(ClusterReason::Retrying, write.failure_message(&error.to_string()))
            }
        });
        // No later write depends on a Service, so a quota on load balancers holds up no shard.
        if write.target.resource.kind != "Service" {
            break;
        }
    }
    Some(failures)
}

/// Writes the status if it has changed. That is the compare-and-swap of the slot map.
async fn report(
    cluster: &DurableStoreCluster,
    plan: &Plan,
    context: &Context,
) -> Result<(), kube::Error> {
    let status = plan.status(cluster, Timestamp::now());
    let Some(write) = ApiWrite::patch_status(cluster, &cluster.status, &status) else {
        return Ok(());
    };
    match write.send(&context.client, &cluster.namespace().unwrap_or_default()).await {
        Ok(()) => {}
        // The cluster has changed or gone, and the watch is about to say so.
        Err(WriteError::Outdated | WriteError::NamespaceTerminating) => return Ok(()),
        Err(WriteError::Denied(message)) => return Err(kube::Error::Service(message.into())),
        Err(WriteError::Failed(error)) => return Err(*error),
    }
    plan.events.iter().for_each(|event| events::record(cluster, event, context));
    let before = cluster.condition(READY).map(|ready| &ready.reason);
    let ready = status.conditions.iter().find(|condition| condition.type_ == READY);
    if let Some(ready) = ready.filter(|ready| Some(&ready.reason) != before) {
        let ready = ConditionState::from_condition(ready);
        events::record(cluster, &Event::for_condition(&ready, plan.is_stalled()), context);
    }
    Ok(())
}

/// Applies `deletionPolicy`. Nothing is read from a cache, which may hold an earlier policy.
async fn finish_deletion(
    cluster: &DurableStoreCluster,
    context: &Context,
) -> Result<Duration, kube::Error> {
    let names = Names::of_cluster(cluster);
    let Some(cluster) = latest(cluster, context).await? else { return Ok(POLL_INTERVAL) };
    let writes = plan::finalize(&cluster, &observe::leftovers(&context.client, &names).await?);
    let Some(failures) = apply(&cluster, &writes, context).await else {
        return Ok(MOVING_INTERVAL);
    };
    for failure in failures {
        events::record(&cluster, &Event::warning(failure.reason, failure.message), context);
    }
    Ok(POLL_INTERVAL)
}

/// Reads the cluster from the API server. Returns `None` if it has gone.
async fn latest(
    cluster: &DurableStoreCluster,
    context: &Context,
) -> Result<Option<DurableStoreCluster>, kube::Error> {
    let names = Names::of_cluster(cluster);
    let clusters = Api::<DurableStoreCluster>::namespaced(context.client.clone(), &names.namespace);
    Ok(clusters.get_opt(&names.store).await?.filter(|it| it.uid() == cluster.uid()))
}
