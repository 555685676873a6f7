//! Everything that a store's plan may depend on, and the names of the objects that must be read for
//! it.

use super::{Step, restore, seeding};
use crate::engine::{EngineError, EngineState};
use crate::resources::ownership::{Ownership, is_of_cluster, ownership};
use crate::resources::secret::Password;
use crate::resources::snapshot::{Record, SnapshotLookup, VolumeSnapshot};
use crate::resources::{config_map, driver, volume};
use crate::settings::Config;
use crate::validated_spec::PodRevision;
use durablestore_api::{AssignedIds, DurableStore, DurableStoreBackup, FollowSource, Names};
use k8s_openapi::api::core::v1::{ConfigMap, Node, PersistentVolumeClaim, Pod, Secret, Service};
use k8s_openapi::api::networking::v1::NetworkPolicy;
use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use kube::{Resource, ResourceExt};
use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

/// A store, and every object that has one of its names, whoever owns that object.
#[derive(Clone)]
pub struct Observation {
    pub store: DurableStore,
    pub secret: Option<Secret>,
    pub internal: Option<Secret>,
    pub config_map: Option<ConfigMap>,
    pub service: Option<Service>,
    pub read_service: Option<Service>,
    pub peer_service: Option<Service>,
    /// By name: the Secrets of `spec.auth.users`, and those that former users have left.
    pub user_secrets: BTreeMap<String, Option<Secret>>,
    pub budget: Option<PodDisruptionBudget>,
    pub policy: Option<NetworkPolicy>,
    /// The Secrets that [`secret_names`] names and the issued certificate's, if they exist.
    pub referenced_secrets: BTreeMap<String, Secret>,
    /// The backup that a new store is to be restored from.
    pub backup: Option<DurableStoreBackup>,
    /// The snapshots that [`snapshot_names`] names, unless they could not be read.
    pub snapshots: BTreeMap<String, SnapshotLookup>,
    /// The engine's answer to the request for the seal that `status.seed` names.
    pub seal: Option<Result<Record, EngineError>>,
    /// An entry for each of [`instance_names`].
    pub instances: BTreeMap<String, ObservedInstance>,
    /// The claim, if it exists, for each of [`kept_names`].
    pub kept: BTreeMap<String, Option<PersistentVolumeClaim>>,
    /// Every VolumeSnapshot of the namespace, if [`needs_all_snapshots`] and they could be read.
    pub all_snapshots: Option<Vec<VolumeSnapshot>>,
    /// For a store with no roster yet: the highest number among the claims that have its label.
    pub last_ordinal: Option<u32>,
    /// For a store with replicas: the cluster's nodes, if the operator may read them.
    pub nodes: Option<Vec<Arc<Node>>>,
    pub assigned_ids: Option<AssignedIds>,
    /// Why the API server has refused each [`Step::Try`] of the last plan, by the step's description.
    pub refusals: BTreeMap<String, String>,
    /// The image for a new store that names none.
    pub default_image: String,
    pub operator_namespace: String,
    /// Freshly generated passwords for clients, the operator, peers and backups. Each is used only
    /// if that user has none yet.
    pub spare_passwords: [Password; 4],
    pub unix_time: i64,
    /// A monotonic clock, read after the engines answered.
    pub now: Duration,
}

#[derive(Clone, Default)]
pub struct ObservedInstance {
    pub volume: Option<PersistentVolumeClaim>,
    pub pod: Option<Pod>,
    /// `None` if there was no running engine to ask.
    pub engine: Option<Result<EngineState, EngineError>>,
}

/// The instances in the roster. A store with no roster yet takes back those of `claims` that an
/// earlier store of its name left, or else starts with one instance.
pub fn instance_names(store: &DurableStore, claims: &[PersistentVolumeClaim]) -> Vec<String> {
    let (names, status) = (Names::of(store), store.status.clone().unwrap_or_default());
    if !status.roster.is_empty() {
        return status.roster.into_iter().map(|entry| entry.name).collect();
    }
    let left = left_behind(store, claims).filter(|claim| !volume::is_kept(claim));
    let left: Vec<_> = left.map(ResourceExt::name_any).collect();
    let first = last_ordinal(store, claims).unwrap_or(0) + 1;
    if left.is_empty() { vec![names.instance(first)] } else { left }
}

/// The highest number of a claim that stays, and that no instance may use again. `claims` are as for
/// [`instance_names`].
pub fn last_ordinal(store: &DurableStore, claims: &[PersistentVolumeClaim]) -> Option<u32> {
    let kept = left_behind(store, claims).filter(|claim| volume::is_kept(claim));
    let retired = claims.iter().filter(|claim| volume::is_retired(claim));
    kept.chain(retired).filter_map(|claim| Names::of(store).ordinal(&claim.name_any())).max()
}

/// Whether the plan may depend on which of the instances' volumes have snapshots.
pub fn needs_all_snapshots(seen: &Observation) -> bool {
    let all = seen.instances.values().map(|instance| &instance.volume).chain(seen.kept.values());
    let mut claims = all.filter_map(|claim| seen.ours(claim));
    claims.any(|it| {
        driver::keeps_for_snapshots(&seen.store, it) || driver::snapshots_prevent_growth(it)
    })
}

