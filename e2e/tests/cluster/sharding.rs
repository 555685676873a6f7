//! A cluster of shards. The longer tests are in `platforms/sharding.rs`.

use durablestore_e2e::{Library, Load, Namespace, ask};

use crate::gitops::ArgoCd;
use crate::plugin::plugin;

#[test]
fn a_cluster_grows_and_shrinks_under_load_and_its_removed_address_redirects() {
    let namespace = Namespace::create();
    let cluster = namespace.ready_cluster("{shards: 1}");
    let (argo, mut load) = (ArgoCd::configured(), Load::start(&cluster, &[Library::GoRedis]));
    cluster.scale(2);
    assert!(argo.health(&cluster.object()).starts_with("Progressing"));
    cluster.wait_until_ready();
    assert!(argo.health(&cluster.object()).starts_with("Healthy"));
    load.wait_for_replies(&cluster);

    // The key `a` is the second shard's, and `b` the first one's.
    let run =
        |words: &str, input| plugin(&format!("-n {} {words}", namespace.name), input).unwrap();
    let script = "SET b 1\nMULTI\nINCRBY a 7\nEXEC\nGET b\n";
    assert_eq!(run("cli orders", script), "OK\nOK\nQUEUED\n7\n1\n");
    let screen = run("status orders", "");
    assert_eq!(screen.matches("Serving  8192").count(), 2, "{screen}");

    cluster.scale(1);
    cluster.wait_until_ready();
    load.wait_for_replies(&cluster);
    load.verify(&cluster);
    assert_eq!(cluster.list("durablestore").len(), 1);
    namespace.wait_until_gone("pvc/orders-shard-1-1");
    assert_eq!(ask(&mut cluster.connect("orders-shard-1"), "GET a"), Ok(7));
}
