//! A cluster's newest state: the last marker that all shards have, or the last write of each shard.

use super::Cluster;
use super::cut::{Cut, ShardSource};
use crate::choice::RestoreTarget;
use crate::encryption::Identities;
use crate::profile::Store;
use crate::timeline::Span;
use durablestore_roles::shards::{SLOT_COUNT, ShardState, SlotSet};
use std::cmp::Reverse;
use std::collections::hash_map::{Entry, HashMap};
use std::io;

impl Cluster {
    /// The newest marker, of the archive or of a backup.
    pub(super) fn newest(&self, keys: &Identities) -> io::Result<Option<Cut<'_>>> {
        let newest = latest(self.backups().into_iter().chain(self.newest_archived(keys)?));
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

    /// The order of the markers is that of the streams, since the coordinator's clock may have gone back.
    /// So from any shard's last whole marker, this goes on to those of the other shards that logged it.
    fn newest_archived(&self, keys: &Identities) -> io::Result<Option<Cut<'_>>> {
        let mut search = Search { cluster: self, keys, spans: self.spans()?, cuts: HashMap::new() };
        let mut left: Vec<_> = self.shards.iter().collect();
        left.sort_by_key(|it| {
            it.catalog.segments.iter().rev().find_map(|it| it.markers).map(|it| it.last)
        });
        let mut newest: Option<Cut> = None;
        let has = |cut: &Cut, shard: &Store| cut.shards().any(|it| it.id == shard.id);
        while let Some(next) =
            left.iter().rposition(|it| newest.as_ref().is_none_or(|cut| has(cut, it)))
        {
            newest = latest(newest.into_iter().chain(search.last_whole_of(left.remove(next))?));
        }
        Ok(newest)
    }
}

struct Search<'a, 'k> {
    cluster: &'a Cluster,
    keys: &'k Identities,
    spans: Vec<Span>,
    /// The seconds that have been read.
    cuts: HashMap<i64, Vec<Cut<'a>>>,
}

impl<'a> Search<'a, '_> {
    fn last_whole_of(&mut self, shard: &Store) -> io::Result<Option<Cut<'a>>> {
        let segments = shard.catalog.segments.iter().enumerate().rev();
        for (index, run) in segments.filter_map(|(index, it)| Some((index, it.markers?))) {
            for second in (run.first..=run.last).rev() {
                let is_whole =
                    self.spans.iter().any(|(first, last)| (*first..=*last).contains(&second));
                if !is_whole && !self.cluster.is_in_doubt(second) {
                    continue;
                }
                let cuts = match self.cuts.entry(second) {
                    Entry::Occupied(read) => read.into_mut(),
                    Entry::Vacant(new) => new.insert(self.cluster.cuts_in(second, self.keys)?),
                };
                let here = cuts.iter().filter(|cut| cut.is_logged_in(shard, index));
                if let found @ Some(_) = latest(here.cloned()) {
                    return Ok(found);
                }
            }
        }
        Ok(None)
    }
}

fn latest<'a>(cuts: impl Iterator<Item = Cut<'a>>) -> Option<Cut<'a>> {
    cuts.reduce(|latest, next| if next.follows(&latest) { next } else { latest })
}

/// Says from which shard to take each slot, when every shard is restored to its own last write.
/// `states` has each shard's state at that write. Two shards may both have a slot that moved, if one's
/// archive ends before the other's. The slot is then taken from the one that had it later.
pub fn newest_of_each_shard<'a>(
    states: &[(&'a Store, ShardState)],
) -> io::Result<Vec<ShardSource<'a>>> {
    let mut claims = Vec::new();
    for (index, (_, state)) in states.iter().enumerate() {
        // A whole copy that the shard does not serve is as old as its move.
        let copied_in = state.map.moving.as_ref().map_or(state.map.epoch, |moving| moving.id);
        claims.push(((copied_in, 0), index, state.kept()));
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
        ShardState { map, attempt: 1, progress, ..ShardState::new(id) }
    }

    #[test]
    fn a_slot_that_moved_is_taken_from_the_last_shard_whose_archive_has_all_of_it() {
        use Progress::{Complete, Copying, Flipped};
        let runtime = tokio::runtime::Runtime::new().unwrap();
        let _entered = runtime.enter();
        let catalog = Catalog::read(Bucket::over(std::sync::Arc::new(InMemory::new()))).unwrap();
        let store = Store { id: String::new(), catalog };
        let mut withdrawn = state("b", 2, Complete);
        withdrawn.map.epoch = 3;
        let states = [(&store, state("a", 2, Copying)), (&store, withdrawn)];
        assert!(newest_of_each_shard(&states).unwrap()[1].slots.is_empty());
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
