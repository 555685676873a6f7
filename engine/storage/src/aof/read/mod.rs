//! Reads one file of the log up to its first flaw, and classifies that flaw.
//!
//! The target gets a command only after the checksum of its batch is verified, and a transaction only
//! after its `EXEC` is read. A flaw is *torn* if a crash can explain it:
//!
//! | the flaw follows       | and                                                 | torn |
//! |------------------------|-----------------------------------------------------|------|
//! | anything               | a later annotation attests that it had been synced  | no   |
//! | anything               | a sound annotation does not continue the stream     | no   |
//! | an annotated batch     | otherwise                                           | yes  |
//! | commands as Redis logs | the file ends inside it, or in nothing but zeros    | yes  |
//! | commands as Redis logs | otherwise                                           | no   |

mod buffer;
mod commands;

pub use buffer::FileBuffer;
pub use commands::{Commands, Parsed};

use super::annotation::{self, Annotation, BATCH_PREFIX, Batch, FileId, Line, MAX_LINE_LENGTH};
use super::frame::is_flush_length;
use crate::disk::{File, Reader};
use durablestore_base::Offset;
use std::io;
use std::ops::Range;
use std::sync::Arc;

/// How many unannotated commands go to the target at once.
const MAX_UNANNOTATED_COMMANDS: usize = 256;

/// What a file is read into.
pub trait LoadTarget {
    /// Starts the next file, with database 0 selected. The earlier files hold `done` of `total` bytes.
    fn begin_file(&mut self, done: u64, total: u64);
    /// Loads RDB data from the start of the file, and returns its length.
    fn snapshot(&mut self, source: Reader) -> Result<u64, Rejection>;
    /// Takes whole transactions. `commands` points into `bytes`, which start at `position` in the file.
    fn commands(
        &mut self,
        commands: &Commands,
        bytes: &[u8],
        position: u64,
    ) -> Result<(), Rejection>;
    fn annotation(&mut self, _place: Range<u64>, _timestamp: Option<i64>) {}
    /// Reports that the last call of `commands`, which may have had none, moved the stream over `span`.
    fn batch(&mut self, _span: Range<Offset>, _bytes: &[u8]) {}
    fn note(&mut self, _note: &str) {}
    /// Someone other than this engine has added or removed commands here.
    fn edited(&mut self) {}
}

