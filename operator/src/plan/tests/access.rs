use durablestore_roles::users::{
    BACKUP_RULES, BACKUP_USER, CLOSE_REVOKED, PEER_RULES, PEER_USER, REQUIRE_PROOF,
};
use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::Secret;
use sha2::{Digest, Sha256};

use super::*;
use crate::resources::internal_secret::{BACKUP_KEY, OPERATOR_KEY, PEER_KEY, USERS_KEY};
use crate::resources::secret::text;

fn create_secret(world: &mut World, name: &str, entries: &[(&str, &str)]) {
    world.serial += 1;
    let data =
        entries.iter().map(|(key, value)| (key.to_string(), ByteString(value.as_bytes().into())));
    let mut secret = Secret { data: Some(data.collect()), ..Secret::default() };
    secret.metadata.resource_version = Some(world.serial.to_string());
    world.api.referenced_secrets.insert(name.into(), secret);
}

fn file(world: &World) -> &str {
    text(world.api.internal.as_ref().unwrap(), USERS_KEY).unwrap()
}

/// The line of the users file that an engine which starts now would use for this user.
fn line(world: &World, user: &str) -> String {
    let start = format!("user {user} ");
    let counts = |line: &&str| line.starts_with(&start) && !line.contains("+@unknown");
    file(world).lines().rfind(counts).unwrap_or_default().into()
}

fn worker(rules: &str) -> Value {
    json!({"auth": {"users": [{"name": "worker", "passwordSecret": "worker", "rules": rules}]}})
}

fn with_worker(rules: &str) -> World {
    let mut world = World::new(worker(rules));
    create_secret(&mut world, "worker", &[("password", "w")]);
    world.settle();
    world
}

fn admits(world: &World, user: &str, password: &str) -> bool {
    line(world, user).contains(&hex::encode(Sha256::digest(password)))
}

fn published(world: &World, key: &str) -> String {
    text(world.api.secret.as_ref().unwrap(), key).unwrap_or_default().into()
}

fn with_own_password() -> World {
    let mut world = World::new(
        json!({"instances": 2, "auth": {"passwordSecret": "mine", "overlapSeconds": 60}}),
    );
    create_secret(&mut world, "mine", &[("password", "first\n")]);
    world.settle();
    world
}

#[test]
fn a_changed_password_overlaps_with_the_old_one_wherever_the_operator_dies() {
    let mut world = with_own_password();
    assert_eq!(published(&world, "uri"), "redis://default:first@orders.shop.svc:6379");
    world.patch_spec(json!({}));
    create_secret(&mut world, "mine", &[("password", "second")]);
    with_crash_after_each_step(&world, |world| {
        assert!(admits(world, "default", "first") && admits(world, "default", "second"));
        assert_eq!((&*published(world, "password"), world.refused), ("second", 0));
        world.run_for(70);
        assert!(!admits(world, "default", "first") && admits(world, "default", "second"));
        assert_eq!((world.pods(), &*world.reason()), (vec!["orders-1", "orders-2"], "Serving"));
    });
}

#[test]
fn clients_are_given_a_password_only_once_every_engine_takes_it() {
    let mut world = with_own_password();
    world.frozen.insert("orders-2".into());
    create_secret(&mut world, "mine", &[("password", "second")]);
    world.run_for(70);
    assert_eq!((&*published(&world, "password"), &*world.reason()), ("first", "UpdatingUsers"));
    assert!(admits(&world, "default", "first"));
    world.frozen.clear();
    world.settle();
    assert_eq!((&*published(&world, "password"), &*world.reason()), ("second", "Serving"));
}

#[test]
fn a_secret_that_goes_missing_is_named_and_locks_nobody_out() {
    let mut world = with_own_password();
    world.api.referenced_secrets.clear();
    world.run_for(70);
    assert!(world.is_stalled() && world.ready_condition().1.contains("there is no Secret mine"));
    assert!(admits(&world, "default", "first"));
}

#[test]
fn a_secret_that_somebody_else_takes_over_changes_no_password() {
    let mut world = settled(json!({}));
    let before = line(&world, "default");
    world.api.secret.as_mut().unwrap().metadata = Default::default();
    assert_eq!(world.settle(), NOTHING);
    assert_eq!((line(&world, "default"), &*world.reason()), (before, "NameTaken"));
}

#[test]
fn a_users_rules_cannot_begin_another_users_line_and_a_removed_user_goes() {
    let mut world = settled(json!({}));
    create_secret(&mut world, "worker", &[("password", "w")]);
    let user = json!({"name": "worker", "passwordSecret": "worker", "rules": "+get\nuser root on"});
    world.patch_spec(json!({"auth": {"users": [user]}}));
    world.settle();
    assert!(admits(&world, "worker", "w") && line(&world, "root").is_empty());
    world.patch_spec(json!({"auth": {"users": null}}));
    world.settle();
    assert_eq!(line(&world, "worker"), "");
}

#[test]
fn a_new_store_takes_no_writes_until_its_rules_are_right() {
    let mut world = with_worker("+@unknown");
    assert_eq!((world.status().primary, &*world.reason()), (None, "InvalidUser"));
    assert!(world.is_stalled() && world.acknowledged.is_empty());
    world.patch_spec(worker("+get"));
    world.settle();
    world.assert_converged(1, "durablestore:1");
}

