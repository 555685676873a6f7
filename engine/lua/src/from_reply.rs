//! Turns a command's reply into the Lua value that a script gets.

use crate::api::push_counted_error;
use crate::lua::{Lua, Raise};
use durablestore_base::number::{parse_f64, parse_i64};

/// Pushes the first reply in `bytes`, and moves past it. The bytes are the engine's own, so they are
/// well formed and shallow.
pub fn push_reply(lua: &mut Lua, bytes: &mut &[u8]) -> Result<(), Raise> {
    lua.check_memory()?;
    let end = memchr::memchr(b'\r', bytes).expect("a reply begins with a line");
    let (marker, line) = (bytes[0], &bytes[1..end]);
    *bytes = &bytes[end + 2..];
    let len = || parse_i64(line).and_then(|len| usize::try_from(len).ok());
    match (marker, len()) {
        (b'$', Some(len)) => drop(lua.push_bytes(take(bytes, len))),
        (b'*' | b'>', Some(len)) => {
            let table = lua.push_table(len);
            for position in 1..=len {
                push_reply(lua, bytes)?;
                lua.set_item(table, position);
            }
        }
        (b'$' | b'*', None) => drop(lua.push_boolean(false)),
        (b':', _) => drop(lua.push_number(parse_i64(line).unwrap_or_default() as f64)),
        (b'#', _) => drop(lua.push_boolean(line == b"t")),
        (b'+' | b'(', _) => {
            lua.push_bytes(line);
            lua.wrap(if marker == b'+' { "ok" } else { "big_number" });
        }
        (b'-', _) => push_counted_error(lua, line),
        (b',', _) => {
            lua.push_number(parse_f64(line).unwrap_or(f64::NAN));
            lua.wrap("double");
        }
        (b'%' | b'~', Some(len)) => push_collection(lua, bytes, len, marker == b'%')?,
        (b'=', Some(len)) => {
            let (format, text) = take(bytes, len).split_at(3);
            lua.push_bytes(format);
            let table = lua.wrap("format");
            lua.push_bytes(&text[1..]);
            lua.set_field(table, "string");
            lua.wrap("verbatim_string");
        }
        // Scripts do not see attributes.
        (b'|', Some(len)) => {
            push_collection(lua, bytes, len, true)?;
            lua.pop();
            push_reply(lua, bytes)?;
        }
        _ => drop(lua.push_nil()),
    }
    Ok(())
}

fn push_collection(
    lua: &mut Lua,
    bytes: &mut &[u8],
    len: usize,
    is_map: bool,
) -> Result<(), Raise> {
    let table = lua.push_table(0);
    for _ in 0..len {
        push_reply(lua, bytes)?;
        if is_map {
            push_reply(lua, bytes)?;
        } else {
            lua.push_boolean(true);
        }
        lua.set(table)?;
    }
    lua.wrap(if is_map { "map" } else { "set" });
    Ok(())
}

fn take<'a>(bytes: &mut &'a [u8], len: usize) -> &'a [u8] {
    let (taken, rest) = bytes.split_at(len);
    *bytes = &rest[2..];
    taken
}
