//! Commands that count distinct elements approximately.

use crate::context::Origin;
use crate::prelude::*;
use durablestore_data::hyperloglog::{
    self, InvalidSketch, REGISTERS, Sketch, estimate, register_for, sparse,
};
use durablestore_data::keyspace::Entry;
use durablestore_data::value::Str;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "hyperloglog", categories: &[Category::HyperLogLog], commands: &[
    command("pfadd", -2, pfadd, "Adds elements to a HyperLogLog.").flags(&[Write, DenyOom, Fast]).keys(&[Keys::at(1, KeyUse::ADD)]),
    command("pfcount", -2, pfcount, "Estimates the distinct elements in the union of HyperLogLogs.").flags(&[ReadOnly, MayWrite])
        .keys(&[Keys::from(1, KeyUse::RW.union(KeyUse::ACCESS))]),
    command("pfmerge", -2, pfmerge, "Merges HyperLogLogs into one.").flags(&[Write, DenyOom])
        .keys(&[Keys::at(1, KeyUse::ADD.union(KeyUse::ACCESS)), Keys::from(2, KeyUse::READ)]),
    command("pfdebug", 3, pfdebug, "Shows or converts a HyperLogLog's encoding.").flags(&[Write, DenyOom, Admin])
        .keys(&[Keys::at(2, KeyUse::RW.union(KeyUse::ACCESS))]),
    command("pfselftest", 1, pfselftest, "Checks that the sparse and dense encodings agree, and that their estimate is close.").flags(&[Admin]),
]};

/// Redis's default `hll-sparse-max-bytes`. Replay always uses this limit, so that it depends on no
/// setting. Under any other limit, a change to a sparse sketch is logged as the resulting bytes.
const REPLAY_SPARSE_LIMIT: usize = 3000;

fn pfadd(cx: &mut DataContext, args: Args) -> CommandResult {
    let changed = update(cx, args.at(1), |sketch, limit| {
        args.from(2).filter(|element| sketch.raise(register_for(element), limit)).count() > 0
    })?;
    cx.reply.flag(changed);
    Ok(())
}

fn pfcount(cx: &mut DataContext, args: Args) -> CommandResult {
    let key = args.at(1);
    if args.len() == 2
        && let Some(count) = sketch(cx, key)?.map_or(Some(0), |sketch| sketch.cached_count())
    {
        cx.reply.integer(count as i64);
        return Ok(());
    }
    let count = estimate(&union(cx, args.from(1))?.0);
    // The cached count is part of the string, so storing it is a write. Where writes are refused,
    // the read still succeeds without storing it.
    if args.len() == 2 && (cx.origin == Origin::Replay || cx.host.check_writable().is_ok()) {
        edit(cx, key, |sketch| sketch.cache(Some(count)))?;
        cx.db.changed_without_event(key);
    }
    cx.reply.integer(count as i64);
    Ok(())
}

fn pfmerge(cx: &mut DataContext, args: Args) -> CommandResult {
    let (registers, any_dense) = union(cx, args.from(1))?;
    update(cx, args.at(1), |sketch, limit| {
        if any_dense {
            sketch.make_dense();
        }
        for register in registers.into_iter().enumerate().filter(|&(_, value)| value > 0) {
            sketch.raise(register, limit);
        }
        true
    })?;
    cx.ok()
}

fn pfdebug(cx: &mut DataContext, args: Args) -> CommandResult {
    let key = args.at(2);
    let string = cx.db.string(key)?.ok_or_else(|| err!("The specified key does not exist"))?;
    let sketch = Sketch::new(string.head())?;
    let (was_dense, action) = (sketch.is_dense(), keyword(args.at(1)));
    match &*action {
        "encoding" => cx.reply.status(if was_dense { "dense" } else { "sparse" }),
        "decode" if was_dense => return Err(err!("HLL encoding is not sparse")),
        "decode" => {
            let describe = |run: sparse::Run| match (run.value, run.width) {
                (0, 1) => format!("z:{}", run.len),
                (0, _) => format!("Z:{}", run.len),
                (value, _) => format!("v:{value},{}", run.len),
            };
            cx.reply.bulk(sparse::runs(sketch.body()).map(describe).collect::<Vec<_>>().join(" "));
        }
        "getreg" => {
            cx.reply.array(REGISTERS);
            sketch.registers().into_iter().for_each(|value| cx.reply.integer(value.into()));
        }
        "todense" => cx.reply.flag(!was_dense),
        _ => return Err(err!("Unknown PFDEBUG subcommand '{}'", parse::shown(args.at(1)))),
    }
    if !was_dense && matches!(&*action, "getreg" | "todense") {
        edit(cx, key, |sketch| sketch.make_dense())?;
        record_bytes(cx, key)?;
        cx.db.changed_without_event(key);
    }
    Ok(())
}

