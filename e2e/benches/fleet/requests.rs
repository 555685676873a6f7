//! The operator's own count of its requests to the API server.

use std::thread::sleep;
use std::time::{Duration, Instant};

/// Longer than the operator's polling interval.
const QUIET_INTERVAL: Duration = Duration::from_secs(6);

#[derive(Clone, Copy)]
pub struct Requests {
    reads: u64,
    pub writes: u64,
    lease: u64,
}

impl Requests {
    /// Reads the totals from the operator's `/metrics`.
    pub fn parse(page: &str) -> Self {
        let mut requests = Self { reads: 0, writes: 0, lease: 0 };
        for line in
            page.lines().filter(|line| line.starts_with("durablestore_operator_api_requests"))
        {
            let count: u64 = line.rsplit(' ').next().unwrap().parse().unwrap();
            match (line.contains(r#"purpose="lease""#), line.contains(r#"method="GET""#)) {
                (true, _) => requests.lease += count,
                (false, true) => requests.reads += count,
                (false, false) => requests.writes += count,
            }
        }
        assert_ne!(requests.lease, 0, "the operator counts its requests");
        requests
    }

    pub fn during<T>(so_far: impl Fn() -> Self, work: impl FnOnce() -> T) -> (T, Self) {
        let before = so_far();
        (work(), so_far().since(before))
    }

    /// Waits for the events that follow the last Ready. An operator that never stops writing is measured anyway.
    pub fn wait_until_settled(so_far: impl Fn() -> Self) {
        let began = Instant::now();
        while Self::during(&so_far, || sleep(QUIET_INTERVAL)).1.writes > 0
            && began.elapsed() < 5 * QUIET_INTERVAL
        {}
    }

    pub fn since(self, earlier: Self) -> Self {
        let rise = |now: u64, then| now.checked_sub(then).expect("the operator has not restarted");
        Self {
            reads: rise(self.reads, earlier.reads),
            writes: rise(self.writes, earlier.writes),
            lease: rise(self.lease, earlier.lease),
        }
    }
}

impl std::fmt::Display for Requests {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        let Self { reads, writes, lease } = self;
        write!(out, "{reads} reads, {writes} writes, {lease} requests for the lease")
    }
}
