//! Reads a stream.
//!
//! ```text
//! (base ID, listpack) ... | length | last ID | [2: first ID, highest deleted ID, entries added]
//! groups | [4: records of idempotent XADDs]
//! each group:    name | last ID | [2: entries read] | (pending ID, time, count) ... | consumers
//!                | [5: released ID ...]
//! each consumer: name | seen time | [3: active time] | pending ID ...
//! the records:   seconds | maximum | (producer, (message ID, entry ID) ...) ... | added | duplicates
//! ```

use super::error::require;
use super::input::Input;
use super::read_value::Scratch;
use super::{Problem, code};
use durablestore_base::number::parse_i64;
use durablestore_base::time::UnixMillis;
use durablestore_data::value::stream::{
    Entries, Group, Idempotency, Node, Retention, Stream, StreamId,
};
use std::collections::BTreeMap;
use std::io::Read;

/// The most that any of a stream's counters can reach in Redis.
const MAX_COUNT: u64 = i64::MAX as u64;

pub fn read_stream(
    input: &mut Input<impl Read>,
    kind: u8,
    scratch: &mut Scratch,
) -> Result<Stream, Problem> {
    let mut stream = Stream::default();
    read_entries(input, kind, stream.entries_mut(), scratch)?;
    let mut name = Vec::new();
    for _ in 0..input.length()? {
        input.string(&mut name)?;
        let group = read_group(input, kind, stream.entries(), scratch)?;
        require(stream.add_group(&name, group), "a consumer group appears twice")?;
    }
    if kind >= code::STREAM_4 {
        read_idempotency(input, stream.idempotency_mut(), scratch)?;
    }
    Ok(stream)
}

/// Applies the value of [`code::AUX_ACTIVE_TIMES`].
pub fn apply_active_times(stream: &mut Stream, times: &[u8]) {
    let mut times = times.split(|&byte| byte == b' ').map_while(parse_i64);
    for (group_name, group) in stream.clone().groups() {
        for ((name, _), time) in group.consumers().zip(&mut times) {
            let group = stream.group_mut(group_name);
            if let Some(consumer) = group.and_then(|(group, _)| group.consumer_mut(name)) {
                consumer.active = active_time(UnixMillis(time));
            }
        }
    }
}

fn read_entries(
    input: &mut Input<impl Read>,
    kind: u8,
    entries: &mut Entries,
    scratch: &mut Scratch,
) -> Result<(), Problem> {
    for _ in 0..input.length()? {
        scratch.drop_if_skimming(entries);
        let text = &mut scratch.first;
        let base = input.string(text)?.try_into().map(StreamId::from_be_bytes);
        let base = base.map_err(|_| Problem::Malformed("a stream node's key is not an ID"))?;
        let node = Node::from_listpack(base, input.string(text)?);
        if let Some(node) = node.ok_or(Problem::Malformed("a stream node is malformed"))? {
            require(entries.append_node(node), "a stream's nodes are out of order")?;
        }
    }
    // Early servers could leave this count too high, and later ones carry the error along.
    require(input.length()? >= entries.len(), "a stream has more entries than its length")?;
    let last_id = read_id(input)?;
    require(last_id >= entries.last_id(), "a stream has an entry past its last ID")?;
    let (mut max_deleted_id, mut added) = (StreamId::MIN, 0);
    if kind != code::STREAM_1 {
        let _first_id = read_id(input)?;
        (max_deleted_id, added) = (read_id(input)?, input.length()?);
    }
    // These two only feed estimates, and not every server's XSETID has kept them in range.
    entries.set_history(
        last_id,
        added.clamp(entries.len(), MAX_COUNT),
        max_deleted_id.min(last_id),
    );
    Ok(())
}

