//! Clusters of shards under real clients and faults.

use durablestore_e2e::{
    CertificateAuthority, Cluster, History, Library, Load, Namespace, Node, OTHER_BUILD, ask,
    eventually, is_ready,
};
use serde_json::{Value, json};
use std::collections::BTreeSet;
use std::time::{Duration, Instant};

/// Adds enough keys for a move to last until a fault has been injected, however fast the engine is, and
/// returns their number.
fn fill_for_long_moves(cluster: &Cluster) -> usize {
    let (start, mut keys) = (Instant::now(), 0);
    while start.elapsed() < Duration::from_secs(10) && keys < 3_000_000 {
        cluster.fill(keys..keys + 20_000);
        keys += 20_000;
    }
    keys
}

fn reshard(cluster: &Cluster, shards: usize) {
    cluster.scale(shards);
    cluster.wait_until_ready();
    assert_eq!((cluster.shards().len(), cluster.list("durablestore").len()), (shards, shards));
}

fn pod_uids(cluster: &Cluster) -> BTreeSet<String> {
    cluster.list("pod").iter().map(|pod| pod["metadata"]["uid"].to_string()).collect()
}

#[test]
fn one_three_five_and_two_shards_and_an_upgrade_fail_lose_and_repeat_nothing() {
    let namespace = Namespace::create();
    let cluster = namespace.ready_cluster("{shards: 1}");
    cluster.fill(0..10_000);
    let mut load = Load::start(&cluster, &Library::CLUSTERED);
    for shards in [3, 5, 2] {
        reshard(&cluster, shards);
        load.wait_for_replies(&cluster);
    }
    cluster.apply(&format!("{{shards: 2, template: {{image: '{OTHER_BUILD}'}}}}"));
    eventually("the upgrade", || {
        let stores = cluster.list("durablestore");
        let upgrading = stores.iter().filter(|store| store["status"]["upgrade"].is_object());
        assert!(upgrading.count() <= 1, "two shards are upgraded at once");
        stores.iter().all(|store| store["status"]["image"] == OTHER_BUILD).then_some(()).ok_or(())
    });
    cluster.wait_until_ready();
    load.wait_for_replies(&cluster);
    load.verify(&cluster);
    assert_eq!(cluster.ask::<usize>("GET filler:9999"), 9999);

    // A settled cluster is not written to.
    let versions = || {
        let objects =
            ["durablestore", "secret", "service"].into_iter().flat_map(|it| cluster.list(it));
        Vec::from_iter(
            objects.chain([cluster.object()]).map(|it| it["metadata"]["resourceVersion"].clone()),
        )
    };
    let before = versions();
    std::thread::sleep(Duration::from_secs(12));
    assert_eq!(versions(), before);
}

#[test]
fn the_history_is_linearizable_when_the_operator_a_source_and_a_target_die_during_moves() {
    let namespace = Namespace::create();
    let cluster = namespace.ready_cluster("{shards: 1, template: {instances: 2}}");
    let keys = fill_for_long_moves(&cluster);
    let history = History::record(&cluster);
    for (round, shards) in [2, 3, 1].into_iter().enumerate() {
        cluster.scale(shards);
        let [source, target] = cluster.wait_for_move();
        match round {
            0 => source.kill(),
            1 => target.kill(),
            _ => namespace.operator.crash(),
        }
        cluster.wait_until_ready();
        history.wait_for_replies();
    }
    history.verify(&cluster);
    assert_eq!(cluster.count_keys(), keys);
}

#[test]
fn a_spec_that_is_changed_back_during_a_move_converges_and_fails_nothing() {
    let namespace = Namespace::create();
    let cluster = namespace.ready_cluster("{shards: 1}");
    let keys = fill_for_long_moves(&cluster);
    let mut load = Load::start(&cluster, &[Library::GoRedis]);
    cluster.scale(2);
    cluster.wait_for_move();
    reshard(&cluster, 1);
    load.wait_for_replies(&cluster);
    load.verify(&cluster);
    assert!(namespace.list("event", "").iter().any(|event| event["reason"] == "MoveUndone"));
    assert_eq!(cluster.count_keys(), keys);
}

