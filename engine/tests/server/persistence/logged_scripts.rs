//! Logs from before Redis 7, which can hold scripts whole instead of their effects.

use super::AOF;
use crate::harness::{Program, Server};
use durablestore_base::resp::write_command;
use std::fs;
use std::path::Path;

const COUNT: &str = "return redis.call('INCR', 'n')";

fn put_log(dir: &Path, commands: &[[&str; 3]]) {
    let mut bytes = Vec::new();
    commands.iter().for_each(|command| write_command(&mut bytes, command.iter()));
    fs::write(dir.join("appendonly.aof"), bytes).unwrap();
}

#[test]
fn a_logged_evalsha_finds_its_script_however_many_came_between() {
    let others = Vec::from_iter((0..600).map(|it| format!("redis.call('SET', 'other', {it})")));
    let sha = sha1_smol::Sha1::from(COUNT).digest().to_string();
    let mut commands = vec![["EVAL", COUNT, "0"]];
    commands.extend(others.iter().map(|script| ["EVAL", script, "0"]));
    commands.push(["EVALSHA", &sha, "0"]);
    let server = Server::start_on(Program::Engine, AOF, |dir| put_log(dir, &commands));
    server.client().expect("MGET n other => ['2' '599']");
}

#[test]
fn a_logged_script_that_wrote_and_then_failed_keeps_its_writes_and_is_named() {
    let script = "redis.call('INCR', 'n') error('on purpose')";
    let server =
        Server::start_on(Program::Engine, AOF, |dir| put_log(dir, &[["EVAL", script, "0"]]));
    server.client().expect("GET n => '1'");
    assert!(server.log().contains("on purpose"));
}

#[test]
fn a_logged_script_that_cannot_do_what_it_did_stops_the_start() {
    for (command, cause) in [
        (["EVALSHA", &"0".repeat(40), "0"], "NOSCRIPT"),
        (["EVAL", "return (", "0"], "Error compiling script"),
        (["EVAL", "getfenv() redis.call('INCR', 'n')", "0"], "getfenv"),
        (["EVAL", "redis.call('INCR', 'n') redis.call('JSON.SET', 'j', '$', 1)", "0"], "JSON.SET"),
        (["EVAL", "redis.pcall('JSON.SET', 'j', '$', 1) redis.call('INCR', 'n')", "0"], "JSON.SET"),
    ] {
        let mut server = Server::start(super::NO_LOG);
        server.kill();
        put_log(&server.dir(), &[["EVAL", COUNT, "0"], command]);
        let refusal = server.refusal(AOF);
        assert!(refusal.contains(cause) && refusal.contains("at offset"), "{refusal}");
    }
}
