//! Reading objects through one `kubectl proxy`. The tests poll, and a `kubectl` for each read would take
//! more processor time than the stores do.

use std::io::{BufRead, BufReader, Read, Write};
use std::os::unix::net::UnixStream;
use std::process::{Child, Command, Stdio};
use std::sync::LazyLock;

use serde_json::Value;

use crate::command::runtime;

/// The proxy ends when its input is closed, which happens when this process ends.
/// Only this user can open the socket.
const PROXY: &str = r#"folder=$(mktemp -d) && echo "$folder/api"
    kubectl proxy --unix-socket="$folder/api" --reject-methods='POST,PUT,PATCH,DELETE' &
    read -r _; kill $!; rm -r "$folder""#;

static SOCKET: LazyLock<(String, Child)> = LazyLock::new(|| {
    runtime();
    let mut command = Command::new("sh");
    command.args(["-c", PROXY]).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::null());
    let mut child = command.spawn().unwrap();
    let mut lines = BufReader::new(child.stdout.as_mut().expect("it is piped")).lines();
    let path = lines.next().expect("it prints the socket").unwrap();
    lines.next().expect("kubectl says that it serves").unwrap();
    (path, child)
});

/// `what` is `kind/name`. Null if there is no such object.
#[track_caller]
pub fn get(namespace: &str, what: &str) -> Value {
    let (kind, name) = what.split_once('/').expect("it is kind/name");
    fetch(&format!("{}/{name}", collection(namespace, kind))).unwrap()
}

/// `selector` is a label selector, and may be empty.
#[track_caller]
pub fn list(namespace: &str, kind: &str, selector: &str) -> Vec<Value> {
    let mut list = fetch(&format!("{}?labelSelector={selector}", collection(namespace, kind)));
    serde_json::from_value(list.as_mut().unwrap()["items"].take()).unwrap()
}

fn collection(namespace: &str, kind: &str) -> String {
    let (group, kind) = match kind {
        "durablestore" | "durablestorebackup" | "durablestorecluster" => {
            ("apis/durablestore.io/v1", kind)
        }
        "volumesnapshot" => ("apis/snapshot.storage.k8s.io/v1", kind),
        "deployment" => ("apis/apps/v1", kind),
        "job" => ("apis/batch/v1", kind),
        "lease" => ("apis/coordination.k8s.io/v1", kind),
        "endpointslice" => ("apis/discovery.k8s.io/v1", kind),
        "pdb" => ("apis/policy/v1", "poddisruptionbudget"),
        "pvc" => ("api/v1", "persistentvolumeclaim"),
        "networkpolicy" => ("apis/networking.k8s.io/v1", "networkpolicie"),
        "configmap" | "event" | "pod" | "resourcequota" | "secret" | "service"
        | "serviceaccount" => ("api/v1", kind),
        // A guessed path would give a 404, which looks like an object that has been deleted.
        _ => panic!("the path of the kind {kind} is not known"),
    };
    format!("/{group}/namespaces/{namespace}/{kind}s")
}

fn fetch(path: &str) -> Result<Value, String> {
    let (mut socket, mut response) = (UnixStream::connect(&SOCKET.0).unwrap(), String::new());
    write!(socket, "GET {path} HTTP/1.0\r\nHost: localhost\r\n\r\n").unwrap();
    socket.read_to_string(&mut response).unwrap();
    match (response.split(' ').nth(1), response.split_once("\r\n\r\n")) {
        (Some("200"), Some((_, body))) => Ok(serde_json::from_str(body).unwrap()),
        (Some("404"), _) => Ok(Value::Null),
        _ => Err(format!("GET {path}: {response}")),
    }
}
