//! Reading a cluster and the stores of its shards.

use durablestore_api::{CLUSTER_LABEL, DurableStore, DurableStoreCluster};

use crate::error::Result;
use crate::kubectl::Kubectl;
use crate::store;

const KIND: &str = "durablestoreclusters.v1.durablestore.io";

pub enum StoreOrCluster {
    Store(Box<DurableStore>),
    Cluster(Box<DurableStoreCluster>),
}

pub fn get(kubectl: &Kubectl, name: &str) -> Result<DurableStoreCluster> {
    kubectl.get(KIND, name)
}

/// A store and a cluster cannot both use one name. If there is neither, the error is the store's.
pub fn get_either(kubectl: &Kubectl, name: &str) -> Result<StoreOrCluster> {
    match store::get(kubectl, name) {
        Ok(store) => Ok(StoreOrCluster::Store(store.into())),
        Err(error) if error.to_string().contains("NotFound") => {
            get(kubectl, name).map(|cluster| StoreOrCluster::Cluster(cluster.into())).or(Err(error))
        }
        Err(error) => Err(error),
    }
}

pub fn stores(kubectl: &Kubectl, name: &str) -> Result<Vec<DurableStore>> {
    kubectl.list(store::KIND, &format!("{CLUSTER_LABEL}={name}"))
}
