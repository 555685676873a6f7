//! Every session, and the mailbox through which other commands reach its client.
//!
//! A session is taken out of the registry while its own command runs, but its mailbox stays.
//! Messages posted during a command are delivered when the command ends, and are held for the same
//! offset as its reply, so no client hears of a write that could still be lost.

use super::hangup::has_hung_up;
use super::{Output, Session, SessionId};
use durablestore_base::Offset;
use durablestore_base::resp::{Protocol, Reply};
use foldhash::HashMap;
use std::os::fd::RawFd;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};
use tokio::sync::Notify;

/// What a connection and its session share outside the lock.
#[derive(Default)]
pub struct ConnectionHandle {
    /// Wakes the connection, so that it checks its mailbox.
    pub wake: Notify,
    /// The bytes that the connection has yet to send.
    pub unsent: AtomicUsize,
    /// The bytes that the connection had received and sent when it last held the lock.
    pub traffic: [AtomicU64; 2],
    /// The connection is to be dropped without sending more.
    pub killed: AtomicBool,
    /// The connection's socket, which stays open for as long as the session can be blocked.
    pub socket: OnceLock<RawFd>,
}

#[derive(Default)]
pub struct Mailbox {
    pub inbox: Output,
    pub handle: Arc<ConnectionHandle>,
    /// Where the running command's messages start, if it has posted any.
    posted_from: Option<usize>,
    /// The offsets have started over since the connection last collected its mail.
    pub has_stale_holds: bool,
}

impl Mailbox {
    pub fn is_killed(&self) -> bool {
        self.handle.killed.load(Relaxed)
    }

    /// Whether the client is being disconnected or has hung up. This costs a system call.
    pub fn is_abandoned(&self) -> bool {
        self.is_killed() || self.handle.socket.get().is_some_and(|socket| has_hung_up(*socket))
    }

    /// Whether the mailbox has messages of a unit that has not ended, such as a busy script's.
    pub fn has_undelivered(&self) -> bool {
        self.posted_from.is_some()
    }

    pub fn unsent(&self) -> usize {
        self.inbox.unsent() + self.handle.unsent.load(Relaxed)
    }
}

struct Slot {
    session: Option<Box<Session>>,
    mailbox: Mailbox,
}

/// Invariant: no ID is used twice. A slot lacks its session only between [`Self::take`] and
/// [`Self::put_back`]. Every mailbox with undelivered messages is in `posted_to`.
#[derive(Default)]
pub struct Sessions {
    slots: HashMap<SessionId, Slot>,
    last_id: u64,
    /// Maps the former IDs of imported sessions to their IDs here.
    aliases: HashMap<SessionId, SessionId>,
    posted_to: Vec<SessionId>,
}

impl Sessions {
    /// For an instance of a store. The IDs start at a random number, so that an ID which a client
    /// got from another instance names no other session here. They stay below 2^53.
    pub fn with_random_ids() -> Self {
        Self { last_id: fastrand::u64(1..1 << 20) << 32, ..Self::default() }
    }

    /// The session that a client means by `id`.
    pub fn resolve(&self, id: SessionId) -> SessionId {
        self.aliases.get(&id).copied().unwrap_or(id)
    }

    pub fn add_aliases(&mut self, session: &Session) {
        self.aliases.extend(session.former_ids.iter().map(|&former| (former, session.id)));
    }

    pub fn add(&mut self, mut session: Session) -> (SessionId, Arc<ConnectionHandle>) {
        self.last_id += 1;
        session.id = SessionId(self.last_id);
        let (id, mailbox) = (session.id, Mailbox::default());
        let handle = mailbox.handle.clone();
        self.slots.insert(id, Slot { session: Some(Box::new(session)), mailbox });
        (id, handle)
    }

    pub fn remove(&mut self, id: SessionId) -> Option<Box<Session>> {
        let session = self.slots.remove(&id)?.session?;
        for former in &session.former_ids {
            if self.resolve(*former) == id {
                self.aliases.remove(former);
            }
        }
        Some(session)
    }

    pub fn count(&self) -> usize {
        self.slots.len()
    }

    /// Takes a session out, to run its commands. The caller must then call [`Self::put_back`].
    pub fn take(&mut self, id: SessionId) -> Option<Box<Session>> {
        self.slots.get_mut(&id)?.session.take()
    }

    pub fn put_back(&mut self, session: Box<Session>) {
        if let Some(slot) = self.slots.get_mut(&session.id) {
            slot.session = Some(session);
        }
    }

