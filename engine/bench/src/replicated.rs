//! What it costs to wait until a primary and a replica have both synced each write.
//!
//! All the pairs are up, and the load goes from one to the next in short turns. No process is pinned.

use crate::report::Row;
use crate::server::{Disk, Program, Server};
use crate::setup::Setup;
use crate::speed::ALWAYS;
use crate::writers::Writers;
use durablestore_roles::{Address, AddressedOrder, Mode, Order, QuorumConfig, Report};
use std::thread::sleep;
use std::time::Duration;

const TURNS: usize = 4;
const TURN: Duration = Duration::from_millis(300);

struct Pair {
    writers: Writers,
    _servers: [Server; 2],
}

pub fn with_a_replica(setup: &Setup) -> Vec<(Row, Program, f64)> {
    let mut rows = Vec::new();
    for (disk, suffix) in [(Disk::Slowed, ", 2 ms more a sync"), (Disk::Native, "")] {
        let pairs = [
            Pair::of_store(setup, disk, Mode::Synchronous),
            Pair::of_store(setup, disk, Mode::Asynchronous),
            Pair::standalone(setup, disk, Program::Engine),
            Pair::standalone(setup, disk, Program::Valkey),
        ];
        for (clients, who, share) in [(1, "one client", 0.85), (50, "50 clients", 0.8)] {
            let [store, not_waiting, standalone, valkey] = rates(&pairs, clients, setup.keys);
            let name = |what: &str| format!("{what}, {who}{suffix}");
            let is_slowed = disk == Disk::Slowed;
            let rate = Row::higher(&name("replicated SET"), "a second");
            let rate = if is_slowed && clients > 1 { rate.target(3.0) } else { rate };
            rows.push((rate.clone(), Program::Engine, store));
            // A lone client's `WAITAOF` waits for the acknowledgement that Valkey sends once a second.
            rows.extend((clients > 1).then_some((rate, Program::Valkey, valkey)));
            for (what, rate) in [("a default store", store), ("`sync-replicas 1`", standalone)] {
                let row = Row::higher(&name(&format!("{what} against not waiting")), "times");
                let row = if is_slowed { row.at_least(share) } else { row };
                rows.push((row, Program::Engine, rate / not_waiting));
            }
        }
    }
    rows
}

fn rates<const N: usize>(pairs: &[Pair; N], clients: usize, keys: u64) -> [f64; N] {
    let mut rates = [0.0; N];
    for index in (0..TURNS).flat_map(|turn| (0..N).map(move |index| (index + turn) % N)) {
        rates[index] += pairs[index].writers.rate(clients, keys, TURN) / TURNS as f64;
    }
    rates
}

impl Pair {
    /// Two instances of a store, with this program in the operator's place.
    fn of_store(setup: &Setup, disk: Disk, mode: Mode) -> Self {
        let servers = ["a", "b"].map(|name| {
            let flags = [&ALWAYS[..], &["--instance-name", name]].concat();
            Server::start_on(disk, setup, Program::Engine, None, &flags)
        });
        let [primary, replica] = &servers;
        let members = vec!["a".into(), "b".into()];
        let terms =
            QuorumConfig { revision: 1, members, mode: Some(mode), ..QuorumConfig::default() };
        send(primary, Order::Fence { epoch: 1 });
        send(primary, Order::Lead { epoch: 1, terms, token: report(primary).token });
        let address = Address { name: "a".into(), host: "127.0.0.1".into(), port: primary.port };
        send(replica, Order::Follow { epoch: 1, primary: address, has_acknowledged_writes: false });
        Self::once_linked(servers, false)
    }

    /// The engine waits by `sync-replicas`, and Valkey's clients by `WAITAOF`.
    fn standalone(setup: &Setup, disk: Disk, program: Program) -> Self {
        let is_engine = program == Program::Engine;
        let own =
            if is_engine { ["--sync-replicas", "1"] } else { ["--repl-diskless-sync-delay", "0"] };
        let primary = Server::start_on(disk, setup, program, None, &[ALWAYS, own].concat());
        let port = primary.port.to_string();
        let flags = [&ALWAYS[..], &["--replicaof", "127.0.0.1", &port]].concat();
        let replica = Server::start_on(disk, setup, program, None, &flags);
        Self::once_linked([primary, replica], !is_engine)
    }

    fn once_linked(servers: [Server; 2], waits: bool) -> Self {
        let (mut primary, mut replica) = (servers[0].client(), servers[1].client());
        while replica.info("replication", "master_link_status") != "up" {
            sleep(Duration::from_millis(10));
        }
        primary.call("SET first 1");
        primary.try_call::<(u8, u8)>("WAITAOF 1 1 0").unwrap();
        Self { writers: Writers { port: servers[0].port, waits }, _servers: servers }
    }
}

fn report(instance: &Server) -> Report {
    serde_json::from_str(&instance.client().call("DURABLESTORE REPORT")).unwrap()
}

fn send(instance: &Server, order: Order) {
    let order = AddressedOrder { store: "store".into(), run: report(instance).run, order };
    let order = serde_json::to_string(&order).unwrap();
    instance.client().call(&format!("DURABLESTORE ORDER '{order}'"));
}
