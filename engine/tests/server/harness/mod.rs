//! Starts engines and stock servers on loopback, and talks to them.

mod client;
mod server;

pub use client::{Client, Response};
pub use server::{Program, Server, free_port};

use std::time::{Duration, Instant};

/// How long a test waits for anything before it fails. This detects hangs, and does not measure speed.
pub const WAIT_TIMEOUT: Duration = Duration::from_secs(120);

#[track_caller]
pub fn wait_until(what: &str, mut holds: impl FnMut() -> bool) {
    let started = Instant::now();
    while !holds() {
        assert!(started.elapsed() < WAIT_TIMEOUT, "gave up waiting until {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// Checks a conversation (see [`Client::expect`]) against stock Redis, which validates the expected replies,
/// and then against the engine.
pub fn like_redis(conversation: &str) {
    on_both(Program::Redis, &[], |server| server.client().expect(conversation));
}

/// Runs a check against a stock server, which validates the check, and then against the engine.
pub fn on_both(stock: Program, flags: &[&str], check: impl Fn(&Server)) {
    for program in [stock, Program::Engine] {
        check(&Server::start_program(program, flags));
    }
}
