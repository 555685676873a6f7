//! What the read port refuses besides writes: whatever another client could notice.
//!
//! Scripts may still be sent, and so cached, since that is how client libraries run them.

use crate::command::parse::keyword;
use crate::command::table::{Flag, Registered};
use crate::command::{CommandError, CommandResult, Context};
use crate::resp::Args;

impl Context<'_> {
    #[inline]
    pub fn check_port(&self, command: &Registered, args: &Args) -> CommandResult {
        if self.session.peer.is_read_only && self.changes_server(command, args) {
            return Err(CommandError::new("READONLY This command cannot run on the read port."));
        }
        Ok(())
    }

    /// An administrative command does, unless it is listed here.
    fn changes_server(&self, command: &Registered, args: &Args) -> bool {
        if !command.is(Flag::Admin) && command.parent.is_none() {
            return matches!(command.name, "publish" | "spublish");
        }
        let is = |index, words: &[&str]| {
            args.get(index).is_some_and(|word| words.contains(&&*keyword(word)))
        };
        match &*command.full_name {
            "script|flush" | "memory|purge" => true,
            // A replica's scripts all came by this port, and no other reaches them.
            "script|kill" | "function|kill" => self.server.replication.is_primary(),
            "acl|log" => is(2, &["reset"]),
            "psync" => is(3, &["failover"]),
            "debug" => !is(1, &["digest", "digest-value", "object", "help"]),
            "acl|dryrun"
            | "acl|getuser"
            | "acl|list"
            | "acl|users"
            | "client|list"
            | "client|no-evict"
            | "config|get"
            | "durablestore|report"
            | "lastsave"
            | "latency|doctor"
            | "latency|graph"
            | "latency|histogram"
            | "latency|history"
            | "latency|latest"
            | "module|list"
            | "monitor"
            | "replconf"
            | "slowlog|get"
            | "slowlog|len"
            | "sync" => false,
            _ => command.is(Flag::Admin),
        }
    }
}
