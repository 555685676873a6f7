//! A cluster that moves in from a stock Redis Cluster.

use durablestore_e2e::{ExternalServer, Namespace, ask, eventually};
use serde_json::json;

const KEYS: usize = 300;

/// Writes every key at whichever of the nodes takes it.
fn write_all(nodes: &[&ExternalServer], value: &str) {
    let mut sessions = Vec::from_iter(nodes.iter().map(|node| node.connect()));
    for key in 0..KEYS {
        eventually("a node to take the write", || {
            let mut replies =
                sessions.iter_mut().map(|it| ask::<()>(it, &format!("SET k{key} {value}")));
            replies.find(Result::is_ok).map(drop).ok_or(())
        });
    }
}

#[test]
fn a_cluster_follows_a_redis_cluster_through_its_failover_and_cuts_over_to_more_shards() {
    let namespace = Namespace::create();
    let [first, second, replica] = ExternalServer::start_cluster("redis-server-8.8");
    ask::<()>(&mut first.connect(), "CLUSTER ADDSLOTSRANGE 0 999 9000 16383").unwrap();
    ask::<()>(&mut second.connect(), "CLUSTER ADDSLOTSRANGE 1000 8999").unwrap();
    let id: String = ask(&mut second.connect(), "CLUSTER MYID").unwrap();
    eventually("the replica to know its primary", || {
        ask::<()>(&mut replica.connect(), &format!("CLUSTER REPLICATE {id}"))
    });
    write_all(&[&first, &second], "early");
    namespace.create_secret("old", &json!({"password": first.password}));

    let (cluster, host, port) = (namespace.cluster(), first.address.ip(), first.address.port());
    let follow = format!("{{host: '{host}', port: {port}, credentialsSecret: old}}");
    cluster.apply(&format!(
        "{{shards: 3, template: {{instances: 1}}, bootstrap: {{follow: {follow}}}}}"
    ));
    cluster.wait_for("Reconciling", "Following");

    ask::<()>(&mut replica.connect(), "CLUSTER FAILOVER TAKEOVER").unwrap();
    drop(second);
    eventually("the first node to know of the failover", || {
        let moved = ask::<()>(&mut first.connect(), "GET b").unwrap_err().to_string();
        if moved.contains(&replica.address.port().to_string()) { Ok(()) } else { Err(moved) }
    });
    write_all(&[&first, &replica], "late");
    eventually("the new primary to be followed", || {
        let followed = &cluster.status()["following"]["primaries"][1]["port"];
        (*followed == replica.address.port()).then_some(()).ok_or(followed.clone())
    });
    write_all(&[&first, &replica], "last");
    cluster.apply("{shards: 3, template: {instances: 1}}");
    cluster.wait_until_ready();
    assert_eq!((cluster.shards().len(), cluster.count_keys()), (3, KEYS));
    for key in 0..KEYS {
        assert_eq!(cluster.ask::<String>(&format!("GET k{key}")), "last");
    }
}
