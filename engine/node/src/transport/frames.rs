//! The frames in which one engine sends the replication stream to another. They carry the commit point,
//! which cannot be in the stream itself, since every byte of that counts toward the offset.
//!
//! ```text
//! @ | flags (1 byte) | commit point (8) | length (4) | that many bytes of the stream
//! ```
//!
//! The numbers are big-endian. A frame with no bytes only moves the commit point.

use durablestore_base::Offset;
use std::io;

const START: u8 = b'@';
const HEADER_LENGTH: usize = 14;
const WANTS_SYNC: u8 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameHeader {
    pub committed: Offset,
    /// The replica is to sync what it gets, and acknowledge it, without being asked.
    pub wants_sync: bool,
}

impl FrameHeader {
    /// Makes a frame of `bytes`, which are a piece of the stream.
    pub fn wrap(self, bytes: &mut Vec<u8>) {
        let length = u32::try_from(bytes.len()).expect("the stream is sent in pieces");
        let mut header = [START; HEADER_LENGTH];
        header[1] = if self.wants_sync { WANTS_SYNC } else { 0 };
        header[2..10].copy_from_slice(&self.committed.0.to_be_bytes());
        header[10..].copy_from_slice(&length.to_be_bytes());
        bytes.splice(..0, header);
    }
}

#[derive(Default)]
pub struct FrameReader {
    /// The bytes of the present frame that have yet to arrive.
    left: usize,
}

impl FrameReader {
    /// Moves the stream's bytes from `input` to `stream`, and returns the last header among them.
    pub fn read(
        &mut self,
        input: &mut Vec<u8>,
        stream: &mut Vec<u8>,
    ) -> io::Result<Option<FrameHeader>> {
        let (mut rest, mut last) = (&input[..], None);
        loop {
            let (bytes, after) = rest.split_at(self.left.min(rest.len()));
            stream.extend_from_slice(bytes);
            (self.left, rest) = (self.left - bytes.len(), after);
            let Some((header, after)) = rest.split_first_chunk::<HEADER_LENGTH>() else { break };
            let [START, flags, committed @ .., a, b, c, d] = *header else {
                return Err(io::Error::other("its stream is malformed: a frame is damaged"));
            };
            let committed = Offset(u64::from_be_bytes(committed));
            last = Some(FrameHeader { committed, wants_sync: flags & WANTS_SYNC != 0 });
            (self.left, rest) = (u32::from_be_bytes([a, b, c, d]) as usize, after);
        }
        input.drain(..input.len() - rest.len());
        Ok(last)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_read_the_same_however_the_network_cuts_them() {
        let header =
            |committed, wants_sync| FrameHeader { committed: Offset(committed), wants_sync };
        let frames = [
            (header(3, true), "@first"),
            (header(9, true), ""),
            (header(1 << 40, false), "second"),
        ];
        let wire = frames.map(|(header, text)| {
            let mut bytes = text.into();
            header.wrap(&mut bytes);
            bytes
        });
        for size in 1..=wire.concat().len() {
            let (mut reader, mut input, mut stream, mut last) =
                (FrameReader::default(), Vec::new(), Vec::new(), None);
            for piece in wire.concat().chunks(size) {
                input.extend(piece);
                last = reader.read(&mut input, &mut stream).unwrap().or(last);
            }
            assert_eq!((&stream[..], last), (&b"@firstsecond"[..], Some(frames[2].0)), "{size}");
        }
    }

    #[test]
    fn bytes_that_are_no_frame_are_refused() {
        let mut input = b"*1\r\n$4\r\nPING\r\n".to_vec();
        assert!(FrameReader::default().read(&mut input, &mut Vec::new()).is_err());
    }
}
