//! `engine list`: the backups of each store under a URL, and the times that can be restored.

use crate::bucket::{Bucket, Retry};
use crate::cluster::{Cluster, Folders};
use crate::lineage::Lineage;
use crate::profile::{Store, stores};
use crate::time::format_time;
use crate::timeline::{Timeline, format_spans};
use durablestore_base::number::human_bytes;
use std::collections::BTreeSet;
use std::io::{self, Write};

pub fn run(location: &str) -> io::Result<()> {
    let (root, mut out) = (Bucket::open(location, Retry::ForMinutes)?, io::stdout());
    let (Folders { clusters, stores: ids }, mut stores) = (Folders::read(&root)?, stores(&root)?);
    stores.retain(|store| ids.contains(&store.id));
    if stores.is_empty() && clusters.is_empty() {
        writeln!(out, "There is no backup at {location}.")?;
    }
    clusters.iter().try_for_each(|cluster| list_cluster(cluster, &mut out))?;
    for Store { id, catalog } in &stores {
        let spans = format_spans(&Timeline::of(&Lineage::of(catalog)?).spans());
        writeln!(out, "Store {id} can be restored to {spans}.")?;
        for backup in &catalog.backups {
            let record = backup.record();
            let (time, size) = (format_time(record.time), human_bytes(record.size as usize));
            let notes = [
                (backup.stored.encrypted, "  encrypted"),
                (!backup.has_data, "  its data is missing"),
            ];
            let notes: String =
                notes.iter().filter(|(holds, _)| *holds).map(|(_, note)| *note).collect();
            writeln!(out, "  {time}  {:>10} keys  {size:>8}  {}{notes}", record.keys, record.name)?;
        }
        for backup in &catalog.unreadable {
            writeln!(out, "  {}", backup.cause)?;
        }
    }
    Ok(())
}

fn list_cluster(cluster: &Cluster, out: &mut impl Write) -> io::Result<()> {
    let spans = format_spans(&cluster.spans()?);
    writeln!(out, "The cluster at {} can be restored to {spans}.", cluster.url())?;
    for backup in cluster.backups() {
        let (marker, name) = (backup.marker(), backup.backup.as_deref().unwrap_or_default());
        let records = || cluster.parts_of(name).map(|(_, part)| part.record());
        let keys: u64 = records().map(|it| it.keys).sum();
        let size = human_bytes(records().map(|it| it.size as usize).sum());
        let (time, shards) = (format_time(marker.second()), marker.shards);
        writeln!(out, "  {time}  {keys:>10} keys  {size:>8}  {name}  {shards} shards")?;
    }
    let all = cluster.shards.iter().flat_map(|shard| &shard.catalog.backups);
    let parts = all.filter(|it| it.record().marker.is_some() && !it.stored.released);
    for name in BTreeSet::from_iter(parts.map(|it| &it.record().name)) {
        if cluster.backup(name).is_none() {
            writeln!(out, "  {name}  is not whole, and can only be pruned")?;
        }
    }
    let mut unreadable = cluster.shards.iter().flat_map(|shard| &shard.catalog.unreadable);
    unreadable.try_for_each(|backup| writeln!(out, "  {}", backup.cause))
}
