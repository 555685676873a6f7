use durablestore_api::UpgradeStep;

use super::*;

const OLD: &str = "durablestore:1";
const NEW: &str = "durablestore:2";

fn upgrading(spec: Value) -> World {
    let mut world = settled(spec);
    world.patch_spec(json!({"image": NEW}));
    world
}

#[test]
fn the_status_and_the_events_show_each_step() {
    let mut world = upgrading(json!({}));
    world.settle();
    assert_eq!(
        world.history,
        [
            "UpgradeStarted",
            "step Snapshotting",
            "SnapshotTaken",
            "InstanceAdded",
            "SeedingFromSnapshot",
            "step Starting",
            "step Syncing",
            "step ComparingDigests",
            "DigestsMatch",
            "MembersChanged",
            "HandoverBegan",
            "step HandingOver",
            "HandedOver",
            "InstanceRetired",
            "step Draining",
            "MembersChanged",
            "UpgradeFinished",
        ]
    );
}

#[test]
fn the_operator_may_die_after_any_step_of_upgrading_one_instance() {
    with_crash_after_each_step(&upgrading(json!({})), |world| {
        world.assert_converged(1, NEW);
        assert_eq!((world.refused, world.max_pods), (0, 2));
        assert_eq!(world.pods(), ["orders-2"]);
    });
}

#[test]
fn the_operator_may_die_after_any_step_of_upgrading_three_instances() {
    with_crash_after_each_step(&upgrading(three()), |world| {
        world.assert_converged(3, NEW);
        assert_eq!((world.refused, world.max_pods), (0, 4));
        assert_eq!(world.pods(), ["orders-4", "orders-5", "orders-6"]);
    });
}

#[test]
fn a_revert_at_any_moment_converges_and_costs_no_write() {
    for (spec, instances) in
        [(json!({}), 1), (json!({"instances": 2, "replication": {"syncReplicas": 1}}), 2)]
    {
        let mut trunk = upgrading(spec);
        while !trunk.api.store.is_ready() {
            trunk.tick();
            let mut world = trunk.clone();
            world.patch_spec(json!({"image": OLD}));
            world.settle();
            world.assert_converged(instances, OLD);
            assert_eq!(world.refused, 0);
        }
    }
}

#[test]
fn the_primary_may_be_lost_at_any_moment_of_an_upgrade() {
    let mut trunk = upgrading(three());
    while !trunk.api.store.is_ready() {
        trunk.tick();
        let mut world = trunk.clone();
        world.lose_node(&trunk.primary());
        // Any longer, and the upgrade would retire that instance and keep its volume.
        world.run_for(5);
        world.restore_nodes();
        world.settle();
        world.assert_converged(3, NEW);
    }
}

#[test]
fn the_store_never_has_fewer_instances_in_sync_and_the_old_primary_is_drained_before_it_goes() {
    let mut world = upgrading(json!({"instances": 3}));
    let mut most_relayed = 0;
    while !world.api.store.is_ready() {
        world.tick();
        assert!(world.endpoints(&world.api.read_service).len() >= 3);
        most_relayed = most_relayed.max(world.relayed("orders-1"));
        let pod = world.objects("orders-1").pod.as_ref();
        if pod.is_some_and(|pod| pod.metadata.deletion_timestamp.is_some()) {
            assert_eq!(world.relayed("orders-1"), 0);
        }
    }
    assert!(most_relayed > 0);
}

#[test]
fn only_a_change_that_needs_a_restart_brings_a_new_instance() {
    for (change, primary) in [
        (json!({"image": NEW}), "orders-2"),
        (json!({"resources": {"limits": {"memory": "2Gi"}}}), "orders-2"),
        (json!({"config": {"databases": 32}}), "orders-2"),
        (json!({"placement": {"tolerations": [{"operator": "Exists"}]}}), "orders-2"),
        (json!({"storage": {"storageClassName": "fast"}}), "orders-2"),
        (json!({"storage": {"storageClassName": "standard"}}), "orders-1"),
        (json!({"resources": {"limits": {"memory": "1024Mi"}}}), "orders-1"),
        (
            json!({"image": OLD, "deletionPolicy": "Delete", "upgrade": {"mode": "Supervised"}}),
            "orders-1",
        ),
    ] {
        let mut world = settled(json!({"resources": {"limits": {"memory": "1Gi"}}}));
        world.patch_spec(change.clone());
        world.settle();
        assert_eq!(
            (&*world.primary(), &*world.reason(), world.refused),
            (primary, "Serving", 0),
            "{change}"
        );
    }
}

