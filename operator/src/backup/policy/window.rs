//! The parts of a store's status that say which times it can be restored to.

use durablestore_api::RestorableSpan;

use super::Observation;
use super::subject::Subject;
use crate::conditions::time;

/// How far the end of the archive must move before the status is updated. It moves every few
/// seconds, and each change of the status is a write.
const REFRESH_INTERVAL_SECONDS: i64 = 300;

/// The value of `status.backups.restorable`. While the archive works, small growth is not recorded.
pub(super) fn restorable(
    seen: &Observation,
    recorded: Vec<RestorableSpan>,
    is_archiving: bool,
) -> Vec<RestorableSpan> {
    if seen.store.spec.archive().is_none() {
        return Vec::new();
    }
    let Some(info) = seen.info.as_ref().filter(|info| info.report_age.is_some()) else {
        return recorded;
    };
    let span = |&(from, to): &(i64, i64)| RestorableSpan { from: time(from), to: time(to) };
    let spans: Vec<_> = info.archive_spans.iter().map(span).collect();
    if is_archiving && has_only_grown(&recorded, &spans) { recorded } else { spans }
}

/// The value of `status.backups.window`.
pub(super) fn describe(subject: &Subject, restorable: &[RestorableSpan]) -> Option<String> {
    let times =
        || subject.good_backups().filter_map(|it| Some(it.status.as_ref()?.point.as_ref()?.time.0));
    match (restorable, times().min().zip(times().max())) {
        ([only], _) => Some(format!("{} to {}", only.from.0, only.to.0)),
        ([first, .., last], _) => Some(format!("{} to {}, with gaps", first.from.0, last.to.0)),
        ([], Some((only, last))) if only == last => Some(format!("the backup of {only}")),
        ([], Some((first, last))) => {
            Some(format!("{} backups, {first} to {last}", times().count()))
        }
        ([], None) => None,
    }
}

/// Whether the only change is that the last span has grown, by less than the refresh interval.
fn has_only_grown(old: &[RestorableSpan], new: &[RestorableSpan]) -> bool {
    let Some(((old_last, old), (new_last, new))) = old.split_last().zip(new.split_last()) else {
        return false;
    };
    let growth = new_last.to.0.as_second() - old_last.to.0.as_second();
    old == new && old_last.from == new_last.from && (0..REFRESH_INTERVAL_SECONDS).contains(&growth)
}
