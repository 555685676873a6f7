//! Leader election on a Lease in the operator's own namespace.
//!
//! Two leaders would undo each other's work, so a leader stands by when it has not renewed for
//! [`RENEW_DEADLINE`], before any other may take over. Every write is a compare-and-swap, and each
//! process times the lease on its own monotonic clock, so the nodes' clocks need not agree.

use std::time::Duration;

use k8s_openapi::api::coordination::v1::Lease;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::{MicroTime, ObjectMeta};
use k8s_openapi::jiff::Timestamp;
use kube::api::PostParams;
use kube::{Api, Client, ResourceExt};
use tokio::time::{Instant, sleep, sleep_until, timeout, timeout_at};

pub const LEASE_NAME: &str = "durablestore-operator";
/// Lists the namespaces that the holder serves, with commas between them. It is absent if the
/// holder serves all.
const NAMESPACES_ANNOTATION: &str = "durablestore.io/namespaces";

/// How long a lease must be seen unchanged before it may be taken from its holder.
const LEASE_DURATION: Duration = Duration::from_secs(7);
const RENEW_DEADLINE: Duration = Duration::from_secs(6);
const RENEW_INTERVAL: Duration = Duration::from_secs(1);
/// How often a standby reads the lease.
const RETRY_INTERVAL: Duration = Duration::from_millis(500);
const REQUEST_TIMEOUT: Duration = Duration::from_secs(5);

pub struct LeaderElection {
    leases: Api<Lease>,
    holder: String,
    namespaces: String,
}

/// The state of this process while it is the leader.
pub struct Leadership {
    /// When the last successful renewal was sent, which is no later than the write itself.
    renewed: Instant,
    /// The Lease as the last write returned it, which saves the next renewal a read. `None` after a
    /// write that failed.
    lease: Option<Lease>,
}

/// The version of the lease that a candidate last saw, and when it first saw it.
struct ObservedLease {
    version: Option<String>,
    since: Instant,
}

impl LeaderElection {
    pub fn new(client: Client, identity: &str, namespaces: &[String]) -> Self {
        // Two processes given the same name must still not both lead.
        let unique = getrandom::u32().expect("the kernel provides random bytes");
        Self {
            leases: Api::default_namespaced(client),
            holder: format!("{identity}_{unique:08x}"),
            namespaces: namespaces.join(","),
        }
    }

    /// Waits to become the leader. A former leader that nobody has replaced does not wait.
    pub async fn acquire(&self) -> Leadership {
        tracing::info!(holder = self.holder, "waiting for the leader's lease");
        let mut observed = ObservedLease { version: None, since: Instant::now() };
        loop {
            let renewed = Instant::now();
            if let Some(lease) = attempt(self.try_acquire(&mut observed)).await.flatten() {
                tracing::info!("leading");
                return Leadership { renewed, lease: Some(lease) };
            }
            sleep(RETRY_INTERVAL).await;
        }
    }

    /// Renews the lease, and returns when this process must no longer act as the leader.
    pub async fn hold(&self, mut leadership: Leadership) {
        let mut due = leadership.renewed + RENEW_INTERVAL;
        loop {
            let known = leadership.lease.take();
            let renewal = async {
                sleep_until(due).await;
                (Instant::now(), attempt(self.set_holder(Some(&self.holder), known)).await)
            };
            match timeout_at(leadership.renewed + RENEW_DEADLINE, renewal).await {
                Ok((asked, Some(Some(lease)))) => {
                    (leadership, due) =
                        (Leadership { renewed: asked, lease: Some(lease) }, asked + RENEW_INTERVAL);
                }
                Ok((asked, None)) => due = asked + RETRY_INTERVAL,
                Ok((_, Some(None))) | Err(_) => return,
            }
        }
    }

    /// Gives the lease up, so that a standby can take over at once.
    pub async fn release(&self) {
        // The second try is for a renewal that was still in flight, and landed between the read and
        // the write.
        if attempt(self.set_holder(None, None)).await.is_none() {
            attempt(self.set_holder(None, None)).await;
        }
    }

    async fn try_acquire(
        &self,
        observed: &mut ObservedLease,
    ) -> Result<Option<Lease>, kube::Error> {
        let Some(lease) = self.leases.get_opt(LEASE_NAME).await? else {
            let metadata = ObjectMeta { name: Some(LEASE_NAME.into()), ..ObjectMeta::default() };
            let lease = self.stamped(Lease { metadata, spec: None }, Some(&self.holder));
            return self.leases.create(&PostParams::default(), &lease).await.map(Some);
        };
        if !observed.may_acquire(&lease, &self.holder, Instant::now()) {
            return Ok(None);
        }
        self.write(lease, Some(&self.holder)).await
    }

