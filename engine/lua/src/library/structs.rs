//! `struct`: packs numbers and strings into bytes by a format, with the sizes of a 64-bit C compiler.

use super::append;
use crate::lua::{Lua, Native, NativeResult, Raise};

pub const NATIVES: &[(&str, Native)] = &[("pack", pack), ("unpack", unpack), ("size", size)];

const MAX_INTEGER_SIZE: usize = 32;

#[derive(Clone, Copy, PartialEq, Eq)]
enum FieldKind {
    Integer {
        signed: bool,
    },
    Float,
    Padding,
    /// The `c` format. With size 0, packing writes the whole string, and unpacking takes the length
    /// from the preceding number.
    Characters,
    /// The `s` format: a zero-terminated string.
    Terminated,
}

struct Field {
    kind: FieldKind,
    size: usize,
    big_endian: bool,
    alignment: usize,
}

struct Format<'a> {
    rest: &'a [u8],
    big_endian: bool,
    max_alignment: usize,
}

impl<'a> Format<'a> {
    fn new(text: &'a [u8]) -> Self {
        Self { rest: text, big_endian: cfg!(target_endian = "big"), max_alignment: 1 }
    }

    fn next_field(&mut self) -> Result<Option<Field>, Raise> {
        while let Some(&option) = self.rest.split_off_first().filter(|&&option| option != 0) {
            let integer = FieldKind::Integer { signed: option.is_ascii_lowercase() };
            let (kind, size) = match option {
                b'b' | b'B' => (integer, 1),
                b'h' | b'H' => (integer, 2),
                b'l' | b'L' | b'T' => (integer, 8),
                b'i' | b'I' => (integer, self.integer_size()?),
                b'f' => (FieldKind::Float, 4),
                b'd' => (FieldKind::Float, 8),
                b'x' => (FieldKind::Padding, 1),
                b'c' => (FieldKind::Characters, self.number(1)?),
                b's' => (FieldKind::Terminated, 0),
                _ => {
                    self.control(option)?;
                    continue;
                }
            };
            let alignment =
                if kind == FieldKind::Characters { 1 } else { size.clamp(1, self.max_alignment) };
            return Ok(Some(Field { kind, size, big_endian: self.big_endian, alignment }));
        }
        Ok(None)
    }

    fn control(&mut self, option: u8) -> Result<(), Raise> {
        match option {
            b' ' => {}
            b'<' | b'>' => self.big_endian = option == b'>',
            b'!' => match self.number(8)? {
                alignment if alignment.is_power_of_two() => self.max_alignment = alignment,
                other => {
                    return Err(Raise::Message(format!("alignment {other} is not a power of 2")));
                }
            },
            _ => {
                return Err(Raise::argument(
                    1,
                    format!("invalid format option '{}'", char::from(option)),
                ));
            }
        }
        Ok(())
    }

    fn integer_size(&mut self) -> Result<usize, Raise> {
        match self.number(4)? {
            size @ ..=MAX_INTEGER_SIZE => Ok(size),
            size => Err(Raise::Message(format!(
                "integral size {size} is larger than limit of {MAX_INTEGER_SIZE}"
            ))),
        }
    }

    fn number(&mut self, default: usize) -> Result<usize, Raise> {
        let digits;
        (digits, self.rest) =
            self.rest.split_at(self.rest.iter().take_while(|byte| byte.is_ascii_digit()).count());
        if digits.is_empty() {
            return Ok(default);
        }
        let number = String::from_utf8_lossy(digits).parse::<i32>();
        number.map(|number| number as usize).map_err(|_| Raise::message("integral size overflow"))
    }
}

impl Field {
    fn padding_at(&self, offset: usize) -> usize {
        let mask = self.alignment - 1;
        (self.alignment - (offset & mask)) & mask
    }

    fn encode(&self, number: f64, out: &mut Vec<u8>) -> Result<(), Raise> {
        let bits = match (self.kind, self.size) {
            (FieldKind::Float, 4) => (number as f32).to_bits().into(),
            (FieldKind::Float, _) => number.to_bits(),
            _ if number < 0.0 => number as i64 as u64,
            _ => number as u64,
        };
        let mut bytes = [0; MAX_INTEGER_SIZE];
        bytes[..8].copy_from_slice(&bits.to_le_bytes());
        if self.big_endian {
            bytes[..self.size].reverse();
        }
        append(out, &bytes[..self.size])
    }

