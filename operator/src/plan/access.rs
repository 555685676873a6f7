//! Decisions about who gets in: users, passwords and TLS.
//!
//! Engines follow mounted files, so nothing here is sent to them but `tls-on-port`, and an operator
//! that has lost its password is let in again. Clients are told of a change only once it works.

use std::collections::{BTreeMap, BTreeSet};

use durablestore_api::{AccessStatus, StoreReason};
use durablestore_roles::Role;
use k8s_openapi::api::core::v1::Secret;

use super::survey::{Standing, Survey};
use super::{Finding, Observation, Plan, Step};
use crate::blueprint::Blueprint;
use crate::engine::EngineState;
use crate::resources::internal::{self, Contents, DEFAULT_USER};
use crate::resources::launch::TLS_FILES;
use crate::resources::network_policy;
use crate::resources::secret::{self, CA_KEY, PASSWORD_KEY, Password};
use crate::write::ApiWrite;

/// Plans for the store's two Secrets, and returns whether its pods will have them.
pub(super) fn keep_secrets(plan: &mut Plan, survey: &Survey, blueprint: &Blueprint) -> bool {
    let seen = survey.seen;
    let [spare, spares @ ..] = &seen.spare_passwords;
    let published = seen.ours(&seen.secret).and_then(Password::from_secret);
    let may_publish = seen.secret.is_none()
        || seen.ours(&seen.secret).is_some_and(|it| it.metadata.deletion_timestamp.is_none());
    let password = match &blueprint.auth.password_secret {
        Some(name) => borrow(plan, seen, "spec.auth.passwordSecret", name),
        // One that could not be published would be made anew in each pass, and push the real one out.
        None => published.clone().or(Some(spare.clone()).filter(|_| may_publish)),
    };
    let mut passwords = BTreeMap::from_iter(password.clone().map(|it| (DEFAULT_USER, it)));
    for user in &blueprint.auth.users {
        let field = format!("spec.auth.users[{}].passwordSecret", user.name);
        let password = borrow(plan, seen, &field, &user.password_secret);
        passwords.extend(password.map(|password| (&*user.name, password)));
    }
    let requires_proof = requires_proof(survey);
    let mut engines = survey.staying().filter_map(|instance| instance.engine).peekable();
    let contents = Contents {
        passwords,
        published: published.as_ref(),
        spares,
        authorities: authorities(plan, seen),
        requires_proof,
        is_accepted: engines.peek().is_some() && engines.all(|engine| has_users(seen, engine)),
        now: seen.unix_time,
    };
    let wanted = internal::build(blueprint, contents, seen.ours(&seen.internal));
    let is_in_force = check_users(plan, survey, &wanted);
    let before = std::mem::take(&mut plan.next.access);
    if requires_proof {
        plan.next.access = AccessStatus {
            backup_user: before.backup_user || is_in_force,
            proven_images: proven_images(survey, blueprint, &before.proven_images),
        };
    }

    let password = password.filter(|_| is_in_force || published.is_none());
    let authorities = secret::text(&wanted, CA_KEY).filter(|_| all_have_tls(survey, blueprint));
    // First, so that a generated password is never known to the engines alone.
    let has_secret = plan.keep(seen, &seen.secret, |old| {
        secret::build(blueprint, password.as_ref(), authorities, old)
    });
    let has_internal = plan.keep(seen, &seen.internal, |_| wanted);
    has_secret && has_internal
}

/// Keeps a new store from its first election until it has the `config` and the users of its spec. It
/// takes a running engine to check `rules`. One that follows an outside server has started already.
pub(super) fn delays_start(plan: &mut Plan, survey: &Survey, blueprint: &Blueprint) -> bool {
    let mut engines = survey.staying().filter_map(|instance| instance.engine);
    let is_new = survey.ledger.epoch == 0
        && !engines.clone().any(|it| matches!(it.report.role, Role::Importing { .. }));
    let lacks_something =
        !blueprint.settings.mistakes.is_empty() || !engines.all(|it| has_users(survey.seen, it));
    if is_new && lacks_something {
        let message = "The store starts once its engine has the config and the users of the spec.";
        plan.findings.push(Finding::waiting(StoreReason::Starting, message));
    }
    is_new && lacks_something
}

/// Whether the successor has the `config` and the users of the spec. If not, a finding says why.
pub(super) fn allows_handover(survey: &Survey, blueprint: Option<&Blueprint>, to: &str) -> bool {
    let successor = survey.staying().find(|instance| instance.name == to);
    blueprint.is_none_or(|blueprint| blueprint.settings.mistakes.is_empty())
        && successor.and_then(|it| it.engine).is_some_and(|it| has_users(survey.seen, it))
}

