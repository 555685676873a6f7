//! A Kubernetes event as a plan asks for it. `reconcile::events` publishes it.

use durablestore_api::Reason;

use crate::conditions::ConditionState;

pub struct Event {
    pub is_warning: bool,
    pub reason: String,
    pub note: String,
}

impl Event {
    pub fn normal(reason: impl Reason, note: impl Into<String>) -> Self {
        Self { is_warning: false, reason: reason.as_str().into(), note: note.into() }
    }

    pub fn warning(reason: impl Reason, note: impl Into<String>) -> Self {
        Self { is_warning: true, ..Self::normal(reason, note) }
    }

    /// The event that announces a change of a condition, with that condition's reason and message.
    pub fn for_condition(condition: &ConditionState, is_warning: bool) -> Self {
        Self { is_warning, reason: condition.reason.clone(), note: condition.message.clone() }
    }
}
