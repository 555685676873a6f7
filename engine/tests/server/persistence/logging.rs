//! What the append-only file records, where it is stored, and turning it on and off.

use super::contents::{assert_holds, contents, fill};
use super::{ALWAYS, AOF, NO_LOG, files, jobs};
use crate::harness::{Program, Server, wait_until};
use std::fs;

/// The words of the first INCR, without annotations and lengths.
fn logged(server: &Server) -> String {
    let text = fs::read_to_string(files::first_incr(server)).unwrap();
    let words = text.lines().filter(|line| !line.starts_with(['#', '*', '$']));
    words.collect::<Vec<_>>().join(" ")
}

#[test]
fn a_command_that_changes_nothing_is_not_logged() {
    let server = Server::start(ALWAYS);
    let mut client = server.client();
    client.expect("SET a text => OK \n SADD s m => :1");
    let before = logged(&server);
    for command in
        "GET a;SET a 2 NX;DEL b;INCR a;SADD s m;EXPIRE b 9;LPOP l;PUBLISH c m;MULTI;GET a;EXEC"
            .split(';')
    {
        client.call(command);
    }
    client.expect("SET z 1 => OK");
    assert_eq!(logged(&server), before + " SET z 1");
}

#[test]
fn commands_that_depend_on_time_chance_or_waiting_are_logged_by_their_effect() {
    let server = Server::start(ALWAYS);
    let (mut client, mut waiter) = (server.client(), server.client());
    client.expect("SET a 1 => OK \n EXPIRE a 1000 => :1 \n INCRBYFLOAT f 1.5 => '1.5'");
    let expiry = client.call("PEXPIRETIME a").integer();
    client.expect("SADD s x y z => :3");
    let (member, id) = (client.call("SPOP s").text(), client.call("XADD stream * k v").text());
    waiter.send("BLPOP list 0");
    wait_until("it is blocked", || client.info("blocked_clients") == "1");
    client.expect("RPUSH list item => :1");
    assert_eq!(waiter.read(), "['list' 'item']");

    let log = logged(&server).to_lowercase();
    for effect in [
        format!("PEXPIREAT a {expiry}"),
        "SET f 1.5 KEEPTTL".into(),
        format!("SREM s {member}"),
        format!("XADD stream {id} k v"),
        " LPOP list".into(),
    ] {
        assert!(log.contains(&effect.to_lowercase()), "{effect} is not in {log}");
    }
}

#[test]
fn a_script_is_logged_by_its_writes_as_one_transaction_even_if_it_then_fails() {
    let server = Server::start(ALWAYS);
    let mut client = server.client();
    let script = "redis.call('SET', 'a', redis.call('TIME')[2]) redis.call('SET', 'b', 2) error()";
    assert!(client.call_with(&["EVAL", script, "0"]).to_string().starts_with('-'));
    let (time, log) = (client.call("GET a").text(), logged(&server).replace("SELECT 0 ", ""));
    assert_eq!(log, format!("MULTI SET a {time} SET b 2 EXEC"));
}

#[test]
fn replay_does_not_depend_on_the_clock() {
    let server = Server::start(ALWAYS);
    let mut client = server.client();
    let script = "MULTI;SET kept 1 PX 50;INCR kept;PERSIST kept;SET gone 1 PX 50;INCR gone;\
                  SET reused 7 PX 50;HSET h f 1;HPEXPIRE h 50 FIELDS 1 f;HINCRBY h f 1;\
                  HPERSIST h FIELDS 1 f;EXEC";
    client.pipeline(script.split(';').map(String::from));
    wait_until("the keys have expired", || client.call("EXISTS gone reused") == ":0");
    client.expect("INCR reused => :1");
    let server = server.restart_as(Program::Engine, ALWAYS);
    server.client().expect("MGET kept gone reused => ['2' nil '1'] \n HGET h f => '2'");
}

