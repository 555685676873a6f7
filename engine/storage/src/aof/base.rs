//! A BASE written as commands. It is annotated like an INCR, with offsets that count its own bytes,
//! and ends in a mark so that a missing end shows.

use super::annotation::{Annotation, FileId};
use super::frame::{Frame, Framer};
use durablestore_base::Offset;
use durablestore_base::resp::write_command;
use std::io::{self, Write};

const BATCH_SIZE: usize = 128 * 1024;

pub struct CommandBase<W> {
    sink: W,
    framer: Framer,
    frame: Frame,
}

impl<W: Write> CommandBase<W> {
    pub fn new(sink: W, timestamp: Option<i64>) -> Self {
        let (file, mut frame) = (FileId(fastrand::u32(..)), Frame::default());
        Annotation::Opening(file).write(&mut frame.head);
        if let Some(seconds) = timestamp {
            Annotation::Timestamp(seconds).write(&mut frame.head);
        }
        Self { sink, framer: Framer { file, offset: Offset(0) }, frame }
    }

    pub fn command(&mut self, arguments: &[&[u8]]) -> io::Result<()> {
        write_command(&mut self.frame.body, arguments.iter());
        if self.frame.body.len() >= BATCH_SIZE { self.write_batch() } else { Ok(()) }
    }

    pub fn finish(mut self, note: Option<&str>) -> io::Result<W> {
        if !self.frame.body.is_empty() {
            self.write_batch()?;
        }
        if let Some(note) = note {
            self.framer.note(&mut self.frame, note, 0);
        }
        self.write_batch()?;
        Ok(self.sink)
    }

    fn write_batch(&mut self) -> io::Result<()> {
        let to = Offset(self.framer.offset.0 + self.frame.body.len() as u64);
        self.framer.frame(&mut self.frame, &[], to, 0);
        for part in [&mut self.frame.head, &mut self.frame.body] {
            self.sink.write_all(part)?;
            part.clear();
        }
        Ok(())
    }
}
