//! The state of a simulated volume: what reads see, what is durable, and what a power cut leaves.

use fastrand::Rng;
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Node {
    Directory,
    File(usize),
}

/// One atomic change of names, durable once the directory of its last name is synced.
type Change = Vec<(PathBuf, Option<Node>)>;

#[derive(Clone, Default)]
pub struct Image {
    pub(super) names: BTreeMap<PathBuf, Node>,
    durable_names: BTreeMap<PathBuf, Node>,
    unsynced_changes: Vec<Change>,
    pub(super) files: Vec<Arc<Contents>>,
}

#[derive(Clone, Default)]
pub(super) struct Contents {
    pub cached: Vec<u8>,
    /// For each cached byte, whether a sync would write it.
    dirty: Vec<bool>,
    durable: Vec<u8>,
    pub reserved: usize,
}

impl Image {
    /// A volume that holds only the directory `root`.
    pub fn empty(root: &Path) -> Self {
        let names = BTreeMap::from([(root.into(), Node::Directory)]);
        Self { durable_names: names.clone(), names, ..Self::default() }
    }

    /// One of the states in which the volume could come back. Each unsynced change of names is kept
    /// or lost by itself; unsynced bytes are kept, lost, zeroed or garbled, sector by sector.
    pub fn after_power_cut(&self, rng: &mut Rng) -> Self {
        let mut names = self.durable_names.clone();
        let luck = [0.0, 0.5, 0.5, 1.0][rng.usize(..4)];
        for change in self.unsynced_changes.iter().filter(|_| rng.f32() < luck) {
            apply(&mut names, change);
        }
        let directories = names.clone();
        let rooted = |path: &Path| path.parent().is_some_and(|dir| directories.contains_key(dir));
        names.retain(|path, node| *node == Node::Directory || rooted(path));

        let mut files = vec![Arc::<Contents>::default(); self.files.len()];
        for node in names.values() {
            if let Node::File(inode) = *node {
                files[inode] = Arc::new(self.files[inode].after_power_cut(rng));
            }
        }
        Self { durable_names: names.clone(), names, unsynced_changes: Vec::new(), files }
    }

    /// Every file, with the bytes that a read sees.
    pub fn files(&self) -> impl Iterator<Item = (&Path, &[u8])> {
        self.names.iter().filter_map(|(path, node)| match node {
            Node::File(inode) => Some((path.as_path(), &self.files[*inode].cached[..])),
            Node::Directory => None,
        })
    }

    /// Durably gives a file these contents, making its directory if need be.
    pub fn put(&mut self, path: &Path, bytes: &[u8]) {
        let file = Node::File(self.files.len());
        self.files.push(Arc::new(Contents::durable(bytes.to_vec())));
        let change = vec![(super::parent(path), Some(Node::Directory)), (path.into(), Some(file))];
        apply(&mut self.names, &change);
        apply(&mut self.durable_names, &change);
    }

    pub(super) fn change_names(&mut self, change: Change) {
        apply(&mut self.names, &change);
        self.unsynced_changes.push(change);
    }

    pub(super) fn sync_names(&mut self, dir: &Path) {
        let inside =
            |change: &mut Change| change.last().is_some_and(|(path, _)| path.parent() == Some(dir));
        for change in self.unsynced_changes.extract_if(.., inside) {
            apply(&mut self.durable_names, &change);
        }
    }

    pub(super) fn used(&self) -> u64 {
        let size = |node: &Node| match node {
            Node::File(inode) => self.files[*inode].allocated() as u64,
            Node::Directory => 0,
        };
        self.names.values().map(size).sum()
    }
}

fn apply(names: &mut BTreeMap<PathBuf, Node>, change: &Change) {
    for (path, node) in change {
        match node {
            Some(node) => names.insert(path.clone(), *node),
            None => names.remove(path),
        };
    }
}

impl Contents {
    fn durable(bytes: Vec<u8>) -> Self {
        Self { dirty: vec![false; bytes.len()], cached: bytes.clone(), durable: bytes, reserved: 0 }
    }

    pub fn allocated(&self) -> usize {
        self.cached.len().max(self.reserved)
    }

    pub fn write(&mut self, bytes: &[u8], position: usize) {
        let range = position..position + bytes.len();
        self.resize(self.cached.len().max(range.end));
        self.cached[range.clone()].copy_from_slice(bytes);
        self.dirty[range].fill(true);
    }

    pub fn resize(&mut self, size: usize) {
        self.cached.resize(size, 0);
        self.dirty.resize(size, true);
    }

    pub fn sync(&mut self) {
        self.durable.resize(self.cached.len(), 0);
        for (position, _) in self.dirty.iter().enumerate().filter(|(_, dirty)| **dirty) {
            self.durable[position] = self.cached[position];
        }
        self.dirty.fill(false);
    }

    /// Linux marks the pages of a failed sync clean, and goes on showing them.
    pub fn fail_sync(&mut self) {
        self.dirty.fill(false);
    }

    fn after_power_cut(&self, rng: &mut Rng) -> Self {
        let (old, new) = (self.durable.len(), self.cached.len());
        let size = match rng.u8(..4) {
            0 => old,
            1 => rng.usize(old.min(new)..=old.max(new)),
            _ => new,
        };
        let mut bytes = self.durable.clone();
        bytes.resize(size, 0);
        // Sectors far smaller than real ones tear even the shortest record.
        let sector = [1, 16, 64, 512][rng.usize(..4)];
        let (luck, garbles) = ([0.0, 0.5, 0.9, 1.0][rng.usize(..4)], sector > 1 && rng.bool());
        let end = size.min(new);
        let first = self.dirty.iter().position(|dirty| *dirty).unwrap_or(end);
        for start in (first - first % sector..end).step_by(sector) {
            let landed = rng.f32() < luck;
            for position in (start..end.min(start + sector)).filter(|at| self.dirty[*at]) {
                if landed {
                    bytes[position] = self.cached[position];
                } else if garbles && position >= old {
                    bytes[position] = rng.u8(..);
                }
            }
        }
        Self::durable(bytes)
    }
}
