//! When rewrites run, and what they leave in the folder.

use crate::disk_faults::{assert_all_survives_a_power_cut, fail, stop_failing};
use crate::node::{ALWAYS, Node};
use durablestore_storage::disk::{Fault, Operation, SyncSite};
use std::sync::mpsc;
use std::time::Duration;

const EAGER: &str = "appendonly yes appendfsync always auto-aof-rewrite-min-size 1kb";

fn grow(node: &mut Node) {
    assert_eq!(node.call(&format!("SET key {}", "x".repeat(2000))), "+OK");
}

/// Whether a rewrite starts by itself after this many seconds.
fn rewrites_after(node: &mut Node, seconds: u64) -> bool {
    node.tick(Duration::from_secs(seconds));
    let has_started = node.info("aof_rewrite_in_progress") == "1";
    node.settle();
    has_started
}

/// Fails every BASE as it is synced, and leaves manifests alone.
fn fail_bases(node: &Node) {
    node.disk.observe(|operation, image| {
        let mut names = image.files().map(|(path, _)| path.file_name().unwrap().to_string_lossy());
        let has_base = names.any(|name| name.starts_with("temp-") && name.contains(".base."));
        (has_base && operation == Operation::Sync(SyncSite::StagedContents)).then_some(Fault::Io)
    });
}

#[test]
fn a_log_that_has_outgrown_its_base_is_rewritten_and_its_history_removed() {
    let mut node = Node::empty(EAGER);
    node.call("SET key small");
    assert!(!rewrites_after(&mut node, 0));
    grow(&mut node);
    assert!(rewrites_after(&mut node, 0) && !rewrites_after(&mut node, 0));
    assert_eq!(
        node.files(""),
        ["appendonly.aof.2.base.rdb", "appendonly.aof.2.incr.aof", "appendonly.aof.manifest"]
    );
}

#[test]
fn history_stays_when_it_is_asked_to() {
    let mut node = Node::empty(&format!("{EAGER} aof-disable-auto-gc yes"));
    grow(&mut node);
    assert!(rewrites_after(&mut node, 0));
    assert_eq!((node.files(".base.rdb").len(), node.files(".incr.aof").len()), (2, 2));
    assert_all_survives_a_power_cut(&node);
}

#[test]
fn after_three_failures_automatic_rewrites_back_off_and_bgrewriteaof_does_not() {
    let mut node = Node::empty(EAGER);
    fail_bases(&node);
    for _ in 0..3 {
        grow(&mut node);
        assert!(rewrites_after(&mut node, 0));
    }
    // The engine reads the real clock too, so the early ticks keep well clear of the deadline.
    for minutes in [1, 2, 4] {
        assert!(!rewrites_after(&mut node, 60 * minutes - 59));
        assert!(rewrites_after(&mut node, 60 * minutes));
    }
    assert_eq!(node.info("aof_rewrites_consecutive_failures"), "6");

    stop_failing(&node);
    assert_eq!(node.call("BGREWRITEAOF"), "+Background append only file rewriting started");
    node.settle();
    assert_eq!(node.info("aof_rewrites_consecutive_failures"), "0");
    assert_eq!(node.files(".incr.aof").len(), 1);
}

#[test]
fn failed_rewrites_do_not_pile_up_incr_files() {
    let failures: [fn(&Node); 2] = [fail_bases, |node| fail(node, Operation::Rename)];
    for make_it_fail in failures {
        let mut node = Node::empty(ALWAYS);
        grow(&mut node);
        make_it_fail(&node);
        for _ in 0..10 {
            node.call("BGREWRITEAOF");
            node.settle();
        }
        assert_eq!(node.info("aof_rewrites_consecutive_failures"), "10");
        assert_eq!(node.files(".incr.aof").len(), 2);
        assert_all_survives_a_power_cut(&node);
    }
}

