//! The commit point: the offset up to which writes are as durable as the settings promise.
//!
//! A reply leaves only when the commit point has passed what it depends on. Anyone may watch the
//! point; only the holder of the one [`Committer`] can move it.
//!
//! The same type also tracks how far the stream is logged and synced. Replies wait for `Gate::committed`.

use durablestore_base::Offset;
use parking_lot::Mutex;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::task::{Poll, Waker};

pub fn commit_point() -> (Committer, CommitPoint) {
    let point = CommitPoint(Arc::default());
    (Committer(point.clone()), point)
}

#[derive(Default)]
struct Shared {
    reached: AtomicU64,
    /// Whether `waiting.fault` is set, so that the usual case takes no lock.
    faulted: AtomicBool,
    waiting: Mutex<Waiting>,
}

#[derive(Default)]
struct Waiting {
    tasks: Vec<(Offset, Waker)>,
    fault: Option<Arc<str>>,
}

/// Where the commit point stood at one moment. Only a [`CommitPoint`] can make one, and replies are
/// released only against one.
#[derive(Clone, Debug)]
pub struct Progress {
    reached: Offset,
    fault: Option<Arc<str>>,
}

impl Progress {
    pub fn reached(&self) -> Offset {
        self.reached
    }

    /// The error for replies that depend on writes past the point, while the point cannot move.
    pub fn fault(&self) -> Option<&str> {
        self.fault.as_deref()
    }
}

#[derive(Clone)]
pub struct CommitPoint(Arc<Shared>);

impl CommitPoint {
    pub fn reached(&self) -> Offset {
        Offset(self.0.reached.load(Ordering::Acquire))
    }

    pub fn progress(&self) -> Progress {
        let faulted = self.0.faulted.load(Ordering::Acquire);
        let fault = if faulted { self.0.waiting.lock().fault.clone() } else { None };
        Progress { reached: self.reached(), fault }
    }

    /// Waits until the point has reached `offset` or is faulted.
    pub async fn wait(&self, offset: Offset) -> Progress {
        let mut registered: Option<Waker> = None;
        std::future::poll_fn(|task| {
            // A task that is polled for other reasons must not pile up wakers behind a slow disk.
            let known = registered.take().is_some_and(|waker| waker.will_wake(task.waker()));
            let mut waiting = self.0.waiting.lock();
            if self.reached() >= offset || waiting.fault.is_some() {
                return Poll::Ready(Progress {
                    reached: self.reached(),
                    fault: waiting.fault.clone(),
                });
            }
            let listed =
                |(at, waker): &(Offset, Waker)| *at == offset && waker.will_wake(task.waker());
            if !(known && waiting.tasks.iter().any(listed)) {
                waiting.tasks.push((offset, task.waker().clone()));
            }
            registered = Some(task.waker().clone());
            Poll::Pending
        })
        .await
    }
}

/// The right to move one point.
pub struct Committer(CommitPoint);

impl Committer {
    pub fn point(&self) -> &CommitPoint {
        &self.0
    }

    /// Releases every reply that depends on no more than `offset`. The point never moves back.
    pub fn advance(&self, offset: Offset) {
        let shared = &self.0.0;
        if shared.reached.fetch_max(offset.0, Ordering::AcqRel) < offset.0 {
            let due: Vec<_> =
                shared.waiting.lock().tasks.extract_if(.., |task| task.0 <= offset).collect();
            due.into_iter().for_each(|(_, task)| task.wake());
        }
    }

    /// Starts over, for data that has been replaced. Nothing may be waiting for an earlier offset.
    pub fn reset(&self, offset: Offset) {
        self.0.0.reached.store(0, Ordering::Release);
        self.advance(offset);
    }

    /// Answers every reply past the point with `error` (its code first, as in `MISCONF ...`), now
    /// and until [`recover`](Self::recover).
    pub fn fail(&self, error: &str) {
        let mut waiting = self.0.0.waiting.lock();
        waiting.fault = Some(error.into());
        self.0.0.faulted.store(true, Ordering::Release);
        waiting.tasks.drain(..).for_each(|(_, task)| task.wake());
    }

    pub fn recover(&self) {
        let mut waiting = self.0.0.waiting.lock();
        waiting.fault = None;
        self.0.0.faulted.store(false, Ordering::Release);
    }
}
