//! The small collections that Redis stores as one string: listpack, ziplist, zipmap and intset.
//!
//! ```text
//! ziplist: total (u32) | last element's offset (u32) | count (u16) | (previous size, element) ... | ff
//! zipmap:  count (u8) | (length, field, length, spare (u8), value, spare bytes) ... | ff
//! intset:  width (u32) | count (u32) | rising integers ...
//! ```

use super::Problem;
use durablestore_data::listpack::{self, END, Element, signed_little_endian};

/// The byte which says that a size takes the next four.
const WIDE_SIZE: u8 = 0xfe;

#[derive(Clone, Copy)]
pub enum Blob {
    Listpack,
    Ziplist,
    Zipmap,
    Intset,
}

impl Blob {
    pub fn unpack(self, bytes: &[u8]) -> Result<Vec<Element<'_>>, Problem> {
        let (elements, otherwise) = match self {
            Self::Listpack => (listpack(bytes), "a listpack is malformed"),
            Self::Ziplist => (ziplist(bytes), "a ziplist is malformed"),
            Self::Zipmap => (zipmap(bytes), "a zipmap is malformed"),
            Self::Intset => (intset(bytes), "an intset is malformed"),
        };
        elements.ok_or(Problem::Malformed(otherwise))
    }
}

fn listpack(bytes: &[u8]) -> Option<Vec<Element<'_>>> {
    let mut rest = listpack::elements_of(bytes)?;
    Some(std::iter::from_fn(|| listpack::take(&mut rest)).collect())
}

fn ziplist(bytes: &[u8]) -> Option<Vec<Element<'_>>> {
    let mut rest = bytes.strip_suffix(&[END])?;
    let (total, last_offset) = (take_u32(&mut rest)?, take_u32(&mut rest)?);
    let count = u16::from_le_bytes(take_array(&mut rest)?);
    let (mut elements, mut previous_size) = (Vec::new(), 0);
    while !rest.is_empty() {
        let before = rest.len();
        take_size(&mut rest).filter(|&size| size == previous_size)?;
        elements.push(take_ziplist_element(&mut rest)?);
        previous_size = before - rest.len();
    }
    let counted = count == u16::MAX || usize::from(count) == elements.len();
    (counted && total == bytes.len() && last_offset == total - 1 - previous_size)
        .then_some(elements)
}

fn take_ziplist_element<'a>(rest: &mut &'a [u8]) -> Option<Element<'a>> {
    let first = *rest.split_off_first()?;
    let (is_integer, length) = match first {
        0x00..0x40 => (false, first.into()),
        0x40..0x80 => (false, u16::from_be_bytes([first & 0x3f, *rest.split_off_first()?]).into()),
        0x80..0xc0 => (false, u32::from_be_bytes(take_array(rest)?) as usize),
        0xfe => (true, 1),
        0xc0 => (true, 2),
        0xf0 => (true, 3),
        0xd0 => (true, 4),
        0xe0 => (true, 8),
        0xf1..=0xfd => return Some(Element::Integer((first - 0xf1).into())),
        _ => return None,
    };
    let data = rest.split_off(..length)?;
    Some(if is_integer {
        Element::Integer(signed_little_endian(data))
    } else {
        Element::Bytes(data)
    })
}

fn zipmap(bytes: &[u8]) -> Option<Vec<Element<'_>>> {
    let (&count, mut rest) = bytes.strip_suffix(&[END])?.split_first()?;
    let mut elements = Vec::new();
    while !rest.is_empty() {
        let length = take_size(&mut rest)?;
        elements.push(Element::Bytes(rest.split_off(..length)?));
        let (length, spare) = (take_size(&mut rest)?, *rest.split_off_first()?);
        elements.push(Element::Bytes(rest.split_off(..length)?));
        rest.split_off(..usize::from(spare))?;
    }
    (count >= WIDE_SIZE || usize::from(count) * 2 == elements.len()).then_some(elements)
}

fn intset(mut bytes: &[u8]) -> Option<Vec<Element<'_>>> {
    let (width, count) = (take_u32(&mut bytes)?, take_u32(&mut bytes)?);
    if ![2, 4, 8].contains(&width) || width.checked_mul(count)? != bytes.len() {
        return None;
    }
    let integers = bytes.chunks(width).map(signed_little_endian);
    integers.clone().is_sorted().then(|| integers.map(Element::Integer).collect())
}

fn take_size(rest: &mut &[u8]) -> Option<usize> {
    match *rest.split_off_first()? {
        END => None,
        WIDE_SIZE => take_u32(rest),
        size => Some(size.into()),
    }
}

fn take_u32(rest: &mut &[u8]) -> Option<usize> {
    Some(u32::from_le_bytes(take_array(rest)?) as usize)
}

fn take_array<const N: usize>(rest: &mut &[u8]) -> Option<[u8; N]> {
    rest.split_off(..N)?.try_into().ok()
}