/// The kept volumes that no instance has any more. `claims` are as for [`instance_names`].
pub fn kept_names(store: &DurableStore, claims: &[PersistentVolumeClaim]) -> Vec<String> {
    let status = store.status.clone().unwrap_or_default();
    if status.roster.is_empty() {
        let kept = left_behind(store, claims).filter(|claim| volume::is_kept(claim));
        return kept.map(ResourceExt::name_any).collect();
    }
    let names = status.kept_volumes.into_iter().map(|kept| kept.name);
    names.filter(|name| status.roster.iter().all(|entry| entry.name != *name)).collect()
}

fn left_behind<'a>(
    store: &'a DurableStore,
    claims: &'a [PersistentVolumeClaim],
) -> impl Iterator<Item = &'a PersistentVolumeClaim> {
    claims.iter().filter(move |claim| {
        ownership(*claim, store) == Ownership::Ours
            && claim.metadata.deletion_timestamp.is_none()
            && volume::is_bound(claim)
            && Names::of(store).ordinal(&claim.name_any()).is_some()
    })
}

/// The users' own Secrets that the store needs. They include the certificates that old pods still
/// mount.
pub fn secret_names(seen: &Observation) -> BTreeSet<String> {
    let of_users = seen.store.spec.auth.password_secrets();
    let of_source = followed_server(&seen.store).into_iter().flat_map(FollowSource::secrets);
    let mut names: BTreeSet<_> =
        of_users.chain(of_source).cloned().chain(seen.certificates()).collect();
    names.remove(&Names::of(&seen.store).certificate());
    names.extend(seen.store.cluster_names().map(|cluster| cluster.internal()));
    names.extend(restore::bucket(seen).iter().flat_map(|source| source.secrets()).cloned());
    names
}

pub fn backup_name(store: &DurableStore) -> Option<&str> {
    Some(&restore::wanted(store)?.backup.as_ref()?.name)
}

/// The VolumeSnapshots that an upgrade or a restore needs to see. A settled store needs none.
pub fn snapshot_names(store: &DurableStore, backup: Option<&DurableStoreBackup>) -> Vec<String> {
    let of_upgrades = store.status.iter().flat_map(seeding::snapshot_names);
    of_upgrades.chain(restore::snapshot_name(store, backup)).collect()
}

/// The outside server that a store which has never had a primary follows: the one that the spec
/// names, or named last.
pub fn source(store: &DurableStore) -> Option<&FollowSource> {
    let named = store.spec.bootstrap.as_ref().and_then(|bootstrap| bootstrap.follow.as_ref());
    let source = named.or_else(|| store.status.as_ref()?.following.as_ref());
    source.filter(|_| {
        !store.has_had_a_primary()
            && restore::wanted(store).is_none()
            && store.spec.standby.is_none()
    })
}

/// The server that an import or a standby signs in to.
pub fn followed_server(store: &DurableStore) -> Option<&FollowSource> {
    source(store).or_else(|| store.standby_source()?.follow.as_ref())
}

impl Observation {
    pub fn ours<'a, K: Resource>(&self, object: &'a Option<K>) -> Option<&'a K> {
        object.as_ref().filter(|object| ownership(*object, &self.store) == Ownership::Ours)
    }

    /// For a shard: its cluster's Secret, with what the shards need to sign in to one another.
    pub fn cluster_secret(&self) -> Option<&Secret> {
        let cluster = self.store.cluster_names()?;
        self.referenced_secrets
            .get(&cluster.internal())
            .filter(|it| is_of_cluster(*it, &cluster.store))
    }

    /// The ConfigMap that the data was written under. There is none before there is a volume.
    pub fn config_map_in_force(&self) -> Option<&ConfigMap> {
        let mut claims = self.instances.values().filter_map(|instance| self.ours(&instance.volume));
        self.ours(&self.config_map).filter(|_| claims.any(volume::is_bound))
    }

    pub fn config_in_force(&self) -> Option<Config> {
        config_map::value(self.config_map_in_force()?, config_map::FILE_KEY).map(Config::from_file)
    }

    /// The names of the Secrets with the certificates of present and future pods.
    pub fn certificates(&self) -> BTreeSet<String> {
        let pods = self.instances.values().filter_map(|instance| self.ours(&instance.pod));
        let wanted = self.store.certificate_secret();
        pods.filter_map(|pod| PodRevision::of(pod)?.tls_secret).chain(wanted).collect()
    }

    /// A text that changes whenever a Secret that a pod of this revision mounts does. `None` until
    /// they all exist.
    pub fn secret_versions(&self, pod_revision: &PodRevision) -> Option<String> {
        let tls = pod_revision.tls_secret.iter().map(|name| self.referenced_secrets.get(name));
        tls.chain([self.internal.as_ref()])
            .map(|secret| Some(secret?.resource_version()? + " "))
            .collect()
    }

    pub fn refusal(&self, step: &Step) -> Option<&str> {
        self.refusals.get(&step.to_string()).map(String::as_str)
    }

    /// The instance that `status.primary` names.
    pub fn primary(&self) -> Option<&ObservedInstance> {
        self.instances.get(self.store.primary()?)
    }
}