#[test]
fn a_cluster_gains_tls_and_reshards_with_one_authority_and_no_restart() {
    let namespace = Namespace::create();
    let cluster = namespace.ready_cluster("{shards: 2}");
    cluster.ask::<()>("SET a paid");
    let spec = |shards, plaintext| {
        format!(
            "{{shards: {shards}, template: {{tls: {{allowPlaintext: {plaintext}}}, \
             auth: {{users: [{{name: jobs, rules: '~* +@all'}}]}}}}}}"
        )
    };
    cluster.apply(&spec(2, true));
    cluster.wait_until_ready();
    let (pods, authority) = (pod_uids(&cluster), namespace.store().secret("ca.crt"));

    // The load's own bookkeeping needs plain connections, which its programs never use.
    let mut load = Load::start(&cluster, &Library::RECONNECTING);
    for (shards, plaintext) in [(3, false), (2, false), (2, true)] {
        cluster.apply(&spec(shards, plaintext));
        cluster.wait_until_ready();
        assert!(shards < 3 || pod_uids(&cluster).is_superset(&pods));
    }
    load.wait_for_replies(&cluster);
    load.verify(&cluster);
    assert_eq!(namespace.store().secret("ca.crt"), authority);

    let (mut session, password) =
        (cluster.connect("orders"), namespace.store().secret_value("orders-user-jobs", "password"));
    ask::<()>(&mut session, &format!("AUTH jobs {password}")).unwrap();
    assert_eq!(cluster.ask::<String>("GET a"), "paid");
    let mounted = cluster.primary("orders-shard-0").pod()["spec"]["volumes"].to_string();
    assert!(mounted.contains(r#""path":"tls.key"}],"name":"orders-issued-tls""#), "{mounted}");
}

#[test]
fn a_cluster_changes_to_a_wildcard_certificate_of_another_authority_and_then_reshards() {
    let namespace = Namespace::create();
    let cluster = namespace.ready_cluster("{shards: 2, template: {tls: {}}}");
    let issued = cluster.secret("ca.crt");
    CertificateAuthority::create().issue(&namespace, &format!("*.{}.svc", namespace.name));
    cluster.apply("{shards: 2, template: {tls: {secretName: cert}}}");
    let given = namespace.store().secret_value("cert", "ca.crt");
    eventually("the first shard to trust both authorities, with no pod of the old one", || {
        let trusted = namespace.store().secret_value("orders-shard-0-internal", "ca.crt");
        let has_both = [&issued, &given].iter().all(|it| trusted.contains(it.trim()));
        let is_upgraded = namespace.get("pod/orders-shard-0-1").is_null();
        (has_both && is_upgraded).then_some(()).ok_or(trusted)
    });
    cluster.wait_until_ready();
    reshard(&cluster, 1);
    assert_eq!(cluster.secret("ca.crt").trim(), given.trim());
}

#[test]
fn a_deleted_cluster_comes_back_with_its_keys_unless_its_policy_deletes_them() {
    let namespace = Namespace::create();
    let cluster = namespace.ready_cluster("{shards: 1}");
    cluster.fill(0..3000);
    reshard(&cluster, 3);
    let password = namespace.store().secret("password");
    cluster.delete();
    namespace.ready_cluster("{shards: 2, template: {deletionPolicy: Delete}}");
    assert_eq!((cluster.count_keys(), namespace.store().secret("password")), (3000, password));

    namespace.kubectl(&["delete", "durablestore/orders-shard-1"]);
    eventually("the store to come back", || {
        let store = namespace.get("durablestore/orders-shard-1");
        if is_ready(&store) { Ok(()) } else { Err(store) }
    });
    assert_eq!(cluster.count_keys(), 3000);

    cluster.delete();
    for kind in ["pvc", "secret", "configmap", "service", "durablestore"] {
        eventually(kind, || cluster.list(kind).pop().map_or(Ok(()), Err));
    }
}

#[test]
fn a_shrink_that_would_not_fit_stalls_until_the_limit_is_raised() {
    let namespace = Namespace::create();
    let spec = |shards, limit| {
        format!("{{shards: {shards}, template: {{config: {{maxmemory: {limit}}}}}}}")
    };
    let cluster = namespace.ready_cluster(&spec(2, "64mb"));
    ["a", "b"].iter().for_each(|key| cluster.ask(&format!("SETRANGE {key} 36000000 x")));
    let before = cluster.status()["map"].take();
    cluster.apply(&spec(1, "64mb"));
    let message = cluster.wait_for("Stalled", "DoesNotFit");
    assert!(message.contains("maxmemory of 64 MiB"), "{message}");
    assert_eq!(cluster.status()["map"], before);
    namespace.ready_cluster(&spec(1, "256mb"));
    assert_eq!(cluster.ask::<usize>("STRLEN a"), 36_000_001);
}

#[test]
fn primaries_spread_over_the_nodes_and_clients_outside_get_a_node_port_for_each() {
    let (namespace, node) = (Namespace::create(), format!("node/{}", Node::workers()[0].name));
    let host =
        namespace.kubectl(&["get", &node, "--output=jsonpath={.status.addresses[0].address}"]);
    let spec = json!({
        "shards": 3,
        "announce": {"host": host},
        "template": {"instances": 2, "service": {"type": "NodePort"}},
    });
    let cluster = namespace.ready_cluster(&spec.to_string());
    let nodes = Vec::from_iter(cluster.shards().iter().map(|it| cluster.primary(it).node().name));
    assert!(BTreeSet::from_iter(&nodes).len() >= 2, "{nodes:?}");

    let slots: String = ask(&mut cluster.connect("orders"), "CLUSTER NODES").unwrap();
    for shard in cluster.shards() {
        let port: &Value =
            &namespace.get(&format!("service/{shard}"))["spec"]["ports"][0]["nodePort"];
        assert!(slots.contains(&format!("{host}:{port}@")), "{slots}");
    }
    ["a", "b", "c"]
        .iter()
        .for_each(|key| assert_eq!(cluster.ask::<u64>(&format!("INCR {key}")), 1));
}
