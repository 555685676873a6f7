//! Nodes that are lost or drained.

use durablestore_e2e::{History, Library, Load, Namespace, Node, parameter};

use crate::SYNCHRONOUS;

#[test]
fn a_frozen_or_unplugged_node_leaves_a_synchronous_store_linearizable() {
    let namespace = Namespace::create();
    let store = namespace.ready_store(SYNCHRONOUS);
    for _ in 0..parameter("ROUNDS", 1) {
        let history = History::record(&store);
        history.wait_for_replies();
        for befall in [Node::freeze, Node::unplug] {
            let former = store.primary();
            let fault = befall(&former.node());
            store.primary_other_than(&former.name);
            history.wait_for_replies();
            fault.undo();
            store.wait_until_whole(3);
            history.wait_for_replies();
        }
        history.verify(&store);
    }
}

#[test]
fn draining_the_primarys_node_under_load_fails_loses_and_repeats_nothing() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{instances: 2}");
    let mut load = Load::start(&store, &Library::ALL);
    for _ in 0..parameter("ROUNDS", 1) {
        let former = store.primary();
        let (node, label) = (former.node(), format!("test={}", namespace.name));
        // Other stores may be on the node, such as the demo's.
        namespace.kubectl(&["label", "pods", "--all", &label]);
        let cordon = node.cordon();
        namespace.kubectl(&["drain", &node.name, "--pod-selector", &label, "--timeout=4m"]);
        assert_ne!(store.primary().node(), node);
        load.wait_for_replies(&store);
        cordon.undo();
        store.wait_until_whole(2);
    }
    load.verify(&store);
}
