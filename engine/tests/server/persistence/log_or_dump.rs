//! A folder that has both a log and a dump, after runs with the log on and off.

use super::contents::{assert_holds, contents, fill};
use super::{AOF, NO_LOG, SNAPSHOTS, files, jobs};
use crate::harness::Program::{Engine, Redis, Valkey};
use crate::harness::{Program, Server, wait_until};
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::time::{SystemTime, UNIX_EPOCH};

const REFUSAL: &str = "dump.rdb seems newer than the log";

fn set_aside(server: &Server) -> PathBuf {
    server.dir().join("appendonlydir.set-aside-0")
}

/// A stopped server that has logged `a`, and then saved `b` with its log off.
fn on_then_off(program: Program) -> Server {
    let server = Server::start_program(program, AOF);
    server.client().expect("SET a logged => OK");
    let mut server = server.restart_as(program, NO_LOG);
    wait_for_the_next_second();
    server.client().expect("SET b saved => OK \n SAVE => OK");
    server.kill();
    server
}

fn wait_for_the_next_second() {
    let second = || UNIX_EPOCH.elapsed().unwrap().as_secs();
    let start = second();
    // Redis reads the clock only ten times a second.
    wait_until("a second has begun", || {
        second() > start && UNIX_EPOCH.elapsed().unwrap().subsec_millis() > 200
    });
}

/// Gives every file the present time, as `cp -r` does.
fn lose_times(folder: &Path) {
    let now = SystemTime::now();
    for folder in [folder.to_owned(), folder.join("appendonlydir")] {
        for entry in fs::read_dir(folder).unwrap() {
            File::open(entry.unwrap().path()).unwrap().set_modified(now).unwrap();
        }
    }
}

#[test]
fn with_no_flags_every_write_is_synced_to_a_log_and_no_dump_is_made() {
    let mut server = Server::start(&[]);
    server.client().expect(
        "CONFIG GET appendfsync => ['appendfsync' 'always']
         CONFIG GET save => ['save' '']
         SET a 1 => OK",
    );
    server = server.restart_as(Engine, &[]);
    server.client().expect("GET a => '1'");
    assert!(server.terminate().success());
    assert!(!server.dir().join("dump.rdb").exists());
}

#[test]
fn the_usual_save_points_hold_while_the_log_is_off_unless_others_are_given() {
    Server::start(&["--appendonly", "no"]).client().expect(
        "CONFIG GET save => ['save' '3600 1 300 100 60 10000']
         CONFIG SET appendonly yes => OK
         CONFIG GET save => ['save' '']
         CONFIG SET appendonly no => OK
         CONFIG GET save => ['save' '3600 1 300 100 60 10000']
         CONFIG SET save '9 9' appendonly yes => OK
         CONFIG GET save => ['save' '9 9']",
    );
}

#[test]
fn turning_the_log_off_and_on_again_by_restarts_keeps_every_write() {
    let mut server = Server::start(&[]);
    server.client().expect("SET stale 1 => OK \n SAVE => OK \n DEL stale => :1");
    for (count, flags) in (1..).zip([SNAPSHOTS, &[], SNAPSHOTS, SNAPSHOTS, &[], &[]]) {
        server = server.restart_as(Engine, flags);
        server.client().expect(&format!("INCR n => :{count} \n EXISTS stale => :0"));
        assert!(server.terminate().success());
    }
}

#[test]
fn a_log_that_was_not_loaded_is_set_aside_by_the_first_dump_or_rewrite() {
    for command in ["SAVE", "CONFIG SET appendonly yes"] {
        let server = Server::start(&[]);
        server.client().expect("SET a logged => OK");
        let server = server.restart_as(Engine, NO_LOG);
        server.client().expect(&format!("SET b later => OK \n {command} => OK"));
        jobs::wait_until_idle(&mut server.client());
        lose_times(&server.dir());
        let mut server = server.restart_as(Engine, &[]);
        server.client().expect("MGET a b => [nil 'later']");

        server.kill();
        fs::remove_dir_all(files::in_log_folder(&server, "")).unwrap();
        fs::remove_file(server.dir().join("dump.rdb")).ok();
        fs::rename(set_aside(&server), server.dir().join("appendonlydir")).unwrap();
        server.restart_as(Engine, &[]).client().expect("MGET a b => ['logged' nil]");
    }
}

#[test]
fn a_log_that_redis_left_behind_a_newer_dump_is_refused_until_one_is_moved_away() {
    for (moved, is_copy, values) in
        [("appendonlydir", false, "[nil 'saved']"), ("dump.rdb", true, "['logged' nil]")]
    {
        let server = on_then_off(Redis);
        if is_copy {
            lose_times(&server.dir());
        }
        for _ in 0..2 {
            assert!(server.refusal(&[]).contains(REFUSAL));
        }
        fs::rename(server.dir().join(moved), server.dir().join("moved")).unwrap();
        server.restart_as(Engine, &[]).client().expect(&format!("MGET a b => {values}"));
    }
}

#[test]
fn with_the_log_off_a_newer_dump_is_what_loads() {
    let server = on_then_off(Redis);
    lose_times(&server.dir());
    server.restart_as(Engine, SNAPSHOTS).client().expect("MGET a b => [nil 'saved']");
}

#[test]
fn a_stock_server_with_both_on_moves_in_however_it_stopped_and_was_copied() {
    for (program, saves_last, is_copy) in
        [(Redis, true, false), (Valkey, true, true), (Redis, false, false), (Redis, false, true)]
    {
        let mut server = Server::start_program(program, &[AOF, &["--save", "3600 1"]].concat());
        fill(&server, "base:");
        jobs::rewrite(&mut server.client());
        fill(&server, "dump:");
        wait_for_the_next_second();
        server.client().expect("SAVE => OK");
        fill(&server, "log:");
        let expected = contents(&server);
        if saves_last {
            wait_for_the_next_second();
            assert!(server.terminate().success());
        }
        server.kill();
        if is_copy {
            lose_times(&server.dir());
        }
        assert_holds(&server.restart_as(Engine, &[]), &expected);
    }
}

#[test]
fn a_dump_beside_a_log_that_never_held_data_is_what_loads() {
    let source = Server::start_program(Redis, &[]);
    source.client().expect("SET a saved => OK \n SAVE => OK");
    for program in [Engine, Redis] {
        let mut server = Server::start_program(program, AOF);
        server.kill();
        wait_for_the_next_second();
        fs::copy(source.dir().join("dump.rdb"), server.dir().join("dump.rdb")).unwrap();
        let server = server.restart_as(Engine, &[]);
        server.client().expect("GET a => 'saved' \n FLUSHALL => OK");
        server.restart_as(Engine, &[]).client().expect("DBSIZE => :0");
    }
}

#[test]
fn a_dump_that_continues_the_stream_of_the_log_replaces_it() {
    let primary = Server::start(&[]);
    let port = primary.port.to_string();
    let mut replica = Server::start(&["--replicaof", "127.0.0.1", &port]);
    wait_until("the link is up", || replica.client().info("master_link_status") == "up");
    primary.client().expect("SET a 1 => OK \n WAITAOF 1 1 0 => [:1 :1]");
    replica.kill();
    wait_for_the_next_second();
    primary.client().expect("SET b 2 => OK \n SAVE => OK");
    fs::copy(primary.dir().join("dump.rdb"), replica.dir().join("dump.rdb")).unwrap();

    let server = replica.restart_as(Engine, &[]);
    server.client().expect("MGET a b => ['1' '2']");
    assert!(set_aside(&server).join("appendonly.aof.manifest").exists());
}
