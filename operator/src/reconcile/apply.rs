//! Sends a plan's orders, then takes its other steps in order, up to the first write that fails.
//!
//! An engine that refuses a setting holds nothing up, since the step after may be its replacement.

use std::time::Instant;

use durablestore_api::{DurableStore, MANAGER, StoreReason};
use futures::future::join_all;
use k8s_openapi::api::core::v1::Pod;
use kube::api::{DeleteParams, DynamicObject, Patch, PatchParams, PostParams, Preconditions};
use kube::{Api, Client, ResourceExt};

use super::dossier::{Dossier, Refusal};
use super::{Context, POLL, events};
use crate::engine::EngineError;
use crate::plan::{Finding, Plan, Step, Target};

/// No step relies on these kinds, so a quota on load balancers keeps no pod from being made.
const STANDING_ALONE: [&str; 3] = ["Service", "NetworkPolicy", "DurableStore"];

/// An object has changed since it was observed, so the plan no longer holds.
pub struct Outdated;

#[derive(Debug, thiserror::Error)]
enum StepError {
    #[error(transparent)]
    Api(#[from] kube::Error),
    #[error(transparent)]
    Engine(#[from] EngineError),
}

/// Returns what went wrong.
pub async fn apply(
    store: &DurableStore,
    plan: &Plan,
    context: &Context,
    dossier: &mut Dossier,
) -> Result<Vec<Finding>, Outdated> {
    let orders = plan.steps.iter().filter_map(|step| match step {
        Step::Order { instance, envelope } => Some(dossier.links.get(instance)?.order(envelope)),
        _ => None,
    });
    join_all(Vec::from_iter(orders)).await;

    let mut failures = Vec::new();
    let (namespace, generation) =
        (store.namespace().unwrap_or_default(), store.metadata.generation);
    // A store that was Ready under this very spec needs a step only if something else has changed it.
    let drift = store.is_ready() && plan.findings.is_empty();
    dossier.refusals.retain(|it| it.when.elapsed() < POLL && it.generation == generation);
    for step in plan.steps.iter().filter(|step| !matches!(step, Step::Order { .. })) {
        let known = dossier.refusals.iter().find(|refusal| refusal.step == step.to_string());
        let finding = if let Some(refusal) = known {
            refusal.finding.clone()
        } else {
            step.target().inspect(|_| context.metrics.wrote(store));
            let Err(error) = take(step, &context.client, &namespace, dossier).await else {
                events::step_taken(store, step, drift, context);
                continue;
            };
            let finding = failure(step, error)?;
            if finding.stalled && step.target().is_some() {
                let (when, step, finding) = (Instant::now(), step.to_string(), finding.clone());
                dossier.refusals.push(Refusal { when, generation, step, finding });
            }
            finding
        };
        failures.push(finding);
        if step.target().is_some_and(|target| !STANDING_ALONE.contains(&&*target.resource.kind)) {
            break;
        }
    }
    Ok(failures)
}

async fn take(
    step: &Step,
    client: &Client,
    namespace: &str,
    dossier: &mut Dossier,
) -> Result<(), StepError> {
    let api = |target: &Target| {
        Api::<DynamicObject>::namespaced_with(client.clone(), namespace, &target.resource)
    };
    match step {
        Step::Create { target, body } => {
            let object = serde_json::from_value(body.clone()).map_err(kube::Error::SerdeError)?;
            api(target)
                .create(
                    &PostParams { dry_run: false, field_manager: Some(MANAGER.into()) },
                    &object,
                )
                .await?;
        }
        Step::Patch { target, patch } => {
            let params =
                PatchParams { field_manager: Some(MANAGER.into()), ..PatchParams::default() };
            api(target).patch(&target.name, &params, &Patch::Merge(patch)).await?;
        }
        Step::Delete { target, grace_seconds, .. } => {
            delete(&api(target), target, *grace_seconds).await?
        }
        Step::Restart { target, replacement, .. } => {
            check_admission(&Api::namespaced(client.clone(), namespace), replacement).await?;
            delete(&api(target), target, None).await?;
        }
        Step::Configure { instance, values } => {
            let link = dossier
                .links
                .get_mut(instance)
                .expect("settings are planned only for an engine that answered");
            link.configure(values).await?;
        }
        Step::Seal { instance, name } => {
            if let Some(contact) = dossier.contact(instance) {
                dossier.sealing.ask(contact, name);
            }
        }
        Step::Unseal { instance, name } => {
            if let Some(contact) = dossier.contact(instance) {
                contact.unseal(name).await.or_else(|error| match error {
                    // An engine that has no seals has nothing to release.
                    EngineError::Refused(_) => Ok(()),
                    error => Err(error),
                })?;
            }
        }
        Step::Order { .. } => unreachable!("orders are sent first"),
    }
    Ok(())
}

async fn delete(
    api: &Api<DynamicObject>,
    target: &Target,
    grace_period_seconds: Option<u32>,
) -> Result<(), kube::Error> {
    let unchanged = Preconditions { resource_version: target.resource_version.clone(), uid: None };
    let params = DeleteParams { grace_period_seconds, ..DeleteParams::default() };
    api.delete(&target.name, &params.preconditions(unchanged)).await.map(drop)
}

/// A dry run. The name is checked last, so a pod that fails only on its name has passed everything else.
async fn check_admission(pods: &Api<Pod>, pod: &Pod) -> Result<(), kube::Error> {
    match pods.create(&PostParams { dry_run: true, field_manager: None }, pod).await {
        // A quota counts the pod that is about to go as well, so its answer says nothing.
        Err(kube::Error::Api(status))
            if status.is_already_exists() || status.message.contains("exceeded quota") =>
        {
            Ok(())
        }
        outcome => outcome.map(drop),
    }
}

fn failure(step: &Step, error: StepError) -> Result<Finding, Outdated> {
    let message = |detail: &str| format!("Could not {step}: {}.", detail.trim_end_matches('.'));
    Ok(match error {
        StepError::Api(kube::Error::Api(status)) => match status.code {
            404 | 409 => return Err(Outdated),
            403 if status.message.contains("because it is being terminated") => {
                Finding::stalled(StoreReason::NamespaceDeleted, "The namespace is being deleted.")
            }
            403 if status.message.contains("must support resize") => Finding::stalled(
                StoreReason::VolumeCannotGrow,
                "spec.storage.size: the volumes' class does not let them grow. Set the size back, or \
                 set storageClassName to another class, which moves the data to new volumes.",
            ),
            400 | 403 | 422 => Finding::stalled(StoreReason::Refused, message(&status.message)),
            _ => Finding::waiting(StoreReason::Retrying, message(&status.message)),
        },
        StepError::Engine(EngineError::Refused(detail)) => {
            Finding::stalled(StoreReason::InvalidConfig, message(&detail))
        }
        error => Finding::waiting(StoreReason::Retrying, message(&error.to_string())),
    })
}
