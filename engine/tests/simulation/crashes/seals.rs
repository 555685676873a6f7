//! A seal that was answered stays whole until it is removed, and an incomplete seal is never listed.

use crate::node::{ALWAYS, NO_LOG, Node, path};
use crate::runtime::NodeRuntime;
use durablestore_node::state::SealStatus;
use durablestore_node::tasks::seal::{load_seals, seal, unseal};
use durablestore_roles::backup::Record;
use durablestore_storage::backup::record;
use durablestore_storage::disk::scenario::{
    Recorder, Scenario, assert_needs_syncs, assert_survives_crashes,
};
use durablestore_storage::disk::{Disk, Fault, Image, Operation, SimulatedDisk, SyncSite};

/// The syncs that only seals use.
pub const SYNCS: &[SyncSite] =
    &[SyncSite::SealData, SyncSite::SealRemoval, SyncSite::RecoveredSeals];

const NAME: &str = "nightly";
const LIFETIME_SECONDS: i64 = 86_400;

/// Makes a seal, replaces the file that it links to, removes the seal, and uses its name again.
struct Sealing {
    settings: &'static str,
    /// The command that replaces the sealed BASE or dump.
    snapshot_command: &'static str,
}

const WITH_LOG: Sealing = Sealing { settings: ALWAYS, snapshot_command: "BGREWRITEAOF" };
const WITHOUT_LOG: Sealing = Sealing { settings: NO_LOG, snapshot_command: "BGSAVE" };

#[test]
fn an_answered_seal_survives_any_crash_and_an_incomplete_one_is_never_listed() {
    assert_survives_crashes(&WITH_LOG);
    assert_survives_crashes(&WITHOUT_LOG);
}

#[test]
fn removing_a_sync_breaks_a_seal() {
    assert_needs_syncs(&WITHOUT_LOG, SYNCS);
    assert_needs_syncs(&WITH_LOG, &[SyncSite::StagedContents, SyncSite::StagedName]);
}

#[test]
fn a_seal_that_could_not_be_removed_is_tried_again() {
    let mut node = WITH_LOG.start(SimulatedDisk::new(WITH_LOG.initial_image())).unwrap();
    let (runtime, engine) = (NodeRuntime::start(), node.engine.clone());
    let request = async move { seal(&engine, NAME, LIFETIME_SECONDS, false).await };
    node.run_task(&runtime, request).unwrap();
    let request_removal = |node: &mut Node| {
        let engine = node.engine.clone();
        node.run_task(&runtime, async move { unseal(&engine, NAME).await });
        node.files(&format!("sealed-{NAME}.rdb")).len()
    };

    node.disk.observe(|it, _| (it == Operation::Sync(SyncSite::SealRemoval)).then_some(Fault::Io));
    assert_eq!(request_removal(&mut node), 1);
    node.disk.observe(|_, _| None);
    assert_eq!(request_removal(&mut node), 0);
}

impl Scenario for Sealing {
    /// The answer to the request for the seal.
    type Promise = Option<Record>;

    fn initial_image(&self) -> Image {
        let mut node = Node::empty(self.settings);
        node.call("SET first 1");
        node.disk.image()
    }

    fn run(&self, recorder: &Recorder<Self::Promise>) {
        let Some(mut node) = recorder.unless_disk_failed(self.start(recorder.disk.clone())) else {
            return;
        };
        let runtime = NodeRuntime::start();
        let request_seal = |node: &mut Node, write: &str| {
            node.send(write);
            let engine = node.engine.clone();
            let request = async move { seal(&engine, NAME, LIFETIME_SECONDS, false).await };
            recorder.promise(recorder.unless_disk_failed(node.run_task(&runtime, request)));
        };
        request_seal(&mut node, "SET second 2");
        node.send(&format!("SET third 3;{}", self.snapshot_command));
        node.settle();

        recorder.promise(None);
        let engine = node.engine.clone();
        node.run_task(&runtime, async move { unseal(&engine, NAME).await });
        request_seal(&mut node, "SET fourth 4");
    }

    fn check(&self, crashed: Image, answered: &Self::Promise) -> Result<(), String> {
        let node = self.start(SimulatedDisk::new(crashed))?;
        let listed = match node.engine.lock().server.backups.seals_mut().poll(NAME) {
            SealStatus::Finished(record) => Some(record?),
            SealStatus::Absent | SealStatus::Busy => None,
        };
        if answered.is_some() && listed != *answered {
            return Err(format!("the answer was {answered:?}, and {listed:?} is listed"));
        }
        let Some(listed) = listed else { return Ok(()) };
        let data = node.disk.read(&path(&format!("sealed-{NAME}.rdb")));
        match data.and_then(|data| record::read(NAME, &data[..])) {
            Ok(found) if found == listed => Ok(()),
            Ok(_) => Err("a listed seal has other data than its record describes".into()),
            Err(error) => Err(format!("the data of a listed seal cannot be read: {error}")),
        }
    }
}

impl Sealing {
    fn start(&self, disk: SimulatedDisk) -> Result<Node, String> {
        let node = Node::start(disk, self.settings).map_err(|error| error.to_string())?;
        load_seals(&node.engine).map_err(|error| error.to_string())?;
        Ok(node)
    }
}
