//! Turns the bytes that a client sends into commands, without copying them.
//!
//! Parsing resumes where it stopped, so a request that arrives in pieces is read once. The buffer
//! grows only as bytes really arrive: a declared length never sizes an allocation.

use super::ThreadBuffer;
use super::args::{Args, Span};
use crate::number::parse_i64;
use ProtocolError::{ExpectedBulk, Malformed};

/// The longest inline command, and the longest line that may hold a length.
const MAX_LINE_LEN: usize = 64 * 1024;
const MAX_ARGUMENTS_BEFORE_AUTH: i64 = 10;
const MAX_BULK_LEN_BEFORE_AUTH: i64 = 16 * 1024;
const READ_SIZE: usize = 16 * 1024;

#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub max_bulk_len: usize,
    pub authenticated: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ProtocolError {
    #[error("Protocol error: {0}")]
    Malformed(&'static str),
    #[error("Protocol error: expected '$', got '{}'", char::from(*.0))]
    ExpectedBulk(u8),
}

/// A connection's input: the commands that are ready to run, and the start of the next.
#[derive(Default)]
pub struct Requests {
    bytes: Vec<u8>,
    spans: Vec<Span>,
    /// For each parsed command, where its arguments end in `spans`.
    ends: Vec<usize>,
    /// How many of the parsed commands have been run.
    taken: usize,
    /// The first byte that has not been parsed.
    at: usize,
    /// The first byte of the command being parsed, and how many arguments it still lacks.
    partial: (usize, usize),
}

impl Requests {
    /// How many commands are parsed ahead, and so run under one acquisition of the store's lock.
    pub const BATCH: usize = 128;

    /// The buffer to append received bytes to, with room for a read.
    pub fn receive(&mut self) -> &mut Vec<u8> {
        ThreadBuffer::Input.take(&mut self.bytes);
        self.bytes.reserve(READ_SIZE);
        &mut self.bytes
    }

    /// Returns an empty buffer to the thread. Call it when a read found nothing to receive.
    pub fn release_buffer(&mut self) {
        ThreadBuffer::Input.give_back(&mut self.bytes);
    }

    /// The memory held for commands that have not run.
    pub fn buffered(&self) -> usize {
        self.bytes.len() + size_of_val(&self.spans[..])
    }

    /// The number of bytes received and not yet run. A batch counts in full until its last command
    /// has been taken.
    pub fn unread(&self) -> usize {
        self.bytes.len() - if self.front().is_some() { 0 } else { self.partial.0 }
    }

    /// Parses the next batch, once the last one has been taken. An error is reported only after
    /// the commands before it.
    pub fn parse(&mut self, limits: Limits) -> Result<(), ProtocolError> {
        if self.front().is_some() {
            return Ok(());
        }
        self.discard_taken();
        // The command that follows `AUTH` has higher limits, so it is not parsed until `AUTH` has
        // run.
        let batch = if limits.authenticated { Self::BATCH } else { 1 };
        while self.ends.len() < batch {
            match self.parse_command(limits) {
                Ok(Some(())) => self.end_command(),
                Err(error) if self.ends.is_empty() => return Err(error),
                Ok(None) | Err(_) => break,
            }
        }
        Ok(())
    }

    pub fn front(&self) -> Option<Args<'_>> {
        self.command(self.taken)
    }

    pub fn pop_front(&mut self) {
        self.taken += 1;
    }

    /// The commands that are parsed and not yet taken.
    pub fn ready(&self) -> impl ExactSizeIterator<Item = Args<'_>> {
        (self.taken..self.ends.len()).map(|index| self.command(index).expect("it was parsed"))
    }

    /// The input that has not been run, as bytes that another server can parse.
    pub fn into_unread(self) -> Vec<u8> {
        let mut bytes = Vec::new();
        self.ready().for_each(|command| super::write_command(&mut bytes, command));
        bytes.extend_from_slice(&self.bytes[self.partial.0..]);
        bytes
    }

    fn command(&self, index: usize) -> Option<Args<'_>> {
        let end = *self.ends.get(index)?;
        let start = index.checked_sub(1).map_or(0, |previous| self.ends[previous]);
        Some(Args::new(&self.bytes, &self.spans[start..end]))
    }

    fn end_command(&mut self) {
        if self.spans.len() > self.ends.last().copied().unwrap_or(0) {
            self.ends.push(self.spans.len());
        }
        self.partial = (self.at, 0);
    }

    fn discard_taken(&mut self) {
        self.spans.drain(..self.ends.last().copied().unwrap_or(0));
        self.ends.clear();
        self.taken = 0;
        // The remaining bytes are moved only when they are the smaller part of the buffer, which
        // keeps the cost of a long backlog linear.
        let consumed = self.partial.0;
        if consumed > 0 && consumed >= self.bytes.len() - consumed {
            self.bytes.drain(..consumed);
            for span in &mut self.spans {
                *span = Span { start: span.start - consumed, end: span.end - consumed };
            }
            self.at -= consumed;
            self.partial.0 = 0;
            if self.bytes.len() < READ_SIZE {
                ThreadBuffer::Input.give_back(&mut self.bytes);
                self.bytes.shrink_to(64 * READ_SIZE);
                self.spans.shrink_to(READ_SIZE / 4);
            }
        }
    }

    /// `None` means that more bytes are needed. A step that fails consumes nothing.
    fn parse_command(&mut self, limits: Limits) -> Result<Option<()>, ProtocolError> {
        if self.partial.1 == 0 {
            match self.bytes.get(self.at) {
                None => return Ok(None),
                Some(b'*') => {}
                Some(_) => return self.parse_inline(),
            }
            let Some((count, next)) = self.length("too big mbulk count string")? else {
                return Ok(None);
            };
            let count = count.filter(|&count| count <= i32::MAX.into());
            let count = count.ok_or(Malformed("invalid multibulk length"))?;
            if count > MAX_ARGUMENTS_BEFORE_AUTH && !limits.authenticated {
                return Err(Malformed("unauthenticated multibulk length"));
            }
            (self.at, self.partial.1) = (next, count.max(0) as usize);
        }
        while self.partial.1 > 0 {
            let Some(span) = self.parse_bulk(limits)? else { return Ok(None) };
            self.spans.push(span);
            self.at = span.end + 2;
            self.partial.1 -= 1;
        }
        Ok(Some(()))
    }

    #[inline]
    fn parse_bulk(&self, limits: Limits) -> Result<Option<Span>, ProtocolError> {
        let Some((len, start)) = self.length("too big bulk count string")? else { return Ok(None) };
        if self.bytes[self.at] != b'$' {
            return Err(ExpectedBulk(self.bytes[self.at]));
        }
        let len = len.filter(|&len| len >= 0 && len as usize <= limits.max_bulk_len);
        let len = len.ok_or(Malformed("invalid bulk length"))?;
        if len > MAX_BULK_LEN_BEFORE_AUTH && !limits.authenticated {
            return Err(Malformed("unauthenticated bulk length"));
        }
        let end = start + len as usize;
        match self.bytes.get(end..end + 2) {
            None => Ok(None),
            Some(b"\r\n") => Ok(Some(Span { start, end })),
            Some(_) => Err(Malformed("invalid CRLF in request")),
        }
    }

    /// Reads a line such as `$12`: its number, if it is one, and where the next line starts.
    #[inline]
    fn length(
        &self,
        too_long: &'static str,
    ) -> Result<Option<(Option<i64>, usize)>, ProtocolError> {
        let (rest, value) = (&self.bytes[self.at..], |digit: u8| i64::from(digit - b'0'));
        // The first three arms are only fast paths for short numbers.
        let (number, end) = match *rest {
            [b'$' | b'*', a @ b'0'..=b'9', b'\r', _, ..] => (Some(value(a)), 2),
            [b'$', a @ b'1'..=b'9', b @ b'0'..=b'9', b'\r', _, ..] => {
                (Some(10 * value(a) + value(b)), 3)
            }
            [b'$', a @ b'1'..=b'9', b @ b'0'..=b'9', c @ b'0'..=b'9', b'\r', _, ..] => {
                (Some(100 * value(a) + 10 * value(b) + value(c)), 4)
            }
            _ => match rest.iter().position(|&byte| byte == b'\r') {
                None if rest.len() > MAX_LINE_LEN => return Err(Malformed(too_long)),
                Some(end) if end + 1 < rest.len() => (rest.get(1..end).and_then(parse_i64), end),
                _ => return Ok(None),
            },
        };
        Ok(Some((number, self.at + end + 2)))
    }

    fn parse_inline(&mut self) -> Result<Option<()>, ProtocolError> {
        let rest = &self.bytes[self.at..];
        let line = match memchr::memchr(b'\n', rest) {
            Some(end) => &rest[..end],
            None if rest.len() > MAX_LINE_LEN => return Err(Malformed("too big inline request")),
            None => return Ok(None),
        };
        let next = self.at + line.len() + 1;
        let line = line.strip_suffix(b"\r").unwrap_or(line);
        if line.iter().all(|byte| matches!(byte, b' '..=b'~') && !b"\"'".contains(byte)) {
            for word in line.split(|&byte| byte == b' ') {
                let span = Span { start: self.at, end: self.at + word.len() };
                self.spans.extend(Some(span).filter(|_| !word.is_empty()));
                self.at = span.end + 1;
            }
            self.at = next;
            return Ok(Some(()));
        }
        let words = durablestore_config::split_args(line);
        // Unquoting only shortens, so the words fit where the line was.
        for word in words.map_err(|_| Malformed("unbalanced quotes in request"))? {
            let span = Span { start: self.at, end: self.at + word.len() };
            self.bytes[span.start..span.end].copy_from_slice(&word);
            self.spans.push(span);
            self.at = span.end;
        }
        self.at = next;
        Ok(Some(()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::resp::write_command;
    use proptest::collection::vec;
    use proptest::prelude::*;

    type Parsed = (Vec<Vec<Vec<u8>>>, Option<ProtocolError>);

    fn parse(input: &[u8], piece: usize, authenticated: bool) -> Parsed {
        let (mut requests, mut commands) = (Requests::default(), Vec::new());
        for piece in input.chunks(piece) {
            requests.receive().extend_from_slice(piece);
            loop {
                if let Err(error) = requests.parse(Limits { max_bulk_len: 1 << 29, authenticated })
                {
                    return (commands, Some(error));
                }
                let Some(args) = requests.front() else { break };
                commands.push(args.map(<[u8]>::to_vec).collect());
                requests.pop_front();
            }
        }
        (commands, None)
    }

    #[test]
    fn inline_commands_are_unquoted_and_empty_requests_are_skipped() {
        let (commands, error) = parse(b"\r\n*0\r\n*-1\r\nSET \"a b\" '\\''\nPING\r\n", 1, true);
        assert_eq!(commands, [vec![&b"SET"[..], b"a b", b"'"], vec![b"PING"]]);
        assert_eq!(error, None);
    }

    #[test]
    fn an_error_comes_after_the_commands_before_it() {
        for (input, authenticated, text) in [
            ("*x\r\n", true, "invalid multibulk length"),
            ("*3000000000\r\n", true, "invalid multibulk length"),
            ("*1\r\n+a\r\n", true, "expected '$', got '+'"),
            ("*1\r\n$-1\r\n", true, "invalid bulk length"),
            ("*1\r\n$01\r\n", true, "invalid bulk length"),
            ("*1\r\n$536870913\r\n", true, "invalid bulk length"),
            ("*1\r\n$1\r\nabc", true, "invalid CRLF in request"),
            ("GET \"a\n", true, "unbalanced quotes in request"),
            (&"a".repeat(70_000), true, "too big inline request"),
            (&"*".repeat(70_000), true, "too big mbulk count string"),
            ("*11\r\n", false, "unauthenticated multibulk length"),
            ("*1\r\n$16385\r\n", false, "unauthenticated bulk length"),
        ] {
            let (commands, error) =
                parse(format!("PING\n{input}").as_bytes(), 1 << 20, authenticated);
            assert_eq!(commands, [[b"PING"]]);
            assert_eq!(error.unwrap().to_string(), format!("Protocol error: {text}"));
        }
    }

    #[test]
    fn arguments_of_every_short_length_are_read_whole() {
        let (command, mut input): (Vec<_>, _) =
            ((0..1100).map(|len| vec![7; len]).collect(), vec![]);
        write_command(&mut input, command.iter());
        assert!(parse(&input, 4096, true) == (vec![command], None));
    }

    #[test]
    fn a_declared_length_reserves_nothing() {
        let mut requests = Requests::default();
        requests.receive().extend_from_slice(b"*2000000000\r\n$500000000\r\nabc");
        requests.parse(Limits { max_bulk_len: 1 << 29, authenticated: true }).unwrap();
        assert!(requests.receive().capacity() + requests.spans.capacity() < 100_000);
    }

    proptest! {
        #[test]
        fn commands_survive_any_split(commands in vec(vec(vec(any::<u8>(), 0..20), 1..5), 0..20), piece in 1..99usize) {
            let mut input = Vec::new();
            commands.iter().for_each(|command| write_command(&mut input, command.iter()));
            prop_assert_eq!(parse(&input, piece, true), (commands, None));
        }

        #[test]
        fn garbage_reads_the_same_in_any_pieces(input in "([*$][-0-3]\r\n|[a\"' \r\n])*", piece in 1..9usize) {
            prop_assert_eq!(parse(input.as_bytes(), piece, true), parse(input.as_bytes(), 1 << 20, true));
        }
    }
}
