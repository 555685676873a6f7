//! Runs the real rules in a seeded simulation of engines, operators, volumes and a network.
//!
//! Each seed first injects faults, and checks the invariants after every event. The faults then
//! stop, and the store must settle, stay settled, keep working without its operators, and survive
//! the loss of its primary.
//!
//! `ROLES_SEEDS=7..8 ROLES_TRACE=1` replays one seed and prints what happened. `make mutants`
//! checks that a weakened rule fails here.

mod engine;
mod faults;
mod logs;
mod network;
mod operator;
mod oracle;
mod recovery;
#[path = "../seeds/mod.rs"]
mod seeds;
mod world;

use world::World;

/// Events that a full run must reach. A run that misses one has tested less than it claims.
const MILESTONES: [&str; 23] = [
    "replica out of sync",
    "primary alone in sync",
    "wait for an instance in sync",
    "loss accepted",
    "stalled volume",
    "read with too few replicas",
    "election",
    "election without every member",
    "handover",
    "handover withdrawn",
    "handover timed out",
    "terms secured",
    "swap lost to another operator",
    "orders held back",
    "synchronous write",
    "diverged tail dropped",
    "tail lost",
    "write sent ahead of its sync",
    "tail lost that another instance holds",
    "failover under a short lease",
    "volume lost",
    "restart as the only member",
    "failover after recovery",
];

#[test]
fn the_invariants_hold_through_faults_and_the_store_settles_afterwards() {
    seeds::run(0..300, &MILESTONES, |seed| {
        let mut world = World::new(seed);
        faults::inject_all(&mut world);
        recovery::check(&mut world);
        world.env.counts
    });
}

#[test]
fn a_seed_always_runs_the_same_way() {
    let run = || {
        let mut world = World::new(1);
        faults::inject_all(&mut world);
        (world.env.counts, world.api.ledger, world.env.rng.u64(..))
    };
    assert_eq!(run(), run());
}
