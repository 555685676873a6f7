use durablestore_e2e::Namespace;

pub const CHANGED: &str = "
  persistence:
    aof: {fsync: everysec, rewrite: {percentage: 50, minSize: 1Gi}}
    savePoints: [{seconds: 900, changes: 7}]
  config: {maxmemory-policy: allkeys-lru}";

pub const SHOWN: [(&str, &str); 5] = [
    ("appendfsync", "everysec"),
    ("save", "900 7"),
    ("auto-aof-rewrite-percentage", "50"),
    ("auto-aof-rewrite-min-size", "1073741824"),
    ("maxmemory-policy", "allkeys-lru"),
];

#[test]
fn a_removed_setting_returns_to_its_default_and_one_changed_by_hand_to_the_spec() {
    let namespace = Namespace::create();
    let store = namespace.ready_store(CHANGED);
    let process = store.process();
    store.apply_and_wait("{}");
    assert_eq!(store.setting("maxmemory-policy"), "noeviction");
    assert_eq!(store.setting("save"), "");

    store.administer::<()>("CONFIG SET appendfsync no");
    assert_eq!(store.wait_for_event("DriftCorrected")["type"], "Warning");
    assert_eq!(store.setting("appendfsync"), "always");
    assert_eq!(store.process(), process);
}

#[test]
fn a_bad_config_value_is_reported_and_stops_no_pod() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{config: {maxmemory: 100mb}}");
    store.apply("{config: {maxmemory: plenty, maxmemory-policy: lru}}");
    let message = store.wait_for("Stalled", "InvalidConfig");
    for words in ["spec.config.maxmemory: ", "spec.config.maxmemory-policy: ", "allkeys-lru"] {
        assert!(message.contains(words), "{message}");
    }
    store.delete_pod();
    assert_eq!(store.setting("maxmemory"), "104857600");
    store.apply_and_wait("{config: {maxmemory: 200mb}}");
    assert_eq!(store.setting("maxmemory"), "209715200");
}

#[test]
fn a_setting_that_is_read_at_start_gets_a_new_pod() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{}");
    store.ask::<()>("SET order paid");
    store.apply_and_wait("{config: {databases: 32}}");
    assert_eq!(store.setting("databases"), "32");
    assert_eq!(store.ask::<String>("GET order"), "paid");
}
