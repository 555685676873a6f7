//! Compiles a POSIX extended regular expression over bytes, with the escapes that Redis adds, by
//! translating it for the `regex` crate. Matching then takes time proportional to the text.
//!
//! The two syntaxes differ in brackets, where POSIX has no escapes, and in what stands for itself.

use crate::prelude::*;
use durablestore_base::number::parse_u64;
use regex::bytes::{Regex, RegexBuilder};

const MAX_COMPILED_SIZE: usize = 1 << 20;
/// The limit for all the patterns of one command, each of which gets an equal share.
const MAX_TOTAL_SIZE: usize = 8 << 20;
const MAX_REPETITION: u64 = 255;
const CLASSES: [&str; 12] = [
    "alnum", "alpha", "blank", "cntrl", "digit", "graph", "lower", "print", "punct", "space",
    "upper", "xdigit",
];

type Translated = Result<String, CommandError>;

/// `count` is how many patterns the command has.
pub fn compile(pattern: &[u8], ignores_case: bool, count: usize) -> Result<Regex, CommandError> {
    if pattern.is_empty() {
        return Err(err!("regular expression is empty"));
    }
    let mut builder = RegexBuilder::new(&translate(pattern)?);
    builder.unicode(false).dot_matches_new_line(true).case_insensitive(ignores_case);
    let limit = MAX_COMPILED_SIZE.min(MAX_TOTAL_SIZE / count);
    builder.size_limit(limit).dfa_size_limit(2 * limit).build().map_err(|error| match error {
        regex::Error::CompiledTooBig(_) => invalid("Out of memory"),
        _ => invalid("Invalid regexp"),
    })
}

fn translate(mut rest: &[u8]) -> Translated {
    let (mut out, mut depth, mut has_operand) = (String::new(), 0, false);
    while let Some(&byte) = rest.split_off_first() {
        let (part, is_operand) = match byte {
            b'*' | b'+' | b'?' | b'{' => {
                let empty = if has_operand { "" } else { "(?:)" };
                (empty.to_owned() + &repetition(byte, &mut rest)?, true)
            }
            b'(' => {
                let flags = rest
                    .strip_prefix(b"?")
                    .map(|it| it.iter().take_while(|it| b"i-".contains(it)).count());
                let head = flags.and_then(|len| rest.get(..len + 2));
                let head = head
                    .filter(|head| head.ends_with(b":") || head.ends_with(b")"))
                    .unwrap_or_default();
                rest = &rest[head.len()..];
                depth += usize::from(!head.ends_with(b")"));
                // A search would take memory for each group that captures, times each state.
                let head = if head.is_empty() { b"?:" } else { head };
                (format!("({}", head.escape_ascii()), false)
            }
            b')' if depth > 0 => {
                depth -= 1;
                (")".into(), true)
            }
            b'|' => ("|".into(), false),
            b'.' | b'^' | b'$' => (char::from(byte).into(), true),
            b'[' => (bracket(&mut rest)?, true),
            b'\\' => (escape(&mut rest)?, true),
            _ => (literal(byte), true),
        };
        out += &part;
        has_operand = is_operand;
    }
    if depth > 0 { Err(invalid("Missing ')'")) } else { Ok(out) }
}

fn repetition(operator: u8, rest: &mut &[u8]) -> Translated {
    let mut out = String::from(char::from(operator));
    if operator == b'{' {
        let inside = take_until(rest, b"}").ok_or_else(|| invalid("Missing '}'"))?;
        let malformed = || invalid("Invalid contents of {}");
        let counts = inside.splitn(2, |&byte| byte == b',').map(|text| match text {
            [] if !inside.is_empty() => Ok(None),
            _ => parse_u64(text).map(Some).ok_or_else(malformed),
        });
        let counts = counts.collect::<Result<Vec<_>, _>>()?;
        let (min, max) = (counts[0].unwrap_or(0), counts[counts.len() - 1]);
        if max.is_some_and(|max| max < min) {
            return Err(malformed());
        }
        if max.unwrap_or(min) > MAX_REPETITION {
            return Err(invalid("Maximum repetition in {} larger than 255"));
        }
        out = format!("{{{min},{}}}", max.map(|max| max.to_string()).unwrap_or_default());
    }
    match rest.first() {
        Some(b'*' | b'+') => return Err(invalid("Invalid use of repetition operators")),
        // A lazy repetition matches the same elements as a greedy one.
        Some(b'?') => *rest = &rest[1..],
        _ => {}
    }
    Ok(out)
}

fn bracket(rest: &mut &[u8]) -> Translated {
    let is_negated = rest.strip_prefix(b"^").map(|after| *rest = after).is_some();
    let mut members = String::new();
    loop {
        match **rest {
            [] => return Err(invalid("Missing ']'")),
            [b']', ..] if !members.is_empty() => break,
            [low, b'-', high, ..] if high != b']' => {
                if low > high {
                    return Err(invalid("Invalid character range"));
                }
                members += &format!("{}-{}", literal(low), literal(high));
                *rest = &rest[3..];
            }
            [b'[', b'.' | b'=', ..] => return Err(invalid("Unknown collating element")),
            [b'[', b':', ..] => {
                *rest = &rest[2..];
                let name = take_until(rest, b":]");
                let class = CLASSES.iter().find(|class| Some(class.as_bytes()) == name);
                members += &format!(
                    "[:{}:]",
                    class.ok_or_else(|| invalid("Unknown character class name"))?
                );
            }
            [byte, ..] => {
                members += &literal(byte);
                *rest = &rest[1..];
            }
        }
    }
    *rest = &rest[1..];
    Ok(format!("[{}{members}]", if is_negated { "^" } else { "" }))
}

fn escape(rest: &mut &[u8]) -> Translated {
    let &byte = rest.split_off_first().ok_or_else(|| invalid("Trailing backslash"))?;
    Ok(match byte {
        b'0'..=b'9' => return Err(err!("regular expression backreferences are not supported")),
        _ if b"bBdDsSwW<>afnrt".contains(&byte) => format!("\\{}", char::from(byte)),
        b'e' => literal(0x1b),
        b'Q' => {
            let quoted = take_until(rest, b"\\E").unwrap_or_else(|| std::mem::take(rest));
            quoted.iter().map(|&byte| literal(byte)).collect()
        }
        b'x' => {
            let digits = match rest.strip_prefix(b"{").map(|after| *rest = after) {
                Some(()) => take_until(rest, b"}").ok_or_else(|| invalid("Missing '}'"))?,
                None => {
                    let len = rest.iter().take(2).take_while(|it| it.is_ascii_hexdigit()).count();
                    rest.split_off(..len).expect("they were just counted")
                }
            };
            let byte = u8::from_str_radix(&format!("0{}", digits.escape_ascii()), 16);
            literal(byte.map_err(|_| invalid("Invalid contents of {}"))?)
        }
        _ => literal(byte),
    })
}

/// Takes the bytes before `end`, and drops `end`.
fn take_until<'a>(rest: &mut &'a [u8], end: &[u8]) -> Option<&'a [u8]> {
    let taken = rest.split_off(..memchr::memmem::find(rest, end)?)?;
    *rest = &rest[end.len()..];
    Some(taken)
}

fn literal(byte: u8) -> String {
    format!("\\x{byte:02x}")
}

fn invalid(reason: &str) -> CommandError {
    err!("invalid regular expression: {reason}")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_group_captures() {
        let regex = compile(b"^(a|(b))()(?i:c)+$", false, 1).unwrap();
        assert!(regex.is_match(b"bCc"));
        assert_eq!(regex.captures_len(), 1);
    }
}
