//! Crashes a restore before each of its disk operations, and then starts an engine on the folder.
//!
//! After an interrupted restore, the engine finds what the folder held before, or no data, or the
//! restored data. Running the restore again ends with the restored data. After a finished restore,
//! the engine finds the restored data, and another run of the restore changes nothing.

use super::{Options, RestoreReport, restore};
use crate::bucket::Bucket;
use crate::encryption::Recipients;
use crate::store_folder::StoreFolder;
use clap::{Args, Command, FromArgMatches};
use durablestore_base::Offset;
use durablestore_config::Config;
use durablestore_data::keyspace::Digest;
use durablestore_data::value::Str;
use durablestore_node::exec::command_table;
use durablestore_node::state::{Engine, Store};
use durablestore_node::tasks::persistence::IoThreads;
use durablestore_node::tasks::replication::RECORD_FILE;
use durablestore_storage::backup::record;
use durablestore_storage::backup::sealed::SealRecord;
use durablestore_storage::commit::History;
use durablestore_storage::disk::scenario::{
    Recorder, Scenario, assert_needs_syncs, assert_survives_crashes,
};
use durablestore_storage::disk::{Disk, Image, SimulatedDisk, SyncSite};
use durablestore_storage::rdb;
use object_store::memory::InMemory;
use std::io;
use std::path::Path;
use std::sync::Arc;
use tokio::runtime::{Builder, Runtime};

const VOLUME: &str = "/volume";
const DIR: &str = "/volume/data";
const NAME: &str = "nightly";

struct Restore {
    options: Options,
    initial_image: Image,
    bucket: Bucket,
    runtime: Runtime,
    /// The digest of the backup.
    restored: String,
    /// The digest of what an engine finds before the restore.
    untouched: String,
}

#[test]
fn a_restore_from_a_bucket_leaves_no_wrong_data_after_a_crash_and_can_be_run_again() {
    assert_survives_crashes(&Restore::from_bucket());
}

#[test]
fn a_restore_from_a_seal_leaves_no_wrong_data_after_a_crash_and_can_be_run_again() {
    assert_survives_crashes(&Restore::from_seal());
}

#[test]
fn a_failed_lookup_is_not_taken_for_a_missing_log_or_seal() {
    let (scenario, dir) = (Restore::from_seal(), Path::new(DIR));
    // The original volume was itself restored, and its copy has that restore's marker.
    let (earlier, mut image) = (Restore::from_bucket(), scenario.initial_image());
    let original = SimulatedDisk::new(earlier.initial_image());
    earlier.restore(&original).unwrap();
    let marker = dir.join("restored.json");
    image.put(&marker, &original.read(&marker).unwrap());

    for name in ["appendonlydir".into(), format!("sealed-{NAME}.json")] {
        let disk = SimulatedDisk::new(image.clone());
        disk.fail_lookups_of(Some(dir.join(&name)));
        let first_try = scenario.restore(&disk);
        disk.fail_lookups_of(None);
        first_try.or_else(|_| scenario.restore(&disk)).unwrap();
        assert_eq!(scenario.check_is_restored(&disk), Ok(()), "{name}");
    }
}

#[test]
fn removing_a_sync_breaks_a_restore() {
    use SyncSite::*;
    let from_bucket =
        [FolderName, StagedContents, StagedName, RecoveredRestoreFolder, RecoveredRestoreMarker];
    assert_needs_syncs(&Restore::from_bucket(), &from_bucket);
    let from_seal = [StagedName, RestoredSnapshot, DroppedLog];
    assert_needs_syncs(&Restore::from_seal(), &from_seal);
}

impl Restore {
    /// Into a folder that does not exist yet.
    fn from_bucket() -> Self {
        let this = Self::new("--from=test:", Image::empty(VOLUME.as_ref()));
        let store_folder =
            StoreFolder::new(this.bucket.clone(), "store", Recipients::parse(&[]).unwrap());
        let position = (&History::of(&"a".repeat(40)).unwrap(), Offset(100));
        {
            let _entered = this.runtime.enter();
            store_folder.store(NAME, &rdb_with("backup")[..], position, false).unwrap();
        }
        this
    }

