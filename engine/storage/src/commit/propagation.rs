//! What a handler wants logged in place of its command.
//!
//! A command that changed something is logged as it was sent, unless its handler records here a form
//! that needs no clock, no randomness and no setting: `SPOP s` as `SREM s member`.

use super::Effects;
use durablestore_base::resp::OwnedArgs;

#[derive(Default)]
pub struct Propagation {
    arguments: OwnedArgs,
    /// The number of arguments of each recorded command.
    lengths: Vec<usize>,
}

impl Propagation {
    /// Records one command, in the session's database.
    pub fn record(&mut self, command: &[&[u8]]) {
        self.record_with(command, std::iter::empty::<&[u8]>());
    }

    /// Records one command that starts with `head` and goes on with `tail`.
    pub fn record_with<A: AsRef<[u8]>>(
        &mut self,
        head: &[&[u8]],
        tail: impl IntoIterator<Item = A>,
    ) {
        let before = self.arguments.args().len();
        self.arguments.extend(head);
        self.arguments.extend(tail);
        self.lengths.push(self.arguments.args().len() - before);
    }

    pub fn is_empty(&self) -> bool {
        self.lengths.is_empty()
    }

    pub fn write_to(&self, log: &mut Effects, db: usize) {
        let mut arguments = self.arguments.args();
        for &length in &self.lengths {
            log.record(db, arguments.next_group(length).expect("the lengths add up"));
        }
    }

    pub fn clear(&mut self) {
        const KEPT_CAPACITY: usize = 64 * 1024;
        if self.arguments.memory_usage() > KEPT_CAPACITY {
            *self = Self::default();
        }
        self.arguments.clear();
        self.lengths.clear();
    }
}
