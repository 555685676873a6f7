//! Sealing: a fresh BASE under a second name, which no clean-up touches, and a record beside it.
//!
//! A volume snapshot is cut at some unknown moment after it is asked for. Whenever that is, it holds
//! the pair `sealed-NAME.rdb` and `sealed-NAME.json`, and a restore uses those alone.

use super::{Record, record};
use crate::disk::{self, Access, Disk, Reader, RealDisk, failed_to, remove_or_warn};
use crate::log::Offset;
use crate::persistence::link_fresh_snapshot;
use crate::replication::until;
use crate::store::{Engine, Phase};
use crate::time::UnixMillis;
use serde::{Deserialize, Serialize};
use std::collections::BTreeMap;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;
use tokio::task::spawn_blocking;

const PREFIX: &str = "sealed-";
const EXPIRY_CHECK: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Seals(BTreeMap<String, Seal>);

struct Seal {
    stage: Stage,
    /// In Unix seconds. A pin that its owner has forgotten must not fill the volume.
    expires: i64,
    keeps_stream_from: Option<Offset>,
}

enum Stage {
    Making,
    Made(Record),
    /// Until someone has been told.
    Failed(String),
    Removing,
}

/// The contents of the record's file.
#[derive(Deserialize, Serialize)]
pub(super) struct Pin {
    #[serde(flatten)]
    pub record: Record,
    expires: i64,
    /// A copy of the volume under another name has no use for the pin.
    instance: String,
}

/// The two files of a seal.
pub(super) struct Files {
    pub data: PathBuf,
    pub pin: PathBuf,
}

impl Seals {
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0
            .iter()
            .filter(|(_, seal)| !matches!(seal.stage, Stage::Failed(_)))
            .map(|(name, _)| &**name)
    }

    /// The offset from which a replica made from a sealed BASE would need the stream.
    pub fn stream_needed_from(&self) -> Option<Offset> {
        self.0.values().filter_map(|seal| seal.keeps_stream_from).min()
    }
}

impl Files {
    pub fn of(dir: &Path, name: &str) -> Self {
        Self {
            data: dir.join(format!("{PREFIX}{name}.rdb")),
            pin: dir.join(format!("{PREFIX}{name}.json")),
        }
    }

    /// The names of the seals that have either file.
    pub fn names_in(dir: &Path) -> io::Result<Vec<String>> {
        let files = RealDisk.list(dir).map_err(failed_to("list", dir))?;
        let name = |file: &String| {
            let rest = file.strip_prefix(PREFIX)?;
            rest.strip_suffix(".rdb").or(rest.strip_suffix(".json")).map(str::to_owned)
        };
        let mut names: Vec<_> = files.iter().filter_map(name).collect();
        names.dedup();
        Ok(names)
    }

    pub fn read_pin(&self) -> io::Result<Pin> {
        let read = || Ok(serde_json::from_slice(&RealDisk.read(&self.pin)?)?);
        read().map_err(failed_to("read", &self.pin))
    }

    pub fn remove(&self) {
        remove_or_warn(&RealDisk, &self.pin);
        remove_or_warn(&RealDisk, &self.data);
    }
}

/// Gives the record of the seal with this name, which it begins if there is none.
pub async fn seal(
    engine: &Arc<Engine>,
    name: &str,
    lifetime: i64,
    keeps_stream: bool,
) -> Result<Record, String> {
    let mut has_begun = false;
    until(engine, &engine.bells.role, |store| {
        let server = &mut store.server;
        let is_serving = server.phase() == Phase::Serving;
        let had_begun = std::mem::replace(&mut has_begun, true);
        match server.backups.seals.0.get(name).map(|seal| &seal.stage) {
            Some(Stage::Making | Stage::Removing) => None,
            Some(Stage::Made(record)) => Some(Ok(record.clone())),
            Some(Stage::Failed(reason)) => {
                let reason = reason.clone();
                server.backups.seals.0.remove(name);
                Some(Err(reason))
            }
            None if had_begun || !is_serving => Some(Err("it was withdrawn".into())),
            None => {
                server.ensure_history();
                let expires = UnixMillis::now().seconds().saturating_add(lifetime);
                let keeps_stream_from = keeps_stream.then(|| server.log.offset());
                server
                    .backups
                    .seals
                    .0
                    .insert(name.into(), Seal { stage: Stage::Making, expires, keeps_stream_from });
                let (engine, name) = (engine.clone(), name.to_owned());
                spawn_blocking(move || make(&engine, &name, expires));
                None
            }
        }
    })
    .await
}

