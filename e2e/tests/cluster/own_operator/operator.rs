use std::time::Instant;

use durablestore_e2e::{Namespace, eventually};

use crate::settings::{CHANGED, SHOWN};

#[test]
fn a_limited_operator_serves_its_namespaces_with_roles_alone_and_no_other() {
    let ([first, second], external) = (Namespace::with_own_operator(), Namespace::create());
    assert!(first.operator.may(&["get", "secrets", "--namespace", &second.name]));
    assert!(!first.operator.may(&["list", "durablestores", "--all-namespaces"]));
    assert!(!first.operator.may(&["get", "secrets", "--namespace", &external.name]));

    for namespace in [&external, &second, &first] {
        namespace.store().apply("{}");
    }
    first.store().back_up("nightly", "").wait_for("Completed");
    first.store().wait_for("BackedUp", "BackupCompleted");
    second.store().wait_until_ready();
    assert_eq!(external.store().status()["observedGeneration"], -1);
    assert_eq!(external.kubectl(&["get", "pods,pvc,secrets", "--output=name"]), "");
    let log = first.operator.log();
    assert!(log.contains(&first.name) && !log.contains("is forbidden: User"), "{log}");
}

#[test]
fn a_second_operator_takes_over_from_one_that_is_frozen_killed_or_stopped() {
    let [namespace] = Namespace::with_own_operator();
    let (store, operator) = (namespace.store(), &namespace.operator);
    store.apply("{}");
    let pods = operator.scale(2);
    let leading = || {
        eventually("both operators to answer", || {
            let leads = pods.iter().map(|pod| operator.metric(pod, "leader"));
            leads.sum::<Option<u64>>().ok_or(())
        })
    };
    store.wait_until_ready();
    assert_eq!(leading(), 1);
    // Times the takeover from when the fault is known to have happened.
    let takeover = |former: &str| {
        let started = Instant::now();
        eventually("another leader", || {
            operator.lease_holder().filter(|holder| holder != former).ok_or(())
        });
        println!("{former} was replaced after {:?}", started.elapsed());
        started.elapsed().as_secs()
    };

    let (holder, pod) = (operator.lease_holder().unwrap(), operator.wait_for_leader());
    let frozen = operator.freeze(&pod);
    assert!(takeover(&holder) < 10);
    frozen.undo();
    eventually("the first to stand by", || (leading() == 1).then_some(()).ok_or(()));
    assert_eq!(operator.restarts(), 0);

    let holder = operator.lease_holder().unwrap();
    operator.kill(&operator.wait_for_leader());
    assert!(takeover(&holder) < 10);
    store.apply_and_wait("{config: {slowlog-max-len: 7}}");
    assert_eq!((leading(), &*store.setting("slowlog-max-len")), (1, "7"));

    // An operator that is stopped must be replaced before its lease would expire.
    let holder = operator.lease_holder().unwrap();
    operator.stop(&operator.wait_for_leader());
    assert!(takeover(&holder) < 5);
}

#[test]
fn only_the_final_spec_deletes_data_and_a_deleted_namespace_is_not_held_up() {
    let namespaces = Namespace::with_own_operator();
    let [changed, orphaned, deleted, doomed] = &namespaces;
    namespaces.iter().for_each(|it| it.store().apply("{deletionPolicy: Delete}"));
    namespaces.iter().for_each(|it| it.store().wait_until_ready());
    changed.store().ask::<()>("SET order paid");
    doomed.kubectl(&["delete", "namespace", &doomed.name, "--wait=false"]);
    doomed.wait_until_gone("durablestore/orders");

    changed.operator.scale(0);
    changed.store().apply("{deletionPolicy: Retain}");
    for (namespace, cascade) in [
        (changed, "--cascade=foreground"),
        (orphaned, "--cascade=orphan"),
        (deleted, "--cascade=foreground"),
    ] {
        namespace.kubectl(&["delete", "dstore/orders", "--wait=false", cascade]);
    }
    changed.operator.scale(1);
    namespaces.iter().for_each(|it| it.wait_until_gone("durablestore/orders"));
    for object in ["pvc/orders-1", "secret/orders-auth", "configmap/orders-config"] {
        deleted.wait_until_gone(object);
        for metadata in [changed, orphaned].map(|it| it.get(object)["metadata"].take()) {
            let is_left = metadata["deletionTimestamp"].is_null();
            assert!(is_left && metadata["ownerReferences"].is_null(), "{metadata}");
            assert!(metadata["uid"].is_string(), "{object} is gone");
        }
    }
    changed.store().apply_and_wait("{}");
    assert_eq!(changed.store().ask::<String>("GET order"), "paid");
}

#[test]
fn applied_settings_take_effect_with_no_restart_and_hold_after_one() {
    let [namespace] = Namespace::with_own_operator();
    let store = namespace.ready_store("{}");
    let process = store.process();
    SHOWN.iter().for_each(|(name, value)| assert_ne!(store.setting(name), *value));

    store.apply_and_wait(CHANGED);
    SHOWN.iter().for_each(|(name, value)| assert_eq!(store.setting(name), *value));
    assert_eq!(store.process(), process);

    // Stop the operator, so that nothing corrects the settings after the restart.
    namespace.operator.scale(0);
    store.kill_engine();
    SHOWN.iter().for_each(|(name, value)| assert_eq!(store.setting(name), *value));
}

#[test]
fn a_store_that_does_not_answer_holds_up_no_other() {
    let [namespace, elsewhere] = Namespace::with_own_operator();
    let stuck = elsewhere.store();
    stuck.apply("{}");
    let store = namespace.ready_store("{}");
    stuck.wait_until_ready();

    let _frozen = stuck.primary().freeze();
    stuck.wait_for("Reconciling", "Unreachable");
    // The frozen store's passes now follow one another closely, and each waits for the engine. If the
    // operator ran one pass at a time, one of them would end between any two changes to another store.
    let mut length = 1000;
    eventually("three changes within one pass over the frozen store", || {
        let passes = stuck.counted("reconciles").unwrap();
        for _ in 0..3 {
            length += 1;
            store.apply(&format!("{{config: {{slowlog-max-len: {length}}}}}"));
            store.wait_until_ready();
        }
        let is_same_pass = stuck.counted("reconciles") == Some(passes);
        is_same_pass.then_some(()).ok_or(length)
    });
    assert_eq!(store.setting("slowlog-max-len"), length.to_string());
}
