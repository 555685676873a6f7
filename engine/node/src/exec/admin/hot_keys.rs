//! `HOTKEYS`: finding the keys that cost the most time or traffic.

use super::cluster::parse_slot;
use super::prelude::*;
use crate::state::{HotKeys, Ranking};
use durablestore_base::number::parse_i64;
use durablestore_roles::shards::{SLOT_COUNT, SlotSet};

const FLAGS: &[Flag] = &[Admin, NoScript];

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "server", categories: &[], commands: &[
    Command::container("hotkeys", "Finds the keys that cost the most time or traffic.", &[
        command("start", -2, start, "Starts measuring keys.").flags(FLAGS),
        command("stop", 2, stop, "Stops measuring, and keeps the results.").flags(FLAGS),
        command("get", 2, get, "Lists the costliest keys.").flags(FLAGS).read_port(ReadPort::Allowed)
            .differs("A key is cut to 1,024 bytes. The traffic counts commands and their replies, and nothing else."),
        command("reset", 2, reset, "Forgets the results.").flags(FLAGS),
    ]),
]};

fn start(cx: &mut Context, args: Args) -> CommandResult {
    if running(cx).is_some() {
        return Err(err!("hotkey tracking session already in progress"));
    }
    let (mut run, mut options) = (HotKeys::starting(cx.now()), args.from(2));
    choose_metrics(&mut run, &mut options)?;
    while let Some(option) = options.next() {
        let value = parse::value(&mut options)?;
        match &*keyword(option) {
            "count" => run.count = up_to(64, value, "COUNT must be between 1 and 64")? as usize,
            "duration" => {
                run.stop_after(up_to(1_000_000, value, "DURATION must be between 1 and 1000000")?)
            }
            "sample" => {
                run.sample_ratio =
                    up_to(i32::MAX.into(), value, "SAMPLE ratio must be positive")? as u32
            }
            "slots" => {
                let owned = cx.server.shard.as_ref().map(|shard| shard.owned());
                let owned = owned
                    .ok_or_else(|| err!("SLOTS parameter cannot be used in non-cluster mode"))?;
                if run.slots.is_some() {
                    return Err(err!("SLOTS parameter already specified"));
                }
                run.slots = Some(choose_slots(owned, value, &mut options)?);
            }
            _ => return Err(CommandError::SYNTAX),
        }
    }
    cx.server.hot_keys = Some(Box::new(run));
    cx.ok()
}

fn choose_metrics(run: &mut HotKeys, options: &mut Args) -> CommandResult {
    let head = options.next_group(2).filter(|head| parse::is_one_of(head, 0, &["metrics"]));
    let count = head.ok_or_else(|| err!("METRICS parameter is required"))?.at(1);
    let count = up_to(2, count, "METRICS count must be > 0 and <= 2")?;
    let names = options.next_group(count as usize);
    for name in
        names.ok_or_else(|| err!("METRICS count does not match number of metric types provided"))?
    {
        let (ranking, name) = match &*keyword(name) {
            "cpu" => (&mut run.by_time, "CPU"),
            "net" => (&mut run.by_bytes, "NET"),
            _ => continue,
        };
        if ranking.replace(Ranking::default()).is_some() {
            return Err(err!("METRICS {name} defined more than once!"));
        }
    }
    if run.by_time.is_none() && run.by_bytes.is_none() {
        return Err(err!("METRICS no valid metrics passed. Supported: CPU|NET"));
    }
    Ok(())
}

fn choose_slots(
    owned: &SlotSet,
    count: &[u8],
    options: &mut Args,
) -> Result<SlotSet, CommandError> {
    let count = up_to(SLOT_COUNT as i64, count, "SLOTS count must be between 1 and 16384")?;
    let (numbers, mut chosen) = (options.next_group(count as usize), SlotSet::default());
    for number in numbers.ok_or_else(|| err!("not enough slot numbers provided"))? {
        match parse_slot(number)? {
            slot if !owned.contains(slot) => {
                return Err(err!("slot {slot} not handled by this node"));
            }
            slot if chosen.contains(slot) => return Err(err!("duplicate slot number")),
            slot => chosen.insert(slot),
        }
    }
    Ok(chosen)
}

