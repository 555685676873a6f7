//! A cluster whose map the test keeps as the operator does, and a client that follows `MOVED`.

use crate::harness::{Client, Response, Server, wait_until};
use durablestore_roles::shards::{
    Decision, Endpoint, MapOrder, Shard, ShardReport, SlotMap, SlotSet, decide, node_id, slot_of,
};
use std::collections::{BTreeMap, HashMap};
use std::net::TcpStream;

#[derive(Default)]
pub struct Cluster {
    /// The engines that [`Self::resize`] has started, each of which is a whole shard.
    pub servers: Vec<Server>,
    /// Every shard so far. The first `wanted` of them are to have slots.
    pub shards: Vec<Shard>,
    pub wanted: usize,
    pub map: SlotMap,
    flags: Vec<String>,
}

impl Cluster {
    pub fn start(count: usize, flags: &[&str]) -> Self {
        let mut cluster = Self::with_flags(flags);
        cluster.resize(count);
        cluster.settle();
        cluster
    }

    pub fn with_flags(flags: &[&str]) -> Self {
        Self { flags: flags.iter().map(|it| it.to_string()).collect(), ..Self::default() }
    }

    pub fn id(index: usize) -> String {
        node_id(&format!("shard-{index}"))
    }

    /// Starts the engines that are missing, and moves no slot yet.
    pub fn resize(&mut self, count: usize) {
        for index in self.shards.len()..count {
            let flags = self.flags_of(index);
            self.servers.push(Server::start(&Vec::from_iter(flags.iter().map(String::as_str))));
            self.add(self.servers[index].port);
        }
        self.wanted = count;
    }

    /// Adds a shard that the test runs itself, with the next [ID](Self::id).
    pub fn add(&mut self, port: u16) {
        let (index, address) = (self.shards.len(), Endpoint { host: "127.0.0.1".into(), port });
        let (id, name) = (Self::id(index), format!("shard-{index}"));
        self.shards.push(Shard { id, name, address, ..Shard::default() });
    }

    /// Kills an engine, and starts it again on its folder and its port.
    pub fn restart(&mut self, index: usize) {
        let flags = self.flags_of(index);
        self.servers[index].restart_in_place(&Vec::from_iter(flags.iter().map(String::as_str)));
    }

    /// `None` if the shard has no primary that answers.
    pub fn report(&self, index: usize) -> Option<ShardReport> {
        let reply = self.ask(index, &["DURABLESTORE", "SHARD", &self.map.epoch.to_string()])?;
        serde_json::from_slice(reply.bytes()).ok()
    }

    pub fn send_map(&self, index: usize) -> Option<Response> {
        let order = MapOrder { run: self.report(index)?.run, map: self.map.clone() };
        self.ask(index, &["DURABLESTORE", "MAP", &serde_json::to_string(&order).unwrap()])
    }

    /// One pass of the operator. A map that it records is sent by the next pass.
    pub fn step(&mut self) -> Decision {
        let reports = (0..self.shards.len()).filter_map(|index| self.report(index));
        let reports = BTreeMap::from_iter(reports.map(|report| (report.id.clone(), report)));
        let decision = decide(&self.map, &self.shards[..self.wanted], &reports, true);
        for id in &decision.send_to {
            self.send_map(self.shards.iter().position(|it| it.id == *id).unwrap());
        }
        self.map = decision.record.clone().unwrap_or(self.map.clone());
        decision
    }

    #[track_caller]
    pub fn step_until(&mut self, what: &str, mut holds: impl FnMut(&Self) -> bool) {
        wait_until(what, || {
            self.step();
            holds(self)
        });
    }

    /// Runs the operator until the slots are where they belong, and no shard has leftovers.
    #[track_caller]
    pub fn settle(&mut self) {
        wait_until("the cluster is settled", || {
            self.step() == Decision::default()
                && (0..self.shards.len()).all(|it| self.report(it).is_some_and(|it| !it.is_purging))
        });
    }

    pub fn slots(&self, index: usize) -> SlotSet {
        self.map.slots_of(&self.shards[index].id)
    }

    pub fn client(&self) -> ClusterClient {
        let seed = self.shards[0].address.port;
        ClusterClient { seed, owners: HashMap::new(), connections: HashMap::new() }
    }

    fn flags_of(&self, index: usize) -> Vec<String> {
        [&self.flags[..], &["--shard-id".into(), Self::id(index)]].concat()
    }

    fn ask(&self, index: usize, command: &[&str]) -> Option<Response> {
        let mut client = connect(self.shards[index].address.port)?;
        if let Some(pair) = self.flags.windows(2).find(|pair| pair[0] == "--requirepass") {
            exchange(&mut client, &["AUTH", &pair[1]])?;
        }
        exchange(&mut client, command)
    }
}

/// The `nth` key of the form `{N}` whose slot is among `slots`.
pub fn key_in(slots: &SlotSet, nth: usize) -> String {
    let keys = (0..).map(|number| format!("{{{number}}}"));
    keys.filter(|key| slots.contains(slot_of(key.as_bytes()))).nth(nth).unwrap()
}

/// It learns of owners only from `MOVED`, and allows as few redirects as go-redis does.
pub struct ClusterClient {
    seed: u16,
    owners: HashMap<u16, u16>,
    connections: HashMap<u16, Client>,
}

impl ClusterClient {
    /// The command's second word must be its key.
    #[track_caller]
    pub fn call(&mut self, line: &str) -> Response {
        self.try_call(line).expect("the shard answers")
    }

    /// `None` if a connection has failed, so that the command may or may not have run.
    pub fn try_call(&mut self, line: &str) -> Option<Response> {
        let words = Vec::from_iter(line.split(' '));
        let (slot, mut redirects) = (slot_of(words[1].as_bytes()), 0);
        loop {
            let port = *self.owners.get(&slot).unwrap_or(&self.seed);
            let mut client = self.connections.remove(&port).or_else(|| connect(port))?;
            let reply = exchange(&mut client, &words)?;
            self.connections.insert(port, client);
            match &reply {
                Response::Line('-', error) if error.starts_with("MOVED ") && redirects < 3 => {
                    self.owners.insert(slot, error.rsplit_once(':').unwrap().1.parse().unwrap());
                    redirects += 1;
                }
                _ => return Some(reply),
            }
        }
    }
}

fn connect(port: u16) -> Option<Client> {
    TcpStream::connect(("127.0.0.1", port)).ok().map(Client::new)
}

fn exchange(client: &mut Client, command: &[&str]) -> Option<Response> {
    let mut request = Vec::new();
    durablestore_base::resp::write_command(&mut request, command.iter());
    std::io::Write::write_all(client.stream(), &request).ok()?;
    client.try_read()
}
