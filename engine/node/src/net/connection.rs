//! One client's socket: reads requests, runs them in batches, and sends replies as they are released.
//!
//! A connection keeps reading while it cannot write, as in Redis, because some clients send a whole
//! pipeline before they read anything. But it stops *running* commands once enough output waits, so
//! the memory that such a client can tie up is bounded by its query buffer.
//!
//! Timers and other rare waits are boxed, because the task of every idle client is as large as its
//! largest wait.

use super::drain::{Drain, DrainAction, DrainInput, DrainTerms, RETURN_TIMEOUT};
use super::limits::ConnectionLimits;
use super::moving::write_cluster_notice;
use super::relay::relay;
use super::socket::Socket;
use crate::exec::{Next, Resume, Takeover, run_batch, run_for};
use crate::session::{ConnectionHandle, Peer, SessionId};
use crate::state::{Counter, Engine, Phase};
use crate::tasks::perform;
use crate::tasks::replication::{accept_feed, send_to_replica};
use crate::transport::{Transport, linger};
use durablestore_base::command::{CommandError, CommandResult, err};
use durablestore_base::resp::ThreadBuffer;
use std::future::poll_fn;
use std::io;
use std::pin::{Pin, pin};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;
use tokio::io::{AsyncWrite, AsyncWriteExt};
use tokio::sync::Semaphore;
use tokio::time::{Instant, sleep, sleep_until, timeout};

/// Commands stop running, and reading stops too, while this many replies wait for the commit point.
const MAX_HELD_REPLIES: usize = 16 * 1024;
/// If a client hangs up after its command has been delayed this long, the command is dropped: the
/// client has given up on it, and may send a newer one.
const ABANDON_TIMEOUT: Duration = Duration::from_millis(50);
const HANDSHAKE_TIMEOUT: Duration = Duration::from_secs(10);
/// How often a faulted commit point is checked again, for the messages that wait on it.
const FAULT_POLL_INTERVAL: Duration = Duration::from_millis(100);

/// Serves one connection. `handshake` yields the stream, and the client counts against `maxclients`
/// during the handshake too.
pub async fn serve<S: Transport>(
    engine: Arc<Engine>,
    handshake: impl Future<Output = io::Result<S>>,
    peer: Peer,
) {
    let handshake = async { timeout(HANDSHAKE_TIMEOUT, handshake).await? };
    let begun = engine.lock_allowing_busy().begin_session(peer);
    let (id, handle) = match begun {
        Ok(session) => session,
        Err(error) => return drop(Box::pin(refuse_connection(handshake, error)).await),
    };
    let stream = match handshake.await {
        Ok(stream) => stream,
        Err(error) => {
            tracing::debug!(client = id.0, "the handshake failed: {error}");
            return engine.lock_allowing_busy().end_session(id);
        }
    };
    handle.socket.get_or_init(|| stream.as_raw_fd());
    if let Some(secret) = stream.tls_secret()
        && let Some(session) = engine.lock_allowing_busy().server.sessions.get_mut(id)
    {
        session.credentials.tls_secret = Some(secret);
    }
    let mut connection = Connection {
        socket: Socket::new(stream),
        drain: None,
        delayed_since: None,
        state: ConnectionState::Running,
        limits: ConnectionLimits::of(&engine.lock_allowing_busy(), id),
        engine: engine.clone(),
        id,
        handle,
    };
    let mut ended = connection.run().await;
    if ended.is_ok() && matches!(connection.state, ConnectionState::TakingOver(_)) {
        ended = Box::pin(connection.take_over()).await;
        engine.lock_allowing_busy().end_session(id);
    } else {
        let mut store = engine.lock_allowing_busy();
        connection.socket.report_traffic(&mut store, &connection.handle);
        store.end_session(id);
    }
    if let Err(error) = ended {
        tracing::debug!(client = id.0, "the connection failed: {error}");
    }
}

/// Sends a refused client the reason, unless so many are being refused that they would use up the
/// file descriptors.
async fn refuse_connection<S: AsyncWrite + Unpin>(
    handshake: impl Future<Output = io::Result<S>>,
    error: CommandError,
) -> io::Result<()> {
    static REFUSALS: Semaphore = Semaphore::const_new(16);
    let _permit = REFUSALS.try_acquire().map_err(io::Error::other)?;
    let mut stream = handshake.await?;
    stream.write_all(format!("-{error}\r\n").as_bytes()).await?;
    stream.shutdown().await
}

