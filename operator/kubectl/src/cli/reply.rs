//! A reply as text: numbered and quoted for a terminal, and bare for a pipe.

use durablestore_config::quote;
use redis::{ServerError, Value};

/// Formats a reply for a terminal. Control bytes are escaped, so that no value can act on the
/// terminal.
pub fn for_terminal(value: &Value) -> String {
    match (value, items(value)) {
        (_, Some(items)) if items.is_empty() => "(empty)".into(),
        (_, Some(items)) => {
            let width = items.len().to_string().len();
            let indent = format!("\n{}", " ".repeat(width + 2));
            let numbered = items.iter().zip(1..).map(|(item, number)| {
                format!("{number:>width$}) {}", for_terminal(item).replace('\n', &indent))
            });
            Vec::from_iter(numbered).join("\n")
        }
        (Value::Nil, _) => "(nil)".into(),
        (Value::Int(number), _) => format!("(integer) {number}"),
        (Value::ServerError(refusal), _) => format!("(error) {}", error(refusal)),
        _ => {
            let bytes = scalar_bytes(value);
            let is_plain = |letter: char| !letter.is_control() || letter == '\n';
            // Text of several lines, such as that of INFO, is shown unquoted.
            match str::from_utf8(&bytes).map(|text| text.replace("\r\n", "\n")) {
                Ok(text) if text.contains('\n') && text.chars().all(is_plain) => {
                    text.trim_end().into()
                }
                _ => quote(&bytes),
            }
        }
    }
}

/// Formats a reply for a pipe: the bytes of each value, and a line break after each.
pub fn raw(value: &Value) -> Vec<u8> {
    match items(value) {
        Some(items) => items.into_iter().flat_map(raw).collect(),
        None => [scalar_bytes(value), b"\n".into()].concat(),
    }
}

pub fn error(error: &ServerError) -> String {
    format!("{} {}", error.code(), error.details().unwrap_or_default()).trim_end().into()
}

fn items(value: &Value) -> Option<Vec<&Value>> {
    match value {
        Value::Array(items) | Value::Set(items) | Value::Push { data: items, .. } => {
            Some(items.iter().collect())
        }
        Value::Map(pairs) => Some(pairs.iter().flat_map(|(key, value)| [key, value]).collect()),
        _ => None,
    }
}

fn scalar_bytes(value: &Value) -> Vec<u8> {
    match value {
        Value::Nil => Vec::new(),
        Value::Okay => b"OK".into(),
        Value::Int(number) => number.to_string().into(),
        Value::Double(number) => number.to_string().into(),
        Value::Boolean(truth) => truth.to_string().into(),
        Value::BulkString(bytes) => bytes.clone(),
        Value::SimpleString(text) | Value::VerbatimString { text, .. } => text.clone().into(),
        Value::ServerError(refusal) => error(refusal).into(),
        other => format!("{other:?}").into(),
    }
}

#[cfg(test)]
mod tests {
    use redis::parse_redis_value;

    use super::*;

    #[test]
    fn a_terminal_gets_numbers_and_escapes_and_a_pipe_gets_the_bytes() {
        let reply = b"*4\r\n:7\r\n*2\r\n$3\r\na b\r\n$-1\r\n$5\r\n\x1b[2J\n\r\n-ERR no\r\n";
        let reply = parse_redis_value(reply).unwrap();
        let shown =
            "1) (integer) 7\n2) 1) \"a b\"\n   2) (nil)\n3) \"\\x1b[2J\\n\"\n4) (error) ERR no";
        assert_eq!(for_terminal(&reply), shown);
        assert_eq!(raw(&reply), b"7\na b\n\n\x1b[2J\n\nERR no\n");
    }

    #[test]
    fn lines_of_text_are_shown_as_lines() {
        let info = Value::BulkString(b"# Server\r\nport:6379\r\n".into());
        assert_eq!(for_terminal(&info), "# Server\nport:6379");
    }
}
