//! Renewing a primary's lease in a task of its own, because a pass may wait seconds for a write to
//! the API server.
//!
//! A renewal only lengthens a lease under terms that the primary already has. The task reads the
//! primary's report, then the ledger, and sends the renewal with that report's token only if the
//! ledger still names that primary. So no renewal reaches past an election.

use std::time::Duration;

use durablestore_roles::{AddressedOrder, LEASE, Ledger, Order, Report, Role};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};

use super::Connection;

const CHECK_INTERVAL: Duration = Duration::from_millis(400);
/// The lease is renewed only when less than this is left. A replica's heartbeats keep it longer, so
/// a healthy store costs no requests.
const RENEW_BELOW_MILLIS: u64 = 2300;

/// Runs until the engine stops answering, or is no longer a primary with a lease that it can renew. `ledger` reads
/// the ledger from the API server.
pub(super) async fn renew_lease<F>(mut engine: Connection, name: String, ledger: impl Fn() -> F)
where
    F: Future<Output = Option<Ledger>> + Send + 'static,
{
    // Renewals may overlap, so that a slow read of the ledger shortens one lease and does not delay
    // the next.
    let mut renewals = JoinSet::new();
    while let Some(report) = engine.report(&name).await.ok().filter(is_primary_with_lease) {
        if report.lease_millis.is_some_and(|left| left < RENEW_BELOW_MILLIS) {
            let (mut engine, ledger) = (engine.clone(), ledger());
            renewals.spawn(timeout(LEASE, async move {
                engine.order(&renewal(&ledger.await?, &report)?).await.ok()
            }));
        }
        sleep(CHECK_INTERVAL).await;
        while renewals.try_join_next().is_some() {}
    }
}

pub(super) fn is_primary_with_lease(report: &Report) -> bool {
    report.role == Role::Primary && report.lease_millis.is_some() && !report.has_short_lease
}

fn renewal(ledger: &Ledger, report: &Report) -> Option<AddressedOrder> {
    let is_named = ledger.primary.as_ref() == Some(&report.name)
        && ledger.epoch == report.epoch
        && ledger.elected_run.as_ref() == Some(&report.run);
    let terms = ledger.terms.iter().find(|terms| is_named && terms.revision == report.revision)?;
    let order = Order::Lead { epoch: ledger.epoch, terms: terms.clone(), token: report.token };
    Some(AddressedOrder { store: ledger.store_id.clone(), run: report.run.clone(), order })
}

#[cfg(test)]
mod tests {
    use durablestore_roles::{QuorumConfig, Token};

    use super::*;

    #[test]
    fn only_the_process_that_the_ledger_names_is_renewed_and_under_its_own_terms() {
        let terms = |revision| QuorumConfig { revision, ..QuorumConfig::default() };
        let ledger = Ledger {
            epoch: 4,
            primary: Some("orders-1".into()),
            elected_run: Some("run".into()),
            terms: vec![terms(7), terms(8)],
            ..Ledger::default()
        };
        let (name, run, token) = ("orders-1".into(), "run".into(), Token(99));
        let report = Report { name, run, token, epoch: 4, revision: 7, ..Report::default() };
        let order = renewal(&ledger, &report).unwrap().order;
        assert_eq!(order, Order::Lead { epoch: 4, terms: terms(7), token });

        let changes: [fn(&mut Ledger); 5] = [
            |ledger| ledger.primary = None,
            |ledger| ledger.primary = Some("orders-2".into()),
            |ledger| ledger.epoch += 1,
            |ledger| ledger.elected_run = Some("earlier".into()),
            |ledger| drop(ledger.terms.remove(0)),
        ];
        for change in changes {
            let mut ledger = ledger.clone();
            change(&mut ledger);
            assert_eq!(renewal(&ledger, &report), None);
        }
    }
}