fn read_group(
    input: &mut Input<impl Read>,
    kind: u8,
    entries: &Entries,
    scratch: &mut Scratch,
) -> Result<Group, Problem> {
    let Scratch { first: text, skims, .. } = scratch;
    let last_delivered = read_id(input)?;
    let entries_read = match kind {
        code::STREAM_1 => entries.added_up_to(last_delivered),
        _ => Some(input.length()?).filter(|&read| read <= MAX_COUNT),
    };
    let mut group = Group::new(last_delivered, entries_read);

    let mut unowned = BTreeMap::new();
    for _ in 0..input.length()? {
        let id = StreamId::from_be_bytes(input.array()?);
        let delivery = (input.time()?.max(UnixMillis(0)), input.length()?.min(MAX_COUNT));
        let is_new = *skims || unowned.insert(id, delivery).is_none();
        require(is_new && id != StreamId::MIN, "a pending ID is zero or appears twice")?;
    }
    for _ in 0..input.length()? {
        let (name, seen) = (input.string(text)?, input.time()?);
        let active = if kind >= code::STREAM_3 { input.time()? } else { seen };
        require(group.add_consumer(name, seen), "a consumer appears twice")?;
        group.consumer_mut(name).expect("it was just added").active = active_time(active);
        for _ in 0..input.length()? {
            let id = StreamId::from_be_bytes(input.array()?);
            if *skims {
                continue;
            }
            let (time, count) = unowned
                .remove(&id)
                .ok_or(Problem::Malformed("a consumer holds an ID that is not its to hold"))?;
            group.deliver(id, name, time, count);
        }
    }
    for _ in 0..if kind == code::STREAM_5 { input.length()? } else { 0 } {
        let id = StreamId::from_be_bytes(input.array()?);
        if !*skims {
            let not_pending = Problem::Malformed("a released ID is not pending, or has a consumer");
            group.release(id, unowned.remove(&id).ok_or(not_pending)?.1);
        }
    }
    require(unowned.is_empty(), "a pending ID has no consumer")?;
    Ok(group)
}

/// Keeps expired records too, as the keyspace does.
fn read_idempotency(
    input: &mut Input<impl Read>,
    idempotency: &mut Idempotency,
    scratch: &mut Scratch,
) -> Result<(), Problem> {
    let (seconds, records) = (input.length()?, input.length()?);
    let is_valid = Retention::SECONDS.contains(&seconds) && Retention::RECORDS.contains(&records);
    require(is_valid, "a stream's IDMP-DURATION or IDMP-MAXSIZE is out of range")?;
    idempotency.reset(Retention { seconds, records });
    let mut producer = Vec::new();
    for _ in 0..input.length()? {
        input.string(&mut producer)?;
        for _ in 0..input.length()? {
            let (message, id) = (input.string(&mut scratch.first)?, read_id(input)?);
            require(!producer.is_empty() && !message.is_empty(), "an idempotent ID is empty")?;
            if !scratch.skims {
                idempotency.record(&producer, message, id);
            }
        }
    }
    idempotency.added = input.length()?.min(MAX_COUNT);
    idempotency.duplicates = input.length()?.min(MAX_COUNT);
    Ok(())
}

fn read_id(input: &mut Input<impl Read>) -> Result<StreamId, Problem> {
    Ok(StreamId::new(input.length()?, input.length()?))
}

fn active_time(stored: UnixMillis) -> Option<UnixMillis> {
    (stored.0 != -1).then_some(stored)
}

#[cfg(test)]
mod tests {
    use super::*;

    /// `XCLAIM` cannot set such a time, so a BASE that is written as commands could not keep it.
    #[test]
    fn a_delivery_time_before_1970_is_read_as_zero() {
        let (id, time) = (StreamId::new(1, 0), (-5i64).to_le_bytes());
        let no_entries = [0, 0, 1, 0, 0, 0, 0, 0, 1];
        let group = [1, 1, b'g', 1, 0, 1];
        let pending = [&[1][..], &id.to_be_bytes(), &time, &[1]].concat();
        let consumer = [&[1, 1, b'c'][..], &[0; 8], &[1], &id.to_be_bytes()].concat();
        let bytes = [&no_entries[..], &group, &pending, &consumer].concat();
        let mut input = Input::new(&bytes[..], 64);
        let stream = read_stream(&mut input, code::STREAM_2, &mut Scratch::default()).unwrap();
        let (_, group) = stream.groups().next().unwrap();
        assert_eq!(group.delivery(id).unwrap().time, UnixMillis(0));
    }
}
