//! The source's side of an attempt at a move: the changes that the target has yet to get, and the hold.

use crate::state::Store;
use durablestore_base::command::{CommandTable, Flag};
use durablestore_base::resp::write_command;
use durablestore_roles::shards::{Attempt, SlotSet, slot_of};
use durablestore_storage::aof::{Commands, Parsed};
use std::collections::VecDeque;

/// The size of one message to the target, which applies it in one hold of its lock.
const CHUNK_SIZE: usize = 128 * 1024;
/// An attempt fails if the target falls further behind than this.
const MAX_QUEUED_BYTES: usize = 256 << 20;

pub struct SlotExport {
    pub attempt: Attempt,
    slots: SlotSet,
    /// The effects on the slots since the copy's point in time, cut anywhere.
    chunks: VecDeque<Vec<u8>>,
    /// Whether the last chunk must not grow.
    is_sealed: bool,
    queued_bytes: usize,
    is_holding: bool,
    failure: Option<&'static str>,
    parsed: Commands,
}

impl SlotExport {
    pub fn new(attempt: Attempt, slots: SlotSet) -> Self {
        Self {
            attempt,
            slots,
            chunks: VecDeque::new(),
            is_sealed: false,
            queued_bytes: 0,
            is_holding: false,
            failure: None,
            parsed: Commands::default(),
        }
    }

    pub fn is_holding(&self) -> bool {
        self.is_holding
    }

    pub fn failure(&self) -> Option<&'static str> {
        self.failure
    }

    pub fn queued_memory(&self) -> usize {
        self.queued_bytes + CHUNK_SIZE
    }

    /// Returns how many chunks hold the changes so far. Later changes go into further chunks.
    pub fn seal(&mut self) -> usize {
        self.is_sealed = true;
        self.chunks.len()
    }

    pub fn take_chunk(&mut self) -> Option<Vec<u8>> {
        self.chunks.pop_front().inspect(|chunk| self.queued_bytes -= chunk.len())
    }

    /// Queues the commands among these whole units that change the slots. Each command of a shard has
    /// all its keys in one slot. The target hides the keys, so a unit need not stay whole.
    pub fn note_effects(&mut self, table: &CommandTable, units: &[u8]) {
        let (mut at, mut changes) = (0, Vec::new());
        while at < units.len() && self.failure.is_none() {
            self.parsed.clear();
            let Parsed::Unit(end) = self.parsed.parse_unit(units, at) else {
                return self.fail("the source's own stream cannot be read");
            };
            for (_, args) in self.parsed.iter(units) {
                let mut first_key = None;
                if let Some(command) = table.find(&args).ok().filter(|it| it.is(Flag::Write)) {
                    command.visit_keys(&args, |index, _| _ = first_key.get_or_insert(index));
                }
                if first_key.is_some_and(|index| self.slots.contains(slot_of(args.at(index)))) {
                    write_command(&mut changes, args);
                }
            }
            at = end;
        }
        self.queue(&changes);
    }

    pub(super) fn fail(&mut self, reason: &'static str) {
        self.failure.get_or_insert(reason);
    }

    fn queue(&mut self, mut bytes: &[u8]) {
        if self.queued_bytes + bytes.len() > MAX_QUEUED_BYTES {
            return self.fail("the slots change faster than the target takes them");
        }
        self.queued_bytes += bytes.len();
        while !bytes.is_empty() {
            let is_sealed = std::mem::take(&mut self.is_sealed);
            if is_sealed || self.chunks.back().is_none_or(|last| last.len() == CHUNK_SIZE) {
                self.chunks.push_back(Vec::with_capacity(CHUNK_SIZE));
            }
            let last = self.chunks.back_mut().expect("there is one");
            let (fitting, rest) = bytes.split_at(bytes.len().min(CHUNK_SIZE - last.len()));
            last.extend_from_slice(fitting);
            bytes = rest;
        }
    }
}

impl Store {
    /// Makes the requests for the slots wait, until the attempt ends.
    pub fn hold_slots(&mut self) {
        self.server.sharding().export.iter_mut().for_each(|export| export.is_holding = true);
        self.apply_slot_limits();
    }

    /// Ends the attempt. If it has released the slots, their requests go on waiting.
    pub fn end_export(&mut self) {
        if self.server.sharding().export.take().is_some() {
            self.apply_slot_limits();
        }
    }

    /// Lets the requests for the slots that this move has released go on, to be redirected.
    pub fn finish_handing_over(&mut self, move_id: u64) {
        if self.server.sharding().handed_over.replace(move_id) != Some(move_id) {
            self.apply_slot_limits();
            self.redirect_listeners();
        }
    }
}