fn stop(cx: &mut Context, _: Args) -> CommandResult {
    let now = cx.now();
    match running(cx).map(|run| run.stop(now)) {
        Some(()) => cx.reply.ok(),
        None => cx.reply.null(),
    }
    Ok(())
}

fn reset(cx: &mut Context, _: Args) -> CommandResult {
    if running(cx).is_some() {
        return Err(err!("hotkey tracking session in progress, stop tracking first"));
    }
    cx.server.hot_keys = None;
    cx.ok()
}

fn get(cx: &mut Context, _: Args) -> CommandResult {
    let (is_running, now, reply) = (running(cx).is_some(), cx.now(), &mut *cx.reply);
    let Some(run) = &cx.server.hot_keys else {
        reply.null();
        return Ok(());
    };
    let [lasted, user, system] = run.durations(now).map(|time| time.as_millis() as i64);
    reply.array(1);
    let totals = [
        (
            "sampled-commands-selected-slots",
            run.sampled,
            run.slots.is_some() && run.sample_ratio > 1,
        ),
        ("all-commands-selected-slots", run.in_slots, run.slots.is_some()),
        ("all-commands-all-slots", run.total, true),
    ];
    let totals: Vec<_> = totals.into_iter().filter(|(.., is_shown)| *is_shown).collect();
    let of_metrics = run.by_time.as_ref().map_or(0, |_| 3) + run.by_bytes.as_ref().map_or(0, |_| 2);
    reply.map(5 + 2 * totals.len() + of_metrics);
    reply.named("tracking-active").flag(is_running);
    reply.named("sample-ratio").integer(run.sample_ratio.into());
    let owned = cx.server.shard.as_ref().map_or_else(SlotSet::all, |shard| shard.owned().clone());
    let ranges: Vec<_> = run.slots.as_ref().unwrap_or(&owned).ranges().collect();
    reply.named("selected-slots").array(ranges.len());
    for range in ranges {
        let bounds = [*range.start(), *range.end()].map(i64::from);
        reply.integers(&bounds[..range.len().min(2)]);
    }
    for (name, total, _) in &totals {
        reply.named(format!("{name}-us")).integer(total.time.as_micros() as i64);
    }
    for (name, total, _) in &totals {
        reply.named(format!("net-bytes-{name}")).integer(total.bytes as i64);
    }
    reply.named("collection-start-time-unix-ms").integer(run.started.0);
    reply.named("collection-duration-ms").integer(lasted);
    if run.by_time.is_some() {
        reply.named("total-cpu-time-user-ms").integer(user);
        reply.named("total-cpu-time-sys-ms").integer(system);
    }
    if run.by_bytes.is_some() {
        reply.named("total-net-bytes").integer(run.total.bytes as i64);
    }
    for (name, ranking, unit) in
        [("by-cpu-time-us", &run.by_time, 1000), ("by-net-bytes", &run.by_bytes, 1)]
    {
        if let Some(top) = ranking.as_ref().map(|ranking| ranking.top(run.count)) {
            reply.named(name).array(2 * top.len());
            top.iter()
                .for_each(|(key, weight)| reply.named(key).integer(weight.div_ceil(unit) as i64));
        }
    }
    Ok(())
}

fn running<'a>(cx: &'a mut Context) -> Option<&'a mut HotKeys> {
    let (now, run) = (cx.now(), cx.server.hot_keys.as_deref_mut()?);
    run.is_running(now).then_some(run)
}

/// An integer from 1 to `max`.
fn up_to(max: i64, argument: &[u8], error: &str) -> Result<i64, CommandError> {
    parse_i64(argument).filter(|value| (1..=max).contains(value)).ok_or_else(|| err!("{error}"))
}
