//! What one shard knows of its cluster, and how a move changes that.

use super::{Attempt, Move, MoveStage, ShardReport, SlotMap, SlotSet};
use serde::{Deserialize, Serialize};

/// The state that a shard logs whole, each time that it changes. It is stored as JSON and read by
/// later versions, so a new field must have a default.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct ShardState {
    pub id: String,
    pub map: SlotMap,
    /// The latest attempt at the move in `map`, if this shard takes part in it.
    pub attempt: u64,
    pub progress: Progress,
    /// The map that the shard had before it [forgot](Self::forgotten) its state, until it takes another.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub former_map: Option<Box<SlotMap>>,
    /// The move whose slots the shard had acquired when it forgot its state. That stays true however old
    /// the state was, and the move must not be undone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub acquired_move: Option<u64>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub enum Progress {
    #[default]
    Copying,
    /// The target has the whole copy, and the source may have released the slots.
    Complete,
    /// The source has released the slots, the target has acquired them, or another shard has been
    /// told of the release.
    Flipped,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum MoveError {
    #[error("this shard has no such part in that move")]
    Unknown,
    #[error("the move is withdrawn")]
    Withdrawn,
    #[error("another attempt at the move has begun")]
    Superseded,
    #[error("the slots have changed hands already")]
    Flipped,
    #[error("the copy is not complete")]
    Incomplete,
}

impl ShardState {
    /// A shard with no map, which owns no slot.
    pub fn new(id: &str) -> Self {
        Self { id: id.into(), ..Self::default() }
    }

    /// The state of a shard that cannot tell how old this one is. It owns no slot. Its map is kept only
    /// for an operator that has no record either, and that would otherwise share the slots out anew.
    pub fn forgotten(&self) -> Self {
        let map = Some(&self.map).filter(|map| map.epoch > 0).or(self.former_map.as_deref());
        let acquired_move =
            self.incoming().filter(|_| self.has_flipped()).map(|it| it.id).or(self.acquired_move);
        Self { former_map: map.cloned().map(Box::new), acquired_move, ..Self::new(&self.id) }
    }

    /// Takes the map if it is newer. Returns whether it was.
    pub fn accept(&mut self, map: &SlotMap) -> bool {
        if map.epoch <= self.map.epoch {
            return false;
        }
        let move_id = |map: &SlotMap| map.moving.as_ref().map(|it| it.id);
        if move_id(map) != move_id(&self.map) {
            (self.attempt, self.progress) = Default::default();
        }
        self.acquired_move.take_if(|id| Some(*id) != move_id(map));
        let was_lost = self.map.epoch == 0;
        (self.map, self.former_map) = (map.clone(), None);
        // A target that has lost its state may have completed its copy before that.
        if was_lost && self.incoming().is_some() {
            self.progress = Progress::Complete;
        }
        true
    }

    /// The map as clients are to see it, in which a move that has flipped here is finished.
    pub fn effective_map(&self) -> SlotMap {
        let mut map = self.map.clone();
        if self.has_flipped() {
            map.finish_move();
        }
        map
    }

    /// The slots that the shard serves.
    pub fn owned(&self) -> SlotSet {
        self.effective_map().slots_of(&self.id)
    }

    /// The slots whose keys must not be deleted. A source keeps what it has released until the map
    /// says so too.
    pub fn kept(&self) -> SlotSet {
        let own = self.map.slots_of(&self.id);
        match self.incoming().filter(|_| self.progress != Progress::Copying) {
            Some(incoming) => own.union(&incoming.slots),
            None => own,
        }
    }

    pub fn has_flipped(&self) -> bool {
        self.progress == Progress::Flipped
    }

    pub fn outgoing(&self) -> Option<&Move> {
        self.map.moving.as_ref().filter(|it| it.from == self.id)
    }

    pub fn incoming(&self) -> Option<&Move> {
        self.map.moving.as_ref().filter(|it| it.to == self.id)
    }

    /// The latest attempt at the move in the map.
    pub fn last_attempt(&self) -> Option<Attempt> {
        self.map.moving.as_ref().map(|it| Attempt { move_id: it.id, number: self.attempt })
    }

    /// The parts of a report that the rules rely on. `known_epoch` is that of the operator's map.
    pub fn report(&self, known_epoch: u64) -> ShardReport {
        let former_map = || self.former_map.as_deref().filter(|_| known_epoch == 0).cloned();
        ShardReport {
            id: self.id.clone(),
            epoch: self.map.epoch,
            has_flipped: self.has_flipped(),
            acquired_move: self.acquired_move,
            newer_map: (self.map.epoch > known_epoch).then(|| self.map.clone()).or_else(former_map),
            ..ShardReport::default()
        }
    }

    /// On the source: numbers a new attempt.
    pub fn begin_attempt(&mut self) -> Result<Attempt, MoveError> {
        let move_id = self.outgoing().ok_or(MoveError::Unknown)?.id;
        self.check_open(self.outgoing(), move_id)?;
        self.attempt += 1;
        Ok(Attempt { move_id, number: self.attempt })
    }

