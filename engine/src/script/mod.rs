//! Lua scripts and function libraries. `docs/scripting.md` describes what scripts see.
//!
//! A script runs inside its client's command, so it is atomic, and what it writes is one unit of the
//! log. Scripts and libraries have an interpreter each, which is made when it is first needed.

mod api;
mod cache;
mod from_reply;
mod functions;
mod header;
mod library;
mod long;
mod lua;
mod machine;
mod readonly;
mod register;
mod run;
mod sandbox;
mod to_reply;
mod watchdog;

pub use cache::{Cache, Sha};
pub use functions::{Libraries, Library, Policy};
pub use run::Invocation;
pub use watchdog::Watchdog;

use crate::command::table::{Flag, Flags, Registered};
use crate::command::{CommandError, CommandResult, Context};
use crate::resp::{Args, OwnedArgs};
use run::Program;
use std::sync::Arc;
use std::time::Duration;

/// The stack that a thread needs to run scripts. Lua nests 200 C calls, and some take 9 KiB each.
pub const STACK_SIZE: usize = 16 << 20;
pub const NO_SCRIPT: CommandError =
    CommandError::new("NOSCRIPT No matching script. Please use EVAL.");
pub const NO_FUNCTION: CommandError = CommandError::new("ERR Function not found");

/// Whichever of the two is running a script is taken out meanwhile.
#[derive(Default)]
pub struct Scripts {
    pub cache: Cache,
    pub libraries: Libraries,
    pub busy: Option<Busy>,
    /// The error of a script that was stopped after a write, until its unit has been discarded.
    pub spoiled_by: Option<CommandError>,
    pub watchdog: Arc<Watchdog>,
    /// Scripts may call `DEBUG`, for tests.
    pub may_debug: bool,
    /// The numbers of libraries and functions, while the libraries are taken out.
    lent_counts: Option<(usize, usize)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    Script,
    Function,
}

/// A script that has run for long enough to lend the store.
pub struct Busy {
    pub kind: Kind,
    pub name: String,
    pub command: OwnedArgs,
    pub ran_for: Duration,
    /// Other clients get `BUSY`. Until then they wait.
    pub is_past_threshold: bool,
    wrote: bool,
    stop: Option<Stop>,
}

#[derive(Clone, Copy)]
enum Stop {
    Killed,
    TimedOut,
    RoleChanges,
}

impl Kind {
    fn family(self) -> &'static str {
        match self {
            Self::Script => "SCRIPT",
            Self::Function => "FUNCTION",
        }
    }
}

impl Busy {
    /// What other clients get meanwhile.
    pub fn refusal(&self) -> CommandError {
        let family = self.kind.family();
        format!("BUSY Redis is busy running a script. You can only call {family} KILL or SHUTDOWN NOSAVE.").into()
    }
}

impl Scripts {
    /// The numbers of libraries and of functions.
    pub fn library_counts(&self) -> (usize, usize) {
        self.lent_counts.unwrap_or((self.libraries.iter().len(), self.libraries.function_count()))
    }

    /// The flags to admit `EVAL`, `FCALL` and their kin by: those of the script, if it declares any.
    pub fn admission_flags(&self, command: &Registered, args: &Args) -> Flags {
        let declared = args.get(1).and_then(|subject| match command.name {
            "eval" | "eval_ro" => header::of_script(subject).ok()?.0,
            "evalsha" | "evalsha_ro" => self.cache.flags(Sha::parse(subject)?),
            "fcall" | "fcall_ro" => self.libraries.flags(subject),
            _ => None,
        });
        match declared {
            Some(declared) => declared.applied_to(command.flags),
            // A script that declares nothing may read anything.
            None if command.name.starts_with("eval") => command.flags.without(Flag::Stale),
            None => command.flags,
        }
    }

    /// Ends a busy script, unless it has written and that cannot be taken back without a restart.
    pub fn make_way_for_role(&mut self, can_roll_back: bool) {
        if let Some(busy) = self.busy.as_mut().filter(|busy| can_roll_back || !busy.wrote) {
            busy.stop.get_or_insert(Stop::RoleChanges);
        }
    }

    pub fn kill(&mut self, kind: Kind) -> CommandResult {
        match &mut self.busy {
            None => Err(CommandError::new("NOTBUSY No scripts in execution right now.")),
            Some(busy) if busy.wrote => Err(CommandError::new(
                "UNKILLABLE Sorry the script already executed write commands against the dataset. You can either wait \
                 the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE command.",
            )),
            Some(busy) if busy.kind != kind => Err(busy.refusal()),
            Some(busy) => {
                busy.stop = Some(Stop::Killed);
                Ok(())
            }
        }
    }
}

pub fn run_script(cx: &mut Context, sha: Sha, invocation: Invocation) -> CommandResult {
    let mut cache = std::mem::take(&mut cx.server.scripts.cache);
    let result = cache.fetch(sha).ok_or(NO_SCRIPT).and_then(|(machine, script)| {
        let program = Program {
            kind: Kind::Script,
            name: &sha,
            function: &script.function,
            flags: script.flags,
        };
        run::run(cx, machine, &program, invocation)
    });
    cx.server.scripts.cache = cache;
    result
}

pub fn run_function(cx: &mut Context, name: &[u8], invocation: Invocation) -> CommandResult {
    let scripts = &mut cx.server.scripts;
    scripts.lent_counts = Some(scripts.library_counts());
    let mut libraries = std::mem::take(&mut scripts.libraries);
    let result = libraries.fetch(name).ok_or(NO_FUNCTION).and_then(|(machine, function)| {
        let (name, flags) = (&function.name, Some(function.flags));
        run::run(
            cx,
            machine,
            &Program { kind: Kind::Function, name, function: &function.callback, flags },
            invocation,
        )
    });
    (cx.server.scripts.libraries, cx.server.scripts.lent_counts) = (libraries, None);
    result
}
