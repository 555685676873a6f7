//! Which acknowledged writes would be lost if each kind of failure happened now.

use k8s_openapi::jiff::Timestamp;

use super::screen::time_with_age;
use super::{Observation, Primary, recovery};
use crate::text::bytes;

const NONE: &str = "none";
const UNKNOWN: &str = "unknown";

pub(super) fn rows(seen: &Observation) -> Vec<(&'static str, String)> {
    let ledger = seen.store.status.as_ref().and_then(|status| status.ledger.as_ref());
    // Writes may still be acknowledged under any of the terms that the ledger lists.
    let terms = ledger.iter().flat_map(|ledger| &ledger.terms);
    let copies = terms.clone().map(|it| it.witnesses().min(it.sync_replicas as usize)).min();
    let is_replicated = ledger.is_some() && terms.clone().all(|terms| terms.witnesses() > 0);
    let may_fail_over = terms.clone().all(|terms| terms.replicas_in_sync() > 0);
    let [killed, power, volume] = match (&seen.primary, copies.unwrap_or(0)) {
        (_, copies @ 1..) => [(); 3].map(|()| format!("{NONE} (syncReplicas: {copies})")),
        (Ok(_), 0) if is_replicated => [(); 3].map(|()| format!("{NONE} (a replica has each one)")),
        // A failover does not wait for the node to come back with what it had synced.
        (Ok(primary), 0) if may_fail_over => {
            [loss_if_killed(primary), loss_on_failover(seen), loss_on_failover(seen)]
        }
        (Ok(primary), 0) => [
            loss_if_killed(primary),
            loss_on_power_cut(primary),
            loss_without_replica(terms.clone().any(|it| it.members.len() == 1)),
        ],
        (Err(_), 0) => [UNKNOWN; 3].map(String::from),
    };
    vec![
        ("  the primary were killed", killed),
        ("  its node lost power", power),
        ("  its volume were lost", volume),
        ("  the cluster were lost", loss_with_cluster(seen)),
    ]
}

fn loss_if_killed(primary: &Primary) -> String {
    loss_without_aof(primary).unwrap_or(NONE.into())
}

fn loss_on_power_cut(primary @ Primary { info, fsync }: &Primary) -> String {
    let unsynced = info.get::<u64>("aof_unsynced_bytes");
    let loss = match unsynced.zip(info.get::<u64>("aof_oldest_unsynced_millis")) {
        // Under `always`, a write that is not synced has not been acknowledged.
        _ if fsync == "always" => NONE.into(),
        Some((0, _)) => NONE.into(),
        Some((count, age)) => format!("{} of log, the oldest {age} ms old", bytes(count)),
        None => UNKNOWN.into(),
    };
    loss_without_aof(primary).unwrap_or(format!("{loss} (appendfsync: {fsync})"))
}

/// What a crash would lose with no append-only file, or `None` if the primary keeps one.
fn loss_without_aof(Primary { info, .. }: &Primary) -> Option<String> {
    let changes = info.get("rdb_changes_since_last_save").unwrap_or(UNKNOWN.to_owned());
    let is_logging = info.get::<u8>("aof_enabled") == Some(1);
    (!is_logging)
        .then(|| format!("{changes} changes since the last snapshot (no append-only file)"))
}

fn loss_on_failover(seen: &Observation) -> String {
    let Ok(pods) = &seen.pods else { return UNKNOWN.into() };
    match pods.iter().filter_map(|pod| seen.lag(pod)).min() {
        Some(0) => "those that are on their way to a replica".into(),
        Some(lag) => format!("{} of log that no replica has confirmed", bytes(lag)),
        None => "all that no backup holds, since no replica is following".into(),
    }
}

fn loss_without_replica(has_no_replica: bool) -> String {
    match has_no_replica {
        true => "all that no backup holds, since there is no replica".into(),
        false => "those since a replica was last in sync".into(),
    }
}

/// Only backups in a bucket count, since a VolumeSnapshot is assumed to be lost with its cluster.
fn loss_with_cluster(seen: &Observation) -> String {
    let info = seen.primary.as_ref().ok().map(|primary| &primary.info);
    let archived = info.and_then(|info| info.get("archive_until")).filter(|until| *until > 0);
    let archived = archived.and_then(|until| Timestamp::from_second(until).ok());
    let uploads = recovery::good_backups(seen).into_iter().filter(|backup| backup.is_in_bucket);
    match uploads.map(|backup| backup.time).max().max(archived) {
        Some(time) => format!("those after {}", time_with_age(time, seen.now)),
        None if seen.backups.is_err() || seen.archive.is_some() => UNKNOWN.into(),
        None => "all, since no backup is in a bucket".into(),
    }
}
