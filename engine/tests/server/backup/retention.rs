//! An archive always has a BASE, keeps its retention window, merges its old segments, and survives damage.

use super::archive::{Archiver, MARKED, archived, bases, end_second};
use super::*;
use std::time::{Duration, SystemTime};

fn prune(bucket: &Bucket, name: &str) -> Value {
    result(&mut tool(&["prune", "--from", &bucket.url(), "--name", name, "--even-last"]))
}

/// Makes every object that is now in the bucket look this many hours older.
fn age(bucket: &Bucket, hours: u64) {
    for folder in ["backups", "log"] {
        for name in bucket.keys(folder) {
            let file = std::fs::File::open(bucket.path(folder).join(name)).unwrap();
            let modified =
                file.metadata().and_then(|it| it.modified()).unwrap_or(SystemTime::now());
            file.set_modified(modified - Duration::from_hours(hours)).unwrap();
        }
    }
}

/// Increments a counter, and returns the second in which it did so.
fn count(server: &Server) -> String {
    server.client().call("INCR n");
    archived(server)
}

#[test]
fn an_archive_has_a_base_whichever_backups_are_deleted_and_whatever_removes_its_own() {
    let (bucket, server) = (Bucket::new(), Server::start(MARKED));
    let archiver = Archiver::begin(&bucket, &server);
    for name in ["first", "second"] {
        bucket.back_up(&server, name, &[]);
        count(&server);
    }
    drop(archiver);
    assert_eq!(
        [prune(&bucket, "first")["kept"].clone(), prune(&bucket, "second")["kept"].clone()],
        [false, true]
    );
    bucket.restored(&["--or-empty"]).client().expect("GET n => '2'");

    let _archiver = Archiver::start(&bucket, &server);
    count(&server);
    std::fs::remove_dir_all(bucket.path("backups")).unwrap();
    wait_until("there is a BASE again", || bases(&bucket) == 1);
    count(&server);
    bucket.restored(&["--or-empty"]).client().expect("GET n => '4'");
}

#[test]
fn the_state_before_a_flushall_outlives_the_backups_that_are_pruned_after_it() {
    let (bucket, server) = (Bucket::new(), Server::start(MARKED));
    let _archiver = Archiver::begin_with(&bucket, &server, &["--keep-at-least", "7d"]);
    let last_good = count(&server);
    server.client().expect("FLUSHALL => OK");
    for run in 0..4 {
        bucket.back_up(&server, &format!("run{run}"), &[]);
        count(&server);
        if run >= 2 {
            prune(&bucket, &format!("run{}", run - 2));
        }
    }
    bucket.restored(&["--until", &last_good]).client().expect("GET n => '1'");
    assert!(!bucket.keys("backups").contains(&"run1.rdb".into()));
}

#[test]
fn a_base_is_taken_each_day_and_what_has_left_the_window_goes() {
    let (bucket, server) = (Bucket::new(), Server::start(MARKED));
    let mut seconds = Vec::new();
    // A segment counts as new on the day when it is merged, which here is two days late.
    for day in 1..=6 {
        let known = bucket.keys("backups");
        let archiver = Archiver::start_with(&bucket, &server, &["--recovery-window", "36h"]);
        let is_new = |key: &String| key.ends_with(".json") && !known.contains(key);
        wait_until("there is the day's BASE", || bucket.keys("backups").iter().any(is_new));
        end_second(&server);
        seconds.push(count(&server));
        drop(archiver);
        if day < 6 {
            age(&bucket, 25);
        } else {
            let _archiver = Archiver::start_with(&bucket, &server, &["--recovery-window", "36h"]);
            wait_until("the first day has gone", || bases(&bucket) < 6);
        }
    }
    bucket.assert_refuses(&["--until", &seconds[0]], "the archive, which has");
    bucket.restored(&["--until", &seconds[4]]).client().expect("GET n => '5'");
}

