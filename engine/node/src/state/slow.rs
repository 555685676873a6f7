//! The records of what took long: the slow log, and the events of `LATENCY`.

use super::Server;
use crate::session::Session;
use durablestore_base::command::{CommandEntry, Flag};
use durablestore_base::resp::Args;
use durablestore_base::time::UnixMillis;
use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

/// Invariant: entries are in falling order of ID, and no ID is used twice, even after
/// `SLOWLOG RESET`.
#[derive(Default)]
pub struct SlowLog {
    /// Newest first.
    entries: VecDeque<SlowCommand>,
    next_id: i64,
}

pub struct SlowCommand {
    pub id: i64,
    pub seconds: i64,
    pub micros: i64,
    pub arguments: Vec<Vec<u8>>,
    pub address: String,
    pub name: String,
}

impl SlowLog {
    pub fn add(
        &mut self,
        all: &[&[u8]],
        session: &Session,
        seconds: i64,
        micros: i64,
        capacity: usize,
    ) {
        const MAX_ARGUMENTS: usize = 32;
        const MAX_BYTES: usize = 128;
        let kept = if all.len() > MAX_ARGUMENTS { MAX_ARGUMENTS - 1 } else { all.len() };
        let shorten = |argument: &&[u8]| match argument.split_at_checked(MAX_BYTES) {
            Some((head, rest @ [_, ..])) => {
                [head, format!("... ({} more bytes)", rest.len()).as_bytes()].concat()
            }
            _ => argument.to_vec(),
        };
        let rest =
            (kept < all.len()).then(|| format!("... ({} more arguments)", all.len() - kept).into());
        let arguments = all[..kept].iter().map(shorten).chain(rest).collect();
        let (address, name) =
            (session.peer.address.clone(), session.name.clone().unwrap_or_default());
        self.entries.push_front(SlowCommand {
            id: self.next_id,
            seconds,
            micros,
            arguments,
            address,
            name,
        });
        self.entries.truncate(capacity);
        self.next_id += 1;
    }

    pub fn entries(&self) -> &VecDeque<SlowCommand> {
        &self.entries
    }

    pub fn clear(&mut self) {
        self.entries.clear();
    }
}

/// Invariant: each event has at most 160 samples, no two in a row are for the same second, and
/// `worst` is at least as large as each of them.
#[derive(Default)]
pub struct Latencies(BTreeMap<&'static str, Spikes>);

#[derive(Default)]
pub struct Spikes {
    /// The Unix time in seconds, and the longest duration within it in milliseconds. Oldest first.
    pub history: VecDeque<(i64, i64)>,
    pub worst: i64,
}

impl Latencies {
    pub fn add(&mut self, event: &'static str, seconds: i64, millis: i64) {
        const MAX_SAMPLES: usize = 160;
        let spikes = self.0.entry(event).or_default();
        spikes.worst = spikes.worst.max(millis);
        let earlier = spikes
            .history
            .pop_back_if(|(then, _)| *then == seconds)
            .map_or(0, |(_, millis)| millis);
        spikes.history.push_back((seconds, millis.max(earlier)));
        if spikes.history.len() > MAX_SAMPLES {
            spikes.history.pop_front();
        }
    }

    pub fn by_event(&self) -> &BTreeMap<&'static str, Spikes> {
        &self.0
    }

    /// Returns how many events were removed.
    pub fn forget(&mut self, is_chosen: impl Fn(&str) -> bool) -> usize {
        self.0.extract_if(.., |event, _| is_chosen(event)).count()
    }
}

impl Server {
    /// Call this when a command has finished. A blocked command finishes when its wait ends.
    #[inline]
    pub fn log_if_slow(
        &mut self,
        command: &CommandEntry,
        args: &Args,
        session: &Session,
        now: UnixMillis,
        took: Duration,
    ) {
        let (micros, config) = (took.as_micros() as i64, &self.config);
        if (0..=micros).contains(&config.slowlog_log_slower_than) && !command.is(Flag::SkipSlowlog)
        {
            let shown = without_secrets(command, args);
            self.slow_log.add(&shown, session, now.seconds(), micros, config.slowlog_max_len);
        }
    }
}

/// The arguments as `MONITOR` and the slow log show them.
pub fn without_secrets<'a>(command: &CommandEntry, args: &Args<'a>) -> Vec<&'a [u8]> {
    let shown = |(index, argument)| {
        if (command.is_secret)(args, index) { &b"(redacted)"[..] } else { argument }
    };
    args.clone().enumerate().map(shown).collect()
}
