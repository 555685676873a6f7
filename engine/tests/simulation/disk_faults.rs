//! Disks that are slow, full or failing.

use crate::node::{ALWAYS, EVERYSEC, Node};
use durablestore_storage::aof::NextStep;
use durablestore_storage::disk::{Fault, Operation, SyncSite};
use std::time::Duration;

pub fn fail(node: &Node, failing: Operation) {
    node.disk.observe(move |operation, _| (operation == failing).then_some(Fault::Io));
}

pub fn stop_failing(node: &Node) {
    node.disk.observe(|_, _| None);
}

#[track_caller]
pub fn assert_all_survives_a_power_cut(node: &Node) {
    (0..20).for_each(|seed| assert_eq!(node.after_power_cut(seed).digest(), node.digest()));
}

#[test]
fn the_last_write_before_an_idle_spell_is_synced_within_the_second() {
    let mut node = Node::empty(EVERYSEC);
    node.call("SET first 1");
    node.now += Duration::from_millis(10);
    node.call("SET last 1");
    assert_eq!(node.run_log(), NextStep::At(Duration::from_secs(1)));
    node.now = Duration::from_secs(1);
    assert_eq!(node.run_log(), NextStep::WhenWoken);
    assert_all_survives_a_power_cut(&node);
}

#[test]
fn a_sync_of_ten_seconds_holds_back_writes_after_two_and_never_reads_of_committed_keys() {
    let mut node = Node::empty(EVERYSEC);
    let mut held = Vec::new();
    for second in 0..10 {
        node.now = Duration::from_secs(second);
        let mut write = node.send(&format!("SET key{second} 1"));
        node.step_writer();
        assert_eq!(node.receive(&mut write).is_some(), second < 2, "after {second} s");
        held.push(write);
        let mut reads = node.send("PING;GET key0;GET absent");
        assert_eq!(node.receive(&mut reads).unwrap(), "+PONG $1 1 $-1");
    }
    assert_eq!(node.info("aof_delayed_fsync"), "1");
    node.run_log();
    assert!(held.iter_mut().all(|write| node.receive(write).unwrap() == "+OK"));
}

#[test]
fn under_always_nobody_reads_a_write_before_it_is_synced() {
    let mut node = Node::empty(ALWAYS);
    let mut held = ["SET a 1", "GET a", "KEYS *"].map(|command| node.send(command));
    assert!(held.iter_mut().all(|replies| node.receive(replies).is_none()));
    node.step_writer();
    assert_eq!(held.each_mut().map(|it| node.receive(it).unwrap()), ["+OK", "$1 1", "*1 $1 a"]);
    assert_all_survives_a_power_cut(&node);
}

#[test]
fn a_failed_sync_is_never_retried_into_a_success() {
    for (settings, site) in [(ALWAYS, SyncSite::LogInWriter), (EVERYSEC, SyncSite::LogInBackground)]
    {
        let mut node = Node::empty(settings);
        node.call("SET before 1");
        fail(&node, Operation::Sync(site));
        let reply = node.call("SET during 1");
        assert_eq!(reply.starts_with("-MISCONF"), settings == ALWAYS, "{reply}");
        node.settle();

        stop_failing(&node);
        for _ in 0..5 {
            node.tick(Duration::from_secs(3600));
            node.settle();
            assert!(node.call("SET after 1").contains("A sync failed"));
        }
        assert_eq!(node.call("GET before;EXISTS after"), "$1 1 :0");
        assert_eq!(node.info("aof_last_write_status"), "err");

        node.call("BGREWRITEAOF");
        node.settle();
        assert_eq!(node.call("SET after 1"), "+OK");
        node.settle();
        assert_all_survives_a_power_cut(&node);
    }
}

#[test]
fn a_start_after_a_failed_sync_writes_again_what_the_kernel_only_seems_to_hold() {
    let mut node = Node::empty(ALWAYS);
    fail(&node, Operation::Sync(SyncSite::LogInWriter));
    node.call("SET doubtful 1");
    let mut node = Node::on(node.disk.image(), ALWAYS).unwrap();
    assert_eq!(node.call("GET doubtful;SET after 1"), "$1 1 +OK");
    assert_all_survives_a_power_cut(&node);
}

/// Writes until that is refused, and returns how many writes were acknowledged.
fn fill_the_disk(node: &mut Node) -> usize {
    node.disk.leave_free(0);
    let write = |count| node.call(&format!("SET key{count} {}", "x".repeat(500)));
    let (count, refusal) = (0..).map(write).enumerate().find(|(_, reply)| reply != "+OK").unwrap();
    assert!(refusal.starts_with("-MISCONF") && refusal.contains("No space left"), "{refusal}");
    count
}

#[test]
fn a_full_disk_refuses_writes_serves_reads_and_recovers_by_itself() {
    let mut node = Node::empty(ALWAYS);
    let count = fill_the_disk(&mut node);
    assert_eq!(node.call("DBSIZE;STRLEN key0"), format!(":{count} :500"));
    assert_all_survives_a_power_cut(&node);

    node.disk.leave_free(1 << 20);
    node.settle();
    assert_eq!(node.call("SET after 1"), "+OK");
    assert_all_survives_a_power_cut(&node);
}

#[test]
fn a_write_larger_than_the_room_left_gets_an_error_and_harms_no_other() {
    let mut node = Node::empty(ALWAYS);
    node.call("SET before 1");
    node.disk.leave_free(0);
    assert!(node.call(&format!("SET large {}", "x".repeat(100_000))).starts_with("-MISCONF"));
    assert!(node.call("STRLEN large").starts_with("-MISCONF"));
    assert_eq!(node.call("GET before"), "$1 1");
    assert_eq!(node.after_power_cut(0).call("KEYS *"), "*1 $6 before");

    node.disk.leave_free(1 << 20);
    node.settle();
    assert_eq!(node.call("SET after 1"), "+OK");
    assert_all_survives_a_power_cut(&node);
}

#[test]
fn a_rewrite_fails_before_it_takes_the_space_of_the_live_log() {
    let mut outcomes = Vec::new();
    for free in (150_000..230_000).step_by(8000) {
        let mut node = Node::empty("appendonly yes appendfsync always rdbcompression no");
        node.call("SETRANGE large 200000 x");
        node.disk.leave_free(free);
        node.call("BGREWRITEAOF");
        while node.step_worker() {
            assert_eq!(node.call(&format!("SET key {}", "x".repeat(1000))), "+OK", "{free} free");
        }
        outcomes.push(node.info("aof_last_bgrewrite_status"));
        assert_eq!(node.files(".base.rdb").len(), 1);
        assert_eq!(node.after_power_cut(free).digest(), node.digest());
    }
    outcomes.dedup();
    assert_eq!(outcomes, ["err", "ok"]);
}