/// The value of `tls-on-port`. Plain connections are taken for as long as any instance makes them.
pub(super) fn tls_on_port(plan: &mut Plan, survey: &Survey, blueprint: &Blueprint) -> &'static str {
    plan.next.tls_only = !blueprint.allows_plaintext && all_have_tls(survey, blueprint);
    if plan.next.tls_only { "yes" } else { "optional" }
}

pub(super) fn keep_policy(plan: &mut Plan, seen: &Observation, blueprint: &Blueprint) {
    match (&blueprint.network, seen.ours(&seen.policy)) {
        (Some(network), _) => {
            plan.keep(seen, &seen.policy, |old| {
                network_policy::build(blueprint, network, &seen.operator_namespace, old)
            });
        }
        (None, Some(old)) if old.metadata.deletion_timestamp.is_none() => {
            plan.steps.push(Step::Write(ApiWrite::delete(old, "the spec no longer asks for it")));
        }
        (None, _) => {}
    }
}

/// A new store does from the start, and one of release 0.1.0 once it has been upgraded. Only the
/// report of an old engine, to which the operator has signed in, ends that.
fn requires_proof(survey: &Survey) -> bool {
    let seen = survey.seen;
    let did = seen.ours(&seen.internal).map_or(survey.ledger.epoch == 0, internal::requires_proof);
    (did || survey.is_modern()) && survey.instances.iter().filter_map(protocol).all(|it| it > 0)
}

fn protocol(instance: &Standing) -> Option<u32> {
    Some(instance.seen.engine.as_ref()?.as_ref().ok()?.report.protocol)
}

/// For a store in which every engine that answers is one that proves itself.
fn proven_images(survey: &Survey, blueprint: &Blueprint, before: &[String]) -> Vec<String> {
    let of_instances = survey.instances.iter().filter_map(|instance| {
        // The inputs of one that is terminating are its volume's, which its engine may not match.
        let has_answered = protocol(instance).is_some() && !instance.is_terminating();
        Some((&instance.inputs.as_ref()?.image, has_answered))
    });
    let in_use = of_instances.chain([(&blueprint.inputs.image, false)]);
    let proven = in_use.filter(|(image, has_answered)| *has_answered || before.contains(image));
    BTreeSet::from_iter(proven.map(|(image, _)| image.clone())).into_iter().collect()
}

/// Whether it has read the users file as that stands, and found no mistake.
fn has_users(seen: &Observation, engine: &EngineState) -> bool {
    let digest = seen.ours(&seen.internal).map(internal::users_digest);
    engine.users_error.is_none() && digest.is_none_or(|it| engine.users_digest == Some(it))
}

fn all_have_tls(survey: &Survey, blueprint: &Blueprint) -> bool {
    let inputs = survey.instances.iter().filter_map(|instance| instance.inputs.as_ref());
    inputs.chain([&blueprint.inputs]).all(|inputs| inputs.tls_secret.is_some())
}

fn borrow(plan: &mut Plan, seen: &Observation, field: &str, name: &str) -> Option<Password> {
    let password = seen.borrowed.get(name).and_then(Password::from_secret);
    if password.is_none() {
        let message = format!("{field}: there is no Secret {name} with a {PASSWORD_KEY}.");
        plan.findings.push(Finding::stalled(StoreReason::SecretMissing, message));
    }
    password
}

/// Those of every certificate in use. `None` if one of them cannot be read.
fn authorities(plan: &mut Plan, seen: &Observation) -> Option<String> {
    let mut all = String::new();
    for name in seen.certificates() {
        let Some(secret) = seen.borrowed.get(&name) else {
            // Not stalled: cert-manager may be about to issue it.
            let message = format!("spec.tls.secretName: waiting for Secret {name}.");
            plan.findings.push(Finding::waiting(StoreReason::SecretMissing, message));
            return None;
        };
        if let Some((key, _)) =
            TLS_FILES.iter().find(|(key, _)| secret::text(secret, key).is_none())
        {
            let message = format!("spec.tls.secretName: Secret {name} has no {key}.");
            plan.findings.push(Finding::stalled(StoreReason::SecretMissing, message));
            return None;
        }
        all += &format!("{}\n", secret::text(secret, CA_KEY)?);
    }
    Some(all)
}

/// Whether every engine that answers has these users. One that starts will read them.
fn check_users(plan: &mut Plan, survey: &Survey, wanted: &Secret) -> bool {
    let digest = internal::users_digest(wanted);
    let mut engines = survey.staying().filter_map(|instance| instance.engine);
    if engines.clone().any(|engine| engine.users_digest.as_ref() != Some(&digest)) {
        let message = "Waiting for the engines to read the new users and passwords.";
        plan.findings.push(Finding::waiting(StoreReason::UpdatingUsers, message));
        return false;
    }
    if let Some(error) = engines.find_map(|engine| engine.users_error.as_ref()) {
        let message = format!("spec.auth.users: {}.", error.trim_end_matches('.'));
        plan.findings.push(Finding::stalled(StoreReason::InvalidUser, message));
    }
    true
}
