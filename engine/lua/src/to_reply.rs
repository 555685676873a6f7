//! Turns what a script returned or raised into its client's reply. No metamethod runs.

use crate::api::COUNTED;
use crate::lua::{Lua, Slot, Value};
use durablestore_base::command::{CommandError, CommandResult, err};
use durablestore_base::resp::{Protocol, Reply};

const MAX_DEPTH: usize = 1000;
/// The values that one level of nesting keeps on the stack.
const SLOTS_PER_LEVEL: usize = 6;

pub struct ReplyWriter<'a> {
    pub reply: &'a mut Reply,
    /// Called for each error that is written as an element of the reply, for the error statistics.
    pub count_error: &'a mut dyn FnMut(&CommandError),
    /// The protocol that the script chose with `redis.setresp`, which decides how a boolean is
    /// written.
    pub protocol: Protocol,
}

/// The error that a table stands for, if it stands for one.
pub fn error_in(lua: &mut Lua, table: Slot) -> Option<CommandError> {
    let top = lua.top();
    let error = match lua.value(lua.push_field(table, "err")) {
        Value::String(text) => {
            let text = String::from_utf8_lossy(text);
            let error = CommandError::from(text.trim_end_matches(['\r', '\n']).to_owned());
            Some(error.counted_if(lua.value(lua.push_field(table, COUNTED)).is_true()))
        }
        _ => None,
    };
    lua.truncate(top);
    error
}

impl ReplyWriter<'_> {
    /// Replies with the value in a slot, unless that is an error.
    pub fn write(&mut self, lua: &mut Lua, slot: Slot, depth: usize) -> CommandResult {
        let reply = &mut *self.reply;
        match lua.value(slot) {
            Value::String(bytes) => reply.bulk(bytes),
            // A number outside the range of `i64` becomes `i64::MIN`, as in Redis on x86-64.
            Value::Number(number) if number.is_nan() || number >= -(i64::MIN as f64) => {
                reply.integer(i64::MIN)
            }
            Value::Number(number) => reply.integer(number as i64),
            Value::Boolean(value) if self.protocol == Protocol::Resp3 => reply.boolean(value),
            Value::Boolean(true) => reply.integer(1),
            Value::Table if depth >= MAX_DEPTH || !lua.has_room(SLOTS_PER_LEVEL) => {
                return Err(err!("reached lua stack limit"));
            }
            // A table can contain itself twice, so only the limit on the reply's size ends the
            // recursion in good time.
            Value::Table if reply.overflowed() => {}
            Value::Table => {
                if let Some(error) = error_in(lua, slot) {
                    return Err(error);
                }
                let top = lua.top();
                if !write_scalar(lua, slot, reply) {
                    lua.truncate(top);
                    self.write_aggregate(lua, slot, depth + 1);
                }
                lua.truncate(top);
            }
            _ => reply.null(),
        }
        Ok(())
    }

    fn write_element(&mut self, lua: &mut Lua, slot: Slot, depth: usize) {
        if let Err(error) = self.write(lua, slot, depth) {
            (self.count_error)(&error);
            self.reply.error(error.text());
        }
    }

    fn write_aggregate(&mut self, lua: &mut Lua, table: Slot, depth: usize) {
        let (place, mut len) = (self.reply.defer_len(), 0);
        for (field, header) in [("map", Reply::map as fn(&mut Reply, usize)), ("set", Reply::set)] {
            let members = lua.push_field(table, field);
            if lua.value(members) == Value::Table {
                let Ok(()) =
                    lua.for_each::<std::convert::Infallible>(members, |lua, key, value| {
                        self.write_element(lua, key, depth);
                        if field == "map" {
                            self.write_element(lua, value, depth);
                        }
                        len += 1;
                        Ok(())
                    });
                return self.finish(place, header, len);
            }
            lua.pop();
        }
        while !lua.value(lua.push_item(table, len + 1)).is_nil() {
            self.write_element(lua, lua.top(), depth);
            lua.pop();
            len += 1;
        }
        self.finish(place, Reply::array, len);
    }

    /// A reply that has overflowed is never sent, so its bytes need not be moved.
    fn finish(
        &mut self,
        place: durablestore_base::resp::DeferredLen,
        header: fn(&mut Reply, usize),
        len: usize,
    ) {
        if !self.reply.overflowed() {
            self.reply.finish(place, header, len);
        }
    }
}

/// If the table stands for a single value, such as `{ok = ...}`, writes that value and returns
/// true. Leaves values on the stack.
fn write_scalar(lua: &mut Lua, table: Slot, reply: &mut Reply) -> bool {
    for field in ["ok", "double", "big_number", "verbatim_string"] {
        let slot = lua.push_field(table, field);
        match (field, lua.value(slot)) {
            ("ok", Value::String(text)) => reply.status(text),
            ("double", Value::Number(number)) => reply.double(number),
            ("big_number", Value::String(digits)) => {
                let flat = |&byte: &u8| if b"\r\n".contains(&byte) { b' ' } else { byte };
                reply.big_number(digits.iter().map(flat).collect::<Vec<_>>());
            }
            ("verbatim_string", Value::Table) => {
                let [format, text] =
                    ["format", "string"].map(|name| lua.value(lua.push_field(slot, name)));
                let (Value::String(format), Value::String(text)) = (format, text) else {
                    return false;
                };
                reply.verbatim(
                    &std::array::from_fn(|index| *format.get(index).unwrap_or(&b' ')),
                    text,
                );
            }
            _ => {
                lua.pop();
                continue;
            }
        }
        return true;
    }
    false
}
