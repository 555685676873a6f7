//! One seeded run of random commands against the engine and a stock server, called its peer. After each round,
//! the engine's data must be the same after a replay of its log, a reload and a rewrite. In some runs a second engine
//! follows the peer. With one full sync, it must hold what a stock replica of the peer holds.

use super::grammar::{Generator, KEY_KINDS, Words};
use super::normalize::normalize;
use crate::harness::{Client, Program, Response, Server, wait_until};
use crate::persistence::contents::{assert_holds, contents};
use durablestore_base::command::{CommandEntry, Flag};
use durablestore_base::resp::OwnedArgs;
use durablestore_node::exec::command_table;
use std::collections::BTreeSet;

const COMMANDS_A_ROUND: usize = 1500;
const OPEN: [&str; 2] = ["--enable-debug-command", "yes"];
/// With these settings, even the small collections of the templates use their large encodings.
const TINY: &str = "CONFIG SET hash-max-listpack-entries 2 zset-max-listpack-entries 2 set-max-intset-entries 2 list-max-listpack-size 2 \
    stream-node-max-entries 3 hll-sparse-max-bytes 30";

pub struct Comparison {
    seed: u64,
    generator: Generator,
    engine: Server,
    /// The engine's client comes first, and then the peer's.
    clients: Vec<Client>,
    peer: Server,
    /// An engine and a stock server, or none.
    followers: Vec<Server>,
    is_redis: bool,
    _migration_target: Server,
    recent: Vec<String>,
    mismatches: Vec<String>,
    wrote: BTreeSet<&'static str>,
}

impl Comparison {
    pub fn new(templates: &str, reference: Program, seed: u64) -> Self {
        let engine = Server::start(&Self::flags(seed));
        let peer = Server::start_program(
            reference,
            &[&OPEN[..], &["--repl-diskless-sync-delay", "0"]].concat(),
        );
        let flags = ["--appendonly", "no", "--replicaof", "127.0.0.1", &peer.port.to_string()];
        let programs = [Program::Engine, reference].into_iter().filter(|_| seed.is_multiple_of(4));
        let followers = Vec::from_iter(programs.map(|it| Server::start_program(it, &flags)));
        for mut follower in followers.iter().map(Server::client) {
            wait_until("the link is up", || follower.info("master_link_status") == "up");
        }
        let (mut generator, target) =
            (Generator::new(templates, seed), Server::start_program(reference, &[]));
        generator.port = target.port;
        let mut run = Self {
            seed,
            generator,
            engine,
            clients: Vec::new(),
            peer,
            followers,
            is_redis: reference != Program::Valkey,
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
        self.clients = vec![self.engine.client(), self.peer.client()];
        for client in &mut self.clients {
            client.call(&format!("HELLO {}", 2 + self.seed % 2));
            if self.seed % 4 >= 2 {
                assert_eq!(client.call(TINY), "OK");
            }
        }
    }

    /// Returns the commands that wrote something.
    pub fn finish(mut self, rounds: usize) -> BTreeSet<&'static str> {
        for round in 0..rounds {
            (0..COMMANDS_A_ROUND).for_each(|_| self.step());
            self.compare_contents();
            assert!(
                self.mismatches.is_empty(),
                "with seed {}:\n{}",
                self.seed,
                self.mismatches.join("\n")
            );
            self.compare_followers();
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
        let words = self.generator.command(self.is_redis);
        // Without sorting, the members of a set come in any order.
        let is_unsorted = words.windows(2).any(|pair| pair[0] == b"BY" && !pair[1].contains(&b'*'));
        if is_unsorted && self.clients[0].call_with(&[b"TYPE", &words[1][..]]) == "set" {
            return;
        }
        // Elsewhere, the ID that an idempotent XADD makes depends on the server's clock.
        let is_ahead = words.len() > 2 && words[1] == b"future" && words[2] == b"NOMKSTREAM";
        if words[0] == b"XADD" && !is_ahead && words.iter().skip(3).any(|word| word == b"*") {
            return;
        }
        // Redis overflows on the lowest index, and takes it for an element's.
        let is_lowest = |word: &Vec<u8>| word == b"-9223372036854775808";
        if matches!(&words[0][..], b"LSET" | b"LINDEX") && words.get(2).is_some_and(is_lowest) {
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
        // A stock server goes on counting a key that MSETEX gave a past expiry, until it finds it.
        if words[0] == b"MSETEX" {
            self.compare(&[&[b"EXISTS".to_vec()], &words[1..]].concat());
        }
        if self.clients[0].call("ROLE") != offset {
            self.compare_line(&["DBSIZE"]);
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
        let theirs = normalize(words, follow(&mut self.clients[1], words, &ours));
        // Members that were popped at random are put back, so that a seed always gives the same run.
        for member in popped(words, &ours) {
            self.clients
                .iter_mut()
                .for_each(|client| _ = client.call_with(&[b"SADD", &words[1][..], member.bytes()]));
        }
        let ours = normalize(words, ours);
        // Made-up counts can take Redis's counters of a stream below zero. Ours never go there.
        let is_negative = |name| theirs.to_string().contains(&format!("'{name}' :-"));
        let agrees = ours == theirs
            || words[0] == b"XINFO"
                && ["lag", "entries-read", "entries-added"].into_iter().any(is_negative);
        if !agrees {
            let related = self.recent.iter().filter(|earlier| {
                words[1..].iter().any(|word| {
                    word.len() > 3 && earlier.contains(&format!("'{}'", word.escape_ascii()))
                })
            });
            let related: Vec<_> = related.rev().take(6).collect();
            self.mismatches.push(format!(
                "{line}\n   ours: {ours}\n theirs: {theirs}\n earlier, last first: {related:#?}"
            ));
        }
        self.recent.push(format!("{line} => {ours}"));
        // The data may now differ too, which would bury this mismatch under others.
        if !agrees && find(words).is_some_and(|command| command.is(Flag::Write)) {
            self.clients.iter_mut().for_each(|client| {
                _ = client.call_with(&[&[b"DEL".to_vec()], &words[1..]].concat())
            });
        }
    }

    fn compare_contents(&mut self) {
        let has_arrays = self.is_redis;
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
                    &["ARSCAN", "0", "18446744073709551614"],
                ];
                reads.iter().filter(|read| has_arrays || read[0] != "ARSCAN").for_each(|read| {
                    self.compare_line(&[&read[..1], &[&key], &read[1..]].concat())
                });
            }
        }
    }

    fn compare_followers(&mut self) {
        let [ours, theirs] = &self.followers[..] else { return };
        let peer = &mut self.clients[1];
        let offset = |client: &mut Client, name| client.info(name).parse::<u64>().unwrap();
        let end = offset(peer, "master_repl_offset");
        for mut follower in [ours.client(), theirs.client()] {
            wait_until("it has caught up", || offset(&mut follower, "slave_repl_offset") >= end);
        }
        assert_eq!(peer.info("sync_full"), "2", "with seed {}", self.seed);
        assert_holds(ours, &contents(theirs));
    }

    fn compare_line(&mut self, words: &[&str]) {
        self.compare(&words.iter().map(|word| word.as_bytes().to_vec()).collect());
    }
}

pub fn find(words: &Words) -> Option<&'static CommandEntry> {
    command_table().find(&words.iter().collect::<OwnedArgs>().args()).ok()
}

/// Sends a command. A command that could block is wrapped in a transaction, where it cannot.
pub fn send(client: &mut Client, words: &Words) -> Response {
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
