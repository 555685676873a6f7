//! After a crash, `instance.json` holds the record from before an order or the one from after it. Once
//! the order has been answered, it holds the one from after it.

use super::mock_primary::{MockPrimary, send_order};
use crate::node::{ALWAYS, Node};
use crate::runtime::NodeRuntime;
use durablestore_roles::{Order, QuorumConfig, Role, Token};
use durablestore_storage::disk::scenario::{
    Recorder, Scenario, assert_needs_syncs, assert_survives_crashes,
};
use durablestore_storage::disk::{Image, SyncSite};
use std::ops::RangeInclusive;

/// The syncs that only the epoch record uses.
pub const SYNCS: &[SyncSite] = &[SyncSite::RecoveredEpochRecord];

const NAME: &str = "member";

/// An instance is fenced, leads alone, and then follows another.
struct Orders {
    /// Each order, with the epoch and the role that a restart has after it.
    steps: Vec<(Order, (u64, Role))>,
    /// Holds the port that the instance is told to follow, and never answers.
    _primary: MockPrimary,
}

/// How many orders have been answered, and how many have been sent.
#[derive(Clone, Debug, Default)]
struct Progress {
    answered: usize,
    sent: usize,
}

#[test]
fn the_epoch_record_is_the_old_or_the_new_one_and_the_new_one_once_the_order_is_answered() {
    assert_survives_crashes(&Orders::new());
}

#[test]
fn removing_a_sync_breaks_the_epoch_record() {
    let staged = [SyncSite::StagedContents, SyncSite::StagedName];
    assert_needs_syncs(&Orders::new(), &[SYNCS, &staged].concat());
}

impl Orders {
    fn new() -> Self {
        let mock = MockPrimary::bind();
        let terms = QuorumConfig { revision: 1, members: vec![NAME.into()], ..Default::default() };
        let follow =
            Order::Follow { epoch: 2, primary: mock.address(), has_acknowledged_writes: false };
        let steps = vec![
            (Order::Fence { epoch: 1 }, (1, Role::Idle)),
            (Order::Lead { epoch: 1, terms, token: Token(0) }, (1, Role::Primary)),
            (follow, (2, Role::Replica(mock.address()))),
        ];
        Self { steps, _primary: mock }
    }

    /// The epoch and the role of a restart, after each of these numbers of orders.
    fn states(&self, counts: RangeInclusive<usize>) -> Vec<(u64, Role)> {
        let state = |count| self.steps[..count].last().map(|(_, state)| state.clone());
        counts.map(|count| state(count).unwrap_or_default()).collect()
    }
}

impl Scenario for Orders {
    type Promise = Progress;

    fn initial_image(&self) -> Image {
        let mut node = Node::empty(ALWAYS);
        node.call("SET key 1");
        node.disk.image()
    }

    /// Like the operator, it repeats the order that a killed instance has not answered.
    fn run(&self, recorder: &Recorder<Progress>) {
        let started = Node::start(recorder.disk.clone(), &settings());
        let Some(mut node) = recorder.unless_disk_failed(started) else { return };
        let runtime = NodeRuntime::start();
        node.start_replication(&runtime);
        for (index, (order, _)) in self.steps.iter().enumerate().skip(recorder.promised().answered)
        {
            recorder.promise(Progress { answered: index, sent: index + 1 });
            // An instance that has restarted with no role must be fenced again before it may lead.
            if let Order::Lead { epoch, .. } = *order
                && *node.engine.lock().membership().instance().role() == Role::Idle
            {
                send_order(&mut node, &runtime, Order::Fence { epoch });
            }
            send_order(&mut node, &runtime, order.clone());
            recorder.promise(Progress { answered: index + 1, sent: index + 1 });
        }
    }

    fn check(&self, crashed: Image, progress: &Progress) -> Result<(), String> {
        let node = Node::on(crashed, &settings()).map_err(|error| error.to_string())?;
        let instance = node.engine.lock().membership().instance().clone();
        let found = (instance.epoch(), instance.role().clone());
        let allowed = self.states(progress.answered..=progress.sent);
        if allowed.contains(&found) {
            return Ok(());
        }
        Err(format!("the record gives {found:?}, which is none of {allowed:?}"))
    }
}

fn settings() -> String {
    format!("{ALWAYS} instance-name {NAME}")
}
