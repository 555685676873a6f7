//! The planner of a cluster: from an observation to the writes and commands to send, and the status to
//! record after them.
//!
//! Nothing here awaits or reads a clock. The operator may die between any two writes. Writes and commands
//! follow only from the status as it was observed: a new slot map, or a new list of stores, is acted on
//! by the next pass, once the API server has accepted it.

mod access;
mod addresses;
mod deletion;
mod follow;
mod health;
mod members;
mod observation;
mod ownership;
mod removal;
mod restore;
mod rollout;
mod services;
mod slots;
mod spread;
mod stores;
mod template;
#[cfg(test)]
mod tests;
mod view;

use self::view::ClusterView;
use crate::conditions::ConditionState;
use crate::engine::ShardCommand;
use crate::event::Event;
use crate::write::ApiWrite;
use durablestore_api::{
    CLUSTER_LABEL, ClusterReason, DurableStoreCluster, DurableStoreClusterStatus,
};
use k8s_openapi::jiff::Timestamp;

pub use self::access::{secret_names, users};
pub use self::deletion::{Leftovers, finalize};
pub use self::observation::{Inventory, Observation, ObservedPod, ObservedShard, needs_inventory};
pub use self::ownership::is_shard;

pub type Finding = crate::plan::Finding<ClusterReason>;

/// Keeps a cluster of many troubled shards from making a status that nobody can read.
const MAX_FINDINGS_SHOWN: usize = 4;

/// Each stage adds to the plan.
#[derive(Default)]
pub struct Plan {
    /// They are sent in order.
    pub writes: Vec<ApiWrite>,
    /// For the primary of each named shard. A command may be lost, which the next report shows.
    pub commands: Vec<(String, ShardCommand)>,
    /// Why the cluster will not be Ready. The first gives the reason, unless a later one is stalled.
    pub findings: Vec<Finding>,
    /// The map is changing, so the next pass should follow at once.
    pub is_moving: bool,
    /// The status to record, apart from its conditions.
    pub next: DurableStoreClusterStatus,
    /// The events to publish once that status is recorded.
    pub events: Vec<Event>,
}

pub fn plan(seen: &Observation) -> Plan {
    let view = ClusterView::new(seen);
    let mut plan = Plan { next: view.status.clone(), ..Plan::default() };
    plan.next.selector = Some(format!("{CLUSTER_LABEL}={}", view.names.store));
    plan.next.image = view.running_image().or(plan.next.image);
    plan.writes.extend(deletion::protect_data(&view));

    // A cluster whose spec cannot be used keeps its objects as they are, and finishes its move.
    let checked = template::validate(&view).and_then(|spec| {
        ownership::check_names(&view)?;
        Ok(spec)
    });
    let may_move = match &checked {
        Err(finding) => {
            plan.findings.push(finding.clone());
            access::follow_passwords(&view, &mut plan);
            None
        }
        Ok(_) if restore::starts_over(&view, &mut plan) => return plan,
        Ok(spec) => {
            plan.next.tls = access::has_tls(&view);
            access::ensure_secrets(&view, &mut plan);
            let rollout = rollout::choose(&view);
            stores::converge(&view, &rollout, &mut plan);
            services::ensure_cluster_service(&view, spec, &mut plan);
            removal::remove_retired(&view, &mut plan);
            members::revise(&view, &mut plan);
            (restore::advance(&view, &mut plan) & follow::advance(&view, &mut plan))
                .then_some(rollout.allows_moves)
        }
    };
    health::check_stores(&view, &mut plan);
    slots::advance(&view, may_move, &mut plan);
    restore::finish(&view, &mut plan);
    follow::finish(&view, &mut plan);
    health::check_shards(&view, &mut plan);
    if checked.is_ok() {
        spread::even_out_primaries(&view, &mut plan);
    }
    plan
}

impl Plan {
    pub fn is_stalled(&self) -> bool {
        self.findings.iter().any(|finding| finding.stalled)
    }

    /// The status to record. It equals the cluster's present status unless something has changed.
    pub fn status(
        &self,
        cluster: &DurableStoreCluster,
        now: Timestamp,
    ) -> DurableStoreClusterStatus {
        let stalled = self.is_stalled();
        let shown = self.findings.iter().filter(|finding| finding.stalled == stalled);
        let shown = Vec::from_iter(shown.take(MAX_FINDINGS_SHOWN));
        let ready = match shown.first() {
            None => ConditionState::new(true, ClusterReason::Serving, "Every shard is Ready."),
            Some(first) => {
                let sentences = Vec::from_iter(shown.iter().map(|finding| &*finding.message));
                ConditionState::new(false, first.reason, sentences.join(" "))
            }
        };
        let generation = cluster.metadata.generation;
        let conditions = (ready.kstatus(stalled))
            .map(|(kind, it)| it.condition(kind, cluster.condition(kind), generation, now));
        let mut status = self.next.clone();
        status.observed_generation = generation;
        // Other controllers may keep conditions of their own here.
        status.conditions.retain(|it| conditions.iter().all(|own| own.type_ != it.type_));
        status.conditions.splice(..0, conditions);
        status
    }

    fn wait(&mut self, reason: ClusterReason, message: impl Into<String>) {
        self.findings.push(Finding::waiting(reason, message));
    }

    fn stall(&mut self, reason: ClusterReason, message: impl Into<String>) {
        self.findings.push(Finding::stalled(reason, message));
    }
}
