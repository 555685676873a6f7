//! Puts annotations in front of effects, without copying the effects.

use super::annotation::{Annotation, Batch, FileId};
use super::read::{Commands, Parsed};
use durablestore_base::Offset;
use memchr::memmem::Finder;
use std::sync::LazyLock;

const FLUSHES: [&[u8]; 2] = [b"*1\r\n$8\r\nFLUSHALL\r\n", b"*1\r\n$7\r\nFLUSHDB\r\n"];

/// Whether `length` bytes of the stream can only be a flush: every other effect has an argument,
/// which makes it longer.
pub fn is_flush_length(length: u64) -> bool {
    FLUSHES.iter().any(|flush| flush.len() as u64 == length)
}

/// What one write adds to a file: `head`, then `body`.
#[derive(Default)]
pub struct Frame {
    pub head: Vec<u8>,
    pub body: Vec<u8>,
}

impl Frame {
    pub fn size(&self) -> u64 {
        (self.head.len() + self.body.len()) as u64
    }
}

/// Annotates the batches of one file, each continuing from the last.
pub struct Framer {
    pub file: FileId,
    pub offset: Offset,
}

impl Framer {
    /// Frames whole transactions that end at offset `to`. A frame with an empty body is a mark. A new
    /// batch starts at each of `breaks`, which gives an index into the body and the stream's offset
    /// there.
    pub fn frame(
        &mut self,
        frame: &mut Frame,
        breaks: &[(usize, Offset)],
        to: Offset,
        synced: u64,
    ) {
        static FLUSH: LazyLock<Finder> = LazyLock::new(|| Finder::new(b"\r\nFLUSH"));
        let Frame { head, body } = frame;
        if breaks.is_empty() && FLUSH.find(body).is_none() {
            return self.annotate(head, body, to, synced, None);
        }
        let mut done = 0;
        for (end, to) in breaks.iter().copied().chain([(body.len(), to)]) {
            let part = &body[std::mem::replace(&mut done, end)..end];
            // A flush gets a batch to itself. Deleting it in an editor then leaves every other
            // command under a checksum that still holds.
            let cuts = match FLUSH.find(part) {
                Some(_) => cuts_around_flushes(part),
                None => vec![part.len()],
            };
            let mut start = 0;
            for end in cuts {
                let (batch, after) = (&part[start..end], (part.len() - end) as u64);
                self.annotate(head, batch, Offset(to.0 - after), synced, None);
                head.extend_from_slice(batch);
                start = end;
            }
        }
        body.clear();
    }

    /// Adds a mark with a note to a frame that has no body.
    pub fn note(&mut self, frame: &mut Frame, note: &str, synced: u64) {
        self.annotate(&mut frame.head, &[], self.offset, synced, Some(note));
    }

    fn annotate(
        &mut self,
        out: &mut Vec<u8>,
        batch: &[u8],
        to: Offset,
        synced: u64,
        note: Option<&str>,
    ) {
        let from = std::mem::replace(&mut self.offset, to);
        let (length, crc) = (batch.len() as u64, crc_fast::crc32_iscsi(batch));
        let batch = Batch { file: self.file, length, crc, from, to, synced };
        Annotation::Batch(batch).write_with(note, out);
    }
}

fn cuts_around_flushes(effects: &[u8]) -> Vec<usize> {
    let (mut cuts, mut commands, mut at) = (vec![0], Commands::default(), 0);
    while let Parsed::Unit(end) = commands.parse_unit(effects, at) {
        if FLUSHES.contains(&&effects[at..end]) {
            cuts.extend([at, end]);
        }
        commands.clear();
        at = end;
    }
    cuts.push(effects.len());
    cuts.dedup();
    cuts.split_off(1)
}
