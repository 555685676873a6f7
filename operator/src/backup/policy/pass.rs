//! One pass over the `spec.backups` of a store or a cluster. One that has no backups costs no request.

use super::cluster::{self, ClusterObservation};
use super::{Observation, Plan, feed, plan};
use crate::backup::{endpoint, now};
use crate::reconcile::{Context, events};
use crate::resources::internal_secret;
use crate::write::{ApiWrite, WriteError};
use durablestore_api::{ARCHIVING, DurableStore, DurableStoreBackup, DurableStoreCluster, Names};
use futures::FutureExt;
use k8s_openapi::api::core::v1::Secret;
use k8s_openapi::jiff::Timestamp;
use kube::runtime::reflector::Store;
use kube::{Api, Resource, ResourceExt};
use serde::Serialize;
use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

const RETRY_INTERVAL: Duration = Duration::from_secs(1);
/// The archiver's reports must be polled, since no watch shows them.
const ARCHIVE_POLL_INTERVAL: Duration = Duration::from_secs(5);
const IDLE_INTERVAL: Duration = Duration::from_secs(60);

pub struct PolicyContext {
    pub stores: Store<DurableStore>,
    pub clusters: Store<DurableStoreCluster>,
    pub backups: Store<DurableStoreBackup>,
    pub context: Arc<Context>,
}

/// Returns how long to wait for the next pass, if nothing changes before then.
#[tracing::instrument(skip_all, fields(namespace = store.namespace(), store = store.name_any()))]
pub async fn pass(
    store: Arc<DurableStore>,
    policy_context: Arc<PolicyContext>,
) -> Result<Duration, kube::Error> {
    if store.metadata.deletion_timestamp.is_some() {
        return Ok(IDLE_INTERVAL);
    }
    // Until the cache of backups is filled, a store would seem to have none.
    if policy_context.backups.wait_until_ready().now_or_never().is_none() {
        return Ok(RETRY_INTERVAL);
    }
    let context = &*policy_context.context;
    let mut seen = observe(&store, &policy_context).await?;
    context
        .metrics
        .set_archived_until(&store, seen.info.as_ref().and_then(|info| info.archived_until));
    let replan = |denied: &_| {
        seen.denied.clone_from(denied);
        plan(&seen)
    };
    let count_write = || context.metrics.count_write(&store);
    let Some(plan) = apply(&*store, &store.status, replan, count_write, context).await? else {
        return Ok(RETRY_INTERVAL);
    };
    for event in &plan.events {
        events::publish(&store, event, context);
    }
    let has_deployment = store.spec.archive().is_some() || feed::may_exist(&store);
    Ok(next_pass(has_deployment, plan.wake, seen.now))
}

#[tracing::instrument(skip_all, fields(namespace = cluster.namespace(), cluster = cluster.name_any()))]
pub async fn cluster_pass(
    cluster: Arc<DurableStoreCluster>,
    policy_context: Arc<PolicyContext>,
) -> Result<Duration, kube::Error> {
    let PolicyContext { stores, backups, context, .. } = &*policy_context;
    if cluster.metadata.deletion_timestamp.is_some() {
        return Ok(IDLE_INTERVAL);
    }
    if backups
        .wait_until_ready()
        .now_or_never()
        .and(stores.wait_until_ready().now_or_never())
        .is_none()
    {
        return Ok(RETRY_INTERVAL);
    }
    let (name, namespace) = (&cluster.metadata.name, &cluster.metadata.namespace);
    let mut seen = ClusterObservation {
        cluster: (*cluster).clone(),
        stores: stores
            .state_filter(|it| it.spec.shard_of == *name && it.metadata.namespace == *namespace),
        backups: backups
            .state_filter(|it| it.spec.cluster == *name && it.metadata.namespace == *namespace),
        in_use: policy_context.in_use(namespace),
        denied: BTreeMap::new(),
        now: now(),
    };
    let replan = |denied: &_| {
        seen.denied.clone_from(denied);
        cluster::plan(&seen)
    };
    let Some(plan) = apply(&*cluster, &cluster.status, replan, || (), context).await? else {
        return Ok(RETRY_INTERVAL);
    };
    plan.events.iter().for_each(|event| events::record(&*cluster, event, context));
    let has_archive = cluster.spec.backups.as_ref().is_some_and(|it| it.archive.is_some());
    Ok(next_pass(has_archive, plan.wake, seen.now))
}

fn next_pass(polls: bool, wake: Option<Timestamp>, now: Timestamp) -> Duration {
    let poll = if polls { ARCHIVE_POLL_INTERVAL } else { IDLE_INTERVAL };
    wake.map_or(poll, |wake| poll.min(wake.duration_since(now).unsigned_abs()))
}