    /// On a copy of a volume whose dump is older than the seal, and whose log is newer.
    fn from_seal() -> Self {
        let record = record::read(NAME, &rdb_with("backup")[..]).unwrap();
        let record = SealRecord { record, expires: i64::MAX, instance: "original".into() };
        let manifest = "file appendonly.aof.1.base.rdb seq 1 type b\n\
                        file appendonly.aof.1.incr.aof seq 1 type i\n";
        let mut image = Image::default();
        let mut put = |name: &str, bytes: &[u8]| image.put(&Path::new(DIR).join(name), bytes);
        put(&format!("sealed-{NAME}.rdb"), &rdb_with("backup"));
        put(&format!("sealed-{NAME}.json"), &serde_json::to_vec(&record).unwrap());
        put("dump.rdb", &rdb_with("older"));
        put("appendonlydir/appendonly.aof.manifest", manifest.as_bytes());
        put("appendonlydir/appendonly.aof.1.base.rdb", &rdb_with("newer"));
        put(
            "appendonlydir/appendonly.aof.1.incr.aof",
            b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$1\r\nv\r\n",
        );
        put(RECORD_FILE, b"the epoch record of the original");
        Self::new(&format!("--sealed={NAME}"), image)
    }

    fn new(source: &str, initial_image: Image) -> Self {
        let arguments = ["restore", "--dir", DIR, source];
        let matches = Options::augment_args(Command::new("restore")).get_matches_from(arguments);
        Self {
            options: Options::from_arg_matches(&matches).unwrap(),
            bucket: Bucket::over(Arc::new(InMemory::new())),
            runtime: Builder::new_multi_thread().worker_threads(1).enable_all().build().unwrap(),
            restored: record::read(NAME, &rdb_with("backup")[..]).unwrap().digest,
            untouched: served_digest(initial_image.clone()).unwrap(),
            initial_image,
        }
    }

    fn restore(&self, disk: &SimulatedDisk) -> io::Result<RestoreReport> {
        let _entered = self.runtime.enter();
        restore(Arc::new(disk.clone()), |_| Ok(self.bucket.clone()), &self.options)
    }

    fn check_is_restored(&self, disk: &SimulatedDisk) -> Result<(), String> {
        if served_digest(disk.image())? != self.restored {
            return Err("a finished restore has left other data than the backup's".into());
        }
        let has = |name| disk.size(&Path::new(DIR).join(name)).unwrap().is_some();
        if has(RECORD_FILE) {
            return Err("a finished restore has left the epoch record of the original".into());
        }
        // Without the marker, the next start of the pod would restore again, over newer writes.
        let marker =
            super::RestoreFolder::open(disk, DIR.as_ref()).and_then(|folder| folder.marker());
        match marker.map_err(|error| error.to_string())?.and_then(|marker| marker.outcome) {
            Some(_) => Ok(()),
            None => Err("a finished restore is not marked as finished".into()),
        }
    }
}

impl Scenario for Restore {
    /// Whether the restore has reported success.
    type Promise = bool;

    fn initial_image(&self) -> Image {
        self.initial_image.clone()
    }

    fn run(&self, recorder: &Recorder<bool>) {
        recorder.promise(recorder.unless_disk_failed(self.restore(&recorder.disk)).is_some());
    }

    fn check(&self, crashed: Image, has_finished: &bool) -> Result<(), String> {
        let disk = SimulatedDisk::new(crashed);
        if *has_finished {
            self.check_is_restored(&disk)?;
        }
        let served = served_digest(disk.image())?;
        if ![&self.untouched, &Digest::default().to_string(), &self.restored].contains(&&served) {
            return Err(
                "an engine serves data that is neither the folder's nor the backup's".into()
            );
        }
        self.restore(&disk)
            .map_err(|error| format!("the restore fails when run again: {error}"))?;
        self.check_is_restored(&disk)
    }
}

/// The digest of the data that an engine with `appendonly yes` loads from the folder.
fn served_digest(image: Image) -> Result<String, String> {
    let (disk, mut config) = (SimulatedDisk::new(image), Config::default());
    (config.dir, config.appendonly) = (DIR.into(), true);
    disk.create_dir(DIR.as_ref()).unwrap();
    let engine = Engine::new(Store::new(config, command_table()), Arc::new(disk));
    IoThreads::load(&engine).map_err(|error| format!("an engine does not start: {error}"))?;
    Ok(engine.lock().keyspace.digest().to_string())
}

/// An RDB file with one key.
fn rdb_with(key: &str) -> Vec<u8> {
    let mut writer =
        rdb::Writer::new(Vec::new(), rdb::Version::V10, rdb::Options::default()).unwrap();
    let key = rdb::Key { name: key.as_bytes(), ..rdb::Key::default() };
    writer.key(key, rdb::RdbValue::String(Str::Whole(b"value"))).unwrap();
    writer.finish().unwrap()
}
