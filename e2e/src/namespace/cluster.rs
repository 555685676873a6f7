//! The DurableStoreCluster that a test works on.

use redis::FromRedisValue;
use serde_json::Value;

use super::{Backup, Instance, Namespace};
use crate::command::text;
use crate::{client, condition, eventually, is_current, is_ready};

const OBJECT: &str = "durablestorecluster/orders";

pub struct Cluster<'a> {
    namespace: &'a Namespace,
}

impl Namespace {
    /// The cluster `orders`, applied and Ready. `spec` is YAML, as a user would write it.
    #[track_caller]
    pub fn ready_cluster(&self, spec: &str) -> Cluster<'_> {
        let cluster = self.cluster();
        cluster.apply(spec);
        cluster.wait_until_ready();
        cluster
    }

    /// The cluster `orders`, whether or not it exists.
    pub fn cluster(&self) -> Cluster<'_> {
        Cluster { namespace: self }
    }
}

impl<'a> Cluster<'a> {
    #[track_caller]
    pub fn apply(&self, spec: &str) {
        let manifest = format!(
            "apiVersion: durablestore.io/v1\nkind: DurableStoreCluster\nmetadata: {{name: orders}}\nspec: {spec}\n"
        );
        self.namespace.try_kubectl(&["apply", "--filename=-"], &manifest).unwrap();
    }

    /// Asks for this many shards, and does not wait.
    #[track_caller]
    pub fn scale(&self, shards: usize) {
        self.namespace.kubectl(&["scale", OBJECT, &format!("--replicas={shards}")]);
    }

    /// Deletes the cluster, and waits until its pods have gone.
    #[track_caller]
    pub fn delete(&self) {
        self.namespace.kubectl(&["delete", OBJECT]);
        eventually("the pods to go", || self.list("pod").pop().map_or(Ok(()), Err));
    }

    /// Waits until the cluster is Ready under its present spec.
    #[track_caller]
    pub fn wait_until_ready(&self) {
        self.wait_for("Ready", "Serving");
    }

    /// Waits for a condition to be true for this reason under the present spec, and returns its message.
    #[track_caller]
    pub fn wait_for(&self, kind: &str, reason: &str) -> String {
        eventually(reason, || {
            let cluster = self.object();
            let found = condition(&cluster["status"], kind);
            let holds =
                is_current(&cluster) && found["status"] == "True" && found["reason"] == reason;
            if holds { Ok(text(&found["message"])) } else { Err(cluster["status"].to_string()) }
        })
    }

    /// Waits until a move is copying keys, and returns the primaries of its source and its target.
    #[track_caller]
    pub fn wait_for_move(&self) -> [Instance<'a>; 2] {
        let map = eventually("a move", || {
            let mut cluster = self.object();
            assert!(!(is_current(&cluster) && is_ready(&cluster)), "the moves are over already");
            let is_copying = cluster["status"]["resharding"]["keys"].as_u64() > Some(0);
            if is_copying {
                Ok(cluster["status"]["map"].take())
            } else {
                Err(cluster["status"].take())
            }
        });
        ["from", "to"].map(|side| {
            let mut shards = map["shards"].as_array().unwrap().iter();
            self.primary(&text(&shards.find(|it| it["id"] == map["moving"][side]).unwrap()["name"]))
        })
    }

    /// Creates a backup. `fields` is its spec apart from `cluster`, as YAML without the braces.
    #[track_caller]
    pub fn back_up(&self, name: &str, fields: &str) -> Backup<'a> {
        self.namespace.create_backup(name, &format!("cluster: orders, {fields}"))
    }

    pub fn object(&self) -> Value {
        self.namespace.get(OBJECT)
    }

    pub fn status(&self) -> Value {
        self.object()["status"].take()
    }

    /// A key of the Secret that clients read.
    pub fn secret(&self, key: &str) -> String {
        self.namespace.store().secret(key)
    }

    /// The names of the shards in the slot map.
    pub fn shards(&self) -> Vec<String> {
        self.status()["map"]["shards"]
            .as_array()
            .unwrap()
            .iter()
            .map(|it| text(&it["name"]))
            .collect()
    }

    /// The objects of this kind that have the cluster's label.
    pub fn list(&self, kind: &str) -> Vec<Value> {
        self.namespace.list(kind, "durablestore.io/cluster=orders")
    }

    #[track_caller]
    pub fn primary(&self, shard: &str) -> Instance<'a> {
        eventually("a primary", || {
            let store = self.namespace.get(&format!("durablestore/{shard}"));
            store["status"]["primary"]
                .as_str()
                .map(|it| self.namespace.store().instance(it))
                .ok_or(())
        })
    }

    /// Sends the words of `command` through the cluster's Service, and follows `MOVED`.
    #[track_caller]
    pub fn ask<T: FromRedisValue>(&self, command: &str) -> T {
        client::ask_owner(&self.secret("uri"), command)
    }

    /// Connects to one shard's Service, or to the cluster's.
    pub fn connect(&self, service: &str) -> redis::Connection {
        let uri = self.namespace.store().uri(service);
        eventually("the Service to answer", || client::connect(&uri))
    }

    /// Sets `filler:N` to N for each of these numbers, in a cluster of one shard.
    pub fn fill(&self, numbers: std::ops::Range<usize>) {
        let mut pipeline = redis::pipe();
        numbers.for_each(|number| _ = pipeline.set(format!("filler:{number}"), number));
        pipeline.exec(&mut self.connect("orders")).unwrap();
    }

    /// The keys of all shards together.
    pub fn count_keys(&self) -> usize {
        let count = |shard: &String| client::ask::<usize>(&mut self.connect(shard), "DBSIZE");
        self.shards().iter().map(|shard| count(shard).unwrap()).sum()
    }
}