/// Plans and sends the writes, and returns the plan if its status was recorded. When the API server
/// denies a write, the plan is made again with that denial known, so that one denied write holds up
/// no other.
async fn apply<K: Resource<DynamicType = ()>, S: Serialize>(
    object: &K,
    recorded: &Option<S>,
    mut plan: impl FnMut(&BTreeMap<String, String>) -> Plan<S>,
    count_write: impl Fn(),
    context: &Context,
) -> Result<Option<Plan<S>>, kube::Error> {
    let (mut denied, mut sent) = (BTreeMap::new(), Vec::new());
    let namespace = object.namespace().unwrap_or_default();
    'plan: loop {
        let plan = plan(&denied);
        let status = ApiWrite::patch_status(object, recorded, &plan.next);
        for write in plan.writes.iter().chain(&status) {
            let description = write.to_string();
            if sent.contains(&description) {
                continue;
            }
            count_write();
            match write.send(&context.client, &namespace).await {
                Ok(()) => sent.push(description),
                Err(WriteError::Outdated | WriteError::NamespaceTerminating) => return Ok(None),
                Err(WriteError::Failed(error)) => return Err(*error),
                Err(WriteError::Denied(why)) => match denied.insert(description, why) {
                    None => continue 'plan,
                    Some(why) => return Err(kube::Error::Service(why.into())),
                },
            }
        }
        return Ok(Some(plan));
    }
}

async fn observe(
    store: &DurableStore,
    policy_context: &PolicyContext,
) -> Result<Observation, kube::Error> {
    let (context, names) = (&*policy_context.context, Names::of(store));
    let (client, namespace) = (&context.client, &names.namespace);
    let backups = policy_context.backups.state_filter(|it| {
        it.store() == names.store
            && it.spec.part_of.is_none()
            && it.metadata.namespace == store.metadata.namespace
    });
    let mut seen = Observation {
        store: store.clone(),
        backups,
        in_use: Vec::new(),
        archiver: None,
        secret_versions: Ok(String::new()),
        feed: None,
        feed_secret_versions: Ok(String::new()),
        limit_ranges: Vec::new(),
        info: None,
        denied: BTreeMap::new(),
        now: now(),
    };
    if !seen.backups.is_empty() {
        seen.in_use = policy_context.in_use(&store.metadata.namespace);
    }
    if store.condition(ARCHIVING).is_some() {
        let deployments = Api::namespaced(client.clone(), namespace);
        seen.archiver = deployments.get_opt(&names.archiver()).await?;
    }
    if feed::may_exist(store) {
        seen.feed = Api::namespaced(client.clone(), namespace).get_opt(&names.feed()).await?;
    }
    if store.spec.archive().is_none() && feed::source(store).is_none() {
        return Ok(seen);
    }
    seen.limit_ranges = crate::backup::limit_ranges(client, namespace).await?;
    let internal = context.caches.secrets.get(namespace, &names.internal()).await?;
    let secrets = Api::<Secret>::namespaced(client.clone(), namespace);
    if let Some(source) = feed::source(store) {
        let own =
            internal.as_ref().map(|own| internal_secret::digest_of(own, internal_secret::PEER_KEY));
        seen.feed_secret_versions =
            versions(&secrets, source.bucket().secrets(), own.ok_or(names.internal())).await?;
    }
    let Some((bucket, _)) = store.spec.archive() else { return Ok(seen) };
    let own =
        internal.map(|own| internal_secret::backup_digest(store, &own)).ok_or(names.internal());
    seen.secret_versions =
        versions(&secrets, bucket.credentials_secret.iter().chain(&bucket.ca_secret), own).await?;
    if let Some(primary) = store.primary()
        && let Some(pod) = context.caches.pods.get(namespace, primary).await?
        && let Some(engine) = endpoint(store, &pod, context).await?
    {
        seen.info = engine.info().await.ok();
    }
    Ok(seen)
}

/// The versions of these Secrets and then `own`, or else the name of a Secret that is missing.
async fn versions(
    secrets: &Api<Secret>,
    names: impl Iterator<Item = &String>,
    own: Result<String, String>,
) -> Result<Result<String, String>, kube::Error> {
    let mut versions = Vec::new();
    for name in names {
        let version = secrets.get_metadata_opt(name).await?.and_then(|it| it.resource_version());
        versions.push(version.ok_or_else(|| name.clone()));
    }
    Ok(versions.into_iter().chain([own]).collect::<Result<Vec<_>, _>>().map(|all| all.join(" ")))
}

impl PolicyContext {
    /// The names of the backups and snapshots that a namespace's stores and clusters are restored from.
    fn in_use(&self, namespace: &Option<String>) -> Vec<String> {
        let stores = self.stores.state_filter(|it| it.metadata.namespace == *namespace);
        let clusters = self
            .clusters
            .state_filter(|it| it.metadata.namespace == *namespace && it.map().is_none());
        let of_clusters = clusters.iter().filter_map(|cluster| {
            let bootstrap = cluster.spec.bootstrap.clone()?;
            let named = bootstrap.backup.or(bootstrap.volume_snapshot).map(|source| source.name);
            named.or(bootstrap.object_store?.name)
        });
        stores.iter().filter_map(|it| restoring_from(it)).chain(of_clusters).collect()
    }
}

fn restoring_from(store: &DurableStore) -> Option<String> {
    let is_new = store.status.as_ref().is_none_or(|status| status.epoch() == 0);
    let bootstrap = store.spec.bootstrap.clone().filter(|_| is_new)?;
    let named = bootstrap.backup.or(bootstrap.volume_snapshot).map(|source| source.name);
    named.or(bootstrap.object_store.and_then(|source| source.name))
}
