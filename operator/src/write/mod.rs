//! Writes to the API server. Every planner describes its writes as [`ApiWrite`] values, with no
//! I/O, and [`ApiWrite::send`] carries them out.
//!
//! A plan is made from a cache that may be behind. So each patch or deletion names the version or
//! the UID of the object that it was planned for, and the API server refuses it if the object has
//! changed.

mod patch;
mod send;

use std::fmt;

use k8s_openapi::api::core::v1::Pod;
use kube::api::{DeleteParams, Preconditions};
use kube::core::ApiResource;
use kube::{Resource, ResourceExt};
use serde::Serialize;
use serde_json::{Value, json};

use self::patch::merge_patch;

pub use self::send::WriteError;

/// One write to one object. It has no `Debug`, since the body of a Secret passes through it.
pub struct ApiWrite {
    pub target: WriteTarget,
    pub verb: Verb,
    /// Why the object is deleted or restarted, for the event. It completes "…, as".
    why: Option<&'static str>,
}

pub enum Verb {
    Create(Value),
    /// A server-side apply, which takes back the fields that others have changed.
    Apply(Value),
    /// A JSON merge patch that names the observed `resourceVersion`.
    Patch(Value),
    /// The same for the status subresource.
    PatchStatus(Value),
    /// A strategic merge patch of a pod's `resize` subresource.
    Resize(Value),
    /// Asks whether the API server would admit this pod, and creates nothing.
    Admit(Box<Pod>),
    Delete(DeleteParams),
    /// Deletes a pod, provided that the API server would admit its replacement.
    Restart {
        delete: DeleteParams,
        replacement: Box<Pod>,
    },
}

/// The kind and the name of the object that a write changes.
pub struct WriteTarget {
    pub resource: ApiResource,
    pub name: String,
}

impl ApiWrite {
    fn new<K: Resource<DynamicType = ()>>(object: &K, verb: Verb) -> Self {
        Self { target: WriteTarget::of(object), verb, why: None }
    }

    pub fn create<K: Resource<DynamicType = ()> + Serialize>(object: &K) -> Self {
        Self::new(object, Verb::Create(json!(object)))
    }

    pub fn apply<K: Resource<DynamicType = ()> + Serialize>(object: &K) -> Self {
        Self::new(object, Verb::Apply(json!(object)))
    }

    /// The write that turns `existing` into `wanted`, or `None` if they are equal.
    pub fn converge<K: Resource<DynamicType = ()> + PartialEq + Serialize>(
        existing: Option<&K>,
        wanted: &K,
    ) -> Option<Self> {
        if existing == Some(wanted) {
            return None;
        }
        let Some(existing) = existing else { return Some(Self::create(wanted)) };
        Self::patch(existing, wanted)
    }

    /// Like [`Self::converge`], for an object that exists and whose type cannot be compared.
    pub fn patch<K: Resource<DynamicType = ()> + Serialize>(
        existing: &K,
        wanted: &K,
    ) -> Option<Self> {
        let mut patch = merge_patch(&json!(existing), &json!(wanted))?;
        patch["metadata"]["resourceVersion"] = existing.resource_version().into();
        Some(Self::new(wanted, Verb::Patch(patch)))
    }

    pub fn patch_metadata<K: Resource<DynamicType = ()>>(object: &K, mut metadata: Value) -> Self {
        metadata["resourceVersion"] = object.resource_version().into();
        Self::new(object, Verb::Patch(json!({"metadata": metadata})))
    }

    /// The write that records a new status, or `None` if the status has not changed. It names the
    /// observed version, which makes it the compare-and-swap that a store's ledger depends on.
    pub fn patch_status<K: Resource<DynamicType = ()>, S: Serialize>(
        object: &K,
        old: &Option<S>,
        new: &S,
    ) -> Option<Self> {
        let mut patch = merge_patch(&json!({"status": old}), &json!({"status": new}))?;
        patch["metadata"] = json!({"resourceVersion": object.resource_version()});
        Some(Self::new(object, Verb::PatchStatus(patch)))
    }

    /// Deletes the object only if it has not changed at all since it was observed.
    pub fn delete<K: Resource<DynamicType = ()>>(object: &K, why: &'static str) -> Self {
        Self { why: Some(why), ..Self::new(object, Verb::Delete(if_unchanged(object))) }
    }

    /// Like [`Self::delete`], for a pod that gets less time to stop than its spec asks for.
    pub fn delete_with_grace(pod: &Pod, seconds: u32, why: &'static str) -> Self {
        let verb = Verb::Delete(if_unchanged(pod).grace_period(seconds));
        Self { why: Some(why), ..Self::new(pod, verb) }
    }

    /// Deletes the object even if it has changed, but never a later object of the same name.
    /// Returns `None` if it is being deleted already. A Job stays until its pods have gone.
    pub fn delete_by_uid<K: Resource<DynamicType = ()>>(object: &K) -> Option<Self> {
        let params = match &*K::kind(&()) {
            "Job" => DeleteParams::foreground(),
            _ => DeleteParams::background(),
        };
        let same = Preconditions { uid: object.uid(), resource_version: None };
        let verb = Verb::Delete(params.preconditions(same));
        object.meta().deletion_timestamp.is_none().then(|| Self::new(object, verb))
    }

    pub fn resize(pod: &Pod, container: &str, resources: Value) -> Self {
        let patch = json!({"spec": {"containers": [{"name": container, "resources": resources}]}});
        Self::new(pod, Verb::Resize(patch))
    }

    pub fn admit(pod: Pod) -> Self {
        Self::new(&pod.clone(), Verb::Admit(pod.into()))
    }

    pub fn restart(pod: &Pod, replacement: Pod, why: &'static str) -> Self {
        let verb = Verb::Restart { delete: if_unchanged(pod), replacement: replacement.into() };
        Self { why: Some(why), ..Self::new(pod, verb) }
    }

    /// The sentence that tells a user why this write failed.
    pub fn failure_message(&self, cause: &str) -> String {
        format!("Could not {self}: {}.", cause.trim_end_matches('.'))
    }
}

fn if_unchanged(object: &impl Resource) -> DeleteParams {
    let unchanged = Preconditions { resource_version: object.resource_version(), uid: None };
    DeleteParams::default().preconditions(unchanged)
}

/// Reads as an imperative: "create Pod orders-1".
impl fmt::Display for ApiWrite {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verb = match self.verb {
            Verb::Create(_) | Verb::Admit(_) => "create",
            Verb::Resize(_) => "resize",
            Verb::Apply(_) | Verb::Patch(_) | Verb::PatchStatus(_) => "update",
            Verb::Delete(_) => "delete",
            Verb::Restart { .. } => "restart",
        };
        write!(f, "{verb} {}", self.target)?;
        self.why.map_or(Ok(()), |why| write!(f, ", as {why}"))
    }
}

impl WriteTarget {
    pub fn of<K: Resource<DynamicType = ()>>(object: &K) -> Self {
        Self { resource: ApiResource::erase::<K>(&()), name: object.name_any() }
    }
}

impl fmt::Display for WriteTarget {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.resource.kind, self.name)
    }
}
