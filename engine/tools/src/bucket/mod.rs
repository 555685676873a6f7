//! A prefix in an object store, with readers and writers that use bounded memory.

mod download;
mod http;
mod identity;
mod settings;
mod upload;

pub use http::Retry;
pub use upload::abandon_uploads;

use crate::runtime::wait;
use futures::{StreamExt, TryStreamExt};
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};
use std::io::{self, ErrorKind};
use std::path::PathBuf;
use std::sync::Arc;

#[derive(Clone)]
pub struct Bucket {
    store: Arc<dyn ObjectStore>,
    root: Path,
    url: String,
    /// The local folder, for a `file://` URL or a plain path.
    local: Option<PathBuf>,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct ListedObject {
    /// The object's key, relative to the `Bucket`'s prefix.
    pub key: String,
    pub size: u64,
    /// In Unix milliseconds, by the bucket's clock.
    pub modified: i64,
}

/// Whether the bucket was unreachable or there were no credentials for it. Such an error says nothing
/// about any object.
pub fn is_unreachable(error: &io::Error) -> bool {
    error.kind() == ErrorKind::NetworkUnreachable
}

impl Bucket {
    /// Credentials, endpoint and region come from the environment. A plain path is a local folder.
    pub fn open(location: &str, retry: Retry) -> io::Result<Self> {
        let refuse = |reason| io::Error::other(format!("'{location}' cannot be used: {reason}"));
        let (store, root, local) = settings::connect(location, retry).map_err(refuse)?;
        Ok(Self { store, root, local, url: location.trim_end_matches('/').into() })
    }

    #[cfg(test)]
    pub fn over(store: Arc<dyn ObjectStore>) -> Self {
        Self { store, root: Path::default(), url: "test:".into(), local: None }
    }

    pub fn folder(&self, name: &str) -> Self {
        Self { root: self.path(name), url: self.url_of(name), ..self.clone() }
    }

    /// `None` at the top of a bucket.
    pub fn parent(&self) -> Option<Self> {
        let depth = self.root.parts().count().checked_sub(1)?;
        let url = self.url.rsplit_once('/')?.0.into();
        Some(Self { root: self.root.parts().take(depth).collect(), url, ..self.clone() })
    }

    pub fn url_of(&self, key: &str) -> String {
        if key.is_empty() { self.url.clone() } else { format!("{}/{key}", self.url) }
    }

    /// Fails unless the bucket exists. `is_file` says that the URL names a single object.
    pub fn check_exists(&self, is_file: bool) -> io::Result<()> {
        match self.local.as_deref().and_then(|it| if is_file { it.parent() } else { Some(it) }) {
            Some(folder) if folder.is_dir() => Ok(()),
            Some(folder) => {
                Err(io::Error::other(format!("there is no folder {}", folder.display())))
            }
            None => self.folders().map(drop),
        }
    }

    /// The names of the folders directly under this prefix, sorted.
    pub fn folders(&self) -> io::Result<Vec<String>> {
        let found = wait(self.store.list_with_delimiter(Some(&self.root)))
            .map_err(self.failed("list", ""))?;
        let names = found.common_prefixes.iter().filter_map(|path| path.filename());
        let mut names: Vec<_> = names.map(str::to_owned).collect();
        names.sort_unstable();
        Ok(names)
    }

    /// Every object under this prefix, sorted by key.
    pub fn list(&self) -> io::Result<Vec<ListedObject>> {
        let depth = self.root.parts().count();
        let objects = self.store.list(Some(&self.root)).map_ok(|object| {
            let parts: Vec<_> = object.location.as_ref().split('/').skip(depth).collect();
            let modified = object.last_modified.timestamp_millis();
            ListedObject { key: parts.join("/"), size: object.size, modified }
        });
        let mut listed: Vec<_> = wait(objects.try_collect()).map_err(self.failed("list", ""))?;
        listed.sort_unstable_by(|first, second| first.key.cmp(&second.key));
        Ok(listed)
    }

    pub fn put(&self, key: &str, bytes: Vec<u8>) -> io::Result<()> {
        wait(self.store.put(&self.path(key), bytes.into()))
            .map(drop)
            .map_err(self.failed("write", key))
    }

    /// Removes objects. An object that is already gone is not an error.
    pub fn remove(&self, keys: &[String]) -> io::Result<()> {
        let paths: Vec<_> = keys.iter().map(|key| Ok(self.path(key))).collect();
        let outcomes: Vec<_> =
            wait(self.store.delete_stream(futures::stream::iter(paths).boxed()).collect());
        let mut errors = outcomes
            .into_iter()
            .filter_map(Result::err)
            .map(|error| self.failed("remove from", "")(error));
        errors.find(|error| error.kind() != ErrorKind::NotFound).map_or(Ok(()), Err)
    }

    fn path(&self, key: &str) -> Path {
        self.root
            .parts()
            .chain(key.split('/').filter(|part| !part.is_empty()).map(Into::into))
            .collect()
    }

    fn failed(
        &self,
        action: &str,
        key: &str,
    ) -> impl FnOnce(object_store::Error) -> io::Error + use<> {
        let (what, is_remote) =
            (format!("cannot {action} {}", self.url_of(key)), self.local.is_none());
        move |error| match error {
            _ if let Some(cause) = identity::no_credentials(&error) => {
                io::Error::new(ErrorKind::NetworkUnreachable, format!("{what}: {cause}"))
            }
            object_store::Error::NotFound { source, .. } => {
                let has_no_bucket = ["NoSuchBucket", "ContainerNotFound"]
                    .iter()
                    .any(|code| source.to_string().contains(code));
                match has_no_bucket {
                    true => io::Error::other(format!("{what}: there is no such bucket")),
                    false => {
                        io::Error::new(ErrorKind::NotFound, format!("{what}: it is not there"))
                    }
                }
            }
            object_store::Error::Generic { .. } if is_remote && !http::is_bad_request(&error) => {
                io::Error::new(ErrorKind::NetworkUnreachable, format!("{what}: {error}"))
            }
            error => io::Error::other(format!("{what}: {error}")),
        }
    }
}
