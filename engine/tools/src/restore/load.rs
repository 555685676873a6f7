//! Loads a backup and replays the log on it. If a backup cannot be used, the restore falls back to an
//! older one, from which the log leads to the same state.

use super::plan::RestorePlan;
use super::shard_state::{last_state_in_stream, state_in_snapshot};
use crate::bucket::{Bucket, is_unreachable};
use crate::encryption::Identities;
use crate::error::context;
use crate::profile::Profile;
use crate::segment::{self, Segment};
use durablestore_base::Offset;
use durablestore_node::tasks::persistence::OfflineStore;
use durablestore_roles::backup::Record;
use durablestore_roles::shards::ShardState;
use durablestore_storage::backup::record::Checksummed;
use durablestore_storage::commit::History;
use durablestore_storage::disk::{Access, Disk, Reader, StagedFile};
use std::io::{self, BufWriter, ErrorKind, Read, Write};
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;

/// The file goes to the device as it arrives, so that its last sync is short.
const WRITE_BACK_STEP: u64 = 32 << 20;
/// The warnings are limited because the report must fit in a container's termination message.
pub const MAX_WARNINGS: usize = 3;

pub struct BackupLoader<'a> {
    pub disk: &'a Arc<dyn Disk>,
    pub keys: &'a Identities,
    pub databases: usize,
    /// Where the RDB file is to be.
    pub path: &'a Path,
}

/// The data in memory, and the same data in a file that still has its temporary name.
pub struct LoadedBackup {
    pub data: OfflineStore,
    pub file: StagedFile,
    /// The state of the shard that the data is from.
    pub shard: Option<ShardState>,
}

impl BackupLoader<'_> {
    /// Carries out the plan. Also returns the backup that it started from, and a warning for each
    /// backup that it skipped.
    pub fn follow<'p>(
        &self,
        bucket: &Bucket,
        plan: &'p RestorePlan,
    ) -> io::Result<(LoadedBackup, &'p Record, Vec<String>)> {
        let mut failures = Vec::new();
        for (base, place) in &plan.bases {
            let (key, record) = (base.key(), &base.record);
            let loaded = bucket.read(&key).and_then(|object| {
                self.download(object, Some(record)).map_err(context(bucket.url_of(&key)))
            });
            match loaded {
                Ok(loaded) => {
                    let passed_over =
                        failures.iter().take(MAX_WARNINGS).map(ToString::to_string).collect();
                    let loaded = self.replay(loaded, bucket, record, &plan.parts_from(*place))?;
                    return Ok((loaded, record, passed_over));
                }
                Err(error) if is_unreachable(&error) || error.kind() == ErrorKind::StorageFull => {
                    return Err(error);
                }
                Err(error) => failures.push(error),
            }
        }
        Err(failures.swap_remove(0))
    }

    pub fn download(&self, object: impl Read, record: Option<&Record>) -> io::Result<LoadedBackup> {
        let mut file = StagedFile::create(&**self.disk, self.path)?;
        let mut sink = Checksummed::new(BufWriter::with_capacity(1 << 20, InSteps(&mut file)));
        io::copy(&mut self.keys.open(object)?, &mut sink)?;
        sink.flush()?;
        let checksum = sink.sum().1;
        drop(sink);
        record.map_or(Ok(()), |record| compare("checksum", &checksum, &record.checksum))?;
        let data = self.load(file.temporary_path(), record)?;
        Ok(LoadedBackup {
            data,
            shard: state_in_snapshot(self.open(file.temporary_path())?)?,
            file,
        })
    }

    pub fn open(&self, path: &Path) -> io::Result<impl Read + use<>> {
        Ok(Reader::new(self.disk.open(path, Access::Read)?, 0))
    }

    pub fn load(&self, path: &Path, record: Option<&Record>) -> io::Result<OfflineStore> {
        let data = OfflineStore::load(self.disk.clone(), path, self.databases)?;
        record.map_or(Ok(()), |record| compare("digest", &data.digest(), &record.digest))?;
        Ok(data)
    }

    fn replay(
        &self,
        loaded: LoadedBackup,
        bucket: &Bucket,
        base: &Record,
        parts: &[(Segment, Range<u64>)],
    ) -> io::Result<LoadedBackup> {
        if parts.is_empty() {
            return Ok(loaded);
        }
        // The volume need not have room for the backup and the result at once.
        let LoadedBackup { mut data, file, mut shard } = loaded;
        file.discard(&**self.disk);
        let mut before = History::parse(&base.history).unwrap_or_default();
        let segments = segment::fetch(bucket, parts.iter().map(|(it, _)| *it).collect());
        for ((segment, opened), (_, part)) in segments.zip(parts) {
            let (opened, url) = (opened?, bucket.url_of(&segment.key()));
            if !opened.history.continues(&before, Offset(part.start)) {
                return Err(io::Error::other(format!("the log before {url} is missing")));
            }
            let stream = segment.stream(bucket, &opened, self.keys)?;
            let [start, end] =
                [part.start, part.end].map(|offset| (offset - segment.from) as usize);
            data.apply(&stream[start..end]).map_err(context(url))?;
            let found =
                last_state_in_stream(&stream[start..end], shard.as_ref().map(|it| &*it.id))?;
            // A store that has followed a shard has that shard's marks in its own log.
            if found.is_some()
                && (shard.is_some() || Profile::read(bucket)?.is_some_and(|it| it.is_shard))
            {
                shard = found;
            }
            before = opened.history;
        }
        let mut file = StagedFile::create(&**self.disk, self.path)?;
        data.write_snapshot(&mut file)?;
        Ok(LoadedBackup { data, file, shard })
    }
}

pub fn compare(what: &str, found: &str, recorded: &str) -> io::Result<()> {
    if found == recorded {
        return Ok(());
    }
    Err(io::Error::other(format!(
        "it is damaged: its {what} is {found}, and {recorded} was recorded"
    )))
}

struct InSteps<'a>(&'a mut StagedFile);

impl Write for InSteps<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.write_back_every(WRITE_BACK_STEP)?;
        self.0.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
