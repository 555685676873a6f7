//! What commands cost, with the server on one core and its clients on the other.

use crate::client::{random_bytes, set_string};
use crate::load::{CLIENT_CORE, CommandCost, Load, SERVER_CORE, compare};
use crate::probe::probe;
use crate::report::{Compared, Row};
use crate::server::{Disk, Program, Server};
use crate::setup::Setup;
use std::thread::sleep;
use std::time::Duration;

pub const ALWAYS: [&str; 2] = ["--appendfsync", "always"];

fn filled(setup: &Setup, disk: Disk, flags: &[&str]) -> [Server; 3] {
    Program::ALL.map(|program| {
        let server = Server::start_on(disk, setup, program, SERVER_CORE, flags);
        server.client().fill(setup.keys, set_string);
        server
    })
}

/// Returns a row for the CPU time, and a row for the throughput.
fn rows(name: &str, costs: [CommandCost; 3]) -> [Compared; 2] {
    [
        (Row::lower(name, "µs of CPU"), costs.each_ref().map(|cost| cost.micros_each)),
        (Row::higher(name, "a second"), costs.map(|cost| cost.per_second)),
    ]
}

pub fn under_everysec(setup: &Setup) -> Vec<Compared> {
    let (servers, keys) = (filled(setup, Disk::Native, &[]), setup.keys);
    let cases = [
        ("SET, `everysec`, pipeline 16", 4 * keys, "-P 16 -t set", 2.0),
        ("GET, pipeline 16", 5 * keys, "-P 16 -t get", 1.5),
        ("SET, `everysec`, no pipeline", keys / 2, "-t set", 1.0),
    ];
    let case = |(name, count, arguments, target)| {
        let [(cpu, micros), rate] = rows(name, compare(&servers, keys, 12, count, arguments));
        [(cpu.target(target), micros), rate]
    };
    cases.into_iter().flat_map(case).collect()
}

pub fn under_always(setup: &Setup) -> Vec<Compared> {
    let sets = |servers: &[Server; 3], name, count| {
        let [cpu, (rate, values)] = rows(name, compare(servers, setup.keys, 12, count, "-t set"));
        [(rate.target(1.2), values), cpu]
    };
    let p99 = |server: Server| {
        let _writers = Load::start(&server, CLIENT_CORE, setup.keys, "-t set");
        probe(&server, || sleep(Duration::from_secs(5))).0.percentile(99)
    };
    let servers = filled(setup, Disk::Native, &ALWAYS);
    let mut all = Vec::from(sets(&servers, "SET, `always`, no pipeline", setup.keys / 3));
    all.push((
        Row::lower("p99 of GET beside `always` writers", "ms").target(3.0),
        servers.map(p99),
    ));
    let servers = filled(setup, Disk::Slowed, &ALWAYS);
    all.extend(sets(&servers, "SET, `always`, no pipeline, 2 ms more a sync", setup.keys / 8));
    all
}

/// The rest of `redis-benchmark`'s built-in tests, in its order, so that each pop finds what was pushed.
pub fn other_commands(setup: &Setup) -> Vec<Compared> {
    let servers = Program::ALL.map(|program| Server::start(setup, program, SERVER_CORE, &[]));
    let [script, ..] = servers.each_ref().map(|server| {
        let mut client = server.client();
        client.fill(600, |_| vec![b"RPUSH".into(), b"range".into(), random_bytes(100)]);
        client.call("SCRIPT LOAD \"return redis.call('INCR', KEYS[1])\"")
    });
    let keys = setup.keys;
    let built_in = [
        "ping_inline",
        "ping_mbulk",
        "incr",
        "lpush",
        "rpush",
        "lpop",
        "rpop",
        "sadd",
        "hset",
        "spop",
        "zadd",
        "zpopmin",
    ];
    let mut cases: Vec<_> =
        built_in.iter().map(|test| (test.to_uppercase(), keys, format!("-t {test}"))).collect();
    cases.extend([100, 300, 500, 600].map(|length| {
        (format!("LRANGE of {length}"), 4 * keys / length, format!("LRANGE range 0 {}", length - 1))
    }));
    cases.extend([
        ("MSET of 10".into(), keys / 8, "-t mset".into()),
        ("XADD".into(), keys / 2, "XADD stream * field __rand_int__".into()),
        ("EVALSHA".into(), keys / 2, format!("EVALSHA {script} 1 counter:__rand_int__")),
        ("SET of 16 KB".into(), keys / 20, "-r 5000 -d 16384 -t set".into()),
        ("GET of 16 KB".into(), keys / 5, "-r 5000 -t get".into()),
    ]);
    let row = |(name, count, arguments): (String, u64, String)| {
        // Each turn costs 50 connections, so a case of few operations takes fewer turns.
        let turns = if count < keys / 20 { 3 } else { 6 };
        let costs = compare(&servers, keys, turns, count, &format!("-P 16 {arguments}"));
        let [(cpu, micros), _] = rows(&format!("{name}, pipeline 16"), costs);
        (cpu.target(1.0), micros)
    };
    cases.into_iter().map(row).collect()
}
