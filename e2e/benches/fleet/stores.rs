//! Many stores of one instance, in one namespace.

use std::collections::BTreeMap;
use std::thread::{self, sleep};
use std::time::{Duration, Instant};

use base64::prelude::{BASE64_STANDARD, Engine};
use durablestore_e2e::{Fault, Namespace, eventually, is_current};
use redis::{Client, Connection};
use serde_json::{Value, json};

/// This is long because the nodes share one machine, and start a few pods at a time.
pub const READY_TIMEOUT: Duration = Duration::from_secs(1200);
const WRITERS: usize = 4;

pub struct Fleet<'a> {
    pub namespace: &'a Namespace,
    size: usize,
}

/// A connection to each store.
pub struct FleetLoad(Vec<Connection>);

impl<'a> Fleet<'a> {
    pub fn new(namespace: &'a Namespace) -> Self {
        Self { namespace, size: 0 }
    }

    /// Returns how long each new store took to be Ready, the shortest first.
    pub fn grow_to(&mut self, size: usize) -> Vec<Duration> {
        let added: Vec<_> = (self.size..size).map(name).collect();
        let items = Vec::from_iter(added.iter().map(|name| manifest(name)));
        let list = json!({"apiVersion": "v1", "kind": "List", "items": items});
        let (began, mut waits) = (Instant::now(), BTreeMap::new());
        self.namespace.try_kubectl(&["create", "--filename=-"], &list.to_string()).unwrap();
        self.size = size;
        let mut reported = began;
        while waits.len() < added.len() {
            assert!(began.elapsed() < READY_TIMEOUT, "only {} became Ready", waits.len());
            // Poll seldom: listing every store is costly, and the stores need the CPU.
            sleep(Duration::from_secs(1 + size as u64 / 50));
            for name in self.ready().into_iter().filter(|name| added.contains(name)) {
                waits.entry(name).or_insert(began.elapsed());
            }
            if reported.elapsed().as_secs() >= 30 {
                eprintln!("    {} of {} after {:.0?}", waits.len(), added.len(), began.elapsed());
                reported = Instant::now();
            }
        }
        self.wait_until_ready();
        sorted(waits.into_values())
    }

    pub fn wait_until_ready(&self) {
        eventually("every store to be Ready", || match self.ready().len() {
            ready if ready == self.size => Ok(()),
            ready => Err(ready),
        });
    }

    pub fn connect(&self) -> FleetLoad {
        let connect = |name: String| {
            let secret = self.namespace.get(&format!("secret/{name}-auth"));
            let password = BASE64_STANDARD.decode(secret["data"]["password"].as_str().unwrap());
            let password = String::from_utf8(password.unwrap()).unwrap();
            let address = self.namespace.store().instance(&format!("{name}-1")).address();
            let client = Client::open(format!("redis://:{password}@{address}")).unwrap();
            eventually("the engine to answer", || client.get_connection())
        };
        FleetLoad((0..self.size).map(name).map(connect).collect())
    }

    /// Stops the engines of the last `count` stores, and waits until the operator has noticed each.
    pub fn freeze(&self, count: usize) -> Vec<Fault> {
        let names: Vec<_> = (self.size - count..self.size).map(name).collect();
        let instance = |name| self.namespace.store().instance(&format!("{name}-1"));
        let faults = names.iter().map(|name| instance(name).freeze()).collect();
        for name in &names {
            eventually("the operator to notice", || {
                let store = self.namespace.get(&format!("durablestore/{name}"));
                if is_ready(&store) { Err(name) } else { Ok(()) }
            });
        }
        faults
    }

    fn ready(&self) -> Vec<String> {
        let stores = self.namespace.list("durablestore", "").into_iter().filter(is_ready);
        stores.map(|store| store["metadata"]["name"].as_str().unwrap().into()).collect()
    }
}

impl FleetLoad {
    /// Writes to every store in turn, and returns how many writes were acknowledged.
    pub fn run(mut self, window: Duration) -> usize {
        let (began, share) = (Instant::now(), self.0.len().div_ceil(WRITERS));
        let write = move |connections: &mut [Connection]| {
            let mut acknowledged = 0;
            while began.elapsed() < window {
                for connection in connections.iter_mut() {
                    redis::cmd("INCR").arg("counter").exec(connection).unwrap();
                }
                acknowledged += connections.len();
            }
            acknowledged
        };
        thread::scope(|scope| {
            let writers = self.0.chunks_mut(share).map(|own| scope.spawn(move || write(own)));
            Vec::from_iter(writers).into_iter().map(|writer| writer.join().unwrap()).sum()
        })
    }
}

pub fn name(index: usize) -> String {
    format!("store{index}")
}

/// The smallest store that the cluster allows. An empty volume takes less room with ext4 than with XFS.
fn manifest(name: &str) -> Value {
    let spec = json!({
        "storage": {"size": "300Mi", "storageClassName": "ext4"},
        "resources": {"requests": {"cpu": "1m", "memory": "16Mi"}},
    });
    json!({"apiVersion": "durablestore.io/v1", "kind": "DurableStore", "metadata": {"name": name}, "spec": spec})
}

pub fn is_ready(store: &Value) -> bool {
    is_current(store) && durablestore_e2e::is_ready(store)
}

pub fn sorted(times: impl Iterator<Item = Duration>) -> Vec<Duration> {
    let mut times = Vec::from_iter(times);
    times.sort();
    times
}
