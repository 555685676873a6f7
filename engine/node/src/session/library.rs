//! The client library that a session names in `CLIENT SETINFO`, and what its cluster client needs.
//! `docs/sharding.md` gives the causes in the libraries' sources.

use super::Session;

impl Session {
    /// In lower case, and without the name that a framework adds in brackets.
    pub fn library(&self) -> String {
        let name = self.library_name.as_deref().unwrap_or_default();
        name.split('(').next().unwrap_or_default().to_ascii_lowercase()
    }

    /// ioredis drops its connection to a node that `CLUSTER SLOTS` leaves out, and sends the commands
    /// that were on it again in any order.
    pub fn drops_unlisted_nodes(&self) -> bool {
        self.library() == "ioredis"
    }

    /// Lettuce reads `CLUSTER NODES` only after a redirection, and then keeps it for good. It closes its
    /// connection to a node that is no longer listed, and fails a command that it has just routed there.
    pub fn keeps_node_list(&self) -> bool {
        self.library() == "lettuce"
    }

    /// A subscriber of redis-py's cluster client ignores `sunsubscribe` and `MOVING`. It follows an
    /// unasked `MOVED` to another shard, and connects again after `SMIGRATED`.
    pub fn needs_cluster_notices(&self) -> bool {
        let numbers = self.library_version.iter().flat_map(|version| version.split('.'));
        self.library() == "redis-py" && numbers.map_while(|it| it.parse::<u32>().ok()).ge([8, 2])
    }
}
