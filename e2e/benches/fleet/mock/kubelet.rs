//! Stands in for the scheduler, the volume driver and the kubelet. It gives each new pod a node, a
//! bound claim, a mock engine on a loopback address, and the status that a kubelet would write.

use std::collections::{BTreeMap, HashMap};
use std::net::Ipv4Addr;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::{io, process, thread};

use durablestore_api::STORE_LABEL;
use durablestore_config::{Config, Files};
use futures::{StreamExt, future};
use k8s_openapi::api::core::v1::{ConfigMap, Container, PersistentVolumeClaim, Pod, Secret};
use k8s_openapi::jiff::Timestamp;
use kube::api::{Patch, PatchParams, PostParams};
use kube::runtime::{WatchStreamExt, watcher};
use kube::{Api, Client, ResourceExt};
use serde::de::IgnoredAny;
use serde_json::{Value, json};
use sha2::{Digest, Sha256};

use super::NAMESPACE;
use super::engine::{Engine, Users};

const FIRST_ADDRESS: Ipv4Addr = Ipv4Addr::new(127, 1, 0, 1);
const NODE: &str = "worker-1";
const DRIVER: &str = "mock.csi.durablestore.io";
const MAX_STARTING_PODS: usize = 16;

/// Both maps are by the store's name.
#[derive(Default)]
pub struct Kubelet {
    engines: Mutex<HashMap<String, Arc<Engine>>>,
    users: Mutex<HashMap<String, Arc<Mutex<Users>>>>,
}

impl Kubelet {
    pub fn start() -> Arc<Self> {
        let kubelet = Arc::new(Self::default());
        let running = kubelet.clone();
        let worker = thread::spawn(move || {
            let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
            runtime.unwrap().block_on(async {
                let client = Client::try_default().await.unwrap();
                future::join(running.follow_secrets(&client), running.run_pods(&client)).await
            })
        });
        // After a panic there, no more stores would become Ready.
        thread::spawn(|| worker.join().map_err(|_| process::exit(1)));
        kubelet
    }

    pub fn set_frozen(&self, store: &str, is_frozen: bool) {
        self.engines.lock().unwrap()[store].is_frozen.store(is_frozen, Ordering::Relaxed);
    }

    fn users_of(&self, object: &impl ResourceExt) -> Arc<Mutex<Users>> {
        let store = object.labels()[STORE_LABEL].clone();
        self.users.lock().unwrap().entry(store).or_default().clone()
    }

    async fn follow_secrets(&self, client: &Client) {
        let api = Api::<Secret>::namespaced(client.clone(), NAMESPACE);
        let secrets = watcher(api, watcher::Config::default()).default_backoff().applied_objects();
        let refresh = async |secret: watcher::Result<Secret>| {
            let Ok(secret @ Secret { data: Some(data), .. }) = &secret else { return };
            let Some(file) = data.get("users.acl") else { return };
            *self.users_of(secret).lock().unwrap() = Users {
                operator_password: data["operator-password"].0.clone(),
                file_digest: hex::encode(Sha256::digest(&file.0)),
            };
        };
        secrets.for_each(refresh).await;
    }

    async fn run_pods(&self, client: &Client) {
        let api = Api::<Pod>::namespaced(client.clone(), NAMESPACE);
        let unscheduled = watcher::Config::default().fields("spec.nodeName=");
        let pods = watcher(api, unscheduled).default_backoff().applied_objects();
        let run = async |pod: watcher::Result<Pod>| {
            if let Ok(pod) = pod
                && let Some(address) = self.start_engine(client, &pod).await
            {
                bind_claim(client, &pod).await;
                report_running(client, &pod, address).await;
            }
        };
        pods.for_each_concurrent(MAX_STARTING_PODS, run).await;
    }

    /// Returns `None` if the pod's engine runs already.
    async fn start_engine(&self, client: &Client, pod: &Pod) -> Option<Ipv4Addr> {
        let store = &pod.labels()[STORE_LABEL];
        let config_maps = Api::<ConfigMap>::namespaced(client.clone(), NAMESPACE);
        let data = config_maps.get(&format!("{store}-config")).await.unwrap().data.unwrap();
        let mut engines = self.engines.lock().unwrap();
        if engines.contains_key(store) {
            return None;
        }
        let address = Ipv4Addr::from_bits(FIRST_ADDRESS.to_bits() + engines.len() as u32);
        let engine = Engine::start(address, config(pod, &data), self.users_of(pod));
        engines.insert(store.clone(), engine);
        Some(address)
    }
}

