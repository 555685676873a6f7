//! The settings with a format of their own: save points, and the limits on client buffers.

use crate::format::{ValueFormat, parse_memory};

/// A snapshot is due once this many seconds have passed and this many changes have been made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SavePoint {
    pub seconds: u64,
    pub changes: u64,
}

/// `3600 1 300 100`, or nothing.
pub struct SavePoints;

impl ValueFormat<Vec<SavePoint>> for SavePoints {
    const HAS_WORDS: bool = true;

    fn parse(&self, text: &str, _: &Vec<SavePoint>) -> Result<Vec<SavePoint>, String> {
        let words: Vec<_> = text.split_ascii_whitespace().collect();
        let point = |pair: &[&str]| {
            let seconds = pair[0].parse::<u32>().ok().filter(|&seconds| seconds > 0)?;
            Some(SavePoint { seconds: seconds.into(), changes: pair.get(1)?.parse().ok()? })
        };
        words
            .chunks(2)
            .map(point)
            .collect::<Option<_>>()
            .ok_or_else(|| "Invalid save parameters".into())
    }

    fn show(&self, points: &Vec<SavePoint>) -> String {
        points
            .iter()
            .map(|point| format!("{} {}", point.seconds, point.changes))
            .collect::<Vec<_>>()
            .join(" ")
    }
}

/// A client is disconnected when its output buffer reaches `hard` bytes, or has been at `soft`
/// bytes for `soft_seconds`. Zero means no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputLimit {
    pub hard: usize,
    pub soft: usize,
    pub soft_seconds: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputLimits {
    pub normal: OutputLimit,
    pub replica: OutputLimit,
    pub pubsub: OutputLimit,
}

/// `pubsub 32mb 8mb 60`, for one or more client classes. A class that is left out keeps its limits.
pub struct LimitsByClass;

impl ValueFormat<OutputLimits> for LimitsByClass {
    const HAS_WORDS: bool = true;

    fn parse(&self, text: &str, old: &OutputLimits) -> Result<OutputLimits, String> {
        let (mut limits, words) = (*old, text.split_ascii_whitespace().collect::<Vec<_>>());
        let ([_, ..], (groups, [])) = (&words[..], words.as_chunks()) else {
            return Err("Wrong number of arguments in buffer limit configuration.".into());
        };
        for [class, hard, soft, seconds] in groups {
            let limit = match &*class.to_ascii_lowercase() {
                "normal" => &mut limits.normal,
                "replica" | "slave" => &mut limits.replica,
                "pubsub" => &mut limits.pubsub,
                _ => {
                    return Err(
                        "Invalid client class specified in buffer limit configuration.".into()
                    );
                }
            };
            let size = |text| usize::try_from(parse_memory(text)?).ok();
            let (Some(hard), Some(soft), Ok(soft_seconds)) =
                (size(hard), size(soft), seconds.parse())
            else {
                return Err(
                    "Error in hard, soft or soft_seconds setting in buffer limit configuration."
                        .into(),
                );
            };
            *limit = OutputLimit { hard, soft, soft_seconds };
        }
        Ok(limits)
    }

    fn show(&self, limits: &OutputLimits) -> String {
        let classes =
            [("normal", limits.normal), ("slave", limits.replica), ("pubsub", limits.pubsub)];
        classes
            .map(|(class, limit)| {
                format!("{class} {} {} {}", limit.hard, limit.soft, limit.soft_seconds)
            })
            .join(" ")
    }
}

/// An amount of memory, in bytes or as a percentage of another amount.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MemoryAmount {
    Bytes(usize),
    Percent(u8),
}

impl Default for MemoryAmount {
    fn default() -> Self {
        Self::Bytes(0)
    }
}

impl MemoryAmount {
    pub fn of(self, whole: usize) -> usize {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Percent(percent) => (whole as u128 * u128::from(percent) / 100) as usize,
        }
    }
}

/// `64mb` or `10%`.
pub struct SizeOrPercent;

impl ValueFormat<MemoryAmount> for SizeOrPercent {
    fn parse(&self, text: &str, _: &MemoryAmount) -> Result<MemoryAmount, String> {
        let amount = match text.strip_suffix('%').map(str::parse::<u64>) {
            Some(Ok(percent @ ..=100)) => Some(MemoryAmount::Percent(percent as u8)),
            Some(Ok(_)) => return Err("percentage argument must be less or equal to 100".into()),
            Some(Err(_)) => None,
            None => {
                parse_memory(text).and_then(|bytes| bytes.try_into().ok()).map(MemoryAmount::Bytes)
            }
        };
        amount.ok_or_else(|| "argument must be a memory or percent value".into())
    }

    fn show(&self, amount: &MemoryAmount) -> String {
        match amount {
            MemoryAmount::Bytes(bytes) => bytes.to_string(),
            MemoryAmount::Percent(percent) => format!("{percent}%"),
        }
    }
}
