//! Decides whether a client's command runs now, is queued, is refused or must wait. The checks come
//! in Redis's order, because that decides which error a client sees.

use super::Context;
use super::slots::is_about_slots;
use crate::session::{ChannelKind, NOT_RELAYED, Redirects, SessionKind};
use crate::state::replication::Route;
use crate::state::{MEMORY_POLL_INTERVAL, Pause, Phase};
use durablestore_base::command::parse::keyword;
use durablestore_base::command::{
    CommandEntry, CommandError, CommandResult, Flag, Flags, ReadPort, err,
};
use durablestore_base::resp::Args;
use durablestore_roles::users::{OPERATOR_USER, is_internal};
use std::time::{Duration, Instant};

/// How often a publisher looks whether the subscribers that it waits for are back.
const VACANCY_POLL_INTERVAL: Duration = Duration::from_millis(5);
/// The longest that one command waits for them. Subscribers that leave one after another would
/// otherwise hold it for the whole of a drain.
const MAX_VACANCY_WAIT: Duration = Duration::from_secs(1);

/// How often a publisher looks whether the other shards have caught up.
const OUTBOX_POLL_INTERVAL: Duration = Duration::from_millis(1);

pub(super) enum Admission {
    Run(&'static CommandEntry),
    /// The command was queued or refused.
    Answered,
    /// The command stays unread until the connection is woken, as at the end of a pause.
    Postponed,
    /// The command is tried again after this long, when memory may have room or a subscriber may be
    /// back.
    Delayed(Duration),
    /// The command waits until active expiry has deleted the many expired fields in one of its
    /// keys.
    BehindExpiry,
    /// The command stays unread, and is relayed to the primary.
    Relayed,
}

impl Context<'_> {
    pub(super) fn admit(
        &mut self,
        found: Result<&'static CommandEntry, CommandError>,
        args: &Args,
    ) -> Admission {
        let command = match found {
            Ok(command) => command,
            Err(error) => return self.refuse_unknown(args, &error),
        };
        self.session.activity.last_command = Some(&command.full_name);
        if let Some(membership) =
            self.server.replication.membership().filter(|_| self.session.authenticated)
        {
            match self.server.route(membership, self.session, command) {
                Route::Here => {}
                Route::Wait => return Admission::Postponed,
                Route::Relay if is_internal(self.session.user_name()) => {
                    self.session.kind = SessionKind::Client;
                    return self.refuse(command, NOT_RELAYED);
                }
                Route::Relay => return Admission::Relayed,
                Route::Refuse(error) => return self.refuse(command, error),
            }
        }
        if let Some(busy) = self.server.scripts.busy().filter(|it| !it.is_past_threshold)
            && !(busy.refuses_operator() && self.session.user_name() == OPERATOR_USER.as_bytes())
            && !self.runs_beside_script(command)
        {
            return Admission::Postponed;
        }
        if self.awaits_move(command, args) {
            return Admission::Postponed;
        }
        let flags = self.effective_flags(command, args);
        if let Err(error) = self.check(command, flags, args) {
            return self.refuse(command, error);
        }
        let may_write = flags.contains(Flag::Write) || flags.contains(Flag::MayWrite);
        // A `CLIENT PAUSE` must not cost the store its lease.
        let is_paused =
            |pause: Pause| may_write || !(pause.writes_only || command.is(Flag::Control));
        let replication = &self.server.replication;
        if self.server.pause().is_some_and(is_paused)
            || (may_write && (replication.failover().is_some() || replication.lacks_replicas()))
        {
            return Admission::Postponed;
        }
        if let Some(delay) = self.server.upkeep.room().delay().filter(|_| may_write) {
            return Admission::Delayed(delay);
        }
        if may_write && self.outpaces_move(command, args) {
            return Admission::Delayed(MEMORY_POLL_INTERVAL);
        }
        if self.server.broker.vacancies.may_be_open() && self.awaits_subscriber(command, args) {
            return Admission::Delayed(VACANCY_POLL_INTERVAL);
        }
        if self.server.shard.as_ref().is_some_and(|shard| shard.outbox.is_backed_up())
            && may_write
            && (command.is(Flag::PubSub) || command.runs_script() || command.is(Flag::RunsQueue))
        {
            return Admission::Delayed(OUTBOX_POLL_INTERVAL);
        }
        if self.db.has_expired_fields() && self.would_expire_many(command, args) {
            return Admission::BehindExpiry;
        }
        match &mut self.session.transaction {
            Some(transaction) if !command.is(Flag::Unqueued) => {
                if !transaction.doomed {
                    transaction.push(command, args.clone().collect(), flags);
                }
                self.reply.status("QUEUED");
                Admission::Answered
            }
            _ => Admission::Run(command),
        }
    }

