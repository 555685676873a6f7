//! Upgrades that cannot or may not finish. The primary goes on serving through each.

use durablestore_e2e::{ClientProfile, Namespace, Node, OTHER_BUILD, PrimaryTerms, eventually};

#[test]
fn a_bad_image_or_no_room_stalls_an_upgrade_and_reverting_ends_it() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{}");
    let (process, terms) =
        (store.process(), PrimaryTerms::record(&store, &[ClientProfile::STICKY]));
    for (spec, reason, cause) in [
        // No registry is asked for a name that cannot be parsed.
        ("{image: 'localhost/Misspelt:1'}", "ImageUnavailable", "localhost/Misspelt:1"),
        // This image is on the nodes, and has no engine.
        ("{image: 'localhost/durablestore:empty'}", "Crashing", "engine"),
        ("{resources: {requests: {memory: 100Ti}}}", "Unschedulable", "Insufficient memory"),
    ] {
        store.apply(spec);
        let message = store.wait_for("Stalled", reason);
        assert!(message.contains(cause), "{message}");
        terms.wait_for_replies();

        store.apply("{}");
        store.wait_for_instances(1);
        assert_eq!(store.process(), process);
    }
    store.wait_for_volumes(1);
    assert_eq!(terms.errors(), [""; 0]);
    assert_eq!(terms.verify(), 1);
}

#[test]
fn a_stalled_sync_leaves_the_primary_untouched_until_it_goes_on() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{}");
    store.ask::<()>("SET order paid");
    let (process, terms) =
        (store.process(), PrimaryTerms::record(&store, &[ClientProfile::STICKY]));
    let partition = store.primary().cut_off_from_peers();
    store.apply(&format!("{{image: '{OTHER_BUILD}'}}"));

    let message = store.wait_for("Stalled", "SyncStalled");
    assert!(message.contains("orders-2"), "{message}");
    terms.wait_for_replies();
    assert_eq!((store.process(), store.readers()), (process, vec!["orders-1".into()]));
    assert_eq!(terms.errors(), [""; 0]);
    assert_eq!(terms.verify(), 1);

    partition.undo();
    store.wait_until_upgraded(1, OTHER_BUILD);
    assert_eq!(store.ask::<String>("GET order"), "paid");
}

#[test]
fn a_supervised_move_to_another_node_and_storage_class_waits_for_its_approval() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{}");
    store.ask::<()>("SET order paid");
    let (former, process) = (store.primary().node(), store.process());
    let node = Node::workers().into_iter().find(|node| *node != former).unwrap();
    let spec = |approved: &str| {
        format!(
            "
  storage: {{storageClassName: ext4}}
  placement: {{nodeSelector: {{kubernetes.io/hostname: {}}}}}
  upgrade: {{mode: Supervised, approvedRevision: '{approved}'}}",
            node.name
        )
    };

    store.apply(&spec("0123abcd"));
    let message = store.wait_for("Reconciling", "AwaitingApproval");
    let revision = store.status()["upgrade"]["revision"].as_str().unwrap().to_owned();
    assert!(message.contains(&revision), "{message}");
    store.wait_for_passes(10);
    assert_eq!(store.process(), process);

    store.apply(&spec(&revision));
    store.wait_for_instances(1);
    let claim = namespace.get(&format!("pvc/{}", store.primary().name));
    assert_eq!(claim["spec"]["storageClassName"], "ext4");
    assert_eq!(store.primary().node(), node);
    assert_eq!(store.ask::<String>("GET order"), "paid");
    store.wait_for_volumes(1);
    for step in ["UpgradeStarted", "DigestsMatch", "HandedOver", "UpgradeFinished"] {
        store.wait_for_event(step);
    }
}

#[test]
fn a_new_instance_with_other_data_is_reported_and_not_promoted() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{}");
    store.ask::<()>("SET order is-paid");
    let (process, partition) = (store.process(), store.primary().cut_off_from_peers());
    store.apply(&format!("{{image: '{OTHER_BUILD}'}}"));
    let new = store.instance("orders-2");
    eventually("the new instance to load its seed", || {
        Some(new.info("db0")).filter(|keys| !keys.is_empty()).ok_or(())
    });
    // This simulates a version that misreads the file. The checksum is removed, as is the field that
    // announces it.
    new.change_volume(
        "base=$(echo */*.base.rdb); sed -i 's/is-paid/is-owed/; s/-checksum/-anything/' $base
         truncate -s -8 $base; truncate -s +8 $base",
    );
    partition.undo();

    assert!(store.wait_for("Stalled", "DigestMismatch").contains("orders-2"));
    assert_eq!(new.read::<String>("GET order"), "is-owed");
    store.wait_for_passes(2);
    assert_eq!(store.readers(), ["orders-1"]);

    store.apply("{}");
    store.wait_for_instances(1);
    assert_eq!((store.process(), &*store.ask::<String>("GET order")), (process, "is-paid"));
}

#[test]
fn a_handover_that_fails_is_reported_and_tried_again() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{instances: 2}");
    let (former, successor) = (store.primary(), store.replicas().remove(0));
    let terms = PrimaryTerms::record(&store, &[ClientProfile::STICKY]);
    let partition = former.cut_off_calls_to(&successor);
    store.ask_to_promote(&successor.name);

    assert!(store.wait_for("Stalled", "HandoverFailed").contains(&former.name));
    terms.wait_for_replies();
    assert_eq!(store.primary().name, former.name);

    partition.undo();
    store.primary_other_than(&former.name);
    terms.wait_for_replies();
    assert_eq!(terms.errors(), [""; 0]);
    assert_eq!(terms.verify(), 2);
}