fn pfselftest(cx: &mut DataContext, _: Args) -> CommandResult {
    const ELEMENTS: u64 = 1000;
    let (mut sparse_bytes, mut dense_bytes) = (hyperloglog::empty(), hyperloglog::empty());
    let (mut sparse, mut dense) = (Sketch::new(&mut sparse_bytes)?, Sketch::new(&mut dense_bytes)?);
    for register in (0..ELEMENTS).map(|element| register_for(&element.to_le_bytes())) {
        sparse.raise(register, usize::MAX);
        dense.raise(register, 0);
    }
    let error = estimate(&dense.registers()).abs_diff(ELEMENTS);
    if sparse.registers() != dense.registers() || error > ELEMENTS / 20 {
        return Err(CommandError::new(
            "TESTFAILED the sketches disagree, or their estimate is off",
        ));
    }
    cx.ok()
}

fn sketch<'a>(
    cx: &'a mut DataContext,
    key: &[u8],
) -> Result<Option<Sketch<&'a [u8]>>, CommandError> {
    Ok(cx.db.string(key)?.map(|string| Sketch::new(string.head())).transpose()?)
}

/// Runs `change` on a sketch, which is created if need be.
fn edit<T>(
    cx: &mut DataContext,
    key: &[u8],
    change: impl FnOnce(&mut Sketch<&mut Vec<u8>>) -> T,
) -> Result<T, CommandError> {
    let old = cx.db.inspect(key).map(Entry::as_string).transpose()?;
    if let Some(long @ Str::Long(_)) = old {
        return Err(Sketch::new(long.head()).err().unwrap_or(InvalidSketch::Corrupt).into());
    }
    let is_new = old.is_none();
    cx.db.edit_string(key, |bytes| {
        if is_new {
            *bytes = hyperloglog::empty();
        }
        Ok(change(&mut Sketch::new(bytes)?))
    })?
}

fn record_bytes(cx: &mut DataContext, key: &[u8]) -> CommandResult {
    let bytes = cx.db.peek(key).expect("it was just changed").as_string()?.head();
    cx.effects.record(&[b"SET", key, bytes, b"KEEPTTL"]);
    Ok(())
}

/// The maximum of each register over the sketches, and whether any sketch is dense.
fn union(cx: &mut DataContext, keys: Args) -> Result<(hyperloglog::Registers, bool), CommandError> {
    let (mut registers, mut any_dense) = ([0; REGISTERS], false);
    for key in keys {
        if let Some(sketch) = sketch(cx, key)? {
            sketch.merge_into(&mut registers);
            any_dense |= sketch.is_dense();
        }
    }
    Ok((registers, any_dense))
}

/// Like [`edit`], and reports the change. Returns whether there was one.
fn update(
    cx: &mut DataContext,
    key: &[u8],
    change: impl FnOnce(&mut Sketch<&mut Vec<u8>>, usize) -> bool,
) -> Result<bool, CommandError> {
    let limit = if cx.origin == Origin::Replay {
        REPLAY_SPARSE_LIMIT
    } else {
        cx.config.hll_sparse_max_bytes
    };
    let is_new = !cx.db.contains(key);
    let (changed, was_dense) = edit(cx, key, |sketch| {
        let was_dense = sketch.is_dense();
        let changed = change(sketch, limit) || is_new;
        if changed {
            sketch.cache(None);
        }
        (changed, was_dense)
    })?;
    if changed {
        if limit != REPLAY_SPARSE_LIMIT && !was_dense {
            record_bytes(cx, key)?;
        }
        cx.db.changed(key, EventClasses::STRING, "pfadd");
    }
    Ok(changed)
}
