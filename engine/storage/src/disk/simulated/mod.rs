//! A disk in memory that keeps only the promises listed in [`disk`](super), and fails on request.

mod image;

pub use image::Image;

use super::{Access, Disk, File, Lock, Space, SyncSite, parent};
use image::{Contents, Node};
use parking_lot::{Mutex, MutexGuard};
use rustix::io::Errno;
use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::panic::Location;
use std::path::Path;
use std::sync::{Arc, LazyLock, Weak};

/// Something that changes the disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Create,
    Write,
    Truncate,
    Reserve,
    Rename,
    Remove,
    WriteBack,
    Sync(SyncSite),
}

/// What goes wrong with an operation.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    /// It fails with EIO. A write still lands in part.
    Io,
    /// A sync reports success and does nothing, as if it were not in the code.
    Skip,
}

type Observer = Box<dyn FnMut(Operation, &Image) -> Option<Fault> + Send>;

#[derive(Clone)]
pub struct SimulatedDisk(Arc<Mutex<Volume>>);

struct Volume {
    image: Image,
    capacity: u64,
    observer: Observer,
    lock: Weak<()>,
}

impl SimulatedDisk {
    pub fn new(image: Image) -> Self {
        let observer = Box::new(|_, _: &Image| None);
        Self(Arc::new(Mutex::new(Volume { image, capacity: 1 << 20, observer, lock: Weak::new() })))
    }

    pub fn image(&self) -> Image {
        self.0.lock().image.clone()
    }

    /// Shows `observer` the disk before each operation, and lets it make the operation fail.
    pub fn observe(
        &self,
        observer: impl FnMut(Operation, &Image) -> Option<Fault> + Send + 'static,
    ) {
        self.0.lock().observer = Box::new(observer);
    }

    /// Resizes the volume so that exactly `bytes` are free.
    pub fn leave_free(&self, bytes: u64) {
        let mut volume = self.0.lock();
        volume.capacity = volume.image.used() + bytes;
    }

    fn begin(&self, operation: Operation) -> (MutexGuard<'_, Volume>, Option<Fault>) {
        let mut guard = self.0.lock();
        let volume = &mut *guard;
        let fault = (volume.observer)(operation, &volume.image);
        (guard, fault)
    }

    fn attempt(&self, operation: Operation) -> io::Result<MutexGuard<'_, Volume>> {
        match self.begin(operation) {
            (_, Some(Fault::Io)) => Err(Errno::IO.into()),
            (volume, _) => Ok(volume),
        }
    }
}

impl Volume {
    fn free(&self) -> u64 {
        self.capacity.saturating_sub(self.image.used())
    }

    fn node(&self, path: &Path) -> io::Result<Node> {
        self.image.names.get(path).copied().ok_or_else(|| Errno::NOENT.into())
    }

    fn contents(&mut self, inode: usize) -> &mut Contents {
        Arc::make_mut(&mut self.image.files[inode])
    }

    /// The size to which a file can grow.
    fn limit(&self, inode: usize) -> usize {
        self.image.files[inode].allocated().saturating_add(self.free() as usize)
    }
}

impl Disk for SimulatedDisk {
    fn open(&self, path: &Path, access: Access) -> io::Result<Arc<dyn File>> {
        if access == Access::Create {
            let mut volume = self.attempt(Operation::Create)?;
            volume.node(&parent(path))?;
            if volume.node(path).is_ok() {
                return Err(Errno::EXIST.into());
            }
            let file = Node::File(volume.image.files.len());
            volume.image.files.push(Arc::default());
            volume.image.change_names(vec![(path.into(), Some(file))]);
        }
        match self.0.lock().node(path)? {
            Node::File(inode) => Ok(Arc::new(SimulatedFile { disk: self.clone(), inode })),
            Node::Directory => Err(Errno::ISDIR.into()),
        }
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut volume = self.attempt(Operation::Rename)?;
        let node = volume.node(from)?;
        volume.image.change_names(vec![(from.into(), None), (to.into(), Some(node))]);
        Ok(())
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        let mut volume = self.attempt(Operation::Remove)?;
        volume.node(path)?;
        volume.image.change_names(vec![(path.into(), None)]);
        Ok(())
    }

    fn link(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut volume = self.attempt(Operation::Create)?;
        let file = volume.node(from)?;
        volume.node(&parent(to))?;
        if volume.node(to).is_ok() {
            return Err(Errno::EXIST.into());
        }
        volume.image.change_names(vec![(to.into(), Some(file))]);
        Ok(())
    }

