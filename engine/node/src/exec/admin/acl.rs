//! `ACL`: managing users.

use super::prelude::*;
use crate::acl::{DEFAULT_USER, Selector, User, Users, is_word};
use crate::exec::command_table;
use durablestore_storage::disk;
use std::path::PathBuf;

const OPEN: &[Flag] = &[NoScript, Loading, Stale];
const ADMIN: &[Flag] = &[Admin, NoScript, Loading, Stale];

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "server", categories: &[], commands: &[
    // Users are changed on the primary, which passes them on in a handover.
    Command::container("acl", "Manages users and their permissions.", &[
        command("setuser", -3, setuser, "Makes a user, or applies rules to one.").flags(ADMIN).secrets(|_, index| index >= 2)
            .differs("It also takes `db=`, `alldbs` and `resetdbs`, from Valkey 9.1. It refuses an empty name, which an ACL file cannot hold, and no error repeats a password."),
        command("deluser", -3, deluser, "Removes users, and closes their connections.").flags(ADMIN).secrets(|_, index| index >= 2),
        command("getuser", 3, getuser, "Describes a user.").flags(ADMIN).secrets(|_, index| index >= 2).read_port(ReadPort::Allowed),
        command("users", 2, users, "Lists the users' names.").flags(ADMIN).read_port(ReadPort::Allowed),
        command("list", 2, list, "Lists the users as lines of an ACL file.").flags(ADMIN).read_port(ReadPort::Allowed),
        command("dryrun", -4, dryrun, "Tells whether a user may run a command.").flags(ADMIN).read_port(ReadPort::Allowed),
        command("log", -2, log, "Lists or forgets recent refusals.").flags(ADMIN).read_port(ReadPort::RefusedIf(|args| parse::is_one_of(args, 2, &["reset"]))),
        command("load", 2, load, "Replaces the users by those of the ACL file.").flags(ADMIN)
            .differs("A file that has no default user leaves `requirepass` in force. Connections stay open unless their user is gone."),
        command("save", 2, save, "Writes the users to the ACL file.").flags(ADMIN),
        command("whoami", 2, whoami, "Tells the connection's user.").flags(OPEN),
        command("cat", -2, cat, "Lists the categories, or the commands in one.").flags(OPEN),
        command("genpass", -2, genpass, "Generates a random password.").flags(OPEN),
    ]).flags(&[AtPrimary]),
]};

fn setuser(cx: &mut Context, args: Args) -> CommandResult {
    let (name, channels) = (args.at(2), cx.server.config.acl_pubsub_default);
    if !is_word(name) || name.is_empty() {
        return Err(err!("Usernames can't contain spaces or null characters"));
    }
    let mut user = cx
        .server
        .users
        .get(name)
        .map_or_else(|| User::new(cx.server.commands, name, channels), |user| User::clone(user));
    user.apply(args.from(3), channels).map_err(|bad| err!("{bad}"))?;
    cx.server.users.put(user);
    cx.apply_user_changes();
    cx.ok()
}

fn deluser(cx: &mut Context, args: Args) -> CommandResult {
    if args.from(2).any(|name| name == DEFAULT_USER) {
        return Err(err!("The 'default' user cannot be removed"));
    }
    cx.reply.count(args.from(2).filter(|name| cx.server.users.remove(name)).count());
    cx.apply_user_changes();
    Ok(())
}

fn getuser(cx: &mut Context, args: Args) -> CommandResult {
    let reply = &mut *cx.reply;
    let Some(user) = cx.server.users.get(args.at(2)).map(|user| user.shown()) else {
        reply.null();
        return Ok(());
    };
    reply.map(3 + field_count(&user.selectors[0]));
    reply.named("flags").set(user.flags().count());
    user.flags().for_each(|flag| reply.bulk(flag));
    reply.named("passwords").bulks(user.password_hashes());
    describe(reply, &user.selectors[0]);
    reply.named("selectors").array(user.selectors.len() - 1);
    for selector in &user.selectors[1..] {
        reply.map(field_count(selector));
        describe(reply, selector);
    }
    Ok(())
}

fn describe(reply: &mut Reply, selector: &Selector) {
    reply.named("commands").bulk(selector.command_rules().join(&b' '));
    reply.named("keys").bulk(selector.key_rules().join(&b' '));
    reply.named("channels").bulk(selector.channel_rules().join(&b' '));
    if let Some(rule) = selector.database_rule() {
        reply.named("databases").bulk(rule.trim_start_matches("resetdbs"));
    }
}

/// The number of fields that [`describe`] writes.
fn field_count(selector: &Selector) -> usize {
    3 + usize::from(selector.database_rule().is_some())
}

fn users(cx: &mut Context, _: Args) -> CommandResult {
    cx.reply.bulks(cx.server.users.iter().map(|user| &user.name));
    Ok(())
}

fn list(cx: &mut Context, _: Args) -> CommandResult {
    cx.reply.bulks(cx.server.users.iter().map(|user| user.shown().line()));
    Ok(())
}