/// Why a target could not load some data.
#[derive(Debug)]
pub struct Rejection {
    pub position: u64,
    pub reason: String,
    /// Whether the bytes are damaged, as opposed to valid but unsupported by this server.
    pub damaged: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Trust {
    /// Verify every batch. The stream is expected to go on from this offset, if it is known.
    Checksums(Option<Offset>),
    /// Take the commands as they stand, as Redis would.
    Commands,
}

#[derive(Debug, Default)]
pub struct ScanResult {
    pub size: u64,
    /// The length of the part that was read.
    pub sound: u64,
    pub flaw: Option<Flaw>,
    /// The length of the RDB data at the start.
    pub preamble: u64,
    pub(super) id: Option<FileId>,
    /// The offset at the last annotation.
    pub(super) offset: Option<Offset>,
    /// How many bytes of commands follow that annotation.
    pub(super) unannotated: u64,
    /// How much of the file is attested to have been synced.
    pub(super) synced: u64,
    pub(super) ends_in_mark: bool,
}

#[derive(Debug)]
pub enum Flaw {
    Torn(&'static str),
    Corrupt(&'static str),
    Rejected(Rejection),
}

impl ScanResult {
    /// Whether the last thing read was written by this engine.
    pub(super) fn ends_in_own_annotation(&self) -> bool {
        self.id.is_some() && self.unannotated == 0
    }
}

pub fn scan(
    file: &Arc<dyn File>,
    trust: Trust,
    target: &mut dyn LoadTarget,
) -> io::Result<ScanResult> {
    let size = file.size()?;
    let mut scanner = Scanner {
        buffer: FileBuffer::new(&**file, size),
        commands: Commands::default(),
        scan: ScanResult { size, ..ScanResult::default() },
        trust,
        target,
    };
    let flaw = match scanner.read(file) {
        Ok(()) => None,
        Err(Stop::Io(error)) => return Err(error),
        Err(Stop::Flaw(flaw)) => Some(flaw),
        Err(Stop::Unreadable(at, reason)) if scanner.is_torn(at)? => Some(Flaw::Torn(reason)),
        Err(Stop::Unreadable(_, reason)) => Some(Flaw::Corrupt(reason)),
    };
    Ok(ScanResult { flaw, ..scanner.scan })
}

enum Stop {
    Io(io::Error),
    Flaw(Flaw),
    /// Holds the position of the first byte that is known to be wrong, or the file's size if bytes are
    /// missing.
    Unreadable(u64, &'static str),
}

impl From<io::Error> for Stop {
    fn from(error: io::Error) -> Self {
        Self::Io(error)
    }
}

impl From<Rejection> for Stop {
    fn from(rejection: Rejection) -> Self {
        Self::Flaw(Flaw::Rejected(rejection))
    }
}

struct Scanner<'a> {
    buffer: FileBuffer<'a>,
    commands: Commands,
    scan: ScanResult,
    trust: Trust,
    target: &'a mut dyn LoadTarget,
}

impl Scanner<'_> {
    fn read(&mut self, file: &Arc<dyn File>) -> Result<(), Stop> {
        let start = self.buffer.at(0, 6)?;
        if start.starts_with(b"REDIS") || start.starts_with(b"VALKEY") {
            self.scan.preamble = self.target.snapshot(Reader::new(file.clone(), 0))?;
            self.scan.sound = self.scan.preamble;
        }
        while let Some(&first) = self.buffer.at(self.scan.sound, 1)?.first() {
            if first == b'#' { self.read_line()? } else { self.read_unannotated()? }
        }
        Ok(())
    }

    fn read_line(&mut self) -> Result<(), Stop> {
        let position = self.scan.sound;
        let bytes = self.buffer.at(position, MAX_LINE_LENGTH)?;
        let text = bytes.iter().take(MAX_LINE_LENGTH).take_while(|byte| **byte != 0);
        let damaged =
            || Stop::Unreadable(position + text.count() as u64, "an annotation is damaged");
        let Some((line, length)) = annotation::parse(bytes) else { return Err(damaged()) };
        let end = position + length as u64;
        let mut timestamp = None;
        match line {
            Line::Valid(Annotation::Timestamp(seconds)) => timestamp = Some(seconds),
            _ if self.trust == Trust::Commands => {}
            Line::Valid(Annotation::Opening(id)) if position == 0 => self.scan.id = Some(id),
            Line::Valid(Annotation::Batch(batch))
                if self.scan.id.is_none_or(|id| id == batch.file) =>
            {
                let note = (batch.length == 0).then(|| annotation::note(&bytes[..length]));
                let note = note.flatten().map(str::to_owned);
                self.read_batch(batch, end)?;
                note.inspect(|note| self.target.note(note));
                return Ok(());
            }
            Line::Valid(_) => {
                return Err(Stop::Unreadable(position, "a batch belongs to another file"));
            }
            Line::Damaged => return Err(damaged()),
            Line::Suspect if self.scan.ends_in_own_annotation() => return Err(damaged()),
            Line::Suspect | Line::Comment => {}
        }
        self.target.annotation(position..end, timestamp);
        self.scan.sound = end;
        Ok(())
    }

    fn read_batch(&mut self, batch: Batch, start: u64) -> Result<(), Stop> {
        let position = self.scan.sound;
        // A gap is accepted only where a flush was deleted along with its annotation.
        let expected = self.expected().unwrap_or(batch.from);
        if expected != batch.from && !is_flush_length(batch.from.0.saturating_sub(expected.0)) {
            return Err(Stop::Flaw(Flaw::Corrupt("commands are missing or repeated here")));
        }
        self.scan.id = Some(batch.file);
        let length = if self.is_deleted_flush(&batch, start)? { 0 } else { batch.length };
        if length > self.scan.size - start {
            return Err(Stop::Unreadable(self.scan.size, "the file ends inside a batch"));
        }
        let bytes = &self.buffer.at(start, length as usize)?[..length as usize];
        if length > 0 && crc_fast::crc32_iscsi(bytes) != batch.crc {
            return Err(Stop::Unreadable(position, "a batch does not match its checksum"));
        }
        self.commands.clear();
        let mut at = 0;
        while at < bytes.len() {
            let Parsed::Unit(end) = self.commands.parse_unit(bytes, at) else {
                return Err(Stop::Flaw(Flaw::Corrupt("a batch does not hold whole commands")));
            };
            at = end;
        }
        self.target.annotation(position..start, None);
        self.target.commands(&self.commands, bytes, start)?;
        self.target.batch(batch.from..batch.to, bytes);
        if expected != batch.from || length != batch.length {
            self.target.edited();
        }
        let scan = &mut self.scan;
        (scan.sound, scan.offset, scan.unannotated) = (start + length, Some(batch.to), 0);
        // Deleting a flush moves the later lines up, so `synced` may point past the annotation itself.
        scan.synced = batch.synced.min(position);
        scan.ends_in_mark = batch.length == 0;
        Ok(())
    }

    /// The offset at which the next batch should start, if that is known.
    fn expected(&self) -> Option<Offset> {
        match self.trust {
            Trust::Checksums(before) if self.scan.ends_in_own_annotation() => {
                self.scan.offset.or(before)
            }
            _ => None,
        }
    }

    fn is_deleted_flush(&mut self, batch: &Batch, start: u64) -> io::Result<bool> {
        if !is_flush_length(batch.length) {
            return Ok(false);
        }
        let next = self.buffer.at(start, MAX_LINE_LENGTH)?;
        Ok(matches!(annotation::parse(next), Some((Line::Valid(_), _))))
    }

    fn read_unannotated(&mut self) -> Result<(), Stop> {
        let (position, size) = (self.scan.sound, self.scan.size);
        let mut wanted = 1;
        loop {
            let bytes = self.buffer.at(position, wanted)?;
            self.commands.clear();
            let mut end = 0;
            let last = loop {
                match self.commands.parse_unit(bytes, end) {
                    Parsed::Unit(next) if self.commands.count() < MAX_UNANNOTATED_COMMANDS => {
                        end = next
                    }
                    last => break last,
                }
            };
            match last {
                Parsed::Unit(next) => end = next,
                _ if end > 0 => {}
                Parsed::Short(needed) if needed as u64 <= size - position => {
                    wanted = needed.max(bytes.len() * 2);
                    continue;
                }
                Parsed::Short(_) => {
                    return Err(Stop::Unreadable(
                        size,
                        "the file ends inside a command or a transaction",
                    ));
                }
                Parsed::Malformed(at, reason) => {
                    return Err(Stop::Unreadable(position + at as u64, reason));
                }
            }
            self.target.commands(&self.commands, bytes, position)?;
            self.target.edited();
            self.scan.sound += end as u64;
            self.scan.unannotated += end as u64;
            self.scan.ends_in_mark = false;
            return Ok(());
        }
    }

    fn is_torn(&mut self, wrong: u64) -> io::Result<bool> {
        if self.trust != Trust::Commands && self.is_attested()? {
            return Ok(false);
        }
        let mut zeros = true;
        if !self.scan.ends_in_own_annotation() {
            self.buffer.for_each(wrong..self.scan.size, |_, bytes| {
                zeros &= bytes.iter().all(|byte| *byte == 0);
                Ok(())
            })?;
        }
        Ok(zeros)
    }

    /// Whether an annotation beyond the flaw says that the flawed bytes had been synced.
    fn is_attested(&mut self) -> io::Result<bool> {
        let ScanResult { sound, size, id, .. } = self.scan;
        // Without a file ID to match, an annotation counts only if the damage covers the `#LOG` line.
        if id.is_none() && sound >= annotation::OPENING_LENGTH {
            return Ok(false);
        }
        let mut position = sound + 1;
        while position < size {
            let bytes = self.buffer.at(position, 2 * MAX_LINE_LENGTH)?;
            let Some(found) = memchr::memmem::find(bytes, BATCH_PREFIX) else {
                position += bytes.len().saturating_sub(BATCH_PREFIX.len()).max(1) as u64;
                continue;
            };
            position += found as u64;
            if let Some((Line::Valid(Annotation::Batch(batch)), _)) =
                annotation::parse(self.buffer.at(position, MAX_LINE_LENGTH)?)
                && id.is_none_or(|id| id == batch.file)
                && batch.synced > sound
            {
                return Ok(true);
            }
            position += 1;
        }
        Ok(false)
    }
}
