//! `engine backup`, `archive`, `restore` and the other programs for buckets. They need no cluster, and
//! reach a server only as its replicas and clients do.

mod archive;
mod backup;
mod bucket;
mod catalog;
pub mod check;
mod choice;
mod cluster;
mod cluster_backup;
mod copy_keys;
mod encryption;
mod error;
mod feed;
mod find;
mod key_name;
mod lineage;
mod list;
mod position;
mod profile;
mod prune;
mod restore;
mod retention;
mod runtime;
mod segment;
#[cfg(test)]
mod simulation;
mod source;
mod store_folder;
mod time;
mod timeline;

use clap::{Parser, Subcommand};
use durablestore_storage::disk;
use runtime::on_stop;
use serde_json::{Value, json};
use std::ffi::OsString;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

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
    Backup(backup::Options),
    /// Follow a running server, and ship its writes to a bucket
    Archive(archive::Options),
    /// Play a store's archive to the primary of a standby
    Feed(feed::Options),
    /// Fill an empty data folder from a backup, or from the archive up to a time
    Restore(restore::Options),
    /// Remove a backup, and the log that only that backup needed
    Prune(prune::Options),
    /// Show the backups, and the times that can be restored
    List {
        #[arg(long, value_name = "URL")]
        from: String,
    },
    /// Read a backup and verify its checksum, which needs no decryption key
    Checksum(backup::BackupRef),
    /// Show when a command ran, or a key changed, in the archive
    Find(find::Options),
    /// Copy keys from an RDB file into a running server
    CopyKeys(copy_keys::Options),
}

/// Runs the program that the first argument names. `None` if it names none.
pub fn run(arguments: &[OsString]) -> Option<ExitCode> {
    arguments.first()?.to_str().filter(|name| Tool::has_subcommand(name))?;
    let Cli { tool, report } = Cli::parse_from(std::iter::once(&"engine".into()).chain(arguments));
    // Loading a function library runs its Lua code, which needs a large stack.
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
            Self::Backup(options) => backup::run(&options),
            Self::Archive(options) => match archive::run(&options)? {},
            Self::Feed(options) => match feed::run(&options)? {},
            Self::Restore(options) => Ok(json!(restore::run(&options)?)),
            Self::Prune(options) => Ok(json!(prune::run(&options)?)),
            Self::List { from } => list::run(&from).map(|()| Value::Null),
            Self::Checksum(options) => backup::checksum(&options),
            Self::Find(options) => find::run(&options).map(|()| Value::Null),
            Self::CopyKeys(options) => copy_keys::run(&options).map(|()| Value::Null),
        }
    }
}
