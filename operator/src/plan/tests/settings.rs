use super::*;

#[test]
fn a_new_fsync_policy_is_stored_before_it_is_set_on_every_instance() {
    let mut world = settled(json!({"instances": 2}));
    world.patch_spec(json!({"persistence": {"aof": {"fsync": false}, "savePoints": [{"seconds": 9, "changes": 1}]}}));
    assert_eq!(
        world.settle(),
        [
            "update ConfigMap orders-config",
            r#"set appendfsync to "no", save to "9 1" on orders-1"#,
            r#"set appendfsync to "no", save to "9 1" on orders-2"#,
        ]
    );
}

#[test]
fn a_setting_removed_from_the_spec_returns_to_its_default() {
    let mut world = settled(json!({"config": {"maxmemory": "1mb"}}));
    assert_eq!(world.setting("maxmemory"), "1048576");
    world.patch_spec(json!({"config": null}));
    world.settle();
    assert_eq!((world.setting("maxmemory"), world.stored("redis.conf")), ("0", ""));
}

#[test]
fn the_limit_on_scripts_is_set_through_config() {
    let mut world = settled(json!({}));
    assert_eq!(world.setting("script-timeout"), "300");
    world.patch_spec(json!({"config": {"script-timeout": 20}}));
    world.settle();
    assert_eq!(world.setting("script-timeout"), "20");
}

#[test]
fn a_setting_changed_by_hand_is_put_back() {
    let mut world = settled(json!({}));
    world.process("orders-1").state.settings.set("appendfsync", Some("no"));
    assert_eq!(world.settle(), [r#"set appendfsync to "always" on orders-1"#]);
}

#[test]
fn a_mistake_in_config_keeps_the_old_settings_and_holds_back_nothing_else() {
    let mut world = settled(json!({"config": {"maxmemory": "1mb"}}));
    world.patch_spec(json!({
        "config": {"maxmemory": null, "maxmemroy": "2mb"},
        "persistence": {"aof": {"fsync": "always"}},
    }));
    world.delete_pod("orders-1");
    world.settle();
    assert_eq!((world.setting("maxmemory"), world.setting("appendfsync")), ("1048576", "always"));
    let message = "spec.config.maxmemroy: there is no such setting; the nearest is maxmemory. \
                   The engine is taking writes.";
    assert_eq!(world.ready_condition(), ("InvalidConfig".into(), message.into()));
}

#[test]
fn a_new_store_does_not_start_until_its_config_is_right() {
    let mut world = World::new(json!({"config": {"maxmemory": "1mb", "hz": "often"}}));
    world.settle();
    assert_eq!((world.pods().len(), &*world.reason()), (0, "InvalidConfig"));
    assert!(world.is_stalled() && world.acknowledged.is_empty());
    world.patch_spec(json!({"config": {"hz": 20}}));
    world.settle();
    assert_eq!((world.setting("maxmemory"), &*world.reason()), ("1048576", "Serving"));
}

#[test]
fn a_mistake_in_config_holds_an_upgrade_back_before_its_handover() {
    let mut world = settled(json!({}));
    world.patch_spec(json!({"image": "durablestore:2", "config": {"hz": "often"}}));
    world.settle();
    assert_eq!(
        (&*world.primary(), &*world.reason(), world.refused),
        ("orders-1", "InvalidConfig", 0)
    );
    world.patch_spec(json!({"config": {"hz": 20}}));
    world.settle();
    world.assert_converged(1, "durablestore:2");
}

#[test]
fn a_config_map_that_is_lost_during_a_mistake_resets_no_setting() {
    let mut world = settled(json!({"config": {"maxmemory": "1mb"}}));
    world.patch_spec(json!({"config": {"hz": "often"}}));
    world.api.config_map = None;
    world.settle();
    assert_eq!((world.setting("maxmemory"), &*world.reason()), ("1048576", "InvalidConfig"));
}

#[test]
fn databases_that_may_hold_data_are_not_taken_away() {
    let mut world = settled(json!({"config": {"databases": 4}}));
    world.patch_spec(json!({"config": {"databases": 2}}));
    assert_eq!(world.settle(), NOTHING);
    assert_eq!(world.reason(), "InvalidConfig");
}

#[test]
fn the_next_engine_loads_the_append_only_file_only_once_every_one_is_complete() {
    let mut world = settled(json!({"instances": 2, "persistence": {"aof": {"enabled": false}}}));
    world.patch_spec(json!({"persistence": {"aof": {"enabled": true}}}));
    world.pass();
    assert_eq!(world.setting("appendonly"), "yes");
    world.process("orders-2").state.rewriting = true;
    world.settle();
    assert_eq!((world.stored("appendonly"), &*world.reason()), ("no", "SwitchingAof"));

    world.process("orders-2").state.rewriting = false;
    world.settle();
    assert_eq!((world.stored("appendonly"), &*world.reason()), ("yes", "Serving"));
}

#[test]
fn no_engine_stops_its_log_while_a_restart_would_still_load_it() {
    let mut world = settled(json!({"instances": 2}));
    world.lose_node("orders-2");
    world.patch_spec(json!({"persistence": {"aof": {"enabled": false}}}));
    world.settle();
    assert_eq!((world.setting("appendonly"), world.stored("appendonly")), ("yes", "yes"));
    world.restore_nodes();
    world.settle();
    assert_eq!((world.setting("appendonly"), world.stored("appendonly")), ("no", "no"));
}

#[test]
fn a_stopped_engine_starts_on_the_files_that_it_last_wrote() {
    let mut world = settled(json!({}));
    world.delete_pod("orders-1");
    world.patch_spec(json!({"persistence": {"aof": {"enabled": false}}}));
    let mut steps = world.settle();
    steps.retain(|step| step != "update Pod orders-1");
    assert_eq!(
        steps,
        [
            "update ConfigMap orders-config",
            "create Pod orders-1",
            r#"set appendonly to "no" on orders-1"#,
            "update ConfigMap orders-config"
        ]
    );
}
