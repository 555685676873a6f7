//! Writes replies straight into an output buffer.
//!
//! Handlers write RESP3 types. A RESP2 client gets the nearest RESP2 type.

use super::zero_copy::{ZeroCopyPart, ZeroCopyParts};
use crate::number::format_f64;

/// A shorter value is cheaper to copy than to refer to.
const MIN_ZERO_COPY_SIZE: usize = 8 * 1024;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Protocol {
    #[default]
    Resp2,
    Resp3,
}

pub struct Reply {
    pub bytes: Vec<u8>,
    pub zero_copy_parts: ZeroCopyParts,
    /// Whether the consumer of this reply also sends the zero-copy parts. If not, `bytes` holds the
    /// whole reply.
    pub allows_zero_copy: bool,
    pub protocol: Protocol,
    /// Past this size, strings are left out, so that a short command (an `MGET` that names one
    /// large key a million times) cannot exhaust memory. The consumer of the reply must check
    /// `overflowed`.
    pub ceiling: usize,
}

impl Default for Reply {
    fn default() -> Self {
        Self::new(Protocol::Resp2)
    }
}

/// The position of an aggregate's header, which is written once the length is known. Inner
/// aggregates must be finished before outer ones.
#[must_use]
pub struct DeferredLen(usize);

impl Reply {
    pub fn new(protocol: Protocol) -> Self {
        let (bytes, zero_copy_parts) = Default::default();
        Self { bytes, zero_copy_parts, allows_zero_copy: false, protocol, ceiling: usize::MAX }
    }

    pub fn size(&self) -> usize {
        self.bytes.len() + self.zero_copy_parts.size()
    }

    /// Discards everything that was written from position `place` in `bytes` on.
    pub fn truncate(&mut self, place: usize) {
        self.bytes.truncate(place);
        self.zero_copy_parts.truncate(place);
    }

    pub fn overflowed(&self) -> bool {
        self.size() > self.ceiling
    }

    pub fn is_resp3(&self) -> bool {
        self.protocol == Protocol::Resp3
    }

    pub fn ok(&mut self) {
        self.bytes.extend_from_slice(b"+OK\r\n");
    }

