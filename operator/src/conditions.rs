//! Building conditions whose `lastTransitionTime` changes only when their status does.

use durablestore_api::{READY, RECONCILING, Reason, STALLED};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use k8s_openapi::jiff::Timestamp;

/// A condition's status, reason and message, without its type and time.
#[derive(Clone, Debug, PartialEq)]
pub struct ConditionState {
    /// `None` is Unknown.
    pub is_true: Option<bool>,
    pub reason: String,
    pub message: String,
}

impl ConditionState {
    pub fn new(
        is_true: impl Into<Option<bool>>,
        reason: impl Reason,
        message: impl Into<String>,
    ) -> Self {
        Self { is_true: is_true.into(), reason: reason.as_str().into(), message: message.into() }
    }

    pub fn from_condition(condition: &Condition) -> Self {
        let is_true = condition.status.to_ascii_lowercase().parse().ok();
        Self { is_true, reason: condition.reason.clone(), message: condition.message.clone() }
    }

    /// Returns the three conditions that kstatus reads, with `self` as `Ready`. `Reconciling` and
    /// `Stalled` have the same reason, and repeat the message only while they are true.
    pub fn kstatus(self, is_stalled: bool) -> [(&'static str, Self); 3] {
        let other = |is_true| Self {
            is_true: Some(is_true),
            reason: self.reason.clone(),
            message: if is_true { self.message.clone() } else { String::new() },
        };
        let reconciling = other(self.is_true != Some(true) && !is_stalled);
        let stalled = other(is_stalled);
        [(READY, self), (RECONCILING, reconciling), (STALLED, stalled)]
    }

    /// Builds the condition. It keeps the `lastTransitionTime` of `before`, unless the status has
    /// changed.
    pub fn condition(
        self,
        kind: &str,
        before: Option<&Condition>,
        generation: Option<i64>,
        now: Timestamp,
    ) -> Condition {
        let status =
            self.is_true.map_or("Unknown", |is_true| if is_true { "True" } else { "False" });
        let unchanged = before.filter(|before| before.status == status);
        Condition {
            type_: kind.into(),
            status: status.into(),
            reason: self.reason,
            message: self.message,
            observed_generation: generation,
            last_transition_time: unchanged.map_or(Time(now), |it| it.last_transition_time.clone()),
        }
    }

    pub fn record(
        self,
        conditions: &mut Vec<Condition>,
        kind: &str,
        generation: Option<i64>,
        now: Timestamp,
    ) {
        match conditions.iter_mut().find(|it| it.type_ == kind) {
            None => conditions.push(self.condition(kind, None, generation, now)),
            Some(before) => *before = self.condition(kind, Some(before), generation, now),
        }
    }
}

/// Converts Unix seconds to a time, clamped to the years that a status can hold.
pub fn time(second: i64) -> Time {
    Time(Timestamp::from_second(second.max(0)).unwrap_or(Timestamp::MAX))
}
