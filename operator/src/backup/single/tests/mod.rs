mod parts;
mod world;

use durablestore_api::{Phase, VERIFIED};
use serde_json::{Value, json};

use self::world::World;
use crate::backup::objects::EXPIRED_ANNOTATION;
use crate::resources::snapshot::VolumeSnapshot;

const METHODS: [&str; 2] = ["VolumeSnapshot", "ObjectStore"];

fn completed(spec: Value) -> World {
    let mut world = World::new(spec);
    world.settle();
    assert_eq!(world.status().phase, Phase::Completed, "{:?}", world.ready());
    world
}

fn copies(world: &World) -> usize {
    world.count("VolumeSnapshot") + world.bucket.len()
}

#[track_caller]
fn assert_nothing_is_left_running(world: &World) {
    assert_eq!(
        (world.seals.len(), world.count("Job"), world.count("PersistentVolumeClaim")),
        (0, 0, 0)
    );
}

#[track_caller]
fn assert_failed(world: &mut World, reason: &str, cause: &str) {
    world.settle();
    let ready = world.ready();
    assert_eq!((world.status().phase, &*ready.0), (Phase::Failed, reason));
    assert!(ready.1.contains(cause), "{}", ready.1);
    assert_nothing_is_left_running(world);
}

#[test]
fn killing_the_operator_at_any_step_leaves_one_good_backup_and_no_seal() {
    for method in METHODS {
        let spec = json!({"method": method, "verify": true});
        for crash_after in 0..completed(spec.clone()).steps {
            let mut world = World::new(spec.clone());
            world.crash_after = Some(crash_after);
            world.settle();
            assert_eq!(
                (world.crash_after, &*world.ready().0),
                (None, "Verified"),
                "{method} {crash_after}"
            );
            assert_eq!(copies(&world), 1);
            let takes = |it: &&String| *it == "VolumeSnapshot" || it.starts_with("engine backup");
            assert_eq!(world.made.iter().filter(takes).count(), 1);
            assert_nothing_is_left_running(&world);
        }
    }
}

#[test]
fn deleting_a_backup_at_any_moment_leaves_nothing_wherever_the_operator_is_killed() {
    for (method, passes) in METHODS.iter().flat_map(|method| (1..16).map(move |n| (method, n))) {
        for crash_after in 0..8 {
            let mut world =
                World::new(json!({"method": method, "verify": true, "deletionPolicy": "Delete"}));
            world.run(passes);
            world.delete();
            world.crash_after = Some(crash_after);
            world.settle();
            assert!(world.backup().is_none());
            assert_eq!(copies(&world), 0, "{method} {passes} {crash_after}");
            assert_nothing_is_left_running(&world);
        }
    }
}

#[test]
fn a_snapshot_that_may_lack_its_base_is_never_taken_for_good() {
    let mut outcomes = Vec::new();
    for passes in 0..10 {
        let mut world = World::new(json!({}));
        world.run(passes);
        world.seals.clear();
        world.settle();
        outcomes.push(world.ready().0);
        match world.status().phase {
            Phase::Completed => assert_eq!(world.good_snapshots.len(), 1),
            _ => assert_eq!((&*world.ready().0, copies(&world)), ("SealLost", 0)),
        }
    }
    outcomes.dedup();
    assert_eq!(outcomes, ["Completed", "SealLost", "Completed"]);
}

#[test]
fn the_status_and_the_snapshot_both_hold_the_seals_record() {
    let world = completed(json!({}));
    let (point, snapshot) = (world.status().point.unwrap(), world.all("VolumeSnapshot").remove(0));
    assert_eq!(
        (point.time.0.as_second(), point.offset, point.keys, point.size),
        (900, 4096, 12, 345)
    );
    let record = VolumeSnapshot::record(&snapshot).unwrap();
    assert_eq!((Some(record.name), record.checksum), (snapshot.metadata.name, point.checksum));
    assert!(snapshot.metadata.owner_references.is_none());
}

