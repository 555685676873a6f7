//! What a store's objects are called.

use kube::ResourceExt;

use crate::cluster::DurableStoreCluster;
use crate::store::DurableStore;

/// A cluster's Service and Secrets are named as those of a store of its name would be.
#[derive(Clone, Debug)]
pub struct Names {
    pub namespace: String,
    pub store: String,
}

impl Names {
    pub fn of(store: &DurableStore) -> Self {
        Self { namespace: store.namespace().unwrap_or_default(), store: store.name_any() }
    }

    pub fn of_cluster(cluster: &DurableStoreCluster) -> Self {
        Self { namespace: cluster.namespace().unwrap_or_default(), store: cluster.name_any() }
    }

    /// The names of another store or cluster in this namespace.
    pub fn sibling(&self, name: &str) -> Self {
        Self { namespace: self.namespace.clone(), store: name.into() }
    }

    /// The name of the store of one of a cluster's shards.
    pub fn shard(&self, number: u16) -> String {
        format!("{}-shard-{number}", self.store)
    }

    pub fn shard_number(&self, shard: &str) -> Option<u16> {
        let number = shard.strip_prefix(&self.store)?.strip_prefix("-shard-")?.parse().ok()?;
        (self.shard(number) == shard).then_some(number)
    }

    /// The node ID of this store as a shard. It follows from the names alone, so that a cluster which
    /// is applied again finds its state on its volumes.
    pub fn shard_id(&self) -> String {
        durablestore_roles::shards::node_id(&format!("{}/{}", self.namespace, self.store))
    }

    /// The name of an instance's pod, and of its volume claim.
    pub fn instance(&self, ordinal: u32) -> String {
        format!("{}-{ordinal}", self.store)
    }

    pub fn ordinal(&self, instance: &str) -> Option<u32> {
        instance.strip_prefix(&self.store)?.strip_prefix('-')?.parse().ok()
    }

    pub fn budget(&self) -> String {
        self.store.clone()
    }

    pub fn service(&self) -> String {
        self.store.clone()
    }

    pub fn read_service(&self) -> String {
        format!("{}-read", self.store)
    }

    pub fn peer_service(&self) -> String {
        format!("{}-peers", self.store)
    }

    /// The Secret with a certificate that the operator has issued.
    pub fn certificate(&self) -> String {
        format!("{}-issued-tls", self.store)
    }

    /// The Secret for the clients of one of `spec.auth.users`. A name that an object cannot have is
    /// replaced by a plain spelling, and a digest that keeps it apart from other such names.
    pub fn user_secret(&self, user: &str) -> String {
        let is_plain = |c: char| c.is_ascii_lowercase() || c.is_ascii_digit() || c == '-';
        if user.chars().all(is_plain) && !user.ends_with('-') {
            return format!("{}-user-{user}", self.store);
        }
        let plain = user.to_ascii_lowercase().replace(|c| !is_plain(c), "-");
        let [a, b, c, d, ..] = durablestore_roles::proof::hash(user.as_bytes());
        format!("{}-user-{plain}-{:08x}", self.store, u32::from_be_bytes([a, b, c, d]))
    }

    pub fn feed(&self) -> String {
        format!("{}-feed", self.store)
    }

    pub fn secret(&self) -> String {
        format!("{}-auth", self.store)
    }

    pub fn internal(&self) -> String {
        format!("{}-internal", self.store)
    }

    pub fn archiver(&self) -> String {
        format!("{}-archiver", self.store)
    }

    pub fn policy(&self) -> String {
        self.store.clone()
    }

    /// The DNS name of the primary's Service, which a certificate must name.
    pub fn host(&self) -> String {
        format!("{}.{}.svc", self.service(), self.namespace)
    }

    pub fn read_host(&self) -> String {
        format!("{}.{}.svc", self.read_service(), self.namespace)
    }

    pub fn config_map(&self) -> String {
        format!("{}-config", self.store)
    }
}

impl DurableStore {
    /// The names of the cluster that this store is a shard of.
    pub fn cluster_names(&self) -> Option<Names> {
        Some(Names::of(self).sibling(self.spec.shard_of.as_ref()?))
    }

    /// The Secret with the certificate that the spec asks for.
    pub fn certificate_secret(&self) -> Option<String> {
        let named = self.spec.tls.as_ref()?.secret_name.clone();
        Some(named.unwrap_or_else(|| Names::of(self).certificate()))
    }
}
