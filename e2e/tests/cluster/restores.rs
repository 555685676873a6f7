//! Stores that start from a backup, from the archive, or from Redis's own file.

use std::path::Path;
use std::time::Duration;

use durablestore_e2e::{
    BUILD, Bucket, ExternalServer, Library, Load, Namespace, OTHER_BUILD, Writers, ask, eventually,
    open,
};
use serde_json::json;

use crate::backups::with_bucket;

#[test]
fn a_snapshot_taken_under_writes_and_rewrites_restores_to_its_recorded_point() {
    restore_to_the_point("VolumeSnapshot");
}

#[test]
fn an_upload_taken_under_writes_and_rewrites_restores_to_its_recorded_point() {
    restore_to_the_point("ObjectStore");
}

fn restore_to_the_point(method: &str) {
    let namespace = Namespace::create();
    let _bucket = (method == "ObjectStore").then(|| Bucket::start(&namespace));
    let common = "deletionPolicy: Delete, config: {enable-debug-command: yes}";
    let store = namespace.ready_store(&format!(
        "{{{common}, instances: 2, persistence: {{aof: {{rewrite: {{percentage: 1, minSize: 4Ki}}}}}}, \
         backups: {{objectStore: {{{}}}}}}}",
        Bucket::FIELDS
    ));
    let (writers, replica) = (Writers::start(&store), store.replicas().remove(0));
    writers.wait_for(100);
    store.write_to_a_replica("SET before 1");
    let rewrites = || replica.info("aof_rewrites").parse::<u64>().unwrap();
    let (backup, earlier) =
        (store.back_up("nightly", &format!("method: {method}, verify: true")), rewrites());
    eventually("the point", || backup.status()["point"].as_object().map(drop).ok_or(()));
    store.write_to_a_replica("SET after 1");
    eventually("more rewrites", || (rewrites() > earlier + 1).then_some(()).ok_or(()));
    writers.verify(&store);
    let status = backup.wait_for("Verified");
    assert_eq!(status["origin"]["instance"], *replica.name);
    assert!(status["verification"]["restoreMilliseconds"].is_u64());

    let restore = |source: &str| {
        store.delete();
        store.wait_for_volumes(0);
        store.apply_and_wait(&format!("{{{common}, bootstrap: {source}}}"));
        assert_eq!(store.ask::<(Option<u8>, Option<u8>)>("MGET before after"), (Some(1), None));
        assert_eq!(status["point"]["keys"], store.ask::<u64>("DBSIZE"));
        assert_eq!(status["point"]["digest"], store.administer::<String>("DEBUG DIGEST"));
    };
    restore("{backup: {name: nightly}}");
    if method == "VolumeSnapshot" {
        namespace.kubectl(&["delete", "dsbackup", "nightly"]);
        restore(&format!("{{volumeSnapshot: {{name: {}}}}}", status["dataName"]));
    }
    // A restore happens once.
    store.ask::<()>("SET after 2");
    store.delete_pod();
    assert_eq!(store.ask::<u8>("GET after"), 2);
}

#[test]
fn a_store_restored_to_the_second_before_flushall_has_everything_written_until_then() {
    let namespace = Namespace::create();
    let bucket = Bucket::start(&namespace);
    let store = namespace.ready_store(&with_bucket(2, "archive: {everySeconds: 1}"));
    store.wait_for("Archiving", "Archiving");
    let mut written = 0;
    let mut write = || (0..20).for_each(|_| written = store.ask("RPUSH orders paid"));
    write();
    store.ask::<()>("BGREWRITEAOF");
    write();
    store.write_to_a_replica("SET failover 1");
    let former = store.primary().name;
    namespace.kubectl(&["delete", "pod", &former]);
    store.primary_other_than(&former);
    store.wait_for_instances(2);
    write();
    let last_good = store.end_second();
    store.ask::<()>("FLUSHALL");
    store.wait_until_archived();

    let elsewhere = Namespace::create();
    bucket.open_to(&elsewhere);
    let restored = elsewhere.store();
    let until = |time: &str| {
        format!("{{bootstrap: {{objectStore: {{{}, until: '{time}'}}}}}}", Bucket::FIELDS)
    };
    restored.apply(&until("2020-01-01T00:00:00Z"));
    assert!(restored.wait_for("Stalled", "RestoreFailed").contains("2020-01-01"));
    restored.apply_and_wait(&until(&last_good));
    assert_eq!((written, restored.ask::<u64>("LLEN orders")), (60_u64, 60));
    assert_eq!(restored.status()["restoredFrom"]["time"], last_good);

    // The store's pod still has the init container that restored it.
    elsewhere.kubectl(&["delete", "secret", "s3"]);
    restored.primary().restart_sandbox();
    eventually("the data", || {
        open(&restored.uri("orders"), Duration::from_secs(1))
            .and_then(|mut it| ask::<u64>(&mut it, "LLEN orders"))
    });
    restored.apply(&until("2020-01-01T00:00:00Z"));
    assert_eq!(restored.wait_for_event("BootstrapIgnored")["type"], "Warning");
}

