//! Sends the same random commands, valid and mutated, to the engine and to stock servers, called its peers.
//!
//! Redis 7.2 lies between Redis 7.0 and Valkey 9, so the engine must answer as one of the two does.
//! `DIFFERENTIAL_SEEDS=first..end` runs other seeds.

mod grammar;
mod hostile;
mod normalize;

use crate::harness::{Client, Program, Response, Server, wait_until};
use durablestore_base::command::{CommandEntry, Flag};
use durablestore_base::resp::OwnedArgs;
use durablestore_node::exec::command_table;
use grammar::{Generator, KEY_KINDS, Words};
use normalize::normalize;
use std::collections::BTreeSet;

const ROUNDS: usize = 4;
const COMMANDS_A_ROUND: usize = 1500;
const OPEN: [&str; 2] = ["--enable-debug-command", "yes"];
/// With these settings, even the small collections of the templates use their large encodings.
const TINY: &str = "CONFIG SET hash-max-listpack-entries 2 zset-max-listpack-entries 2 set-max-intset-entries 2 list-max-listpack-size 2 \
    stream-node-max-entries 3 hll-sparse-max-bytes 30";

#[test]
fn every_write_command_answers_as_a_real_server_does_and_replays_to_the_same_data() {
    let seeds = std::env::var("DIFFERENTIAL_SEEDS").unwrap_or("0..4".into());
    let (first, end) = seeds.split_once("..").expect("the seeds are a range");
    let mut wrote = BTreeSet::new();
    for seed in first.parse().unwrap()..end.parse().unwrap() {
        wrote.extend(
            Comparison::new(include_str!("common.txt"), &[Program::Redis, Program::Valkey], seed)
                .finish(ROUNDS),
        );
        wrote
            .extend(Comparison::new(include_str!("newer.txt"), &[Program::Valkey], seed).finish(1));
    }
    let writers = command_table().all().iter().filter(|command| command.is(Flag::Write));
    let missed: Vec<_> =
        writers.map(|command| &*command.full_name).filter(|name| !wrote.contains(name)).collect();
    assert!(missed.is_empty(), "these commands never wrote anything: {missed:?}");
}

struct Comparison {
    seed: u64,
    generator: Generator,
    engine: Server,
    /// The engine's client comes first, and then one for each peer.
    clients: Vec<Client>,
    peers: Vec<Server>,
    _migration_target: Server,
    recent: Vec<String>,
    mismatches: Vec<String>,
    wrote: BTreeSet<&'static str>,
}

impl Comparison {
    fn new(templates: &str, peers: &[Program], seed: u64) -> Self {
        let engine = Server::start(&Self::flags(seed));
        let peers: Vec<_> = peers.iter().map(|&peer| Server::start_program(peer, &OPEN)).collect();
        let (mut generator, target) =
            (Generator::new(templates, seed), Server::start_program(Program::Valkey, &[]));
        generator.port = target.port;
        let mut run = Self {
            seed,
            generator,
            engine,
            clients: Vec::new(),
            peers,
            _migration_target: target,
            recent: Vec::new(),
            mismatches: Vec::new(),
            wrote: BTreeSet::new(),
        };
        run.connect();
        run
    }

