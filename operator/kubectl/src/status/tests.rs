use serde_json::{Value, from_value, json};

use super::screen::render;
use super::*;

const INFO: &str = "used_memory:3145728
aof_enabled:1
aof_unsynced_bytes:2048
aof_oldest_unsynced_millis:412
rdb_changes_since_last_save:17
volume_total_bytes:10737418240
volume_free_bytes:9663676416
slave0:ip=10.0.0.20,port=0,state=online,offset=5000,lag=0
slave1:ip=10.0.0.2,port=6379,state=online,offset=4904,lag=0
slave2:ip=10.0.0.3,port=6379,state=send_bulk,offset=0,lag=0
master_repl_offset:5000
archive_until:1772377195
db0:keys=1200,expires=0
db3:keys=4,expires=0";

/// A primary, a replica that follows and one that does not yet, and the archiver at 10.0.0.20.
fn orders() -> Observation {
    let ready = json!({"type": "Ready", "status": "False", "reason": "Syncing", "observedGeneration": 3,
        "message": "orders-3 is catching up with orders-1.", "lastTransitionTime": "2026-03-01T00:00:00Z"});
    let status = json!({
        "primary": "orders-1",
        "image": "durablestore:0.1.0",
        "roster": [{"name": "orders-1"}, {"name": "orders-2"}, {"name": "orders-3"}],
        "ledger": {"storeId": "ours", "terms": [terms(1, "Synchronous", 0, &["orders-3"])]},
        "risks": [{"type": "NoTls", "message": "Clients' passwords and data travel with no TLS. Set spec.tls."}],
        "conditions": [ready],
    });
    let metadata = json!({"namespace": "shop", "name": "orders", "generation": 3});
    let backups = [
        backup("hourly", "VolumeSnapshot", "ours", "Completed", "14:00"),
        backup("daily", "ObjectStore", "ours", "Completed", "03:00"),
        backup("broken", "ObjectStore", "ours", "Failed", "14:30"),
        backup("predecessor", "ObjectStore", "theirs", "Completed", "01:00"),
    ];
    Observation {
        store: from_value(json!({"metadata": metadata, "spec": {}, "status": status})).unwrap(),
        operator: Ok(Operator::Running),
        pods: Ok(from_value(json!([pod(1, true), pod(2, true), pod(3, false)])).unwrap()),
        primary: primary(INFO, "always"),
        backups: Ok(from_value(json!(backups)).unwrap()),
        archive: Some(Ok("2026-03-01T03:00:00Z to 2026-03-01T14:59:55Z".into())),
        now: "2026-03-01T15:00:00Z".parse().unwrap(),
    }
}

fn terms(revision: u64, mode: &str, floor: u32, out_of_sync: &[&str]) -> Value {
    json!({"revision": revision, "members": ["orders-1", "orders-2", "orders-3"], "mode": mode,
        "syncReplicas": floor, "outOfSync": out_of_sync})
}

/// The store, with these terms in its ledger.
fn under(terms: &[Value]) -> Observation {
    let mut seen = orders();
    let ledger = seen.store.status.as_mut().unwrap().ledger.as_mut().unwrap();
    ledger.terms = from_value(json!(terms)).unwrap();
    seen
}

fn primary(info: &str, fsync: &str) -> Result<Primary> {
    Ok(Primary { info: InfoDict::new(info), fsync: fsync.into() })
}

fn pod(ordinal: u8, in_sync: bool) -> Value {
    let labels = json!({"durablestore.io/in-sync": in_sync.to_string()});
    json!({
        "metadata": {"name": format!("orders-{ordinal}"), "labels": labels},
        "spec": {"nodeName": format!("node-{ordinal}")},
        "status": {
            "podIP": format!("10.0.0.{ordinal}"),
            "containerStatuses": [{"name": "engine", "state": {"running": {}}}],
        },
    })
}

fn backup(name: &str, method: &str, store_id: &str, phase: &str, time: &str) -> Value {
    let origin =
        json!({"storeId": store_id, "instance": "", "address": "", "image": "", "volumeBytes": 0});
    let point = json!({"time": format!("2026-03-01T{time}:00Z"), "offset": 0, "keys": 0, "size": 0,
        "checksum": "", "digest": ""});
    json!({
        "metadata": {"name": name},
        "spec": {"store": "orders", "method": method},
        "status": {"phase": phase, "origin": origin, "point": point},
    })
}

