use kube::ResourceExt;

use super::*;

const MIB: u64 = 1 << 20;
const IMAGE: &str = "durablestore:1";

fn limited(memory: &str) -> Value {
    json!({"resources": {"limits": {"memory": memory}}})
}

fn holding(mebibytes: u64, spec: Value) -> World {
    let mut world = settled(spec);
    hold(&mut world, mebibytes);
    world
}

fn hold(world: &mut World, mebibytes: u64) {
    world.processes.values_mut().for_each(|it| it.state.data_memory = mebibytes * MIB);
}

/// Sets the pod's memory limit, as a LimitRange does when the pod is made.
fn give_limit(world: &mut World, memory: &str) {
    let spec = world.objects("orders-1").pod.as_mut().unwrap().spec.as_mut().unwrap();
    edit(&mut spec.containers[0], limited(memory));
}

#[test]
fn a_limit_that_the_data_does_not_fit_in_stalls_the_upgrade_and_retires_nothing() {
    for instances in [1, 3] {
        let mut world = holding(191, json!({"instances": instances}));
        let old = Vec::from_iter(world.pods().into_iter().map(String::from));
        world.patch_spec(limited("256Mi"));
        world.settle();
        let (reason, message) = world.ready_condition();
        assert_eq!((world.is_stalled(), &*reason), (true, "NotEnoughMemory"));
        assert!(message.contains("179 MiB") && message.contains("taking writes"), "{message}");
        assert_eq!(world.status().ledger.unwrap().terms[0].members, old);
        assert_eq!((&*world.primary(), world.setting("maxmemory")), ("orders-1", "0"));

        world.patch_spec(limited("512Mi"));
        world.settle();
        world.assert_converged(instances, IMAGE);
        assert_eq!((world.setting("maxmemory"), world.refused), ("375809630", 0));
    }
}

#[test]
fn data_that_has_outgrown_a_new_instance_is_not_handed_to_it_by_approval_or_by_request() {
    let mut world = holding(100, json!({"upgrade": {"mode": "Supervised"}}));
    world.patch_spec(limited("256Mi"));
    world.settle();
    assert_eq!(world.reason(), "AwaitingApproval");
    hold(&mut world, 191);
    let (revision, epoch) = (world.status().upgrade.unwrap().revision, world.status().epoch());
    world.patch_spec(json!({"upgrade": {"approvedRevision": revision}}));
    let request = format!("orders-2@{epoch}");
    world.api.store.annotations_mut().insert("durablestore.io/promote".into(), request);
    world.settle();
    assert_eq!((&*world.primary(), &*world.reason()), ("orders-1", "NotEnoughMemory"));

    hold(&mut world, 100);
    world.settle();
    world.assert_converged(1, IMAGE);
}

#[test]
fn a_maxmemory_in_the_spec_does_not_hide_a_limit_that_is_too_low() {
    let mut world = holding(240, json!({"config": {"maxmemory": "1gb"}}));
    world.patch_spec(limited("256Mi"));
    world.settle();
    assert_eq!((&*world.primary(), &*world.reason()), ("orders-1", "NotEnoughMemory"));
}

#[test]
fn a_full_cache_is_upgraded_under_the_same_maxmemory() {
    let mut by_config = limited("1Gi");
    by_config["config"] = json!({"maxmemory": "179mb"});
    for (spec, change) in
        [(limited("256Mi"), json!({"image": "durablestore:2"})), (by_config, limited("256Mi"))]
    {
        let mut world = holding(180, spec);
        world.patch_spec(change);
        world.settle();
        assert_eq!((&*world.primary(), &*world.reason()), ("orders-2", "Serving"));
    }
}

#[test]
fn a_primary_that_crashes_is_not_started_again_under_a_lower_limit() {
    let mut world = holding(191, limited("1Gi"));
    world.patch_spec(limited("256Mi"));
    world.settle();
    world.crash("orders-1", json!({"exitCode": 1}));
    assert!(!world.settle().iter().any(|step| step.starts_with("restart")));
}

#[test]
fn maxmemory_follows_a_limit_that_the_pod_was_given_and_holds_for_its_next_start() {
    let mut world = holding(100, json!({}));
    give_limit(&mut world, "256Mi");
    world.settle();
    assert_eq!((world.setting("maxmemory"), &*world.reason()), ("187904780", "Serving"));
    let pod = world.objects("orders-1").pod.clone().unwrap();
    assert_eq!(pod.annotations()["durablestore.io/maxmemory"], "187904780");

    give_limit(&mut world, "322122547200m");
    world.settle();
    assert_eq!(world.setting("maxmemory"), "225485750");
}

#[test]
fn a_limit_that_the_data_has_outgrown_does_not_lower_maxmemory() {
    let mut world = holding(191, json!({}));
    give_limit(&mut world, "256Mi");
    world.settle();
    assert_eq!((world.setting("maxmemory"), &*world.reason()), ("0", "NotEnoughMemory"));
}