    #[inline]
    pub fn status(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'+', text.as_ref());
    }

    /// `text` begins with its code, as in `ERR syntax error`.
    pub fn error(&mut self, text: impl AsRef<[u8]>) {
        self.line(b'-', text.as_ref());
    }

    pub fn integer(&mut self, value: i64) {
        header(&mut self.bytes, b':', value);
    }

    /// An integer that is a length, a count or an index.
    pub fn count(&mut self, value: usize) {
        header(&mut self.bytes, b':', value);
    }

    /// The integer 1 or 0, which is how commands say yes and no in both protocols.
    pub fn flag(&mut self, value: bool) {
        self.integer(value.into());
    }

    pub fn bulk(&mut self, value: impl AsRef<[u8]>) {
        if !self.overflowed() {
            bulk(&mut self.bytes, value.as_ref());
        }
    }

    /// Like [`bulk`](Self::bulk), but a large value is not copied: the reply keeps the reference
    /// that `share` returns.
    #[inline]
    pub fn bulk_zero_copy(&mut self, value: &[u8], share: impl FnOnce() -> ZeroCopyPart) {
        if value.len() < MIN_ZERO_COPY_SIZE || !self.allows_zero_copy || self.overflowed() {
            return self.bulk(value);
        }
        header(&mut self.bytes, b'$', value.len());
        self.zero_copy_parts.push(self.bytes.len(), share());
        self.bytes.extend_from_slice(b"\r\n");
    }

    /// One bulk string of `len` bytes, which come in parts.
    pub fn bulk_of_parts(&mut self, len: usize, parts: impl Iterator<Item = impl AsRef<[u8]>>) {
        if !self.overflowed() {
            self.bytes.reserve(len + 25);
            header(&mut self.bytes, b'$', len);
            parts.for_each(|part| self.bytes.extend_from_slice(part.as_ref()));
            self.bytes.extend_from_slice(b"\r\n");
        }
    }

    /// Like [`bulk_of_parts`](Self::bulk_of_parts), but with no copy if `allows_zero_copy` is set.
    pub fn bulk_of_shared_parts<L>(&mut self, len: usize, parts: impl Iterator<Item = L>)
    where
        L: AsRef<[u8]> + Send + Sync + 'static,
    {
        if !self.allows_zero_copy || self.overflowed() {
            return self.bulk_of_parts(len, parts);
        }
        header(&mut self.bytes, b'$', len);
        parts.for_each(|part| self.zero_copy_parts.push(self.bytes.len(), Box::new(part)));
        self.bytes.extend_from_slice(b"\r\n");
    }

    pub fn bulk_or_null(&mut self, value: Option<impl AsRef<[u8]>>) {
        match value {
            Some(value) => self.bulk(value),
            None => self.null(),
        }
    }

    /// Writes the key of a map's entry: `reply.named("calls").integer(3)`.
    pub fn named(&mut self, name: impl AsRef<[u8]>) -> &mut Self {
        self.bulk(name);
        self
    }

    /// An array of integers.
    pub fn integers(&mut self, values: &[i64]) {
        self.array(values.len());
        values.iter().for_each(|&value| self.integer(value));
    }

    /// An array of bulk strings.
    pub fn bulks<A: AsRef<[u8]>>(&mut self, values: impl ExactSizeIterator<Item = A>) {
        self.array(values.len());
        values.for_each(|value| self.bulk(value));
    }

    pub fn null(&mut self) {
        self.either(b"$-1\r\n", b"_\r\n");
    }

    pub fn null_array(&mut self) {
        self.either(b"*-1\r\n", b"_\r\n");
    }

    pub fn boolean(&mut self, value: bool) {
        if value { self.either(b":1\r\n", b"#t\r\n") } else { self.either(b":0\r\n", b"#f\r\n") }
    }

    pub fn double(&mut self, value: f64) {
        self.typed_text(b',', &format_f64(value));
    }

    /// A double that is already text.
    pub fn double_text(&mut self, digits: impl AsRef<[u8]>) {
        self.typed_text(b',', digits.as_ref());
    }

    pub fn big_number(&mut self, digits: impl AsRef<[u8]>) {
        self.typed_text(b'(', digits.as_ref());
    }

    /// Text meant to be shown as it is. `format` is `txt` or `mkd`.
    pub fn verbatim(&mut self, format: &[u8; 3], text: impl AsRef<[u8]>) {
        let text = text.as_ref();
        if !self.is_resp3() {
            return self.bulk(text);
        }
        header(&mut self.bytes, b'=', text.len() + 4);
        for part in [format, &b":"[..], text, b"\r\n"] {
            self.bytes.extend_from_slice(part);
        }
    }

    pub fn array(&mut self, len: usize) {
        header(&mut self.bytes, b'*', len);
    }

    /// The header of `pairs` keys and values.
    pub fn map(&mut self, pairs: usize) {
        if self.is_resp3() { header(&mut self.bytes, b'%', pairs) } else { self.array(pairs * 2) }
    }

    pub fn set(&mut self, len: usize) {
        if self.is_resp3() { header(&mut self.bytes, b'~', len) } else { self.array(len) }
    }

    pub fn push(&mut self, len: usize) {
        if self.is_resp3() { header(&mut self.bytes, b'>', len) } else { self.array(len) }
    }

    /// The header of `pairs` RESP3 attributes, which describe the reply that follows. RESP2 has no
    /// attributes.
    pub fn attributes(&mut self, pairs: usize) {
        header(&mut self.bytes, b'|', pairs);
    }

    pub fn defer_len(&mut self) -> DeferredLen {
        DeferredLen(self.bytes.len())
    }

    /// Writes a deferred header: `reply.finish(place, Reply::array, count)`.
    pub fn finish(&mut self, place: DeferredLen, aggregate: fn(&mut Self, usize), len: usize) {
        let end = self.bytes.len();
        aggregate(self, len);
        let width = self.bytes.len() - end;
        self.bytes[place.0..].rotate_right(width);
    }

    fn either(&mut self, resp2: &[u8], resp3: &[u8]) {
        self.bytes.extend_from_slice(if self.is_resp3() { resp3 } else { resp2 });
    }

    fn typed_text(&mut self, marker: u8, text: &[u8]) {
        if self.is_resp3() { self.line(marker, text) } else { self.bulk(text) }
    }

    /// Line breaks become spaces, or text quoted from a client could pose as a second reply.
    #[inline]
    fn line(&mut self, marker: u8, text: &[u8]) {
        self.bytes.push(marker);
        self.bytes.extend(
            text.iter().map(|&byte| if matches!(byte, b'\r' | b'\n') { b' ' } else { byte }),
        );
        self.bytes.extend_from_slice(b"\r\n");
    }
}

