//! `FCALL` and `FUNCTION`. A change to the libraries is logged as the command that made it.

use super::eval::{ANY_USE, READS, RUNS, RUNS_READ_ONLY, invocation, kill};
use super::prelude::*;
use crate::exec::script::{self, run_function};
use crate::state::scripts::ScriptKind;
use durablestore_commands::Origin;
use durablestore_data::memory::{UNKNOWN_SIZE, free_in_background};
use durablestore_lua::{Library, LoadPolicy};
use durablestore_storage::rdb::payload::{self, PayloadError};

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "scripting", categories: &[Category::Scripting], commands: &[
    command("fcall", -3, |cx, args| fcall(cx, args, false), "Calls a function.").flags(RUNS).flags(&[RunsFunction]).keys(ANY_USE)
        .differs("`redis.set_repl` has no effect. [Scripting](scripting.md) has the sandbox's limits."),
    command("fcall_ro", -3, |cx, args| fcall(cx, args, true), "Calls a function that may not write.").flags(RUNS_READ_ONLY).flags(&[RunsFunction]).keys(READS),
    Command::container("function", "Manages libraries of functions.", &[
        command("load", -3, load, "Adds a library.").flags(&[Write, DenyOom, NoScript]),
        command("delete", 3, delete, "Removes a library.").flags(&[Write, NoScript]),
        command("flush", -2, flush, "Removes all libraries.").flags(&[Write, NoScript]),
        command("list", -2, list, "Describes the libraries and their functions.").flags(&[NoScript]),
        command("stats", 2, stats, "Describes the busy function, and counts the rest.").flags(&[NoScript, AllowBusy]),
        command("dump", 2, dump, "Serializes all libraries.").flags(&[NoScript]),
        command("restore", -3, restore, "Adds the libraries of a dump.").flags(&[Write, DenyOom, NoScript]),
        command("kill", 2, |cx, _| kill(cx, ScriptKind::Function), "Stops a busy function that has not written.").flags(&[NoScript, AllowBusy]).read_port(ReadPort::OnReplica),
    ]),
]};

fn fcall(cx: &mut Context, args: Args, read_only: bool) -> CommandResult {
    let name = args.at(1);
    cx.db.keyspace.read_outside_keys();
    cx.server.scripts.libraries().flags(name).ok_or(script::NO_FUNCTION)?;
    let keys = parse::integer(args.at(2)).map_err(|_| err!("Bad number of keys provided"))?;
    run_function(cx, name, invocation(args, keys, read_only)?)
}

fn load(cx: &mut Context, args: Args) -> CommandResult {
    let mut rest = args.from(2);
    let options = rest.next_group(rest.len() - 1).expect("the arity leaves it the source");
    let mut policy = LoadPolicy::Create;
    for option in options {
        match &*keyword(option) {
            "replace" => policy = LoadPolicy::Replace,
            _ => return Err(err!("Unknown option given: {}", parse::shown(option))),
        }
    }
    let names = add(cx, &[rest.at(0)], policy)?;
    cx.reply.bulk(&names[0]);
    Ok(())
}

fn restore(cx: &mut Context, args: Args) -> CommandResult {
    let policy = match parse::optional_last(&args, 3)?.map(keyword).as_deref() {
        None | Some("append") => LoadPolicy::Append,
        Some("replace") => LoadPolicy::Replace,
        Some("flush") => LoadPolicy::Flush,
        Some(_) => {
            return Err(err!(
                "Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE."
            ));
        }
    };
    let sources = payload::decode_functions(args.at(2)).map_err(|error| match error {
        PayloadError::Trailer => err!("DUMP payload version or checksum are wrong"),
        PayloadError::Body(problem) => err!("{problem}"),
    })?;
    add(cx, &sources.iter().map(Vec::as_slice).collect::<Vec<_>>(), policy)?;
    cx.ok()
}

