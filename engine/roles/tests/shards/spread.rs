//! Which slots move and when, with shards that obey at once.

use crate::operator::wanted;
use durablestore_roles::shards::{
    Obstacle, SLOT_COUNT, ShardReport, ShardState, SlotMap, decide, slots_to_move,
};
use std::collections::BTreeMap;

const MEGABYTE: u64 = 1 << 20;

#[derive(Default)]
struct Cluster {
    map: SlotMap,
    /// The size of the data in each slot, by the shard that had the slot at first.
    bytes_per_slot: Vec<u64>,
    max_bytes: u64,
    /// The slots and the bytes of each move so far.
    moves: Vec<(usize, u64)>,
}

impl Cluster {
    /// A cluster whose shards hold these amounts of data.
    fn holding(megabytes: &[u64], max_megabytes: u64) -> Self {
        let mut cluster = Self { bytes_per_slot: vec![0], ..Self::default() };
        assert_eq!(cluster.resize(megabytes.len()), None);
        let per_slot = |it: &u64| it * MEGABYTE * megabytes.len() as u64 / SLOT_COUNT as u64;
        cluster.bytes_per_slot = megabytes.iter().map(per_slot).collect();
        cluster.max_bytes = max_megabytes * MEGABYTE;
        cluster
    }

    fn bytes_in(&self, slots: impl Iterator<Item = u16>) -> u64 {
        let sizes = &self.bytes_per_slot;
        slots.map(|slot| sizes[usize::from(slot) * sizes.len() / SLOT_COUNT]).sum()
    }

    fn reports(&self, count: usize) -> BTreeMap<String, ShardReport> {
        let report = |id: String| ShardReport {
            epoch: self.map.epoch,
            has_flipped: self.map.moving.as_ref().is_some_and(|it| it.from == id),
            used_bytes: self.bytes_in(self.map.slots_of(&id).iter()),
            max_bytes: self.max_bytes,
            id,
            ..ShardReport::default()
        };
        let shards = wanted(count).into_iter().chain(self.map.shards.clone());
        shards.map(|shard| (shard.id.clone(), report(shard.id))).collect()
    }

    /// Follows the decisions until there are no more, and returns what stands in the way.
    fn resize(&mut self, count: usize) -> Option<Obstacle> {
        self.moves.clear();
        loop {
            let decision = decide(&self.map, &wanted(count), &self.reports(count), true);
            let Some(next) = decision.record else { return decision.obstacle };
            if let Some(moving) = &next.moving {
                self.moves.push((moving.slots.len(), self.bytes_in(moving.slots.iter())));
            }
            assert!(self.moves.len() < 100, "the moves do not end");
            self.map = next;
        }
    }

    fn slot_counts(&self) -> Vec<usize> {
        self.map.shards.iter().map(|shard| shard.slots.len()).collect()
    }
}

/// The fewest slots that can change hands, for shards with these counts to become `count` even ones.
fn least_movement(before: &[usize], count: usize) -> usize {
    let (share, remainder) = (SLOT_COUNT / count, SLOT_COUNT % count);
    let staying = || before.iter().take(count);
    let extras = staying().filter(|it| **it > share).count().min(remainder);
    SLOT_COUNT - staying().map(|it| share.min(*it)).sum::<usize>() - extras
}

#[test]
fn a_change_of_the_number_of_shards_moves_the_fewest_slots_and_leaves_them_even() {
    let mut cluster = Cluster::holding(&[1], 0);
    let mut totals = Vec::new();
    for count in [3, 5, 2, 7, 6, 9, 10, 1] {
        let least = least_movement(&cluster.slot_counts(), count);
        assert_eq!(slots_to_move(&cluster.map, &wanted(count)), least, "to {count}");
        assert_eq!(cluster.resize(count), None);
        let moved: usize = cluster.moves.iter().map(|(slots, _)| slots).sum();
        assert_eq!(moved, least, "to {count}");
        let counts = cluster.slot_counts();
        assert_eq!(counts.len(), count);
        assert!(counts.iter().max().unwrap() - counts.iter().min().unwrap() <= 1, "{counts:?}");
        totals.push(moved);
    }
    assert_eq!(totals[..3], [10922, 6553, 9830]);
}

#[test]
fn the_spare_slot_stays_with_the_shard_that_has_it() {
    let mut cluster = Cluster::holding(&[1, 1, 1], 0);
    cluster.map.shards[0].slots = "0-5460".parse().unwrap();
    cluster.map.shards[1].slots = "5461-10922".parse().unwrap();
    assert_eq!(cluster.resize(3), None);
    assert_eq!(cluster.moves, []);
}

