//! Markers, each of which names one moment in the streams of all shards.
//!
//! One primary coordinates. It sends each [`MarkerStep`] to every shard that has slots or is being
//! sent some, and waits for all the answers before the next step.
//!
//! | step | the shard |
//! |---|---|
//! | `Probe` | says that it could hold. So a dead shard costs the others no pause |
//! | `Hold` | acknowledges no write past the present end of its stream, for [`HOLD_TIMEOUT`] at most |
//! | `Confirm` | logs the [`Marker`] if it still holds and still has its lease, and stops holding |
//! | `Deliver` | hands a backup the snapshot that it began at `Hold` |
//!
//! A marker counts if the shards that logged it have all the slots between them. There was then an
//! instant at which all of them held. A write that was acknowledged before that instant lies before
//! its shard's offset, and a write that was sent after it lies past the offset. So a write is never
//! there without one that was acknowledged before it was sent.

use super::{SLOT_COUNT, Shard, ShardState, SlotMap, SlotSet, map_at_cut};
use serde::{Deserialize, Serialize};
use std::time::Duration;

/// The longest that a shard holds its commit point, whatever becomes of the coordinator.
pub const HOLD_TIMEOUT: Duration = Duration::from_millis(100);

/// One shard's record of a marker. It is stored as JSON and read by later versions, so a new field
/// must have a default.
#[derive(Clone, Debug, Default, PartialEq, Eq, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct Marker {
    /// The time, a hyphen and a random word.
    pub id: String,
    /// The instant at which all shards held, in Unix milliseconds by the coordinator's clock.
    pub time: i64,
    /// The epoch of the newest map.
    pub epoch: u64,
    /// How many shards had slots.
    pub shards: u32,
    /// The slots whose keys this shard had. Any other key in its data is a copy, and must be left out.
    pub slots: SlotSet,
    /// Where this shard's stream ended.
    pub offset: u64,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
pub struct MarkerOrder {
    /// The ID of the shard that is meant. The address of a removed shard may lead to another.
    pub to: String,
    /// A random word, which is the same in all steps of one attempt.
    pub round: String,
    /// The name of the backup whose snapshots are to begin at the marker.
    pub backup: Option<String>,
    pub step: MarkerStep,
}

#[derive(Clone, Debug, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum MarkerStep {
    /// With `reserve`, the shard starts no rewrite of its own for a moment, so that all shards come to
    /// be free at once.
    Probe {
        reserve: bool,
    },
    /// `epoch` is that of the coordinator's map.
    Hold {
        epoch: u64,
    },
    /// The shard fills in the offset.
    Confirm(Marker),
    /// Ends the hold, with no marker.
    Abort,
    Deliver,
}

#[derive(Clone, Debug, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum MarkerAnswer {
    Done,
    /// Another snapshot is running.
    Busy,
    /// With the shard's state, unless that tells the coordinator nothing new.
    Holding(Option<ShardState>),
}

impl Marker {
    pub fn second(&self) -> i64 {
        self.time.div_euclid(1000)
    }

    /// The second of the marker that has this ID.
    pub fn second_of(id: &str) -> Option<i64> {
        Some(id.split_once('-')?.0.parse::<i64>().ok()? / 1000)
    }

    /// Whether these are the records of one marker that have each slot once.
    pub fn is_whole<'a>(records: impl Iterator<Item = &'a Self> + Clone) -> bool {
        let all = records.clone().fold(SlotSet::default(), |all, it| all.union(&it.slots));
        let count: usize = records.clone().map(|it| it.slots.len()).sum();
        let id = records.clone().next().map(|first| &first.id);
        (all.len(), count) == (SLOT_COUNT, SLOT_COUNT) && { records }.all(|it| Some(&it.id) == id)
    }
}

impl SlotMap {
    /// The shards that take part in a marker. The first coordinates.
    pub fn marking(&self) -> impl Iterator<Item = &Shard> {
        let target = self.moving.as_ref().and_then(|it| self.shard(&it.to));
        let owners = self.shards.iter().filter(|it| !it.slots.is_empty());
        owners.chain(target.filter(|it| it.slots.is_empty()))
    }
}

/// The marker for each of `holders`, in their order. `states` are the coordinator's and those that the
/// holders gave. Fails with the name of a shard that has slots and did not hold, because the
/// coordinator's map was too old to list it.
pub fn confirmations(
    holders: &[&str],
    states: &[ShardState],
    round: &str,
    time: i64,
) -> Result<Vec<Marker>, String> {
    let map = map_at_cut(states.iter()).unwrap_or_default();
    if let Some(absent) = map.marking().find(|it| !holders.contains(&&*it.id)) {
        return Err(absent.name.clone());
    }
    let (id, shards) = (format!("{time}-{round}"), map.marking().count() as u32);
    let marker = Marker { id, time, epoch: map.epoch, shards, ..Marker::default() };
    Ok(holders.iter().map(|id| Marker { slots: map.slots_of(id), ..marker.clone() }).collect())
}

#[cfg(test)]
mod tests {
    use super::super::{Move, Progress};
    use super::*;

    fn state(id: &str, progress: Progress) -> ShardState {
        let shard =
            |id: &str, slots| Shard { id: id.into(), name: id.into(), slots, ..Shard::default() };
        let slots = "0-99".parse().unwrap();
        let moving =
            Some(Move { id: 2, from: "a".into(), to: "b".into(), slots, ..Move::default() });
        let shards = vec![
            shard("idle", SlotSet::default()),
            shard("b", SlotSet::default()),
            shard("a", SlotSet::all()),
        ];
        ShardState {
            acquired_move: None,
            id: id.into(),
            map: SlotMap { epoch: 2, shards, moving, ..SlotMap::default() },
            attempt: 1,
            progress,
            former_map: None,
        }
    }

    #[test]
    fn the_slots_of_a_move_go_to_the_target_once_the_source_has_released_them() {
        let marking: Vec<_> =
            state("a", Progress::Copying).map.marking().map(|it| it.id.clone()).collect();
        assert_eq!(marking, ["a", "b"]);
        for (source, expected) in [(Progress::Copying, ""), (Progress::Flipped, "0-99")] {
            let states = [state("a", source), state("b", Progress::Complete)];
            let markers = confirmations(&["a", "b"], &states, "round", 5700).unwrap();
            assert_eq!(markers[1].slots.to_string(), expected);
            assert!(Marker::is_whole(markers.iter()));
            assert_eq!(Marker::is_whole(markers[..1].iter()), expected.is_empty());
            assert_eq!(Marker::second_of(&markers[0].id), Some(5));
        }
    }

    #[test]
    fn there_is_no_marker_without_a_shard_that_the_coordinator_did_not_know_of() {
        let states = [state("a", Progress::Flipped)];
        assert_eq!(confirmations(&["a"], &states, "round", 0), Err("b".into()));
    }
}