fn add(
    cx: &mut Context,
    sources: &[&[u8]],
    policy: LoadPolicy,
) -> Result<Vec<String>, CommandError> {
    cx.db.keyspace.read_outside_keys();
    let names =
        cx.server.scripts.libraries_mut().load(sources, policy, cx.origin != Origin::Replay)?;
    cx.db.keyspace.changed_outside_keys();
    Ok(names)
}

fn delete(cx: &mut Context, args: Args) -> CommandResult {
    cx.db.keyspace.read_outside_keys();
    if !cx.server.scripts.libraries_mut().delete(&String::from_utf8_lossy(args.at(2))) {
        return Err(err!("Library not found"));
    }
    cx.db.keyspace.changed_outside_keys();
    cx.ok()
}

fn flush(cx: &mut Context, args: Args) -> CommandResult {
    if args.len() > 3 {
        return Err(CommandError::bad_subcommand(&args));
    }
    let is_lazy = parse::flushes_lazily(args.from(2))
        .ok_or_else(|| err!("FUNCTION FLUSH only supports SYNC|ASYNC option"))?;
    let libraries = std::mem::take(cx.server.scripts.libraries_mut());
    if is_lazy {
        let count = libraries.function_count();
        free_in_background(libraries, count, UNKNOWN_SIZE);
    }
    cx.db.keyspace.changed_outside_keys();
    cx.ok()
}

fn dump(cx: &mut Context, _: Args) -> CommandResult {
    cx.db.keyspace.read_outside_keys();
    let sources = cx.server.scripts.libraries().iter().map(|library| &*library.source);
    cx.reply.bulk(payload::encode_functions(sources, cx.server.config.rdbcompression));
    Ok(())
}

fn list(cx: &mut Context, args: Args) -> CommandResult {
    let (mut options, mut with_code, mut pattern) = (args.from(2), false, None);
    while let Some(option) = options.next() {
        match &*keyword(option) {
            "withcode" if !with_code => with_code = true,
            "libraryname" if pattern.is_none() => {
                pattern = Some(
                    options.next().ok_or_else(|| err!("library name argument was not given"))?,
                );
            }
            _ => return Err(err!("Unknown argument {}", parse::shown(option))),
        }
    }
    cx.db.keyspace.read_outside_keys();
    let is_wanted = |library: &&Library| {
        pattern.is_none_or(|pattern| {
            durablestore_base::glob::matches_ignoring_case(pattern, library.name.as_bytes())
        })
    };
    let libraries: Vec<_> = cx.server.scripts.libraries().iter().filter(is_wanted).collect();
    cx.reply.array(libraries.len());
    libraries.into_iter().for_each(|library| describe(cx.reply, library, with_code));
    Ok(())
}

fn describe(reply: &mut Reply, library: &Library, with_code: bool) {
    reply.map(3 + usize::from(with_code));
    reply.named("library_name").bulk(&library.name);
    reply.named("engine").bulk("LUA");
    reply.named("functions").array(library.functions.len());
    for function in &library.functions {
        reply.map(3);
        reply.named("name").bulk(&function.name);
        reply.named("description").bulk_or_null(function.description.as_ref());
        let flags = function.flags.names();
        reply.named("flags").set(flags.len());
        flags.into_iter().for_each(|flag| reply.status(flag));
    }
    if with_code {
        reply.named("library_code").bulk(&library.source);
    }
}

fn stats(cx: &mut Context, _: Args) -> CommandResult {
    let (scripts, reply) = (&cx.server.scripts, &mut *cx.reply);
    reply.map(2);
    reply.bulk("running_script");
    match &scripts.busy() {
        None => reply.null(),
        Some(busy) if busy.kind == ScriptKind::Script => return Err(busy.refusal()),
        Some(busy) => {
            reply.map(3);
            reply.named("name").bulk(&busy.name);
            reply.named("command").bulks(busy.command.args());
            reply.named("duration_ms").integer(busy.ran_for.as_millis() as i64);
        }
    }
    let (libraries, functions) = scripts.library_counts();
    reply.named("engines").map(1);
    reply.named("LUA").map(2);
    reply.named("libraries_count").count(libraries);
    reply.named("functions_count").count(functions);
    Ok(())
}
