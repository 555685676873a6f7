//! `engine backup`, which streams a snapshot to the bucket, and `engine checksum`, which reads one again.

use crate::bucket::{Bucket, Retry};
use crate::catalog::{self, DEFAULT_STORE, StoredBackup};
use crate::profile::Profile;
use crate::source::SourceServer;
use crate::store_folder::{Destination, StoreFolder, name_by_time};
use clap::Args;
use durablestore_base::time::UnixMillis;
use durablestore_storage::backup::check_name;
use std::io;

#[derive(Args)]
#[group(skip)]
pub struct Options {
    #[command(flatten)]
    destination: Destination,
    /// The backup's name, by default the time. An existing backup of this name is shown and left
    /// unchanged
    #[arg(long, value_parser = check_name)]
    name: Option<String>,
    #[command(flatten)]
    source: SourceServer,
}

#[derive(Args)]
pub struct BackupRef {
    #[arg(long, value_name = "URL")]
    pub from: String,
    #[arg(long, value_name = "ID", default_value = DEFAULT_STORE, value_parser = check_name)]
    pub store_id: String,
    #[arg(long, value_parser = check_name)]
    pub name: String,
}

pub fn run(options: &Options) -> io::Result<StoredBackup> {
    let folder = StoreFolder::open(&options.destination, Retry::ForMinutes)?;
    let name = options.name.clone().unwrap_or_else(name_by_time);
    match catalog::backup(&folder.bucket, &name)? {
        Some(existing) if !existing.released => return Ok(existing),
        Some(_) => {
            return Err(io::Error::other(format!(
                "an earlier backup '{name}' stays as a BASE of the archive. Choose another name"
            )));
        }
        None => {}
    }
    if Profile::read(&folder.bucket)?.is_none() {
        let now = UnixMillis::now().seconds();
        Profile::read_or_begin(&folder.root, &folder.store_id, now)?.write(&folder.bucket)?;
    }
    options.source.back_up(&folder, &name, false)
}

pub fn checksum(BackupRef { from, store_id, name }: &BackupRef) -> io::Result<StoredBackup> {
    let bucket = Bucket::open(from, Retry::ForMinutes)?.folder(store_id);
    let missing =
        || io::Error::other(format!("there is no backup '{name}' at {}", bucket.url_of("")));
    let stored = catalog::backup(&bucket, name)?.ok_or_else(missing)?;
    stored.check(&bucket).map(|()| stored)
}