#[test]
#[allow(deprecated)]
fn old_segments_are_merged_with_no_key_and_restore_as_before() {
    use age::secrecy::ExposeSecret;
    let (bucket, server, key) =
        (Bucket::new(), Server::start(MARKED), age::x25519::Identity::generate());
    let identity = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&identity, key.to_string().expose_secret()).unwrap();
    let start =
        || Archiver::begin_with(&bucket, &server, &["--recipient", &key.to_public().to_string()]);
    let archiver = start();
    let seconds: Vec<_> = (0..4).map(|_| count(&server)).collect();
    drop(archiver);
    let originals = bucket.keys("log");
    let left = || bucket.keys("log").iter().filter(|key| originals.contains(key)).count();
    // An object that is still being written has another suffix.
    let is_merged = |key: &String| key.contains('_') && key.ends_with(".log");
    for is_done in
        [&(|| bucket.keys("log").iter().any(is_merged)) as &dyn Fn() -> bool, &|| left() <= 2]
    {
        age(&bucket, 3);
        let archiver = start();
        count(&server);
        // An archiver merges and prunes when it starts.
        drop(archiver);
        let _archiver = start();
        wait_until("they are merged", is_done);
    }
    assert!(originals.len() > 4);
    for (second, count) in seconds.iter().zip(1..) {
        let flags = ["--until", second, "--identity", identity.path().to_str().unwrap()];
        bucket.restored(&flags).client().expect(&format!("GET n => '{count}'"));
    }
}

#[test]
fn a_backup_that_cannot_be_used_gives_way_to_an_older_one_unless_that_could_change_the_answer() {
    let (bucket, server) = (Bucket::new(), Server::start(MARKED));
    let archiver = Archiver::begin(&bucket, &server);
    for name in ["unreadable", "damaged"] {
        bucket.back_up(&server, name, &[]);
        count(&server);
    }
    drop(archiver);
    flip_a_byte(&bucket.path("backups/damaged.rdb"));
    std::fs::write(bucket.path("backups/unreadable.json"), "{").unwrap();
    let outcome = result(&mut bucket.restore(TempDir::new().unwrap().path(), &[]));
    assert!(outcome["warnings"][0].as_str().unwrap().contains("damaged.rdb"), "{outcome}");
    bucket.restored(&[]).client().expect("GET n => '2'");
    bucket.assert_refuses(&["--name", "damaged"], "it is damaged");

    server.client().expect("INCR n => :3");
    bucket.back_up(&server, "newest", &[]);
    bucket.restored(&[]).client().expect("GET n => '3'");
    flip_a_byte(&bucket.path("backups/newest.rdb"));
    bucket.assert_refuses(&[], "newest.rdb");
    assert_fails(
        &mut tool(&["checksum", "--from", &bucket.url(), "--name", "newest"]),
        "is damaged",
    );
    std::fs::write(bucket.path("backups/newest.json"), "{").unwrap();
    bucket.assert_refuses(&[], "may hold the newest state");
}

#[test]
fn any_number_of_damaged_backups_are_passed_over() {
    let (bucket, server) = (Bucket::new(), Server::start(MARKED));
    let _archiver = Archiver::begin(&bucket, &server);
    for run in 0..8 {
        server.client().call("INCR n");
        bucket.back_up(&server, &format!("run{run}"), &[]);
        flip_a_byte(&bucket.path(&format!("backups/run{run}.rdb")));
    }
    count(&server);
    bucket.restored(&[]).client().expect("GET n => '9'");
}

#[test]
fn what_is_in_cold_storage_for_a_while_costs_no_base_and_no_window() {
    let (bucket, server) = (Bucket::new(), Server::start(MARKED));
    let archiver = Archiver::start_with(&bucket, &server, &["--recovery-window", "7d"]);
    count(&server);
    let old = bucket.keys("log");
    age(&bucket, 240);
    let second = count(&server);
    bucket.back_up(&server, "recent", &[]);
    drop(archiver);
    let thaw = |key: &String| {
        let path = bucket.path("log").join(key);
        let (contents, time) =
            (std::fs::read(&path).unwrap(), path.metadata().unwrap().modified().unwrap());
        let write = move |bytes: &[u8]| {
            std::fs::write(&path, bytes).unwrap();
            std::fs::File::open(&path).unwrap().set_modified(time).unwrap();
        };
        write(b"in Glacier");
        move || write(&contents)
    };
    let thaws: Vec<_> =
        old.iter().filter(|key| bucket.keys("log").contains(key)).map(thaw).collect();
    prune(&bucket, "other");
    thaws.into_iter().for_each(|thaw| thaw());
    bucket.restored(&["--until", &second]).client().expect("GET n => '2'");

    std::fs::write(bucket.path("store.json"), "in Glacier").unwrap();
    assert_fails(
        &mut tool(&["prune", "--from", &bucket.url(), "--name", "recent"]),
        "store.json is damaged",
    );
}
