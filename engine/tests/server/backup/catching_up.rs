//! An archiver that has fallen behind the backlog is sent what it missed from the log on the volume.

use super::archive::{Archiver, MARKED, archived, bases, end_second, status};
use super::*;
use crate::persistence::contents::{assert_holds, contents};

fn outrun_the_backlog(server: &Server, name: &str) {
    let mut client = server.client();
    for index in 0..6 {
        client.call_with(&["SET", &format!("{name}{index}"), &"x".repeat(400_000)]);
        client.call_with(&["PUBLISH", "news", &"y".repeat(100_000)]);
    }
}

fn rewrite(server: &Server) {
    server.client().call("BGREWRITEAOF");
    wait_until("the rewrite is over", || server.client().info("aof_rewrite_in_progress") == "0");
}

fn kept_files(server: &Server) -> usize {
    names_in(&server.dir().join("unarchived")).len()
}

#[test]
fn an_archiver_that_was_away_through_rewrites_and_a_restart_leaves_no_gap() {
    let (bucket, mut server) = (Bucket::new(), Server::start(MARKED));
    let archiver = Archiver::begin(&bucket, &server);
    archived(&server);
    drop(archiver);
    let mut states = Vec::new();
    for name in ["a", "b", "c"] {
        outrun_the_backlog(&server, name);
        states.push((end_second(&server), contents(&server)));
        if name == "b" { server.restart_in_place(MARKED) } else { rewrite(&server) }
    }
    let _archiver = Archiver::start(&bucket, &server);
    under_writes_and_rewrites(&server, || archived(&server));
    archived(&server);

    for (second, state) in &states {
        assert_holds(&bucket.restored(&["--until", second]), state);
    }
    assert_holds(&bucket.restored(&[]), &contents(&server));
    assert_eq!((bases(&bucket), status(&server, "gap")), (1, None));
    rewrite(&server);
    archived(&server);
    wait_until("the old log is gone", || kept_files(&server) == 0);
}

#[test]
fn a_replica_keeps_what_the_archive_lacks_and_sends_it_when_it_leads() {
    let (bucket, mut primary) = (Bucket::new(), Server::start(MARKED));
    let replica =
        Server::start(&[MARKED, &["--replicaof", "127.0.0.1", &primary.port.to_string()]].concat());
    primary.client().expect("SET a 1 => OK\nWAIT 1 0 => :1");
    let archiver = Archiver::begin(&bucket, &primary);
    rewrite(&replica);
    archived(&primary);
    wait_until("it has let go of what is archived", || kept_files(&replica) == 0);
    drop(archiver);
    outrun_the_backlog(&primary, "a");
    primary.client().expect("SET a 2 => OK\nWAIT 1 0 => :1");
    let (second, state) = (end_second(&primary), contents(&primary));
    rewrite(&replica);
    primary.kill();
    replica.client().expect("REPLICAOF NO ONE => OK\nSET a 3 => OK");
    let _archiver = Archiver::start(&bucket, &replica);
    archived(&replica);

    assert_holds(&bucket.restored(&["--until", &second]), &state);
    assert_eq!((bases(&bucket), status(&replica, "gap")), (1, None));
}

#[test]
fn an_archive_whose_log_has_had_to_go_starts_again_and_reports_the_gap() {
    let (bucket, server) = (Bucket::new(), Server::start(MARKED));
    let archiver = Archiver::begin(&bucket, &server);
    server.client().expect("FLUSHALL => OK\nSET a 1 => OK");
    let before = archived(&server);
    drop(archiver);
    wait_until("it has left", || server.client().info("connected_slaves") == "0");
    end_second(&server);
    outrun_the_backlog(&server, "b");
    let inside = end_second(&server);
    rewrite(&server);
    assert_eq!(kept_files(&server), 1);
    server.client().expect("CONFIG SET aof-unarchived-percentage 0 => OK");
    wait_until("the old log is gone", || kept_files(&server) == 0);
    let _archiver = Archiver::start(&bucket, &server);
    wait_until("the gap is reported", || status(&server, "gap").is_some());
    server.client().expect("SET a 3 => OK");
    let after = archived(&server);

    bucket.restored(&["--until", &before]).client().expect("GET a => '1'");
    bucket.assert_refuses(&["--until", &inside], "is outside the archive, which has");
    bucket.restored(&["--until", &after]).client().expect("GET a => '3'");
    // The last FLUSHALL may have been in the gap.
    let find = |flags: &[&str]| {
        tool(&[&["find", "--from", &bucket.url(), "--command", "FLUSHALL"], flags].concat())
    };
    assert_fails(&mut find(&[]), "back to a gap at");
    assert!(find(&["--until", &before]).status().unwrap().success());
}

#[test]
fn a_primary_that_is_away_for_a_moment_is_no_failure_of_the_archive() {
    let (bucket, mut server, log) =
        (Bucket::new(), Server::start(MARKED), tempfile::NamedTempFile::new().unwrap());
    let mut command = tool(&[
        "archive",
        "--every",
        "1",
        "--to",
        &bucket.url(),
        "--port",
        &server.port.to_string(),
    ]);
    let _archiver = Archiver(command.stderr(log.reopen().unwrap()).spawn().unwrap());
    archived(&server);
    server.restart_in_place(MARKED);
    archived(&server);
    assert!(!std::fs::read_to_string(log).unwrap().contains("held up"));
}
