//! What a move of slots takes, and what moves and markers cost a client.

use crate::client::{Client, random_bytes};
use crate::cluster::Cluster;
use crate::report::Row;
use crate::server::{Program, Server};
use crate::setup::Setup;
use redis::ErrorKind;
use redis::ServerErrorKind::Moved;
use std::process::{Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::sleep;
use std::time::{Duration, Instant};

const VALUE_SIZE: usize = 1000;
const WRITE_INTERVAL: Duration = Duration::from_micros(200);
/// Markers are turned on and off this many times, since the machine's speed drifts.
const MARKER_TURNS: usize = 4;
const TURN: Duration = Duration::from_secs(4);

/// Halves a shard of a million keys, which is about 1 GB.
pub fn resharding(setup: &Setup, program: Program) -> Vec<(Row, f64)> {
    let mut cluster = Cluster::start(setup, program, 2);
    let set = |index| vec![b"SET".into(), key(index).into(), random_bytes(VALUE_SIZE)];
    cluster.servers[0].client().fill(setup.keys, set);
    let ports = [0, 1].map(|index| cluster.servers[index].port);
    let mut split = || {
        let started = Instant::now();
        cluster.split();
        started.elapsed().as_secs_f64()
    };
    // The writer cannot follow a stock cluster's `ASK`, so that cluster moves with no load.
    let (moving, seconds) = match program {
        Program::Engine => timing_writes(setup, ports, split),
        _ => (Vec::new(), split()),
    };
    let moved: f64 = cluster.servers[1].client().call("DBSIZE").parse().unwrap();
    let mut rows =
        vec![(Row::higher("keys moved between shards", "a second").target(3.0), moved / seconds)];
    if program == Program::Engine {
        rows.push((
            Row::lower("longest write in that move, the flips included", "ms").at_most(100.0),
            percentile(moving, 100.0),
        ));
        rows.extend(markers(setup, &cluster, ports));
    }
    rows
}

fn markers(setup: &Setup, cluster: &Cluster, ports: [u16; 2]) -> Vec<(Row, f64)> {
    let mut times = [Vec::new(), Vec::new()];
    for (setting, index) in [("no", 0), ("yes", 1)].repeat(MARKER_TURNS) {
        for server in &cluster.servers {
            server.client().call(&format!("CONFIG SET repl-timestamps {setting}"));
        }
        times[index].extend(timing_writes(setup, ports, || sleep(TURN)).0);
    }
    let made: usize = cluster.servers[0].client().info("everything", "markers").parse().unwrap();
    assert!(made >= MARKER_TURNS, "only {made} markers were made");
    let bucket = tempfile::tempdir().unwrap();
    let (backing_up, status) = timing_writes(setup, ports, || {
        let to = format!("file://{}", bucket.path().display());
        let arguments = ["backup", "--cluster", "--port", &ports[0].to_string(), "--to", &to];
        Command::new(&setup.engine).args(arguments).stdout(Stdio::null()).status().unwrap()
    });
    assert!(status.success());
    let [without, with] = times.map(|times| percentile(times, 99.0));
    let hold = |server: &Server| {
        server.client().info("everything", "marker_hold_max_usec").parse::<f64>().unwrap() / 1e3
    };
    vec![
        (
            Row::lower("longest hold for a marker, the backup's included", "ms").at_most(100.0),
            cluster.servers.iter().map(hold).fold(0.0, f64::max),
        ),
        (
            Row::lower("longest write in a whole backup of the cluster", "ms"),
            percentile(backing_up, 100.0),
        ),
        (Row::lower("p99 of a write to a cluster, with no markers", "ms"), without),
        (Row::lower("p99 of a write to a cluster, with a marker each second", "ms"), with),
    ]
}

fn key(index: u64) -> String {
    format!("key:{index:012}")
}

/// Times the writes of one client to random keys. It asks the first shard, and follows `MOVED`.
fn timing_writes<T>(
    setup: &Setup,
    ports: [u16; 2],
    during: impl FnOnce() -> T,
) -> (Vec<Duration>, T) {
    let mut clients = ports.map(|port| Client::connect(port).unwrap());
    let is_over = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let mut times = Vec::new();
            while !is_over.load(Relaxed) {
                let command = format!("SETRANGE {} 0 x", key(fastrand::u64(..setup.keys)));
                let started = Instant::now();
                if let Err(error) = clients[0].try_call::<()>(&command) {
                    assert_eq!(error.kind(), ErrorKind::Server(Moved));
                    clients[1].call(&command);
                }
                times.push(started.elapsed());
                sleep(WRITE_INTERVAL);
            }
            times
        });
        let result = during();
        is_over.store(true, Relaxed);
        (writer.join().unwrap(), result)
    })
}

/// In milliseconds.
fn percentile(mut times: Vec<Duration>, percent: f64) -> f64 {
    times.sort();
    1e3 * times[((times.len() - 1) as f64 * percent / 100.0) as usize].as_secs_f64()
}
