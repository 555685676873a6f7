//! `MEMORY`: where the memory goes.

use super::prelude::*;
use durablestore_base::number::human_bytes;
use durablestore_data::keyspace::Keyspace;
use durablestore_data::memory;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "server", categories: &[], commands: &[
    Command::container("memory", "Tells how memory is used.", &[
        command("usage", -3, usage, "Tells the bytes that a key and its value take.").flags(&[ReadOnly]).keys(&[Keys::at(2, KeyUse::RO)])
            .differs("`SAMPLES` is accepted and has no effect."),
        command("stats", 2, stats, "Breaks the memory in use down.").differs("Fields about Redis's allocator are absent."),
        command("doctor", 2, doctor, "Sums up the use of memory in words.").differs("The wording is our own."),
        command("malloc-stats", 2, malloc_stats, "Names the allocator and what it holds."),
        command("purge", 2, purge, "Gives unused memory back to the system.").read_port(ReadPort::Refused),
    ]),
]};

fn usage(cx: &mut Context, args: Args) -> CommandResult {
    let mut options = args.from(3);
    while let Some(option) = options.next() {
        if &*keyword(option) != "samples" || parse::integer(parse::value(&mut options)?)? < 0 {
            return Err(CommandError::SYNTAX);
        }
    }
    match cx.db.inspect(args.at(2)) {
        Some(entry) => cx.reply.count(Keyspace::key_bytes(entry)),
        None => cx.reply.null(),
    }
    Ok(())
}

fn stats(cx: &mut Context, _: Args) -> CommandResult {
    let (used, resident) = (memory::used(), memory::resident());
    let (peak, parts) =
        (cx.server.stats.peak_memory().max(used), cx.server.memory_breakdown(cx.db.keyspace));
    let keys: usize = cx.db.keyspace.sizes().map(|(_, size)| size.keys).sum();
    let (since_start, dataset) =
        (used.saturating_sub(parts.startup), used.saturating_sub(parts.overhead()));
    let sizes = [
        ("peak.allocated", peak),
        ("total.allocated", used),
        ("startup.allocated", parts.startup),
        ("clients.normal", parts.clients),
        ("overhead.db.hashtable.lut", parts.tables),
        ("overhead.total", parts.overhead()),
        ("keys.count", keys),
        ("keys.bytes-per-key", since_start.checked_div(keys).unwrap_or(0)),
        ("dataset.bytes", dataset),
        ("fragmentation.bytes", resident.saturating_sub(used)),
    ];
    let ratios = [
        ("dataset.percentage", 100 * dataset, since_start),
        ("peak.percentage", 100 * used, peak),
        ("fragmentation", resident, used),
    ];
    cx.reply.map(sizes.len() + ratios.len());
    for (name, size) in sizes {
        cx.reply.bulk(name);
        cx.reply.count(size);
    }
    for (name, part, whole) in ratios {
        cx.reply.bulk(name);
        cx.reply.double(part as f64 / whole.max(1) as f64);
    }
    Ok(())
}

fn doctor(cx: &mut Context, _: Args) -> CommandResult {
    /// Below this much waste, the ratios reflect the program's own overhead more than the data.
    const MIN_NOTABLE_WASTE: usize = 64 << 20;
    let (used, resident) = (memory::used(), memory::resident());
    let clients = cx.server.memory_breakdown(cx.db.keyspace).clients;
    let mut report =
        format!("{} is in use, and {} is resident.\n", human_bytes(used), human_bytes(resident));
    if resident > used + MIN_NOTABLE_WASTE.max(used / 2) {
        report += "Much that was freed is still resident. MEMORY PURGE gives back what it can.\n";
    }
    if clients > MIN_NOTABLE_WASTE {
        report +=
            &format!("Clients' buffers hold {}. CLIENT LIST shows whose.\n", human_bytes(clients));
    }
    cx.reply.verbatim(b"txt", report);
    Ok(())
}

fn malloc_stats(cx: &mut Context, _: Args) -> CommandResult {
    cx.reply.verbatim(
        b"txt",
        format!("mimalloc: {} bytes allocated, {} resident\n", memory::used(), memory::resident()),
    );
    Ok(())
}

fn purge(cx: &mut Context, _: Args) -> CommandResult {
    memory::purge();
    cx.ok()
}
