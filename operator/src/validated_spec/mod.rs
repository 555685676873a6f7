//! A store's spec, validated and with every default filled in. The resource builders accept nothing
//! else.

mod extra_metadata;
mod pod_revision;

use crate::settings::{Config, SENTINEL_MASTER_NAME, Settings};
use durablestore_api::{
    AssignedIds, Auth, ByteSize, DISCOVERABLE_LABEL, DurableStore, IpFamilyPolicy, Names,
    NetworkPolicySettings, RESTART_ANNOTATION, ResourceAmounts, Sentinel, ServiceType,
};
use durablestore_config::Setting;
use durablestore_roles::Mode;
use k8s_openapi::apimachinery::pkg::api::resource::Quantity;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::ResourceExt;
use std::collections::BTreeMap;

pub use self::extra_metadata::ExtraMetadata;
pub use self::pod_revision::PodRevision;

/// A pod with no requests is the first that a node under pressure evicts. These are not defaults in
/// the schema, where they would stay in the spec and clash with a lower limit that is added later.
const DEFAULT_REQUESTS: [(&str, &str); 2] = [("cpu", "50m"), ("memory", "128Mi")];

pub struct ValidatedSpec {
    pub names: Names,
    pub owner: OwnerReference,
    /// The names of the cluster that the store is a shard of.
    pub cluster: Option<Names>,
    /// Whether the cluster's Service is to lead to this shard.
    pub is_discoverable: bool,
    pub instances: usize,
    pub mode: Mode,
    pub sync_replicas: u32,
    pub pod_revision: PodRevision,
    pub volume_bytes: u64,
    /// The size up to which volumes grow by themselves. It is never less than `volume_bytes`.
    pub max_volume_bytes: u64,
    pub assigned_ids: Option<AssignedIds>,
    pub storage_class: Option<String>,
    pub settings: Settings,
    pub auth: Auth,
    pub allows_plaintext: bool,
    pub network: Option<NetworkPolicySettings>,
    pub service_type: ServiceType,
    pub ip_family_policy: Option<IpFamilyPolicy>,
    pub service_metadata: ExtraMetadata,
    pub pod_metadata: ExtraMetadata,
}

/// A mistake that the CRD's rules could not catch, with the field and the remedy.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct InvalidSpec(String);

impl ValidatedSpec {
    /// The revision of an instance that is made as this spec says.
    pub fn revision(&self) -> String {
        self.pod_revision.id(self.storage_class.as_deref())
    }

    /// `fallback_image` and `fallback_class` are used if the spec names none. `in_force` is as for
    /// [`Settings::new`].
    pub fn new(
        store: &DurableStore,
        fallback_image: &str,
        fallback_class: Option<&str>,
        in_force: Option<&Config>,
    ) -> Result<Self, InvalidSpec> {
        let spec = &store.spec;
        let instances = usize::try_from(spec.instances).unwrap_or(0);
        let sync_replicas = u32::try_from(spec.replication.sync_replicas).ok();
        let Some(sync_replicas) = sync_replicas.filter(|count| (*count as usize) < instances)
        else {
            return Err(InvalidSpec(
                "spec.instances: it must be more than spec.replication.syncReplicas.".into(),
            ));
        };
        let rewrite_min_bytes =
            bytes("spec.persistence.aof.rewrite.minSize", &spec.persistence.aof.rewrite.min_size)?;
        let settings = Settings::new(spec, rewrite_min_bytes, in_force);
        let limits = quantities("spec.resources.limits", spec.resources.limits.as_ref())?;
        let mut requests = quantities("spec.resources.requests", spec.resources.requests.as_ref())?;
        for (name, amount) in
            DEFAULT_REQUESTS.into_iter().filter(|(name, _)| !limits.contains_key(*name))
        {
            requests.entry(name.into()).or_insert_with(|| Quantity(amount.into()));
        }
        let (names, volume_bytes) =
            (Names::of(store), bytes("spec.storage.size", &spec.storage.size)?);
        let max_size =
            spec.storage.max_size.as_ref().map(|size| bytes("spec.storage.maxSize", size));
        let tls_secret = store.certificate_secret();

        Ok(Self {
            names,
            owner: store.owner_reference(),
            cluster: store.cluster_names(),
            is_discoverable: store.labels().contains_key(DISCOVERABLE_LABEL),
            instances,
            mode: spec.replication.mode,
            sync_replicas,
            pod_revision: PodRevision {
                image: spec.image.clone().unwrap_or_else(|| fallback_image.into()),
                requests,
                limits,
                settings: settings.config.read_at_start(),
                placement: spec.placement.clone(),
                pull_secrets: spec.image_pull_secrets.iter().map(|it| it.name.clone()).collect(),
                tls_secret,
                service_account: spec.pods.service_account_name.clone(),
                security_context: spec.pods.security_context.clone(),
                sentinel: spec.sentinel.as_ref().map(master_name).transpose()?,
                restart: store.annotations().get(RESTART_ANNOTATION).cloned(),
            },
            volume_bytes,
            max_volume_bytes: max_size.transpose()?.unwrap_or(0).max(volume_bytes),
            assigned_ids: store.assigned_ids(),
            storage_class: spec
                .storage
                .storage_class_name
                .clone()
                .or(fallback_class.map(String::from)),
            settings,
            auth: spec.auth.clone(),
            allows_plaintext: spec.tls.as_ref().is_none_or(|tls| tls.allow_plaintext),
            network: spec.network_policy.clone(),
            service_type: spec.service.kind,
            ip_family_policy: spec.service.ip_family_policy,
            service_metadata: ExtraMetadata::new("spec.service", &spec.service.metadata),
            pod_metadata: ExtraMetadata::new("spec.pods", &spec.pods.metadata),
        })
    }
}

/// The name becomes an argument of the engine, so the engine's own table checks it.
fn master_name(sentinel: &Sentinel) -> Result<String, InvalidSpec> {
    let setting = Setting::find(SENTINEL_MASTER_NAME).expect("the table has it");
    let name = setting.normalize(&sentinel.master_name);
    name.map_err(|invalid| InvalidSpec(format!("spec.sentinel.masterName: {invalid}.")))
}

fn bytes(field: &str, size: &ByteSize) -> Result<u64, InvalidSpec> {
    size.bytes().ok_or_else(|| {
        InvalidSpec(format!("{field}: {size} cannot be used; write a size such as 10Gi."))
    })
}

fn quantities(
    field: &str,
    amounts: Option<&ResourceAmounts>,
) -> Result<BTreeMap<String, Quantity>, InvalidSpec> {
    let mut quantities = BTreeMap::new();
    let Some(amounts) = amounts else { return Ok(quantities) };
    if let Some(cpu) = &amounts.cpu {
        let millis = cpu
            .millis()
            .ok_or_else(|| InvalidSpec(format!("{field}.cpu: write it as 2, 0.5 or 500m.")))?;
        quantities.insert("cpu".into(), Quantity(format!("{millis}m")));
    }
    for (name, size) in
        [("memory", &amounts.memory), ("ephemeral-storage", &amounts.ephemeral_storage)]
    {
        if let Some(size) = size {
            quantities
                .insert(name.into(), ByteSize::quantity(bytes(&format!("{field}.{name}"), size)?));
        }
    }
    Ok(quantities)
}
