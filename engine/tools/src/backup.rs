//! `engine backup`, which streams a snapshot to the bucket, and `engine checksum`, which reads one again.

use crate::bucket::{Bucket, Retry};
use crate::catalog::{self, DEFAULT_STORE, unless_unreadable};
use crate::cluster::Cluster;
use crate::cluster_backup;
use crate::profile::Profile;
use crate::source::SourceServer;
use crate::store_folder::{Destination, StoreFolder, name_by_time};
use clap::Args;
use durablestore_storage::backup::check_name;
use serde_json::{Value, json};
use std::io;
use std::time::Duration;

#[derive(Args)]
#[group(skip)]
pub struct Options {
    #[command(flatten)]
    destination: Destination,
    /// The backup's name, by default the time. An existing backup of this name is shown and left
    /// unchanged
    #[arg(long, value_parser = check_name)]
    name: Option<String>,
    /// The server is a shard's primary: back up all shards at one moment, each under its own name
    #[arg(long, conflicts_with_all = ["store_id", "at_marker"])]
    cluster: bool,
    /// Take one shard's part of a cluster's backup. It begins once every shard has been asked for a
    /// backup of this name
    #[arg(long, requires_all = ["name", "shard"])]
    at_marker: bool,
    /// For how long to wait until all shards can begin at once
    #[arg(long, value_name = "SECONDS", default_value_t = 600)]
    marker_wait: u64,
    #[command(flatten)]
    source: SourceServer,
}

#[derive(Args)]
pub struct BackupRef {
    #[arg(long, value_name = "URL")]
    pub from: String,
    /// The store's folder under the URL. If the URL is a cluster's own, all shards are meant by default
    #[arg(long, value_name = "ID", value_parser = check_name)]
    store_id: Option<String>,
    #[arg(long, value_parser = check_name)]
    pub name: String,
}

impl BackupRef {
    fn is_the_default_stores(&self) -> io::Result<bool> {
        Ok(unless_unreadable(catalog::backup(&self.folder()?, &self.name))?
            .is_ok_and(|it| it.is_some()))
    }

    /// The folder of the one store that is meant.
    pub fn folder(&self) -> io::Result<Bucket> {
        let store_id = self.store_id.as_deref().unwrap_or(DEFAULT_STORE);
        Ok(Bucket::open(&self.from, Retry::ForMinutes)?.folder(store_id))
    }

    /// The cluster that is meant, if the URL is a cluster's own and no shard is named.
    pub fn cluster(&self) -> io::Result<Option<Cluster>> {
        match self.store_id {
            Some(_) => Ok(None),
            None if self.is_the_default_stores()? => Ok(None),
            None => Cluster::read(&Bucket::open(&self.from, Retry::ForMinutes)?),
        }
    }
}

pub fn run(options: &Options) -> io::Result<Value> {
    let Options { destination, source, .. } = options;
    let name = options.name.clone().unwrap_or_else(name_by_time);
    let patience = Duration::from_secs(options.marker_wait);
    if options.cluster {
        return Ok(json!(cluster_backup::take(source, destination, &name, patience)?));
    }
    let folder = StoreFolder::open(destination, Retry::ForMinutes)?;
    match catalog::backup(&folder.bucket, &name)? {
        Some(existing) if options.at_marker && existing.record.marker.is_none() => {
            return Err(io::Error::other(format!(
                "the shard has a backup '{name}' of its own. Choose another name"
            )));
        }
        Some(existing) if !existing.released => return Ok(json!(existing)),
        Some(_) => {
            return Err(io::Error::other(format!(
                "an earlier backup '{name}' stays as a BASE of the archive. Choose another name"
            )));
        }
        None => {}
    }
    Profile::ensure(&folder.root, &folder.store_id, destination.shard)?;
    Ok(json!(match options.at_marker {
        true => source.back_up_at_marker(&folder, &name, patience, |_| ())?,
        false => source.back_up(&folder, &name, false)?,
    }))
}

pub fn checksum(backup: &BackupRef) -> io::Result<Value> {
    let name = &backup.name;
    if let Some(cluster) = backup.cluster()? {
        return Ok(json!(cluster_backup::check(&cluster, name)?));
    }
    let bucket = backup.folder()?;
    let missing =
        || io::Error::other(format!("there is no backup '{name}' at {}", bucket.url_of("")));
    let stored = catalog::backup(&bucket, name)?.ok_or_else(missing)?;
    stored.check(&bucket).map(|()| json!(stored))
}
