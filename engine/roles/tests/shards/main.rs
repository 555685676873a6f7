//! Runs the real rules of a cluster in a seeded simulation of shards, operators and a network.
//!
//! Each seed first changes the number of shards again and again under faults, and checks the
//! invariants at every commit. The faults then stop, and the slots must end evenly spread, stay so,
//! and all take writes.
//!
//! A shard is modelled by what the rules of one store promise: a log whose committed part outlasts
//! any failover. `ROLES_SEEDS=7..8 ROLES_TRACE=1` replays one seed and prints what happened.
//! `make mutants` checks that a weakened rule fails here.

mod faults;
mod network;
mod operator;
mod oracle;
mod primary;
#[path = "../seeds/mod.rs"]
mod seeds;
mod shard;
mod spread;
mod world;

use world::World;

/// Events that a full run must reach. A run that misses one has tested less than it claims.
const MILESTONES: [&str; 17] = [
    "move finished",
    "move withdrawn",
    "move revoked",
    "attempt refused",
    "release lost in a failover",
    "release inherited",
    "deposed primary sent a copy",
    "state lost",
    "state dropped",
    "record lost",
    "record recovered",
    "swap lost to another operator",
    "orders held back",
    "stale report",
    "operator restarted",
    "shard removed",
    "cut between release and acquisition",
];

#[test]
fn the_invariants_hold_through_faults_and_the_slots_end_evenly_spread() {
    seeds::run(0..150, &MILESTONES, |seed| {
        let mut world = World::new(seed);
        faults::inject_all(&mut world);
        oracle::check_convergence(&mut world);
        world.env.counts
    });
}

#[test]
fn a_seed_always_runs_the_same_way() {
    let run = || {
        let mut world = World::new(1);
        faults::inject_all(&mut world);
        (world.env.counts, world.api.record.map, world.env.rng.u64(..))
    };
    assert_eq!(run(), run());
}