    #[cold]
    fn awaits_subscriber(&mut self, command: &CommandEntry, args: &Args) -> bool {
        let now = Instant::now();
        self.would_miss_subscriber(command, args, now)
            && now
                < *self
                    .session
                    .activity
                    .awaits_subscriber_until
                    .get_or_insert(now + MAX_VACANCY_WAIT)
    }

    /// Whether the command would publish to a subscriber that a drain has sent away. What a script
    /// will publish is not known.
    fn would_miss_subscriber(&mut self, command: &CommandEntry, args: &Args, now: Instant) -> bool {
        let vacancies = &mut self.server.broker.vacancies;
        vacancies.expire(now);
        let would_miss = |args: &Args| match &*keyword(args.at(0)) {
            "publish" => vacancies.awaits(ChannelKind::Channel, args.at(1), now),
            "spublish" => vacancies.awaits(ChannelKind::Shard, args.at(1), now),
            "durablestore" if &*keyword(args.at(1)) == "publish" => {
                args.from(3).step_by(2).any(|it| vacancies.awaits(ChannelKind::Channel, it, now))
            }
            "xadd" => vacancies.awaits_reader(args.at(1), now),
            _ => false,
        };
        match &self.session.transaction {
            Some(transaction) => {
                command.is(Flag::RunsQueue)
                    && transaction.commands.iter().any(|queued| would_miss(&queued.args()))
            }
            None => would_miss(args),
        }
    }

    #[cold]
    fn would_expire_many(&self, command: &CommandEntry, args: &Args) -> bool {
        let mut would = false;
        if self.server.upkeep.active_expiry() && self.server.scripts.busy().is_none() {
            likely_keys(command, args, &mut |key| would |= self.db.has_many_expired_fields(key));
        }
        would
    }

    /// `EXEC` is judged by what it would run, and a script by what it declares.
    fn effective_flags(&self, command: &CommandEntry, args: &Args) -> Flags {
        match &self.session.transaction {
            Some(transaction) if command.is(Flag::RunsQueue) => {
                command.flags.union(transaction.flags)
            }
            _ if command.runs_script() => self.server.scripts.admission_flags(command, args),
            _ => command.flags,
        }
    }

    fn check(
        &mut self,
        command: &'static CommandEntry,
        flags: Flags,
        args: &Args,
    ) -> CommandResult {
        command.check_arity(args)?;
        if !self.session.authenticated && !command.is(Flag::NoAuth) {
            return Err(CommandError::NO_AUTH);
        }
        if self.session.transaction.is_some() && command.is(Flag::NoMulti) {
            return Err(err!("Command not allowed inside a transaction"));
        }
        self.check_access(command, args)?;
        if self.server.shard.is_some() {
            self.check_slot(command, flags, args)?;
        }
        self.check_port(command, args)?;
        if self.session.redirects != Redirects::Never {
            self.check_redirect(flags)?;
        }
        let transaction = self.session.transaction.as_ref();
        // Queueing takes memory too, whatever is queued.
        let queues = transaction.is_some() && !command.is(Flag::Unqueued);
        if let Some(refusal) = self.server.upkeep.room().refusal()
            && (queues || flags.contains(Flag::DenyOom))
        {
            return Err(refusal);
        }
        if flags.contains(Flag::Write) {
            self.check_writable()?;
        }
        if command.is(Flag::Debugging)
            && !self.server.config.enable_debug_command.allows(self.session.peer.is_local)
        {
            return Err(err!(
                "DEBUG command not allowed. The setting enable-debug-command opens it, from the next start."
            ));
        }
        if self.server.withholds_stale_data() {
            let runs_queue =
                command.is(Flag::RunsQueue) && transaction.is_some_and(|queue| queue.needs_link);
            if runs_queue || !flags.contains(Flag::Stale) {
                return Err(CommandError::new(
                    "MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.",
                ));
            }
        }
        if self.server.phase() == Phase::Loading {
            let runs_queue =
                command.is(Flag::RunsQueue) && transaction.is_some_and(|queue| queue.needs_data);
            if runs_queue || !command.is(Flag::Loading) {
                return Err(CommandError::LOADING);
            }
        }
        if let Some(busy) = self.server.scripts.busy()
            && !command.is(Flag::AllowBusy)
            && !self.runs_beside_script(command)
        {
            return Err(busy.refusal());
        }
        self.check_listener(command)
    }

