//! Replies on their way out, each held until the commit point has passed what it depends on.
//!
//! ```text
//! | sent | released | held for offset 70 | depends on nothing | held for offset 95 |
//! ```
//!
//! Order is kept, so a reply also waits for the held replies before it. Positions count only the
//! bytes of the reply buffer. Zero-copy values lie between those bytes, and are sent from where
//! they are stored.

use durablestore_base::Offset;
use durablestore_base::resp::{Reply, ThreadBuffer};
use durablestore_storage::commit::Progress;
use std::collections::VecDeque;
use std::ops::Range;

/// A buffer that a large reply has grown is not kept.
const KEPT_CAPACITY: usize = 64 * 1024;

#[derive(Debug)]
struct Hold {
    bytes: Range<usize>,
    until: Offset,
    /// A held reply can be replaced by an error. A pushed message can only wait.
    is_reply: bool,
}

#[derive(Default)]
pub struct Output {
    pub reply: Reply,
    sent: usize,
    holds: VecDeque<Hold>,
}

impl Output {
    /// Where the next reply will start.
    pub fn end(&self) -> usize {
        self.reply.bytes.len()
    }

    pub fn unsent(&self) -> usize {
        self.reply.size() - self.sent
    }

    pub fn held_replies(&self) -> usize {
        self.holds.len()
    }

    /// Holds the one reply that was written from `start` on. It may be empty.
    #[inline]
    pub fn hold_reply(&mut self, start: usize, until: Offset) {
        self.hold(start, until, true);
    }

    /// Holds the pushed messages that were written from `start` on.
    pub fn hold_messages(&mut self, start: usize, until: Offset) {
        self.hold(start, until, false);
    }

    /// Moves everything in `other`, which has sent nothing, to the end of this one.
    pub fn append(&mut self, other: &mut Self) {
        other.inline_zero_copy_parts();
        let shift = self.end();
        let shifted =
            |hold: Hold| Hold { bytes: hold.bytes.start + shift..hold.bytes.end + shift, ..hold };
        self.holds.extend(other.holds.drain(..).map(shifted));
        self.reply.bytes.append(&mut other.reply.bytes);
        other.reply.bytes.shrink_to(KEPT_CAPACITY);
    }

    /// Releases what has been committed. If the commit point is faulted, the replies past it are
    /// replaced by its error. Returns the offset to wait for next.
    #[inline]
    pub fn release(&mut self, progress: &Progress) -> Option<Offset> {
        while self.holds.pop_front_if(|hold| hold.until <= progress.reached()).is_some() {}
        if let Some(error) = progress.fault() {
            self.refuse_held(progress.reached(), error);
        }
        self.holds.front().map(|hold| hold.until)
    }

    /// Releases everything. Use it when all the holds were met and the offsets have since started
    /// over.
    pub fn release_all(&mut self) {
        self.holds.clear();
    }

    /// The bytes that may be sent now, in parts of which none is empty.
    pub fn released(&self) -> impl Iterator<Item = &[u8]> {
        let end = self.holds.front().map_or(self.end(), |hold| hold.bytes.start);
        let zero_copy =
            self.reply.zero_copy_parts.iter().take_while(move |(place, _)| *place < end);
        let mut from = self.sent;
        let parts = zero_copy.chain([(end, &[][..])]).flat_map(move |(place, value)| {
            [&self.reply.bytes[std::mem::replace(&mut from, place)..place], value]
        });
        parts.filter(|part| !part.is_empty())
    }

    /// A copy of [`Self::released`] in one piece.
    pub fn copy_released(&self) -> Vec<u8> {
        self.released().collect::<Vec<_>>().concat()
    }

    pub fn mark_sent(&mut self, mut count: usize) {
        while count > 0 {
            let next_part =
                self.reply.zero_copy_parts.iter().next().map_or(usize::MAX, |(place, _)| place);
            let own = count.min(next_part - self.sent);
            self.sent += own;
            count -= if own > 0 { own } else { self.reply.zero_copy_parts.take(count) };
        }
        // Moving the unsent rest only when it is the smaller part keeps the cost linear for a slow
        // reader.
        if self.sent >= self.end() - self.sent {
            self.reply.bytes.drain(..self.sent);
            self.reply.zero_copy_parts.move_back(self.sent);
            for hold in &mut self.holds {
                hold.bytes = hold.bytes.start - self.sent..hold.bytes.end - self.sent;
            }
            self.sent = 0;
            ThreadBuffer::Output.give_back(&mut self.reply.bytes);
        }
    }

    #[inline]
    fn hold(&mut self, start: usize, until: Offset, is_reply: bool) {
        if until > Offset(0) {
            self.holds.push_back(Hold { bytes: start..self.end(), until, is_reply });
        }
    }