    /// Rewrites the lease if this process holds it, and returns the result.
    async fn set_holder(
        &self,
        next: Option<&str>,
        known: Option<Lease>,
    ) -> Result<Option<Lease>, kube::Error> {
        let lease = match known {
            None => self.leases.get_opt(LEASE_NAME).await?,
            known => known,
        };
        match lease {
            Some(lease) if holder(&lease) == Some(&self.holder) => self.write(lease, next).await,
            _ => Ok(None),
        }
    }

    async fn write(&self, lease: Lease, next: Option<&str>) -> Result<Option<Lease>, kube::Error> {
        let lease = self.stamped(lease, next);
        self.leases.replace(LEASE_NAME, &PostParams::default(), &lease).await.map(Some)
    }

    fn stamped(&self, mut lease: Lease, next: Option<&str>) -> Lease {
        match &*self.namespaces {
            "" => lease.annotations_mut().remove(NAMESPACES_ANNOTATION),
            some => lease.annotations_mut().insert(NAMESPACES_ANNOTATION.into(), some.into()),
        };
        held_by(lease, next)
    }
}

impl ObservedLease {
    fn may_acquire(&mut self, lease: &Lease, candidate: &str, now: Instant) -> bool {
        if self.version != lease.resource_version() {
            *self = Self { version: lease.resource_version(), since: now };
        }
        holder(lease).is_none_or(|holder| holder == candidate)
            || now >= self.since + duration(lease)
    }
}

/// Runs a request about the Lease under a timeout. A failure is logged, and gives `None`.
async fn attempt<T>(request: impl Future<Output = Result<T, kube::Error>>) -> Option<T> {
    let error = match timeout(REQUEST_TIMEOUT, request).await {
        Ok(Ok(answer)) => return Some(answer),
        Ok(Err(error)) => error.to_string(),
        Err(elapsed) => elapsed.to_string(),
    };
    tracing::warn!(error, "a request for the leader's lease failed");
    None
}

pub fn holder(lease: &Lease) -> Option<&str> {
    lease.spec.as_ref()?.holder_identity.as_deref().filter(|holder| !holder.is_empty())
}

/// The lease's duration as its holder wrote it, or ours if that is longer. An operator of another
/// version may go on for longer without a renewal.
pub fn duration(lease: &Lease) -> Duration {
    let seconds = lease.spec.as_ref().and_then(|spec| spec.lease_duration_seconds?.try_into().ok());
    Duration::from_secs(seconds.unwrap_or(0)).max(LEASE_DURATION)
}

/// Whether the lease's holder reconciles the stores of this namespace.
pub fn serves(lease: &Lease, namespace: &str) -> bool {
    let served = lease.annotations().get(NAMESPACES_ANNOTATION);
    served.is_none_or(|served| served.split(',').any(|it| it == namespace))
}

fn held_by(mut lease: Lease, holder: Option<&str>) -> Lease {
    let spec = lease.spec.get_or_insert_default();
    spec.holder_identity = holder.map(String::from);
    spec.lease_duration_seconds = Some(LEASE_DURATION.as_secs() as i32);
    spec.renew_time = Some(MicroTime(Timestamp::now()));
    lease
}

#[cfg(test)]
mod tests {
    use super::*;

    fn lease(holder: Option<&str>, version: &str) -> Lease {
        let metadata =
            ObjectMeta { resource_version: Some(version.into()), ..ObjectMeta::default() };
        held_by(Lease { metadata, spec: None }, holder)
    }

    #[test]
    fn a_lease_is_taken_only_after_it_has_been_seen_unrenewed_for_its_whole_duration() {
        let start = Instant::now();
        let mut observed = ObservedLease { version: None, since: start };
        let mut permits = |version, after| {
            observed.may_acquire(&lease(Some("other"), version), "me", start + after)
        };
        assert!(!permits("1", LEASE_DURATION));
        assert!(!permits("2", LEASE_DURATION * 2));
        assert!(!permits("2", LEASE_DURATION * 2 + RENEW_DEADLINE));
        assert!(permits("2", LEASE_DURATION * 3));
    }

    #[test]
    fn a_holder_that_asked_for_longer_is_given_longer() {
        let (start, mut lease) = (Instant::now(), lease(Some("older"), "1"));
        lease.spec.as_mut().unwrap().lease_duration_seconds = Some(30);
        let mut observed = ObservedLease { version: None, since: start };
        let permits = [0, 29, 30]
            .map(|after| observed.may_acquire(&lease, "me", start + Duration::from_secs(after)));
        assert_eq!(permits, [false, false, true]);
    }

    #[test]
    fn a_released_lease_is_taken_at_once() {
        let mut observed = ObservedLease { version: None, since: Instant::now() };
        assert!(observed.may_acquire(&lease(None, "1"), "me", Instant::now()));
    }
}
