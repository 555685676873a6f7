//! A cluster whose shards are stores, each behind a Service.

use super::Cluster;
use crate::harness::{Program, wait_until};
use crate::replication::managed::{Member, Service, SoleStore};

const PASSWORD: [&str; 2] = ["--requirepass", "secret"];

pub struct Stores {
    pub cluster: Cluster,
    /// In the order of the cluster's `shards`.
    pub stores: Vec<SoleStore>,
    /// The Services of the shards that have been removed.
    redirecting: Vec<Service>,
}

impl Stores {
    pub fn start(count: usize) -> Self {
        let cluster = Cluster::with_flags(&PASSWORD);
        let mut this = Self { cluster, stores: Vec::new(), redirecting: Vec::new() };
        this.resize(count);
        this
    }

    /// Returns once the slots have moved, and the shards that have left the map are gone.
    pub fn resize(&mut self, count: usize) {
        for index in self.stores.len()..count {
            let id = Cluster::id(index + self.redirecting.len());
            let store =
                SoleStore::start(Program::Engine, &[PASSWORD, ["--shard-id", &id]].concat());
            self.cluster.add(store.service.port);
            self.cluster.shards[index].id = id;
            self.stores.push(store);
        }
        self.cluster.wanted = count;
        self.cluster.settle();
        self.cluster.shards.truncate(count);
        let leaving = self.stores.split_off(count).into_iter().map(|it| (it.service, it.primary));
        let (services, primaries): (Vec<_>, Vec<_>) = leaving.unzip();
        self.redirecting.extend(services);
        self.redirecting.iter().for_each(|service| service.select(&self.stores[0].primary));
        wait_until("their clients have left", || {
            let has_clients = |it: &&Member| it.client().call("DURABLESTORE RETIRE") != ":0";
            primaries.iter().filter(has_clients).count() == 0
        });
    }

    /// Makes the first shard the next one to go.
    pub fn reverse(&mut self) {
        self.cluster.shards.reverse();
        self.stores.reverse();
    }
}
