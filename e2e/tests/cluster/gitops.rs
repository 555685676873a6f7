//! How Helm and Argo CD interpret a store's status.

use std::fs;

use durablestore_e2e::{CHECKOUT, Namespace, Store, objects, run};
use serde_json::Value;

#[test]
fn helm_waits_until_a_store_takes_writes_under_its_present_spec() {
    let namespace = Namespace::create();
    let (chart, store) = (format!("{CHECKOUT}/docs/examples/helm"), namespace.store());
    for (verb, fsync) in [("install", "everysec"), ("upgrade", "always")] {
        let value = format!("--set=store.fsync={fsync}");
        let release = [verb, "orders", &chart, "--namespace", &namespace.name, "--wait", &value];
        run("helm", &release, "").unwrap();

        // Nothing from here on waits or tries again.
        let status = store.status();
        let primary = store.instance(status["primary"].as_str().expect("it has a primary"));
        let mut session = redis::Client::open(primary.uri()).unwrap().get_connection().unwrap();
        redis::cmd("SET").arg(verb).arg(1).exec(&mut session).unwrap();
        let setting = redis::cmd("CONFIG").arg(&["GET", "appendfsync"]).query(&mut session);
        assert_eq!(setting.ok(), Some(("appendfsync".to_owned(), fsync.to_owned())));
    }
}

#[test]
fn argo_cd_calls_a_store_or_a_backup_healthy_only_when_it_is() {
    let namespace = Namespace::create();
    let (argo, store) = (ArgoCd::configured(), namespace.store());
    let now = |what| argo.health(&namespace.get(what));
    let applied = |spec| {
        let command = ["apply", "--filename=-", "--output=json"];
        let answer = namespace.try_kubectl(&command, &Store::manifest(spec)).unwrap();
        serde_json::from_str::<Value>(&answer).unwrap()
    };
    let unseen = "Progressing: The operator has not seen this spec yet.";

    let mut new = applied("{storage: {storageClassName: etx4}}");
    assert_eq!(argo.health(&new), unseen);
    new["status"].take();
    assert_eq!(argo.health(&new), unseen);
    store.wait_for("Reconciling", "Provisioning");
    assert!(now("durablestore/orders").starts_with("Progressing: Provisioning"));
    let backup = store.back_up("first", "method: VolumeSnapshot");
    assert!(now("durablestorebackup/first").starts_with("Progressing"));

    store.apply_and_wait("{}");
    assert!(now("durablestore/orders").starts_with("Healthy"));
    backup.wait_for("Completed");
    assert!(now("durablestorebackup/first").starts_with("Healthy"));
    store.back_up("second", "method: ObjectStore").wait_for("NoObjectStore");
    assert!(now("durablestorebackup/second").starts_with("Degraded: NoObjectStore"));

    // The response to the change still has the Ready condition of the previous spec.
    assert_eq!(argo.health(&applied("{config: {maxclients: many}}")), unseen);
    store.wait_for("Stalled", "InvalidConfig");
    assert!(now("durablestore/orders").starts_with("Degraded: InvalidConfig: spec.config"));

    store.apply_and_wait("{}");
    namespace.kubectl(&["annotate", "durablestore/orders", "durablestore.io/paused=true"]);
    store.wait_for("Reconciling", "Paused");
    assert!(now("durablestore/orders").starts_with("Suspended"));
}

/// Argo CD's ConfigMap, with the example's component applied to it.
pub struct ArgoCd(Value);

impl ArgoCd {
    pub fn configured() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let (place, component) =
            (folder.path().to_str().unwrap(), format!("{CHECKOUT}/docs/examples/argocd/health"));
        run("cp", &["--recursive", &component, place], "").unwrap();
        let own = "apiVersion: v1\nkind: ConfigMap\nmetadata: {name: argocd-cm}\ndata: {url: kept}";
        fs::write(folder.path().join("own.yaml"), own).unwrap();
        let kustomization = "namespace: argocd\nresources: [own.yaml]\ncomponents: [health]";
        fs::write(folder.path().join("kustomization.yaml"), kustomization).unwrap();
        let config = objects(&run("kubectl", &["kustomize", place], "").unwrap()).remove(0);
        assert_eq!(config["metadata"]["name"], "argocd-cm");
        assert_eq!(config["data"]["url"], "kept");
        Self(config)
    }

    /// Runs the kind's script in Lua 5.1, without the libraries, as Argo CD does.
    pub fn health(&self, object: &Value) -> String {
        let kind = object["kind"].as_str().unwrap();
        let script =
            &self.0["data"][format!("resource.customizations.health.durablestore.io_{kind}")];
        let program = format!(
            "getmetatable('').__index = nil
            local health = setfenv(assert(loadstring({})), {{obj = {}, ipairs = ipairs}})()
            io.write(health.status, ': ', health.message)",
            lua(script),
            lua(object)
        );
        let mut file = tempfile::NamedTempFile::new().unwrap();
        std::io::Write::write_all(&mut file, program.as_bytes()).unwrap();
        run("lua5.1", &[file.path().to_str().unwrap()], "").unwrap()
    }
}

fn lua(value: &Value) -> String {
    let table = |entries: Vec<String>| format!("{{{}}}", entries.join(","));
    match value {
        Value::Null => "nil".into(),
        Value::Bool(_) | Value::Number(_) => value.to_string(),
        Value::String(text) => {
            format!("'{}'", text.bytes().map(|byte| format!("\\{byte:03}")).collect::<String>())
        }
        Value::Array(items) => table(items.iter().map(lua).collect()),
        Value::Object(fields) => {
            let field = |(name, value): (&String, _)| {
                format!("[{}]={}", lua(&name.as_str().into()), lua(value))
            };
            table(fields.iter().map(field).collect())
        }
    }
}
