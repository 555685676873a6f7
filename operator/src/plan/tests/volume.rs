use super::*;
use crate::resources::volume;

#[test]
fn a_store_applied_again_takes_back_its_volume_once_the_old_pod_has_gone() {
    let mut world = settled(json!({}));
    let old_pod = world.objects("orders-1").pod.clone();
    world.reapply(json!({}));
    world.objects("orders-1").pod = old_pod;
    world.frozen.insert("orders-1".into());
    assert!(!world.settle().iter().any(|step| step.contains("orders-1")));
    assert_eq!(world.reason(), "Terminating");
    world.restore_nodes();
    world.delete_pod("orders-1");
    world.settle();
    world.assert_converged(1, "durablestore:1");
}

#[test]
fn a_store_applied_again_is_led_by_the_volume_with_the_newest_data() {
    let mut world = settled(json!({"instances": 3}));
    world.patch_spec(json!({"image": "durablestore:2"}));
    world.settle();
    let primary = world.primary();
    world.starved = world.pods().into_iter().map(String::from).collect();
    world.run_for(2);
    world.starved.clear();
    world.reapply(json!({"image": "durablestore:3"}));
    world.settle();
    assert_eq!(world.primary(), primary);
    world.assert_converged(1, "durablestore:3");
}

#[test]
fn a_lost_volume_is_not_replaced_by_an_empty_one() {
    for (spec, names) in
        [(json!({}), &["orders-1"][..]), (json!({"instances": 2}), &["orders-1", "orders-2"])]
    {
        let mut world = settled(spec);
        names.iter().for_each(|name| world.lose_volume(name));
        assert_eq!(world.settle(), NOTHING);
        assert_eq!(world.reason(), "VolumeLost");
    }
}

#[test]
fn a_deleted_claim_keeps_its_pod_and_a_second_instance_rescues_the_data() {
    let mut world = settled(json!({}));
    world.delete_claim("orders-1");
    assert_eq!(world.settle(), NOTHING);
    assert_eq!(world.reason(), "VolumeDeleted");
    world.patch_spec(json!({"instances": 2}));
    world.settle();
    world.assert_converged(2, "durablestore:1");
    assert_eq!((world.pods(), world.refused), (vec!["orders-2", "orders-3"], 0));
}

#[test]
fn a_volume_grows_but_does_not_shrink() {
    for (size, steps, reason) in [("2Gi", 2, "VolumeGrowing"), ("512Mi", 0, "VolumeCannotShrink")] {
        let mut world = settled(json!({"instances": 2}));
        world.patch_spec(json!({"storage": {"size": size}}));
        assert_eq!((world.settle().len(), &*world.reason()), (steps, reason));
    }
}

#[test]
fn a_misspelt_class_can_be_put_right_or_taken_out_before_there_is_a_volume() {
    for (named, class) in [(Some("fast"), "fast"), (None, "standard")] {
        let mut world = World::new(json!({"storage": {"storageClassName": "missing"}}));
        world.settle();
        assert_eq!(world.reason(), "Provisioning");
        world.patch_spec(json!({"storage": {"storageClassName": named}}));
        world.settle();
        world.assert_converged(1, "durablestore:1");
        assert_eq!(volume::class(world.objects("orders-1").volume.as_ref().unwrap()), Some(class));
    }
}
