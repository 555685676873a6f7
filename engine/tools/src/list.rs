//! `engine list`: the backups of each store under a URL, and the times that can be restored.

use crate::bucket::{Bucket, Retry};
use crate::lineage::Lineage;
use crate::profile::{Store, stores};
use crate::time::format_time;
use crate::timeline::{Timeline, format_spans};
use durablestore_base::number::human_bytes;
use std::io::{self, Write};

pub fn run(location: &str) -> io::Result<()> {
    let (stores, mut out) = (stores(&Bucket::open(location, Retry::ForMinutes)?)?, io::stdout());
    if stores.is_empty() {
        writeln!(out, "There is no backup at {location}.")?;
    }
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
