//! The subcommands that describe the cluster's nodes.

use super::nodes::{self, Node, Topology, nodes_of};
use super::sharding;
use crate::exec::admin::prelude::*;
use crate::state::InfoFields;
use durablestore_roles::shards::Slot;
use std::ops::RangeInclusive;

const NO_SLOTS: RangeInclusive<Slot> = RangeInclusive::new(1, 0);

pub fn slots(cx: &mut Context, _: Args) -> CommandResult {
    let (topology, reply) = (Topology::seen_by(cx.server, cx.session)?, &mut *cx.reply);
    let ranges = topology.shards().flat_map(|it| it.slots.ranges().map(move |range| (range, it)));
    let mut ranges: Vec<_> = ranges.collect();
    ranges.sort_unstable_by_key(|(range, _)| *range.start());
    // A shard that has yet to hear of the flip must not make the client drop the target.
    let target = topology.map.moving.as_ref().and_then(|it| topology.map.shard(&it.to));
    let target = target.filter(|it| it.slots.is_empty() && cx.session.drops_unlisted_nodes());
    ranges.extend(target.map(|shard| (NO_SLOTS, shard)));
    reply.array(ranges.len());
    for (range, shard) in ranges {
        let nodes = nodes_of(shard);
        reply.array(2 + nodes.len());
        reply.integer((*range.start()).into());
        reply.integer((*range.end()).into());
        for Node { id, address, .. } in nodes {
            reply.array(4);
            reply.bulk(&address.host);
            reply.integer(address.port.into());
            reply.bulk(id);
            reply.map(0);
        }
    }
    Ok(())
}

pub fn shards(cx: &mut Context, _: Args) -> CommandResult {
    let (topology, reply) = (Topology::seen_by(cx.server, cx.session)?, &mut *cx.reply);
    let port = if cx.session.peer.is_tls { "tls-port" } else { "port" };
    reply.array(topology.shards().count());
    for shard in topology.shards() {
        let bounds = shard.slots.ranges().flat_map(|it| [*it.start(), *it.end()].map(i64::from));
        let nodes = nodes_of(shard);
        reply.map(2);
        reply.named("slots").integers(&Vec::from_iter(bounds));
        reply.named("nodes").array(nodes.len());
        for node in nodes {
            reply.map(7 + usize::from(node.hostname().is_some()));
            reply.named("id").bulk(&node.id);
            reply.named(port).integer(node.address.port.into());
            reply.named("ip").bulk(&node.address.host);
            reply.named("endpoint").bulk(&node.address.host);
            node.hostname().into_iter().for_each(|name| reply.named("hostname").bulk(name));
            reply.named("role").bulk(if node.is_replica { "replica" } else { "master" });
            reply.named("replication-offset").integer(0);
            reply.named("health").bulk("online");
        }
    }
    Ok(())
}

pub fn nodes(cx: &mut Context, _: Args) -> CommandResult {
    let topology = Topology::seen_by(cx.server, cx.session)?;
    let text: String = topology.nodes().map(|node| topology.line(&node) + "\n").collect();
    cx.reply.verbatim(b"txt", text);
    Ok(())
}

pub fn info(cx: &mut Context, _: Args) -> CommandResult {
    let (own, mut out) = (sharding(cx.server)?, InfoFields::default());
    let (map, topology) = (own.map(), Topology::seen_by(cx.server, cx.session));
    let assigned: usize = map.shards.iter().map(|shard| shard.slots.len()).sum();
    out.add("cluster_state", if topology.is_ok() { "ok" } else { "fail" });
    out.add("cluster_slots_assigned", assigned);
    out.add("cluster_slots_ok", assigned);
    out.add("cluster_slots_pfail", 0);
    out.add("cluster_slots_fail", 0);
    out.add("cluster_known_nodes", topology.map_or(1, |it| it.nodes().count()));
    out.add("cluster_size", map.shards.iter().filter(|it| !it.slots.is_empty()).count());
    out.add("cluster_current_epoch", map.epoch);
    out.add("cluster_my_epoch", map.epoch);
    let counts = own.outbox.counts;
    out.add("cluster_stats_messages_sent", counts.sent);
    out.add("cluster_stats_messages_received", counts.received);
    out.add("cluster_stats_messages_dropped", counts.dropped);
    cx.reply.verbatim(b"txt", out.into_text());
    Ok(())
}

pub fn my_id(cx: &mut Context, _: Args) -> CommandResult {
    cx.reply.bulk(nodes::my_id(cx.server, cx.session)?);
    Ok(())
}

pub fn my_shard_id(cx: &mut Context, _: Args) -> CommandResult {
    cx.reply.bulk(sharding(cx.server)?.id());
    Ok(())
}

pub fn replicas(cx: &mut Context, args: Args) -> CommandResult {
    let topology = Topology::seen_by(cx.server, cx.session)?;
    let primary = find(&topology, args.at(2))?;
    if primary.is_replica {
        return Err(err!("The specified node is not a master"));
    }
    cx.reply.bulks(nodes_of(primary.shard)[1..].iter().map(|node| topology.line(node)));
    Ok(())
}

pub fn failure_reports(cx: &mut Context, args: Args) -> CommandResult {
    find(&Topology::seen_by(cx.server, cx.session)?, args.at(2))?;
    cx.answer(0)
}

pub fn links(cx: &mut Context, _: Args) -> CommandResult {
    sharding(cx.server)?;
    cx.reply.array(0);
    Ok(())
}

fn find<'a>(topology: &'a Topology, id: &[u8]) -> Result<Node<'a>, CommandError> {
    let found = topology.nodes().find(|node| node.id.as_bytes() == id);
    found.ok_or_else(|| err!("Unknown node {}", String::from_utf8_lossy(&id[..id.len().min(128)])))
}
