//! The last backup, the times that the store can be restored to, kept volumes, and the risks that its status lists.

use durablestore_operator::api::{
    ARCHIVING, BACKED_UP, DurableStoreBackup, KeptVolume, Method, Phase,
};
use k8s_openapi::jiff::Timestamp;

use super::screen::{bytes, moment, unknown};
use super::{Observation, store_id};

pub(super) struct Good<'a> {
    name: &'a str,
    pub time: Timestamp,
    pub is_in_bucket: bool,
    is_verified: bool,
}

pub(super) fn rows(seen: &Observation) -> Vec<(&'static str, String)> {
    let good = good(seen);
    let (last, window) = match (&seen.backups, &good[..]) {
        (Err(error), _) => (unknown(error), "unknown".into()),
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
    rows.extend(status.clone().flat_map(|it| &it.kept_volumes).map(|it| ("Kept volume", kept(it))));
    rows.extend(status.flat_map(|it| &it.risks).map(|risk| ("Risk", risk.message.clone())));
    rows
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

/// The oldest first. Those of an earlier store of this name hold other data.
pub(super) fn good<'a>(seen: &'a Observation) -> Vec<Good<'a>> {
    let own = |backup: &'a DurableStoreBackup| {
        let status = backup.status.as_ref().filter(|status| status.phase == Phase::Completed)?;
        let is_own = Some(&*status.origin.as_ref()?.store_id) == store_id(&seen.store);
        Some(Good {
            name: backup.metadata.name.as_deref().filter(|_| is_own)?,
            time: status.point.as_ref()?.time.0,
            is_in_bucket: backup.spec.method == Method::ObjectStore,
            is_verified: status.verification.as_ref().is_some_and(|it| it.passed),
        })
    };
    let mut good: Vec<_> = seen.backups.iter().flatten().filter_map(own).collect();
    good.sort_by_key(|backup| backup.time);
    good
}

fn describe(backup: &Good, now: Timestamp) -> String {
    let place = if backup.is_in_bucket { "in the bucket" } else { "a snapshot" };
    let proof = if backup.is_verified { "verified" } else { "not verified" };
    format!("{}, of {}, {place}, {proof}", backup.name, moment(backup.time, now))
}
