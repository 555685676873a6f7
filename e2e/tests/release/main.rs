//! The last release on a real cluster. `e2e/release/with` has installed it when these begin.

mod fixtures;
mod upgrade;

use durablestore_e2e::{Bucket, CertificateAuthority, Namespace, Store};
use serde_json::json;

/// The fields of a spec with TLS, a user, a schedule and an encrypted archive. The clients under load use
/// TLS, as do the operator and the instances. Plaintext is allowed for the tests' own connections.
fn full_spec(instances: usize) -> String {
    format!(
        "instances: {instances}, tls: {{secretName: cert, allowPlaintext: true}}, \
         auth: {{users: [{{name: worker, passwordSecret: worker, rules: '~jobs:* +@all -@admin'}}]}}, \
         backups: {{objectStore: {{{}, identitySecret: age, recipients: [{}]}}, archive: {{everySeconds: 1}}, \
         schedules: [{{name: often, cron: '* * * * *', keep: 2}}]}}",
        Bucket::FIELDS,
        Bucket::RECIPIENT
    )
}

/// Applies a store with those fields among its `fields`, and the Secrets that it needs besides `s3`.
fn apply_with_secrets<'a>(namespace: &'a Namespace, fields: &str) -> Store<'a> {
    namespace.create_secret("worker", &json!({"password": "busy"}));
    namespace.create_secret("age", &json!({"identity": Bucket::IDENTITY}));
    let store = namespace.store();
    store.apply(&format!("{{{fields}}}"));
    CertificateAuthority::create().issue_with_address(namespace);
    store
}
