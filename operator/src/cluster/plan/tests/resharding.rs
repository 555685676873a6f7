//! Adding and removing shards.

use super::world::{KEY_BYTES, World, edit, parse};
use durablestore_api::{DISCOVERABLE_LABEL, PAUSED_ANNOTATION, RELEASE_ANNOTATION};
use k8s_openapi::jiff::SignedDuration;
use kube::ResourceExt;
use serde_json::json;

fn scale(world: &mut World, shards: u32) {
    world.patch_spec(json!({"shards": shards}));
    world.settle();
    world.assert_converged();
}

#[test]
fn a_cluster_grows_and_shrinks_with_every_key_and_then_writes_nothing() {
    let mut world = World::ready(json!({"shards": 1}));
    for shards in [3, 5, 2] {
        scale(&mut world, shards);
    }
    assert_eq!(world.numbers(), [0, 1]);
    let status = world.cluster.status.clone().unwrap();
    assert_eq!((status.shards, status.resharding), (Some(2), None));
    for reason in ["ShardJoined", "MoveStarted", "MoveFinished", "ShardLeft"] {
        assert!(world.events.iter().any(|it| it == reason), "{reason}");
    }
    let actions = world.actions;
    (0..50).for_each(|_| world.tick());
    assert_eq!(world.actions, actions);
    assert!(world.observe().inventory.is_none());
}

#[test]
fn the_operator_may_die_after_any_step_of_adding_and_removing_a_shard() {
    for (from, to) in [(1, 2), (2, 1)] {
        let start = World::ready(json!({"shards": from}));
        let mut whole = start.clone();
        scale(&mut whole, to);
        for action in start.actions + 1..=whole.actions {
            let mut world = start.clone();
            world.crash_after = Some(action);
            scale(&mut world, to);
        }
    }
}

#[test]
fn changing_the_spec_back_at_any_moment_converges() {
    let mut undone = 0;
    for (from, to) in [(2, 3), (3, 2)] {
        let mut changing = World::ready(json!({"shards": from}));
        changing.patch_spec(json!({"shards": to}));
        while !changing.cluster.is_ready() {
            changing.tick();
            let mut world = changing.clone();
            scale(&mut world, from);
            undone += world.events.iter().filter(|it| *it == "MoveUndone").count();
        }
    }
    assert!(undone > 0);
}

#[test]
fn the_status_shows_how_far_a_move_has_come() {
    let mut world = World::ready(json!({"shards": 1}));
    world.patch_spec(json!({"shards": 2}));
    let progress = |world: &World| world.cluster.status.clone().unwrap().resharding;
    world.run_until(|world| progress(world).is_some_and(|it| it.percent_copied == Some(60)));
    assert_eq!(progress(&world).unwrap().slots_to_move, 8192);
    let message = "Moving 8192 slots from orders-shard-0 to orders-shard-1.";
    assert_eq!(world.ready_condition(), ("Resharding".into(), message.into()));
}

#[test]
fn a_removed_shards_address_redirects_for_its_time_and_its_name_rests_meanwhile() {
    let mut world = World::ready(json!({"shards": 2, "redirectSeconds": 3600}));
    scale(&mut world, 1);
    let selector = |name: &str| world.services[name].spec.clone().unwrap().selector.unwrap();
    for name in ["orders-shard-1", "orders-shard-1-read"] {
        assert_eq!(selector(name), selector("orders"));
        assert_eq!(world.services[name].owner_references()[0].kind, "DurableStoreCluster");
    }
    scale(&mut world, 2);
    assert_eq!(world.numbers(), [0, 2]);

    world.now += SignedDuration::from_secs(3600);
    world.settle();
    assert!(!world.services.keys().any(|name| name.starts_with("orders-shard-1")));
    scale(&mut world, 3);
    assert_eq!(world.numbers(), [0, 1, 2]);
}

