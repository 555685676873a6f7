use durablestore_api::{PAUSED_ANNOTATION, PROMOTE_ANNOTATION, RESTART_ANNOTATION, VOLUME_FILLING};
use kube::ResourceExt;

use super::*;

fn annotate(world: &mut World, name: &str, value: Value) {
    edit(&mut world.api.store, json!({"metadata": {"annotations": {name: value}}}));
}

#[test]
fn a_paused_store_is_left_alone_and_still_fails_over() {
    let mut world = settled(three());
    annotate(&mut world, PAUSED_ANNOTATION, json!("true"));
    world.patch_spec(json!({"image": "durablestore:2", "config": {"hz": 5}}));
    world.api.read_service = None;
    assert_eq!((world.settle().len(), &*world.reason(), world.refused), (0, "Paused", 0));
    world.lose_node("orders-1");
    world.run_until(|world| world.status().primary.is_some_and(|name| name != "orders-1"));

    world.restore_nodes();
    annotate(&mut world, PAUSED_ANNOTATION, Value::Null);
    world.settle();
    world.assert_converged(3, "durablestore:2");
}

#[test]
fn a_restart_replaces_each_instance_once_and_taking_it_back_none() {
    let mut world = settled(json!({"instances": 2}));
    world.patch_spec(json!({}));
    annotate(&mut world, RESTART_ANNOTATION, json!("now"));
    world.settle();
    assert_eq!((world.pods(), world.refused), (vec!["orders-3", "orders-4"], 0));
    annotate(&mut world, RESTART_ANNOTATION, Value::Null);
    assert_eq!(world.settle(), NOTHING);
}

#[test]
fn a_promotion_happens_once_and_an_impossible_one_is_explained() {
    let mut world = settled(three());
    world.patch_spec(json!({}));
    let epoch = world.status().epoch();
    annotate(&mut world, PROMOTE_ANNOTATION, json!(format!("orders-9@{epoch}")));
    world.settle();
    assert_eq!((&*world.reason(), world.is_stalled()), ("CannotPromote", true));

    annotate(&mut world, PROMOTE_ANNOTATION, json!(format!("orders-3@{epoch}")));
    with_crash_after_each_step(&world, |world| {
        assert_eq!(world.primary(), "orders-3");
        world.delete_pod("orders-3");
        world.settle();
        assert_ne!(world.primary(), "orders-3");
        world.assert_converged(3, "durablestore:1");
    });
}

#[test]
fn maxmemory_follows_each_pods_own_limit_unless_it_is_set() {
    let mut world = settled(json!({"resources": {"limits": {"memory": "1000M"}}}));
    assert_eq!(world.setting("maxmemory"), "700000000");
    world.patch_spec(
        json!({"image": "durablestore:2", "resources": {"limits": {"memory": "2000M"}}, "upgrade": {"mode": "Supervised"}}),
    );
    world.settle();
    assert_eq!(world.setting("maxmemory"), "700000000");
    assert_eq!(world.process("orders-2").state.settings.get("maxmemory").unwrap(), "1400000000");
    world.patch_spec(json!({"config": {"maxmemory": 0}}));
    world.settle();
    assert_eq!(world.setting("maxmemory"), "0");
}

#[test]
fn labels_come_and_go_with_the_spec_and_those_of_others_stay() {
    let mut world = settled(json!({"pods": {"labels": {"team": "a", "tier": "db"}}}));
    edit(&mut world.objects("orders-1").pod, json!({"metadata": {"labels": {"mesh": "on"}}}));
    world.patch_spec(json!({"pods": {"labels": {"team": "b", "tier": null}}}));
    assert_eq!(world.settle(), ["update Pod orders-1"]);
    let labels = world.objects("orders-1").pod.clone().unwrap().labels().clone();
    assert_eq!((&*labels["team"], &*labels["mesh"], labels.get("tier")), ("b", "on", None));

    for (key, value) in
        [("durablestore.io/role", "primary"), ("a b", "c"), ("a,b", "c"), ("team", "a b")]
    {
        let mut world = world.clone();
        world.patch_spec(json!({"pods": {"labels": {key: value}}}));
        world.delete_pod("orders-1");
        world.settle();
        let pod = world.objects("orders-1").pod.clone().expect("it is made again all the same");
        assert!(key.starts_with("durablestore") || !pod.labels().contains_key(key));
        assert!(world.ready_condition().1.starts_with(&format!("spec.pods.labels.{key}: ")));
    }
}

#[test]
fn a_filling_volume_is_reported_without_flapping_and_the_store_stays_ready() {
    let mut world = settled(json!({}));
    for (percent, status) in [(79, "False"), (80, "True"), (77, "True"), (74, "False")] {
        world.process("orders-1").state.volume =
            Some(crate::engine::VolumeSpace { used: percent, total: 100 });
        world.settle();
        assert_eq!(world.api.store.condition(VOLUME_FILLING).unwrap().status, status, "{percent}");
        assert!(world.api.store.is_ready());
    }
}

#[test]
fn a_primary_that_the_kubelet_ends_with_no_deletion_hands_over_and_refuses_no_write() {
    for instances in [2, 3] {
        let mut world = settled(json!({"instances": instances}));
        world.patch_spec(json!({}));
        world.end_pod("orders-1");
        world.settle();
        world.assert_converged(instances, "durablestore:1");
        assert_eq!((&*world.primary(), world.refused), ("orders-2", 0));
        assert!(!world.history.contains(&"ElectionBegan".into()), "{:?}", world.history);
    }
}
