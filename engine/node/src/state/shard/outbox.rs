//! The messages that clients have published here, on their way to the other shards.
//!
//! There is one queue, and each shard has its own place in it. A message is first *open*, while its
//! unit runs, then *held* until what it depends on is committed, and then *released*. No shard gets a
//! message twice or out of order, but one that stays out of reach misses the oldest.

use durablestore_base::Offset;
use durablestore_base::resp::Reply;
use durablestore_roles::shards::{Endpoint, SlotMap};
use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::sync::Notify;

/// Publishers are slowed at half of this. Past it, a shard that is out of reach misses messages.
const MAX_QUEUED_BYTES: usize = 16 << 20;
/// A script or a transaction cannot be slowed, so past this every shard misses some of its messages.
const MAX_BURST_BYTES: usize = 128 << 20;
const BATCH_SIZE: usize = 256 * 1024;
const MAX_AGE: Duration = Duration::from_secs(30);
/// A shard is out of reach once it has taken no batch for this long. That outlasts its handover, and
/// no client library gives up on a command sooner.
const REACH_TIMEOUT: Duration = Duration::from_secs(2);
/// A shard that has left the map keeps its subscribers until it stops, and at most this long.
const DEPARTURE_TIMEOUT: Duration = Duration::from_secs(600);

/// Messages are numbered in order. Invariant: `first <= released <= closed <= first + queue.len()`.
#[derive(Default)]
pub struct Outbox {
    queue: VecDeque<Message>,
    bytes: usize,
    /// The size of all the messages so far.
    pushed_bytes: usize,
    first: u64,
    released: u64,
    closed: u64,
    /// The serial of the replication role in which the held messages were published.
    serial: u64,
    recipients: BTreeMap<String, Recipient>,
    /// Notified when a unit has added messages.
    pub added: Arc<Notify>,
    pub counts: MessageCounts,
}

/// A message counts once for each shard that it is sent to, or dropped for.
#[derive(Clone, Copy, Default)]
pub struct MessageCounts {
    pub sent: u64,
    pub received: u64,
    pub dropped: u64,
}

struct Message {
    /// The channel and the text, as two bulk strings.
    encoded: Arc<Vec<u8>>,
    depends_on: Offset,
    published: Instant,
    /// The size of all the messages before it.
    start: usize,
}

struct Recipient {
    address: Endpoint,
    next: u64,
    has_task: bool,
    is_failing: bool,
    /// Since when a batch has been due to it, with none taken.
    busy_since: Option<Instant>,
    left_at: Option<Instant>,
}

/// What the task that sends to one shard is to do.
pub enum Sending {
    Batch(Batch),
    AwaitCommit(Offset),
    AwaitMessage,
    End,
}

pub struct Batch {
    pub address: Endpoint,
    /// Each is a channel and a text, as two bulk strings. All the shards' batches share them.
    pub messages: Vec<Arc<Vec<u8>>>,
    end: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Delivery {
    Done,
    /// The batch has certainly not been published, so it is sent again.
    Refused,
    /// The connection failed after the batch was sent.
    Unknown,
}

impl Outbox {
    pub(super) fn follow_map(&mut self, map: &SlotMap, own_id: &str) {
        for (id, recipient) in &mut self.recipients {
            let left_at = || recipient.left_at.unwrap_or_else(Instant::now);
            recipient.left_at = map.shard(id).is_none().then(left_at);
        }
        for shard in map.shards.iter().filter(|shard| shard.id != own_id) {
            let recipient = self.recipients.entry(shard.id.clone()).or_insert(Recipient {
                address: Endpoint::default(),
                next: self.closed,
                has_task: false,
                is_failing: false,
                busy_since: None,
                left_at: None,
            });
            recipient.address.clone_from(&shard.address);
        }
    }

    pub fn push(&mut self, channel: &[u8], text: &[u8]) {
        if self.recipients.is_empty() {
            return;
        }
        let mut encoded = Reply::default();
        encoded.bytes.reserve_exact(channel.len() + text.len() + 32);
        encoded.named(channel).bulk(text);
        let (depends_on, start) = (Offset::default(), self.pushed_bytes);
        let (encoded, published) = (Arc::new(encoded.bytes), Instant::now());
        let message = Message { encoded, depends_on, published, start };
        // The newest message stays whatever its size, and pushes no other out by that.
        while self.bytes > MAX_BURST_BYTES
            || (self.bytes > MAX_QUEUED_BYTES && self.reachable().all(|it| it.next > self.first))
        {
            self.pop();
        }
        self.bytes += message.size();
        self.pushed_bytes += message.size();
        self.queue.push_back(message);
    }

