//! A cluster's newest state: the last marker that all shards have, or the last write of each shard.

use super::Cluster;
use super::cut::{Cut, ShardSource};
use crate::choice::RestoreTarget;
use crate::encryption::Identities;
use crate::profile::Store;
use crate::segment::Segment;
use durablestore_roles::shards::{SLOT_COUNT, ShardState, SlotSet};
use std::cmp::Reverse;
use std::io;

impl Cluster {
    /// The newest marker, of the archive or of a backup.
    pub(super) fn newest(&self, keys: &Identities) -> io::Result<Option<Cut<'_>>> {
        let all = self.backups().into_iter().chain(self.newest_archived(keys)?);
        let newest = all.reduce(|newest, next| if next.follows(&newest) { next } else { newest });
        let as_of = newest.as_ref().map_or(i64::MIN, |it| it.marker().time);
        let mut unreadable = self.shards.iter().flat_map(|shard| &shard.catalog.unreadable);
        match unreadable.rfind(|it| it.modified >= as_of) {
            Some(backup) => Err(io::Error::other(format!(
                "the backup '{}' may hold the newest state, and {}. Give another backup's name, or a time",
                backup.name, backup.cause
            ))),
            None => Ok(newest),
        }
    }

    /// The markers are taken in the order of a stream, since the coordinator's clock may have gone back.
    fn newest_archived(&self, keys: &Identities) -> io::Result<Option<Cut<'_>>> {
        let marked = |it: &&Segment| it.markers.is_some();
        let mut shards: Vec<_> = self.shards.iter().collect();
        shards.sort_by_key(|it| {
            Reverse(it.catalog.segments.iter().rfind(marked).map(|it| it.modified))
        });
        let spans = self.spans()?;
        for shard in shards {
            let runs = shard.catalog.segments.iter().rev().filter_map(|it| it.markers);
            for second in runs.flat_map(|run| (run.first..=run.last).rev()) {
                let is_whole = spans.iter().any(|(first, last)| (*first..=*last).contains(&second));
                if is_whole || self.is_in_doubt(second) {
                    let cuts = self.cuts_in(second, keys)?.into_iter();
                    let newest = cuts.reduce(|it, next| if next.follows(&it) { next } else { it });
                    if newest.is_some() {
                        return Ok(newest);
                    }
                }
            }
        }
        Ok(None)
    }
}

/// Says from which shard to take each slot, when every shard is restored to its own last write.
/// `states` has each shard's state at that write. Two shards may both have a slot that moved, if one's
/// archive ends before the other's. The slot is then taken from the one that had it later.
pub fn newest_of_each_shard<'a>(
    states: &[(&'a Store, ShardState)],
) -> io::Result<Vec<ShardSource<'a>>> {
    let mut claims = Vec::new();
    for (index, (_, state)) in states.iter().enumerate() {
        // A whole copy that the shard does not serve is as of the end of a move, at the latest.
        claims.push(((state.map.epoch, 0), index, state.kept()));
        claims.push(((state.map.epoch, 1 + u8::from(state.has_flipped())), index, state.owned()));
    }
    claims.sort_by_key(|(rank, ..)| Reverse(*rank));
    let (mut taken, mut shares) = (SlotSet::default(), vec![SlotSet::default(); states.len()]);
    for (_, index, slots) in claims {
        shares[index] = shares[index].union(&slots.without(&taken));
        taken = taken.union(&slots);
    }
    if taken.len() < SLOT_COUNT {
        return Err(io::Error::other(format!(
            "no shard's newest state has the slots {}, as the shard that had them last has not \
             archived them. Restore a marker instead",
            SlotSet::all().without(&taken)
        )));
    }
    let source = |(&(shard, _), slots)| ShardSource { shard, target: RestoreTarget::Newest, slots };
    Ok(states.iter().zip(shares).map(source).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bucket::Bucket;
    use crate::catalog::Catalog;
    use durablestore_roles::shards::{Move, Progress, Shard, SlotMap};
    use object_store::memory::InMemory;

    /// The slots `0-99` move from `a` to `b` in epoch 2, and are `b`'s in epoch 3.
    fn state(id: &str, epoch: u64, progress: Progress) -> ShardState {
        let shard = |id: &str, slots| Shard { id: id.into(), slots, ..Shard::default() };
        let (from, to, slots) = ("a".into(), "b".into(), "0-99".parse().unwrap());
        let moving = (epoch > 1).then(|| Move { id: 2, from, to, slots, ..Move::default() });
        let shards = vec![shard("a", SlotSet::all()), shard("b", SlotSet::default())];
        let mut map = SlotMap { epoch, shards, moving, ..SlotMap::default() };
        if epoch > 2 {
            map.finish_move();
        }
        ShardState { id: id.into(), map, attempt: 1, progress }
    }

    #[test]
    fn a_slot_that_moved_is_taken_from_the_last_shard_whose_archive_has_all_of_it() {
        use Progress::{Complete, Copying, Flipped};
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let _entered = runtime.enter();
        let catalog = Catalog::read(Bucket::over(std::sync::Arc::new(InMemory::new()))).unwrap();
        let store = Store { id: String::new(), catalog };
        for (source, target, from_target) in [
            ((2, Copying), (2, Complete), Some("")),
            ((2, Flipped), (2, Copying), Some("")),
            ((2, Copying), (2, Flipped), Some("0-99")),
            ((1, Copying), (3, Copying), Some("0-99")),
            ((3, Copying), (2, Complete), Some("0-99")),
            ((3, Copying), (2, Copying), None),
        ] {
            let states = [
                (&store, state("a", source.0, source.1)),
                (&store, state("b", target.0, target.1)),
            ];
            let found = newest_of_each_shard(&states).ok().map(|it| it[1].slots.to_string());
            assert_eq!(found.as_deref(), from_target, "{source:?} {target:?}");
        }
    }
}
