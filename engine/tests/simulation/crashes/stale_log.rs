//! A server that starts with `appendonly no` does not load the log in its folder. Its first snapshot
//! moves that log aside, whole, so that no later start goes back to it.

use crate::node::{ALWAYS, NO_LOG, Node, path};
use durablestore_data::keyspace::Digest;
use durablestore_storage::disk::scenario::{
    Recorder, Scenario, assert_needs_syncs, assert_survives_crashes,
};
use durablestore_storage::disk::{Disk, Image, SyncSite};

const MOVED_LOG: &str = "appendonlydir.set-aside-0";
const NEW_WRITE: &str = "SET new 1";

struct StaleLog {
    /// The command that takes the snapshot.
    command: &'static str,
    initial_image: Image,
    old: Digest,
    new: Digest,
}

#[test]
fn a_stale_log_is_whole_in_its_old_place_or_its_new_one_after_any_crash() {
    assert_survives_crashes(&StaleLog::new("BGSAVE"));
    assert_survives_crashes(&StaleLog::new("BGREWRITEAOF"));
}

#[test]
fn removing_a_sync_brings_a_stale_log_back() {
    assert_needs_syncs(&StaleLog::new("BGSAVE"), &[SyncSite::FolderName]);
    assert_needs_syncs(&StaleLog::new("BGREWRITEAOF"), &[SyncSite::FolderName]);
}

impl StaleLog {
    fn new(command: &'static str) -> Self {
        let (mut old, mut new) = (Node::empty(ALWAYS), Node::empty(NO_LOG));
        old.call("SET in-base 1;BGREWRITEAOF");
        old.settle();
        old.call("SET in-incr 1");
        new.call(NEW_WRITE);
        Self { command, initial_image: old.disk.image(), old: old.digest(), new: new.digest() }
    }
}

impl Scenario for StaleLog {
    /// Whether the snapshot is complete.
    type Promise = bool;

    fn initial_image(&self) -> Image {
        self.initial_image.clone()
    }

    fn run(&self, recorder: &Recorder<bool>) {
        let started = Node::start(recorder.disk.clone(), NO_LOG);
        let Some(mut node) = recorder.unless_disk_failed(started) else { return };
        node.send(&format!("{NEW_WRITE};{}", self.command));
        node.settle();
        // A save succeeds even if the log cannot be moved. A start then compares the times of the files,
        // which the simulated disk does not keep.
        recorder.promise(!recorder.has_disk_failed());
    }

    fn check(&self, crashed: Image, is_complete: &bool) -> Result<(), String> {
        let start =
            |settings: &str| Node::on(crashed.clone(), settings).map_err(|error| error.to_string());
        let node = start(ALWAYS)?;
        if *is_complete && node.digest() != self.new {
            return Err("the data is not that of the snapshot".into());
        }
        if node.digest() == self.old {
            return Ok(());
        }
        let is_moved = node.disk.list(&path(MOVED_LOG)).is_ok();
        if is_moved && start(&format!("{ALWAYS} appenddirname {MOVED_LOG}"))?.digest() == self.old {
            return Ok(());
        }
        Err("the old log is in neither place".into())
    }
}
