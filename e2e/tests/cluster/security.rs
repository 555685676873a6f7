//! Users, passwords and the operator's own rights.

use durablestore_e2e::{ClientProfile, Namespace, Operator, PrimaryTerms, Store, ask, eventually};
use serde_json::json;

fn signs_in(store: &Store, credentials: &str) -> bool {
    ask::<()>(&mut store.connect("orders"), &format!("AUTH {credentials}")).is_ok()
}

fn set_password(namespace: &Namespace, secret: &str, password: &str) {
    let patch = json!({"stringData": {"password": password}}).to_string();
    namespace.kubectl(&["patch", "secret", secret, "--patch", &patch]);
}

#[test]
fn a_password_rotates_under_load_with_overlap_and_no_restart_and_is_shown_nowhere() {
    let namespace = Namespace::create();
    let store = namespace.ready_store("{instances: 2}");
    let (process, terms) =
        (store.process(), PrimaryTerms::record(&store, &[ClientProfile::STICKY]));
    let (generated, chosen) = (store.secret("password"), "p@ss/w:rdé");
    let mut leaked = store.connect("orders");
    terms.wait_for_replies();
    set_password(&namespace, "orders-auth", &format!("{chosen}\n"));
    eventually("the new uri", || {
        (!store.secret("uri").contains(&generated)).then_some(()).ok_or(())
    });
    assert!(signs_in(&store, chosen) && signs_in(&store, &generated));
    terms.wait_for_replies();
    assert_eq!(terms.errors(), [""; 0]);
    drop(terms);
    let terms = PrimaryTerms::record(&store, &[ClientProfile::STICKY]);
    ask::<()>(&mut leaked, "GET order").unwrap();

    // The operator's and the peers' own passwords are regenerated, with nobody locked out.
    let own = || ["operator-password", "peer-password"].map(|key| store.internal_secret(key));
    let former = own();
    let patch = r#"{"data": {"operator-password": null, "peer-password": null}}"#;
    namespace.kubectl(&["patch", "secret/orders-internal", "--patch", patch]);
    store.apply_and_wait("{instances: 2, auth: {overlapSeconds: 0}}");
    assert!(!signs_in(&store, &generated));
    assert!(!signs_in(&store, &format!("durablestore-peer {}", former[1])));
    assert!(ask::<()>(&mut leaked, "GET order").unwrap_err().is_io_error());

    // This replica has to sign in to its primary again, and the operator to the replica.
    let replica = store.replicas().remove(0);
    replica.kill();
    store.write_to_a_replica("SET order paid");
    assert_eq!(replica.read::<String>("GET order"), "paid");
    store.wait_for_instances(2);
    terms.wait_for_replies();
    assert_eq!((store.process(), terms.errors()), (process, vec![]));

    let secrets = [&former[..], &own(), &[generated, "p@ss".into()]].concat();
    let objects = namespace.kubectl(&["get", "dstore,pods,configmaps,events", "--output=yaml"]);
    let process =
        namespace.kubectl(&["exec", "orders-1", "--", "cat", "/proc/1/cmdline", "/proc/1/environ"]);
    let settings = format!("{:?}", store.ask::<Vec<String>>("CONFIG GET *"));
    let [first, second] = ["orders-1", "orders-2"].map(|pod| namespace.kubectl(&["logs", pod]));
    for shown in [objects, process, settings, first, second, namespace.operator.log()] {
        assert!(!shown.is_empty() && !secrets.iter().any(|it| shown.contains(it)), "{shown}");
    }
}

#[test]
fn users_come_from_the_spec_and_none_but_the_operators_changes_settings_or_roles() {
    let namespace = Namespace::create();
    let spec = |rules: &str| {
        let users = format!("[{{name: worker, passwordSecret: worker, rules: '{rules}'}}]");
        format!("{{auth: {{passwordSecret: mine, users: {users}}}}}")
    };
    namespace.create_secret("mine", &json!({"password": "first"}));
    let store = namespace.store();
    store.apply(&spec("~jobs:* +@lst"));
    assert!(store.wait_for("Stalled", "SecretMissing").contains("Secret worker"));
    namespace.create_secret("worker", &json!({"password": "busy"}));
    assert!(store.wait_for("Stalled", "InvalidUser").contains("+@lst"));
    store.wait_for_passes(2);
    assert!(store.status()["primary"].is_null());
    store.apply_and_wait(&spec("~jobs:* +@list"));
    let (process, mut session) = (store.process(), store.connect("orders"));
    assert_eq!(store.secret("password"), "first");
    for command in [
        "CONFIG SET appendfsync no",
        "REPLICAOF NO ONE",
        "ACL SETUSER x",
        "SHUTDOWN",
        "DURABLESTORE REPORT",
        "PSYNC ? -1",
    ] {
        assert_eq!(
            ask::<()>(&mut session, command).unwrap_err().code(),
            Some("NOPERM"),
            "{command}"
        );
    }
    ask::<()>(&mut session, "AUTH worker busy").unwrap();
    assert_eq!(ask::<u64>(&mut session, "RPUSH jobs:mail 1").unwrap(), 1);
    assert_eq!(ask::<()>(&mut session, "RPUSH other 1").unwrap_err().code(), Some("NOPERM"));

    store.apply(&spec("~jobs:* +@lsit"));
    assert!(store.wait_for("Stalled", "InvalidUser").contains("+@lsit"));
    assert_eq!(ask::<u64>(&mut session, "RPUSH jobs:mail 2").unwrap(), 2);
    let with_password = Store::manifest(&spec("+@all >hunter2"));
    let refusal = namespace.try_kubectl(&["apply", "--filename=-"], &with_password).unwrap_err();
    assert!(refusal.contains("passwordSecret"), "{refusal}");

    set_password(&namespace, "mine", "second");
    store.apply_and_wait("{auth: {passwordSecret: mine}}");
    assert!(store.secret("uri").contains("second") && signs_in(&store, "second"));
    assert!(signs_in(&store, "first") && !signs_in(&store, "worker busy"));
    assert!(ask::<()>(&mut session, "RPUSH jobs:mail 3").is_err());
    assert_eq!(store.process(), process);

    // The operator has signed in by proving that it knows its password, without sending it.
    let calls = store.ask::<String>("INFO commandstats");
    assert!(calls.contains("cmdstat_durablestore|prove"), "{calls}");
}

#[test]
fn the_operator_may_do_no_more_than_it_needs() {
    let operator = Operator::shared();
    assert!(operator.may(&["create", "pods"]));
    for action in [
        &["create", "durablestoreclusters"][..],
        &["delete", "durablestoreclusters"],
        &["deletecollection", "durablestores"],
        &["deletecollection", "secrets"],
        &["create", "pods", "--subresource=exec"],
        &["create", "rolebindings"],
        &["create", "leases"],
        &["get", "nodes"],
    ] {
        assert!(!operator.may(action), "{action:?}");
    }
}
