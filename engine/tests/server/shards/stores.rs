//! A cluster whose shards are stores, each behind a Service.

use super::Cluster;
use crate::harness::Program;
use crate::replication::managed::SoleStore;

const PASSWORD: [&str; 2] = ["--requirepass", "secret"];

pub struct Stores {
    pub cluster: Cluster,
    pub stores: Vec<SoleStore>,
}

impl Stores {
    pub fn start(count: usize) -> Self {
        let mut this = Self { cluster: Cluster::with_flags(&PASSWORD), stores: Vec::new() };
        this.resize(count);
        this
    }

    /// Returns once the slots have moved. A shard that leaves the map goes on running.
    pub fn resize(&mut self, count: usize) {
        for index in self.stores.len()..count {
            let id = Cluster::id(index);
            let store =
                SoleStore::start(Program::Engine, &[PASSWORD, ["--shard-id", &id]].concat());
            self.cluster.add(store.service.port);
            self.stores.push(store);
        }
        self.cluster.wanted = count;
        self.cluster.settle();
    }
}
