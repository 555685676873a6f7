//! The last backup, the times that the store can be restored to, kept volumes, and the risks that
//! its status lists.

use durablestore_api::{
    ARCHIVING, BACKED_UP, DurableStoreBackup, EventReason, KeptVolume, Method, RestoredFrom,
};
use k8s_openapi::jiff::Timestamp;

use super::Observation;
use super::screen::{time_with_age, unknown};
use crate::text::bytes;

pub(super) struct GoodBackup<'a> {
    name: &'a str,
    pub time: Timestamp,
    pub is_in_bucket: bool,
    is_verified: bool,
}

pub(super) fn rows(seen: &Observation) -> Vec<(&'static str, String)> {
    let good = good_backups(seen);
    let (last, window) = match (&seen.backups, &good[..]) {
        (Err(error), _) => (unknown(error), "unknown".into()),
        (_, []) if seen.archive.is_some() => ("none".into(), "no backup but the archive's".into()),
        (_, []) => ("none".into(), "no backup".into()),
        (_, [only]) => (describe(only, seen.now), format!("1 backup, of {}", only.time)),
        (_, [first, .., last]) => (
            describe(last, seen.now),
            format!("{} backups, from {} to {}", good.len(), first.time, last.time),
        ),
    };
    let mut rows = vec![("Last backup", last), ("Recovery window", window)];
    rows.extend(
        seen.archive.as_ref().map(|spans| {
            ("  from the archive", spans.as_ref().map_or_else(unknown, String::clone))
        }),
    );
    for kind in [BACKED_UP, ARCHIVING] {
        let failing = seen.store.condition(kind).filter(|it| it.status == "False");
        rows.extend(failing.map(|it| ("Warning", format!("{}: {}", it.reason, it.message))));
    }
    let status = seen.store.status.iter();
    rows.extend(
        status
            .clone()
            .flat_map(|it| &it.restored_from)
            .filter_map(restored)
            .map(|it| ("Restored from", it)),
    );
    let ignored = format!(
        "{}: spec.bootstrap is ignored, because the store has data already.",
        EventReason::BootstrapIgnored
    );
    rows.extend(
        status.clone().filter(|it| it.bootstrap_ignored).map(|_| ("Warning", ignored.clone())),
    );
    rows.extend(status.clone().flat_map(|it| &it.kept_volumes).map(|it| ("Kept volume", kept(it))));
    rows.extend(status.flat_map(|it| &it.risks).map(|risk| ("Risk", risk.message.clone())));
    rows
}

fn restored(source: &RestoredFrom) -> Option<String> {
    let place = source.url.as_ref().or(source.backup.as_ref()).filter(|_| !source.empty)?;
    let as_of = source.time.as_ref().map_or(String::new(), |time| format!(", as of {}", time.0));
    Some(format!(
        "{place}{as_of}, with {} keys, of which {} had expired",
        source.keys, source.expired_keys
    ))
}

fn kept(volume: &KeptVolume) -> String {
    let holds = match volume.dropped_bytes {
        Some(count) => format!("holds {} of log that a failover dropped", bytes(count)),
        None if volume.may_be_acknowledged => {
            "may hold acknowledged writes that the store lacks".into()
        }
        None => "may hold writes that were never acknowledged".into(),
    };
    format!("{} {holds}", volume.name)
}

/// The store's good backups, oldest first.
pub(super) fn good_backups<'a>(seen: &'a Observation) -> Vec<GoodBackup<'a>> {
    let own = |backup: &'a DurableStoreBackup| {
        let status = backup.status.as_ref().filter(|_| backup.is_good_for(&seen.store))?;
        Some(GoodBackup {
            name: backup.metadata.name.as_deref()?,
            time: status.point.as_ref()?.time.0,
            is_in_bucket: backup.spec.method == Method::ObjectStore,
            is_verified: status.is_verified(),
        })
    };
    let mut good: Vec<_> = seen.backups.iter().flatten().filter_map(own).collect();
    good.sort_by_key(|backup| backup.time);
    good
}

fn describe(backup: &GoodBackup, now: Timestamp) -> String {
    let place = if backup.is_in_bucket { "in the bucket" } else { "a snapshot" };
    let proof = if backup.is_verified { "verified" } else { "not verified" };
    format!("{}, of {}, {place}, {proof}", backup.name, time_with_age(backup.time, now))
}
