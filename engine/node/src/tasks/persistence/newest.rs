//! Decides whether a start loads the log or the dump beside it. A server with its log off writes only
//! the dump, and Redis records nothing that relates the two files. The first row that fits decides:
//!
//! | what is found                                                              | verdict |
//! |----------------------------------------------------------------------------|---------|
//! | the dump names an INCR of this log, which was synced up to it              | log     |
//! | the log has never held data, and is Redis's or older than the dump's file  | dump    |
//! | the dump's place in the replicated stream lies within the log              | log     |
//! | the log was written after the dump was taken                               | log     |
//! | the two hold the same data                                                 | log     |
//! | the dump's place in the stream lies beyond the end of the log              | dump    |
//! | anything else, since only clocks say that the dump is newer                | refusal |
//!
//! A copy of a folder may have lost the times of its files. Then the fourth row holds only if the two
//! agree on every key that no logged command names.

use super::comparison::{self, LoggedKeys};
use crate::state::Engine;
use crate::state::persistence::PersistenceSettings;
use durablestore_base::Offset;
use durablestore_base::number::parse_i64;
use durablestore_storage::aof::{AofFileKind, AofPart, FileId};
use durablestore_storage::commit::RecoveredReplicationState;
use durablestore_storage::disk::{Access, Disk, Reader, failed_to};
use durablestore_storage::rdb::{self, Record};
use std::io;
use std::path::Path;
use std::time::{Duration, SystemTime, UNIX_EPOCH};

/// The field of a dump that names the INCR which was being written when the dump was taken.
pub const AUX_INCR: &[u8] = b"durablestore-incr";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Newest {
    Log,
    Dump,
}

/// A log that has been loaded into the store.
pub struct LoadedLog<'a> {
    pub parts: &'a [AofPart],
    pub replication: &'a RecoveredReplicationState,
    pub offset: Offset,
}

/// Decides between the log and the dump. No file is changed, so a refusal is repeated at the next
/// start.
pub fn choose_newest(
    engine: &Engine,
    disk: &dyn Disk,
    settings: &PersistenceSettings,
    log: LoadedLog,
) -> io::Result<Newest> {
    let path = &settings.snapshot_path;
    let (Some(dump), Some(written)) = (Header::read(disk, path)?, last_write(disk, log.parts)?)
    else {
        return Ok(Newest::Log);
    };
    if dump.names_one_of(disk, log.parts)? {
        return Ok(Newest::Log);
    }
    let is_first = log.parts.iter().all(|part| part.listed.seq == 1);
    if is_first && log.offset == Offset(0) && comparison::is_empty(engine) {
        let is_ours = log.parts.last().map_or(Ok(None), |part| part.id(disk))?.is_some();
        if !is_ours || written < dump.modified {
            return Ok(Newest::Dump);
        }
    }
    let (in_dump, in_log) =
        ((&dump.replication, dump.replication.snapshot_offset()), (log.replication, log.offset));
    if leads_to(in_dump, in_log) {
        return Ok(Newest::Log);
    }
    let is_written_later = written >= dump.taken_by();
    let named = if !is_written_later {
        LoggedKeys::default()
    } else if has_lost_times(disk, log.parts, &dump)? {
        LoggedKeys::in_log(disk, log.parts)?
    } else {
        return Ok(Newest::Log);
    };
    match comparison::agrees(engine, disk, path, &named) {
        Ok(true) => Ok(Newest::Log),
        Ok(false) if leads_to(in_log, in_dump) && !is_written_later => Ok(Newest::Dump),
        Ok(false) => Err(refusal(settings, "holds other data")),
        Err(_) if is_written_later => Ok(Newest::Log),
        Err(error) => Err(refusal(settings, &format!("cannot be read ({error})"))),
    }
}

