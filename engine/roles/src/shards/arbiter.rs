//! The operator's next step for a cluster, from its map and the reports of the shards' primaries.

use super::balance::{Balance, Reports};
use super::{Move, MoveStage, Shard, ShardReport, SlotMap, even_ranges};

/// With nothing set, the cluster is as it is wanted.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Decision {
    /// The map to record by compare-and-swap. No shard may get it before it is recorded.
    pub record: Option<SlotMap>,
    /// The IDs of the shards that are to be sent the present map, each for the run that it reported.
    /// The caller must first read the record again, and send nothing if the map has changed, since a
    /// shard that has lost its state takes a map of any age.
    pub send_to: Vec<String>,
    pub obstacle: Option<Obstacle>,
}

/// Why the map does not change yet. Shards are named by their IDs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Obstacle {
    /// The shard has not reported, or not on the present map.
    Awaiting(String),
    /// A move is under way.
    Moving,
    /// The shard is still deleting keys that it gave away.
    Purging(String),
    /// The caller has allowed no new move.
    Paused,
    DoesNotFit {
        shard: String,
        needed_bytes: u64,
        max_bytes: u64,
    },
    /// The same for the shard's volume.
    VolumeTooSmall {
        shard: String,
        needed_bytes: u64,
        volume_bytes: u64,
    },
}

/// The epochs that a recovered map skips. A shard with no slots, which is not waited for, may hold
/// one of the last maps before the loss, and no epoch may stand for two maps.
const EPOCHS_SKIPPED: u64 = 1000;

/// `wanted` is not empty, and its slots are ignored. `reports` are by ID, and may be of any age since
/// the record was made. They should include those of shards that have left the map and still answer
/// clients. A shard leaves the map once it is neither wanted nor has slots, and may then be removed.
pub fn decide(map: &SlotMap, wanted: &[Shard], reports: &Reports, may_move: bool) -> Decision {
    // The record was lost or set back, as when the cluster's object was made anew over its volumes.
    let newer = reports.values().filter_map(|it| it.newer_map.as_ref()).max_by_key(|it| it.epoch);
    if let Some(newer) = newer.filter(|newer| newer.epoch > map.epoch) {
        let record = Some(SlotMap { recovering: true, ..newer.clone() });
        return Decision { record, ..Decision::default() };
    }
    if let Some(id) = unconfirmed(map, reports) {
        return Decision { obstacle: Some(Obstacle::Awaiting(id.clone())), ..Decision::default() };
    }
    if map.recovering {
        let epoch = map.epoch + EPOCHS_SKIPPED;
        let record = Some(SlotMap { epoch, recovering: false, ..map.clone() });
        return Decision { record, ..Decision::default() };
    }
    let is_behind = |it: &&ShardReport| it.epoch < map.epoch && !is_lost_source(map, it);
    let send_to = reports.values().filter(is_behind).map(|it| it.id.clone()).collect();
    let next = match &map.moving {
        _ if map.epoch == 0 => first_map(wanted, reports).map(Some),
        Some(moving) => continue_move(map, moving, wanted, reports).map(Some),
        None => match with_members(map, wanted, reports) {
            changed if changed != *map => Ok(Some(changed)),
            _ => begin_move(map, wanted, reports, may_move),
        },
    };
    match next {
        Ok(next) => {
            let record = next.map(|next| SlotMap { epoch: map.epoch + 1, ..next });
            Decision { record, send_to, obstacle: None }
        }
        Err(obstacle) => Decision { record: None, send_to, obstacle: Some(obstacle) },
    }
}

/// A shard that may know of a later map than the recorded one.
fn unconfirmed<'a>(map: &'a SlotMap, reports: &'a Reports) -> Option<&'a String> {
    let ahead = reports.values().find(|it| it.epoch > map.epoch).map(|it| &it.id);
    let owners = map.shards.iter().filter(|it| map.recovering && !it.slots.is_empty());
    let target = map.moving.iter().filter(|_| map.recovering).map(|it| &it.to);
    ahead.or_else(|| owners.map(|it| &it.id).chain(target).find(|id| !reports.contains_key(*id)))
}

/// A source that has lost its state, as one with no log does in a restart, no longer knows whether it
/// released the slots. The map would make it their owner again.
fn is_lost_source(map: &SlotMap, report: &ShardReport) -> bool {
    report.epoch == 0 && map.moving.as_ref().is_some_and(|it| it.from == report.id)
}

fn first_map(wanted: &[Shard], reports: &Reports) -> Result<SlotMap, Obstacle> {
    if let Some(silent) = wanted.iter().find(|it| !reports.contains_key(&it.id)) {
        return Err(Obstacle::Awaiting(silent.id.clone()));
    }
    let shards = wanted.iter().zip(even_ranges(wanted.len()));
    let shards = shards.map(|(shard, slots)| Shard { slots, ..shard.clone() }).collect();
    Ok(SlotMap { shards, ..SlotMap::default() })
}

