//! Planning a store's users, passwords, TLS and NetworkPolicy.
//!
//! Engines read users and certificates from mounted files, so the only setting that is sent to them
//! is `tls-on-port`, and an operator that has lost its password is let in again. A new password is
//! published to clients only once every engine accepts it.

use super::ensure::{check_name, ensure};
use super::part::PlanPart;
use super::view::{InstanceView, StoreView};
use super::{Finding, Observation, certificates};
use crate::engine::EngineState;
use crate::resources::internal_secret::{self, DEFAULT_USER, PEER_KEY, SecretContents};
use crate::resources::network_policy;
use crate::resources::secret::{self, PASSWORD_KEY, Password};
use crate::validated_spec::ValidatedSpec;
use crate::write::ApiWrite;
use durablestore_api::{AccessStatus, StoreReason};
use durablestore_roles::Role;
use k8s_openapi::api::core::v1::Secret;
use std::collections::{BTreeMap, BTreeSet};

pub(super) struct Secrets {
    pub part: PlanPart,
    /// Whether both Secrets are the store's, so that its pods can mount them.
    pub are_usable: bool,
    pub access: AccessStatus,
}

/// Plans the Secrets that clients read, the internal one that holds the users, and an issued certificate's.
pub(super) fn ensure_secrets(view: &StoreView, spec: &ValidatedSpec) -> Secrets {
    let seen = view.seen;
    let [spare, spares @ ..] = &seen.spare_passwords;
    let clients = client_secrets(seen, spec);
    let (mut passwords, missing) = given_passwords(seen, spec);
    let mut published = BTreeMap::new();
    for &ClientSecret { user, existing, is_generated } in &clients {
        published.extend(seen.ours(existing).and_then(Password::from_secret).map(|it| (user, it)));
        // A generated password that could not be published would be generated again in each pass, and
        // would push the real one out of the users file.
        let fresh = check_name(seen, existing).is_ok().then(|| spare.derive(user));
        if let Some(password) = published.get(user).cloned().or(fresh).filter(|_| is_generated) {
            passwords.insert(user, password);
        }
    }
    let (trust, requires_proof) = (certificates::trust(seen), requires_proof(view));
    let mut engines = view.staying().filter_map(|instance| instance.engine).peekable();
    let contents = SecretContents {
        passwords: passwords.clone(),
        published: &published,
        spares,
        shared_peer_password: seen.cluster_secret().and_then(|it| Password::read(it, PEER_KEY)),
        trust: trust.as_ref().ok(),
        requires_proof,
        is_accepted: engines.peek().is_some() && engines.all(|engine| has_users(seen, engine)),
        now: seen.unix_time,
    };
    let wanted = internal_secret::build(spec, contents, seen.ours(&seen.internal));
    let (is_in_force, users_finding) = check_users(view, &wanted);
    let before = &view.status.access;
    let access = match requires_proof {
        true => AccessStatus {
            backup_user: before.backup_user || is_in_force,
            proven_images: proven_images(view, spec, &before.proven_images),
        },
        false => AccessStatus::default(),
    };

    // The clients' Secrets are written first, so that a generated password is never known to the engines
    // alone.
    let endpoint =
        certificates::endpoint(seen, spec, trust.as_ref().ok(), all_have_tls(view, spec));
    let mut part =
        PlanPart::from(missing) + certificates::issue(seen, spec) + trust.err() + users_finding;
    let internal = ensure(seen, &seen.internal, |_| wanted);
    let are_usable = check_name(seen, &seen.secret).is_ok() && internal.is_ok();
    for &ClientSecret { user, existing, is_generated } in &clients {
        // A user's own password waits for the engines, so that a client that reads it can sign in.
        let is_first = !published.contains_key(user) && (is_generated || user == DEFAULT_USER);
        let password = passwords.get(user).filter(|_| is_in_force || is_first);
        part += ensure(seen, existing, |old| secret::build(spec, user, password, &endpoint, old));
    }
    part += internal;
    let is_in_use =
        |name: &String| spec.auth.users.iter().any(|it| spec.names.user_secret(&it.name) == *name);
    for (_, former) in seen.user_secrets.iter().filter(|(name, _)| !is_in_use(name)) {
        let former = seen.ours(former).filter(|it| it.metadata.deletion_timestamp.is_none());
        part += former.map(|it| ApiWrite::delete(it, "its user has been removed"));
    }
    Secrets { part, are_usable, access }
}

