//! A long-running script: it shares the store with the connections that must be answered, and is
//! stopped at `script-timeout`.
//!
//! Once sharing begins, the script's effects gather in a buffer of their own. The other users of
//! the store see a stream that ends before those effects, and can flush it, add to it and send it
//! to replicas.

use super::{BusyScript, ScriptKind, StopReason};
use crate::state::Server;
use crate::state::busy_script::BusyScriptGuard;
use durablestore_base::command::{CommandResult, err};
use durablestore_base::resp::Args;
use durablestore_data::keyspace::Keyspace;
use durablestore_storage::commit::Effects;
use std::time::{Duration, Instant};

/// How long a script runs before it shares the store. This is well within the time that the
/// operator and the other instances wait for an answer.
const SHARE_DELAY: Duration = Duration::from_millis(100);
const OPERATOR_BUSY_DELAY: Duration = Duration::from_millis(500);

pub struct LongRun {
    gate_guard: BusyScriptGuard,
    /// The server's stream, set aside while `server.stream` holds the script's own effects.
    stream: Effects,
}

impl LongRun {
    #[inline]
    pub fn is_due(server: &Server, ran_for: Duration) -> bool {
        ran_for >= SHARE_DELAY || is_past(threshold(server), ran_for)
    }

    pub fn begin(server: &mut Server, kind: ScriptKind, name: String, command: Args) -> Self {
        server.scripts.busy = Some(BusyScript {
            kind,
            name,
            command: command.collect(),
            ran_for: Duration::ZERO,
            is_past_threshold: false,
            wrote: false,
            stop: None,
        });
        let own = server.stream.detach_unit();
        Self {
            gate_guard: BusyScriptGuard::new(server),
            stream: std::mem::replace(&mut server.stream, own),
        }
    }

    /// Shares the store for one turn. Fails once the script must stop.
    pub fn pause(
        &mut self,
        keyspace: &mut Keyspace,
        server: &mut Server,
        ran_for: Duration,
        wrote: bool,
    ) -> CommandResult {
        let (threshold, limit) = (threshold(server), timeout(server));
        let busy = server.scripts.busy.as_mut().expect("it stays until the run ends");
        let kept_operator_waiting = !busy.refuses_operator();
        (busy.wrote, busy.ran_for) = (wrote, ran_for);
        if kept_operator_waiting && busy.refuses_operator() {
            server.sessions.wake_all();
        }
        if busy.stop.is_none() && is_past(limit, ran_for) {
            tracing::warn!(name = busy.name, "A script has run past script-timeout, and is ended");
            busy.stop = Some(StopReason::TimedOut);
        }
        if !busy.is_past_threshold && is_past(threshold, ran_for) {
            busy.is_past_threshold = true;
            let name = &busy.name;
            tracing::warn!(
                name,
                "A script has run past busy-reply-threshold, so other clients get BUSY"
            );
            server.sessions.wake_all();
        }
        if busy.stop.is_none() {
            std::mem::swap(&mut server.stream, &mut self.stream);
            self.gate_guard.share_store(keyspace, server, Instant::now());
            std::mem::swap(&mut server.stream, &mut self.stream);
        }
        // The script must not write again after a client has been told that it was killed.
        server.scripts.busy.as_ref().map_or(Ok(()), BusyScript::check)
    }

    /// Fails if the script was stopped after a write. The data in memory must then be rolled back,
    /// and the caller must discard the unit.
    pub fn end(self, server: &mut Server, wrote: bool) -> CommandResult {
        let own = std::mem::replace(&mut server.stream, self.stream);
        server.stream.attach_unit(own);
        let busy = server.scripts.busy.take().expect("it stays until the run ends");
        if busy.is_past_threshold {
            tracing::warn!(name = busy.name, "The slow script has ended");
        }
        server.sessions.wake_all();
        let outcome = if wrote { busy.check() } else { Ok(()) };
        outcome.inspect_err(|error| server.scripts.abort_error = Some(error.clone()))
    }
}

impl BusyScript {
    /// Whether the operator gets `BUSY` ahead of other clients. Otherwise its reports would queue
    /// behind its waiting command.
    pub fn refuses_operator(&self) -> bool {
        self.ran_for >= OPERATOR_BUSY_DELAY
    }

    fn check(&self) -> CommandResult {
        let (family, kept) = (self.kind.family(), "None of its writes are kept.");
        match self.stop {
            None => Ok(()),
            Some(StopReason::Killed) => Err(err!("Script killed by user with {family} KILL...")),
            Some(StopReason::TimedOut) => Err(err!("The script ran past script-timeout. {kept}")),
            Some(StopReason::RoleChanges) => {
                Err(err!("The script was ended by a change of role. {kept}"))
            }
        }
    }
}

/// `script-timeout`. Zero means no limit.
pub fn timeout(server: &Server) -> Duration {
    Duration::from_secs(server.config.script_timeout)
}

fn threshold(server: &Server) -> Duration {
    Duration::from_millis(server.config.busy_reply_threshold)
}

fn is_past(limit: Duration, ran_for: Duration) -> bool {
    !limit.is_zero() && ran_for >= limit
}
