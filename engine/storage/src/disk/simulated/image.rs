//! The state of a simulated volume: what reads see, what is durable, and what a power cut leaves.

use super::names::{Inode, Names};
use fastrand::Rng;
use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

#[derive(Clone, Default)]
pub struct Image {
    pub(super) names: Names,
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
        let mut image = Self::default();
        let directory = image.names.new_directory();
        image.names.put(root, directory);
        image
    }

    /// One of the states in which the volume could come back. Unsynced changes of different names are
    /// kept or lost independently. Unsynced bytes are kept, lost, zeroed or garbled, sector by sector.
    pub fn after_power_cut(&self, rng: &mut Rng) -> Self {
        let odds = [0.0, 0.5, 0.5, 1.0][rng.usize(..4)];
        let names = self.names.after_power_cut(|| rng.f32() < odds);
        let mut image = Self { names, files: vec![Arc::default(); self.files.len()] };
        for number in image.named_files() {
            image.files[number] = match &self.files[number] {
                file if file.is_durable() => file.clone(),
                file => Arc::new(file.after_power_cut(rng)),
            };
        }
        image
    }

    /// Every file, with the bytes that a read sees.
    pub fn files(&self) -> impl Iterator<Item = (&Path, &[u8])> {
        self.names.paths().iter().filter_map(|(path, inode)| match inode {
            Inode::File(number) => Some((path.as_path(), &self.files[*number].cached[..])),
            Inode::Directory(_) => None,
        })
    }

    /// Durably gives a file these contents, and creates its directory if that is missing.
    pub fn put(&mut self, path: &Path, bytes: &[u8]) {
        self.names.put(path, Inode::File(self.files.len()));
        self.files.push(Arc::new(Contents::durable(bytes.to_vec())));
    }

    pub(super) fn used(&self) -> u64 {
        self.named_files().into_iter().map(|number| self.files[number].allocated() as u64).sum()
    }

    /// Each file once, however many names it has.
    fn named_files(&self) -> BTreeSet<usize> {
        let number = |inode: &Inode| match inode {
            Inode::File(number) => Some(*number),
            Inode::Directory(_) => None,
        };
        self.names.paths().values().filter_map(number).collect()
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

    /// Whether a power cut would change nothing.
    fn is_durable(&self) -> bool {
        self.reserved == 0 && self.cached == self.durable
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
        let (odds, garbles) = ([0.0, 0.5, 0.9, 1.0][rng.usize(..4)], sector > 1 && rng.bool());
        let end = size.min(new);
        let first = self.dirty.iter().position(|dirty| *dirty).unwrap_or(end);
        for start in (first - first % sector..end).step_by(sector) {
            let landed = rng.f32() < odds;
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