    /// Copies the zero-copy values into the reply buffer.
    fn inline_zero_copy_parts(&mut self) {
        if self.reply.zero_copy_parts.size() == 0 {
            return;
        }
        let (zero_copy, old) = (
            std::mem::take(&mut self.reply.zero_copy_parts),
            std::mem::take(&mut self.reply.bytes),
        );
        let mut bounds = (self.holds.iter_mut())
            .flat_map(|hold| [&mut hold.bytes.start, &mut hold.bytes.end])
            .peekable();
        let mut copied = 0;
        for (place, value) in zero_copy.iter().chain([(old.len(), &[][..])]) {
            while let Some(bound) = bounds.next_if(|bound| **bound <= place) {
                *bound += self.reply.bytes.len() - copied;
            }
            self.reply.bytes.extend_from_slice(&old[std::mem::replace(&mut copied, place)..place]);
            self.reply.bytes.extend_from_slice(value);
        }
    }

    #[cold]
    fn refuse_held(&mut self, reached: Offset, error: &str) {
        if self.holds.is_empty() {
            return;
        }
        self.inline_zero_copy_parts();
        let first = self.holds[0].bytes.start;
        let old = self.reply.bytes.split_off(first);
        let mut copied = 0;
        for hold in std::mem::take(&mut self.holds).into_iter().filter(|hold| hold.until > reached)
        {
            let held = hold.bytes.start - first..hold.bytes.end - first;
            self.reply.bytes.extend_from_slice(&old[copied..held.start]);
            copied = held.end;
            if !hold.is_reply {
                let start = self.end();
                self.reply.bytes.extend_from_slice(&old[held]);
                self.hold_messages(start, hold.until);
            } else if !held.is_empty() {
                self.reply.error(error);
            }
        }
        self.reply.bytes.extend_from_slice(&old[copied..]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use durablestore_storage::commit::commit_point;
    use proptest::collection::vec;
    use proptest::prelude::*;

    /// The replies 1 to 4, which depend on nothing, offset 20, offset 10 and offset 30.
    fn four_replies() -> Output {
        let mut output = Output::default();
        for (number, until) in [(1, 0), (2, 20), (3, 10), (4, 30)] {
            let start = output.end();
            output.reply.integer(number);
            output.hold_reply(start, Offset(until));
        }
        output
    }

    fn send(output: &mut Output) -> String {
        let text = String::from_utf8(output.copy_released()).unwrap();
        output.mark_sent(text.len());
        text
    }

    #[test]
    fn replies_leave_in_order_as_the_commit_point_passes_them() {
        let (committer, point) = commit_point();
        let mut output = Output::default();
        output.reply.ok();
        output.append(&mut four_replies());
        for (reached, sent, next) in [
            (0, "+OK\r\n:1\r\n", Some(20)),
            (10, "", Some(20)),
            (20, ":2\r\n:3\r\n", Some(30)),
            (30, ":4\r\n", None),
        ] {
            committer.advance(Offset(reached));
            assert_eq!(output.release(&point.progress()), next.map(Offset));
            assert_eq!(send(&mut output), sent);
        }
    }

    #[test]
    fn a_fault_turns_each_uncommitted_reply_into_one_error_and_keeps_messages_waiting() {
        let (committer, point) = commit_point();
        let mut output = four_replies();
        let start = output.end();
        output.reply.status("message");
        output.hold_messages(start, Offset(30));
        committer.advance(Offset(10));
        committer.fail("MISCONF full");

        assert_eq!(output.release(&point.progress()), Some(Offset(30)));
        assert_eq!(send(&mut output), ":1\r\n-MISCONF full\r\n:3\r\n-MISCONF full\r\n");
        committer.advance(Offset(30));
        assert_eq!(output.release(&point.progress()), None);
        assert_eq!(send(&mut output), "+message\r\n");
    }

    proptest! {
        #[test]
        fn zero_copy_values_are_sent_as_their_copies_would_be(steps in vec((0..8u8, 0..20_000usize), 0..60)) {
            let (committer, point) = commit_point();
            let mut outputs = [Output::default(), Output::default()];
            outputs[0].reply.allows_zero_copy = true;
            for (index, (step, size)) in (0u8..).zip(steps) {
                match step {
                    0 if size % 4 == 0 => committer.fail("ERR"),
                    0 => committer.recover(),
                    1 => committer.advance(Offset(index.into())),
                    _ => {}
                }
                for output in &mut outputs {
                    let (start, value) = (output.end(), vec![index; size]);
                    if step >= 4 {
                        output.reply.bulk_zero_copy(&value, || Box::new(value.clone()));
                        if step == 4 {
                            output.reply.truncate(start);
                        }
                        output.hold_reply(start, Offset(u64::from(index) * (size as u64 % 2)));
                    }
                    output.release(&point.progress());
                    if matches!(step, 2 | 3) {
                        output.mark_sent(output.copy_released().len().min(size));
                    }
                }
                prop_assert!(outputs[0].copy_released() == outputs[1].copy_released());
                prop_assert_eq!(outputs[0].unsent(), outputs[1].unsent());
            }
        }
    }
}
