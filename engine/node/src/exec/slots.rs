//! Keeps a shard's commands, transactions and scripts to slots that the shard owns.

use super::Context;
use durablestore_base::command::{
    Channels, CommandEntry, CommandError, CommandResult, Flag, Flags, err,
};
use durablestore_base::resp::Args;
use durablestore_lua::ScriptFlags;
use durablestore_roles::shards::{Slot, slot_of};

const CROSS_SLOT: CommandError =
    CommandError::new("CROSSSLOT Keys in request don't hash to the same slot");

const SLOTS_ARRIVE: CommandError = CommandError::new("TRYAGAIN Slots are arriving at this shard");

/// What a request touches.
#[derive(Default)]
struct Reach {
    slot: Option<Slot>,
    has_other_slots: bool,
    /// It has a script or a write with no keys, such as `FUNCTION LOAD`, which may concern any slot.
    is_global: bool,
    flushes: bool,
}

impl Reach {
    #[inline]
    fn add(&mut self, command: &CommandEntry, args: &Args) {
        // `SUNSUBSCRIBE` uses no channel, so any shard takes it.
        if command.is(Flag::PubSub) && matches!(command.channels, Channels::None) {
            return;
        }
        let mut has_keys = false;
        command.visit_keys(args, |index, _| {
            let slot = slot_of(args.at(index));
            self.has_other_slots |= *self.slot.get_or_insert(slot) != slot;
            has_keys = true;
        });
        self.is_global |= !has_keys && (command.runs_script() || command.is(Flag::Write));
        self.flushes |= command.is(Flag::Flushes);
    }

    #[inline]
    fn of(command: &CommandEntry, args: &Args) -> Self {
        let mut reach = Self::default();
        reach.add(command, args);
        reach
    }
}

/// Whether a client must find this error as it is, even as the reply to `EXEC`.
pub(super) fn is_about_slots(error: &CommandError) -> bool {
    ["MOVED ", "CROSSSLOT ", "CLUSTERDOWN "].iter().any(|code| error.text().starts_with(code))
}

impl Context<'_> {
    /// Whether the command must wait for a move of slots to end.
    #[inline]
    pub(super) fn awaits_move(&self, command: &CommandEntry, args: &Args) -> bool {
        let Some(held) = self.server.shard.as_ref().and_then(|shard| shard.held()) else {
            return false;
        };
        if !self.server.replication.is_primary()
            || !self.session.authenticated
            || !command.accepts(args.len())
        {
            return false;
        }
        let reach = self.reach(command, args);
        reach.is_global || reach.slot.is_some_and(|slot| held.contains(slot))
    }

    /// Whether this write must slow down, so that the target of a move can keep up with it.
    #[inline]
    pub(super) fn outpaces_move(&self, command: &CommandEntry, args: &Args) -> bool {
        let export = self.server.slot_export().filter(|export| export.is_backed_up());
        export.is_some_and(|export| {
            self.reach(command, args).slot.is_some_and(|slot| export.slots().contains(slot))
        })
    }

    /// On a shard: refuses a request for several slots, or for a slot that is served elsewhere.
    pub(super) fn check_slot(
        &self,
        command: &CommandEntry,
        flags: Flags,
        args: &Args,
    ) -> CommandResult {
        let (Some(shard), reach) = (&self.server.shard, self.reach(command, args)) else {
            return Ok(());
        };
        if reach.flushes && shard.guards_copy() {
            return Err(SLOTS_ARRIVE);
        }
        let Some(slot) = reach.slot else { return Ok(()) };
        if reach.has_other_slots {
            return Err(CROSS_SLOT);
        }
        let needs_primary = flags.contains(Flag::Write) || flags.contains(Flag::MayWrite);
        // A shard that is loading does not know its slots yet, and answers `LOADING` further on.
        let is_loading = self.server.phase() == crate::state::Phase::Loading;
        if is_loading && !flags.contains(Flag::Loading) {
            return Ok(());
        }
        match shard.owned().contains(slot) && !(needs_primary && self.session.peer.is_read_only) {
            true => Ok(()),
            false => Err(shard.redirection(slot)),
        }
    }

    /// On a shard: refuses a command that a script calls. `slot` is that of the script's keys so far.
    /// A script with no `#!` line may use any of the shard's slots, as in Redis.
    pub(super) fn check_slot_in_script(
        &self,
        command: &CommandEntry,
        args: &Args,
        flags: Option<ScriptFlags>,
        slot: &mut Option<Slot>,
    ) -> CommandResult {
        let (Some(shard), reach) = (&self.server.shard, Reach::of(command, args)) else {
            return Ok(());
        };
        if reach.flushes && shard.guards_copy() {
            return Err(SLOTS_ARRIVE);
        }
        let Some(used) = reach.slot else { return Ok(()) };
        if reach.has_other_slots {
            return Err(err!(
                "Command '{}' in script attempted to access keys that don't hash to the same slot",
                command.full_name
            ));
        }
        if !shard.owned().contains(used) {
            return Err(err!("Script attempted to access a non local key in a cluster node"));
        }
        let keeps_to_one = flags.is_some_and(|it| !it.contains(ScriptFlags::ALLOW_CROSS_SLOT_KEYS));
        if keeps_to_one && *slot.get_or_insert(used) != used {
            return Err(err!("Script attempted to access keys that do not hash to the same slot"));
        }
        Ok(())
    }

    /// On a shard: the slot of the keys of the transaction that `EXEC` is about to run.
    pub(super) fn slot_of_transaction(&self, args: &Args) -> Option<Slot> {
        self.server.shard.as_ref()?;
        self.reach(self.server.commands.find(args).ok()?, args).slot
    }

    /// `EXEC` is judged by the commands that it would run.
    #[inline]
    fn reach(&self, command: &CommandEntry, args: &Args) -> Reach {
        let mut reach = Reach::of(command, args);
        let transaction = self.session.transaction.as_ref().filter(|_| command.is(Flag::RunsQueue));
        for queued in transaction.iter().flat_map(|transaction| &transaction.commands) {
            if let Ok(command) = self.server.commands.find(&queued.args()) {
                reach.add(command, &queued.args());
            }
        }
        reach
    }
}
