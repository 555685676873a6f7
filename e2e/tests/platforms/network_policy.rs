//! A store's NetworkPolicy, enforced by kube-router's controller. The policy refuses the tests' own
//! connections too, so the clients here are pods.

use std::process::{Child, Command, Stdio};

use durablestore_e2e::{BUILD, Bucket, Namespace, Node, OTHER_BUILD, Store, eventually, run};
use serde_json::json;

const REFUSED: &str = "Connection refused";

#[test]
fn under_an_enforced_policy_a_store_works_and_refuses_other_namespaces() {
    let _enforcers: Vec<_> = Node::workers().iter().map(Enforcer::start).collect();
    let (namespace, elsewhere) = (Namespace::create(), Namespace::create());
    let (neighbour, outsider) = (Client::start(&namespace), Client::start(&elsewhere));
    let _bucket = Bucket::start(&namespace);
    let backups = format!("backups: {{objectStore: {{{}}}, archive: {{}}}}", Bucket::FIELDS);
    let spec = |more: &str| format!("{{instances: 2, {backups}, {more}}}");
    let store = namespace.ready_store(&spec("networkPolicy: {}"));

    let (service, primary) = (format!("orders.{}.svc", namespace.name), store.primary());
    assert_eq!(neighbour.ask(&store, &service, 6379, "INCR orders"), Ok(":1".into()));
    let replica = store.replicas().remove(0);
    eventually("the replica to have the write", || {
        let reply = neighbour.ask(&store, &replica.address(), 6380, "EXISTS orders")?;
        if reply == ":1" { Ok(()) } else { Err(reply) }
    });
    for (host, port) in [(&service, 6379), (&primary.address(), 6379), (&replica.address(), 6380)] {
        let refusal = outsider.ask(&store, host, port, "PING").unwrap_err();
        assert!(refusal.contains(REFUSED), "{refusal}");
    }
    let refusal = neighbour.ask(&store, &primary.address(), 9121, "").unwrap_err();
    assert!(refusal.contains(REFUSED), "{refusal}");

    // With other clients listed, the store's own pods no longer get in as pods of the namespace.
    let name = &elsewhere.name;
    let clients = format!(
        "[{{namespaceSelector: {{matchLabels: {{kubernetes.io/metadata.name: {name}}}}}}}]"
    );
    let policy = format!("networkPolicy: {{clients: {clients}}}");
    store.apply_and_wait(&spec(&policy));
    eventually("the outsider to get in", || outsider.ask(&store, &service, 6379, "PING"));
    eventually("the neighbour to be refused", || {
        neighbour.ask(&store, &service, 6379, "PING").map_or(Ok(()), Err)
    });
    store.back_up("snapshot", "").wait_for("Completed");
    store.apply(&spec(&format!("{policy}, image: '{OTHER_BUILD}'")));
    store.wait_until_upgraded(2, OTHER_BUILD);
    assert_eq!(outsider.ask(&store, &service, 6379, "INCR orders"), Ok(":2".into()));

    let archived = || store.gauge("archived_until_timestamp_seconds");
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs();
    eventually("the archive to go on", || {
        outsider.ask(&store, &service, 6379, "INCR tick").unwrap();
        if archived() > Some(now) { Ok(()) } else { Err(archived()) }
    });
    // The enforcer learns a new pod's address only after the pod has started, so a Job's first tries are refused.
    store.back_up("upload", "method: ObjectStore, verify: true").wait_for("Verified");
}

#[test]
fn under_a_policy_that_admits_no_client_the_shards_of_a_cluster_move_slots() {
    let _enforcers: Vec<_> = Node::workers().iter().map(Enforcer::start).collect();
    let namespace = Namespace::create();
    let cluster = namespace.ready_cluster("{shards: 1, template: {networkPolicy: {clients: []}}}");
    cluster.scale(2);
    cluster.wait_until_ready();
    assert_eq!(cluster.status()["shards"], 2);
    let (neighbour, host) = (Client::start(&namespace), format!("orders.{}.svc", namespace.name));
    let refusal = neighbour.ask(&namespace.store(), &host, 6379, "PING").unwrap_err();
    assert!(refusal.contains(REFUSED), "{refusal}");
}

/// A pod that speaks to a store through Bash's own sockets.
struct Client<'a>(&'a Namespace);

impl<'a> Client<'a> {
    fn start(namespace: &'a Namespace) -> Self {
        let container = json!({
            "name": "client", "image": BUILD, "imagePullPolicy": "Never", "command": ["sleep", "infinity"],
            "securityContext": {
                "allowPrivilegeEscalation": false, "capabilities": {"drop": ["ALL"]},
                "runAsNonRoot": true, "seccompProfile": {"type": "RuntimeDefault"},
            },
        });
        let spec = json!({"containers": [container], "terminationGracePeriodSeconds": 1});
        let pod = json!({"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "client"}, "spec": spec});
        namespace.try_kubectl(&["create", "--filename=-"], &pod.to_string()).unwrap();
        namespace.kubectl(&["wait", "--for=condition=Ready", "--timeout=2m", "pod/client"]);
        Self(namespace)
    }

    /// Signs in, and returns the first line of the reply to `command`.
    fn ask(&self, store: &Store, host: &str, port: u16, command: &str) -> Result<String, String> {
        let script = format!("exec 3<>/dev/tcp/{host}/{port} && cat >&3 && head -n 2 <&3");
        let exec = ["exec", "--stdin", "client", "--", "timeout", "20", "bash", "-c", &script];
        let requests = format!("AUTH {}\r\n{command}\r\n", store.secret("password"));
        let replies = self.0.try_kubectl(&exec, &requests)?;
        Ok(replies.lines().nth(1).unwrap_or_default().into())
    }
}

/// Enforces every policy on one node, until this value is dropped.
struct Enforcer(Child);

impl Enforcer {
    fn start(node: &Node) -> Self {
        let runtime = std::env::var("CLUSTER_RUNTIME").unwrap();
        let pid = run(&runtime, &["inspect", "--format={{.State.Pid}}", &node.name], "").unwrap();
        let address = "--output=jsonpath=https://{.endpoints[0].addresses[0]}:{.ports[0].port}";
        let api_server = run("kubectl", &["get", "endpointslice/kubernetes", address], "").unwrap();
        let mut command = Command::new("nsenter");
        command.args(["--net", "--target", pid.trim(), "netpol", &node.name, &api_server]);
        let enforcer = Self(command.stdin(Stdio::piped()).spawn().unwrap());
        let chain = ["exec", &node.name, "iptables", "--list-rules", "KUBE-NWPLCY-DEFAULT"];
        eventually("the enforcer's rules", || run(&runtime, &chain, ""));
        enforcer
    }
}

impl Drop for Enforcer {
    fn drop(&mut self) {
        // This closes its input, at which it removes its rules.
        let outcome = self.0.wait();
        if !std::thread::panicking() {
            assert!(outcome.unwrap().success());
        }
    }
}
