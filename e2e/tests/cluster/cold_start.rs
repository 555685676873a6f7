//! A cold start, in which every instance of a store starts again.

use durablestore_e2e::{ClientProfile, Namespace, Node, PrimaryTerms, parameter};

/// The orders in which to start the stale replica, the up-to-date replica and the primary.
const START_ORDERS: [[usize; 3]; 6] =
    [[0, 1, 2], [0, 2, 1], [1, 0, 2], [2, 0, 1], [1, 2, 0], [2, 1, 0]];

#[test]
fn a_cold_start_in_any_order_gives_one_writer_with_the_newest_data() {
    let namespace = Namespace::create();
    let label = &namespace.name;
    let mut labels = Vec::from_iter(Node::workers().iter().map(|node| node.label(label)));
    let store = namespace
        .ready_store(&format!("{{instances: 3, placement: {{nodeSelector: {{{label}: 'yes'}}}}}}"));
    for (round, order) in START_ORDERS.iter().cycle().take(parameter("ROUNDS", 1)).enumerate() {
        let instances = [store.replicas(), vec![store.primary()]].concat();
        let nodes: Vec<_> = instances.iter().map(|instance| instance.node()).collect();
        assert!(nodes[0] != nodes[1] && nodes[1] != nodes[2] && nodes[2] != nodes[0], "{nodes:?}");
        let lag = instances[0].isolate();
        store.write_to_a_replica(&format!("SET newest {round}"));

        // A volume is tied to its node, so its instance cannot start while that node lacks the label.
        labels.clear();
        store.kill_all_pods();
        lag.undo();
        let terms = PrimaryTerms::record(&store, &ClientProfile::MIXED);
        for &next in order {
            labels.push(nodes[next].label(label));
            instances[next].connect();
            store.wait_for_passes(3);
        }
        store.wait_for_instances(3);
        terms.wait_for_replies();
        assert_eq!(terms.verify(), 1);
        for instance in &instances {
            assert_eq!(
                instance.read::<Option<usize>>("GET newest"),
                Some(round),
                "{}",
                instance.name
            );
        }
    }
}
