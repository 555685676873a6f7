//! Clocks that are wrong, by libfaketime, and a stream that has no time marks for a while.

use super::archive::{Archiver, MARKED, archived, end_second};
use super::*;

/// A server whose wall clock the test sets.
pub struct SkewedServer {
    pub server: Server,
    setting: tempfile::NamedTempFile,
}

impl SkewedServer {
    pub fn start(flags: &[&str], seconds: i64) -> Self {
        let setting = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&setting, format!("{seconds:+}")).unwrap();
        let server = Server::start_with_environment(
            flags,
            &[
                ("LD_PRELOAD", "/usr/$LIB/faketime/libfaketimeMT.so.1"),
                ("FAKETIME_TIMESTAMP_FILE", setting.path().to_str().unwrap()),
                ("FAKETIME_NO_CACHE", "1"),
                ("FAKETIME_DONT_FAKE_MONOTONIC", "1"),
            ],
        );
        let this = Self { server, setting };
        this.set(seconds);
        this
    }

    pub fn set(&self, seconds: i64) {
        let next = self.setting.path().with_extension("next");
        std::fs::write(&next, format!("{seconds:+}")).unwrap();
        std::fs::rename(next, &self.setting).unwrap();
        let own: i64 = self.server.client().call("TIME").items()[0].text().parse().unwrap();
        let real = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs() as i64;
        assert!((own - real - seconds).abs() <= 2, "`make check` installs libfaketime");
    }
}

#[test]
fn a_clock_that_jumps_for_a_moment_costs_no_other_second() {
    for jump in [3600, -3600] {
        let (bucket, skewed) = (Bucket::new(), SkewedServer::start(MARKED, 0));
        let (server, _archiver) = (&skewed.server, Archiver::begin(&bucket, &skewed.server));
        server.client().expect("INCR n => :1");
        let before = end_second(server);
        skewed.set(jump);
        server.client().expect("INCR n => :2");
        bucket.back_up(server, "misdated", &[]);
        end_second(server);
        skewed.set(0);
        end_second(server);
        server.client().expect("INCR n => :3");
        let after = end_second(server);
        server.client().expect("INCR n => :4");
        archived(server);

        bucket.restored(&["--until", &before]).client().expect("GET n => '1'");
        bucket.restored(&["--until", &after]).client().expect("GET n => '3'");
        bucket.restored(&[]).client().expect("GET n => '4'");
        let future = (after.parse::<i64>().unwrap() + 600).to_string();
        bucket.assert_refuses(&["--until", &future], "is outside the archive");
    }
}

#[test]
fn the_seconds_that_a_clock_runs_through_twice_are_refused_and_no_others() {
    let (bucket, skewed) = (Bucket::new(), SkewedServer::start(MARKED, 0));
    let (server, _archiver) = (&skewed.server, Archiver::begin(&bucket, &skewed.server));
    server.client().expect("INCR n => :1");
    let seconds: Vec<_> = (0..8).map(|_| end_second(server)).collect();
    skewed.set(-4);
    server.client().expect("INCR n => :2");
    let twice = end_second(server);
    (0..5).for_each(|_| drop(end_second(server)));
    let later = archived(server);

    bucket.restored(&["--until", &seconds[0]]).client().expect("GET n => '1'");
    bucket.assert_refuses(&["--until", &twice], "comes more than once");
    bucket.restored(&["--until", &later]).client().expect("GET n => '2'");
}

#[test]
fn a_backup_is_dated_by_the_stream_and_not_by_the_replica_that_takes_it() {
    let (bucket, server) = (Bucket::new(), Server::start(MARKED));
    let replica = SkewedServer::start(&["--replicaof", "127.0.0.1", &server.port.to_string()], -5);
    let _archiver = Archiver::begin(&bucket, &server);
    (0..5).for_each(|_| drop(end_second(&server)));
    server.client().expect("SET order paid => OK");
    let last_good = end_second(&server);
    server.client().expect("FLUSHALL => OK\nWAIT 1 0 => :1");
    let record = bucket.back_up(&replica.server, "empty", &[]);
    archived(&server);

    bucket.restored(&["--until", &last_good]).client().expect("GET order => 'paid'");
    assert!(record["time"].as_i64().unwrap() > last_good.parse().unwrap());
}

#[test]
fn the_time_in_which_the_archive_was_off_is_refused() {
    for restarts in [false, true] {
        let (bucket, mut server) = (Bucket::new(), Server::start(MARKED));
        let archiver = Archiver::begin(&bucket, &server);
        server.client().expect("SET order paid => OK");
        let before = archived(&server);
        drop(archiver);
        if restarts {
            server.client().expect("BGREWRITEAOF => Background append only file rewriting started");
            wait_until("it is over", || server.client().info("aof_rewrite_in_progress") == "0");
            server.restart_in_place(AOF);
        } else {
            server.client().expect("CONFIG SET repl-timestamps no => OK");
        }
        end_second(&server);
        let between = end_second(&server);
        server.client().expect(
            "FLUSHALL => OK\nCONFIG SET repl-timestamps yes repl-ping-replica-period 1 => OK",
        );
        let _archiver = Archiver::start(&bucket, &server);
        server.client().expect("SET order new => OK");
        end_second(&server);
        let after = archived(&server);

        bucket.restored(&["--until", &before]).client().expect("GET order => 'paid'");
        bucket.assert_refuses(&["--until", &between], "is outside the archive");
        bucket.restored(&["--until", &after]).client().expect("GET order => 'new'");
    }
}
