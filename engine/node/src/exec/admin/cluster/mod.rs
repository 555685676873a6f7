//! `CLUSTER`, and the other commands of cluster clients. A server that is no shard answers that
//! cluster mode is off.

mod nodes;
mod slots;
mod topology;

pub(super) use slots::parse_slot;

use super::prelude::*;
use crate::session::Redirects;
use crate::state::Server;
use crate::state::shard::Sharding;

const NO_CLUSTER: CommandError =
    CommandError::new("ERR This instance has cluster support disabled");
const NEEDS_CAPA: &str = "On a shard it changes nothing, since the port decides who answers reads. Elsewhere it works after `CLIENT CAPA redirect`, as on Valkey.";
const NEEDS_MAP: &str = "A shard that is loading or has no slot map yet answers with an error, so that clients ask another.";

const READS_MAP: &[Flag] = &[Stale];
const READS_KEYS: &[Flag] = &[Stale, AtPrimary];
const ANY_TIME: &[Flag] = &[Loading, Stale];
const INSPECTS: &[Flag] = &[Admin, Stale];
const SETS_MODE: &[Flag] = &[Loading, Stale, Fast];

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "cluster", categories: &[], commands: &[
    Command::container("cluster", "Tells which shard of a cluster serves which hash slots.", &[
        command("slots", 2, topology::slots, "Lists the ranges of slots, each with its shard's addresses.").flags(READS_MAP).differs(NEEDS_MAP),
        command("shards", 2, topology::shards, "Lists the shards, each with its slots and addresses.").flags(READS_MAP).differs("Replication offsets are 0, and every shard is shown as online."),
        command("nodes", 2, topology::nodes, "Lists the shards' primaries and replicas as text.").flags(READS_MAP).differs("The bus port and the times of pings are 0, and every node is shown as connected."),
        command("info", 2, topology::info, "Tells the state and the size of the cluster.").flags(READS_MAP).differs("The state is `ok` whenever this shard has a slot map."),
        command("myid", 2, topology::my_id, "Gives this node's ID.").flags(ANY_TIME),
        command("myshardid", 2, topology::my_shard_id, "Gives this shard's ID.").flags(ANY_TIME),
        command("replicas", 3, topology::replicas, "Lists the replicas of a primary.").flags(INSPECTS).read_port(ReadPort::Allowed).differs("All the replicas of a shard appear as one node."),
        command("slaves", 3, topology::replicas, "Is the old name of `CLUSTER REPLICAS`.").flags(INSPECTS).read_port(ReadPort::Allowed),
        command("count-failure-reports", 3, topology::failure_reports, "Answers 0 for a known node.").flags(INSPECTS).read_port(ReadPort::Allowed).differs("Shards do not watch one another."),
        command("links", 2, topology::links, "Lists nothing.").flags(ANY_TIME).differs("There is no cluster bus."),
        command("keyslot", 3, slots::key_slot, "Gives the hash slot of a key.").flags(ANY_TIME),
        command("countkeysinslot", 3, slots::count_keys, "Counts the keys in one of this shard's slots.").flags(READS_KEYS),
        command("getkeysinslot", 4, slots::list_keys, "Lists keys in one of this shard's slots.").flags(READS_KEYS).differs("It leaves out the keys that match none of the user's patterns."),
        command("slot-stats", -4, slots::stats, "Counts the keys in each of this shard's slots.").flags(READS_KEYS).differs("The only metric is `key-count`, as in Redis by default."),
        refused("addslots", -3), refused("addslotsrange", -4), refused("bumpepoch", 2), refused("delslots", -3),
        refused("delslotsrange", -4), refused("failover", -2), refused("flushslots", 2), refused("forget", 3),
        refused("meet", -4), refused("migration", -4), refused("replicate", 3), refused("reset", -2).flags(&[NoScript]),
        refused("saveconfig", 2), refused("set-config-epoch", 3), refused("setslot", -4), refused("syncslots", -3),
    ]).flags(&[Local]),
    command("trimslots", -5, refuse, REFUSES).flags(&[Admin]).differs("It is not a write command."),
    command("asking", 1, asking, "Does nothing on a shard, which never answers `ASK`.").flags(&[Fast]).categories(&[Category::Connection]),
    command("readonly", 1, |cx, _| redirect(cx, Redirects::Writes), "Has a replica answer reads instead of redirecting them.").flags(SETS_MODE).categories(&[Category::Connection]).differs(NEEDS_CAPA),
    command("readwrite", 1, |cx, _| redirect(cx, Redirects::ReadsAndWrites), "Has a replica redirect reads again.").flags(SETS_MODE).categories(&[Category::Connection]).differs(NEEDS_CAPA),
]};

const REFUSES: &str = "Is refused, since only the operator changes a cluster.";

/// A subcommand that would change the topology.
const fn refused(name: &'static str, arity: i32) -> Command {
    command(name, arity, refuse, REFUSES).flags(&[Admin, Stale])
}

fn refuse(cx: &mut Context, _: Args) -> CommandResult {
    sharding(cx.server)?;
    Err(err!(
        "only the operator changes this cluster. Set spec.shards of its DurableStoreCluster to add or remove shards"
    ))
}

fn asking(cx: &mut Context, _: Args) -> CommandResult {
    sharding(cx.server)?;
    cx.ok()
}

fn redirect(cx: &mut Context, commands: Redirects) -> CommandResult {
    match cx.session.redirects {
        _ if cx.server.shard.is_some() => {}
        Redirects::Never => return Err(NO_CLUSTER),
        _ => cx.session.redirects = commands,
    }
    cx.ok()
}

fn sharding(server: &Server) -> Result<&Sharding, CommandError> {
    server.shard.as_deref().ok_or(NO_CLUSTER)
}
