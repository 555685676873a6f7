//! Commands on keys of any type.

use crate::prelude::*;
use durablestore_base::command::Databases;
use durablestore_base::number::parse_i64;
use durablestore_data::keyspace::{Entry, Usage};

const OBJECT_KEY: &[Keys] = &[Keys::at(2, KeyUse::RO)];

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "generic", categories: &[Category::Keyspace], commands: &[
    command("del", -2, del, "Deletes keys.").flags(&[Write]).keys(&[Keys::from(1, KeyUse::REMOVE)])
        .differs("Large values are freed in the background, as by `UNLINK`."),
    command("unlink", -2, del, "Deletes keys.").flags(&[Write, Fast]).keys(&[Keys::from(1, KeyUse::REMOVE)]),
    command("exists", -2, exists, "Counts the keys that exist.").flags(&[ReadOnly, Fast]).keys(&[Keys::from(1, KeyUse::RO)]),
    command("touch", -2, touch, "Marks keys as used, and counts those that exist.").flags(&[ReadOnly, Fast]).keys(&[Keys::from(1, KeyUse::RO)]),
    command("type", 2, type_of, "Tells a key's type.").flags(&[ReadOnly, Fast]).keys(&[Keys::at(1, KeyUse::RO)]),
    command("randomkey", 1, randomkey, "Picks a key at random.").flags(&[ReadOnly]),
    command("rename", 3, rename, "Renames a key, replacing any with the new name.").flags(&[Write])
        .keys(&[Keys::at(1, KeyUse::TAKE), Keys::at(2, KeyUse::REPLACE)]),
    command("renamenx", 3, renamenx, "Renames a key if the new name does not exist.").flags(&[Write, Fast])
        .keys(&[Keys::at(1, KeyUse::TAKE), Keys::at(2, KeyUse::CREATE)]),
    command("move", 3, move_key, "Moves a key to another database.").flags(&[Write, Fast]).keys(&[Keys::at(1, KeyUse::READ_CHANGE)])
        .databases(Databases::SelectedAnd(|_, index| index == 2)),
    command("copy", -3, copy, "Copies a key, perhaps to another database.").flags(&[Write, DenyOom])
        .keys(&[Keys::at(1, KeyUse::READ), Keys::at(2, KeyUse::REPLACE)])
        .databases(Databases::SelectedAnd(|args, index| index > 3 && parse::follows(args, index, "db", 1))),
    Command::container("object", "Tells how a key is stored and used.", &[
        command("encoding", 3, object_encoding, "Tells a value's encoding, by Redis's name for it.").flags(&[ReadOnly]).keys(OBJECT_KEY)
            .differs("The encoding names are Redis's and change at the same sizes, but the layouts in memory differ. A hash with expiring fields is `listpackex` only up to 64 fields."),
        command("freq", 3, object_freq, "Tells a key's logarithmic access counter (LFU).").flags(&[ReadOnly]).keys(OBJECT_KEY),
        command("idletime", 3, object_idletime, "Tells the seconds since a key was used.").flags(&[ReadOnly]).keys(OBJECT_KEY),
        command("refcount", 3, object_refcount, "Tells how many keys share a value.").flags(&[ReadOnly]).keys(OBJECT_KEY)
            .differs("Always 1: integers are stored in the key's own allocation, not shared."),
    ]),
]};

const SAME_OBJECT: CommandError =
    CommandError::new("ERR source and destination objects are the same");
const POLICY_NOTE: &str = "Please note that when switching between policies at runtime LRU and LFU data will take some time to adjust.";

fn del(cx: &mut DataContext, args: Args) -> CommandResult {
    let mut deleted = 0;
    for key in args.from(1) {
        if cx.db.remove(key) {
            cx.db.changed(key, EventClasses::GENERIC, "del");
            deleted += 1;
        }
    }
    cx.reply.count(deleted);
    Ok(())
}

/// Deletes a key if it exists, and logs a `DEL` in place of the running command.
pub fn delete(cx: &mut DataContext, key: &[u8]) {
    if cx.db.remove(key) {
        cx.db.changed(key, EventClasses::GENERIC, "del");
        cx.effects.record(&[b"DEL", key]);
    }
}

fn exists(cx: &mut DataContext, args: Args) -> CommandResult {
    cx.reply.count(args.from(1).filter(|key| cx.db.contains(key)).count());
    Ok(())
}

fn touch(cx: &mut DataContext, args: Args) -> CommandResult {
    cx.db.keyspace.lookups.touching = true;
    cx.reply.count(args.from(1).filter(|key| cx.db.entry(key).is_some()).count());
    Ok(())
}

fn type_of(cx: &mut DataContext, args: Args) -> CommandResult {
    cx.reply.status(cx.db.inspect(args.at(1)).map_or("none", |entry| entry.value().type_name()));
    Ok(())
}

fn randomkey(cx: &mut DataContext, _: Args) -> CommandResult {
    cx.reply.bulk_or_null(cx.db.random_key());
    Ok(())
}

fn rename(cx: &mut DataContext, args: Args) -> CommandResult {
    rename_key(cx, args.at(1), args.at(2), true)?;
    cx.ok()
}