#[test]
fn a_mistake_in_rules_holds_an_upgrade_back_before_its_handover() {
    let mut world = with_worker("+get");
    world.patch_spec(worker("+@unknown"));
    world.patch_spec(json!({"image": "durablestore:2"}));
    world.settle();
    assert_eq!(
        (&*world.primary(), &*world.reason(), world.refused),
        ("orders-1", "InvalidUser", 0)
    );
    world.patch_spec(worker("+set"));
    world.settle();
    world.assert_converged(1, "durablestore:2");
}

#[test]
fn an_engine_that_starts_during_a_mistake_in_rules_has_the_last_good_ones() {
    let mut world = with_worker("+get");
    for rules in ["+@unknown", "+@unknown +set"] {
        world.patch_spec(worker(rules));
        world.settle();
        assert!(admits(&world, "worker", "w") && line(&world, "worker").ends_with(" +get"));
    }
    world.patch_spec(worker("+set"));
    world.settle();
    assert!(line(&world, "worker").ends_with(" +set"));
    assert_eq!((file(&world).matches("user worker").count(), &*world.reason()), (1, "Serving"));
}

#[test]
fn only_an_overlap_of_zero_has_the_engines_close_connections() {
    let mut world = with_own_password();
    assert!(!file(&world).contains(CLOSE_REVOKED));
    world.patch_spec(json!({"auth": {"overlapSeconds": 0}}));
    create_secret(&mut world, "mine", &[("password", "second")]);
    world.settle();
    assert!(file(&world).contains(CLOSE_REVOKED) && !admits(&world, "default", "first"));
}

#[test]
fn a_new_store_asks_for_proofs_and_has_a_backup_user_from_its_first_file_on() {
    let mut world = World::new(json!({"instances": 2}));
    world.run_until(|world| world.api.internal.is_some());
    let first = file(&world).to_owned();
    assert!(first.contains(REQUIRE_PROOF) && line(&world, BACKUP_USER).ends_with(BACKUP_RULES));
    assert!(line(&world, PEER_USER).ends_with(PEER_RULES));
    world.settle();
    assert_eq!(file(&world), first);
    assert_eq!(
        json!(world.status())["access"],
        json!({"backupUser": true, "provenImages": ["durablestore:1"]})
    );
}

#[test]
fn the_old_way_to_sign_in_lasts_just_as_long_as_the_store_has_an_engine_of_the_release() {
    let is_strict = |world: &World| {
        let signs = [
            file(world).contains(REQUIRE_PROOF),
            line(world, PEER_USER).ends_with(PEER_RULES),
            world.status().access.backup_user,
            !world.status().access.proven_images.is_empty(),
        ];
        assert_eq!(signs, [signs[0]; 4]);
        signs[0]
    };
    let mut world = settled(json!({"instances": 2, "image": "released"}));
    for (image, strict) in [("durablestore:2", true), ("released", false)] {
        assert_eq!(is_strict(&world), !strict);
        world.patch_spec(json!({"image": image}));
        world.run_until(|world| world.image(&world.primary()) == image);
        assert!(!is_strict(&world));
        world.settle();
        world.assert_converged(2, image);
        assert_eq!((is_strict(&world), world.refused), (strict, 0));
    }
}

#[test]
fn the_passwords_differ_and_are_in_secrets_alone() {
    let world = settled(json!({}));
    let internal = world.api.internal.as_ref().unwrap();
    let own =
        [OPERATOR_KEY, PEER_KEY, BACKUP_KEY].map(|key| text(internal, key).unwrap().to_owned());
    let passwords = std::collections::BTreeSet::from_iter(
        own.into_iter().chain([published(&world, "password")]),
    );
    assert_eq!(passwords.len(), 4);
    let seen = &world.api;
    let objects = json!([seen.store, seen.instances["orders-1"].pod, seen.config_map]).to_string();
    assert!(passwords.iter().all(|password| !objects.contains(password)));
}

#[test]
fn plain_connections_are_taken_for_as_long_as_an_instance_has_no_certificate() {
    let mut world = settled(json!({"instances": 2}));
    world.patch_spec(json!({"tls": {"secretName": "cert"}}));
    world.run_for(10);
    assert_eq!((world.pods().len(), &*world.reason()), (2, "SecretMissing"));

    create_secret(&mut world, "cert", &[("tls.crt", "c"), ("tls.key", "k"), ("ca.crt", "a")]);
    world.run_until(|world| world.pods() == ["orders-1", "orders-3", "orders-4"]);
    assert_eq!(world.stored("tls-on-port"), "optional");
    assert!(published(&world, "uri").starts_with("redis://"));
    world.settle();
    assert_eq!((world.setting("tls-on-port"), world.status().tls_only), ("yes", true));
    assert!(
        published(&world, "uri").starts_with("rediss://") && published(&world, "ca.crt") == "a"
    );

    world.patch_spec(json!({"tls": null}));
    world.run_until(|world| world.pods().len() == 3);
    assert_eq!(world.setting("tls-on-port"), "optional");
    world.settle();
    world.assert_converged(2, "durablestore:1");
    assert_eq!((world.refused, &*published(&world, "ca.crt")), (0, ""));
}

#[test]
fn a_policy_with_no_clients_admits_none_and_goes_with_its_field() {
    let mut world = settled(json!({"networkPolicy": {"clients": []}}));
    let rules = world.api.policy.clone().unwrap().spec.unwrap().ingress.unwrap();
    assert!(rules.len() == 1 && rules[0].from.as_ref().unwrap().len() == 4);
    world.patch_spec(json!({"networkPolicy": null}));
    world.settle();
    assert!(world.api.policy.is_none());
}
