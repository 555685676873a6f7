//! Stores while the operator is down or being killed.

use durablestore_e2e::{History, Library, Load, Namespace, OTHER_BUILD, eventually};

use crate::backups::interrupt_backups;
use crate::outage::write_through_outage;

#[test]
fn stores_take_writes_while_the_operator_is_down() {
    let namespaces = Namespace::with_own_operator();
    let operator = &namespaces[0].operator;
    write_through_outage(&namespaces, |outage| {
        operator.scale(0);
        outage();
        operator.scale(1);
    });
}

#[test]
fn killing_the_operator_in_mid_backup_leaves_no_seal_and_no_duplicate() {
    let [namespace] = Namespace::with_own_operator();
    interrupt_backups(&namespace, |_| namespace.operator.crash());
}

#[test]
fn an_upgrade_ends_well_with_the_operator_killed_at_its_steps() {
    let [namespace] = Namespace::with_own_operator();
    let store = namespace.ready_store("{}");
    let mut load = Load::start(&store, &[Library::GoRedis, Library::Ioredis]);
    let kill_once = |has_come: &dyn Fn(Option<&str>) -> bool| {
        eventually("a step of the upgrade", || {
            let status = store.status();
            if has_come(status["upgrade"]["step"].as_str()) { Ok(()) } else { Err(status) }
        });
        namespace.operator.crash();
    };
    let spec = |upgrade: &str| format!("{{image: '{OTHER_BUILD}', upgrade: {upgrade}}}");

    // The partition and the supervision each hold the upgrade at a step.
    let partition = store.primary().cut_off_from_peers();
    store.apply(&spec("{mode: Supervised}"));
    kill_once(&|step| step.is_some());
    kill_once(&|step| step == Some("Syncing"));
    partition.undo();
    kill_once(&|step| step == Some("AwaitingApproval"));
    let revision = store.status()["upgrade"]["revision"].take();
    store.apply(&spec(&format!("{{mode: Supervised, approvedRevision: {revision}}}")));
    kill_once(&|step| step != Some("AwaitingApproval"));
    store.wait_until_upgraded(1, OTHER_BUILD);
    store.wait_for_volumes(1);
    load.wait_for_replies(&store);
    load.verify(&store);
}

#[test]
fn a_failover_ends_well_with_the_operator_killed_at_its_steps() {
    let [namespace] = Namespace::with_own_operator();
    let store = namespace.ready_store("{instances: 3}");
    let (former, history) = (store.primary(), History::record(&store));
    history.wait_for_replies();
    let isolation = former.isolate();
    eventually("an election", || {
        let status = store.status();
        if status["primary"] == former.name { Err(status) } else { Ok(()) }
    });
    namespace.operator.crash();
    store.primary_other_than(&former.name);
    namespace.operator.crash();
    history.wait_for_replies();
    isolation.undo();
    store.wait_for_instances(3);
    history.verify(&store);
}
