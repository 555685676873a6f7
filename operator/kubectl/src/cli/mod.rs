//! `cli`: sends commands from the arguments, a terminal or a pipe. They are quoted as for
//! `redis-cli`.

mod reply;
mod target;

use std::ffi::OsString;
use std::io::{self, BufRead, IsTerminal, Write};

use durablestore_config::split_args;
use redis::Value;

use self::target::Target;
use crate::error::Result;
use crate::kubectl::Kubectl;

/// After one of these commands, the engine goes on sending replies.
const STREAMING_COMMANDS: [&str; 4] = ["subscribe", "psubscribe", "ssubscribe", "monitor"];

#[derive(clap::Args)]
pub struct Options {
    /// The DurableStore, or a DurableStoreCluster, in which each command goes to its key's shard
    store: String,

    /// The instance to talk to, if not the primary. A replica answers from its own data
    #[arg(long, value_name = "NAME")]
    instance: Option<String>,

    /// Sign in as the operator, who may run every command, and not as the application
    #[arg(long)]
    admin: bool,

    /// A command and its arguments. With none, commands are read from standard input
    #[arg(trailing_var_arg = true)]
    command: Vec<OsString>,
}

pub fn run(kubectl: &Kubectl, options: &Options) -> Result<()> {
    let mut target = Target::open(kubectl, options)?;
    if !options.command.is_empty() {
        let words: Vec<_> = options.command.iter().map(|word| word.as_encoded_bytes()).collect();
        return Ok(execute(&mut target, &words)??);
    }
    let is_interactive = io::stdin().is_terminal();
    let mut lines = io::stdin().lock().split(b'\n');
    loop {
        if is_interactive {
            eprint!("{}> ", target.instance);
        }
        let Some(line) = lines.next().transpose()? else { return Ok(()) };
        let outcome = match split_args(&line) {
            Ok(words) if words.is_empty() => continue,
            Ok(words) if is_one_of(&words[0], &["quit", "exit"]) => return Ok(()),
            Ok(words) => execute(&mut target, &Vec::from_iter(words.iter().map(Vec::as_slice)))?,
            Err(error) => Err(error.to_string()),
        };
        match outcome {
            Err(refusal) if is_interactive => eprintln!("(error) {refusal}"),
            // A script stops at its first error, since later lines may depend on the one that
            // failed.
            outcome => outcome?,
        }
    }
}

/// Sends a command and prints its reply. The inner error is one that the engine replied with, after
/// which the session can go on.
fn execute(target: &mut Target, words: &[&[u8]]) -> Result<std::result::Result<(), String>> {
    let (mut reply, mut out) = (target.request(words)?, io::stdout().lock());
    loop {
        match reply {
            Value::ServerError(error) => return Ok(Err(reply::error(&error))),
            value if out.is_terminal() => writeln!(out, "{}", reply::for_terminal(&value))?,
            value => out.write_all(&reply::raw(&value))?,
        }
        if !is_one_of(words[0], &STREAMING_COMMANDS) {
            return Ok(Ok(()));
        }
        reply = target.session.receive()?;
    }
}

fn is_one_of(word: &[u8], names: &[&str]) -> bool {
    names.iter().any(|name| word.eq_ignore_ascii_case(name.as_bytes()))
}
