//! Faults that tests inject. Unless it says otherwise, a fault of a `Store` hits its primary.

use std::time::Duration;

use super::store::INSTANCES;
use super::{Instance, Store};
use crate::command::text;
use crate::node::pod::{freeze, kill, on_volume, pause_for, signal};
use crate::{Fault, Node, eventually};

/// The cluster's pod network in one IP family.
struct PodNetwork {
    /// The family's name in `nft` syntax.
    protocol: &'static str,
    /// The range of every pod's address. Clients that come through a Service from outside have a node's address.
    range: &'static str,
    /// The length of the prefix that the pods of one node share.
    node_prefix: u8,
}

const IPV4: PodNetwork = PodNetwork { protocol: "ip", range: "10.244.0.0/16", node_prefix: 24 };
const IPV6: PodNetwork = PodNetwork { protocol: "ip6", range: "fd00:10:244::/56", node_prefix: 64 };
const SHUT_DOWN_VOLUME: &str = r#"cd / && xfs_io -x -c shutdown "$OLDPWD""#;

impl Instance<'_> {
    /// Sends SIGKILL, and waits until the kubelet has started the engine again in the same pod.
    pub fn kill(&self) {
        let before = self.process();
        kill(&self.pod());
        let after = eventually("a restart", || {
            let now = self.process();
            if now == before { Err(now) } else { Ok(now) }
        });
        assert_eq!(after.pod_uid, before.pod_uid);
    }

    /// Kills the engine, which starts again on a volume with nothing in it.
    pub fn empty_volume(&self) {
        self.change_volume("find . -mindepth 1 -delete");
    }

    /// Runs a script in the data folder, and kills the engine, which starts again on the result.
    pub fn change_volume(&self, script: &str) {
        let pod = self.pod();
        // Stop the engine first, or it might write a file again before it dies.
        signal(&pod, "SIGSTOP");
        on_volume(&pod, script);
        self.kill();
    }

    /// Overwrites the start of the BASE files, and kills the engine.
    pub fn damage_volume(&self) {
        let pod = self.pod();
        signal(&pod, "SIGSTOP");
        on_volume(&pod, "for file in */*.base.*; do echo damage | dd of=$file conv=notrunc; done");
        kill(&pod);
    }

    /// Stops the engine's process. Its clock runs on, and its connections stay open.
    pub fn freeze(&self) -> Fault {
        freeze(self.pod())
    }

    pub fn pause_for(&self, time: Duration) {
        pause_for(&self.pod(), time);
    }

    /// Ends the pod's sandbox, as a node's restart does, and waits until the kubelet has run its init
    /// containers and its engine again.
    pub fn restart_sandbox(&self) {
        let (pod, before) = (self.pod(), self.process());
        let uid = text(&pod["metadata"]["uid"]);
        let filter = format!(
            r#"labels."io.kubernetes.pod.uid"=={uid},labels."io.cri-containerd.kind"==sandbox"#
        );
        let ctr =
            |words: &[&str]| Node::of(&pod).run(&[&["ctr", "--namespace=k8s.io"], words].concat());
        let sandbox = ctr(&["containers", "list", "--quiet", &filter]).unwrap();
        ctr(&["task", "kill", "--signal", "SIGKILL", sandbox.trim()]).unwrap();
        eventually("a restart", || (self.process() != before).then_some(()).ok_or(()));
    }

    /// Makes the kubelet end the pod without deleting it, as it does when its node shuts down.
    pub fn end(&self) {
        let deadline = r#"--patch={"spec": {"activeDeadlineSeconds": 1}}"#;
        self.namespace.kubectl(&["patch", "pod", &self.name, deadline]);
    }

    /// Makes every write to the instance's volume hang.
    pub fn stall_volume(&self) -> Fault {
        let pod = self.pod();
        on_volume(&pod, "xfs_freeze -f .");
        Fault::undone_by(move || Ok(on_volume(&pod, "xfs_freeze -u .")))
    }

    /// Stops the volume at once, kills the engine, and deletes the claim and the pod.
    pub fn lose_volume(&self) {
        let pod = self.pod();
        on_volume(&pod, SHUT_DOWN_VOLUME);
        kill(&pod);
        let [claim, pod] = ["pvc", "pod"].map(|kind| format!("{kind}/{}", self.name));
        self.namespace.kubectl(&[
            "delete",
            &claim,
            &pod,
            "--now",
            "--wait=false",
            "--ignore-not-found",
        ]);
    }

    /// Drops the packets between this pod and these addresses.
    pub fn cut_off_from(&self, others: &[String]) -> Fault {
        self.drop_packets_with(&[format!("{{ {} }}", others.join(", "))])
    }

    /// Cuts the instance off from every present and future pod, except those on the operator's node.
    pub fn cut_off_from_peers(&self) -> Fault {
        let operator = self.namespace.operator.address();
        let PodNetwork { range, node_prefix, .. } = self.network();
        self.drop_packets_with(&[range.into(), format!("!= {operator}/{node_prefix}")])
    }

    /// Cuts the instance off from the operator and the other instances. The tests' clients still reach it.
    pub fn isolate(&self) -> Fault {
        self.cut_off_from(&[self.network().range.into()])
    }

    /// Drops its connections to another instance's client port. Those that the other opens still work.
    pub fn cut_off_calls_to(&self, other: &Self) -> Fault {
        let ip = self.network().protocol;
        let calls =
            format!("{ip} saddr {} {ip} daddr {} tcp dport 6379", self.address(), other.address());
        self.node().drop_packets(&[("forward", &calls)])
    }

    /// Drops the pod's packets whose remote address meets all of these conditions, in `nft` syntax.
    fn drop_packets_with(&self, conditions: &[String]) -> Fault {
        let ip = self.network().protocol;
        let rule = |own: &str, other: &str| {
            let conditions =
                conditions.iter().map(|condition| format!(" {ip} {other} {condition}"));
            format!("{ip} {own} {}{}", self.address(), String::from_iter(conditions))
        };
        let (sent, received) = (rule("saddr", "daddr"), rule("daddr", "saddr"));
        self.node().drop_packets(&[("forward", &sent), ("forward", &received)])
    }

    fn network(&self) -> PodNetwork {
        if self.address().contains(':') { IPV6 } else { IPV4 }
    }
}

