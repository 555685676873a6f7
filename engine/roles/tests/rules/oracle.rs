//! The invariants, judged from outside with true time and every volume in view.

use crate::engine::Machine;
use crate::logs::{Logs, Tip};
use crate::world::World;
use durablestore_roles::{
    Instance, InstanceRecord, Ledger, Mode, PersistedRole, QuorumConfig, SHORT_LEASE,
};
use std::collections::BTreeMap;
use std::time::Duration;

#[derive(Default)]
pub struct Oracle {
    /// The name of each epoch's primary.
    primaries: BTreeMap<u64, String>,
    /// The last write that was acknowledged in each epoch.
    acknowledged: BTreeMap<u64, Tip>,
    /// The last write that no later primary may lack, and on how many replicas it was.
    promise: Option<(Tip, u32)>,
    /// How many volumes have been lost since every member last held that write.
    pub volumes_lost: u32,
    /// How many lost volumes the ledger's terms tolerate. `None` if the terms promise nothing.
    tolerance: Option<u32>,
    /// An epoch whose only member lost a tail that it had already replicated, and kept writing. A
    /// replica that was just joining may then be mistaken for the more advanced instance.
    pub forked_epoch: Option<u64>,
    pub writes: u64,
    /// The epoch and the revision in which a person has accepted a loss, until that has lapsed.
    pub consent: Option<(u64, u64)>,
    /// The epoch that a handover has begun, and when the lease that it passes on would have ended.
    /// `None` once the operator has granted one.
    pub passed_on: Option<(u64, Duration)>,
}

impl Oracle {
    pub fn begins_to_lead(&mut self, name: &str, epoch: u64, has_restarted_alone: bool) {
        if let Some(other) = self.primaries.insert(epoch, name.into()) {
            let is_allowed = other == name && has_restarted_alone;
            assert!(is_allowed, "two primaries in an epoch: {other} and then {name} in {epoch}");
        }
    }

    /// Whatever the terms are, a handover loses nothing.
    pub fn takes_over(&self, logs: &Logs, epoch: u64, log: Option<Tip>) {
        let last = self.acknowledged.get(&(epoch - 1));
        assert!(last.is_none_or(|last| logs.holds(log, *last)), "a handover lost a write");
    }

    /// An election waits for one lease only, so a handover must not prolong it.
    pub fn check_first_lease(&mut self, epoch: u64, now: Duration, lease: Duration) {
        if let Some((_, end)) = self.passed_on.take_if(|(begun, _)| *begun == epoch) {
            let left = end.saturating_sub(now).saturating_add(Duration::from_millis(70));
            assert!(lease <= left, "a handover prolonged the lease: {lease:?} for {left:?}");
        }
    }

    pub fn acknowledges(&mut self, epoch: u64, write: Tip, terms: &QuorumConfig) {
        self.acknowledged.insert(epoch, write);
        if tolerance(terms).is_some() && self.forked_epoch != Some(epoch) {
            self.promise = Some((write, terms.sync_replicas));
            self.drop_unkeepable_promise();
        }
    }

    /// Under an fsync policy other than `always`, the settings accept the loss of unsynced writes
    /// in a power cut.
    pub fn loses_a_tail(&mut self, logs: &Logs, before: Option<Tip>, after: Option<Tip>) {
        if self.is_kept_by(logs, before) && !self.is_kept_by(logs, after) {
            self.promise.take_if(|(_, synced_copies)| *synced_copies == 0);
        }
    }

    /// Whether this log has every write that has been promised to last.
    pub fn is_kept_by(&self, logs: &Logs, log: Option<Tip>) -> bool {
        self.promise.is_none_or(|(write, _)| logs.holds(log, write))
    }

    pub fn loses_a_volume(&mut self) {
        self.volumes_lost += 1;
        self.drop_unkeepable_promise();
    }

    pub fn records(&mut self, before: &Ledger, ledger: &Ledger) {
        let Some(terms) = ledger.current_terms() else { return };
        // A ledger that starts anew cannot know that earlier writes had fewer copies.
        self.promise.take_if(|(_, copies)| {
            before.terms.is_empty() && terms.mode.is_none() && *copies < terms.sync_replicas
        });
        let is_first = ledger.change.as_ref().is_some_and(|it| it.deposed.is_empty());
        self.tolerance = match ledger.terms.iter().filter_map(tolerance).min() {
            Some(_) if is_first && ledger.is_electing() => Some(0),
            tolerance => tolerance,
        };
        self.drop_unkeepable_promise();
        let stamp = (ledger.epoch, terms.revision);
        if self.consent.is_some() && before.is_electing() && ledger.primary.is_some() {
            self.promise = None;
        }
        self.consent.take_if(|given| ledger.primary.is_some() && *given != stamp);
    }

    fn drop_unkeepable_promise(&mut self) {
        self.promise.take_if(|_| self.tolerance.is_none_or(|max| self.volumes_lost > max));
    }
}

/// How many volumes may be lost with no write lost. A store with a mode tolerates any number,
/// because it waits for the missing data.
fn tolerance(terms: &QuorumConfig) -> Option<u32> {
    match (terms.mode, terms.sync_replicas) {
        (None | Some(Mode::Asynchronous), 0) => None,
        (None, count) => Some(count),
        (Some(_), _) => Some(u32::MAX),
    }
}