#[test]
fn a_store_whose_namespace_is_deleted_comes_back_from_the_bucket_alone() {
    let namespace = Namespace::create();
    let (bucket, elsewhere) = (Bucket::start(&namespace), Namespace::create());
    bucket.open_to(&elsewhere);
    // One manifest serves for the first install and for disaster recovery, as it would if kept in Git.
    let fields = format!("{}, identitySecret: age", Bucket::FIELDS);
    let spec = format!(
        "{{bootstrap: {{objectStore: {{{fields}, orEmpty: true}}}}, \
         backups: {{objectStore: {{{fields}, recipients: [{}]}}, archive: {{everySeconds: 1}}}}}}",
        Bucket::RECIPIENT
    );
    let start = |namespace| {
        Namespace::create_secret(namespace, "age", &json!({"identity": Bucket::IDENTITY}));
        let store = namespace.ready_store(&spec);
        store.wait_for("Archiving", "Archiving");
        store
    };
    let store = start(&elsewhere);
    assert_eq!(store.ask::<u64>("RPUSH orders backed-up"), 1);
    store.back_up("nightly", "method: ObjectStore, deletionPolicy: Delete").wait_for("Completed");
    store.ask::<()>("RPUSH orders archived");
    store.wait_until_archived();
    let source = store.status()["ledger"]["storeId"].as_str().unwrap().to_owned();
    elsewhere.kubectl(&["delete", "namespace", &elsewhere.name, "--timeout=4m"]);
    let files = bucket.keys(&source);
    assert!(files.iter().any(|key| key.contains("nightly") && key.ends_with(".rdb.age")));

    let restored = start(&namespace);
    assert_eq!(restored.ask::<Vec<String>>("LRANGE orders 0 -1"), ["backed-up", "archived"]);
    let from = restored.status()["restoredFrom"].take();
    assert!(from["storeId"] == source && from["time"].is_string(), "{from}");
    restored.ask::<()>("FLUSHALL");
    restored.wait_until_archived();
    assert_eq!(bucket.keys(&source), files);
    eventually("a window that begins with the first store's", || {
        let table = namespace.kubectl(&["get", "durablestore", "--output=wide"]);
        let first = restored.status()["backups"]["restorable"][0]["from"].take();
        let first = first.as_str().filter(|first| Some(*first) <= from["time"].as_str());
        first.is_some_and(|first| table.contains(first)).then_some(()).ok_or(table)
    });
}

#[test]
fn a_store_starts_from_the_dump_that_redis_wrote_and_never_from_one_that_is_missing() {
    let namespace = Namespace::create();
    let (bucket, store) = (Bucket::start(&namespace), namespace.store());
    store.apply("{bootstrap: {backup: {name: absent}}}");
    assert!(store.wait_for("Stalled", "RestoreFailed").contains("absent"));

    let redis = ExternalServer::start("redis-server");
    let mut session = redis.connect();
    ask::<()>(&mut session, "HSET order state paid").unwrap();
    ask::<()>(&mut session, "SAVE").unwrap();
    let (_, folder): (String, String) = ask(&mut session, "CONFIG GET dir").unwrap();
    bucket.put("old/dump.rdb", &Path::new(&folder).join("dump.rdb"));
    let source = "{url: 's3://backups/old/dump.rdb', credentialsSecret: s3}";
    store.apply_and_wait(&format!("{{instances: 2, bootstrap: {{objectStore: {source}}}}}"));
    for instance in store.instances() {
        assert_eq!(instance.read::<String>("HGET order state"), "paid");
    }
}

#[test]
fn an_upgrade_under_load_seeds_its_new_instance_from_a_snapshot_with_no_full_sync() {
    let namespace = Namespace::create();
    let store = namespace.ready_store(&format!("{{image: '{BUILD}'}}"));
    let (mut load, old) = (Load::start(&store, &[Library::GoRedis]), store.primary());
    // Supervised, so that the old primary is still there to be asked.
    store.apply(&format!("{{image: '{OTHER_BUILD}', upgrade: {{mode: Supervised}}}}"));
    store.wait_for("Reconciling", "AwaitingApproval");
    store.wait_for_event("SeedingFromSnapshot");
    let claim = namespace.get(&format!("pvc/{}", store.replicas()[0].name));
    assert_eq!(claim["spec"]["dataSource"]["kind"], "VolumeSnapshot");
    assert_eq!(old.info("sync_full"), "0");
    assert_ne!(old.info("sync_partial_ok"), "0");
    eventually("the seal to go", || Some(old.info("seals")).filter(String::is_empty).ok_or(()));

    store.apply(&format!("{{image: '{OTHER_BUILD}'}}"));
    store.wait_until_upgraded(1, OTHER_BUILD);
    load.wait_for_replies(&store);
    load.verify(&store);
}
