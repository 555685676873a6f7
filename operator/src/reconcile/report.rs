//! Writes the status, when it has changed.

use durablestore_api::{DurableStore, READY};
use k8s_openapi::jiff::Timestamp;
use kube::ResourceExt;

use super::{Context, events};
use crate::plan::Plan;
use crate::write::{ApiWrite, WriteError};

/// Returns whether `store` is out of date now.
pub async fn report(
    store: &DurableStore,
    plan: &Plan,
    context: &Context,
) -> Result<bool, kube::Error> {
    let status = plan.status(store, Timestamp::now());
    if store.status.as_ref() == Some(&status) {
        return Ok(false);
    }
    let Some(write) = ApiWrite::patch_status(store, &store.status, &status) else {
        return Ok(false);
    };
    context.metrics.count_write(store);
    match write.send(&context.client, &store.namespace().unwrap_or_default()).await {
        Ok(()) => {}
        // The store has changed or gone, and the watch is about to say so.
        Err(WriteError::Outdated | WriteError::NamespaceTerminating) => return Ok(true),
        Err(WriteError::Denied(message)) => return Err(kube::Error::Service(message.into())),
        Err(WriteError::Failed(error)) => return Err(*error),
    }

    for event in &plan.events {
        events::publish(store, event, context);
    }
    let before = store.condition(READY).map(|ready| &ready.reason);
    let ready = status.conditions.iter().find(|condition| condition.type_ == READY);
    if let Some(ready) = ready.filter(|ready| Some(&ready.reason) != before) {
        events::readiness_changed(store, ready, plan.is_stalled(), context);
    }
    Ok(true)
}
