//! `bit`: operations on 32-bit integers, which take numbers modulo 2^32 and give signed results.

use crate::lua::{Lua, Native, NativeResult, Raise, Slot};

pub const NATIVES: &[(&str, Native)] = &[
    ("tobit", |lua| result(lua, bits(lua, 1)?)),
    ("bnot", |lua| result(lua, !bits(lua, 1)?)),
    ("bswap", |lua| result(lua, bits(lua, 1)?.swap_bytes())),
    ("band", |lua| fold(lua, |left, right| left & right)),
    ("bor", |lua| fold(lua, |left, right| left | right)),
    ("bxor", |lua| fold(lua, |left, right| left ^ right)),
    ("lshift", |lua| shift(lua, u32::wrapping_shl)),
    ("rshift", |lua| shift(lua, u32::wrapping_shr)),
    ("arshift", |lua| shift(lua, |bits, by| (bits as i32).wrapping_shr(by) as u32)),
    ("rol", |lua| shift(lua, u32::rotate_left)),
    ("ror", |lua| shift(lua, u32::rotate_right)),
    ("tohex", tohex),
];

fn bits(lua: &Lua, slot: Slot) -> Result<u32, Raise> {
    /// Adding this rounds a number to an integer, and leaves that in the low bits of the mantissa.
    const ALIGNER: f64 = (3u64 << 51) as f64;
    Ok((lua.check_number(slot)? + ALIGNER).to_bits() as u32)
}

fn result(lua: &Lua, bits: u32) -> NativeResult {
    lua.return_number((bits as i32).into())
}

fn fold(lua: &Lua, combine: fn(u32, u32) -> u32) -> NativeResult {
    let all = (2..=lua.top())
        .try_fold(bits(lua, 1)?, |all, slot| bits(lua, slot).map(|next| combine(all, next)));
    result(lua, all?)
}

fn shift(lua: &Lua, operation: fn(u32, u32) -> u32) -> NativeResult {
    result(lua, operation(bits(lua, 1)?, bits(lua, 2)?))
}

/// A negative number of digits asks for capitals.
fn tohex(lua: &mut Lua) -> NativeResult {
    let (value, digits) = (bits(lua, 1)?, if lua.top() < 2 { 8 } else { bits(lua, 2)? as i32 });
    let text = if digits < 0 { format!("{value:08X}") } else { format!("{value:08x}") };
    lua.return_bytes(&text[8 - digits.unsigned_abs().min(8) as usize..])
}
