use k8s_openapi::api::core::v1::Service;

use super::*;
use crate::engine::EngineState;

fn ports(service: &Option<Service>) -> Value {
    json!(service)["spec"]["ports"].clone()
}

fn container(world: &mut World) -> Value {
    let primary = world.primary();
    json!(world.objects(&primary).pod)["spec"]["containers"][0].clone()
}

fn mentions_sentinel(world: &mut World) -> bool {
    let pods = Vec::from_iter(world.api.instances.values().map(|it| &it.pod));
    let api = &world.api;
    let text = json!([pods, api.service, api.read_service, api.policy, api.config_map]).to_string();
    text.contains("sentinel") || text.contains("26379")
}

#[test]
fn adding_a_sentinel_upgrades_the_store_and_removing_it_leaves_no_trace() {
    let mut world = settled(json!({"instances": 2, "networkPolicy": {}}));
    assert!(!mentions_sentinel(&mut world));
    world.patch_spec(json!({"sentinel": {"masterName": "shop"}}));
    world.settle();
    assert_eq!((world.pods(), &*world.reason()), (vec!["orders-3", "orders-4"], "Serving"));

    let (engine, namespace) = (container(&mut world), world.api.store.metadata.namespace.clone());
    let [primary, read] =
        ["orders", "orders-read"].map(|name| format!("{name}.{}.svc", namespace.as_ref().unwrap()));
    let arguments: Vec<String> = serde_json::from_value(engine["args"].clone()).unwrap();
    let flags = arguments.chunks(2).filter(|flag| flag[0].starts_with("--sentinel"));
    assert_eq!(
        Vec::from_iter(flags.map(|flag| flag.join("="))),
        [
            "--sentinel-port=26379".into(),
            "--sentinel-master-name=shop".into(),
            format!("--sentinel-primary={primary} 6379"),
            format!("--sentinel-replicas={read} 6379"),
            format!("--sentinel-peers={primary} 26379 {read} 26379"),
        ]
    );
    assert_eq!(engine["ports"][3], json!({"name": "sentinel", "containerPort": 26379}));
    for service in [&world.api.service, &world.api.read_service] {
        let port =
            json!({"name": "sentinel", "port": 26379, "protocol": "TCP", "targetPort": "sentinel"});
        assert_eq!((&ports(service)[0]["port"], &ports(service)[1]), (&json!(6379), &port));
    }
    assert_eq!(json!(world.api.policy)["spec"]["ingress"][1]["ports"][2]["port"], 26379);

    world.patch_spec(json!({"sentinel": null}));
    world.settle();
    assert!(!mentions_sentinel(&mut world));
    assert_eq!(world.reason(), "Serving");
}

#[test]
fn each_port_of_a_service_keeps_its_own_node_port() {
    let mut world = settled(json!({"sentinel": {}, "service": {"type": "NodePort"}}));
    let mut assigned = ports(&world.api.service);
    (assigned[0]["nodePort"], assigned[1]["nodePort"]) = (json!(30001), json!(30002));
    edit(&mut world.api.service, json!({"spec": {"ports": assigned}}));
    assert_eq!(world.settle(), NOTHING);
}

#[test]
fn an_engine_with_no_sentinel_port_is_not_replaced_by_one_that_could_not_start() {
    let mut world = settled(json!({}));
    world.process("orders-1").state.settings.set("sentinel-port", None);
    world.patch_spec(json!({"sentinel": {}}));
    assert_eq!(world.settle(), NOTHING);
    let (reason, message) = world.ready_condition();
    assert!(reason == "InvalidSpec" && message.contains("set spec.image"), "{message}");

    world.patch_spec(json!({"image": "newer"}));
    world.settle();
    world.assert_converged(1, "newer");
    assert!(container(&mut world)["args"].to_string().contains("mymaster"));
}

#[test]
fn a_loading_engine_is_not_taken_for_one_with_no_sentinel_port() {
    let mut world = settled(json!({"instances": 2, "sentinel": {}}));
    // An engine reports no settings while it loads.
    world.process("orders-2").state = EngineState { loading: true, ..EngineState::default() };
    world.run_for(2);
    assert_eq!(ports(&world.api.service)[1]["port"], 26379);
    assert_eq!(world.pods(), ["orders-1", "orders-2"]);
}

#[test]
fn a_master_name_cannot_carry_a_variable_or_a_flag_into_the_engines_arguments() {
    for name in ["$(APPENDONLY)", "--port", "a b", ""] {
        let mut world = World::new(json!({"sentinel": {"masterName": name}}));
        world.settle();
        let (reason, message) = world.ready_condition();
        assert_eq!((world.pods().len(), &*reason), (0, "InvalidSpec"), "{name}");
        assert!(message.starts_with("spec.sentinel.masterName: "), "{message}");
    }
}
