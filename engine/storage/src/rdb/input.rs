//! Reads the format's lengths and strings, keeping the offset and the checksum.
//!
//! A buffer grows only by bytes that have arrived, never by a length that the input claims.

use super::{Problem, code, lzf};
use crc_fast::Digest;
use durablestore_base::number::format_i64;
use durablestore_base::time::UnixMillis;
use durablestore_data::listpack::signed_little_endian;
use durablestore_data::value::{LongString, MAX_UNCHUNKED_LEN};
use std::io::{self, Read};

const BAD_EXPANSION: Problem =
    Problem::Malformed("a compressed string does not expand to its length");

/// How a string's bytes follow.
#[derive(Clone, Copy)]
enum Stored {
    Integer(i64),
    Plain { len: u64 },
    Compressed { stored: u64, len: u64 },
}

pub struct Input<R> {
    source: R,
    buffer: Vec<u8>,
    /// `buffer[position..filled]` is unread.
    position: usize,
    filled: usize,
    /// The count and the checksum of the bytes before `buffer[0]`.
    passed: u64,
    checksum: Digest,
    compressed: Vec<u8>,
}

impl Stored {
    fn is_long(self) -> bool {
        matches!(self, Self::Plain { len } | Self::Compressed { len, .. } if len > MAX_UNCHUNKED_LEN as u64)
    }
}

impl<R: Read> Input<R> {
    pub fn new(source: R, buffer_size: usize) -> Self {
        Self {
            source,
            buffer: vec![0; buffer_size],
            position: 0,
            filled: 0,
            passed: 0,
            checksum: code::new_checksum(),
            compressed: Vec::new(),
        }
    }

    pub fn offset(&self) -> u64 {
        self.passed + self.position as u64
    }

    /// The checksum of everything read so far.
    pub fn checksum(&self) -> u64 {
        let mut checksum = self.checksum;
        checksum.update(&self.buffer[..self.position]);
        checksum.finalize()
    }

    pub fn is_at_end(&mut self) -> Result<bool, Problem> {
        Ok(self.position == self.filled && !self.refill()?)
    }

