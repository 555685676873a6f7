//! The settings that persistence acts on, converted to its own types.

use durablestore_config::{AppendFsync, Config};
use durablestore_storage::aof::{AofLayout, BaseFormat, Fsync};
use durablestore_storage::rdb;
use std::path::PathBuf;
use std::time::Duration;

#[derive(Clone)]
pub struct PersistenceSettings {
    pub dir: PathBuf,
    pub snapshot_path: PathBuf,
    pub layout: AofLayout,
    pub save_points: Vec<SavePoint>,
    pub stop_writes_on_save_error: bool,
    pub rdb: rdb::Options,
    pub save_in_steps: bool,
    pub appendonly: bool,
    pub fsync: Fsync,
    pub no_fsync_on_rewrite: bool,
    pub timestamps: bool,
    pub allow_torn_tail: bool,
    pub base_format: BaseFormat,
    pub rewrite_in_steps: bool,
    pub rewrite_threshold: RewriteThreshold,
    pub keep_history: bool,
    /// Pauses for each key, with which tests hold a save or a load open.
    pub save_delay: Duration,
    pub load_delay: Duration,
}

#[derive(Clone, Copy)]
pub struct SavePoint {
    pub after: Duration,
    pub changes: u64,
}

#[derive(Clone, Copy)]
pub struct RewriteThreshold {
    /// Zero turns automatic rewrites off.
    pub percentage: u64,
    pub min_size: u64,
}

impl PersistenceSettings {
    pub fn new(config: &Config) -> Self {
        let dir = PathBuf::from(&config.dir);
        let micros = |count: i64| Duration::from_micros(count.try_into().unwrap_or(0));
        let save_points = config.save.iter().map(|point| SavePoint {
            after: Duration::from_secs(point.seconds),
            changes: point.changes,
        });
        Self {
            snapshot_path: dir.join(&config.dbfilename),
            layout: AofLayout {
                folder: dir.join(&config.appenddirname),
                stem: config.appendfilename.clone(),
            },
            dir,
            save_points: save_points.collect(),
            stop_writes_on_save_error: config.stop_writes_on_bgsave_error,
            rdb: rdb::Options { compress: config.rdbcompression, checksum: config.rdbchecksum },
            save_in_steps: config.rdb_save_incremental_fsync,
            appendonly: config.appendonly,
            fsync: match config.appendfsync {
                AppendFsync::Always => Fsync::Always,
                AppendFsync::Everysec => Fsync::EverySecond,
                AppendFsync::No => Fsync::No,
            },
            no_fsync_on_rewrite: config.no_appendfsync_on_rewrite,
            timestamps: config.aof_timestamp_enabled,
            allow_torn_tail: config.aof_load_truncated,
            base_format: if config.aof_use_rdb_preamble {
                BaseFormat::Rdb
            } else {
                BaseFormat::Commands
            },
            rewrite_in_steps: config.aof_rewrite_incremental_fsync,
            rewrite_threshold: RewriteThreshold {
                percentage: config.auto_aof_rewrite_percentage,
                min_size: config.auto_aof_rewrite_min_size,
            },
            keep_history: config.aof_disable_auto_gc,
            save_delay: micros(config.rdb_key_save_delay),
            load_delay: micros(config.key_load_delay),
        }
    }
}
