//! Where the operator looks for stores: the whole cluster, or one namespace.
//!
//! Every watch is made here, so an operator that is limited to some namespaces asks for nothing
//! that a Role cannot grant. Each scope has controllers and caches of its own, and one whose Role
//! is missing holds up no other.

use std::collections::BTreeSet;
use std::fmt::Debug;

use futures::stream::BoxStream;
use futures::{StreamExt, future};
use k8s_openapi::NamespaceResourceScope;
use kube::runtime::reflector::{self, Store};
use kube::runtime::{Controller, WatchStreamExt, watcher};
use kube::{Api, Client, Resource};
use serde::de::DeserializeOwned;

/// Lists are read in small pages. A page is parsed whole, with its managed fields, and the
/// allocator keeps the memory that this took.
pub const PAGE_SIZE: u32 = 25;

/// A kind of object that can be watched in a scope.
pub trait Watchable:
    Resource<DynamicType = (), Scope = NamespaceResourceScope>
    + Clone
    + Debug
    + DeserializeOwned
    + Send
    + Sync
    + 'static
{
}

impl<K> Watchable for K where
    K: Resource<DynamicType = (), Scope = NamespaceResourceScope>
        + Clone
        + Debug
        + DeserializeOwned
        + Send
        + Sync
        + 'static
{
}

pub struct Scope {
    pub client: Client,
    namespace: Option<String>,
}

impl Scope {
    /// Returns a scope for each distinct namespace, or one for the whole cluster if none is named.
    pub fn each(client: &Client, namespaces: &[String]) -> Vec<Self> {
        let scope = |namespace: Option<&String>| Self {
            client: client.clone(),
            namespace: namespace.cloned(),
        };
        match namespaces {
            [] => vec![scope(None)],
            _ => BTreeSet::from_iter(namespaces).into_iter().map(Some).map(scope).collect(),
        }
    }

    pub fn controller<K: Watchable>(&self) -> Controller<K> {
        let (objects, touched) = self.watch(watcher::Config::default());
        Controller::for_stream(touched, objects)
    }

    /// Returns a cache of the objects, and a stream of those that are added, changed or deleted.
    /// The cache is filled only while the stream is polled.
    pub fn watch<K: Watchable>(
        &self,
        config: watcher::Config,
    ) -> (Store<K>, BoxStream<'static, watcher::Result<K>>) {
        let (objects, writer) = reflector::store();
        (objects, self.events(config).reflect(writer).touched_objects().boxed())
    }

    /// The events of a watch, whose objects have no managed fields.
    pub fn events<K: Watchable>(
        &self,
        config: watcher::Config,
    ) -> BoxStream<'static, watcher::Result<watcher::Event<K>>> {
        let events = watcher(self.api::<K>(), config.page_size(PAGE_SIZE)).default_backoff();
        events.modify(|object| object.meta_mut().managed_fields = None).boxed()
    }

    /// Returns a stream of the objects that are added, changed or deleted from now on, without
    /// caching them.
    pub fn changes<K: Watchable>(&self) -> BoxStream<'static, K> {
        let events = watcher(self.api::<K>(), watcher::Config::default().page_size(100));
        let changed = events.default_backoff().filter_map(|event| {
            future::ready(match event {
                Ok(watcher::Event::Apply(object) | watcher::Event::Delete(object)) => Some(object),
                _ => None,
            })
        });
        changed.boxed()
    }

    /// For a kind that has no namespace. `None` if this scope is one namespace.
    pub fn cluster_api<K: Resource<DynamicType = ()>>(&self) -> Option<Api<K>> {
        self.namespace.is_none().then(|| Api::all(self.client.clone()))
    }

    fn api<K: Watchable>(&self) -> Api<K> {
        match &self.namespace {
            Some(namespace) => Api::namespaced(self.client.clone(), namespace),
            None => Api::all(self.client.clone()),
        }
    }
}

/// Checks the value of `--namespace`. The name goes into the path of each request, where an empty
/// one would mean the whole cluster.
pub fn namespace_name(name: &str) -> Result<String, &'static str> {
    let is_plain = |byte: u8| byte.is_ascii_lowercase() || byte.is_ascii_digit() || byte == b'-';
    if (1..=63).contains(&name.len())
        && name.bytes().all(is_plain)
        && name.trim_matches('-') == name
    {
        return Ok(name.into());
    }
    Err("a namespace's name is up to 63 lower-case letters, digits and inner dashes; \
         repeat the flag for each")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_name_of_one_namespace_is_taken() {
        assert_eq!(namespace_name("shop-2").as_deref(), Ok("shop-2"));
        for name in ["", "Shop", "shop,bank", "shop/pods", "..", "-shop", "shop-", &"a".repeat(64)]
        {
            assert!(namespace_name(name).is_err(), "{name}");
        }
    }
}
