//! `docs/reasons.md`, written from the doc comments of the enums of reasons.

use crate::reasons::{
    BackupPolicyReason, BackupReason, ClusterEventReason, ClusterReason, EventReason, Reason,
    SpreadReason, StoreReason, VerifiedReason, VolumeReason,
};

const INTRODUCTION: &str = "\
# Reasons

<!-- Generated from operator/api/src/reasons by `make generate`. Do not edit. -->

Look up the reason of a condition or an event here, to learn what it means and what to do.
`kubectl get durablestore -o wide` and `kubectl get durablestorebackup -o wide` show the reason and the message of `Ready`.
";

/// The text of `docs/reasons.md`.
pub fn reasons_page() -> String {
    [
        INTRODUCTION.into(),
        section::<StoreReason>("Stores", "condition"),
        section::<VolumeReason>("Volumes", "status"),
        section::<SpreadReason>("Spread", "status"),
        section::<BackupPolicyReason>("Schedules and the archive", "condition"),
        section::<BackupReason>("Backups", "condition"),
        section::<VerifiedReason>("Verification", "status"),
        section::<EventReason>("Events", "type"),
        section::<ClusterReason>("Clusters", "condition"),
        section::<ClusterEventReason>("Events of clusters", "type"),
    ]
    .concat()
}

fn section<R: Reason>(title: &str, state_heading: &str) -> String {
    let mut text = format!("\n## {title}\n\n{}\n\n", R::INTRODUCTION.trim());
    text += &format!("| reason | {state_heading} | meaning, and what to do |\n|---|---|---|\n");
    for row in R::ROWS {
        text += &format!("| `{}` | {} | {} |\n", row.reason, row.state, row.meaning.trim());
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_page_of_reasons_has_not_drifted() {
        let page = include_str!("../../../../docs/reasons.md");
        assert!(page == reasons_page(), "run `make generate`");
    }
}
