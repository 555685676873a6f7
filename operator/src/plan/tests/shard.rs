//! What differs for a store that is a shard of a cluster.

use super::world::{World, edit};
use crate::resources::internal_secret::PEER_KEY;
use crate::resources::secret::{self, CA_KEY};
use durablestore_api::{
    CLUSTER_LABEL, DISCOVERABLE_LABEL, MANAGED_BY_LABEL, MANAGER, NEEDS_VOLUMES_ANNOTATION,
    STORE_LABEL,
};
use k8s_openapi::api::core::v1::Secret;
use kube::ResourceExt;
use serde_json::json;

const OTHER_AUTHORITY: &str = "-----BEGIN CERTIFICATE-----\nother\n-----END CERTIFICATE-----";

fn shard() -> World {
    let mut world = World::new(json!({"shardOf": "all", "tls": {}, "networkPolicy": {}}));
    let mut shared = Secret::default();
    edit(
        &mut shared,
        json!({"metadata": {"labels": {CLUSTER_LABEL: "all", MANAGED_BY_LABEL: MANAGER}}}),
    );
    secret::put(&mut shared, PEER_KEY, "shared");
    secret::put(&mut shared, CA_KEY, OTHER_AUTHORITY);
    world.api.referenced_secrets.insert("all-internal".into(), shared);
    world.settle();
    world
}

#[test]
fn a_shard_signs_in_to_its_peers_trusts_them_and_lets_them_in() {
    let mut world = shard();
    let [internal, clients] =
        [&world.api.internal, &world.api.secret].map(|it| it.clone().unwrap());
    assert_eq!(secret::text(&internal, PEER_KEY), Some("shared"));
    let has_other = |it| secret::text(it, CA_KEY).unwrap().contains(OTHER_AUTHORITY);
    assert!(has_other(&internal) && !has_other(&clients));
    assert!(json!(world.api.policy).to_string().contains(r#"{"durablestore.io/cluster":"all"}}}"#));

    world.api.store.labels_mut().insert(DISCOVERABLE_LABEL.into(), "true".into());
    assert_eq!(world.settle(), ["update Pod orders-1"]);
    let pod = world.objects("orders-1").pod.clone().unwrap();
    assert!(pod.labels().contains_key(DISCOVERABLE_LABEL) && pod.labels()[CLUSTER_LABEL] == "all");
    assert!(json!(pod).to_string().contains("--shard-id"));
}

#[test]
fn a_shard_leaves_alone_the_services_that_its_cluster_has_taken_over() {
    let mut world = shard();
    let taken = json!({"metadata": {"labels": {STORE_LABEL: null}, "ownerReferences": null}});
    edit(&mut world.api.read_service, taken);
    assert!(world.settle().is_empty() && !world.is_stalled());
}

#[test]
fn a_shard_that_is_made_over_volumes_never_starts_on_an_empty_one() {
    let mut world = shard();
    world.reapply(json!({"shardOf": "all"}));
    world.api.store.annotations_mut().insert(NEEDS_VOLUMES_ANNOTATION.into(), "true".into());
    let mut spared = world.clone();
    spared.settle();
    assert!(spared.api.store.is_ready());

    world.pass();
    world.lose_volume("orders-1");
    world.settle();
    assert_eq!((&*world.reason(), world.disks.len()), ("VolumeLost", 0));
}