    #[inline]
    pub fn byte(&mut self) -> Result<u8, Problem> {
        Ok(self.up_to(1)?[0])
    }

    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], Problem> {
        let (mut array, mut have) = ([0; N], 0);
        while have < N {
            let part = self.up_to((N - have) as u64)?;
            array[have..have + part.len()].copy_from_slice(part);
            have += part.len();
        }
        Ok(array)
    }

    pub fn time(&mut self) -> Result<UnixMillis, Problem> {
        Ok(UnixMillis(i64::from_le_bytes(self.array()?)))
    }

    pub fn length(&mut self) -> Result<u64, Problem> {
        let first = self.byte()?;
        self.length_from(first)
    }

    /// Replaces the contents of `out` with the next string.
    pub fn string<'a>(&mut self, out: &'a mut Vec<u8>) -> Result<&'a [u8], Problem> {
        let stored = self.string_header()?;
        self.string_body(stored, out)
    }

    /// Reads the string value of a key like [`Self::string`], but returns a long one instead of putting
    /// it in `out`.
    #[inline]
    pub fn value_string(&mut self, out: &mut Vec<u8>) -> Result<Option<LongString>, Problem> {
        let stored = self.string_header()?;
        if !stored.is_long() {
            return self.string_body(stored, out).map(|_| None);
        }
        let mut long = LongString::default();
        self.in_parts(stored, &mut |part| long.append(part))?;
        Ok(Some(long))
    }

    pub fn skip_string(&mut self) -> Result<(), Problem> {
        let stored = self.string_header()?;
        self.in_parts(stored, &mut |_| {})
    }

    /// Replaces the contents of `out` with the next `count` bytes.
    pub fn bytes<'a>(&mut self, count: u64, out: &'a mut Vec<u8>) -> Result<&'a [u8], Problem> {
        out.clear();
        while (out.len() as u64) < count {
            out.extend_from_slice(self.up_to(count - out.len() as u64)?);
        }
        Ok(out)
    }

    #[inline]
    fn string_header(&mut self) -> Result<Stored, Problem> {
        Ok(match self.byte()? {
            code::INTEGER_8 => Stored::Integer(signed_little_endian(&self.array::<1>()?)),
            code::INTEGER_16 => Stored::Integer(signed_little_endian(&self.array::<2>()?)),
            code::INTEGER_32 => Stored::Integer(signed_little_endian(&self.array::<4>()?)),
            code::COMPRESSED => Stored::Compressed { stored: self.length()?, len: self.length()? },
            first => Stored::Plain { len: self.length_from(first)? },
        })
    }

    #[inline]
    fn string_body<'a>(&mut self, how: Stored, out: &'a mut Vec<u8>) -> Result<&'a [u8], Problem> {
        out.clear();
        if out.capacity() > 2 * MAX_UNCHUNKED_LEN {
            *out = Vec::new();
        }
        match how {
            Stored::Plain { len } => return self.bytes(len, out),
            Stored::Compressed { stored, len } if !how.is_long() => {
                let mut compressed = std::mem::take(&mut self.compressed);
                lzf::expand(self.bytes(stored, &mut compressed)?, len, out).ok_or(BAD_EXPANSION)?;
                self.compressed = compressed;
            }
            _ => self.in_parts(how, &mut |part| out.extend_from_slice(part))?,
        }
        Ok(out)
    }

    fn in_parts(&mut self, how: Stored, take: &mut impl FnMut(&[u8])) -> Result<(), Problem> {
        match how {
            Stored::Integer(integer) => take(&format_i64(integer)),
            Stored::Plain { mut len } => {
                while len > 0 {
                    let part = self.up_to(len)?;
                    len -= part.len() as u64;
                    take(part);
                }
            }
            Stored::Compressed { stored, len } => self.expand_in_parts(stored, len, take)?,
        }
        Ok(())
    }

    #[cold]
    fn expand_in_parts(
        &mut self,
        mut stored: u64,
        mut len: u64,
        take: &mut impl FnMut(&[u8]),
    ) -> Result<(), Problem> {
        /// The compressed bytes are read in pieces of this size, because each piece can expand 88
        /// times.
        const PIECE: u64 = 8 * 1024;
        let (mut unread, mut window) = (Vec::new(), Vec::new());
        while stored > 0 {
            let piece = self.up_to(stored.min(PIECE))?;
            stored -= piece.len() as u64;
            unread.extend_from_slice(piece);
            let (spared, given) =
                (if stored > 0 { lzf::MAX_INSTRUCTION_LENGTH } else { 0 }, window.len());
            let most = len.saturating_add(given as u64);
            let left = lzf::expand_some(&unread, spared, most, &mut window).ok_or(BAD_EXPANSION)?;
            take(&window[given..]);
            len -= (window.len() - given) as u64;
            unread.drain(..unread.len() - left);
            window.drain(..window.len().saturating_sub(lzf::MAX_DISTANCE));
        }
        if len == 0 { Ok(()) } else { Err(BAD_EXPANSION) }
    }

    fn length_from(&mut self, first: u8) -> Result<u64, Problem> {
        match first {
            0x00..0x40 => Ok(first.into()),
            0x40..0x80 => Ok(u16::from_be_bytes([first & 0x3f, self.byte()?]).into()),
            code::LENGTH_32 => Ok(u32::from_be_bytes(self.array()?).into()),
            code::LENGTH_64 => Ok(u64::from_be_bytes(self.array()?)),
            _ => Err(Problem::Malformed("a length has an unknown encoding")),
        }
    }

    /// Takes at least one byte and at most `count`.
    #[inline]
    fn up_to(&mut self, count: u64) -> Result<&[u8], Problem> {
        if self.is_at_end()? {
            return Err(Problem::Truncated);
        }
        let start = self.position;
        self.position += count.min((self.filled - start) as u64) as usize;
        Ok(&self.buffer[start..self.position])
    }

    #[cold]
    fn refill(&mut self) -> Result<bool, Problem> {
        self.checksum.update(&self.buffer[..self.filled]);
        self.passed += self.filled as u64;
        (self.position, self.filled) = (0, 0);
        loop {
            match self.source.read(&mut self.buffer) {
                Ok(count) => {
                    self.filled = count;
                    return Ok(count > 0);
                }
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(Problem::Io(error)),
            }
        }
    }
}
