//! Backups of a cluster, taken while one client increments 64 keys in turn across its shards.

use durablestore_e2e::{Bucket, Cluster, Namespace, ask, eventually};
use serde_json::{Value, json};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

const COUNTERS: usize = 64;
const TEMPLATE: &str = "template: {deletionPolicy: Delete}";

/// Returns a way to send a command about one key, which is the command's second word, to its shard.
fn client(cluster: &Cluster) -> impl FnMut(&str) -> u64 + Send + use<> {
    let mut shards = Vec::from_iter(cluster.shards().iter().map(|name| cluster.connect(name)));
    move |command| {
        let answer = shards.iter_mut().find_map(|shard| ask::<Option<u64>>(shard, command).ok());
        answer.expect("one shard has the key").unwrap_or(0)
    }
}

fn while_counting<T>(cluster: &Cluster, work: impl FnOnce() -> T) -> T {
    let (is_done, mut send) = (AtomicBool::new(false), client(cluster));
    std::thread::scope(|scope| {
        scope.spawn(|| {
            for key in (0..COUNTERS).cycle().take_while(|_| !is_done.load(Relaxed)) {
                send(&format!("INCR {key}"));
            }
        });
        let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
        is_done.store(true, Relaxed);
        outcome.unwrap()
    })
}

/// Replaces the cluster by a restored one, and checks that it has the client's first writes and no others.
/// Returns how many, and `status.restoredFrom`.
#[track_caller]
fn restore(cluster: &Cluster, shards: usize, fields: &str) -> (u64, Value) {
    cluster.delete();
    cluster.apply(&format!("{{shards: {shards}, {TEMPLATE}, {fields}}}"));
    cluster.wait_until_ready();
    assert_eq!((cluster.shards().len(), cluster.count_keys()), (shards, COUNTERS));
    let mut send = client(cluster);
    let values = Vec::from_iter((0..COUNTERS).map(|key| send(&format!("GET {key}"))));
    let is_prefix = values.is_sorted_by(|a, b| a >= b) && values[0] <= values[COUNTERS - 1] + 1;
    assert!(is_prefix, "a write is there without an earlier one: {values:?}");
    (values.iter().sum(), cluster.status()["restoredFrom"].take())
}

#[test]
fn a_cluster_is_restored_from_its_volume_snapshots_into_fewer_shards() {
    let namespace = Namespace::create();
    let cluster = namespace.ready_cluster(&format!("{{shards: 2, {TEMPLATE}}}"));
    let (backup, status) = while_counting(&cluster, || {
        eventually("writes", || (cluster.count_keys() == COUNTERS).then_some(()).ok_or(()));
        let backup = cluster.back_up("nightly", "verify: true, deletionPolicy: Delete");
        let status = backup.wait_for("Verified");
        (backup, status)
    });
    assert_eq!(status["point"]["keys"], COUNTERS);
    cluster.wait_for("BackedUp", "BackupCompleted");

    let (_, restored) = restore(&cluster, 1, "bootstrap: {backup: {name: nightly}}");
    assert_eq!(
        [&restored["time"], &restored["keys"]],
        [&status["point"]["time"], &json!(COUNTERS)]
    );
    namespace.kubectl(&["delete", "dsbackup", &backup.name]);
    eventually("the snapshots to go", || {
        namespace.list("volumesnapshot", "").pop().map_or(Ok(()), Err)
    });
}

#[test]
fn a_cluster_is_restored_from_its_bucket_into_more_shards() {
    let namespace = Namespace::create();
    let (bucket, source) = (Bucket::start(&namespace), Bucket::FIELDS);
    let backups = format!("backups: {{objectStore: {{{source}}}, archive: {{everySeconds: 1}}}}");
    let bootstrap = format!("bootstrap: {{objectStore: {{{source}, orEmpty: true}}}}");
    let cluster =
        namespace.ready_cluster(&format!("{{shards: 2, {TEMPLATE}, {backups}, {bootstrap}}}"));
    let (backup, status) = while_counting(&cluster, || {
        cluster.wait_for("Archiving", "Archiving");
        let backup = cluster.back_up("nightly", "method: ObjectStore, verify: true");
        let status = backup.wait_for("Verified");
        (backup, status)
    });
    let second = cluster.status()["backups"]["restorable"][0]["to"].take();
    cluster.scale(3);
    cluster.wait_until_ready();
    eventually("a marker of three shards", || bucket.keys("-3.log").pop().ok_or(()));

    let (newest, restored) = restore(&cluster, 4, &format!("{backups}, {bootstrap}"));
    assert!(restored["markerTime"].is_string(), "{restored}");
    // The restored cluster succeeds the first, and so does not make that one's seconds ambiguous.
    cluster.wait_for("Archiving", "Archiving");
    let until = format!("bootstrap: {{objectStore: {{{source}, until: {second}}}}}");
    let (earlier, restored) = restore(&cluster, 1, &until);
    assert!(earlier < newest && restored["time"] == second, "{earlier} {newest} {restored}");
    let (backed_up, restored) = restore(&cluster, 1, "bootstrap: {backup: {name: nightly}}");
    assert!(backed_up < newest && restored["time"] == status["point"]["time"], "{restored}");

    backup.change(json!({"deletionPolicy": "Delete", "verify": false}));
    namespace.kubectl(&["delete", "dsbackup", "nightly"]);
    assert_eq!(namespace.list("durablestorebackup", ""), [Value::Null; 0]);
    assert!(bucket.keys("/log/").len() > 2);
}

#[test]
fn a_clusters_schedule_runs_over_tls_and_prunes_whole_backups() {
    let namespace = Namespace::create();
    let bucket = Bucket::start(&namespace);
    let schedule = "{name: often, cron: '* * * * *', method: ObjectStore, keep: 1, verify: false}";
    let backups = format!("{{objectStore: {{{}}}, schedules: [{schedule}]}}", Bucket::FIELDS);
    let template = "{deletionPolicy: Delete, instances: 2, tls: {}}";
    let cluster = namespace
        .ready_cluster(&format!("{{shards: 2, template: {template}, backups: {backups}}}"));
    cluster.wait_for("BackedUp", "BackupCompleted");
    let first = cluster.status()["backups"]["lastGood"].as_str().unwrap().to_owned();
    assert_eq!(
        bucket.keys(&format!("{first}-")).len(),
        4,
        "each shard has its data and its record"
    );

    eventually("the first backup to go", || {
        let left = (namespace.get(&format!("durablestorebackup/{first}")), bucket.keys(&first));
        if left.0.is_null() && left.1.is_empty() { Ok(()) } else { Err(left) }
    });
    assert_ne!(cluster.status()["backups"]["lastGood"], *first);
    let stores = cluster.list("durablestore");
    assert!(stores.iter().all(|store| store["status"]["backups"]["lastGood"].is_null()));
}