/// Appends a command as clients, the AOF and the replication stream all write it.
pub fn write_command<A: AsRef<[u8]>>(
    out: &mut Vec<u8>,
    arguments: impl ExactSizeIterator<Item = A>,
) {
    header(out, b'*', arguments.len());
    arguments.for_each(|argument| bulk(out, argument.as_ref()));
}

#[inline]
fn header(out: &mut Vec<u8>, marker: u8, number: impl itoa::Integer + TryInto<u16>) {
    let digit = |value: u16| b'0' + (value % 10) as u8;
    match number.try_into() {
        Ok(n @ 0..10) => out.extend_from_slice(&[marker, digit(n), b'\r', b'\n']),
        Ok(n @ 10..100) => out.extend_from_slice(&[marker, digit(n / 10), digit(n), b'\r', b'\n']),
        Ok(n @ 100..1000) => {
            out.extend_from_slice(&[marker, digit(n / 100), digit(n / 10), digit(n), b'\r', b'\n'])
        }
        _ => {
            out.push(marker);
            out.extend(itoa::Buffer::new().format(number).bytes());
            out.extend_from_slice(b"\r\n");
        }
    }
}

#[inline]
fn bulk(out: &mut Vec<u8>, value: &[u8]) {
    // One reservation, so that a large value does not double the buffer for its last two bytes.
    out.reserve(value.len() + 25);
    header(out, b'$', value.len());
    out.extend_from_slice(value);
    out.extend_from_slice(b"\r\n");
}

#[cfg(test)]
mod tests {
    use super::*;

    fn written(protocol: Protocol) -> String {
        let mut reply = Reply::new(protocol);
        let place = reply.defer_len();
        reply.double(1.5);
        reply.null();
        reply.verbatim(b"txt", "hi");
        reply.error("ERR a\r\n+OK");
        reply.finish(place, Reply::map, 2);
        String::from_utf8(reply.bytes).unwrap()
    }

    #[test]
    fn integers_of_every_width_are_written_in_decimal() {
        for number in (-1100..1100).chain([65_535, 65_536, i64::MIN, i64::MAX]) {
            let mut reply = Reply::default();
            reply.integer(number);
            assert_eq!(reply.bytes, format!(":{number}\r\n").as_bytes());
        }
    }

    #[test]
    fn each_protocol_gets_its_own_types_and_text_never_breaks_a_line() {
        assert_eq!(
            written(Protocol::Resp2),
            "*4\r\n$3\r\n1.5\r\n$-1\r\n$2\r\nhi\r\n-ERR a  +OK\r\n"
        );
        assert_eq!(written(Protocol::Resp3), "%2\r\n,1.5\r\n_\r\n=6\r\ntxt:hi\r\n-ERR a  +OK\r\n");
    }
}
