//! A store that replicates an external server until its spec says otherwise.

use durablestore_e2e::{ExternalServer, Namespace, ask, eventually};
use serde_json::json;

#[test]
fn a_store_follows_redis_until_it_is_cut_over() {
    import_from("redis-server");
}

#[test]
fn a_store_follows_valkey_until_it_is_cut_over() {
    import_from("valkey-server");
}

fn import_from(program: &str) {
    let namespace = Namespace::create();
    let source = ExternalServer::start(program);
    let mut session = source.connect();
    ask::<()>(&mut session, "HSET order state paid").unwrap();
    namespace.create_secret("old", &json!({"password": source.password}));

    let (store, host, port) = (namespace.store(), source.address.ip(), source.address.port());
    let follow = format!("{{host: '{host}', port: {port}, credentialsSecret: old}}");
    store.apply(&format!("{{instances: 2, bootstrap: {{follow: {follow}}}}}"));
    store.wait_for("Reconciling", "Following");
    ask::<()>(&mut session, "SET later 1").unwrap();
    eventually("the store to have it", || {
        store.instance("orders-1").read::<Option<u64>>("GET later").ok_or(())
    });

    // The store cannot tell whether it has every write of a server that does not report its offset.
    ask::<()>(&mut session, "ACL SETUSER default -info").unwrap();
    store.apply("{instances: 2}");
    assert!(store.wait_for("Stalled", "CuttingOver").contains("NOPERM"));
    store.instance("orders-1").kill();
    ask::<()>(&mut session, "ACL SETUSER default +info").unwrap();
    store.wait_for_instances(2);
    ask::<()>(&mut session, "SET later 100").unwrap();
    store.write_to_a_replica("INCR later");
    for instance in store.instances() {
        assert_eq!(instance.read::<String>("HGET order state"), "paid");
        assert_eq!(instance.read::<u64>("GET later"), 2);
    }
    eventually("the source to have no replica", || {
        let info: String = ask(&mut session, "INFO replication").unwrap();
        if info.contains("connected_slaves:0") { Ok(()) } else { Err(info) }
    });
}
