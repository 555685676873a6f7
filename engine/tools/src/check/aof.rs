//! Checks an append-only file, and makes the repairs that need a person's decision.

use super::failure;
use durablestore_node::tasks::persistence::inventory::Inventory;
use durablestore_storage::aof::{
    AofFileKind, AofLayout, AofPart, Flaw, LoadError, Manifest, ManifestEntry, ManifestError,
    PartReader, Trust, parts, repair, scan,
};
use durablestore_storage::disk::{self, Access, Disk, failed_to};
use std::io::{self, ErrorKind, Write};
use std::path::{Path, PathBuf};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// Check, and list this many of the last commands.
    List(usize),
    Fix,
    TruncateTo(i64),
    AcceptEdits,
}

pub struct Console<'a> {
    pub out: &'a mut dyn Write,
    /// Asks the user to confirm a repair, after the repair has been described on `out`.
    pub confirm: &'a mut dyn FnMut() -> io::Result<bool>,
}

pub fn check_log(
    disk: &dyn Disk,
    path: &Path,
    action: Action,
    console: &mut Console,
) -> Result<(), LoadError> {
    let log = AofFiles::find(disk, path)?;
    let _lock = if matches!(action, Action::List(_)) { None } else { Some(log.lock()?) };
    match action {
        Action::List(count) => log.list(count, console),
        Action::Fix => log.fix(console),
        Action::TruncateTo(time) => log.truncate_to(time, console),
        Action::AcceptEdits => log.accept_edits(console),
    }
}

struct AofFiles<'a> {
    disk: &'a dyn Disk,
    /// The manifest, or the single file.
    path: PathBuf,
    layout: Option<AofLayout>,
}

impl<'a> AofFiles<'a> {
    fn find(disk: &'a dyn Disk, path: &Path) -> Result<Self, LoadError> {
        let manifests = |dir: &Path| -> Vec<PathBuf> {
            let paths = disk.list(dir).unwrap_or_default().into_iter();
            let names = paths.filter(|name| !name.starts_with(disk::TEMPORARY_PREFIX));
            names
                .map(|name| dir.join(name))
                .filter(|path| AofLayout::of_manifest(path).is_some())
                .collect()
        };
        let path = if disk.list(path).is_ok() {
            let found = [manifests(path), manifests(&path.join("appendonlydir"))].concat();
            let found = <[PathBuf; 1]>::try_from(found);
            let [only] = found.map_err(|found| {
                failure(format!("{} holds {} manifests, not one", path.display(), found.len()))
            })?;
            only
        } else {
            // A repair to one file of several must take the others into account.
            let name = path.file_name().unwrap_or_default().to_string_lossy();
            let names_it = |manifest: &PathBuf| {
                AofLayout::of_manifest(manifest)
                    .is_some_and(|layout| layout.recognise(&name).is_some())
            };
            manifests(&disk::parent(path)).into_iter().find(names_it).unwrap_or(path.into())
        };
        Ok(Self { disk, layout: AofLayout::of_manifest(&path), path })
    }

    fn lock(&self) -> io::Result<disk::Lock> {
        let dir = disk::parent(&self.path);
        let dir =
            if self.layout.is_some() { disk::parent(&std::path::absolute(dir)?) } else { dir };
        self.disk.lock(&dir).map_err(|error| match error.kind() {
            ErrorKind::WouldBlock => {
                io::Error::other(format!("an engine is using {}: stop it first", dir.display()))
            }
            _ => failed_to("lock", &dir)(error),
        })
    }

    fn manifest(&self) -> Result<(AofLayout, Manifest), LoadError> {
        if let Some(layout) = &self.layout {
            return Ok((layout.clone(), Manifest::read(self.disk, &self.path)?));
        }
        self.disk.open(&self.path, Access::Read).map_err(failed_to("open", &self.path))?;
        let name = self.path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        let layout = AofLayout { folder: disk::parent(&self.path), stem: name.clone() };
        let kind = if name.ends_with(".incr.aof") { AofFileKind::Incr } else { AofFileKind::Base };
        Ok((layout, Manifest { files: vec![ManifestEntry { name, seq: 1, kind, start: None }] }))
    }

