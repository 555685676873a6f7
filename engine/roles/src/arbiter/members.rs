//! Who is to be a member, and who of them in sync, while a primary leads.
//!
//! Any change is safe at any time, because the ledger keeps the earlier terms until the primary says
//! that every write meets the new ones. These rules only keep writes moving and replicas electable.

use super::Situation;
use crate::{Mode, PROTOCOL, QuorumConfig, Report, Role};
use std::time::Duration;

/// A replica that has lacked a write for this long is out of sync. Writes may be waiting for it.
pub const MAX_LAG: Duration = Duration::from_millis(2500);
/// It is in sync again once it is this close, since writes then begin to wait for it.
const MAX_REJOIN_LAG: Duration = Duration::from_secs(1);

/// The terms that the store should have, under the revision of the present ones.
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
        members,
        mode,
    }
}

/// A member that does not answer is taken to run what it did before.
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
    // Where writes would wait all the same, a replica that has them all had better stay electable.
    // It goes only to let the primary secure its terms, which its first reads wait for.
    let is_securing =
        primary.role == Role::Primary && primary.revision == terms.revision && !primary.secured;
    let are_enough = replicas.clone().filter(|it| keeps_up(it)).count()
        >= situation.desired.sync_replicas as usize;
    let stays_in_sync = |name: &String| terms.is_in_sync(name) && !are_enough && !is_securing;
    replicas.filter(|name| !keeps_up(name) && !stays_in_sync(name)).cloned().collect()
}