fn continue_move(
    map: &SlotMap,
    moving: &Move,
    wanted: &[Shard],
    reports: &Reports,
) -> Result<SlotMap, Obstacle> {
    let (source, target) = (reports.get(&moving.from), reports.get(&moving.to));
    let has_flipped = |it: &ShardReport| it.has_flipped && it.epoch >= moving.id;
    let is_current = |it: &ShardReport| it.epoch == map.epoch;
    let in_stage =
        |stage| SlotMap { moving: Some(Move { stage, ..moving.clone() }), ..map.clone() };
    let undone = || SlotMap { moving: None, ..map.clone() };
    let was_acquired = target.is_some_and(|it| it.acquired_move == Some(moving.id));
    if source.is_some_and(has_flipped) || target.is_some_and(has_flipped) || was_acquired {
        let mut finished = map.clone();
        finished.finish_move();
        return Ok(finished);
    }
    match moving.stage {
        MoveStage::Revoked if target.is_some_and(is_current) => Ok(undone()),
        MoveStage::Revoked => Err(Obstacle::Awaiting(moving.to.clone())),
        _ if source.is_some_and(|it| is_lost_source(map, it)) => Ok(in_stage(MoveStage::Revoked)),
        MoveStage::Withdrawn if source.is_some_and(is_current) => Ok(undone()),
        MoveStage::Withdrawn => Err(Obstacle::Awaiting(moving.from.clone())),
        MoveStage::Running => {
            let (balance, count) = (Balance::new(map, wanted), moving.slots.len() as isize);
            if balance.surplus_of(&moving.from) < count || balance.surplus_of(&moving.to) > -count {
                return Ok(in_stage(MoveStage::Withdrawn));
            }
            let silent =
                [&moving.from, &moving.to].into_iter().find(|it| !reports.contains_key(*it));
            Err(silent.cloned().map_or(Obstacle::Moving, Obstacle::Awaiting))
        }
    }
}

/// The map with the wanted addresses, with each wanted shard that has reported, and without the empty
/// shards that are not wanted.
fn with_members(map: &SlotMap, wanted: &[Shard], reports: &Reports) -> SlotMap {
    let staying =
        map.shards.iter().filter_map(|shard| match wanted.iter().find(|it| it.id == shard.id) {
            Some(wanted) => Some(Shard { slots: shard.slots.clone(), ..wanted.clone() }),
            None => (!shard.slots.is_empty()).then(|| shard.clone()),
        });
    let joining =
        wanted.iter().filter(|it| map.shard(&it.id).is_none() && reports.contains_key(&it.id));
    let joining = joining.map(|shard| Shard { slots: Default::default(), ..shard.clone() });
    SlotMap { shards: staying.chain(joining).collect(), ..map.clone() }
}

fn begin_move(
    map: &SlotMap,
    wanted: &[Shard],
    reports: &Reports,
    may_move: bool,
) -> Result<Option<SlotMap>, Obstacle> {
    if let Some(absent) = wanted.iter().find(|it| map.shard(&it.id).is_none()) {
        return Err(Obstacle::Awaiting(absent.id.clone()));
    }
    let balance = Balance::new(map, wanted);
    for (Shard { id, .. }, _) in balance.givers().chain(balance.takers()) {
        match reports.get(id).filter(|it| it.epoch == map.epoch) {
            None => return Err(Obstacle::Awaiting(id.clone())),
            Some(report) if report.is_purging => return Err(Obstacle::Purging(id.clone())),
            Some(_) => {}
        }
    }
    let Some((from, to, slots)) = balance.next_move(reports) else { return Ok(None) };
    if let Some((Shard { id, .. }, needed_bytes)) = balance.overfilled(reports) {
        let max_bytes = reports[id].max_bytes;
        return Err(Obstacle::DoesNotFit { shard: id.clone(), needed_bytes, max_bytes });
    }
    if let Some((Shard { id, .. }, needed_bytes)) = balance.short_of_space(reports) {
        let volume_bytes = reports[id].volume_bytes;
        return Err(Obstacle::VolumeTooSmall { shard: id.clone(), needed_bytes, volume_bytes });
    }
    if !may_move {
        return Err(Obstacle::Paused);
    }
    let (id, from, to) = (map.epoch + 1, from.id.clone(), to.id.clone());
    let moving = Some(Move { id, from, to, slots, stage: MoveStage::Running });
    Ok(Some(SlotMap { moving, ..map.clone() }))
}
