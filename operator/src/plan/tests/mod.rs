//! Plans, played out in a [`World`]. The suite in `e2e/` does the same on a real cluster.

mod access;
mod capacity;
mod certificates;
mod day_two;
mod deletion;
mod eviction;
mod failover;
mod follow;
mod health;
mod objects;
mod release;
mod resize;
mod restore;
mod safety;
mod scaling;
mod seeding;
mod sentinel;
mod settings;
mod shard;
mod spread;
mod standby;
mod upgrade;
mod volume;
mod volume_size;
mod world;

use serde_json::{Value, json};

use self::world::{World, edit};

const NOTHING: [&str; 0] = [];

fn settled(spec: Value) -> World {
    let mut world = World::new(spec);
    world.settle();
    assert_eq!(world.reason(), "Serving", "{}", world.ready_condition().1);
    world
}

fn three() -> Value {
    json!({"instances": 3})
}

/// Runs `start` once for each step that the operator takes in it, and kills the operator right
/// after that step. `check` then judges how each run ends.
fn with_crash_after_each_step(start: &World, check: impl Fn(&mut World)) {
    let mut whole = start.clone();
    whole.settle();
    check(&mut whole.clone());
    let actions = whole.actions - start.actions;
    assert!(actions >= 4, "{actions}");
    // Each run branches off where the one before did, so that the common part is played once.
    let mut trunk = start.clone();
    for action in start.actions + 1..=whole.actions {
        let mut world = loop {
            let mut next = trunk.clone();
            next.crash_after = Some(action);
            next.tick();
            if next.crash_after.take().is_none() {
                break next;
            }
            trunk = next;
        };
        world.settle();
        println!("killed after action {action} of {}", whole.actions);
        check(&mut world);
    }
}
