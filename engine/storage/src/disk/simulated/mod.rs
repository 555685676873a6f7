//! A disk in memory that keeps only the promises listed in [`disk`](super), and fails on request.

mod image;
mod names;
pub mod scenario;

pub use image::Image;

use super::{Access, Disk, File, Lock, Space, SyncSite};
use image::Contents;
use names::Inode;
use parking_lot::{Mutex, MutexGuard};
use rustix::io::Errno;
use std::collections::HashMap;
use std::io::{self, ErrorKind};
use std::ops::Range;
use std::panic::Location;
use std::path::{Path, PathBuf};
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
    /// The operation fails with `EIO`. A write still stores half of its bytes.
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
    /// Looking this path up fails.
    unreadable: Option<PathBuf>,
}

impl SimulatedDisk {
    pub fn new(image: Image) -> Self {
        let observer = Box::new(|_, _: &Image| None);
        Self(Arc::new(Mutex::new(Volume {
            image,
            capacity: 1 << 20,
            observer,
            lock: Weak::new(),
            unreadable: None,
        })))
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

    /// Makes `list` and `size` of `path` fail with EIO, until this is called again.
    pub fn fail_lookups_of(&self, path: Option<PathBuf>) {
        self.0.lock().unreadable = path;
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

    fn inode(&self, path: &Path) -> io::Result<Inode> {
        self.image.names.inode(path)
    }

    fn add_name(&mut self, path: &Path, inode: Inode) -> io::Result<()> {
        if self.inode(path).is_ok() {
            return Err(Errno::EXIST.into());
        }
        self.image.names.change(&[(path, Some(inode))])
    }

    /// Fails unless `path` is an empty directory.
    fn check_is_empty(&self, path: &Path) -> io::Result<()> {
        let is_empty = self.image.names.children(path)?.is_empty();
        if is_empty { Ok(()) } else { Err(Errno::NOTEMPTY.into()) }
    }

    fn contents(&mut self, inode: usize) -> &mut Contents {
        Arc::make_mut(&mut self.image.files[inode])
    }

    /// The size to which a file can grow.
    fn limit(&self, inode: usize) -> usize {
        self.image.files[inode].allocated().saturating_add(self.free() as usize)
    }

    fn check_is_readable(&self, path: &Path) -> io::Result<()> {
        if self.unreadable.as_deref() == Some(path) { Err(Errno::IO.into()) } else { Ok(()) }
    }
}

impl Disk for SimulatedDisk {
    fn open(&self, path: &Path, access: Access) -> io::Result<Arc<dyn File>> {
        if access == Access::Create {
            let mut volume = self.attempt(Operation::Create)?;
            let file = Inode::File(volume.image.files.len());
            volume.add_name(path, file)?;
            volume.image.files.push(Arc::default());
        }
        match self.0.lock().inode(path)? {
            Inode::File(inode) => Ok(Arc::new(SimulatedFile { disk: self.clone(), inode })),
            Inode::Directory(_) => Err(Errno::ISDIR.into()),
        }
    }

    fn rename(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut volume = self.attempt(Operation::Rename)?;
        let moved = volume.inode(from)?;
        match (moved, volume.inode(to).ok()) {
            // POSIX keeps both names if they are links to one file.
            (_, Some(replaced)) if replaced == moved => return Ok(()),
            (Inode::Directory(_), Some(_)) => volume.check_is_empty(to)?,
            (Inode::File(_), Some(Inode::Directory(_))) => return Err(Errno::ISDIR.into()),
            _ => {}
        }
        volume.image.names.change(&[(from, None), (to, Some(moved))])
    }

    fn remove(&self, path: &Path) -> io::Result<()> {
        let mut volume = self.attempt(Operation::Remove)?;
        match volume.inode(path)? {
            Inode::File(_) => volume.image.names.change(&[(path, None)]),
            Inode::Directory(_) => Err(Errno::ISDIR.into()),
        }
    }

    fn link(&self, from: &Path, to: &Path) -> io::Result<()> {
        let mut volume = self.attempt(Operation::Create)?;
        match volume.inode(from)? {
            file @ Inode::File(_) => volume.add_name(to, file),
            Inode::Directory(_) => Err(Errno::PERM.into()),
        }
    }

    fn remove_empty_dir(&self, path: &Path) -> io::Result<()> {
        let mut volume = self.attempt(Operation::Remove)?;
        volume.check_is_empty(path)?;
        volume.image.names.change(&[(path, None)])
    }

    fn create_dir(&self, path: &Path) -> io::Result<()> {
        let mut volume = self.attempt(Operation::Create)?;
        if let Ok(Inode::Directory(_)) = volume.inode(path) {
            return Ok(());
        }
        let directory = volume.image.names.new_directory();
        volume.add_name(path, directory)
    }

    fn list(&self, dir: &Path) -> io::Result<Vec<String>> {
        let volume = self.0.lock();
        volume.check_is_readable(dir)?;
        volume.image.names.children(dir)
    }

    fn size(&self, path: &Path) -> io::Result<Option<u64>> {
        let volume = self.0.lock();
        volume.check_is_readable(path)?;
        Ok(volume.inode(path).ok().map(|inode| match inode {
            Inode::File(number) => volume.image.files[number].cached.len() as u64,
            Inode::Directory(_) => 0,
        }))
    }

    #[track_caller]
    fn sync_dir(&self, dir: &Path, site: SyncSite) -> io::Result<()> {
        assert_sole_user(site);
        match self.begin(Operation::Sync(site)) {
            (_, Some(Fault::Io)) => Err(Errno::IO.into()),
            (_, Some(Fault::Skip)) => Ok(()),
            (mut volume, None) => volume.image.names.sync(dir),
        }
    }

    fn lock(&self, dir: &Path) -> io::Result<Lock> {
        let mut volume = self.0.lock();
        volume.inode(dir)?;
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

#[cfg(test)]
mod tests {
    use super::*;
    use std::collections::BTreeSet;

    fn disk_with(file: &str) -> SimulatedDisk {
        let mut image = Image::default();
        image.put(file.as_ref(), b"12345");
        SimulatedDisk::new(image)
    }

    /// Each list of files that a power cut can leave.
    fn outcomes(disk: &SimulatedDisk) -> Vec<String> {
        let outcome = |seed| {
            let image = disk.image().after_power_cut(&mut fastrand::Rng::with_seed(seed));
            image.files().map(|(path, _)| path.to_str().unwrap()).collect::<Vec<_>>().join(" ")
        };
        (0..200).map(outcome).collect::<BTreeSet<_>>().into_iter().collect()
    }

    #[test]
    fn a_renamed_directory_keeps_its_files_even_if_its_old_name_is_used_again() {
        let disk = disk_with("/old/file");
        disk.rename("/old".as_ref(), "/new".as_ref()).unwrap();
        disk.create_dir("/old".as_ref()).unwrap();
        assert_eq!(disk.read("/new/file".as_ref()).unwrap(), b"12345");
        assert_eq!(outcomes(&disk), ["/new/file", "/old/file"]);
    }

    #[test]
    fn a_link_takes_no_room_and_may_be_lost_while_a_later_removal_is_kept() {
        let disk = disk_with("/first");
        disk.link("/first".as_ref(), "/second".as_ref()).unwrap();
        assert_eq!(disk.image().used(), 5);
        disk.remove("/first".as_ref()).unwrap();
        assert_eq!(outcomes(&disk), ["", "/first", "/first /second", "/second"]);
    }
}
