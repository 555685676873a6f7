//! The instance that `cli` talks to. In a cluster it changes as `MOVED` says.

use durablestore_api::{DurableStore, DurableStoreCluster};
use durablestore_operator::resources::{CLIENT_PORT, READ_PORT};
use redis::{Cmd, Value};

use super::{Options, is_one_of};
use crate::cluster::{self, StoreOrCluster};
use crate::error::Result;
use crate::kubectl::Kubectl;
use crate::session::{Session, User};
use crate::store;

/// A slot may move again while the plugin connects to its new shard.
const MAX_REDIRECTS: usize = 5;

pub struct Target<'a> {
    kubectl: &'a Kubectl,
    options: &'a Options,
    pub instance: String,
    pub session: Session,
    /// The name is a cluster's, and no instance has been chosen.
    follows_redirects: bool,
    transaction: Transaction,
}

/// What another connection would lack.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
enum Transaction {
    #[default]
    None,
    /// There has been a `MULTI` and nothing else, which can be sent again.
    Empty,
    Watching,
    Queued,
}

impl<'a> Target<'a> {
    pub fn open(kubectl: &'a Kubectl, options: &'a Options) -> Result<Self> {
        let (store, follows_redirects) = match cluster::get_either(kubectl, &options.store)? {
            StoreOrCluster::Store(store) => (*store, false),
            StoreOrCluster::Cluster(cluster) => {
                let shard = first_shard(&cluster, options.instance.as_deref())?;
                (store::get(kubectl, shard)?, options.instance.is_none())
            }
        };
        let (instance, session) = connect(kubectl, options, &store)?;
        let transaction = Transaction::None;
        Ok(Self { kubectl, options, instance, session, follows_redirects, transaction })
    }

    /// Sends a command, and returns its first reply.
    pub fn request(&mut self, words: &[&[u8]]) -> Result<Value> {
        let mut reply = self.exchange(words)?;
        for _ in 0..MAX_REDIRECTS {
            let may_move = self.follows_redirects
                && matches!(self.transaction, Transaction::None | Transaction::Empty);
            let Some(address) = moved_to(&reply).filter(|_| may_move) else { break };
            self.move_to(address)?;
            reply = self.exchange(words)?;
        }
        let is_refused = matches!(reply, Value::ServerError(_));
        self.transaction = self.transaction.after(words[0], is_refused);
        Ok(reply)
    }

    fn exchange(&mut self, words: &[&[u8]]) -> Result<Value> {
        self.session.send(Cmd::new().arg(words))?;
        self.session.receive()
    }

    fn move_to(&mut self, address: &str) -> Result<()> {
        let cluster = cluster::get(self.kubectl, &self.options.store)?;
        let mut shards = cluster.map().into_iter().flat_map(|map| &map.shards);
        let shard = shards.find(|shard| shard.client_address().to_string() == address);
        let shard = shard.ok_or_else(|| format!("the slot map has no shard at {address}"))?;
        let store = store::get(self.kubectl, &shard.name)?;
        (self.instance, self.session) = connect(self.kubectl, self.options, &store)?;
        if self.transaction == Transaction::Empty {
            self.exchange(&[b"MULTI"])?.extract_error()?;
        }
        Ok(())
    }
}

impl Transaction {
    fn after(self, command: &[u8], is_refused: bool) -> Self {
        let is = |names: &[&str]| is_one_of(command, names);
        match self {
            Self::Empty | Self::Queued if is(&["exec", "discard", "reset"]) => Self::None,
            Self::Empty | Self::Queued => Self::Queued,
            _ if is_refused => self,
            _ if is(&["unwatch", "reset"]) => Self::None,
            _ if is(&["watch"]) => Self::Watching,
            Self::None if is(&["multi"]) => Self::Empty,
            Self::Watching if is(&["multi"]) => Self::Queued,
            _ => self,
        }
    }
}

/// The shard that has the instance, or else the first that has slots.
fn first_shard<'a>(cluster: &'a DurableStoreCluster, instance: Option<&str>) -> Result<&'a str> {
    let shards = &cluster.map().ok_or("the cluster has no slot map yet")?.shards;
    let found = shards.iter().find(|shard| match instance {
        Some(name) => name.rsplit_once('-').is_some_and(|(store, _)| store == shard.name),
        None => !shard.slots.is_empty(),
    });
    let missing = || format!("no shard has the instance {}", instance.unwrap_or_default());
    Ok(&found.ok_or_else(missing)?.name)
}

fn connect(
    kubectl: &Kubectl,
    options: &Options,
    store: &DurableStore,
) -> Result<(String, Session)> {
    let primary = store.primary();
    let instance = options.instance.as_deref().or(primary);
    let instance = instance.ok_or("the store has no primary now; choose an --instance")?;
    store::check_instance(store, instance)?;
    // On the client port, a replica would relay to its primary.
    let port = if Some(instance) == primary { CLIENT_PORT } else { READ_PORT };
    let user = if options.admin { User::Operator } else { User::Application };
    let session = Session::open(kubectl, store, instance, port, user)?;
    session.remove_timeout()?;
    Ok((instance.into(), session))
}

fn moved_to(reply: &Value) -> Option<&str> {
    let Value::ServerError(error) = reply else { return None };
    Some(error.details().filter(|_| error.code() == "MOVED")?.split_once(' ')?.1)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_transaction_can_change_shards_only_before_it_has_a_command_or_a_watch() {
        for (commands, expected) in [
            ("MULTI", Transaction::Empty),
            ("multi SET", Transaction::Queued),
            ("MULTI SET EXEC", Transaction::None),
            ("WATCH GET", Transaction::Watching),
            ("WATCH MULTI", Transaction::Queued),
            ("WATCH MULTI UNWATCH", Transaction::Queued),
            ("WATCH UNWATCH", Transaction::None),
        ] {
            let after = |state: Transaction, command: &str| state.after(command.as_bytes(), false);
            assert_eq!(commands.split(' ').fold(Transaction::None, after), expected, "{commands}");
        }
    }
}
