//! The state of persistence, for `INFO` in Redis's field names and for metrics.

use super::{Aof, Job, Persistence};
use crate::state::InfoFields;
use durablestore_base::Offset;
use durablestore_base::time::UnixMillis;
use durablestore_storage::aof::AofMetrics;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// Nothing forks here, so these fields are zero. Tools made for Redis still look for them.
const FORK_FIELDS: [&str; 7] = [
    "current_cow_peak",
    "current_cow_size",
    "current_cow_size_age",
    "rdb_last_cow_size",
    "aof_last_cow_size",
    "module_fork_in_progress",
    "module_fork_last_cow_size",
];

pub struct Health<'a> {
    pub log_is_on: bool,
    pub log_takes_writes: bool,
    pub log_bytes: u64,
    pub synced: Offset,
    pub unsynced_bytes: u64,
    /// The age of the oldest unsynced write.
    pub unsynced_for: Duration,
    pub meters: &'a AofMetrics,
    pub last_save: UnixMillis,
    pub last_save_succeeded: bool,
    pub unsaved_changes: u64,
    pub rewrites_started: u64,
    pub rewrite_failures_in_a_row: u32,
}

impl Persistence {
    /// `changes` is the keyspace's count of changes.
    pub fn health(&self, changes: u64) -> Health<'_> {
        let synced = self.log.synced().reached();
        let unsynced_since = self.unsynced.since(synced, self.offset);
        Health {
            log_is_on: self.aof != Aof::Off,
            log_takes_writes: self.log.refusal().is_none(),
            log_bytes: self.aof_size.total(),
            synced,
            unsynced_bytes: self.offset.0.saturating_sub(synced.0),
            unsynced_for: unsynced_since.map_or(Duration::ZERO, |since| since.elapsed()),
            meters: self.log.meters(),
            last_save: self.saves.last_success_at,
            last_save_succeeded: self.saves.failed_at.is_none(),
            unsaved_changes: changes - self.saves.changes_saved,
            rewrites_started: self.rewrites.started,
            rewrite_failures_in_a_row: self.rewrites.consecutive_failures,
        }
    }

    pub fn report(&self, is_loading: bool, changes: u64, out: &mut InfoFields) {
        let health = self.health(changes);
        let status = |is_ok| if is_ok { "ok" } else { "err" };
        let seconds =
            |duration: Option<Duration>| duration.map_or(-1, |duration| duration.as_secs() as i64);
        let running = |job| {
            self.running
                .as_ref()
                .filter(|running| running.job == job)
                .map(|running| running.started.elapsed())
        };
        out.add("loading", u8::from(is_loading));
        out.add("async_loading", 0);
        FORK_FIELDS.iter().for_each(|name| out.add(name, 0));
        let (written, total) = (self.running.as_ref())
            .map_or((0, 0), |job| (job.control.keys_written.load(Relaxed), job.keys_total));
        let percent = 100.0 * written as f64 / total.max(1) as f64;
        out.add("current_fork_perc", format_args!("{percent:.2}"));
        out.add("current_save_keys_processed", written);
        out.add("current_save_keys_total", total);
        out.add("rdb_changes_since_last_save", health.unsaved_changes);
        // As in Redis, a snapshot that goes straight to a replica counts: a rewrite has to wait for it.
        let is_saving = running(Job::Save).or(running(Job::Export)).is_some();
        out.add("rdb_bgsave_in_progress", u8::from(is_saving));
        out.add("rdb_last_save_time", health.last_save.seconds());
        out.add("rdb_last_bgsave_status", status(health.last_save_succeeded));
        out.add("rdb_last_bgsave_time_sec", seconds(self.saves.last_duration));
        out.add("rdb_current_bgsave_time_sec", seconds(running(Job::Save)));
        out.add("rdb_saves", self.saves.started);
        out.add("rdb_last_load_keys_expired", self.loading.keys_expired);
        out.add("rdb_last_load_keys_loaded", self.loading.keys_loaded);
        out.add("aof_enabled", u8::from(health.log_is_on));
        out.add("aof_rewrite_in_progress", u8::from(running(Job::Rewrite).is_some()));
        let awaits_base = self.aof == Aof::Starting && running(Job::Rewrite).is_none();
        out.add("aof_rewrite_scheduled", u8::from(self.wanted_rewrite.is_some() || awaits_base));
        out.add("aof_last_rewrite_time_sec", seconds(self.rewrites.last_duration));
        out.add("aof_current_rewrite_time_sec", seconds(running(Job::Rewrite)));
        out.add("aof_last_bgrewrite_status", status(health.rewrite_failures_in_a_row == 0));
        out.add("aof_rewrites", health.rewrites_started);
        out.add("aof_rewrites_consecutive_failures", health.rewrite_failures_in_a_row);
        out.add("aof_last_write_status", status(health.log_takes_writes));
        if health.log_is_on {
            self.report_log(&health, out);
        }
        if is_loading {
            self.report_loading(out);
        }
    }

    fn report_log(&self, health: &Health, out: &mut InfoFields) {
        out.add("aof_current_size", health.log_bytes);
        out.add("aof_base_size", self.rewrites.base_size);
        out.add("aof_pending_rewrite", u8::from(self.wanted_rewrite.is_some()));
        out.add("aof_buffer_length", self.log.queued());
        out.add("aof_pending_bio_fsync", u8::from(self.log.status().syncing));
        out.add("aof_delayed_fsync", health.meters.delayed_syncs.get());
        out.add("aof_synced_offset", health.synced);
        out.add("aof_unsynced_bytes", health.unsynced_bytes);
        out.add("aof_oldest_unsynced_millis", health.unsynced_for.as_millis());
        out.add("aof_last_load_bytes_set_aside", self.loading.bytes_set_aside);
        if let Some(refusal) = self.log.refusal() {
            out.add("aof_last_write_error", refusal);
        }
    }

    fn report_loading(&self, out: &mut InfoFields) {
        let progress = &self.loading;
        let Some((started, started_at)) = progress.started else { return };
        let left = progress.total_bytes.saturating_sub(progress.loaded_bytes);
        out.add("loading_start_time", started_at.seconds());
        out.add("loading_total_bytes", progress.total_bytes);
        out.add("loading_loaded_bytes", progress.loaded_bytes);
        out.add("loading_loaded_perc", format_args!("{:.2}", progress.percent()));
        out.add(
            "loading_eta_seconds",
            (started.elapsed().as_secs() * left).checked_div(progress.loaded_bytes).unwrap_or(1),
        );
    }
}
