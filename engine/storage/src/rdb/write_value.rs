//! Writes a value in the plain layout of its type, which every server reads and packs as it likes.

use super::output::Output;
use super::{RdbValue, Version, code};
use durablestore_base::number::format_i64;
use durablestore_data::value::stream::{Group, StreamId};
use durablestore_data::value::{Hash, Str, Stream, Value};
use std::io::{self, Write};

pub fn kind_of(value: RdbValue, version: Version) -> u8 {
    match value {
        RdbValue::String(_) | RdbValue::Value(Value::String(_) | Value::LongString(_)) => {
            code::STRING
        }
        RdbValue::Value(Value::List(_)) => code::LIST,
        RdbValue::Value(Value::Set(_)) => code::SET,
        RdbValue::Value(Value::SortedSet(_)) => code::SORTED_SET,
        RdbValue::Value(Value::Hash(hash)) if hash.has_expiring_fields() => match version {
            Version::Valkey => code::VALKEY_EXPIRING_HASH,
            _ => code::REDIS_EXPIRING_HASH,
        },
        RdbValue::Value(Value::Hash(_)) => code::HASH,
        RdbValue::Value(Value::Stream(_)) if version == Version::V10 => code::STREAM_2,
        RdbValue::Value(Value::Stream(_)) => code::STREAM_3,
    }
}

/// The value of [`code::AUX_ACTIVE_TIMES`], where the version has no place for them and a reader's
/// guess, the time last seen, would be wrong.
pub fn active_times(value: RdbValue, version: Version) -> Option<Vec<u8>> {
    let (RdbValue::Value(Value::Stream(stream)), Version::V10) = (value, version) else {
        return None;
    };
    let consumers =
        || stream.groups().flat_map(|(_, group)| group.consumers()).map(|(_, consumer)| consumer);
    consumers().any(|consumer| consumer.active != Some(consumer.seen)).then(|| {
        let times: Vec<_> = consumers()
            .map(|consumer| format_i64(consumer.active.map_or(-1, |at| at.0)).to_vec())
            .collect();
        times.join(&b' ')
    })
}

pub fn write_value(
    output: &mut Output<impl Write>,
    value: RdbValue,
    version: Version,
) -> io::Result<()> {
    match value {
        RdbValue::String(string) => output.value_string(string),
        RdbValue::Value(Value::String(string)) => output.string(string),
        RdbValue::Value(Value::LongString(long)) => output.value_string(Str::Long(long)),
        RdbValue::Value(Value::List(list)) => {
            output.count(list.len())?;
            list.iter().try_for_each(|element| output.string(&element))
        }
        RdbValue::Value(Value::Set(set)) => {
            output.count(set.len())?;
            set.iter().try_for_each(|member| output.string(&member))
        }
        RdbValue::Value(Value::SortedSet(set)) => {
            output.count(set.len())?;
            set.iter().try_for_each(|(member, score)| {
                output.string(member).and_then(|()| output.bytes(&score.to_le_bytes()))
            })
        }
        RdbValue::Value(Value::Hash(hash)) => write_hash(output, hash, version),
        RdbValue::Value(Value::Stream(stream)) => write_stream(output, stream, version),
    }
}

fn write_hash(output: &mut Output<impl Write>, hash: &Hash, version: Version) -> io::Result<()> {
    // Redis has each time before its field, counted from the earliest. Valkey has it after the value.
    let has_times_after = version == Version::Valkey && hash.has_expiring_fields();
    let earliest = hash.next_expiry().filter(|_| !has_times_after);
    earliest.map_or(Ok(()), |at| output.time(at))?;
    output.count(hash.len())?;
    for (field, value) in hash.iter() {
        if let Some(earliest) = earliest {
            output.length(hash.expiry(field).map_or(0, |at| at.0.abs_diff(earliest.0) + 1))?;
        }
        output.string(field)?;
        output.string(value)?;
        if has_times_after {
            output.bytes(&hash.expiry(field).map_or(-1, |at| at.0).to_le_bytes())?;
        }
    }
    Ok(())
}

fn write_stream(
    output: &mut Output<impl Write>,
    stream: &Stream,
    version: Version,
) -> io::Result<()> {
    let (entries, mut listpack) = (stream.entries(), Vec::new());
    output.count(entries.nodes().len())?;
    for node in entries.nodes() {
        listpack.clear();
        node.write_listpack(&mut listpack);
        output.string(&node.base().to_be_bytes())?;
        output.string(&listpack)?;
    }
    output.length(entries.len())?;
    for id in [entries.last_id(), entries.first_id(), entries.max_deleted_id()] {
        write_id(output, id)?;
    }
    output.length(entries.added())?;
    output.count(stream.groups().len())?;
    for (name, group) in stream.groups() {
        output.string(name)?;
        write_group(output, group, version)?;
    }
    Ok(())
}

fn write_group(output: &mut Output<impl Write>, group: &Group, version: Version) -> io::Result<()> {
    write_id(output, group.last_delivered)?;
    output.length(group.entries_read.unwrap_or(u64::MAX))?;
    output.count(group.pending_count())?;
    for (id, delivery) in group.pending_from(StreamId::MIN) {
        output.bytes(&id.to_be_bytes())?;
        output.time(delivery.time)?;
        output.length(delivery.count)?;
    }
    output.count(group.consumers().len())?;
    for (name, consumer) in group.consumers() {
        output.string(name)?;
        output.time(consumer.seen)?;
        if version > Version::V10 {
            output.bytes(&consumer.active.map_or(-1, |at| at.0).to_le_bytes())?;
        }
        output.count(consumer.pending_count())?;
        consumer.pending_from(StreamId::MIN).try_for_each(|id| output.bytes(&id.to_be_bytes()))?;
    }
    Ok(())
}

fn write_id(output: &mut Output<impl Write>, id: StreamId) -> io::Result<()> {
    output.length(id.millis)?;
    output.length(id.sequence)
}
