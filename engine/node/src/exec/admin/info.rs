//! `INFO` and `TIME`, with the field names that clients and exporters read from Redis.

use super::prelude::*;
use crate::exec::command_table;
use crate::session::{ChannelKind, SessionKind};
use crate::state::{Counter, InfoFields, Phase, Server};
use durablestore_base::number::human_bytes;
use durablestore_base::time::unix_micros;
use durablestore_data::keyspace::Keyspace;
use durablestore_data::memory;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "server", categories: &[], commands: &[
    command("info", -1, info, "Reports the server's state and statistics.").flags(&[Loading, Stale, Local, RunsDuringScript]).categories(&[Category::Dangerous])
        .differs("Fields about forking and Redis's allocator are absent or zero, and so are `hotkeys-cmd-cpu-time` and the sections [Threads and Keysizes](compatibility.md#left-out). `durablestore_version` is added."),
    command("time", 1, time, "Tells the server's time.").flags(&[Loading, Stale, Fast, Local]),
    command("lolwut", -1, lolwut, "Tells the version.").flags(&[ReadOnly, Fast]).differs("It draws no picture, and so ignores the arguments after the version."),
]};

type Section = fn(&Server, &Keyspace, &mut InfoFields);

/// Each section's title, whether a plain `INFO` includes it, and the function that writes it.
const SECTIONS: &[(&str, bool, Section)] = &[
    ("Server", true, server),
    ("Clients", true, clients),
    ("Memory", true, memory),
    ("Persistence", true, persistence),
    ("Stats", true, stats),
    ("Replication", true, |server, _, out| server.report_replication(out)),
    ("CPU", true, cpu),
    ("Hotkeys", true, hot_keys),
    ("Modules", true, |_, _, _| {}),
    ("Commandstats", false, command_stats),
    ("Errorstats", true, error_stats),
    ("Latencystats", false, latency_stats),
    ("Cluster", true, |server, _, out| {
        out.add("cluster_enabled", u8::from(server.shard.is_some()))
    }),
    ("Keyspace", true, keyspace),
];

fn info(cx: &mut Context, args: Args) -> CommandResult {
    let asks_for =
        |name: &str| args.from(1).any(|asked| asked.eq_ignore_ascii_case(name.as_bytes()));
    let (everything, defaults) =
        (asks_for("all") || asks_for("everything"), args.len() == 1 || asks_for("default"));
    let mut fields = InfoFields::default();
    for &(title, is_default, write) in SECTIONS {
        if everything || (defaults && is_default) || asks_for(title) {
            fields.section(title);
            match cx.server.announced_primary(cx.session).filter(|_| title == "Replication") {
                Some(primary) => cx.server.report_as_replica_of(primary, &mut fields),
                None => write(cx.server, cx.db.keyspace, &mut fields),
            }
        }
    }
    cx.reply.verbatim(b"txt", fields.into_text());
    Ok(())
}

fn time(cx: &mut Context, _: Args) -> CommandResult {
    let micros = unix_micros();
    cx.reply.bulks(
        [micros / 1_000_000, micros % 1_000_000].map(durablestore_base::number::format_i64).iter(),
    );
    Ok(())
}

fn lolwut(cx: &mut Context, args: Args) -> CommandResult {
    if let Some(version) = args.get(2).filter(|_| parse::is_one_of(&args, 1, &["version"])) {
        parse::integer(version)?;
    }
    cx.reply.verbatim(
        b"txt",
        format!(
            "DurableStore {}, speaking Redis ver. {}\n",
            durablestore_base::VERSION,
            durablestore_base::REDIS_VERSION
        ),
    );
    Ok(())
}

fn server(server: &Server, keyspace: &Keyspace, out: &mut InfoFields) {
    let (system, uptime) = (rustix::system::uname(), server.process.started().elapsed().as_secs());
    let os =
        [system.sysname(), system.release(), system.machine()].map(|part| part.to_string_lossy());
    out.add("redis_version", durablestore_base::REDIS_VERSION);
    out.add("durablestore_version", durablestore_base::VERSION);
    if !server.config.users_file.is_empty() {
        out.add("users_file_digest", server.users_file.digest());
        out.add("users_file_error", server.users_file.error());
    }
    out.add("redis_git_sha1", "00000000");
    out.add("redis_git_dirty", 0);
    let profile = if cfg!(debug_assertions) { "-debug" } else { "" };
    out.add("redis_build_id", format!("{}{profile}", durablestore_base::VERSION));
    out.add("redis_mode", server.mode());
    out.add("os", os.join(" "));
    out.add("arch_bits", usize::BITS);
    out.add("process_id", std::process::id());
    out.add("run_id", server.process.run_id());
    out.add("tcp_port", server.config.port);
    out.add("server_time_usec", unix_micros());
    out.add("uptime_in_seconds", uptime);
    out.add("uptime_in_days", uptime / 86_400);
    out.add("hz", server.config.hz);
    out.add("configured_hz", server.config.hz);
    out.add("lru_clock", durablestore_data::keyspace::Usage::with_idle_seconds(0, keyspace.now));
    out.add("executable", std::env::current_exe().unwrap_or_default().display());
    out.add("config_file", server.process.config_file().unwrap_or("".as_ref()).display());
}

