//! `engine restore`: leaves a `dump.rdb` in a data folder, or fails and leaves no data at all.
//!
//! The data is loaded whole, as a server would, and must have the digest that was recorded.

mod cluster;
#[cfg(test)]
mod crashes;
mod folder;
mod load;
mod plan;
mod report;
mod shard_state;
mod share;

use crate::bucket::{Bucket, Retry};
use crate::choice::{RestoreTarget, choose};
use crate::cluster::{Cluster, ClusterTarget, Folders};
use crate::encryption::Identities;
use crate::error::context;
use crate::position::CommandPosition;
use crate::profile;
use crate::time::{format_time, parse_time};
use clap::Args;
use durablestore_roles::backup::{Record, SameState};
use durablestore_roles::shards::{SLOT_COUNT, SlotSet, even_ranges};
use durablestore_storage::backup::check_name;
use durablestore_storage::backup::record::sum_of;
use durablestore_storage::backup::sealed::SealFiles;
use durablestore_storage::disk::{Disk, RealDisk, StagedFile, failed_to};
use folder::{Marker, RestoreFolder};
use load::{BackupLoader, LoadedBackup, compare};
pub use report::RestoreReport;
use shard_state::state_in_snapshot;
use share::Share;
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
    /// Restore a cluster to the marker that another shard's restore has reported
    #[arg(long, value_name = "ID", conflicts_with_all = ["store_id", "name", "until", "before", "sealed"])]
    marker: Option<String>,
    /// Restore each shard of a cluster to its own last write. That loses less than the last marker does,
    /// but is not one moment
    #[arg(long, conflicts_with_all = ["store_id", "name", "until", "before", "marker", "sealed"])]
    shard_by_shard: bool,
    /// The folder is for one shard of a new cluster, such as 0/3 for the first of three
    #[arg(long, value_name = "INDEX/COUNT", value_parser = parse_shard, conflicts_with = "slots")]
    shard: Option<SlotSet>,
    /// The folder is for the shard of a new cluster that has these hash slots, such as 0-5461
    #[arg(long, value_name = "RANGES", value_parser = parse_slots)]
    slots: Option<SlotSet>,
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

fn parse_shard(text: &str) -> Result<SlotSet, &'static str> {
    let parse = || {
        let (index, count) = text.trim().split_once('/')?;
        let count = count.parse().ok().filter(|count| (1..=SLOT_COUNT).contains(count))?;
        even_ranges(count).nth(index.parse().ok()?)
    };
    parse().ok_or("write the shard's index from 0, a slash and the number of shards, such as 0/3")
}

fn parse_slots(text: &str) -> Result<SlotSet, String> {
    let slots: SlotSet = text.parse()?;
    if slots.is_empty() { Err("name at least one slot".into()) } else { Ok(slots) }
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
        (Some(name), _) => from_seal(&folder, &loader, name, options)?,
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
    outcome
        .libraries_left_out
        .iter()
        .for_each(|it| eprintln!("A function library is left out: {it}."));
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
    options: &Options,
) -> io::Result<RestoreReport> {
    let files = SealFiles::of(&folder.dir, name);
    let record = files
        .read_record(folder.disk)
        .map_err(context(format!("the volume has no seal '{name}'")))?
        .record;
    let check = || {
        let (_, found) = sum_of(loader.open(&files.data)?)?;
        let mut recorded = [&record.checksum].into_iter().chain(&options.checksum);
        recorded.try_for_each(|recorded| compare("checksum", &found, recorded))?;
        state_in_snapshot(loader.open(&files.data)?)
    };
    let in_file = || context(files.data.display());
    if check().map_err(in_file())?.is_none() && options.slots().is_none() {
        let data = loader.load(&files.data, Some(&record)).map_err(in_file())?;
        folder.reduce_to(&files)?;
        return Ok(RestoreReport::of(&data, &record));
    }
    let mut share = Share::new(loader, options.slots());
    share.check_only_source(&record)?;
    share.try_out(loader.open(&files.data)?, &record).map_err(in_file())?;
    // The log goes first, since the volume need not have room for it and a third copy of the data.
    folder.reduce_to(&files)?;
    share.add(loader.open(&files.data)?, Some(&record), None).map_err(in_file())?;
    let (file, outcome) = RestoreReport::of_share(share, &record)?;
    file.sync(folder.disk)?.publish(folder.disk).map(|()| outcome)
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
        if !matches!(target, RestoreTarget::Newest) || options.marker.is_some() {
            return Err(io::Error::other("one RDB file has no other time or name to restore"));
        }
        return match bucket.read("") {
            Err(error) if error.kind() == ErrorKind::NotFound && options.or_empty => {
                bucket.check_exists(true).map(|()| None)
            }
            object if options.slots().is_some() => {
                let (object, mut share) = (object?, Share::new(loader, options.slots()));
                loader
                    .keys
                    .open(object)
                    .and_then(|it| share.add(it, None, None))
                    .map_err(context(url))?;
                RestoreReport::of_share(share, &Record::default()).map(Some)
            }
            object => {
                let loaded = loader.download(object?, None).map_err(context(url))?;
                for_a_store(loader, loaded, &Record::default()).map(Some)
            }
        };
    }
    let attempt = || match from_cluster(bucket, &target, options, loader)? {
        None => from_bucket(bucket, options.store_id.as_deref(), &target, loader, options.slots()),
        found => Ok(found),
    };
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

