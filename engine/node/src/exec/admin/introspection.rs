//! `COMMAND`: the command table, as clients read it.

use super::prelude::*;
use crate::exec::command_table;
use durablestore_base::command::syntax::{Argument, arguments_of, number_keys};
use durablestore_base::command::tips::tips_of;
use durablestore_base::command::{Begin, CommandEntry, Find};
use durablestore_base::glob;

const FLAGS: &[Flag] = &[Loading, Stale];

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "server", categories: &[Category::Connection], commands: &[
    Command { subcommands: &[
        command("count", 2, |cx, _| cx.answer(command_table().top_level().count() as i64), "Counts the commands.").flags(FLAGS),
        command("info", -2, info, "Describes commands.").flags(FLAGS).differs("The only tips are request and response policies. There are no notes on keys, and no flags `asking` and `no_async_loading`."),
        command("docs", -2, docs, "Gives the summary, the group and the arguments of commands.").flags(FLAGS)
            .differs("Versions, history and complexity are absent, and so is the `key_spec_index` of `SORT`'s patterns."),
        command("list", -2, list, "Lists the names of commands.").flags(FLAGS),
        command("getkeys", -3, |cx, args| getkeys(cx, args, false), "Picks the keys out of a command.").flags(FLAGS),
        command("getkeysandflags", -3, |cx, args| getkeys(cx, args, true), "Picks the keys out of a command, with their use.").flags(FLAGS),
    ], ..command("command", -1, info, "Describes every command.").flags(FLAGS).flags(&[Local]) },
]};

/// The `HELP` subcommand of every container that does not define its own.
pub const HELP: Command =
    command("help", 2, help, "Lists the subcommands.").flags(&[Loading, Stale]);

/// The commands that are named after the subcommand, or all of them.
fn chosen(args: &Args) -> Vec<Option<&'static CommandEntry>> {
    if args.len() > 2 {
        args.from(2).map(|name| command_table().named(name)).collect()
    } else {
        command_table().top_level().map(Some).collect()
    }
}

fn info(cx: &mut Context, args: Args) -> CommandResult {
    let commands = chosen(&args);
    cx.reply.array(commands.len());
    for command in commands {
        match command {
            Some(command) if !cx.reply.overflowed() => describe(cx.reply, command),
            _ => cx.reply.null(),
        }
    }
    Ok(())
}

fn describe(reply: &mut Reply, command: &CommandEntry) {
    let (range, is_movable) = simple_key_range(command);
    let shown = |flag: &&Flag| command.is(**flag) && flag.is_listed();
    reply.array(10);
    reply.named(&command.full_name).integer(command.arity.into());
    statuses(
        reply,
        Flag::ALL
            .iter()
            .filter(shown)
            .map(|flag| flag.name())
            .chain(is_movable.then_some("movablekeys"))
            .collect(),
    );
    range.into_iter().for_each(|number| reply.integer(number));
    statuses(
        reply,
        Category::ALL
            .iter()
            .filter(|category| command.is_in(**category))
            .map(|category| format!("@{}", category.name()))
            .collect(),
    );
    let tips = tips_of(&command.full_name);
    reply.set(tips.len());
    tips.iter().for_each(|tip| reply.bulk(tip));
    reply.set(command.keys.len());
    command.keys.iter().for_each(|keys| describe_keys(reply, keys));
    match command_table().children(command).count() {
        0 => reply.set(0),
        count => reply.array(count),
    }
    command_table().children(command).for_each(|child| describe(reply, child));
}

/// The first key, the last key and the step, as far as one range can describe the keys, and whether
/// there are keys outside that range.
fn simple_key_range(command: &CommandEntry) -> ([i64; 3], bool) {
    let mut range = [0; 3];
    for keys in command.keys {
        let (Begin::Index(index), Find::Range { last, step, .. }) = (keys.begin, keys.find) else {
            return (range, true);
        };
        let last = if last < 0 { last.into() } else { index as i64 + i64::from(last) };
        range = [if range[0] == 0 { index as i64 } else { range[0] }, last, step as i64];
    }
    (range, false)
}

fn describe_keys(reply: &mut Reply, keys: &Keys) {
    reply.map(3);
    describe_use(reply.named("flags"), keys.usage);
    let spec = |reply: &mut Reply, kind, pairs| {
        reply.map(2);
        reply.named("type").bulk(kind);
        reply.named("spec").map(pairs);
    };
    let numbers = |reply: &mut Reply, kind, numbers: &[(&str, i64)]| {
        spec(reply, kind, numbers.len());
        numbers.iter().for_each(|&(name, number)| reply.named(name).integer(number));
    };
    reply.bulk("begin_search");
    match keys.begin {
        Begin::Index(index) => numbers(reply, "index", &[("index", index as i64)]),
        Begin::Unknown => numbers(reply, "unknown", &[]),
        Begin::Keyword(word, from) => {
            spec(reply, "keyword", 2);
            reply.named("keyword").bulk(word);
            reply.named("startfrom").integer(from.into());
        }
    }
    reply.bulk("find_keys");
    match (keys.begin, keys.find) {
        (Begin::Unknown, _) => numbers(reply, "unknown", &[]),
        (_, Find::Range { last, step, limit }) => numbers(
            reply,
            "range",
            &[("lastkey", last.into()), ("keystep", step as i64), ("limit", limit as i64)],
        ),
        (_, Find::Counted { step }) => {
            numbers(reply, "keynum", &[("keynumidx", 0), ("firstkey", 1), ("keystep", step as i64)])
        }
    }
}

