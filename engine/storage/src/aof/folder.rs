//! The changes that a rewrite makes to the log's folder. A crash at any step is safe.
//!
//! ```text
//! rewrite of a live log                      first rewrite, or one after a failed sync
//! 1. list a new, empty INCR (a standby)      1. create an INCR that no manifest lists
//! 2. switch the log to it, snapshot          2. the same
//! 3. write the new BASE                      3. the same
//! 4. list the BASE and that INCR             4. the same
//! 5. remove what is now HISTORY              5. the same
//! ```
//!
//! When replacing the manifest fails, a crash may leave the old manifest or the new one. So no file
//! that either of them lists is removed until a later replacement has succeeded.

use super::annotation::OPENING_LENGTH;
use super::error::{LoadError, Remedy};
use super::incr::Incr;
use super::layout::AofLayout;
use super::manifest::{AofFileKind, Manifest, ManifestEntry};
use crate::disk::{
    self, Access, Disk, StagedFile, SyncSite, Synced, TEMPORARY_PREFIX, failed_to, remove_or_warn,
};
use durablestore_base::Offset;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::Arc;

pub struct AofFolder {
    pub(super) disk: Arc<dyn Disk>,
    pub(super) layout: AofLayout,
    pub(super) manifest: Manifest,
    /// The standby: an empty INCR that the manifest lists, and that the log has not switched to yet.
    standby: Option<Incr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BaseFormat {
    Rdb,
    Commands,
}

/// The manifest entry of a BASE that is being written.
pub struct NewBase(ManifestEntry);

impl AofFolder {
    /// Reads the manifest, if there is one. Nothing is changed.
    pub fn open(disk: Arc<dyn Disk>, layout: AofLayout) -> Result<Self, LoadError> {
        let path = layout.manifest();
        let mut folder = Self { disk, layout, manifest: Manifest::default(), standby: None };
        if folder.disk.size(&path)?.is_some() {
            folder.manifest = Manifest::read(&*folder.disk, &path)?;
            return Ok(folder);
        }
        let expected = folder.disk.size(&folder.layout.placeholder())?.is_some();
        for file in folder.unlisted()? {
            if !expected && folder.holds_data(&file)? {
                let reason = format!("it is missing, and {} holds data", file.name);
                let remedy = Remedy::RestoreManifest(path.clone());
                return Err(LoadError::Refused { path, position: 0, reason, remedy });
            }
            folder.manifest.files.push(ManifestEntry { kind: AofFileKind::History, ..file });
        }
        Ok(folder)
    }

    pub fn manifest(&self) -> &Manifest {
        &self.manifest
    }

    /// Whether the manifest lists a BASE or an INCR, so that the folder holds data.
    pub fn is_complete(&self) -> bool {
        self.manifest.live().next().is_some()
    }

    /// Lists a standby for the live log to switch to. Doing this ahead of the switch keeps these
    /// syncs out of the path of writes.
    pub fn list_standby(&mut self) -> io::Result<Incr> {
        let incr = match self.standby.clone() {
            Some(incr) => incr,
            None => {
                let incr = self.create_incr()?;
                self.manifest.files.push(listing(&incr, AofFileKind::Incr));
                self.standby.insert(incr).clone()
            }
        };
        disk::replace(&*self.disk, &self.layout.manifest(), &self.manifest.to_bytes())?;
        Ok(incr)
    }

    pub fn standby_was_taken(&mut self) {
        self.standby = None;
    }

    /// Creates an INCR that continues no listed file, and so stays unlisted until its BASE exists.
    pub fn create_unlisted(&mut self) -> io::Result<Incr> {
        self.standby = None;
        if !self.is_complete() {
            disk::create_folder(&*self.disk, &self.layout.folder)?;
            let path = self.layout.placeholder();
            if self.disk.size(&path)?.is_none() {
                self.disk.open(&path, Access::Create).map_err(failed_to("create", &path))?;
            }
        }
        self.create_incr()
    }

