//! Adding, removing and rebuilding replicas.

use std::collections::BTreeSet;

use durablestore_e2e::{ClientProfile, Instance, Namespace, PrimaryTerms, ask, eventually};

#[test]
fn scaling_spreads_the_instances_and_never_removes_the_primary() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{}");
    store.ask::<()>("SET order paid");
    namespace.kubectl(&["scale", "durablestore/orders", "--replicas=3"]);
    store.wait_for_instances(3);
    let nodes: BTreeSet<_> = store.instances().iter().map(|it| it.node().name).collect();
    assert_eq!(nodes.len(), 3);
    for instance in store.instances() {
        assert_eq!(instance.read::<String>("GET order"), "paid");
    }
    eventually("a budget of one disruption", || {
        let status = namespace.get("pdb/orders")["status"].take();
        if status["disruptionsAllowed"] == 1 { Ok(()) } else { Err(status) }
    });

    // Move the primary away from the instance that scaling down would keep anyway.
    namespace.kubectl(&["delete", "pod/orders-1"]);
    let primary = store.primary_other_than("orders-1");
    store.wait_for_instances(3);
    let (process, terms) =
        (primary.process(), PrimaryTerms::record(&store, &[ClientProfile::STICKY]));
    namespace.kubectl(&["scale", "durablestore/orders", "--replicas=1"]);
    store.wait_for_instances(1);
    store.wait_for_volumes(1);
    terms.wait_for_replies();
    assert_eq!((store.process(), terms.errors()), (process, vec![]));
}

#[test]
fn the_read_service_holds_only_instances_that_are_in_sync() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{instances: 2}");
    let wait_for_readers = |names: &[&str]| {
        eventually("the read Service to change", || {
            Some(store.readers()).filter(|readers| readers != names).map_or(Ok(()), Err)
        });
    };
    wait_for_readers(&["orders-1", "orders-2"]);
    let refusal = ask::<()>(&mut store.connect("orders-read"), "SET order paid").unwrap_err();
    assert_eq!(refusal.code(), Some("READONLY"));

    let partition = store.primary().cut_off_from_peers();
    store.ask::<()>("SET order paid");
    wait_for_readers(&["orders-1"]);
    partition.undo();
    wait_for_readers(&["orders-1", "orders-2"]);
    assert_eq!(store.instance("orders-2").read::<String>("GET order"), "paid");
}

#[test]
fn a_replica_with_a_lost_or_a_damaged_volume_is_rebuilt() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{instances: 2}");
    store.ask::<()>("SET order paid");
    let (process, terms) =
        (store.process(), PrimaryTerms::record(&store, &[ClientProfile::STICKY]));
    for befall in [Instance::lose_volume, Instance::damage_volume] {
        let replica = store.replicas().remove(0);
        befall(&replica);
        namespace.wait_until_gone(&format!("pvc/{}", replica.name));
        store.wait_for_instances(2);
        assert_eq!(store.replicas()[0].read::<String>("GET order"), "paid");
    }
    terms.wait_for_replies();
    assert_eq!((store.process(), terms.errors()), (process, vec![]));
}