impl Store<'_> {
    /// Drains the primary's node of this namespace's pods, since other stores may be there too. The node
    /// stays cordoned for as long as the result lives.
    pub fn drain_primarys_node(&self) -> Fault {
        let (node, label) = (self.primary().node(), format!("test={}", self.namespace.name));
        self.namespace.kubectl(&["label", "pods", "--all", &label]);
        let cordon = node.cordon();
        self.namespace.kubectl(&["drain", &node.name, "--pod-selector", &label, "--timeout=4m"]);
        assert_ne!(self.primary().node(), node);
        cordon
    }

    pub fn kill_engine(&self) {
        self.primary().kill();
    }

    /// Ends every engine with no chance to hand over, and deletes the pods.
    pub fn kill_all_pods(&self) {
        let pods: Vec<_> = self.instances().iter().map(Instance::pod).collect();
        // A killed engine would be started again in its pod. A stopped one waits for the kubelet's SIGKILL.
        std::thread::scope(|scope| {
            for pod in &pods {
                scope.spawn(|| signal(pod, "SIGSTOP"));
            }
        });
        self.namespace.kubectl(&["delete", "pods", INSTANCES, "--now"]);
    }

    /// Deletes the pod, and waits until its successor is Ready.
    pub fn delete_pod(&self) {
        let pod = format!("pod/{}", self.primary().name);
        self.namespace.kubectl(&["delete", &pod]);
        self.namespace.kubectl(&["wait", "--for=create", "--timeout=3m", &pod]);
        self.namespace.kubectl(&["wait", "--for=condition=Ready", "--timeout=3m", &pod]);
    }

    /// Drops whatever the volume has not synced, and kills the engine. The store is deleted, since the
    /// volume can be used again only once nothing has it mounted.
    pub fn cut_power(&self) {
        let pod = self.pod();
        let script = r#"findmnt -no TARGET --source "$(findmnt -no SOURCE .)" | grep globalmount"#;
        let mount = on_volume(&pod, &format!("{script}; {SHUT_DOWN_VOLUME}"));
        kill(&pod);
        self.delete();
        eventually("the volume to be unmounted", || {
            Node::of(&pod).run(&["sh", "-c", r#"! findmnt "$0""#, mount.trim()])
        });
    }

    pub fn fill_volume(&self) {
        let script = "for size in 64M 4M 256K 4K; do while fallocate -l $size $(mktemp filler.XXXXXX); do :; done; done";
        on_volume(&self.pod(), script);
    }

    pub fn free_volume(&self) {
        on_volume(&self.pod(), "rm filler.*");
    }
}
