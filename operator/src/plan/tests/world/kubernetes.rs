//! The API server and the kubelet.
//!
//! The image `missing` cannot be pulled, and the class `missing` provisions nothing.

use durablestore_api::StoreReason;
use k8s_openapi::api::core::v1::{Pod, Service};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use k8s_openapi::jiff::Timestamp;
use kube::ResourceExt;
use serde_json::{Value, json};

use super::{World, edit};
use crate::plan::{Step, health};
use crate::resources::volume;
use crate::write::{ApiWrite, Verb};

impl World {
    /// Takes a step, and returns whether it changed anything.
    pub fn take(&mut self, step: &Step) -> bool {
        let ApiWrite { target, verb, .. } = match step {
            Step::Write(write) | Step::Try(write) => write,
            Step::Configure { instance, values } => {
                let settings = &mut self.process(instance).state.settings;
                values.iter().for_each(|(name, value)| settings.set(name, Some(value)));
                return true;
            }
            Step::Seal { instance, name } => {
                self.seal(instance, name);
                return true;
            }
            Step::Unseal { instance, name } => return self.process(instance).seals.remove(name),
            Step::Order { instance, envelope } => return self.deliver(instance, envelope),
        };
        let mut patch = match verb {
            Verb::Create(body) | Verb::Patch(body) => body.clone(),
            Verb::Delete(_) | Verb::Restart { .. } => deletion(),
            Verb::Resize(patch) => return self.resize(step, &target.name, patch),
            Verb::Apply(_) | Verb::Admit(_) | Verb::PatchStatus(_) => {
                panic!("no plan of a store has {step}")
            }
        };
        self.serial += 1;
        patch["metadata"]["resourceVersion"] = self.serial.to_string().into();
        match (target.resource.kind.as_str(), target.name.as_str()) {
            ("DurableStore", "orders") => edit(&mut self.api.store, patch),
            ("VolumeSnapshot", name) if matches!(verb, Verb::Patch(_)) => {
                edit(&mut self.snapshots.get_mut(name).unwrap().0, patch)
            }
            ("Secret", "orders-auth") => edit(&mut self.api.secret, patch),
            ("Secret", "orders-internal") => edit(&mut self.api.internal, patch),
            ("Secret", "orders-issued-tls") => {
                let mut secret = self.api.referenced_secrets.remove(&target.name);
                edit(&mut secret, patch);
                self.api.referenced_secrets.extend(secret.map(|it| (target.name.clone(), it)));
            }
            ("Secret", name) if matches!(verb, Verb::Delete(_)) => {
                _ = self.api.user_secrets.remove(name)
            }
            ("Secret", name) => edit(self.api.user_secrets.entry(name.into()).or_default(), patch),
            ("Service", "orders-peers") => edit(&mut self.api.peer_service, patch),
            ("NetworkPolicy", "orders") if matches!(verb, Verb::Delete(_)) => {
                self.api.policy = None
            }
            ("NetworkPolicy", "orders") => edit(&mut self.api.policy, patch),
            ("ConfigMap", "orders-config") => edit(&mut self.api.config_map, patch),
            ("Service", "orders") => edit(&mut self.api.service, patch),
            ("Service", "orders-read") => edit(&mut self.api.read_service, patch),
            ("PodDisruptionBudget", "orders") => edit(&mut self.api.budget, patch),
            ("VolumeSnapshot", name) => self.write_snapshot(name, patch),
            ("Pod", name) => edit(&mut self.objects(name).pod, patch),
            ("PersistentVolumeClaim", name) => {
                if matches!(verb, Verb::Create(_)) && patch["spec"]["storageClassName"].is_null() {
                    patch["spec"]["storageClassName"] = "standard".into();
                }
                edit(&mut self.objects(name).volume, patch);
            }
            _ => panic!("{target} is not one of the store's names"),
        }
        true
    }

    pub fn delete_pod(&mut self, name: &str) {
        self.objects(name).pod.as_mut().unwrap().metadata.deletion_timestamp =
            Some(Time(Timestamp::UNIX_EPOCH));
    }

    /// As at a node's shutdown: the pod is unready at once, and is not deleted.
    pub fn end_pod(&mut self, name: &str) {
        edit(&mut self.objects(name).pod, json!({"status": {"conditions": []}}));
        self.process(name).is_stopping = true;
    }

    pub fn delete_claim(&mut self, name: &str) {
        edit(&mut self.objects(name).volume, deletion());
    }

    pub fn lose_volume(&mut self, name: &str) {
        self.api.instances.remove(name);
        self.processes.remove(name);
        self.disks.remove(name);
    }