    /// Reads the files in order. Returns them all, and the index of the first with a flaw.
    fn read(
        &self,
        inventory: &mut Inventory,
        out: &mut dyn Write,
    ) -> Result<(Vec<AofPart>, Option<usize>), LoadError> {
        let (layout, manifest) = self.manifest()?;
        let mut parts = parts(self.disk, &layout, &manifest)?;
        let mut reading = PartReader::new(&parts);
        for (index, part) in parts.iter_mut().enumerate() {
            reading.read(self.disk, part, inventory)?;
            let Inventory { keys, commands, .. } = inventory;
            let (name, sound, size) = (&part.listed.name, part.scan.sound, part.scan.size);
            writeln!(
                out,
                "{name}: {keys} keys and {commands} commands; {sound} of {size} bytes are sound"
            )?;
            if part.scan.flaw.is_some() {
                return Ok((parts, Some(index)));
            }
        }
        Ok((parts, None))
    }

    fn list(&self, count: usize, console: &mut Console) -> Result<(), LoadError> {
        let mut inventory = Inventory::listing(count);
        let (parts, flawed) = self.read(&mut inventory, console.out)?;
        for logged in inventory.last {
            let time =
                logged.time.map_or("-".into(), |seconds| format!("{seconds} {}", utc(seconds)));
            writeln!(
                console.out,
                "{}:{}  {time}  {}",
                parts[logged.file].listed.name, logged.position, logged.text
            )?;
        }
        match flawed {
            Some(index) => Err(self.refusal(&parts[index])),
            None => Ok(writeln!(console.out, "{} is valid", self.path.display())?),
        }
    }

    fn fix(&self, console: &mut Console) -> Result<(), LoadError> {
        let (parts, flawed) = self.read(&mut Inventory::default(), console.out)?;
        let Some(index) = flawed else {
            return Ok(writeln!(console.out, "There is nothing to fix")?);
        };
        match parts[index].scan.flaw {
            Some(Flaw::Torn(reason)) => writeln!(console.out, "The tail is torn: {reason}")?,
            Some(Flaw::Corrupt(reason)) if parts[index].can_be_cut() => {
                writeln!(console.out, "The file is damaged: {reason}")?
            }
            _ => return Err(self.refusal(&parts[index])),
        }
        self.cut(&parts[index..], parts[index].scan.sound, console)
    }

    fn truncate_to(&self, time: i64, console: &mut Console) -> Result<(), LoadError> {
        let mut inventory = Inventory::until(time);
        let (parts, flawed) = self.read(&mut inventory, console.out)?;
        match (inventory.first_late, flawed) {
            (Some((index, position)), _)
                if parts[index].listed.kind == AofFileKind::Base
                    && (position == 0 || !parts[index].can_be_cut()) =>
            {
                Err(failure(format!(
                    "the BASE was written after {time}: only a backup reaches back that far"
                )))
            }
            (Some((index, position)), _) => self.cut(&parts[index..], position, console),
            (None, Some(index)) => Err(self.refusal(&parts[index])),
            (None, None) if inventory.has_timestamps => {
                Ok(writeln!(console.out, "Nothing was logged after {time}")?)
            }
            (None, None) => {
                Err(failure("the log has no timestamps: aof-timestamp-enabled was off"))
            }
        }
    }

