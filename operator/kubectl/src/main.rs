//! `kubectl durablestore`: a store's state on one screen, a session with it, and the work of day two.
//!
//! It reaches the cluster only through `kubectl`, and changes a store's object only by its annotations, so it
//! needs no rights but the user's and never disagrees with Git.

mod accept_loss;
mod backup;
mod cli;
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

/// Look at a DurableStore, and work on it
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
    /// Have a store that waits for a missing instance go on, and lose the writes that only that had
    AcceptLoss(accept_loss::Options),
    /// Copy the data of a volume that a failover left behind
    Export(kept::ExportOptions),
    /// Let such a volume be deleted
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
