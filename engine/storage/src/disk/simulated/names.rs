//! The directories of a simulated volume, and which of their entries a power cut keeps.
//!
//! An entry belongs to its directory and not to a path, so a directory takes its children along when
//! it is renamed or lost. Unsynced changes of different entries reach the device in any order. Changes
//! of the same entry reach it in the order in which they were made.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::io;
use std::path::{Path, PathBuf};

/// A directory or a file, with its number among those of its kind.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Inode {
    Directory(usize),
    File(usize),
}

const ROOT: Inode = Inode::Directory(0);

/// The number of a directory, and a name in it.
type Entry = (usize, OsString);
/// One atomic change of entries. It is durable once the directory of its last entry is synced.
type Change = Vec<(Entry, Option<Inode>)>;

#[derive(Clone)]
pub(super) struct Names {
    /// Every path that can be reached through `current`.
    paths: BTreeMap<PathBuf, Inode>,
    current: BTreeMap<Entry, Inode>,
    durable: BTreeMap<Entry, Inode>,
    unsynced: Vec<Change>,
    last_directory: usize,
}

impl Default for Names {
    fn default() -> Self {
        Self::with_durable(BTreeMap::new(), 0)
    }
}

impl Names {
    fn with_durable(durable: BTreeMap<Entry, Inode>, last_directory: usize) -> Self {
        let (paths, current) = (paths(&durable), durable.clone());
        Self { paths, current, durable, unsynced: Vec::new(), last_directory }
    }

    pub fn paths(&self) -> &BTreeMap<PathBuf, Inode> {
        &self.paths
    }

    pub fn inode(&self, path: &Path) -> io::Result<Inode> {
        self.paths.get(path).copied().ok_or_else(|| rustix::io::Errno::NOENT.into())
    }

    pub fn children(&self, dir: &Path) -> io::Result<Vec<String>> {
        let dir = self.directory(dir)?;
        let inside = self.current.keys().filter(|(parent, _)| *parent == dir);
        Ok(inside.filter_map(|(_, name)| name.to_str().map(str::to_owned)).collect())
    }

    /// A directory that has no name yet.
    pub fn new_directory(&mut self) -> Inode {
        self.last_directory += 1;
        Inode::Directory(self.last_directory)
    }

    /// Atomically points each path to its inode, or removes it.
    pub fn change(&mut self, paths: &[(&Path, Option<Inode>)]) -> io::Result<()> {
        let change = paths.iter().map(|(path, inode)| Ok((self.entry(path)?, *inode)));
        let change = change.collect::<io::Result<_>>()?;
        apply(&mut self.current, &change);
        self.paths = self::paths(&self.current);
        self.unsynced.push(change);
        Ok(())
    }

    /// Durably points `path` to `inode`, and creates the directories above it.
    pub fn put(&mut self, path: &Path, inode: Inode) {
        let Some(parent) = path.parent() else { return };
        if self.inode(parent).is_err() {
            let directory = self.new_directory();
            self.put(parent, directory);
        }
        self.change(&[(path, Some(inode))]).expect("the path is absolute");
        apply(&mut self.durable, &self.unsynced.pop().expect("a change was just made"));
    }

    pub fn sync(&mut self, dir: &Path) -> io::Result<()> {
        let dir = self.directory(dir)?;
        self.make_durable(|change| change.last().is_some_and(|((parent, _), _)| *parent == dir));
        Ok(())
    }

    /// The names after a power cut. `survives` is asked once for each unsynced change.
    pub fn after_power_cut(&self, mut survives: impl FnMut() -> bool) -> Self {
        let mut names = self.clone();
        names.make_durable(|_| survives());
        Self::with_durable(names.durable, self.last_directory)
    }

    /// Writes the chosen changes to the device, each after the earlier changes of the same entries.
    fn make_durable(&mut self, is_chosen: impl FnMut(&Change) -> bool) {
        let mut chosen: Vec<bool> = self.unsynced.iter().map(is_chosen).collect();
        let mut entries = Vec::new();
        for (change, chosen) in self.unsynced.iter().zip(&mut chosen).rev() {
            *chosen |= change.iter().any(|(entry, _)| entries.contains(&entry));
            if *chosen {
                entries.extend(change.iter().map(|(entry, _)| entry));
            }
        }
        let mut chosen = chosen.into_iter();
        for change in self.unsynced.extract_if(.., |_| chosen.next() == Some(true)) {
            apply(&mut self.durable, &change);
        }
    }

    fn directory(&self, path: &Path) -> io::Result<usize> {
        match self.inode(path)? {
            Inode::Directory(number) => Ok(number),
            Inode::File(_) => Err(rustix::io::Errno::NOTDIR.into()),
        }
    }

    fn entry(&self, path: &Path) -> io::Result<Entry> {
        let name = path.file_name().ok_or(rustix::io::Errno::INVAL)?;
        Ok((self.directory(&crate::disk::parent(path))?, name.into()))
    }
}

fn apply(entries: &mut BTreeMap<Entry, Inode>, change: &Change) {
    for (entry, inode) in change {
        match inode {
            Some(inode) => entries.insert(entry.clone(), *inode),
            None => entries.remove(entry),
        };
    }
}

fn paths(entries: &BTreeMap<Entry, Inode>) -> BTreeMap<PathBuf, Inode> {
    let (mut paths, mut unvisited) = (BTreeMap::new(), vec![(PathBuf::from("/"), ROOT)]);
    while let Some((path, inode)) = unvisited.pop() {
        if let Inode::Directory(dir) = inode {
            let inside = entries.range((dir, OsString::new())..(dir + 1, OsString::new()));
            unvisited.extend(inside.map(|((_, name), child)| (path.join(name), *child)));
        }
        paths.insert(path, inode);
    }
    paths
}