fn renamenx(cx: &mut DataContext, args: Args) -> CommandResult {
    let renamed = rename_key(cx, args.at(1), args.at(2), false)?;
    cx.reply.flag(renamed);
    Ok(())
}

fn rename_key(
    cx: &mut DataContext,
    from: &[u8],
    to: &[u8],
    replace: bool,
) -> Result<bool, CommandError> {
    cx.db.entry(from).ok_or(CommandError::NO_SUCH_KEY)?;
    if from == to || (!replace && cx.db.contains(to)) {
        return Ok(false);
    }
    let entry = cx.db.take(from).expect("it was just found");
    let overwrite = cx.db.begin_overwrite(to);
    cx.db.remove(to);
    cx.db.insert(entry.renamed(to));
    cx.db.changed(from, EventClasses::GENERIC, "rename_from");
    cx.db.changed(to, EventClasses::GENERIC, "rename_to");
    cx.db.notify_overwrite(to, overwrite);
    Ok(true)
}

fn move_key(cx: &mut DataContext, args: Args) -> CommandResult {
    if cx.db.keyspace.is_sharded() {
        return Err(err!("MOVE is not allowed in cluster mode"));
    }
    let (key, target) = (args.at(1), cx.database_index(parse::int32(args.at(2))?)?);
    if target == cx.db.index {
        return Err(SAME_OBJECT);
    }
    let moves = cx.db.entry(key).is_some() && !cx.db.keyspace.db(target).contains(key);
    if moves {
        let entry = cx.db.take(key).expect("it was just found");
        cx.db.keyspace.db(target).insert(entry);
        cx.db.changed(key, EventClasses::GENERIC, "move_from");
        cx.db.keyspace.db(target).changed(key, EventClasses::GENERIC, "move_to");
    }
    cx.reply.flag(moves);
    Ok(())
}

fn copy(cx: &mut DataContext, args: Args) -> CommandResult {
    let (from, to) = (args.at(1), args.at(2));
    let (mut target, mut replace) = (cx.db.index, false);
    let mut options = args.from(3);
    while let Some(option) = options.next() {
        match &*keyword(option) {
            "replace" => replace = true,
            "db" => target = cx.database_index(parse::int32(parse::value(&mut options)?)?)?,
            _ => return Err(CommandError::SYNTAX),
        }
    }
    if target == cx.db.index && from == to {
        return Err(SAME_OBJECT);
    }
    let size = cx.db.inspect(from).map_or(0, Entry::memory_usage);
    cx.check_growth(size)?;
    let copy = cx.db.entry(from).map(|entry| entry.deep_copy(to));
    let mut target = cx.db.keyspace.db(target);
    let copy = copy.filter(|_| replace || !target.contains(to));
    cx.reply.flag(copy.is_some());
    if let Some(copy) = copy {
        let overwrite = target.begin_overwrite(to);
        target.remove(to);
        target.insert(copy);
        target.changed(to, EventClasses::GENERIC, "copy_to");
        target.notify_overwrite(to, overwrite);
    }
    Ok(())
}

/// The name that Redis would give the layout of an entry's value.
pub fn encoding(entry: &Entry) -> &'static str {
    match (entry.boxed_value(), entry.as_string()) {
        (None, Ok(string)) if parse_i64(string.head()).is_some() => "int",
        (None, Ok(string)) if string.len() <= 44 => "embstr",
        (Some(collection), Err(_)) => collection.encoding(),
        _ => "raw",
    }
}

fn object_encoding(cx: &mut DataContext, args: Args) -> CommandResult {
    cx.reply.bulk_or_null(cx.db.inspect(args.at(2)).map(encoding));
    Ok(())
}

fn object_freq(cx: &mut DataContext, args: Args) -> CommandResult {
    let (usage, now) = (cx.db.keyspace.usage, cx.now());
    object_number(cx, args, |entry| match usage.by_frequency {
        true => Ok(usage.frequency(entry.usage(), now).into()),
        false => Err(err!(
            "An LFU maxmemory policy is not selected, access frequency not tracked. {POLICY_NOTE}"
        )),
    })
}

fn object_idletime(cx: &mut DataContext, args: Args) -> CommandResult {
    let (usage, now) = (cx.db.keyspace.usage, cx.now());
    object_number(cx, args, |entry| match usage.by_frequency {
        true => {
            Err(err!("An LFU maxmemory policy is selected, idle time not tracked. {POLICY_NOTE}"))
        }
        false => Ok(Usage::idle_seconds(entry.usage(), now).into()),
    })
}

fn object_refcount(cx: &mut DataContext, args: Args) -> CommandResult {
    object_number(cx, args, |_| Ok(1))
}

fn object_number(
    cx: &mut DataContext,
    args: Args,
    read: impl FnOnce(&Entry) -> Result<i64, CommandError>,
) -> CommandResult {
    match cx.db.inspect(args.at(2)) {
        Some(entry) => cx.reply.integer(read(entry)?),
        None => cx.reply.null(),
    }
    Ok(())
}
