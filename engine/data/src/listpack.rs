//! Redis's listpack: a run of strings and integers that can be walked from either end.
//!
//! ```text
//! total bytes (u32) | element count (u16, 65535 = unknown) | element ... | ff
//! element: encoding byte, data, then the size of those two, written to be read backwards
//! ```
//!
//! Every reading function checks its bounds, so it may be given bytes from outside.

use durablestore_base::number::{Digits, format_i64, parse_i64};
use std::ops::Deref;

/// The bytes of a listpack that are not elements.
pub const OVERHEAD: usize = 7;
pub const END: u8 = 0xff;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Element<'a> {
    Bytes(&'a [u8]),
    Integer(i64),
}

impl<'a> Element<'a> {
    pub fn text(self) -> Text<'a> {
        match self {
            Self::Bytes(bytes) => Text::Bytes(bytes),
            Self::Integer(integer) => Text::Digits(format_i64(integer)),
        }
    }

    pub fn integer(self) -> Option<i64> {
        match self {
            Self::Bytes(bytes) => parse_i64(bytes),
            Self::Integer(integer) => Some(integer),
        }
    }
}

/// An element as the string that was stored.
#[derive(Clone, Copy)]
pub enum Text<'a> {
    Bytes(&'a [u8]),
    Digits(Digits),
}

impl Deref for Text<'_> {
    type Target = [u8];

    fn deref(&self) -> &[u8] {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Digits(digits) => digits,
        }
    }
}

impl PartialEq for Text<'_> {
    fn eq(&self, other: &Self) -> bool {
        **self == **other
    }
}

impl Eq for Text<'_> {}

impl std::hash::Hash for Text<'_> {
    fn hash<H: std::hash::Hasher>(&self, hasher: &mut H) {
        (**self).hash(hasher);
    }
}

impl AsRef<[u8]> for Text<'_> {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

/// Checks a whole listpack, and returns the bytes of its elements.
pub fn elements_of(listpack: &[u8]) -> Option<&[u8]> {
    let (total, rest) = listpack.split_first_chunk()?;
    let (count, rest) = rest.split_first_chunk()?;
    let elements = rest.strip_suffix(&[END])?;
    let (mut unread, mut found) = (elements, 0);
    while !unread.is_empty() {
        take(&mut unread)?;
        found += 1;
    }
    let count = u16::from_le_bytes(*count);
    let counted = count == u16::MAX || usize::from(count) == found;
    (counted && u32::from_le_bytes(*total) as usize == listpack.len()).then_some(elements)
}

/// What precedes `count` elements that take `size` bytes.
pub fn header(size: usize, count: usize) -> [u8; 6] {
    let total = u32::try_from(size + OVERHEAD).expect("a listpack is kept under 4 GiB");
    let ([a, b, c, d], [e, f]) =
        (total.to_le_bytes(), u16::try_from(count).unwrap_or(u16::MAX).to_le_bytes());
    [a, b, c, d, e, f]
}

/// Splits off the first element.
pub fn take<'a>(bytes: &mut &'a [u8]) -> Option<Element<'a>> {
    let (&first, mut rest) = bytes.split_first()?;
    let mut next = |count: usize| rest.split_off(..count);
    let element = match first {
        0x00..=0x7f => Element::Integer(first.into()),
        0x80..=0xbf => Element::Bytes(next(usize::from(first & 0x3f))?),
        0xc0..=0xdf => {
            Element::Integer((i16::from_be_bytes([first, next(1)?[0]]) << 3 >> 3).into())
        }
        0xe0..=0xef => {
            let length = u16::from_be_bytes([first & 0x0f, next(1)?[0]]);
            Element::Bytes(next(length.into())?)
        }
        0xf0 => {
            let length = u32::from_le_bytes(next(4)?.try_into().ok()?);
            Element::Bytes(next(length as usize)?)
        }
        0xf1..=0xf3 => Element::Integer(signed_little_endian(next(usize::from(first - 0xef))?)),
        0xf4 => Element::Integer(signed_little_endian(next(8)?)),
        _ => return None,
    };
    let size = bytes.len() - rest.len();
    // Redis pads the sizes 2^14 - 1, 2^21 - 1 and 2^28 - 1 with a zero group. Valkey 9 does not.
    let padded = rest.first() == Some(&0);
    let groups = (size.ilog2() / 7 + 1) as usize + usize::from(padded);
    let mut back = rest.split_off(..groups)?;
    if take_size(&mut back)? != size || !back.is_empty() {
        return None;
    }
    *bytes = rest;
    Some(element)
}

/// Splits off the last element.
pub fn take_last<'a>(bytes: &mut &'a [u8]) -> Option<Element<'a>> {
    let whole = *bytes;
    let size = take_size(bytes)?;
    let (before, mut last) = whole.split_at(bytes.len().checked_sub(size)?);
    *bytes = before;
    take(&mut last)
}

