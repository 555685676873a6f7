//! What a store's objects are called.

use kube::ResourceExt;

use crate::store::DurableStore;

#[derive(Clone, Debug)]
pub struct Names {
    pub namespace: String,
    pub store: String,
}

impl Names {
    pub fn of(store: &DurableStore) -> Self {
        Self { namespace: store.namespace().unwrap_or_default(), store: store.name_any() }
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

    pub fn config_map(&self) -> String {
        format!("{}-config", self.store)
    }
}