/// `None` if a single store is meant, or there is nothing.
fn from_cluster(
    bucket: &Bucket,
    target: &RestoreTarget,
    options: &Options,
    loader: &BackupLoader,
) -> io::Result<Option<(StagedFile, RestoreReport)>> {
    let target = match (target, &options.marker) {
        _ if options.store_id.is_some() => return Ok(None),
        (RestoreTarget::Before(position), _)
            if Cluster::read(bucket)?
                .is_some_and(|it| it.shards.iter().any(|it| position.is_of(&it.id))) =>
        {
            return Err(io::Error::other(
                "a position is in one shard's log, and is no moment of the whole cluster. Give a \
                 time, or name that shard with storeId, or --store-id",
            ));
        }
        (RestoreTarget::Before(_), _) => return Ok(None),
        (_, Some(id)) => ClusterTarget::Marker(id.clone()),
        (RestoreTarget::Newest, _) => ClusterTarget::Newest,
        (RestoreTarget::Backup(name), _) => ClusterTarget::Backup(name.clone()),
        (&RestoreTarget::Second(second), _) => ClusterTarget::Second(second),
    };
    let folders = Folders::read(bucket)?;
    match options.shard_by_shard {
        _ if folders.clusters.is_empty() && options.marker.is_none() => Ok(None),
        true => cluster::shard_by_shard(bucket, &folders, loader, options.slots()),
        false => cluster::at_marker(bucket, &folders, &target, loader, options.slots()),
    }
}

fn from_bucket(
    bucket: &Bucket,
    store_id: Option<&str>,
    target: &RestoreTarget,
    loader: &BackupLoader,
    slots: Option<&SlotSet>,
) -> io::Result<Option<(StagedFile, RestoreReport)>> {
    let Some(store) = choose(bucket, store_id, target)? else { return Ok(None) };
    let plan = plan::plan(&store.catalog, target, loader.keys)?;
    // A part of a cluster's backup says itself which slots it has, unless a log follows it.
    let held = plan.bases[0].0.record.marker.as_ref().filter(|_| plan.last_segment().is_none());
    let held = held.map(|marker| &marker.slots);
    let ((file, report), warnings) = if slots.or(held).is_some() {
        let mut share = Share::new(loader, slots);
        share.check_only_source(&plan.bases[0].0.record)?;
        let (base, warnings) = share.add_plan(&store.catalog.bucket, &plan, held)?;
        (RestoreReport::of_share(share, base)?, warnings)
    } else {
        let (loaded, base, warnings) = loader.follow(&store.catalog.bucket, &plan)?;
        (for_a_store(loader, loaded, base)?, warnings)
    };
    let before =
        plan.last_segment().map(|it| CommandPosition::new(&store.id, it.number, plan.offset));
    let same_state = slots.map(|_| SameState {
        store_id: Some(store.id.clone()),
        name: Some(report.name.clone()).filter(|_| before.is_none()),
        before: before.as_ref().map(ToString::to_string),
        ..SameState::default()
    });
    let outcome = RestoreReport {
        time: plan.time,
        offset: plan.offset,
        last_segment: store.catalog.segments.last().map(|last| last.number),
        store_id: Some(store.id),
        warnings,
        same_state,
        backup_digest: report.backup_digest.clone().filter(|_| before.is_none()),
        marker_time: report.marker_time.clone().filter(|_| before.is_none()),
        ..report
    };
    Ok(Some((file, outcome)))
}

/// Leaves a store's data as it is, and takes from a shard's data only the keys that the shard served.
fn for_a_store(
    loader: &BackupLoader,
    loaded: LoadedBackup,
    base: &Record,
) -> io::Result<(StagedFile, RestoreReport)> {
    if loaded.shard.is_none() {
        return Ok((loaded.file, RestoreReport::of(&loaded.data, base)));
    }
    let mut share = Share::new(loader, None);
    share.add_loaded(loaded, None)?;
    RestoreReport::of_share(share, base)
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
    Ok(from_bucket(bucket, store_id, target, &loader, None)?.map(|(_, outcome)| outcome))
}

impl Options {
    fn slots(&self) -> Option<&SlotSet> {
        self.shard.as_ref().or(self.slots.as_ref())
    }

    /// The flags that say what to restore, as text.
    fn request(&self) -> String {
        let parts = [
            ("from", self.from.clone()),
            ("store-id", self.store_id.clone()),
            ("name", self.name.clone()),
            ("until", self.until.map(format_time)),
            ("before", self.before.as_ref().map(ToString::to_string)),
            ("marker", self.marker.clone()),
            ("shard-by-shard", self.shard_by_shard.then(String::new)),
            ("slots", self.slots().map(ToString::to_string)),
        ];
        let words =
            parts.into_iter().filter_map(|(flag, value)| Some(format!("--{flag} {}", value?)));
        words.collect::<Vec<_>>().join(" ")
    }
}
