//! Clients that go through the Service, follow `MOVED`, never retry, and record each request with its times and outcome.

mod history;
mod terms;

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use redis::{Cmd, Connection, FromRedisValue};

pub use history::History;
pub use terms::PrimaryTerms;

use crate::client::{REPLY_TIMEOUT, open, redirected};
use crate::{LoadTarget, eventually};

const MAX_REDIRECTS: usize = 4;
const RECONNECT_DELAY: Duration = Duration::from_millis(50);

/// How a client treats its connection.
#[derive(Clone, Copy)]
pub struct ClientProfile {
    pub pause: Duration,
    pub timeout: Duration,
    pub requests_per_connection: u64,
}

impl ClientProfile {
    /// Keeps one connection, and so stays with one instance, until that connection fails.
    pub const STICKY: Self = Self {
        pause: Duration::from_millis(20),
        timeout: REPLY_TIMEOUT,
        requests_per_connection: u64::MAX,
    };
    /// Reconnects often, and so soon reaches whichever instance the Service routes to.
    pub const RECONNECTING: Self =
        Self { timeout: Duration::from_secs(1), requests_per_connection: 25, ..Self::STICKY };
    /// If there were two primaries, this mix of clients would be talking to both.
    pub const MIXED: [Self; 6] = [
        Self::STICKY,
        Self::STICKY,
        Self::STICKY,
        Self::RECONNECTING,
        Self::RECONNECTING,
        Self::RECONNECTING,
    ];
}

/// Times are from the start of the recording, on one clock.
#[derive(Clone, Debug)]
struct Attempt<T> {
    client: usize,
    /// Counts this client's attempts.
    number: u64,
    sent: Duration,
    ended: Duration,
    /// After an error, the request may or may not have been applied.
    reply: Result<T, String>,
}

struct Recorder<T> {
    shared: Arc<Shared<T>>,
    threads: Vec<JoinHandle<()>>,
}

struct Shared<T> {
    uri: String,
    start: Instant,
    request: fn(usize, u64) -> Cmd,
    stop: AtomicBool,
    attempts: Mutex<Vec<Attempt<T>>>,
}

impl<T: FromRedisValue + Send + 'static> Recorder<T> {
    /// `request` is given the client and the number of the attempt.
    fn start(
        store: &impl LoadTarget,
        profiles: &[ClientProfile],
        request: fn(usize, u64) -> Cmd,
    ) -> Self {
        let (uri, start) = (store.client_uri(), Instant::now());
        let shared = Arc::new(Shared {
            uri,
            start,
            request,
            stop: false.into(),
            attempts: Mutex::default(),
        });
        let spawn = |(client, &profile)| {
            let shared = shared.clone();
            thread::spawn(move || shared.run(client, profile))
        };
        Self { threads: profiles.iter().enumerate().map(spawn).collect(), shared }
    }

    fn attempts(&self) -> MutexGuard<'_, Vec<Attempt<T>>> {
        self.shared.attempts.lock().unwrap()
    }

    /// Waits until each client has had replies to this many more requests.
    #[track_caller]
    fn wait_for(&self, more: usize) {
        let since = self.attempts().len();
        eventually("replies", || {
            let (mut replies, mut last_error) = (vec![0; self.threads.len()], None);
            for attempt in &self.attempts()[since..] {
                match &attempt.reply {
                    Ok(_) => replies[attempt.client] += 1,
                    Err(error) => last_error = Some(error.clone()),
                }
            }
            if replies.iter().all(|&count| count >= more) {
                Ok(())
            } else {
                Err((replies, last_error))
            }
        });
    }

    fn finish(mut self) -> Vec<Attempt<T>> {
        self.shared.stop.store(true, Relaxed);
        self.threads.drain(..).for_each(|thread| thread.join().unwrap());
        std::mem::take(&mut self.attempts())
    }
}

impl<T> Drop for Recorder<T> {
    fn drop(&mut self) {
        self.shared.stop.store(true, Relaxed);
    }
}

impl<T: FromRedisValue> Shared<T> {
    fn run(&self, client: usize, profile: ClientProfile) {
        let mut numbers = 0..;
        while !self.stop.load(Relaxed) {
            let Ok(mut connection) = open(&self.uri, profile.timeout) else {
                thread::sleep(RECONNECT_DELAY);
                continue;
            };
            for (_, number) in (0..profile.requests_per_connection).zip(&mut numbers) {
                let (request, sent) = ((self.request)(client, number), self.start.elapsed());
                let Some(reply) = self.send(&request, &mut connection, profile) else { break };
                let (ended, failed) = (self.start.elapsed(), reply.is_err());
                self.attempts.lock().unwrap().push(Attempt { client, number, sent, ended, reply });
                thread::sleep(profile.pause);
                if failed || self.stop.load(Relaxed) {
                    break;
                }
            }
        }
    }

    /// Returns `None` if the request only met redirects, and so was not applied.
    fn send(
        &self,
        request: &Cmd,
        connection: &mut Connection,
        profile: ClientProfile,
    ) -> Option<Result<T, String>> {
        for _ in 0..MAX_REDIRECTS {
            let reply = request.query(connection);
            match reply.as_ref().err().and_then(|error| redirected(&self.uri, error)) {
                Some(owner) => *connection = open(&owner, profile.timeout).ok()?,
                None => return Some(reply.map_err(|error| error.to_string())),
            }
        }
        None
    }
}
