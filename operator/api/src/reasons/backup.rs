//! The reasons of the conditions that describe backups: a store's, and a DurableStoreBackup's own.

reasons! {
    /// The `BackedUp` and `Archiving` conditions of a store or a cluster describe its backups. Neither has a part in
    /// `Ready`.
    BackupPolicyReason {
        /// The message names the last good backup.
        BackupCompleted: "BackedUp: True",
        /// The store has a schedule, and no backup has completed yet.
        NoBackupYet: "BackedUp: Unknown",
        /// The message names the backup and the cause. The reason stays until a later backup of the
        /// same schedule is good.
        BackupFailed: "BackedUp: False",
        /// Correct the `cron` or the `timeZone`, or remove whatever made the API server refuse.
        ScheduleFailed: "BackedUp: False",
        /// The log reaches the bucket.
        Archiving: "Archiving: True",
        /// The archiver starts once the store has a primary.
        WaitingForStore: "Archiving: Unknown",
        /// The archiver has yet to report, or is uploading its first BASE.
        Starting: "Archiving: Unknown",
        /// The bucket is out of reach, or refuses uploads. The message has the first error.
        ArchiveFailing: "Archiving: False",
        /// The archiver does not report. Read `kubectl logs deployment/STORE-archiver`.
        ArchiverSilent: "Archiving: False",
        /// The shards of a cluster have logged no marker for ten seconds, so those seconds cannot be
        /// restored. The message names the shard that does not answer.
        MarkersMissing: "Archiving: False",
        /// The archiver cannot be started. Create the Secret that the message names.
        SecretMissing: "Archiving: False",
        /// The archiver cannot be started, because a Deployment that is not the store's has its
        /// name.
        NameTaken: "Archiving: False",
        /// The API server refused the archiver's Deployment or its pod. The message quotes the refusal.
        Refused: "Archiving: False",
    }
}

reasons! {
    /// A DurableStoreBackup's `Ready`, `Reconciling` and `Stalled` share one reason. The second
    /// column names the condition that is true.
    BackupReason {
        /// The backup can be restored. The message says where it is.
        Completed: "Ready",
        /// The backup has also been restored in a Job, and had the recorded digest.
        Verified: "Ready",
        /// The backup has not started. If that lasts, check that an operator runs.
        Pending: "Reconciling",
        /// The store does not exist, or none of its instances is in sync.
        WaitingForStore: "Reconciling",
        /// An instance has been chosen to take the backup.
        Starting: "Reconciling",
        /// The instance is sealing a BASE.
        Sealing: "Reconciling",
        /// The instance does not answer the operator.
        Unreachable: "Reconciling",
        /// The VolumeSnapshot is not ready yet. The message has its error, if it has one.
        Snapshotting: "Reconciling",
        /// The VolumeSnapshotClass does not exist, or the volume's driver has no default one. Create it,
        /// or set the store's `backups.volumeSnapshotClassName` for the next backup.
        NoSnapshotClass: "Reconciling",
        /// A Job is uploading the backup to the bucket.
        Uploading: "Reconciling",
        /// The shards of a cluster are taking their parts. The message has the state of one that has not
        /// finished. No part begins until every shard with slots has been asked for its own.
        TakingParts: "Reconciling",
        /// A Job is restoring the backup, or comparing its checksum.
        Verifying: "Reconciling",
        /// The API server refused a change, or a Job's pod. The message quotes the refusal.
        Refused: "Reconciling",
        /// The backup is being deleted.
        Removing: "Reconciling",
        /// The backup did not finish in `timeoutSeconds`. The message ends with what it was waiting
        /// for.
        TimedOut: "Stalled",
        /// Three Jobs in a row failed to upload the backup. The message has the cause.
        UploadFailed: "Stalled",
        /// Three Jobs in a row failed to restore the backup, or the digest differs. The message has
        /// the cause.
        VerificationFailed: "Stalled",
        /// One shard's part of a cluster's backup has failed or has been deleted. After a change of primary
        /// or a failed Job, all parts are taken again, three times in all.
        PartFailed: "Stalled",
        /// The engine could not write a BASE.
        SealFailed: "Stalled",
        /// The engine lost the sealed BASE before the snapshot was cut.
        SealLost: "Stalled",
        /// The backup's VolumeSnapshot has been deleted. The operator notices that within five
        /// minutes. A backup in a bucket is checked only by verifying it.
        SnapshotLost: "Stalled",
        /// The backup's VolumeSnapshot is no longer ready, or the volume that it depends on has been
        /// deleted. The backup is good again if the snapshot recovers.
        SnapshotUnusable: "Stalled",

        /// The cluster has no VolumeSnapshot API. Install it, or use the method `ObjectStore`.
        SnapshotsUnsupported: "Stalled",
        /// The method `ObjectStore` needs the store's `backups.objectStore`.
        NoObjectStore: "Stalled",
        /// The backup's files cannot be removed. The operator keeps trying, and the message says
        /// how to leave the files in place.
        RemovalFailed: "Stalled",
    }
}

reasons! {
    /// A DurableStoreBackup's `Verified` condition gives the result of its last verification.
    VerifiedReason {
        /// The backup was restored, and had the recorded digest.
        Restored: "True",
        /// The backup is encrypted and there is no `identitySecret`, so only its checksum was
        /// compared. It counts as good.
        ChecksumOnly: "False",
        /// The message has the cause.
        VerificationFailed: "False",
    }
}