fn clients(server: &Server, keyspace: &Keyspace, out: &mut InfoFields) {
    let sessions = || server.sessions.iter();
    let has_timeout = |blocked: &durablestore_commands::Blocked| blocked.timeout.is_some();
    // A killed client's session lasts until its connection's task has run.
    let killed =
        sessions().filter(|(it, mailbox)| mailbox.is_killed() && it.kind != SessionKind::Replica);
    let uncounted = killed.count() + server.replication.replicas().count();
    out.add("connected_clients", server.sessions.count().saturating_sub(uncounted));
    out.add("maxclients", server.config.maxclients);
    out.add(
        "client_recent_max_input_buffer",
        sessions().map(|(session, _)| session.activity.input_bytes).max().unwrap_or(0),
    );
    out.add(
        "client_recent_max_output_buffer",
        sessions().map(|(_, mailbox)| mailbox.unsent()).max().unwrap_or(0),
    );
    out.add("blocked_clients", sessions().filter(|(session, _)| session.is_waiting()).count());
    out.add(
        "clients_in_timeout_table",
        sessions().filter(|(session, _)| session.blocked.as_ref().is_some_and(has_timeout)).count(),
    );
    out.add(
        "pubsub_clients",
        sessions().filter(|(session, _)| !session.subscriptions.is_empty()).count(),
    );
    out.add("tracking_clients", server.tracking.client_count());
    out.add("total_blocking_keys", server.waiters.awaited_keys());
    out.add("total_watched_keys", keyspace.watched_keys());
}

fn memory(server: &Server, keyspace: &Keyspace, out: &mut InfoFields) {
    let (used, resident) = (memory::used(), memory::resident());
    let breakdown = server.memory_breakdown(keyspace);
    for (name, bytes) in [
        ("used_memory", used),
        ("used_memory_rss", resident),
        ("used_memory_peak", server.stats.peak_memory().max(used)),
        ("maxmemory", server.config.maxmemory),
    ] {
        out.add(name, bytes);
        out.add(format_args!("{name}_human"), human_bytes(bytes));
    }
    out.add("used_memory_overhead", breakdown.overhead());
    out.add("used_memory_startup", breakdown.startup);
    out.add("used_memory_dataset", used.saturating_sub(breakdown.overhead()));
    let (cache, libraries) = (&server.scripts.cache(), &server.scripts.libraries());
    out.add("used_memory_lua", cache.memory_usage());
    out.add("used_memory_vm_eval", cache.memory_usage());
    out.add("used_memory_vm_functions", libraries.memory_usage());
    out.add("used_memory_vm_total", cache.memory_usage() + libraries.memory_usage());
    out.add("number_of_cached_scripts", cache.count());
    out.add("number_of_functions", server.scripts.library_counts().1);
    out.add("number_of_libraries", server.scripts.library_counts().0);
    out.add("maxmemory_policy", server.config.maxmemory_policy);
    out.add("mem_fragmentation_ratio", format_args!("{:.2}", resident as f64 / used as f64));
    out.add("mem_fragmentation_bytes", resident as i64 - used as i64);
    let uncounted = server.replication.backlog_memory() + server.transient_memory(keyspace);
    out.add("mem_not_counted_for_evict", uncounted.min(used));
    out.add("mem_replication_backlog", server.replication.backlog_memory());
    out.add("mem_clients_normal", breakdown.clients);
    out.add("mem_allocator", "mimalloc");
    out.add("active_defrag_running", server.upkeep.defrag_share());
    out.add("lazyfree_pending_objects", memory::frees_pending());
    out.add("lazyfreed_objects", memory::frees_done() - server.stats.frees_before());
}

fn persistence(server: &Server, keyspace: &Keyspace, out: &mut InfoFields) {
    server.persistence.report(
        server.phase() == Phase::Loading,
        keyspace.journal.total_changes(),
        out,
    );
    if let Some(space) = server.upkeep.volume() {
        out.add("volume_total_bytes", space.total);
        out.add("volume_free_bytes", space.free);
    }
}