/// Ends a pin. One that is still being made ends as soon as it is there.
pub async fn unseal(engine: &Arc<Engine>, name: &str) {
    engine
        .lock()
        .server
        .backups
        .seals
        .0
        .get_mut(name)
        .into_iter()
        .for_each(|seal| seal.expires = 0);
    let engine = engine.clone();
    drop(spawn_blocking(move || remove_expired(&engine)).await);
}

/// Takes up the pins that the volume holds, and from then on ends each when its time has come.
pub fn keep_seals(engine: &Arc<Engine>) -> io::Result<()> {
    let config = engine.lock().server.config.clone();
    let dir = Path::new(&config.dir);
    for name in Files::names_in(dir)? {
        let files = Files::of(dir, &name);
        match files.read_pin() {
            Ok(Pin { record, expires, instance }) if instance == config.instance_name => {
                let seal = Seal { stage: Stage::Made(record), expires, keeps_stream_from: None };
                engine.lock().server.backups.seals.0.insert(name, seal);
            }
            // Started by hand on a copy of an instance's volume, which may be there to be restored.
            Ok(_) if config.instance_name.is_empty() => {}
            _ => files.remove(),
        }
    }
    let engine = engine.clone();
    tokio::spawn(async move {
        loop {
            tokio::time::sleep(EXPIRY_CHECK).await;
            if !engine.lock().server.backups.seals.0.is_empty() {
                let engine = engine.clone();
                drop(spawn_blocking(move || remove_expired(&engine)).await);
            }
        }
    });
    Ok(())
}

fn make(engine: &Engine, name: &str, expires: i64) {
    let config = engine.lock().server.config.clone();
    let files = Files::of(config.dir.as_ref(), name);
    let made = (|| {
        files.remove();
        link_fresh_snapshot(engine, &files.data)?;
        let record = record::skim(name, Reader::new(RealDisk.open(&files.data, Access::Read)?, 0))?;
        let pin = Pin { record, expires, instance: config.instance_name };
        // This syncs the folder, and with it the other name.
        disk::replace(&RealDisk, &files.pin, &serde_json::to_vec(&pin)?)?;
        io::Result::Ok(pin.record)
    })();
    let stage = made.map(Stage::Made).unwrap_or_else(|error| {
        tracing::error!(name, "The BASE cannot be sealed: {error}");
        files.remove();
        Stage::Failed(error.to_string())
    });
    if let Some(seal) = engine.lock().server.backups.seals.0.get_mut(name) {
        seal.keeps_stream_from.take_if(|_| matches!(stage, Stage::Failed(_)));
        seal.stage = stage;
    }
    engine.bells.role.notify_waiters();
}

fn remove_expired(engine: &Engine) {
    let (dir, names) = {
        let (server, now) = (&mut engine.lock().server, UnixMillis::now().seconds());
        let is_due = |seal: &Seal| {
            seal.expires < now && matches!(seal.stage, Stage::Made(_) | Stage::Failed(_))
        };
        let due = server.backups.seals.0.iter_mut().filter(|(_, seal)| is_due(seal));
        let names: Vec<_> = due
            .map(|(name, seal)| {
                seal.stage = Stage::Removing;
                name.clone()
            })
            .collect();
        (server.config.dir.clone(), names)
    };
    for name in names {
        Files::of(dir.as_ref(), &name).remove();
        engine.lock().server.backups.seals.0.remove(&name);
    }
}
