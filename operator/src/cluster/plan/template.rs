//! From a cluster's template to the spec of one shard's store.

use super::view::ClusterView;
use super::{Finding, access, addresses};
use crate::resources::secret::DEFAULT_USER;
use crate::validated_spec::ValidatedSpec;
use durablestore_api::{
    ClusterReason, DeletionPolicy, DurableStore, DurableStoreSpec, NOT_IN_TEMPLATE,
    PAUSED_ANNOTATION,
};
use serde_json::json;

/// In the annotations of Services and in `announce.host`, it stands for the name of the shard.
pub(super) const PLACEHOLDER: &str = "{shard}";

/// Returns the spec that the cluster's own Service is made from, or why this pass must leave the
/// cluster's objects as they are.
pub(super) fn validate(view: &ClusterView) -> Result<ValidatedSpec, Finding> {
    if view.cluster.is_paused() {
        let message =
            format!("Reconciling is paused until the annotation {PAUSED_ANNOTATION} is removed.");
        return Err(Finding::waiting(ClusterReason::Paused, message));
    }
    let invalid = |message: String| Finding::stalled(ClusterReason::InvalidSpec, message);
    let given = json!(view.template);
    if let Some((name, remedy)) = NOT_IN_TEMPLATE.iter().find(|(it, _)| given.get(it).is_some()) {
        return Err(invalid(format!("spec.template.{name} {remedy}.")));
    }
    addresses::check(view).map_err(|mistake| invalid(format!("spec.announce: {mistake}.")))?;
    let name = &view.names.store;
    ValidatedSpec::new(&DurableStore::new(name, shard_spec(view, name, None)), "", None, None)
        .map_err(|error| invalid(error.to_string().replace("spec.", "spec.template.")))
}

/// The spec that the store of this name should have in the end. `present` is the one that it has.
pub(super) fn shard_spec(
    view: &ClusterView,
    name: &str,
    present: Option<&DurableStoreSpec>,
) -> DurableStoreSpec {
    let mut spec = with_shared_fields(view, view.template.clone());
    // Without this, a shard that is added later would take a newer operator's default.
    let in_use = || view.status.image.clone().unwrap_or_else(|| view.seen.default_image.clone());
    spec.image.get_or_insert_with(in_use);
    for value in spec.service.metadata.annotations.values_mut() {
        *value = value.replace(PLACEHOLDER, name);
    }
    if let Some(tls) = &mut spec.tls {
        tls.secret_name.get_or_insert_with(|| view.names.certificate());
    }
    spec.bootstrap = present.and_then(|present| present.bootstrap.clone());
    spec
}

/// Returns the spec with the fields that are the whole cluster's. They restart nothing, and reach all
/// shards at once.
pub(super) fn with_shared_fields(
    view: &ClusterView,
    mut spec: DurableStoreSpec,
) -> DurableStoreSpec {
    let template = view.template;
    spec.shard_of = Some(view.names.store.clone());
    // The cluster's own policy is applied when it is deleted, so deleting one store loses nothing.
    spec.deletion_policy = DeletionPolicy::Retain;
    spec.network_policy = template.network_policy.clone();
    spec.backups = view.cluster.shard_backups();

    spec.auth = template.auth.clone();
    let own_secret = |user: &str| access::secret_name(view, user);
    spec.auth.password_secret.get_or_insert_with(|| own_secret(DEFAULT_USER));
    for user in &mut spec.auth.users {
        user.password_secret.get_or_insert_with(|| own_secret(&user.name));
    }
    if let Some(tls) = &mut spec.tls {
        // The cluster's certificate has these names.
        tls.extra_names.clear();
        // While some shards lack TLS, clients and shards can reach them all only in plain text.
        tls.allow_plaintext = !access::has_tls(view)
            || template.tls.as_ref().is_none_or(|wanted| wanted.allow_plaintext);
    }
    spec
}
