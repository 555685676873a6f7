//! What a handler is given, and the ways in which it can make its client wait.

use super::{CommandError, CommandResult, err};
use crate::keyspace::Db;
use crate::log::Rewrites;
use crate::replication::Feed;
use crate::resp::{OwnedArgs, Protocol, Reply};
use crate::session::{Blocked, Carried, Session, SessionId};
use crate::store::{Engine, Server, Store};
use crate::time::UnixMillis;
use crate::value::{LONGEST_WHOLE, Packing, Str};
use std::pin::Pin;
use std::sync::Arc;

pub struct Context<'a> {
    /// The session's database, and through it the whole keyspace.
    pub db: Db<'a>,
    pub reply: &'a mut Reply,
    pub effects: &'a mut Rewrites,
    pub session: &'a mut Session,
    pub server: &'a mut Server,
    pub origin: Origin,
    pub wait: Option<Wait>,
}

/// Who issued the running command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    Client,
    Transaction,
    Script,
    /// It was read from the log or sent by the primary. It must do what it did then, whatever the settings are now.
    Log,
}

/// Why a command has no reply yet.
pub enum Wait {
    Keys(Blocked),
    Task(Task),
    Divert(Diversion),
    /// It has done nothing, and is to be run again once memory has come free.
    Room,
}

/// What becomes of a connection that runs no more commands here.
pub enum Diversion {
    Feed(Box<Feed>),
    /// With the command that it was blocked in.
    Relay(Box<(Carried, Option<OwnedArgs>)>),
}

/// Work that is done off the lock while its client waits. It replies through [`Resume::run`], or by
/// failing, and is dropped if the client leaves.
pub type Task =
    Box<dyn FnOnce(Resume) -> Pin<Box<dyn Future<Output = CommandResult> + Send>> + Send>;

impl Store {
    pub fn context<'a>(
        &'a mut self,
        session: &'a mut Session,
        reply: &'a mut Reply,
        origin: Origin,
    ) -> Context<'a> {
        let Self { keyspace, server, rewrites } = self;
        Context {
            db: keyspace.db(session.db),
            reply,
            effects: rewrites,
            session,
            server,
            origin,
            wait: None,
        }
    }
}

impl Context<'_> {
    /// The instant of the command. It stands still through a transaction or a script.
    pub fn now(&self) -> UnixMillis {
        self.db.now()
    }

    /// Replies `OK`.
    pub fn ok(&mut self) -> CommandResult {
        self.reply.ok();
        Ok(())
    }

    /// Replies with an integer.
    pub fn answer(&mut self, integer: i64) -> CommandResult {
        self.reply.integer(integer);
        Ok(())
    }

    pub fn packing(&self) -> Packing {
        Packing::new(&self.server.config)
    }

    pub fn set_protocol(&mut self, protocol: Protocol) {
        (self.session.protocol, self.reply.protocol) = (protocol, protocol);
        self.server.sessions.set_protocol(self.session.id, protocol);
    }

    /// Refuses where a write does not belong, and while it could not be made durable.
    pub fn check_writable(&self) -> CommandResult {
        if !self.server.replication.is_primary() || self.session.peer.is_read_only {
            return Err(CommandError::new("READONLY You can't write against a read only replica."));
        }
        self.server.check_writable()
    }

    /// Checks the number of a database.
    pub fn database_index(&self, index: i64) -> Result<usize, CommandError> {
        let index =
            usize::try_from(index).ok().filter(|&index| index < self.db.keyspace.database_count());
        index.ok_or_else(|| err!("DB index is out of range"))
    }

    pub fn select(&mut self, db: usize) {
        (self.session.db, self.db.index) = (db, db);
    }

    /// Refuses to make a string longer than a client could send.
    pub fn check_string_len(&self, len: u64) -> CommandResult {
        let limit = if self.origin == Origin::Log {
            u32::MAX.into()
        } else {
            self.server.config.proto_max_bulk_len as u64
        };
        if len > limit {
            return Err(err!("string exceeds maximum allowed size (proto-max-bulk-len)"));
        }
        Ok(())
    }

    /// For a command that takes far more memory than its arguments do. It must not have written yet.
    pub fn check_growth(&mut self, bytes: usize) -> CommandResult {
        if bytes <= LONGEST_WHOLE || self.origin == Origin::Log {
            return Ok(());
        }
        let missing = bytes.saturating_sub(crate::memory::headroom());
        if missing == 0 {
            return Ok(());
        }
        if self.may_wait() && missing <= self.server.transient_memory(self.db.keyspace) {
            self.wait = Some(Wait::Room);
        }
        Err(CommandError::AT_CONTAINER_LIMIT)
    }

    /// The same for a string that is to be at least this long.
    pub fn check_string_growth(&mut self, key: &[u8], len: usize) -> CommandResult {
        if len <= LONGEST_WHOLE {
            return Ok(());
        }
        let old_len = self.db.string(key)?.map_or(0, Str::len);
        self.check_growth(len.saturating_sub(old_len))
    }

    /// Replies with an error, and counts it.
    pub fn fail(&mut self, error: &CommandError) {
        if !error.is_counted() {
            self.server.stats.count_error(error.text());
        }
        self.reply.error(error.text());
    }

    /// Only a client's own command may wait: a transaction or a script must stay atomic.
    pub fn may_wait(&self) -> bool {
        self.origin == Origin::Client
    }

    /// Blocks the client until one of the keys changes. Where it may not wait, it times out at once.
    pub fn block(&mut self, blocked: Blocked) -> CommandResult {
        if self.may_wait() {
            self.wait = Some(Wait::Keys(blocked));
        } else {
            self.reply.null_array();
        }
        Ok(())
    }

    /// Finishes the command in an asynchronous task.
    pub fn suspend<F>(&mut self, task: impl FnOnce(Resume) -> F + Send + 'static) -> CommandResult
    where
        F: Future<Output = CommandResult> + Send + 'static,
    {
        if !self.may_wait() {
            return Err(err!(
                "this command waits for I/O, so it cannot run inside a transaction or a script"
            ));
        }
        self.wait = Some(Wait::Task(Box::new(move |resume| Box::pin(task(resume)))));
        Ok(())
    }

    /// Finishes the command on a thread that may block. The job runs to its end even if the client leaves.
    pub fn defer(
        &mut self,
        job: impl FnOnce(Resume) -> CommandResult + Send + 'static,
    ) -> CommandResult {
        self.suspend(|resume| {
            let job = tokio::task::spawn_blocking(|| job(resume));
            async {
                job.await.unwrap_or_else(|error| Err(err!("the command did not finish: {error}")))
            }
        })
    }
}

/// A waiting command's way back into the store.
#[derive(Clone)]
pub struct Resume {
    pub engine: Arc<Engine>,
    pub session: SessionId,
}

impl Resume {
    /// Locks the store and runs a step as a command of the session. A step that changes keys must
    /// record its effects itself. Fails without running it if the client has left.
    pub fn run<T>(
        &self,
        step: impl FnOnce(&mut Context) -> Result<T, CommandError>,
    ) -> Result<T, CommandError> {
        let mut store = self.engine.lock();
        store.set_time(UnixMillis::now());
        let result = store.run_for(self.session, step);
        store.serve_waiters();
        store.flush_effects();
        result.unwrap_or_else(|| Err(err!("the client has left")))
    }

    /// Replies `OK`.
    pub fn ok(&self) -> CommandResult {
        let replied = self.engine.visit_for(self.session).run_for(self.session, |cx| cx.ok());
        replied.unwrap_or_else(|| Err(err!("the client has left")))
    }
}
