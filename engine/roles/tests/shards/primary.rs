//! One run of a shard's primary. It applies a change at once, and holds each message that depends on
//! the change until that is committed.

use crate::network::{
    Address, Environment, KEY_COUNT, Keys, MAX_SHARDS, Message, Stage, slot_of_key,
};
use durablestore_roles::shards::{Attempt, MoveError, ShardState, SlotSet};
use std::collections::{BTreeMap, VecDeque};
use std::rc::Rc;

/// The steps after which a source gives an attempt up.
const ATTEMPT_TIMEOUT: u64 = 24;

/// A shard's data at one position of its log.
#[derive(Clone)]
pub struct Data {
    pub position: u64,
    pub state: Rc<ShardState>,
    pub owned: Rc<SlotSet>,
    pub keys: Keys,
    /// The key that a client wrote at this position.
    pub written: Option<usize>,
}

impl Data {
    pub fn empty(shard: usize) -> Self {
        let state = Rc::new(ShardState::new(&shard.to_string()));
        Self { position: 0, state, owned: Rc::default(), keys: Keys::default(), written: None }
    }
}

struct Export {
    attempt: Attempt,
    awaited: Stage,
    deadline: u64,
}

pub struct Primary {
    shard: usize,
    pub run: u64,
    pub data: Data,
    pub uncommitted: VecDeque<Data>,
    pub is_deposed: bool,
    kept: SlotSet,
    held: VecDeque<(u64, Address, Message)>,
    export: Option<Export>,
    /// The open connections of sources, by move and attempt, each with the request that is next.
    imports: BTreeMap<(u64, u64), Stage>,
}

impl Primary {
    pub fn new(shard: usize, data: Data, env: &mut Environment) -> Self {
        let (run, kept) = (env.serial(), data.state.kept());
        let (uncommitted, held, imports) = Default::default();
        Self { shard, run, data, uncommitted, is_deposed: false, kept, held, export: None, imports }
    }

    fn address(&self) -> Address {
        Address::Process(self.shard, self.run)
    }

    pub fn handle(&mut self, from: Address, message: Message, env: &mut Environment) {
        match message {
            Message::Ask { uid, known_epoch } => {
                let mut report = self.data.state.report(known_epoch);
                report.run = self.run.to_string();
                report.is_purging = self.leftovers().next().is_some();
                self.send_once_committed(from, Message::Report { uid, report });
            }
            Message::Order(order) if order.run == self.run.to_string() => {
                _ = self.change_state(env, |state| Ok(state.accept(&order.map)));
            }
            Message::Import(attempt, stage, keys) => {
                match self.import(attempt, stage, &keys, env) {
                    Ok(true) => self.send_once_committed(from, Message::Done(attempt, stage)),
                    Ok(false) => {}
                    Err(_) => env.count("attempt refused"),
                }
            }
            Message::Done(attempt, stage) => self.continue_export(attempt, stage, env),
            Message::Acquire(attempt) => _ = self.change_state(env, |it| it.acquire(attempt)),
            Message::Witness(attempt) => _ = self.change_state(env, |it| it.witness(attempt)),
            _ => {}
        }
    }

    /// Does what needs no message: a client's write, the next attempt at a move, and purging.
    pub fn work(&mut self, env: &mut Environment) {
        let state = self.data.state.clone();
        self.export.take_if(|it| state.check_export(it.attempt).is_err());
        if let Some(target) = self.target() {
            if state.has_flipped() {
                if env.chance(0.3) {
                    let attempt = state.last_attempt().unwrap();
                    self.send_once_committed(target, Message::Acquire(attempt));
                    // An address may have come to lead to any shard.
                    let other = Address::Service(env.rng.usize(..MAX_SHARDS));
                    self.send_once_committed(other, Message::Witness(attempt));
                }
            } else if self.export.as_ref().is_none_or(|it| it.deadline <= env.now)
                && let Ok(attempt) = self.change_state(env, ShardState::begin_attempt)
            {
                let deadline = env.now + ATTEMPT_TIMEOUT;
                self.export = Some(Export { attempt, awaited: Stage::Begin, deadline });
                let begin = Message::Import(attempt, Stage::Begin, Box::default());
                self.send_once_committed(target, begin);
            }
        }
        self.write(env.rng.usize(..KEY_COUNT), env);
        if env.chance(0.5) && self.leftovers().next().is_some() {
            let leftovers: Vec<_> = self.leftovers().collect();
            leftovers.into_iter().for_each(|key| self.data.keys[key] = 0);
            self.log(None);
        }
    }

