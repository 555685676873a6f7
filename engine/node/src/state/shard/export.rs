//! The source's side of an attempt at a move: the changes that the target has yet to get, and the hold.

use crate::state::Store;
use durablestore_base::command::{Begin, CommandTable};
use durablestore_base::resp::{OwnedArgs, write_command};
use durablestore_roles::shards::{Attempt, SlotSet, slot_of};
use durablestore_storage::aof::{Commands, Parsed};
use smallvec::SmallVec;
use std::collections::VecDeque;
use std::time::{Duration, Instant};

/// The size of one message to the target, which applies it in one hold of its lock.
const CHUNK_SIZE: usize = 128 * 1024;
/// An attempt fails if the target falls further behind than this.
const MAX_QUEUED_BYTES: usize = 256 << 20;
/// Writes to the slots slow down while more than this is queued, as long as the target is taking it.
const BACKED_UP_BYTES: usize = 2 << 20;
/// A target that has taken nothing for this long slows down no write. If memory is short too, the
/// attempt fails.
const STUCK_TIMEOUT: Duration = Duration::from_millis(1500);

pub struct SlotExport {
    pub attempt: Attempt,
    slots: SlotSet,
    /// The effects on the slots since the copy's point in time, cut anywhere.
    chunks: VecDeque<Vec<u8>>,
    /// Whether the last chunk must not grow.
    is_sealed: bool,
    queued_bytes: usize,
    last_taken: Instant,
    /// The keys that queued commands name beside others, and so may only have read.
    read_keys: OwnedArgs,
    /// A queued command may read keys that it does not name, so it must follow the whole snapshot.
    needs_whole_snapshot: bool,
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
            last_taken: Instant::now(),
            read_keys: OwnedArgs::default(),
            needs_whole_snapshot: false,
            is_holding: false,
            failure: None,
            parsed: Commands::default(),
        }
    }

    pub fn is_holding(&self) -> bool {
        self.is_holding
    }

    pub fn slots(&self) -> &SlotSet {
        &self.slots
    }

    #[inline]
    pub fn is_backed_up(&self) -> bool {
        self.queued_bytes > BACKED_UP_BYTES && self.last_taken.elapsed() < STUCK_TIMEOUT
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
        self.read_keys.clear();
        self.chunks.len()
    }

    pub fn take_chunk(&mut self) -> Option<Vec<u8>> {
        self.last_taken = Instant::now();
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
                let Some(command) = table.find(&args).ok().filter(|it| it.changes_keys()) else {
                    continue;
                };
                let mut keys = SmallVec::<[&[u8]; 4]>::new();
                command.visit_keys(&args, |index, _| keys.push(args.at(index)));
                if keys.first().is_some_and(|key| self.slots.contains(slot_of(key))) {
                    self.needs_whole_snapshot |=
                        command.keys.iter().any(|it| matches!(it.begin, Begin::Unknown));
                    if keys.len() > 1 && !self.needs_whole_snapshot {
                        keys.iter().for_each(|key| self.read_keys.push(key));
                    }
                    write_command(&mut changes, args);
                }
            }
            at = end;
        }
        if self.failure.is_none() {
            self.queue(&changes);
        }
    }

    pub(super) fn fail(&mut self, reason: &'static str) {
        self.failure.get_or_insert(reason);
        (self.chunks, self.queued_bytes) = Default::default();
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
    /// Call this just before taking a batch of the snapshot of a move. Returns how many chunks of changes
    /// may follow that batch. A write has handed its key to the snapshot, and this hands over the keys that
    /// were only read, so the target has everything that those changes need.
    pub fn release_changes(&mut self) -> usize {
        let Some(export) =
            self.server.sharding().export.as_mut().filter(|it| !it.needs_whole_snapshot)
        else {
            return 0;
        };
        export.read_keys.args().for_each(|key| self.keyspace.capture_now(key));
        export.seal()
    }

    /// Frees the queue of an attempt whose target has stopped, before that queue holds up every write.
    pub(super) fn fail_stuck_export(&mut self) {
        let is_stuck = self.server.slot_export().is_some_and(|it| {
            it.last_taken.elapsed() > STUCK_TIMEOUT && it.queued_bytes > BACKED_UP_BYTES
        });
        if is_stuck && self.awaits_memory() {
            self.server
                .sharding()
                .export
                .iter_mut()
                .for_each(|it| it.fail("the source has no memory for more changes"));
            self.server.replication.notifiers().role.notify_waiters();
        }
    }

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

    /// Refuses the requests for the slots that this move has released, instead of holding them any longer.
    pub fn note_stalled_release(&mut self, move_id: u64) {
        self.server.sharding().stalled = Some(move_id);
        self.apply_slot_limits();
    }

    /// Lets the requests for the slots that this move has released go on, to be redirected.
    pub fn finish_handing_over(&mut self, move_id: u64) {
        if self.server.sharding().handed_over.replace(move_id) != Some(move_id) {
            self.apply_slot_limits();
            self.redirect_listeners();
        }
    }
}
