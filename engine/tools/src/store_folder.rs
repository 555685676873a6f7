//! One store's folder in a bucket, ready to be written to.

use crate::bucket::{Bucket, Retry};
use crate::catalog::{DEFAULT_STORE, StoredBackup, data_key, record_key};
use crate::encryption::Recipients;
use clap::Args;
use durablestore_base::Offset;
use durablestore_roles::backup::Record;
use durablestore_roles::shards::Marker;
use durablestore_storage::backup::check_name;
use durablestore_storage::backup::record::{self, Checksummed};
use durablestore_storage::commit::History;
use std::io::{self, Read, Write};

/// Where a store's backups go.
#[derive(Args, Clone)]
pub struct Destination {
    /// s3://, gs://, az:// or file://, with a path
    #[arg(long, value_name = "URL")]
    pub to: String,
    /// The folder under the URL. Each store needs its own, and so does a restored one
    #[arg(long, value_name = "ID", default_value = DEFAULT_STORE, value_parser = check_name)]
    pub store_id: String,
    /// The server is a shard, and the URL is its cluster's folder
    #[arg(long)]
    pub shard: bool,
    /// Encrypt for this age public key; may be repeated
    #[arg(long = "recipient", value_name = "KEY")]
    pub recipients: Vec<String>,
}

pub struct StoreFolder {
    /// The prefix that holds this store's folder and those of any other stores.
    pub root: Bucket,
    pub bucket: Bucket,
    pub store_id: String,
    pub recipients: Recipients,
}

pub fn name_by_time() -> String {
    jiff::Timestamp::now().strftime("%Y%m%dT%H%M%S%.3fZ").to_string()
}

impl StoreFolder {
    pub fn open(destination: &Destination, retry: Retry) -> io::Result<Self> {
        let root = Bucket::open(&destination.to, retry)?;
        Ok(Self::new(root, &destination.store_id, Recipients::parse(&destination.recipients)?))
    }

    pub fn new(root: Bucket, store_id: &str, recipients: Recipients) -> Self {
        Self { bucket: root.folder(store_id), root, store_id: store_id.into(), recipients }
    }

    /// Uploads a snapshot that was taken at `offset` of `history`, reads it back, and only then
    /// writes its record.
    pub fn store(
        &self,
        name: &str,
        snapshot: impl Read,
        position: (&History, Offset),
        automatic: bool,
    ) -> io::Result<StoredBackup> {
        self.store_at(name, snapshot, position, automatic, None)
    }

    /// Like [`Self::store`], for a snapshot that may have been taken at a cluster's marker.
    pub fn store_at(
        &self,
        name: &str,
        snapshot: impl Read,
        (history, offset): (&History, Offset),
        automatic: bool,
        marker: Option<Marker>,
    ) -> io::Result<StoredBackup> {
        let encrypted = self.recipients.encrypts();
        let mut object = self.bucket.create(&data_key(name, encrypted));
        let mut upload = Checksummed::new(&mut object);
        let record = self.recipients.write(&mut upload, |copy| {
            record::read_at(name, Tee { source: snapshot, copy }, marker)
        })?;
        let (stored_size, stored_checksum) = upload.sum();
        object.finish()?;
        let stored = StoredBackup {
            record: Record { history: history.to_string(), offset: offset.0, ..record },
            store_id: self.store_id.clone(),
            stored_size,
            stored_checksum,
            encrypted,
            automatic,
            released: false,
        };
        stored.check(&self.bucket)?;
        object.keep()?;
        // A failed write of the record may still have arrived, so the data is removed only after
        // the record is.
        stored.put(&self.bucket).inspect_err(|_| {
            let removal = self.bucket.remove(&[record_key(name)]);
            drop(removal.and_then(|()| self.bucket.remove(&[stored.key()])));
        })?;
        Ok(stored)
    }
}

/// Copies whatever is read through it.
struct Tee<R, W> {
    source: R,
    copy: W,
}

impl<R: Read, W: Write> Read for Tee<R, W> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        self.copy.write_all(&buffer[..count]).map(|()| count)
    }
}
