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
    QuorumConfig {
        revision: terms.revision,
        sync_replicas: desired.sync_replicas,
        out_of_sync: out_of_sync.unwrap_or_default(),
        standby: super::switchover::next(desired, primary, terms),
        members,
        mode,
        lossy_epoch: terms.lossy_epoch,
    }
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
