//! `engine backup`, `archive`, `restore` and the other programs for buckets. They need no cluster, and
//! reach a server only as its replicas and clients do.

mod archive;
mod bucket;
mod catalog;
pub mod check;
mod choice;
mod copy_keys;
mod encryption;
mod find;
mod lineage;
mod list;
mod position;
mod profile;
mod prune;
mod restore;
mod retention;
mod segment;
mod shelf;
#[cfg(test)]
mod simulation;
mod source;
mod take;
mod timeline;

use clap::{Parser, Subcommand};
use durablestore_storage::disk;
use serde_json::{Value, json};
use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use tokio::signal::unix::{SignalKind, signal};

#[derive(Parser)]
#[command(name = "engine", bin_name = "engine")]
struct Cli {
    #[command(subcommand)]
    tool: Tool,
    /// Also append the result, or the error, to this file as JSON
    #[arg(long, global = true, value_name = "FILE")]
    report: Option<PathBuf>,
}

#[derive(Subcommand)]
enum Tool {
    /// Copy a snapshot of a running server to a bucket
    Backup(take::Options),
    /// Follow a running server, and ship its writes to a bucket
    Archive(archive::Options),
    /// Fill an empty data folder from a backup, or from the archive up to a time
    Restore(restore::Options),
    /// Remove a backup, and whatever only it needed
    Prune(prune::Options),
    /// Show the backups, and the times that can be restored
    List {
        #[arg(long, value_name = "URL")]
        from: String,
    },
    /// Read a backup through and compare its checksum, which takes no key
    Checksum(take::Named),
    /// Show when a command ran, or a key changed, in the archive
    Find(find::Options),
    /// Copy keys from an RDB file into a running server
    CopyKeys(copy_keys::Options),
}

const DEFAULT_STORE: &str = "default";

/// Runs the program that the first argument names. `None` if it names none.
pub fn run(arguments: &[OsString]) -> Option<ExitCode> {
    arguments.first()?.to_str().filter(|name| Tool::has_subcommand(name))?;
    let Cli { tool, report } = Cli::parse_from(std::iter::once(&"engine".into()).chain(arguments));
    // Loading a function library runs its code.
    let thread = std::thread::Builder::new().stack_size(durablestore_lua::STACK_SIZE);
    let outcome =
        thread.spawn(|| tool.run()).and_then(|thread| thread.join().expect("it does not panic"));
    let (line, exit) = match outcome {
        Ok(result) => {
            if !result.is_null() {
                println!("{result}");
            }
            (result, ExitCode::SUCCESS)
        }
        Err(error) => {
            eprintln!("engine: {error}");
            (json!({"error": error.to_string()}), ExitCode::FAILURE)
        }
    };
    if let Some(path) = report
        && let Err(error) = disk::open_log(&path).and_then(|mut file| writeln!(file, "{line}"))
    {
        eprintln!("engine: cannot write {}: {error}", path.display());
        return Some(ExitCode::FAILURE);
    }
    Some(exit)
}

impl Tool {
    fn run(self) -> io::Result<Value> {
        let runtime =
            tokio::runtime::Builder::new_multi_thread().worker_threads(2).enable_all().build()?;
        let _entered = runtime.enter();
        if !matches!(self, Self::Archive(_)) {
            // The first process of a container ignores a signal that it has no handler for.
            on_stop(|| {
                tokio::spawn(async {
                    bucket::abandon_uploads().await;
                    eprintln!("engine: stopped by a signal");
                    std::process::exit(1)
                });
            })?;
        }
        match self {
            Self::Backup(options) => Ok(json!(take::run(&options)?)),
            Self::Archive(options) => match archive::run(&options)? {},
            Self::Restore(options) => Ok(json!(restore::run(&options)?)),
            Self::Prune(options) => Ok(json!(prune::run(&options)?)),
            Self::List { from } => list::run(&from).map(|()| Value::Null),
            Self::Checksum(backup) => Ok(json!(take::checksum(&backup)?)),
            Self::Find(options) => find::run(&options).map(|()| Value::Null),
            Self::CopyKeys(options) => copy_keys::run(&options).map(|()| Value::Null),
        }
    }
}

fn on_stop(action: impl Fn() + Clone + Send + 'static) -> io::Result<()> {
    for kind in [SignalKind::terminate(), SignalKind::interrupt()] {
        let (mut signals, action) = (signal(kind)?, action.clone());
        tokio::spawn(async move {
            while signals.recv().await.is_some() {
                action();
            }
        });
    }
    Ok(())
}

/// These programs do one thing at a time, so they wait for the crates that are asynchronous.
fn wait<T>(future: impl Future<Output = T>) -> T {
    tokio::runtime::Handle::current().block_on(future)
}

/// Starts a thread that may [`wait`].
fn spawn<'scope>(
    scope: &'scope std::thread::Scope<'scope, '_>,
    work: impl FnOnce() + Send + 'scope,
) {
    let runtime = tokio::runtime::Handle::current();
    scope.spawn(move || {
        let _entered = runtime.enter();
        work();
    });
}

fn parse_time(text: &str) -> Result<i64, &'static str> {
    let stamped = || text.trim().parse::<jiff::Timestamp>().map(|time| time.as_second());
    text.parse()
        .or_else(|_| stamped())
        .map_err(|_| "a time needs its offset from UTC, as in 2026-01-31T14:05:00Z")
}

/// A length of time, in seconds.
fn parse_seconds(text: &str) -> Result<i64, &'static str> {
    let days = jiff::SpanRelativeTo::days_are_24_hours();
    let length = text.trim().parse::<jiff::Span>().and_then(|span| span.to_duration(days));
    let seconds = length.ok().map(|length| length.as_secs()).filter(|seconds| *seconds > 0);
    seconds.ok_or("write a length of time with its unit, such as 90m, 12h or 30d")
}

/// In quotes and on one line, whatever bytes it has.
fn shown_key(key: &[u8]) -> String {
    match str::from_utf8(key) {
        Ok(text) => format!("{text:?}"),
        Err(_) => format!("\"{}\"", key.escape_ascii()),
    }
}

/// Unix seconds, as RFC 3339.
fn shown_time(seconds: i64) -> String {
    jiff::Timestamp::from_second(seconds).map_or(seconds.to_string(), |time| time.to_string())
}

/// Makes an error say what it is about.
fn about(subject: impl std::fmt::Display) -> impl FnOnce(io::Error) -> io::Error {
    move |error| io::Error::new(error.kind(), format!("{subject}: {error}"))
}
