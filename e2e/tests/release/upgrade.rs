//! Upgrades from the last release to this checkout as a user does: the chart first, and then each store.

use std::collections::BTreeMap;

use durablestore_e2e::{BUILD, Bucket, Chart, Library, Load, Namespace, Store};
use durablestore_e2e::{ask, eventually, run};
use serde_json::{Value, json};

use crate::{apply_with_secrets, full_spec};

const INSTANCES: [usize; 3] = [1, 3, 1];

#[test]
fn what_the_last_release_made_is_upgraded_under_load_and_restored() {
    // The last store sets nothing.
    let namespaces = INSTANCES.map(|_| Namespace::create());
    let bucket = Bucket::start(&namespaces[0]);
    bucket.open_to(&namespaces[1]);
    let full = [0, 1].map(|it| apply_with_secrets(&namespaces[it], &full_spec(INSTANCES[it])));
    namespaces[2].store().apply("{}");
    let stores = namespaces.each_ref().map(Namespace::store);
    let mut loads = stores.each_ref().map(|store| {
        store.wait_until_ready();
        Load::start(store, &Library::RECONNECTING)
    });
    let sources = full.each_ref().map(back_up);
    full.iter().for_each(|store| wait_for_scheduled_backup(store, ""));

    let before = namespaces.each_ref().map(pods);
    let operator = &namespaces[0].operator;
    let released = operator.wait_for_pods(1);
    let release = ["upgrade", "durablestore", &Chart::folder(), "--namespace=durablestore-system"];
    let values = ["--reset-then-reuse-values", "--set=image.tag=dev", "--wait"];
    run("helm", &[&release[..], &values].concat(), "").unwrap();
    eventually("the new operator to lead", || {
        operator.leader().filter(|leader| !released.contains(leader)).ok_or(())
    });
    for (store, load) in stores.iter().zip(&mut loads) {
        store.wait_for_passes(3);
        store.wait_until_ready();
        load.wait_for_replies(store);
    }
    let newest = full.each_ref().map(|store| store.scheduled_backups("often").pop().unwrap().name);
    for (store, older) in full.iter().zip(&newest) {
        wait_for_scheduled_backup(store, older);
        store.wait_until_archived();
    }
    assert_eq!(namespaces.each_ref().map(pods), before);
    println!("The new operator has replaced or restarted none of these pods: {before:?}");

    assert!(risk(&stores[1], "LostVolume").unwrap().contains("release 0.1.0"));

    let patch = json!({"spec": {"image": BUILD}}).to_string();
    for (namespace, store) in namespaces.iter().zip(&stores) {
        assert!(store.instances().iter().all(|it| it.image().contains(":release-")));
        namespace.kubectl(&["patch", "dstore/orders", "--type=merge", "--patch", &patch]);
    }
    for ((store, instances), mut load) in stores.iter().zip(INSTANCES).zip(loads) {
        store.wait_until_upgraded(instances, BUILD);
        load.wait_for_replies(store);
        load.verify(store);
        assert_eq!(store.status()["ledger"]["terms"][0]["mode"], "Synchronous");
    }
    eventually("replicas in sync", || risk(&stores[1], "LostVolume").map_or(Ok(()), Err));
    // The API server stored the release's defaults.
    assert_eq!(stores[2].setting("appendfsync"), "everysec");
    assert_eq!(stores[2].setting("save"), "3600 1 300 100 60 10000");
    assert!(risk(&stores[2], "PowerCut").is_some());

    for (namespace, sources) in namespaces.iter().zip(sources) {
        let store = namespace.store();
        let mut session = store.connect("orders");
        ask::<()>(&mut session, "AUTH worker busy").unwrap();
        ask::<()>(&mut session, "SET jobs:1 x").unwrap();
        assert_eq!(ask::<()>(&mut session, "GET steps").unwrap_err().code(), Some("NOPERM"));
        eventually("the archiver to sign in as the backup user", || {
            let pods = json!(namespace.list("pod", "durablestore.io/archiver")).to_string();
            (pods.contains("backup-password") && !pods.contains("peer-password"))
                .then_some(())
                .ok_or(pods)
        });
        store.wait_until_archived();
        assert_eq!(store.status()["backups"]["archiveGap"], Value::Null);
        restore(namespace, &sources);
    }
}

