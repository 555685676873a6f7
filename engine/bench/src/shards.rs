//! What a move of slots takes, and what it costs a client.

use crate::client::random_bytes;
use crate::cluster::Cluster;
use crate::report::Row;
use crate::server::Program;
use crate::setup::Setup;
use redis::ErrorKind::Server;
use redis::ServerErrorKind::Moved;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

const VALUE_SIZE: usize = 1000;

/// Halves a shard of a million keys, which is about 1 GB.
pub fn resharding(setup: &Setup, program: Program) -> Vec<(Row, f64)> {
    let mut cluster = Cluster::start(setup, program, 2);
    let key = |index: u64| format!("key:{index:012}");
    let set = |index| vec![b"SET".into(), key(index).into(), random_bytes(VALUE_SIZE)];
    cluster.servers[0].client().fill(setup.keys, set);
    let mut clients = [0, 1].map(|index| cluster.servers[index].client());
    let is_over = AtomicBool::new(program != Program::Engine);
    let (seconds, longest) = std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let mut longest = Duration::ZERO;
            while !is_over.load(Relaxed) {
                let command = format!("SETRANGE {} 0 x", key(fastrand::u64(..setup.keys)));
                let started = Instant::now();
                if let Err(error) = clients[0].try_call::<()>(&command) {
                    assert_eq!(error.kind(), Server(Moved));
                    clients[1].call(&command);
                }
                longest = longest.max(started.elapsed());
                std::thread::sleep(Duration::from_micros(200));
            }
            longest
        });
        let started = Instant::now();
        cluster.split();
        is_over.store(true, Relaxed);
        (started.elapsed().as_secs_f64(), writer.join().unwrap())
    });
    let moved: f64 = clients[1].call("DBSIZE").parse().unwrap();
    let mut rows =
        vec![(Row::higher("keys moved between shards", "a second").target(3.0), moved / seconds)];
    if program == Program::Engine {
        let row = Row::lower("longest write in that move, the flips included", "ms").at_most(100.0);
        rows.push((row, 1e3 * longest.as_secs_f64()));
    }
    rows
}
