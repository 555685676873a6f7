use super::world::Storage;
use super::*;

const NEW: &str = "durablestore:2";

fn sources(world: &World) -> Vec<Option<String>> {
    let claims = world.api.instances.values().filter_map(|instance| instance.volume.clone());
    claims.map(|claim| claim.spec.unwrap().data_source.map(|source| source.name)).collect()
}

#[test]
fn every_new_instance_starts_from_one_snapshot_wherever_the_operator_dies() {
    let mut world = settled(json!({"instances": 2}));
    world.patch_spec(json!({"image": NEW, "upgrade": {"mode": "Supervised"}}));
    with_crash_after_each_step(&world, |world| {
        let name = "orders-upgrade-first-3";
        assert_eq!(world.reason(), "AwaitingApproval");
        assert_eq!(sources(world), [None, Some(name.into()), Some(name.into())]);
        assert_eq!(Vec::from_iter(world.snapshots.keys()), [name]);
        assert!(world.process("orders-1").seals.is_empty());
    });
}

#[test]
fn an_upgrade_that_cannot_use_a_snapshot_says_so_and_makes_a_full_sync() {
    for (storage, class, snapshots) in [
        (Storage::NoSnapshots, "standard", 0),
        (Storage::NoRoomToSeal, "standard", 0),
        (Storage::SnapshotsFail, "standard", 0),
        (Storage::ClonesAreDamaged, "standard", 1),
        (Storage::Healthy, "fast", 1),
    ] {
        let mut world = settled(json!({}));
        world.storage = storage;
        world.patch_spec(json!({"image": NEW, "storage": {"storageClassName": class}}));
        world.run_until(|world| world.reason() == "Draining");
        assert!(world.process("orders-1").seals.is_empty());
        world.settle();
        world.assert_converged(1, NEW);
        assert_eq!(world.history.iter().filter(|event| *event == "FullSync").count(), 1);
        assert_eq!(
            (sources(&world), world.snapshots.len(), world.refused),
            (vec![None], snapshots, 0)
        );
    }
}

#[test]
fn a_snapshot_is_not_made_by_the_pass_that_gives_it_up() {
    let mut world = settled(json!({}));
    world.storage = Storage::SnapshotsAreRefused;
    world.patch_spec(json!({"image": NEW}));
    while !world.history.iter().any(|event| event == "FullSync") {
        // Had the refusals ended just before this pass, it must not have left a snapshot unlisted.
        let mut relenting = world.clone();
        relenting.storage = Storage::Healthy;
        relenting.tick();
        if relenting.history.iter().any(|event| event == "FullSync") {
            assert_eq!(Vec::from_iter(relenting.snapshots.keys()), [""; 0]);
            return;
        }
        world.tick();
    }
    panic!("no pass gave up");
}

#[test]
fn a_revert_in_mid_snapshot_leaves_no_seal_and_no_snapshot() {
    let mut world = settled(json!({}));
    world.storage = Storage::SnapshotsFail;
    world.patch_spec(json!({"image": NEW}));
    world.run_until(|world| !world.snapshots.is_empty());
    world.patch_spec(json!({"image": null}));
    world.settle();
    world.assert_converged(1, "durablestore:1");
    assert!(world.snapshots.is_empty() && world.process("orders-1").seals.is_empty());
}

#[test]
fn the_snapshots_of_the_last_two_upgrades_are_kept() {
    let mut world = settled(json!({}));
    for version in 2..=4 {
        world.patch_spec(json!({"image": format!("durablestore:{version}")}));
        world.settle();
    }
    let kept = ["orders-upgrade-first-3", "orders-upgrade-first-4"];
    assert_eq!(Vec::from_iter(world.snapshots.keys()), kept);
    assert_eq!(world.status().upgrade_snapshots, kept);
}

#[test]
fn scaling_takes_no_snapshot() {
    assert!(settled(json!({"instances": 3})).snapshots.is_empty());
}
