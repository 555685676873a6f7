//! One pass over one backup: observe, plan, apply, report.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use durablestore_api::{DurableStore, DurableStoreBackup, Method, Phase, READY, STALLED};
use kube::api::ListParams;
use kube::{Api, ResourceExt};

use super::{Observation, Plan, Step, is_finished, plan};
use crate::backup::objects::{self, BACKUP_LABEL, PART_LABEL};
use crate::backup::{endpoint, now};
use crate::cache::find_snapshot;
use crate::engine::EngineEndpoint;
use crate::event::Event;
use crate::reconcile::{Context, events};
use crate::resources::ownership::{Ownership, ownership};
use crate::write::{ApiWrite, WriteError};

const CONFLICT_RETRY_INTERVAL: Duration = Duration::from_millis(100);
/// Jobs and snapshots are not watched, so they are polled this often while a backup is under way.
const ACTIVE_POLL_INTERVAL: Duration = Duration::from_secs(1);
/// The interval once a backup's phase has lasted a minute.
const SLOW_POLL_INTERVAL: Duration = Duration::from_secs(5);
/// A finished backup is polled only to check that its snapshot is still usable.
const FINISHED_POLL_INTERVAL: Duration = Duration::from_secs(300);

/// Returns how long to wait for the next pass, if the backup does not change before then.
#[tracing::instrument(skip_all, fields(namespace = cached.namespace(), backup = cached.name_any()))]
pub async fn pass(
    cached: Arc<DurableStoreBackup>,
    context: Arc<Context>,
) -> Result<Duration, kube::Error> {
    let (client, namespace) = (&context.client, cached.namespace().unwrap_or_default());
    // The backup is not read from the cache, because an outdated status could seal again after the
    // seal was released.
    let backups = Api::<DurableStoreBackup>::namespaced(client.clone(), &namespace);
    let Some(backup) = backups.get_opt(&cached.name_any()).await? else {
        return Ok(FINISHED_POLL_INTERVAL);
    };
    let (mut seen, endpoint) = observe(backup, &context).await?;

    let plan = loop {
        match apply(plan(&seen), endpoint.as_ref(), &namespace, &context).await {
            Ok(plan) => break plan,
            Err(WriteError::NamespaceTerminating) if !seen.namespace_is_terminating => {
                seen.namespace_is_terminating = true;
            }
            Err(WriteError::NamespaceTerminating) => return Ok(SLOW_POLL_INTERVAL),
            Err(WriteError::Outdated) => return Ok(ACTIVE_POLL_INTERVAL),
            Err(WriteError::Denied(message)) => break Plan::refused(&seen, message),
            Err(WriteError::Failed(error)) => return Err(*error),
        }
    };

    let (backup, status) = (&seen.backup, plan.status(&seen.backup));
    if let Some(write) = ApiWrite::patch_status(backup, &backup.status, &status) {
        match write.send(client, &namespace).await {
            Ok(()) => {}
            Err(WriteError::Failed(error)) => return Err(*error),
            Err(WriteError::Denied(message)) => return Err(kube::Error::Service(message.into())),
            Err(_) => return Ok(CONFLICT_RETRY_INTERVAL),
        }
        if backup.condition(READY).is_none_or(|before| before.reason != plan.ready.reason) {
            let warning =
                status.conditions.iter().any(|it| it.type_ == STALLED && it.status == "True");
            events::record(backup, &Event::for_condition(&plan.ready, warning), &context);
        }
    }
    Ok(match &status.since {
        _ if is_finished(&status) => FINISHED_POLL_INTERVAL,
        Some(since) if seen.now.duration_since(since.0).as_mins() > 0 => SLOW_POLL_INTERVAL,
        _ => ACTIVE_POLL_INTERVAL,
    })
}

