//! Builds the data of one new shard, or of a store, from the keys of chosen slots in RDB data.
//!
//! Each source is filtered into a file as it is read, and those files are loaded together at the end.
//! So memory is needed only for the result, or for one source on which a log is replayed. The result
//! has none of a source's auxiliary fields, and so none of its shard state.

use super::load::{BackupLoader, LoadedBackup, compare};
use super::plan::RestorePlan;
use super::shard_state::{served_slots, shard_state_in};
use crate::bucket::Bucket;
use crate::error::context;
use crate::key_name::format_key;
use durablestore_base::resp::write_command;
use durablestore_data::keyspace::Digest;
use durablestore_node::tasks::persistence::OfflineStore;
use durablestore_roles::backup::Record;
use durablestore_roles::shards::{SlotSet, slot_of};
use durablestore_storage::backup::record::{Checksummed, damaged};
use durablestore_storage::disk::StagedFile;
use durablestore_storage::rdb::{self, Version, plain_entry, source_of};
use std::io::{self, Read, Write};

pub struct Share<'a> {
    loader: &'a BackupLoader<'a>,
    /// The slots of the new shard. `None` for a store, which takes every slot and every database.
    slots: Option<&'a SlotSet>,
    pieces: Vec<StagedFile>,
    /// The sources of the function libraries, each once.
    libraries: Vec<Vec<u8>>,
    /// The digest of the whole of the last source.
    pub source_digest: Digest,
}

impl<'a> Share<'a> {
    pub fn new(loader: &'a BackupLoader<'a>, slots: Option<&'a SlotSet>) -> Self {
        Self {
            loader,
            slots,
            pieces: Vec::new(),
            libraries: Vec::new(),
            source_digest: Digest::default(),
        }
    }

    pub fn needs_any_of(&self, held: &SlotSet) -> bool {
        !held.is_empty() && self.slots.is_none_or(|slots| held.without(slots) != *held)
    }

    /// Fails if the only source is a part of a cluster's backup that lacks some of the shard's slots.
    pub fn check_only_source(&self, record: &Record) -> io::Result<()> {
        match self.slots.zip(record.marker.as_ref()) {
            Some((slots, marker)) if !slots.without(&marker.slots).is_empty() => {
                Err(io::Error::other(format!(
                    "'{}' is one shard's part of a cluster's backup, and has only the slots {}",
                    record.name, marker.slots
                )))
            }
            _ => Ok(()),
        }
    }

    /// Fails if [`Self::add`] would refuse the source, and writes nothing.
    pub fn try_out(&self, source: impl Read, record: &Record) -> io::Result<()> {
        self.filter(source, Some(record), Some(SlotSet::default()), io::sink()).map(drop)
    }

    /// Adds the keys that the source served, and checks the source against its record. Those are the
    /// keys of `held` if that is given, and otherwise as the source's marker or shard state says.
    pub fn add(
        &mut self,
        source: impl Read,
        record: Option<&Record>,
        held: Option<&SlotSet>,
    ) -> io::Result<()> {
        let disk = &**self.loader.disk;
        let path = self.loader.path.with_file_name(format!("share-{}.rdb", self.pieces.len()));
        let mut piece = StagedFile::create(disk, &path)?;
        let held = held.or(record.and_then(|it| it.marker.as_ref()).map(|it| &it.slots));
        match self.filter(source, record, held.cloned(), &mut piece) {
            Ok((libraries, digest)) => {
                self.source_digest = digest;
                let new: Vec<_> =
                    libraries.into_iter().filter(|it| !self.libraries.contains(it)).collect();
                self.libraries.extend(new);
                self.pieces.push(piece);
                Ok(())
            }
            Err(error) => {
                piece.discard(disk);
                Err(error)
            }
        }
    }

