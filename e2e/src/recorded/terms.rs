//! Writes whose replies name the process that applied them, and so show who was primary when.

use std::collections::HashMap;
use std::time::Duration;

use super::{Attempt, ClientProfile, Recorder};
use crate::{Store, eventually};

/// The write is a script, because a script runs where the write does, even if the session is relayed.
const WRITE: &str = "redis.call('incr', KEYS[1])
    return string.match(redis.call('info', 'server'), 'run_id:(%x+)')";

pub struct PrimaryTerms(Recorder<String>);

impl PrimaryTerms {
    pub fn record(store: &Store, profiles: &[ClientProfile]) -> Self {
        Self(Recorder::start(store, profiles, |_, _| {
            let mut write = redis::cmd("EVAL");
            write.arg(WRITE).arg(1).arg("writes");
            write
        }))
    }

    /// Waits until each client has been served again.
    #[track_caller]
    pub fn wait_for_replies(&self) {
        self.0.wait_for(30);
    }

    /// The `run_id` in the latest acknowledgement.
    pub fn writer(&self) -> String {
        eventually("a write", || {
            self.0.attempts().iter().rev().find_map(|attempt| attempt.reply.clone().ok()).ok_or(())
        })
    }

    #[track_caller]
    pub fn wait_for_writer_other_than(&self, former: &str) {
        eventually("another writer", || if self.writer() == former { Err(former) } else { Ok(()) });
    }

    pub fn errors(&self) -> Vec<String> {
        self.0.attempts().iter().filter_map(|attempt| attempt.reply.clone().err()).collect()
    }

    /// The longest that any client waited between acknowledgements: across a change of primary, and otherwise.
    pub fn longest_pauses(&self) -> (Duration, Duration) {
        let (attempts, mut last) = (self.0.attempts(), HashMap::new());
        let (mut at_change, mut elsewhere) = (Duration::ZERO, Duration::ZERO);
        for (attempt, writer) in acknowledged(&attempts) {
            if let Some((since, former)) = last.insert(attempt.client, (attempt.ended, writer)) {
                let longest = if writer == former { &mut elsewhere } else { &mut at_change };
                *longest = (attempt.ended - since).max(*longest);
            }
        }
        (at_change, elsewhere)
    }

    /// Fails if two processes ever took writes at once. Returns how many took any.
    ///
    /// A process that is primary, is replaced and is primary again would fail this check too.
    #[track_caller]
    pub fn verify(self) -> usize {
        let terms = terms(&self.0.finish());
        assert_eq!(overlap(&terms), None);
        let writes: usize = terms.iter().map(|term| term.writes).sum();
        println!("{} processes acknowledged {writes} writes, never two at once", terms.len());
        terms.len()
    }
}

/// The process was certainly taking writes at `from` or earlier, and at `until` or later. A client
/// that is slow to send or to read can only make a term look shorter.
#[derive(Debug, PartialEq)]
struct Term {
    writer: String,
    from: Duration,
    until: Duration,
    writes: usize,
}

fn acknowledged(attempts: &[Attempt<String>]) -> impl Iterator<Item = (&Attempt<String>, &String)> {
    attempts.iter().filter_map(|attempt| Some((attempt, attempt.reply.as_ref().ok()?)))
}

fn terms(attempts: &[Attempt<String>]) -> Vec<Term> {
    let mut terms = HashMap::new();
    for (attempt, writer) in acknowledged(attempts) {
        let (from, until) = (attempt.ended, attempt.sent);
        let term = terms.entry(writer).or_insert_with(|| Term {
            writer: writer.clone(),
            from,
            until,
            writes: 0,
        });
        (term.from, term.until) = (term.from.min(from), term.until.max(until));
        term.writes += 1;
    }
    terms.into_values().collect()
}

fn overlap(terms: &[Term]) -> Option<(&Term, &Term)> {
    let mut pairs = terms.iter().flat_map(|one| terms.iter().map(move |other| (one, other)));
    pairs.find(|(one, other)| {
        one.writer != other.writer && one.from < other.until && other.from < one.until
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    fn overlaps(writes: &[(&str, u64, u64)]) -> bool {
        let attempt = |&(writer, sent, ended): &(&str, _, _)| {
            let [sent, ended] = [sent, ended].map(Duration::from_millis);
            Attempt { client: 0, number: 0, sent, ended, reply: Ok(writer.into()) }
        };
        overlap(&terms(&Vec::from_iter(writes.iter().map(attempt)))).is_some()
    }

    #[test]
    fn one_write_to_the_old_primary_after_the_new_one_has_answered_is_an_overlap() {
        assert!(overlaps(&[("old", 0, 1), ("new", 2, 3), ("old", 4, 5)]));
    }

    #[test]
    fn a_reply_that_is_read_late_is_not() {
        assert!(!overlaps(&[("old", 0, 1), ("old", 2, 9), ("new", 1, 5), ("new", 6, 7)]));
    }
}
