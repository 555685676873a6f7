//! Tests that a store with the default settings loses no write, and that its status reports what
//! could be lost.

use durablestore_api::{ACCEPT_LOSS_ANNOTATION, RELEASE_ANNOTATION, RiskKind};

use super::*;

const IMAGE: &str = "durablestore:1";
const WRITING: &str = "The engine is taking writes.";

/// The replicas get nothing, the primary goes on alone, and then its node is lost.
fn lose_a_lone_primary(world: &mut World) {
    let replicas: Vec<_> = world.pods()[1..].iter().map(|name| name.to_string()).collect();
    world.starved.extend(replicas);
    let before = world.acknowledged.len();
    world.run_for(8);
    assert!(world.acknowledged.len() > before + 5);
    world.lose_node("orders-1");
    world.starved.clear();
    world.run_for(40);
}

fn annotate(world: &mut World, key: &str, value: &str) {
    edit(&mut world.api.store, json!({"metadata": {"annotations": {key: value}}}));
}

fn accept_loss(world: &mut World) {
    let consent = world.status().loss_to_accept.unwrap();
    annotate(world, ACCEPT_LOSS_ANNOTATION, &consent);
}

fn kept(world: &World) -> Vec<String> {
    world.status().kept_volumes.into_iter().map(|kept| kept.name).collect()
}

fn risks(world: &World) -> Vec<RiskKind> {
    world.status().risks.into_iter().map(|risk| risk.kind).collect()
}

#[test]
fn a_replica_that_may_lack_a_write_is_not_elected_and_the_status_names_the_instance_that_has_it() {
    for instances in [2, 3, 5] {
        let mut world = settled(json!({"instances": instances}));
        lose_a_lone_primary(&mut world);
        let (reason, message) = world.ready_condition();
        assert_eq!((world.is_stalled(), &*reason), (true, "NoQuorum"));
        assert!(message.contains("The store needs orders-1 with its data."), "{message}");
        assert!(!message.contains(WRITING));
        world.restore_nodes();
        world.settle();
        world.assert_converged(instances, IMAGE);
        assert_eq!((world.status().loss_to_accept, kept(&world)), (None, vec![]));
    }
}

#[test]
fn an_election_that_is_only_under_way_asks_nothing_of_a_person() {
    let mut world = World::new(json!({"instances": 2}));
    for tick in 0..60 {
        if tick == 30 {
            world.kill("orders-1");
        }
        world.tick();
        assert_eq!((world.is_stalled(), world.status().loss_to_accept), (false, None));
    }
    assert_eq!(world.status().epoch(), 2);
}

#[test]
fn the_new_instance_of_a_supervised_upgrade_is_not_elected_without_every_write() {
    let mut world = settled(json!({"upgrade": {"mode": "Supervised"}}));
    world.patch_spec(json!({"image": "durablestore:2"}));
    world.settle();
    assert_eq!(world.reason(), "AwaitingApproval");
    lose_a_lone_primary(&mut world);
    assert_eq!((&*world.reason(), &*world.primary()), ("NoQuorum", "orders-1"));
    assert!(world.disks.contains_key("orders-1"));
}

#[test]
fn losing_a_replica_pauses_writes_for_a_moment_with_two_instances_and_not_at_all_with_three() {
    for (instances, ticks) in [(2, 1..10), (3, 0..1)] {
        let mut world = settled(json!({"instances": instances}));
        world.patch_spec(json!({}));
        world.lose_node("orders-2");
        world.run_for(20);
        assert!(ticks.contains(&world.refused), "{}", world.refused);
        assert_eq!(risks(&world).contains(&RiskKind::LostVolume), instances == 2);
        assert!(world.history.contains(&"OutOfSync".into()));
    }
}

#[test]
fn an_accepted_loss_is_reported_and_its_volume_outlasts_its_instance_until_it_is_released() {
    let mut world = settled(json!({"instances": 2}));
    lose_a_lone_primary(&mut world);
    let lost = world.disks["orders-1"].writes.clone();
    accept_loss(&mut world);
    with_crash_after_each_step(&world, |world| {
        world.run_for(5);
        assert_eq!((&*world.primary(), kept(world)), ("orders-2", vec!["orders-1".into()]));
    });
    world.run_for(700);
    assert!(world.history.contains(&"LossAccepted".into()));
    world.restore_nodes();
    world.settle();
    assert_eq!((world.pods(), &*world.reason()), (vec!["orders-2", "orders-3"], "Serving"));
    assert_eq!((kept(&world), &world.disks["orders-1"].writes), (vec!["orders-1".into()], &lost));

    // A store that is applied again neither uses the kept volume for an instance nor forgets it.
    world.reapply(json!({"instances": 2}));
    world.settle();
    assert_eq!(
        (world.pods(), kept(&world)),
        (vec!["orders-2", "orders-3"], vec!["orders-1".into()])
    );

    let release = world.status().kept_volumes[0].release();
    annotate(&mut world, RELEASE_ANNOTATION, &release);
    world.settle();
    assert_eq!((kept(&world), world.disks.contains_key("orders-1")), (vec![], false));
}

