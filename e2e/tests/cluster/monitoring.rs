//! The chart's PodMonitors, rules and dashboard, against what a real store and the operator serve.
//!
//! When each alert fires is tested in the chart's `tests/alerts.yaml`.

use std::collections::BTreeMap;
use std::fs;

use durablestore_e2e::{
    CHECKOUT, CertificateAuthority, Chart, ExternalServer, Namespace, check_foreign, eventually,
    is_foreign, run, uri_host,
};
use serde_json::{Value, json};

const ALL_ON: &str =
    "monitoring: {podMonitor: {enabled: true}, rules: {enabled: true}, dashboard: {enabled: true}}";

/// A store that produces every series but those of a lag: its archiver waits for its Secret, and one backup is made by hand.
const SPEC: &str = "{tls: {secretName: cert}, \
     backups: {objectStore: {url: 's3://none', credentialsSecret: none}, archive: {}}}";

#[test]
fn every_query_of_the_dashboard_and_the_rules_finds_the_series_that_are_served() {
    let (namespace, authority) = (Namespace::create(), CertificateAuthority::create());
    authority.issue(&namespace, &format!("orders.{}.svc", namespace.name));
    let store = namespace.ready_store(SPEC);
    authority.expect(&store, "orders", "SET order paid", "OK");
    store.back_up("first", "method: VolumeSnapshot").wait_for("Completed");
    eventually("the backup's time", || {
        store.gauge("last_good_backup_timestamp_seconds").filter(|time| *time > 0).ok_or(())
    });

    // A paused cluster has every series, and makes no pod.
    let metadata = json!({"name": "paused", "annotations": {"durablestore.io/paused": "true"}});
    namespace.create_object(
        &json!({"apiVersion": "durablestore.io/v1", "kind": "DurableStoreCluster", "metadata": metadata}),
    );
    namespace.kubectl(&["wait", "--for=condition=Reconciling", "dcluster/paused"]);

    let chart = Chart::objects(ALL_ON);
    let of_kind = |kind: &'static str| chart.iter().filter(move |object| object["kind"] == kind);
    let mut series: Vec<_> = of_kind("PodMonitor").flat_map(|it| scrape(&namespace, it)).collect();
    let engines = of_kind("PodMonitor").find(|it| it["metadata"]["name"] == "durablestore-engines");
    series.extend(series_of_lag(engines.unwrap()));
    let mut queries = of_rules(of_kind("PrometheusRule").next().unwrap());
    let dashboard = text(&of_kind("ConfigMap").next().unwrap()["data"]["durablestore.json"])
        .replace("$namespace", &namespace.name)
        .replace("$store", "orders")
        .replace("$__rate_interval", "5m");
    queries.extend(of_dashboard(&serde_json::from_str(&dashboard).unwrap()));
    evaluate(&series, &queries).unwrap();

    for mistake in [
        Query::new("durablestore_key", []),
        Query::new(r#"durablestore_keys{store="other"}"#, []),
        Query::new("durablestore_keys", ["database"]),
    ] {
        evaluate(&series, &[mistake]).unwrap_err();
    }

    let page = fs::read_to_string(format!("{CHECKOUT}/docs/monitoring.md")).unwrap();
    for name in series.iter().flat_map(|it| metric_names(it)) {
        let short = name.trim_start_matches("durablestore_").trim_start_matches("operator_");
        let family = ["_bucket", "_sum", "_count"].iter().find_map(|end| short.strip_suffix(end));
        assert!(
            page.contains(&format!("`{}`", family.unwrap_or(short))),
            "{name} is not in the manual"
        );
    }
}

#[test]
fn monitoring_is_off_until_it_is_asked_for_and_then_follows_its_values() {
    assert!(!Chart::objects("{}").iter().any(|it| is_foreign(it) || it["kind"] == "ConfigMap"));
    let values = "
        namespaces: [shop]
        monitoring:
          podMonitor: {enabled: true}
          rules:
            enabled: true
            labels: {release: 'a: b'}
            maxBackupAgeHours: 3
            disabled: [DurableStoreFsyncSlow]";
    let objects: Vec<_> = Chart::objects(values).into_iter().filter(is_foreign).collect();
    check_foreign(&objects).unwrap();
    let named = |name| objects.iter().find(|it| it["metadata"]["name"] == name).unwrap();
    assert_eq!(named("durablestore-engines")["spec"]["namespaceSelector"]["matchNames"][0], "shop");
    assert_eq!(named("durablestore")["metadata"]["labels"]["release"], "a: b");

    let rules = named("durablestore")["spec"].to_string();
    assert!(rules.contains("> 3 * 3600") && rules.contains(r#""for":"3h""#), "{rules}");
    assert!(!rules.contains("26") && !rules.contains("FsyncSlow"), "{rules}");
    let refusal = Chart::render(&values.replace("FsyncSlow", "SlowFsync")).unwrap_err();
    assert!(refusal.contains(r#"there is no alert "DurableStoreSlowFsync""#), "{refusal}");
}

/// A query that must find a series with all of these labels.
struct Query {
    expression: String,
    labels: Vec<String>,
}

impl Query {
    fn new<'a>(expression: &str, labels: impl IntoIterator<Item = &'a str>) -> Self {
        Self { expression: expression.into(), labels: labels.into_iter().map(Into::into).collect() }
    }
}

/// A healthy store raises no alert, so this queries each metric of a rule, with the labels that the rule
/// uses.
fn of_rules(object: &Value) -> Vec<Query> {
    let mut queries = Vec::new();
    for rule in list(&object["spec"]["groups"][0]["rules"]) {
        let expression = text(&rule["expr"]);
        let groups = ["by (", "on ("].into_iter().flat_map(|it| between(expression, it, ")"));
        let mut labels: Vec<_> = groups.flat_map(|group| group.split(", ")).collect();
        labels.extend(between(text(&rule["annotations"]["summary"]), "$labels.", " "));
        assert!(!expression.contains('{'), "matchers are not checked: {expression}");
        queries.extend(metric_names(expression).map(|name| Query::new(name, labels.clone())));
    }
    queries
}

fn of_dashboard(dashboard: &Value) -> Vec<Query> {
    let targets = list(&dashboard["panels"]).iter().flat_map(|panel| list(&panel["targets"]));
    let of_panels = targets.map(|target| {
        let legend = target["legendFormat"].as_str().unwrap_or_default();
        Query::new(text(&target["expr"]), between(legend, "{{", "}}"))
    });
    let variables = list(&dashboard["templating"]["list"]).iter();
    let calls = variables.flat_map(|it| between(text(&it["query"]), "label_values(", ")"));
    let of_variables = calls.map(|arguments| {
        let (selector, label) = arguments.rsplit_once(", ").unwrap();
        Query::new(selector, [label])
    });
    of_panels.chain(of_variables).collect()
}

/// The series that only a store which follows an outside server has.
fn series_of_lag(monitor: &Value) -> Vec<String> {
    let (namespace, source) = (Namespace::create(), ExternalServer::start("redis-server"));
    namespace.create_secret("old", &json!({"password": source.password}));
    let (store, host, port) = (namespace.store(), source.address.ip(), source.address.port());
    let follow = format!("{{host: '{host}', port: {port}, credentialsSecret: old}}");
    store.apply(&format!("{{bootstrap: {{follow: {follow}}}}}"));
    eventually("the lag", || store.status()["lag"]["seconds"].as_u64().ok_or(()));
    scrape(&namespace, monitor).into_iter().filter(|it| it.contains("_source_lag_")).collect()
}

/// The series that Prometheus would store for a PodMonitor, without their values.
fn scrape(namespace: &Namespace, monitor: &Value) -> Vec<String> {
    let (spec, endpoint) = (&monitor["spec"], &monitor["spec"]["podMetricsEndpoints"][0]);
    let equal = spec["selector"]["matchLabels"].as_object().unwrap();
    let mut selector: Vec<_> =
        equal.iter().map(|(key, it)| format!("{key}={}", text(it))).collect();
    for expression in list(&spec["selector"]["matchExpressions"]) {
        assert_eq!(expression["operator"], "Exists");
        selector.push(text(&expression["key"]).into());
    }
    let is_anywhere = spec["namespaceSelector"]["any"] == true;
    let place = if is_anywhere { &namespace.name } else { text(&monitor["metadata"]["namespace"]) };
    let pods = Namespace::existing(place).list("pod", &selector.join(","));
    assert!(!pods.is_empty(), "no pod matches {selector:?}");
    pods.iter().flat_map(|pod| scrape_pod(place, pod, endpoint)).collect()
}

fn scrape_pod(place: &str, pod: &Value, endpoint: &Value) -> Vec<String> {
    let mut target =
        BTreeMap::from([("namespace", place), ("pod", text(&pod["metadata"]["name"]))]);
    for rule in list(&endpoint["relabelings"]) {
        let is_source = |(key, _): &(&String, _)| {
            let name = key.replace(['.', '/', '-'], "_");
            rule["sourceLabels"] == json!([format!("__meta_kubernetes_pod_label_{name}")])
        };
        let (_, value) =
            pod["metadata"]["labels"].as_object().unwrap().iter().find(is_source).unwrap();
        target.insert(text(&rule["targetLabel"]), text(value));
    }

    let mut ports = list(&pod["spec"]["containers"][0]["ports"]).iter();
    let port = &ports.find(|port| port["name"] == endpoint["port"]).unwrap()["containerPort"];
    let url = format!("http://{}:{port}/metrics", uri_host(text(&pod["status"]["podIP"])));
    let page =
        run("curl", &["--silent", "--show-error", "--fail", "--noproxy", "*", &url], "").unwrap();
    let labelled = |line: &str| {
        let (series, _) = line.rsplit_once(' ').unwrap();
        let (name, own) = series.trim_end_matches('}').split_once('{').unwrap_or((series, ""));
        let own = own.split(',').filter_map(|label| label.split_once('='));
        let mut labels = target.clone();
        for (key, value) in own {
            if endpoint["honorLabels"] == true || !target.contains_key(key) {
                labels.insert(key, value.trim_matches('"'));
            }
        }
        let labels: Vec<_> = labels.iter().map(|(key, value)| format!("{key}={value:?}")).collect();
        format!("{name}{{{}}}", labels.join(","))
    };
    page.lines().filter(|line| !line.starts_with('#')).map(labelled).collect()
}

/// Evaluates the queries with Prometheus's own engine. Every series is 1 throughout, which passes each
/// query's filters.
fn evaluate(series: &[String], queries: &[Query]) -> Result<String, String> {
    let check = |query: &Query| {
        // `unless` keeps only the series that have the label, since `vector(1)` has none.
        let having = query.labels.iter().map(|label| format!(" unless on ({label}) vector(1)"));
        let expression = format!("group(({}){})", query.expression, having.collect::<String>());
        json!({"expr": expression, "eval_time": "5m", "exp_samples": [{"labels": "{}", "value": 1}]})
    };
    let inputs: Vec<_> = series.iter().map(|it| json!({"series": it, "values": "1x5"})).collect();
    let checks: Vec<_> = queries.iter().map(check).collect();
    let tests =
        json!({"tests": [{"interval": "1m", "input_series": inputs, "promql_expr_test": checks}]});
    run("promtool", &["test", "rules", "/dev/stdin"], &tests.to_string())
}

fn metric_names(expression: &str) -> impl Iterator<Item = &str> {
    let words = expression.split(|letter: char| !letter.is_alphanumeric() && letter != '_');
    words.filter(|word| word.starts_with("durablestore_"))
}

fn between<'a>(text: &'a str, start: &'a str, end: &'a str) -> impl Iterator<Item = &'a str> {
    text.split(start).skip(1).map(move |rest| rest.split_once(end).unwrap().0)
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(&[], Vec::as_slice)
}

#[track_caller]
fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}
