//! Specs as people write them, through `kubectl` and the API server's validation.

use durablestore_e2e::{Namespace, Store};

const DRY_RUN: &[&str] = &["apply", "--dry-run=server", "--filename=-"];

#[test]
fn a_bad_spec_is_refused_with_the_field_and_the_remedy() {
    let namespace = Namespace::create();
    for (spec, field, remedy) in [
        (
            "{persistence: {aof: {rewrite: {minSize: 64m}}}}",
            "rewrite.minSize",
            "write Mi, as in 64Mi",
        ),
        ("{persistence: {aof: {rewrite: {minSize: big}}}}", "rewrite.minSize", "such as 64Mi"),
        (
            "{persistence: {aof: {rewrite: {percentage: -1}}}}",
            "rewrite.percentage",
            "greater than or equal to 0",
        ),
        (
            "{persistence: {aof: {fsync: yes}}}",
            "spec.persistence.aof.fsync",
            r#""always", "everysec", "never""#,
        ),
        ("{persistence: {aof: {fsync: Always}}}", "spec.persistence.aof.fsync", r#""always""#),
        ("{persistence: {aof: {fsnyc: always}}}", "spec.persistence.aof.fsnyc", "unknown field"),
        ("{persistence: {savePoints: [{seconds: 60}]}}", "savePoints[0].changes", "Required"),
        (
            "{persistence: {savePoints: [{seconds: 0, changes: 1}]}}",
            "savePoints[0].seconds",
            "or equal to 1",
        ),
        ("{storage: {size: 10}}", "spec.storage.size", "add a unit"),
        ("{resources: {limits: {memory: 512m}}}", "spec.resources.limits.memory", "write Mi"),
        ("{instances: 0}", "spec.instances", "greater than or equal to 1"),
        (
            "{instances: 2, replication: {syncReplicas: 1, mode: Asynchronous}}",
            "syncReplicas",
            "set mode to Synchronous",
        ),
        ("{replication: {mode: sync}}", "replication.mode", r#""Synchronous", "Asynchronous""#),
        ("{instances: 2, replication: {syncReplicas: 2}}", "syncReplicas", "less than instances"),
        (
            "{instances: 2, replication: {syncReplicas: 1}, persistence: {aof: {enabled: false}}}",
            "syncReplicas",
            "needs the append-only file",
        ),
        ("{image: 'durablestore: 1'}", "spec.image", "no spaces"),
        ("{config: {appendfsync: always}}", "spec.config", "set spec.persistence.aof.fsync"),
        ("{config: {appendonly: no}}", "spec.config", "set spec.persistence.aof.enabled"),
        ("{config: {save: ''}}", "spec.config", "set spec.persistence.savePoints"),
        (
            "{config: {requirepass: hunter2}}",
            "spec.config",
            "use spec.auth or the password in the store's Secret",
        ),
        ("{config: {dir: /tmp}}", "spec.config", "dir could separate the engine from its data"),
        ("{config: {port: 7000}}", "spec.config", "port is managed by the operator"),
        ("{config: {include: /etc/passwd}}", "spec.config", "include cannot be used"),
        ("{config: {DIR: /tmp}}", "spec.config.DIR", "correct the name or remove it"),
        ("{config: {maxmemroy: 1gb}}", "spec.config.maxmemroy", "correct the name or remove it"),
        (r#"{config: {"hz 10\nmaxmemory": 1}}"#, "spec.config", "correct the name or remove it"),
        (r#"{config: {hz: "10\nappendonly no"}}"#, "spec.config.hz", r"should match '^[^\r\n]*"),
    ] {
        let refusal = namespace.try_kubectl(DRY_RUN, &Store::manifest(spec)).expect_err(spec);
        assert!(refusal.contains(field) && refusal.contains(remedy), "{spec}: {refusal}");
        assert!(!refusal.contains("hunter2"), "{refusal}");
    }
}

#[test]
fn a_name_that_no_service_can_have_is_refused() {
    let namespace = Namespace::create();
    for (name, remedy) in
        [(&*"a".repeat(51), "shorten it"), ("shop.orders", "dashes"), ("1st", "a letter")]
    {
        let manifest = Store::manifest("{}").replace("orders", name);
        let refusal = namespace.try_kubectl(DRY_RUN, &manifest).expect_err(name);
        assert!(refusal.contains("metadata.name") && refusal.contains(remedy), "{refusal}");
    }
}

#[test]
fn what_yaml_and_redis_habits_make_of_a_spec_is_what_was_meant() {
    let namespace = Namespace::create();
    let store = namespace.ready_store(
        "
  storage:
  persistence:
    aof:
      fsync: no
      rewrite:
        minSize: 32mb
    savePoints: []
  config:
    MaxClients: 500
    maxmemory: 2000000000
    maxmemory-clients: 64Mi
    aof-timestamp-enabled: yes
    latency-tracking: no
    slowlog-log-slower-than: -1
    timeout:
    notify-keyspace-events: |
      Ex",
    );
    for (name, value) in [
        ("appendfsync", "no"),
        ("auto-aof-rewrite-min-size", "33554432"),
        ("save", ""),
        ("maxclients", "500"),
        ("maxmemory", "2000000000"),
        ("maxmemory-clients", "67108864"),
        ("aof-timestamp-enabled", "yes"),
        ("latency-tracking", "no"),
        ("slowlog-log-slower-than", "-1"),
        ("timeout", "0"),
        ("notify-keyspace-events", "xE"),
    ] {
        assert_eq!(store.setting(name), value, "{name}");
    }
}

#[test]
fn text_from_a_spec_never_becomes_a_second_config_line() {
    let namespace = Namespace::create();
    let file = || namespace.get("configmap/orders-config")["data"]["redis.conf"].clone();
    let store = namespace.store();
    let text = r#"a" \n maxmemory 1 # $(SAVE)"#;
    store.apply_and_wait(&format!("{{config: {{syslog-ident: '{text}'}}}}"));
    assert_eq!(file().as_str().unwrap().lines().count(), 1);
    store.delete_pod();
    assert_eq!(store.setting("syslog-ident"), text);
    assert_eq!(store.setting("maxmemory"), "0");
}
