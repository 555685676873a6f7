//! Publishing events, which users see in `kubectl describe` and in the operator's log.
//!
//! An event marks a step that was taken or a condition that changed, so a store that stays as it is
//! has none.

use durablestore_api::{DurableStore, EventReason};
use k8s_openapi::api::events::v1 as k8s;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, MicroTime, ObjectMeta};
use k8s_openapi::jiff::Timestamp;
use kube::api::PostParams;
use kube::{Api, Resource, ResourceExt};
use tracing::Instrument;

use super::Context;
use crate::conditions::ConditionState;
use crate::event::Event;
use crate::plan::Step;
use crate::write::Verb;

/// The API server refuses a longer note.
const MAX_NOTE_BYTES: usize = 1024;

pub fn step_taken(store: &DurableStore, step: &Step, drift: bool, context: &Context) {
    let unless_drift =
        |reason| if drift { (true, EventReason::DriftCorrected) } else { (false, reason) };
    let (is_warning, reason) = match step {
        Step::Order { .. } | Step::Seal { .. } | Step::Unseal { .. } => return,
        Step::Configure { .. } => unless_drift(EventReason::Reconfigured),
        Step::Write(write) => match &write.verb {
            // A pod's labels follow its role, which has events of its own.
            Verb::Patch(_) if write.target.resource.kind == "Pod" => return,
            // A change of finalizers or owners is no drift.
            Verb::Patch(patch) if is_about_deletion(patch) => (false, EventReason::Updated),
            Verb::Restart { .. } => (false, EventReason::Restarting),
            Verb::Delete(_) => (false, EventReason::Deleted),
            Verb::Create(_) => unless_drift(EventReason::Created),
            Verb::Apply(_) | Verb::Patch(_) | Verb::PatchStatus(_) => {
                unless_drift(EventReason::Updated)
            }
        },
    };
    publish(
        store,
        &Event { is_warning, ..Event::normal(reason, format!("Done: {step}.")) },
        context,
    );
}

fn is_about_deletion(patch: &serde_json::Value) -> bool {
    ["finalizers", "ownerReferences"].iter().any(|field| patch["metadata"].get(field).is_some())
}

pub fn readiness_changed(
    store: &DurableStore,
    ready: &Condition,
    stalled: bool,
    context: &Context,
) {
    let lost = store.is_ready() && ready.status != "True";
    publish(
        store,
        &Event::for_condition(&ConditionState::from_condition(ready), stalled || lost),
        context,
    );
}

pub fn publish(store: &DurableStore, event: &Event, context: &Context) {
    context.metrics.count_write(store);
    record(store, event, context);
}

/// Creates the event, and logs it. kube's `Recorder` is not used, because it folds events that
/// differ only in their notes into the first.
pub fn record(
    object: &impl Resource<DynamicType = ()>,
    Event { is_warning, reason, note }: &Event,
    context: &Context,
) {
    if *is_warning {
        tracing::warn!(reason, "{note}");
    } else {
        tracing::info!(reason, "{note}");
    }
    let event = k8s::Event {
        metadata: ObjectMeta {
            generate_name: Some(format!("{}-", object.name_any())),
            ..ObjectMeta::default()
        },
        event_time: Some(MicroTime(Timestamp::now())),
        type_: Some(if *is_warning { "Warning" } else { "Normal" }.into()),
        action: Some("Reconcile".into()),
        reason: Some(reason.into()),
        note: Some(note[..note.floor_char_boundary(MAX_NOTE_BYTES)].into()),
        regarding: Some(object.object_ref(&())),
        reporting_controller: Some("durablestore.io/operator".into()),
        reporting_instance: Some(context.identity.clone()),
        ..k8s::Event::default()
    };
    let events = Api::namespaced(context.client.clone(), &object.namespace().unwrap_or_default());
    // The pass does not wait for the request, since the next pass may have a lease to renew.
    let creation = async move {
        if let Err(error) = events.create(&PostParams::default(), &event).await {
            tracing::warn!(%error, "an event could not be recorded");
        }
    };
    tokio::spawn(creation.in_current_span());
}
