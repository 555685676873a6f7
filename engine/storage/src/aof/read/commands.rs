//! Parses logged commands in place, a whole transaction or nothing.
//!
//! This parser is stricter than the one for clients: a log has no inline commands and no empty ones,
//! and every line ends in exactly CR LF.

use crate::aof::annotation::{self, Annotation, Line};
use durablestore_base::resp::{Args, Span};

/// More digits than any real length has, and too few to overflow.
const MAX_DIGITS: usize = 18;

/// Commands that lie in one buffer. `MULTI` and `EXEC` are left out.
#[derive(Default)]
pub struct Commands {
    spans: Vec<Span>,
    /// Where each command starts in the buffer, and where its arguments end in `spans`.
    commands: Vec<(usize, usize)>,
    timestamps: Vec<(usize, i64)>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Parsed {
    /// A command or a transaction, which ends here.
    Unit(usize),
    /// The unit is incomplete, and the buffer must be at least this long for another try.
    Short(usize),
    /// The byte at this place is wrong.
    Malformed(usize, &'static str),
}

impl Commands {
    pub fn clear(&mut self) {
        self.spans.clear();
        self.commands.clear();
        self.timestamps.clear();
    }

    pub fn count(&self) -> usize {
        self.commands.len()
    }

    /// Each command with the place at which it starts.
    pub fn iter<'a>(&'a self, bytes: &'a [u8]) -> impl Iterator<Item = (usize, Args<'a>)> + Clone {
        self.commands.iter().scan(0, move |first, &(start, end)| {
            Some((start, Args::new(bytes, &self.spans[std::mem::replace(first, end)..end])))
        })
    }

    /// The timestamps inside transactions, each with the place at which its transaction starts.
    pub fn timestamps(&self) -> &[(usize, i64)] {
        &self.timestamps
    }

    /// Adds the unit that starts at `at`, if it is whole.
    pub fn parse_unit(&mut self, bytes: &[u8], at: usize) -> Parsed {
        let before = (self.spans.len(), self.commands.len());
        self.unit(bytes, at).map(Parsed::Unit).unwrap_or_else(|failure| {
            self.spans.truncate(before.0);
            self.commands.truncate(before.1);
            self.timestamps.retain(|(place, _)| *place < at);
            failure
        })
    }

    fn unit(&mut self, bytes: &[u8], mut at: usize) -> Result<usize, Parsed> {
        let (unit_start, mut in_transaction) = (at, false);
        loop {
            if in_transaction && bytes.get(at) == Some(&b'#') {
                let (timestamp, length) = comment(bytes, at)?;
                self.timestamps.extend(timestamp.map(|seconds| (unit_start, seconds)));
                at += length;
                continue;
            }
            let (start, first) = (at, self.spans.len());
            at = self.command(bytes, at)?;
            let name = &bytes[self.spans[first].start..self.spans[first].end];
            let opens = name.eq_ignore_ascii_case(b"MULTI");
            if opens || name.eq_ignore_ascii_case(b"EXEC") {
                if opens == in_transaction {
                    return Err(Parsed::Malformed(start, "MULTI and EXEC do not pair up"));
                }
                in_transaction = opens;
                self.spans.truncate(first);
            } else {
                self.commands.push((start, self.spans.len()));
            }
            if !in_transaction {
                return Ok(at);
            }
        }
    }

    fn command(&mut self, bytes: &[u8], start: usize) -> Result<usize, Parsed> {
        let (count, mut at) = length(bytes, start, b'*')?;
        if count == 0 {
            return Err(Parsed::Malformed(start, "a command is empty"));
        }
        for _ in 0..count {
            let (length, start) = length(bytes, at, b'$')?;
            let end = start.saturating_add(length);
            at = line_end(bytes, end)?;
            self.spans.push(Span { start, end });
        }
        Ok(at)
    }
}

/// Reads a line such as `$12`: its number, and where the next line starts.
#[inline]
fn length(bytes: &[u8], start: usize, sigil: u8) -> Result<(usize, usize), Parsed> {
    let mut at = expect(bytes, start, sigil)?;
    let mut number = 0u64;
    while let Some(digit @ b'0'..=b'9') = bytes.get(at).filter(|_| at - start <= MAX_DIGITS) {
        number = number * 10 + u64::from(digit - b'0');
        at += 1;
    }
    if at == start + 1 && at < bytes.len() {
        return Err(Parsed::Malformed(at, "a length is not a number"));
    }
    Ok((number.try_into().unwrap_or(usize::MAX), line_end(bytes, at)?))
}

#[inline]
fn line_end(bytes: &[u8], at: usize) -> Result<usize, Parsed> {
    expect(bytes, expect(bytes, at, b'\r')?, b'\n')
}

#[inline]
fn expect(bytes: &[u8], at: usize, byte: u8) -> Result<usize, Parsed> {
    match bytes.get(at) {
        Some(found) if *found == byte => Ok(at + 1),
        Some(_) if byte == b'*' => Err(Parsed::Malformed(at, "this is not the start of a command")),
        Some(_) => Err(Parsed::Malformed(at, "a command is malformed")),
        None => Err(Parsed::Short(at.saturating_add(1))),
    }
}

/// Redis writes a timestamp wherever the second changes, inside a transaction too.
fn comment(bytes: &[u8], at: usize) -> Result<(Option<i64>, usize), Parsed> {
    match annotation::parse(&bytes[at..]) {
        Some((Line::Valid(Annotation::Timestamp(seconds)), length)) => Ok((Some(seconds), length)),
        Some((Line::Comment, length)) => Ok((None, length)),
        None if bytes.len() - at < annotation::MAX_LINE_LENGTH => {
            Err(Parsed::Short(bytes.len() + 1))
        }
        _ => {
            let zero =
                bytes[at..].iter().take(annotation::MAX_LINE_LENGTH).position(|byte| *byte == 0);
            Err(Parsed::Malformed(at + zero.unwrap_or(0), "a transaction has no EXEC"))
        }
    }
}