/// The rest of the line that has this label.
#[track_caller]
fn row(seen: &Observation, label: &str) -> String {
    render(seen).lines().find_map(|line| line.trim().strip_prefix(label)).unwrap().trim().into()
}

#[test]
fn the_screen_is_the_one_in_the_manual() {
    let manual = include_str!("../../../../docs/kubectl.md");
    let screen = render(&orders());
    assert!(manual.contains(&format!("status orders\n{screen}```")), "{screen}");
}

#[test]
fn what_a_crash_would_take_follows_the_settings_in_force() {
    let mut seen = under(&[terms(1, "Synchronous", 0, &["orders-2", "orders-3"])]);
    assert_eq!(row(&seen, "its node lost power"), "none (appendfsync: always)");
    assert_eq!(row(&seen, "its volume were lost"), "those since a replica was last in sync");

    seen.primary = primary(INFO, "everysec");
    let loss = "2.0 KiB of log, the oldest 412 ms old (appendfsync: everysec)";
    assert_eq!(row(&seen, "its node lost power"), loss);

    seen.primary = primary(&INFO.replace("aof_enabled:1", "aof_enabled:0"), "always");
    for label in ["the primary were killed", "its node lost power"] {
        assert_eq!(row(&seen, label), "17 changes since the last snapshot (no append-only file)");
    }
}

#[test]
fn synchronous_replicas_count_only_once_no_weaker_terms_are_left() {
    let (weaker, stronger) = (terms(1, "Asynchronous", 0, &[]), terms(2, "Synchronous", 1, &[]));
    let seen = under(&[weaker, stronger.clone()]);
    for label in ["its node lost power", "its volume were lost"] {
        assert_eq!(row(&seen, label), "96 B of log that no replica has confirmed");
    }
    assert_eq!(row(&under(&[stronger]), "its volume were lost"), "none (syncReplicas: 1)");
}

#[test]
fn a_store_with_no_replica_and_no_backup_is_told_that_it_could_lose_everything() {
    let info = INFO.replace("10.0.0.2,", "10.0.0.21,").replace("archive_until", "other");
    let primary = primary(&info, "everysec");
    let alone = json!({"revision": 1, "members": ["orders-1"], "syncReplicas": 0});
    let seen = Observation { primary, backups: Ok(Vec::new()), archive: None, ..under(&[alone]) };
    assert!(row(&seen, "its volume were lost").starts_with("all that no backup holds"));
    assert_eq!(row(&seen, "the cluster were lost"), "all, since no backup is in a bucket");
    assert_eq!(row(&seen, "Last backup"), "none");
}

#[test]
fn a_replica_is_in_sync_only_while_the_primary_hears_from_it() {
    let mut seen = orders();
    let info = &mut seen.primary.as_mut().unwrap().info;
    *info = InfoDict::new(&INFO.replace("offset=4904,lag=0", "offset=4904,lag=3"));
    assert!(row(&seen, "orders-2").starts_with("replica  silent"));
    seen.primary = Err("no answer".into());
    assert!(row(&seen, "orders-2").starts_with("replica  unknown"));
}

#[test]
fn what_cannot_be_found_out_is_unknown_and_never_none() {
    let mut seen = Observation {
        pods: Err("pods are forbidden".into()),
        primary: Err("no answer\n\x1b[2J".into()),
        backups: Err("backups are forbidden".into()),
        archive: Some(Err("exec is forbidden".into())),
        ..orders()
    };
    seen.store.metadata.generation = Some(4);
    assert!(!render(&seen).contains("none"));
    assert_eq!(row(&seen, "State"), "Not ready. The operator has not seen the present spec.");
    assert_eq!(row(&seen, "Data"), "unknown: no answer  [2J");
    assert_eq!(row(&seen, "Last backup"), "unknown: backups are forbidden");
    assert_eq!(row(&seen, "from the archive"), "unknown: exec is forbidden");
}
