//! Uploads an object in parts, several at once, and removes the object again unless the caller
//! keeps it.

use super::Bucket;
use crate::runtime::wait;
use object_store::{MultipartUpload, ObjectStoreExt};
use parking_lot::Mutex;
use std::io::{self, Write};
use std::sync::Arc;
use std::time::Duration;
use tokio::task::JoinSet;

/// S3 takes 10,000 parts, so this allows objects of 160 GiB.
const PART_SIZE: usize = 16 << 20;
const MAX_PARTS_IN_FLIGHT: usize = 3;
/// If the clean-up times out, a prune or the archiver removes the leftover object a day later.
const CLEAN_UP_TIMEOUT: Duration = Duration::from_secs(8);

static PENDING_UPLOADS: Mutex<Vec<Arc<UploadState>>> = Mutex::new(Vec::new());

struct UploadState {
    bucket: Bucket,
    key: String,
    parts: tokio::sync::Mutex<Option<Box<dyn MultipartUpload>>>,
}

/// An object that is being written. Unless it is [kept](Self::keep), dropping this removes it.
pub struct PendingUpload {
    state: Arc<UploadState>,
    part: Vec<u8>,
    in_flight: JoinSet<object_store::Result<()>>,
}

/// Removes every pending upload. Call this before `process::exit`, which runs no destructors.
pub async fn abandon_uploads() {
    let uploads = std::mem::take(&mut *PENDING_UPLOADS.lock());
    futures::future::join_all(uploads.iter().map(|state| state.remove())).await;
}

impl Bucket {
    pub fn create(&self, key: &str) -> PendingUpload {
        let state =
            Arc::new(UploadState { bucket: self.clone(), key: key.into(), parts: None.into() });
        PENDING_UPLOADS.lock().push(state.clone());
        PendingUpload { state, part: Vec::new(), in_flight: JoinSet::new() }
    }
}

impl PendingUpload {
    /// Completes the upload. After an error, the object may or may not exist.
    pub fn finish(&mut self) -> io::Result<()> {
        let state = self.state.clone();
        let UploadState { bucket, key, parts } = &*state;
        if wait(parts.lock()).is_none() {
            return bucket.put(key, std::mem::take(&mut self.part));
        }
        let finished = async {
            if !self.part.is_empty() {
                self.send_part().await?;
            }
            while let Some(sent) = self.in_flight.join_next().await {
                sent??;
            }
            let mut parts = parts.lock().await;
            let Err(error) = parts.as_mut().expect("it has begun").complete().await else {
                return Ok(());
            };
            // A retried request fails if its first attempt completed the upload, so check whether
            // the object exists.
            bucket.store.head(&bucket.path(key)).await.map(drop).map_err(|_| error)
        };
        wait(finished).map_err(bucket.failed("write", key))?;
        *wait(parts.lock()) = None;
        Ok(())
    }

    /// Keeps the object. Fails if the program is stopping and has begun to remove the object.
    pub fn keep(self) -> io::Result<()> {
        if self.unregister() { Ok(()) } else { Err(io::Error::other("the program is stopping")) }
    }

    fn unregister(&self) -> bool {
        PENDING_UPLOADS.lock().extract_if(.., |it| Arc::ptr_eq(it, &self.state)).count() > 0
    }

    async fn send_part(&mut self) -> object_store::Result<()> {
        while self.in_flight.len() >= MAX_PARTS_IN_FLIGHT {
            self.in_flight.join_next().await.expect("there are some")??;
        }
        let UploadState { bucket, key, parts } = &*self.state;
        let mut parts = parts.lock().await;
        let parts = match &mut *parts {
            Some(parts) => parts,
            none => none.insert(bucket.store.put_multipart(&bucket.path(key)).await?),
        };
        self.in_flight.spawn(parts.put_part(std::mem::take(&mut self.part).into()));
        Ok(())
    }
}

impl Write for PendingUpload {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.part.len() == PART_SIZE {
            let failed = self.state.bucket.failed("write", &self.state.key);
            wait(self.send_part()).map_err(failed)?;
            self.part.reserve_exact(PART_SIZE);
        }
        let count = bytes.len().min(PART_SIZE - self.part.len());
        self.part.extend_from_slice(&bytes[..count]);
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Drop for PendingUpload {
    fn drop(&mut self) {
        self.in_flight.abort_all();
        if self.unregister() {
            wait(self.state.remove());
        }
    }
}

impl UploadState {
    async fn remove(&self) {
        let removal = async {
            if let Some(parts) = &mut *self.parts.lock().await {
                drop(parts.abort().await);
            }
            drop(self.bucket.store.delete(&self.bucket.path(&self.key)).await);
        };
        drop(tokio::time::timeout(CLEAN_UP_TIMEOUT, removal).await);
    }
}