    /// On the source: whether the attempt may go on.
    pub fn check_export(&self, attempt: Attempt) -> Result<(), MoveError> {
        self.check_open(self.outgoing(), attempt.move_id)?;
        self.check_latest(attempt)
    }

    /// On the source: gives the slots up. The target must have completed this attempt.
    pub fn release(&mut self, attempt: Attempt) -> Result<(), MoveError> {
        self.check_export(attempt)?;
        self.progress = Progress::Flipped;
        Ok(())
    }

    /// On the target: gives up any earlier copy for this attempt's.
    pub fn begin_import(&mut self, attempt: Attempt) -> Result<(), MoveError> {
        self.check_open(self.incoming(), attempt.move_id)?;
        // A deposed primary of the source may still begin its attempt, after its successor has
        // released the slots.
        if attempt.number <= self.attempt {
            return Err(MoveError::Superseded);
        }
        (self.attempt, self.progress) = (attempt.number, Progress::Copying);
        Ok(())
    }

    /// On the target: whether the attempt may go on.
    pub fn check_import(&self, attempt: Attempt) -> Result<(), MoveError> {
        self.check_open(self.incoming(), attempt.move_id)?;
        self.check_latest(attempt)
    }

    /// On the target: promises to keep the copy until the move ends or a later attempt begins.
    pub fn complete_import(&mut self, attempt: Attempt) -> Result<(), MoveError> {
        self.check_import(attempt)?;
        self.progress = Progress::Complete;
        Ok(())
    }

    /// On the target: takes the slots, which the source has released. It may be repeated.
    pub fn acquire(&mut self, attempt: Attempt) -> Result<(), MoveError> {
        let incoming = self.incoming().filter(|it| it.id == attempt.move_id);
        let stage = incoming.ok_or(MoveError::Unknown)?.stage;
        self.check_latest(attempt)?;
        match self.progress {
            Progress::Copying => return Err(MoveError::Incomplete),
            Progress::Complete if stage == MoveStage::Revoked => return Err(MoveError::Withdrawn),
            Progress::Complete | Progress::Flipped => self.progress = Progress::Flipped,
        }
        Ok(())
    }

    /// On a shard with no part in the move: notes the release, so that clients are shown the new owner.
    pub fn witness(&mut self, released: Attempt) -> Result<(), MoveError> {
        let has_part = self.outgoing().or(self.incoming()).is_some();
        let is_known = self.last_attempt().is_some_and(|own| own.move_id == released.move_id);
        if has_part || !is_known {
            return Err(MoveError::Unknown);
        }
        self.progress = Progress::Flipped;
        Ok(())
    }

    fn check_open(&self, part: Option<&Move>, move_id: u64) -> Result<(), MoveError> {
        match part.filter(|it| it.id == move_id) {
            None => Err(MoveError::Unknown),
            Some(_) if self.has_flipped() => Err(MoveError::Flipped),
            Some(it) if it.stage != MoveStage::Running => Err(MoveError::Withdrawn),
            Some(_) => Ok(()),
        }
    }

    fn check_latest(&self, attempt: Attempt) -> Result<(), MoveError> {
        if attempt.number == self.attempt { Ok(()) } else { Err(MoveError::Superseded) }
    }
}

/// Says which shard holds the keys of each slot, given the state of every shard at one marker. A
/// target has its whole copy before the source releases the slots, so it holds them from then on.
pub fn map_at_cut<'a>(states: impl Iterator<Item = &'a ShardState> + Clone) -> Option<SlotMap> {
    let mut map = states.clone().map(|it| &it.map).max_by_key(|map| map.epoch)?.clone();
    let move_id = map.moving.as_ref().map(|it| it.id);
    let mut flipped = states.filter(|it| it.has_flipped()).filter_map(ShardState::last_attempt);
    if flipped.any(|attempt| Some(attempt.move_id) == move_id) {
        map.finish_move();
    }
    map.moving = None;
    Some(map)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_move_that_the_target_has_acquired_is_finished_even_if_both_sides_forget_their_state() {
        use super::super::{Shard, decide};
        let shard = |id: &str, slots| Shard { id: id.into(), slots, ..Shard::default() };
        let shards = vec![shard("a", SlotSet::all()), shard("b", SlotSet::default())];
        let slots: SlotSet = "0-9".parse().unwrap();
        let moving = Move {
            id: 2,
            from: "a".into(),
            to: "b".into(),
            slots: slots.clone(),
            ..Move::default()
        };
        let map = SlotMap { epoch: 2, shards, moving: Some(moving), ..SlotMap::default() };
        let report = |id: &str| {
            let state =
                ShardState { map: map.clone(), progress: Progress::Flipped, ..ShardState::new(id) };
            (id.to_owned(), state.forgotten().forgotten().report(map.epoch))
        };
        let next = decide(&map, &map.shards, &["a", "b"].map(report).into(), true).record.unwrap();
        assert_eq!((next.slots_of("b"), next.moving), (slots, None));
    }
}
