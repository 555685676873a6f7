//! Which of a schedule's backups are no longer needed.
//!
//! A backup expires only when newer good backups replace it. They must be of the same schedule, by
//! the same method and in the same bucket, and verified if it is. So the last good backup stays
//! however many fail. Retention only annotates a backup, and the backup's own controller then
//! removes it with its data.

use std::cmp::Reverse;

use durablestore_api::{DurableStoreBackup, Phase, Schedule};
use kube::ResourceExt;
use serde_json::json;

use super::subject::Subject;
use super::{age_order, is_being_removed, schedule_of};
use crate::backup::objects::{self, EXPIRED_ANNOTATION};
use crate::write::ApiWrite;

/// Some failed backups are kept, so that users can read why they failed.
const MAX_FAILURES_KEPT: usize = 3;
/// Removals are limited, because each removal from a bucket is a Job.
const MAX_CONCURRENT_REMOVALS: usize = 3;

/// Returns the write that marks each surplus backup as expired, or why the API server has denied
/// it.
pub(super) fn expire(subject: &Subject) -> Vec<Result<ApiWrite, String>> {
    let mut writes = Vec::new();
    for schedule in subject.schedules {
        let all = subject.own_backups().filter(|backup| belongs(subject, schedule, backup));
        let (leaving, mut staying): (Vec<_>, Vec<_>) =
            all.partition(|backup| is_being_removed(backup));
        staying.sort_by_key(|backup| Reverse(age_order(backup)));
        let unused = surplus(schedule, &staying).into_iter().rev().filter(|backup| {
            !subject.in_use.iter().any(|it| {
                *it == backup.name_any()
                    || Some(it)
                        == backup.status.as_ref().and_then(|status| status.data_name.as_ref())
                    || *it == objects::data_name(backup)
            })
        });
        for backup in unused.take(MAX_CONCURRENT_REMOVALS.saturating_sub(leaving.len())) {
            let mark = json!({"annotations": {EXPIRED_ANNOTATION: "true"}});
            writes.push(subject.unless_denied(ApiWrite::patch_metadata(backup, mark)));
        }
    }
    writes
}

fn belongs(subject: &Subject, schedule: &Schedule, backup: &DurableStoreBackup) -> bool {
    let used = backup.status.as_ref().and_then(|status| status.object_store.as_ref());
    schedule_of(backup) == Some(&schedule.name)
        && backup.spec.method == schedule.method
        && used.is_none_or(|used| subject.url.as_ref() == Some(&used.url))
}

/// The backups of `all` that can expire. Both lists have the newest first.
fn surplus<'a>(schedule: &Schedule, all: &[&'a DurableStoreBackup]) -> Vec<&'a DurableStoreBackup> {
    let keep = schedule.keep.map_or(usize::MAX, |keep| keep.max(1) as usize);
    let (mut good, mut verified, mut failed, mut surplus) = (0, 0, 0, Vec::new());
    for backup in all {
        let is_surplus = match backup.phase() {
            Phase::Completed if backup.is_verified() => verified >= keep,
            Phase::Completed => good >= keep,
            // The operator only infers that its snapshot has gone, and may be wrong.
            Phase::Failed if backup.seems_unusable() => good >= keep,
            // A failed backup stays until a later one has worked, since the bucket may be out of
            // reach for its removal too.
            Phase::Failed => good >= keep || (good > 0 && failed >= MAX_FAILURES_KEPT),
            _ => false,
        };
        good += usize::from(backup.phase() == Phase::Completed);
        verified += usize::from(backup.phase() == Phase::Completed && backup.is_verified());
        failed += usize::from(backup.phase() == Phase::Failed);
        surplus.extend(is_surplus.then_some(*backup));
    }
    surplus
}