    fn flags(seed: u64) -> Vec<&'static str> {
        [
            &OPEN[..],
            &[
                "--appendonly",
                "yes",
                "--appendfsync",
                "no",
                "--aof-use-rdb-preamble",
                ["no", "yes"][seed as usize % 2],
            ],
        ]
        .concat()
    }

    fn connect(&mut self) {
        self.clients = [&self.engine].into_iter().chain(&self.peers).map(Server::client).collect();
        for client in &mut self.clients {
            client.call(&format!("HELLO {}", 2 + self.seed % 2));
            if self.seed % 4 >= 2 {
                assert_eq!(client.call(TINY), "OK");
            }
        }
    }

    /// Returns the commands that wrote something.
    fn finish(mut self, rounds: usize) -> BTreeSet<&'static str> {
        for round in 0..rounds {
            (0..COMMANDS_A_ROUND).for_each(|_| self.step());
            self.compare_contents();
            assert!(
                self.mismatches.is_empty(),
                "with seed {}:\n{}",
                self.seed,
                self.mismatches.join("\n")
            );
            let digest = self.clients[0].call("DEBUG DIGEST");
            self.engine = self.engine.restart_as(Program::Engine, &Self::flags(self.seed));
            self.connect();
            let client = &mut self.clients[0];
            assert_eq!(
                client.call("DEBUG DIGEST"),
                digest,
                "after a replay, with seed {}",
                self.seed
            );
            assert_eq!(client.call("DEBUG RELOAD"), "OK");
            assert_eq!(
                client.call("DEBUG DIGEST"),
                digest,
                "after a reload, with seed {}",
                self.seed
            );
            if round % 2 == 0 {
                client.call("BGREWRITEAOF");
                wait_until("the rewrite is over", || client.info("aof_rewrite_in_progress") == "0");
                assert_eq!(client.call("DEBUG LOADAOF"), "OK");
                assert_eq!(
                    client.call("DEBUG DIGEST"),
                    digest,
                    "after a rewrite, with seed {}",
                    self.seed
                );
            }
        }
        self.wrote
    }

    fn step(&mut self) {
        if self.generator.payload.is_empty() || self.generator.rng.u8(..50) == 0 {
            let key = format!("{}0", self.generator.rng.choice(KEY_KINDS).unwrap());
            if let Response::Bytes(_, payload) = self.clients[1].call_with(&["DUMP", &key]) {
                self.generator.payload = payload;
            }
            self.generator.libraries = self.clients[1].call("FUNCTION DUMP").bytes().into();
        }
        // The newer commands are not mutated: we word their syntax errors as Redis 8 does, and Valkey does
        // not.
        let words = self.generator.command(self.peers.len() > 1);
        // Without sorting, the members of a set come in any order.
        let is_unsorted = words.windows(2).any(|pair| pair[0] == b"BY" && !pair[1].contains(&b'*'));
        if is_unsorted && self.clients[0].call_with(&[b"TYPE", &words[1][..]]) == "set" {
            return;
        }
        // The position of a score that is outside the geohash range is undefined.
        for key in words.iter().skip(1).take(2).filter(|_| words[0].starts_with(b"GEO")) {
            for range in [["-inf", "(0"], ["4503599627370496", "inf"]] {
                self.compare_line(&[
                    "ZREMRANGEBYSCORE",
                    &String::from_utf8_lossy(key),
                    range[0],
                    range[1],
                ]);
            }
        }
        let offset = self.clients[0].call("ROLE");
        self.compare(&words);
        if self.clients[0].call("ROLE") != offset {
            // Valkey goes on counting a key that MSETEX gave a past expiry, until it finds it.
            if self.peers.len() > 1 {
                self.compare_line(&["DBSIZE"]);
            }
            self.wrote.extend(find(&words).map(|command| &*command.full_name));
        }
    }

    fn compare(&mut self, words: &Words) {
        let line = words
            .iter()
            .map(|word| format!("'{}'", word.escape_ascii()))
            .collect::<Vec<_>>()
            .join(" ");
        let ours = send(&mut self.clients[0], words);
        let theirs: Vec<_> = self.clients[1..]
            .iter_mut()
            .map(|client| normalize(words, follow(client, words, &ours)))
            .collect();
        // Members that were popped at random are put back, so that a seed always gives the same run.
        for member in popped(words, &ours) {
            self.clients
                .iter_mut()
                .for_each(|client| _ = client.call_with(&[b"SADD", &words[1][..], member.bytes()]));
        }
        let ours = normalize(words, ours);
        let is_error = |reply: &Response| matches!(reply, Response::Line('-', _));
        let agrees =
            theirs.contains(&ours) || (words[0] == b"XINFO" && each_part_agrees(&ours, &theirs));
        if !agrees {
            let theirs: Vec<_> = theirs.iter().map(Response::to_string).collect();
            let related = self.recent.iter().filter(|earlier| {
                words[1..].iter().any(|word| {
                    word.len() > 3 && earlier.contains(&format!("'{}'", word.escape_ascii()))
                })
            });
            let related: Vec<_> = related.rev().take(6).collect();
            self.mismatches.push(format!(
                "{line}\n   ours: {ours}\n theirs: {theirs:?}\n earlier, last first: {related:#?}"
            ));
        }
        self.recent.push(format!("{line} => {ours}"));
        // If the peers answer a write differently, their data may differ too.
        let may_write = find(words).is_some_and(|command| command.is(Flag::Write));
        if may_write
            && theirs.iter().any(|reply| *reply != ours && !(is_error(reply) && is_error(&ours)))
        {
            self.clients.iter_mut().for_each(|client| {
                _ = client.call_with(&[&[b"DEL".to_vec()], &words[1..]].concat())
            });
        }
    }

    fn compare_contents(&mut self) {
        for db in ["1", "0"] {
            self.compare_line(&["SELECT", db]);
            self.compare_line(&["KEYS", "*"]);
            for key in self.clients[0].call("KEYS *").items().iter().map(Response::text) {
                let reads: &[&[&str]] = &[
                    &["TYPE"],
                    &["PEXPIRETIME"],
                    &["GET"],
                    &["HGETALL"],
                    &["SMEMBERS"],
                    &["LRANGE", "0", "-1"],
                    &["ZRANGE", "0", "-1", "WITHSCORES"],
                    &["XRANGE", "-", "+"],
                ];
                reads.iter().for_each(|read| {
                    self.compare_line(&[&read[..1], &[&key], &read[1..]].concat())
                });
            }
        }
    }

    fn compare_line(&mut self, words: &[&str]) {
        self.compare(&words.iter().map(|word| word.as_bytes().to_vec()).collect());
    }
}