#[test]
fn replay_does_not_depend_on_users_or_settings() {
    let server = Server::start(ALWAYS);
    fill(&server, "");
    server.client().expect("SETRANGE large 2000000 x => :2000001 \n APPEND large y => :2000002");
    let expected = contents(&server);
    let limits = "--user default on nopass -@all --user admin on nopass +@all --maxmemory 1 \
                  --proto-max-bulk-len 1mb --rename-command SET PUT --hash-max-listpack-entries 0";
    let flags = [ALWAYS, &limits.split(' ').collect::<Vec<_>>()].concat();
    let server = server.restart_as(Program::Engine, &flags);
    let mut client = server.client();
    client.expect("AUTH admin any => OK");
    jobs::rewrite(&mut client);
    assert_holds(&server.restart_as(Program::Engine, ALWAYS), &expected);
}

#[test]
fn the_folder_and_the_files_take_the_names_that_are_set() {
    let flags =
        [ALWAYS, &["--appenddirname", "my log", "--appendfilename", "a \"b\".aof"]].concat();
    let server = Server::start(&flags);
    server.client().expect("SET a 1 => OK");
    let names: Vec<_> = files::read_all(&server.dir().join("my log")).into_keys().collect();
    assert_eq!(
        names,
        ["1.base.rdb", "1.incr.aof", "manifest"].map(|it| format!("a \"b\".aof.{it}"))
    );
    let server = server.restart_as(Program::Redis, &flags);
    server.client().expect("INCR a => :2");
    server.restart_as(Program::Engine, &flags).client().expect("GET a => '2'");
}

#[test]
fn the_log_is_turned_on_and_off_while_the_server_runs() {
    let server = Server::start(NO_LOG);
    let mut client = server.client();
    client.expect("SET a 1 => OK");
    assert!(client.call("WAITAOF 1 0 0").text().contains("appendonly is disabled"));
    client.expect(
        "CONFIG SET appendonly yes appendfsync no => OK
         SET b 2 => OK
         WAITAOF 1 0 0 => [:1 :0]
         CONFIG SET appendonly no => OK
         SET c 3 => OK
         DEL a => :1
         CONFIG SET appendonly yes appendfsync always => OK
         SET d 4 => OK
         WAITAOF 1 0 0 => [:1 :0]",
    );
    server.restart_as(Program::Engine, AOF).client().expect("MGET a b c d => [nil '2' '3' '4']");
}

#[test]
fn a_single_file_from_before_redis_7_moves_into_the_folder() {
    for preamble in ["yes", "no"] {
        // A single-file log is a BASE followed by its INCR.
        let flags = [ALWAYS, &["--aof-use-rdb-preamble", preamble]].concat();
        let mut old = Server::start_program(Program::Redis, &flags);
        fill(&old, "base:");
        jobs::rewrite(&mut old.client());
        fill(&old, "incr:");
        let expected = contents(&old);
        old.kill();
        let mut parts = files::read_all(&files::in_log_folder(&old, ""));
        parts.retain(|name, _| name.starts_with("appendonly.aof.2."));
        let single = parts.into_values().collect::<Vec<_>>().concat();

        let put = |dir: &std::path::Path| fs::write(dir.join("appendonly.aof"), &single).unwrap();
        let server = Server::start_on(Program::Engine, AOF, put);
        assert_holds(&server, &expected);
        assert!(!server.dir().join("appendonly.aof").exists());
        assert_eq!(fs::read(files::in_log_folder(&server, "appendonly.aof")).unwrap(), single);
        assert_holds(&server.restart_as(Program::Redis, AOF), &expected);
    }
}

#[test]
fn info_has_the_persistence_fields_of_redis() {
    let [ours, theirs] = [Program::Engine, Program::Redis].map(|program| {
        Server::start_program(program, AOF).client().call("INFO persistence").text()
    });
    let names = theirs.lines().filter_map(|line| Some(line.split_once(':')?.0));
    let missing: Vec<_> = names.filter(|name| !ours.contains(&format!("\n{name}:"))).collect();
    assert!(theirs.contains("aof_base_size") && missing.is_empty(), "{missing:?}");
}