    /// Adds the state that a plan leads to. Returns what [`BackupLoader::follow`] does.
    pub fn add_plan<'p>(
        &mut self,
        bucket: &Bucket,
        plan: &'p RestorePlan,
        held: Option<&SlotSet>,
    ) -> io::Result<(&'p Record, Vec<String>)> {
        let (base, place) = &plan.bases[0];
        if plan.parts_from(*place).is_empty() {
            let source = bucket.read(&base.key()).and_then(|it| self.loader.keys.open(it));
            match source.and_then(|source| self.add(source, Some(&base.record), held)) {
                Ok(()) => return Ok((&base.record, Vec::new())),
                Err(error) if plan.bases.len() == 1 => {
                    return Err(context(bucket.url_of(&base.key()))(error));
                }
                Err(_) => {}
            }
        }
        let (loaded, record, passed_over) = self.loader.follow(bucket, plan)?;
        self.add_loaded(loaded, held).map(|()| (record, passed_over))
    }

    pub fn add_loaded(&mut self, loaded: LoadedBackup, held: Option<&SlotSet>) -> io::Result<()> {
        let LoadedBackup { data, file, shard } = loaded;
        drop(data);
        let served = shard.as_ref().and_then(served_slots);
        let source = self.loader.open(file.temporary_path());
        let added = source.and_then(|source| self.add(source, None, held.or(served.as_ref())));
        file.discard(&**self.loader.disk);
        added
    }

    /// Also says which function libraries were left out.
    pub fn finish(mut self) -> io::Result<(LoadedBackup, Vec<String>)> {
        let BackupLoader { disk, databases, path, .. } = *self.loader;
        let mut paths = self.pieces.iter().map(StagedFile::temporary_path);
        let first =
            paths.next().ok_or_else(|| io::Error::other("no shard has any of the slots"))?;
        let mut data = OfflineStore::load(disk.clone(), first, databases)?;
        paths.try_for_each(|path| data.add(path))?;
        self.discard_pieces();
        // Clients load a library into one shard after another, so two shards may differ at a marker.
        let mut left_out = Vec::new();
        for source in &self.libraries {
            let mut command = Vec::new();
            write_command(&mut command, [&b"FUNCTION"[..], b"LOAD", source].into_iter());
            if let Err(error) = data.apply(&command) {
                let heading = source.split(|byte| *byte == b'\n').next().unwrap_or_default();
                left_out.push(format!("{}: {error}", format_key(heading)));
            }
        }
        let mut file = StagedFile::create(&**disk, path)?;
        data.write_snapshot(&mut file)?;
        Ok((LoadedBackup { data, file, shard: None }, left_out))
    }

    /// Returns the source's function libraries, and its digest.
    fn filter(
        &self,
        source: impl Read,
        record: Option<&Record>,
        mut held: Option<SlotSet>,
        piece: impl Write,
    ) -> io::Result<(Vec<Vec<u8>>, Digest)> {
        let mut source = Checksummed::new(source);
        let mut reader = rdb::Reader::new(&mut source).map_err(damaged)?;
        let mut writer = rdb::Writer::new(piece, Version::V14, rdb::Options::default())?;
        let (mut digest, mut libraries) = (Digest::default(), Vec::new());
        while let Some(found) = reader.next_record().map_err(damaged)? {
            match found {
                rdb::Record::Aux { name, value } => {
                    held = held.or_else(|| served_slots(&shard_state_in(name, value)?));
                }
                rdb::Record::Function(source) => {
                    digest = digest.with_library(source);
                    libraries.push(source.to_vec());
                }
                rdb::Record::DatabaseSize { .. } | rdb::Record::ModuleNotes(_) => {}
                rdb::Record::Key(key, _) if key.db != 0 && self.slots.is_some() => {
                    let (name, db) = (format_key(key.name), key.db);
                    let cause = format!(
                        "the key {name} is in database {db}, and a cluster has only database 0"
                    );
                    return Err(io::Error::other(cause));
                }
                rdb::Record::Key(key, value) => {
                    let (entry, slot) = (plain_entry(key, value), slot_of(key.name));
                    digest = digest.with_key(key.db, &entry);
                    if held.iter().chain(self.slots).all(|slots| slots.contains(slot)) {
                        writer.key(key, source_of(&entry))?;
                    }
                }
            }
        }
        reader.expect_end().map_err(damaged)?;
        writer.finish()?;
        io::copy(&mut source, &mut io::sink())?;
        if let Some(record) = record {
            compare("checksum", &source.sum().1, &record.checksum)?;
            compare("digest", &digest.to_string(), &record.digest)?;
        }
        Ok((libraries, digest))
    }

    fn discard_pieces(&mut self) {
        self.pieces.drain(..).for_each(|piece| piece.discard(&**self.loader.disk));
    }
}

impl Drop for Share<'_> {
    fn drop(&mut self) {
        self.discard_pieces();
    }
}