    /// Holds the messages of the unit that has just ended.
    #[inline]
    pub fn end_unit(&mut self, depends_on: Offset, serial: u64) {
        if self.closed < self.end() {
            self.note_role(serial);
            let open = self.queue.range_mut((self.closed - self.first) as usize..);
            open.for_each(|message| message.depends_on = depends_on);
            self.closed = self.end();
            self.added.notify_waiters();
        }
    }

    pub fn discard_unit(&mut self) {
        self.remove(self.closed..self.end());
    }

    /// Releases the messages that depend on nothing after `committed`.
    pub fn release(&mut self, committed: Offset, serial: u64) {
        self.note_role(serial);
        while self.released < self.closed && self.at(self.released).depends_on <= committed {
            self.released += 1;
        }
    }

    /// The IDs of the shards that need a task to send to them, which the caller must start.
    pub fn take_new_recipients(&mut self) -> Vec<String> {
        let new =
            self.recipients.iter_mut().filter(|(_, it)| !it.has_task && it.next < self.closed);
        let take = |(id, recipient): (&String, &mut Recipient)| {
            recipient.has_task = true;
            id.clone()
        };
        new.map(take).collect()
    }

    /// The caller must report the [delivery](Self::note_delivery) of a batch before it asks again.
    pub fn next_for(&mut self, id: &str) -> Sending {
        let has_gone = |it: &Recipient| {
            it.left_at.is_some_and(|time| it.is_failing || time.elapsed() > DEPARTURE_TIMEOUT)
        };
        if self.recipients.get(id).is_none_or(has_gone) {
            self.recipients.remove(id);
            self.trim();
            return Sending::End;
        }
        self.trim();
        let (mut end, mut messages, mut size) = (self.recipients[id].next, Vec::new(), 0);
        if end >= self.released {
            return match self.released < self.closed {
                true => Sending::AwaitCommit(self.at(self.released).depends_on),
                false => Sending::AwaitMessage,
            };
        }
        while end < self.released && size < BATCH_SIZE {
            let message = self.at(end);
            messages.push(message.encoded.clone());
            (end, size) = (end + 1, size + message.size());
        }
        let recipient = self.recipients.get_mut(id).expect("it was found");
        recipient.busy_since.get_or_insert_with(Instant::now);
        Sending::Batch(Batch { address: recipient.address.clone(), messages, end })
    }

    pub fn note_delivery(&mut self, id: &str, batch: &Batch, delivery: Delivery) {
        let Some(recipient) = self.recipients.get_mut(id) else { return };
        recipient.is_failing = delivery != Delivery::Done;
        recipient.busy_since.take_if(|_| delivery == Delivery::Done);
        let count = batch.end.saturating_sub(recipient.next);
        match delivery {
            Delivery::Done => self.counts.sent += count,
            Delivery::Unknown => self.counts.dropped += count,
            Delivery::Refused => return,
        }
        recipient.next += count;
    }

    /// Whether publishers must slow down, so that a shard which is taking messages misses none.
    #[inline]
    pub fn is_backed_up(&self) -> bool {
        self.bytes > MAX_QUEUED_BYTES / 2
            && self.reachable().any(|it| {
                it.next < self.end()
                    && self.pushed_bytes - self.at(it.next).start > MAX_QUEUED_BYTES / 2
            })
    }

    /// Whether every shard within reach has all the messages.
    pub fn is_sent(&self) -> bool {
        self.reachable().all(|it| it.next >= self.closed)
    }

    pub fn memory(&self) -> usize {
        self.bytes
    }

    fn reachable(&self) -> impl Iterator<Item = &Recipient> {
        let is_in_time = |time: Instant| time.elapsed() < REACH_TIMEOUT;
        self.recipients.values().filter(move |it| it.busy_since.is_none_or(is_in_time))
    }

    /// After a change of role, the commit point says nothing of the writes before it.
    fn note_role(&mut self, serial: u64) {
        if std::mem::replace(&mut self.serial, serial) != serial {
            self.remove(self.released..self.closed);
            self.closed = self.released;
            self.recipients.values_mut().for_each(|it| it.next = it.next.min(self.closed));
        }
    }

