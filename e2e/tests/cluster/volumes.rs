//! Volumes that come back without the store's data.

use durablestore_e2e::{Namespace, ask};

#[test]
fn a_store_whose_only_volume_comes_back_empty_says_so_and_serves_nothing() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{}");
    store.ask::<()>("SET order paid");
    let instance = store.primary();
    instance.empty_volume();
    assert!(store.wait_for("Stalled", "DataLost").contains("Put a volume back"));
    // An instance that cannot serve a client disconnects it, so that the client finds one that can.
    let error = ask::<Option<String>>(&mut instance.connect(), "GET order").unwrap_err();
    assert!(error.is_connection_dropped(), "{error}");

    // Try the other remedy that the condition's message names.
    store.delete();
    store.apply_and_wait("{}");
    assert_eq!(store.ask::<u64>("DBSIZE"), 0);
}

#[test]
fn a_volume_of_another_store_is_reported_and_left_as_it_is() {
    let (namespace, elsewhere) = (Namespace::create(), Namespace::create());
    elsewhere.store().apply("{}");
    let store = namespace.ready_store("{instances: 2}");
    store.write_to_a_replica("SET order ours");
    elsewhere.store().ask::<()>("SET order theirs");
    let pack = "tar --create --gzip --directory /data . | base64 --wrap=0";
    let files = elsewhere.kubectl(&["exec", "orders-1", "--", "sh", "-c", pack]);

    let replica = store.replicas().remove(0);
    replica
        .change_volume(&format!("find . -mindepth 1 -delete; echo {files} | base64 -d | tar xz"));
    let is_reported = || {
        assert!(store.wait_for("Stalled", "ForeignVolume").contains(&replica.name));
        store.wait_for_passes(3);
        namespace.kubectl(&["exec", &replica.name, "--", "grep", "-rq", "theirs", "/data"]);
    };
    is_reported();
    assert_eq!(store.ask::<String>("GET order"), "ours");
    assert_eq!(store.readers(), ["orders-1"]);

    // A store that is applied again finds both claims, and cannot tell which is its own.
    store.delete();
    store.apply("{instances: 2}");
    is_reported();
    assert!(store.status()["primary"].is_null());
}
