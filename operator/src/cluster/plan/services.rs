//! The Services that lead to any shard: the cluster's own, and those that removed shards have left.

use super::view::ClusterView;
use super::{Plan, ownership};
use crate::resources::{pod, service};
use crate::validated_spec::ValidatedSpec;
use crate::write::ApiWrite;
use durablestore_api::{CLUSTER_LABEL, DISCOVERABLE_LABEL, ROLE_LABEL, STORE_LABEL};
use k8s_openapi::api::core::v1::Service;
use kube::ResourceExt;
use std::collections::BTreeMap;

pub(super) fn ensure_cluster_service(view: &ClusterView, spec: &ValidatedSpec, plan: &mut Plan) {
    let existing = view.seen.service.as_ref();
    let blank = ownership::owned(view, view.names.service(), existing.cloned().unwrap_or_default());
    let wanted = service::with_settings(blank, spec, any_primary(view), pod::CLIENT_PORT_NAME);
    plan.writes.extend(ApiWrite::converge(existing, &with_readiness(view, wanted)));
}

/// Takes a Service over from its shard's store, and leads it to the remaining primaries. It keeps its
/// addresses, so a client that has cached one gets `MOVED` there.
pub(super) fn redirecting(view: &ClusterView, existing: &Service) -> Service {
    let mut service = existing.clone();
    service.labels_mut().remove(STORE_LABEL);
    service.owner_references_mut().retain(|owner| owner.kind != "DurableStore");
    service.spec.get_or_insert_default().selector = Some(any_primary(view));
    with_readiness(view, ownership::owned(view, existing.name_any(), service))
}

fn any_primary(view: &ClusterView) -> BTreeMap<String, String> {
    let labels = [
        (CLUSTER_LABEL, view.names.store.as_str()),
        (DISCOVERABLE_LABEL, "true"),
        (ROLE_LABEL, pod::PRIMARY_ROLE),
    ];
    labels.map(|(name, value)| (name.into(), value.into())).into()
}

/// A primary that is being stopped is unready while it hands over. If it is the only one, it must stay in
/// the Service for as long as it stays in its store's.
fn with_readiness(view: &ClusterView, mut service: Service) -> Service {
    let only = view.staying().find(|shard| shard.is_wanted).filter(|_| view.wanted_count() == 1);
    let own =
        only.and_then(|shard| shard.seen.services.iter().find(|it| it.name_any() == shard.name));
    service.spec.get_or_insert_default().publish_not_ready_addresses =
        own.and_then(|it| it.spec.as_ref()?.publish_not_ready_addresses);
    service
}