/// Whether the files' own contents show that the log is no older than the dump, if there is one.
pub fn log_is_surely_newest(disk: &dyn Disk, dump: &Path, parts: &[AofPart]) -> io::Result<bool> {
    let Some(dump) = Header::read(disk, dump)? else { return Ok(disk.size(dump)?.is_none()) };
    let is_later = |base: Header| {
        dump.created.is_some() && (base.created, base.modified) >= (dump.created, dump.modified)
    };
    Ok(dump.names_one_of(disk, parts)? || Header::of_base(disk, parts)?.is_some_and(is_later))
}

/// What RDB data says before its first key, and the time of its file.
struct Header {
    /// The start of the second in which the snapshot was taken.
    created: Option<SystemTime>,
    modified: SystemTime,
    incr: Option<FileId>,
    replication: RecoveredReplicationState,
}

impl Header {
    /// `None` if there is no RDB data, or the disk keeps no times.
    fn read(disk: &dyn Disk, path: &Path) -> io::Result<Option<Self>> {
        let Some(modified) = disk.modified(path)? else { return Ok(None) };
        let file = disk.open(path, Access::Read).map_err(failed_to("open", path))?;
        let Ok(mut reader) = rdb::Reader::new(Reader::new(file, 0)) else { return Ok(None) };
        let mut header = Self {
            created: None,
            modified,
            incr: None,
            replication: RecoveredReplicationState::default(),
        };
        while let Ok(Some(Record::Aux { name, value })) = reader.next_record() {
            match name {
                b"ctime" => {
                    let seconds = parse_i64(value).and_then(|it| u32::try_from(it).ok());
                    header.created = seconds.map(|it| UNIX_EPOCH + Duration::from_secs(it.into()));
                }
                AUX_INCR => header.incr = FileId::parse(value),
                _ => header.replication.read_aux(name, value),
            }
        }
        Ok(Some(header))
    }

    fn of_base(disk: &dyn Disk, parts: &[AofPart]) -> io::Result<Option<Self>> {
        let base = parts.first().filter(|part| part.listed.kind == AofFileKind::Base);
        base.map_or(Ok(None), |base| Self::read(disk, &base.path))
    }

    /// The latest time at which the snapshot can have been taken.
    fn taken_by(&self) -> SystemTime {
        self.created.map_or(self.modified, |it| self.modified.min(it + Duration::from_secs(1)))
    }

    fn names_one_of(&self, disk: &dyn Disk, parts: &[AofPart]) -> io::Result<bool> {
        let ids: Vec<_> = parts.iter().map(|part| part.id(disk)).collect::<io::Result<_>>()?;
        Ok(self.incr.is_some() && ids.contains(&self.incr))
    }
}

fn last_write(disk: &dyn Disk, parts: &[AofPart]) -> io::Result<Option<SystemTime>> {
    parts.iter().try_fold(None, |last, part| Ok(last.max(disk.modified(&part.path)?)))
}

/// A server takes one snapshot at a time, so a BASE that began before the dump also ended before it. If
/// the BASE's modification time says otherwise, the folder was copied without its times.
fn has_lost_times(disk: &dyn Disk, parts: &[AofPart], dump: &Header) -> io::Result<bool> {
    Ok(Header::of_base(disk, parts)?.is_some_and(|base| {
        base.created.is_some() && base.created < dump.created && base.modified >= dump.taken_by()
    }))
}

/// Whether one replicated stream passes through the first place on its way to the second.
fn leads_to(
    (first, from): (&RecoveredReplicationState, Offset),
    (second, to): (&RecoveredReplicationState, Offset),
) -> bool {
    from <= to && first.history().id_at(from).is_some_and(|id| second.history().includes(id, from))
}

fn refusal(settings: &PersistenceSettings, finding: &str) -> io::Error {
    let (dump, log) = (settings.snapshot_path.display(), settings.layout.folder.display());
    io::Error::other(format!(
        "{dump} seems newer than the log in {log} and {finding}, as after a run with appendonly \
         off. To go on from the dump, move {log} away. To go on from the log, move {dump} away"
    ))
}
