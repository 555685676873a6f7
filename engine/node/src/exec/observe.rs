//! Records that a command has run: in the statistics, the command logs, `MONITOR`, and the keys
//! that its client may now have cached.

use super::{Context, Wait};
use crate::state::{Cost, without_secrets};
use durablestore_base::command::{Category, CommandEntry, Flag};
use durablestore_base::resp::Args;
use durablestore_commands::Origin;

impl Context<'_> {
    #[inline]
    pub(super) fn observe(
        &mut self,
        command: &'static CommandEntry,
        args: &Args,
        cost: Cost,
        failed: bool,
    ) {
        let (config, took) = (&self.server.config, cost.took);
        self.server.stats.count_call(command.index, took, failed, config.latency_tracking);
        self.session.activity.commands += 1;
        if matches!(self.wait, Some(Wait::Keys(_))) {
            self.session.activity.ran_before_blocking = took;
        } else {
            self.server.log_if_costly(command, args, self.session, self.db.now(), cost);
        }
        // A script is counted as a whole, and a transaction command by command.
        if let Some(hot_keys) = &mut self.server.hot_keys
            && self.origin != Origin::Script
            && !command.is(Flag::RunsQueue)
        {
            hot_keys.add(command, args, self.db.now(), cost);
        }
        let micros = took.as_micros() as i64;
        if (1..=micros as u64 / 1000).contains(&self.server.config.latency_monitor_threshold) {
            let event = if command.is(Flag::Fast) { "fast-command" } else { "command" };
            self.server.latencies.add(event, self.db.now().seconds(), micros / 1000);
        }
        if !command.is(Flag::SkipMonitor) {
            self.show_to_monitors(command, args);
        }
        self.track(command, args);
    }

    #[inline]
    pub(super) fn show_to_monitors(&mut self, command: &CommandEntry, args: &Args) {
        if self.server.monitors.is_empty() || command.is(Flag::Admin) {
            return;
        }
        let peer = &self.session.peer;
        let source = match peer.address.strip_suffix(":0") {
            _ if self.origin == Origin::Script => "lua".into(),
            Some(path) if peer.is_unix => format!("unix:{path}"),
            _ => peer.address.clone(),
        };
        self.server.monitors.show(
            &mut self.server.sessions,
            self.db.index,
            &source,
            without_secrets(command, args).into_iter(),
        );
    }

    #[inline]
    fn track(&mut self, command: &CommandEntry, args: &Args) {
        let (id, server) = (self.session.id, &mut *self.server);
        let Some(tracker) = server.tracking.get_mut(id) else { return };
        let caches = tracker.caches();
        // `CLIENT CACHING` holds for the next command, or for the whole of a transaction.
        tracker.caching &= self.origin != Origin::Client
            || self.session.transaction.is_some()
            || command.is(Flag::KeepsCaching);
        if caches && command.is(Flag::ReadOnly) && !command.is_in(Category::Scripting) {
            command.visit_keys(args, |index, _| server.tracking.remember(id, args.at(index)));
            server.tracking.shrink_to(&mut server.sessions, server.config.tracking_table_max_keys);
        }
    }
}
