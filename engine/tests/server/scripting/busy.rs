//! Scripts that run past `busy-reply-threshold`.

use super::assert_fails;
use crate::harness::{Client, Program, Server, wait_until};

const LOW_BUSY_THRESHOLD: &[&str] = &["--busy-reply-threshold", "10"];

/// Returns the script's client once a new connection has been told that the server is busy.
fn make_busy(server: &Server, command: &[&str]) -> Client {
    let mut client = server.client();
    client.send_with(command);
    wait_until("the server is busy", || server.client().call("PING").text().starts_with("BUSY"));
    client
}

#[test]
fn a_script_is_killed_however_it_catches_errors() {
    let server = Server::start(LOW_BUSY_THRESHOLD);
    for script in [
        "while true do end",
        "while true do redis.pcall('ping') end",
        "local function spin() while true do end end while true do pcall(spin) end",
        "local function spin() while true do end end while true do xpcall(spin, spin) end",
        "local function spin() while true do end end while true do coroutine.resume(coroutine.create(spin)) end",
    ] {
        let mut client = make_busy(&server, &["EVAL", script, "0"]);
        assert_fails(server.client().call("FUNCTION KILL"), "BUSY");
        server.client().expect("SCRIPT KILL => OK");
        assert_fails(client.read(), "Script killed by user with SCRIPT KILL");
        client.expect("EVAL 'return 1' 0 => :1");
    }
}

#[test]
fn a_busy_function_is_described_and_killed() {
    let server = Server::start(LOW_BUSY_THRESHOLD);
    let mut admin = server.client();
    admin.expect(r##"FUNCTION LOAD "#!lua name=a\nredis.register_function('spin', function() while true do end end)" => 'a'"##);
    let mut client = make_busy(&server, &["FCALL", "spin", "0"]);
    let stats = admin.call("FUNCTION STATS").to_string();
    assert!(
        stats.contains("'name' 'spin' 'command' ['FCALL' 'spin' '0']")
            && stats.contains("'functions_count' :1"),
        "{stats}"
    );
    admin.expect("FUNCTION KILL => OK");
    assert_fails(client.read(), "Script killed by user with FUNCTION KILL");
}

#[test]
fn clients_sign_in_and_lose_their_transactions_meanwhile() {
    let server = Server::start(LOW_BUSY_THRESHOLD);
    let mut other = server.client();
    other.expect("ACL SETUSER operator on >secret +script => OK\n MULTI => OK\n INCR k => QUEUED");
    let mut client = make_busy(&server, &["EVAL", "while true do end", "0"]);
    assert_fails(other.call("EXEC"), "EXECABORT Transaction discarded because of: BUSY");
    other.expect("AUTH operator secret => OK\n SCRIPT KILL => OK");
    assert_fails(client.read(), "killed");
    client.expect("EXISTS k => :0");
}

#[test]
fn what_a_busy_script_publishes_arrives_when_it_ends() {
    let server = Server::start(LOW_BUSY_THRESHOLD);
    let mut listener = server.client();
    listener.expect("SUBSCRIBE news => ['subscribe' 'news' :1]");
    let mut client =
        make_busy(&server, &["EVAL", "redis.call('publish', 'news', 'hi') while true do end", "0"]);
    listener.send("PING");
    assert_fails(server.client().call("PING"), "BUSY");
    server.client().expect("SCRIPT KILL => OK");
    assert_fails(client.read(), "killed");
    assert_eq!(listener.read(), "['message' 'news' 'hi']");
    assert_eq!(listener.read(), "['pong' '']");
}

#[test]
fn a_script_that_has_written_ends_only_with_the_server_and_leaves_nothing_behind() {
    let flags = [LOW_BUSY_THRESHOLD, &["--appendonly", "yes"]].concat();
    let mut server = Server::start(&flags);
    let (mut admin, mut waiter) = (server.client(), server.client());
    admin.expect("SET before 1 => OK");
    waiter.send("BLPOP list 0");
    wait_until("a client is blocked", || admin.info("blocked_clients") == "1");
    let _client = make_busy(
        &server,
        &["EVAL", "redis.call('rpush', 'list', 'a', 'b') while true do end", "0"],
    );
    assert_fails(admin.call("SCRIPT KILL"), "UNKILLABLE");
    assert_fails(admin.call("SHUTDOWN"), "BUSY");
    admin.send("SHUTDOWN NOSAVE");
    assert!(server.wait_until_ended().success());
    assert_eq!(waiter.try_read(), None);
    server
        .restart_as(Program::Engine, &flags)
        .client()
        .expect("GET before => '1'\n EXISTS list => :0");
}