/// The Secret that gives one user's clients their password.
struct ClientSecret<'a> {
    user: &'a str,
    existing: &'a Option<Secret>,
    is_generated: bool,
}

fn client_secrets<'a>(seen: &'a Observation, spec: &'a ValidatedSpec) -> Vec<ClientSecret<'a>> {
    let is_generated = spec.auth.password_secret.is_none();
    let default = ClientSecret { user: DEFAULT_USER, existing: &seen.secret, is_generated };
    let others = spec.auth.users.iter().filter_map(|user| {
        let name = spec.names.user_secret(&user.name);
        let existing = seen.user_secrets.get(&name).unwrap_or(&None);
        let secret = ClientSecret {
            user: &user.name,
            existing,
            is_generated: user.password_secret.is_none(),
        };
        // The user's own Secret may happen to have this name.
        (user.password_secret != Some(name)).then_some(secret)
    });
    [default].into_iter().chain(others).collect()
}

/// Returns a finding if a new store must wait for its first election, because its engine lacks the
/// `config` or the users of the spec. Only a running engine can check `rules`. A store that follows
/// an outside server has started already, and does not wait.
pub(super) fn start_obstacle(view: &StoreView, spec: &ValidatedSpec) -> Option<Finding> {
    let mut engines = view.staying().filter_map(|instance| instance.engine);
    let is_new = view.ledger.epoch == 0
        && !engines.clone().any(|it| matches!(it.report.role, Role::Importing { .. }));
    let lacks_something =
        !spec.settings.mistakes.is_empty() || !engines.all(|it| has_users(view.seen, it));
    let message = "The store starts once its engine has the config and the users of the spec.";
    (is_new && lacks_something).then(|| Finding::waiting(StoreReason::Starting, message))
}

/// Whether the successor has the `config` and the users of the spec. If it does not, another
/// stage's finding says why.
pub(super) fn allows_handover(view: &StoreView, spec: Option<&ValidatedSpec>, to: &str) -> bool {
    let successor = view.staying().find(|instance| instance.name == to);
    spec.is_none_or(|spec| spec.settings.mistakes.is_empty())
        && successor.and_then(|it| it.engine).is_some_and(|it| has_users(view.seen, it))
}

/// Whether the engines may refuse plain connections. They accept them for as long as any instance
/// has no certificate, because that instance replicates in plain text.
pub(super) fn is_tls_only(view: &StoreView, spec: &ValidatedSpec) -> bool {
    !spec.allows_plaintext && all_have_tls(view, spec)
}

pub(super) fn ensure_network_policy(
    seen: &Observation,
    spec: &ValidatedSpec,
) -> Result<Option<ApiWrite>, Finding> {
    let Some(network) = &spec.network else {
        let old = seen.ours(&seen.policy).filter(|old| old.metadata.deletion_timestamp.is_none());
        return Ok(old.map(|old| ApiWrite::delete(old, "the spec no longer asks for it")));
    };
    let has_feed = seen.store.standby_source().is_some_and(|it| it.archive.is_some());
    ensure(seen, &seen.policy, |old| {
        network_policy::build(spec, network, &seen.operator_namespace, has_feed, old)
    })
}

