//! Reading a native's arguments and returning its results, with the errors that Lua's own functions give.

use super::{Lua, Native, NativeResult, Raise, Slot, Value};

impl Value<'_> {
    pub fn type_name(self) -> &'static str {
        match self {
            Self::Absent => "no value",
            Self::Nil => "nil",
            Self::Boolean(_) => "boolean",
            Self::Number(_) => "number",
            Self::String(_) => "string",
            Self::Table => "table",
            Self::Function => "function",
            Self::Coroutine => "thread",
            Self::Null => "userdata",
        }
    }

    pub fn is_nil(self) -> bool {
        matches!(self, Self::Absent | Self::Nil)
    }

    pub fn is_true(self) -> bool {
        !self.is_nil() && self != Self::Boolean(false)
    }
}

impl Raise {
    pub fn message(text: impl Into<String>) -> Self {
        Self::Message(text.into())
    }

    pub fn argument(slot: Slot, problem: impl Into<String>) -> Self {
        Self::Argument(slot, problem.into())
    }
}

impl Lua {
    pub fn check_text(&self, slot: Slot) -> Result<&[u8], Raise> {
        self.text(slot).ok_or_else(|| self.expected(slot, "string"))
    }

    pub fn check_number(&self, slot: Slot) -> Result<f64, Raise> {
        self.number(slot).ok_or_else(|| self.expected(slot, "number"))
    }

    pub fn check_integer(&self, slot: Slot) -> Result<i64, Raise> {
        self.check_number(slot).map(|number| number as i64)
    }

    pub fn optional_integer(&self, slot: Slot) -> Result<Option<i64>, Raise> {
        (!self.value(slot).is_nil()).then(|| self.check_integer(slot)).transpose()
    }

    pub fn check_type(&self, slot: Slot, wanted: Value) -> Result<(), Raise> {
        if self.value(slot) == wanted {
            Ok(())
        } else {
            Err(self.expected(slot, wanted.type_name()))
        }
    }

    /// Fails if the interpreter is over its memory limit. A native that can build a large result
    /// from a small input must call this, because its own allocations are never refused.
    pub fn check_memory(&self) -> Result<(), Raise> {
        if self.is_out_of_memory() { Err(Raise::Plain("not enough memory")) } else { Ok(()) }
    }

    pub fn return_number(&self, number: f64) -> NativeResult {
        self.push_number(number);
        Ok(1)
    }

    pub fn return_boolean(&self, value: bool) -> NativeResult {
        self.push_boolean(value);
        Ok(1)
    }

    pub fn return_bytes(&self, bytes: impl AsRef<[u8]>) -> NativeResult {
        self.push_bytes(bytes);
        Ok(1)
    }

    pub fn set_natives(&mut self, table: Slot, natives: &[(&str, Native)]) {
        for &(name, native) in natives {
            self.push_native(native);
            self.set_field(table, name);
        }
    }

    /// Pops a value, and pushes a table that has it as its one field.
    pub fn wrap(&mut self, field: &str) -> Slot {
        let table = self.push_table(0) - 1;
        self.insert(table);
        self.set_field(table, field);
        table
    }

    /// A copy of a table's field, if that is a string or a number.
    pub fn text_field(&mut self, table: Slot, name: &str) -> Option<Vec<u8>> {
        let text = self.text(self.push_field(table, name)).map(<[u8]>::to_vec);
        self.pop();
        text
    }

    pub fn number_item(&mut self, table: Slot, position: usize) -> Option<f64> {
        let number = self.number(self.push_item(table, position));
        self.pop();
        number
    }

    fn expected(&self, slot: Slot, wanted: &str) -> Raise {
        Raise::Argument(slot, format!("{wanted} expected, got {}", self.value(slot).type_name()))
    }
}
