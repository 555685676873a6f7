//! Makes some stores with the released operator, and saves their objects and the messages that were sent.

use std::collections::BTreeMap;
use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use durablestore_e2e::{Background, Bucket, ExternalServer, Namespace, Store, ask, eventually};
use redis::InfoDict;
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::{apply_with_secrets, full_spec};

/// A spec with every field that counts towards a pod's revision.
const PLACED: &str = "
  imagePullSecrets: [{name: registry}]
  resources: {requests: {cpu: 0.1}, limits: {memory: 200M}}
  storage: {storageClassName: ext4}
  config: {databases: 32, maxmemory-policy: allkeys-lru}
  networkPolicy: {}
  pods: {labels: {team: a}}
  placement:
    nodeSelector: {kubernetes.io/os: linux}
    tolerations: [{key: dedicated, operator: Exists}]
    topologySpreadConstraints: [{maxSkew: 1, topologyKey: kubernetes.io/hostname, whenUnsatisfiable: ScheduleAnyway}]
    affinity:
      nodeAffinity:
        preferredDuringSchedulingIgnoredDuringExecution:
          - {weight: 1, preference: {matchExpressions: [{key: zone, operator: Exists}]}}";

/// What each session has sent when the primary hands over. Its first word is its name.
const SESSIONS: [&str; 7] = [
    "sound; AUTH worker busy; HELLO 3; SELECT 5; CLIENT SETINFO lib-name shop; CLIENT SETINFO lib-ver 1.2; \
     CLIENT NO-TOUCH ON; SET jobs:0 x; WATCH jobs:1; MULTI; INCR jobs:1; HGETALL jobs:2",
    "spoiled; WATCH n; INCR n; MULTI; INCR n",
    "doomed; GET n; MULTI; INCR",
    "listener; SUBSCRIBE news; PSUBSCRIBE n*; SSUBSCRIBE shard",
    "cache; HELLO 3; CLIENT TRACKING ON BCAST PREFIX jobs:3 NOLOOP; GET n",
    "silent; GET n; CLIENT REPLY OFF",
    "blocked; BLPOP queue 3600",
];

#[test]
#[ignore = "`make release-fixtures` runs it"]
fn write_fixtures() {
    let folder = PathBuf::from(std::env::var_os("FIXTURES").expect("FIXTURES names a folder"));
    fs::create_dir(folder.join("stores")).unwrap();
    let keep = |namespace, name: &str| {
        let text = String::from_iter(objects(namespace).iter().map(|it| format!("{it}\n")));
        fs::write(folder.join(format!("stores/{name}.jsonl")), text).unwrap();
    };
    let capture = NamedTempFile::new().unwrap();
    let _tcpdump = start_capture(capture.path());
    let [default, placed, full, supervised, following, busy] =
        [(); 6].map(|()| Namespace::create());
    let bucket = Bucket::start(&full);

    default.ready_store("{}");
    keep(&default, "default");

    let store = placed.ready_store(PLACED);
    placed.kubectl(&["annotate", "dstore/orders", "durablestore.io/restart=first"]);
    store.primary_other_than("orders-1");
    store.wait_for_instances(1);
    store.wait_for_volumes(1);
    keep(&placed, "placed");

    let yearly = full_spec(3).replace("* * * * *", "0 3 1 1 *");
    let store = apply_with_secrets(&full, &(yearly + ", replication: {syncReplicas: 1}"));
    store.wait_for_instances(3);
    for (name, method) in [("snapshot", "VolumeSnapshot"), ("upload", "ObjectStore")] {
        store.back_up(name, &format!("method: {method}, verify: true")).wait_for("Verified");
    }
    store.wait_for("Archiving", "Archiving");
    keep(&full, "full");

    let store = supervised.ready_store("{}");
    store.apply("{resources: {limits: {memory: 1Gi}}, upgrade: {mode: Supervised}}");
    store.wait_for("Reconciling", "AwaitingApproval");
    keep(&supervised, "supervised");

    let source = ExternalServer::start("redis-server");
    following.create_secret("old", &json!({"password": source.password}));
    let (store, host, port) = (following.store(), source.address.ip(), source.address.port());
    let follow = format!("{{host: '{host}', port: {port}, credentialsSecret: old}}");
    store.apply(&format!("{{bootstrap: {{follow: {follow}}}}}"));
    store.wait_for("Reconciling", "Following");
    keep(&following, "following");

    bucket.open_to(&busy);
    hand_over_sessions(&busy);
    let messages = json!(messages(&fs::read(&capture).unwrap()));
    let lines = messages.to_string().replace("},{", "},\n{");
    for rare in [r#""drain""#, r#""moved""#, r#""takeOver""#, r#""failedHandover":{"#] {
        assert!(lines.contains(rare), "no message with {rare} was seen");
    }
    fs::write(folder.join("messages.json"), lines + "\n").unwrap();
}