struct Connection<S> {
    engine: Arc<Engine>,
    id: SessionId,
    handle: Arc<ConnectionHandle>,
    socket: Socket<S>,
    state: ConnectionState,
    limits: ConnectionLimits,
    drain: Option<Drain>,
    /// Since when the next command has been delayed.
    delayed_since: Option<Instant>,
}

enum ConnectionState {
    Running,
    /// Blocked on keys or paused, until the connection is woken or the deadline comes.
    Held(Option<Instant>),
    /// The next command waits until this time. Nothing is read meanwhile, which slows the client
    /// down.
    Delayed(Instant),
    Awaiting(Pin<Box<dyn Future<Output = CommandResult> + Send>>),
    /// The connection becomes a replica's link or a relay once its replies have been released.
    TakingOver(Takeover),
    Closing,
}

impl<S: Transport> Connection<S> {
    async fn run(&mut self) -> io::Result<()> {
        let (handle, commit) = (self.handle.clone(), self.engine.commit.clone());
        let mut wake = pin!(handle.wake.notified());
        let mut woken = false;
        loop {
            if std::mem::take(&mut woken) || self.has_work() {
                self.run_under_lock();
            }
            let progress = commit.progress();
            let awaited = self.socket.output.release(&progress);
            handle.unsent.store(self.socket.output.unsent(), Relaxed);
            let has_work = self.has_work();
            if handle.killed.load(Relaxed) || self.input_is_over_limit() {
                self.state = ConnectionState::Closing;
                return Ok(());
            }
            let (sends, recheck_at) =
                match self.limits.drain.and_then(|terms| self.drain(terms, has_work)) {
                    None => (true, None),
                    Some(DrainAction::Serve(time)) => (true, Some(time)),
                    Some(DrainAction::Withhold(time)) => (false, Some(time)),
                    Some(DrainAction::Push(_) | DrainAction::Close) => continue,
                };
            if matches!(self.state, ConnectionState::TakingOver(_)) && awaited.is_none() {
                return Ok(());
            }
            if self.is_finished(has_work) {
                self.socket.stream.shutdown().await?;
                if self.drain.is_some() {
                    linger(&mut self.socket.stream).await;
                }
                return Ok(());
            }
            let reads = !has_work
                && !matches!(
                    self.state,
                    ConnectionState::Closing
                        | ConnectionState::TakingOver(_)
                        | ConnectionState::Delayed(_)
                )
                && self.socket.output.held_replies() < MAX_HELD_REPLIES;
            let committed = async {
                match awaited {
                    Some(_) if progress.fault().is_some() => {
                        Box::pin(sleep(FAULT_POLL_INTERVAL)).await
                    }
                    Some(offset) => drop(commit.wait(offset).await),
                    None => std::future::pending().await,
                }
            };
            tokio::select! {
                biased;
                moved = poll_fn(|task| self.socket.poll_transfer(task, reads, sends)) => moved?,
                () = &mut wake => {
                    wake.set(handle.wake.notified());
                    woken = true;
                }
                () = committed => {}
                outcome = self.state.wait() => {
                    self.end_wait(outcome);
                    woken = true;
                }
                () = tokio::task::yield_now(), if has_work => {}
                () = async { Box::pin(sleep_until(recheck_at.expect("it is checked"))).await }, if recheck_at.is_some() => {}
            }
        }
    }

