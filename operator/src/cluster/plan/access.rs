//! Planning a cluster's passwords and its certificate.
//!
//! Every shard names the same Secrets in its `spec.auth` and `spec.tls`: the user's, or else the ones
//! that are made here. A password of the user's is published to clients only once every shard has
//! published it, and so once every engine accepts it.

use super::view::{ClusterView, is_upgrading};
use super::{Plan, addresses, ownership};
use crate::resources::certificate;
use crate::resources::internal_secret::PEER_KEY;
use crate::resources::ownership::is_of_cluster;
use crate::resources::secret::{
    self, CA_KEY, DEFAULT_USER, Endpoint, PASSWORD_KEY, Password, URI_KEY, USER_LABEL,
};
use crate::write::ApiWrite;
use durablestore_api::{ClusterReason, DurableStore, DurableStoreCluster, Names};
use durablestore_roles::users::PEER_USER;
use k8s_openapi::api::core::v1::Secret;
use kube::ResourceExt;
use std::collections::BTreeSet;

/// The users whose passwords the cluster publishes, and whether it generates each.
pub fn users(cluster: &DurableStoreCluster) -> impl Iterator<Item = (&str, bool)> {
    let (names, auth) = (Names::of_cluster(cluster), &cluster.spec.template.auth);
    let others = auth.users.iter().map(|user| (&*user.name, &user.password_secret));
    let all = [(DEFAULT_USER, &auth.password_secret)].into_iter().chain(others);
    // The user's own Secret may happen to have the name that the cluster would use.
    all.filter(move |(user, given)| **given != Some(secret::name(&names, user)))
        .map(|(user, given)| (user, given.is_none()))
}

/// The names of the Secrets that the cluster makes.
pub fn secret_names(cluster: &DurableStoreCluster) -> Vec<String> {
    let names = Names::of_cluster(cluster);
    let issues = cluster.spec.template.tls.as_ref().is_some_and(|tls| tls.secret_name.is_none());
    let of_users = users(cluster).map(|(user, _)| secret::name(&names, user));
    of_users.chain([names.internal()]).chain(issues.then(|| names.certificate())).collect()
}

pub(super) fn secret_name(view: &ClusterView, user: &str) -> String {
    secret::name(&view.names, user)
}

/// The value of `status.tls`.
pub(super) fn has_tls(view: &ClusterView) -> bool {
    let serves_tls = |store: &DurableStore| store.spec.tls.is_some() && !is_upgrading(store);
    view.template.tls.is_some() && (view.status.tls || view.stores().all(serves_tls))
}

pub(super) fn ensure_secrets(view: &ClusterView, plan: &mut Plan) {
    let (secrets, spare) = (&view.seen.secrets, &view.seen.spare_password);
    let existing = |name: &str| secrets.get(name).cloned().unwrap_or_default();
    let mut wanted = Vec::new();

    let name = view.names.internal();
    let mut internal = ownership::owned(view, name.clone(), existing(&name));
    if Password::read(&internal, PEER_KEY).is_none() {
        secret::put(&mut internal, PEER_KEY, spare.derive(PEER_USER).expose());
    }
    let issued = issue_certificate(view, plan);
    let authorities = authorities(view, issued.as_ref());
    secret::put(&mut internal, CA_KEY, &authorities);
    wanted.extend([internal].into_iter().chain(issued));

    let endpoint =
        Endpoint { host: view.names.host(), authorities: has_tls(view).then_some(authorities) };
    for (user, is_generated) in users(view.cluster) {
        let name = secret_name(view, user);
        let secret = ownership::kept(view, name.clone(), existing(&name));
        let (own, accepted) = (Password::from_secret(&secret), accepted_password(view, user));
        let password = match is_generated {
            true => own.or(accepted).or_else(|| Some(spare.derive(user))),
            false => accepted.or(own),
        };
        wanted.push(secret::with_login(secret, user, password.as_ref(), &endpoint));
    }

    let is_former = |it: &&Secret| {
        it.labels().contains_key(USER_LABEL)
            && wanted.iter().all(|own| own.name_any() != it.name_any())
    };
    let former = secrets.values().filter(is_former);
    plan.writes.extend(former.map(|it| ApiWrite::delete(it, "its user has been removed")));
    let write = |secret: &Secret| ApiWrite::converge(secrets.get(&secret.name_any()), secret);
    plan.writes.extend(wanted.iter().filter_map(write));
}

/// For a cluster whose objects are otherwise left alone. Its shards go on following the users' Secrets,
/// so the password that it has published would soon be refused.
pub(super) fn follow_passwords(view: &ClusterView, plan: &mut Plan) {
    for (user, _) in users(view.cluster).filter(|(_, is_generated)| !is_generated) {
        let existing = view.seen.secrets.get(&secret_name(view, user));
        let Some(old) = existing.filter(|it| is_of_cluster(*it, &view.names.store)) else {
            continue;
        };
        let has_tls = secret::text(old, URI_KEY).and_then(secret::tls_host).is_some();
        let authorities = has_tls.then(|| secret::text(old, CA_KEY).unwrap_or_default().into());
        let endpoint = Endpoint { host: view.names.host(), authorities };
        let new = secret::with_login(
            old.clone(),
            user,
            accepted_password(view, user).as_ref(),
            &endpoint,
        );
        plan.writes.extend(ApiWrite::converge(Some(old), &new));
    }
}

/// The user's password, if every shard that has a store has published the same one.
fn accepted_password(view: &ClusterView, user: &str) -> Option<Password> {
    let shards = view.staying().filter(|shard| shard.store.is_some());
    let mut published = shards.map(|shard| shard.seen.published.get(user));
    let first = published.next()??;
    let is_same = |it: &Secret| secret::text(it, PASSWORD_KEY) == secret::text(first, PASSWORD_KEY);
    Password::from_secret(first).filter(|_| published.all(|it| it.is_some_and(is_same)))
}

/// One certificate serves all shards. It names every address of the cluster, since that of a removed
/// shard leads to the others. A renewal restarts nothing.
fn issue_certificate(view: &ClusterView, plan: &mut Plan) -> Option<Secret> {
    let tls = view.template.tls.as_ref().filter(|tls| tls.secret_name.is_none())?;
    let mut hosts = BTreeSet::from_iter(tls.extra_names.iter().cloned());
    for shard in &view.shards {
        hosts.extend([shard.names.host(), shard.names.read_host()]);
        hosts.extend(addresses::announced(view, shard).map(|address| address.host));
    }
    hosts.extend(addresses::announced_host_of_cluster(view));
    let name = view.names.certificate();
    let existing = view.seen.secrets.get(&name).cloned().unwrap_or_default();
    let secret = ownership::kept(view, name.clone(), existing);
    certificate::renewed(secret, &view.names, &Vec::from_iter(hosts), view.seen.now.as_second())
        .inspect_err(|error| {
            let message = format!(
                "spec.template.tls: no certificate can be issued in Secret {name}: {error}."
            );
            plan.stall(ClusterReason::InvalidSpec, message)
        })
        .ok()
}

/// Clients and shards must trust the authorities of all shards, which differ while `tls.secretName` is
/// changing.
fn authorities(view: &ClusterView, issued: Option<&Secret>) -> String {
    let published = view.staying().filter_map(|shard| shard.seen.published.get(DEFAULT_USER));
    let all = published.chain(issued).filter_map(|secret| secret::text(secret, CA_KEY));
    Vec::from_iter(BTreeSet::from_iter(all)).join("\n")
}
