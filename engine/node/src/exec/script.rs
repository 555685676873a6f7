//! One run of a script or a function: the commands that it calls, and the checks on its running
//! time.

use super::Context;
use crate::state::scripts::{LongRun, ScriptKind, timeout};
use durablestore_base::command::parse::shown;
use durablestore_base::command::{CommandEntry, CommandError, CommandResult, Flag, err};
use durablestore_base::number::format_f64;
use durablestore_base::resp::{Args, OwnedArgs, Protocol, Reply};
use durablestore_base::time::MonotonicTime;
use durablestore_commands::{Origin, check_string_len};
use durablestore_lua::{
    CallInputs, Handle, Lua, MAX_STRING_LEN, NativeResult, Raise, ReplyWriter, ScriptFailure,
    ScriptFlags, ScriptHost, ScriptVm, Service, Sha, Value, fail, push_counted_error, push_error,
    push_reply,
};
use durablestore_roles::shards::{Slot, slot_of};
use std::fmt::Display;

pub const NO_SCRIPT: CommandError =
    CommandError::new("NOSCRIPT No matching script. Please use EVAL.");

pub const NO_FUNCTION: CommandError = CommandError::new("ERR Function not found");

/// A request to run a script or a function.
pub struct Invocation<'a> {
    /// The whole command.
    pub command: Args<'a>,
    /// The keys, and the other arguments.
    pub lists: [Args<'a>; 2],
    /// The request came by one of the `_RO` commands.
    pub read_only: bool,
}

struct Program<'a> {
    kind: ScriptKind,
    name: &'a dyn Display,
    function: &'a Handle,
    /// None for a script without a `#!` line, which is checked command by command.
    flags: Option<ScriptFlags>,
}

struct Run<'a, 'c> {
    cx: &'a mut Context<'c>,
    program: &'a Program<'a>,
    command: Args<'a>,
    read_only: bool,
    /// The script has written, so it must be allowed to finish.
    wrote: bool,
    /// The first command that the script called and this server lacks.
    unknown_command: Option<String>,
    /// The database that the script's commands use. A `SELECT` in the script does not affect its
    /// client.
    db: usize,
    /// On a shard: the slot of the keys that the script has declared or used.
    slot: Option<Slot>,
    arguments: OwnedArgs,
    reply: Reply,
    started: MonotonicTime,
    long: Option<LongRun>,
}

pub fn run_script(cx: &mut Context, sha: Sha, invocation: Invocation) -> CommandResult {
    let mut cache = std::mem::take(cx.server.scripts.cache_mut());
    let result = cache.fetch(sha).ok_or(NO_SCRIPT).and_then(|(machine, script)| {
        let program = Program {
            kind: ScriptKind::Script,
            name: &sha,
            function: &script.function,
            flags: script.flags,
        };
        run(cx, machine, &program, invocation)
    });
    *cx.server.scripts.cache_mut() = cache;
    result
}

pub fn run_function(cx: &mut Context, name: &[u8], invocation: Invocation) -> CommandResult {
    let mut libraries = cx.server.scripts.take_libraries();
    let result = libraries.fetch(name).ok_or(NO_FUNCTION).and_then(|(machine, function)| {
        let (name, flags) = (&function.name, Some(function.flags));
        let program =
            Program { kind: ScriptKind::Function, name, function: &function.callback, flags };
        run(cx, machine, &program, invocation)
    });
    cx.server.scripts.put_back_libraries(libraries);
    result
}

fn run(
    cx: &mut Context,
    machine: &mut ScriptVm,
    program: &Program,
    invocation: Invocation,
) -> CommandResult {
    let Invocation { command, lists, read_only } = invocation;
    let never_writes = program.flags.map(|flags| flags.contains(ScriptFlags::NO_WRITES));
    if read_only && never_writes == Some(false) {
        return Err(err!("Can not execute a script with write flag using *_ro command."));
    }
    let is_unsharded = program.flags.is_some_and(|flags| flags.contains(ScriptFlags::NO_CLUSTER));
    if is_unsharded && cx.server.shard.is_some() && cx.origin != Origin::Replay {
        return Err(err!("Can not run script on cluster, 'no-cluster' flag is set."));
    }
    // An earlier script of this transaction was aborted, so the transaction is about to be rolled
    // back.
    cx.server.scripts.abort_error().cloned().map_or(Ok(()), Err)?;
    if cx.origin != Origin::Replay {
        cx.server.scripts.watchdog().begin(timeout(cx.server));
    }
    let reply = Reply { ceiling: cx.server.reply_ceiling(), ..Reply::default() };
    let mut run = Run {
        db: cx.db.index,
        slot: lists[0]
            .get(0)
            .filter(|_| cx.server.shard.is_some())
            .map(slot_of)
            .or(cx.session.transaction_slot),
        cx,
        program,
        command,
        read_only: read_only || never_writes == Some(true),
        wrote: false,
        unknown_command: None,
        arguments: OwnedArgs::default(),
        reply,
        started: MonotonicTime::now(),
        long: None,
    };
    let inputs = match program.kind {
        ScriptKind::Script => CallInputs::Globals(lists),
        ScriptKind::Function => CallInputs::Parameters(lists),
    };
    let result = machine.call(program.function, inputs, &mut run, |run, lua, result| {
        let stats = &mut run.cx.server.stats;
        let count_error = &mut |error: &CommandError| stats.count_once(error);
        ReplyWriter { reply: run.cx.reply, count_error, protocol: run.reply.protocol }
            .write(lua, result, 0)
    });
    run.cx.server.scripts.watchdog().end();
    run.long.take().map_or(Ok(()), |long| long.end(run.cx.server, run.wrote))?;
    let result = result.unwrap_or_else(|ScriptFailure { error, position }| match position {
        Some(position) => {
            Err(error.followed_by(format_args!(" script: {}, on {position}.", program.name)))
        }
        None => Err(error),
    });
    if run.cx.origin == Origin::Replay { run.check_replay(result) } else { result }
}

