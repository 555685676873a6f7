//! Finding out from the leader's Lease whether an operator serves the store.

use std::thread::sleep;
use std::time::Duration;

use durablestore_operator::leader::{self, LEASE_NAME};
use k8s_openapi::api::coordination::v1::Lease;
use k8s_openapi::jiff::Timestamp;

use crate::error::Result;
use crate::kubectl::Kubectl;

/// Longer than any leader takes between two renewals.
const MAX_RENEW_INTERVAL: Duration = Duration::from_millis(2200);

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Operator {
    Running,
    /// Holds the time at which an operator last ran, if that is known.
    Absent(Option<Timestamp>),
}

pub(super) fn find(kubectl: &Kubectl, namespace: &str) -> Result<Operator> {
    let read = || -> Result<_> {
        let mut leases: Vec<Lease> = kubectl.list_everywhere("leases", LEASE_NAME)?;
        leases.retain(|lease| leader::serves(lease, namespace));
        Ok(leases.into_iter().max_by_key(renewed))
    };
    let Some(lease) = read()? else { return Ok(Operator::Absent(None)) };
    let age = renewed(&lease).map(|then| Timestamp::now().duration_since(then).unsigned_abs());
    if is_held(&lease) && age.is_some_and(|age| age < leader::duration(&lease)) {
        return Ok(Operator::Running);
    }
    // The Lease looks old, but this machine's clock may be wrong, or a standby may be about to take
    // over. So wait and see whether it is renewed.
    sleep(MAX_RENEW_INTERVAL.min(kubectl.timeout(MAX_RENEW_INTERVAL * 2) / 4 * 3));
    let is_renewed = |later: &Lease| is_held(later) && renewed(later) != renewed(&lease);
    Ok(match read().ok().flatten().filter(is_renewed) {
        Some(_) => Operator::Running,
        None => Operator::Absent(renewed(&lease)),
    })
}

fn is_held(lease: &Lease) -> bool {
    leader::holder(lease).is_some()
}

fn renewed(lease: &Lease) -> Option<Timestamp> {
    Some(lease.spec.as_ref()?.renew_time.as_ref()?.0)
}
