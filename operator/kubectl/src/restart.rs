//! `restart`: a rolling replacement of every instance. The new pods carry the request's token in an
//! annotation.

use durablestore_api::{DurableStore, RESTART_ANNOTATION};
use k8s_openapi::api::core::v1::Pod;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::ObjectMeta;
use k8s_openapi::jiff::Timestamp;

use crate::error::Result;
use crate::kubectl::Kubectl;
use crate::progress::{Progress, WaitOptions};
use crate::store;

#[derive(clap::Args)]
pub struct Options {
    /// The DurableStore
    store: String,

    #[command(flatten)]
    wait_options: WaitOptions,
}

pub fn run(kubectl: &Kubectl, Options { store: name, wait_options }: &Options) -> Result<()> {
    store::get_unpaused(kubectl, name)?;
    let token = Timestamp::now().to_string();
    store::annotate(kubectl, name, RESTART_ANNOTATION, Some(&token))?;
    let outcome = wait_options.follow(|| {
        // The pods are read first. Otherwise a `Ready` from before the restart could be paired with
        // pods from after it.
        let pods = store::pods(kubectl, name)?;
        Ok(progress(&store::get(kubectl, name)?, &pods, &token))
    });
    outcome.inspect_err(|_| {
        eprintln!("The restart is still requested, and the operator goes on with it.")
    })
}

fn progress(store: &DurableStore, pods: &[Pod], token: &str) -> Progress {
    let has_token = |metadata: &ObjectMeta| {
        let annotations = metadata.annotations.as_ref();
        annotations.and_then(|it| it.get(RESTART_ANNOTATION)).is_some_and(|it| it == token)
    };
    if !has_token(&store.metadata) {
        return Progress::Failed(format!("somebody has changed {RESTART_ANNOTATION} since"));
    }
    let (new, wanted) =
        (pods.iter().filter(|pod| has_token(&pod.metadata)).count(), store.spec.instances);
    if let Some(primary) = store.primary().filter(|_| new == pods.len() && store.is_ready()) {
        return Progress::Done(format!("Every instance is new, and {primary} is the primary."));
    }
    match Progress::of(store) {
        Progress::Working(message) => {
            Progress::Working(format!("{new} of {wanted} started. {message}"))
        }
        other => other,
    }
}

#[cfg(test)]
mod tests {
    use serde_json::{from_value, json};

    use super::*;

    fn seen(holds: &str, tokens: &[&str]) -> Progress {
        let metadata = |token| json!({"annotations": {RESTART_ANNOTATION: token}});
        let conditions = ["Ready", "Stalled"].map(|kind| {
            json!({"type": kind, "status": if kind == holds { "True" } else { "False" },
                "reason": "Reason", "message": "Why.", "lastTransitionTime": "2026-03-01T00:00:00Z"})
        });
        let status = json!({"primary": "orders-3", "conditions": conditions});
        let store =
            json!({"metadata": metadata("new"), "spec": {"instances": 2}, "status": status});
        let pods = tokens.iter().map(|token| from_value(json!({"metadata": metadata(token)})));
        let pods: Vec<Pod> = pods.map(|pod| pod.unwrap()).collect();
        progress(&from_value(store).unwrap(), &pods, "new")
    }

    #[test]
    fn a_restart_is_done_only_when_the_store_is_ready_and_no_old_pod_is_left() {
        assert!(matches!(seen("Ready", &["old", "old"]), Progress::Working(_)));
        assert!(matches!(seen("Ready", &["old", "new", "new"]), Progress::Working(_)));
        let syncing = Progress::Working("2 of 2 started. Reason: Why.".into());
        assert_eq!(seen("Reconciling", &["new", "new"]), syncing);
        assert_eq!(seen("Stalled", &["old", "new"]), Progress::Blocked("Reason: Why.".into()));
        assert!(matches!(seen("Ready", &["new", "new"]), Progress::Done(_)));
    }
}
