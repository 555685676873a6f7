//! Bringing a store's Kubernetes objects, and its engines' settings, in line with its spec.

use super::ensure::ensure;
use super::part::PlanPart;
use super::roles::Roles;
use super::roster::{self, Roster};
use super::view::StoreView;
use super::{
    Finding, Observation, Step, Timers, access, eviction, instance, kept_volumes, removal, resize,
    settings, spread, volume_size,
};
use crate::conditions::ConditionState;
use crate::resources::ownership::is_of_cluster;
use crate::resources::{budget, config_map, service};
use crate::validated_spec::ValidatedSpec;
use crate::write::Verb;
use durablestore_api::{AccessStatus, StoreReason};
use k8s_openapi::api::core::v1::Service;

pub(super) struct Objects {
    pub part: PlanPart,
    pub access: AccessStatus,
    pub tls_only: bool,
    pub roster: Roster,
    pub spread: Option<ConditionState>,
}

impl Objects {
    /// The result for a store that is paused, or whose spec cannot be used.
    pub fn unchanged(view: &StoreView) -> Self {
        Self {
            part: PlanPart::default(),
            access: view.status.access.clone(),
            tls_only: view.status.tls_only,
            roster: Roster::observed(view),
            spread: spread::condition(view, &[]),
        }
    }
}

/// `earlier_steps` are those that the plan takes before these.
pub(super) fn converge(
    view: &StoreView,
    spec: &ValidatedSpec,
    roles: &Roles,
    earlier_steps: &[&Step],
    timers: &mut Timers,
) -> Objects {
    let seen = view.seen;
    let secrets = access::ensure_secrets(view, spec);
    let tls_only = access::is_tls_only(view, spec);
    let tls_on_port = if tls_only { "yes" } else { "optional" };
    let (append_only, switching) = settings::append_only_at_next_start(view, spec);
    let config_map = settings::has_usable_config(view, spec).then(|| {
        ensure(seen, &seen.config_map, |old| config_map::build(spec, append_only, tls_on_port, old))
    });
    let can_mount = secrets.are_usable && config_map.as_ref().is_some_and(Result::is_ok);
    let removal = removal::remove_retired(view, &roles.kept_volumes, timers);

    let mut part = secrets.part + switching + config_map;
    let has_successor = view.instances.iter().any(|it| eviction::needs_successor(it, spec));
    if !is_redirecting(&seen.service, spec) {
        part += ensure(seen, &seen.service, |old| service::primary(spec, has_successor, old));
    }
    if !is_redirecting(&seen.read_service, spec) {
        part += ensure(seen, &seen.read_service, |old| service::read(spec, old));
    }
    part += can_mount.then(|| settings::configure(view, spec, tls_on_port));
    part += removal.part;
    for instance in view.staying() {
        part += instance::converge(view, instance, spec, can_mount, timers);
    }

    part += resize::converge(view, spec, timers);
    // These come last, so that one which the API server refuses holds up nothing else.
    part += instance::update_metadata(view, spec, earlier_steps.iter().copied().chain(&part.steps));
    part += access::ensure_network_policy(seen, spec);
    if spec.instances > 1 || seen.ours(&seen.budget).is_some() {
        part += ensure(seen, &seen.budget, |old| budget::build(spec, old));
    }
    part += PlanPart::from(ensure(seen, &seen.peer_service, |old| service::peers(spec, old)))
        .optional();
    part += volume_size::resize(view, spec);
    part += kept_volumes::annotate_claims(
        view,
        &roles.kept_volumes,
        earlier_steps.iter().copied().chain(&part.steps),
    );

    let mut for_move = Vec::new();
    for instance in view.instances.iter().filter(|it| it.waits_for_room()) {
        for_move
            .extend(instance::converge(view, instance, spec, can_mount, timers).optional().steps);
    }
    let spread = spread::condition(view, &for_move);
    part += for_move;

    let remaining = Roster::observed(view).without(&removal.removed);
    let (roster, roster_part) = roster::revise(view, spec, remaining, roles.changes_ledger, timers);
    let part = all_names_or_none(seen, part + roster_part) + spec_mistakes(seen, spec);
    Objects { part, access: secrets.access, tls_only, roster, spread }
}

/// Whether this shard is being removed, and its cluster has taken the Service over.
fn is_redirecting(service: &Option<Service>, spec: &ValidatedSpec) -> bool {
    service.as_ref().zip(spec.cluster.as_ref()).is_some_and(|(it, of)| is_of_cluster(it, &of.store))
}

/// A new store that cannot have all of its names creates nothing, so that it leaves nothing behind.
fn all_names_or_none(seen: &Observation, mut part: PlanPart) -> PlanPart {
    let lacks_a_name = part.findings.iter().any(|finding| finding.reason == StoreReason::NameTaken);
    if lacks_a_name && !seen.store.has_had_a_primary() {
        part.steps
            .retain(|step| !matches!(step, Step::Write(write) | Step::Try(write) if matches!(write.verb, Verb::Create(_))));
    }
    part
}

/// The mistakes that leave the rest of the spec usable.
fn spec_mistakes(seen: &Observation, spec: &ValidatedSpec) -> Vec<Finding> {
    let in_config = spec.settings.mistakes.iter();
    let in_metadata = spec.pod_metadata.mistakes.iter().chain(&spec.service_metadata.mistakes);
    in_config
        .map(|mistake| Finding::stalled(StoreReason::InvalidConfig, mistake))
        .chain(in_metadata.map(|mistake| Finding::stalled(StoreReason::InvalidSpec, mistake)))
        .chain(super::validation::unmet_sentinel(seen, spec))
        .collect()
}
