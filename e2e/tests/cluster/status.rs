use durablestore_e2e::Namespace;

#[test]
fn a_loading_engine_is_alive_and_not_ready() {
    let namespace = Namespace::create();
    // Twenty keys, at a second each.
    let store = namespace.ready_store("{config: {key-load-delay: 1000000}}");
    (0..20).for_each(|key| store.ask::<()>(&format!("SET {key} x")));
    store.kill_engine();
    store.wait_for("Reconciling", "Loading");
    assert_eq!(store.pod()["status"]["containerStatuses"][0]["ready"], false);
    store.wait_until_ready();
    assert_eq!((store.ask::<u64>("DBSIZE"), store.process().restarts), (20, 1));
}

#[test]
fn a_full_volume_is_reported_and_no_write_is_acknowledged() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{storage: {size: 400Mi}}");
    store.ask::<()>("SET order paid");
    let mut connection = store.connect("orders");
    store.fill_volume();
    // Larger than the room that a file system sets aside past the end of a file.
    redis::cmd("SET").arg("large").arg(vec![7u8; 16 << 20]).exec(&mut connection).unwrap_err();
    assert!(store.wait_for("Stalled", "AofWriteFailed").contains("spec.storage.size"));

    assert!(store.wait_for("VolumeFilling", "LittleRoom").contains("orders-1"));
    assert_eq!(store.wait_for_event("AofWriteFailed")["type"], "Warning");

    store.free_volume();
    store.wait_for_not("VolumeFilling", "EnoughRoom");
    store.wait_until_ready();
    assert_eq!(store.ask::<String>("GET order"), "paid");
    store.ask::<()>("SET order shipped");
}

#[test]
fn a_volume_that_fills_is_reported_and_grows_in_place_and_does_not_shrink() {
    let namespace = Namespace::create();
    let store = namespace
        .ready_store("{storage: {size: 400Mi}, persistence: {aof: {rewrite: {percentage: 0}}}}");
    let process = store.process();
    // The warning comes while writes still work, and growing the volume clears it.
    let [free, total] = ["volume_free_bytes", "volume_total_bytes"]
        .map(|it| store.primary().info(it).parse::<u64>().unwrap());
    let (mut session, value) = (store.connect("orders"), vec![b'x'; 1 << 20]);
    for _ in 0..(free - total / 6) >> 20 {
        redis::cmd("SET").arg("blob").arg(&value).exec(&mut session).unwrap();
    }
    store.wait_for("VolumeFilling", "LittleRoom");
    store.ask::<()>("SET order paid");
    store.apply_and_wait("{storage: {size: 1Gi}}");
    store.wait_for_not("VolumeFilling", "EnoughRoom");
    assert_eq!(namespace.get("pvc/orders-1")["status"]["capacity"]["storage"], "1Gi");
    store.apply("{storage: {size: 400Mi}}");
    assert!(store.wait_for("Stalled", "VolumeCannotShrink").contains("1Gi or more"));
    assert_eq!(store.process(), process);
}

#[test]
fn a_pod_is_not_given_up_for_one_that_would_be_refused() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{}");
    let process = store.process();
    store.apply("{resources: {requests: {memory: 2Gi}, limits: {memory: 1Gi}}}");
    assert!(store.wait_for("Stalled", "Refused").contains("memory limit"));
    store.apply_and_wait("{}");
    assert_eq!(store.process(), process);
}

#[test]
fn a_misspelt_storage_class_and_one_that_cannot_grow_are_named() {
    let namespace = Namespace::create();
    let store = namespace.store();
    store.apply("{storage: {storageClassName: etx4}}");
    assert!(store.wait_for("Reconciling", "Provisioning").contains("etx4"));
    store.apply_and_wait("{storage: {storageClassName: ext4}}");
    assert_eq!(namespace.get("pvc/orders-1")["spec"]["storageClassName"], "ext4");
    store.apply("{storage: {storageClassName: ext4, size: 2Gi}}");
    assert!(store.wait_for("Stalled", "VolumeCannotGrow").contains("another class"));
    store.ask::<()>("SET order paid");
}

#[test]
fn a_lost_volume_is_reported_and_not_replaced_by_an_empty_one() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{}");
    namespace.kubectl(&["delete", "pvc/orders-1", "--wait=false"]);
    store.wait_for("Stalled", "VolumeDeleted");
    namespace.kubectl(&["delete", "pod/orders-1"]);
    store.wait_for("Stalled", "VolumeLost");
    store.wait_for_passes(1);
    assert_eq!(namespace.kubectl(&["get", "pods,pvc", "--output=name"]), "");
}
