//! Encodes a point-in-time view of the keyspace as RDB, as commands or as a digest.

use super::newest::AUX_INCR;
use crate::state::persistence::jobs::JobControl;
use crate::state::persistence::{SnapshotFormat, SnapshotView};
use durablestore_base::number::format_i64;
use durablestore_base::resp::write_command;
use durablestore_base::time::UnixMillis;
use durablestore_data::keyspace::{Digest, Entry, Usage};
use durablestore_storage::aof::{BaseFormat, CommandBase, headroom};
use durablestore_storage::commit::StreamPosition;
use durablestore_storage::commit::marks::{AUX_SHARD, UNTIMED, shard_mark, time_mark};
use durablestore_storage::disk::{Disk, StagedFile};
use durablestore_storage::rdb::{self, Key, source_of};
use parking_lot::Mutex;
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::PathBuf;
use std::sync::Arc;

const WRITE_BACK_STEP: u64 = 4 << 20;
const COMMANDS_BUFFER_SIZE: usize = 128 * 1024;

type Output = Box<dyn Write + Send>;

pub struct Encoder {
    view: SnapshotView,
    codec: Codec,
}

enum Codec {
    Rdb(Box<rdb::Writer<Output>>),
    /// Also holds the database that the commands have selected.
    Commands(CommandBase<Output>, Option<usize>),
    Digest(Digest, Output),
    /// Also holds a buffer for one command.
    BareCommands(BufWriter<Output>, Vec<u8>),
}

impl Encoder {
    pub fn new(view: SnapshotView, format: SnapshotFormat, sink: Output) -> io::Result<Self> {
        let codec = match format {
            SnapshotFormat::Snapshot(options) => rdb_header(&view, options, false, sink)?,
            // The log's promise that damage is never served does not depend on `rdbchecksum`.
            SnapshotFormat::Base { format: BaseFormat::Rdb, compress, .. } => {
                rdb_header(&view, rdb::Options { compress, checksum: true }, true, sink)?
            }
            SnapshotFormat::Base { format: BaseFormat::Commands, timestamp, .. } => {
                let mut base = CommandBase::new(sink, timestamp.then(|| view.now.seconds()));
                view.libraries
                    .iter()
                    .try_for_each(|code| base.command(&[b"FUNCTION", b"LOAD", code]))?;
                if let Some(state) = &view.shard {
                    let [name, text] = shard_mark(state);
                    base.command(&[&name, &text])?;
                }
                Codec::Commands(base, None)
            }
            SnapshotFormat::BareCommands => Codec::BareCommands(
                BufWriter::with_capacity(COMMANDS_BUFFER_SIZE, sink),
                Vec::new(),
            ),
            SnapshotFormat::Digest => Codec::Digest(view.with_libraries(Digest::default()), sink),
        };
        Ok(Self { view, codec })
    }

    pub fn entry(&mut self, db: usize, entry: &Entry) -> io::Result<()> {
        let mut key = Key { db, name: entry.key(), expires_at: entry.expiry(), ..Key::default() };
        match self.view.usage {
            Some(usage) if usage.by_frequency => {
                key.frequency = Some(usage.frequency(entry.usage(), self.view.now))
            }
            // Measured from the present, as a key may have been used since the snapshot began.
            Some(_) => {
                key.idle = Some(Usage::idle_seconds(entry.usage(), UnixMillis::now()).into())
            }
            None => {}
        }
        let value = source_of(entry);
        match &mut self.codec {
            Codec::Rdb(writer) => {
                self.view.digest = self.view.digest.map(|digest| digest.with_key(db, entry));
                writer.key(key, value)
            }
            Codec::Commands(base, selected) => {
                if selected.replace(db) != Some(db) {
                    base.command(&[b"SELECT", &format_i64(db as i64)])?;
                }
                rdb::commands::rebuild(&key, value, &mut |command| base.command(command))
            }
            Codec::BareCommands(sink, bytes) => {
                rdb::commands::rebuild_exactly(&key, value, &mut |command| {
                    bytes.clear();
                    write_command(bytes, command.iter());
                    sink.write_all(bytes)
                })
            }
            Codec::Digest(digest, _) => {
                *digest = digest.with_key(db, entry);
                Ok(())
            }
        }
    }