#[test]
fn a_replica_does_the_work_where_there_is_one() {
    for method in METHODS {
        assert_eq!(
            completed(json!({"method": method})).status().origin.unwrap().instance,
            "orders-2"
        );
        // The primary does the work if the replica is gone, even after the replica has been chosen.
        for passes in [0, 2] {
            let mut world = World::new(json!({"method": method}));
            world.run(passes);
            world.retire("orders-2");
            world.settle();
            assert_eq!(world.ready().0, "Completed");
            assert_eq!(world.status().origin.unwrap().instance, "orders-1");
        }
    }
}

#[test]
fn the_primary_does_the_work_while_too_few_replicas_are_in_sync_to_commit_a_write() {
    for (required, origin) in [(1, "orders-2"), (2, "orders-1")] {
        let mut world = World::new(json!({"method": METHODS[0]}));
        let ledger = world.store.as_mut().and_then(|store| store.status.as_mut()?.ledger.as_mut());
        ledger.unwrap().terms.push(durablestore_roles::QuorumConfig {
            sync_replicas: required,
            ..Default::default()
        });
        world.settle();
        assert_eq!(world.status().origin.unwrap().instance, origin);
    }
}

#[test]
fn an_upload_is_not_left_dialling_an_address_that_its_instance_has_lost() {
    let mut world = World::new(json!({"method": "ObjectStore"}));
    world.is_stuck = true;
    world.run_until(|world| world.count("Job") == 1);
    world.running.insert("orders-2".into(), "192.0.2.9".into());
    world.run(1);
    assert_eq!(world.count("Job"), 0);
    world.is_stuck = false;
    world.settle();
    assert_eq!(world.ready().0, "Completed");
    assert!(world.made[1].contains("--host 192.0.2.9"));
}

#[test]
fn a_stuck_backup_times_out_and_releases_everything() {
    for (method, cause) in
        METHODS.into_iter().zip(["Waiting for VolumeSnapshot", "Waiting for Job"])
    {
        let mut world = World::new(json!({"method": method, "timeoutSeconds": 30}));
        world.is_stuck = true;
        world.run(25);
        assert_eq!(world.status().phase, Phase::Running);
        assert_failed(&mut world, "TimedOut", cause);
        assert_eq!(copies(&world), 0);
    }
}

#[test]
fn a_seal_that_cannot_be_reached_holds_up_a_deletion_only_until_it_ends_by_itself() {
    let mut world = World::new(json!({"timeoutSeconds": 10}));
    world.run_until(|world| !world.seals.is_empty());
    world.running.clear();
    world.delete();
    world.run(30);
    assert!(world.backup().is_some());
    world.settle();
    assert!(world.backup().is_none());
}

#[test]
fn a_backup_that_cannot_be_taken_says_why() {
    let mut world = World::new(json!({"timeoutSeconds": 5}));
    world.store = None;
    assert_failed(&mut world, "TimedOut", "no DurableStore orders");

    world = World::new(json!({}));
    world.has_no_snapshot_api = true;
    assert_failed(&mut world, "SnapshotsUnsupported", "use the method ObjectStore");

    world = World::new(json!({}));
    world.seal_error = Some("no space left".into());
    assert_failed(&mut world, "SealFailed", "no space left");

    world = World::new(json!({"method": "ObjectStore"}));
    world.store.as_mut().unwrap().spec.backups = None;
    assert_failed(&mut world, "NoObjectStore", "spec.backups.objectStore");

    world = World::new(json!({"method": "ObjectStore"}));
    world.reports.insert("backup", json!({"error": "access denied"}));
    assert_failed(&mut world, "UploadFailed", "access denied");
    assert_eq!(world.made.len(), 3);
}

