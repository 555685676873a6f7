//! Why data could not be loaded, and what the person who runs the server can do about it.

use super::read::Rejection;
use std::path::{Path, PathBuf};
use std::{fmt, io};

#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("cannot load {} at offset {position}: {reason}. {remedy}", path.display())]
    Refused { path: PathBuf, position: u64, reason: String, remedy: Remedy },
}

impl LoadError {
    /// The error without its remedy, for a file that the user cannot repair, such as a downloaded one.
    pub fn cause(&self) -> String {
        match self {
            Self::Io(error) => error.to_string(),
            Self::Refused { position, reason, .. } => {
                format!("it cannot be loaded at offset {position}: {reason}")
            }
        }
    }
}

impl Rejection {
    /// Why the file at `path` cannot be loaded.
    pub fn refusal(&self, path: &Path) -> LoadError {
        let remedy =
            if self.damaged { Remedy::RestoreSnapshot(path.into()) } else { Remedy::OtherServer };
        let (position, reason) = (self.position, self.reason.clone());
        LoadError::Refused { path: path.into(), position, reason, remedy }
    }
}

/// What the user can do. A path is the argument for `engine check-aof` or `engine check-rdb`.
#[derive(Debug)]
pub enum Remedy {
    Cut(PathBuf),
    CutOrAllow(PathBuf),
    RestoreBase(PathBuf),
    RestoreManifest(PathBuf),
    RestoreSnapshot(PathBuf),
    Restore,
    /// The file is undamaged, but this server or its settings cannot load what it holds.
    OtherServer,
}

impl fmt::Display for Remedy {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let tool = |flag, path: &PathBuf| format!("`engine check-aof {flag} {}`", shell_word(path));
        let (fix, accept) = (|path| tool("--fix", path), |path| tool("--accept-edits", path));
        match self {
            Self::Cut(path) => write!(
                out,
                "Restore a backup, or run {} to set aside everything from there on. If the file \
                 was edited on purpose, run {}",
                fix(path),
                accept(path)
            ),
            Self::CutOrAllow(path) => {
                write!(
                    out,
                    "Run {} to set the tail aside, or set aof-load-truncated to yes",
                    fix(path)
                )
            }
            Self::RestoreBase(path) => write!(
                out,
                "A damaged BASE cannot be partly loaded: restore a backup. If it was edited on purpose, run {}",
                accept(path)
            ),
            Self::RestoreManifest(path) => write!(
                out,
                "Make the manifest list the BASE and its INCR files in order, then run {}",
                accept(path)
            ),
            Self::RestoreSnapshot(path) => write!(
                out,
                "A damaged snapshot cannot be partly loaded: restore a backup. `engine check-rdb {}` checks one",
                shell_word(path)
            ),
            Self::Restore => write!(out, "Put the file back, or restore a backup"),
            Self::OtherServer => {
                write!(out, "Load it with the server and the settings that wrote it")
            }
        }
    }
}

/// The path as one word of a command that will be pasted into a shell.
fn shell_word(path: &Path) -> String {
    let text = path.to_string_lossy();
    if text.chars().all(|letter| letter.is_alphanumeric() || "/._-".contains(letter)) {
        return text.into();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}
