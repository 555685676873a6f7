//! Reading a store and its pods, and setting the annotations that ask the operator for work.

use durablestore_api::{DurableStore, PAUSED_ANNOTATION, STORE_LABEL};
use k8s_openapi::api::core::v1::Pod;
use serde_json::json;

use crate::error::Result;
use crate::kubectl::Kubectl;

pub const KIND: &str = "durablestores.v1.durablestore.io";

pub fn get(kubectl: &Kubectl, name: &str) -> Result<DurableStore> {
    kubectl.get(KIND, name)
}

/// `None` if there is no such store.
pub fn find(kubectl: &Kubectl, name: &str) -> Result<Option<DurableStore>> {
    let text = kubectl.output(&[
        "get",
        "--output=json",
        "--ignore-not-found",
        "--",
        &format!("{KIND}/{name}"),
    ])?;
    Ok((!text.trim().is_empty()).then(|| serde_json::from_str(&text)).transpose()?)
}

/// Fails if the store is paused. The operator would put the requested work off, and then do it when
/// nobody expects it.
pub fn get_unpaused(kubectl: &Kubectl, name: &str) -> Result<DurableStore> {
    let store = get(kubectl, name)?;
    if store.is_paused() {
        return Err(format!("{name} is paused; remove its annotation {PAUSED_ANNOTATION}").into());
    }
    Ok(store)
}

pub fn pods(kubectl: &Kubectl, name: &str) -> Result<Vec<Pod>> {
    kubectl.list("pods", &format!("{STORE_LABEL}={name}"))
}

/// With no value, the annotation is removed.
pub fn annotate(kubectl: &Kubectl, name: &str, key: &str, value: Option<&str>) -> Result<()> {
    let patch = json!({"metadata": {"annotations": {key: value}}});
    kubectl.patch::<DurableStore>(KIND, name, &patch).map(drop)
}

/// Fails unless the store has this instance. The error lists the instances that it has.
pub fn check_instance(store: &DurableStore, instance: &str) -> Result<()> {
    let roster = store.status.iter().flat_map(|status| &status.roster);
    let names: Vec<_> = roster.map(|entry| entry.name.as_str()).collect();
    match names[..] {
        _ if names.contains(&instance) => Ok(()),
        [] => Err("the store has no instances yet".into()),
        _ => Err(format!("the store has no instance {instance}, only {}", names.join(", ")).into()),
    }
}
