//! The labels and annotations that a spec adds to pods and Services, and the annotations that ask
//! the operator for an action.

use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::{Resource, ResourceExt};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{DurableStore, KeptVolume};

/// While this is `"true"`, the operator changes none of the store's objects. Leases and failover go
/// on.
pub const PAUSED_ANNOTATION: &str = "durablestore.io/paused";
/// A new value makes the operator replace every instance, as in an upgrade.
pub const RESTART_ANNOTATION: &str = "durablestore.io/restart";
/// `<instance>@<epoch>` makes the primary of that epoch hand over to the instance. The epoch keeps
/// the request from acting twice.
pub const PROMOTE_ANNOTATION: &str = "durablestore.io/promote";
/// Lets a store that waits for a missing instance go on, and lose the writes that only that
/// instance had. Its value must be `status.lossToAccept`.
pub const ACCEPT_LOSS_ANNOTATION: &str = "durablestore.io/accept-loss";
/// `<volume>@<epoch>` lets a kept volume be deleted. Several may be given, with commas between
/// them.
pub const RELEASE_ANNOTATION: &str = "durablestore.io/release-volumes";
/// A cluster sets this on a shard's store that it makes over existing volumes. Such a store never
/// starts on an empty volume.
pub const NEEDS_VOLUMES_ANNOTATION: &str = "durablestore.io/needs-volumes";

#[derive(Clone, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
#[serde(default)]
pub struct Metadata {
    /// Labels to add. A label that is removed from this map is removed from the objects too.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = 64))]
    pub labels: BTreeMap<String, String>,

    /// Annotations to add. An annotation that is removed from this map is removed from the objects
    /// too.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(extend("maxProperties" = 64))]
    pub annotations: BTreeMap<String, String>,
}

#[derive(Clone, Debug, Default, Deserialize, Serialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct ServiceSettings {
    /// `ClusterIP`, `NodePort` or `LoadBalancer`.
    #[serde(rename = "type")]
    pub kind: ServiceType,
    /// `SingleStack`, `PreferDualStack` or `RequireDualStack`, as in a Service's spec.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ip_family_policy: Option<IpFamilyPolicy>,
    /// How many seconds an instance that has left the Services goes on relaying, before it closes its
    /// clients' connections. If it is left out it is 120 for `LoadBalancer`, since a cloud's balancer
    /// is slow to learn of a new primary, and otherwise 3.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(range(min = 1, max = 240))]
    pub drain_delay_seconds: Option<u32>,

    #[serde(flatten)]
    pub metadata: Metadata,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Deserialize, Serialize, JsonSchema)]
pub enum ServiceType {
    #[default]
    ClusterIP,
    NodePort,
    LoadBalancer,
}

#[derive(Clone, Copy, Debug, PartialEq, Deserialize, Serialize, JsonSchema)]
pub enum IpFamilyPolicy {
    SingleStack,
    PreferDualStack,
    RequireDualStack,
}

impl ServiceSettings {
    pub fn drain_delay(&self) -> std::time::Duration {
        let default = if self.kind == ServiceType::LoadBalancer { 120 } else { 3 };
        std::time::Duration::from_secs(self.drain_delay_seconds.unwrap_or(default).into())
    }
}

impl DurableStore {
    /// The reference that makes this store the controlling owner of an object.
    pub fn owner_reference(&self) -> OwnerReference {
        OwnerReference {
            api_version: Self::api_version(&()).into(),
            kind: Self::kind(&()).into(),
            name: self.name_any(),
            uid: self.uid().unwrap_or_default(),
            controller: Some(true),
            block_owner_deletion: None,
        }
    }

    pub fn is_paused(&self) -> bool {
        self.annotations().get(PAUSED_ANNOTATION).is_some_and(|it| it.eq_ignore_ascii_case("true"))
    }

    pub fn releases(&self, volume: &KeptVolume) -> bool {
        let released = self.annotations().get(RELEASE_ANNOTATION);
        released.is_some_and(|list| list.split(',').any(|it| it.trim() == volume.release()))
    }

    /// The instance that the promote annotation names, if the annotation is for the present epoch.
    pub fn requested_primary(&self) -> Option<&str> {
        let (name, epoch) = self.annotations().get(PROMOTE_ANNOTATION)?.rsplit_once('@')?;
        (epoch.parse() == Ok(self.status.as_ref()?.epoch())).then_some(name)
    }
}
