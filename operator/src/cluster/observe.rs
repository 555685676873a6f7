//! Gathers what a cluster's plan is made from.

use super::plan::{self, Inventory, Leftovers, Observation, ObservedPod, ObservedShard};
use crate::engine::ShardPoller;
use crate::reconcile::{Context, endpoint};
use crate::resources::secret::{self, Password};
use durablestore_api::{
    CLUSTER_LABEL, DurableStore, DurableStoreCluster, Names, STORE_LABEL, ShardStage, ShardStatus,
};
use futures::future::join_all;
use k8s_openapi::jiff::Timestamp;
use kube::api::ListParams;
use kube::runtime::reflector::{ObjectRef, Store};
use kube::{Api, Client, ResourceExt};
use std::collections::BTreeMap;

/// The poller of each shard's primary, by the shard's name, with the UID of that pod.
pub type Pollers = BTreeMap<String, (Option<String>, ShardPoller)>;

/// `stores` is the watched copy of the stores of all clusters.
pub async fn observe(
    cluster: &DurableStoreCluster,
    context: &Context,
    stores: &Store<DurableStore>,
    pollers: &mut Pollers,
) -> Result<Observation, kube::Error> {
    let (names, caches) = (Names::of_cluster(cluster), &context.caches);
    let mut seen = Observation {
        cluster: cluster.clone(),
        service: caches.services.get(&names.namespace, &names.service()).await?,
        secrets: BTreeMap::new(),
        shards: BTreeMap::new(),
        inventory: None,
        backup: None,
        default_image: context.default_image.clone(),
        spare_password: Password::generate(),
        now: Timestamp::now(),
    };
    // A user is removed only by a change of the spec, which makes the cluster not Ready.
    if !cluster.is_ready() {
        let own = caches.secrets.of_cluster(&names);
        seen.secrets.extend(own.into_iter().map(|secret| (secret.name_any(), secret)));
    }
    for name in plan::secret_names(cluster) {
        let secret = caches.secrets.get(&names.namespace, &name).await?;
        seen.secrets.extend(secret.map(|secret| (name, secret)));
    }

    let mut before = std::mem::take(pollers);
    for entry in cluster.stores() {
        let shard = shard(cluster, entry, context, stores).await?;
        if let Some(store) = shard.store.as_ref().filter(|it| plan::is_shard(it, cluster))
            && let Some(pod) =
                store.primary().and_then(|it| caches.pods.cached(&names.namespace, it))
            && let Some(endpoint) = endpoint(store, &pod, context).await?
        {
            let known = before.remove(&entry.name).filter(|(uid, _)| *uid == pod.uid());
            let mut poller = known.map_or_else(|| ShardPoller::new(endpoint.clone()), |it| it.1);
            poller.endpoint = endpoint;
            pollers.insert(entry.name.clone(), (pod.uid(), poller));
        }
        seen.shards.insert(entry.name.clone(), shard);
    }
    let epoch = cluster.map().map_or(0, |map| map.epoch);
    let answers = join_all(pollers.values_mut().map(|(_, poller)| poller.poll(epoch))).await;
    for (name, answer) in pollers.keys().zip(answers) {
        seen.shards.entry(name.clone()).or_default().answer = Some(answer);
    }
    if let Some(named) =
        cluster.bootstrap().and_then(|it| it.backup.as_ref()).filter(|_| epoch == 0)
    {
        seen.backup =
            Api::namespaced(context.client.clone(), &names.namespace).get_opt(&named.name).await?;
    }
    if plan::needs_inventory(&seen) {
        seen.inventory = Some(inventory(&context.client, &names.namespace).await?);
    }
    Ok(seen)
}

async fn shard(
    cluster: &DurableStoreCluster,
    entry: &ShardStatus,
    context: &Context,
    stores: &Store<DurableStore>,
) -> Result<ObservedShard, kube::Error> {
    let (names, caches) = (Names::of_cluster(cluster).sibling(&entry.name), &context.caches);
    let (namespace, mut shard) = (&names.namespace, ObservedShard::default());
    shard.store = stores.get(&ObjectRef::new(&entry.name).within(namespace)).as_deref().cloned();
    if shard.store.is_none() && entry.stage != ShardStage::Removed {
        shard.store =
            Api::namespaced(context.client.clone(), namespace).get_opt(&entry.name).await?;
    }
    for name in [names.service(), names.read_service()] {
        // A Service that is missing from a cache which is not filled yet would end its redirects.
        shard.services.extend(match entry.stage {
            ShardStage::Retiring | ShardStage::Removed => {
                caches.services.get(namespace, &name).await?
            }
            ShardStage::Found | ShardStage::Active => caches.services.cached(namespace, &name),
        });
    }
    let roster = shard.store.iter().flat_map(|store| &store.status).flat_map(|it| &it.roster);
    let pods = roster.filter_map(|instance| caches.pods.cached(namespace, &instance.name));
    shard.pods = pods.map(|pod| ObservedPod::of(&pod)).collect();
    for (user, _) in plan::users(cluster) {
        let published = caches.secrets.cached(namespace, &secret::name(&names, user));
        shard.published.extend(published.map(|secret| (user.to_owned(), secret)));
    }
    Ok(shard)
}

/// Nothing is read from a cache, which may not be filled yet. If a claim were missed, its shard would
/// start empty.
async fn inventory(client: &Client, namespace: &str) -> Result<Inventory, kube::Error> {
    let (all, of_stores) = (ListParams::default(), ListParams::default().labels(STORE_LABEL));
    Ok(Inventory {
        stores: Api::namespaced(client.clone(), namespace).list_metadata(&all).await?.items,
        services: Api::namespaced(client.clone(), namespace).list_metadata(&all).await?.items,
        claims: Api::namespaced(client.clone(), namespace).list(&of_stores).await?.items,
    })
}

/// The objects that have the label of a deleted cluster.
pub async fn leftovers(client: &Client, names: &Names) -> Result<Leftovers, kube::Error> {
    let labelled = ListParams::default().labels(&format!("{CLUSTER_LABEL}={}", names.store));
    let namespace = &names.namespace;
    Ok(Leftovers {
        stores: Api::namespaced(client.clone(), namespace).list(&labelled).await?.items,
        claims: Api::namespaced(client.clone(), namespace).list(&labelled).await?.items,
        secrets: Api::namespaced(client.clone(), namespace).list(&labelled).await?.items,
        config_maps: Api::namespaced(client.clone(), namespace).list(&labelled).await?.items,
    })
}
