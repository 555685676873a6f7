//! `engine restore`: leaves a `dump.rdb` in a data folder, or fails and leaves no data at all.
//!
//! The data is loaded whole, as a server would, and must have the digest that was recorded.

#[cfg(test)]
mod crashes;
mod folder;
mod load;
mod plan;

use crate::bucket::{Bucket, Retry};
use crate::choice::{RestoreTarget, choose};
use crate::encryption::Identities;
use crate::error::context;
use crate::position::CommandPosition;
use crate::profile;
use crate::time::{format_time, parse_time};
use clap::Args;
use durablestore_base::time::UnixMillis;
use durablestore_node::tasks::persistence::OfflineStore;
use durablestore_roles::backup::Record;
use durablestore_storage::backup::check_name;
use durablestore_storage::backup::record::sum_of;
use durablestore_storage::backup::sealed::SealFiles;
use durablestore_storage::disk::{Access, Disk, Reader, RealDisk, StagedFile, failed_to};
use folder::{Marker, RestoreFolder};
use load::{BackupLoader, LoadedBackup, compare};
use serde::{Deserialize, Serialize};
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Instant;

#[derive(Args)]
pub struct Options {
    /// The data folder to fill
    #[arg(long)]
    dir: PathBuf,
    /// Where the backups are, or one RDB file. By default the newest state there is restored
    #[arg(long, value_name = "URL", required_unless_present = "sealed")]
    from: Option<String>,
    /// Look only at this store's backups
    #[arg(long, value_name = "ID", value_parser = check_name)]
    store_id: Option<String>,
    /// Restore exactly this backup
    #[arg(long, value_parser = check_name, conflicts_with = "until")]
    name: Option<String>,
    /// Restore every write up to the end of this second: RFC 3339, or Unix seconds
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<i64>,
    /// Restore every write before the command that `engine find` has shown at this position
    #[arg(long, value_name = "POSITION", conflicts_with_all = ["name", "until"])]
    before: Option<CommandPosition>,
    /// If the bucket is there and has no trace of data under the URL, leave the folder empty and succeed
    #[arg(long)]
    or_empty: bool,
    /// A file of age secret keys
    #[arg(long, value_name = "FILE")]
    identity: Option<PathBuf>,
    /// The folder is a copy of a volume: keep its seal of this name, and drop all its other data
    #[arg(long, value_name = "NAME", value_parser = check_name, conflicts_with_all = ["from", "store_id", "name", "until", "before", "or_empty"])]
    sealed: Option<String>,
    /// The checksum that the seal must have
    #[arg(long, requires = "sealed")]
    checksum: Option<String>,
    /// The server's setting of this name
    #[arg(long, default_value_t = 16, value_parser = clap::value_parser!(u32).range(1..=65536))]
    databases: u32,
}

#[derive(Clone, Default, Deserialize, Serialize)]
#[serde(default, rename_all = "camelCase")]
pub struct RestoreReport {
    /// The name of the backup that the restore started from.
    name: String,
    /// The Unix second at which the store held this data.
    time: i64,
    offset: u64,
    keys: u64,
    /// How many of the keys had expired at the time of the restore.
    expired_keys: u64,
    pub digest: String,
    /// The size of `dump.rdb`.
    size: u64,
    /// How long the restore took.
    seconds: f64,
    /// Whether there was no backup, so that `--or-empty` left the folder empty.
    empty: bool,
    /// The ID of the store that the data came from, and the last log segment that its archive had then.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub store_id: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_segment: Option<u64>,
    /// Why newer backups were passed over.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    warnings: Vec<String>,
}

pub fn run(options: &Options) -> io::Result<RestoreReport> {
    restore(Arc::new(RealDisk), |url| Bucket::open(url, Retry::ForMinutes), options)
}

