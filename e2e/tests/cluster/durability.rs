use durablestore_e2e::{BUILD, Namespace, Writers};

#[test]
fn no_acknowledged_increment_is_lost_to_sigkill_or_a_deleted_pod() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{}");
    let writers = Writers::without_pauses(&store);
    writers.wait_for(200);
    store.kill_engine();
    writers.wait_for(200);
    store.delete_pod();
    writers.wait_for(200);
    writers.verify(&store);
}

#[test]
fn no_acknowledged_increment_is_lost_to_a_power_cut() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{}");
    let writers = Writers::without_pauses(&store);
    writers.wait_for(200);
    store.cut_power();
    writers.stop();
    store.apply_and_wait("{}");
    writers.verify(&store);
}

#[test]
fn a_new_image_and_new_resources_get_a_new_pod_and_lose_nothing() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{}");
    let writers = Writers::start(&store);
    writers.wait_for(200);
    store.apply_and_wait(&format!(
        "{{image: '{BUILD}', resources: {{limits: {{cpu: 0.5, memory: 100mb}}}}}}"
    ));
    let container = &store.pod()["spec"]["containers"][0];
    assert_eq!(container["image"], BUILD);
    assert_eq!(
        container["resources"]["limits"],
        serde_json::json!({"cpu": "500m", "memory": "100Mi"})
    );
    writers.wait_for(200);
    writers.verify(&store);
}

#[test]
fn turning_the_append_only_file_off_and_on_brings_back_no_old_data() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{}");
    store.ask::<()>("SET order first");
    store.apply_and_wait("{persistence: {aof: {enabled: false}}}");
    assert_eq!(store.setting("appendonly"), "no");
    store.ask::<()>("SET order second");

    // Change the setting while no engine runs, and with the first value still in the old file.
    store.delete();
    store.apply_and_wait("{persistence: {aof: {enabled: true}}}");
    assert_eq!(store.ask::<String>("GET order"), "second");
    store.ask::<()>("APPEND order +third");
    store.kill_engine();
    assert_eq!(store.ask::<String>("GET order"), "second+third");
}