    fn decode(&self, bytes: &[u8]) -> f64 {
        let shift_in = |bits: u64, &byte: &u8| bits << 8 | u64::from(byte);
        let bits = if self.big_endian {
            bytes.iter().fold(0, shift_in)
        } else {
            bytes.iter().rfold(0, shift_in)
        };
        match (self.kind, self.size) {
            (FieldKind::Float, 4) => f32::from_bits(bits as u32).into(),
            (FieldKind::Float, _) => f64::from_bits(bits),
            (FieldKind::Integer { signed: true }, size @ 1..) => {
                let unused = 64 - 8 * size.min(8);
                ((bits << unused) as i64 >> unused) as f64
            }
            _ => bits as f64,
        }
    }
}

fn pack(lua: &mut Lua) -> NativeResult {
    let (mut format, mut out, mut slot) = (Format::new(lua.check_text(1)?), Vec::new(), 1);
    while let Some(field) = format.next_field()? {
        out.resize(out.len() + field.padding_at(out.len()), 0);
        slot += usize::from(field.kind != FieldKind::Padding);
        match field.kind {
            FieldKind::Integer { .. } | FieldKind::Float => {
                field.encode(lua.check_number(slot)?, &mut out)?
            }
            FieldKind::Padding => append(&mut out, &[0])?,
            FieldKind::Characters | FieldKind::Terminated => {
                let text = lua.check_text(slot)?;
                let len = if field.size == 0 { text.len() } else { field.size };
                append(
                    &mut out,
                    text.get(..len).ok_or_else(|| Raise::argument(slot + 1, "string too short"))?,
                )?;
                out.extend((field.kind == FieldKind::Terminated).then_some(0));
            }
        }
    }
    lua.return_bytes(out)
}

/// The last result is the position of the first byte that was not read.
fn unpack(lua: &mut Lua) -> NativeResult {
    let (mut format, data) = (Format::new(lua.check_text(1)?), lua.check_text(2)?);
    let start = lua.optional_integer(3)?.unwrap_or(1);
    if start < 1 {
        return Err(Raise::argument(3, "offset must be 1 or greater"));
    }
    let (mut offset, arguments) = (start as usize - 1, lua.top());
    let too_short = || Raise::argument(2, "data string too short");
    // The latest number is not pushed yet, because a following `c0` consumes it as its length.
    let mut pending = None;
    while let Some(field) = format.next_field()? {
        lua.check_memory()?;
        if !lua.has_room(4) {
            return Err(Raise::message("stack overflow (too many results)"));
        }
        offset += field.padding_at(offset);
        let rest = data.get(offset..).ok_or_else(too_short)?;
        let len = match (field.kind, field.size) {
            (FieldKind::Characters, 0) => match pending.take() {
                Some(len @ 0.0..) => len as usize,
                Some(_) => return Err(too_short()),
                None => return Err(Raise::message("format 'c0' needs a previous size")),
            },
            (FieldKind::Terminated, _) => memchr::memchr(0, rest)
                .ok_or_else(|| Raise::message("unfinished string in data"))?,
            (_, size) => size,
        };
        let bytes = rest.get(..len).ok_or_else(too_short)?;
        offset += len + usize::from(field.kind == FieldKind::Terminated);
        if field.kind == FieldKind::Padding {
            continue;
        }
        if let Some(number) = pending.take() {
            lua.push_number(number);
        }
        match field.kind {
            FieldKind::Characters | FieldKind::Terminated => drop(lua.push_bytes(bytes)),
            _ => pending = Some(field.decode(bytes)),
        }
    }
    for number in pending.into_iter().chain([offset as f64 + 1.0]) {
        lua.push_number(number);
    }
    Ok(lua.top() - arguments)
}

fn size(lua: &mut Lua) -> NativeResult {
    let (mut format, mut total) = (Format::new(lua.check_text(1)?), 0);
    while let Some(field) = format.next_field()? {
        match (field.kind, field.size) {
            (FieldKind::Terminated, _) => {
                return Err(Raise::argument(1, "option 's' has no fixed size"));
            }
            (FieldKind::Characters, 0) => {
                return Err(Raise::argument(1, "option 'c0' has no fixed size"));
            }
            (_, size) => total += field.padding_at(total) + size,
        }
    }
    lua.return_number(total as f64)
}
