//! Deleting a cluster or a shard's store, and applying the cluster again.

use super::world::World;
use durablestore_api::{ACCEPT_LOSS_ANNOTATION, NEEDS_VOLUMES_ANNOTATION};
use kube::ResourceExt;
use serde_json::json;

#[test]
fn a_cluster_that_is_applied_again_with_any_number_of_shards_has_every_key() {
    for shards in [1, 3, 4] {
        let mut world = World::ready(json!({}));
        let password = world.secrets["orders-auth"].clone();
        world.delete();
        world.apply_again(json!({"shards": shards}));
        world.settle();
        world.assert_converged();
        assert!(world.secrets["orders-auth"] == password && world.events[0] == "MapRecovered");
    }
}

#[test]
fn a_cluster_may_be_deleted_at_any_moment_of_resharding() {
    for (from, to) in [(1, 2), (3, 2)] {
        let mut changing = World::ready(json!({"shards": from}));
        changing.patch_spec(json!({"shards": to}));
        while !changing.cluster.is_ready() {
            changing.tick();
            let mut world = changing.clone();
            world.delete();
            world.apply_again(json!({"shards": 2}));
            world.settle();
            world.assert_converged();
        }
    }
}

#[test]
fn no_map_is_made_until_every_volume_of_the_earlier_cluster_has_been_read() {
    let mut world = World::ready(json!({}));
    world.delete();
    world.down.insert("orders-shard-2".into());
    world.apply_again(json!({"shards": 1}));
    world.settle();
    assert_eq!((world.map().epoch, world.volumes.len()), (0, 3));
    world.down.clear();
    world.settle();
    world.assert_converged();
}

#[test]
fn the_policy_that_the_cluster_has_when_it_is_deleted_decides_about_its_data() {
    let mut world = World::ready(json!({"template": {"deletionPolicy": "Delete", "tls": {}}}));
    let mut spared = world.clone();
    spared.patch_spec(json!({"template": {"deletionPolicy": "Retain"}}));
    spared.delete();
    assert_eq!((spared.volumes.len(), spared.secrets.len()), (3, 2));

    let mut orphaned = world.clone();
    orphaned.stores.values_mut().for_each(|store| store.owner_references_mut().clear());
    orphaned.delete();
    assert_eq!((orphaned.volumes.len(), orphaned.stores.len()), (3, 3));

    world.delete_store("orders-shard-1");
    world.delete();
    assert!(world.volumes.is_empty() && world.secrets.is_empty());
}

#[test]
fn a_shards_store_that_is_deleted_comes_back_with_its_keys_under_either_policy() {
    let mut world = World::ready(json!({"template": {"deletionPolicy": "Delete"}}));
    world.delete_store("orders-shard-1");
    world.settle();
    world.assert_converged();
    assert!(world.stores["orders-shard-1"].annotations().contains_key(NEEDS_VOLUMES_ANNOTATION));
}

#[test]
fn a_shard_whose_volumes_are_gone_starts_empty_only_with_consent_and_only_once() {
    for is_applied_again in [false, true] {
        let mut world = World::ready(json!({}));
        for round in 0..2 {
            world.delete_store("orders-shard-1");
            world.lose_volume("orders-shard-1");
            if is_applied_again && round == 0 {
                world.delete();
                world.apply_again(json!({}));
            }
            world.settle();
            world.assert_stalled("ShardLost", "orders-shard-1");
            assert_eq!(world.numbers(), [0, 2]);

            let consent = world.cluster.status.clone().unwrap().loss_to_accept.unwrap();
            world.cluster.annotations_mut().insert(ACCEPT_LOSS_ANNOTATION.into(), consent);
            let lost = world.map().shards[1].slots.clone();
            world.acknowledged.retain(|slot| !lost.contains(*slot));
            world.settle();
            world.assert_converged();
        }
    }
}

#[test]
fn shards_that_have_forgotten_their_state_give_a_new_cluster_their_former_map() {
    let mut world = World::ready(json!({"shards": 1}));
    world.patch_spec(json!({"shards": 3}));
    world.settle();
    world.delete();
    world.volumes.values_mut().for_each(|volume| volume.state = volume.state.forgotten());
    world.apply_again(json!({"shards": 2}));
    world.settle();
    world.assert_converged();
}

#[test]
fn stores_that_were_restored_with_no_owner_are_taken_over_before_their_claims_are_bound() {
    let mut world = World::ready(json!({}));
    world.stores.values_mut().for_each(|store| store.owner_references_mut().clear());
    world.delete();
    world.claims.clear();
    world.apply_again(json!({}));
    world.settle();
    world.assert_converged();
    assert_eq!(world.numbers(), [0, 1, 2]);
}