impl ScriptHost for Run<'_, '_> {
    fn serve(&mut self, lua: &mut Lua, service: Service) -> NativeResult {
        match service {
            Service::Call => self.call(lua, true),
            Service::ProtectedCall => self.call(lua, false),
            Service::SetProtocol => self.set_protocol(lua),
            Service::CheckAccess => self.check_access(lua),
            Service::RegisterFunction => Err(fail(
                lua,
                "redis.register_function can only be called on FUNCTION LOAD command",
            )),
        }
    }

    fn poll(&mut self, lua: &mut Lua) -> bool {
        let Err(error) = self.check_running_time(MonotonicTime::now()) else { return true };
        push_error(lua, error.text());
        false
    }
}

impl Run<'_, '_> {
    /// Before version 7, Redis could log and replicate a whole script. Redis did so if the script
    /// had written, even if it then failed. Any other failure in a replay means that the script's
    /// writes are missing.
    fn check_replay(&self, result: CommandResult) -> CommandResult {
        if let Some(name) = &self.unknown_command {
            return Err(err!("the script calls the unknown command '{name}'"));
        }
        result.or_else(|error| {
            if !self.wrote {
                return Err(error);
            }
            tracing::warn!("A replayed script has failed after a write, which is kept: {error}");
            Ok(())
        })
    }

    fn call(&mut self, lua: &mut Lua, raises: bool) -> NativeResult {
        let mut arguments = std::mem::take(&mut self.arguments);
        let result =
            self.read_arguments(lua, &mut arguments).and_then(|()| self.execute(&arguments.args()));
        self.arguments = arguments;
        lua.truncate(0);
        let Err(error) = result else {
            return push_reply(lua, &mut &self.reply.bytes[..]).map(|()| 1);
        };
        self.cx.server.stats.count_once(&error);
        push_counted_error(lua, error.text());
        if raises { Err(Raise::Top) } else { Ok(1) }
    }

    fn read_arguments(&self, lua: &Lua, arguments: &mut OwnedArgs) -> CommandResult {
        if lua.top() == 0 {
            return Err(err!("Please specify at least one argument for this redis lib call"));
        }
        arguments.clear();
        let mut room = self.cx.server.config.client_query_buffer_limit.max(MAX_STRING_LEN);
        for slot in 1..=lua.top() {
            match lua.value(slot) {
                Value::Number(number) => arguments.push(format_f64(number)),
                Value::String(bytes) => {
                    room = room.checked_sub(bytes.len()).ok_or_else(|| {
                        err!("the command is larger than client-query-buffer-limit")
                    })?;
                    // What a client could not send could not be read back from the log either.
                    check_string_len(&self.cx.server.config, self.cx.origin, bytes.len() as u64)?;
                    arguments.push(bytes);
                }
                _ => {
                    return Err(err!(
                        "Lua redis lib command arguments must be strings or integers"
                    ));
                }
            }
        }
        Ok(())
    }

