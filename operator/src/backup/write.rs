//! A write to the API server, as a plan asks for it.

use std::fmt;

use durablestore_api::MANAGER;
use kube::api::{DeleteParams, DynamicObject, Patch, PatchParams, PostParams, Preconditions};
use kube::{Api, Client, Resource, ResourceExt};
use serde::Serialize;
use serde_json::{Value, json};

use crate::plan::{Target, status_patch};

pub struct Write {
    pub target: Target,
    pub verb: Verb,
}

pub enum Verb {
    Create(Value),
    /// A server-side apply, which takes back the fields that others have changed.
    Apply(Value),
    /// These two are merge patches, of the version that was observed and no other.
    Patch(Value),
    PatchStatus(Value),
    /// With `foreground`, the object stays until its pods have gone.
    Delete {
        uid: Option<String>,
        foreground: bool,
    },
}

pub enum Refusal {
    /// An object has changed since it was observed, so the plan no longer holds.
    Outdated,
    NamespaceIsGoing,
    /// A sentence that says what was refused, and why.
    Denied(String),
    Failed(Box<kube::Error>),
}

impl Write {
    pub fn create<K: Resource<DynamicType = ()> + Serialize>(object: &K) -> Self {
        Self { target: Target::of(object), verb: Verb::Create(json!(object)) }
    }

    pub fn apply<K: Resource<DynamicType = ()> + Serialize>(object: &K) -> Self {
        Self { target: Target::of(object), verb: Verb::Apply(json!(object)) }
    }

    pub fn metadata<K: Resource<DynamicType = ()>>(object: &K, mut metadata: Value) -> Self {
        metadata["resourceVersion"] = object.resource_version().into();
        Self { target: Target::of(object), verb: Verb::Patch(json!({"metadata": metadata})) }
    }

    /// `None` if nothing has changed.
    pub fn status<K: Resource<DynamicType = ()>, S: Serialize>(
        object: &K,
        old: &Option<S>,
        new: &S,
    ) -> Option<Self> {
        let patch = status_patch(object, old, new)?;
        Some(Self { target: Target::of(object), verb: Verb::PatchStatus(patch) })
    }

    /// `None` if it is on its way already.
    pub fn delete<K: Resource<DynamicType = ()>>(object: &K) -> Option<Self> {
        let verb = Verb::Delete { uid: object.uid(), foreground: K::kind(&()) == "Job" };
        object
            .meta()
            .deletion_timestamp
            .is_none()
            .then(|| Self { target: Target::of(object), verb })
    }

    pub async fn send(&self, client: &Client, namespace: &str) -> Result<(), Refusal> {
        let (name, field_manager) = (&self.target.name, Some(MANAGER.to_owned()));
        let api =
            Api::<DynamicObject>::namespaced_with(client.clone(), namespace, &self.target.resource);
        let merge = PatchParams { field_manager: field_manager.clone(), ..PatchParams::default() };
        let outcome = match &self.verb {
            Verb::Create(body) => {
                let object = serde_json::from_value(body.clone()).expect("it has metadata");
                api.create(&PostParams { dry_run: false, field_manager }, &object).await.map(drop)
            }
            Verb::Apply(body) => {
                let params = PatchParams::apply(MANAGER).force();
                api.patch(name, &params, &Patch::Apply(body)).await.map(drop)
            }
            Verb::Patch(patch) => api.patch(name, &merge, &Patch::Merge(patch)).await.map(drop),
            Verb::PatchStatus(patch) => {
                api.patch_status(name, &merge, &Patch::Merge(patch)).await.map(drop)
            }
            Verb::Delete { uid, foreground } => {
                let params = if *foreground {
                    DeleteParams::foreground()
                } else {
                    DeleteParams::background()
                };
                let same = Preconditions { uid: uid.clone(), resource_version: None };
                api.delete(name, &params.preconditions(same)).await.map(drop)
            }
        };
        outcome.map_err(|error| match error {
            kube::Error::Api(status) if matches!(status.code, 404 | 409) => Refusal::Outdated,
            kube::Error::Api(status) if matches!(status.code, 400 | 403 | 422) => {
                let mut causes = status.details.iter().flat_map(|details| &details.causes);
                if causes.any(|cause| cause.reason == "NamespaceTerminating") {
                    return Refusal::NamespaceIsGoing;
                }
                Refusal::Denied(format!(
                    "Could not {self}: {}.",
                    status.message.trim_end_matches('.')
                ))
            }
            error => Refusal::Failed(error.into()),
        })
    }
}

/// Reads as an order: "create Job nightly-1f0c52aa-verify-90d1".
impl fmt::Display for Write {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let verb = match self.verb {
            Verb::Create(_) => "create",
            Verb::Apply(_) | Verb::Patch(_) | Verb::PatchStatus(_) => "update",
            Verb::Delete { .. } => "delete",
        };
        write!(f, "{verb} {}", self.target)
    }
}
