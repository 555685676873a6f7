//! The archive's periodic work: keeping a BASE that leads to the end of the log and is at most a
//! day old, removing what has left the recovery window, and merging segments.

use super::merge::merge;
use crate::catalog::Catalog;
use crate::lineage::Lineage;
use crate::profile::{Profile, Store};
use crate::retention::{DAY, HOUR, trim};
use crate::store_folder::StoreFolder;
use crate::timeline::{Span, Timeline};
use durablestore_base::Offset;
use std::io;

/// Why the archive needs a new BASE, if it does.
pub fn base_is_due(catalog: &Catalog) -> io::Result<Option<&'static str>> {
    let lineage = Lineage::of(catalog)?;
    let Some((last, end)) = catalog.segments.last().zip(lineage.end()) else { return Ok(None) };
    let Some(history) = catalog.history_of(last)? else { return Ok(None) };
    let ahead = catalog.backups.iter().filter(|it| {
        it.has_data && it.offset() > Offset(last.to) && history.continues(&it.history, it.offset())
    });
    let behind = lineage.bases_for(end).map(|(index, _)| &catalog.backups[index]);
    // A user's backup counts for an extra hour, so that a daily schedule may run late.
    let due =
        ahead.chain(behind).map(|it| it.modified + DAY + i64::from(!it.stored.automatic) * HOUR);
    Ok(match due.max() {
        None => Some("no backup leads to the end of the log"),
        Some(due) => (due <= last.modified).then_some("the last one is a day old"),
    })
}

pub fn trim_and_merge(catalog: &Catalog, profile: &Profile) -> io::Result<()> {
    let mut catalog = catalog.clone();
    // Trim before merging, because a merged segment has a new modification time and would be kept.
    if trim(&mut catalog, profile.window)? > 0 {
        catalog = catalog.read_again()?;
    }
    merge(&catalog)
}

/// What can be restored from the stores that this one succeeds.
pub fn earlier_spans(folder: &StoreFolder, profile: &Profile) -> io::Result<Vec<Span>> {
    let mut spans = Vec::new();
    for id in profile.earlier.keys() {
        let store = Store { id: id.clone(), catalog: Catalog::read(folder.root.folder(id))? };
        if profile.succeeds(&store) {
            spans.extend(Timeline::of(&Lineage::of(&store.catalog)?).spans());
        }
    }
    spans.sort_unstable();
    Ok(spans)
}