fn risk(store: &Store, kind: &str) -> Option<String> {
    let risks = store.status()["risks"].take();
    Some(risks.as_array()?.iter().find(|risk| risk["type"] == kind)?["message"].to_string())
}

/// A `bootstrap` to restore from, what the list `steps` must then hold, and the digest if one was recorded.
struct RestoreSource {
    bootstrap: String,
    steps: Vec<String>,
    digest: Option<String>,
}

fn back_up(store: &Store) -> [RestoreSource; 3] {
    let step = |name: &str| {
        let mut session = store.connect("orders");
        ask::<()>(&mut session, &format!("RPUSH steps {name}")).unwrap();
        // A backup is taken from a replica, if there is one.
        for replica in store.replicas() {
            eventually("the replica to have it", || {
                Some(replica.read::<Option<String>>("LINDEX steps -1"))
                    .filter(|last| last.as_deref() == Some(name))
                    .ok_or(())
            });
        }
        ask(&mut session, "LRANGE steps 0 -1").unwrap()
    };
    store.wait_until_archived();
    let [snapshot, upload] =
        [("snapshot", "VolumeSnapshot"), ("upload", "ObjectStore")].map(|(name, method)| {
            let steps = step(name);
            let status = store.back_up(name, &format!("method: {method}")).wait_for("Completed");
            let digest = Some(status["point"]["digest"].as_str().unwrap().into());
            RestoreSource { bootstrap: format!("backup: {{name: {name}}}"), steps, digest }
        });
    let (steps, until) = (step("archive"), store.end_second());
    step("later");
    store.wait_until_archived();
    let (fields, id) = (Bucket::FIELDS, store.status()["ledger"]["storeId"].take());
    let bootstrap =
        format!("objectStore: {{{fields}, identitySecret: age, storeId: {id}, until: '{until}'}}");
    [snapshot, upload, RestoreSource { bootstrap, steps, digest: None }]
}

/// Replaces the store with one restored from each source in turn. The new operator makes it, with its own
/// image.
fn restore(namespace: &Namespace, sources: &[RestoreSource]) {
    let store = namespace.store();
    let patch = r#"--patch={"spec": {"deletionPolicy": "Delete"}}"#;
    namespace.kubectl(&["patch", "dstore/orders", "--type=merge", patch]);
    store.wait_until_ready();
    for RestoreSource { bootstrap, steps, digest } in sources {
        store.delete();
        store.wait_for_volumes(0);
        store.apply_and_wait(&format!(
            "{{deletionPolicy: Delete, config: {{enable-debug-command: yes}}, bootstrap: {{{bootstrap}}}}}"
        ));
        assert_eq!(store.ask::<Vec<String>>("LRANGE steps 0 -1"), *steps);
        if let Some(digest) = digest {
            assert_eq!(store.administer::<String>("DEBUG DIGEST"), *digest);
        }
        println!("{bootstrap} restores {steps:?}");
    }
}

/// Waits for a successful scheduled backup that is newer than `older`. A backup's name ends in its time.
fn wait_for_scheduled_backup(store: &Store, older: &str) {
    eventually("a scheduled backup", || {
        let mut newer = store.scheduled_backups("often").into_iter().filter(|it| *it.name > *older);
        newer.any(|it| it.status()["phase"] == "Completed").then_some(()).ok_or(())
    });
}

/// The instances and the archiver, each with its UID and its count of restarts.
fn pods(namespace: &Namespace) -> BTreeMap<String, String> {
    let store = namespace.store();
    let describe = |pod: Value| {
        let name = pod["metadata"]["name"].as_str().unwrap().to_owned();
        let process = store.instance(&name).process();
        (name, format!("{} {}", process.pod_uid, process.restarts))
    };
    namespace.list("pod", "!durablestore.io/job").into_iter().map(describe).collect()
}
