//! `kubectl durablestore`: shows a store's state on one screen, opens a session with it, and does
//! routine operations such as backups and restarts.
//!
//! The plugin reaches the cluster only through `kubectl`, so it needs no rights but the user's. It
//! changes only the annotations of a DurableStore, so it never disagrees with a spec in Git.

mod accept_loss;
mod backup;
mod cli;
mod cluster;
mod error;
mod kept;
mod kubectl;
mod largest;
mod progress;
mod promote;
mod restart;
mod session;
mod status;
mod store;
mod text;
mod undo;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::kubectl::Kubectl;

/// Look at a DurableStore or a DurableStoreCluster, and work on it
#[derive(Parser)]
#[command(name = "kubectl-durablestore", bin_name = "kubectl durablestore", version)]
struct Arguments {
    #[command(flatten)]
    kubectl: Kubectl,

    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Show roles, lag, what could be lost right now, the last backup and the recovery window
    Status(status::Options),
    /// Send one command to the primary or another instance, or open a session with it
    Cli(cli::Options),
    /// Show the keys that take the most memory
    Largest(largest::Options),
    /// Hand the primary's role to a replica
    Promote(promote::Options),
    /// Take a backup
    Backup(backup::Options),
    /// Show when a command ran, or a key changed, in the archive
    Find(undo::find::Options),
    /// Copy keys from an earlier state back into the store, after a dry run
    Copy(undo::copy::Options),
    /// Make a new store with an earlier state of this one
    Restore(undo::restore::Options),
    /// Save an earlier state as an RDB file
    Download(undo::download::Options),
    /// Replace every instance in turn, as an upgrade does
    Restart(restart::Options),
    /// Let a store that waits for a missing instance go on, and lose the writes that only that
    /// instance had
    AcceptLoss(accept_loss::Options),
    /// Copy the data of a volume that a failover left behind
    Export(kept::ExportOptions),
    /// Let a volume that a failover left behind be deleted
    Release(kept::VolumeOptions),
}

fn main() -> ExitCode {
    let Arguments { kubectl, command } = Arguments::parse();
    let outcome = match command {
        Command::Status(options) => status::run(&kubectl, &options),
        Command::Cli(options) => cli::run(&kubectl, &options),
        Command::Largest(options) => largest::run(&kubectl, &options),
        Command::Promote(options) => promote::run(&kubectl, &options),
        Command::Backup(options) => backup::run(&kubectl, &options),
        Command::Find(options) => undo::find::run(&kubectl, &options),
        Command::Copy(options) => undo::copy::run(&kubectl, &options),
        Command::Restore(options) => undo::restore::run(&kubectl, &options),
        Command::Download(options) => undo::download::run(&kubectl, &options),
        Command::Restart(options) => restart::run(&kubectl, &options),
        Command::AcceptLoss(options) => accept_loss::run(&kubectl, &options),
        Command::Export(options) => kept::export(&kubectl, &options),
        Command::Release(options) => kept::release(&kubectl, &options),
    };
    if let Err(error) = outcome {
        eprintln!("error: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}
