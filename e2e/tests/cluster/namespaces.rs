//! A store can use nothing of another namespace, although the operator can read them all.

use durablestore_e2e::{Namespace, Store};
use serde_json::json;

#[test]
fn the_secrets_stores_and_backups_of_another_namespace_are_not_found() {
    let namespace = Namespace::create();
    let theirs = Namespace::create();
    theirs.create_secret("login", &json!({"password": "theirs"}));
    let backup = theirs.ready_store("{}").back_up("nightly", "");
    backup.wait_for("Completed");

    let store = namespace.store();
    let stolen = store.back_up("stolen", "");
    stolen.wait_for("WaitingForStore");
    assert!(stolen.status()["origin"].is_null());
    let snapshot = backup.data_name();
    for (spec, reason, missing) in [
        ("bootstrap: {backup: {name: nightly}}", "RestoreFailed", "no DurableStoreBackup nightly"),
        (
            &format!("bootstrap: {{volumeSnapshot: {{name: {snapshot}}}}}"),
            "RestoreFailed",
            "no VolumeSnapshot",
        ),
        ("auth: {passwordSecret: login}", "SecretMissing", "Secret login"),
    ] {
        store.apply(&format!("{{{spec}}}"));
        let message = store.wait_for("Stalled", reason);
        assert!(message.contains(missing), "{spec}: {message}");
    }
}

#[test]
fn a_name_that_leads_to_another_namespace_is_refused() {
    let namespace = Namespace::create();
    let backup = "apiVersion: durablestore.io/v1\nkind: DurableStoreBackup\nmetadata: {name: a}\n\
        spec: {store: NAME}";
    let stores = [
        "auth: {passwordSecret: NAME}",
        "auth: {users: [{name: a, passwordSecret: NAME, rules: '+@read'}]}",
        "tls: {secretName: NAME}",
        "backups: {objectStore: {url: 's3://b', credentialsSecret: NAME}}",
        "backups: {objectStore: {url: 's3://b', credentialsSecret: s3, identitySecret: NAME}}",
        "bootstrap: {backup: {name: NAME}}",
        "bootstrap: {volumeSnapshot: {name: NAME}}",
        "bootstrap: {follow: {host: redis, credentialsSecret: NAME}}",
        "bootstrap: {objectStore: {url: 's3://b', credentialsSecret: NAME}}",
        "bootstrap: {objectStore: {url: 's3://b', credentialsSecret: s3, identitySecret: NAME}}",
    ];
    let stores = stores.map(|spec| Store::manifest(&format!("{{{spec}}}")));
    let all = [&stores[..], &[backup.into()]].concat().join("\n---\n");
    let create = |name| {
        let arguments = ["create", "--dry-run=server", "--filename=-"];
        namespace.try_kubectl(&arguments, &all.replace("NAME", name))
    };
    create("login").unwrap();
    for name in ["bank/login", "../../bank/secrets/login"] {
        let refusals = create(name).unwrap_err();
        assert_eq!(refusals.matches("should match").count(), stores.len() + 1, "{refusals}");
    }
}