/// Compares field by field, for a reply in which one field changed before Redis 7.2, and another after it.
fn each_part_agrees(ours: &Response, theirs: &[Response]) -> bool {
    let Response::Items(_, parts) = ours else { return theirs.contains(ours) };
    let alike: Vec<_> = theirs
        .iter()
        .filter(|reply| matches!(reply, Response::Items(_, items) if items.len() == parts.len()))
        .collect();
    let agrees = |(index, part)| {
        each_part_agrees(
            part,
            &alike.iter().map(|reply| reply.items()[index as usize].clone()).collect::<Vec<_>>(),
        )
    };
    !alike.is_empty() && (0u16..).zip(parts).all(agrees)
}

fn find(words: &Words) -> Option<&'static CommandEntry> {
    command_table().find(&words.iter().collect::<OwnedArgs>().args()).ok()
}

/// Sends a command. A command that could block is wrapped in a transaction, where it cannot.
fn send(client: &mut Client, words: &Words) -> Response {
    if !find(words).is_some_and(|command| command.is(Flag::Blocking)) {
        return client.call_with(words);
    }
    let [_, queued, result] = [client.call("MULTI"), client.call_with(words), client.call("EXEC")];
    if queued == "QUEUED" { result.items()[0].clone() } else { queued }
}

fn popped<'a>(words: &Words, reply: &'a Response) -> &'a [Response] {
    match reply {
        Response::Items(_, members) if words[0] == b"SPOP" => members,
        Response::Bytes(..) if words[0] == b"SPOP" => std::slice::from_ref(reply),
        _ => &[],
    }
}

/// Makes a peer repeat the choice that the engine made at random or by its clock.
fn follow(peer: &mut Client, words: &Words, ours: &Response) -> Response {
    match (&words[0][..], ours) {
        (b"SPOP", Response::Bytes(..) | Response::Items(..)) => {
            let members = popped(words, ours);
            let expected = peer.call_with(&[b"SCARD", &words[1][..]]).integer().min(
                words.get(2).map_or(1, |count| String::from_utf8_lossy(count).parse().unwrap()),
            );
            let removed: i64 = members
                .iter()
                .map(|member| peer.call_with(&[b"SREM", &words[1][..], member.bytes()]).integer())
                .sum();
            assert_eq!([removed, members.len() as i64], [expected; 2], "SPOP gave {ours}");
            ours.clone()
        }
        (b"XADD", Response::Bytes(_, id)) if words[2] == b"*" => {
            peer.call_with(&[&words[..2], std::slice::from_ref(id), &words[3..]].concat())
        }
        _ => send(peer, words),
    }
}