#[test]
fn an_upgrade_that_cannot_finish_says_why_and_a_revert_converges() {
    let cases: [(_, fn(&mut World), _); 6] = [
        (json!({"image": "missing"}), |_| {}, "ImageUnavailable"),
        (json!({"image": "crashes"}), |_| {}, "Crashing"),
        (json!({"image": "misreads"}), |_| {}, "DigestMismatch"),
        (json!({"placement": {"nodeSelector": {"disk": "gold"}}}), |_| {}, "Unschedulable"),
        (json!({"storage": {"storageClassName": "missing"}}), |_| {}, "Unschedulable"),
        (json!({"image": NEW}), |world| world.starved = ["orders-2".into()].into(), "SyncStalled"),
    ];
    for (change, fault, reason) in cases {
        let mut world = settled(json!({}));
        world.patch_spec(change.clone());
        fault(&mut world);
        world.run_for(60);
        assert_eq!((world.is_stalled(), &*world.reason()), (true, reason), "{change}");
        assert!(world.ready_condition().1.ends_with("The engine is taking writes."));
        assert_eq!(world.endpoints(&world.api.read_service), ["orders-1"]);

        assert_eq!(world.refused, 0);
        world.patch_spec(json!({"image": OLD, "placement": null, "storage": null}));
        let steps = world.settle();
        assert!(!steps.iter().any(|step| step.contains("Pod orders-1")), "{steps:?}");
        world.assert_converged(1, OLD);
    }
}

#[test]
fn a_version_that_misreads_the_data_is_not_promoted_even_when_the_primary_is_in_trouble() {
    let troubles: [fn(&mut World); 3] = [
        |world| world.lose_node("orders-1"),
        |world| world.delete_pod("orders-1"),
        |world| world.crash("orders-1", json!({"exitCode": 137, "reason": "OOMKilled"})),
    ];
    for trouble in troubles {
        let mut world = settled(json!({}));
        world.patch_spec(json!({"image": "misreads"}));
        world.settle();
        trouble(&mut world);
        world.run_for(150);
        assert_eq!((&*world.primary(), &*world.image("orders-1")), ("orders-1", OLD));
    }
}

#[test]
fn a_handover_that_fails_is_tried_again_ever_less_often() {
    let mut world = upgrading(json!({}));
    world.handovers_fail = true;
    world.run_for(100);
    assert_eq!((world.is_stalled(), &*world.reason(), world.refused), (true, "HandoverFailed", 0));
    assert_eq!(world.history.iter().filter(|event| *event == "HandoverBegan").count(), 5);
    world.handovers_fail = false;
    world.run_until(|world| world.api.store.is_ready());
    world.assert_converged(1, NEW);
}

#[test]
fn a_supervised_upgrade_waits_for_the_approval_of_its_own_revision() {
    let mut world = upgrading(
        json!({"instances": 2, "upgrade": {"mode": "Supervised", "approvedRevision": "earlier"}}),
    );
    world.run_for(60);
    let upgrade = world.status().upgrade.unwrap();
    assert_eq!((upgrade.step, &*world.primary()), (UpgradeStep::AwaitingApproval, "orders-1"));
    assert_eq!((world.is_stalled(), &*world.reason()), (false, "AwaitingApproval"));
    assert!(world.ready_condition().1.contains(&upgrade.revision));

    world.patch_spec(json!({"upgrade": {"approvedRevision": upgrade.revision}}));
    world.settle();
    world.assert_converged(2, NEW);
}

#[test]
fn a_store_that_cannot_start_is_corrected_in_place() {
    let mut world = settled(json!({}));
    world.crash("orders-1", json!({"exitCode": 137, "reason": "OOMKilled"}));
    world.patch_spec(json!({"resources": {"limits": {"memory": "2Gi"}}}));
    with_crash_after_each_step(&world, |world| {
        world.assert_converged(1, OLD);
        assert_eq!(world.pods(), ["orders-1"]);
    });

    let mut world = World::new(json!({"image": "missing"}));
    world.settle();
    world.patch_spec(json!({"image": NEW}));
    world.settle();
    world.assert_converged(1, NEW);
}
