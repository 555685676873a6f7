//! The `#!` line of a script or a library, and the flags by which a script says what it will do.

use durablestore_base::command::parse::shown;
use durablestore_base::command::{CommandError, Flag, Flags, err};
use durablestore_config::split_args;

bitflags::bitflags! {
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
    pub struct ScriptFlags: u8 {
        const NO_WRITES = 1;
        const ALLOW_OOM = 1 << 1;
        const ALLOW_STALE = 1 << 2;
        const NO_CLUSTER = 1 << 3;
        const ALLOW_CROSS_SLOT_KEYS = 1 << 4;
    }
}

const NAMES: [(&str, ScriptFlags); 5] = [
    ("no-writes", ScriptFlags::NO_WRITES),
    ("allow-oom", ScriptFlags::ALLOW_OOM),
    ("allow-stale", ScriptFlags::ALLOW_STALE),
    ("no-cluster", ScriptFlags::NO_CLUSTER),
    ("allow-cross-slot-keys", ScriptFlags::ALLOW_CROSS_SLOT_KEYS),
];

impl ScriptFlags {
    pub fn named(name: &[u8]) -> Option<Self> {
        NAMES.iter().find(|(known, _)| known.as_bytes() == name).map(|&(_, flag)| flag)
    }

    pub fn names(self) -> Vec<&'static str> {
        NAMES.iter().filter(|&&(_, flag)| self.contains(flag)).map(|&(name, _)| name).collect()
    }

    /// The flags with which to admit a command that runs a script with these script flags.
    pub fn applied_to(self, command: Flags) -> Flags {
        let implied: &[Flag] = if self.contains(Self::NO_WRITES) {
            &[]
        } else if self.contains(Self::ALLOW_OOM) {
            &[Flag::Write]
        } else {
            &[Flag::Write, Flag::DenyOom]
        };
        let flags = command.without(Flag::MayWrite).union(Flags::of(implied));
        if self.contains(Self::ALLOW_STALE) { flags } else { flags.without(Flag::Stale) }
    }
}

/// A script's flags, if it has a `#!` line, and its code.
pub fn of_script(source: &[u8]) -> Result<(Option<ScriptFlags>, &[u8]), CommandError> {
    if !source.starts_with(b"#!") {
        return Ok((None, source));
    }
    let (line, code) = first_line(source).ok_or_else(|| err!("Invalid script shebang"))?;
    let words = split_args(line).map_err(|_| err!("Invalid engine in script shebang"))?;
    if words[0] != b"#!lua" {
        return Err(err!("Unexpected engine in script shebang: {}", shown(&words[0])));
    }
    let mut flags = ScriptFlags::empty();
    for word in &words[1..] {
        let list = word
            .strip_prefix(b"flags=")
            .ok_or_else(|| err!("Unknown lua shebang option: {}", shown(word)))?;
        for name in list.split(|&byte| byte == b',').filter(|_| !list.is_empty()) {
            flags |= ScriptFlags::named(name)
                .ok_or_else(|| err!("Unexpected flag in script shebang: {}", shown(name)))?;
        }
    }
    Ok((Some(flags), code))
}

/// A library's name and its code.
pub fn of_library(source: &[u8]) -> Result<(String, &[u8]), CommandError> {
    if !source.starts_with(b"#!") {
        return Err(err!("Missing library metadata"));
    }
    let invalid = || err!("Invalid library metadata");
    let (line, code) = first_line(source).ok_or_else(invalid)?;
    let words = split_args(line).map_err(|_| invalid())?;
    let mut name = None;
    for word in &words[1..] {
        let Some((_, value)) =
            word.split_at_checked(5).filter(|(key, _)| key.eq_ignore_ascii_case(b"name="))
        else {
            return Err(err!("Invalid metadata value given: {}", shown(word)));
        };
        if name.replace(value).is_some() {
            return Err(err!("Invalid metadata value, name argument was given multiple times"));
        }
    }
    let name = name.ok_or_else(|| err!("Library name was not given"))?;
    let name = identifier(name).map_err(|problem| err!("{problem}"))?;
    let engine = &words[0][2..];
    if !engine.eq_ignore_ascii_case(b"lua") {
        return Err(err!("Engine '{}' not found", shown(engine)));
    }
    Ok((name, code))
}

/// Checks the name of a library or a function.
pub fn identifier(name: &[u8]) -> Result<String, &'static str> {
    if name.is_empty() || !name.iter().all(|&byte| byte.is_ascii_alphanumeric() || byte == b'_') {
        return Err(
            "Library names can only contain letters, numbers, or underscores(_) and must be at least one character long",
        );
    }
    Ok(String::from_utf8_lossy(name).into_owned())
}

/// Splits off the first line. The rest keeps the line break, so that line numbers in errors stay
/// correct.
fn first_line(source: &[u8]) -> Option<(&[u8], &[u8])> {
    Some(source.split_at(memchr::memchr(b'\n', source)?))
}
