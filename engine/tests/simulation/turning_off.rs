//! `CONFIG SET appendonly no`, while the log still has work to do.

use crate::disk_faults::{assert_all_survives_a_power_cut, fail};
use crate::node::{EVERYSEC, Node};
use durablestore_storage::disk::{Operation, SyncSite};

#[test]
fn a_save_overtakes_a_closed_log_whose_last_sync_is_late_or_has_failed() {
    for sync_fails in [false, true] {
        let mut node = Node::empty(EVERYSEC);
        node.send("SET a 1");
        node.step_writer();
        node.send("CONFIG SET appendonly no");
        if sync_fails {
            fail(&node, Operation::Sync(SyncSite::LogInBackground));
            node.run_log();
        }
        node.send("BGSAVE");
        while node.step_worker() {}
        assert_all_survives_a_power_cut(&node);
    }
}

#[test]
fn a_closed_log_that_holds_everything_stays_after_a_save() {
    let mut node = Node::empty(EVERYSEC);
    node.call("SET a 1;CONFIG SET appendonly no");
    node.call("BGSAVE");
    node.settle();
    assert_eq!((node.files(".manifest").len(), node.files("dump.rdb").len()), (1, 1));
}

#[test]
fn the_sync_that_closes_the_log_answers_those_who_wait_for_one() {
    let mut node = Node::empty(EVERYSEC);
    node.send("SET a 1");
    node.step_writer();
    let offset = node.engine.lock().server.stream.offset();
    let synced = node.engine.lock().server.persistence.request_sync(offset).unwrap();
    node.call("CONFIG SET appendonly no");
    assert_eq!(synced.reached(), offset);
}
