//! Every sync in the engine has a name, so that a test can leave each one out and see data lost.
//!
//! Each sync takes a [`SyncSite`], the macro generates [`SyncSite::ALL`] so that the list is complete,
//! and the simulated disk panics when two places in the code use the same site.

macro_rules! sync_sites {
    ($($(#[$doc:meta])* $name:ident,)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        pub enum SyncSite {
            $($(#[$doc])* $name,)*
        }

        impl SyncSite {
            pub const ALL: &[Self] = &[$(Self::$name),*];
        }
    };
}

sync_sites! {
    /// A temporary file, before it takes its real name.
    StagedContents,
    /// The directory, after that rename.
    StagedName,
    /// A directory, once a new folder is in it.
    FolderName,
    /// The first line of a new INCR, before a manifest lists it.
    IncrOpening,
    /// The folder, once a new INCR is in it.
    IncrName,
    /// The live INCR: before a reply under `always`, and before the log moves on to the next file.
    LogInWriter,
    /// The live INCR, once a second under `everysec`.
    LogInBackground,
    /// The folder, before a start relies on the manifest that it found.
    RecoveredFolder,
    /// The last INCR, before a start serves what it found there.
    RecoveredTail,
    /// The folder, once a snapshot has overtaken a log that was turned off.
    RetiredManifest,
    /// The folder of data that is set aside, before a full sync replaces that data.
    SetAsideName,
    /// The data folder, after a seal's data is linked and before its record is written.
    SealData,
    /// The data folder, after a seal's record is removed and before its data is.
    SealRemoval,
    /// The data folder, before a start lists the seals that it found.
    RecoveredSeals,
    /// The data folder, before a start acts on the epoch record that it found.
    RecoveredEpochRecord,
    /// The data folder, after a restore has made a seal the `dump.rdb` and before it drops the log.
    RestoredSnapshot,
    /// The data folder, after a restore has moved the log away and before it removes the log's files.
    DroppedLog,
    /// The parent of an empty data folder, which a killed restore may have created.
    RecoveredRestoreFolder,
    /// The data folder, before a restore reports that an earlier run has finished.
    RecoveredRestoreMarker,
}