    /// Removes an INCR whose rewrite was given up, unless a manifest may list it.
    pub fn abandon(&mut self, incr: &Incr) {
        if !self.manifest.lists(&incr.name) {
            remove_or_warn(&*self.disk, &self.layout.path(&incr.name));
        }
    }

    pub fn stage_base(&self, format: BaseFormat) -> io::Result<(NewBase, StagedFile)> {
        let seq = self.next_seq(AofFileKind::Base)?;
        let extension = if format == BaseFormat::Rdb { "rdb" } else { "aof" };
        let name = format!("{}.{seq}.base.{extension}", self.layout.stem);
        let staged = StagedFile::create(&*self.disk, &self.layout.path(&name))?;
        Ok((NewBase(ManifestEntry { name, seq, kind: AofFileKind::Base, start: None }), staged))
    }

    /// Publishes `base`, which holds the stream up to `start`, and a manifest that lists it and `incr`.
    pub fn commit(
        &mut self,
        NewBase(base): NewBase,
        contents: Synced,
        incr: &Incr,
        start: Offset,
    ) -> io::Result<()> {
        let disk = &*self.disk;
        let earlier = self.manifest.files.iter().filter(|file| file.name != incr.name);
        let mut files: Vec<_> = earlier.map(as_history).collect();
        let added =
            [base, ManifestEntry { start: Some(start), ..listing(incr, AofFileKind::Incr) }];
        files.extend(added.clone());
        let manifest = Manifest { files };

        // The manifest is written first so that, on a full disk, the BASE can still be dropped.
        let listing = match Synced::holding(disk, &self.layout.manifest(), &manifest.to_bytes()) {
            Ok(listing) => listing,
            Err(error) => {
                contents.discard(disk);
                return Err(error);
            }
        };
        if let Err(error) = contents.publish(disk).and_then(|()| listing.publish(disk)) {
            let strays: Vec<_> =
                added.iter().filter(|file| !self.manifest.lists(&file.name)).collect();
            self.manifest.files.extend(strays.into_iter().map(as_history));
            return Err(error);
        }
        self.manifest = manifest;
        remove_or_warn(disk, &self.layout.placeholder());
        Ok(())
    }

    /// Removes the HISTORY files. The manifest in memory must be the durable one.
    pub fn collect_history(&mut self) -> io::Result<()> {
        let count = self.manifest.files.len();
        let Self { disk, layout, manifest, .. } = self;
        let remove = |path: &Path| {
            disk.uncache(path);
            remove_or_warn(&**disk, path)
        };
        manifest
            .files
            .retain(|file| file.kind != AofFileKind::History || !remove(&layout.path(&file.name)));
        if manifest.files.len() == count {
            return Ok(());
        }
        disk::replace(&**disk, &layout.manifest(), &manifest.to_bytes())
    }

    /// Records that a snapshot has overtaken a log that was turned off, so that a start with the
    /// log turned on again does not go back to it.
    pub fn retire(&mut self) -> io::Result<()> {
        let path = self.layout.manifest();
        if self.disk.size(&path)?.is_some() {
            self.disk
                .rename(&path, &self.layout.placeholder())
                .map_err(failed_to("retire", &path))?;
        }
        self.manifest.files = self.manifest.files.iter().map(as_history).collect();
        self.disk
            .sync_dir(&self.layout.folder, SyncSite::RetiredManifest)
            .map_err(failed_to("retire", &path))
    }

    /// Moves a log from before Redis 7 into the folder as its BASE, or finishes doing so. The order
    /// of the steps is Redis's, so either server can finish what the other began.
    pub(super) fn adopt_single_file(&mut self) -> io::Result<()> {
        let (old, new) = (self.layout.single_file(), self.layout.path(&self.layout.stem));
        if old == self.layout.folder
            || self.disk.size(&old)?.is_none()
            || self.disk.size(&new)?.is_some()
        {
            return Ok(());
        }
        let base = ManifestEntry {
            name: self.layout.stem.clone(),
            seq: 1,
            kind: AofFileKind::Base,
            start: None,
        };
        if !self.is_complete() {
            disk::create_folder(&*self.disk, &self.layout.folder)?;
            self.manifest.files.push(base);
            disk::replace(&*self.disk, &self.layout.manifest(), &self.manifest.to_bytes())?;
        } else if !self.manifest.live().eq([&base]) {
            return Ok(());
        }
        tracing::info!("Moving {} into {}", old.display(), self.layout.folder.display());
        self.disk.rename(&old, &new).map_err(failed_to("move", &old))
    }

