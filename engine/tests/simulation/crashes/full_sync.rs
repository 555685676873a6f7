//! A replica's real link takes a full sync from a mock primary that lacks the replica's last write.
//!
//! Any crash leaves the old data or the new data, each with its own history and offset. It leaves the
//! new data once the replica has reported that as synced. If it leaves the new data, it also leaves
//! what the replica had to set aside.

use super::mock_primary::{MockPrimary, Snapshot, SyncEnd, send_order};
use crate::node::{ALWAYS, EVERYSEC, NO_LOG, Node, empty_image, encode, path, read};
use crate::runtime::NodeRuntime;
use durablestore_base::Offset;
use durablestore_data::keyspace::Digest;
use durablestore_roles::Order;
use durablestore_storage::commit::History;
use durablestore_storage::disk::scenario::{
    Recorder, Scenario, assert_needs_syncs, assert_survives_crashes,
};
use durablestore_storage::disk::{Image, SyncSite};
use std::sync::Arc;
use std::time::Duration;

/// The syncs that only setting data aside uses.
pub const SET_ASIDE_SYNCS: &[SyncSite] = &[SyncSite::SetAsideName];

const SAVE_POINTS: &str = "appendonly no save 3600,1";
const DIVERGED_WRITE: &str = "SET diverged 2";
/// Longer than the back-off after a failed rewrite.
const RETRY_DELAY: Duration = Duration::from_secs(3600);

/// What the replica must keep of its old data, which depends on how it came to follow the primary.
#[derive(Clone, Copy, PartialEq)]
enum Kept {
    /// `replicaof` names a server with another history.
    UnrelatedData,
    /// An instance follows the winner of an election that may have lost writes.
    DivergedData,
    /// An instance follows a primary that has every acknowledged write.
    LogTail,
}

struct FullSync {
    settings: &'static str,
    kept: Kept,
    initial_image: Image,
    snapshot: Arc<Snapshot>,
    old: Contents,
    new: Contents,
}

#[derive(Debug, PartialEq)]
struct Contents {
    digest: Digest,
    history: History,
    offset: Offset,
}

#[test]
fn a_full_sync_leaves_the_old_data_or_the_new_and_the_new_once_it_is_acknowledged() {
    assert_survives_crashes(&FullSync::new(EVERYSEC, Kept::UnrelatedData));
    assert_survives_crashes(&FullSync::new(SAVE_POINTS, Kept::UnrelatedData));
}

#[test]
fn diverged_data_is_durably_set_aside_before_a_full_sync_replaces_it() {
    assert_survives_crashes(&FullSync::new(ALWAYS, Kept::DivergedData));
}

#[test]
fn a_diverged_log_tail_is_durably_set_aside_before_a_full_sync_replaces_it() {
    assert_survives_crashes(&FullSync::new(ALWAYS, Kept::LogTail));
}

#[test]
fn removing_a_sync_breaks_a_full_sync_or_loses_what_it_sets_aside() {
    use SyncSite::{FolderName, RecoveredFolder, StagedContents, StagedName};
    let with_dumps = FullSync::new(SAVE_POINTS, Kept::UnrelatedData);
    assert_needs_syncs(&with_dumps, &[SET_ASIDE_SYNCS, &[FolderName, StagedContents]].concat());
    assert_needs_syncs(&FullSync::new(ALWAYS, Kept::DivergedData), SET_ASIDE_SYNCS);
    let with_log = FullSync::new(ALWAYS, Kept::LogTail);
    assert_needs_syncs(&with_log, &[StagedContents, StagedName, RecoveredFolder]);
}

