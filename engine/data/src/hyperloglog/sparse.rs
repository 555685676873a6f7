//! The run-length code of a sketch that has few registers in use.
//!
//! ```text
//! 00llllll             1 to 64 zeros
//! 01llllll llllllll    1 to 16,384 zeros
//! 1vvvvvll             1 to 4 registers of the value 1 to 32
//! ```
//!
//! The same registers can be encoded in many ways. A change splits one run and joins only the runs
//! near it, which yields the same bytes as Redis.

use super::REGISTERS;
use smallvec::SmallVec;

pub(super) const EMPTY: [u8; 2] = [0x7f, 0xff];
const MAX_VALUE: u8 = 32;
const MAX_VALUE_RUN_LEN: usize = 4;
/// How many runs are looked at for joining, from the one before the change.
const JOIN_STEPS: usize = 5;

#[derive(Clone, Copy)]
pub struct Run {
    pub value: u8,
    pub len: usize,
    /// The length of the run's encoding, in bytes.
    pub width: usize,
}

pub fn runs(mut code: &[u8]) -> impl Iterator<Item = Run> {
    std::iter::from_fn(move || decode(code).inspect(|run| code = &code[run.width..]))
}

pub(super) fn is_valid(code: &[u8]) -> bool {
    runs(code).fold((0, 0), |(len, width), run| (len + run.len, width + run.width))
        == (REGISTERS, code.len())
}

/// Raises a register to `value`. Returns whether it was lower, or `None` if the result needs the
/// dense form. The encoded runs begin at `start` in `bytes`, and must be valid.
pub(super) fn raise(
    bytes: &mut Vec<u8>,
    start: usize,
    index: usize,
    value: u8,
    limit: usize,
) -> Option<bool> {
    if value > MAX_VALUE {
        return None;
    }
    let (mut previous, mut at, mut first) = (start, start, 0);
    let mut run = decode(&bytes[at..])?;
    while first + run.len <= index {
        (previous, at, first) = (at, at + run.width, first + run.len);
        run = decode(&bytes[at..])?;
    }
    if run.value >= value {
        return Some(false);
    }
    let pieces = [(run.value, index - first), (value, 1), (run.value, first + run.len - index - 1)];
    let code: SmallVec<[u8; 5]> =
        pieces.into_iter().flat_map(|(value, len)| encode(value, len)).collect();
    if code.len() > run.width && bytes.len() + code.len() - run.width > limit {
        return None;
    }
    bytes.splice(at..at + run.width, code);
    join_from(bytes, previous);
    Some(true)
}

fn join_from(bytes: &mut Vec<u8>, mut at: usize) {
    for _ in 0..JOIN_STEPS {
        let Some(run) = decode(&bytes[at..]) else { return };
        let joins = |next: &Run| {
            run.value > 0 && next.value == run.value && run.len + next.len <= MAX_VALUE_RUN_LEN
        };
        match decode(&bytes[at + run.width..]).filter(joins) {
            Some(next) => drop(bytes.splice(at..at + 2, encode(run.value, run.len + next.len))),
            None => at += run.width,
        }
    }
}

fn decode(code: &[u8]) -> Option<Run> {
    let (value, len, width) = match *code {
        [byte @ 0x80..=0xff, ..] => ((byte >> 2 & 31) + 1, usize::from(byte & 3), 1),
        [byte @ ..0x40, ..] => (0, usize::from(byte), 1),
        [high, low, ..] => (0, usize::from(u16::from_be_bytes([high & 63, low])), 2),
        _ => return None,
    };
    Some(Run { value, len: len + 1, width })
}

fn encode(value: u8, len: usize) -> SmallVec<[u8; 2]> {
    match (value, len) {
        (_, 0) => SmallVec::new(),
        (0, ..=64) => SmallVec::from_slice(&[len as u8 - 1]),
        (0, _) => (0x4000 | (len as u16 - 1)).to_be_bytes().into(),
        _ => SmallVec::from_slice(&[0x80 | (value - 1) << 2 | (len as u8 - 1)]),
    }
}