    fn remove_empty_dir(&self, path: &Path) -> io::Result<()> {
        if self.list(path)?.is_empty() { self.remove(path) } else { Err(Errno::NOTEMPTY.into()) }
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        let mut volume = self.attempt(Operation::Create)?;
        if volume.node(path).is_err() {
            volume.image.change_names(vec![(path.into(), Some(Node::Directory))]);
        }
        Ok(())
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<String>> {
        let volume = self.0.lock();
        volume.node(dir)?;
        let inside = volume.image.names.keys().filter(|path| path.parent() == Some(dir));
        Ok(inside.filter_map(|path| Some(path.file_name()?.to_str()?.to_owned())).collect())
    }

    fn size(&self, path: &Path) -> io::Result<Option<u64>> {
        let volume = self.0.lock();
        Ok(volume.node(path).ok().map(|node| match node {
            Node::File(inode) => volume.image.files[inode].cached.len() as u64,
            Node::Directory => 0,
        }))
    }

    #[track_caller]
    fn sync_dir(&self, dir: &Path, site: SyncSite) -> io::Result<()> {
        assert_sole_user(site);
        match self.begin(Operation::Sync(site)) {
            (_, Some(Fault::Io)) => return Err(Errno::IO.into()),
            (_, Some(Fault::Skip)) => {}
            (mut volume, None) => volume.image.sync_names(dir),
        }
        Ok(())
    }

    fn lock(&self, dir: &Path) -> io::Result<Lock> {
        let mut volume = self.0.lock();
        volume.node(dir)?;
        if volume.lock.strong_count() > 0 {
            return Err(ErrorKind::WouldBlock.into());
        }
        let lock = Arc::new(());
        volume.lock = Arc::downgrade(&lock);
        Ok(Box::new(lock))
    }

    fn space(&self, _: &Path) -> io::Result<Space> {
        let volume = self.0.lock();
        Ok(Space { total: volume.capacity, free: volume.free() })
    }

    fn copy_permissions(&self, _: &Path, _: &Path) -> io::Result<()> {
        Ok(())
    }
}

struct SimulatedFile {
    disk: SimulatedDisk,
    inode: usize,
}

impl File for SimulatedFile {
    fn read_at(&self, buffer: &mut [u8], position: u64) -> io::Result<usize> {
        let volume = self.disk.0.lock();
        let rest = volume.image.files[self.inode].cached.get(position as usize..);
        io::Read::read(&mut rest.unwrap_or_default(), buffer)
    }

    fn write_at(&self, parts: &[&[u8]], position: u64) -> io::Result<()> {
        let (mut volume, fault) = self.disk.begin(Operation::Write);
        let (bytes, position) = (parts.concat(), position as usize);
        let room = volume.limit(self.inode).saturating_sub(position);
        let (count, result) = match fault {
            Some(Fault::Io) => (room.min(bytes.len() / 2), Err(Errno::IO.into())),
            _ if room < bytes.len() => (room, Err(Errno::NOSPC.into())),
            _ => (bytes.len(), Ok(())),
        };
        volume.contents(self.inode).write(&bytes[..count], position);
        result
    }

    fn size(&self) -> io::Result<u64> {
        Ok(self.disk.0.lock().image.files[self.inode].cached.len() as u64)
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        let mut volume = self.disk.attempt(Operation::Truncate)?;
        let contents = volume.contents(self.inode);
        contents.resize(size as usize);
        contents.reserved = 0;
        Ok(())
    }

    fn reserve(&self, position: u64, length: u64) -> io::Result<()> {
        let mut volume = self.disk.attempt(Operation::Reserve)?;
        let end = (position + length) as usize;
        if end > volume.limit(self.inode) {
            return Err(Errno::NOSPC.into());
        }
        let contents = volume.contents(self.inode);
        contents.reserved = contents.reserved.max(end);
        Ok(())
    }

    #[track_caller]
    fn sync(&self, site: SyncSite) -> io::Result<()> {
        assert_sole_user(site);
        match self.disk.begin(Operation::Sync(site)) {
            (mut volume, Some(Fault::Io)) => {
                volume.contents(self.inode).fail_sync();
                return Err(Errno::IO.into());
            }
            (_, Some(Fault::Skip)) => {}
            (mut volume, None) => volume.contents(self.inode).sync(),
        }
        Ok(())
    }

    fn write_back(&self, _: u64, _: u64) -> io::Result<()> {
        self.disk.attempt(Operation::WriteBack).map(drop)
    }

    fn start_write_back(&self, _: Range<u64>) {
        drop(self.disk.attempt(Operation::WriteBack));
    }
}

/// A second sync under the same name would escape the test that leaves each one out.
#[track_caller]
fn assert_sole_user(site: SyncSite) {
    static USERS: LazyLock<Mutex<HashMap<SyncSite, &Location>>> = LazyLock::new(Mutex::default);
    let caller = Location::caller();
    let first = *USERS.lock().entry(site).or_insert(caller);
    assert_eq!(first, caller, "two syncs are both named {site:?}");
}
