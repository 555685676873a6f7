use super::world::Process;
use super::*;
use crate::engine::EngineError;

#[test]
fn ready_is_what_the_engine_says_and_not_only_the_kubelet() {
    let cases: [(fn(&mut Process), _, _); 4] = [
        (|engine| engine.state.loading = true, "Loading", false),
        (
            |engine| engine.error = Some(EngineError::Unreachable("timed out".into())),
            "Unreachable",
            false,
        ),
        (|engine| engine.state.aof_write_failed = true, "AofWriteFailed", true),
        (|engine| engine.state.snapshot_failed = true, "SnapshotFailed", true),
    ];
    for (fault, reason, stalled) in cases {
        let mut world =
            settled(json!({"persistence": {"savePoints": [{"seconds": 9, "changes": 1}]}}));
        fault(world.process("orders-1"));
        assert_eq!(world.settle(), NOTHING);
        assert!(!world.api.store.is_ready());
        let kind = if stalled { "Stalled" } else { "Reconciling" };
        let condition = world.api.store.condition(kind).unwrap();
        assert_eq!((&*condition.status, &*condition.reason), ("True", reason));
    }
}

#[test]
fn a_status_of_an_older_spec_is_not_ready() {
    let mut world = settled(json!({}));
    world.patch_spec(json!({"config": {"hz": 20}}));
    assert!(!world.api.store.is_ready());
}

#[test]
fn a_store_is_not_ready_in_any_pass_before_it_is_as_its_spec_says() {
    for (change, instances, image) in [
        (json!({"instances": 3}), 3, "durablestore:1"),
        (json!({"instances": 1}), 1, "durablestore:1"),
        (json!({"image": "durablestore:2"}), 2, "durablestore:2"),
    ] {
        let mut world = settled(json!({"instances": 2}));
        world.patch_spec(change);
        world.run_until(|world| world.api.store.is_ready());
        world.assert_converged(instances, image);
    }
    let mut world = World::new(three());
    world.run_until(|world| world.api.store.is_ready());
    world.assert_converged(3, "durablestore:1");
}

#[test]
fn an_engine_that_will_not_start_is_quoted() {
    let mut world = settled(json!({}));
    world.crash("orders-1", json!({"exitCode": 1, "message": "loading\ndamaged at byte 7\n"}));
    assert_eq!(world.settle(), NOTHING);
    let message = "The engine in pod orders-1 keeps exiting, with status 1. damaged at byte 7";
    assert_eq!(world.ready_condition(), ("Crashing".into(), message.into()));
}

#[test]
fn an_evicted_pod_is_replaced() {
    let mut world = settled(json!({}));
    world.kill("orders-1");
    edit(&mut world.objects("orders-1").pod, json!({"status": {"phase": "Failed"}}));
    assert_eq!(
        world.settle()[..2],
        ["delete Pod orders-1, as it has stopped for good", "create Pod orders-1"]
    );
    world.assert_converged(1, "durablestore:1");
}
