//! Changes of the template, and where the primaries run.

use super::world::World;
use durablestore_api::{PROMOTE_ANNOTATION, RESTART_ANNOTATION};
use kube::ResourceExt;
use serde_json::json;

fn images(world: &World) -> Vec<&str> {
    world.stores.values().map(|store| store.spec.image.as_deref().unwrap()).collect()
}

#[test]
fn a_template_reaches_one_shard_at_a_time_and_never_during_a_move() {
    let mut world = World::ready(json!({"shards": 2}));
    world.patch_spec(json!({"shards": 4}));
    world.run_until(|world| world.map().moving.is_some());
    world.patch_spec(json!({"template": {"image": "durablestore:2"}}));
    world.settle();
    world.assert_converged();
    assert_eq!((images(&world), world.most_at_work), (vec!["durablestore:2"; 4], 1));
}

#[test]
fn an_upgrade_stops_at_the_first_shard_that_stalls_and_a_revert_converges() {
    let mut world = World::ready(json!({}));
    world.patch_spec(json!({"template": {"image": "missing"}}));
    world.settle();
    world.assert_stalled("ShardNotReady", "orders-shard-0 is not Ready (ImageUnavailable)");
    assert_eq!(images(&world), ["missing", "durablestore:1", "durablestore:1"]);
    world.patch_spec(json!({"template": {"image": null}}));
    world.settle();
    world.assert_converged();
    assert_eq!(images(&world), ["durablestore:1"; 3]);
}

#[test]
fn a_new_shard_that_cannot_start_gets_no_slots_and_can_be_taken_back() {
    let mut world = World::ready(json!({"shards": 1}));
    world.patch_spec(json!({"shards": 2, "template": {"image": "missing"}}));
    world.settle();
    world.assert_stalled("ShardNotReady", "orders-shard-1 is not Ready");
    assert_eq!(world.map().shards.len(), 1);
    world.patch_spec(json!({"shards": 1, "template": {"image": "durablestore:1"}}));
    world.settle();
    world.assert_converged();
    assert_eq!(world.cluster.stores().len(), 1);
}

#[test]
fn a_move_that_keeps_failing_gives_way_to_a_change_of_the_template() {
    let mut world = World::ready(json!({"shards": 1}));
    world.move_error = Some("the target is out of memory");
    world.patch_spec(json!({"shards": 2}));
    world.settle();
    let (reason, message) = world.ready_condition();
    assert!(reason == "MoveFailing" && message.contains("out of memory"), "{message}");
    world.patch_spec(json!({"template": {"image": "durablestore:2"}}));
    world.run_until(|world| images(world) == ["durablestore:2"; 2]);
    world.move_error = None;
    world.settle();
    world.assert_converged();
    assert_eq!(world.most_at_work, 1);
}

#[test]
fn a_newer_operator_upgrades_nothing_and_gives_a_new_shard_the_clusters_image() {
    let mut world = World::ready(json!({"shards": 1}));
    world.default_image = "durablestore:2";
    world.patch_spec(json!({"shards": 2}));
    world.settle();
    assert_eq!(images(&world), ["durablestore:1"; 2]);
}

#[test]
fn a_restart_reaches_each_shard_once_and_leaves_a_shards_own_restart_alone() {
    let mut world = World::ready(json!({"shards": 2}));
    let restarts = |world: &World| {
        Vec::from_iter(
            world.stores.values().map(|it| it.annotations().get(RESTART_ANNOTATION).cloned()),
        )
    };
    world.cluster.annotations_mut().insert(RESTART_ANNOTATION.into(), "all".into());
    world.tick();
    assert_eq!(restarts(&world), [Some("all".into()), None]);
    world.settle();
    let shard = world.stores.get_mut("orders-shard-0").unwrap();
    shard.annotations_mut().insert(RESTART_ANNOTATION.into(), "one".into());
    world.settle();
    assert_eq!(restarts(&world), [Some("one".into()), Some("all".into())]);
}

#[test]
fn a_template_that_cannot_work_in_a_cluster_is_refused_by_name() {
    for (template, words) in [
        (json!({"sentinel": {}}), "spec.template.sentinel cannot be used in a cluster"),
        (json!({"standby": {"follow": {"host": "a"}}}), "spec.template.standby"),
        (json!({"bootstrap": {}}), "spec.template.bootstrap"),
        (json!({"storage": {"size": "lots"}}), "spec.template.storage.size"),
    ] {
        let mut world = World::new(json!({"template": template}));
        world.settle();
        world.assert_stalled("InvalidSpec", words);
        assert!(world.stores.is_empty() && world.secrets.is_empty());
    }
}

#[test]
fn primaries_spread_over_the_nodes_unless_a_person_has_chosen_one() {
    let on_first_node = |world: &World| {
        world.stores.values().filter(|store| store.primary().unwrap().ends_with("-1")).count()
    };
    let spec = json!({"shards": 4, "template": {"instances": 2}});
    assert_eq!(on_first_node(&World::ready(spec.clone())), 2);

    let mut world = World::new(spec);
    world.run_until(|world| world.map().epoch > 0);
    for (name, store) in world.stores.iter_mut().take(3) {
        store.annotations_mut().insert(PROMOTE_ANNOTATION.into(), format!("{name}-1@9"));
    }
    world.settle();
    world.assert_converged();
    assert_eq!(on_first_node(&world), 3);
}

#[test]
fn an_empty_shard_that_is_down_holds_up_no_template_and_is_named() {
    let mut world = World::ready(json!({"shards": 2}));
    world.patch_spec(json!({"shards": 1}));
    world.run_until(|world| world.map().shards.len() == 1);
    world.down.insert("orders-shard-1".into());
    world.patch_spec(json!({"template": {"image": "durablestore:2"}}));
    world.settle();
    assert_eq!(images(&world), ["durablestore:2", "durablestore:1"]);
    assert!(world.ready_condition().1.contains("orders-shard-1 has no primary that answers"));
}
