//! The archive has no gap after a store's faults, even under writes that outrun the backlog.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::sleep;
use std::time::Duration;

use durablestore_e2e::{
    BUILD, Bucket, Instance, Namespace, OTHER_BUILD, Store, ask, eventually, open,
};

/// Runs `faults` under 1 MB of writes a second, and then restores to the second that it returns.
pub fn has_no_gap_through(instances: usize, faults: impl FnOnce(&Store, &Bucket) -> String) {
    let namespace = Namespace::create();
    let bucket = Bucket::start(&namespace);
    let store = namespace.ready_store(&spec(instances, BUILD));
    store.wait_for("Archiving", "Archiving");
    let (is_done, uri) = (AtomicBool::new(false), store.uri("orders"));
    let second = std::thread::scope(|scope| {
        let _done = SetOnDrop(&is_done);
        scope.spawn(|| {
            let write = format!("SET large {}", "x".repeat(100_000));
            while !is_done.load(Relaxed) {
                drop(
                    open(&uri, Duration::from_secs(1))
                        .and_then(|mut it| ask::<()>(&mut it, &write)),
                );
                sleep(Duration::from_millis(100));
            }
        });
        faults(&store, &bucket)
    });
    store.wait_until_archived();
    let backups = store.status()["backups"].take();
    assert!(backups["archiveGap"].is_null(), "{backups}");
    assert_eq!(bucket.keys("/backups/base-").len(), 2, "one BASE, and its record");

    let elsewhere = Namespace::create();
    bucket.open_to(&elsewhere);
    let source = format!("{}, until: '{second}'", Bucket::FIELDS);
    let restored = elsewhere.ready_store(&format!("{{bootstrap: {{objectStore: {{{source}}}}}}}"));
    assert_eq!(restored.ask::<String>("GET stage"), "during");
}

/// Returns a second at whose end the key `stage` is "during", after enough writes to fill the backlog.
pub fn mark_a_second(store: &Store) -> String {
    eventually("a write", || {
        open(&store.uri("orders"), Duration::from_secs(1))
            .and_then(|mut it| ask::<()>(&mut it, "SET stage during"))
    });
    sleep(Duration::from_secs(2));
    let second = store.end_second();
    store.ask::<()>("SET stage after");
    second
}

pub fn archiver<'a>(store: &Store<'a>) -> Instance<'a> {
    let pods = store.namespace().list("pod", "durablestore.io/archiver");
    let pod = pods.iter().find(|pod| pod["metadata"]["deletionTimestamp"].is_null()).unwrap();
    store.instance(pod["metadata"]["name"].as_str().unwrap())
}

fn spec(instances: usize, image: &str) -> String {
    let bucket = format!("objectStore: {{{}}}, archive: {{}}", Bucket::FIELDS);
    format!("{{image: '{image}', instances: {instances}, backups: {{{bucket}}}}}")
}

pub struct SetOnDrop<'a>(pub &'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Relaxed);
    }
}

#[test]
fn the_archive_has_no_gap_through_an_upgrade_and_a_restart_of_the_archiver() {
    has_no_gap_through(1, |store, _| {
        store.apply(&spec(1, OTHER_BUILD));
        store.wait_until_upgraded(1, OTHER_BUILD);
        store.wait_until_archived();
        let events = store.namespace().kubectl(&["get", "events"]);
        assert!(!events.contains("ArchiveFailing"), "{events}");

        let archiver = archiver(store);
        let frozen = archiver.freeze();
        let second = mark_a_second(store);
        store.ask::<()>("BGREWRITEAOF");
        store.namespace().kubectl(&[
            "delete",
            "pod",
            &archiver.name,
            "--wait=false",
            "--grace-period=1",
        ]);
        std::mem::forget(frozen);
        second
    });
}

#[test]
#[ignore = "it takes a quarter of an hour"]
fn the_archive_has_no_gap_after_ten_minutes_with_no_bucket() {
    has_no_gap_through(2, |store, bucket| {
        // The log of ten minutes is 600 MB, and may have a quarter of the volume.
        store.apply(&spec(2, BUILD).replacen('{', "{storage: {size: 4Gi}, ", 1));
        store.wait_until_ready();
        bucket.freeze();
        store.wait_for_not("Archiving", "ArchiveFailing");
        sleep(Duration::from_secs(300));
        let second = mark_a_second(store);
        sleep(Duration::from_secs(300));
        bucket.thaw();
        second
    });
}