/// Whether the store's own users must sign in by proof, and not by sending a password. A new store
/// requires that from the start, and a store of release 0.1.0 once it has been upgraded. The
/// requirement ends only when the operator has signed in to an old engine and read its report.
fn requires_proof(view: &StoreView) -> bool {
    let seen = view.seen;
    let did =
        seen.ours(&seen.internal).map_or(view.ledger.epoch == 0, internal_secret::requires_proof);
    (did || view.is_after_0_1_0()) && view.instances.iter().filter_map(protocol).all(|it| it > 0)
}

fn protocol(instance: &InstanceView) -> Option<u32> {
    Some(instance.seen.engine.as_ref()?.as_ref().ok()?.report.protocol)
}

/// The images in use whose engines have signed the operator in by proof. Call this only if every
/// engine that answers supports proofs.
fn proven_images(view: &StoreView, spec: &ValidatedSpec, before: &[String]) -> Vec<String> {
    let of_instances = view.instances.iter().filter_map(|instance| {
        // A terminating instance's revision is read from its claim, and may not be what its engine
        // runs.
        let has_answered = protocol(instance).is_some() && !instance.is_terminating();
        Some((&instance.pod_revision.as_ref()?.image, has_answered))
    });
    let in_use = of_instances.chain([(&spec.pod_revision.image, false)]);
    let proven = in_use.filter(|(image, has_answered)| *has_answered || before.contains(image));
    BTreeSet::from_iter(proven.map(|(image, _)| image.clone())).into_iter().collect()
}

/// Whether the engine has read the present users file, and found no mistake in it.
fn has_users(seen: &Observation, engine: &EngineState) -> bool {
    let digest = seen.ours(&seen.internal).map(internal_secret::users_digest);
    engine.users_error.is_none() && digest.is_none_or(|it| engine.users_digest == Some(it))
}

fn all_have_tls(view: &StoreView, spec: &ValidatedSpec) -> bool {
    let pod_revision = view.instances.iter().filter_map(|instance| instance.pod_revision.as_ref());
    pod_revision.chain([&spec.pod_revision]).all(|pod_revision| pod_revision.tls_secret.is_some())
}

/// The passwords in the Secrets that the spec names, by user, and a finding for each that is
/// missing.
fn given_passwords<'a>(
    seen: &Observation,
    spec: &'a ValidatedSpec,
) -> (BTreeMap<&'a str, Password>, Vec<Finding>) {
    let auth = &spec.auth;
    let default = auth
        .password_secret
        .iter()
        .map(|name| (DEFAULT_USER, "spec.auth.passwordSecret".to_owned(), name));
    let others = auth.users.iter().filter_map(|user| {
        let field = format!("spec.auth.users[{}].passwordSecret", user.name);
        Some((&*user.name, field, user.password_secret.as_ref()?))
    });
    let (mut passwords, mut missing) = (BTreeMap::new(), Vec::new());
    for (user, field, name) in default.chain(others) {
        if let Some(password) = seen.referenced_secrets.get(name).and_then(Password::from_secret) {
            passwords.insert(user, password);
        } else {
            let message = format!("{field}: there is no Secret {name} with a {PASSWORD_KEY}.");
            missing.push(Finding::stalled(StoreReason::SecretMissing, message));
        }
    }
    (passwords, missing)
}

/// Returns whether every engine that answers has read the users in `wanted`, with a finding if one
/// has not or has found a mistake. An engine that is starting will read them anyway.
fn check_users(view: &StoreView, wanted: &Secret) -> (bool, Option<Finding>) {
    let digest = internal_secret::users_digest(wanted);
    let mut engines = view.staying().filter_map(|instance| instance.engine);
    if engines.clone().any(|engine| engine.users_digest.as_ref() != Some(&digest)) {
        let message = "Waiting for the engines to read the new users and passwords.";
        return (false, Some(Finding::waiting(StoreReason::UpdatingUsers, message)));
    }
    let mistake = engines.find_map(|engine| engine.users_error.as_ref()).map(|error| {
        let message = format!("spec.auth.users: {}.", error.trim_end_matches('.'));
        Finding::stalled(StoreReason::InvalidUser, message)
    });
    (true, mistake)
}
