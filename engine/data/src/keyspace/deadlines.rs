//! A sorted set of expiry deadlines, stored in short vectors (runs) with little unused capacity.
//!
//! Deadlines mostly arrive in order, which would leave the nodes of an ordinary B-tree half empty.

use durablestore_base::time::UnixMillis;
use std::collections::BTreeMap;

/// A time, and the hash of the key that is due then.
pub type Deadline = (UnixMillis, u64);

const MAX_RUN_LEN: usize = 128;
const GROWTH: usize = 8;
const LAST: Deadline = (UnixMillis(i64::MAX), u64::MAX);

#[derive(Default)]
pub struct Deadlines {
    /// Each run is keyed by the latest deadline that belongs in it. No run is empty.
    runs: BTreeMap<Deadline, Vec<Deadline>>,
    len: usize,
}

impl Deadlines {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub fn first(&self) -> Option<Deadline> {
        self.runs.first_key_value().map(|(_, run)| run[0])
    }

    pub fn last(&self) -> Option<Deadline> {
        self.runs.last_key_value()?.1.last().copied()
    }

    pub fn first_from(&self, from: Deadline) -> Option<Deadline> {
        self.runs.range(from..).flat_map(|(_, run)| run).find(|it| **it >= from).copied()
    }

    /// Adds a deadline. Duplicates are kept.
    pub fn insert(&mut self, deadline: Deadline) {
        let run = match self.runs.range_mut(deadline..).next() {
            Some((_, run)) => run,
            None => self.runs.entry(LAST).or_default(),
        };
        if run.len() == run.capacity() {
            run.reserve_exact(GROWTH);
        }
        run.insert(run.partition_point(|other| *other < deadline), deadline);
        self.len += 1;
        if run.len() > MAX_RUN_LEN && run[MAX_RUN_LEN / 2 - 1] != run[MAX_RUN_LEN / 2] {
            let lower: Vec<_> = run.drain(..MAX_RUN_LEN / 2).collect();
            run.shrink_to(run.len() + GROWTH);
            self.runs.insert(lower[lower.len() - 1], lower);
        }
    }

    pub fn remove(&mut self, deadline: Deadline) {
        let Some((&bound, run)) = self.runs.range_mut(deadline..).next() else { return };
        let Ok(index) = run.binary_search(&deadline) else { return };
        run.remove(index);
        self.len -= 1;
        if run.is_empty() {
            self.runs.remove(&bound);
        } else if run.capacity() >= run.len() + 4 * GROWTH {
            run.shrink_to(run.len() + GROWTH);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_behaves_as_a_sorted_vector() {
        let mut random = fastrand::Rng::with_seed(7);
        let (mut deadlines, mut model) = (Deadlines::default(), Vec::new());
        for step in 0..40_000 {
            let new = (UnixMillis(step / 20 + random.i64(-50..50)), random.u64(..8));
            let index = model.partition_point(|other| *other < new);
            assert_eq!(deadlines.first_from(new), model.get(index).copied());
            if model.is_empty() || random.i64(0..40_000) > step {
                deadlines.insert(new);
                model.insert(index, new);
            } else {
                let within = if random.bool() { 1 } else { model.len() };
                deadlines.remove(model.remove(random.usize(..within)));
            }
            let ends = (model.first().copied(), model.last().copied(), model.len());
            assert_eq!((deadlines.first(), deadlines.last(), deadlines.len()), ends);
        }
    }
}
