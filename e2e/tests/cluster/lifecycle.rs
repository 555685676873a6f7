use durablestore_e2e::{Chart, Namespace, Writers, run};
use serde_json::json;

#[test]
fn an_empty_spec_gives_a_store_that_redis_tools_can_use() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("");
    let table = namespace.kubectl(&["get", "dstore", "--no-headers"]);
    assert_eq!(
        table.split_whitespace().take(5).collect::<Vec<_>>(),
        ["orders", "True", "Serving", "orders-1", "always"]
    );
    assert_eq!(store.pod()["metadata"]["labels"]["durablestore.io/role"], "primary");
    assert_eq!(namespace.kubectl(&["exec", "orders-1", "--", "id", "-u"]), "65532\n");

    store.ask::<()>("SET order paid");
    store.connect("orders-read");
    let cli = |uri: &str| run("redis-cli", &["-u", uri, "GET", "order"], "").unwrap();
    assert_eq!(cli(&store.uri("orders-read")), "paid\n");
    let uri = store.uri("orders");
    assert!(cli(&format!("redis://{}", uri.split_once('@').unwrap().1)).starts_with("NOAUTH"));

    run("redis-benchmark", &["-u", &uri, "-t", "incr", "-n", "2000", "-q"], "").unwrap();
    assert_eq!(store.ask::<u64>("GET counter:__rand_int__"), 2000);
}

#[test]
fn a_deleted_store_leaves_its_data_and_takes_it_back_unless_told_to_delete_it() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{}");
    store.ask::<()>("SET order paid");
    let password = store.secret("password");
    store.delete();
    namespace.wait_until_gone("service/orders");

    store.apply_and_wait("{deletionPolicy: Delete}");
    assert_eq!(store.secret("password"), password);
    assert_eq!(store.ask::<String>("GET order"), "paid");
    store.delete();
    for object in ["pvc/orders-1", "secret/orders-auth", "configmap/orders-config"] {
        namespace.wait_until_gone(object);
    }
}

#[test]
fn the_chart_runs_two_operators_that_prefer_to_be_apart_and_are_drained_one_at_a_time() {
    let find = |values, kind| Chart::objects(values).into_iter().find(|it| it["kind"] == kind);
    let spec = find("{}", "Deployment").unwrap()["spec"].take();
    let apart = &spec["template"]["spec"]["affinity"]["podAntiAffinity"];
    let term = &apart["preferredDuringSchedulingIgnoredDuringExecution"][0]["podAffinityTerm"];
    assert_eq!((&spec["replicas"], &term["labelSelector"]), (&json!(2), &spec["selector"]));
    assert_eq!(term["topologyKey"], "kubernetes.io/hostname");
    let budget = find("{}", "PodDisruptionBudget").unwrap()["spec"].take();
    assert_eq!((&budget["maxUnavailable"], &budget["selector"]), (&json!(1), &spec["selector"]));
    assert_eq!(find("{replicas: 1}", "PodDisruptionBudget"), None);
}

#[test]
fn somebody_elses_object_of_the_same_name_is_left_alone() {
    let namespace = Namespace::create();
    namespace.create_secret("orders-auth", &json!({"token": "theirs"}));
    let theirs = namespace.get("secret/orders-auth");
    let store = namespace.store();
    store.apply("{}");
    assert!(store.wait_for("Stalled", "NameTaken").contains("Secret orders-auth"));
    assert_eq!(namespace.get("secret/orders-auth"), theirs);
    assert_eq!(namespace.kubectl(&["get", "pods,pvc,services", "--output=name"]), "");

    namespace.kubectl(&["delete", "secret/orders-auth"]);
    store.wait_until_ready();
}

#[test]
fn a_settled_store_causes_no_writes_to_the_api_server() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{config: {maxmemory: 1gb, notify-keyspace-events: KEA}}");
    store.wait_for_passes(2);
    let versions = || {
        let kinds = "dstore,pods,pvc,services,secrets,configmaps";
        namespace.kubectl(&["get", kinds, "--output=jsonpath={.items[*].metadata.resourceVersion}"])
    };
    let before = (store.counted("api_writes").unwrap(), versions());
    assert!(before.0 > 0);
    let writers = Writers::start(&store);
    writers.wait_for(100);
    store.wait_for_passes(2);
    writers.verify(&store);
    store.wait_for_passes(1);
    assert_eq!((store.counted("api_writes").unwrap(), versions()), before);
}
