//! `promote`: a handover to a named replica. The request names the present epoch, and has no effect
//! in a later one.

use durablestore_api::{DurableStore, PROMOTE_ANNOTATION, READY, StoreReason};

use crate::error::Result;
use crate::kubectl::Kubectl;
use crate::progress::{Progress, WaitOptions};
use crate::store;

#[derive(clap::Args)]
pub struct Options {
    /// The DurableStore
    store: String,

    /// The replica that is to lead, such as orders-2
    instance: String,

    #[command(flatten)]
    wait_options: WaitOptions,
}

pub fn run(
    kubectl: &Kubectl,
    Options { store: name, instance, wait_options }: &Options,
) -> Result<()> {
    let before = store::get_unpaused(kubectl, name)?;
    store::check_instance(&before, instance)?;
    if before.primary().ok_or("the store has no primary to hand over")? == instance {
        println!("{instance} is the primary already.");
        return Ok(());
    }
    let epoch = before.status.unwrap_or_default().epoch();
    store::annotate(kubectl, name, PROMOTE_ANNOTATION, Some(&format!("{instance}@{epoch}")))?;
    let outcome =
        wait_options.follow(|| Ok(progress(&store::get(kubectl, name)?, instance, epoch)));
    // A failed request is withdrawn. It would keep the store from being Ready, and could cause a
    // handover when nobody expects it.
    if outcome.is_err()
        && let Err(error) = store::annotate(kubectl, name, PROMOTE_ANNOTATION, None)
    {
        eprintln!("The request is still in the annotation {PROMOTE_ANNOTATION}: {error}");
    }
    outcome
}

fn progress(store: &DurableStore, instance: &str, asked_in: u64) -> Progress {
    let epoch = store.status.as_ref().map_or(0, |status| status.epoch());
    match (store.primary().filter(|_| epoch > asked_in), store.condition(READY)) {
        (Some(primary), _) if primary == instance => {
            Progress::Done(format!("{instance} is the primary."))
        }
        (Some(primary), _) => Progress::Failed(format!("{primary} has become the primary instead")),
        (None, Some(ready)) if ready.reason == StoreReason::CannotPromote => {
            Progress::Blocked(ready.message.clone())
        }
        (None, _) => Progress::of(store),
    }
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn seen(primary: Option<&str>, epoch: u64, reason: &str) -> Progress {
        let ready = json!({"type": "Ready", "status": "False", "reason": reason, "message": "Why.",
            "lastTransitionTime": "2026-03-01T00:00:00Z"});
        let status = json!({"primary": primary, "ledger": {"epoch": epoch}, "conditions": [ready]});
        let store = json!({"metadata": {}, "spec": {}, "status": status});
        progress(&serde_json::from_value(store).unwrap(), "orders-2", 4)
    }

    #[test]
    fn only_the_named_instance_in_a_later_epoch_is_a_success() {
        assert!(matches!(seen(Some("orders-2"), 5, "Syncing"), Progress::Done(_)));
        assert!(matches!(seen(Some("orders-3"), 5, "Syncing"), Progress::Failed(_)));
        assert!(matches!(seen(Some("orders-1"), 4, "HandingOver"), Progress::Working(_)));
        assert!(matches!(seen(None, 5, "Electing"), Progress::Working(_)));
        assert_eq!(seen(Some("orders-1"), 4, "CannotPromote"), Progress::Blocked("Why.".into()));
    }
}
