//! The invariants, checked with knowledge that no simulated process has.

use crate::network::{KEY_COUNT, Keys, MAX_DELAY, slot_of_key};
use crate::primary::Data;
use crate::shard::Shard;
use crate::world::World;
use durablestore_roles::shards::{SLOT_COUNT, map_at_cut};
use std::rc::Rc;

#[derive(Default)]
pub struct Oracle {
    /// The last write to each key that any shard has committed.
    latest: Keys,
    /// For each key, the writes up to this number may be lost, since a shard with no log had them.
    excused: Keys,
}

impl Oracle {
    pub fn excuse(&mut self, lost: &Keys, up_to: u64) {
        (0..KEY_COUNT).filter(|key| lost[*key] != 0).for_each(|key| self.excused[key] = up_to);
    }

    /// Checks the shard that has just committed an entry, and had the data `before`.
    pub fn check_commit(&mut self, shards: &[Option<Shard>], index: usize, before: &Data) {
        let data = &shards[index].as_ref().unwrap().committed;
        if !Rc::ptr_eq(&data.owned, &before.owned) && data.owned != before.owned {
            for (other, shard) in shards.iter().enumerate().filter(|(other, _)| *other != index) {
                let Some(shard) = shard else { continue };
                let is_apart = data.owned.without(&shard.committed.owned) == *data.owned;
                assert!(is_apart, "a slot has two writers: shards {index} and {other}");
            }
        }
        if let Some(key) = data.written {
            self.latest[key] = data.keys[key];
        }
        for key in (0..KEY_COUNT).filter(|key| data.owned.contains(slot_of_key(*key))) {
            let (value, latest) = (data.keys[key], self.latest[key]);
            assert!(
                value == latest || latest <= self.excused[key],
                "a write is lost: shard {index} has {value} for key {key}, not {latest}"
            );
        }
    }
}

/// Takes a marker. While all shards hold their commit points, each logs it somewhere past its own.
pub fn check_cut(world: &mut World) {
    let at_marker = world.shards.iter().map(|shard| {
        let Shard { committed, primary, .. } = shard.as_ref()?;
        let past = world.env.rng.usize(..=primary.uncommitted.len());
        Some(primary.uncommitted.get(past).unwrap_or(committed))
    });
    let cut: Vec<_> = at_marker.collect();
    let map = map_at_cut(cut.iter().flatten().map(|it| &*it.state)).unwrap();
    assert_eq!(map.moving, None, "a cut has a move under way");
    for (key, latest) in world.oracle.latest.into_iter().enumerate().filter(|(_, it)| *it != 0) {
        let owner = map.owner_of(slot_of_key(key)).unwrap().id.parse::<usize>().unwrap();
        // A shard that was removed since the newest map of the cut had no slots in it.
        let data = cut[owner].expect("a cut misses a write");
        assert!(data.keys[key] >= latest, "a cut misses a write: key {key} on shard {owner}");
        if !data.owned.contains(slot_of_key(key)) {
            *world.env.counts.entry("cut between release and acquisition").or_default() += 1;
        }
    }
}

/// With no more faults, the cluster must settle, stay settled, and take a write to every key.
pub fn check_convergence(world: &mut World) {
    world.shards.iter_mut().flatten().for_each(|shard| shard.deposed = None);
    let quiet_from = world.env.now + MAX_DELAY;
    while world.env.now < quiet_from || !is_settled(world) {
        assert!(world.env.now < quiet_from + 2000, "the cluster does not settle");
        world.step();
    }
    let (version, before) = (world.api.record.version, world.oracle.latest);
    for shard in world.shards.iter_mut().flatten() {
        (0..KEY_COUNT).for_each(|key| shard.primary.write(key, &mut world.env));
    }
    (0..30).for_each(|_| world.step());
    assert!(world.api.record.version == version, "the cluster does not stay settled");
    let is_written = |key: usize| world.oracle.latest[key] > before[key];
    assert!((0..KEY_COUNT).all(is_written), "a key takes no writes");
}

fn is_settled(world: &World) -> bool {
    let (map, wanted) = (&world.api.record.map, world.api.record.wanted);
    let is_current =
        |it: &Shard| it.committed.state.map == **map && it.primary.leftovers().next().is_none();
    let share = SLOT_COUNT / wanted..=SLOT_COUNT.div_ceil(wanted);
    map.moving.is_none()
        && map.shards.len() == wanted
        && world.shards.iter().flatten().all(is_current)
        && (0..wanted).all(|index| share.contains(&map.slots_of(&index.to_string()).len()))
}
