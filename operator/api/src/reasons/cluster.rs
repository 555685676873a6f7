//! The reasons of a cluster's conditions and events.

reasons! {
    /// A [cluster](sharding.md) has `Ready`, `Reconciling` and `Stalled`, as a store has. Each shard's
    /// store has conditions of its own too.
    ClusterReason {
        /// The slots are evenly spread, and every shard is Ready and runs as the template says.
        Serving: "Ready",
        /// No operator has seen the cluster. Check that one runs.
        Pending: "none",
        /// The annotation `durablestore.io/paused` is set. Remove it.
        Paused: "Reconciling",
        /// The shards are being restored from `bootstrap`. Wait.
        Restoring: "Reconciling",
        /// The shards are copying the cluster that `bootstrap.follow` names. Wait.
        Syncing: "Reconciling",
        /// The shards keep up with that cluster. Remove `bootstrap` to [cut over](moving.md#follow-a-redis-cluster).
        Following: "Reconciling",
        /// The shards wait for the source's last writes. Wait.
        CuttingOver: "Reconciling",
        /// A new shard is starting. Wait.
        AddingShard: "Reconciling",
        /// Slots are moving. `status.resharding` says how many are left. Wait.
        Resharding: "Reconciling",
        /// A shard that has no slots left is being removed. Wait. The cluster is `Stalled` while that
        /// shard has a [kept volume](failover.md#kept-volumes), until you release it.
        RemovingShard: "either",
        /// A changed template is reaching the shards one by one. Wait.
        Upgrading: "Reconciling",
        /// A shard hands over to a replica, on a node that has fewer of the cluster's primaries. Wait.
        Spreading: "Reconciling",
        /// A shard's store is not Ready. The message has its reason, and the cluster is `Stalled` if
        /// that store is.
        ShardNotReady: "either",
        /// A shard's primary does not answer the operator, or has yet to take the slot map. The message
        /// has its error.
        AwaitingShard: "Reconciling",
        /// A shard's Service has no load balancer or node port yet, which `announce` needs. If that
        /// lasts, read the Service's events.
        AwaitingAddress: "Reconciling",
        /// The last attempt at a move failed with the error in the message. The source keeps the slots,
        /// and tries again.
        MoveFailing: "Reconciling",
        /// An object of an earlier cluster of this name is being deleted. Wait.
        Terminating: "Reconciling",
        /// A request failed, and is being sent again.
        Retrying: "Reconciling",
        /// The moves would fill over 95% of a shard's `maxmemory` or 80% of its volume, so none is
        /// started. Raise `shards`, the memory limit or `storage.size`, or delete keys.
        DoesNotFit: "Stalled",
        /// A shard that has slots has neither a store nor a volume. Put its claims back, restore a
        /// backup, or [accept the loss](sharding.md#when-a-shard-is-lost).
        ShardLost: "Stalled",
        /// `bootstrap` cannot be restored, and the message has the cause. Correct it, and the restore
        /// starts over.
        RestoreFailed: "Stalled",
        /// The cluster cannot take the data of `bootstrap.follow`. Do as the message says.
        CannotFollow: "Stalled",
        /// A field cannot be used. Correct the field that the message names.
        InvalidSpec: "Stalled",
        /// An object that is not the cluster's has one of the cluster's names. The operator leaves it
        /// alone. Remove it, or give the cluster another name.
        NameTaken: "Stalled",
        /// The API server refused a change. The message quotes the refusal.
        Refused: "Stalled",
    }
}

reasons! {
    /// `kubectl events --for durablestorecluster/NAME` lists a cluster's events. Besides those below,
    /// a cluster has `Created`, `Updated` and `Deleted` as a store has, and an event with the reason of
    /// `Ready` whenever that reason changes.
    ClusterEventReason {
        /// A shard joined the slot map.
        ShardJoined: "Normal",
        /// A shard with no slots left the slot map.
        ShardLeft: "Normal",
        /// A move of slots began.
        MoveStarted: "Normal",
        /// The slots of a move belong to its target.
        MoveFinished: "Normal",
        /// A move was given up, and its slots stay with its source.
        MoveUndone: "Normal",
        /// A shard had a newer slot map than the status, and the operator took it over. That happens
        /// when a cluster is applied again over its volumes.
        MapRecovered: "Normal",
    }
}
