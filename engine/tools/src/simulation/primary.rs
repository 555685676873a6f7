//! A model of a store's primary. Its stream is the engine's own; its data is a map.

use durablestore_base::Offset;
use durablestore_data::keyspace::{Digest, Entry};
use durablestore_storage::commit::marks::UNTIMED;
use durablestore_storage::commit::{Effects, Era, History, StreamPosition, random_id};
use durablestore_storage::rdb::{self, Key, RdbValue, Version};
use std::collections::BTreeMap;

#[derive(Clone, Default)]
pub struct DataState {
    pub offset: u64,
    data: BTreeMap<(usize, String), String>,
    db: usize,
    /// The last time mark.
    second: i64,
}

#[derive(Default)]
pub struct Primary {
    pub history: History,
    effects: Effects,
    /// The whole stream, from offset zero.
    pub stream: Vec<u8>,
    /// The state after each step of the stream, oldest first.
    pub states: Vec<DataState>,
}

impl DataState {
    pub fn digest(&self) -> String {
        let entries = self.data.iter();
        let add = |digest: Digest, ((db, key), value): (&(usize, String), &String)| {
            digest.with_key(*db, &Entry::string(key.as_bytes(), value.as_bytes(), None))
        };
        entries.fold(Digest::default(), add).to_string()
    }
}

impl Primary {
    pub fn starting_from(state: DataState, history: History) -> Self {
        let stream = vec![b'\n'; state.offset as usize];
        let mut primary = Self { history, stream, states: vec![state], ..Self::default() };
        primary.replace(0);
        primary
    }

    pub fn state(&self) -> &DataState {
        self.states.last().expect("there is a first")
    }

    /// Fails over to an instance that lacks the last `lost` steps.
    pub fn replace(&mut self, lost: usize) {
        self.states.truncate(self.states.len().saturating_sub(lost).max(1));
        let DataState { offset, db, second, .. } = *self.state();
        self.stream.truncate(offset as usize);
        self.effects.resume_at(Offset(offset), db, second);
        self.history.begin(Era { id: random_id(), epoch: 0, start: Offset(offset) });
    }

    /// Sets the clock, and returns the second that new writes are marked with.
    pub fn set_clock(&mut self, second: i64) -> i64 {
        self.effects.second = second;
        self.effects.close_second(Some(1));
        self.step(self.state().clone());
        self.effects.present()
    }

    pub fn write(&mut self, random: &mut fastrand::Rng) {
        let mut state = self.state().clone();
        for _ in 0..random.usize(1..=2) {
            let (db, key) = (random.usize(..2), format!("k{}", random.u8(..6)));
            if random.u8(..20) == 0 {
                self.effects.record(db, ["FLUSHALL"].iter());
                state.data.clear();
            } else {
                // Any write that is lost or repeated shows in the value.
                let text = random.u16(..).to_string();
                self.effects.record(db, ["APPEND", &key, &text].iter());
                state.data.entry((db, key)).or_default().push_str(&text);
            }
        }
        self.effects.end_unit();
        self.step(state);
    }

    /// Takes a snapshot on an instance that is `behind` steps behind, and whose clock reads
    /// `own_clock`.
    pub fn snapshot(&self, behind: usize, own_clock: i64) -> (Vec<u8>, Offset) {
        let state =
            self.states.iter().rev().take(behind + 1).next_back().expect("there is a first");
        let is_dated_here = behind == 0 && self.effects.second != UNTIMED;
        let second = if is_dated_here { self.effects.present() } else { state.second };
        let place = StreamPosition {
            history: self.history.clone(),
            offset: Offset(state.offset),
            db: state.db,
            second,
        };
        let mut writer =
            rdb::Writer::new(Vec::new(), Version::V10, rdb::Options::default()).unwrap();
        for (name, value) in place.aux_fields().chain([("ctime", own_clock.to_string())]) {
            writer.aux(name.as_bytes(), value.as_bytes()).unwrap();
        }
        for ((db, key), value) in &state.data {
            let key = Key { db: *db, name: key.as_bytes(), ..Key::default() };
            writer
                .key(key, RdbValue::String(durablestore_data::value::Str::Whole(value.as_bytes())))
                .unwrap();
        }
        (writer.finish().unwrap(), place.offset)
    }

    fn step(&mut self, state: DataState) {
        self.effects.drain(|_, bytes, _| self.stream.extend(bytes));
        let (offset, db, second) =
            (self.stream.len() as u64, self.effects.db(), self.effects.marked_second());
        self.states.push(DataState { offset, db, second, ..state });
    }
}
