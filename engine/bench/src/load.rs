//! Load: as much as `redis-benchmark` can give, or writes at a steady rate.

use crate::client::set_string;
use crate::server::{Program, Server, pinned};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

pub const SERVER_CORE: Option<u32> = Some(0);
pub const CLIENT_CORE: Option<u32> = Some(1);
/// The writes in each two milliseconds of a steady load.
const STEADY_BATCH: u64 = 100;
/// Long enough for `everysec` to sync the last write, because that sync is part of the cost.
const LAST_SYNC_DELAY: Duration = Duration::from_millis(1100);

pub struct CommandCost {
    pub per_second: f64,
    /// The server's CPU time for one operation.
    pub micros_each: f64,
}

/// `arguments` are separated by spaces. Values have 100 bytes unless they say otherwise.
fn benchmark(
    server: &Server,
    core: Option<u32>,
    keys: u64,
    count: u64,
    arguments: &str,
) -> Command {
    let mut command = pinned(core, "redis-benchmark");
    let common = format!("-h 127.0.0.1 -p {} --csv -c 50 -d 100 -r {keys} -n {count}", server.port);
    command.args(common.split(' ')).args(arguments.split(' '));
    command
}

/// Runs `count` operations, and gives the seconds that they took.
pub fn time(server: &Server, keys: u64, count: u64, arguments: &str) -> f64 {
    let started = Instant::now();
    let output = benchmark(server, CLIENT_CORE, keys, count, arguments).output().unwrap();
    let errors = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success() && !errors.contains("Error"), "{arguments}: {errors}");
    started.elapsed().as_secs_f64()
}

/// Gives each server `count` operations, over several turns. The speed of a shared machine drifts
/// within seconds, so long runs one after another would compare the machine with itself.
pub fn compare(
    servers: &[Server; 3],
    keys: u64,
    turns: usize,
    count: u64,
    arguments: &str,
) -> [CommandCost; 3] {
    let (before, each) =
        (servers.each_ref().map(Server::cpu_seconds), count.div_ceil(turns as u64));
    let mut seconds = [0.0; 3];
    for program in (0..turns).flat_map(Program::in_turn) {
        seconds[program as usize] += time(&servers[program as usize], keys, each, arguments);
    }
    sleep(LAST_SYNC_DELAY);
    std::array::from_fn(|index| CommandCost {
        per_second: count as f64 / seconds[index],
        micros_each: 1e6 * (servers[index].cpu_seconds() - before[index]) / count as f64,
    })
}

/// Overwrites 50,000 random keys a second while `during` runs, however fast the server is.
pub fn under_steady_writes<T>(server: &Server, keys: u64, during: impl FnOnce() -> T) -> T {
    let (mut client, is_over) = (server.client(), AtomicBool::new(false));
    scope(|scope| {
        scope.spawn(|| {
            let mut due = Instant::now();
            while !is_over.load(Relaxed) {
                client.fill(STEADY_BATCH, |_| set_string(fastrand::u64(..keys)));
                due += Duration::from_millis(2);
                sleep(due.saturating_duration_since(Instant::now()));
            }
        });
        let result = during();
        is_over.store(true, Relaxed);
        result
    })
}

/// A `redis-benchmark` process that runs until this value is dropped.
pub struct Load(Child);

impl Load {
    pub fn start(server: &Server, core: Option<u32>, keys: u64, arguments: &str) -> Self {
        let mut command = benchmark(server, core, keys, i32::MAX as u64, arguments);
        let load = Self(command.stdout(Stdio::null()).spawn().unwrap());
        sleep(Duration::from_millis(500));
        load
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        let had_ended = self.0.try_wait().unwrap().is_some();
        self.0.kill().unwrap();
        self.0.wait().unwrap();
        assert!(!had_ended || std::thread::panicking(), "the load ended early");
    }
}
