//! A key as the commands that rebuild it, for a BASE that is written as commands.
//!
//! Redis 7.0 runs all of them, unless the value needs a [newer Redis](Value::oldest_redis). Of those
//! newer commands, Valkey 9 has only `HPEXPIREAT`.

use super::{Key, RdbValue};
use durablestore_base::number::{format_f64, format_i64};
use durablestore_base::resp::OwnedArgs;
use durablestore_data::value::stream::{
    Delivery, Entries, Idempotency, Retention, Stream, StreamId,
};
use durablestore_data::value::{Hash, Str, Value};
use std::io;

/// A command ends after this many items, or once they come to this many bytes.
const BATCH_ITEMS: usize = 64;
const BATCH_BYTES: usize = 1 << 20;

/// Takes one command, as its arguments.
pub type Emit<'a> = dyn FnMut(&[&[u8]]) -> io::Result<()> + 'a;

/// Emits the commands that create `key` in the selected database, where it must not exist.
pub fn rebuild(key: &Key, value: RdbValue, emit: &mut Emit) -> io::Result<()> {
    let name = key.name;
    match value {
        RdbValue::String(string) => rebuild_string(name, string, emit)?,
        RdbValue::Value(Value::String(bytes)) => rebuild_string(name, Str::Whole(bytes), emit)?,
        RdbValue::Value(Value::LongString(long)) => rebuild_string(name, Str::Long(long), emit)?,
        RdbValue::Value(Value::List(list)) => {
            in_batches(b"RPUSH", name, list.iter(), emit, |batch, item| batch.push(item))?;
        }
        RdbValue::Value(Value::Set(set)) => {
            in_batches(b"SADD", name, set.iter(), emit, |batch, member| batch.push(member))?;
        }
        RdbValue::Value(Value::SortedSet(set)) => {
            in_batches(b"ZADD", name, set.iter(), emit, |batch, (member, score)| {
                batch.push(format_f64(score));
                batch.push(member);
            })?;
        }
        RdbValue::Value(Value::Hash(hash)) => rebuild_hash(name, hash, emit)?,
        RdbValue::Value(Value::Stream(stream)) => rebuild_stream(name, stream, emit)?,
        RdbValue::Value(Value::Array(array)) => {
            in_batches(b"ARMSET", name, array.iter(), emit, |batch, (index, element)| {
                batch.push(index.to_string());
                batch.push(element);
            })?;
            if array.cursor() > 0 {
                emit(&[b"ARSEEK", name, array.cursor().to_string().as_bytes()])?;
            }
        }
    }
    key.expires_at.map_or(Ok(()), |time| emit(&[b"PEXPIREAT", name, &format_i64(time.0)]))
}

/// Like [`rebuild`], with the same digest for every value. Deleting a stand-in raises a stream's highest
/// deleted ID, which no command can set back to zero, so such a stream becomes one `RESTORE`.
pub fn rebuild_exactly(key: &Key, value: RdbValue, emit: &mut Emit) -> io::Result<()> {
    let RdbValue::Value(Value::Stream(stream)) = value else { return rebuild(key, value, emit) };
    let entries = stream.entries();
    let mut pending = stream.groups().flat_map(|(_, group)| group.pending_from(entries.first_id()));
    if entries.is_empty()
        || entries.max_deleted_id() != StreamId::MIN
        || pending.all(|(id, _)| entries.get(id).is_some())
    {
        return rebuild(key, value, emit);
    }
    let expiry = format_i64(key.expires_at.map_or(0, |time| time.0));
    emit(&[b"RESTORE", key.name, &expiry, &super::payload::encode(value, true), b"ABSTTL"])
}

fn rebuild_string(key: &[u8], string: Str, emit: &mut Emit) -> io::Result<()> {
    emit(&[b"SET", key, string.head()])?;
    string.parts().skip(1).try_for_each(|part| emit(&[b"APPEND", key, part]))
}

fn in_batches<T>(
    command: &[u8],
    key: &[u8],
    items: impl Iterator<Item = T>,
    emit: &mut Emit,
    push: impl Fn(&mut OwnedArgs, T),
) -> io::Result<()> {
    let mut items = items.peekable();
    while items.peek().is_some() {
        let mut batch = OwnedArgs::default();
        for item in items.by_ref().take(BATCH_ITEMS) {
            push(&mut batch, item);
            if batch.memory_usage() > BATCH_BYTES {
                break;
            }
        }
        emit(&[command, key].into_iter().chain(batch.args()).collect::<Vec<_>>())?;
    }
    Ok(())
}

fn rebuild_hash(key: &[u8], hash: &Hash, emit: &mut Emit) -> io::Result<()> {
    in_batches(b"HSET", key, hash.iter(), emit, |batch, (field, value)| {
        batch.push(field);
        batch.push(value);
    })?;
    for (field, time) in hash.expiries() {
        emit(&[b"HPEXPIREAT", key, &format_i64(time.0), b"FIELDS", b"1", field])?;
    }
    Ok(())
}

