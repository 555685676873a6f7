//! The faults and the changes of the spec. Many are aimed at a shard whose state has just changed.

use crate::network::{FaultRates, MAX_DELAY, MAX_SHARDS};
use crate::operator::Operator;
use crate::oracle;
use crate::shard::Shard;
use crate::world::World;

const STEPS: u64 = 700;

/// The loss, beyond failovers, that a seed allows.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Loss {
    Nothing,
    /// The shards have no log, so a restart empties one.
    State,
    /// A shard distrusts its state, as after an election that may have lost writes, but has lost none.
    Trust,
    /// The cluster's object is deleted, and made anew over the volumes.
    Record,
}

pub fn inject_all(world: &mut World) {
    let loss =
        world.env.rng.choice([Loss::Nothing, Loss::State, Loss::Trust, Loss::Record]).unwrap();
    let rate = world.env.rng.choice([0.02, 0.05, 0.1]).unwrap();
    for step in 0..STEPS {
        if step % 100 == 0 {
            let mut rate = || world.env.rng.choice([0.0, 0.03, 0.1, 0.25]).unwrap();
            world.env.rates = FaultRates { loss: rate() / 2.0, repeat: rate(), delay: rate() };
        }
        world.step();
        let aimed_at = world.env.changed.last().copied().filter(|_| world.env.chance(rate * 2.0));
        if aimed_at.is_some() || world.env.chance(rate) {
            let shard = aimed_at.unwrap_or(world.env.rng.usize(..MAX_SHARDS));
            inject(world, shard, loss);
        }
        if matches!(loss, Loss::Nothing | Loss::Record) && !world.env.changed.is_empty() {
            oracle::check_cut(world);
        }
    }
    world.env.rates = FaultRates::default();
}

fn inject(world: &mut World, index: usize, loss: Loss) {
    let until = world.env.now + world.env.rng.u64(..MAX_DELAY / 3);
    match (world.env.rng.u8(..16), &mut world.shards[index]) {
        (0..4, _) => world.fail_over(index),
        (4, Some(shard)) => shard.stalled_until = until,
        (5, Some(shard)) => shard.cut_off_until = until,
        (6, Some(shard)) => shard.deposed = None,
        (7, _) => {
            world.env.count("operator restarted");
            let operator = &mut world.operators[world.env.rng.usize(..2)];
            *operator = Operator::default();
            operator.stopped_until = until;
        }
        // A frozen operator keeps its views, and acts on them when it wakes.
        (8, _) => world.operators[world.env.rng.usize(..2)].stopped_until = until,
        (9..12, _) => change_spec(world),
        (12, Some(_)) => remove_if_retired(world, index),
        (13.., Some(shard)) if loss == Loss::State => {
            world.env.trace(format_args!("shard {index} restarts with no log"));
            world.env.count("state lost");
            world.oracle.excuse(&shard.committed.keys, world.env.serial());
            *shard = Shard::new(index, &mut world.env);
        }
        (13.., Some(_)) if loss == Loss::Trust => drop_state(world, index),
        (13, _) if loss == Loss::Record => lose_record(world),
        _ => {}
    }
}

fn change_spec(world: &mut World) {
    world.api.record.wanted = world.env.rng.usize(1..=MAX_SHARDS);
    world.env.trace(format_args!("{} shards are wanted", world.api.record.wanted));
}

fn remove_if_retired(world: &mut World, index: usize) {
    let (map, wanted) = (&world.api.record.map, world.api.record.wanted);
    if index >= wanted
        && map.epoch > 0
        && !map.recovering
        && map.shard(&index.to_string()).is_none()
    {
        world.env.trace(format_args!("shard {index} is removed"));
        world.env.count("shard removed");
        world.shards[index] = None;
    }
}

/// No key may be lost by this, as long as the other party to the move remembers it, and no earlier
/// attempt can still reach the target.
fn drop_state(world: &mut World, index: usize) {
    let Some(moving) = world.api.record.map.moving.clone() else { return };
    let knows_move = |shard: &Shard| shard.committed.state.map.epoch >= moving.id;
    if !world.shards.iter().flatten().all(knows_move) || world.last_forgotten_move == moving.id {
        return;
    }
    world.last_forgotten_move = moving.id;
    world.env.trace(format_args!("shard {index} drops its state"));
    world.env.count("state dropped");
    for index in 0..MAX_SHARDS {
        world.fail_over(index);
        world.shards[index].iter_mut().for_each(|shard| shard.deposed = None);
    }
    world.env.cut_imports();
    world.shards[index].as_mut().unwrap().drop_state(&mut world.env);
}

/// The pods go with the object, and come back one by one.
fn lose_record(world: &mut World) {
    // Every cluster has the first shard, so only its volume is sure to be found again.
    if world.shards[0].as_ref().is_none_or(|it| it.committed.state.map.epoch == 0) {
        return;
    }
    world.env.count("record lost");
    let record = &mut world.api.record;
    (record.uid, record.version) = (record.uid + 1, record.version + 1);
    record.map = Default::default();
    change_spec(world);
    for index in 0..MAX_SHARDS {
        world.fail_over(index);
        if let Some(shard) = &mut world.shards[index] {
            shard.deposed = None;
            shard.cut_off_until = world.env.now + world.env.rng.u64(..MAX_DELAY / 2);
        }
    }
}
