//! Archiving the replication stream, and restoring to a given second.

use super::*;
use crate::persistence::contents::{assert_holds, contents, fill};
use std::process::{Child, Stdio};

pub const MARKED: &[&str] =
    &["--appendonly", "yes", "--repl-timestamps", "yes", "--repl-ping-replica-period", "1"];

/// An `engine archive` process, which is killed when this value is dropped.
pub struct Archiver(pub Child);

impl Archiver {
    pub(super) fn start(bucket: &Bucket, server: &Server) -> Self {
        Self::start_with(bucket, server, &[])
    }

    pub(super) fn start_with(bucket: &Bucket, server: &Server, flags: &[&str]) -> Self {
        let mut command = tool(&["archive", "--every", "1", "--to", &bucket.url()]);
        command.args(["--port", &server.port.to_string()]).args(flags).stdin(Stdio::null());
        Self(command.spawn().unwrap())
    }

    /// Starts an archiver, and waits until it has stored its first BASE.
    pub(super) fn begin(bucket: &Bucket, server: &Server) -> Self {
        Self::begin_with(bucket, server, &[])
    }

    pub(super) fn begin_with(bucket: &Bucket, server: &Server, flags: &[&str]) -> Self {
        let archiver = Self::start_with(bucket, server, flags);
        wait_until("there is a BASE", || {
            bucket.keys("log").iter().any(|key| key.ends_with(".log"))
        });
        archiver
    }
}

impl Drop for Archiver {
    fn drop(&mut self) {
        self.0.kill().unwrap();
        self.0.wait().unwrap();
    }
}

fn now(server: &Server) -> i64 {
    server.client().call("TIME").items()[0].text().parse().unwrap()
}

/// Waits until the server's current second is over, and returns that second.
pub fn end_second(server: &Server) -> String {
    let second = now(server);
    wait_until("the second is over", || now(server) > second);
    second.to_string()
}

pub fn status(server: &Server, field: &str) -> Option<String> {
    let info = server.client().call("INFO replication").text();
    info.lines().find_map(|line| line.strip_prefix(&format!("archive_{field}:")).map(str::to_owned))
}

/// Waits until the current second can be restored from the archive, and returns that second.
pub fn archived(server: &Server) -> String {
    let second = now(server);
    // A much later time would come from a clock that was wrong.
    let soon = second..second + 600;
    wait_until("the archive has it all", || {
        status(server, "until").is_some_and(|until| soon.contains(&until.parse().unwrap())) || {
            // The archive of an idle store records its progress only once a minute.
            server.client().call("PUBLISH tests stir");
            false
        }
    });
    second.to_string()
}

pub(super) fn bases(bucket: &Bucket) -> usize {
    bucket
        .keys("backups")
        .iter()
        .filter(|key| key.starts_with("base-") && key.ends_with(".json"))
        .count()
}

#[test]
fn the_second_before_a_flushall_has_everything_across_rewrites_and_kills() {
    let (bucket, mut server) = (Bucket::new(), Server::start(MARKED));
    fill(&server, "before");
    let archiver = Archiver::begin(&bucket, &server);
    fill(&server, "during");
    server.client().call("BGREWRITEAOF");
    archived(&server);
    drop(archiver);
    server.client().expect("SELECT 3 => OK\nINCR n => :1");
    wait_until("the rewrite is over", || server.client().info("aof_rewrite_in_progress") == "0");
    let (early, early_contents) = (end_second(&server), contents(&server));
    server.client().expect("SELECT 3 => OK\nINCR n => :2");
    let _archiver = Archiver::start(&bucket, &server);
    archived(&server);
    server.restart_in_place(MARKED);
    fill(&server, "after");
    let (late, late_contents) = (end_second(&server), contents(&server));
    server.client().expect("FLUSHALL => OK\nSET only 1 => OK");
    archived(&server);

    assert_holds(&bucket.restored(&["--until", &early]), &early_contents);
    assert_holds(&bucket.restored(&["--until", &late]), &late_contents);
    assert_holds(&bucket.restored(&[]), &contents(&server));
    assert_eq!((bases(&bucket), status(&server, "gap")), (1, None));
    bucket
        .assert_refuses(&["--until", "2100-01-01T00:00:00Z"], "is outside the archive, which has");
}

#[test]
fn writes_that_the_primary_lost_are_passed_over_with_no_gap_and_so_is_a_backup_that_has_them() {
    let (bucket, mut server, copy) =
        (Bucket::new(), Server::start(MARKED), TempDir::new().unwrap());
    let _archiver = Archiver::begin(&bucket, &server);
    server.client().expect("RPUSH list kept => :1");
    copy_folder(&server.dir(), copy.path());
    server.client().expect("RPUSH list lost => :2");
    bucket.back_up(&server, "diverged", &[]);
    archived(&server);
    server.kill();
    copy_folder(copy.path(), &server.dir());
    server.restart_in_place(MARKED);
    server.client().expect(&format!("RPUSH list new => :2\nSET long {} => OK", "x".repeat(5000)));
    let second = archived(&server);

    assert_holds(&bucket.restored(&["--until", &second]), &contents(&server));
    assert_holds(&bucket.restored(&[]), &contents(&server));
    assert_eq!((bases(&bucket), status(&server, "gap")), (1, None));
}

