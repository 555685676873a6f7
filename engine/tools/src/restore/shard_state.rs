//! Finds a shard's state in its backups and its archived log. The state says which of the shard's keys
//! it served, and which were only the copies of a move.

use super::plan::RestorePlan;
use crate::bucket::Bucket;
use crate::encryption::Identities;
use crate::error::context;
use crate::segment::{self, for_each_unit};
use durablestore_roles::shards::{ShardState, SlotSet};
use durablestore_storage::backup::record::damaged;
use durablestore_storage::commit::marks::{AUX_SHARD, marked_shard_state};
use durablestore_storage::rdb;
use std::io::{self, Read};

/// `None` for a shard with no map, which hides none of its keys.
pub fn served_slots(state: &ShardState) -> Option<SlotSet> {
    (state.map.epoch > 0).then(|| state.owned())
}

pub fn shard_state_in(aux_name: &[u8], value: &[u8]) -> Option<ShardState> {
    serde_json::from_slice(value).ok().filter(|_| aux_name == AUX_SHARD)
}

/// Reads RDB data up to its first key.
pub fn state_in_snapshot(source: impl Read) -> io::Result<Option<ShardState>> {
    let mut reader = rdb::Reader::new(source).map_err(damaged)?;
    reader.skim();
    loop {
        match reader.next_record().map_err(damaged)? {
            Some(rdb::Record::Aux { name, value })
                if let Some(state) = shard_state_in(name, value) =>
            {
                return Ok(Some(state));
            }
            None | Some(rdb::Record::Key(..)) => return Ok(None),
            Some(_) => {}
        }
    }
}

/// With `id`, the states of other shards are ignored.
pub fn last_state_in_stream(stream: &[u8], id: Option<&str>) -> io::Result<Option<ShardState>> {
    let mut last = None;
    // Most of a log has no such mark, and need not be parsed.
    if memchr::memmem::find(stream, b"\r\nshard:").is_some() {
        for_each_unit(stream, |_, commands| {
            let states =
                commands.iter(stream).filter_map(|(_, command)| marked_shard_state(&command));
            let states = states.filter_map(|json| serde_json::from_slice::<ShardState>(json).ok());
            last = states.filter(|it| id.is_none_or(|id| it.id == id)).last().or(last.take());
        })?;
    }
    Ok(last)
}

/// The state at the end of a plan, which is found without loading any keys.
pub fn state_after(
    bucket: &Bucket,
    plan: &RestorePlan,
    keys: &Identities,
) -> io::Result<Option<ShardState>> {
    let (base, place) = &plan.bases[0];
    let mut parts = plan.parts_from(*place);
    parts.reverse();
    let segments = segment::fetch(bucket, parts.iter().map(|(it, _)| *it).collect());
    for ((segment, opened), (_, part)) in segments.zip(parts) {
        let stream = segment.stream(bucket, &opened?, keys)?;
        let [start, end] = [part.start, part.end].map(|offset| (offset - segment.from) as usize);
        if let found @ Some(_) = last_state_in_stream(&stream[start..end], None)? {
            return Ok(found);
        }
    }
    let object = bucket.read(&base.key())?;
    keys.open(object).and_then(state_in_snapshot).map_err(context(bucket.url_of(&base.key())))
}