    #[cold]
    fn check_redirect(&self, flags: Flags) -> CommandResult {
        let replication = &self.server.replication;
        let is_for_primary = flags.contains(Flag::Write)
            || (self.session.redirects == Redirects::ReadsAndWrites
                && flags.contains(Flag::ReadOnly));
        let upstream = replication.role().upstream().filter(|_| replication.membership().is_none());
        match upstream.filter(|_| is_for_primary) {
            Some(it) => Err(format!("REDIRECT {}:{}", it.source.host, it.source.port).into()),
            None => Ok(()),
        }
    }

    /// A RESP2 subscriber or a monitor may not run commands whose replies it could mistake for
    /// messages.
    #[inline]
    fn check_listener(&self, command: &CommandEntry) -> CommandResult {
        let is_subscriber = !self.session.subscriptions.is_empty() && !self.reply.is_resp3();
        if is_subscriber && !command.is(Flag::WhileSubscribed) {
            return Err(err!(
                "Can't execute '{}': only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context",
                command.full_name
            ));
        }
        let is_monitor = self.server.monitors.contains(self.session.id);
        if is_monitor
            && [Flag::ReadOnly, Flag::Write, Flag::MayWrite]
                .into_iter()
                .any(|flag| command.is(flag))
        {
            return Err(err!("Replica can't interact with the keyspace"));
        }
        Ok(())
    }

    #[cold]
    fn refuse(&mut self, command: &CommandEntry, mut error: CommandError) -> Admission {
        self.server.stats.command(command.index).rejected += 1;
        if command.is(Flag::RunsQueue) {
            self.end_transaction();
            let reason = error.text().strip_prefix("ERR ").unwrap_or(error.text());
            // A client follows a redirection only if the error starts with it.
            if !reason.starts_with("REDIRECT ") && !is_about_slots(&error) {
                error = format!("EXECABORT Transaction discarded because of: {reason}").into();
            }
        }
        self.answer_with(&error)
    }

    #[cold]
    fn refuse_unknown(&mut self, args: &Args, error: &CommandError) -> Admission {
        // A web page can make a browser send HTTP here, with commands in the body.
        if matches!(&*keyword(args.at(0)), "post" | "host:") {
            tracing::debug!(
                address = self.session.peer.address,
                "closing a connection that speaks HTTP"
            );
            self.session.closing = true;
            return Admission::Answered;
        }
        self.session.activity.last_command = None;
        self.answer_with(error)
    }

    fn answer_with(&mut self, error: &CommandError) -> Admission {
        if let Some(transaction) = &mut self.session.transaction {
            transaction.doomed = true;
        }
        self.fail(error);
        Admission::Answered
    }

    /// Whether the command is answered even while a script is busy.
    fn runs_beside_script(&self, command: &CommandEntry) -> bool {
        let is_probe = command.is(Flag::Probe)
            && self.server.replication.membership().is_some()
            && self.session.kind == SessionKind::Client;
        is_probe || command.is(Flag::RunsDuringScript)
    }

    /// Besides writes, the read port refuses whatever another client could notice. The port still
    /// runs scripts, and so caches them, since that is how client libraries run them.
    #[inline]
    pub(super) fn check_port(&self, command: &CommandEntry, args: &Args) -> CommandResult {
        let is_refused = || match command.read_port {
            ReadPort::UnlessAdmin => command.is(Flag::Admin),
            ReadPort::Allowed => false,
            ReadPort::Refused => true,
            ReadPort::OnReplica => self.server.replication.is_primary(),
            ReadPort::RefusedIf(changes_server) => changes_server(args),
        };
        if self.session.peer.is_read_only && is_refused() {
            return Err(CommandError::new("READONLY This command cannot run on the read port."));
        }
        Ok(())
    }
}

/// Passes the command's probable keys to `note`. The arguments have not been checked, so this is
/// only a hint.
pub(super) fn likely_keys(command: &CommandEntry, args: &Args, note: &mut dyn FnMut(&[u8])) {
    if let Some(keys) = command.keys.first().filter(|_| command.accepts(args.len())) {
        keys.visit(args, &mut |index, _| args.get(index).into_iter().for_each(&mut *note));
    }
}