#[test]
fn a_bucket_that_takes_no_writes_is_reported_holds_up_nobody_and_loses_nothing() {
    let (bucket, server) = (Bucket::new(), Server::start(MARKED));
    let archiver = Archiver::begin(&bucket, &server);
    archived(&server);
    let pid = rustix::process::Pid::from_child(&archiver.0);
    let (log, away) = (bucket.path("log"), bucket.path("away"));
    rustix::process::kill_process(pid, rustix::process::Signal::STOP).unwrap();
    std::fs::rename(&log, &away).unwrap();
    std::fs::write(&log, "").unwrap();
    rustix::process::kill_process(pid, rustix::process::Signal::CONT).unwrap();

    server.client().expect("SET a 1 => OK\nWAIT 1 200 => :0");
    let second = end_second(&server);
    wait_until("it is reported", || {
        status(&server, "error").is_some_and(|error| error.contains("cannot write"))
    });
    server.client().expect("SET a 2 => OK");
    std::fs::remove_file(&log).unwrap();
    std::fs::rename(&away, &log).unwrap();
    archived(&server);

    assert_eq!((status(&server, "error"), status(&server, "gap")), (None, None));
    bucket.restored(&["--until", &second]).client().expect("GET a => '1'");
}

#[test]
fn pruning_keeps_what_the_remaining_backups_need_and_a_missing_or_damaged_segment_is_refused() {
    let (bucket, server) = (Bucket::new(), Server::start(MARKED));
    let archiver = Archiver::begin(&bucket, &server);
    let mut seconds = Vec::new();
    for (count, name) in [(1, "first"), (2, "second")] {
        server.client().expect(&format!("INCR n => :{count}"));
        seconds.push(archived(&server));
        end_second(&server);
        bucket.back_up(&server, name, &[]);
    }
    for count in 3..=4 {
        server.client().expect(&format!("INCR n => :{count}"));
        seconds.push(archived(&server));
    }
    drop(archiver);
    let segments = bucket.keys("log").len();
    result(&mut tool(&["prune", "--from", &bucket.url(), "--name", "first"]));

    assert_eq!(bucket.keys("backups"), ["second.json", "second.rdb"]);
    assert!(bucket.keys("log").len() < segments);
    bucket.assert_refuses(&["--until", &seconds[0]], "is outside the archive");
    bucket.restored(&["--until", &seconds[2]]).client().expect("GET n => '3'");
    bucket.restored(&[]).client().expect("GET n => '4'");

    let segments: Vec<_> =
        bucket.keys("log").into_iter().filter(|key| key.ends_with(".log")).collect();
    let needed = bucket.path("log").join(&segments[segments.len() - 2]);
    flip_a_byte(&needed);
    bucket.assert_refuses(&[], ".log is damaged");
    std::fs::remove_file(needed).unwrap();
    bucket.assert_refuses(&[], "is missing");
}

#[test]
fn a_server_that_marks_no_time_is_named_as_the_cause() {
    let (bucket, server) = (Bucket::new(), Server::start(AOF));
    let _archiver = Archiver::start(&bucket, &server);
    wait_until("it is reported", || {
        status(&server, "error").is_some_and(|error| error.contains("set repl-timestamps to yes"))
    });
}

#[test]
fn the_archive_starts_again_when_its_only_base_has_writes_that_the_primary_lost() {
    let (bucket, mut server, copy) =
        (Bucket::new(), Server::start(MARKED), TempDir::new().unwrap());
    // This backup gives the stream a history, so that the two sides of the fork are known to be related.
    Bucket::new().back_up(&server, "elsewhere", &[]);
    server.client().expect("RPUSH list kept => :1");
    copy_folder(&server.dir(), copy.path());
    server.client().expect("RPUSH list lost => :2");
    let _archiver = Archiver::begin(&bucket, &server);
    archived(&server);
    server.kill();
    copy_folder(copy.path(), &server.dir());
    server.restart_in_place(MARKED);
    server.client().expect("RPUSH list new => :2");
    archived(&server);
    assert_holds(&bucket.restored(&[]), &contents(&server));
}

#[test]
fn pruning_keeps_the_archivers_base_if_the_archive_continues_no_other_backup() {
    let (bucket, server) = (Bucket::new(), Server::start(MARKED));
    let (stale, port) = (Server::start(&[]), server.port);
    stale.client().expect(&format!("REPLICAOF 127.0.0.1 {port} => OK"));
    wait_until("it has synced", || stale.client().info("master_link_status") == "up");
    stale.client().expect("REPLICAOF NO ONE => OK");
    server.client().expect("INCR n => :1");
    let _archiver = Archiver::begin(&bucket, &server);
    end_second(&server);
    bucket.back_up(&stale, "stale", &[]);
    server.client().expect("INCR n => :2");
    archived(&server);
    result(&mut tool(&["prune", "--from", &bucket.url(), "--name", "gone"]));
    bucket.restored(&[]).client().expect("GET n => '2'");
}

#[test]
fn an_archiver_is_no_replica_to_fail_over_to() {
    let (bucket, server) = (Bucket::new(), Server::start(MARKED));
    let _archiver = Archiver::begin(&bucket, &server);
    server.client().expect("FAILOVER => -ERR FAILOVER requires connected replicas.");
}
