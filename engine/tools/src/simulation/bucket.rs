//! A bucket in memory, with a clock that the simulation sets and a link that it can cut.

use async_trait::async_trait;
use futures::stream::BoxStream;
use futures::{StreamExt, TryStreamExt};
use object_store::memory::InMemory;
use object_store::path::Path;
use object_store::{
    CopyOptions, GetOptions, GetResult, ListResult, MultipartUpload, ObjectMeta, ObjectStore,
    PutMultipartOptions, PutOptions, PutPayload, PutResult, Result,
};
use parking_lot::Mutex;
use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, UNIX_EPOCH};

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Connectivity {
    #[default]
    Up,
    Down,
    /// Writes are applied, but are reported as failed.
    LosingReplies,
}

#[derive(Debug, Default)]
pub struct BucketState {
    pub second: i64,
    pub connectivity: Connectivity,
    written: HashMap<Path, i64>,
}

#[derive(Debug, Default)]
pub struct SimulatedBucket {
    objects: InMemory,
    pub state: Arc<Mutex<BucketState>>,
}

impl SimulatedBucket {
    fn check(&self, failing: Connectivity) -> Result<()> {
        match self.state.lock().connectivity == failing {
            true => {
                Err(object_store::Error::Generic { store: "simulated", source: "cut off".into() })
            }
            false => Ok(()),
        }
    }
}

impl std::fmt::Display for SimulatedBucket {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        out.write_str("simulated")
    }
}

#[async_trait]
impl ObjectStore for SimulatedBucket {
    async fn put_opts(
        &self,
        path: &Path,
        bytes: PutPayload,
        options: PutOptions,
    ) -> Result<PutResult> {
        self.check(Connectivity::Down)?;
        let result = self.objects.put_opts(path, bytes, options).await?;
        {
            let state = &mut *self.state.lock();
            state.written.insert(path.clone(), state.second);
        }
        self.check(Connectivity::LosingReplies).map(|()| result)
    }

    async fn put_multipart_opts(
        &self,
        _: &Path,
        _: PutMultipartOptions,
    ) -> Result<Box<dyn MultipartUpload>> {
        unreachable!("its objects are small")
    }

    async fn get_opts(&self, path: &Path, options: GetOptions) -> Result<GetResult> {
        self.check(Connectivity::Down)?;
        self.objects.get_opts(path, options).await
    }

    fn delete_stream(
        &self,
        paths: BoxStream<'static, Result<Path>>,
    ) -> BoxStream<'static, Result<Path>> {
        match self.check(Connectivity::Down) {
            Ok(()) => self.objects.delete_stream(paths),
            Err(error) => futures::stream::iter([Err(error)]).boxed(),
        }
    }

    fn list(&self, prefix: Option<&Path>) -> BoxStream<'static, Result<ObjectMeta>> {
        if let Err(error) = self.check(Connectivity::Down) {
            return futures::stream::iter([Err(error)]).boxed();
        }
        let state = self.state.clone();
        let dated = move |object: ObjectMeta| {
            let written = Duration::from_secs(state.lock().written[&object.location] as u64);
            ObjectMeta { last_modified: (UNIX_EPOCH + written).into(), ..object }
        };
        self.objects.list(prefix).map_ok(dated).boxed()
    }

    async fn list_with_delimiter(&self, prefix: Option<&Path>) -> Result<ListResult> {
        self.check(Connectivity::Down)?;
        self.objects.list_with_delimiter(prefix).await
    }

    async fn copy_opts(&self, _: &Path, _: &Path, _: CopyOptions) -> Result<()> {
        unreachable!("nothing is copied")
    }
}
