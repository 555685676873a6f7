//! New clusters that start from a backup, and the `spec.backups` of their shards.

use super::world::{World, edit, parse};
use durablestore_api::{ARCHIVING, BucketSource};
use durablestore_roles::shards::SLOT_COUNT;
use serde_json::{Value, json};

/// A new cluster whose source has a key in every 97th slot.
fn restoring(shards: u32, bootstrap: Value) -> World {
    let mut world = World::new(json!({"shards": shards, "bootstrap": bootstrap}));
    world.source = (0..SLOT_COUNT as u16).step_by(97).collect();
    world.acknowledged.clone_from(&world.source);
    world
}

fn from_bucket(url: &str) -> Value {
    json!({"objectStore": {"url": url, "orEmpty": true}})
}

fn bucket_of(world: &World, shard: &str) -> Option<BucketSource> {
    world.stores[shard].spec.bootstrap.clone()?.object_store
}

#[test]
fn all_shards_restore_the_marker_that_the_first_found_wherever_the_operator_dies() {
    for crash_after in 1.. {
        let mut world = restoring(3, from_bucket("s3://backups/orders"));
        world.crash_after = Some(crash_after);
        world.settle();
        world.assert_converged();
        let restored = world.cluster.status.clone().unwrap().restored_from.unwrap();
        assert_eq!(restored.keys, world.source.len() as u64);
        let markers =
            ["orders-shard-1", "orders-shard-2"].map(|it| bucket_of(&world, it).unwrap().marker);
        assert_eq!(markers, [(); 2].map(|()| restored.marker_time.clone()));
        if world.crash_after.is_some() {
            break;
        }
    }
}

#[test]
fn shards_that_have_read_two_versions_of_one_file_get_no_map() {
    // In the model, the file is another in each tick.
    let mut world = restoring(2, json!({"objectStore": {"url": "s3://backups/latest.rdb"}}));
    world.settle();
    world.assert_stalled("RestoreFailed", "the file has changed");
    assert_eq!(world.cluster.map(), None);
}

#[test]
fn a_cluster_with_nothing_to_restore_starts_empty_on_every_shard() {
    let mut world =
        World::new(json!({"shards": 2, "bootstrap": from_bucket("s3://backups/orders")}));
    world.settle();
    world.assert_converged();
    assert!(world.cluster.status.clone().unwrap().restored_from.unwrap().empty);
    assert!(bucket_of(&world, "orders-shard-1").is_none());
}

#[test]
fn volume_snapshots_restore_with_their_own_slots_and_then_move_to_the_wanted_shards() {
    for shards in [1, 2, 5] {
        let mut world = restoring(shards, json!({"backup": {"name": "nightly"}}));
        world.settle();
        world.assert_stalled("RestoreFailed", "there is no DurableStoreBackup nightly");
        assert_eq!(world.stores.len(), 0);

        let parts = [("a", "5000-16000"), ("b", "0-99,16001-16383"), ("c", "100-4999")];
        let parts = parts.map(|(name, slots)| json!({"name": name, "slots": slots}));
        let status =
            json!({"phase": "Completed", "cluster": {"id": "cluster-old", "parts": parts}});
        world.backup =
            Some(parse(json!({"metadata": {}, "spec": {"cluster": "old"}, "status": status})));
        world.run_until(|it| it.map().epoch > 0);
        assert_eq!(
            world.stores["orders-shard-1"].spec.bootstrap.clone().unwrap().backup.unwrap().name,
            "b"
        );
        world.settle();
        world.assert_converged();
    }
}

#[test]
fn a_restore_starts_over_when_its_source_is_corrected_and_keeps_its_shares_when_the_count_changes()
{
    let mut world =
        restoring(3, json!({"objectStore": {"url": "s3://missing", "name": "nightly"}}));
    world.settle();
    world.assert_stalled("RestoreFailed", "orders-shard-0 is not Ready");

    world.patch_spec(json!({"bootstrap": {"objectStore": {"url": "s3://wrong", "name": null}}}));
    world.run_until(|it| it.volumes.len() == 1 && it.stores.len() == 3);
    world.volumes.values_mut().for_each(|volume| volume.keys.clear());
    world.patch_spec(json!({"bootstrap": {"objectStore": {"url": "s3://backups/orders"}}}));
    world.run_until(|it| it.stores.is_empty());
    world.run_until(|it| it.stores.len() == 3);
    world.patch_spec(json!({"shards": 2}));
    world.settle();
    world.assert_converged();
}

#[test]
fn a_cluster_that_has_data_ignores_its_bootstrap_even_when_it_is_made_anew() {
    let mut world = World::ready(json!({"shards": 2}));
    world.source = vec![1, 2, 3];
    world.patch_spec(json!({"bootstrap": {"backup": {"name": "gone"}}}));
    world.settle();
    world.assert_converged();
    assert_eq!(world.events, ["BootstrapIgnored"]);

    world.delete();
    world.apply_again(json!({"shards": 2, "bootstrap": from_bucket("s3://backups/orders")}));
    world.settle();
    world.assert_converged();
}

#[test]
fn the_volumes_of_a_restore_that_never_finished_are_not_served() {
    let spec = json!({"shards": 2, "bootstrap": from_bucket("s3://backups/orders")});
    let mut world = restoring(2, spec["bootstrap"].clone());
    world.run_until(|it| it.volumes.len() == 1);
    world.delete();
    world.apply_again(spec);
    world.settle();
    world.assert_stalled("RestoreFailed", "volumes already");
    assert_eq!(world.map().epoch, 0);
}

#[test]
fn shards_archive_into_the_clusters_folder_with_no_schedule_and_get_slots_once_they_do() {
    let schedules = json!([{"name": "hourly", "cron": "0 * * * *"}]);
    let backups =
        json!({"objectStore": {"url": "s3://b/orders"}, "archive": {}, "schedules": schedules});
    let mut world = World::ready(json!({"shards": 1, "backups": backups}));
    let spec = world.stores["orders-shard-0"].spec.clone();
    assert_eq!(
        (&*spec.archive().unwrap().0.url, spec.schedules().len()),
        ("s3://b/orders/cluster-first", 0)
    );

    world.patch_spec(json!({"shards": 2}));
    world.settle();
    assert_eq!((world.ready_condition().0, world.map().moving), ("Resharding".into(), None));
    let status = &mut world.stores.get_mut("orders-shard-1").unwrap().status;
    let mut conditions = json!(status.clone().unwrap().conditions);
    let archiving = json!({"type": ARCHIVING, "status": "True", "reason": "", "message": "", "lastTransitionTime": "1970-01-01T00:00:00Z"});
    conditions.as_array_mut().unwrap().push(archiving);
    edit(status, json!({"conditions": conditions}));
    world.settle();
    world.assert_converged();
}
