//! The real arbiter with real engines. The other tests in this folder give orders by hand.

use super::*;
use durablestore_roles::Ledger;
use durablestore_roles::arbiter::{
    ArbiterTimers, Decision, Desired, InstanceStatus, Situation, decide,
};
use std::time::Instant;

struct Operator {
    ledger: Ledger,
    memory: ArbiterTimers,
    desired: Desired,
    started: Instant,
}

impl Operator {
    fn new(sync_replicas: u32) -> Self {
        let members = ["a", "b", "c"].map(String::from).into();
        let desired =
            Desired { store_id: STORE.into(), members, sync_replicas, ..Desired::default() };
        Self {
            ledger: Ledger::default(),
            memory: ArbiterTimers::default(),
            desired,
            started: Instant::now(),
        }
    }

    /// Runs the arbiter until one of `running` is primary and the others are in sync with it.
    #[track_caller]
    fn settle<'a>(&mut self, running: &[&'a Member]) -> &'a Member {
        let mut primary = None;
        wait_until("the store has settled", || {
            let is_quiet = self.pass(running);
            primary = running.iter().find(|it| Some(&it.name) == self.ledger.primary.as_ref());
            let is_desired =
                self.desired.primary.is_none() || self.desired.primary == self.ledger.primary;
            let has_all = |it: &&Member| it.report().in_sync.len() + 1 == running.len();
            // The primary's report is newer than the pass, which may have seen no replica yet.
            let terms = self.ledger.current_terms();
            let are_recorded =
                running.iter().all(|it| terms.is_some_and(|t| t.is_in_sync(&it.name)));
            is_quiet && is_desired && are_recorded && primary.is_some_and(has_all)
        });
        primary.unwrap()
    }

    fn pass(&mut self, running: &[&Member]) -> bool {
        let see = |name: &String| match running.iter().find(|it| it.name == *name) {
            Some(it) => {
                InstanceStatus::Answering { address: it.address(), report: Box::new(it.report()) }
            }
            None => InstanceStatus::Silent,
        };
        let instances = self.desired.members.iter().map(|name| (name.clone(), see(name))).collect();
        let (ledger, desired, now) = (&self.ledger, &self.desired, self.started.elapsed());
        match decide(&Situation { ledger, instances: &instances, desired, now }, &mut self.memory) {
            Decision::Record(next, _) => {
                self.ledger = next;
                false
            }
            Decision::Send { orders, waiting } => {
                for (name, envelope) in &orders {
                    running.iter().find(|it| it.name == *name).unwrap().send(envelope);
                }
                orders.is_empty() && waiting.is_none()
            }
        }
    }
}

#[test]
fn a_counter_stays_exact_through_a_handover_a_lost_volume_and_a_cold_start() {
    let mut members = ["a", "b", "c"].map(|name| Member::start(name, &[]));
    let mut operator = Operator::new(1);
    operator.settle(&members.each_ref()).client().expect("INCR n => :1");

    operator.desired.primary = Some("c".into());
    operator.settle(&members.each_ref()).client().expect("INCR n => :2");

    operator.desired.primary = None;
    members[2].server.kill();
    operator.settle(&[&members[0], &members[1]]).client().expect("INCR n => :3");
    members[2].restart_empty();
    operator.settle(&members.each_ref()).client().expect("INCR n => :4");

    members.iter_mut().for_each(|member| member.server.kill());
    members.iter_mut().for_each(Member::restart);
    let primary = operator.settle(&members.each_ref());
    primary.client().expect("INCR n => :5");
    for replica in members.iter().filter(|it| it.name != primary.name) {
        replica.catch_up(primary);
        replica.reader().expect("GET n => '5'");
    }
}
