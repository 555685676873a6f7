//! Key names, as the tools print them.

/// Formats a key in quotes and on one line, whatever bytes it contains.
pub fn format_key(key: &[u8]) -> String {
    match str::from_utf8(key) {
        Ok(text) => format!("{text:?}"),
        Err(_) => format!("\"{}\"", key.escape_ascii()),
    }
}