    pub fn write(&mut self, key: usize, env: &mut Environment) {
        let is_holding = self.export.as_ref().is_some_and(|it| it.awaited == Stage::LastChanges);
        if self.data.owned.contains(slot_of_key(key)) && !(is_holding && self.is_moving(key)) {
            self.data.keys[key] = env.serial();
            self.log(Some(key));
        }
    }

    /// Sends the messages that depend on nothing after `position`.
    pub fn release_up_to(&mut self, position: u64, env: &mut Environment) {
        while let Some((_, to, message)) = self.held.pop_front_if(|it| it.0 <= position) {
            env.send(self.address(), to, message);
        }
    }

    fn continue_export(&mut self, attempt: Attempt, done: Stage, env: &mut Environment) {
        let next = match done {
            Stage::Begin => Stage::Copy,
            Stage::Copy => Stage::LastChanges,
            Stage::LastChanges => {
                _ = self.change_state(env, |it| it.release(attempt));
                return;
            }
        };
        let export = self.export.as_mut().filter(|it| (it.attempt, it.awaited) == (attempt, done));
        let Some(export) = export else { return };
        export.awaited = next;
        let Some(target) = self.target() else { return };
        if self.is_deposed {
            env.count("deposed primary sent a copy");
        }
        // A copy does not wait for the commit point, since the release is logged after what it holds.
        env.send(self.address(), target, Message::Import(attempt, next, self.data.keys.into()));
    }

    /// Returns whether the request was the next one on an open connection.
    fn import(
        &mut self,
        attempt: Attempt,
        stage: Stage,
        keys: &Keys,
        env: &mut Environment,
    ) -> Result<bool, MoveError> {
        let connection = (attempt.move_id, attempt.number);
        if stage == Stage::Begin {
            self.change_state(env, |it| it.begin_import(attempt))?;
            self.imports.insert(connection, Stage::Copy);
        } else if self.imports.get(&connection) == Some(&stage) {
            self.imports.remove(&connection);
            self.data.state.check_import(attempt)?;
        } else {
            return Ok(false);
        }
        for (key, value) in keys.iter().enumerate() {
            if self.is_moving(key) {
                self.data.keys[key] = *value;
            }
        }
        self.log(None);
        match stage {
            Stage::Begin => {}
            Stage::Copy => _ = self.imports.insert(connection, Stage::LastChanges),
            Stage::LastChanges => self.change_state(env, |it| it.complete_import(attempt))?,
        }
        Ok(true)
    }

    /// The keys that are to be deleted.
    pub fn leftovers(&self) -> impl Iterator<Item = usize> {
        let latest = self.data.state.last_attempt();
        let is_importing =
            latest.is_some_and(|it| self.imports.contains_key(&(it.move_id, it.number)));
        (0..KEY_COUNT).filter(move |key| {
            let is_needed =
                self.kept.contains(slot_of_key(*key)) || is_importing && self.is_moving(*key);
            self.data.keys[*key] != 0 && !is_needed && self.data.state.map.epoch > 0
        })
    }

    fn is_moving(&self, key: usize) -> bool {
        self.data.state.map.moving.as_ref().is_some_and(|it| it.slots.contains(slot_of_key(key)))
    }

    fn target(&self) -> Option<Address> {
        self.data.state.outgoing().map(|it| Address::Service(it.to.parse().unwrap()))
    }

    fn change_state<T>(
        &mut self,
        env: &mut Environment,
        change: impl FnOnce(&mut ShardState) -> Result<T, MoveError>,
    ) -> Result<T, MoveError> {
        let mut state = ShardState::clone(&self.data.state);
        let result = change(&mut state)?;
        if state != *self.data.state {
            let ShardState { map, attempt, progress, .. } = &state;
            let (who, epoch) = (self.address(), map.epoch);
            env.trace(format_args!("{who:?} logs epoch {epoch}, attempt {attempt}, {progress:?}"));
            env.changed.push(self.shard);
            (self.data.owned, self.kept) = (Rc::new(state.owned()), state.kept());
            self.data.state = Rc::new(state);
            self.log(None);
        }
        Ok(result)
    }

    fn log(&mut self, written: Option<usize>) {
        self.data.position += 1;
        self.uncommitted.push_back(Data { written, ..self.data.clone() });
    }

    fn send_once_committed(&mut self, to: Address, message: Message) {
        self.held.push_back((self.data.position, to, message));
    }
}
