//! Faults of one pod, which disturb no other test.

use std::thread::sleep;
use std::time::Duration;

use durablestore_e2e::{Habit, History, Instance, Namespace, Terms};
use durablestore_e2e::{ask, eventually, parameter};
use redis::InfoDict;

use crate::SYNCHRONOUS;

/// For a partition that need not end in a failover: time for the lease to run out, and for one to follow.
const PARTITION: Duration = Duration::from_secs(10);

#[test]
fn a_killed_primary_and_a_lost_volume_leave_a_synchronous_store_linearizable() {
    let namespace = Namespace::create();
    let store = namespace.ready_store(SYNCHRONOUS);
    for _ in 0..parameter("ROUNDS", 1) {
        let history = History::record(&store);
        history.wait_for_replies();
        store.primary().kill();
        history.wait_for_replies();
        store.wait_until_whole(3);

        let former = store.primary();
        former.lose_volume();
        store.primary_other_than(&former.name);
        history.wait_for_replies();
        store.wait_until_whole(3);
        history.verify(&store);
    }
}

#[test]
fn partitions_leave_a_synchronous_store_linearizable() {
    let namespace = Namespace::create();
    let store = namespace.ready_store(SYNCHRONOUS);
    for _ in 0..parameter("ROUNDS", 1) {
        let history = History::record(&store);
        history.wait_for_replies();
        let recover = || {
            store.wait_until_whole(3);
            history.wait_for_replies();
        };

        // One replica falls behind, and then the primary is cut off. Only the other has every write.
        let (former, behind) = (store.primary(), store.replicas().remove(0));
        let lag = former.cut_off_from(&[behind.address()]);
        history.wait_for_replies();
        let isolation = former.isolate();
        store.primary_other_than(&former.name);
        history.wait_for_replies();
        drop((lag, isolation));
        recover();

        let replicas = || store.replicas().iter().map(Instance::address).collect();
        let operator = || vec![namespace.operator.address()];
        for others in [&replicas as &dyn Fn() -> Vec<String>, &operator] {
            let partition = store.primary().cut_off_from(&others());
            sleep(PARTITION);
            partition.undo();
            recover();
        }
        history.verify(&store);
    }
}

#[test]
fn an_isolated_primary_stops_before_another_starts_and_follows_when_it_returns() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{instances: 2}");
    for round in 0..parameter("ROUNDS", 1) {
        let (former, terms) = (store.primary(), Terms::record(&store, &Habit::MIXED));
        terms.wait_for_replies();
        let (writer, mut session) = (terms.writer(), former.connect());

        let isolation = former.isolate();
        terms.wait_for_writer_other_than(&writer);
        // So it stopped of its own accord, and not because clients could not reach it.
        let info: InfoDict = ask(&mut session, "INFO server").unwrap();
        assert_eq!(info.get("run_id"), Some(writer));
        terms.wait_for_replies();
        store.ask::<()>(&format!("SET newer {round}"));

        isolation.undo();
        store.wait_until_whole(2);
        terms.wait_for_replies();
        assert!(!terms.errors().concat().contains("ReadOnly"), "{:?}", terms.errors());
        assert_eq!(terms.verify(), 2);
        assert_ne!(store.primary().name, former.name);
        // What it acknowledged in isolation is in its count of writes, unless it has given that up.
        let wanted = (round, store.ask::<u64>("GET writes"));
        eventually("the former primary to have the new one's data", || {
            let (newer, writes): (Option<_>, Option<_>) = former.read("MGET newer writes");
            if newer.zip(writes) == Some(wanted) { Ok(()) } else { Err((newer, writes, wanted)) }
        });
    }
}

#[test]
fn a_frozen_primary_acknowledges_nothing_when_it_thaws() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{instances: 2}");
    // These are still waiting for their replies when it does.
    let patient = Habit { timeout: Duration::from_secs(120), ..Habit::LOYAL };
    for _ in 0..parameter("ROUNDS", 1) {
        let terms = Terms::record(&store, &[patient, patient, Habit::RESTLESS]);
        terms.wait_for_replies();
        let (writer, frozen) = (terms.writer(), store.primary().freeze());
        terms.wait_for_writer_other_than(&writer);
        frozen.undo();
        terms.wait_for_replies();
        store.wait_until_whole(2);
        assert_eq!(terms.verify(), 2);
    }
}

#[test]
fn a_primary_that_comes_back_empty_wipes_nobody() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{instances: 2}");
    store.write_to_a_replica("SET order paid");

    let former = store.primary();
    former.empty_volume();
    store.primary_other_than(&former.name);
    store.wait_until_whole(2);
    for instance in store.instances() {
        assert_eq!(instance.read::<Option<String>>("GET order").as_deref(), Some("paid"));
    }
}

#[test]
fn a_store_with_one_of_three_instances_in_reach_elects_nobody_and_says_why() {
    let namespace = Namespace::create();
    let store = namespace.ready_store(SYNCHRONOUS);
    store.ask::<()>("SET order paid");
    let ledger = store.status()["ledger"].take();
    let isolations = [store.replicas()[0].isolate(), store.primary().isolate()];
    assert!(store.wait_for("Stalled", "NoQuorum").contains("Bring the missing instances back"));
    assert_eq!(store.status()["ledger"], ledger);

    drop(isolations);
    store.wait_until_whole(3);
    assert_eq!(store.ask::<String>("GET order"), "paid");
}