async fn observe(
    backup: DurableStoreBackup,
    context: &Context,
) -> Result<(Observation, Option<EngineEndpoint>), kube::Error> {
    let (client, namespace) = (&context.client, &backup.namespace().unwrap_or_default());
    let status = backup.status.clone().unwrap_or_default();
    let stores = Api::<DurableStore>::namespaced(client.clone(), namespace);
    let (mut store, mut cluster, mut parts) = (None, None, Vec::new());
    let uid = backup.uid().unwrap_or_default();
    if let Some(name) = &backup.spec.cluster {
        cluster = Api::namespaced(client.clone(), namespace).get_opt(name).await?;
        let own = ListParams::default().labels(&format!("{PART_LABEL}={uid}"));
        parts = Api::namespaced(client.clone(), namespace).list(&own).await?.items;
    } else {
        store = stores.get_opt(backup.store()).await?;
    }
    let (mut pods, mut volumes, mut engine) = (BTreeMap::new(), BTreeMap::new(), None);
    if let Some(store) = &store {
        for entry in store.status.iter().flat_map(|status| &status.roster) {
            let pod = context.caches.pods.get(namespace, &entry.name).await?;
            let pod = pod.filter(|pod| ownership(pod, store) == Ownership::Ours);
            pods.extend(pod.map(|pod| (entry.name.clone(), pod)));
            let claim = context.caches.volumes.get(namespace, &entry.name).await?;
            volumes.extend(claim.map(|claim| (entry.name.clone(), claim)));
        }
        if let Some(pod) = status.origin.as_ref().and_then(|origin| pods.get(&origin.instance)) {
            engine = endpoint(store, pod, context).await?;
        }
    }

    let (mut snapshot, mut scratch, mut seals, mut source_claim) = (Ok(None), None, None, None);
    if backup.spec.method == Method::VolumeSnapshot && backup.spec.cluster.is_none() {
        snapshot = find_snapshot(client, namespace, &objects::data_name(&backup)).await?;
        let claims = Api::namespaced(client.clone(), namespace);
        scratch = claims.get_opt(&objects::scratch_name(&backup)).await?;
        if let Some(origin) = status.origin.as_ref().filter(|origin| origin.snapshot_needs_volume) {
            source_claim = claims.get_opt(&origin.instance).await?;
        }
        let is_needed = status.phase == Phase::Running && status.point.is_some() && !status.cut;
        if let Some(engine) = engine.as_ref().filter(|_| is_needed) {
            seals = engine.info().await.ok().map(|info| info.seals);
        }
    }
    let ours = ListParams::default().labels(&format!("{BACKUP_LABEL}={uid}"));
    // The pods are read after the Jobs, so that a Job which has ended is never seen with a pod that
    // has not.
    let jobs = Api::namespaced(client.clone(), namespace).list(&ours).await?.items;
    let job_pods = match jobs.is_empty() {
        true => Vec::new(),
        false => Api::namespaced(client.clone(), namespace).list(&ours).await?.items,
    };
    let may_start_job = jobs.is_empty()
        && !matches!(status.phase, Phase::Pending | Phase::Completed | Phase::Failed);
    let limit_ranges = if may_start_job {
        crate::backup::limit_ranges(client, namespace).await?
    } else {
        Vec::new()
    };
    let seen = Observation {
        source_claim,
        limit_ranges,
        backup,
        store,
        cluster,
        parts,
        pods,
        volumes,
        snapshot,
        seals,
        jobs,
        job_pods,
        scratch,
        namespace_is_terminating: false,
        now: now(),
    };
    Ok((seen, engine))
}

/// An engine that does not answer holds up nothing: the next pass asks again.
async fn apply(
    mut plan: Plan,
    engine: Option<&EngineEndpoint>,
    namespace: &str,
    context: &Context,
) -> Result<Plan, WriteError> {
    for step in std::mem::take(&mut plan.steps) {
        match (step, engine) {
            (Step::Write(write), _) => write.send(&context.client, namespace).await?,
            (Step::Seal { name, seconds, marker }, Some(engine)) => {
                plan = plan.sealed(engine.seal(&name, seconds, marker.as_deref()).await);
            }
            (Step::Unseal { name }, Some(engine)) => match engine.unseal(&name).await {
                Ok(()) => plan = plan.unsealed(),
                Err(error) => tracing::debug!(%error, "the seal could not be released"),
            },
            (_, None) => {}
        }
    }
    Ok(plan)
}
