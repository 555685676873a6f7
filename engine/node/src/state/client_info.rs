//! A client's line in `CLIENT LIST`.

use super::Server;
use crate::notify::TrackingMode;
use crate::session::{self, ChannelKind, Redirects, Session, SessionId};
use durablestore_base::resp::Protocol;
use durablestore_base::time::UnixMillis;

impl Server {
    pub fn describe_client(&self, session: &Session, now: UnixMillis) -> String {
        let Session { id, peer, activity, .. } = session;
        let [channels, patterns, shards] =
            ChannelKind::ALL.map(|kind| session.subscriptions.of(kind).len());
        let [age, idle] =
            [activity.connected, activity.last_seen].map(|then| now.since(then).as_secs());
        let (queued, queued_bytes) = session
            .transaction
            .as_ref()
            .map_or((-1, 0), |queue| (queue.commands.len() as i64, queue.bytes));
        let (input, output) = (activity.query_bytes, self.sessions.unsent(*id));
        let [received, sent] = self.sessions.traffic(*id);
        let [name, library, version] =
            [&session.name, &session.library_name, &session.library_version]
                .map(|text| text.as_deref().unwrap_or_default());
        format!(
            "id={} addr={} laddr={} fd={} name={name} age={age} idle={idle} flags={} db={} sub={channels} psub={patterns} ssub={shards} \
             multi={queued} watch={} qbuf={input} qbuf-free=0 argv-mem=0 multi-mem={queued_bytes} rbs=0 rbp=0 obl=0 oll=0 \
             omem={output} omem-shared=0 omem-unshared={output} tot-mem={} events={} cmd={} user={} redir={} resp={} \
             lib-name={library} lib-ver={version} io-thread=0 tot-net-in={received} tot-net-out={sent} tot-cmds={} capa={}",
            id.0,
            peer.address,
            peer.local_address,
            peer.descriptor,
            self.client_flags(session),
            session.db,
            session.watches.len(),
            size_of::<Session>() + session.buffered() + output,
            if output > 0 { "rw" } else { "r" },
            activity.last_command.unwrap_or("NULL"),
            String::from_utf8_lossy(session.user_name()),
            self.redirection(*id),
            if session.protocol == Protocol::Resp3 { 3 } else { 2 },
            activity.commands,
            if session.redirects == Redirects::Never { "" } else { "r" },
        )
    }

    /// The `redir` field: the client that gets this session's invalidations, 0 if they are not
    /// redirected, or -1 if tracking is off.
    pub fn redirection(&self, id: SessionId) -> i64 {
        self.tracking.get(id).map_or(-1, |tracker| tracker.redirect.unwrap_or_default().0 as i64)
    }

    pub fn client_flags(&self, session: &Session) -> String {
        let tracker = self.tracking.get(session.id);
        let flags = [
            ('O', self.monitors.contains(session.id)),
            ('S', session.kind == session::SessionKind::Replica),
            ('M', session.kind == session::SessionKind::Primary),
            ('P', !session.subscriptions.is_empty()),
            ('x', session.transaction.is_some()),
            ('b', session.is_waiting()),
            ('t', tracker.is_some()),
            ('R', tracker.is_some_and(|tracker| tracker.redirect_is_broken)),
            ('B', tracker.is_some_and(|tracker| tracker.mode == TrackingMode::Broadcast)),
            ('c', session.closing),
            ('r', session.redirects == Redirects::Writes),
            ('U', session.peer.is_unix),
            ('e', session.no_evict),
            ('T', session.no_touch),
        ];
        let letters: String =
            flags.into_iter().filter_map(|(letter, holds)| holds.then_some(letter)).collect();
        if letters.is_empty() { "N".into() } else { letters }
    }
}
