//! Keeping the archiver running, and deriving the `Archiving` condition. The archiver reports to
//! the primary that it follows, and the operator reads that report from the primary's `INFO`.

use super::Observation;
use crate::backup::objects::{self};
use crate::conditions::{ConditionState, time};
use crate::event::Event;
use crate::resources::ownership::{Ownership, ownership};
use crate::resources::tool::ToolContainer;
use crate::write::ApiWrite;
use durablestore_api::{
    ARCHIVER_LABEL, ARCHIVING, Archive, ArchiveGap, BackupPolicyReason, EventReason, Names,
    ObjectStore,
};
use k8s_openapi::api::core::v1::PodSpec;

/// How long the archiver may be silent, beyond `everySeconds`. It is silent while it starts or
/// looks for a new primary.
const SILENCE_TIMEOUT_SECONDS: u64 = 60;

/// A failover of a shard costs fewer markers than this.
const MAX_MISSED_MARKERS: u64 = 10;

/// How much an archive with no `recoveryWindowDays` keeps at least.
const MIN_RECOVERY_WINDOW: &str = "7d";

#[derive(Default)]
pub(super) struct ArchivePlan {
    /// The change to the archiver's Deployment.
    pub write: Option<ApiWrite>,
    /// The `Archiving` condition. A store with no archive has none.
    pub condition: Option<ConditionState>,
    /// The value of `status.backups.archiveGap`, and a warning if that is new.
    pub gap: Option<ArchiveGap>,
    pub gap_event: Option<Event>,
}

pub(super) fn converge(seen: &Observation, recorded_gap: Option<ArchiveGap>) -> ArchivePlan {
    let Some((bucket, archive)) = seen.store.spec.archive() else { return remove(seen) };
    let (write, condition) = match deploy(seen, bucket, archive) {
        Ok(None) if let Some(why) = seen.archiver.as_ref().and_then(objects::pod_refusal) => {
            (None, refused(why))
        }
        Ok(write) => (write, archiving_condition(seen, bucket, archive)),
        Err(obstacle) => (None, obstacle),
    };
    let gap = seen.info.as_ref().and_then(|info| info.archive_gap);
    let gap = gap.map(|(from, to)| ArchiveGap { from: time(from), to: time(to) });
    let gap_event = gap.as_ref().filter(|_| gap != recorded_gap).map(|gap| {
        let (from, to) = (gap.from.0, gap.to.0);
        let note = format!("The store cannot be restored to a time between {from} and {to}.");
        Event::warning(EventReason::ArchiveGap, note)
    });
    ArchivePlan { write, condition: Some(condition), gap: gap.or(recorded_gap), gap_event }
}

fn remove(seen: &Observation) -> ArchivePlan {
    let ours = seen.archiver.iter().find(|it| ownership(*it, &seen.store) == Ownership::Ours);
    match ours.and_then(ApiWrite::delete_by_uid).map(|write| seen.unless_denied(write)).transpose()
    {
        Ok(write) => ArchivePlan { write, ..ArchivePlan::default() },
        Err(why) => ArchivePlan { condition: Some(refused(why)), ..ArchivePlan::default() },
    }
}

fn refused(why: String) -> ConditionState {
    ConditionState::new(false, BackupPolicyReason::Refused, why)
}

/// Returns the write that the Deployment needs, if any, or the condition that says why it cannot be
/// made.
fn deploy(
    seen: &Observation,
    bucket: &ObjectStore,
    archive: &Archive,
) -> Result<Option<ApiWrite>, ConditionState> {
    let (store, names) = (&seen.store, Names::of(&seen.store));
    // The scheduler can keep the archiver away from the primary only once there is one.
    let status = store.status.as_ref().filter(|it| it.primary.is_some() || seen.archiver.is_some());
    let image = status.and_then(|status| status.image.as_ref());
    // A pass looks for the Deployment only if the store has the `Archiving` condition, so the
    // condition is recorded before the Deployment is made.
    let (Some(id), Some(image), Some(_)) = (seen.store_id(), image, store.condition(ARCHIVING))
    else {
        return Err(ConditionState::new(
            None,
            BackupPolicyReason::WaitingForStore,
            "Waiting for the store's primary.",
        ));
    };
    if seen.archiver.as_ref().is_some_and(|it| ownership(it, store) != Ownership::Ours) {
        let name = names.archiver();
        let message = format!("Deployment {name} exists and is not this store's.");
        return Err(ConditionState::new(false, BackupPolicyReason::NameTaken, message));
    }
    let versions = seen.secret_versions.as_ref().map_err(|name| {
        ConditionState::new(
            false,
            BackupPolicyReason::SecretMissing,
            format!("There is no Secret {name} for the archiver."),
        )
    })?;
    let tool = ToolContainer::new(image, "archive")
        .with_upload(&names, Some(store), &names.host(), bucket, id)
        .option("every", &archive.every_seconds.to_string());
    let pod = match store.image_after_0_1_0() {
        Some(_) => pod_after_0_1_0(tool, seen, bucket, archive),
        None => seen.streaming_pod(tool),
    };
    let wanted = objects::deployment(store, names.archiver(), ARCHIVER_LABEL, pod, versions);
    if seen.archiver.as_ref().is_some_and(|it| objects::is_current(it, &wanted)) {
        return Ok(None);
    }
    seen.unless_denied(ApiWrite::apply(&wanted)).map(Some).map_err(refused)
}

