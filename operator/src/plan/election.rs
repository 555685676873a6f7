//! What the status says of a store that has no primary: what it waits for, and what a person can
//! do.

use std::time::Duration;

use durablestore_api::{ACCEPT_LOSS_ANNOTATION, StoreReason};
use durablestore_roles::Consent;
use durablestore_roles::arbiter::Waiting;

use super::view::StoreView;
use super::{Finding, Timers};

/// How long an election may be impossible before the store is `Stalled`.
const QUORUM_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(super) struct Explanation {
    pub finding: Option<Finding>,
    /// The value of `status.lossToAccept`, if a person can let the store go on.
    pub loss_to_accept: Option<String>,
}

impl From<Finding> for Explanation {
    fn from(finding: Finding) -> Self {
        Self { finding: Some(finding), loss_to_accept: None }
    }
}

pub(super) fn explain(view: &StoreView, waiting: &Waiting, timers: &mut Timers) -> Explanation {
    let members: Vec<_> = view.instances.iter().filter(|it| it.holds_data).collect();
    let message = format!("No primary is known to lead: {waiting}.");
    let absent = match waiting {
        // The only member is not running, and its own findings say why.
        _ if matches!(members[..], [only] if only.report.is_none() && only.engine.is_none()) => {
            return Explanation::default();
        }
        Waiting::ForInstance(_)
            if view.ledger.epoch == 0 && view.instances.iter().any(|it| it.engine.is_none()) =>
        {
            return Explanation::default();
        }
        Waiting::OtherStore(_) => {
            return Finding::stalled(StoreReason::ForeignVolume, message).into();
        }
        Waiting::ForMajority(absent) | Waiting::ForWitnesses(absent) | Waiting::ForData(absent)
            if !absent.all.is_empty() =>
        {
            absent
        }
        _ => return Finding::waiting(StoreReason::Electing, message).into(),
    };
    let needed =
        if matches!(waiting, Waiting::ForMajority(_)) { &absent.all } else { &absent.needed };
    let message = match &needed[..] {
        [only] => format!("{message} The store needs {only} with its data."),
        _ => format!("{message} The store needs some of {} with their data.", needed.join(", ")),
    };
    let all_answer = members.iter().all(|it| it.report.is_some_and(|it| it.stalled_millis == 0));
    if !all_answer && timers.elapsed("no election can be won".into()) < QUORUM_TIMEOUT {
        return Finding::waiting(StoreReason::Electing, message).into();
    }
    let (reason, remedy) = match all_answer {
        true => (StoreReason::DataLost, "Put a volume back, or restore a backup into a new store."),
        false => (StoreReason::NoQuorum, "Bring the missing instances back."),
    };
    let mut message = format!("{message} {remedy}");
    let has_data = members.iter().any(|it| it.report.is_some_and(|it| it.position.is_some()));
    let loss_to_accept = (has_data || all_answer)
        .then(|| Consent::new(absent.all.clone(), &view.ledger).to_string());
    if let Some(consent) = &loss_to_accept {
        message += &format!(
            " To give up the writes that only {} had, make sure that no pod out of reach still runs, and then run \
             `kubectl durablestore accept-loss`, or set the annotation {ACCEPT_LOSS_ANNOTATION} to {consent}.",
            absent.all.join(" and "),
        );
    }
    Explanation { finding: Some(Finding::stalled(reason, message)), loss_to_accept }
}