/// Checks the invariants after an event. A frozen process counts, because it may resume at any
/// moment.
pub fn check(world: &mut World) {
    let World { env, machines, api, .. } = world;
    let keeps_promise = |log| env.oracle.is_kept_by(&env.logs, log);
    let mut holders = machines.iter().filter(|machine| machine.holds_lease(env));
    if let Some(holder) = holders.next() {
        let name = &holder.name;
        if let Some(other) = holders.next() {
            panic!("two hold the lease: {name} and {}", other.name);
        }
        assert!(
            keeps_promise(holder.volume.written),
            "an acknowledged write is lost: {name} lacks it"
        );
    }
    let primary =
        machines.iter().find(|it| it.is_listed && Some(&it.name) == api.ledger.primary.as_ref());
    primary.into_iter().for_each(|primary| check_terms(primary, &api.ledger));
    primary.into_iter().for_each(|primary| check_positions(primary, machines, &env.logs));
    if env.oracle.volumes_lost > 0 && !api.ledger.terms.is_empty() {
        let mut members =
            machines.iter().filter(|it| it.is_listed && api.ledger.counts_on(&it.name));
        if members.all(|it| it.volume.synced.is_some() && keeps_promise(it.volume.synced)) {
            env.oracle.volumes_lost = 0;
        }
    }
}

/// Elections go by the ledger, so it must list the terms that the primary has or would restart with.
fn check_terms(primary: &Machine, ledger: &Ledger) {
    let running = primary.instance().and_then(|it| Some((it.epoch(), it.terms()?)));
    let saved = match &primary.volume.record {
        InstanceRecord { epoch, duty: PersistedRole::LeadAlone(terms), .. } => {
            Some((*epoch, terms))
        }
        _ => None,
    };
    for (_, own) in running.into_iter().chain(saved).filter(|(epoch, _)| *epoch == ledger.epoch) {
        let is_own = |it: &QuorumConfig| it.agrees_with(own);
        assert!(ledger.terms.iter().any(is_own), "the ledger lacks the primary's terms: {own:?}");
    }
}

/// Elections rank members by position, so within an epoch one position must mean one log.
fn check_positions(primary: &Machine, machines: &[Machine], logs: &Logs) {
    let Some((instance, terms)) = primary.instance().and_then(|it| Some((it, it.terms()?))) else {
        return;
    };
    for member in machines.iter().filter(|it| it.is_listed && terms.has(&it.name)) {
        let tip = member.volume.written.filter(|tip| logs.position(*tip).epoch == instance.epoch());
        let is_on_its_log = tip.is_none_or(|tip| logs.holds(primary.volume.written, tip));
        assert!(
            is_on_its_log,
            "members have two logs of one epoch: {} and {}",
            primary.name, member.name
        );
    }
}

/// An election trusts that a short lease ends when the other members say that it does.
pub fn check_short_lease(world: &World) {
    let mut holders = world.listed().filter(|it| it.holds_lease(&world.env));
    let Some((holder, terms)) = holders.find_map(|it| Some((it, it.instance()?.terms()?))) else {
        return;
    };
    let supported = |name: &String| {
        let member = world.listed().find(|it| it.name == *name);
        member.and_then(|it| it.report(&world.env)).map_or(0, |it| it.supported_millis)
    };
    let others = terms.members.iter().filter(|name| terms.short_lease && **name != holder.name);
    if let Some(age) = others.map(supported).min() {
        let left = holder.report(&world.env).and_then(|it| it.lease_millis).unwrap();
        let max = SHORT_LEASE.as_millis() as u64 + 70;
        assert!(
            age.saturating_add(left) <= max,
            "a short lease outlasts its renewals: {left} ms left after {age}"
        );
    }
}

/// Checks the result of the election in the ledger `before`, which has just been won.
pub fn check_election(world: &World, before: &Ledger) {
    let (ledger, deposed) = (&world.api.ledger, &before.change.as_ref().unwrap().deposed);
    let has_stood = |name: &String| {
        let volume = world.machines.iter().filter(|it| it.name == *name).map(|it| &it.volume);
        volume.into_iter().any(|it| it.record.epoch >= ledger.epoch || it.record.name.is_empty())
    };
    let is_accepted = world.api.desired.consent.as_ref().is_some_and(|consent| {
        let recorded = &before.change.as_ref().unwrap().given_up;
        let mut members = before.terms.iter().flat_map(|terms| &terms.members);
        members.all(|it| has_stood(it) || consent.given_up.contains(it) || recorded.contains(it))
    });
    let is_met = |terms: &QuorumConfig| terms.mode.is_none() || terms.in_sync().any(has_stood);
    assert!(
        before.terms.iter().all(is_met) || deposed.iter().all(has_stood) || is_accepted,
        "nobody that was in sync stood for election"
    );
    let members = || world.listed().filter(|it| ledger.counts_on(&it.name));
    if members().any(|it| it.run() == ledger.elected_run && it.volume.written.is_none()) {
        assert!(members().all(|it| it.volume.synced.is_none()), "an empty volume won over data");
    }
    // Judged by the volumes, since any process may restart on what its volume says.
    let is_behind = |it: &&Machine| (1..ledger.epoch).contains(&it.volume.record.epoch);
    for former in members().filter(is_behind).filter(|it| deposed.contains(&it.name)) {
        let Some(terms) = former.instance().and_then(Instance::terms) else { continue };
        let behind = members().filter(is_behind).filter(|it| terms.has(&it.name)).count();
        assert!(
            behind < terms.majority(),
            "a former primary can regain a majority: {}",
            former.name
        );
    }
}
