//! Decides, while a primary leads, which instances are members and which members are in sync.
//!
//! Any change is safe at any time, because the ledger keeps the earlier terms until the primary says
//! that every write meets the new ones. These rules only keep writes moving and replicas electable.

use super::Situation;
use crate::{Mode, PROTOCOL, QuorumConfig, Report, Role};
use std::time::Duration;

/// A replica that has lacked a write for this long is out of sync. Writes may be waiting for it.
pub const MAX_LAG: Duration = Duration::from_millis(2500);
/// A replica is in sync again once it lags by less than this. The limit is low because writes then
/// begin to wait for the replica.
const MAX_REJOIN_LAG: Duration = Duration::from_secs(1);

/// A lease becomes short while a majority's renewals are younger than this.
const FRESH_RENEWAL_MILLIS: u64 = 600;
/// It stays short until they are this old, which leaves the operator a second to take the renewals over.
const STALE_RENEWAL_MILLIS: u64 = 1000;

/// The terms that the store should have, with the revision number of the current terms.
pub(super) fn desired_quorum(
    situation: &Situation,
    primary: &Report,
    terms: &QuorumConfig,
) -> QuorumConfig {
    let desired = situation.desired;
    let stays = |name: &&String| **name == primary.name || desired.members.contains(*name);
    let joins = |name: &&String| desired.members.contains(*name) && !terms.has(name);
    let members = terms.members.iter().filter(stays).chain(primary.in_sync.iter().filter(joins));
    let members: Vec<_> = members.cloned().collect();
    let mode = mode(situation, &members, terms.mode);
    let out_of_sync = mode.map(|_| out_of_sync(situation, primary, terms, &members));
    let next = QuorumConfig {
        revision: terms.revision,
        sync_replicas: desired.sync_replicas,
        out_of_sync: out_of_sync.unwrap_or_default(),
        standby: super::switchover::next(desired, primary, terms),
        members,
        mode,
        lossy_epoch: terms.lossy_epoch,
        short_lease: false,
    };
    QuorumConfig { short_lease: suits_short_lease(situation, primary, terms, &next), ..next }
}

/// A short lease may lapse for a moment when replicas are lost, so it is used only while writes wait for
/// replicas anyway.
fn suits_short_lease(
    situation: &Situation,
    primary: &Report,
    terms: &QuorumConfig,
    next: &QuorumConfig,
) -> bool {
    let max_age = if terms.short_lease { STALE_RENEWAL_MILLIS } else { FRESH_RENEWAL_MILLIS };
    let renews = |name: &&String| {
        !situation.desired.stopping.contains(*name)
            && primary.renewed_millis.get(*name).is_some_and(|age| *age < max_age)
    };
    let votes = 1 + next.in_sync().filter(renews).count();
    next.mode.is_some() && next.witnesses() > 0 && votes >= next.majority()
}

/// The mode for these members, or `None` if any of their engines predates modes. A member that does
/// not answer is assumed to run the same engine as before.
pub(super) fn mode(situation: &Situation, members: &[String], now: Option<Mode>) -> Option<Mode> {
    let knows_modes = |name: &String| {
        situation.answer(name).map_or(now.is_some(), |report| report.protocol >= PROTOCOL)
    };
    members.iter().all(knows_modes).then_some(situation.desired.mode)
}

fn out_of_sync(
    situation: &Situation,
    primary: &Report,
    terms: &QuorumConfig,
    members: &[String],
) -> Vec<String> {
    let replicas = members.iter().filter(|name| **name != primary.name);
    let behind =
        |name: &String| primary.behind_millis.get(name).copied().map(Duration::from_millis);
    let keeps_up = |name: &String| match behind(name) {
        _ if situation.desired.stopping.contains(name) => false,
        behind if terms.is_in_sync(name) => behind.is_none_or(|behind| behind < MAX_LAG),
        behind => {
            primary.in_sync.contains(name) && behind.is_some_and(|behind| behind < MAX_REJOIN_LAG)
        }
    };
    // If too few replicas keep up, writes wait anyway. A lagging replica that has every
    // acknowledged write then stays in sync, so that it can still be elected. The exception is
    // while the primary is securing its terms, because its first reads wait for that.
    let is_securing =
        primary.role == Role::Primary && primary.revision == terms.revision && !primary.secured;
    let are_enough = replicas.clone().filter(|it| keeps_up(it)).count()
        >= situation.desired.sync_replicas as usize;
    let stays_in_sync = |name: &String| terms.is_in_sync(name) && !are_enough && !is_securing;
    replicas.filter(|name| !keeps_up(name) && !stays_in_sync(name)).cloned().collect()
}
