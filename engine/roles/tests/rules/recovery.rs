//! Checks that the store recovers once the faults have stopped. All times are simulated.

use crate::faults::{self, MAX_FAULT_DURATION};
use crate::network::{Endpoint, FaultRates, MAX_DELAY, Partition};
use crate::world::World;
use durablestore_roles::Role;
use std::time::Duration;

pub fn check(world: &mut World) {
    world.env.trace(format_args!("FAULTS END"));
    world.env.fault_rates = FaultRates::default();
    world.machines.iter_mut().filter(|it| !it.is_listed).for_each(|it| it.process = None);
    world.api.desired.stopping.clear();
    world.run_until(MAX_FAULT_DURATION + MAX_DELAY, |_| false);
    settles(world);
    stays_settled(world);
    survives_operator_outage(world);
    survives_replica_loss(world);
    survives_a_pause(world);
    waits_for_the_only_data(world);
    fails_over(world);
}

fn settles(world: &mut World) {
    let desired = &mut world.api.desired;
    desired.primary = desired.primary.take().or(desired.members.first().cloned());
    let is_settled = world.run_until(Duration::from_secs(30), |world| {
        // A store that has lost nothing must settle without a person's consent.
        let losses = ["volume lost", "pod deleted by force", "tail lost"];
        let is_empty = world.listed().all(|it| it.volume.written.is_none());
        if is_empty || losses.iter().any(|loss| world.env.counts.contains_key(loss)) {
            faults::accept_loss(world);
        }
        world.remove_unwanted_instances();
        is_as_desired(world)
    });
    let (ledger, waiting) = (&world.api.ledger, &world.operators[0].waiting);
    assert!(
        is_settled,
        "the store does not settle: {waiting:?} with {ledger:?} for {:?}",
        world.api.desired
    );
    world.run_until(Duration::from_secs(2), |_| false);
}

fn is_as_desired(world: &World) -> bool {
    let (ledger, desired) = (&world.api.ledger, &world.api.desired);
    let ([terms], Some(index)) = (&ledger.terms[..], world.lease_holder()) else { return false };
    let primary = &world.machines[index];
    let role = Role::Replica(primary.address());
    let mut replicas = world.listed().filter(|it| it.name != primary.name);
    ledger.change.is_none()
        && [&ledger.primary, &desired.primary].iter().all(|it| it.as_ref() == Some(&primary.name))
        && terms.sync_replicas == desired.sync_replicas
        && terms.mode == world.listed().all(|it| !it.is_released).then_some(desired.mode)
        && terms.out_of_sync.is_empty()
        && terms.members.len() == desired.members.len()
        && desired.members.iter().all(|name| terms.has(name))
        && replicas.all(|it| {
            it.instance().is_some_and(|it| (it.epoch(), it.role()) == (ledger.epoch, &role))
                && it.volume.written == primary.volume.written
        })
}

fn stays_settled(world: &mut World) {
    let activity = |world: &World| (world.api.version, world.env.counts.get("order").copied());
    let before = activity(world);
    world.run_until(Duration::from_secs(4), |_| false);
    assert_eq!(activity(world), before, "a settled store is written to or given orders");
}

fn survives_operator_outage(world: &mut World) {
    let outage = Duration::from_secs(5);
    let back = world.env.now + outage;
    world.operators.iter_mut().for_each(|operator| operator.restart(back, &mut world.env));
    let has_lapsed = world.run_until(outage, |world| world.lease_holder().is_none());
    assert!(!has_lapsed, "the lease lapses with no operator");
    assert!(takes_a_write(world, Duration::from_secs(1)), "writes stop with no operator");
}

/// Writes pause for under five seconds with one replica, and not at all with more.
fn survives_replica_loss(world: &mut World) {
    let (desired, primary) = (&world.api.desired, world.lease_holder().unwrap());
    if desired.members.len() < desired.sync_replicas as usize + 2 {
        return;
    }
    let timeout = Duration::from_secs(if desired.members.len() > 2 { 1 } else { 5 });
    let replica = world.listed().map(|it| it.endpoint).find(|it| *it != Endpoint::Machine(primary));
    let end = world.env.now + Duration::from_secs(7);
    faults::split(world, &[replica.unwrap()], Partition { until: end, holds_messages: false });
    while world.env.now < end {
        assert!(takes_a_write(world, timeout), "writes pause too long for a lost replica");
    }
    let is_back = world.run_until(Duration::from_secs(5), |world| is_as_desired(world));
    assert!(is_back, "a replica that has returned is not in sync");
}

fn survives_a_pause(world: &mut World) {
    let (epoch, index) = (world.api.ledger.epoch, world.lease_holder().unwrap());
    world.frozen_until.insert(Endpoint::Machine(index), world.env.now + Duration::from_secs(1));
    world.run_until(Duration::from_secs(5), |_| false);
    assert_eq!(world.api.ledger.epoch, epoch, "a pause of one second causes a failover");
}

/// The only replica loses its volume in an election, under terms that ask for no witness.
fn waits_for_the_only_data(world: &mut World) {
    let terms = world.api.ledger.current_terms().unwrap();
    if terms.mode.is_some() || (terms.members.len(), terms.sync_replicas) != (2, 0) {
        return;
    }
    let primary = world.lease_holder().unwrap();
    let replica =
        (0..world.machines.len()).find(|it| *it != primary && world.machines[*it].is_listed);
    let cut = Partition { until: world.env.now + Duration::from_secs(12), holds_messages: false };
    faults::split(world, &[Endpoint::Machine(primary)], cut);
    assert!(world.run_until(Duration::from_secs(5), |world| world.api.ledger.is_electing()));
    faults::lose_volume(world, replica.unwrap(), world.env.now);
    let is_back = world.run_until(Duration::from_secs(30), |world| is_as_desired(world));
    assert!(is_back, "the store does not recover when its data returns");
    world.run_until(Duration::from_secs(2), |_| false);
}

/// The primary's node goes silent for good.
fn fails_over(world: &mut World) {
    let desired = &world.api.desired;
    if desired.members.len() < desired.sync_replicas as usize + 2 {
        return;
    }
    let index = world.lease_holder().unwrap();
    faults::stop(world, index, Duration::MAX);
    let for_good = Partition { until: Duration::MAX, holds_messages: false };
    faults::split(world, &[Endpoint::Machine(index)], for_good);
    // The model's operator takes up to 0.65 s for each of its steps while an instance is silent.
    let terms = world.api.ledger.current_terms().unwrap();
    let is_short = terms.mode.is_some() && terms.copies() > 0;
    let timeout = Duration::from_secs(if is_short { 6 } else { 10 });
    assert!(takes_a_write(world, timeout), "the store does not fail over in {timeout:?}");
    if is_short {
        world.env.count("failover under a short lease");
    }
    world.run_until(Duration::from_secs(1), |_| false);
    let has_lapsed =
        world.run_until(Duration::from_secs(4), |world| world.lease_holder().is_none());
    assert!(!has_lapsed, "the lease lapses after a failover");
    world.env.count("failover after recovery");
}

fn takes_a_write(world: &mut World, timeout: Duration) -> bool {
    let before = world.env.oracle.writes;
    world.run_until(timeout, |world| world.env.oracle.writes > before)
}