fn dryrun(cx: &mut Context, args: Args) -> CommandResult {
    let user = cx
        .server
        .users
        .get(args.at(2))
        .ok_or_else(|| err!("User '{}' not found", parse::shown(args.at(2))))?;
    let tried = args.from(3);
    let command = command_table()
        .find(&tried)
        .map_err(|_| err!("Command '{}' not found", parse::shown(tried.at(0))))?;
    command.check_arity(&tried)?;
    match user.check(command, &tried, cx.db.index) {
        Ok(()) => cx.reply.ok(),
        Err(denial) => cx.reply.bulk(denial.explain(&user.name, command, &tried)),
    }
    Ok(())
}

fn log(cx: &mut Context, args: Args) -> CommandResult {
    let count = match parse::optional_last(&args, 2)? {
        None => 10,
        Some(word) if &*keyword(word) == "reset" => {
            cx.server.acl_log.clear_entries();
            return cx.ok();
        }
        Some(count) => parse::integer(count)?.max(0) as usize,
    };
    let (now, entries, reply) =
        (cx.now(), cx.server.acl_log.entries().iter().take(count), &mut *cx.reply);
    reply.array(entries.len());
    for entry in entries {
        reply.map(10);
        reply.named("count").integer(entry.count as i64);
        reply.named("reason").bulk(entry.what.reason);
        reply.named("context").bulk(entry.what.context);
        reply.named("object").bulk(&entry.what.object);
        reply.named("username").bulk(&entry.what.user);
        reply.named("age-seconds").double(now.since(entry.last).as_millis() as f64 / 1000.0);
        reply.named("client-info").bulk(&entry.client);
        reply.named("entry-id").integer(entry.id as i64);
        reply.named("timestamp-created").integer(entry.first.0);
        reply.named("timestamp-last-updated").integer(entry.last.0);
    }
    Ok(())
}

fn load(cx: &mut Context, _: Args) -> CommandResult {
    let path = acl_file(cx)?;
    cx.defer(move |resume| {
        let text = disk::read(&path).map_err(|error| {
            err!("Error loading ACLs, opening file '{}': {error}", path.display())
        })?;
        resume.run(|cx| {
            let loaded = Users::from_file(
                cx.server.commands,
                &cx.server.config,
                &text,
                &cx.server.config.aclfile,
            );
            cx.server.users =
                loaded.map_err(|reason| err!("{reason}. No user has been changed."))?;
            cx.apply_user_changes();
            cx.ok()
        })
    })
}

fn save(cx: &mut Context, _: Args) -> CommandResult {
    static WRITE_LOCK: parking_lot::Mutex<()> = parking_lot::Mutex::new(());
    let path = acl_file(cx)?;
    cx.defer(move |resume| {
        let _guard = WRITE_LOCK.lock();
        let text: Vec<u8> = resume
            .engine
            .lock()
            .server
            .users
            .iter()
            .flat_map(|user| user.line().into_iter().chain([b'\n']))
            .collect();
        disk::replace(&*resume.engine.disk, &path, &text)
            .map_err(|error| err!("There was an error trying to save the ACLs: {error}"))?;
        resume.ok()
    })
}

fn acl_file(cx: &Context) -> Result<PathBuf, CommandError> {
    let path = Some(&cx.server.config.aclfile).filter(|path| !path.is_empty());
    path.map(PathBuf::from).ok_or_else(|| err!("This Redis instance is not configured to use an ACL file. Set aclfile, or keep users with CONFIG REWRITE."))
}

fn whoami(cx: &mut Context, _: Args) -> CommandResult {
    cx.reply.bulk(cx.session.user_name());
    Ok(())
}

fn cat(cx: &mut Context, args: Args) -> CommandResult {
    let names: Vec<&str> = match parse::optional_last(&args, 2)? {
        None => Category::ALL.iter().map(|category| category.name()).collect(),
        Some(name) => {
            let category = Category::named(name)
                .ok_or_else(|| err!("Unknown category '{}'", parse::shown(name)))?;
            command_table()
                .all()
                .iter()
                .filter(|command| command.is_in(category))
                .map(|command| &*command.full_name)
                .collect()
        }
    };
    cx.reply.bulks(names.iter());
    Ok(())
}

fn genpass(cx: &mut Context, args: Args) -> CommandResult {
    let bits = parse::optional_last(&args, 2)?.map_or(Ok(256), parse::integer)?;
    if !(1..=4096).contains(&bits) {
        return Err(err!(
            "ACL GENPASS argument must be the number of bits for the output password, a positive number up to 4096"
        ));
    }
    let mut random = [0; 512];
    getrandom::fill(&mut random).map_err(|error| err!("the system gave no randomness: {error}"))?;
    cx.reply.bulk(&hex::encode(random)[..(bits as usize).div_ceil(4)]);
    Ok(())
}