    /// Asks [`Drain`] what to do now, and sends the push or starts closing if that is the answer.
    #[cold]
    fn drain(&mut self, terms: DrainTerms, has_work: bool) -> Option<DrainAction> {
        let (now, Socket { requests, output, .. }) = (Instant::now(), &self.socket);
        let input = DrainInput {
            is_in_progress: match self.state {
                ConnectionState::Closing | ConnectionState::TakingOver(_) => return None,
                ConnectionState::Awaiting(_) | ConnectionState::Delayed(_) => true,
                ConnectionState::Held(_) => self.limits.is_in_transaction,
                ConnectionState::Running => {
                    self.limits.is_in_transaction
                        || self.is_backed_up()
                        || (!has_work && requests.unread() > 0)
                }
            },
            is_blocked: matches!(self.state, ConnectionState::Held(_)),
            has_replies: output.unsent() > 0 && !self.limits.is_just_imported,
            terms,
        };
        let drain = self.drain.get_or_insert_with(|| Drain::new(now));
        if has_work {
            // Requests that have arrived are run, so that a pipeline is never answered in part.
            return Some(if input.is_in_progress {
                DrainAction::Serve(now)
            } else {
                DrainAction::Withhold(now)
            });
        }
        let action = drain.next_action(input, now);
        let output = &mut self.socket.output;
        match action {
            DrainAction::Serve(_) | DrainAction::Withhold(_) => {}
            DrainAction::Push(push) => {
                let mut store = self.engine.lock_allowing_busy();
                if let Some(delay) = push.moves_after() {
                    store.server.expect_back(self.id, delay + RETURN_TIMEOUT);
                }
                // A subscriber that moves reads nothing more here, so its messages go first.
                store.collect_mail(self.id, output);
                push.write(&mut output.reply, terms.epoch);
                if push.moves_after().is_some() {
                    write_cluster_notice(&store.server, self.id, &mut output.reply);
                }
            }
            DrainAction::Close => {
                let mut store = self.engine.lock_allowing_busy();
                store.server.expect_back(self.id, RETURN_TIMEOUT);
                let blocked = store.server.sessions.get(self.id).and_then(|it| it.blocked.as_ref());
                if terms.profile.ends_waits_early && blocked.is_some_and(|it| it.timeout.is_some())
                {
                    store.server.unblock(self.id, None);
                }
                store.close_session(self.id, output);
                input.write_trailer(&mut output.reply);
                self.socket.stream.cork();
                self.state = ConnectionState::Closing;
            }
        }
        Some(action)
    }

    /// Tells [`Drain`] of the requests that are about to run, whose replies a push may have to precede.
    #[cold]
    fn note_requests(&mut self) {
        let (Some(drain), now) = (&mut self.drain, Instant::now()) else { return };
        // Nothing is read during a delay, so the client may not have been quiet.
        if self.socket.received > 0 || self.delayed_since.is_some() {
            drain.note_input(now);
        }
        if let Some(terms) = self.limits.drain
            && matches!(self.state, ConnectionState::Running)
            && self.socket.requests.front().is_some()
            && let Some(push) = drain.push_before_reply(terms, now)
        {
            push.write(&mut self.socket.output.reply, terms.epoch);
        }
    }

    /// Serves a replica, or relays, until that ends or the session is killed.
    async fn take_over(mut self) -> io::Result<()> {
        self.socket.report_traffic(&mut self.engine.lock_allowing_busy(), &self.handle);
        let Self {
            engine, id, handle, socket, state: ConnectionState::TakingOver(takeover), ..
        } = self
        else {
            unreachable!("it was diverted")
        };
        handle.unsent.store(0, Relaxed);
        let work = async {
            match takeover {
                Takeover::Replica(what) => {
                    send_to_replica(&engine, id, socket.detach(), *what).await
                }
                Takeover::Feed => accept_feed(&engine, socket.detach()).await,
                Takeover::Relay(what) => {
                    let (state, blocked) = *what;
                    relay(&engine, id, socket.detach(), state, blocked).await
                }
            }
        };
        let ended = async {
            while !handle.killed.load(Relaxed) && *engine.phase.borrow() != Phase::Stopping {
                handle.wake.notified().await;
            }
        };
        tokio::select! {
            biased;
            () = ended => Ok(()),
            result = work => result,
        }
    }

    /// Whether a command is ready and may run now.
    fn has_work(&mut self) -> bool {
        let Socket { requests, output, .. } = &mut self.socket;
        if !matches!(self.state, ConnectionState::Running) {
            return false;
        }
        if let Err(error) = requests.parse(self.limits.parsing) {
            tracing::debug!(client = self.id.0, "{error}");
            let error = err!("{error}");
            self.engine.lock_allowing_busy().server.stats.count_error(error.text());
            output.reply.error(error.text());
            self.state = ConnectionState::Closing;
        }
        requests.front().is_some() && !self.is_backed_up()
    }

    fn is_backed_up(&self) -> bool {
        let output = &self.socket.output;
        output.unsent() >= self.limits.output_backlog || output.held_replies() >= MAX_HELD_REPLIES
    }

