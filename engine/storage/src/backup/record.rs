//! Builds the record of a backup by reading its RDB data.

use crate::commit::RecoveredReplicationState;
use crate::commit::marks::UNTIMED;
use crate::rdb::{self, plain_entry};
use durablestore_base::number::parse_i64;
use durablestore_data::keyspace::Digest;
use durablestore_roles::backup::Record;
use durablestore_roles::shards::{Marker, slot_of};
use sha2::{Digest as _, Sha256};
use std::io::{self, Read, Write};

/// Reads `source` to its end. If the file carries a digest of the server's memory, the keys must match
/// that digest.
pub fn read(name: &str, source: impl Read) -> io::Result<Record> {
    read_through(name, source, None, false)
}

/// Like [`read`], for a snapshot that may have been taken at a cluster's marker.
pub fn read_at(name: &str, source: impl Read, marker: Option<Marker>) -> io::Result<Record> {
    read_through(name, source, marker, false)
}

/// Like [`read_at`], but keeps no values, because a running server has no memory for a second copy of a
/// large one. The record gets the digest that is stored in the file, and a restore verifies it.
pub fn skim(name: &str, source: impl Read, marker: Option<Marker>) -> io::Result<Record> {
    read_through(name, source, marker, true)
}

fn read_through(
    name: &str,
    source: impl Read,
    marker: Option<Marker>,
    skims: bool,
) -> io::Result<Record> {
    let mut source = Checksummed::new(source);
    let mut reader = rdb::Reader::new(&mut source).map_err(damaged)?;
    if skims {
        reader.skim();
    }
    let (mut record, mut replication) =
        (Record { name: name.into(), ..Record::default() }, RecoveredReplicationState::default());
    let (mut digest, mut promised) = (Digest::default(), None);
    let count = |key: &rdb::Key| {
        u64::from(marker.as_ref().is_none_or(|it| it.slots.contains(slot_of(key.name))))
    };
    while let Some(found) = reader.next_record().map_err(damaged)? {
        match found {
            rdb::Record::Aux { name: b"ctime", value } => {
                record.time = parse_i64(value).unwrap_or(0)
            }
            rdb::Record::Aux { name: Digest::AUX, value } => promised = Some(value.to_vec()),
            rdb::Record::Aux { name, value } => replication.read_aux(name, value),
            rdb::Record::Function(source) => digest = digest.with_library(source),
            rdb::Record::DatabaseSize { .. } | rdb::Record::ModuleNotes(_) => {}
            rdb::Record::Key(key, _) if skims => record.keys += count(&key),
            rdb::Record::Key(key, value) => {
                let entry = plain_entry(key, value);
                (record.keys, digest) =
                    (record.keys + count(&key), digest.with_key(key.db, &entry));
            }
        }
    }
    reader.expect_end().map_err(damaged)?;
    io::copy(&mut source, &mut io::sink())?;
    (record.size, record.checksum) = source.sum();
    (record.offset, record.history) =
        (replication.snapshot_offset().0, replication.history().to_string());
    if replication.second != UNTIMED {
        record.time = replication.second;
    }
    record.digest = match &promised {
        Some(promised) if skims => String::from_utf8_lossy(promised).into(),
        None if skims => return Err(io::Error::other("the snapshot has no digest")),
        _ => digest.to_string(),
    };
    if promised.is_some_and(|promised| promised != record.digest.as_bytes()) {
        return Err(io::Error::other(
            "the snapshot does not have the digest of the data that it was taken from",
        ));
    }
    Ok(Record { marker, ..record })
}

pub fn damaged(error: rdb::Error) -> io::Error {
    io::Error::other(format!(
        "the snapshot cannot be read at offset {}: {}",
        error.offset, error.problem
    ))
}

/// Checks the name of a backup or a store, which becomes part of a file name or an object key.
pub fn check_name(name: &str) -> Result<String, String> {
    let is_plain = |letter: char| letter.is_ascii_alphanumeric() || "-_.".contains(letter);
    if (1..=200).contains(&name.len()) && name.chars().all(is_plain) && !name.starts_with('.') {
        return Ok(name.into());
    }
    Err("a name is up to 200 letters, digits, '-', '_' and '.', and does not start with '.'".into())
}

/// Counts and hashes what is read or written through it.
pub struct Checksummed<T> {
    pub inner: T,
    size: u64,
    hash: Sha256,
}

impl<T> Checksummed<T> {
    pub fn new(inner: T) -> Self {
        Self { inner, size: 0, hash: Sha256::new() }
    }

    pub fn sum(&self) -> (u64, String) {
        (self.size, format!("sha256:{}", hex::encode(self.hash.clone().finalize())))
    }

    fn add(&mut self, bytes: &[u8]) -> usize {
        self.size += bytes.len() as u64;
        self.hash.update(bytes);
        bytes.len()
    }
}

impl<R: Read> Read for Checksummed<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer)?;
        Ok(self.add(&buffer[..count]))
    }
}

impl<W: Write> Write for Checksummed<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = self.inner.write(bytes)?;
        Ok(self.add(&bytes[..count]))
    }

    fn flush(&mut self) -> io::Result<()> {
        self.inner.flush()
    }
}

/// The size and the checksum of all that `source` holds.
pub fn sum_of(mut source: impl Read) -> io::Result<(u64, String)> {
    let mut sink = Checksummed::new(io::sink());
    io::copy(&mut source, &mut sink).map(|_| sink.sum())
}