/// Hands the sessions over, with a failed handover first and a drain afterwards. The store has no TLS, so
/// that its messages can be read.
fn hand_over_sessions(namespace: &Namespace) {
    namespace.create_secret("worker", &json!({"password": "busy"}));
    let store = namespace.ready_store(&format!(
        "{{instances: 3, auth: {{users: [{{name: worker, passwordSecret: worker, rules: '~jobs:* +@all -@admin'}}]}}, \
         backups: {{objectStore: {{{}}}, archive: {{everySeconds: 1}}}}}}",
        Bucket::FIELDS
    ));
    store.wait_until_archived();
    let primary = store.primary();
    redis::cmd("SCRIPT").arg("LOAD").arg("return 7").exec(&mut primary.connect()).unwrap();
    let _sessions = SESSIONS.map(|commands| {
        let mut socket = TcpStream::connect((primary.address(), 6379)).unwrap();
        let commands = format!("AUTH {}; CLIENT SETNAME {commands};", store.secret("password"));
        socket.write_all(commands.replace(';', "\r\n").as_bytes()).unwrap();
        socket
    });
    eventually("the last session to block", || {
        (primary.info("blocked_clients") == "1").then_some(()).ok_or(())
    });
    let partition = primary.cut_off_calls_to(&store.instance("orders-2"));
    store.ask_to_promote("orders-2");
    store.wait_for("Stalled", "HandoverFailed");
    partition.undo();
    store.primary_other_than(&primary.name);
    store.wait_for_instances(3);
    namespace.kubectl(&["scale", "dstore/orders", "--replicas=1"]);
    store.wait_for_instances(1);
}

/// The namespace's objects, and for each instance an object of the kind `Engine` with what it says of itself.
fn objects(namespace: &Namespace) -> Vec<Value> {
    let store = namespace.store();
    store.wait_for_passes(3);
    let kinds = "dstore,dsbackup,volumesnapshots,pods,pvc,services,secrets,configmaps,pdb,networkpolicies,deployments";
    let mut list: Value =
        serde_json::from_str(&namespace.kubectl(&["get", kinds, "--output=json"])).unwrap();
    let mut objects: Vec<Value> = serde_json::from_value(list["items"].take()).unwrap();
    objects.retain(|it| it["metadata"]["name"] != "kube-root-ca.crt");
    for object in &mut objects {
        // These fields describe the test cluster, and not the release.
        object["metadata"]["annotations"]
            .as_object_mut()
            .map(|all| all.remove("kubectl.kubernetes.io/last-applied-configuration"));
        for (pointer, blank) in [
            ("/data/tls.key", "LQ=="),
            ("/status/containerStatuses/0/imageID", ""),
            ("/status/initContainerStatuses/0/imageID", ""),
        ] {
            object.pointer_mut(pointer).into_iter().for_each(|value| *value = blank.into());
        }
    }
    objects.extend(store.instances().iter().map(|instance| engine(&store, &instance.name)));
    objects
}

fn engine(store: &Store, name: &str) -> Value {
    let (mut session, password) =
        (store.instance(name).connect(), store.internal_secret("operator-password"));
    ask::<()>(&mut session, &format!("AUTH durablestore-operator {password}")).unwrap();
    let report: String = ask(&mut session, "DURABLESTORE REPORT").unwrap();
    let info: InfoDict = ask(&mut session, "INFO server").unwrap();
    json!({
        "kind": "Engine",
        "metadata": {"name": name},
        "report": serde_json::from_str::<Value>(&report).unwrap(),
        "settings": ask::<BTreeMap<String, String>>(&mut session, "CONFIG GET *").unwrap(),
        "usersDigest": info.get::<String>("users_file_digest"),
    })
}

/// Captures the packets of the engines' port, on the cluster's own bridge.
fn start_capture(file: &Path) -> Background {
    let mut tcpdump = Command::new("tcpdump");
    tcpdump.args(["-i", "any", "-U", "-w", "-", "tcp port 6379"]).stderr(Stdio::piped());
    let mut child = tcpdump.stdout(fs::File::create(file).unwrap()).spawn().unwrap();
    let mut lines = BufReader::new(child.stderr.as_mut().expect("it is piped")).lines();
    assert!(lines.any(|line| line.unwrap().contains("listening on")), "tcpdump has failed");
    Background(child)
}

/// One message of each shape, by the `DURABLESTORE` subcommand that it goes with. Each is a bulk
/// string of JSON, and small enough to lie in one packet.
fn messages(capture: &[u8]) -> BTreeMap<String, Vec<Value>> {
    let text = String::from_utf8_lossy(capture);
    let mut found = BTreeMap::new();
    for [before, _, line] in Vec::from_iter(text.split("\r\n")).array_windows() {
        let Ok(message @ Value::Object(_)) = serde_json::from_str(line) else { continue };
        let kind = match *before {
            "ORDER" | "GREET" | "INHERIT" | "ADOPT" | "ARCHIVED" => before,
            _ if message.get("role").is_some() => "REPORT reply",
            _ if message.get("checksum").is_some() => "SEAL reply",
            _ => "GREET reply",
        };
        found.entry((kind, shape(&message))).or_insert(message);
    }
    let mut messages = BTreeMap::<_, Vec<_>>::new();
    found.into_iter().for_each(|((kind, _), it)| messages.entry(kind.into()).or_default().push(it));
    messages
}

/// The structure of a message. Leaves out numbers and strings, except those that name a role, an order or a
/// mode.
fn shape(value: &Value) -> String {
    let field = |(name, value): (&String, &Value)| match value {
        Value::String(text) if ["role", "order", "replies"].contains(&&**name) => {
            format!("{name}:{text},")
        }
        _ => format!("{name}:{},", shape(value)),
    };
    match value {
        Value::Object(fields) => format!("{{{}}}", String::from_iter(fields.iter().map(field))),
        Value::Array(items) => format!("[{}]", items.first().map(shape).unwrap_or_default()),
        Value::Number(_) | Value::String(_) => "_".into(),
        Value::Bool(_) | Value::Null => value.to_string(),
    }
}
