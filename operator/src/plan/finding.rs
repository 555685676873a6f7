//! The reasons why a store is not Ready, and the order in which its status gives them.

use durablestore_api::StoreReason;

#[derive(Clone, Debug, PartialEq)]
pub struct Finding<R = StoreReason> {
    /// Waiting will not help: somebody has to act.
    pub stalled: bool,
    pub reason: R,
    /// It must hold nothing that changes by itself, such as a count or a time, since each change of
    /// the status is a write.
    pub message: String,
}

impl<R> Finding<R> {
    pub fn waiting(reason: R, message: impl Into<String>) -> Self {
        Self { stalled: false, reason, message: message.into() }
    }

    pub fn stalled(reason: R, message: impl Into<String>) -> Self {
        Self { stalled: true, reason, message: message.into() }
    }
}

/// Puts the findings in the order of the status, where the first gives the reason. A handover says
/// more than its cause. A change of members is routine, and is shown only if there is nothing else.
pub(super) fn ranked(mut findings: Vec<Finding>) -> Vec<Finding> {
    findings.sort_by_key(|finding| finding.reason != StoreReason::HandingOver);
    if findings.len() > 1 {
        findings.retain(|finding| finding.reason != StoreReason::ChangingMembers);
    }
    findings
}