    /// Also `None` for the session whose command is running.
    pub fn get(&self, id: SessionId) -> Option<&Session> {
        self.slots.get(&id)?.session.as_deref()
    }

    pub fn get_mut(&mut self, id: SessionId) -> Option<&mut Session> {
        self.slots.get_mut(&id)?.session.as_deref_mut()
    }

    /// Every session but the one whose command is running, in no order.
    pub fn iter(&self) -> impl Iterator<Item = (&Session, &Mailbox)> {
        self.slots.values().filter_map(|slot| Some((slot.session.as_deref()?, &slot.mailbox)))
    }

    pub fn mailbox(&mut self, id: SessionId) -> Option<&mut Mailbox> {
        self.slots.get_mut(&id).map(|slot| &mut slot.mailbox)
    }

    pub fn unsent(&self, id: SessionId) -> usize {
        self.slots.get(&id).map_or(0, |slot| slot.mailbox.unsent())
    }

    /// The bytes that a session's connection has received and sent.
    pub fn traffic(&self, id: SessionId) -> [u64; 2] {
        let handle = self.slots.get(&id).map(|slot| &slot.mailbox.handle);
        handle.map_or([0; 2], |handle| handle.traffic.each_ref().map(|bytes| bytes.load(Relaxed)))
    }

    pub fn set_protocol(&mut self, id: SessionId, protocol: Protocol) {
        if let Some(mailbox) = self.mailbox(id) {
            mailbox.inbox.reply.protocol = protocol;
        }
    }

    /// Sends a client an out-of-band message, in the client's protocol. For the running command's
    /// own client, the message follows that command's reply. Returns whether the client exists.
    pub fn post(&mut self, id: SessionId, write: impl FnOnce(&mut Reply)) -> bool {
        let Some(Slot { mailbox, session }) = self.slots.get_mut(&id) else { return false };
        if mailbox.is_killed() || session.as_ref().is_some_and(|session| session.closing) {
            return false;
        }
        if mailbox.posted_from.is_none() {
            mailbox.posted_from = Some(mailbox.inbox.end());
            self.posted_to.push(id);
        }
        write(&mut mailbox.inbox.reply);
        true
    }

    /// Delivers what the command that just ended has posted. Returns whether there was anything.
    #[inline]
    pub fn deliver(&mut self, depends_on: Offset) -> bool {
        let any = !self.posted_to.is_empty();
        while let Some(id) = self.posted_to.pop() {
            if let Some(mailbox) = self.mailbox(id)
                && let Some(start) = mailbox.posted_from.take()
            {
                mailbox.inbox.hold_messages(start, depends_on);
                mailbox.handle.wake.notify_one();
            }
        }
        any
    }

    /// Takes back what the running command has posted.
    pub fn discard_undelivered(&mut self) {
        while let Some(id) = self.posted_to.pop() {
            if let Some(mailbox) = self.mailbox(id)
                && let Some(start) = mailbox.posted_from.take()
            {
                mailbox.inbox.reply.truncate(start);
            }
        }
    }

    /// Drops a client's connection, so that none of its further commands runs. Returns false if the
    /// client is gone or was killed before.
    pub fn kill(&self, id: SessionId) -> bool {
        let killed =
            self.slots.get(&id).is_some_and(|slot| !slot.mailbox.handle.killed.swap(true, Relaxed));
        self.wake(id);
        killed
    }

    pub fn kill_where(&self, is_chosen: impl Fn(&Session, &Mailbox) -> bool) {
        for (session, _) in self.iter().filter(|(session, mailbox)| is_chosen(session, mailbox)) {
            self.kill(session.id);
        }
    }

    /// Resets every session's offsets after the data has been replaced. All the old writes must
    /// have been committed.
    pub fn forget_offsets(&mut self) {
        for Slot { session, mailbox } in self.slots.values_mut() {
            session.iter_mut().for_each(|session| session.last_write = Offset(0));
            mailbox.inbox.release_all();
            mailbox.has_stale_holds = true;
        }
    }

    pub fn wake(&self, id: SessionId) {
        if let Some(slot) = self.slots.get(&id) {
            slot.mailbox.handle.wake.notify_one();
        }
    }

    /// Wakes every connection, after a change that may let it go on or must stop it.
    pub fn wake_all(&self) {
        self.slots.values().for_each(|slot| slot.mailbox.handle.wake.notify_one());
    }
}
