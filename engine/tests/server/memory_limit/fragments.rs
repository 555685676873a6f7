//! Defragmentation returns the holes that freed values leave to the system.

use super::*;
use crate::harness::{Program, wait_until};

/// What an empty engine may keep after a burst of writes, in the huge pages that its threads' buffers have
/// touched.
const FLOOR: usize = 64 * MB;

/// Keeps one value in five of each size, and goes on to the next size.
fn drift(client: &mut Client, add: &str, remove: &str) {
    for size in [300, 500, 900, 1500, 2500, 4000, 12_000] {
        let count = MAXMEMORY / 10 * 3 / size;
        run_each(client, 0..count, |at| with_random_bytes(format!("{add} {size}:{at}"), size));
        let doomed = |at: usize| words(format!("{remove} {size}:{}", at + at / 4 + 1));
        run_each(client, 0..count / 5 * 4, doomed);
    }
}

#[test]
fn sizes_that_drift_stay_within_the_limit_and_so_does_a_replay_of_them() {
    for (add, remove) in [("SET", "DEL"), ("HSET h", "HDEL h")] {
        let flags = ["--auto-aof-rewrite-percentage", "0", "--enable-debug-command", "yes"];
        let mut server = start(&flags);
        drift(&mut server.client(), add, remove);
        assert_stayed_within_limit(&server);
        let used = number(&mut server.client(), "used_memory");
        wait_until("the holes are given back", || server.memory() < used + 20 * MB);
        let digest = server.client().call("DEBUG DIGEST");
        server.restart_in_place(&flags);
        assert_eq!(server.client().call("DEBUG DIGEST"), digest);
        assert_stayed_within_limit(&server);
    }
}

/// Compares the engine's resident memory, under a limit at which huge pages stay on, with the least that
/// Valkey could hold: its `used_memory`. Valkey's resident memory takes ten seconds or more to fall.
fn settles_as_valkey_does(flags: &[&str], work: impl Fn(&mut Client)) {
    let servers =
        [Server::start_program(Program::Valkey, flags), Server::start_within(4096 * MB, flags)];
    servers.iter().for_each(|server| work(&mut server.client()));
    let [valkey, engine] = &servers;
    let bound = (number(&mut valkey.client(), "used_memory") / 10 * 11).max(FLOOR);
    wait_until("the engine holds about as little as Valkey", || engine.memory() < bound);
}

#[test]
fn a_cache_settles_near_its_maxmemory() {
    let flags = ["--maxmemory", "175mb", "--maxmemory-policy", "allkeys-lru", "--appendonly", "no"];
    settles_as_valkey_does(&flags, |client| set_each(client, "key", 0..700_000, 500));
}

#[test]
fn the_memory_of_expired_keys_is_given_back() {
    let flags =
        ["--enable-debug-command", "yes", "--appendonly", "yes", "--appendfsync", "everysec"];
    settles_as_valkey_does(&flags, |client| {
        client.expect("DEBUG SET-ACTIVE-EXPIRE 0 => OK");
        run_each(client, 0..200_000, |at| with_random_bytes(format!("PSETEX {at} 1"), 900));
        client.expect("DEBUG SET-ACTIVE-EXPIRE 1 => OK");
        wait_until("all have expired", || client.call("DBSIZE") == ":0");
    });
}
