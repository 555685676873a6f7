//! Exports a session to the primary, and then passes its bytes both ways without parsing them.

use crate::exec::SessionState;
use crate::session::SessionId;
use crate::state::replication::LISTENERS_TIMEOUT;
use crate::state::{Engine, until};
use crate::tasks::replication::dial_member;
use crate::transport::{DetachedConnection, PeerClient, Transport, linger};
use durablestore_base::resp::{OwnedArgs, write_command};
use durablestore_roles::Report;
use std::future::poll_fn;
use std::io::{self, ErrorKind};
use std::pin::{Pin, pin};
use std::task::{Context, Poll, ready};
use std::time::Duration;
use tokio::io::AsyncReadExt;
use tokio::time::{Instant, sleep, timeout};

/// How long the relay tries to reach the primary, before it closes the connection and leaves the
/// client to reconnect.
const EXPORT_TIMEOUT: Duration = Duration::from_secs(4);
const RETRY_DELAY: Duration = Duration::from_millis(20);

const BUFFER_SIZE: usize = 64 * 1024;

pub async fn relay(
    engine: &Engine,
    id: SessionId,
    client: DetachedConnection,
    state: SessionState,
    blocked: Option<OwnedArgs>,
) -> io::Result<()> {
    let exported = export_to_primary(engine, &state).await;
    note_arrival(engine, id);
    let PeerClient { stream: mut primary, buffer: early, .. } = exported?;
    let have_arrived = until(engine, &engine.notifiers.role, |store| {
        store.membership().have_listeners_arrived().then_some(())
    });
    if timeout(LISTENERS_TIMEOUT, have_arrived).await.is_err() {
        engine.lock().membership().stop_awaiting_listeners();
    }

    let DetachedConnection { stream: mut client, mut unsent, unread } = client;
    let mut requests = Vec::new();
    blocked.inspect(|command| write_command(&mut requests, command.args()));
    requests.extend(unread);
    unsent.extend(early);
    let (mut up, mut down) = (Pipe::new(requests), Pipe::new(unsent));
    let mut is_sending = true;
    poll_fn(|task| {
        // Even if sending to the primary ends or fails, the replies so far must still reach the
        // client.
        is_sending = is_sending && up.poll(task, &mut *client, &mut *primary).is_pending();
        down.poll(task, &mut *primary, &mut *client)
    })
    .await?;
    drop(primary);
    linger(&mut client).await;
    Ok(())
}

async fn export_to_primary(engine: &Engine, state: &SessionState) -> io::Result<PeerClient> {
    let deadline = Instant::now() + EXPORT_TIMEOUT;
    loop {
        let target = engine.lock().server.relay_target().cloned();
        let attempt = async {
            let target =
                target.ok_or_else(|| io::Error::other("this instance follows no primary"))?;
            let mut client = dial_member(engine, &target).await?;
            if state.redirects_invalidations()
                && client.call_json::<Report>(&["DURABLESTORE", "REPORT"]).await?.protocol == 0
            {
                let reason = "ERR the primary is too old to redirect invalidations";
                return Err(io::Error::new(ErrorKind::InvalidInput, reason));
            }
            client.send_message("ADOPT", state).await.map(|_| client)
        };
        let is_final = |error: &io::Error| {
            error.kind() == ErrorKind::InvalidInput && error.to_string().starts_with("ERR")
        };
        match attempt.await {
            Err(error) if !is_final(&error) && Instant::now() < deadline => {
                sleep(RETRY_DELAY).await
            }
            ended => return ended,
        }
    }
}

fn note_arrival(engine: &Engine, id: SessionId) {
    if engine.lock().membership().note_arrival(id) {
        engine.notifiers.role.notify_waiters();
    }
}

/// One direction of the relay.
struct Pipe {
    buffer: Vec<u8>,
    sent: usize,
    has_ended: bool,
}

impl Pipe {
    fn new(buffer: Vec<u8>) -> Self {
        Self { buffer, sent: 0, has_ended: false }
    }

    /// Ready once `from` has ended and `to` has been told so.
    fn poll(
        &mut self,
        task: &mut Context,
        from: &mut dyn Transport,
        to: &mut dyn Transport,
    ) -> Poll<io::Result<()>> {
        loop {
            while self.sent < self.buffer.len() {
                self.sent +=
                    ready!(Pin::new(&mut *to).poll_write(task, &self.buffer[self.sent..]))?;
            }
            if self.has_ended {
                return Pin::new(to).poll_shutdown(task);
            }
            self.fill(task, from);
            if self.has_ended {
                // The last reply and the end arrive together, so the client sends nothing more here.
                to.cork();
            } else if self.buffer.is_empty() {
                ready!(Pin::new(to).poll_flush(task))?;
                return Poll::Pending;
            }
        }
    }

    fn fill(&mut self, task: &mut Context, mut from: &mut dyn Transport) {
        self.sent = 0;
        self.buffer.clear();
        self.buffer.shrink_to(2 * BUFFER_SIZE);
        while self.buffer.len() < BUFFER_SIZE && !self.has_ended {
            self.buffer.reserve(BUFFER_SIZE / 16);
            match pin!(AsyncReadExt::read_buf(&mut from, &mut self.buffer)).poll(task) {
                Poll::Pending => return,
                Poll::Ready(count) => self.has_ended = count.unwrap_or(0) == 0,
            }
        }
    }
}
