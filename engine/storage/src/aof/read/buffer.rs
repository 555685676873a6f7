//! A read buffer that slides along a file. The buffer never grows beyond the file's real size.

use crate::disk::File;
use std::io::{self, ErrorKind};

const READ_SIZE: u64 = 256 * 1024;

pub struct FileBuffer<'a> {
    file: &'a dyn File,
    size: u64,
    buffer: Vec<u8>,
    /// The position in the file of `buffer[0]`.
    start: u64,
}

impl<'a> FileBuffer<'a> {
    pub fn new(file: &'a dyn File, size: u64) -> Self {
        Self { file, size, buffer: Vec::new(), start: 0 }
    }

    /// The bytes from `position` on: at least `wanted` of them, or all that the file has.
    pub fn at(&mut self, position: u64, wanted: usize) -> io::Result<&[u8]> {
        let rest = self.size.saturating_sub(position);
        let wanted = rest.min(wanted as u64);
        let end = self.start + self.buffer.len() as u64;
        if position < self.start || position + wanted > end {
            let kept =
                if (self.start..end).contains(&position) { end - position } else { 0 } as usize;
            self.buffer.drain(..self.buffer.len() - kept);
            self.buffer.resize(rest.min(wanted.max(READ_SIZE)) as usize, 0);
            self.start = position;
            let mut filled = kept;
            while filled < self.buffer.len() {
                match self.file.read_at(&mut self.buffer[filled..], position + filled as u64)? {
                    0 => return Err(ErrorKind::UnexpectedEof.into()),
                    count => filled += count,
                }
            }
        }
        Ok(&self.buffer[(position - self.start) as usize..])
    }

    /// Shows `visit` the bytes of a range piece by piece, each with its position.
    pub fn for_each(
        &mut self,
        range: std::ops::Range<u64>,
        mut visit: impl FnMut(u64, &[u8]) -> io::Result<()>,
    ) -> io::Result<()> {
        let mut position = range.start;
        while position < range.end.min(self.size) {
            let bytes = self.at(position, 1)?;
            let bytes = &bytes[..(range.end - position).min(bytes.len() as u64) as usize];
            visit(position, bytes)?;
            position += bytes.len() as u64;
        }
        Ok(())
    }
}
