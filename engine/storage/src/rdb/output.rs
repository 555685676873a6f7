//! Writes the format's lengths and strings through a bounded buffer, keeping the checksum.

use super::{code, lzf};
use crc_fast::Digest;
use durablestore_base::number::parse_i64;
use durablestore_base::time::UnixMillis;
use durablestore_data::value::{MAX_UNCHUNKED_LEN, Str};
use std::io::{self, Write};

const BUFFER_SIZE: usize = 64 * 1024;
/// Shorter strings gain nothing from compression.
const MIN_COMPRESSED: usize = 21;

pub struct Output<W> {
    sink: W,
    buffer: Vec<u8>,
    checksum: Digest,
    compressor: Option<lzf::Compressor>,
    compressed: Vec<u8>,
}

impl<W: Write> Output<W> {
    pub fn new(sink: W, compress: bool) -> Self {
        Self {
            sink,
            buffer: Vec::new(),
            checksum: code::new_checksum(),
            compressor: compress.then(lzf::Compressor::default),
            compressed: Vec::new(),
        }
    }

    /// Ends the data with its checksum, or with the zero that stands for none.
    pub fn finish(mut self, with_checksum: bool) -> io::Result<W> {
        self.checksum.update(&self.buffer);
        let checksum = if with_checksum { self.checksum.finalize() } else { 0 };
        self.buffer.extend_from_slice(&checksum.to_le_bytes());
        self.sink.write_all(&self.buffer)?;
        Ok(self.sink)
    }

    #[inline]
    pub fn bytes(&mut self, bytes: &[u8]) -> io::Result<()> {
        if self.buffer.len() + bytes.len() > BUFFER_SIZE {
            return self.spill(bytes);
        }
        self.buffer.extend_from_slice(bytes);
        Ok(())
    }

    pub fn byte(&mut self, byte: u8) -> io::Result<()> {
        self.bytes(&[byte])
    }

    pub fn time(&mut self, time: UnixMillis) -> io::Result<()> {
        self.bytes(&time.0.to_le_bytes())
    }

    pub fn count(&mut self, count: usize) -> io::Result<()> {
        self.length(count as u64)
    }

    pub fn length(&mut self, length: u64) -> io::Result<()> {
        match length {
            ..0x40 => self.byte(length as u8),
            0x40..0x4000 => self.bytes(&(0x4000 | length as u16).to_be_bytes()),
            0x4000..=0xffff_ffff => self.tagged(code::LENGTH_32, &(length as u32).to_be_bytes()),
            _ => self.tagged(code::LENGTH_64, &length.to_be_bytes()),
        }
    }

    #[inline]
    pub fn value_string(&mut self, string: Str) -> io::Result<()> {
        match string {
            Str::Whole(bytes) => self.string(bytes),
            Str::Long(long) => self.long_string(long.len(), string.parts()),
        }
    }

    pub fn string(&mut self, string: &[u8]) -> io::Result<()> {
        if string.len() > MAX_UNCHUNKED_LEN {
            return self.long_string(string.len(), string.chunks(BUFFER_SIZE));
        }
        if string.len() < MIN_COMPRESSED
            && let Some(integer) = parse_i64(string).and_then(|wide| i32::try_from(wide).ok())
        {
            let (tag, width) = match integer {
                -0x80..0x80 => (code::INTEGER_8, 1),
                -0x8000..0x8000 => (code::INTEGER_16, 2),
                _ => (code::INTEGER_32, 4),
            };
            return self.tagged(tag, &integer.to_le_bytes()[..width]);
        }
        if string.len() >= MIN_COMPRESSED
            && let Some(compressor) = &mut self.compressor
            && compressor.compress(string, &mut self.compressed)
        {
            let compressed = std::mem::take(&mut self.compressed);
            self.byte(code::COMPRESSED)?;
            self.count(compressed.len())?;
            self.count(string.len())?;
            self.bytes(&compressed)?;
            self.compressed = compressed;
            return Ok(());
        }
        self.count(string.len())?;
        self.bytes(string)
    }

    pub fn aux(&mut self, name: &[u8], value: &[u8]) -> io::Result<()> {
        self.byte(code::AUX)?;
        self.string(name)?;
        self.string(value)
    }

    pub fn tagged(&mut self, tag: u8, bytes: &[u8]) -> io::Result<()> {
        self.byte(tag)?;
        self.bytes(bytes)
    }

    /// The compressed length comes first, so the parts are compressed twice and never kept.
    #[cold]
    fn long_string<'a>(
        &mut self,
        len: usize,
        mut parts: impl Iterator<Item = &'a [u8]> + Clone,
    ) -> io::Result<()> {
        let (mut measurer, mut writer) = (lzf::Compressor::default(), lzf::Compressor::default());
        let mut piece = Vec::new();
        let stored = match self.compressor {
            Some(_) => parts.clone().map(|part| measurer.encode(part, &mut piece).len()).sum(),
            None => len,
        };
        if stored + lzf::HEADER_COST > len {
            self.count(len)?;
            return parts.try_for_each(|part| self.bytes(part));
        }
        self.byte(code::COMPRESSED)?;
        self.count(stored)?;
        self.count(len)?;
        parts.try_for_each(|part| self.bytes(writer.encode(part, &mut piece)))
    }

    #[cold]
    fn spill(&mut self, bytes: &[u8]) -> io::Result<()> {
        let (direct, kept) = bytes.split_at(bytes.len() - bytes.len() % BUFFER_SIZE);
        for part in [&self.buffer, direct] {
            self.checksum.update(part);
            self.sink.write_all(part)?;
        }
        self.buffer.clear();
        self.buffer.extend_from_slice(kept);
        Ok(())
    }
}
