//! Sends published messages to the primaries of the other shards, with one task for each shard.
//!
//! A connection is opened only when there is something to send. The shard that takes a message passes
//! it to its own subscribers and replicas, and to no other shard.

use super::dial_shard;
use crate::state::Engine;
use crate::state::shard::{Batch, Delivery, Outbox, Sending};
use crate::transport::PeerClient;
use durablestore_base::resp::Reply;
use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::Notify;
use tokio::time::{sleep, timeout};

/// This is longer than a script can keep the other shard from answering.
const REPLY_TIMEOUT: Duration = Duration::from_secs(20);
/// A connection that has been idle for this long is tried with an empty batch first, because a batch
/// that is lost with its connection is not sent again.
const PROBE_AFTER: Duration = Duration::from_millis(250);
const PROBE_TIMEOUT: Duration = Duration::from_secs(2);
/// A larger message is written from where it lies.
const MAX_COPIED_SIZE: usize = 16 * 1024;
const CLOSE_AFTER: Duration = Duration::from_secs(60);
const FIRST_RETRY_DELAY: Duration = Duration::from_millis(10);
const MAX_RETRY_DELAY: Duration = Duration::from_millis(250);
/// How often a wait for the commit point checks that the role is still the same.
const ROLE_CHECK_INTERVAL: Duration = Duration::from_millis(100);
/// The longest that a handover waits for the messages to be sent.
const FLUSH_TIMEOUT: Duration = Duration::from_millis(500);

pub async fn supervise(engine: Arc<Engine>) {
    let added = with_outbox(&engine, |outbox| outbox.added.clone());
    loop {
        let notified = added.notified();
        for id in with_outbox(&engine, Outbox::take_new_recipients) {
            tokio::spawn(send_to(engine.clone(), id, added.clone()));
        }
        notified.await;
    }
}

/// Waits until the other shards have what was published here, so that a successor's messages do not
/// overtake it.
pub async fn flush_published(engine: &Engine) {
    let started = Instant::now();
    let is_shard = engine.lock_allowing_busy().server.shard.is_some();
    while is_shard && !with_outbox(engine, |it| it.is_sent()) && started.elapsed() < FLUSH_TIMEOUT {
        sleep(Duration::from_millis(1)).await;
    }
}

async fn send_to(engine: Arc<Engine>, id: String, added: Arc<Notify>) {
    let (mut link, mut retry_delay) = (Link { id: &id, open: None }, FIRST_RETRY_DELAY);
    loop {
        let notified = added.notified();
        match with_outbox(&engine, |outbox| outbox.next_for(&id)) {
            Sending::End => return,
            Sending::AwaitMessage if timeout(CLOSE_AFTER, notified).await.is_err() => {
                link.open = None;
            }
            Sending::AwaitMessage => {}
            Sending::AwaitCommit(offset) => {
                let progress = timeout(ROLE_CHECK_INTERVAL, engine.commit.wait(offset)).await;
                if progress.is_ok_and(|it| it.fault().is_some()) {
                    sleep(ROLE_CHECK_INTERVAL).await;
                }
            }
            Sending::Batch(batch) => {
                let failure = link.deliver(&engine, &batch).await.err();
                let delivery = failure.as_ref().map_or(Delivery::Done, |(delivery, _)| *delivery);
                with_outbox(&engine, |outbox| outbox.note_delivery(&id, &batch, delivery));
                let Some((_, error)) = failure else {
                    retry_delay = FIRST_RETRY_DELAY;
                    continue;
                };
                if retry_delay == FIRST_RETRY_DELAY {
                    tracing::info!(shard = %batch.address, "Published messages are held up: {error}");
                }
                sleep(retry_delay).await;
                retry_delay = MAX_RETRY_DELAY.min(retry_delay * 2);
            }
        }
    }
}

struct Link<'a> {
    /// The shard that is meant. The address of one that has gone may lead to another.
    id: &'a str,
    /// The connection, and when it was last answered.
    open: Option<(PeerClient, Instant)>,
}

impl Link<'_> {
    /// Any failure closes the connection, since the shard's Service may by then lead to a successor.
    async fn deliver(
        &mut self,
        engine: &Engine,
        batch: &Batch,
    ) -> Result<(), (Delivery, io::Error)> {
        let mut client = match self.take_working().await {
            Some(client) => client,
            None => {
                dial_shard(engine, &batch.address).await.map_err(|it| (Delivery::Refused, it))?
            }
        };
        client.timeout = REPLY_TIMEOUT;
        send(&mut client, self.id, &batch.messages).await.map_err(|error| match error.kind() {
            ErrorKind::InvalidInput => (Delivery::Refused, error),
            _ => (Delivery::Unknown, error),
        })?;
        self.open = Some((client, Instant::now()));
        Ok(())
    }

    async fn take_working(&mut self) -> Option<PeerClient> {
        let (mut client, answered) = self.open.take()?;
        if answered.elapsed() > PROBE_AFTER {
            client.timeout = PROBE_TIMEOUT;
            send(&mut client, self.id, &[]).await.ok()?;
        }
        Some(client)
    }
}

async fn send(client: &mut PeerClient, id: &str, messages: &[Arc<Vec<u8>>]) -> io::Result<()> {
    let mut request = Reply::default();
    request.array(3 + 2 * messages.len());
    request.named("DURABLESTORE").named("PUBLISH").bulk(id);
    for message in messages {
        if message.len() <= MAX_COPIED_SIZE {
            request.bytes.extend_from_slice(message);
        } else {
            client.send_bytes(&std::mem::take(&mut request.bytes)).await?;
            client.send_bytes(message).await?;
        }
    }
    client.send_bytes(&request.bytes).await?;
    client.reply().await.map(drop)
}

fn with_outbox<T>(engine: &Engine, step: impl FnOnce(&mut Outbox) -> T) -> T {
    let server = &mut engine.lock_allowing_busy().server;
    let (committed, serial) = (server.commit.reached(), server.replication.serial());
    let outbox = &mut server.sharding().outbox;
    outbox.release(committed, serial);
    step(outbox)
}
