//! The manifest: which files make up the data, in which order.
//!
//! ```text
//! file appendonly.aof.2.base.rdb seq 2 type b
//! file appendonly.aof.1.incr.aof seq 1 type h
//! file appendonly.aof.2.incr.aof seq 2 type i startoffset 1227
//! # checksum 0a6f31c4
//! ```
//!
//! One flipped bit turns type `i` into `h`, which would have a live file deleted as history. The
//! checksum catches that. The checksum covers the parsed entries, so comments and unknown keys do not
//! change it. Redis reads the checksum line as a comment, and drops it when it writes its own manifest.

use super::annotation::{hex, offset};
use super::error::{LoadError, Remedy};
use crate::disk::{Disk, failed_to};
use durablestore_base::Offset;
use durablestore_base::number::parse_i64;
use std::io::Write;
use std::path::Path;

const CHECKSUM_PREFIX: &str = "# checksum ";

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum AofFileKind {
    Base,
    History,
    Incr,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ManifestEntry {
    pub name: String,
    pub seq: u64,
    pub kind: AofFileKind,
    /// Where the effect stream stood at the start of an INCR.
    pub start: Option<Offset>,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Manifest {
    pub files: Vec<ManifestEntry>,
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ManifestError {
    #[error("line {line}: {reason}")]
    Malformed { line: usize, position: u64, reason: &'static str },
    #[error("the list of files does not match its checksum")]
    Checksum { position: u64, unverified: Manifest },
}

impl Manifest {
    pub fn read(disk: &dyn Disk, path: &Path) -> Result<Self, LoadError> {
        Self::parse(&disk.read(path).map_err(failed_to("read", path))?).map_err(|error| {
            let (ManifestError::Malformed { position, .. }
            | ManifestError::Checksum { position, .. }) = error;
            let (reason, remedy) = (error.to_string(), Remedy::RestoreManifest(path.into()));
            LoadError::Refused { path: path.into(), position, reason, remedy }
        })
    }

    pub fn parse(text: &[u8]) -> Result<Self, ManifestError> {
        let (mut manifest, mut checksum, mut next) = (Self::default(), None, 0);
        for (index, line) in text.split_inclusive(|byte| *byte == b'\n').enumerate() {
            let position = next;
            next += line.len() as u64;
            let malformed = |reason| ManifestError::Malformed { line: index + 1, position, reason };
            if let Some(digits) = line.strip_prefix(CHECKSUM_PREFIX.as_bytes()) {
                checksum = Some((hex(digits.trim_ascii_end()), position));
            } else if !line.starts_with(b"#") && !line.trim_ascii().is_empty() {
                // The rest of a line that was cut short could have changed its meaning.
                let line = line.strip_suffix(b"\n").ok_or(malformed("the line has no end"))?;
                parse_line(line).and_then(|file| manifest.add(file)).map_err(malformed)?;
            }
        }
        match checksum {
            Some((stored, position))
                if stored != Some(crc_fast::crc32_iscsi(&manifest.lines())) =>
            {
                Err(ManifestError::Checksum { position, unverified: manifest })
            }
            _ if manifest.live().next().is_none() => {
                Err(ManifestError::Malformed { line: 1, position: 0, reason: "it lists no data" })
            }
            _ => Ok(manifest),
        }
    }

    pub fn to_bytes(&self) -> Vec<u8> {
        let lines = self.lines();
        let checksum = format!("{CHECKSUM_PREFIX}{:08x}\n", crc_fast::crc32_iscsi(&lines));
        [lines, checksum.into_bytes()].concat()
    }

    /// The files that hold the data, in the order in which they load.
    pub fn live(&self) -> impl Iterator<Item = &ManifestEntry> {
        self.of_kind(AofFileKind::Base).chain(self.of_kind(AofFileKind::Incr))
    }

    pub fn of_kind(&self, kind: AofFileKind) -> impl Iterator<Item = &ManifestEntry> {
        self.files.iter().filter(move |file| file.kind == kind)
    }

    pub fn lists(&self, name: &str) -> bool {
        self.files.iter().any(|file| file.name == name)
    }

    fn add(&mut self, file: ManifestEntry) -> Result<(), &'static str> {
        match (file.kind, self.of_kind(file.kind).last()) {
            (AofFileKind::Base, Some(_)) => return Err("a second BASE file"),
            (AofFileKind::Incr, Some(last)) if last.seq >= file.seq => {
                return Err("the sequence numbers of the INCR files do not rise");
            }
            _ if self.lists(&file.name) => return Err("the file is listed twice"),
            _ => self.files.push(file),
        }
        Ok(())
    }

    fn lines(&self) -> Vec<u8> {
        let mut out = Vec::new();
        for (kind, letter) in
            [(AofFileKind::Base, 'b'), (AofFileKind::History, 'h'), (AofFileKind::Incr, 'i')]
        {
            for ManifestEntry { name, seq, start, .. } in self.of_kind(kind) {
                let start = start.map(|start| format!(" startoffset {start}")).unwrap_or_default();
                out.extend_from_slice(b"file ");
                out.extend_from_slice(&quoted(name));
                writeln!(out, " seq {seq} type {letter}{start}").expect("a vector takes any write");
            }
        }
        out
    }
}

fn parse_line(line: &[u8]) -> Result<ManifestEntry, &'static str> {
    let words = durablestore_config::split_args(line).map_err(|_| "unbalanced quotes")?;
    let (pairs, []) = words.as_chunks::<2>() else { return Err("a key has no value") };
    let value = |key: &str| {
        pairs
            .iter()
            .find(|[name, _]| name.eq_ignore_ascii_case(key.as_bytes()))
            .map(|[_, value]| value)
    };
    let name = String::from_utf8(value("file").ok_or("no file name")?.clone());
    let name = name.map_err(|_| "the file name is not UTF-8")?;
    if matches!(&*name, "" | "." | "..") || name.contains(['/', '\\', '\0']) {
        return Err("the file name is a path");
    }
    let seq = value("seq").and_then(|digits| parse_i64(digits)).filter(|seq| *seq > 0);
    let kind = match value("type").map(Vec::as_slice) {
        Some(b"b") => AofFileKind::Base,
        Some(b"h") => AofFileKind::History,
        Some(b"i") => AofFileKind::Incr,
        _ => return Err("the type is not b, h or i"),
    };
    let start = value("startoffset").and_then(|digits| offset(digits));
    Ok(ManifestEntry { name, seq: seq.ok_or("no positive sequence number")? as u64, kind, start })
}

fn quoted(name: &str) -> Vec<u8> {
    durablestore_config::quote(name.as_bytes()).into()
}

#[cfg(test)]
mod tests {
    use super::*;
    use proptest::prelude::*;

    #[test]
    fn pairs_come_in_any_order_and_unknown_keys_and_comments_are_skipped() {
        let text = "# note\nseq 3 type i file \"a b\" endoffset 9\r\n\nfile c TYPE b seq 1\n";
        let manifest = Manifest::parse(text.as_bytes()).unwrap();
        assert_eq!(manifest.live().map(|file| &file.name).collect::<Vec<_>>(), ["c", "a b"]);
    }

    #[test]
    fn a_manifest_that_could_load_the_wrong_files_is_refused() {
        for (text, expected) in [
            ("file a seq 1 type b\nfile b seq 2 type b\n", "line 2: a second BASE"),
            ("file a seq 2 type i\nfile b seq 2 type i\n", "line 2: the sequence numbers"),
            ("file a seq 1 type i\nfile a seq 1 type h\n", "line 2: the file is listed twice"),
            ("file ../a seq 1 type i\n", "line 1: the file name is a path"),
            ("file a seq 1 type x\n", "line 1: the type"),
            ("file a seq 0 type i\n", "line 1: no positive sequence"),
            ("file a seq 1 type\n", "line 1: a key has no value"),
            ("type i file a seq 1", "line 1: the line has no end"),
            ("file a seq 1 type h\n", "line 1: it lists no data"),
            ("", "line 1: it lists no data"),
        ] {
            let error = Manifest::parse(text.as_bytes()).unwrap_err().to_string();
            assert!(error.starts_with(expected), "{text:?} gave {error}");
        }
    }

    proptest! {
        #[test]
        fn any_name_survives_a_round_trip(name in "[^/\\\\\0.]{1,12}", seq in 1..1u64 << 62, start in any::<Option<u32>>()) {
            let start = start.map(|start| Offset(start.into()));
            let manifest = Manifest { files: vec![ManifestEntry { name, seq, kind: AofFileKind::Incr, start }] };
            prop_assert_eq!(Manifest::parse(&manifest.to_bytes()), Ok(manifest));
        }

        #[test]
        fn whatever_parses_is_written_back_with_the_same_files(
            text in "((file [ab\"'/]{1,2} |seq -?[0-3] |type [bhi] |#|x ){2,4}\n){1,3}",
        ) {
            if let Ok(manifest) = Manifest::parse(text.as_bytes()) {
                let again = Manifest::parse(&manifest.to_bytes()).unwrap();
                prop_assert!(again.live().eq(manifest.live()));
            }
        }
    }
}
