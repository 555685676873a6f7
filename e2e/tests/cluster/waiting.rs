//! A store that may be missing acknowledged writes waits, until a person accepts the loss.

use std::path::Path;

use durablestore_e2e::{Fault, Namespace, Store, ask, condition, eventually, run};

use crate::plugin::plugin;

const INCREMENTS: u64 = 500;

/// Cuts the replicas off, increments a counter on the primary alone, and freezes the primary.
fn lose_a_lone_primary(store: &Store, key: &str) -> [Fault; 2] {
    let primary = store.primary();
    let partition = primary.cut_off_from_peers();
    let mut session = store.connect("orders");
    for count in 1..=INCREMENTS {
        assert_eq!(ask::<u64>(&mut session, &format!("INCR {key}")).unwrap(), count);
    }
    // The partition stays, or the node's kernel would still deliver what the primary had sent.
    [primary.freeze(), partition]
}

#[test]
fn a_store_waits_for_the_only_instance_that_has_every_write() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{instances: 3}");
    let faults = lose_a_lone_primary(&store, "counter");
    let message = eventually("the store to wait, or to fail over", || {
        let status = store.status();
        let message = condition(&status, "Ready")["message"].to_string();
        let has_decided = message.contains("needs orders-1") || status["primary"] != "orders-1";
        if has_decided { Ok(message) } else { Err(status) }
    });
    store.wait_for_passes(20);
    drop(faults);
    store.wait_for_instances(3);
    assert_eq!(store.ask::<Option<u64>>("GET counter"), Some(INCREMENTS));
    assert!(!message.contains("taking writes"), "{message}");
}

#[test]
fn an_accepted_loss_is_reported_and_the_lost_writes_can_be_copied_from_the_kept_volume() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{instances: 2}");
    let attempt = |words: &str| plugin(&format!("-n {} {words}", namespace.name), "");
    store.ask::<()>("SET order paid");
    assert!(attempt("accept-loss orders").unwrap_err().contains("does not wait"));

    let faults = lose_a_lone_primary(&store, "only-on-the-first");
    assert!(store.wait_for("Stalled", "NoQuorum").contains("The store needs orders-1"));
    assert!(attempt("accept-loss orders").unwrap().starts_with("orders-2 is the primary."));
    assert_eq!(store.wait_for_event("LossAccepted")["type"], "Warning");
    let values: (String, Option<u64>) = store.ask("MGET order only-on-the-first");
    assert_eq!(values, ("paid".into(), None));

    drop(faults);
    store.wait_for_instances(2);
    store.wait_for_event("WritesDropped");
    let folders = Path::new(env!("CARGO_TARGET_TMPDIR")).join(&namespace.name);
    std::fs::create_dir(&folders).unwrap();
    let export = |to: &str| {
        let folder = folders.join(to).display().to_string();
        attempt(&format!("export orders orders-1 {folder}")).unwrap();
        run("grep", &["--recursive", "--quiet", "only-on-the-first", &folder], "").unwrap();
    };
    export("while-it-runs");

    store.apply("{instances: 1}");
    store.wait_for_instances(1);
    assert!(attempt("status orders").unwrap().contains("Kept volume"));
    export("once-it-is-retired");
    std::fs::remove_dir_all(folders).unwrap();
    attempt("release orders orders-1").unwrap();
    store.wait_for_volumes(1);
}
