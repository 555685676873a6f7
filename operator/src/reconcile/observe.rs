//! Gathers what a plan is made from.

use super::Context;
use super::state::ReconcileState;
use crate::cache::{find_snapshot, list_snapshots};
use crate::engine::{EngineError, EnginePoller, Login, PodIdentity, PollTimeout};
use crate::pass_queue::wait_for_engines;
use crate::plan::deletion::own_snapshots;
use crate::plan::{self, Observation, ObservedInstance};
use crate::resources::ownership::is_dependent;
use crate::resources::pod;
use crate::resources::secret::{Password, USER_LABEL};
use crate::resources::snapshot::{SnapshotLookup, VolumeSnapshot};
use durablestore_api::{DurableStore, DurableStoreBackup, Names, STORE_LABEL};
use futures::future::join_all;
use k8s_openapi::api::core::v1::{PersistentVolumeClaim, Pod, Secret};
use k8s_openapi::jiff::Timestamp;
use kube::api::ListParams;
use kube::{Api, ResourceExt};
use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, Instant};

const SNAPSHOT_LIST_INTERVAL: Duration = Duration::from_secs(30);

pub async fn observe(
    store: &DurableStore,
    context: &Context,
    state: &mut ReconcileState,
) -> Result<Observation, kube::Error> {
    let (names, caches) = (Names::of(store), &context.caches);
    let namespace = &names.namespace;
    // A store of one instance makes no budget, so it need not ask the API server whether the name
    // is free.
    let budget = match store.spec.instances {
        1 => caches.budgets.cached(namespace, &names.budget()),
        _ => caches.budgets.get(namespace, &names.budget()).await?,
    };
    let policy = match store.spec.network_policy {
        None => caches.policies.cached(namespace, &names.policy()),
        Some(_) => caches.policies.get(namespace, &names.policy()).await?,
    };
    let backup = match plan::backup_name(store) {
        Some(name) => Api::namespaced(context.client.clone(), namespace).get_opt(name).await?,
        None => None,
    };
    let snapshots = snapshots(store, backup.as_ref(), context, state).await;
    let seed = store.status.as_ref().and_then(|status| status.seed.as_ref());
    let claims = left_claims(store, &names, context).await?;
    let (instances, kept) = instances(store, &claims, context).await?;
    let mut seen = Observation {
        store: store.clone(),
        secret: caches.secrets.get(namespace, &names.secret()).await?,
        internal: caches.secrets.get(namespace, &names.internal()).await?,
        config_map: caches.config_maps.get(namespace, &names.config_map()).await?,
        service: caches.services.get(namespace, &names.service()).await?,
        read_service: caches.services.get(namespace, &names.read_service()).await?,
        peer_service: caches.services.get(namespace, &names.peer_service()).await?,
        user_secrets: user_secrets(store, context).await?,
        all_snapshots: None,
        last_ordinal: plan::last_ordinal(store, &claims),
        nodes: (store.spec.instances > 1).then(|| caches.nodes.all()).flatten(),
        assigned_ids: super::assigned_ids::read(store, context, state).await,
        refusals: state
            .refusals
            .iter()
            .map(|(step, (_, why))| (step.clone(), why.clone()))
            .collect(),
        budget,
        policy,
        referenced_secrets: BTreeMap::new(),
        backup,
        snapshots,
        seal: seed.and_then(|seed| state.seal_request.outcome(&seed.name)),
        instances,
        kept,
        default_image: context.default_image.clone(),
        operator_namespace: context.client.default_namespace().into(),
        spare_passwords: [(); 4].map(|()| Password::generate()),
        unix_time: Timestamp::now().as_second(),
        now: Default::default(),
    };

    let secrets = Api::namespaced(context.client.clone(), namespace);
    let version = (store.metadata.generation, context.secret_changes.count());
    seen.referenced_secrets =
        state.secret_cache.read(&secrets, plan::secret_names(&seen), version).await?;

    if seen.certificates().contains(&names.certificate()) {
        let issued = caches.secrets.get(namespace, &names.certificate()).await?;
        seen.referenced_secrets.extend(issued.map(|secret| (names.certificate(), secret)));
    }
    if plan::needs_all_snapshots(&seen) {
        seen.all_snapshots = all_snapshots(store, context, state).await;
    }

    let pods = seen.instances.values().filter_map(|instance| seen.ours(&instance.pod));
    let identities: Vec<_> = pods.filter_map(|pod| Some((identity(pod)?, pod))).collect();
    state
        .pollers
        .retain(|_, poller| identities.iter().any(|(identity, _)| *identity == poller.identity));
    let secret = seen.ours(&seen.internal);
    for (identity, pod) in identities {
        let poller = state
            .pollers
            .entry(identity.name.clone())
            .or_insert_with(|| EnginePoller::new(identity).into());
        poller.login =
            secret.and_then(|secret| Login::new(store, pod, secret, context.own_image.as_deref()));
    }
    let answers = state.pollers.iter_mut().map(|(name, poller)| {
        let poll_timeout = match seen.instances.len() {
            1 => PollTimeout::Alone,
            _ if store.primary() == Some(name.as_str()) => PollTimeout::Primary,
            _ => PollTimeout::Replica,
        };
        poller.state(poll_timeout, !store.is_ready())
    });
    let answers = wait_for_engines(join_all(answers), state.has_silent_engine).await;
    state.has_silent_engine =
        answers.iter().any(|it| matches!(it, Err(EngineError::Unreachable(_))));
    for (name, answer) in state.pollers.keys().zip(answers) {
        seen.instances.entry(name.clone()).or_default().engine = Some(answer);
    }
    for poller in state.pollers.values_mut() {
        let stores = Api::<DurableStore>::namespaced(context.client.clone(), namespace);
        let name = names.store.clone();
        poller.renew_lease(move || {
            let (stores, name) = (stores.clone(), name.clone());
            async move { stores.get(&name).await.ok()?.status?.ledger }
        });
    }
    seen.now = state.created.elapsed();
    Ok(seen)
}

