//! HyperLogLog sketches, held in strings with the same bytes as Redis's.
//!
//! ```text
//! "HYLL" | 0 dense, 1 sparse | 3 unused bytes | cached count, little-endian, top bit "stale" | registers
//! ```
//!
//! There are 16,384 registers: packed at 6 bits each when dense, and run-length coded when sparse.

mod estimate;
pub mod sparse;

pub use estimate::estimate;

use durablestore_base::command::CommandError;

pub const REGISTERS: usize = 1 << INDEX_BITS;
const INDEX_BITS: u32 = 14;
const HEADER: usize = 16;
const DENSE_LEN: usize = HEADER + REGISTERS * 6 / 8;
const ENCODING_AT: usize = 4;
const STALE: u8 = 0x80;
const HASH_SEED: u64 = 0xadc8_3b19;

pub type Registers = [u8; REGISTERS];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InvalidSketch {
    NoSketch,
    /// The string has a sketch's header, but its runs do not add up to the number of registers.
    Corrupt,
}

/// A string that has been checked to be a sketch.
pub struct Sketch<B>(B);

pub fn empty() -> Vec<u8> {
    [&b"HYLL\x01"[..], &[0; 11], &sparse::EMPTY].concat()
}

/// The index of the register that an element hashes to, and the value that the element gives that
/// register.
pub fn register_for(element: &[u8]) -> (usize, u8) {
    let hash = murmur2::murmur64a(element, HASH_SEED);
    let rest = hash >> INDEX_BITS | 1 << (64 - INDEX_BITS);
    (hash as usize % REGISTERS, rest.trailing_zeros() as u8 + 1)
}

impl<B: AsRef<[u8]>> Sketch<B> {
    pub fn new(bytes: B) -> Result<Self, InvalidSketch> {
        match bytes.as_ref() {
            all @ [b'H', b'Y', b'L', b'L', 0, ..] if all.len() == DENSE_LEN => {}
            all @ [b'H', b'Y', b'L', b'L', 1, ..] if all.len() >= HEADER => {
                if !sparse::is_valid(&all[HEADER..]) {
                    return Err(InvalidSketch::Corrupt);
                }
            }
            _ => return Err(InvalidSketch::NoSketch),
        }
        Ok(Self(bytes))
    }

    pub fn is_dense(&self) -> bool {
        self.0.as_ref()[ENCODING_AT] == 0
    }

    pub fn body(&self) -> &[u8] {
        &self.0.as_ref()[HEADER..]
    }

    pub fn cached_count(&self) -> Option<u64> {
        let cache: [u8; 8] = self.0.as_ref()[8..HEADER].try_into().expect("that is eight bytes");
        (cache[7] & STALE == 0).then(|| u64::from_le_bytes(cache))
    }

    pub fn registers(&self) -> Registers {
        let mut registers = [0; REGISTERS];
        self.merge_into(&mut registers);
        registers
    }

    /// Raises each of `registers` to this sketch's.
    pub fn merge_into(&self, registers: &mut Registers) {
        let raise = |register: &mut u8, value: u8| *register = value.max(*register);
        if self.is_dense() {
            for (index, register) in registers.iter_mut().enumerate() {
                raise(register, dense_get(self.body(), index));
            }
        } else {
            let mut rest = &mut registers[..];
            for run in sparse::runs(self.body()) {
                let covered = rest.split_off_mut(..run.len).expect("the runs were checked");
                covered.iter_mut().for_each(|register| raise(register, run.value));
            }
        }
    }
}

impl Sketch<&mut Vec<u8>> {
    /// Raises a register to `value`, and returns whether it was lower. The sketch becomes dense
    /// rather than grow past `sparse_limit` bytes.
    pub fn raise(&mut self, (index, value): (usize, u8), sparse_limit: usize) -> bool {
        if !self.is_dense() {
            match sparse::raise(self.0, HEADER, index, value, sparse_limit) {
                Some(raised) => return raised,
                None => self.make_dense(),
            }
        }
        let raised = dense_get(self.body(), index) < value;
        if raised {
            dense_set(&mut self.0[HEADER..], index, value);
        }
        raised
    }

    pub fn make_dense(&mut self) {
        let registers = self.registers();
        self.0.resize(DENSE_LEN, 0);
        self.0[ENCODING_AT] = 0;
        for (index, value) in registers.into_iter().enumerate() {
            dense_set(&mut self.0[HEADER..], index, value);
        }
    }

    pub fn cache(&mut self, count: Option<u64>) {
        match count {
            Some(count) => self.0[8..HEADER].copy_from_slice(&count.to_le_bytes()),
            None => self.0[HEADER - 1] |= STALE,
        }
    }
}

/// Four registers share three bytes, lowest bits first. Returns the offset of those bytes, their
/// value, and the register's bit position in that value.
fn dense_group(body: &[u8], index: usize) -> (usize, u32, usize) {
    let at = index / 4 * 3;
    (at, u32::from_le_bytes([body[at], body[at + 1], body[at + 2], 0]), index % 4 * 6)
}

fn dense_get(body: &[u8], index: usize) -> u8 {
    let (_, group, shift) = dense_group(body, index);
    (group >> shift & 63) as u8
}

fn dense_set(body: &mut [u8], index: usize, value: u8) {
    let (at, group, shift) = dense_group(body, index);
    let group = group & !(63 << shift) | u32::from(value) << shift;
    body[at..at + 3].copy_from_slice(&group.to_le_bytes()[..3]);
}

impl From<InvalidSketch> for CommandError {
    fn from(invalid: InvalidSketch) -> Self {
        Self::new(match invalid {
            InvalidSketch::NoSketch => "WRONGTYPE Key is not a valid HyperLogLog string value.",
            InvalidSketch::Corrupt => "INVALIDOBJ Corrupted HLL object detected",
        })
    }
}