#[test]
fn a_former_primary_that_returns_with_dropped_writes_keeps_its_volume_through_an_upgrade() {
    let mut world = settled(json!({"instances": 2}));
    lose_a_lone_primary(&mut world);
    accept_loss(&mut world);
    world.run_for(10);
    world.restore_nodes();
    world.settle();
    assert!(world.history.contains(&"WritesDropped".into()));
    assert!(world.status().kept_volumes[0].dropped_bytes > Some(5));
    // The claim's annotation keeps the volume listed, even if the store is applied again.
    world.reapply(json!({"instances": 2}));
    world.settle();
    assert!(world.history.contains(&"VolumesTakenBack".into()));
    world.patch_spec(json!({"image": "durablestore:2"}));
    world.settle();
    assert_eq!((world.pods().len(), &*world.reason()), (2, "Serving"));
    assert_eq!(
        (kept(&world), world.disks.contains_key("orders-1")),
        (vec!["orders-1".into()], true)
    );
}

#[test]
fn under_everysec_a_replica_that_returns_after_a_restarted_primary_has_led_keeps_its_volume() {
    let mut world = settled(json!({"instances": 2, "persistence": {"aof": {"fsync": "everysec"}}}));
    world.lose_node("orders-2");
    world.kill("orders-1");
    let disk = world.disks.get_mut("orders-1").unwrap();
    disk.writes.truncate(disk.writes.len() - 2);
    disk.position.as_mut().unwrap().offset -= 2;
    world.run_for(10);
    world.restore_nodes();
    world.settle();
    assert_eq!((&*world.primary(), kept(&world)), ("orders-1", vec!["orders-2".into()]));
    assert!(world.history.contains(&"WritesDropped".into()));
}

#[test]
fn a_replica_with_no_room_for_a_full_sync_is_rebuilt() {
    let mut world = settled(json!({"instances": 2}));
    world.starved.insert("orders-2".into());
    world.link_error = "cannot write temp-sync.rdb: No space left on device (os error 28)";
    world.run_for(40);
    world.assert_converged(2, IMAGE);
    assert_eq!(world.pods(), ["orders-1", "orders-3"]);
}

#[test]
fn consent_to_one_loss_accepts_no_later_one() {
    let mut world = settled(json!({"instances": 2}));
    lose_a_lone_primary(&mut world);
    let consent = world.status().loss_to_accept.unwrap();
    world.restore_nodes();
    world.settle();
    annotate(&mut world, ACCEPT_LOSS_ANNOTATION, &consent);
    lose_a_lone_primary(&mut world);
    assert_eq!((&*world.reason(), &*world.primary()), ("NoQuorum", "orders-1"));
}

#[test]
fn the_last_of_three_instances_leads_once_the_other_two_are_given_up() {
    let mut world = settled(json!({"instances": 3}));
    ["orders-1", "orders-2"].into_iter().for_each(|name| world.lose_node(name));
    world.run_for(40);
    assert_eq!((&*world.reason(), world.status().in_sync), ("NoQuorum", Some(1)));
    ["orders-1", "orders-2"].into_iter().for_each(|name| world.kill(name));
    accept_loss(&mut world);
    world.run_for(10);
    assert_eq!(
        (&*world.primary(), kept(&world)),
        ("orders-3", vec!["orders-1".into(), "orders-2".into()])
    );
    assert!(world.ready_condition().1.ends_with(WRITING));
}

#[test]
fn the_volume_of_a_deposed_primary_is_listed_until_it_is_in_sync_again() {
    let mut world = settled(json!({"instances": 2}));
    world.lose_node("orders-1");
    world.settle();
    assert_eq!((&*world.primary(), kept(&world)), ("orders-2", vec!["orders-1".into()]));
    world.restore_nodes();
    world.settle();
    world.assert_converged(2, IMAGE);
    assert_eq!(kept(&world), NOTHING);
}

