//! The epoch record, `instance.json`, keeps an instance's store, epoch and role across restarts. The
//! file is one line of JSON, followed by that line's CRC-32C.

use crate::state::replication::Membership;
use crate::state::{Engine, Store, until};
use crate::tasks::replication::primary::reached_past;
use durablestore_config::Config;
use durablestore_roles::{InstanceRecord, Role};
use durablestore_storage::disk::{self, Disk, SyncSite, failed_to};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use tokio::time::{sleep, timeout};

pub const RECORD_FILE: &str = "instance.json";
const RETRY_DELAY: Duration = Duration::from_millis(500);

/// `None` unless `instance-name` is set.
pub fn load_membership(
    disk: &dyn Disk,
    config: &Config,
    run: &str,
) -> io::Result<Option<Membership>> {
    if config.instance_name.is_empty() {
        return Ok(None);
    }
    if config.replicaof.is_some() {
        return Err(io::Error::other(
            "`instance-name` and `replicaof` cannot both be set: the operator gives an instance its role",
        ));
    }
    Ok(Some(Membership::new(config, run, read(disk, &config.dir)?)))
}

fn read(disk: &dyn Disk, dir: &str) -> io::Result<InstanceRecord> {
    let path = path(dir);
    if disk.size(&path)?.is_none() {
        return Ok(InstanceRecord::default());
    }
    // A killed process may have renamed the record without syncing the folder. The instance must not
    // act on a record, or answer an order that repeats it, while a power cut could take it back.
    let dir = Path::new(dir);
    disk.sync_dir(dir, SyncSite::RecoveredEpochRecord).map_err(failed_to("sync", dir))?;
    let bytes = disk.read(&path).map_err(failed_to("read", &path))?;
    let json = bytes.split(|byte| *byte == b'\n').next().unwrap_or_default();
    let record = serde_json::from_slice(json).ok().filter(|_| with_checksum(json) == bytes);
    record.ok_or_else(|| {
        io::Error::other(format!(
            "{} is damaged, so this instance cannot know which epochs it has taken part in. Rebuild it \
             from its store. If it is the only instance, remove the file",
            path.display()
        ))
    })
}

/// Writes the record whenever it changes, one write at a time.
pub async fn save_record_changes(engine: Arc<Engine>) {
    let is_fenced = |store: &mut Store| *store.membership().instance().role() == Role::Fenced;
    loop {
        let (record, was_fenced, sent, path) = until(&engine, &engine.notifiers.role, |store| {
            let instance = store.membership().instance();
            let (record, sent) =
                (instance.unsaved()?, instance.saves_after_log().then(|| engine.written.reached()));
            Some((record, is_fenced(store), sent, path(&store.server.config.dir)))
        })
        .await;
        // An election relies on the position that a fenced instance reports, so the log is synced
        // first.
        if was_fenced && !is_synced(&engine).await {
            continue;
        }
        if let Some(sent) = sent
            && timeout(RETRY_DELAY, reached_past(&engine.logged, sent)).await.is_err()
        {
            continue;
        }
        let contents = with_checksum(&serde_json::to_vec(&record).expect("a record is plain data"));
        let disk = engine.disk.clone();
        let writing = tokio::task::spawn_blocking(move || disk::replace(&*disk, &path, &contents));
        if let Err(error) = writing.await.unwrap_or_else(|error| Err(error.into())) {
            tracing::error!("This instance cannot take up its role: {error}");
            sleep(RETRY_DELAY).await;
            continue;
        }
        let mut store = engine.lock_allowing_busy();
        if was_fenced || !is_fenced(&mut store) {
            store.membership().instance_mut().mark_saved(record);
            store.reconcile_role();
        }
    }
}

/// Waits up to `RETRY_DELAY` for the whole log to be synced, and returns whether it is.
async fn is_synced(engine: &Engine) -> bool {
    let check = || {
        let server = &engine.lock_allowing_busy().server;
        let (persistence, offset) = (&server.persistence, server.stream.offset());
        // An instance that reports no position promises nothing.
        let is_synced = persistence.is_unsaved_copy() || persistence.ensure_synced(offset);
        persistence.synced().cloned().filter(|_| !is_synced).map(|point| (point, offset))
    };
    let Some((point, offset)) = check() else { return true };
    drop(timeout(RETRY_DELAY, point.wait(offset)).await);
    let is_synced = check().is_none();
    if !is_synced {
        sleep(RETRY_DELAY / 5).await;
    }
    is_synced
}

fn path(dir: &str) -> PathBuf {
    Path::new(dir).join(RECORD_FILE)
}

fn with_checksum(json: &[u8]) -> Vec<u8> {
    [json, format!("\n{:08x}\n", crc_fast::crc32_iscsi(json)).as_bytes()].concat()
}