    /// Removes the files that an interrupted rewrite left. If an unlisted INCR holds commands, it may
    /// be the only copy of them, so every unlisted file is then kept.
    pub(super) fn remove_leftovers(&self) -> io::Result<()> {
        let mut names = self.names()?;
        let is_ours = |name: &str| {
            let name = name.split(super::repair::SET_ASIDE_INFIX).next().unwrap_or(name);
            self.layout.recognise(name).is_some()
                || self.layout.path(name) == self.layout.manifest()
        };
        names.retain(|name| {
            !self.manifest.lists(name) && name.strip_prefix(TEMPORARY_PREFIX).is_some_and(is_ours)
        });
        if self.is_complete() {
            remove_or_warn(&*self.disk, &self.layout.placeholder());
            let unlisted = self.unlisted()?;
            let mut keep = false;
            for file in unlisted.iter().filter(|file| file.kind == AofFileKind::Incr) {
                keep |= self.holds_data(file)?;
            }
            let base_seq =
                self.manifest.of_kind(AofFileKind::Base).next().map_or(0, |base| base.seq);
            for file in unlisted {
                if keep || (file.kind == AofFileKind::Base && file.seq <= base_seq) {
                    tracing::warn!("The manifest does not list {}, so it is not loaded", file.name);
                } else {
                    names.push(file.name);
                }
            }
        }
        for name in names {
            remove_or_warn(&*self.disk, &self.layout.path(&name));
        }
        Ok(())
    }

    fn create_incr(&self) -> io::Result<Incr> {
        let seq = self.next_seq(AofFileKind::Incr)?;
        let name = format!("{}.{seq}.incr.aof", self.layout.stem);
        Incr::create(&*self.disk, &self.layout.path(&name), seq)
    }

    /// A number above that of every file of the kind, listed or not, so that none is overwritten.
    fn next_seq(&self, kind: AofFileKind) -> io::Result<u64> {
        let names = self.names()?;
        let names = names.iter().chain(self.manifest.files.iter().map(|file| &file.name));
        let named =
            names.filter_map(|name| self.layout.recognise(name)).filter(|file| file.0 == kind);
        let highest =
            named.map(|(_, seq)| seq).chain(self.manifest.of_kind(kind).map(|file| file.seq)).max();
        let next = highest.unwrap_or(0) + 1;
        i64::try_from(next).map(|_| next).map_err(|_| io::Error::other("sequence numbers ran out"))
    }

    fn names(&self) -> io::Result<Vec<String>> {
        match self.disk.list(&self.layout.folder) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(Vec::new()),
            names => names.map_err(failed_to("list", &self.layout.folder)),
        }
    }

    fn unlisted(&self) -> io::Result<Vec<ManifestEntry>> {
        let names = self.names()?.into_iter().filter(|name| !self.manifest.lists(name));
        let describe = |name: String| {
            self.layout.recognise(&name).map(|(kind, seq)| ManifestEntry {
                name,
                seq,
                kind,
                start: None,
            })
        };
        Ok(names.filter_map(describe).collect())
    }

    fn holds_data(&self, file: &ManifestEntry) -> io::Result<bool> {
        let size = self.disk.size(&self.layout.path(&file.name))?;
        Ok(file.kind == AofFileKind::Base || size > Some(OPENING_LENGTH))
    }
}

fn listing(incr: &Incr, kind: AofFileKind) -> ManifestEntry {
    ManifestEntry { name: incr.name.clone(), seq: incr.seq, kind, start: None }
}

fn as_history(file: &ManifestEntry) -> ManifestEntry {
    ManifestEntry { kind: AofFileKind::History, start: None, ..file.clone() }
}
