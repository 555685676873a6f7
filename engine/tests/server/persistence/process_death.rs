//! A process that is killed loses nothing that it acknowledged, whatever `appendfsync` says.

use super::AOF;
use crate::harness::{Program, Server, wait_until};
use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::atomic::{AtomicI64, Ordering::SeqCst};

/// Clients that each increment a pair of counters in transactions, while the log is rewritten often.
#[derive(Default)]
pub struct Counters([AtomicI64; 3]);

impl Counters {
    pub const REWRITE_OFTEN: &[&str] = &["--auto-aof-rewrite-min-size", "2kb", "--hz", "100"];

    /// Increments the counters until `before_kill` returns, then kills the server. `before_kill` begins once every
    /// client is writing.
    pub fn count_until(&self, server: &mut Server, before_kill: impl FnOnce(&Server)) {
        std::thread::scope(|scope| {
            for (index, acknowledged) in self.0.iter().enumerate() {
                let mut client = server.client();
                let request = format!("MULTI\r\nINCR a{index}\r\nINCR b{index}\r\nEXEC\r\n");
                scope.spawn(move || {
                    while client.stream().write_all(request.as_bytes()).is_ok()
                        && let Some(reply) = (0..4).map(|_| client.try_read()).last().flatten()
                        && reply.to_string().starts_with('[')
                    {
                        acknowledged.store(reply.items()[0].integer(), SeqCst);
                    }
                });
            }
            // The clients go on for as long as the server lives, so the server must be killed after a panic
            // too.
            let outcome = catch_unwind(AssertUnwindSafe(|| {
                self.wait_for_more();
                before_kill(server);
            }));
            server.kill();
            outcome.unwrap_or_else(|panic| resume_unwind(panic));
        });
    }

    pub fn wait_for_more(&self) {
        let targets = self.acknowledged().map(|count| count + fastrand::i64(1..100));
        wait_until("every client has counted on", || {
            self.acknowledged().iter().zip(targets).all(|(count, target)| *count >= target)
        });
    }

    pub fn acknowledged(&self) -> [i64; 3] {
        self.0.each_ref().map(|count| count.load(SeqCst))
    }

    /// The counters of each pair must be equal, no lower than `promised`, and at most one past what was
    /// acknowledged.
    #[track_caller]
    pub fn assert_kept(&self, server: &Server, promised: [i64; 3]) {
        let mut client = server.client();
        for (index, acknowledged) in self.0.iter().enumerate() {
            let [a, b] =
                ["a", "b"].map(|key| client.call(&format!("INCRBY {key}{index} 0")).integer());
            assert_eq!(a, b, "a transaction was split");
            let allowed = promised[index]..=acknowledged.swap(a, SeqCst) + 1;
            assert!(allowed.contains(&a), "counter {index} is {a}, outside {allowed:?}");
        }
    }
}

#[test]
fn acknowledged_writes_survive_sigkill_under_every_fsync_policy() {
    for policy in ["always", "everysec", "no"] {
        let flags = [AOF, Counters::REWRITE_OFTEN, &["--appendfsync", policy]].concat();
        let (mut server, counters) = (Server::start(&flags), Counters::default());
        for _ in 0..4 {
            counters.count_until(&mut server, |_| {});
            server = server.restart_as(Program::Engine, &flags);
            counters.assert_kept(&server, counters.acknowledged());
        }
    }
}