    /// Runs a command, and leaves its reply in `self.reply`.
    fn execute(&mut self, args: &Args) -> CommandResult {
        let mut clock = MonotonicTime::now();
        self.check_running_time(clock)?;
        let Some((command, restored)) = self.find(args) else {
            self.unknown_command.get_or_insert_with(|| shown(args.at(0)).to_string());
            return Err(err!("Unknown Redis command called from script"));
        };
        let args = restored.as_ref().map_or(args.clone(), OwnedArgs::args);
        let origin = if self.cx.origin == Origin::Replay { Origin::Replay } else { Origin::Script };
        let (outer, own_db) = (&mut *self.cx, self.db);
        let callers_db = std::mem::replace(&mut outer.session.db, own_db);
        self.reply.bytes.clear();
        let mut cx = Context {
            db: outer.db.keyspace.db(own_db),
            reply: &mut self.reply,
            effects: outer.effects,
            session: outer.session,
            server: outer.server,
            origin,
            wait: None,
        };
        // A script with flags was judged by them when it was admitted.
        let is_committed = self.wrote || origin == Origin::Replay;
        let checks_memory = self.program.flags.is_none() && !is_committed;
        let admitted = admit(&mut cx, command, &args, self.read_only).and_then(|()| {
            if cx.server.shard.is_some() && origin != Origin::Replay {
                cx.check_slot_in_script(command, &args, self.program.flags, &mut self.slot)?;
            }
            if command.is(Flag::Write) && !is_committed {
                cx.check_writable()?;
            }
            let needs_memory = checks_memory && command.is(Flag::DenyOom);
            cx.server.upkeep.room().refusal().filter(|_| needs_memory).map_or(Ok(()), Err)
        });
        let result = match admitted {
            Ok(()) => {
                self.wrote |= command.is(Flag::Write);
                cx.call(command, args, &mut clock).map_err(|error| error.counted_if(true))
            }
            Err(error) => {
                cx.server.stats.command(command.index).rejected += 1;
                Err(error)
            }
        };
        self.db = std::mem::replace(&mut outer.session.db, callers_db);
        if self.reply.overflowed() {
            return Err(err!("the reply is larger than client-output-buffer-limit"));
        }
        result
    }

    /// The command, and its arguments under its own name if it has been renamed.
    fn find(&self, args: &Args) -> Option<(&'static CommandEntry, Option<OwnedArgs>)> {
        let restored = self.cx.server.renames.undo(args).ok()?;
        let command = self
            .cx
            .server
            .commands
            .find(&restored.as_ref().map_or(args.clone(), OwnedArgs::args))
            .ok()?;
        Some((command, restored))
    }

    fn set_protocol(&mut self, lua: &mut Lua) -> NativeResult {
        if lua.top() != 1 {
            return Err(fail(lua, "redis.setresp() requires one argument."));
        }
        self.reply.protocol = match lua.number(1).map(|version| version as i64) {
            Some(2) => Protocol::Resp2,
            Some(3) => Protocol::Resp3,
            _ => return Err(fail(lua, "RESP version must be 2 or 3.")),
        };
        Ok(0)
    }

    fn check_access(&mut self, lua: &mut Lua) -> NativeResult {
        let mut arguments = OwnedArgs::default();
        if let Err(error) = self.read_arguments(lua, &mut arguments) {
            push_error(lua, error.text());
            return Err(Raise::Top);
        }
        let Some((command, _)) = self.find(&arguments.args()) else {
            return Err(fail(lua, "Invalid command passed to redis.acl_check_cmd()"));
        };
        if !command.accepts(arguments.args().len()) {
            return Err(fail(lua, "Wrong number of args for redis.acl_check_cmd()"));
        }
        let user = self.cx.session.user.as_ref();
        lua.return_boolean(
            user.is_none_or(|user| user.check(command, &arguments.args(), self.db).is_ok()),
        )
    }

    /// Fails once the script must stop. A script from a log or a primary always runs to its end.
    fn check_running_time(&mut self, now: MonotonicTime) -> CommandResult {
        let (server, ran_for) = (&mut *self.cx.server, now.since(self.started));
        if self.long.is_none()
            && (!LongRun::is_due(server, ran_for) || self.cx.origin == Origin::Replay)
        {
            return Ok(());
        }
        let Program { kind, name, .. } = *self.program;
        let begin = || LongRun::begin(server, kind, name.to_string(), self.command.clone());
        self.long.get_or_insert_with(begin).pause(self.cx.db.keyspace, server, ran_for, self.wrote)
    }
}

fn admit(
    cx: &mut Context,
    command: &'static CommandEntry,
    args: &Args,
    read_only: bool,
) -> CommandResult {
    if !command.accepts(args.len()) {
        return Err(err!("Wrong number of args calling Redis command from script"));
    }
    let may_debug = || {
        cx.server.scripts.may_debug()
            && cx.server.config.enable_debug_command.allows(cx.session.peer.is_local)
    };
    if command.is(Flag::NoScript) && !(command.is(Flag::Debugging) && may_debug()) {
        return Err(err!("This Redis command is not allowed from script"));
    }
    cx.check_access(command, args).map_err(|denial| {
        err!("ACL failure in script: {}", denial.text().trim_start_matches("NOPERM "))
    })?;
    cx.check_port(command, args)?;
    if read_only && (command.is(Flag::Write) || command.is(Flag::MayWrite)) {
        return Err(err!("Write commands are not allowed from read-only scripts."));
    }
    if cx.server.withholds_stale_data() && !command.is(Flag::Stale) {
        return Err(err!("Can not execute the command on a stale replica"));
    }
    Ok(())
}