fn stats(server: &Server, keyspace: &Keyspace, out: &mut InfoFields) {
    let (stats, keys) = (&server.stats, &keyspace.stats);
    let [commands, input, output] = stats.rates();
    out.add("total_connections_received", stats.get(Counter::ConnectionsReceived));
    out.add("total_commands_processed", stats.get(Counter::CommandsProcessed));
    out.add("instantaneous_ops_per_sec", commands as u64);
    out.add("total_net_input_bytes", stats.get(Counter::InputBytes));
    out.add("total_net_output_bytes", stats.get(Counter::OutputBytes));
    out.add("instantaneous_input_kbps", format_args!("{:.2}", input / 1024.0));
    out.add("instantaneous_output_kbps", format_args!("{:.2}", output / 1024.0));
    out.add("rejected_connections", stats.get(Counter::ConnectionsRejected));
    out.add("total_net_repl_input_bytes", stats.get(Counter::StreamBytesReceived));
    out.add("total_net_repl_output_bytes", stats.get(Counter::StreamBytesSent));
    out.add("sync_full", stats.get(Counter::FullSyncs));
    out.add("sync_partial_ok", stats.get(Counter::PartialSyncs));
    out.add("sync_partial_err", stats.get(Counter::RefusedPartialSyncs));
    out.add("expired_keys", keys.expired_keys);
    out.add("expired_subkeys", keys.expired_fields);
    out.add("evicted_keys", keys.evicted_keys);
    out.add("active_defrag_hits", server.stats.get(Counter::DefragHits));
    out.add("active_defrag_misses", server.stats.get(Counter::DefragMisses));
    out.add("keyspace_hits", keys.hits);
    out.add("keyspace_misses", keys.misses);
    out.add("evicted_clients", stats.get(Counter::EvictedClients));
    for (name, kind) in ["pubsub_channels", "pubsub_patterns", "pubsubshard_channels"]
        .into_iter()
        .zip(ChannelKind::ALL)
    {
        out.add(name, server.broker.names(kind).len());
    }
    for (name, count) in ["keys", "items", "prefixes"].into_iter().zip(server.tracking.counts()) {
        out.add(format_args!("tracking_total_{name}"), count);
    }
    for (name, reason) in [
        ("auth", "auth"),
        ("cmd", "command"),
        ("key", "key"),
        ("channel", "channel"),
        ("db", "database"),
    ] {
        out.add(
            format_args!("acl_access_denied_{name}"),
            server.acl_log.totals().get(reason).unwrap_or(&0),
        );
    }
    out.add("latest_fork_usec", 0);
    out.add("total_forks", 0);
    out.add("migrate_cached_sockets", 0);
    out.add("total_error_replies", stats.get(Counter::ErrorReplies));
    out.add(
        "client_query_buffer_limit_disconnections",
        stats.get(Counter::QueryBufferDisconnections),
    );
    out.add(
        "client_output_buffer_limit_disconnections",
        stats.get(Counter::OutputBufferDisconnections),
    );
}

fn cpu(_: &Server, _: &Keyspace, out: &mut InfoFields) {
    let process = memory::process_usage();
    out.add("used_cpu_sys", format_args!("{:.6}", process.system_time.as_secs_f64()));
    out.add("used_cpu_user", format_args!("{:.6}", process.user_time.as_secs_f64()));
    out.add("used_cpu_sys_children", "0.000000");
    out.add("used_cpu_user_children", "0.000000");
}

fn hot_keys(server: &Server, keyspace: &Keyspace, out: &mut InfoFields) {
    if let Some(run) = &server.hot_keys {
        out.add("hotkeys-tracking-active", u8::from(run.runs_at(keyspace.now)));
    }
}

fn command_stats(server: &Server, _: &Keyspace, out: &mut InfoFields) {
    for (command, stats) in command_table().all().iter().zip(server.stats.commands()) {
        let (calls, micros, rejected, failed) =
            (stats.calls, stats.time.as_micros(), stats.rejected, stats.failed);
        if calls + rejected + failed > 0 {
            let each = micros as f64 / calls.max(1) as f64;
            out.add(
                format_args!("cmdstat_{}", command.full_name),
                format_args!("calls={calls},usec={micros},usec_per_call={each:.2},rejected_calls={rejected},failed_calls={failed}"),
            );
        }
    }
}

fn latency_stats(server: &Server, _: &Keyspace, out: &mut InfoFields) {
    let percentiles = &server.config.latency_tracking_info_percentiles;
    let is_shown = server.config.latency_tracking && !percentiles.is_empty();
    for (command, stats) in command_table().all().iter().zip(server.stats.commands()) {
        if let Some(nanos) = stats.nanos.as_ref().filter(|_| is_shown) {
            let shown = |&percent: &f64| {
                format!("p{percent}={:.3}", nanos.value_at_percentile(percent) as f64 / 1000.0)
            };
            let values: Vec<_> = percentiles.iter().map(shown).collect();
            out.add(
                format_args!("latency_percentiles_usec_{}", command.full_name),
                values.join(","),
            );
        }
    }
}

fn error_stats(server: &Server, _: &Keyspace, out: &mut InfoFields) {
    for (code, count) in server.stats.errors_by_code() {
        out.add(
            format_args!("errorstat_{}", code.replace([':', '#'], "_")),
            format_args!("count={count}"),
        );
    }
}

fn keyspace(_: &Server, keyspace: &Keyspace, out: &mut InfoFields) {
    for (db, mut size) in keyspace.sizes() {
        size.keys -= keyspace.hidden_keys();
        size.expiring = size.expiring.min(size.keys);
        if size.keys == 0 {
            continue;
        }
        out.add(
            format_args!("db{db}"),
            format_args!(
                "keys={},expires={},avg_ttl={},subexpiry={}",
                size.keys, size.expiring, size.mean_ttl_millis, size.with_expiring_fields
            ),
        );
    }
}
