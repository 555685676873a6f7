//! `cmsgpack`: MessagePack without its binary and extension types.

use super::{TableKeys, append};
use crate::lua::{Lua, Native, NativeResult, Raise, Slot, Value};

pub const NATIVES: &[(&str, Native)] = &[
    ("pack", pack),
    ("unpack", |lua| unpack(lua, 0, 0)),
    ("unpack_one", |lua| unpack(lua, 1, lua.optional_integer(2)?.unwrap_or(0))),
    ("unpack_limit", |lua| {
        unpack(lua, lua.check_integer(2)?, lua.optional_integer(3)?.unwrap_or(0))
    }),
];

/// A table deeper than this is packed as nil, which also ends a cycle.
const MAX_PACK_DEPTH: usize = 16;
const MAX_UNPACK_DEPTH: usize = 1000;
/// The values that one level of nesting keeps on the stack.
const SLOTS_PER_LEVEL: usize = 4;

fn pack(lua: &mut Lua) -> NativeResult {
    if lua.top() == 0 {
        return Err(Raise::argument(0, "MessagePack pack needs input."));
    }
    let mut out = Vec::new();
    (1..=lua.top()).try_for_each(|slot| write(lua, slot, 0, &mut out))?;
    lua.return_bytes(out)
}

fn write(lua: &mut Lua, slot: Slot, depth: usize, out: &mut Vec<u8>) -> Result<(), Raise> {
    match lua.value(slot) {
        Value::Boolean(value) => append(out, &[0xc2 + u8::from(value)]),
        Value::Number(number) => write_number(number, out),
        Value::String(bytes) => {
            match bytes.len() {
                len @ ..32 => tagged(out, 0xa0 | len as u8, 0, 0),
                len @ ..256 => tagged(out, 0xd9, len as u64, 1),
                len => long_header(out, 0xda, len),
            }?;
            append(out, bytes)
        }
        Value::Table if depth < MAX_PACK_DEPTH => write_table(lua, slot, depth + 1, out),
        _ => append(out, &[0xc0]),
    }
}

fn write_table(lua: &mut Lua, table: Slot, depth: usize, out: &mut Vec<u8>) -> Result<(), Raise> {
    if !lua.has_room(SLOTS_PER_LEVEL) {
        return Err(Raise::message("Too many arguments for MessagePack pack."));
    }
    let TableKeys { entries, last_position } = TableKeys::of(lua, table);
    let is_array = last_position == Some(entries);
    let (short, long) = if is_array { (0x90, 0xdc) } else { (0x80, 0xde) };
    if entries < 16 {
        tagged(out, short | entries as u8, 0, 0)
    } else {
        long_header(out, long, entries)
    }?;
    if !is_array {
        return lua.for_each(table, |lua, key, value| {
            write(lua, key, depth, out)?;
            write(lua, value, depth, out)
        });
    }
    for position in 1..=entries {
        let item = lua.push_item(table, position);
        write(lua, item, depth, out)?;
        lua.pop();
    }
    Ok(())
}

fn write_number(number: f64, out: &mut Vec<u8>) -> Result<(), Raise> {
    if number.fract() != 0.0 || !(i64::MIN as f64..-(i64::MIN as f64)).contains(&number) {
        let single = number as f32;
        return if f64::from(single) == number {
            tagged(out, 0xca, single.to_bits().into(), 4)
        } else {
            tagged(out, 0xcb, number.to_bits(), 8)
        };
    }
    let integer = number as i64;
    let (tag, width) = match integer {
        -32..=127 => (integer as u8, 0),
        0x80..=0xff => (0xcc, 1),
        0x100..=0xffff => (0xcd, 2),
        0x1_0000..=0xffff_ffff => (0xce, 4),
        0x1_0000_0000.. => (0xcf, 8),
        -0x80..-32 => (0xd0, 1),
        -0x8000..-0x80 => (0xd1, 2),
        -0x8000_0000..-0x8000 => (0xd2, 4),
        _ => (0xd3, 8),
    };
    tagged(out, tag, integer as u64, width)
}

