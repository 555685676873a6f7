//! Operations whose cost should not grow with the number of fields, elements or clients.

use crate::client::{Client, words};
use crate::probe::probe;
use crate::report::Row;
use crate::server::{Program, Server};
use crate::setup::Setup;
use std::thread::sleep;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

const POLL_INTERVAL: Duration = Duration::from_millis(20);

/// A name, a unit, a size, and the function that measures the cost at a given size.
type CostCase = (&'static str, &'static str, u64, fn(&Server, u64) -> f64);

const COSTS: [CostCase; 4] = [
    ("longest stall as # fields of a hash expire", "ms", 500_000, expiring_fields),
    ("SET beside # `BCAST` clients", "µs of CPU", 2000, set_beside_trackers),
    ("LREM of the first of # elements", "µs of CPU", 2_000_000, removing_the_first),
    ("XADD with # blocked `XREADGROUP`s", "µs of CPU", 2000, adding_for_waiters),
];

/// Measures each case at its size and at a tenth of it. Redis 7.0 is skipped, as it lacks some of the commands.
pub fn among_many(setup: &Setup, program: Program) -> Vec<(Row, f64)> {
    let mut rows = Vec::new();
    for (name, unit, size, measure) in COSTS.into_iter().filter(|_| program != Program::Redis) {
        for size in [size / 10, size] {
            let server = Server::start(setup, program, None, &["--appendonly", "no"]);
            let row = Row::lower(&name.replace('#', &size.to_string()), unit).target(1.0);
            rows.push((row, measure(&server, size)));
        }
    }
    rows
}

fn expiring_fields(server: &Server, count: u64) -> f64 {
    let mut client = server.client();
    let at = (SystemTime::now() + Duration::from_secs(4)).duration_since(UNIX_EPOCH).unwrap();
    client.fill(count, |field| {
        words(&format!("HSETEX h PXAT {} FIELDS 1 {field} v", at.as_millis()))
    });
    assert_eq!(client.call("HLEN h"), count.to_string(), "filling took too long");
    let (reads, ()) = probe(server, || {
        sleep(POLL_INTERVAL);
        while client.call("DBSIZE") != "1" {
            sleep(POLL_INTERVAL);
        }
    });
    reads.percentile(100)
}

fn set_beside_trackers(server: &Server, count: u64) -> f64 {
    let _trackers = clients(server, count, |client, number| {
        client.call(&format!("CLIENT TRACKING on BCAST PREFIX cache:{number}:"));
    });
    micros_each(server, 500_000, |_| "SET unrelated 1".into())
}

fn removing_the_first(server: &Server, count: u64) -> f64 {
    server.client().fill(count, |number| words(&format!("RPUSH l job:{number}")));
    micros_each(server, 100_000, |number| format!("LREM l 1 job:{number}"))
}

/// Each entry goes to the client that has been blocked longest, whose next `XREADGROUP` is already sent.
fn adding_for_waiters(server: &Server, count: u64) -> f64 {
    const ENTRIES: u64 = 1000;
    let mut client = server.client();
    client.call("XGROUP CREATE s g $ MKSTREAM");
    let _waiters = clients(server, count, |client, number| {
        let read = format!("XREADGROUP GROUP g c{number} COUNT 1 BLOCK 0 STREAMS s >");
        (0..=ENTRIES.div_ceil(count)).for_each(|_| client.send(&read).unwrap());
    });
    while client.info("clients", "blocked_clients") != count.to_string() {
        sleep(POLL_INTERVAL);
    }
    let before = server.cpu_seconds();
    (0..ENTRIES).for_each(|_| drop(client.call("XADD s * f v")));
    1e6 * (server.cpu_seconds() - before) / ENTRIES as f64
}

fn clients(server: &Server, count: u64, prepare: impl Fn(&mut Client, u64)) -> Vec<Client> {
    let mut clients = Vec::from_iter((0..count).map(|_| server.client()));
    clients.iter_mut().zip(0..).for_each(|(client, number)| prepare(client, number));
    clients
}

fn micros_each(server: &Server, count: u64, command: impl Fn(u64) -> String) -> f64 {
    let before = server.cpu_seconds();
    server.client().fill(count, |number| words(&command(number)));
    1e6 * (server.cpu_seconds() - before) / count as f64
}
