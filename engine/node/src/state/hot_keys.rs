//! One run of `HOTKEYS`: which keys cost the most time and the most traffic.
//!
//! Each ranking is a Space-Saving summary, so its memory is bounded however many keys are used. It
//! may forget a light key, but never one that has more than 1/[`CAPACITY`] of the total weight.

use super::Cost;
use durablestore_base::command::{CommandEntry, KeyUse};
use durablestore_base::resp::Args;
use durablestore_base::time::UnixMillis;
use durablestore_data::memory::{ProcessUsage, process_usage};
use durablestore_roles::shards::{SlotSet, slot_of};
use foldhash::HashMap;
use std::time::Duration;

/// A ranking that has reached twice this many keys forgets the lighter half.
const CAPACITY: usize = 1024;
/// A longer key is counted under its first bytes.
const MAX_KEY_LEN: usize = 1024;

pub struct HotKeys {
    /// In nanoseconds.
    pub by_time: Option<Ranking>,
    pub by_bytes: Option<Ranking>,
    /// How many keys each ranking reports.
    pub count: usize,
    /// One command in this many is counted in the rankings.
    pub sample_ratio: u32,
    pub started: UnixMillis,
    /// The rankings count only the commands for these slots.
    pub slots: Option<SlotSet>,
    /// What all commands cost, what those for the chosen slots did, and what the sampled ones among
    /// those did.
    pub total: Total,
    pub in_slots: Total,
    pub sampled: Total,
    deadline: Option<UnixMillis>,
    usage_at_start: ProcessUsage,
    end: Option<(UnixMillis, ProcessUsage)>,
}

#[derive(Clone, Copy, Default)]
pub struct Total {
    pub time: Duration,
    pub bytes: u64,
}

#[derive(Default)]
pub struct Ranking {
    weights: HashMap<Box<[u8]>, Weight>,
    /// No key that was forgotten can have had more weight than this.
    floor: u64,
}

struct Weight {
    counted: u64,
    /// The most that the key can have had before it was last added.
    uncounted: u64,
}

impl HotKeys {
    /// A run with no ranking yet.
    pub fn starting(now: UnixMillis) -> Self {
        Self {
            by_time: None,
            by_bytes: None,
            count: 10,
            sample_ratio: 1,
            started: now,
            slots: None,
            total: Total::default(),
            in_slots: Total::default(),
            sampled: Total::default(),
            deadline: None,
            usage_at_start: process_usage(),
            end: None,
        }
    }

    pub fn stop_after(&mut self, seconds: i64) {
        self.deadline = Some(UnixMillis(self.started.0 + 1000 * seconds));
    }

    /// Ends the run if its time is up. Returns whether it goes on.
    pub fn is_running(&mut self, now: UnixMillis) -> bool {
        if let Some(deadline) = self.deadline.filter(|deadline| *deadline <= now) {
            self.stop(deadline);
        }
        self.end.is_none()
    }

    pub fn runs_at(&self, now: UnixMillis) -> bool {
        self.end.is_none() && self.deadline.is_none_or(|deadline| now < deadline)
    }

    pub fn stop(&mut self, now: UnixMillis) {
        self.end.get_or_insert_with(|| (now, process_usage()));
    }

    /// How long the run has lasted, and the user and the system time of the process in it.
    pub fn durations(&self, now: UnixMillis) -> [Duration; 3] {
        let present = (now, process_usage());
        let (end, usage) = self.end.as_ref().unwrap_or(&present);
        [
            end.since(self.started),
            usage.user_time.saturating_sub(self.usage_at_start.user_time),
            usage.system_time.saturating_sub(self.usage_at_start.system_time),
        ]
    }

    /// Shares a command's cost equally among its keys.
    #[cold]
    pub fn add(&mut self, command: &CommandEntry, args: &Args, now: UnixMillis, cost: Cost) {
        if !self.is_running(now) {
            return;
        }
        let bytes = (args.wire_size() + cost.reply_size) as u64;
        let add_to = |total: &mut Total| {
            *total = Total { time: total.time + cost.took, bytes: total.bytes + bytes };
        };
        add_to(&mut self.total);
        if let Some(slots) = &self.slots {
            let mut is_chosen = false;
            command
                .visit_keys(args, |index, _| is_chosen |= slots.contains(slot_of(args.at(index))));
            if !is_chosen {
                return;
            }
        }
        add_to(&mut self.in_slots);
        if fastrand::u32(..self.sample_ratio) > 0 {
            return;
        }
        add_to(&mut self.sampled);
        let mut keys = Vec::new();
        command.visit_keys(args, |index, usage| {
            keys.extend(args.get(index).filter(|_| !usage.contains(KeyUse::NOT_KEY)));
        });
        let nanos = cost.took.as_nanos() as u64;
        for (ranking, weight) in [(&mut self.by_time, nanos), (&mut self.by_bytes, bytes)] {
            if let Some(ranking) = ranking {
                keys.iter().for_each(|key| ranking.add(key, weight / keys.len() as u64));
            }
        }
    }
}

impl Ranking {
    /// The heaviest keys first, each with the weight that it certainly has.
    pub fn top(&self, count: usize) -> Vec<(&[u8], u64)> {
        let mut all: Vec<_> = self.weights.iter().map(|(key, it)| (&**key, it.counted)).collect();
        all.sort_unstable_by_key(|&(key, weight)| (std::cmp::Reverse(weight), key));
        all.truncate(count);
        all
    }

    fn add(&mut self, key: &[u8], weight: u64) {
        let key = &key[..key.len().min(MAX_KEY_LEN)];
        if let Some(known) = self.weights.get_mut(key) {
            known.counted += weight;
            return;
        }
        if self.weights.len() == 2 * CAPACITY {
            let mut bounds: Vec<_> = self.weights.values().map(Weight::upper_bound).collect();
            self.floor = *bounds.select_nth_unstable(CAPACITY).1;
            self.weights.retain(|_, weight| weight.upper_bound() > self.floor);
        }
        self.weights.insert(key.into(), Weight { counted: weight, uncounted: self.floor });
    }
}

impl Weight {
    fn upper_bound(&self) -> u64 {
        self.counted + self.uncounted
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_key_that_turns_hot_late_is_found_among_many_in_bounded_memory() {
        let mut ranking = Ranking::default();
        for key in 0..2 * CAPACITY {
            ranking.add(format!("early:{key}").as_bytes(), 50);
        }
        for key in 0..100 * CAPACITY {
            ranking.add(&key.to_le_bytes(), 1);
            if key % 100 == 0 {
                ranking.add(b"hot", 1);
            }
            assert!(ranking.weights.len() <= 2 * CAPACITY);
        }
        let (key, weight) = ranking.top(1)[0];
        assert!(key == b"hot" && (900..=1024).contains(&weight), "{key:?} {weight}");
    }
}
