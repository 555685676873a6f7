//! `engine check-aof` and `engine check-rdb`. They read files as the server does at startup, but
//! need no server.

mod aof;

pub use aof::{Action, Console, check_log};

use durablestore_node::tasks::persistence::inventory::{Inventory, inspect_snapshot};
use durablestore_storage::aof::LoadError;
use durablestore_storage::disk::RealDisk;
use std::ffi::OsString;
use std::io::{self, BufRead, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

const AOF_USAGE: &str = "\
Usage: engine check-aof [OPTION] PATH

Checks an append-only file. PATH is a manifest, the folder that holds one, the data folder, or a
single file from before Redis 7. Whatever a repair takes away is kept beside the file.

  --fix                         set aside everything from the first flaw on
  --truncate-to-timestamp TIME  set aside everything logged after TIME, in Unix seconds
  --accept-edits                take edited files as they stand, without their checksums
  --last COUNT                  list the last commands with their offsets and times
  --yes                         do not ask before a repair";
const RDB_USAGE: &str =
    "Usage: engine check-rdb FILE\n\nChecks every key of a snapshot, and its checksum.";

/// Runs the tool that the first argument names. `None` if it names none.
pub fn run(arguments: &[OsString]) -> Option<ExitCode> {
    let (tool, arguments) = arguments.split_first()?;
    let wants_help = arguments.iter().any(|argument| argument == "--help" || argument == "-h");
    let result = match tool.to_str()? {
        "check-aof" if wants_help => print_line(AOF_USAGE),
        "check-rdb" if wants_help => print_line(RDB_USAGE),
        "check-aof" => check_aof(arguments),
        "check-rdb" => check_rdb(arguments),
        _ => return None,
    };
    Some(result.map_or_else(
        |error| {
            eprintln!("{error}");
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    ))
}

fn check_aof(arguments: &[OsString]) -> Result<(), LoadError> {
    let (mut action, mut path, mut asks) = (None, None::<PathBuf>, true);
    let mut arguments = arguments.iter();
    while let Some(argument) = arguments.next() {
        let mut number = || {
            arguments
                .next()
                .and_then(|text| text.to_str()?.parse::<i64>().ok())
                .filter(|number| *number >= 0)
                .ok_or_else(|| failure(AOF_USAGE))
        };
        let is_repeated = match argument.to_str().filter(|text| text.starts_with("--")) {
            Some("--yes") => !std::mem::take(&mut asks),
            Some("--fix") => action.replace(Action::Fix).is_some(),
            Some("--accept-edits") => action.replace(Action::AcceptEdits).is_some(),
            Some("--truncate-to-timestamp") => {
                action.replace(Action::TruncateTo(number()?)).is_some()
            }
            Some("--last") => action.replace(Action::List(number()? as usize)).is_some(),
            Some(_) => true,
            None => path.replace(argument.into()).is_some(),
        };
        if is_repeated {
            return Err(failure(AOF_USAGE));
        }
    }
    let path = path.ok_or_else(|| failure(AOF_USAGE))?;
    let mut console =
        Console { out: &mut io::stdout(), confirm: &mut || if asks { ask() } else { Ok(true) } };
    check_log(&RealDisk, &path, action.unwrap_or(Action::List(0)), &mut console)
}

/// Asks for confirmation. With no input and no terminal, as in a Job, the repair flag itself counts
/// as a yes.
fn ask() -> io::Result<bool> {
    write!(io::stdout(), "Continue? [y/N] ")?;
    io::stdout().flush()?;
    let mut answer = String::new();
    let is_unattended =
        io::stdin().lock().read_line(&mut answer)? == 0 && !io::stdin().is_terminal();
    writeln!(io::stdout())?;
    Ok(is_unattended || answer.trim_start().starts_with(['y', 'Y']))
}

fn check_rdb(arguments: &[OsString]) -> Result<(), LoadError> {
    let [path] = arguments else { return Err(failure(RDB_USAGE)) };
    let path = Path::new(path);
    let Inventory { keys, has_checksum, .. } =
        inspect_snapshot(Inventory::default(), &RealDisk, path)?;
    let checksum = if has_checksum { "its checksum holds" } else { "it has no checksum" };
    print_line(&format!("{} is valid: {keys} keys, and {checksum}", path.display()))
}

fn print_line(text: &str) -> Result<(), LoadError> {
    Ok(writeln!(io::stdout(), "{text}")?)
}

fn failure(message: impl Into<String>) -> LoadError {
    io::Error::other(message.into()).into()
}
