//! `engine prune`: releases one backup to the archive, and then removes whatever the archive does
//! not need.

use crate::backup::BackupRef;
use crate::bucket::Bucket;
use crate::catalog::{Catalog, StoredBackup, data_key, record_key};
use crate::cluster::Cluster;
use crate::profile::Profile;
use crate::retention::trim;
use clap::Args;
use serde::Serialize;
use std::io;

#[derive(Args)]
pub struct Options {
    #[command(flatten)]
    backup: BackupRef,
    /// Remove the backup even if the store has no other. A backup that the archive needs is still
    /// kept
    #[arg(long)]
    even_last: bool,
}

#[derive(Serialize)]
pub struct PruneResult {
    /// How many objects were removed.
    removed: usize,
    /// The backup stays as a BASE, until the archive no longer needs it.
    kept: bool,
}

pub fn run(options: &Options) -> io::Result<PruneResult> {
    let name = &options.backup.name;
    let outcome = match options.backup.cluster()? {
        Some(cluster) => prune_all_shards(&cluster, name, options.even_last)?,
        None => prune(options.backup.folder()?, name, options.even_last)?,
    };
    if outcome.kept {
        eprintln!("'{name}' stays as a BASE, until the archive no longer needs it.");
    }
    Ok(outcome)
}

fn prune_all_shards(cluster: &Cluster, name: &str, even_last: bool) -> io::Result<PruneResult> {
    let backups = cluster.backups();
    if matches!(&backups[..], [only] if only.backup.as_deref() == Some(name)) && !even_last {
        return Err(io::Error::other(format!(
            "'{name}' is the cluster's last backup. --even-last removes it all the same"
        )));
    }
    let mut total = PruneResult { removed: 0, kept: false };
    let data = [false, true].map(|is_encrypted| data_key(name, is_encrypted));
    let has_part = |catalog: &Catalog| {
        catalog.names().any(|it| it == name)
            || catalog.orphans.iter().any(|it| data.contains(&it.key))
    };
    for shard in cluster.shards.iter().filter(|shard| has_part(&shard.catalog)) {
        let PruneResult { removed, kept } = prune(shard.catalog.bucket.clone(), name, true)?;
        total = PruneResult { removed: total.removed + removed, kept: total.kept || kept };
    }
    Ok(total)
}

pub fn prune(bucket: Bucket, name: &str, even_last: bool) -> io::Result<PruneResult> {
    let catalog = Catalog::read(bucket.clone())?;
    let backup = catalog.backups.iter().find(|backup| backup.record().name == name);
    if backup.is_some() && catalog.backups.len() == 1 && !even_last {
        return Err(io::Error::other(format!(
            "'{name}' is the store's last backup. --even-last removes it all the same"
        )));
    }
    let (window, mut removed) = (Profile::window_of(&bucket)?, 0);
    match backup {
        Some(backup) => StoredBackup { automatic: true, released: true, ..backup.stored.clone() }
            .put(&bucket)?,
        None => {
            let data = [false, true].map(|is_encrypted| data_key(name, is_encrypted));
            removed += 2 * catalog.unreadable.iter().filter(|it| it.name == name).count();
            removed += catalog.orphans.iter().filter(|it| data.contains(&it.key)).count();
            if removed > 0 {
                bucket.remove(&[record_key(name)])?;
                bucket.remove(&data)?;
            }
        }
    }
    // Read a fresh catalog. If the bucket's times are in whole seconds, the cache would miss the
    // rewritten record.
    let mut catalog = Catalog::read(bucket.clone())?;
    removed += trim(&mut catalog, window)?;
    Ok(PruneResult { removed, kept: catalog.read_again()?.names().any(|other| other == name) })
}