#[test]
fn a_shard_is_in_the_clusters_service_only_while_it_has_the_map() {
    let mut world = World::ready(json!({"shards": 1}));
    world.patch_spec(json!({"shards": 2}));
    let is_listed = |world: &World| {
        let store = world.stores.get("orders-shard-1");
        store.is_some_and(|store| store.labels().contains_key(DISCOVERABLE_LABEL))
    };
    world.run_until(is_listed);
    assert!(world.volumes["orders-shard-1"].state.map.epoch > 0);
    world.settle();
    world.patch_spec(json!({"shards": 1}));
    world.run_until(|world| !is_listed(world));
    assert!(world.stores.contains_key("orders-shard-1"));
}

#[test]
fn a_shrink_that_would_not_fit_stalls_before_it_moves_a_slot() {
    let (small, large) = (100 * KEY_BYTES, 900 * KEY_BYTES);
    for (limit, raised, words) in [
        (
            json!({"config": {"maxmemory": small}}),
            json!({"config": {"maxmemory": large}}),
            "maxmemory of 100 MiB",
        ),
        (
            json!({"storage": {"size": small}}),
            json!({"storage": {"maxSize": large}}),
            "volume of 100 MiB",
        ),
    ] {
        let mut world = World::ready(json!({"shards": 2, "template": limit}));
        world.run_until(|world| world.acknowledged.len() > 100);
        let before = world.map();
        world.patch_spec(json!({"shards": 1}));
        (0..20).for_each(|_| world.tick());
        world.assert_stalled("DoesNotFit", words);
        assert_eq!(world.map(), before);

        world.patch_spec(json!({"template": raised}));
        world.settle();
        world.assert_converged();
    }
}

#[test]
fn a_shard_that_is_down_keeps_its_store_until_its_slots_have_moved() {
    let mut world = World::ready(json!({"shards": 2}));
    world.down.insert("orders-shard-1".into());
    world.patch_spec(json!({"shards": 1}));
    world.settle();
    assert_eq!((world.numbers(), &*world.ready_condition().0), (vec![0, 1], "ShardNotReady"));
    world.down.clear();
    world.settle();
    world.assert_converged();
}

#[test]
fn a_shard_with_a_kept_volume_is_not_deleted() {
    let mut world = World::ready(json!({"shards": 2}));
    let mut keep = |kept| {
        edit(
            world.stores.get_mut("orders-shard-1").unwrap(),
            json!({"status": {"keptVolumes": kept}}),
        );
        world.patch_spec(json!({"shards": 1}));
        world.settle();
        world.clone()
    };
    let kept = json!([{"name": "orders-shard-1-7", "epoch": 4, "mayBeAcknowledged": true}]);
    keep(kept)
        .assert_stalled("RemovingShard", &format!("{RELEASE_ANNOTATION} to orders-shard-1-7@4"));
    keep(json!([])).assert_converged();
}

#[test]
fn a_name_that_another_store_or_its_volume_has_is_passed_over() {
    let mut world = World::new(json!({"shards": 2}));
    let store = json!({"metadata": {"name": "orders-shard-0", "generation": 1}, "spec": {}});
    world.stores.insert("orders-shard-0".into(), parse(store));
    let metadata =
        json!({"name": "orders-shard-1-1", "labels": {"durablestore.io/store": "orders-shard-1"}});
    let claim = parse(json!({"metadata": metadata, "spec": {"volumeName": "pv"}}));
    world.claims.insert("orders-shard-1-1".into(), claim);
    world.settle();
    world.assert_converged();
    assert_eq!(world.numbers(), [2, 3]);
}

#[test]
fn a_paused_cluster_finishes_its_move_and_begins_no_other() {
    let mut world = World::ready(json!({"shards": 1}));
    world.patch_spec(json!({"shards": 3}));
    world.run_until(|world| world.map().moving.is_some());
    world.cluster.annotations_mut().insert(PAUSED_ANNOTATION.into(), "true".into());
    world.settle();
    assert_eq!((world.map().moving, world.cluster.status.clone().unwrap().shards), (None, Some(2)));
    assert_eq!(world.ready_condition().0, "Paused");
    world.cluster.annotations_mut().clear();
    world.settle();
    world.assert_converged();
}
