//! A volume and a bucket that the last release wrote. The dump, the backups and the seal hold the `first`
//! data. The `later` data is only in the volume's INCR file and in the archive.

use super::{contents_with_digests, fixture, read_json};
use crate::backup::{copy_folder, result, tool};
use crate::harness::{Program, Server};
use crate::persistence::contents::{Contents, assert_same};
use crate::replication::managed::Member;
use durablestore_roles::{Order, Report};
use serde_json::Value;
use std::path::Path;

const DEBUG: &[&str] = &["--enable-debug-command", "yes"];

#[test]
fn a_volume_of_the_release_opens_with_its_data_its_position_and_its_digest() {
    let copy = |dir: &Path| copy_folder(&fixture("volume"), dir);
    let member = Member::start_on(Program::Engine, "a", &[], copy);
    let then: Report = serde_json::from_value(facts()["report"].take()).unwrap();
    let now = member.report();
    assert_eq!((&now.store, now.epoch), (&then.store, then.epoch));
    // The only member becomes primary again by itself, and records that in the stream.
    assert!(now.position >= then.position, "{now:?}");
    assert_eq!(member.client().info("seals"), "nightly");

    assert_same(&contents_with_digests(&member.server), &later());
    member.obey(Order::Digest);
    let digest = member.wait_for("it has a digest", |it| it.digest.is_some()).digest;
    assert_eq!(digest.unwrap().value, then.digest.unwrap().value);
}

#[test]
fn a_dump_of_the_release_opens_whole() {
    assert_holds(&first(), |dir| {
        std::fs::copy(fixture("volume/dump.rdb"), dir.join("dump.rdb")).unwrap();
    });
}

#[test]
fn a_sealed_volume_of_the_release_restores_to_its_seal() {
    let record = facts()["records"]["sealed"].take();
    let checksum = record["checksum"].as_str().unwrap();
    assert_holds(&first(), |dir| {
        copy_folder(&fixture("volume"), dir);
        let mut restore = tool(&["restore", "--sealed", "nightly", "--checksum", checksum]);
        assert_is_of(&result(restore.arg("--dir").arg(dir)), &record);
    });
}

#[test]
fn a_plain_and_an_encrypted_backup_of_the_release_restore_whole() {
    for name in ["plain", "encrypted"] {
        assert_holds(&first(), |dir| {
            assert_is_of(&restore(dir, &["--name", name]), &facts()["records"][name]);
        });
    }
}

#[test]
fn an_archive_of_the_release_restores_to_each_second_and_to_its_end() {
    for (point, expected) in [("first", first()), ("later", later())] {
        let second = facts()["seconds"][point].take();
        assert_holds(&expected, |dir| drop(restore(dir, &["--until", second.as_str().unwrap()])));
    }
    assert_holds(&later(), |dir| drop(restore(dir, &[])));
}

fn facts() -> Value {
    read_json("facts.json")
}

fn first() -> Contents {
    read_json("first.json")
}

/// The fixture holds only what differs from [`first`].
fn later() -> Contents {
    first().into_iter().chain(read_json::<Contents>("later.json")).collect()
}

fn restore(dir: &Path, flags: &[&str]) -> Value {
    let url = format!("file://{}", fixture("bucket").canonicalize().unwrap().display());
    let mut command = tool(&["restore", "--from", &url]);
    result(command.arg("--identity").arg(fixture("identity.txt")).arg("--dir").arg(dir).args(flags))
}

#[track_caller]
fn assert_is_of(outcome: &Value, record: &Value) {
    for field in ["offset", "keys", "digest"] {
        assert!(!record[field].is_null() && outcome[field] == record[field], "{outcome} {record}");
    }
}

#[track_caller]
fn assert_holds(expected: &Contents, prepare: impl FnOnce(&Path)) {
    let server = Server::start_on(Program::Engine, DEBUG, prepare);
    assert_same(&contents_with_digests(&server), expected);
}
