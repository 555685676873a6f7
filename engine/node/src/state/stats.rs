//! The counters that `INFO` and `/metrics` report.

use durablestore_base::command::CommandError;
use hdrhistogram::Histogram;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// Scripts can invent any number of error codes, so only this many are counted separately.
const MAX_ERROR_CODES: usize = 128;

#[derive(Clone, Copy)]
pub enum Counter {
    ConnectionsReceived,
    ConnectionsRejected,
    CommandsProcessed,
    InputBytes,
    OutputBytes,
    QueryBufferDisconnections,
    OutputBufferDisconnections,
    EvictedClients,
    ErrorReplies,
    /// The blocks that defragmenting has moved.
    DefragHits,
    /// The blocks that defragmenting has left in place.
    DefragMisses,
    FullSyncs,
    PartialSyncs,
    RefusedPartialSyncs,
    StreamBytesSent,
    /// Keep this one last, since it gives the number of counters.
    StreamBytesReceived,
}

/// Invariant: a counter only rises, until `CONFIG RESETSTAT` sets all of them back to zero.
#[derive(Default)]
pub struct Stats {
    counters: [u64; Counter::StreamBytesReceived as usize + 1],
    errors_by_code: BTreeMap<String, u64>,
    /// By the command's index in the table. The list grows as commands are used.
    commands: Vec<CommandStats>,
    peak_memory: usize,
    /// Memory in use at the last sample, for callers that ask too often to add it up each time.
    sampled_used_memory: usize,
    /// How many values had been freed in the background when the counting began.
    frees_before: usize,
    /// Commands, input bytes and output bytes per second, over the last sample.
    rates: [f64; 3],
    last_sample: Option<(Instant, [u64; 3])>,
}

#[derive(Clone, Debug, Default)]
pub struct CommandStats {
    pub calls: u64,
    pub time: Duration,
    pub rejected: u64,
    pub failed: u64,
    /// The histogram of the command's durations, under `latency-tracking`.
    pub nanos: Option<Box<Histogram<u64>>>,
}

impl Stats {
    #[inline]
    pub fn add(&mut self, counter: Counter, amount: u64) {
        self.counters[counter as usize] += amount;
    }

    pub fn get(&self, counter: Counter) -> u64 {
        self.counters[counter as usize]
    }

    /// Starts counting again from zero.
    pub fn reset(&mut self) {
        *self = Self { frees_before: durablestore_data::memory::frees_done(), ..Self::default() };
        self.sample(Instant::now());
    }

    #[inline]
    pub fn command(&mut self, index: usize) -> &mut CommandStats {
        if index >= self.commands.len() {
            self.commands.resize_with(index + 1, CommandStats::default);
        }
        &mut self.commands[index]
    }

    #[inline]
    pub fn count_call(
        &mut self,
        index: usize,
        took: Duration,
        failed: bool,
        keeps_histogram: bool,
    ) {
        self.add(Counter::CommandsProcessed, 1);
        let stats = self.command(index);
        stats.calls += 1;
        stats.time += took;
        stats.failed += u64::from(failed);
        if keeps_histogram {
            let up_to_a_second =
                || Histogram::new_with_max(1_000_000_000, 2).expect("the bounds are valid").into();
            stats
                .nanos
                .get_or_insert_with(up_to_a_second)
                .saturating_record(took.as_nanos() as u64);
        }
    }

    pub fn count_error(&mut self, text: &str) {
        self.add(Counter::ErrorReplies, 1);
        let code = text.split(' ').next().unwrap_or_default();
        if let Some(count) = self.errors_by_code.get_mut(code) {
            *count += 1;
        } else if self.errors_by_code.len() < MAX_ERROR_CODES && code.len() <= 32 {
            self.errors_by_code.insert(code.to_owned(), 1);
        }
    }

    /// Counts an error, unless a script is only passing on one that has been counted.
    pub fn count_once(&mut self, error: &CommandError) {
        if !error.is_counted() {
            self.count_error(error.text());
        }
    }

    /// Updates the rates about once a second, and the peak of memory.
    pub fn sample(&mut self, now: Instant) {
        self.sampled_used_memory = durablestore_data::memory::used();
        self.peak_memory = self.peak_memory.max(self.sampled_used_memory);
        let totals = [Counter::CommandsProcessed, Counter::InputBytes, Counter::OutputBytes]
            .map(|it| self.get(it));
        let (then, before) = *self.last_sample.get_or_insert((now, totals));
        let seconds = (now - then).as_secs_f64();
        if seconds >= 1.0 {
            self.rates =
                std::array::from_fn(|index| (totals[index] - before[index]) as f64 / seconds);
            self.last_sample = Some((now, totals));
        }
    }

    pub fn errors_by_code(&self) -> &BTreeMap<String, u64> {
        &self.errors_by_code
    }

    pub fn commands(&self) -> &[CommandStats] {
        &self.commands
    }

    pub fn peak_memory(&self) -> usize {
        self.peak_memory
    }

    pub fn sampled_used_memory(&self) -> usize {
        self.sampled_used_memory
    }

    pub fn frees_before(&self) -> usize {
        self.frees_before
    }

    pub fn rates(&self) -> [f64; 3] {
        self.rates
    }
}
