//! Chooses among the stores under one URL. A restore drill or a copy may have archived there beside
//! the real store, so an ambiguous choice is an error.

use crate::bucket::Bucket;
use crate::catalog::{self, Catalog, unless_unreadable};
use crate::lineage::Lineage;
use crate::position::CommandPosition;
use crate::profile::{Profile, Store, stores};
use crate::time::format_time;
use crate::timeline::{SecondError, Timeline, format_spans};
use std::io;

#[derive(Clone, Debug)]
pub enum RestoreTarget {
    Newest,
    Backup(String),
    /// The end of this second.
    Second(i64),
    Before(CommandPosition),
}

/// `None` if no store has anything, or none has the backup or the position.
pub fn choose(
    root: &Bucket,
    id: Option<&str>,
    target: &RestoreTarget,
) -> io::Result<Option<Store>> {
    let mut all = match (id, target) {
        (None, RestoreTarget::Newest | RestoreTarget::Second(_)) => stores(root)?,
        _ => {
            let mut all = Vec::new();
            for id in id.map_or_else(|| root.folders(), |id| Ok(vec![id.into()]))? {
                let bucket = root.folder(&id);
                let may_be_meant = match target {
                    RestoreTarget::Backup(name) => {
                        !matches!(unless_unreadable(catalog::backup(&bucket, name))?, Ok(None))
                    }
                    RestoreTarget::Before(position) => position.is_of(&id),
                    RestoreTarget::Newest | RestoreTarget::Second(_) => true,
                };
                let catalog = may_be_meant.then(|| Catalog::read(bucket)).transpose()?;
                all.extend(
                    catalog.filter(|it| !it.is_empty()).map(|catalog| Store { id, catalog }),
                );
            }
            all
        }
    };
    if all.len() < 2 {
        return Ok(all.pop());
    }
    let profiles: Vec<_> = all.iter().map(|it| Profile::of(it, &all)).collect::<io::Result<_>>()?;
    let succeeds = |one: usize, other: usize| profiles[one].succeeds(&all[other]);
    let others = |one| (0..all.len()).filter(move |other| *other != one);
    let chosen = match *target {
        RestoreTarget::Second(second) => {
            let mut running = Vec::new();
            for (index, store) in all.iter().enumerate() {
                let end = Timeline::of(&Lineage::of(&store.catalog)?).end_of(second);
                running.extend((end != Err(SecondError::Outside)).then_some(index));
            }
            if running.is_empty() {
                let (time, all) = (format_time(second), described(&all)?);
                return Err(io::Error::other(format!(
                    "{time} is outside the archive of each store: {all}"
                )));
            }
            let is_apart = |one, other: usize| {
                succeeds(one, other) || succeeds(other, one) || profiles[other].began > second
            };
            let is_alone = |one: &usize| others(*one).all(|other| is_apart(*one, other));
            running.pop().filter(|one| running.is_empty() && is_alone(one))
        }
        _ => {
            let is_last =
                |one: &usize| others(*one).all(|it| succeeds(*one, it) && !succeeds(it, *one));
            (0..all.len()).find(is_last)
        }
    };
    match chosen {
        Some(index) => Ok(Some(all.swap_remove(index))),
        None => Err(io::Error::other(format!(
            "several stores could be meant, since none is known to succeed the others. Name one with \
             storeId, or --store-id, or remove the folders of the others: {}",
            described(&all)?
        ))),
    }
}

fn described(all: &[Store]) -> io::Result<String> {
    let describe = |Store { id, catalog }: &Store| {
        let spans = format_spans(&Timeline::of(&Lineage::of(catalog)?).spans());
        let newest = catalog.backups.last().map(|it| it.record());
        let newest = newest.map_or(String::new(), |it| {
            format!(", with {} keys in its last backup, of {}", it.keys, format_time(it.time))
        });
        Ok(format!("{id} has {spans}{newest}"))
    };
    all.iter().map(describe).collect::<io::Result<Vec<_>>>().map(|lines| lines.join("; "))
}
