//! The counters that `INFO` and `/metrics` report.

use hdrhistogram::Histogram;
use std::collections::BTreeMap;
use std::time::{Duration, Instant};

/// Scripts can make up error codes without end, so only this many are told apart.
const MOST_ERROR_CODES: usize = 128;

#[derive(Default)]
pub struct Stats {
    pub connections_received: u64,
    pub connections_rejected: u64,
    pub commands_processed: u64,
    pub input_bytes: u64,
    pub output_bytes: u64,
    pub query_buffer_disconnections: u64,
    pub output_buffer_disconnections: u64,
    pub evicted_clients: u64,
    pub error_replies: u64,
    /// The blocks that defragmenting has moved, and those that it has left.
    pub defrag_hits: u64,
    pub defrag_misses: u64,
    pub syncs: Syncs,
    pub errors_by_code: BTreeMap<String, u64>,
    /// By the command's index in the table. It grows as commands are used.
    pub commands: Vec<CommandStats>,
    pub peak_memory: usize,
    /// As of the last sample, for those who ask too often to add it up each time.
    pub lately_used_memory: usize,
    /// How many values had been freed in the background when the counting began.
    pub frees_before: usize,
    /// Commands, input bytes and output bytes in a second, lately.
    pub rates: [f64; 3],
    last_sample: Option<(Instant, [u64; 3])>,
}

#[derive(Clone, Debug, Default)]
pub struct CommandStats {
    pub calls: u64,
    pub time: Duration,
    pub rejected: u64,
    pub failed: u64,
    /// The spread of its durations, under `latency-tracking`.
    pub nanos: Option<Box<Histogram<u64>>>,
}

/// What replicas have asked for, and the bytes of the stream that were sent and received.
#[derive(Default)]
pub struct Syncs {
    pub full: u64,
    pub partial: u64,
    pub refused_partial: u64,
    pub sent_bytes: u64,
    pub received_bytes: u64,
}

impl Stats {
    /// Starts counting again from zero.
    pub fn reset(&mut self) {
        *self = Self { frees_before: crate::memory::frees_done(), ..Self::default() };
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
    pub fn count_call(&mut self, index: usize, took: Duration, failed: bool, keeps_spread: bool) {
        self.commands_processed += 1;
        let stats = self.command(index);
        stats.calls += 1;
        stats.time += took;
        stats.failed += u64::from(failed);
        if keeps_spread {
            let up_to_a_second =
                || Histogram::new_with_max(1_000_000_000, 2).expect("the bounds are valid").into();
            stats
                .nanos
                .get_or_insert_with(up_to_a_second)
                .saturating_record(took.as_nanos() as u64);
        }
    }

    pub fn count_error(&mut self, text: &str) {
        self.error_replies += 1;
        let code = text.split(' ').next().unwrap_or_default();
        if let Some(count) = self.errors_by_code.get_mut(code) {
            *count += 1;
        } else if self.errors_by_code.len() < MOST_ERROR_CODES && code.len() <= 32 {
            self.errors_by_code.insert(code.to_owned(), 1);
        }
    }

    /// Updates the rates about once a second, and the peak of memory.
    pub fn sample(&mut self, now: Instant) {
        self.lately_used_memory = crate::memory::used();
        self.peak_memory = self.peak_memory.max(self.lately_used_memory);
        let totals = [self.commands_processed, self.input_bytes, self.output_bytes];
        let (then, before) = *self.last_sample.get_or_insert((now, totals));
        let seconds = (now - then).as_secs_f64();
        if seconds >= 1.0 {
            self.rates =
                std::array::from_fn(|index| (totals[index] - before[index]) as f64 / seconds);
            self.last_sample = Some((now, totals));
        }
    }
}
