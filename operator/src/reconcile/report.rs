//! Writes the status, when it has changed.

use durablestore_api::{DurableStore, MANAGER, READY};
use k8s_openapi::jiff::Timestamp;
use kube::api::{Patch, PatchParams};
use kube::{Api, ResourceExt};

use super::{Context, events};
use crate::plan::{Plan, status_patch};

pub async fn report(
    store: &DurableStore,
    plan: &Plan,
    context: &Context,
) -> Result<(), kube::Error> {
    let status = plan.status(store, Timestamp::now());
    if store.status.as_ref() == Some(&status) {
        return Ok(());
    }
    let Some(patch) = status_patch(store, &store.status, &status) else { return Ok(()) };
    context.metrics.wrote(store);
    let stores = Api::<DurableStore>::namespaced(
        context.client.clone(),
        &store.namespace().unwrap_or_default(),
    );
    let params = PatchParams { field_manager: Some(MANAGER.into()), ..PatchParams::default() };
    let updated = match stores.patch_status(&store.name_any(), &params, &Patch::Merge(patch)).await
    {
        // The store has changed or gone, and the watch is about to say so.
        Err(kube::Error::Api(status)) if status.is_conflict() || status.is_not_found() => {
            return Ok(());
        }
        outcome => outcome?,
    };

    for event in &plan.events {
        events::publish(store, event, context);
    }
    let before = store.condition(READY).map(|ready| &ready.reason);
    if let Some(ready) = updated.condition(READY).filter(|ready| Some(&ready.reason) != before) {
        events::readiness_changed(store, ready, plan.is_stalled(), context);
    }
    Ok(())
}