    fn run_under_lock(&mut self) {
        let runs = matches!(self.state, ConnectionState::Running | ConnectionState::Held(_))
            && !self.is_backed_up();
        if self.drain.is_some() {
            self.note_requests();
        }
        let mut store = self.engine.lock_allowing_busy();
        self.socket.report_traffic(&mut store, &self.handle);
        let Socket { requests, output, .. } = &mut self.socket;
        if self.delayed_since.is_some_and(|since| since.elapsed() > ABANDON_TIMEOUT)
            && store.server.sessions.mailbox(self.id).is_none_or(|it| it.is_abandoned())
        {
            self.state = ConnectionState::Closing;
        } else if runs {
            let ready = requests.ready().len();
            let resume = || Resume { engine: self.engine.clone(), session: self.id };
            ThreadBuffer::Output.take(&mut output.reply.bytes);
            self.state = match run_batch(&mut store, self.id, requests, output) {
                Next::Continue => ConnectionState::Running,
                Next::Block(timeout) => ConnectionState::Held(
                    timeout.and_then(|timeout| Instant::now().checked_add(timeout)),
                ),
                Next::StayBlocked => ConnectionState::Held(self.state.deadline()),
                Next::Pause => ConnectionState::Held(None),
                Next::Retry(Duration::ZERO) => ConnectionState::Running,
                Next::Retry(delay) => ConnectionState::Delayed(Instant::now() + delay),
                Next::Await(task) => ConnectionState::Awaiting(task(resume())),
                Next::Perform(operation) => {
                    ConnectionState::Awaiting(perform(*operation)(resume()))
                }
                Next::Takeover(takeover) => ConnectionState::TakingOver(takeover),
                Next::Close => ConnectionState::Closing,
            };
            let since = self.delayed_since.filter(|_| requests.ready().len() == ready);
            self.delayed_since = matches!(self.state, ConnectionState::Delayed(_))
                .then(|| since.unwrap_or_else(Instant::now));
        } else {
            store.collect_mail(self.id, output);
        }
        ThreadBuffer::Output.give_back(&mut output.reply.bytes);
        self.handle.unsent.store(output.unsent(), Relaxed);
        store.server.enforce_output_limit(self.id, output.unsent());
        self.limits = ConnectionLimits::of(&store, self.id);
    }

    fn end_wait(&mut self, outcome: Option<CommandResult>) {
        self.state = ConnectionState::Running;
        match outcome {
            None => drop(self.engine.lock_for_reply(self.id).server.unblock(self.id, None)),
            Some(Ok(())) => {}
            Some(Err(error)) => {
                drop(run_for(&mut self.engine.lock_for_reply(self.id), self.id, |cx| {
                    cx.fail(&error);
                    Ok(())
                }))
            }
        }
    }

    fn input_is_over_limit(&self) -> bool {
        let is_over = self.socket.requests.buffered() > self.limits.input;
        if is_over {
            tracing::warn!(
                client = self.id.0,
                "closing a client that passed its query buffer limit"
            );
            self.engine
                .lock_allowing_busy()
                .server
                .stats
                .add(Counter::QueryBufferDisconnections, 1);
        }
        is_over
    }

    /// A client that has stopped sending still gets its replies, but its blocked or waiting command
    /// is dropped.
    fn is_finished(&self, has_work: bool) -> bool {
        let is_drained = self.socket.output.unsent() == 0 && !self.socket.unflushed;
        match self.state {
            ConnectionState::Closing => is_drained,
            ConnectionState::TakingOver(_) | ConnectionState::Delayed(_) => false,
            ConnectionState::Running => {
                self.socket.input_ended && is_drained && !has_work && !self.is_backed_up()
            }
            ConnectionState::Held(_) | ConnectionState::Awaiting(_) => self.socket.input_ended,
        }
    }
}

impl ConnectionState {
    fn deadline(&self) -> Option<Instant> {
        if let Self::Held(deadline) = self { *deadline } else { None }
    }

    /// The result of the awaited task, or `None` when a deadline has come.
    async fn wait(&mut self) -> Option<CommandResult> {
        match self {
            Self::Awaiting(task) => Some(task.await),
            Self::Held(Some(deadline)) => {
                Box::pin(sleep_until(*deadline)).await;
                None
            }
            Self::Delayed(until) => {
                Box::pin(sleep_until(*until)).await;
                Some(Ok(()))
            }
            _ => std::future::pending().await,
        }
    }
}
