//! Defragmentation: a pass over every allocation of the data, in small steps, that [moves
//! them](Relocator) into few pages.
//!
//! The pass changes nothing that a command or a snapshot can see. An entry that is modified between
//! two steps may be visited twice or not at all.

use super::{Entry, Keyspace};
use crate::memory::Relocator;

/// A larger entry gets steps of its own.
const MAX_SMALL_ENTRY_SIZE: usize = 1024;
/// Moving a chunk that a snapshot shares would free nothing. So while a snapshot holds old values,
/// a larger value is left for the next pass.
const MAX_SIZE_DURING_SNAPSHOT: usize = 64 * 1024;

#[derive(Default)]
pub struct Defrag {
    pub relocator: Relocator,
    db: usize,
    segment: usize,
    /// The larger entries of the last segment, each with its next step.
    larger: Vec<(Box<[u8]>, usize)>,
}

impl Keyspace {
    /// Runs one step of the pass, and returns whether there is another.
    pub fn defragment(&mut self, pass: &mut Defrag) -> bool {
        let is_sharing = self.held_for_snapshot() > 0;
        let Some(database) = self.databases.get_mut(pass.db) else { return false };
        if let Some((key, step)) = pass.larger.pop() {
            let entry = database.table.get_mut(&key);
            let entry = entry
                .filter(|entry| !is_sharing || entry.memory_usage() <= MAX_SIZE_DURING_SNAPSHOT);
            if entry.is_some_and(|entry| defragment(entry, step, &mut pass.relocator)) {
                pass.larger.push((key, step + 1));
            }
        } else if let Some(entries) = database.table.segment_mut(pass.segment, &mut pass.relocator)
        {
            for entry in entries {
                if entry.memory_usage() > MAX_SMALL_ENTRY_SIZE {
                    pass.larger.push((entry.key().into(), 0));
                } else {
                    defragment(entry, 0, &mut pass.relocator);
                }
            }
            pass.segment += 1;
        } else {
            (pass.db, pass.segment) = (pass.db + 1, 0);
        }
        true
    }
}

fn defragment(entry: &mut Entry, step: usize, relocator: &mut Relocator) -> bool {
    if step == 0 {
        entry.defragment(relocator);
    }
    entry.is_unique()
        && entry.boxed_value().is_some()
        && entry.value_mut().defragment(step, relocator)
}
