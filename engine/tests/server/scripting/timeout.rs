//! Scripts that run past `script-timeout`.

use super::{assert_fails, eval};
use crate::harness::{Client, Program, Server, wait_until};
use crate::persistence::contents::{assert_holds, contents, fill};
use crate::persistence::{NO_LOG, SNAPSHOTS, jobs};

const SHORT_SCRIPT_TIMEOUT: &[&str] = &["--script-timeout", "1"];
const WRITES_FOR_EVER: &str = "redis.call('SET', 'k', 'spoiled') redis.call('RPUSH', 'jobs', 'spoiled') \
    redis.call('PUBLISH', 'news', 'spoiled') redis.call('SELECT', 3) redis.call('FLUSHALL') \
    while true do pcall(redis.call, 'INCR', 'n') end";

fn wait_until_loaded(client: &mut Client) {
    wait_until("it has loaded", || client.info("loading") == "0");
}

#[test]
fn a_script_that_has_not_written_is_ended_at_the_limit_with_or_without_a_log() {
    let server = Server::start(NO_LOG);
    let mut client = server.client();
    client.expect(
        "CONFIG GET script-timeout => ['script-timeout' '300']
         CONFIG SET script-timeout 1 => OK
         SET k 1 => OK",
    );
    assert_fails(eval(&mut client, "while true do end"), "ran past script-timeout");
    client.expect("GET k => '1'");
}

#[test]
fn nobody_sees_the_writes_of_a_script_that_is_ended_and_no_file_or_replica_has_them() {
    let server = Server::start(&[SHORT_SCRIPT_TIMEOUT, &["--save", "1 1"]].concat());
    let replica = Server::start(&["--replicaof", "127.0.0.1", &server.port.to_string()]);
    let [mut client, mut worker, mut listener, mut reader] = [(); 4].map(|()| server.client());
    fill(&server, "");
    client.expect("SET k kept => OK\nWAIT 1 0 => :1");
    let before = contents(&server);
    listener.call("SUBSCRIBE news");
    worker.send("BLPOP jobs 0");
    wait_until("it is blocked", || client.info("blocked_clients") == "1");

    client.expect("MULTI => OK\nSET first spoiled => QUEUED");
    client.call_with(&["EVAL", WRITES_FOR_EVER, "0"]);
    client.expect("SET last spoiled => QUEUED");
    client.send("EXEC");
    wait_until("the data has been loaded again", || {
        let value = reader.call("GET k").text();
        assert!(value == "kept" || value.starts_with("LOADING"), "{value}");
        server.log().contains("as it was before the script")
    });
    assert_fails(client.read(), "None of its writes are kept");
    assert_holds(&server, &before);

    client.expect("PUBLISH news real => :1\nRPUSH jobs real => :1\nWAIT 1 0 => :1");
    assert_eq!([listener.read(), worker.read()], ["['message' 'news' 'real']", "['jobs' 'real']"]);
    assert_holds(&replica, &before);
    assert_eq!(client.info("sync_full"), "1");
    jobs::wait_until_idle(&mut client);
    let server = server.restart_as(Program::Engine, &[]);
    assert_holds(&server, &before);
}

#[test]
fn a_snapshot_that_is_under_way_or_waiting_takes_none_of_the_writes() {
    let server = Server::start(SHORT_SCRIPT_TIMEOUT);
    let mut client = server.client();
    client.expect(
        "MSET k kept a 1 b 2 => OK
         CONFIG SET rdb-key-save-delay 300000 => OK
         BGSAVE => Background saving started",
    );
    client.call("BGREWRITEAOF");
    assert_fails(eval(&mut client, WRITES_FOR_EVER), "None of its writes are kept");
    wait_until_loaded(&mut client);
    jobs::wait_until_idle(&mut client);
    server.restart_as(Program::Engine, &[]).client().expect("GET k => 'kept'\nDBSIZE => :3");
}

#[test]
fn a_write_that_waits_for_a_replica_is_still_not_read_after_the_log_is_loaded_again() {
    let server = Server::start(&[SHORT_SCRIPT_TIMEOUT, &["--sync-replicas", "1"]].concat());
    let [mut writer, mut client, mut reader] = [(); 3].map(|()| server.client());
    writer.send("SET held 1");
    wait_until("it has run", || client.info("rdb_changes_since_last_save") == "1");
    client.send_with(&["EVAL", WRITES_FOR_EVER, "0"]);
    wait_until("it has loaded", || server.log().contains("as it was before the script"));
    reader.send("GET held");
    reader.assert_no_reply_yet();
    server.client().expect("CONFIG SET sync-replicas 0 => OK");
    assert_eq!([writer.read(), reader.read()], ["OK", "'1'"]);
}

#[test]
fn the_engine_stops_where_it_has_no_other_way_to_take_the_writes_back() {
    let backtracks = "redis.call('SET', 'k', 'spoiled') \
                      string.find(string.rep('a', 200), string.rep('.*', 30) .. 'b')";
    for (flags, script) in [(SNAPSHOTS, WRITES_FOR_EVER), (&[], backtracks)] {
        let mut server = Server::start(&[SHORT_SCRIPT_TIMEOUT, flags].concat());
        let mut client = server.client();
        client.expect("SET k kept => OK\nSAVE => OK");
        client.send_with(&["EVAL", script, "0"]);
        assert_eq!(server.wait_until_ended().code(), Some(1));
        assert!(server.log().contains("The engine stops"));
        server.restart_as(Program::Engine, flags).client().expect("GET k => 'kept'\nDBSIZE => :1");
    }
}
