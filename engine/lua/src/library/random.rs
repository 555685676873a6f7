//! `math.random` by POSIX's `lrand48`, so that a seed gives the numbers that it gives in Redis on any system.

use crate::lua::{Lua, Native, NativeResult, Raise, Slot};

const MULTIPLIER: u64 = 0x5_DEEC_E66D;
const INCREMENT: u64 = 0xB;
const STATE_MASK: u64 = (1 << 48) - 1;
const FIRST_STATE: u64 = 0x1234_ABCD_330E;
const SEED_SUFFIX: u64 = 0x330E;

/// The two functions share a table, whose one item is the state.
pub fn install(lua: &mut Lua, math: Slot) {
    let shared = lua.push_table(1);
    store(lua, shared, FIRST_STATE);
    for (name, native) in [("random", random as Native), ("randomseed", seed)] {
        lua.push_copy(shared);
        lua.push_closure(native);
        lua.set_field(math, name);
    }
    lua.pop();
}

fn store(lua: &mut Lua, shared: Slot, state: u64) {
    lua.push_number(state as f64);
    lua.set_item(shared, 1);
}

fn seed(lua: &mut Lua) -> NativeResult {
    let state = u64::from(lua.check_integer(1)? as u32) << 16 | SEED_SUFFIX;
    let shared = lua.push_captured();
    store(lua, shared, state);
    Ok(0)
}

fn random(lua: &mut Lua) -> NativeResult {
    let (arguments, shared) = (lua.top(), lua.push_captured());
    let state = lua.number_item(shared, 1).unwrap_or_default() as u64;
    let state = state.wrapping_mul(MULTIPLIER).wrapping_add(INCREMENT) & STATE_MASK;
    store(lua, shared, state);
    let fraction = ((state >> 17) % i32::MAX as u64) as f64 / f64::from(i32::MAX);
    let (low, high) = match arguments {
        0 => return lua.return_number(fraction),
        1 => (1, lua.check_integer(1)?),
        2 => (lua.check_integer(1)?, lua.check_integer(2)?),
        _ => return Err(Raise::message("wrong number of arguments")),
    };
    if low > high {
        return Err(Raise::argument(arguments, "interval is empty"));
    }
    lua.return_number((fraction * (high as f64 - low as f64 + 1.0)).floor() + low as f64)
}