#[test]
fn a_save_and_a_rewrite_never_run_together() {
    let mut node = Node::empty(ALWAYS);
    let running = |node: &mut Node| {
        ["rdb_bgsave_in_progress", "aof_rewrite_in_progress"].map(|field| node.info(field) == "1")
    };
    assert_eq!(
        node.call("BGSAVE;BGREWRITEAOF"),
        "+Background saving started +Background append only file rewriting scheduled"
    );
    while running(&mut node) == [true, false] {
        node.step_worker();
    }
    assert_eq!(running(&mut node), [false, true]);
    assert!(node.call("BGSAVE").contains("Use BGSAVE SCHEDULE"));
    assert_eq!(node.call("BGSAVE SCHEDULE"), "+Background saving scheduled");
    while running(&mut node) == [false, true] {
        node.step_worker();
    }
    assert_eq!(running(&mut node), [true, false]);
}

#[test]
fn a_rewrite_that_nobody_needs_any_more_is_cancelled_and_leaves_no_file() {
    let mut node = Node::empty(ALWAYS);
    node.call("SET key 1;BGREWRITEAOF");
    while node.files(".base.rdb").len() < 2 {
        node.step_worker();
    }
    node.call("CONFIG SET appendonly no");
    node.step_worker();
    assert_eq!(node.info("aof_rewrite_in_progress"), "0");
    assert_eq!(node.files(".base.rdb"), ["appendonly.aof.1.base.rdb"]);
}

/// How often `counted` happens while `act` runs.
fn count(node: &mut Node, counted: Operation, act: impl FnOnce(&mut Node)) -> usize {
    let (sender, operations) = mpsc::channel();
    node.disk.observe(move |operation, _| sender.send(operation).map_or(None, |()| None));
    act(node);
    operations.try_iter().filter(|operation| *operation == counted).count()
}

#[test]
fn no_appendfsync_on_rewrite_puts_off_syncs_until_the_job_ends() {
    let mut node = Node::empty(&format!("{ALWAYS} no-appendfsync-on-rewrite yes"));
    let sync = Operation::Sync(SyncSite::LogInWriter);
    node.call("BGSAVE");
    assert_eq!(count(&mut node, sync, grow), 0);
    assert_eq!(count(&mut node, sync, Node::settle), 1);
    assert_all_survives_a_power_cut(&node);
}

#[test]
fn a_large_file_goes_to_the_device_in_steps() {
    for (setting, steps) in [("yes", 1), ("no", 0)] {
        let mut node = Node::empty(&format!(
            "{ALWAYS} rdbcompression no aof-rewrite-incremental-fsync {setting}"
        ));
        node.disk.leave_free(1 << 30);
        node.call("SETRANGE large 4300000 x;BGREWRITEAOF");
        assert_eq!(count(&mut node, Operation::WriteBack, Node::settle), steps);
    }
}

#[test]
fn a_busy_log_goes_to_the_device_between_syncs_and_is_synced_all_the_same() {
    let (write, sync) = (format!("SET large {}", "x".repeat(5 << 20)), SyncSite::LogInBackground);
    for (policy, steps) in [("everysec", [0, 1, 0, 1]), ("no", [0; 4]), ("always", [0; 4])] {
        let mut node = Node::empty(&format!("appendonly yes appendfsync {policy}"));
        node.disk.leave_free(1 << 30);
        node.call("SET first 1");
        let seen =
            steps.map(|_| count(&mut node, Operation::WriteBack, |it| drop(it.call(&write))));
        assert_eq!(seen, steps, "{policy}");
        let syncs = count(&mut node, Operation::Sync(sync), Node::settle);
        assert_eq!(syncs, usize::from(policy == "everysec"), "{policy}");
    }
}

#[test]
fn a_power_cut_never_leaves_the_log_behind_a_dump() {
    let mut node = Node::empty("appendfsync no");
    node.call("SET a 1");
    node.call("BGSAVE");
    node.settle();
    assert_eq!(node.files("dump.rdb").len(), 1);
    crate::disk_faults::assert_all_survives_a_power_cut(&node);
}
