//! Two shards beside a stock Redis cluster with the same slots. The commands go to the first node of each.

use super::comparison::send;
use super::grammar::{Generator, Words};
use super::{OPTIONS, REDIS_FAMILIES};
use crate::harness::{Client, Program, Response, Server, free_port, wait_until};
use crate::shards::Cluster;

const CONVERSATION: &str = include_str!("cluster.txt");
/// The values of these fields depend on the clock, or on the machine.
const VARYING: [&str; 5] = ["-us", "-ms", "id", "replication-offset", "version"];

#[test]
fn a_shard_answers_as_a_node_of_a_stock_cluster_does() {
    let (ours, theirs) = (Cluster::start(2, &[]).servers, start_stock_cluster());
    let mut mismatches = Vec::new();
    for protocol in [2, 3] {
        let mut sides = [&ours, &theirs].map(|servers| Side::new(servers, protocol));
        for line in CONVERSATION.lines().filter(|it| !it.is_empty() && !it.starts_with('#')) {
            let [ours, theirs] = sides.each_mut().map(|side| side.converse(line));
            if ours != theirs {
                mismatches
                    .push(format!("RESP{protocol} {line}\n   ours: {ours}\n theirs: {theirs}"));
            }
        }
    }

    // Other tests compare what these commands do. Here it only matters which of them a node takes.
    let mut sides = [&ours, &theirs].map(|servers| Side::new(servers, 2));
    let mut generator = Generator::new(&[&REDIS_FAMILIES.concat(), OPTIONS].concat(), 0);
    let commands = std::iter::repeat_with(|| generator.command(true));
    let mut refusals = 0;
    for words in commands.filter(|words| words[0] != b"MIGRATE").take(2000) {
        let [ours, theirs] = sides.each_mut().map(|side| side.refusal(&words));
        refusals += usize::from(ours.is_some());
        if ours != theirs {
            let line = words.join(&b' ').escape_ascii().to_string();
            mismatches.push(format!("{line}\n   ours: {ours:?}\n theirs: {theirs:?}"));
        }
    }
    assert!(mismatches.is_empty(), "{}", mismatches.join("\n"));
    assert!((500..1500).contains(&refusals), "{refusals} commands were refused");
}

fn start_stock_cluster() -> Vec<Server> {
    let start = |slots: &str| {
        let bus = free_port().to_string();
        let flags = ["--cluster-enabled", "yes", "--cluster-port", &bus];
        let server = Server::start_program(Program::Redis88, &flags);
        server.client().expect(&format!("CLUSTER ADDSLOTSRANGE {slots} => OK"));
        (server, bus)
    };
    let [(first, _), (second, bus)] = ["0 8191", "8192 16383"].map(start);
    first.client().expect(&format!("CLUSTER MEET 127.0.0.1 {} {bus} => OK", second.port));
    for mut node in [first.client(), second.client()] {
        wait_until("the nodes have met", || node.call("CLUSTER INFO").text().contains("state:ok"));
    }
    vec![first, second]
}

struct Side {
    client: Client,
    /// The ports and the IDs of the nodes, each with a name that is the same on both sides.
    names: Vec<(String, String)>,
}

impl Side {
    fn new(servers: &[Server], protocol: u8) -> Self {
        let mut names = Vec::new();
        for (index, server) in servers.iter().enumerate() {
            names.push((server.client().call("CLUSTER MYID").text(), format!("$id{index}")));
            names.push((format!(":{}", server.port), format!(":$port{index}")));
        }
        let mut client = servers[0].client();
        client.call(&format!("HELLO {protocol}"));
        client.expect("FLUSHALL => OK\nFUNCTION FLUSH => OK");
        Self { client, names }
    }

    fn converse(&mut self, line: &str) -> String {
        let line = self.names.iter().fold(line.to_owned(), |it, (own, name)| it.replace(name, own));
        let mut reply = steady(self.client.call(&line));
        if let ("CLUSTER SHARDS", Response::Items(_, shards)) = (&*line, &mut reply) {
            shards.sort();
        }
        self.named(&reply)
    }

    /// The error, if it is one that only a cluster gives.
    fn refusal(&mut self, words: &Words) -> Option<String> {
        let reply = send(&mut self.client, words);
        let is_of_cluster =
            |text: &str| ["MOVED", "SLOT", "slot", "luster"].iter().any(|it| text.contains(it));
        matches!(&reply, Response::Line('-', text) if is_of_cluster(text))
            .then(|| self.named(&reply))
    }

    fn named(&self, reply: &Response) -> String {
        self.names.iter().fold(reply.to_string(), |text, (own, name)| text.replace(own, name))
    }
}

/// Leaves out what differs between any two runs, and the modules that only Redis has.
fn steady(reply: Response) -> Response {
    let Response::Items(kind, items) = reply else { return reply };
    let mut is_varying = false;
    let items = items.into_iter().map(|item| {
        let name = if let Response::Bytes(..) = item { item.text() } else { String::new() };
        let is_next_varying = name == "modules"
            || name.contains("net-bytes")
            || VARYING.iter().any(|end| name.ends_with(end));
        match std::mem::replace(&mut is_varying, is_next_varying) {
            true => Response::Line('+', "varies".into()),
            false => steady(item),
        }
    });
    Response::Items(kind, items.collect())
}
