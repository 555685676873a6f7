use k8s_openapi::apimachinery::pkg::util::intstr::IntOrString;

use super::*;

const IMAGE: &str = "durablestore:1";

#[test]
fn a_store_goes_on_writing_while_it_gains_synchronous_replicas_and_while_it_sheds_them() {
    let mut world = settled(json!({}));
    for (instances, sync_replicas) in [(3, 2), (1, 0)] {
        world.patch_spec(
            json!({"instances": instances, "replication": {"syncReplicas": sync_replicas}}),
        );
        with_crash_after_each_step(&world, |world| {
            world.assert_converged(instances, IMAGE);
            assert_eq!((world.refused, &*world.primary()), (0, "orders-1"));
            assert_eq!(world.status().ledger.unwrap().terms[0].sync_replicas, sync_replicas);
            let budget = world.api.budget.clone().unwrap().spec.unwrap();
            assert_eq!(budget.min_available, Some(IntOrString::Int(instances as i32 - 1)));
        });
        world.settle();
    }
}

#[test]
fn a_new_store_with_sync_replicas_acknowledges_nothing_without_its_replicas() {
    let mut world = World::new(json!({"instances": 3, "replication": {"syncReplicas": 1}}));
    world.starved = ["orders-2".into(), "orders-3".into()].into();
    world.settle();
    assert_eq!((world.acknowledged.len(), &*world.primary()), (0, "orders-1"));
    assert!(!world.ready_condition().1.contains("taking writes"));
}

#[test]
fn scaling_down_spares_the_primary_and_takes_a_replica_that_is_behind_first() {
    let mut world = settled(json!({"instances": 3}));
    world.starved.insert("orders-2".into());
    world.delete_pod("orders-1");
    world.settle();
    assert_eq!(world.endpoints(&world.api.read_service), ["orders-1", "orders-3"]);
    for left in [&["orders-1", "orders-3"][..], &["orders-3"]] {
        world.patch_spec(json!({"instances": left.len()}));
        world.settle();
        assert_eq!(world.pods(), left);
    }
}

#[test]
fn a_volume_is_not_deleted_while_no_primary_leads() {
    let mut world = settled(json!({"instances": 2}));
    world.patch_spec(json!({"instances": 1}));
    world.run_until(|world| !world.status().ledger.unwrap().counts_on("orders-2"));
    world.lose_node("orders-1");
    world.run_for(30);
    assert_eq!(world.disks.len(), 2);
}

#[test]
fn an_instance_on_its_way_out_stays_if_it_wins_an_election() {
    let mut world = settled(json!({"instances": 2, "replication": {"syncReplicas": 1}}));
    world.patch_spec(json!({"instances": 1, "replication": {"syncReplicas": 0}}));
    world.run_until(|world| world.status().roster[1].leaving);
    world.lose_volume("orders-1");
    world.settle();
    assert_eq!(world.pods(), ["orders-2"]);
    world.assert_converged(1, IMAGE);
}