#[test]
fn much_data_moves_in_parts_of_at_most_256_megabytes() {
    let mut cluster = Cluster::holding(&[2048], 0);
    assert_eq!(cluster.resize(2), None);
    assert_eq!(cluster.moves, [(2048, 256 * MEGABYTE); 4]);
}

#[test]
fn a_shrink_that_would_not_fit_stalls_before_any_slot_moves() {
    // In the second cluster the mean would fit, but one shard is due all the data of the fullest. In
    // the third, each of the first moves would fit. The last would leave no margin.
    let clusters: [(&[u64], u64); 4] =
        [(&[70, 70, 70], 100), (&[40, 40, 80, 0], 110), (&[800; 4], 1500), (&[49; 4], 100)];
    for (megabytes, max) in clusters {
        let mut cluster = Cluster::holding(megabytes, max);
        let obstacle = cluster.resize(2);
        assert!(matches!(obstacle, Some(Obstacle::DoesNotFit { .. })), "{megabytes:?}");
        assert_eq!(cluster.moves, [], "{megabytes:?}");
    }
    assert_eq!(Cluster::holding(&[60, 60, 60], 100).resize(2), None);
}

#[test]
fn no_move_begins_while_moves_are_paused_or_a_shard_is_purging_or_behind() {
    let (cluster, wanted) = (Cluster::holding(&[1, 1], 0), wanted(1));
    let obstacle = |may_move, change: fn(&mut ShardReport)| {
        let mut reports = cluster.reports(2);
        change(reports.get_mut("0").unwrap());
        decide(&cluster.map, &wanted, &reports, may_move).obstacle
    };
    assert_eq!(obstacle(true, |_| {}), None);
    assert_eq!(obstacle(false, |_| {}), Some(Obstacle::Paused));
    assert_eq!(obstacle(true, |it| it.is_purging = true), Some(Obstacle::Purging("0".into())));
    assert_eq!(obstacle(true, |it| it.epoch = 0), Some(Obstacle::Awaiting("0".into())));
}

#[test]
fn a_move_that_the_spec_no_longer_wants_is_withdrawn() {
    let mut cluster = Cluster::holding(&[1, 1], 0);
    let (before, reports) = (cluster.map.shards.clone(), cluster.reports(2));
    let moving = decide(&cluster.map, &wanted(1), &reports, true).record.unwrap();
    cluster.map = decide(&moving, &wanted(2), &reports, true).record.expect("no withdrawal");
    let mut reports = cluster.reports(2);
    reports.values_mut().for_each(|it| it.has_flipped = false);
    let undone = decide(&cluster.map, &wanted(2), &reports, true).record.unwrap();
    assert_eq!((undone.moving, undone.shards), (None, before));
}

#[test]
fn a_recovered_map_replaces_a_later_one_that_only_a_shard_with_no_slots_had() {
    let cluster = Cluster::holding(&[1], 0);
    let recovering = SlotMap { recovering: true, ..cluster.map.clone() };
    let recovered = decide(&recovering, &wanted(1), &cluster.reports(1), true).record.unwrap();
    let mut latecomer = ShardState::new("1");
    latecomer.accept(&SlotMap { epoch: cluster.map.epoch + 3, ..cluster.map });
    assert!(latecomer.accept(&recovered));
}

#[test]
fn a_shrink_that_would_leave_less_than_a_fifth_of_a_volume_free_stalls() {
    let cluster = Cluster::holding(&[45, 45], 0);
    let stalls = |(volume_megabytes, of_others): (u64, u64)| {
        let mut reports = cluster.reports(2);
        let taker = reports.get_mut("0").unwrap();
        taker.volume_used_bytes = taker.used_bytes + of_others * MEGABYTE;
        taker.volume_bytes = volume_megabytes * MEGABYTE;
        let obstacle = decide(&cluster.map, &wanted(1), &reports, true).obstacle;
        matches!(obstacle, Some(Obstacle::VolumeTooSmall { .. }))
    };
    assert_eq!([(100, 0), (120, 0), (10_000, 9000)].map(stalls), [true, false, false]);
}

#[test]
fn a_lost_record_is_recovered_from_a_shard_that_has_forgotten_its_state() {
    let (map, mut state) = (Cluster::holding(&[1, 1], 0).map, ShardState::new("0"));
    state.accept(&map);
    let reports = BTreeMap::from([("0".into(), state.forgotten().forgotten().report(0))]);
    let recorded = decide(&SlotMap::default(), &wanted(1), &reports, true).record;
    assert_eq!(recorded, Some(SlotMap { recovering: true, ..map }));
}