async fn snapshots(
    store: &DurableStore,
    backup: Option<&DurableStoreBackup>,
    context: &Context,
    state: &mut ReconcileState,
) -> BTreeMap<String, SnapshotLookup> {
    let mut names = BTreeSet::from_iter(plan::snapshot_names(store, backup));
    names.extend(own_snapshots(store).filter(|_| !state.snapshots_are_unowned).cloned());
    let (namespace, mut found) = (store.namespace().unwrap_or_default(), BTreeMap::new());
    for name in &names {
        // A failure does not fail the pass, which may have a lease to renew and can do so without
        // the snapshot.
        match find_snapshot(&context.client, &namespace, name).await {
            Ok(lookup) => drop(found.insert(name.clone(), lookup)),
            Err(error) => tracing::warn!(%error, name, "a VolumeSnapshot could not be read"),
        }
    }
    let is_owned = found.values().flatten().flatten().any(|it| is_dependent(it, store));
    state.snapshots_are_unowned |= found.len() == names.len() && !is_owned;
    found
}

/// Lists the snapshots afresh while an instance is leaving, since its volume is deleted if it has none.
async fn all_snapshots(
    store: &DurableStore,
    context: &Context,
    state: &mut ReconcileState,
) -> Option<Vec<VolumeSnapshot>> {
    let is_retiring =
        store.status.iter().flat_map(|status| &status.roster).any(|entry| entry.leaving);
    state
        .all_snapshots
        .take_if(|(then, _)| is_retiring || then.elapsed() >= SNAPSHOT_LIST_INTERVAL);
    if state.all_snapshots.is_none() {
        match list_snapshots(&context.client, &store.namespace()?).await {
            Ok(all) => state.all_snapshots = Some((Instant::now(), all)),
            Err(error) => tracing::warn!(%error, "the VolumeSnapshots could not be listed"),
        }
    }
    Some(state.all_snapshots.as_ref()?.1.clone())
}

async fn user_secrets(
    store: &DurableStore,
    context: &Context,
) -> Result<BTreeMap<String, Option<Secret>>, kube::Error> {
    let (names, secrets) = (Names::of(store), &context.caches.secrets);
    // A user is removed only by a change of the spec, which makes the store not Ready.
    let present = (!store.is_ready()).then(|| secrets.of_store(&names)).into_iter().flatten();
    let present = present.filter(|secret| secret.labels().contains_key(USER_LABEL));
    let mut all = BTreeMap::from_iter(present.map(|secret| (secret.name_any(), Some(secret))));
    for name in store.spec.auth.users.iter().map(|user| names.user_secret(&user.name)) {
        all.insert(name.clone(), secrets.get(&names.namespace, &name).await?);
    }
    Ok(all)
}

/// The claims with the label of a store that has no roster yet. They are not read from the cache, which
/// may not be filled yet. If one were missed, the store would start empty.
async fn left_claims(
    store: &DurableStore,
    names: &Names,
    context: &Context,
) -> Result<Vec<PersistentVolumeClaim>, kube::Error> {
    if store.status.as_ref().is_some_and(|status| !status.roster.is_empty()) {
        return Ok(Vec::new());
    }
    let labelled = ListParams::default().labels(&format!("{STORE_LABEL}={}", names.store));
    Ok(Api::namespaced(context.client.clone(), &names.namespace).list(&labelled).await?.items)
}

/// Reads the instances' pods and claims, and the kept claims of former instances.
async fn instances(
    store: &DurableStore,
    claims: &[PersistentVolumeClaim],
    context: &Context,
) -> Result<
    (BTreeMap<String, ObservedInstance>, BTreeMap<String, Option<PersistentVolumeClaim>>),
    kube::Error,
> {
    let (names, mut instances) = (Names::of(store), BTreeMap::new());
    for name in plan::instance_names(store, claims) {
        let volume = context.caches.volumes.get(&names.namespace, &name).await?;
        let pod = context.caches.pods.get(&names.namespace, &name).await?;
        instances.insert(name, ObservedInstance { volume, pod, engine: None });
    }
    let mut kept = BTreeMap::new();
    for name in plan::kept_names(store, claims) {
        let claim = context.caches.volumes.get(&names.namespace, &name).await?;
        kept.insert(name, claim);
    }
    Ok((instances, kept))
}

fn identity(pod: &Pod) -> Option<PodIdentity> {
    Some(PodIdentity { name: pod.name_any(), pod_uid: pod.uid(), address: pod::address(pod)? })
}