    /// Adds commands after the keys so far. Only [`SnapshotFormat::BareCommands`] can hold them.
    pub fn commands(&mut self, bytes: &[u8]) -> io::Result<()> {
        let Codec::BareCommands(sink, _) = &mut self.codec else { unreachable!("it is a move's") };
        sink.write_all(bytes)
    }

    pub fn finish(self) -> io::Result<()> {
        match self.codec {
            Codec::Rdb(mut writer) => {
                if let Some(digest) = self.view.digest {
                    writer.aux(
                        Digest::AUX,
                        self.view.with_libraries(digest).to_string().as_bytes(),
                    )?;
                }
                writer.finish().map(drop)
            }
            Codec::Commands(mut base, _) => {
                let place = self.view.place;
                if let Some(place) = &place {
                    base.command(&[b"SELECT", &format_i64(place.db as i64)])?;
                    if place.second != UNTIMED {
                        let [name, text] = time_mark(place.second);
                        base.command(&[&name, &text])?;
                    }
                }
                base.finish(place.map(|place| place.history.to_string()).as_deref()).map(drop)
            }
            Codec::BareCommands(mut sink, _) => sink.flush(),
            Codec::Digest(digest, mut sink) => write!(sink, "{digest}"),
        }
    }
}

fn rdb_header(
    view: &SnapshotView,
    options: rdb::Options,
    is_base: bool,
    sink: Output,
) -> io::Result<Codec> {
    let mut writer = rdb::Writer::new(sink, view.version, options)?;
    writer.aux(b"durablestore-ver", env!("CARGO_PKG_VERSION").as_bytes())?;
    writer.aux(b"ctime", &format_i64(view.now.seconds()))?;
    writer.aux(b"aof-base", if is_base { b"1" } else { b"0" })?;
    if let Some(incr) = view.incr {
        writer.aux(AUX_INCR, incr.to_string().as_bytes())?;
    }
    if let Some(state) = &view.shard {
        writer.aux(AUX_SHARD, state)?;
    }
    for (name, value) in view.place.iter().flat_map(StreamPosition::aux_fields) {
        writer.aux(name.as_bytes(), value.as_bytes())?;
    }
    view.libraries.iter().try_for_each(|code| writer.function(code))?;
    for (db, size) in &view.sizes {
        writer.database_size(*db, size.keys as u64, size.expiring as u64)?;
    }
    Ok(Codec::Rdb(Box::new(writer)))
}

/// The staged file of a job. The job keeps a clone, to publish or discard it whatever becomes of the
/// encoder.
#[derive(Clone)]
pub struct Sink {
    pub staged: Arc<Mutex<Option<StagedFile>>>,
    pub control: Arc<JobControl>,
    pub in_steps: bool,
    /// The volume on which to leave room for a live log.
    pub shared_volume: Option<(Arc<dyn Disk>, PathBuf)>,
}

impl Write for Sink {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.control.check()?;
        let bytes = &bytes[..bytes.len().min(WRITE_BACK_STEP as usize)];
        if let Some((disk, dir)) = &self.shared_volume {
            let space = disk.space(dir)?;
            if space.free < bytes.len() as u64 + 2 * headroom(space) {
                let reason = "No space left on device, beyond what is kept for the live log";
                return Err(io::Error::new(ErrorKind::StorageFull, reason));
            }
        }
        let mut staged = self.staged.lock();
        let staged = staged.as_mut().expect("the file outlives its encoder");
        staged.write_all(bytes)?;
        if self.in_steps {
            staged.write_back_every(WRITE_BACK_STEP)?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
