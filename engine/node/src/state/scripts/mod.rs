//! The server's scripts: the cache, the function libraries, and the script that is busy.

mod long_run;
mod watchdog;

pub use long_run::{LongRun, timeout};
pub use watchdog::Watchdog;

use durablestore_base::command::{CommandEntry, CommandError, CommandResult, Flag, Flags};
use durablestore_base::resp::{Args, OwnedArgs};
use durablestore_lua::{Libraries, ScriptCache, Sha, of_script};
use std::sync::Arc;
use std::time::Duration;

/// Invariant: the cache or the libraries are taken out only while one of their scripts runs.
#[derive(Default)]
pub struct Scripts {
    cache: ScriptCache,
    libraries: Libraries,
    busy: Option<BusyScript>,
    /// The error of a script that was stopped after a write, until its unit has been discarded.
    abort_error: Option<CommandError>,
    watchdog: Arc<Watchdog>,
    /// Scripts may call `DEBUG`, for tests.
    may_debug: bool,
    /// The numbers of libraries and functions, while the libraries are taken out.
    taken_counts: Option<(usize, usize)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ScriptKind {
    Script,
    Function,
}

/// A script that has run for long enough to share the store.
pub struct BusyScript {
    pub kind: ScriptKind,
    pub name: String,
    pub command: OwnedArgs,
    pub ran_for: Duration,
    /// The script is past `busy-reply-threshold`, so other clients get `BUSY`. Until then they
    /// wait.
    pub is_past_threshold: bool,
    wrote: bool,
    stop: Option<StopReason>,
}

#[derive(Clone, Copy)]
enum StopReason {
    Killed,
    TimedOut,
    RoleChanges,
}

impl ScriptKind {
    fn family(self) -> &'static str {
        match self {
            Self::Script => "SCRIPT",
            Self::Function => "FUNCTION",
        }
    }
}

impl BusyScript {
    /// The `BUSY` error that other clients get.
    pub fn refusal(&self) -> CommandError {
        let family = self.kind.family();
        format!("BUSY Redis is busy running a script. You can only call {family} KILL or SHUTDOWN NOSAVE.").into()
    }
}

impl Scripts {
    /// The numbers of libraries and of functions.
    pub fn library_counts(&self) -> (usize, usize) {
        self.taken_counts.unwrap_or((self.libraries.iter().len(), self.libraries.function_count()))
    }

    /// The flags by which `EVAL`, `FCALL` and their variants are admitted: the script's own, if it
    /// declares any.
    pub fn admission_flags(&self, command: &CommandEntry, args: &Args) -> Flags {
        let declared = args.get(1).and_then(|subject| match command {
            _ if command.is(Flag::RunsSource) => of_script(subject).ok()?.0,
            _ if command.is(Flag::RunsSha) => self.cache.flags(Sha::parse(subject)?),
            _ if command.is(Flag::RunsFunction) => self.libraries.flags(subject),
            _ => None,
        });
        match declared {
            Some(declared) => declared.applied_to(command.flags),
            // A script that declares nothing may read anything.
            None if command.is(Flag::RunsSource) || command.is(Flag::RunsSha) => {
                command.flags.without(Flag::Stale)
            }
            None => command.flags,
        }
    }

    /// Stops a busy script for a change of role, unless the script has written and its writes
    /// cannot be rolled back without a restart.
    pub fn stop_for_role_change(&mut self, can_roll_back: bool) {
        if let Some(busy) = self.busy.as_mut().filter(|busy| can_roll_back || !busy.wrote) {
            busy.stop.get_or_insert(StopReason::RoleChanges);
        }
    }

    pub fn kill(&mut self, kind: ScriptKind) -> CommandResult {
        match &mut self.busy {
            None => Err(CommandError::new("NOTBUSY No scripts in execution right now.")),
            Some(busy) if busy.wrote => Err(CommandError::new(
                "UNKILLABLE Sorry the script already executed write commands against the dataset. You can either wait \
                 the script termination or kill the server in a hard way using the SHUTDOWN NOSAVE command.",
            )),
            Some(busy) if busy.kind != kind => Err(busy.refusal()),
            Some(busy) => {
                busy.stop = Some(StopReason::Killed);
                Ok(())
            }
        }
    }

    pub fn cache(&self) -> &ScriptCache {
        &self.cache
    }

    pub fn libraries(&self) -> &Libraries {
        &self.libraries
    }

    pub fn busy(&self) -> Option<&BusyScript> {
        self.busy.as_ref()
    }

    pub fn watchdog(&self) -> &Arc<Watchdog> {
        &self.watchdog
    }

    pub fn may_debug(&self) -> bool {
        self.may_debug
    }

    pub fn cache_mut(&mut self) -> &mut ScriptCache {
        &mut self.cache
    }

    pub fn libraries_mut(&mut self) -> &mut Libraries {
        &mut self.libraries
    }

    pub fn set_may_debug(&mut self, may_debug: bool) {
        self.may_debug = may_debug;
    }

    pub fn abort_error(&self) -> Option<&CommandError> {
        self.abort_error.as_ref()
    }

    /// If this returns an error, the caller must discard the unit.
    #[inline]
    pub fn take_abort_error(&mut self) -> Option<CommandError> {
        self.abort_error.take()
    }

    /// Takes the libraries out, to run one of their functions. They must be [put back](Self::put_back_libraries).
    pub fn take_libraries(&mut self) -> Libraries {
        self.taken_counts = Some(self.library_counts());
        std::mem::take(&mut self.libraries)
    }

    pub fn put_back_libraries(&mut self, libraries: Libraries) {
        (self.libraries, self.taken_counts) = (libraries, None);
    }
}
