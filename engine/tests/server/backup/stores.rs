//! Several stores under one URL: restore drills, and the successors of stores that were lost.

use super::archive::{Archiver, MARKED, archived, end_second};
use super::*;

const SEVERAL: &str = "several stores could be meant";

/// Acts like the documented manifest: restores whatever the bucket holds, and archives under the same URL.
fn apply_manifest(bucket: &Bucket, id: &str) -> (Server, Archiver) {
    let restore = |dir: &Path| drop(result(&mut bucket.restore(dir, &["--or-empty"])));
    let server = Server::start_on(Program::Engine, MARKED, restore);
    let archiver = Archiver::start_with(bucket, &server, &["--store-id", id]);
    archived(&server);
    (server, archiver)
}

fn write(server: &Server, value: &str) -> String {
    server.client().call(&format!("RPUSH orders {value}"));
    archived(server)
}

#[test]
fn the_same_manifest_recovers_from_one_disaster_after_another() {
    let (bucket, mut seconds) = (Bucket::new(), Vec::new());
    for id in ["m", "z", "a"] {
        let (server, _archiver) = apply_manifest(&bucket, id);
        seconds.push(write(&server, id));
    }
    bucket.restored(&[]).client().expect("LRANGE orders 0 -1 => ['m' 'z' 'a']");
    bucket.restored(&["--until", &seconds[1]]).client().expect("LRANGE orders 0 -1 => ['m' 'z']");
    // Objects that nothing depends on any more are allowed to be unreadable.
    for entry in std::fs::read_dir(bucket.0.path().join("m/backups")).unwrap() {
        std::fs::write(entry.unwrap().path(), "in Glacier").unwrap();
    }
    bucket.restored(&[]).client().expect("LLEN orders => :3");
}

#[test]
fn a_drill_is_never_taken_for_the_store_that_went_on_writing() {
    let bucket = Bucket::new();
    let (production, archiver) = apply_manifest(&bucket, "production");
    let before = write(&production, "before");
    end_second(&production);
    let (drill, drill_archiver) = apply_manifest(&bucket, "drill");
    write(&drill, "drill");
    drop(drill_archiver);
    let after = write(&production, "after");
    drop(archiver);

    bucket.assert_refuses(&["--or-empty"], SEVERAL);
    bucket.assert_refuses(&["--until", &after], "production has 20");
    bucket.restored(&["--until", &before]).client().expect("LRANGE orders 0 -1 => ['before']");
    bucket
        .restored(&["--store-id", "production"])
        .client()
        .expect("LRANGE orders 0 -1 => ['before' 'after']");
}

#[test]
fn an_idle_store_has_not_stopped() {
    let bucket = Bucket::new();
    let (production, archiver) = apply_manifest(&bucket, "default");
    write(&production, "before");
    // The last segments have been uploaded once two more seconds are over.
    (0..3).for_each(|_| drop(end_second(&production)));
    let (drill, _drill_archiver) = apply_manifest(&bucket, "drill");
    (0..3).for_each(|_| drop(write(&drill, "drill")));
    drop(archiver);
    bucket.assert_refuses(&[], SEVERAL);
}

#[test]
fn a_store_that_wrote_while_a_drill_was_being_restored_has_not_stopped() {
    let bucket = Bucket::new();
    let (production, archiver) = apply_manifest(&bucket, "production");
    let mut outcome = Value::Null;
    let drill = Server::start_on(Program::Engine, MARKED, |dir| {
        outcome = result(&mut bucket.restore(dir, &[]))
    });
    write(&production, "after");
    drop(archiver);
    let source = format!("production:{}", outcome["lastSegment"]);
    let _archiver =
        Archiver::start_with(&bucket, &drill, &["--store-id", "drill", "--restored-from", &source]);
    archived(&drill);
    bucket.assert_refuses(&[], SEVERAL);
}

#[test]
fn a_store_that_was_never_restored_succeeds_none() {
    let bucket = Bucket::new();
    let (production, archiver) = apply_manifest(&bucket, "production");
    write(&production, "paid");
    drop(archiver);
    let empty = Server::start(MARKED);
    let _archiver = Archiver::start_with(&bucket, &empty, &["--store-id", "empty", "--unrelated"]);
    archived(&empty);
    bucket.assert_refuses(&["--or-empty"], SEVERAL);
}

#[test]
fn a_store_that_only_took_backups_may_still_be_running() {
    let (bucket, server) = (Bucket::new(), Server::start(&[]));
    bucket.back_up(&server, "nightly", &["--store-id", "production"]);
    bucket.back_up(&bucket.restored(&[]), "nightly", &["--store-id", "drill"]);
    bucket.assert_refuses(&[], SEVERAL);
    bucket.assert_refuses(&["--name", "nightly"], SEVERAL);
}

#[test]
fn an_empty_start_is_refused_where_there_is_any_trace_of_data_or_no_folder() {
    let bucket = Bucket::new();
    let (server, archiver) = apply_manifest(&bucket, "default");
    write(&server, "paid");
    drop(archiver);
    bucket.assert_refuses(&["--or-empty", "--store-id", "misspelt"], "has kept data here");
    let elsewhere = |url: String, cause| {
        let dir = TempDir::new().unwrap();
        assert_fails(
            tool(&["restore", "--or-empty", "--from", &url, "--dir"]).arg(dir.path()),
            cause,
        );
    };
    elsewhere(format!("{}/default", bucket.url()), "has kept data here");
    elsewhere(format!("{}/unmounted", bucket.url()), "there is no folder");
    std::fs::remove_dir_all(bucket.path("backups")).unwrap();
    bucket.assert_refuses(&["--or-empty"], "no backup leads to");
    std::fs::remove_dir_all(bucket.path("log")).unwrap();
    bucket.assert_refuses(&["--or-empty"], "store.json shows");
}

#[test]
fn an_archiver_stops_when_another_has_taken_its_place() {
    let bucket = Bucket::new();
    let (server, mut first) = apply_manifest(&bucket, "default");
    let _second = Archiver::start(&bucket, &server);
    wait_until("the first has ended", || first.0.try_wait().unwrap().is_some());
    write(&server, "paid");
    bucket.restored(&[]).client().expect("LRANGE orders 0 -1 => ['paid']");
}
