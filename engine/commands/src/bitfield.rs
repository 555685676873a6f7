//! `BITFIELD`: integers of any width at any bit of a string.

use crate::bitmap::{bit, bit_offset, set_bit};
use crate::prelude::*;
use durablestore_base::number::parse_i64;
use durablestore_data::value::{Str, StrMut};
use std::ops::Range;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "bitmap", categories: &[Category::Bitmap], commands: &[
    command("bitfield", -2, bitfield, "Reads, sets and adds to integers within a string.").flags(&[Write, DenyOom])
        .keys(&[Keys::at(1, KeyUse::READ_CHANGE.union(KeyUse::VARIABLE_FLAGS))]).key_finder(bitfield_keys),
    command("bitfield_ro", -2, bitfield_ro, "Reads integers within a string.").flags(&[ReadOnly, Fast]).keys(&[Keys::at(1, KeyUse::READ)]),
]};

struct FieldOperation {
    field: Field,
    action: Action,
    overflow: Overflow,
}

struct Field {
    bits: Range<usize>,
    signed: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Action {
    Get,
    Set(i64),
    Add(i64),
}

#[derive(Clone, Copy)]
enum Overflow {
    Wrap,
    Saturate,
    Fail,
}

fn bitfield(cx: &mut DataContext, args: Args) -> CommandResult {
    let (key, operations) = (args.at(1), parse_operations(cx, args.from(2))?);
    let writes = operations.iter().filter(|operation| operation.action != Action::Get);
    let Some(needed) = writes.map(|operation| operation.field.bits.end.div_ceil(8)).max() else {
        return read_fields(cx, key, &operations);
    };
    cx.check_string_growth(key, needed)?;
    let (mut bytes, old_len) = cx.db.string_mut(key, needed)?;
    let mut changed = old_len < needed;
    cx.reply.array(operations.len());
    for FieldOperation { field, action, overflow } in &operations {
        let old = field.read(bytes.as_str());
        let new = match *action {
            Action::Get => Some(old),
            // An unsigned field takes a negative number as its two's complement, which is too large.
            Action::Set(value) if !field.signed => field.fit((value as u64).into(), *overflow),
            Action::Set(value) => field.fit(value.into(), *overflow),
            Action::Add(amount) => field.fit(i128::from(old) + i128::from(amount), *overflow),
        };
        let Some(new) = new else {
            cx.reply.null();
            continue;
        };
        if new != old {
            field.write(&mut bytes, new);
            changed = true;
        }
        cx.reply.integer(if matches!(action, Action::Add(_)) { new } else { old });
    }
    if changed {
        cx.db.changed(key, EventClasses::STRING, "setbit");
    }
    Ok(())
}

fn bitfield_ro(cx: &mut DataContext, args: Args) -> CommandResult {
    let operations = parse_operations(cx, args.from(2))?;
    if operations.iter().any(|operation| operation.action != Action::Get) {
        return Err(err!("BITFIELD_RO only supports the GET subcommand"));
    }
    read_fields(cx, args.at(1), &operations)
}

fn bitfield_keys(args: &Args, visit: &mut dyn FnMut(usize, KeyUse)) -> bool {
    let writes = args.from(2).any(|word| matches!(&*keyword(word), "set" | "incrby"));
    visit(1, if writes { KeyUse::READ_CHANGE } else { KeyUse::READ });
    true
}

fn read_fields(cx: &mut DataContext, key: &[u8], operations: &[FieldOperation]) -> CommandResult {
    let bytes = cx.db.string(key)?.unwrap_or_default();
    cx.reply.array(operations.len());
    operations.iter().for_each(|operation| cx.reply.integer(operation.field.read(bytes)));
    Ok(())
}

fn parse_operations(cx: &DataContext, mut args: Args) -> Result<Vec<FieldOperation>, CommandError> {
    let (mut operations, mut overflow) = (Vec::new(), Overflow::Wrap);
    while let Some(word) = args.next().map(keyword) {
        let operands = match &*word {
            "overflow" => args.next_group(1),
            "get" => args.next_group(2),
            "set" | "incrby" => args.next_group(3),
            _ => None,
        };
        let operands = operands.ok_or(CommandError::SYNTAX)?;
        if &*word == "overflow" {
            overflow = match &*keyword(operands.at(0)) {
                "wrap" => Overflow::Wrap,
                "sat" => Overflow::Saturate,
                "fail" => Overflow::Fail,
                _ => return Err(err!("Invalid OVERFLOW type specified")),
            };
            continue;
        }
        let field = Field::parse(cx, operands.at(0), operands.at(1))?;
        let action = match operands.get(2).map(parse::integer).transpose()? {
            None => Action::Get,
            Some(value) if &*word == "set" => Action::Set(value),
            Some(amount) => Action::Add(amount),
        };
        operations.push(FieldOperation { field, action, overflow });
    }
    Ok(operations)
}

impl Field {
    /// Parses a type such as `i16`, and an offset. The offset counts bits, or whole fields if it
    /// starts with `#`.
    fn parse(cx: &DataContext, kind: &[u8], offset: &[u8]) -> Result<Self, CommandError> {
        let (signed, width) = match kind
            .split_first()
            .map(|(letter, width)| (letter, parse_i64(width)))
        {
            Some((b'i', Some(width @ 1..=64))) => (true, width),
            Some((b'u', Some(width @ 1..=63))) => (false, width),
            _ => {
                return Err(err!(
                    "Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is."
                ));
            }
        };
        let offset = match offset.strip_prefix(b"#") {
            Some(fields) => parse_i64(fields).and_then(|fields| fields.checked_mul(width)),
            None => parse_i64(offset),
        };
        let start = bit_offset(cx, offset)?;
        Ok(Self { bits: start..start + width as usize, signed })
    }

    fn read(&self, bytes: Str) -> i64 {
        self.wrap(
            self.bits.clone().fold(0, |value, offset| value << 1 | i128::from(bit(bytes, offset))),
        )
    }

    fn write(&self, bytes: &mut StrMut, value: i64) {
        for (place, offset) in self.bits.clone().rev().enumerate() {
            set_bit(bytes, offset, value >> place & 1 == 1);
        }
    }

    fn fit(&self, value: i128, overflow: Overflow) -> Option<i64> {
        let nearest = value.clamp(self.min(), self.min() + self.span() - 1);
        match overflow {
            Overflow::Wrap => Some(self.wrap(value)),
            Overflow::Saturate => Some(nearest as i64),
            Overflow::Fail => (nearest == value).then_some(nearest as i64),
        }
    }

    fn wrap(&self, value: i128) -> i64 {
        ((value - self.min()).rem_euclid(self.span()) + self.min()) as i64
    }

    fn min(&self) -> i128 {
        if self.signed { -self.span() / 2 } else { 0 }
    }

    fn span(&self) -> i128 {
        1 << self.bits.len()
    }
}
