//! Times and durations, as the tools read them from flags and print them.

/// Parses RFC 3339 or Unix seconds into Unix seconds.
pub fn parse_time(text: &str) -> Result<i64, &'static str> {
    let stamped = || text.trim().parse::<jiff::Timestamp>().map(|time| time.as_second());
    text.parse()
        .or_else(|_| stamped())
        .map_err(|_| "a time needs its offset from UTC, as in 2026-01-31T14:05:00Z")
}

/// Parses a duration such as `90m` into seconds.
pub fn parse_seconds(text: &str) -> Result<i64, &'static str> {
    let days = jiff::SpanRelativeTo::days_are_24_hours();
    let length = text.trim().parse::<jiff::Span>().and_then(|span| span.to_duration(days));
    let seconds = length.ok().map(|length| length.as_secs()).filter(|seconds| *seconds > 0);
    seconds.ok_or("write a length of time with its unit, such as 90m, 12h or 30d")
}

/// Formats Unix seconds as RFC 3339.
pub fn format_time(seconds: i64) -> String {
    jiff::Timestamp::from_second(seconds).map_or(seconds.to_string(), |time| time.to_string())
}
