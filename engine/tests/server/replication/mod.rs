//! Replication between real processes: engines, stock Redis 7.0 and Valkey 9.

mod link;
mod load;

mod bad_snapshots;
mod commands;
mod failover;
mod full_sync;
pub mod managed;
mod restarts;
mod resuming;
mod security;
mod set_aside;
mod streaming;
mod synchronous;
mod uncommitted;
mod versions;

use crate::harness::Program::{Engine, Redis, Valkey};
use crate::harness::{Program, Server, wait_until};
use crate::persistence::contents::{assert_holds, contents};
use link::Link;

const READ_ONLY: &str = "-READONLY You can't write against a read only replica.";

/// The programs of a primary and its replica. The first pair has no engine, and so validates the test itself.
const PAIRS: [(Program, Program); 6] = [
    (Valkey, Valkey),
    (Engine, Engine),
    (Redis, Engine),
    (Valkey, Engine),
    (Engine, Redis),
    (Engine, Valkey),
];

/// Runs a check for each pair at once, on a thread that is named for it.
fn for_pairs(pairs: &[(Program, Program)], check: impl Fn(Program, Program) + Sync) {
    std::thread::scope(|scope| {
        for &(primary, replica) in pairs {
            let thread = std::thread::Builder::new().name(format!("{primary:?} to {replica:?}"));
            let check = &check;
            thread.spawn_scoped(scope, move || check(primary, replica)).unwrap();
        }
    });
}

fn start(program: Program, flags: &[&str]) -> Server {
    let common = ["--enable-debug-command", "yes", "--repl-diskless-sync-delay", "0"];
    Server::start_program(program, &[&common, flags].concat())
}

/// A primary, and a replica that has caught up with it.
fn start_pair(primary: Program, replica: Program, flags: &[&str]) -> (Server, Server) {
    let (primary, replica) = (start(primary, flags), start(replica, flags));
    follow(&replica, primary.port);
    catch_up(&replica, &primary);
    (primary, replica)
}

/// A replica that has caught up with `primary` through a link.
fn linked_replica(program: Program, flags: &[&str], primary: &Server) -> (Link, Server) {
    let (link, replica) = (Link::to(primary.port), start(program, flags));
    follow(&replica, link.port);
    catch_up(&replica, primary);
    (link, replica)
}

#[track_caller]
fn follow(replica: &Server, port: u16) {
    replica.client().expect(&format!("REPLICAOF 127.0.0.1 {port} => OK"));
}

/// Waits until the replica has applied all that the primary has done so far.
#[track_caller]
fn catch_up(replica: &Server, primary: &Server) {
    let (mut replica, mut primary) = (replica.client(), primary.client());
    wait_until("the link is up", || {
        replica.info("master_link_status") == "up"
            && replica.info("master_replid") == primary.info("master_replid")
    });
    let offset: u64 = primary.info("master_repl_offset").parse().unwrap();
    wait_until("the replica has caught up", || {
        replica.info("slave_repl_offset").parse::<u64>().unwrap() >= offset
    });
}

#[track_caller]
fn assert_mirrors(replica: &Server, primary: &Server) {
    catch_up(replica, primary);
    assert_holds(replica, &contents(primary));
}

#[track_caller]
fn wait_for_info(server: &Server, field: &str, value: &str) {
    let mut client = server.client();
    wait_until(&format!("{field} is {value}"), || client.info(field) == value);
}

/// How many full and partial syncs a primary has served.
fn syncs(primary: &Server) -> [u64; 2] {
    ["sync_full", "sync_partial_ok"].map(|field| primary.client().info(field).parse().unwrap())
}

/// Increments the counter `n` with `times` separate commands, so that a lost or repeated command shows.
fn count(server: &Server, times: usize) {
    let replies = server.client().pipeline((0..times).map(|_| "INCR n".to_owned()));
    assert!(replies.iter().all(|reply| reply.integer() > 0));
}

/// Writes keys of 64 KiB each that do not compress.
fn write_random_values(server: &Server, mebibytes: usize) {
    let (mut client, mut value) = (server.client(), vec![0; 64 << 10]);
    for index in 0..16 * mebibytes {
        fastrand::fill(&mut value);
        assert_eq!(client.call_with(&[b"SET", format!("noise{index}").as_bytes(), &value]), "OK");
    }
}
