//! A slot map as the nodes that clients expect.
//!
//! A shard is one primary, at the address of its Service. If it has an address for reads, all of its
//! replicas are one more node. So no failover or upgrade changes a node's ID or address.

use super::sharding;
use crate::session::Session;
use crate::state::Server;
use durablestore_base::command::CommandError;
use durablestore_roles::shards::{Endpoint, Shard, SlotMap, node_id};
use std::net::{IpAddr, SocketAddr};

/// Some clients take an empty list of nodes for the truth, and drop all their connections.
const NO_MAP: CommandError = CommandError::new("CLUSTERDOWN This shard has no slot map yet");

pub struct Topology<'a> {
    pub map: &'a SlotMap,
    /// The shards that are listed though they are not in the map. Clients need each node to list itself.
    outsiders: Vec<Shard>,
    /// The client may still use this list when an empty shard's address has come to lead to another
    /// shard, so it must not take an empty shard for a primary.
    keeps_list: bool,
    pub my_id: String,
}

pub struct Node<'a> {
    pub id: String,
    pub address: &'a Endpoint,
    pub shard: &'a Shard,
    pub is_replica: bool,
}

impl<'a> Topology<'a> {
    pub fn seen_by(server: &'a Server, session: &Session) -> Result<Self, CommandError> {
        let own = sharding(server)?;
        // Until the target has been told, it would send clients back here.
        let is_handing_over = own.held().is_some() && server.replication.is_primary();
        let map = if is_handing_over { &own.state().map } else { own.map() };
        if map.epoch == 0 {
            return Err(NO_MAP);
        }
        let keeps_list = session.keeps_node_list();
        let others = own.departed.recent().filter(|it| keeps_list && it.id != own.id());
        let mut outsiders: Vec<_> = others.cloned().collect();
        if map.shard(own.id()).is_none() {
            outsiders.push(own.departed.find(own.id()).cloned().unwrap_or_else(|| {
                let local = session.peer.local_address.parse::<SocketAddr>();
                let address =
                    local.map(|it| Endpoint { host: it.ip().to_string(), port: it.port() });
                Shard {
                    id: own.id().into(),
                    address: address.unwrap_or_default(),
                    ..Shard::default()
                }
            }));
        }
        Ok(Self { map, outsiders, keeps_list, my_id: my_id(server, session)? })
    }

    pub fn shards(&self) -> impl Iterator<Item = &Shard> {
        self.map.shards.iter().chain(&self.outsiders)
    }

    pub fn nodes(&self) -> impl Iterator<Item = Node<'_>> {
        self.shards().flat_map(nodes_of)
    }

    /// A node's line in `CLUSTER NODES`.
    pub fn line(&self, node: &Node) -> String {
        let Node { id, address, shard, is_replica } = node;
        let hostname = node.hostname().map(|name| format!(",{name}")).unwrap_or_default();
        let myself = if *id == self.my_id { "myself," } else { "" };
        let (role, primary) = match is_replica {
            true => ("slave", &*shard.id),
            false if self.keeps_list && shard.slots.is_empty() => ("noflags", "-"),
            false => ("master", "-"),
        };
        let epoch = self.map.epoch;
        let mut line =
            format!("{id} {address}@0{hostname} {myself}{role} {primary} 0 0 {epoch} connected");
        if !is_replica && !shard.slots.is_empty() {
            line = format!("{line} {}", shard.slots.to_string().replace(',', " "));
        }
        line
    }
}

impl Node<'_> {
    pub fn hostname(&self) -> Option<&str> {
        Some(&*self.address.host).filter(|it| !it.is_empty() && it.parse::<IpAddr>().is_err())
    }
}

/// The primary comes first.
pub fn nodes_of(shard: &Shard) -> Vec<Node<'_>> {
    let (id, address) = (shard.id.clone(), shard.client_address());
    let replicas = shard.replicas.iter().map(|address| Node {
        id: id_of_replicas(&shard.id),
        address,
        shard,
        is_replica: true,
    });
    [Node { id, address, shard, is_replica: false }].into_iter().chain(replicas).collect()
}

/// The ID of the node that the session is connected to.
pub fn my_id(server: &Server, session: &Session) -> Result<String, CommandError> {
    let own = sharding(server)?;
    let has_replicas = own.map().shard(own.id()).is_some_and(|it| it.replicas.is_some());
    Ok(if has_replicas && session.peer.is_read_only {
        id_of_replicas(own.id())
    } else {
        own.id().into()
    })
}

fn id_of_replicas(shard_id: &str) -> String {
    node_id(&format!("{shard_id}/replicas"))
}