/// A 16-bit length after `tag`, or a 32-bit one after the next tag.
fn long_header(out: &mut Vec<u8>, tag: u8, len: usize) -> Result<(), Raise> {
    if len <= 0xffff {
        tagged(out, tag, len as u64, 2)
    } else {
        tagged(out, tag + 1, len as u64, 4)
    }
}

fn tagged(out: &mut Vec<u8>, tag: u8, value: u64, width: usize) -> Result<(), Raise> {
    out.push(tag);
    append(out, &value.to_be_bytes()[8 - width..])
}

/// With a limit or an offset, the first result is the offset of what is left, or -1.
fn unpack(lua: &mut Lua, limit: i64, offset: i64) -> NativeResult {
    let input = lua.check_text(1)?.to_vec();
    if offset < 0 || limit < 0 {
        return Err(Raise::Message(format!(
            "Invalid request to unpack with offset of {offset} and limit of {limit}."
        )));
    }
    let mut rest = input.get(offset as usize..).ok_or_else(|| {
        Raise::Message(format!("Start offset {offset} greater than input length {}.", input.len()))
    })?;
    let takes_all = limit == 0 && offset == 0;
    lua.truncate(0);
    while !rest.is_empty() && (takes_all || lua.top() < limit as usize) {
        read(lua, &mut rest, 0)?;
    }
    if !takes_all {
        lua.push_number(if rest.is_empty() { -1.0 } else { (input.len() - rest.len()) as f64 });
        lua.insert(1);
    }
    Ok(lua.top())
}

fn read(lua: &mut Lua, input: &mut &[u8], depth: usize) -> Result<(), Raise> {
    lua.check_memory()?;
    if depth > MAX_UNPACK_DEPTH {
        return Err(Raise::message("Too many nested data structures in input."));
    }
    if !lua.has_room(SLOTS_PER_LEVEL) {
        return Err(Raise::message(
            "too many return values at once; use unpack_one or unpack_limit instead.",
        ));
    }
    let tag = take(input, 1)?[0];
    match tag {
        0xc0 => lua.push_nil(),
        0xc2 | 0xc3 => lua.push_boolean(tag == 0xc3),
        ..0x80 | 0xe0.. => lua.push_number((tag as i8).into()),
        0xca => lua.push_number(f32::from_bits(unsigned(input, 4)? as u32).into()),
        0xcb => lua.push_number(f64::from_bits(unsigned(input, 8)?)),
        0xcc..=0xcf => lua.push_number(unsigned(input, 1 << (tag - 0xcc))? as f64),
        0xd0..=0xd3 => {
            let width = 1 << (tag - 0xd0);
            let unused = 64 - 8 * width;
            lua.push_number(((unsigned(input, width)? << unused) as i64 >> unused) as f64)
        }
        0xa0..=0xbf => lua.push_bytes(take(input, usize::from(tag & 0x1f))?),
        0xd9..=0xdb => {
            let len = unsigned(input, 1 << (tag - 0xd9))?;
            lua.push_bytes(take(input, len as usize)?)
        }
        0x80..=0x9f => read_table(lua, input, (tag & 0xf).into(), tag >= 0x90, depth + 1)?,
        0xdc..=0xdf => {
            let len = unsigned(input, 2 << (tag & 1))?;
            read_table(lua, input, len as usize, tag < 0xde, depth + 1)?
        }
        _ => return Err(Raise::message("Bad data format in input.")),
    };
    Ok(())
}

fn read_table(
    lua: &mut Lua,
    input: &mut &[u8],
    len: usize,
    is_array: bool,
    depth: usize,
) -> Result<Slot, Raise> {
    let table = lua.push_table(if is_array { len.min(input.len()) } else { 0 });
    for position in 1..=len {
        read(lua, input, depth)?;
        if is_array {
            lua.set_item(table, position);
        } else {
            read(lua, input, depth)?;
            lua.set(table)?;
        }
    }
    Ok(table)
}

fn unsigned(input: &mut &[u8], width: usize) -> Result<u64, Raise> {
    Ok(take(input, width)?.iter().fold(0, |value, &byte| value << 8 | u64::from(byte)))
}

fn take<'a>(input: &mut &'a [u8], len: usize) -> Result<&'a [u8], Raise> {
    input.split_off(..len).ok_or_else(|| Raise::message("Missing bytes in input."))
}
