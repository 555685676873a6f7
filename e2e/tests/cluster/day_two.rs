//! Drift, pausing, and the controls over pods and Services.

use durablestore_e2e::{Namespace, eventually};
use serde_json::{Value, json};

#[test]
fn drift_is_put_right_unless_paused_and_what_others_own_is_left_alone() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{}");
    let before = namespace.get("durablestore/orders");
    let edit = json!({"metadata": {"labels": {"team": "a"}}, "spec": {"selector": {"app": "x"}, "sessionAffinity": "ClientIP"}});
    namespace.kubectl(&["patch", "service/orders", "--patch", &edit.to_string()]);
    let note = store.wait_for_event("DriftCorrected")["message"].to_string();
    assert!(note.contains("Service orders"), "{note}");
    let service = namespace.get("service/orders");
    assert_eq!(
        (&service["metadata"]["labels"]["team"], &service["spec"]["sessionAffinity"]),
        (&json!("a"), &json!("ClientIP"))
    );
    assert!(service["spec"]["selector"]["app"].is_null());

    namespace.kubectl(&["delete", "service/orders-read"]);
    eventually("an event of that too", || {
        let events = namespace.list("event", "");
        let tells = |it: &Value| {
            it["reason"] == "DriftCorrected" && it["message"] == "Done: create Service orders-read."
        };
        events.iter().any(tells).then_some(()).ok_or(())
    });

    namespace.kubectl(&["annotate", "dstore/orders", "durablestore.io/paused=true"]);
    store.wait_for("Reconciling", "Paused");
    namespace.kubectl(&["delete", "service/orders-read"]);
    store.administer::<()>("CONFIG SET appendfsync no");
    store.wait_for_passes(3);
    assert!(namespace.get("service/orders-read").is_null());
    assert_eq!(store.setting("appendfsync"), "no");

    namespace.kubectl(&["annotate", "dstore/orders", "durablestore.io/paused-"]);
    store.wait_until_ready();
    store.connect("orders-read");
    assert_eq!(store.setting("appendfsync"), "always");
    let after = namespace.get("durablestore/orders");
    assert_eq!((&after["spec"], &after["metadata"]["generation"]), (&before["spec"], &json!(1)));
}

const PLACED: &str = "
  resources: {requests: {memory: 64Mi}, limits: {memory: 200M}}
  imagePullSecrets: [{name: registry}]
  placement:
    priorityClassName: durablestore-test
    tolerations: [{key: dedicated, operator: Exists}]
    topologySpreadConstraints:
      - {maxSkew: 1, topologyKey: kubernetes.io/hostname, whenUnsatisfiable: ScheduleAnyway}
    affinity:
      nodeAffinity:
        requiredDuringSchedulingIgnoredDuringExecution:
          nodeSelectorTerms:
            - matchExpressions: [{key: kubernetes.io/hostname, operator: In, values: [durablestore-worker2]}]";

const CUSTOMIZED: &str = "
  pods: {labels: {team: a}, annotations: {example.com/note: 'a, b'}}
  service: {type: NodePort, annotations: {example.com/balancer: inner}}
  networkPolicy: {metrics: [{namespaceSelector: {matchLabels: {role: monitoring}}, podSelector: {matchLabels: {}}}]}";

