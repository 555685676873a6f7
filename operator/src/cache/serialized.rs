//! The watched objects of one kind, kept as JSON.
//!
//! A parsed object takes several times the room of its JSON, since its type has a field for all
//! that Kubernetes offers. A pass needs its own copy anyway, so it parses one.

use std::collections::BTreeMap;
use std::marker::PhantomData;

use durablestore_api::STORE_LABEL;
use kube::runtime::watcher::Event;
use kube::{Resource, ResourceExt};
use serde::Serialize;
use serde::de::DeserializeOwned;

pub struct SerializedObjects<K> {
    current: Entries,
    /// The pages of a list so far. They replace `current` when the list is complete.
    listed: Entries,
    kind: PhantomData<K>,
}

/// By namespace and name.
type Entries = BTreeMap<(String, String), Entry>;

struct Entry {
    store: Option<String>,
    json: Box<[u8]>,
}

impl<K> Default for SerializedObjects<K> {
    fn default() -> Self {
        Self { current: Entries::new(), listed: Entries::new(), kind: PhantomData }
    }
}

impl<K: Resource + Serialize + DeserializeOwned> SerializedObjects<K> {
    pub fn apply(&mut self, event: &Event<K>) {
        let key = |object: &K| (object.namespace().unwrap_or_default(), object.name_any());
        match event {
            Event::Apply(object) => _ = self.current.insert(key(object), Entry::new(object)),
            Event::Delete(object) => _ = self.current.remove(&key(object)),
            Event::Init => self.listed.clear(),
            Event::InitApply(object) => _ = self.listed.insert(key(object), Entry::new(object)),
            Event::InitDone => self.current = std::mem::take(&mut self.listed),
        }
    }

    pub fn get(&self, namespace: &str, name: &str) -> Option<K> {
        self.current.get(&(namespace.into(), name.into())).map(Entry::parse)
    }

    /// The namespace's objects that have this store's label, or else those that have no store's.
    pub fn labelled(&self, namespace: &str, store: Option<&str>) -> Vec<K> {
        let from_first = self.current.range((namespace.into(), String::new())..);
        let entries = from_first.take_while(|((it, _), _)| it == namespace).map(|(_, entry)| entry);
        entries.filter(|entry| entry.store.as_deref() == store).map(Entry::parse).collect()
    }
}

impl Entry {
    fn new(object: &(impl Resource + Serialize)) -> Self {
        let json = serde_json::to_vec(object).expect("it was read from JSON");
        // A copy, since shrinking the buffer in place would leave a hole after each object.
        Self { store: object.labels().get(STORE_LABEL).cloned(), json: json[..].into() }
    }

    fn parse<K: DeserializeOwned>(&self) -> K {
        serde_json::from_slice(&self.json).expect("it was written from this type")
    }
}

#[cfg(test)]
mod tests {
    use k8s_openapi::api::core::v1::Secret;
    use serde_json::{from_value, json};

    use super::*;

    fn secret(namespace: &str, name: &str, store: Option<&str>) -> Secret {
        let labels = store.map(|store| json!({STORE_LABEL: store}));
        let metadata = json!({"namespace": namespace, "name": name, "labels": labels});
        from_value(json!({"metadata": metadata, "data": {"password": "/wA="}})).unwrap()
    }

    #[test]
    fn a_new_list_replaces_the_objects_only_once_it_is_complete() {
        let [old, abandoned, new] = ["old", "abandoned", "new"].map(|it| secret("shop", it, None));
        let mut objects = SerializedObjects::default();
        objects.apply(&Event::Apply(old.clone()));
        for listed in [&abandoned, &new] {
            objects.apply(&Event::Init);
            objects.apply(&Event::InitApply(listed.clone()));
        }
        assert_eq!(objects.labelled("shop", None), [old]);
        objects.apply(&Event::InitDone);
        assert_eq!(objects.labelled("shop", None), std::slice::from_ref(&new));
        objects.apply(&Event::Delete(new));
        assert_eq!(objects.get("shop", "new"), None);
    }

    #[test]
    fn objects_are_found_only_in_their_own_namespace() {
        let mut objects = SerializedObjects::default();
        for namespace in ["bank", "shop", "shop-2"] {
            objects.apply(&Event::Apply(secret(namespace, "a", Some("orders"))));
            objects.apply(&Event::Apply(secret(namespace, "b", Some("carts"))));
        }
        assert_eq!(objects.get("shop", "b"), Some(secret("shop", "b", Some("carts"))));
        assert_eq!(objects.labelled("shop", Some("orders")), [secret("shop", "a", Some("orders"))]);
    }
}
