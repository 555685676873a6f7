//! Shards on loopback: the engine's, with this program in the operator's place, and a stock cluster.

use crate::client::Client;
use crate::server::{Program, Server, free_port};
use crate::setup::Setup;
use durablestore_roles::shards::{
    Decision, Endpoint, MapOrder, Shard, ShardReport, SlotMap, decide, node_id,
};
use std::collections::BTreeMap;
use std::process::{Command, Stdio};
use std::thread::sleep;
use std::time::Duration;

const PASS_INTERVAL: Duration = Duration::from_millis(20);

/// The engines sync every write, as by default. A stock cluster syncs once a second.
pub struct Cluster {
    pub servers: Vec<Server>,
    program: Program,
    map: SlotMap,
}

impl Cluster {
    /// Starts `count` shards, of which the first has every slot.
    pub fn start(setup: &Setup, program: Program, count: usize) -> Self {
        let buses = Vec::from_iter((0..count).map(|_| free_port().to_string()));
        let start = |index: usize| {
            let id = node_id(&index.to_string());
            let flags = match program {
                Program::Engine => ["--shard-id", &id, "--appendfsync", "always"],
                _ => ["--cluster-enabled", "yes", "--cluster-port", &buses[index]],
            };
            Server::start(setup, program, None, &flags)
        };
        let servers = (0..count).map(start).collect();
        let mut cluster = Self { servers, program, map: SlotMap::default() };
        if program == Program::Engine {
            cluster.spread_over(1);
            return cluster;
        }
        cluster.servers[0].client().call("CLUSTER ADDSLOTSRANGE 0 16383");
        for server in &cluster.servers[1..] {
            let first = cluster.servers[0].port;
            server.client().call(&format!("CLUSTER MEET 127.0.0.1 {first} {}", buses[0]));
        }
        let is_up = |server: &Server| {
            let info = server.client().call("CLUSTER INFO");
            info.contains("cluster_state:ok") && info.contains(&format!("known_nodes:{count}"))
        };
        while !cluster.servers.iter().all(is_up) {
            sleep(PASS_INTERVAL);
        }
        cluster
    }

    /// Moves half of the slots from the first shard to the second.
    pub fn split(&mut self) {
        if self.program == Program::Engine {
            return self.spread_over(2);
        }
        let [from, to] = [0, 1].map(|index| self.servers[index].client().call("CLUSTER MYID"));
        let arguments = format!(
            "--cluster reshard 127.0.0.1:{} --cluster-from {from} --cluster-to {to} --cluster-slots 8192 --cluster-yes",
            self.servers[0].port
        );
        let status =
            Command::new("redis-cli").args(arguments.split(' ')).stdout(Stdio::null()).status();
        assert!(status.unwrap().success());
    }

    /// Returns once the first `count` engines share the slots, and have deleted what they gave away.
    pub fn spread_over(&mut self, count: usize) {
        let shard = |(index, server): (usize, &Server)| Shard {
            id: node_id(&index.to_string()),
            address: Endpoint { host: "127.0.0.1".into(), port: server.port },
            ..Shard::default()
        };
        let wanted = Vec::from_iter(self.servers[..count].iter().enumerate().map(shard));
        let mut clients = Vec::from_iter(self.servers[..count].iter().map(Server::client));
        loop {
            let report = |client: &mut Client| {
                let reply = client.call(&format!("DURABLESTORE SHARD {}", self.map.epoch));
                serde_json::from_str::<ShardReport>(&reply).map(|it| (it.id.clone(), it)).unwrap()
            };
            let reports = BTreeMap::from_iter(clients.iter_mut().map(report));
            let decision = decide(&self.map, &wanted, &reports, true);
            if decision == Decision::default() && reports.values().all(|it| !it.is_purging) {
                return;
            }
            for (client, Shard { id, .. }) in clients.iter_mut().zip(&wanted) {
                if decision.send_to.contains(id) {
                    let order = MapOrder { run: reports[id].run.clone(), map: self.map.clone() };
                    client.call(&format!(
                        "DURABLESTORE MAP '{}'",
                        serde_json::to_string(&order).unwrap()
                    ));
                }
            }
            self.map = decision.record.unwrap_or(self.map.clone());
            sleep(PASS_INTERVAL);
        }
    }
}
