use crate::harness::{Server, like_redis};

#[test]
fn an_error_while_queueing_runs_nothing_and_one_while_running_stops_nothing() {
    like_redis(
        "MULTI => OK
         SET a 1 => QUEUED
         GET => -ERR wrong number of arguments for 'get' command
         EXEC => -EXECABORT Transaction discarded because of previous errors.
         EXEC => -ERR EXEC without MULTI
         MULTI => OK
         MULTI => -ERR MULTI calls can not be nested
         SET b x => QUEUED
         INCR b => QUEUED
         GET a => QUEUED
         EXEC => [OK -ERR value is not an integer or out of range nil]",
    );
}

#[test]
fn any_change_to_a_watched_key_aborts_and_nothing_else_does() {
    let server = Server::start(&[]);
    let (mut watcher, mut other) = (server.client(), server.client());
    for (change, aborts) in [
        ("SET k v", true),
        ("DEL k", true),
        ("EXPIRE k 100", true),
        ("FLUSHALL", true),
        ("SWAPDB 0 1", true),
        ("RENAME k j", true),
        ("GET k", false),
        ("SETNX k w", false),
        ("SET j v", false),
        ("SWAPDB 1 2", false),
    ] {
        watcher.expect("SET k v => OK\nWATCH k => OK\nMULTI => OK\nPING => QUEUED");
        other.call(change);
        assert_eq!(
            watcher.call("EXEC"),
            if aborts { "nil-array" } else { "[PONG]" },
            "after {change}"
        );
    }
}

#[test]
fn no_client_sees_half_of_a_transaction() {
    let server = Server::start(&[]);
    std::thread::scope(|scope| {
        for _ in 0..4 {
            let mut client = server.client();
            scope.spawn(move || {
                for _ in 0..200 {
                    let replies = client.pipeline(
                        ["MULTI", "INCR a", "INCR b", "EXEC", "MGET a b"].map(String::from),
                    );
                    assert_eq!(replies[4].items()[0], replies[4].items()[1]);
                }
            });
        }
    });
    assert_eq!(server.client().call("MGET a b"), "['800' '800']");
}

#[test]
fn an_expired_key_that_a_swap_brings_in_is_no_change_and_a_live_one_is() {
    let server = Server::start(&["--enable-debug-command", "yes"]);
    let mut client = server.client();
    client.expect("DEBUG SET-ACTIVE-EXPIRE 0 => OK");
    for (millis, reply) in [(1, "[PONG]"), (1_000_000, "nil-array")] {
        client.expect(&format!(
            "SELECT 0 => OK
             SET k v PX {millis} => OK
             DEBUG SLEEP 0.01 => OK
             SELECT 1 => OK
             WATCH k => OK
             SWAPDB 0 1 => OK
             MULTI => OK
             PING => QUEUED
             EXEC => {reply}"
        ));
    }
}
