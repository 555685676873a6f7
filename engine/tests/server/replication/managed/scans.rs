//! A scan returns everything, wherever and whenever each of its steps runs.

use super::*;
use crate::harness::Program::{Engine, Redis};
use crate::harness::Server;
use crate::replication::{catch_up, follow, start, start_pair};

const COUNT: usize = 2000;
const SCANS: [&str; 4] = ["SCAN", "HSCAN hash", "SSCAN set", "ZSCAN sorted"];

fn fill(client: &mut Client) {
    let commands = ["SET", "HSET hash"].map(|it| format!("{it} m# 1"));
    let commands = commands.into_iter().chain(["SADD set m#".into(), "ZADD sorted 1 m#".into()]);
    client
        .pipeline(commands.flat_map(|it| (0..COUNT).map(move |n| it.replace('#', &n.to_string()))));
}

struct Scan {
    command: &'static str,
    cursor: Option<u64>,
    found: Vec<String>,
}

impl Scan {
    fn all() -> [Self; 4] {
        SCANS.map(|command| Self { command, cursor: Some(0), found: Vec::new() })
    }

    fn advance(&mut self, client: &mut Client, steps: usize) {
        for _ in 0..steps {
            let Some(cursor) = self.cursor else { return };
            let reply = client.call(&format!("{} {cursor} COUNT 50", self.command));
            self.cursor = Some(reply.items()[0].text().parse().unwrap()).filter(|&it| it != 0);
            assert!(self.cursor < Some(1 << 53));
            let names = reply.items()[1].items().iter().map(|it| it.text());
            self.found.extend(names.filter(|name| name.starts_with('m')));
        }
    }

    /// Returns how many elements the scan found more than once.
    #[track_caller]
    fn assert_is_complete(mut self) -> usize {
        assert_eq!(self.cursor, None, "{} has not ended", self.command);
        let count = self.found.len();
        self.found.sort();
        self.found.dedup();
        assert_eq!(self.found.len(), COUNT, "{}", self.command);
        count - COUNT
    }
}

#[test]
fn every_scan_returns_everything_once_across_a_handover_a_failover_and_a_restart() {
    let [mut a, mut b] = start_store(0);
    let (mut client, mut scans) = (a.client(), Scan::all());
    fill(&mut client);
    let mut advance = |client: &mut Client, steps| {
        scans.iter_mut().for_each(|scan| scan.advance(client, steps));
    };
    advance(&mut client, 5);
    hand_over(&a, &b);
    advance(&mut client, 5);
    a.catch_up(&b);
    b.server.kill();
    promote(&a, 3, terms(9, &[&a], 0));
    advance(&mut a.client(), 5);
    a.restart();
    advance(&mut a.client(), COUNT);
    assert_eq!(scans.map(Scan::assert_is_complete), [0; 4]);
}

#[test]
fn a_scan_that_alternates_between_a_primary_and_its_replica_ends_with_everything() {
    let (primary, replica) = start_pair(Engine, Engine, &[]);
    fill(&mut primary.client());
    catch_up(&replica, &primary);
    let mut clients = [primary.client(), replica.client()];
    for mut scan in Scan::all() {
        (0..COUNT).for_each(|step| scan.advance(&mut clients[step % 2], 1));
        assert_eq!(scan.assert_is_complete(), 0);
    }
}

#[test]
fn a_scan_misses_nothing_when_it_moves_to_or_from_redis_or_a_packed_collection() {
    let packs = "--hash-max-listpack-entries 9999 --set-max-listpack-entries 9999 \
                 --zset-max-listpack-entries 9999";
    let engine = start(Engine, &[]);
    fill(&mut engine.client());
    for other in [start(Redis, &[]), start(Engine, &packs.split(' ').collect::<Vec<_>>())] {
        follow(&other, engine.port);
        catch_up(&other, &engine);
        for (first, second) in [(&engine, &other), (&other, &engine)] {
            for mut scan in Scan::all() {
                scan.advance(&mut first.client(), 10);
                scan.advance(&mut second.client(), COUNT);
                scan.assert_is_complete();
            }
        }
    }
}

#[test]
fn a_script_may_hold_a_cursor_as_a_number() {
    let server = Server::start(&[]);
    fill(&mut server.client());
    let script = "local cursor, count = 0, 0 repeat local step = redis.call('SSCAN', 'set', cursor) \
                  cursor, count = tonumber(step[1]), count + #step[2] until cursor == 0 return count";
    assert_eq!(server.client().call_with(&["EVAL", script, "0"]).integer(), COUNT as i64);
}
