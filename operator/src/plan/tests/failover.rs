use super::*;

const IMAGE: &str = "durablestore:1";

#[test]
fn the_operator_may_die_after_any_step_of_a_failover() {
    let mut world = settled(three());
    // Only orders-3 has every write.
    world.starved.insert("orders-2".into());
    world.run_for(2);
    world.lose_node("orders-1");
    world.starved.clear();
    with_crash_after_each_step(&world, |world| {
        assert_eq!(world.endpoints(&world.api.service), ["orders-3"]);
        assert_eq!(world.endpoints(&world.api.read_service), ["orders-2", "orders-3"]);
        assert!(world.ready_condition().1.ends_with("The engine is taking writes."));
        world.restore_nodes();
        world.settle();
        world.assert_converged(3, IMAGE);
        assert_eq!(world.primary(), "orders-3");
    });
}

#[test]
fn the_operator_may_die_after_any_step_of_rebuilding_a_lost_primary() {
    let mut world = settled(three());
    world.lose_volume("orders-1");
    with_crash_after_each_step(&world, |world| {
        world.assert_converged(3, IMAGE);
        assert_eq!(world.pods(), ["orders-2", "orders-3", "orders-4"]);
    });
}

#[test]
fn the_operator_may_die_after_any_step_of_handing_over_from_a_deleted_pod() {
    let mut world = settled(json!({"instances": 2}));
    world.patch_spec(json!({}));
    world.delete_pod("orders-1");
    with_crash_after_each_step(&world, |world| {
        world.assert_converged(2, IMAGE);
        assert_eq!(world.primary(), "orders-2");
        assert!(!world.history.contains(&"ElectionBegan".into()));
    });
    world.run_until(|world| world.primary() == "orders-2");
    assert_eq!(world.endpoints(&world.api.service), ["orders-2"]);
    world.settle();
    assert_eq!(world.refused, 0);
}

#[test]
fn the_operator_keeps_a_primary_writing_whose_replica_is_gone_and_writes_nothing_for_it() {
    let mut world = settled(json!({"instances": 2}));
    world.patch_spec(json!({}));
    world.lose_node("orders-2");
    world.settle();
    assert_eq!(world.endpoints(&world.api.read_service), ["orders-1"]);
    let before = (world.actions, world.refused);
    world.run_for(60);
    assert_eq!((world.actions, world.refused), before);
}

#[test]
fn a_spec_that_cannot_be_used_stops_no_failover() {
    let mut world = settled(json!({"instances": 2}));
    world.patch_spec(json!({"instances": 0}));
    world.lose_node("orders-1");
    world.settle();
    assert_eq!(world.endpoints(&world.api.service), ["orders-2"]);
    assert_eq!(world.reason(), "InvalidSpec");
}

#[test]
fn a_primary_that_is_killed_is_waited_for_where_it_may_hold_the_only_copy() {
    let mut world = settled(json!({"instances": 2}));
    world.starved.insert("orders-2".into());
    world.run_for(6);
    world.starved.clear();
    world.crash("orders-1", json!({"exitCode": 137}));
    world.run_for(20);
    world.delete_pod("orders-1");
    world.settle();
    assert_eq!(world.primary(), "orders-1");
    world.assert_converged(2, IMAGE);
}

#[test]
fn a_primary_that_comes_back_empty_wipes_nobody() {
    for instances in [1, 2] {
        let mut world = settled(json!({"instances": instances}));
        world.kill("orders-1");
        world.disks.remove("orders-1");
        world.settle();
        match instances {
            1 => assert_eq!((world.is_stalled(), &*world.reason()), (true, "DataLost")),
            _ => world.assert_converged(2, IMAGE),
        }
    }
}

#[test]
fn a_store_that_could_lose_writes_by_failing_over_stalls_instead() {
    let mut world = settled(three());
    world.lose_node("orders-1");
    world.lose_node("orders-2");
    world.run_for(40);
    assert_eq!((world.is_stalled(), &*world.reason()), (true, "NoQuorum"));
    world.restore_nodes();
    world.settle();
    world.assert_converged(3, IMAGE);
}

#[test]
fn a_replica_with_a_damaged_or_lost_volume_is_rebuilt_under_a_new_name() {
    let faults: [fn(&mut World); 4] = [
        |world| world.lose_volume("orders-2"),
        |world| world.delete_claim("orders-2"),
        |world| world.crash("orders-2", json!({"exitCode": 1, "message": "damaged at byte 7"})),
        |world| world.process("orders-2").state.aof_write_failed = true,
    ];
    for fault in faults {
        let mut world = settled(json!({"instances": 2}));
        world.patch_spec(json!({}));
        fault(&mut world);
        world.run_for(30);
        world.assert_converged(2, IMAGE);
        assert_eq!(world.pods(), ["orders-1", "orders-3"]);
        assert!(world.refused < 10, "{}", world.refused);
    }
}

#[test]
fn a_new_instance_that_loses_its_volume_does_not_get_another() {
    let mut world = settled(json!({}));
    world.starved.insert("orders-2".into());
    world.patch_spec(json!({"instances": 2}));
    world.settle();
    world.lose_volume("orders-2");
    world.settle();
    assert_eq!(world.pods(), ["orders-1", "orders-3"]);
}

#[test]
fn a_replica_on_a_node_that_stays_away_is_rebuilt_though_its_objects_linger() {
    let mut world = settled(json!({"instances": 2}));
    world.lose_node("orders-2");
    world.run_for(590);
    assert_eq!(world.pods(), ["orders-1", "orders-2"]);
    world.run_until(|world| world.api.store.is_ready());
    assert_eq!(world.endpoints(&world.api.read_service), ["orders-1", "orders-3"]);
    world.restore_nodes();
    world.settle();
    world.assert_converged(2, IMAGE);
}

#[test]
fn a_primary_that_cannot_write_hands_over_unless_its_replica_cannot_either() {
    let mut world = settled(json!({"instances": 2}));
    world.processes.values_mut().for_each(|process| process.state.aof_write_failed = true);
    world.run_for(30);
    assert_eq!(
        (world.pods().len(), &*world.primary(), &*world.reason()),
        (2, "orders-1", "AofWriteFailed")
    );
    world.process("orders-2").state.aof_write_failed = false;
    world.run_for(30);
    assert_eq!(world.pods(), ["orders-2", "orders-3"]);
}
