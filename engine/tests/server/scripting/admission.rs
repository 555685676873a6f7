//! What a script may do, depending on its flags, its user, free memory and `CLIENT PAUSE`.

use super::{assert_fails, eval};
use crate::harness::{Server, like_redis, wait_until};

#[test]
fn flags_decide_whether_a_script_may_write_and_run_without_memory() {
    like_redis(
        r##"EVAL_RO "return redis.pcall('set', 'k', 1)" 0 => -ERR Write commands are not allowed from read-only scripts.
            EVAL "#!lua flags=no-writes\nreturn redis.pcall('publish', 'c', 1)" 0 => -ERR Write commands are not allowed from read-only scripts.
            EVAL_RO "#!lua\nreturn 1" 0 => -ERR Can not execute a script with write flag using *_ro command.
            EVAL "#!lua flags=fast\nreturn 1" 0 => -ERR Unexpected flag in script shebang: fast
            SET old 1 => OK
            CONFIG SET maxmemory 1 => OK
            EVAL "return redis.pcall('set', 'k', 1)" 0 => -OOM command not allowed when used memory > 'maxmemory'.
            EVAL "redis.call('del', 'old') return redis.call('set', 'k', 1)" 0 => OK
            EVAL "#!lua\nreturn 1" 0 => -OOM command not allowed when used memory > 'maxmemory'.
            EVAL "#!lua flags=allow-oom\nreturn redis.call('incr', 'k')" 0 => :2
            EVAL "#!lua flags=no-writes\nreturn redis.call('get', 'k')" 0 => '2'"##,
    );
}

#[test]
fn a_script_has_only_its_users_rights() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.expect("ACL SETUSER app on nopass +eval +get ~mine:* => OK\n AUTH app any => OK");
    assert_eq!(eval(&mut client, "return redis.call('get', 'mine:1')"), "nil");
    assert_fails(
        eval(&mut client, "return redis.call('get', 'theirs')"),
        "ACL failure in script: No permissions to access a key",
    );
    assert_fails(
        eval(&mut client, "return redis.call('del', 'mine:1')"),
        "no permissions to run the 'del' command",
    );
    let checks =
        "return {redis.acl_check_cmd('get', 'mine:1'), redis.acl_check_cmd('get', 'theirs')}";
    assert_eq!(eval(&mut client, checks), "[:1 nil]");
}

#[test]
fn a_script_knows_commands_by_their_new_names() {
    let server = Server::start(&["--rename-command", "echo", "say"]);
    let mut client = server.client();
    assert_eq!(eval(&mut client, "return redis.call('say', 'hi')"), "'hi'");
    assert_fails(eval(&mut client, "return redis.call('echo', 'hi')"), "Unknown Redis command");
}

#[test]
fn a_pause_of_writes_holds_only_scripts_that_may_write() {
    let server = Server::start(&[]);
    let (mut admin, mut writer) = (server.client(), server.client());
    admin.expect("CLIENT PAUSE 1000000 WRITE => OK");
    writer.send_with(&["EVAL", "return redis.call('incr', 'k')", "0"]);
    wait_until("the script is held", || admin.info("blocked_clients") == "1");
    assert_eq!(eval(&mut admin, "#!lua flags=no-writes\nreturn redis.call('exists', 'k')"), ":0");
    admin.expect("EVAL_RO 'return 1' 0 => :1\n CLIENT UNPAUSE => OK");
    assert_eq!(writer.read(), ":1");
}

#[test]
fn a_blocking_command_times_out_at_once() {
    let server = Server::start(&[]);
    assert_eq!(eval(&mut server.client(), "return redis.call('blpop', 'none', 0) == false"), ":1");
}