#[test]
fn the_controls_over_pods_services_and_the_network_take_effect_and_can_be_taken_back() {
    let namespace = Namespace::create();
    let class = json!({"apiVersion": "scheduling.k8s.io/v1", "kind": "PriorityClass", "metadata": {"name": "durablestore-test"}, "value": 7, "preemptionPolicy": "Never"});
    namespace.try_kubectl(&["apply", "--filename=-"], &class.to_string()).unwrap();
    let store = namespace.ready_store(&format!("{PLACED}{CUSTOMIZED}"));
    let (pod, process) = (store.pod(), store.process());
    let spec = &pod["spec"];
    assert_eq!((&spec["nodeName"], &spec["priority"]), (&json!("durablestore-worker2"), &json!(7)));
    assert_eq!(spec["imagePullSecrets"], json!([{"name": "registry"}]));
    assert_eq!(spec["tolerations"][0]["key"], "dedicated");
    assert_eq!(
        spec["topologySpreadConstraints"][0]["labelSelector"]["matchLabels"]["durablestore.io/store"],
        "orders"
    );
    assert_eq!(pod["metadata"]["labels"]["team"], "a");
    assert_eq!(store.setting("maxmemory"), "140000000");

    let service = namespace.get("service/orders");
    assert_eq!(service["metadata"]["annotations"]["example.com/balancer"], "inner");
    assert!(service["spec"]["ports"][0]["nodePort"].is_u64());
    let rules = namespace.get("networkpolicy/orders")["spec"]["ingress"].take();
    assert_eq!(
        rules[0]["from"][0]["namespaceSelector"]["matchLabels"]["kubernetes.io/metadata.name"],
        "durablestore-system"
    );
    assert_eq!(
        (&rules[1]["from"], &rules[2]["ports"][0]["port"]),
        (&json!([{"podSelector": {}}]), &json!(9121))
    );
    // This cluster enforces no NetworkPolicy, so only check that the selectors find the real pods.
    for (peer, place, count) in [(0, "durablestore-system", 2), (1, &namespace.name, 1)] {
        let labels = rules[0]["from"][peer]["podSelector"]["matchLabels"].as_object().unwrap();
        let (key, value) = labels.iter().next().unwrap();
        let selector = format!("{key}={}", value.as_str().unwrap());
        assert_eq!(Namespace::existing(place).list("pod", &selector).len(), count, "{selector}");
    }
    // What the API server fills in must not look like drift.
    store.wait_for_passes(1);
    let writes = store.counted("api_writes");
    store.wait_for_passes(2);
    assert_eq!(store.counted("api_writes"), writes);

    store.apply_and_wait(&format!("{PLACED}\n  config: {{maxmemory: 50mb}}"));
    eventually("the label to go", || {
        store.pod()["metadata"]["labels"]["team"].is_null().then_some(()).ok_or(())
    });
    let service = namespace.get("service/orders");
    assert_eq!(
        (&service["spec"]["type"], &service["metadata"]["annotations"]["example.com/balancer"]),
        (&json!("ClusterIP"), &Value::Null)
    );
    assert!(namespace.get("networkpolicy/orders").is_null());
    assert_eq!((&*store.setting("maxmemory"), store.process()), ("52428800", process));
}

#[test]
fn a_service_that_is_refused_is_reported_and_holds_up_no_pod_and_no_setting() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{}");
    namespace.kubectl(&["create", "quota", "ports", "--hard=services.nodeports=0"]);
    eventually("the quota to count", || {
        namespace.get("resourcequota/ports")["status"]["used"].as_object().map(drop).ok_or(())
    });
    store.apply("{service: {type: NodePort}, persistence: {aof: {fsync: everysec}}}");
    assert!(store.wait_for("Stalled", "Refused").contains("exceeded quota"));
    store.delete_pod();
    assert_eq!(store.setting("appendfsync"), "everysec");
}

#[test]
fn maxmemory_follows_a_limit_range_and_a_limit_that_the_data_does_not_fit_in_stalls() {
    let namespace = Namespace::create();
    let range = "{apiVersion: v1, kind: LimitRange, metadata: {name: memory},
        spec: {limits: [{type: Container, default: {memory: 256Mi}}]}}";
    namespace.try_kubectl(&["create", "--filename=-"], range).unwrap();
    let store = namespace.ready_store("{}");
    assert_eq!(store.setting("maxmemory"), "187904780");
    // A new container starts with the setting, without help from the operator.
    store.kill_engine();
    store.wait_for_instances(1);
    let arguments = namespace.kubectl(&["exec", "orders-1", "--", "cat", "/proc/1/cmdline"]);
    assert!(arguments.contains("--maxmemory\u{0}187904780\0"), "{arguments:?}");
    let url = format!("http://{}:9121/metrics", store.primary().address());
    let metrics = durablestore_e2e::run("curl", &["--silent", "--noproxy", "*", &url], "").unwrap();
    assert!(metrics.contains("durablestore_memory_limit_bytes 268435456"), "{metrics}");

    for key in 0..70 {
        store.ask::<()>(&format!("SETRANGE big:{key} 1000000 x"));
    }
    store.apply("{resources: {limits: {memory: 96Mi}}}");
    assert!(store.wait_for("Stalled", "NotEnoughMemory").contains("67 MiB"));
    store.wait_for_passes(10);
    store.ask::<()>("SET order paid");
    assert_eq!((&*store.primary().name, &*store.setting("maxmemory")), ("orders-1", "187904780"));
    store.apply("{}");
    store.wait_for_instances(1);
}
