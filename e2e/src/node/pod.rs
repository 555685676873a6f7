//! Reaching a pod's process and its volume through the pod's node.

use std::time::Duration;

use serde_json::Value;

use super::{Fault, Node};
use crate::command::{kubectl, text};

pub(crate) fn freeze(pod: Value) -> Fault {
    signal(&pod, "SIGSTOP");
    Fault::undone_by(move || try_signal(&pod, "SIGCONT"))
}

pub(crate) fn kill(pod: &Value) {
    signal(pod, "SIGKILL");
}

pub(crate) fn signal(pod: &Value, signal: &str) {
    try_signal(pod, signal).unwrap();
}

/// Stops the pod's process for this long. One command does it all, since a second might start late.
pub(crate) fn pause_for(pod: &Value, time: Duration) {
    let (id, seconds) = (container_id(pod), time.as_secs_f64());
    let script = format!(
        "set -- $(ctr --namespace=k8s.io task list | grep {id}); kill -STOP $2; sleep {seconds}; kill -CONT $2"
    );
    Node::of(pod).run(&["sh", "-ec", &script]).unwrap();
}

fn container_id(pod: &Value) -> String {
    text(&pod["status"]["containerStatuses"][0]["containerID"]).replace("containerd://", "")
}

fn try_signal(pod: &Value, signal: &str) -> Result<String, String> {
    let id = &container_id(pod);
    let command = ["ctr", "--namespace=k8s.io", "task", "kill", "--signal", signal, id];
    Node::of(pod).run(&command)
}

/// Runs a script in the pod's data folder. The CSI driver's pod has the tools, and a node may not.
pub(crate) fn on_volume(pod: &Value, script: &str) -> String {
    let kubectl = |arguments: &[&str]| kubectl("kube-system", arguments, "").unwrap();
    let node = format!("--field-selector=spec.nodeName={}", Node::of(pod).name);
    let driver = kubectl(&["get", "pods", "--selector=app=loopcsi-node", &node, "--output=name"]);
    let uid = text(&pod["metadata"]["uid"]);
    let folder = format!("/var/lib/kubelet/pods/{uid}/volumes/kubernetes.io~csi/*/mount");
    // With no volume there, a script would fill or shut down the disk of the machine that runs the tests.
    let script = format!("cd {folder}; findmnt -no SOURCE . | grep -q ^/dev/loop; {script}");
    kubectl(&["exec", driver.trim(), "--", "sh", "-ec", &script])
}
