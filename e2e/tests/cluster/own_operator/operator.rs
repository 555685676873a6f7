use durablestore_e2e::{Namespace, eventually};

use crate::settings::{CHANGED, SHOWN};

#[test]
fn a_limited_operator_serves_its_namespaces_with_roles_alone_and_no_other() {
    let ([first, second], outside) = (Namespace::with_own_operator(), Namespace::create());
    assert!(first.operator.may(&["get", "secrets", "--namespace", &second.name]));
    assert!(!first.operator.may(&["list", "durablestores", "--all-namespaces"]));
    assert!(!first.operator.may(&["get", "secrets", "--namespace", &outside.name]));

    for namespace in [&outside, &second, &first] {
        namespace.store().apply("{}");
    }
    first.store().back_up("nightly", "").wait_for("Completed");
    first.store().wait_for("BackedUp", "BackupCompleted");
    second.store().wait_until_ready();
    assert_eq!(outside.store().status()["observedGeneration"], -1);
    assert_eq!(outside.kubectl(&["get", "pods,pvc,secrets", "--output=name"]), "");
    let log = first.operator.log();
    assert!(log.contains(&first.name) && !log.contains("is forbidden: User"), "{log}");
}

#[test]
fn one_operator_leads_and_another_takes_over_when_it_is_killed() {
    let [namespace] = Namespace::with_own_operator();
    let store = namespace.store();
    store.apply("{}");
    let pods = namespace.operator.scale(2);
    let leaders =
        || pods.iter().filter(|pod| namespace.operator.metric(pod, "leader") == Some(1)).count();
    store.wait_until_ready();
    assert_eq!(leaders(), 1);

    let first = namespace.operator.lease_holder().unwrap();
    namespace.operator.kill(&namespace.operator.leader().unwrap());
    store.apply_and_wait("{persistence: {aof: {fsync: always}}}");
    assert_ne!(namespace.operator.lease_holder().unwrap(), first);
    assert_eq!(leaders(), 1);
    assert_eq!(store.setting("appendfsync"), "always");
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

    // With nobody to put the settings right afterwards.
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
    // Its passes now follow one another closely, and each waits for the engine. If passes took turns,
    // one of these would end between any two changes to another store.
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
