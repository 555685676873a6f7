//! Passwords, certificates and addresses.

use super::world::{World, edit, parse};
use crate::resources::secret::{self, PASSWORD_KEY};
use k8s_openapi::api::core::v1::Secret;
use serde_json::json;
use tokio_rustls::rustls::pki_types::CertificateDer;
use tokio_rustls::rustls::pki_types::pem::PemObject;

fn text(world: &World, name: &str, key: &str) -> String {
    secret::text(&world.secrets[name], key).unwrap_or_default().into()
}

fn certified_names(world: &World) -> Vec<String> {
    let pem = text(world, "orders-issued-tls", "tls.crt");
    let der = CertificateDer::from_pem_slice(pem.as_bytes()).unwrap();
    webpki::EndEntityCert::try_from(&der).unwrap().valid_dns_names().map(String::from).collect()
}

#[test]
fn every_shard_takes_its_passwords_from_the_clusters_secrets() {
    let users = json!([{"name": "jobs", "rules": "+@all"}]);
    let mut world = World::ready(json!({"template": {"auth": {"users": users}}}));
    for store in world.stores.values() {
        let secrets = Vec::from_iter(store.spec.auth.password_secrets());
        assert_eq!(secrets, ["orders-user-jobs", "orders-auth"]);
    }
    let password = text(&world, "orders-auth", PASSWORD_KEY);
    assert_eq!(
        text(&world, "orders-auth", "uri"),
        format!("redis://default:{password}@orders.shop.svc:6379")
    );
    assert_ne!(password, text(&world, "orders-user-jobs", PASSWORD_KEY));

    world.patch_spec(json!({"template": {"auth": {"users": []}}}));
    world.tick();
    assert!(world.stores.values().all(|store| store.spec.auth.users.is_empty()));
    assert!(!world.secrets.contains_key("orders-user-jobs"));
}

#[test]
fn a_given_password_is_published_only_once_every_shard_accepts_it() {
    let mut world = World::ready(json!({}));
    let (before, mut mine) = (text(&world, "orders-auth", PASSWORD_KEY), Secret::default());
    secret::put(&mut mine, PASSWORD_KEY, "hunter2");
    world.secrets.insert("mine".into(), mine);
    world.down.insert("orders-shard-2".into());
    world.patch_spec(json!({"template": {"auth": {"passwordSecret": "mine"}}}));
    world.settle();
    assert_eq!(text(&world, "orders-auth", PASSWORD_KEY), before);
    world.down.clear();
    world.settle();
    assert_eq!(text(&world, "orders-auth", PASSWORD_KEY), "hunter2");

    edit(
        &mut world.cluster,
        json!({"metadata": {"annotations": {"durablestore.io/paused": "true"}}}),
    );
    secret::put(world.secrets.get_mut("mine").unwrap(), PASSWORD_KEY, "hunter3");
    world.settle();
    assert_eq!(text(&world, "orders-auth", "uri"), "redis://default:hunter3@orders.shop.svc:6379");
}

#[test]
fn one_authority_certifies_every_address_and_a_new_shard_changes_no_other_store() {
    let mut world = World::ready(json!({"shards": 1, "template": {"tls": {}}}));
    let (authority, first) =
        (text(&world, "orders-auth", "ca.crt"), json!(world.stores["orders-shard-0"].spec));
    assert_eq!(first["tls"], json!({"secretName": "orders-issued-tls", "allowPlaintext": false}));
    for shards in [2, 1] {
        world.patch_spec(json!({"shards": shards}));
        world.settle();
        for name in ["orders", "orders-shard-0", "orders-shard-1", "orders-shard-1-read"] {
            assert!(certified_names(&world).contains(&format!("{name}.shop.svc")), "{name}");
        }
    }
    assert_eq!(world.stores["orders-shard-0"].metadata.generation, Some(1));
    assert!(!authority.is_empty() && authority == text(&world, "orders-auth", "ca.crt"));
}

#[test]
fn plain_connections_are_accepted_until_every_shard_has_tls() {
    let mut world = World::ready(json!({}));
    world.patch_spec(json!({"template": {"tls": {}}}));
    let is_strict = |world: &World| {
        world.stores.values().flat_map(|store| &store.spec.tls).any(|tls| !tls.allow_plaintext)
    };
    world.run_until(|world| {
        is_strict(world) || text(world, "orders-auth", "uri").starts_with("rediss")
    });
    assert!(world.stores.values().all(|store| store.spec.tls.is_some()));
    world.settle();
    assert!(is_strict(&world) && text(&world, "orders-auth", "uri").starts_with("rediss"));
}

#[test]
fn a_cluster_whose_name_is_taken_makes_nothing() {
    let mut world = World::new(json!({}));
    world.services.insert("orders".into(), parse(json!({"metadata": {"name": "orders"}})));
    world.settle();
    world.assert_stalled("NameTaken", "Service orders exists");
    assert!(world.stores.is_empty() && world.secrets.is_empty());
}

#[test]
fn clients_are_given_the_services_or_the_announced_addresses() {
    let addresses = |spec| {
        let shard = World::ready(spec).map().shards.remove(1);
        (shard.client_address().to_string(), shard.replicas.map(|it| it.host))
    };
    let replicas = Some("orders-shard-1-read.shop.svc".into());
    assert_eq!(
        addresses(json!({"template": {"instances": 2}})),
        ("orders-shard-1.shop.svc:6379".into(), replicas)
    );
    for (announce, address) in [
        (json!({"host": "{shard}.example.com"}), "orders-shard-1.example.com:6379"),
        (json!({"host": "10.0.0.1", "firstPort": 7000}), "10.0.0.1:7001"),
    ] {
        assert_eq!(addresses(json!({"announce": announce})), (address.into(), None));
    }
    for (announce, words) in
        [(json!({}), "give a host"), (json!({"host": "a"}), "the same address")]
    {
        let mut world = World::new(json!({"announce": announce}));
        world.settle();
        world.assert_stalled("InvalidSpec", words);
    }
}

#[test]
fn a_shard_joins_the_map_only_once_its_load_balancer_has_an_address() {
    let template = json!({"service": {"type": "LoadBalancer"}, "tls": {}});
    let mut world = World::new(json!({"shards": 1, "announce": {}, "template": template}));
    world.settle();
    assert_eq!((world.map().epoch, &*world.ready_condition().0), (0, "AwaitingAddress"));
    let status = json!({"status": {"loadBalancer": {"ingress": [{"hostname": "lb.example.com"}]}}});
    edit(world.services.get_mut("orders-shard-0").unwrap(), status);
    world.settle();
    assert_eq!(world.map().shards[0].client_address().to_string(), "lb.example.com:6379");
    assert!(certified_names(&world).contains(&"lb.example.com".into()));
}