impl FullSync {
    fn new(settings: &'static str, kept: Kept) -> Self {
        let [old_id, new_id] = ["a", "b"].map(|letter| letter.repeat(40));
        let mut replica = Node::empty(settings);
        replica.engine.lock().server.set_history(History::of(&old_id).unwrap());
        replica.call("SET shared 1");
        let fork = Contents::of(&replica).offset;
        replica.call(DIVERGED_WRITE);
        if settings == SAVE_POINTS {
            replica.call("BGSAVE");
        }
        replica.settle();

        let mut primary = Node::empty(NO_LOG);
        primary.call("SET shared 1;SET new 3;BGSAVE");
        primary.settle();
        let history = match kept {
            Kept::UnrelatedData => History::of(&new_id),
            _ => History::parse(&format!("{old_id}/0/0,{new_id}/1/{fork}")),
        };
        let (history, offset) = (history.unwrap(), Offset(5000));
        let rdb = read(&primary.disk.image(), &path("dump.rdb"));
        Self {
            settings,
            kept,
            initial_image: replica.disk.image(),
            old: Contents::of(&replica),
            new: Contents { digest: primary.digest(), history: history.clone(), offset },
            snapshot: Arc::new(Snapshot { rdb, history, offset }),
        }
    }

    fn has_set_aside(&self, image: &Image) -> bool {
        let files_named = |part| {
            let files = image.files().map(|(path, bytes)| (path.to_str().unwrap(), bytes));
            files.filter(move |(path, _)| path.contains(part) && !path.contains("/temp-"))
        };
        let loads_as_old_data = |(_, rdb): (_, &[u8])| {
            let mut copy = empty_image();
            copy.put(&path("dump.rdb"), rdb);
            Node::on(copy, NO_LOG).is_ok_and(|node| Contents::of(&node) == self.old)
        };
        let has_write =
            |(_, log): (_, &[u8])| memchr::memmem::find(log, &encode(DIVERGED_WRITE)).is_some();
        match self.kept {
            Kept::UnrelatedData => files_named("/set-aside/unrelated-").any(loads_as_old_data),
            Kept::DivergedData => files_named("/set-aside/diverged-").any(loads_as_old_data),
            Kept::LogTail => files_named(".incr.aof.set-aside-").any(has_write),
        }
    }
}

impl Scenario for FullSync {
    /// Whether the replica has said that it has synced the new data.
    type Promise = bool;

    fn initial_image(&self) -> Image {
        self.initial_image.clone()
    }

    fn run(&self, recorder: &Recorder<bool>) {
        let mock = MockPrimary::bind();
        let primary = mock.address();
        let role = match self.kept {
            Kept::UnrelatedData => format!("replicaof {},{}", primary.host, primary.port),
            Kept::DivergedData | Kept::LogTail => "instance-name replica".into(),
        };
        let started = Node::start(recorder.disk.clone(), &format!("{} {role}", self.settings));
        let Some(mut node) = recorder.unless_disk_failed(started) else { return };
        let runtime = NodeRuntime::start();
        node.start_replication(&runtime);
        if self.kept != Kept::UnrelatedData {
            let has_acknowledged_writes = self.kept == Kept::LogTail;
            let order = Order::Follow { epoch: 1, primary, has_acknowledged_writes };
            send_order(&mut node, &runtime, order);
        }
        let is_synced = match node.run_task(&runtime, mock.serve(self.snapshot.clone())) {
            SyncEnd::Acknowledged { synced: None } => Ok(false),
            SyncEnd::Acknowledged { synced } if synced == Some(self.new.offset) => Ok(true),
            end => Err(end),
        };
        match recorder.unless_disk_failed(is_synced) {
            Some(is_synced) => recorder.promise(is_synced),
            // The new data may be in memory only. The retry of the failed rewrite must then save it.
            None if node.engine.lock().server.persistence.is_unsaved_copy() => {
                node.tick(RETRY_DELAY);
                node.settle();
                recorder.promise(true);
            }
            None => {}
        }
    }

    fn check(&self, crashed: Image, is_acknowledged: &bool) -> Result<(), String> {
        let node = Node::on(crashed, self.settings).map_err(|error| error.to_string())?;
        match Contents::of(&node) {
            found if found == self.old && *is_acknowledged => Err("the old data is back".into()),
            found if found == self.old => Ok(()),
            found if found != self.new => Err(format!("{found:?} is neither old nor new")),
            _ if self.has_set_aside(&node.disk.image()) => Ok(()),
            _ => Err("the old data is replaced, and is not set aside".into()),
        }
    }
}

impl Contents {
    fn of(node: &Node) -> Self {
        let store = node.engine.lock();
        let (history, offset) = (store.server.replication.history(), store.server.stream.offset());
        Self { digest: store.keyspace.digest(), history: history.clone(), offset }
    }
}