/// No command sets when a consumer was last seen or active, so those two times are not carried.
fn rebuild_stream(key: &[u8], stream: &Stream, emit: &mut Emit) -> io::Result<()> {
    let entries = stream.entries();
    // XCLAIM only makes an ID pending while its entry exists. So an entry that has left the stream
    // but is still pending comes back as a stand-in, and leaves again once it has been claimed.
    let pending = stream.groups().flat_map(|(_, group)| group.pending_from(StreamId::MIN));
    let mut stand_ins: Vec<_> =
        pending.map(|(id, _)| id).filter(|&id| entries.get(id).is_none()).collect();
    if entries.is_empty() {
        stand_ins.push(StreamId::new(0, 1));
    }
    stand_ins.sort_unstable();
    stand_ins.dedup();

    add_entries(key, entries, &stand_ins, emit)?;
    for (name, group) in stream.groups() {
        emit(&[b"XGROUP", b"CREATE", key, name, &group.last_delivered.text()])?;
        for (consumer, _) in group.consumers() {
            emit(&[b"XGROUP", b"CREATECONSUMER", key, name, consumer])?;
        }
        for (id, delivery) in group.pending_from(StreamId::MIN) {
            claim(key, name, id, delivery, emit)?;
        }
        for id in group.released() {
            let count = format_i64(group.delivery(id).expect("it is pending").count as i64);
            let (id, options) = (id.text(), [&b"RETRYCOUNT"[..], &count, b"FORCE"]);
            emit(&[&[b"XNACK", key, name, b"FAIL", b"IDS", b"1", &id][..], &options].concat())?;
        }
    }
    rebuild_idempotency(key, stream.idempotency(), emit)?;
    remove_stand_ins(key, entries, &stand_ins, emit)?;

    let (added, deleted) = (format_i64(entries.added() as i64), entries.max_deleted_id().text());
    let last_id = entries.last_id().text();
    emit(&[b"XSETID", key, &last_id, b"ENTRIESADDED", &added, b"MAXDELETEDID", &deleted])?;
    // These come last because newer servers cap the count at the entries added so far.
    for (name, group) in stream.groups() {
        if let Some(read) = group.entries_read {
            let (id, read) = (group.last_delivered.text(), format_i64(read as i64));
            emit(&[b"XGROUP", b"SETID", key, name, &id, b"ENTRIESREAD", &read])?;
        }
    }
    Ok(())
}

/// Redis refuses the record of an entry that has left the stream, and goes on without it.
fn rebuild_idempotency(key: &[u8], idempotency: &Idempotency, emit: &mut Emit) -> io::Result<()> {
    let retention = idempotency.retention();
    if retention != Retention::default() {
        let [seconds, records] =
            [retention.seconds, retention.records].map(|it| format_i64(it as i64));
        emit(&[b"XCFGSET", key, b"IDMP-DURATION", &seconds, b"IDMP-MAXSIZE", &records])?;
    }
    for (name, producer) in idempotency.producers() {
        for (id, message) in producer.records() {
            emit(&[b"XIDMPRECORD", key, name, message, &id.text()])?;
        }
    }
    Ok(())
}

fn add_entries(
    key: &[u8],
    entries: &Entries,
    stand_ins: &[StreamId],
    emit: &mut Emit,
) -> io::Result<()> {
    let mut stand_ins = stand_ins.iter().peekable();
    for entry in entries.iter().map(Some).chain([None]) {
        while let Some(id) = stand_ins.next_if(|&&id| entry.is_none_or(|entry| id < entry.id)) {
            emit(&[b"XADD", key, &id.text(), b"", b""])?;
        }
        if let Some(entry) = entry {
            let (id, items) = (entry.id.text(), entry.items().collect::<Vec<_>>());
            let arguments = [b"XADD", key, &id].into_iter().chain(items.iter().map(|item| &**item));
            emit(&arguments.collect::<Vec<_>>())?;
        }
    }
    Ok(())
}

fn claim(
    key: &[u8],
    group: &[u8],
    id: StreamId,
    delivery: &Delivery,
    emit: &mut Emit,
) -> io::Result<()> {
    let Some(consumer) = &delivery.consumer else { return Ok(()) };
    let (id, time) = (id.text(), format_i64(delivery.time.0));
    let count = format_i64(delivery.count as i64);
    let target: [&[u8]; 6] = [b"XCLAIM", key, group, consumer, b"0", &id];
    emit(&[target, [b"TIME", &time, b"RETRYCOUNT", &count, b"FORCE", b"JUSTID"]].concat())
}

fn remove_stand_ins(
    key: &[u8],
    entries: &Entries,
    stand_ins: &[StreamId],
    emit: &mut Emit,
) -> io::Result<()> {
    // XDEL leaves a highest deleted ID that XSETID cannot put back to zero. Trimming leaves none.
    let leading = stand_ins.partition_point(|&id| entries.is_empty() || id < entries.first_id());
    let deleted = &stand_ins[leading..];
    in_batches(b"XDEL", key, deleted.iter(), emit, |batch, id| batch.push(id.text()))?;
    if leading > 0 {
        emit(&[b"XTRIM", key, b"MAXLEN", &format_i64(entries.len() as i64)])?;
    }
    match deleted.last().filter(|&&id| id > entries.last_id()) {
        // XSETID refuses to go below the highest deleted ID, so that has to come down first.
        Some(id) => emit(&[b"XSETID", key, &id.text(), b"MAXDELETEDID", b"0-1"]),
        None => Ok(()),
    }
}