/// Appends a string, as an integer if it is the canonical spelling of one.
pub fn push(out: &mut Vec<u8>, text: &[u8]) {
    if let Some(integer) = parse_i64(text) {
        return push_integer(out, integer);
    }
    let start = out.len();
    match text.len() {
        length @ ..64 => out.push(0x80 | length as u8),
        length @ ..4096 => out.extend_from_slice(&(0xe000 | length as u16).to_be_bytes()),
        length => {
            out.push(0xf0);
            out.extend_from_slice(&(length as u32).to_le_bytes());
        }
    }
    out.extend_from_slice(text);
    push_size(out, out.len() - start);
}

pub fn push_integer(out: &mut Vec<u8>, integer: i64) {
    let start = out.len();
    match integer {
        0..128 => out.push(integer as u8),
        -4096..4096 => out.extend_from_slice(&(0xc000 | integer as u16 & 0x1fff).to_be_bytes()),
        _ => {
            let (encoding, width) = match integer {
                -0x8000..0x8000 => (0xf1, 2),
                -0x80_0000..0x80_0000 => (0xf2, 3),
                -0x8000_0000..0x8000_0000 => (0xf3, 4),
                _ => (0xf4, 8),
            };
            out.push(encoding);
            out.extend_from_slice(&integer.to_le_bytes()[..width]);
        }
    }
    push_size(out, out.len() - start);
}

/// Reads a two's complement integer of one to eight bytes.
pub fn signed_little_endian(bytes: &[u8]) -> i64 {
    let mut word = [0; 8];
    word[8 - bytes.len()..].copy_from_slice(bytes);
    i64::from_le_bytes(word) >> (64 - 8 * bytes.len())
}

/// Seven bits a byte, most significant first. Only the first byte has its top bit clear.
fn push_size(out: &mut Vec<u8>, size: usize) {
    let later_groups = if size < 128 { 0 } else { (size + 1).ilog2() / 7 };
    out.push((size >> (7 * later_groups)) as u8);
    out.extend((0..later_groups).rev().map(|group| (size >> (7 * group)) as u8 | 0x80));
}

fn take_size(bytes: &mut &[u8]) -> Option<usize> {
    let mut size = 0;
    for group in 0..5 {
        let byte = *bytes.split_off_last()?;
        size |= usize::from(byte & 0x7f) << (7 * group);
        if byte < 0x80 {
            return Some(size);
        }
    }
    None
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_width_of_element_reads_back_from_both_ends() {
        let integers = (0..64).flat_map(|bit| {
            let power = 1i64 << bit;
            [
                power,
                power.wrapping_sub(1),
                power.wrapping_neg(),
                power.wrapping_neg().wrapping_sub(1),
            ]
        });
        let mut texts: Vec<Vec<u8>> = integers.map(|n| n.to_string().into_bytes()).collect();
        let lengths = [0, 63, 64, 125, 126, 4095, 4096, 16377, 16378, 16379, 2_097_146];
        texts.extend(lengths.map(|length| vec![b'x'; length]));
        texts.extend(["007", "+1", "-0"].map(Vec::from));
        let mut packed = Vec::new();
        texts.iter().for_each(|text| push(&mut packed, text));

        let whole = [&header(packed.len(), texts.len())[..], &packed, &[END]].concat();
        let (mut forward, mut backward) = (elements_of(&whole).unwrap(), &packed[..]);
        for (first, last) in texts.iter().zip(texts.iter().rev()) {
            assert_eq!(&*take(&mut forward).unwrap().text(), first);
            assert_eq!(&*take_last(&mut backward).unwrap().text(), last);
        }
        assert!(forward.is_empty() && backward.is_empty());
    }

    #[test]
    fn the_size_that_redis_and_valkey_spell_differently_is_read_in_both_spellings() {
        let text = [b'x'; 16378];
        let mut redis = Vec::new();
        push(&mut redis, &text);
        let data = redis.strip_suffix(&[0x00, 0xff, 0xff]).unwrap();
        let valkey = [data, &[0x7f, 0xff]].concat();
        for mut bytes in [&redis[..], &valkey] {
            assert_eq!(take(&mut bytes), Some(Element::Bytes(&text)));
            assert!(bytes.is_empty());
        }
    }

    #[test]
    fn a_wrong_total_count_size_or_end_is_refused() {
        let good = [10, 0, 0, 0, 1, 0, 0x81, b'a', 2, END];
        assert!(elements_of(&good).is_some());
        for at in [0, 4, 6, 8, 9] {
            let mut bad = good;
            bad[at] ^= 1;
            assert_eq!(elements_of(&bad), None, "byte {at}");
        }
    }
}
