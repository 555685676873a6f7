//! `MULTI`, `EXEC` and `WATCH`. The queueing itself is part of admitting a command.

use super::prelude::*;
use crate::exec::command_table;
use crate::session::Transaction;
use durablestore_base::time::MonotonicTime;
use durablestore_commands::Origin;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "transactions", categories: &[Category::Transaction], commands: &[
    command("multi", 1, multi, "Starts queueing commands for EXEC.").flags(&[NoScript, Loading, Stale, Fast, AllowBusy, Unqueued, Delimiter]),
    command("exec", 1, exec, "Runs the queued commands as one.").flags(&[NoScript, Loading, Stale, SkipSlowlog, Unqueued, Delimiter, RunsQueue]),
    command("discard", 1, discard, "Drops the queued commands.").flags(&[NoScript, Loading, Stale, Fast, AllowBusy, Unqueued]),
    command("watch", -2, watch, "Makes the next EXEC fail if one of the keys changes first.")
        .flags(&[NoScript, Loading, Stale, Fast, AllowBusy, Unqueued]).keys(&[Keys::from(1, KeyUse::RO)]),
    command("unwatch", 1, unwatch, "Stops watching keys.").flags(&[NoScript, Loading, Stale, Fast, AllowBusy]),
]};

impl Context<'_> {
    /// Drops the session's watches, and hands over its transaction.
    pub fn end_transaction(&mut self) -> Option<Transaction> {
        self.drop_watches();
        self.session.transaction.take()
    }

    fn drop_watches(&mut self) {
        self.session.watches.drain(..).for_each(|watch| self.db.keyspace.unwatch(watch));
    }
}

fn multi(cx: &mut Context, _: Args) -> CommandResult {
    if cx.session.transaction.is_some() {
        return Err(err!("MULTI calls can not be nested"));
    }
    cx.session.transaction = Some(Transaction::default());
    cx.ok()
}

fn exec(cx: &mut Context, args: Args) -> CommandResult {
    let slot = cx.slot_of_transaction(&args);
    let transaction = cx.session.transaction.take().ok_or_else(|| err!("EXEC without MULTI"))?;
    let disturbed = cx.session.watches.iter().any(|watch| cx.db.keyspace.has_changed(watch));
    cx.drop_watches();
    if transaction.doomed {
        return Err(CommandError::new(
            "EXECABORT Transaction discarded because of previous errors.",
        ));
    }
    if disturbed {
        cx.reply.null_array();
        return Ok(());
    }
    cx.reply.array(transaction.commands.len());
    let origin = std::mem::replace(&mut cx.origin, Origin::Transaction);
    let mut clock = MonotonicTime::now();
    cx.session.transaction_slot = slot;
    for queued in &transaction.commands {
        let command =
            command_table().find(&queued.args()).expect("it was found when it was queued");
        // A failure is that command's reply, and the rest still run.
        match cx.check_access(command, &queued.args()) {
            Ok(()) => drop(cx.call(command, queued.args(), &mut clock)),
            Err(denial) => cx.fail(&permission_revoked(&denial)),
        }
    }
    (cx.origin, cx.session.transaction_slot) = (origin, None);
    Ok(())
}

fn permission_revoked(denial: &CommandError) -> CommandError {
    let reason = denial.text().trim_start_matches("NOPERM ");
    let preamble =
        "ACLs rules changed between the moment the transaction was accumulated and the EXEC call.";
    format!(
        "NOPERM {preamble} This command is no longer allowed for the following reason: {reason}"
    )
    .into()
}

fn discard(cx: &mut Context, _: Args) -> CommandResult {
    if cx.session.transaction.is_none() {
        return Err(err!("DISCARD without MULTI"));
    }
    cx.end_transaction();
    cx.ok()
}

fn watch(cx: &mut Context, args: Args) -> CommandResult {
    if cx.session.transaction.is_some() {
        return Err(err!("WATCH inside MULTI is not allowed"));
    }
    let db = cx.db.index;
    cx.session.watches.extend(args.from(1).map(|key| cx.db.keyspace.watch(db, key)));
    cx.ok()
}

fn unwatch(cx: &mut Context, _: Args) -> CommandResult {
    cx.drop_watches();
    cx.ok()
}