#[test]
fn a_backup_fails_verification_until_it_restores_to_its_own_digest() {
    let reports =
        [(json!({"error": "bad checksum"}), "bad checksum"), (json!({"digest": "d2"}), "d2")];
    for (method, (report, cause)) in METHODS.into_iter().zip(reports) {
        let mut world = completed(json!({"method": method}));
        // Verification must work without the store.
        world.store = None;
        world.reports.insert("restore", report);
        world.edit(json!({"spec": {"verify": true}}));
        assert_failed(&mut world, "VerificationFailed", cause);
        assert_eq!(world.backup().unwrap().condition(VERIFIED).unwrap().status, "False");

        world.edit(json!({"spec": {"timeoutSeconds": 100}}));
        world.run_until(|world| world.status().phase == Phase::Verifying);
        world.edit(json!({"spec": {"verify": false}}));
        assert_failed(&mut world, "VerificationFailed", "last verification");

        world.reports.clear();
        world.edit(json!({"spec": {"verify": true}}));
        world.settle();
        assert_eq!(world.ready().0, "Verified");
        assert_eq!(world.status().verification.unwrap().restore_milliseconds, Some(1500));
    }
}

#[test]
fn a_backup_whose_snapshot_is_deleted_is_no_longer_ready() {
    let mut world = completed(json!({"verify": true}));
    world.remove_all("VolumeSnapshot");
    assert_failed(&mut world, "SnapshotLost", "has been deleted");
}

#[test]
fn data_goes_with_an_expired_backup_and_stays_after_a_deleted_one() {
    for method in METHODS {
        let mut world = completed(json!({"method": method}));
        world.delete();
        world.settle();
        assert_eq!((world.backup().is_some(), copies(&world)), (false, 1));

        world = completed(json!({"method": method}));
        world.edit(json!({"metadata": {"annotations": {EXPIRED_ANNOTATION: "true"}}}));
        world.settle();
        assert_eq!((world.backup().is_some(), copies(&world)), (false, 0));
        assert!(!world.made.iter().any(|command| command.contains("--even-last")));
    }
}

#[test]
fn deleting_the_namespace_takes_nothing_out_of_the_bucket() {
    let mut world = completed(json!({"method": "ObjectStore", "deletionPolicy": "Delete"}));
    world.namespace_is_terminating = true;
    world.delete();
    world.settle();
    assert_eq!((world.backup().is_some(), copies(&world)), (false, 1));
}

#[test]
fn files_that_cannot_be_removed_keep_their_backup_until_somebody_lets_them_stay() {
    let mut world = completed(json!({"method": "ObjectStore", "deletionPolicy": "Delete"}));
    world.reports.insert("prune", json!({"error": "access denied"}));
    world.delete();
    world.run(200);
    assert_eq!(world.ready().0, "RemovalFailed");
    assert!(world.made.len() < 10, "the pauses grow");
    world.edit(json!({"spec": {"deletionPolicy": "Retain"}}));
    world.settle();
    assert_eq!((world.backup().is_some(), copies(&world)), (false, 1));
}

#[test]
fn a_url_cannot_name_a_variable_of_the_credentials() {
    let mut world = World::new(json!({"method": "ObjectStore"}));
    let backups = world.store.as_mut().unwrap().spec.backups.as_mut().unwrap();
    backups.object_store.as_mut().unwrap().url = "s3://b/$(AWS_SECRET_ACCESS_KEY)".into();
    world.settle();
    assert!(world.made[0].contains("--to s3://b/$$(AWS_SECRET_ACCESS_KEY)"));
}

#[test]
fn an_encrypted_backup_with_no_key_is_good_by_its_checksum_and_shown_as_unverified() {
    let mut world = World::new(json!({"method": "ObjectStore", "verify": true}));
    let bucket = world.store.as_mut().unwrap().spec.backups.as_mut().unwrap().object_store.as_mut();
    bucket.unwrap().recipients.push("age1".into());
    world.settle();
    let verified = world.backup().unwrap().condition(VERIFIED).cloned().unwrap();
    assert_eq!(
        (&*world.ready().0, &*verified.status, &*verified.reason),
        ("Completed", "False", "ChecksumOnly")
    );

    world.reports.insert("checksum", json!({"error": "it is damaged"}));
    world.edit(json!({"spec": {"timeoutSeconds": 999}}));
    assert_failed(&mut world, "VerificationFailed", "it is damaged");
}
