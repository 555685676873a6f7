//! What the present settings and state could lose, for the status.
//!
//! An entry changes only when a setting, the ledger or a backup's outcome does, since each change
//! is a write.

use durablestore_api::{ARCHIVING, DurableStore, Fsync, Risk, RiskKind};
use durablestore_roles::Ledger;

use super::view::StoreView;
use crate::settings::{APPEND_ONLY, MAX_MEMORY};

pub(super) fn assess(view: &StoreView, ledger: &Ledger, is_tls_only: bool) -> Vec<Risk> {
    let risks = [
        (RiskKind::PowerCut, power_cut(view, ledger)),
        (RiskKind::LostVolume, lost_volume(ledger)),
        (RiskKind::NoBackup, no_backup(&view.seen.store)),
        (RiskKind::NoMemoryLimit, no_memory_limit(view)),
        (RiskKind::NoTls, no_tls(view, is_tls_only)),
    ];
    let risk = |(kind, message): (_, Option<&str>)| Some(Risk { kind, message: message?.into() });
    risks.into_iter().filter_map(risk).collect()
}

/// Whether the spec, and every engine that answers, has each write synced before it is
/// acknowledged.
pub(super) fn syncs_every_write(view: &StoreView) -> bool {
    power_cut(view, &view.ledger).is_none()
}

/// What a power cut would lose, under the weakest of the spec's settings and the running engines'.
fn power_cut(view: &StoreView, ledger: &Ledger) -> Option<&'static str> {
    let aof = &view.seen.store.spec.persistence.aof;
    let runs = |name, value: &str| {
        let mut engines =
            view.instances.iter().filter(|it| it.holds_data).filter_map(|it| it.engine);
        engines.any(|engine| engine.settings.get(name).is_some_and(|now| now == value))
    };
    let has_sync_replicas =
        !ledger.terms.is_empty() && ledger.terms.iter().all(|it| it.sync_replicas > 0);
    if !aof.enabled || runs(APPEND_ONLY, "no") {
        Some(
            "With no append-only file, a power cut or a crash loses every write since the last snapshot. Set spec.persistence.aof.enabled.",
        )
    } else if has_sync_replicas {
        None
    } else if aof.fsync == Fsync::Never || runs("appendfsync", "no") {
        Some(
            "A power cut loses up to 30 seconds of writes. Set spec.persistence.aof.fsync to always.",
        )
    } else if aof.fsync == Fsync::Everysec || runs("appendfsync", "everysec") {
        Some(
            "A power cut loses up to 2 seconds of writes. Set spec.persistence.aof.fsync to always.",
        )
    } else {
        None
    }
}

/// Writes may still be acknowledged under any of the terms that the ledger lists.
fn lost_volume(ledger: &Ledger) -> Option<&'static str> {
    let weakest = ledger.terms.iter().filter(|terms| terms.witnesses() == 0);
    let weakest = weakest.min_by_key(|terms| terms.replicas_in_sync());
    let Some(terms) = weakest else {
        return ledger.terms.is_empty().then_some("The store has no replica in sync yet.");
    };
    Some(match terms.mode {
        _ if terms.members.len() == 1 => {
            "The store has no replica, so losing its volume loses every write that is not in a backup. Raise spec.instances."
        }
        None => {
            "An instance runs the engine of release 0.1.0, so no write waits for a replica, and a failover loses those that had not reached one. Upgrade spec.image."
        }
        _ if terms.replicas_in_sync() == 0 => {
            "No replica is in sync, so losing the primary's volume loses the writes since a replica was last in sync."
        }
        Some(_) => {
            "No write waits for a replica, so a failover loses those that had not reached one. Set spec.replication.mode to Synchronous."
        }
    })
}

fn no_backup(store: &DurableStore) -> Option<&'static str> {
    let has_one = store.status.iter().flat_map(|it| &it.backups).any(|it| it.last_good.is_some())
        || store.condition(ARCHIVING).is_some_and(|archiving| archiving.status == "True");
    (!has_one).then_some(
        "There is no backup, so a wrong command or the loss of every volume loses all the data. Set spec.backups.",
    )
}

/// The engines' own `maxmemory` decides, since it follows the container's limit even if that is not
/// from the spec.
fn no_memory_limit(view: &StoreView) -> Option<&'static str> {
    let engines = view.staying().filter_map(|instance| instance.engine);
    let is_unlimited = match engines.filter_map(|it| it.settings.get(MAX_MEMORY)).min() {
        Some(limit) => limit == "0",
        None => view.seen.store.risk(RiskKind::NoMemoryLimit).is_some(),
    };
    is_unlimited.then_some(
        "There is no memory limit, so the data can grow until the node kills the engine. Set spec.resources.limits.memory.",
    )
}

fn no_tls(view: &StoreView, is_tls_only: bool) -> Option<&'static str> {
    match view.seen.store.spec.tls {
        None => Some("Clients' passwords and data travel with no TLS. Set spec.tls."),
        Some(_) if !is_tls_only => Some(
            "The store takes connections with no TLS too, on which passwords and data can be read.",
        ),
        Some(_) => None,
    }
}