/// The settings that the pod's arguments give, with its variables expanded.
fn config(pod: &Pod, config_map: &BTreeMap<String, String>) -> Config {
    struct MountedFile<'a>(&'a str);
    impl Files for MountedFile<'_> {
        fn read(&self, _: &str) -> io::Result<Vec<u8>> {
            Ok(self.0.into())
        }
        fn matching(&self, path: &str) -> io::Result<Vec<String>> {
            Ok(vec![path.into()])
        }
    }
    let expand = |argument: &String| match argument.strip_prefix("$(") {
        Some("MAXMEMORY)") => pod.annotations()["durablestore.io/maxmemory"].clone(),
        Some(name) => config_map[&name.replace(')', "").replace('_', "-").to_lowercase()].clone(),
        None => argument.clone(),
    };
    let arguments = Vec::from_iter(container(pod).args.iter().flatten().map(expand));
    durablestore_config::load(&arguments, &MountedFile(&config_map["redis.conf"])).unwrap().config
}

async fn bind_claim(client: &Client, pod: &Pod) {
    let claims = Api::<PersistentVolumeClaim>::namespaced(client.clone(), NAMESPACE);
    let binding = Patch::Merge(json!({
        "metadata": {"annotations": {
            "pv.kubernetes.io/bind-completed": "yes",
            "pv.kubernetes.io/bound-by-controller": "yes",
            "volume.beta.kubernetes.io/storage-provisioner": DRIVER,
            "volume.kubernetes.io/storage-provisioner": DRIVER,
            "volume.kubernetes.io/selected-node": NODE,
        }},
        "spec": {"storageClassName": "standard", "volumeName": format!("pvc-{}", pod.uid().unwrap())},
    }));
    let (name, params) = (pod.name_any(), PatchParams::default());
    let spec = claims.patch(&name, &params, &binding).await.unwrap().spec.unwrap();
    let capacity = spec.resources.unwrap().requests;
    let status = json!({"phase": "Bound", "accessModes": spec.access_modes, "capacity": capacity});
    claims.patch_status(&name, &params, &Patch::Merge(json!({"status": status}))).await.unwrap();
}

async fn report_running(client: &Client, pod: &Pod, address: Ipv4Addr) {
    let (pods, name) = (Api::<Pod>::namespaced(client.clone(), NAMESPACE), pod.name_any());
    let binding = json!({"metadata": {"name": name}, "target": {"name": NODE}});
    let params = PostParams::default();
    pods.create_subresource::<_, IgnoredAny>("binding", &name, &params, &binding).await.unwrap();
    let status = Patch::Merge(json!({"status": running_status(container(pod), address)}));
    pods.patch_status(&name, &PatchParams::default(), &status).await.unwrap();
}

fn running_status(container: &Container, address: Ipv4Addr) -> Value {
    let (now, id) = (Timestamp::now().to_string(), hex::encode(Sha256::digest(address.octets())));
    let conditions =
        ["PodReadyToStartContainers", "Initialized", "Ready", "ContainersReady", "PodScheduled"];
    let conditions = conditions.map(|kind| {
        json!({"type": kind, "status": "True", "lastTransitionTime": now, "observedGeneration": 1})
    });
    json!({
        "phase": "Running",
        "observedGeneration": 1,
        "startTime": now,
        "conditions": conditions,
        "hostIP": Ipv4Addr::LOCALHOST,
        "hostIPs": [{"ip": Ipv4Addr::LOCALHOST}],
        "podIP": address,
        "podIPs": [{"ip": address}],
        "containerStatuses": [{
            "name": container.name,
            "image": container.image,
            "imageID": format!("localhost/durablestore@sha256:{id}"),
            "containerID": format!("containerd://{id}"),
            "ready": true,
            "started": true,
            "restartCount": 0,
            "state": {"running": {"startedAt": now}},
            "resources": container.resources,
            "allocatedResources": container.resources.as_ref().map(|it| &it.requests),
            "user": {"linux": {"uid": 65532, "gid": 65532, "supplementalGroups": [65532]}},
            "volumeMounts": container.volume_mounts,
        }],
    })
}

fn container(pod: &Pod) -> &Container {
    &pod.spec.as_ref().unwrap().containers[0]
}
