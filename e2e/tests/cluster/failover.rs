//! Faults of one pod, which disturb no other test.

use std::thread::sleep;
use std::time::Duration;

use durablestore_e2e::{ClientProfile, History, Namespace, PrimaryTerms};
use durablestore_e2e::{ask, eventually, parameter};
use redis::InfoDict;
use serde_json::Value;

/// How long to keep a partition that need not end in a failover: time for the lease to expire, and for a
/// failover to follow.
const PARTITION_DURATION: Duration = Duration::from_secs(10);

/// Injects a fault into a store, and calls its second argument whenever the store should be serving again.
type FaultScenario = fn(&Namespace, &dyn Fn());

/// Records a history through the faults, one after the other.
fn stays_linearizable(instances: usize, scenarios: &[FaultScenario]) {
    let namespace = Namespace::create();
    let store = namespace.ready_store(&format!("{{instances: {instances}}}"));
    for _ in 0..parameter("ROUNDS", 1) {
        let history = History::record(&store);
        history.wait_for_replies();
        for scenario in scenarios {
            scenario(&namespace, &|| history.wait_for_replies());
            store.wait_for_instances(instances);
            history.wait_for_replies();
        }
        history.verify(&store);
    }
}

const PRIMARY_FAULTS: [FaultScenario; 4] = [
    |namespace, serves| {
        let (store, former) = (namespace.store(), namespace.store().primary());
        former.end();
        store.primary_other_than(&former.name);
        serves();
    },
    |namespace, serves| {
        namespace.store().primary().kill();
        serves();
    },
    |namespace, serves| {
        let (store, former) = (namespace.store(), namespace.store().primary());
        let _stall = former.stall_volume();
        let message = store.wait_for("Stalled", "VolumeStalled");
        assert!(message.contains(&format!("volume of {}", former.name)), "{message}");
        store.primary_other_than(&former.name);
        serves();
    },
    |namespace, serves| {
        let (store, former) = (namespace.store(), namespace.store().primary());
        former.lose_volume();
        store.primary_other_than(&former.name);
        serves();
    },
];

const PARTITIONS: [FaultScenario; 3] = [
    // A replica falls behind, and then the primary is cut off. Only another replica can have every write.
    |namespace, serves| {
        let (store, former) = (namespace.store(), namespace.store().primary());
        let replicas = store.replicas();
        let _lag = former.cut_off_from(&[replicas[0].address()]);
        serves();
        let is_out = |it: &Value| it[0]["outOfSync"][0] == replicas[0].name && it[1].is_null();
        eventually("the replica to be out of sync", || {
            Some(store.status()["ledger"]["terms"].take()).filter(is_out).ok_or(())
        });
        let _isolation = former.isolate();
        if let Some(other) = replicas.get(1) {
            assert_eq!(store.primary_other_than(&former.name).name, other.name);
            serves();
        } else {
            sleep(PARTITION_DURATION);
            assert_eq!(store.primary().name, former.name);
        }
    },
    |namespace, serves| {
        let _partition = namespace.store().primary().cut_off_from_peers();
        serves();
    },
    |namespace, serves| {
        let _partition = namespace.store().primary().cut_off_from(&[namespace.operator.address()]);
        sleep(PARTITION_DURATION);
        serves();
    },
];

#[test]
fn a_killed_primary_and_a_stalled_or_lost_volume_leave_a_store_of_two_linearizable() {
    stays_linearizable(2, &PRIMARY_FAULTS);
}

#[test]
fn a_killed_primary_and_a_stalled_or_lost_volume_leave_a_store_of_three_linearizable() {
    stays_linearizable(3, &PRIMARY_FAULTS);
}

#[test]
fn partitions_leave_a_store_of_two_linearizable() {
    stays_linearizable(2, &PARTITIONS);
}

#[test]
fn partitions_leave_a_store_of_three_linearizable() {
    stays_linearizable(3, &PARTITIONS);
}

#[test]
fn an_isolated_primary_stops_before_another_starts_and_follows_when_it_returns() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{instances: 2}");
    for round in 0..parameter("ROUNDS", 1) {
        let (former, terms) =
            (store.primary(), PrimaryTerms::record(&store, &ClientProfile::MIXED));
        terms.wait_for_replies();
        let (writer, mut session) = (terms.writer(), former.connect());

        let isolation = former.isolate();
        terms.wait_for_writer_other_than(&writer);
        // This shows that the old primary stopped by itself, and not because clients could not reach it.
        let info: InfoDict = ask(&mut session, "INFO server").unwrap();
        assert_eq!(info.get("run_id"), Some(writer));
        terms.wait_for_replies();
        store.ask::<()>(&format!("SET newer {round}"));

        isolation.undo();
        store.wait_for_instances(2);
        terms.wait_for_replies();
        assert!(!terms.errors().concat().contains("ReadOnly"), "{:?}", terms.errors());
        assert_eq!(terms.verify(), 2);
        assert_ne!(store.primary().name, former.name);
        // Writes that it acknowledged while isolated are in its own count, unless it has already discarded
        // that data.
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
    // These clients are still waiting for their replies when the primary thaws.
    let long_timeout = ClientProfile { timeout: Duration::from_secs(120), ..ClientProfile::STICKY };
    for _ in 0..parameter("ROUNDS", 1) {
        let terms = PrimaryTerms::record(
            &store,
            &[long_timeout, long_timeout, ClientProfile::RECONNECTING],
        );
        terms.wait_for_replies();
        let (writer, frozen) = (terms.writer(), store.primary().freeze());
        terms.wait_for_writer_other_than(&writer);
        frozen.undo();
        terms.wait_for_replies();
        store.wait_for_instances(2);
        assert_eq!(terms.verify(), 2);
    }
}

#[test]
fn a_primary_that_comes_back_empty_wipes_nobody() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{instances: 2}");
    store.ask::<()>("SET order paid");

    let former = store.primary();
    former.empty_volume();
    store.primary_other_than(&former.name);
    store.wait_for_instances(2);
    for instance in store.instances() {
        assert_eq!(instance.read::<Option<String>>("GET order").as_deref(), Some("paid"));
    }
}