fn restore(
    disk: Arc<dyn Disk>,
    open_bucket: impl FnOnce(&str) -> io::Result<Bucket>,
    options: &Options,
) -> io::Result<RestoreReport> {
    let (started, folder) = (Instant::now(), RestoreFolder::open(&*disk, &options.dir)?);
    let _lock = folder.lock()?;
    let marker = folder.marker()?;
    // A copy of a volume that was itself restored has that restore's marker.
    let has_seal = match options.sealed.as_ref().map(|name| SealFiles::of(&folder.dir, name).record)
    {
        Some(record) => disk.size(&record).map_err(failed_to("read", &record))?.is_some(),
        None => false,
    };
    let is_ours = |marker: &&Marker| marker.sealed == options.sealed || !has_seal;
    if let Some(outcome) = marker.as_ref().filter(is_ours).and_then(|marker| marker.outcome.clone())
    {
        let other = marker.and_then(|it| it.request).filter(|it| *it != options.request());
        if let Some(other) = other.filter(|_| options.sealed.is_none()) {
            let dir = folder.dir.display();
            return Err(io::Error::other(format!(
                "{dir} holds another restore already ({other}). Name an empty folder"
            )));
        }
        folder.sync_marker()?;
        eprintln!("{} has been restored before, and is left as it is.", folder.dir.display());
        return Ok(outcome);
    }
    let keys = Identities::read(options.identity.as_deref())?;
    let databases = options.databases as usize;
    let loader = BackupLoader { disk: &disk, keys: &keys, databases, path: &folder.snapshot };
    let mut outcome = match (&options.sealed, &options.from) {
        (Some(name), _) => from_seal(&folder, &loader, name, options.checksum.as_ref())?,
        (None, from) => {
            folder.check_is_empty(marker.is_some())?;
            let url = from.as_deref().expect("clap requires --from without --sealed");
            let found =
                open_bucket(url).and_then(|bucket| from_url(&bucket, url, options, &loader));
            match found.inspect_err(|_| StagedFile::remove_leftover(&*disk, &folder.snapshot))? {
                Some((file, outcome)) => {
                    folder.mark(&Marker::default())?;
                    file.sync(&*disk)?.publish(&*disk).map(|()| outcome)?
                }
                None => RestoreReport { empty: true, ..RestoreReport::default() },
            }
        }
    };
    outcome.size = disk.size(&folder.snapshot)?.unwrap_or(0);
    outcome.seconds = (started.elapsed().as_secs_f64() * 1000.0).round() / 1000.0;
    folder.mark(&Marker {
        sealed: options.sealed.clone(),
        request: Some(options.request()),
        outcome: Some(outcome.clone()),
    })?;
    folder.remove_seals()?;
    outcome.warnings.iter().for_each(|it| eprintln!("An older backup was used, since {it}."));
    if outcome.expired_keys > 0 {
        eprintln!(
            "{} of the {} keys have expired by now, so a server will not have them. `engine copy-keys --renew` brings them back.",
            outcome.expired_keys, outcome.keys
        );
    }
    Ok(outcome)
}

fn from_seal(
    folder: &RestoreFolder,
    loader: &BackupLoader,
    name: &str,
    checksum: Option<&String>,
) -> io::Result<RestoreReport> {
    let files = SealFiles::of(&folder.dir, name);
    let record = files
        .read_record(folder.disk)
        .map_err(context(format!("the volume has no seal '{name}'")))?
        .record;
    let check = || {
        let (_, found) = sum_of(Reader::new(folder.disk.open(&files.data, Access::Read)?, 0))?;
        let mut recorded = [&record.checksum].into_iter().chain(checksum);
        recorded.try_for_each(|recorded| compare("checksum", &found, recorded))?;
        loader.load(&files.data, Some(&record))
    };
    let data = check().map_err(context(files.data.display()))?;
    folder.reduce_to(&files)?;
    Ok(RestoreReport::of(&data, &record))
}

/// `None` if there is nothing to restore and `--or-empty` allows that.
fn from_url(
    bucket: &Bucket,
    url: &str,
    options: &Options,
    loader: &BackupLoader,
) -> io::Result<Option<(StagedFile, RestoreReport)>> {
    let target = match (&options.name, options.until, &options.before) {
        (Some(name), ..) => RestoreTarget::Backup(name.clone()),
        (_, Some(second), _) => RestoreTarget::Second(second),
        (.., Some(position)) => RestoreTarget::Before(position.clone()),
        (None, None, None) => RestoreTarget::Newest,
    };
    if url.ends_with(".rdb") || url.ends_with(".rdb.age") {
        if !matches!(target, RestoreTarget::Newest) {
            return Err(io::Error::other("one RDB file has no other time or name to restore"));
        }
        return match bucket.read("") {
            Err(error) if error.kind() == ErrorKind::NotFound && options.or_empty => {
                bucket.check_exists(true).map(|()| None)
            }
            object => {
                let LoadedBackup { data, file } =
                    loader.download(object?, None).map_err(context(url))?;
                Ok(Some((file, RestoreReport::of(&data, &Record::default()))))
            }
        };
    }
    let attempt = || from_bucket(bucket, options.store_id.as_deref(), &target, loader);
    // A store that still runs may have merged or trimmed what the first plan named.
    let is_outdated = |error: &io::Error| error.kind() == ErrorKind::NotFound;
    match attempt().or_else(|error| if is_outdated(&error) { attempt() } else { Err(error) })? {
        None if options.or_empty => check_has_no_trace(bucket).map(|()| None),
        None => Err(io::Error::other(match (target, &options.store_id) {
            (RestoreTarget::Backup(name), _) => format!("there is no backup '{name}' at {url}"),
            (RestoreTarget::Before(position), _) => {
                format!("position {position} is of no store at {url}")
            }
            (_, Some(id)) => format!("there is no backup of store {id} at {url}"),
            (_, None) => format!("there is no backup at {url}"),
        })),
        found => Ok(found),
    }
}

