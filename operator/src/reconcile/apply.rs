//! Carrying out a plan: first its orders, and then its other steps in order, up to the first write
//! that fails.
//!
//! An engine that refuses a setting holds nothing up, since a later step may replace that engine.

use super::pace::POLL_INTERVAL;
use super::state::{DeniedWrite, ReconcileState};
use super::{Context, events};
use crate::engine::EngineError;
use crate::event::Event;
use crate::plan::{Finding, Step};
use crate::write::{ApiWrite, Verb, WriteError};
use durablestore_api::{DurableStore, StoreReason};
use futures::future::join_all;
use kube::{Client, ResourceExt};
use std::time::{Duration, Instant};

/// A failed write to one of these kinds does not stop the plan, since no later step depends on it.
/// So a quota on load balancers keeps no pod from being made.
const INDEPENDENT_KINDS: [&str; 3] = ["Service", "NetworkPolicy", "DurableStore"];

const REFUSAL_RETRY_INTERVAL: Duration = Duration::from_secs(60);

/// An object has changed since it was observed, so the plan no longer holds.
pub struct Outdated;

/// Returns a finding for each step that failed. With `is_drift`, the events say that the steps undo
/// somebody else's change.
pub async fn apply(
    store: &DurableStore,
    steps: &[Step],
    is_drift: bool,
    context: &Context,
    state: &mut ReconcileState,
) -> Result<Vec<Finding>, Outdated> {
    let orders = steps.iter().filter_map(|step| match step {
        Step::Order { instance, envelope } => Some(state.pollers.get(instance)?.order(envelope)),
        _ => None,
    });
    join_all(Vec::from_iter(orders)).await;

    let mut failures = Vec::new();
    let (namespace, generation) =
        (store.namespace().unwrap_or_default(), store.metadata.generation);

    state
        .denied_writes
        .retain(|it| it.when.elapsed() < POLL_INTERVAL && it.generation == generation);
    state.refusals.retain(|refused, _| steps.iter().any(|step| step.to_string() == *refused));
    for step in steps.iter().filter(|step| !matches!(step, Step::Order { .. })) {
        if let Step::Try(write) = step {
            attempt(store, write, context, state).await?;
            continue;
        }
        let known = state.denied_writes.iter().find(|denied| denied.step == step.to_string());
        let finding = if let Some(denied) = known {
            denied.finding.clone()
        } else {
            step.target().inspect(|_| context.metrics.count_write(store));
            let Some(finding) = take(step, &context.client, &namespace, state).await? else {
                events::step_taken(store, step, is_drift, context);
                continue;
            };
            if finding.stalled && step.target().is_some() {
                let (when, step, finding) = (Instant::now(), step.to_string(), finding.clone());
                state.denied_writes.push(DeniedWrite { when, generation, step, finding });
            }
            finding
        };
        if failures.iter().all(|it: &Finding| it.message != finding.message) {
            failures.push(finding);
        }
        if holds_up_later_steps(step) {
            break;
        }
    }
    Ok(failures)
}

/// A new pod or claim is used only by a later plan, so a quota that refuses one keeps no volume from growing.
fn holds_up_later_steps(step: &Step) -> bool {
    let Some(kind) = step.target().map(|target| &*target.resource.kind) else { return false };
    let creates = matches!(step, Step::Write(write) if matches!(write.verb, Verb::Create(_)));
    let adds_instance = creates && ["Pod", "PersistentVolumeClaim"].contains(&kind);
    !INDEPENDENT_KINDS.contains(&kind) && !adds_instance
}

/// Sends a write that the store can do without, unless it has been refused lately.
async fn attempt(
    store: &DurableStore,
    write: &ApiWrite,
    context: &Context,
    state: &mut ReconcileState,
) -> Result<(), Outdated> {
    let description = write.to_string();
    if state
        .refusals
        .get(&description)
        .is_some_and(|(then, _)| then.elapsed() < REFUSAL_RETRY_INTERVAL)
    {
        return Ok(());
    }
    context.metrics.count_write(store);
    match write.send(&context.client, &store.namespace().unwrap_or_default()).await {
        Ok(()) => {
            state.refusals.remove(&description);
            events::write_done(store, write, false, context);
        }
        Err(WriteError::Outdated) => return Err(Outdated),
        Err(WriteError::Denied(why)) => {
            if state.refusals.insert(description, (Instant::now(), why.clone())).is_none() {
                events::publish(store, &Event::warning(StoreReason::Refused, why), context);
            }
        }
        Err(WriteError::NamespaceTerminating | WriteError::Failed(_)) => {}
    }
    Ok(())
}

/// Takes one step. Returns a finding if the step failed.
async fn take(
    step: &Step,
    client: &Client,
    namespace: &str,
    state: &mut ReconcileState,
) -> Result<Option<Finding>, Outdated> {
    let outcome = match step {
        Step::Write(write) => {
            let error = write.send(client, namespace).await.err();
            return error.map(|error| write_failure(write, error)).transpose();
        }
        Step::Configure { instance, values } => {
            let poller = state
                .pollers
                .get_mut(instance)
                .expect("settings are planned only for an engine that answered");
            poller.configure(values).await
        }
        Step::Seal { instance, name } => {
            if let Some(endpoint) = state.endpoint(instance) {
                state.seal_request.start(endpoint, name);
            }
            Ok(())
        }
        Step::Unseal { instance, name } => {
            let Some(endpoint) = state.endpoint(instance) else { return Ok(None) };
            match endpoint.unseal(name).await {
                // An engine that has no seals has nothing to release.
                Err(EngineError::Refused(_)) => Ok(()),
                outcome => outcome,
            }
        }
        Step::Order { .. } | Step::Try(_) => unreachable!("`apply` takes these itself"),
    };
    Ok(outcome.err().map(|error| engine_failure(step, &error)))
}

fn write_failure(write: &ApiWrite, error: WriteError) -> Result<Finding, Outdated> {
    Ok(match error {
        WriteError::Outdated => return Err(Outdated),
        WriteError::NamespaceTerminating => {
            Finding::stalled(StoreReason::NamespaceDeleted, "The namespace is being deleted.")
        }
        WriteError::Denied(message) if message.contains("must support resize") => Finding::stalled(
            StoreReason::VolumeCannotGrow,
            "spec.storage.size: the volumes' class does not let them grow. Set the size back, or \
             set storageClassName to another class, which moves the data to new volumes.",
        ),
        WriteError::Denied(message) => Finding::stalled(StoreReason::Refused, message),
        WriteError::Failed(error) => {
            let cause = match *error {
                kube::Error::Api(status) => status.message,
                error => error.to_string(),
            };
            Finding::waiting(StoreReason::Retrying, write.failure_message(&cause))
        }
    })
}

fn engine_failure(step: &Step, error: &EngineError) -> Finding {
    let message = format!("Could not {step}: {}.", error.to_string().trim_end_matches('.'));
    match error {
        EngineError::Refused(_) => Finding::stalled(StoreReason::InvalidConfig, message),
        _ => Finding::waiting(StoreReason::Retrying, message),
    }
}
