//! An operator: the one that `e2e/install` installed, or one that a test has to itself.

use std::io::Write;
use std::net::TcpStream;

use serde_json::{Value, json};

use crate::api::{get, list};
use crate::command::{kubectl, run, text};
use crate::{Chart, Fault, Node, eventually, node, objects};

const SHARED_NAMESPACE: &str = "durablestore-system";
const DEPLOYMENT: &str = "deployment/durablestore-operator";
const LEASE: &str = "lease/durablestore-operator";

#[derive(Clone)]
pub struct Operator {
    namespace: String,
}

impl Operator {
    /// The operator that serves every namespace.
    pub fn shared() -> Self {
        Self { namespace: SHARED_NAMESPACE.into() }
    }

    /// Installs the chart in `namespace`, limited to the namespaces `served`. The shared release has
    /// the CRDs and the chart's other cluster-wide objects.
    pub(crate) fn install(namespace: &str, served: &[String]) -> Self {
        let shared = ["get", "values", "durablestore", "-n", SHARED_NAMESPACE, "--output=json"];
        let mut values: Value = serde_json::from_str(&run("helm", &shared, "").unwrap()).unwrap();
        assert_eq!(values["replicas"], 0, "put this test in `own_operator`, which runs apart");
        (values["replicas"], values["namespaces"]) = (1.into(), served.into());
        let mut items = objects(&Chart::render_in(namespace, &values.to_string()).unwrap());
        items.retain(|object| object["metadata"]["namespace"].is_string());
        let list = json!({"apiVersion": "v1", "kind": "List", "items": items});
        run("kubectl", &["create", "--filename=-"], &list.to_string()).unwrap();
        Self { namespace: namespace.into() }
    }

    /// Scales the Deployment, and returns the names of its pods.
    pub fn scale(&self, replicas: usize) -> Vec<String> {
        self.kubectl(&["scale", DEPLOYMENT, &format!("--replicas={replicas}")]).unwrap();
        self.wait_for_pods(replicas)
    }

    /// Waits until the operator has `count` pods, and returns their names.
    pub fn wait_for_pods(&self, count: usize) -> Vec<String> {
        eventually("the operator's pods", || {
            let pods = list(&self.namespace, "pod", "");
            let names: Vec<_> = pods.iter().map(|pod| text(&pod["metadata"]["name"])).collect();
            if names.len() == count { Ok(names) } else { Err(names) }
        })
    }

    /// The process that the lease names.
    pub fn lease_holder(&self) -> Option<String> {
        get(&self.namespace, LEASE)["spec"]["holderIdentity"].as_str().map(String::from)
    }

    /// The pod of the process that holds the lease.
    pub fn leader(&self) -> Option<String> {
        Some(self.lease_holder()?.split_once('_')?.0.into())
    }

    /// Ends a pod's process with no chance to give up the lease.
    pub fn kill(&self, pod: &str) {
        node::pod::kill(&self.pod(pod));
    }

    /// Stops a pod's process, which keeps its connections.
    pub fn freeze(&self, pod: &str) -> Fault {
        node::pod::freeze(self.pod(pod))
    }

    /// Deletes a pod, and lets its process stop gracefully.
    pub fn stop(&self, pod: &str) {
        self.kubectl(&["delete", "pod", pod, "--wait=false"]).unwrap();
    }

    /// How often the containers of its pods have been started again.
    /// Has another of the operator's pods lead, if the leader runs on this node.
    pub fn lead_away_from(&self, node: &Node) {
        eventually("a leader on another node", || {
            let leader = self.wait_for_leader();
            if Node::of(&get(&self.namespace, &format!("pod/{leader}"))).name != node.name {
                return Ok(());
            }
            self.kubectl(&["delete", "pod", &leader]).unwrap();
            Err(leader)
        });
    }

    pub fn restarts(&self) -> u64 {
        let count = |pod: &Value| pod["status"]["containerStatuses"][0]["restartCount"].as_u64();
        list(&self.namespace, "pod", "").iter().filter_map(count).sum()
    }

    /// Kills the leader, and waits until another has taken its place.
    pub fn crash(&self) {
        self.kill(&self.wait_for_leader());
        self.restart();
    }

    /// Replaces the leader's pod. If its process has died, that spares the tests the kubelet's back-off
    /// and the time for which a successor would wait for the lease.
    pub fn restart(&self) {
        let pod = self.wait_for_leader();
        self.kubectl(&["delete", "pod", &pod, "--now"]).unwrap();
        if self.leader().as_ref() == Some(&pod) {
            let release = r#"--patch={"spec": {"holderIdentity": null}}"#;
            self.kubectl(&["patch", LEASE, "--type=merge", release]).unwrap();
        }
        eventually("a new leader", || self.leader().filter(|leader| *leader != pod).ok_or(()));
    }

    /// The IP address of the leader's pod.
    pub fn address(&self) -> String {
        eventually("the operator's address", || {
            let pod = self.pod(&self.leader().ok_or(())?);
            pod["status"]["podIP"].as_str().map(String::from).ok_or(())
        })
    }

    /// The value of the series whose line starts with `durablestore_operator_` and then `series`.
    pub fn metric(&self, pod: &str, series: &str) -> Option<u64> {
        let start = format!("durablestore_operator_{series} ");
        self.metrics(pod)?.lines().find_map(|line| line.strip_prefix(&start)?.parse().ok())
    }

    pub fn metrics(&self, pod: &str) -> Option<String> {
        let pod = self.pod(pod);
        let mut socket = TcpStream::connect((pod["status"]["podIP"].as_str()?, 8080)).ok()?;
        socket.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").ok()?;
        std::io::read_to_string(socket).ok()
    }

    /// A field of the leader's `/proc/PID/status`, such as VmRSS.
    pub fn memory_mib(&self, field: &str) -> f64 {
        let pod = self.wait_for_leader();
        let status = self.kubectl(&["exec", &pod, "--", "cat", "/proc/1/status"]).unwrap();
        let value = status.lines().find_map(|line| line.strip_prefix(field)?.strip_suffix("kB"));
        value.expect(field).trim_start_matches(':').trim().parse::<f64>().unwrap() / 1024.0
    }

    pub fn log(&self) -> String {
        let pods = "--selector=app.kubernetes.io/name=durablestore-operator";
        self.kubectl(&["logs", pods, "--tail=-1"]).unwrap_or_else(|error| error)
    }

    /// Whether its ServiceAccount may do `action`, given as arguments of `kubectl auth can-i`.
    pub fn may(&self, action: &[&str]) -> bool {
        let account =
            format!("--as=system:serviceaccount:{}:durablestore-operator", self.namespace);
        kubectl("default", &[&["auth", "can-i", &account], action].concat(), "").is_ok()
    }

    pub fn wait_for_leader(&self) -> String {
        eventually("a leader", || self.leader().ok_or(()))
    }

    fn pod(&self, name: &str) -> Value {
        get(&self.namespace, &format!("pod/{name}"))
    }

    fn kubectl(&self, arguments: &[&str]) -> Result<String, String> {
        kubectl(&self.namespace, arguments, "")
    }
}