fn from_bucket(
    bucket: &Bucket,
    store_id: Option<&str>,
    target: &RestoreTarget,
    loader: &BackupLoader,
) -> io::Result<Option<(StagedFile, RestoreReport)>> {
    let Some(store) = choose(bucket, store_id, target)? else { return Ok(None) };
    let plan = plan::plan(&store.catalog, target, loader.keys)?;
    let (LoadedBackup { data, file }, base, warnings) =
        loader.follow(&store.catalog.bucket, &plan)?;
    let outcome = RestoreReport {
        time: plan.time,
        offset: plan.offset,
        last_segment: store.catalog.segments.last().map(|last| last.number),
        store_id: Some(store.id),
        warnings,
        ..RestoreReport::of(&data, base)
    };
    Ok(Some((file, outcome)))
}

/// Fails if the bucket holds any trace of data. A mistake in the URL or in the store ID, or a lifecycle
/// rule that deleted the backups, must not be taken for a new store.
fn check_has_no_trace(bucket: &Bucket) -> io::Result<()> {
    bucket.check_exists(false)?;
    let is_data = |key: &str| {
        let folder = key.rsplit('/').nth(1).unwrap_or_default();
        [".rdb", ".rdb.age"].iter().any(|ending| key.ends_with(ending))
            || key.rsplit('/').next() == Some(profile::KEY)
            || (folder == "log" && key.ends_with(".log"))
            || (folder == "backups" && key.ends_with(".json"))
    };
    match bucket.list()?.iter().find(|object| is_data(&object.key)) {
        Some(trace) => Err(io::Error::other(format!(
            "there is no backup to restore, but {} shows that a store has kept data here. An empty \
             start needs a URL with none",
            bucket.url_of(&trace.key)
        ))),
        None => Ok(()),
    }
}

/// Restores one state into a temporary folder, and returns only the report.
#[cfg(test)]
pub fn restore_to_temporary_folder(
    bucket: &Bucket,
    store_id: Option<&str>,
    target: &RestoreTarget,
) -> io::Result<Option<RestoreReport>> {
    let (dir, keys) = (tempfile::TempDir::new()?, Identities::read(None)?);
    let (disk, path): (Arc<dyn Disk>, _) = (Arc::new(RealDisk), dir.path().join("dump.rdb"));
    let loader = BackupLoader { disk: &disk, keys: &keys, databases: 16, path: &path };
    Ok(from_bucket(bucket, store_id, target, &loader)?.map(|(_, outcome)| outcome))
}

impl Options {
    /// The flags that say what to restore, as text.
    fn request(&self) -> String {
        let parts = [
            ("from", self.from.clone()),
            ("store-id", self.store_id.clone()),
            ("name", self.name.clone()),
            ("until", self.until.map(format_time)),
            ("before", self.before.as_ref().map(ToString::to_string)),
        ];
        let words =
            parts.into_iter().filter_map(|(flag, value)| Some(format!("--{flag} {}", value?)));
        words.collect::<Vec<_>>().join(" ")
    }
}

impl RestoreReport {
    fn of(data: &OfflineStore, record: &Record) -> Self {
        let Record { name, time, offset, .. } = record.clone();
        Self {
            name,
            time,
            offset,
            keys: data.key_count(),
            expired_keys: data.expired_count(UnixMillis::now()),
            digest: data.digest(),
            ..Self::default()
        }
    }
}