#[test]
fn an_asynchronous_store_never_waits_for_a_replica_and_elects_only_one_that_was_in_sync() {
    let spec = json!({"instances": 2, "replication": {"mode": "Asynchronous"}});
    let mut world = settled(spec.clone());
    world.patch_spec(json!({}));
    world.starved.insert("orders-2".into());
    world.run_for(1);
    assert_eq!(world.refused, 0);
    world.lose_node("orders-1");
    world.settle();
    assert_eq!(world.primary(), "orders-2");
    assert!(world.history.contains(&"WritesMayBeLost".into()));

    let mut world = settled(spec);
    lose_a_lone_primary(&mut world);
    assert_eq!(world.reason(), "NoQuorum");
}

#[test]
fn a_store_becomes_synchronous_once_no_instance_runs_the_release_and_says_so_until_then() {
    let mut world = settled(json!({"instances": 2, "image": "released"}));
    for (image, is_released) in [("released", true), (IMAGE, false), ("released", true)] {
        world.patch_spec(json!({"image": image}));
        world.settle();
        world.assert_converged(2, image);
        let risk = world.api.store.risk(RiskKind::LostVolume);
        assert_eq!(
            risk.map(|it| it.message.contains("release 0.1.0")),
            is_released.then_some(true)
        );
        assert_eq!(world.status().ledger.unwrap().terms[0].mode.is_none(), is_released);
    }
}

#[test]
fn a_store_that_lacks_its_sync_replicas_starts_a_replacement_within_a_minute() {
    let mut world = settled(json!({"instances": 2, "replication": {"syncReplicas": 1}}));
    world.lose_node("orders-1");
    world.run_for(15);
    assert_eq!(world.primary(), "orders-2");
    assert!(!world.ready_condition().1.contains(WRITING));
    world.run_for(45);
    assert_eq!(world.endpoints(&world.api.read_service), ["orders-2", "orders-3"]);
    assert!(world.ready_condition().1.ends_with(WRITING));
}

#[test]
fn a_primary_whose_volume_has_stalled_is_replaced_if_a_replica_has_one_that_works() {
    let mut world = settled(json!({"instances": 2}));
    world.processes.values_mut().for_each(|process| process.facts.stalled_millis = 15_000);
    world.run_for(10);
    let (reason, message) = world.ready_condition();
    assert_eq!((&*reason, &*world.primary()), ("VolumeStalled", "orders-1"));
    assert!(message.contains("volume of orders-1") && !message.contains(WRITING), "{message}");
    world.process("orders-2").facts.stalled_millis = 0;
    world.run_for(10);
    assert_eq!(world.primary(), "orders-2");
}

#[test]
fn the_status_says_that_writes_are_taken_only_if_one_through_the_service_would_be() {
    let mut world = settled(json!({}));
    assert!(world.plan().serving);
    world.process("orders-1").facts.write_obstacle = Some("OOM command not allowed".into());
    world.settle();
    assert_eq!((world.plan().serving, &*world.reason()), (false, "OutOfMemory"));

    let mut world = settled(json!({}));
    let unlabelled = json!({"metadata": {"labels": {"durablestore.io/role": "replica"}}});
    edit(&mut world.objects("orders-1").pod, unlabelled);
    assert!(!world.plan().serving);
}

#[test]
fn the_status_lists_what_the_settings_could_lose() {
    use RiskKind::*;
    let limit = json!({"limits": {"memory": "1Gi"}});
    for (spec, expected) in [
        (json!({}), &[LostVolume, NoBackup, NoMemoryLimit, NoTls][..]),
        (json!({"instances": 2, "resources": limit}), &[NoBackup, NoTls]),
        (
            json!({"instances": 2, "resources": limit, "persistence": {"aof": {"fsync": "everysec"}}}),
            &[PowerCut, NoBackup, NoTls],
        ),
        (
            json!({"instances": 2, "resources": limit, "persistence": {"aof": {"enabled": false}}}),
            &[PowerCut, NoBackup, NoTls],
        ),
        (
            json!({"instances": 2, "resources": limit, "replication": {"mode": "Asynchronous"}}),
            &[LostVolume, NoBackup, NoTls],
        ),
    ] {
        assert_eq!(risks(&settled(spec.clone())), expected, "{spec}");
    }
}

#[test]
fn there_are_save_points_by_default_only_with_no_log() {
    assert_eq!(settled(json!({})).setting("save"), "");
    let world = settled(json!({"persistence": {"aof": {"enabled": false}}}));
    assert_eq!(world.setting("save"), "3600 1 300 100 60 10000");
}
