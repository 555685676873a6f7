//! A namespace for one test, under the `restricted` Pod Security level, and the store in it.
//!
//! A [`Store`], a [`Cluster`], an [`Instance`] and a [`Backup`] each borrow the [`Namespace`] that returns them.

mod admission;
mod backup;
mod cluster;
mod faults;
mod instance;
mod standby;
mod store;

use std::mem::ManuallyDrop;
use std::sync::Arc;

use serde_json::{Value, json};

pub use backup::Backup;
pub use cluster::Cluster;
pub use instance::{Instance, Process};
pub use store::Store;

use crate::api::{get, list};
use crate::command::{kubectl, text};
use crate::{Operator, eventually};

const ENGINES: &str = "--selector=durablestore.io/revision";

/// The namespace is deleted when this value is dropped.
/// If the test has failed, its state and logs are printed first.
pub struct Namespace {
    pub name: String,
    /// The operator that serves this namespace.
    pub operator: Operator,
    /// The operator's namespace, if the test has an operator of its own.
    _operator_home: Option<Arc<Namespace>>,
}

impl Namespace {
    pub fn create() -> Self {
        let labels = json!({"pod-security.kubernetes.io/enforce": "restricted"});
        let metadata = json!({"generateName": "test-", "labels": labels});
        let manifest = json!({"apiVersion": "v1", "kind": "Namespace", "metadata": metadata});
        let made =
            kubectl("default", &["create", "--filename=-", "--output=json"], &manifest.to_string());
        let made: Value = serde_json::from_str(&made.unwrap()).unwrap();
        let namespace = ManuallyDrop::into_inner(Self::existing(&text(&made["metadata"]["name"])));
        // No pod is admitted until this ServiceAccount exists.
        eventually("the default ServiceAccount", || {
            namespace.get("serviceaccount/default").is_object().then_some(()).ok_or(())
        });
        namespace
    }

    /// Creates namespaces, and an operator that serves only them, for a test that disturbs the operator.
    pub fn with_own_operator<const N: usize>() -> [Self; N] {
        let (home, mut served) = (Arc::new(Self::create()), [(); N].map(|()| Self::create()));
        let operator = Operator::install(&home.name, &served.each_ref().map(|it| it.name.clone()));
        for namespace in &mut served {
            (namespace.operator, namespace._operator_home) = (operator.clone(), Some(home.clone()));
        }
        served
    }

    /// A namespace that exists already, and is not deleted afterwards.
    pub fn existing(name: &str) -> ManuallyDrop<Self> {
        ManuallyDrop::new(Self {
            name: name.into(),
            operator: Operator::shared(),
            _operator_home: None,
        })
    }

    /// The store `orders`, applied and Ready. `spec` is YAML, as a user would write it.
    #[track_caller]
    pub fn ready_store(&self, spec: &str) -> Store<'_> {
        let store = self.store();
        store.apply_and_wait(spec);
        store
    }

    /// The store `orders`, whether or not it exists.
    pub fn store(&self) -> Store<'_> {
        Store { namespace: self }
    }

    #[track_caller]
    pub fn kubectl(&self, arguments: &[&str]) -> String {
        self.try_kubectl(arguments, "").unwrap()
    }

    pub fn try_kubectl(&self, arguments: &[&str], input: &str) -> Result<String, String> {
        kubectl(&self.name, arguments, input)
    }

    #[track_caller]
    pub fn create_secret(&self, name: &str, data: &Value) {
        let secret = json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "stringData": data});
        self.create_object(&secret);
    }

    #[track_caller]
    pub fn create_object(&self, object: &Value) {
        self.try_kubectl(&["create", "--filename=-"], &object.to_string()).unwrap();
    }

    /// Null if there is no such object.
    pub fn get(&self, what: &str) -> Value {
        get(&self.name, what)
    }

    pub fn list(&self, kind: &str, selector: &str) -> Vec<Value> {
        list(&self.name, kind, selector)
    }

    #[track_caller]
    pub fn wait_until_gone(&self, what: &str) {
        self.kubectl(&["wait", "--for=delete", "--timeout=3m", what]);
    }

    fn print_state(&self) {
        for arguments in [
            &["get", "durablestoreclusters,durablestores,durablestorebackups", "--output=yaml"][..],
            &["describe", "pods,persistentvolumeclaims"],
            &["events"],
            &["logs", "--selector=durablestore.io/archiver", "--ignore-errors", "--tail=50"],
            &["logs", ENGINES, "--prefix", "--ignore-errors", "--tail=50", "--previous"],
            &["logs", ENGINES, "--prefix", "--ignore-errors", "--tail=50"],
        ] {
            let output = self.try_kubectl(arguments, "").unwrap_or_else(|error| error);
            println!("---- kubectl {}\n{output}", arguments.join(" "));
        }
        println!("---- the operator's log");
        let log = self.operator.log();
        log.lines().filter(|line| line.contains(&self.name)).for_each(|line| println!("{line}"));
    }
}

impl Drop for Namespace {
    fn drop(&mut self) {
        if std::thread::panicking() {
            self.print_state();
        }
        let outcome = self.try_kubectl(
            &["delete", "namespace", &self.name, "--wait=false", "--ignore-not-found"],
            "",
        );
        if !std::thread::panicking() {
            outcome.unwrap();
        }
    }
}
