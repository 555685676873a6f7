//! The subscriptions of clients that a drain has sent away, and that are expected back.
//!
//! A message that is published while its subscriber reconnects would be missed. So its publisher waits
//! until as many clients have subscribed to the name again as have left it, or until their time is up.
//! Nothing is stored for a subscriber, so no message can arrive twice or go to another client.
//!
//! `XADD` waits likewise for a client that was blocked in `XREAD`, which may ask again for what follows `$`.

use crate::session::{ChannelKind, Subscriptions};
use durablestore_base::glob;
use durablestore_commands::Blocked;
use foldhash::HashMap;
use std::time::Instant;

const STREAMS: usize = ChannelKind::ALL.len();

#[derive(Default)]
pub struct Vacancies {
    /// By [`ChannelKind`], and then [`STREAMS`].
    names: [HashMap<Box<[u8]>, Vacancy>; 4],
    /// The latest deadline of all, after which the tables are emptied.
    until: Option<Instant>,
}

struct Vacancy {
    subscribers: usize,
    until: Instant,
}

impl Vacancies {
    pub fn open(&mut self, subscriptions: &Subscriptions, now: Instant, until: Instant) {
        for kind in ChannelKind::ALL {
            for name in subscriptions.of(kind) {
                self.open_name(kind as usize, name, now, until);
            }
        }
    }

    pub fn open_streams(&mut self, blocked: &Blocked, now: Instant, until: Instant) {
        tailed_streams(blocked).for_each(|key| self.open_name(STREAMS, key, now, until));
    }

    /// For subscribers that another shard sends here.
    pub fn open_shard_channel(&mut self, name: &[u8], subscribers: usize, until: Instant) {
        if subscribers > 0 {
            self.names[ChannelKind::Shard as usize]
                .insert(name.into(), Vacancy { subscribers, until });
            self.until = self.until.max(Some(until));
        }
    }

    fn open_name(&mut self, table: usize, name: &[u8], now: Instant, until: Instant) {
        let vacancy = self.names[table].entry(name.into());
        let vacancy = vacancy.or_insert(Vacancy { subscribers: 0, until });
        vacancy.subscribers = if vacancy.until > now { vacancy.subscribers + 1 } else { 1 };
        vacancy.until = vacancy.until.max(until);
        self.until = self.until.max(Some(until));
    }

    /// Notes that a client has subscribed to `name`.
    pub fn fill(&mut self, kind: ChannelKind, name: &[u8]) {
        self.fill_name(kind as usize, name);
    }

    /// Notes that a client has begun to wait.
    pub fn fill_streams(&mut self, blocked: &Blocked) {
        tailed_streams(blocked).for_each(|key| self.fill_name(STREAMS, key));
    }

    fn fill_name(&mut self, table: usize, name: &[u8]) {
        let names = &mut self.names[table];
        if let Some(vacancy) = names.get_mut(name) {
            vacancy.subscribers -= 1;
            if vacancy.subscribers == 0 {
                names.remove(name);
            }
        }
    }

    #[inline]
    pub fn may_be_open(&self) -> bool {
        self.until.is_some()
    }

    pub fn expire(&mut self, now: Instant) {
        if self.until.is_some_and(|until| until <= now) {
            *self = Self::default();
        }
    }

    /// Whether a message to `channel` would miss a subscriber that is expected back.
    pub fn awaits(&self, kind: ChannelKind, channel: &[u8], now: Instant) -> bool {
        let mut patterns = self.names[ChannelKind::Pattern as usize].iter();
        self.names[kind as usize].get(channel).is_some_and(|vacancy| vacancy.until > now)
            || (kind == ChannelKind::Channel
                && patterns.any(|(pattern, it)| it.until > now && glob::matches(pattern, channel)))
    }

    pub fn awaits_reader(&self, stream: &[u8], now: Instant) -> bool {
        self.names[STREAMS].get(stream).is_some_and(|vacancy| vacancy.until > now)
    }
}

/// The streams that are read with no group, which would remember the reader's place.
fn tailed_streams(blocked: &Blocked) -> impl Iterator<Item = &[u8]> {
    blocked.keys.args().filter(|_| blocked.wanted_type == "stream" && blocked.group.is_none())
}

#[cfg(test)]
mod tests {
    use super::*;
    use ChannelKind::{Channel, Pattern, Shard};
    use std::time::Duration;

    const SECOND: Duration = Duration::from_secs(1);

    fn subscribed(kind: ChannelKind, name: &str) -> Subscriptions {
        let mut subscriptions = Subscriptions::default();
        subscriptions.insert(kind, name.as_bytes());
        subscriptions
    }

    #[test]
    fn a_channel_awaits_as_many_subscribers_as_left_it_in_time() {
        let (mut vacancies, start) = (Vacancies::default(), Instant::now());
        vacancies.open(&subscribed(Channel, "news"), start, start + SECOND);
        let now = start + SECOND;
        assert!(!vacancies.awaits(Channel, b"news", now));
        (0..2).for_each(|_| vacancies.open(&subscribed(Channel, "news"), now, now + SECOND));
        vacancies.fill(Channel, b"news");
        vacancies.fill(Shard, b"news");
        assert!(vacancies.awaits(Channel, b"news", now));
        vacancies.fill(Channel, b"news");
        assert!(!vacancies.awaits(Channel, b"news", now));
    }

    #[test]
    fn a_pattern_holds_up_only_the_channels_that_it_matches_and_only_for_its_time() {
        let (mut vacancies, now) = (Vacancies::default(), Instant::now());
        vacancies.open(&subscribed(Pattern, "n*"), now, now + SECOND);
        vacancies.expire(now);
        assert!(vacancies.awaits(Channel, b"news", now));
        assert!(!vacancies.awaits(Channel, b"sport", now));
        assert!(!vacancies.awaits(Shard, b"news", now));
        vacancies.expire(now + SECOND);
        assert!(!vacancies.may_be_open());
    }
}