    fn trim(&mut self) {
        let slowest = self.recipients.values().map(|it| it.next).min().unwrap_or(self.closed);
        while self.first < self.closed
            && (self.first < slowest || self.at(self.first).published.elapsed() > MAX_AGE)
        {
            self.pop();
        }
    }

    fn pop(&mut self) {
        self.bytes -= self.queue.pop_front().expect("there is one").size();
        self.first += 1;
        (self.released, self.closed) = (self.released.max(self.first), self.closed.max(self.first));
        for recipient in self.recipients.values_mut().filter(|it| it.next < self.first) {
            recipient.next = self.first;
            self.counts.dropped += 1;
        }
    }

    fn remove(&mut self, numbers: std::ops::Range<u64>) {
        let places = (numbers.start - self.first) as usize..(numbers.end - self.first) as usize;
        self.bytes -= self.queue.drain(places).map(|it| it.size()).sum::<usize>();
    }

    fn at(&self, number: u64) -> &Message {
        &self.queue[(number - self.first) as usize]
    }

    fn end(&self) -> u64 {
        self.first + self.queue.len() as u64
    }
}

impl Message {
    fn size(&self) -> usize {
        size_of::<Self>() + self.encoded.capacity()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use durablestore_roles::shards::Shard;

    fn outbox_for(ids: &[&str]) -> Outbox {
        let shards = ids.iter().map(|id| Shard { id: id.to_string(), ..Shard::default() });
        let mut outbox = Outbox::default();
        outbox.follow_map(&SlotMap { shards: shards.collect(), ..SlotMap::default() }, "own");
        outbox
    }

    /// The last byte of each message in the next batch.
    fn send(outbox: &mut Outbox, id: &str, delivery: Delivery) -> Vec<u8> {
        let Sending::Batch(batch) = outbox.next_for(id) else { return Vec::new() };
        outbox.note_delivery(id, &batch, delivery);
        batch.messages.iter().map(|encoded| encoded[encoded.len() - 3]).collect()
    }

    #[test]
    fn a_message_leaves_once_it_is_committed_and_never_after_a_rollback_or_a_change_of_role() {
        let mut outbox = outbox_for(&["own", "a"]);
        for (text, offset) in [(b"1", 10), (b"2", 20)] {
            outbox.push(b"news", text);
            outbox.end_unit(Offset(offset), 1);
        }
        outbox.push(b"news", b"3");
        outbox.discard_unit();
        outbox.release(Offset(10), 1);
        assert_eq!(send(&mut outbox, "a", Delivery::Refused), b"1");
        outbox.push(b"news", b"4");
        outbox.end_unit(Offset(15), 2);
        outbox.release(Offset(30), 2);
        assert_eq!(send(&mut outbox, "a", Delivery::Unknown), b"14");
        assert_eq!(send(&mut outbox, "a", Delivery::Done), b"");
        assert_eq!((outbox.memory(), outbox.counts.dropped), (0, 2));
    }

    #[test]
    fn a_shard_out_of_reach_misses_the_oldest_messages_and_slows_nobody_down() {
        let mut outbox = outbox_for(&["live", "dead"]);
        let publish = |outbox: &mut Outbox, number| {
            outbox.push(b"news", &vec![number; 1 << 20]);
            outbox.end_unit(Offset(0), 0);
            outbox.release(Offset(0), 0);
        };
        outbox.recipients.get_mut("dead").unwrap().busy_since =
            Some(Instant::now() - REACH_TIMEOUT);
        for number in 0..40 {
            publish(&mut outbox, number);
            send(&mut outbox, "dead", Delivery::Refused);
            assert_eq!(send(&mut outbox, "live", Delivery::Done), [number]);
            assert!(!outbox.is_backed_up() && outbox.memory() < MAX_QUEUED_BYTES + (2 << 20));
        }
        assert_eq!(send(&mut outbox, "dead", Delivery::Refused), [24]);
        (0..8).for_each(|number| publish(&mut outbox, number));
        assert!(outbox.is_backed_up());
    }

    #[test]
    fn a_shard_that_refuses_for_a_moment_misses_nothing_of_a_burst() {
        let mut outbox = outbox_for(&["a"]);
        for number in 0..20 {
            outbox.push(b"news", &vec![number; 1 << 20]);
            outbox.end_unit(Offset(0), 0);
            outbox.release(Offset(0), 0);
            assert_eq!(send(&mut outbox, "a", Delivery::Refused), [0]);
        }
        assert!(outbox.is_backed_up());
    }
}
