//! What clients have been promised, and so what a start after a crash may find.
//!
//! The model sees what a client sees: the data after each write, the replies, the settings and the
//! time. It knows nothing of files or offsets. A start must find one of the states that the data
//! went through, and none older than the last that was promised against that kind of crash.

use durablestore_data::keyspace::Digest;
use std::collections::VecDeque;
use std::time::Duration;

const MAX_LOSS_INTERVAL: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Crash {
    Kill,
    PowerCut,
}

/// The durability that a reply promises, weakest first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Promise {
    /// The log is off, or has no BASE yet.
    Nothing,
    Written,
    /// The write is in the file, and every write that was acknowledged two seconds before it is synced.
    RecentlySynced,
    Synced,
}

/// A place in the history of the data.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct State(usize);

pub struct Model {
    history: Vec<Digest>,
    survives_kill: State,
    survives_power_cut: State,
    /// Acknowledged writes with their times, oldest first.
    acknowledged: VecDeque<(Duration, State)>,
    /// What `dump.rdb` may hold: the last save that succeeded, and those begun since.
    snapshots: Vec<Digest>,
}

impl Model {
    pub fn new(data: Digest, snapshot: Digest) -> Self {
        Self {
            history: vec![data],
            survives_kill: State(0),
            survives_power_cut: State(0),
            acknowledged: VecDeque::new(),
            snapshots: vec![snapshot],
        }
    }

    pub fn latest(&self) -> State {
        State(self.history.len() - 1)
    }

    /// Returns whether the data has changed.
    pub fn observe(&mut self, data: Digest) -> bool {
        let is_new = self.history.last() != Some(&data);
        self.history.extend(is_new.then_some(data));
        is_new
    }

    pub fn acknowledge(&mut self, state: State, promise: Promise, now: Duration) {
        match promise {
            Promise::Nothing => return,
            Promise::Written => {}
            Promise::RecentlySynced => {
                let is_old = |(time, _): &mut (Duration, State)| *time + MAX_LOSS_INTERVAL <= now;
                while let Some((_, old)) = self.acknowledged.pop_front_if(is_old) {
                    self.survives_power_cut = self.survives_power_cut.max(old);
                }
            }
            Promise::Synced => self.survives_power_cut = self.survives_power_cut.max(state),
        }
        self.survives_kill = self.survives_kill.max(state);
        self.acknowledged.push_back((now, state));
    }

    pub fn begin_save(&mut self) {
        self.snapshots.push(self.history[self.latest().0]);
    }

    pub fn complete_save(&mut self) {
        self.snapshots.drain(..self.snapshots.len() - 1);
    }

    /// A value that changes whenever more has been promised.
    pub fn promised(&self) -> impl PartialEq + use<> {
        (self.survives_kill, self.survives_power_cut, self.snapshots[0])
    }

    pub fn crash(&mut self, crash: Crash) {
        self.survives_kill = self.oldest_after(crash);
    }

    /// Clients can read what a start has found, so from then on no crash may take it back.
    pub fn serve(&mut self, data: Digest) {
        *self = Self { snapshots: std::mem::take(&mut self.snapshots), ..Self::new(data, data) };
    }

    pub fn check_log(&self, crash: Crash, found: Digest) -> Result<(), String> {
        let oldest = self.oldest_after(crash).0;
        match self.history.iter().rposition(|state| *state == found) {
            Some(index) if index >= oldest => Ok(()),
            Some(index) => {
                Err(format!("write {oldest} was promised, and the data ends at {index}"))
            }
            None => Err("the data is in no state that it has been in since the start".into()),
        }
    }

    pub fn check_snapshot(&self, found: Digest) -> Result<(), String> {
        let is_allowed = self.snapshots.contains(&found);
        is_allowed.then_some(()).ok_or("dump.rdb is not the instant of a recent save".into())
    }

    fn oldest_after(&self, crash: Crash) -> State {
        match crash {
            Crash::Kill => self.survives_kill,
            Crash::PowerCut => self.survives_power_cut,
        }
    }
}