fn pod_after_0_1_0(
    tool: ToolContainer,
    seen: &Observation,
    bucket: &ObjectStore,
    archive: &Archive,
) -> PodSpec {
    let store = &seen.store;
    let tool = match archive.recovery_window_days {
        Some(days) => tool.option("recovery-window", &format!("{days}d")),
        None => tool.option("keep-at-least", MIN_RECOVERY_WINDOW),
    };
    let source = store.status.as_ref().and_then(|status| status.restored_from.as_ref());
    let is_here = |url: &String| {
        let [source, own] = [url, &bucket.url].map(|url| url.trim_end_matches('/'));
        // A shard's URL is its cluster's folder. The source may be a folder beside that, or the one above.
        let above = |url| str::rsplit_once(url, '/').map(|(above, _)| above);
        source == own
            || (store.spec.shard_of.is_some()
                && [Some(source), above(source)].contains(&above(own)))
    };
    // A source with no URL is a VolumeSnapshot, whose store may have archived to this bucket.
    let source = source.filter(|it| !it.empty && it.url.as_ref().is_none_or(is_here));
    let tool = tool.flag("unrelated", source.is_none());
    let source =
        source.and_then(|it| Some(format!("{}:{}", it.store_id.as_ref()?, it.last_segment?)));
    let mut pod = seen.streaming_pod(tool.options("restored-from", source));
    objects::place_archiver(&mut pod, store);
    pod
}

fn archiving_condition(
    seen: &Observation,
    bucket: &ObjectStore,
    archive: &Archive,
) -> ConditionState {
    let timeout = SILENCE_TIMEOUT_SECONDS + u64::from(archive.every_seconds);
    let before = seen.store.condition(ARCHIVING);
    let name = Names::of(&seen.store).archiver();
    let silent = || {
        let message = format!("The archiver does not report. See the pod of Deployment {name}.");
        ConditionState::new(false, BackupPolicyReason::ArchiverSilent, message)
    };
    let awaited =
        seen.info.as_ref().map_or(seen.store.is_ready().then_some(0), |it| it.archiver_awaited);
    match seen.info.as_ref().and_then(|info| Some((info, info.report_age?))) {
        Some((_, age)) if age > timeout => silent(),
        Some((info, _)) => match (&info.archive_error, before) {
            // The first error is kept. The cause can differ with each try, and each change would be
            // a write and an event.
            (Some(_), Some(before)) if before.reason == BackupPolicyReason::ArchiveFailing => {
                ConditionState::from_condition(before)
            }
            (Some(error), _) => {
                let cause = error.trim_end_matches('.');
                ConditionState::new(
                    false,
                    BackupPolicyReason::ArchiveFailing,
                    format!("The log is not reaching the bucket: {cause}."),
                )
            }
            (None, _) if let Some((MAX_MISSED_MARKERS.., cause)) = &info.markers_missed => {
                let reason = BackupPolicyReason::MarkersMissing;
                let message =
                    format!("The cluster logs no markers: {}.", cause.trim_end_matches('.'));
                let first =
                    before.filter(|it| it.reason == reason).map(ConditionState::from_condition);
                first.unwrap_or_else(|| ConditionState::new(false, reason, message))
            }
            (None, _) if info.archived_until.is_none() => ConditionState::new(
                None,
                BackupPolicyReason::Starting,
                "The archiver is uploading a BASE.",
            ),
            (None, _) => ConditionState::new(
                true,
                BackupPolicyReason::Archiving,
                format!("The log reaches {}.", bucket.url),
            ),
        },
        // A new primary has yet to hear from the archiver, which is no reason to change the
        // condition.
        None if let Some(before) = before.filter(|it| it.status == "True")
            && let Some(awaited) = awaited =>
        {
            if awaited > timeout {
                silent()
            } else {
                ConditionState::from_condition(before)
            }
        }
        None => {
            let is_overdue = before.is_some_and(|it| {
                let waited = seen.now.as_second() - it.last_transition_time.0.as_second();
                it.reason == BackupPolicyReason::ArchiverSilent
                    || (it.status == "Unknown" && waited > timeout.cast_signed())
            });
            let waiting = ConditionState::new(
                None,
                BackupPolicyReason::Starting,
                "Waiting for the archiver to report.",
            );
            if is_overdue { silent() } else { waiting }
        }
    }
}
