//! The server's log, on standard output or in `logfile`, at a level that can change while it runs.

use durablestore_config::{Config, LogLevel};
use durablestore_storage::disk;
use std::io;
use std::path::PathBuf;
use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;
use tracing::level_filters::LevelFilter;
use tracing_subscriber::filter::dynamic_filter_fn;
use tracing_subscriber::fmt::writer::BoxMakeWriter;
use tracing_subscriber::prelude::*;

/// In the order of [`LogLevel`].
const FILTERS: [LevelFilter; 5] = [
    LevelFilter::TRACE,
    LevelFilter::DEBUG,
    LevelFilter::INFO,
    LevelFilter::WARN,
    LevelFilter::OFF,
];
static LEVEL: AtomicU8 = AtomicU8::new(LogLevel::Notice as u8);

pub fn start(config: &Config) -> io::Result<()> {
    set_log_level(config.loglevel);
    let path = PathBuf::from(&config.logfile);
    let writer = if config.logfile.is_empty() {
        BoxMakeWriter::new(io::stdout)
    } else {
        disk::open_log(&path).map_err(disk::failed_to("open the log file", &path))?;
        // The file is opened for each line, so that log rotation needs no signal.
        BoxMakeWriter::new(move || {
            disk::open_log(&path).map_or_else(
                |_| Box::new(io::stderr()) as Box<dyn io::Write>,
                |file| Box::new(file),
            )
        })
    };
    let is_wanted =
        dynamic_filter_fn(|event, _| *event.level() <= FILTERS[usize::from(LEVEL.load(Relaxed))]);
    let lines = tracing_subscriber::fmt::layer()
        .with_target(false)
        .with_writer(writer)
        .log_internal_errors(false);
    tracing_subscriber::registry().with(is_wanted).with(lines).try_init().map_err(io::Error::other)
}

pub fn set_log_level(level: LogLevel) {
    LEVEL.store(level as u8, Relaxed);
}