fn describe_use(reply: &mut Reply, usage: KeyUse) {
    statuses(
        reply,
        usage
            .iter_names()
            .map(|(name, _)| if name.len() == 2 { name.into() } else { name.to_lowercase() })
            .collect(),
    );
}

fn statuses(reply: &mut Reply, words: Vec<impl AsRef<[u8]>>) {
    reply.set(words.len());
    words.iter().for_each(|word| reply.status(word));
}

fn docs(cx: &mut Context, args: Args) -> CommandResult {
    document(cx.reply, chosen(&args).into_iter().flatten().collect());
    Ok(())
}

fn document(reply: &mut Reply, commands: Vec<&CommandEntry>) {
    reply.map(commands.len());
    for command in commands {
        if reply.overflowed() {
            return;
        }
        let children: Vec<_> = command_table().children(command).collect();
        let mut arguments = arguments_of(&command.full_name);
        number_keys(&mut arguments, command.keys.len());
        let fields = 2 + usize::from(!arguments.is_empty()) + usize::from(!children.is_empty());
        reply.named(&command.full_name).map(fields);
        reply.named("summary").bulk(command.summary);
        reply.named("group").bulk(command.group);
        if !arguments.is_empty() {
            document_arguments(reply, &arguments);
        }
        if !children.is_empty() {
            document(reply.named("subcommands"), children);
        }
    }
}

fn document_arguments(reply: &mut Reply, arguments: &[Argument]) {
    reply.named("arguments").array(arguments.len());
    for argument in arguments {
        let flags = [
            ("optional", argument.is_optional),
            ("multiple", argument.is_repeated),
            ("multiple_token", argument.repeats_token),
        ];
        let flags: Vec<_> =
            flags.iter().filter_map(|(flag, holds)| holds.then_some(flag)).collect();
        let name = argument.name();
        let texts = [
            ("name", Some(&*name)),
            ("type", Some(argument.type_name)),
            ("display_text", Some(argument.value_name).filter(|name| !name.is_empty())),
            ("token", argument.token),
        ];
        let texts: Vec<_> =
            texts.into_iter().filter_map(|(field, text)| Some((field, text?))).collect();
        reply.map(
            texts.len()
                + usize::from(argument.key_spec.is_some())
                + usize::from(!flags.is_empty())
                + usize::from(!argument.members.is_empty()),
        );
        texts.into_iter().for_each(|(field, text)| reply.named(field).bulk(text));
        if let Some(index) = argument.key_spec {
            reply.named("key_spec_index").count(index);
        }
        if !flags.is_empty() {
            statuses(reply.named("flags"), flags);
        }
        if !argument.members.is_empty() {
            document_arguments(reply, &argument.members);
        }
    }
}

fn list(cx: &mut Context, args: Args) -> CommandResult {
    let filter =
        (args.len() == 5 && &*keyword(args.at(2)) == "filterby").then(|| keyword(args.at(3)));
    let is_wanted: &dyn Fn(&&CommandEntry) -> bool = match filter.as_deref() {
        None if args.len() == 2 => &|_| true,
        Some("module") => &|_| false,
        Some("aclcat") => {
            &|command| Category::named(args.at(4)).is_some_and(|category| command.is_in(category))
        }
        Some("pattern") => {
            &|command| glob::matches_ignoring_case(args.at(4), command.full_name.as_bytes())
        }
        _ => return Err(CommandError::SYNTAX),
    };
    let commands: Vec<_> = command_table().all().iter().filter(is_wanted).collect();
    cx.reply.bulks(commands.iter().map(|command| &command.full_name));
    Ok(())
}

fn getkeys(cx: &mut Context, args: Args, with_use: bool) -> CommandResult {
    let args = args.from(2);
    let command = command_table().find(&args).map_err(|_| err!("Invalid command specified"))?;
    if command.keys.iter().all(|keys| keys.usage.contains(KeyUse::NOT_KEY)) {
        return Err(err!("The command has no key arguments"));
    }
    command
        .check_arity(&args)
        .map_err(|_| err!("Invalid number of arguments specified for command"))?;
    let mut keys = Vec::new();
    if !command.visit_keys(&args, |index, usage| keys.push((index, usage))) {
        keys.clear();
    }
    if keys.is_empty() && !command.is(NoMandatoryKeys) {
        return Err(err!("Invalid arguments specified for command"));
    }
    cx.reply.array(keys.len());
    for (index, usage) in keys {
        if with_use {
            cx.reply.array(2);
            describe_use(cx.reply.named(args.at(index)), usage);
        } else {
            cx.reply.bulk(args.at(index));
        }
    }
    Ok(())
}

fn help(cx: &mut Context, args: Args) -> CommandResult {
    let container = command_table().named(args.at(0)).expect("this is its subcommand");
    cx.reply.array(1 + 2 * command_table().children(container).count());
    cx.reply.status(format!(
        "{} <subcommand> [<arg> ...]. It has these:",
        container.name.to_uppercase()
    ));
    for child in command_table().children(container) {
        cx.reply.status(child.name.to_uppercase());
        cx.reply.status(format!("    {}", child.summary));
    }
    Ok(())
}