    /// Kills the engine. The kubelet starts it again in the next tick.
    pub fn kill(&mut self, name: &str) {
        self.processes.remove(name);
    }

    /// Makes the engine exit with `end` at each start, until it gets a new pod.
    pub fn crash(&mut self, name: &str, end: Value) {
        self.kill(name);
        let container = json!({
            "name": "engine",
            "restartCount": 2,
            "state": {"waiting": {"reason": "CrashLoopBackOff"}},
            "lastState": {"terminated": end},
        });
        edit(
            &mut self.objects(name).pod,
            json!({"status": {"conditions": [], "containerStatuses": [container]}}),
        );
    }

    /// Cuts the instance off from everything, before Kubernetes has noticed.
    pub fn lose_node(&mut self, name: &str) {
        self.cut_off.insert(name.into());
        self.frozen.insert(name.into());
    }

    pub fn restore_nodes(&mut self) {
        self.cut_off.clear();
        self.frozen.clear();
    }

    /// The pods that a Service leads to.
    pub fn endpoints(&self, service: &Option<Service>) -> Vec<String> {
        let Some(selector) = service.as_ref().and_then(|it| it.spec.as_ref()?.selector.as_ref())
        else {
            return Vec::new();
        };
        let takes_all =
            service.as_ref().and_then(|it| it.spec.as_ref()?.publish_not_ready_addresses);
        let is_selected = |pod: &&Pod| {
            (health::is_ready(pod) || takes_all == Some(true))
                && selector.iter().all(|(key, value)| pod.labels().get(key) == Some(value))
        };
        let pods = self.api.instances.values().filter_map(|instance| instance.pod.as_ref());
        pods.filter(is_selected).map(Pod::name_any).collect()
    }

    pub(super) fn run_kubernetes(&mut self) {
        let names: Vec<_> =
            self.api.instances.keys().filter(|it| !self.frozen.contains(*it)).cloned().collect();
        for name in &names {
            let holds_on = self.delays_exit(name);
            if !holds_on && self.processes.get(name).is_some_and(|it| it.is_stopping) {
                self.kill(name);
                edit(&mut self.objects(name).pod, json!({"status": {"phase": "Failed"}}));
            }
            let objects = self.objects(name);
            if objects
                .pod
                .take_if(|pod| pod.metadata.deletion_timestamp.is_some() && !holds_on)
                .is_some()
            {
                self.processes.remove(name);
            } else if objects
                .pod
                .as_ref()
                .is_none_or(|pod| pod.spec.as_ref().unwrap().node_name.is_none())
                && objects
                    .volume
                    .take_if(|claim| claim.metadata.deletion_timestamp.is_some())
                    .is_some()
            {
                self.disks.remove(name);
            } else if !self.processes.contains_key(name) {
                self.run_pod(name);
            } else {
                self.refresh_files(name);
            }
        }
    }

    fn run_pod(&mut self, name: &str) {
        let (node, driver) = (self.schedule(name), self.driver);
        let objects = self.objects(name);
        let (Some(pod), Some(claim)) = (&mut objects.pod, &mut objects.volume) else { return };
        if health::has_ended(pod)
            || health::obstacle(pod).is_some_and(|it| it.reason != StoreReason::Unschedulable)
        {
            return;
        }
        let spec = pod.spec.clone().unwrap();
        let Some(node) = node.filter(|_| volume::class(claim) != Some("missing")) else {
            let condition =
                json!({"type": "PodScheduled", "status": "False", "message": "no node fits"});
            return edit(pod, json!({"status": {"conditions": [condition]}}));
        };
        if !volume::is_bound(claim) {
            let size = claim.spec.clone().unwrap().resources.unwrap().requests;
            edit(claim, json!({"spec": {"volumeName": "pv"}, "status": {"capacity": size}}));
            edit(
                claim,
                json!({"metadata": {"annotations": {"volume.kubernetes.io/storage-provisioner": driver, "volume.kubernetes.io/selected-node": node}}}),
            );
        }
        edit(pod, json!({"spec": {"nodeName": node}}));
        if spec.containers[0].image.as_deref() == Some("missing") {
            let container =
                json!({"name": "engine", "state": {"waiting": {"reason": "ErrImagePull"}}});
            return edit(pod, json!({"status": {"containerStatuses": [container]}}));
        }
        if !self.fill(name) {
            return;
        }
        let pod = &mut self.objects(name).pod;
        edit(
            pod,
            json!({"status": {"podIP": name, "conditions": [{"type": "Ready", "status": "True"}]}}),
        );
        self.start(name);
    }
}

fn deletion() -> Value {
    json!({"metadata": {"deletionTimestamp": "1970-01-01T00:00:00Z"}})
}