    /// Truncates the log at `position` in the first of `parts`, and sets the later parts aside.
    fn cut(
        &self,
        parts: &[AofPart],
        position: u64,
        console: &mut Console,
    ) -> Result<(), LoadError> {
        let (part, later) = parts.split_first().expect("there is a part to cut");
        let (name, size) = (&part.listed.name, part.scan.size);
        writeln!(
            console.out,
            "This will cut {} bytes from {name}, from offset {position} on",
            size - position
        )?;
        for AofPart { listed, scan, .. } in later {
            writeln!(
                console.out,
                "This will drop {}, all {} bytes, which came after",
                listed.name, scan.size
            )?;
        }
        confirm(console)?;
        if !later.is_empty() {
            let (_, mut manifest) = self.manifest()?;
            manifest.files.retain(|file| later.iter().all(|part| part.listed != *file));
            disk::replace(self.disk, &self.path, &manifest.to_bytes())?;
        }
        for part in later {
            report_kept(console, &repair::move_aside(self.disk, &part.path)?)?;
        }
        report_kept(console, &repair::cut(self.disk, &part.path, position)?)?;
        Ok(repair::sync(self.disk, &part.path)?)
    }

    fn accept_edits(&self, console: &mut Console) -> Result<(), LoadError> {
        if self.layout.is_some()
            && let Err(ManifestError::Checksum { unverified, .. }) =
                Manifest::parse(&self.disk.read(&self.path).map_err(failed_to("read", &self.path))?)
        {
            writeln!(
                console.out,
                "This will accept the files that {} now lists",
                self.path.display()
            )?;
            confirm(console)?;
            report_kept(console, &repair::keep_copy(self.disk, &self.path)?)?;
            disk::replace(self.disk, &self.path, &unverified.to_bytes())?;
        }
        while let (parts, Some(index)) = self.read(&mut Inventory::default(), console.out)? {
            let part = &parts[index];
            let mut inventory = Inventory::of_annotations();
            let found =
                scan(&self.disk.open(&part.path, Access::Read)?, Trust::Commands, &mut inventory)?;
            let annotations = inventory.annotations.unwrap_or_default();
            if found.flaw.is_some() || annotations.is_empty() {
                return Err(self.refusal(&AofPart {
                    scan: found,
                    path: part.path.clone(),
                    listed: part.listed.clone(),
                    ..*part
                }));
            }
            writeln!(
                console.out,
                "This will accept the commands in {} unverified",
                part.listed.name
            )?;
            confirm(console)?;
            let starts = std::iter::once(0).chain(annotations.iter().map(|place| place.end));
            let ends = annotations.iter().map(|place| place.start).chain([found.size]);
            let commands: Vec<_> = starts.zip(ends).map(|(start, end)| start..end).collect();
            report_kept(console, &repair::reduce(self.disk, &part.path, &commands)?)?;
        }
        Ok(writeln!(console.out, "{} is valid", self.path.display())?)
    }

    fn refusal(&self, part: &AofPart) -> LoadError {
        part.refusal(&self.path)
            .unwrap_or_else(|| failure(format!("{} changed meanwhile", part.path.display())))
    }
}

fn confirm(console: &mut Console) -> Result<(), LoadError> {
    if (console.confirm)()? { Ok(()) } else { Err(failure("Stopped, as asked")) }
}

fn report_kept(console: &mut Console, kept: &Path) -> io::Result<()> {
    writeln!(console.out, "The original content is kept in {}", kept.display())
}

/// Unix seconds as in `2023-11-14T22:13:20Z`, for the years from 1970 to 9999.
fn utc(seconds: i64) -> String {
    let seconds = seconds.clamp(0, 253_402_300_799);
    // A civil time, since jiff's timestamps end a day short of the year 10000.
    let epoch = jiff::civil::date(1970, 1, 1).at(0, 0, 0, 0);
    let time = epoch.saturating_add(jiff::SignedDuration::from_secs(seconds));
    time.strftime("%Y-%m-%dT%H:%M:%SZ").to_string()
}

#[cfg(test)]
mod tests {
    #[test]
    fn times_are_shown_in_utc() {
        assert_eq!(super::utc(1_700_000_000), "2023-11-14T22:13:20Z");
        assert_eq!(super::utc(1_709_251_199), "2024-02-29T23:59:59Z");
        assert_eq!(super::utc(i64::MAX), "9999-12-31T23:59:59Z");
    }
}
