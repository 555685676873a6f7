//! The 24 bits in which an entry records how it is used, for eviction.
//!
//! ```text
//! by recency     the second of the last use, modulo 2^24 (194 days)
//! by frequency   the minute of the last decay (16 bits) | a logarithmic counter (8 bits)
//! ```

use super::Entry;
use durablestore_base::time::UnixMillis;
use durablestore_config::{Config, MaxmemoryPolicy};

const SECONDS_MASK: u32 = (1 << 24) - 1;
/// A new key's LFU counter starts above zero, or the key would be evicted before it had a chance to
/// be used.
const INITIAL_COUNT: u8 = 5;

#[derive(Clone, Copy, Debug)]
pub struct Usage {
    pub by_frequency: bool,
    log_factor: u64,
    decay_minutes: u64,
}

impl Usage {
    pub fn new(config: &Config) -> Self {
        use MaxmemoryPolicy::{AllKeysLfu, VolatileLfu};
        Self {
            by_frequency: matches!(config.maxmemory_policy, AllKeysLfu | VolatileLfu),
            log_factor: config.lfu_log_factor.into(),
            decay_minutes: config.lfu_decay_time.into(),
        }
    }

    pub fn fresh(self, now: UnixMillis) -> u32 {
        if self.by_frequency {
            Self::with_frequency(INITIAL_COUNT, now)
        } else {
            Self::with_idle_seconds(0, now)
        }
    }

    #[inline]
    pub fn touched(self, usage: u32, now: UnixMillis) -> u32 {
        if !self.by_frequency {
            return Self::with_idle_seconds(0, now);
        }
        let count = self.frequency(usage, now);
        let odds = u64::from(count.saturating_sub(INITIAL_COUNT)) * self.log_factor;
        Self::with_frequency(count.saturating_add((fastrand::u64(..=odds) == 0).into()), now)
    }

    /// Restores the idle time or frequency that was saved with an entry, if the eviction policy
    /// uses it.
    pub fn restore(self, entry: &Entry, idle: Option<u64>, frequency: Option<u8>, now: UnixMillis) {
        match (frequency, idle) {
            (Some(count), _) if self.by_frequency => {
                entry.set_usage(Self::with_frequency(count, now))
            }
            (_, Some(idle)) if !self.by_frequency => {
                entry.set_usage(Self::with_idle_seconds(idle, now))
            }
            _ => {}
        }
    }

    pub fn idle_seconds(usage: u32, now: UnixMillis) -> u32 {
        (now.seconds() as u32).wrapping_sub(usage) & SECONDS_MASK
    }

    pub fn frequency(self, usage: u32, now: UnixMillis) -> u8 {
        let elapsed = minute(now).wrapping_sub((usage >> 8) as u16);
        let decay = u64::from(elapsed).checked_div(self.decay_minutes).unwrap_or(0);
        u64::from(usage as u8).saturating_sub(decay) as u8
    }

    pub fn with_idle_seconds(idle: u64, now: UnixMillis) -> u32 {
        (now.seconds() as u32).wrapping_sub(idle.min(SECONDS_MASK.into()) as u32) & SECONDS_MASK
    }

    pub fn with_frequency(count: u8, now: UnixMillis) -> u32 {
        u32::from(minute(now)) << 8 | u32::from(count)
    }
}

fn minute(now: UnixMillis) -> u16 {
    (now.seconds() / 60) as u16
}
