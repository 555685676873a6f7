//! One user: passwords, and selectors of which any one must allow a command.

use super::{Denial, Selector};
use durablestore_base::command::{CommandEntry, CommandTable, Flag, KeyUse};
use durablestore_base::resp::Args;
use durablestore_config::ChannelDefault;
use durablestore_roles::proof::{PasswordHash, hash};
use durablestore_roles::users::is_internal;
use subtle::ConstantTimeEq;

#[derive(Clone)]
pub struct User {
    pub name: Vec<u8>,
    pub enabled: bool,
    /// Any password will do.
    pub no_password: bool,
    /// Only stored and shown. Payloads are checked whatever this flag says.
    skips_sanitizing: bool,
    password_hashes: Vec<PasswordHash>,
    /// The first selector holds the rules that stand outside parentheses.
    pub selectors: Vec<Selector>,
}

#[derive(Debug, thiserror::Error)]
pub enum BadRule {
    #[error("Error in ACL SETUSER modifier '{0}': {1}")]
    Modifier(String, &'static str),
    #[error("Unmatched parenthesis in acl selector starting at '{0}'.")]
    Unclosed(String),
}

impl User {
    /// Switched off, and allowed nothing.
    pub fn new(table: &'static CommandTable, name: &[u8], channels: ChannelDefault) -> Self {
        let selectors = vec![Selector::new(table, channels)];
        Self {
            name: name.into(),
            enabled: false,
            no_password: false,
            skips_sanitizing: false,
            password_hashes: Vec::new(),
            selectors,
        }
    }

    /// After an error the user is half changed, so call this on a copy.
    pub fn apply<R: AsRef<[u8]>>(
        &mut self,
        mut rules: impl Iterator<Item = R>,
        channels: ChannelDefault,
    ) -> Result<(), BadRule> {
        while let Some(first) = rules.next() {
            let mut rule = first.as_ref().to_vec();
            while rule.starts_with(b"(") && !rule.ends_with(b")") {
                let next = rules.next().ok_or_else(|| BadRule::Unclosed(shown(first.as_ref())))?;
                rule.extend([b" ", next.as_ref()].concat());
            }
            self.apply_one(&rule, channels)
                .map_err(|reason| BadRule::Modifier(shown(&rule), reason))?;
        }
        Ok(())
    }

    /// Applies `requirepass`: the user gets this password only, or needs none if it is empty.
    pub fn require(&mut self, password: &str) {
        self.no_password = password.is_empty();
        self.password_hashes =
            (!self.no_password).then(|| hash(password.as_bytes())).into_iter().collect();
    }

    pub fn accepts(&self, given: &PasswordHash) -> bool {
        self.enabled
            && (self.no_password
                || self.password_hashes.iter().any(|known| known.ct_eq(given).into()))
    }

    pub fn passwords(&self) -> &[PasswordHash] {
        &self.password_hashes
    }

    /// The user as a client may see it. An internal user's hashes are removed, because a hash is
    /// enough to sign in by proof.
    pub fn shown(&self) -> Self {
        let mut shown = self.clone();
        shown.password_hashes.retain(|_| !is_internal(&self.name));
        shown
    }

    /// Whether any of the user's key patterns matches.
    pub fn may_name_key(&self, key: &[u8]) -> bool {
        self.selectors.iter().any(|selector| selector.allows_key(key, KeyUse::NOT_KEY))
    }

    /// If every selector refuses, returns the denial of the selector that got furthest.
    #[inline]
    pub fn check(&self, command: &CommandEntry, args: &Args, db: usize) -> Result<(), Denial> {
        if self.selectors[0].allows_everything() || command.is(Flag::NoAuth) {
            return Ok(());
        }
        let mut furthest = Denial::Command;
        for selector in &self.selectors {
            let Err(denial) = selector.check(command, args, db) else { return Ok(()) };
            furthest = furthest.max(denial);
        }
        Err(furthest)
    }

    pub fn flags(&self) -> impl Iterator<Item = &'static str> {
        let sanitizing =
            if self.skips_sanitizing { "skip-sanitize-payload" } else { "sanitize-payload" };
        [
            Some(if self.enabled { "on" } else { "off" }),
            self.no_password.then_some("nopass"),
            Some(sanitizing),
        ]
        .into_iter()
        .flatten()
    }

    pub fn password_hashes(&self) -> impl ExactSizeIterator<Item = String> {
        self.password_hashes.iter().map(hex::encode)
    }

    /// The user's name, and the rules that would recreate the user.
    pub fn declaration(&self) -> Vec<Vec<u8>> {
        let mut words = vec![self.name.clone()];
        words.extend(self.flags().map(Vec::from));
        words.extend(self.password_hashes().map(|hash| format!("#{hash}").into()));
        words.extend(self.selectors[0].rules());
        words.extend(
            self.selectors[1..]
                .iter()
                .map(|selector| [b"(", &selector.rules().join(&b' ')[..], b")"].concat()),
        );
        words
    }

    /// The user's line in an ACL file.
    pub fn line(&self) -> Vec<u8> {
        [b"user ", &self.declaration().join(&b' ')[..]].concat()
    }

    fn apply_one(&mut self, rule: &[u8], channels: ChannelDefault) -> Result<(), &'static str> {
        match (&rule.to_ascii_lowercase()[..], rule) {
            (b"", _) => {}
            (word @ (b"on" | b"off"), _) => self.enabled = word == b"on",
            (word @ (b"nopass" | b"resetpass"), _) => {
                (self.no_password, self.password_hashes) = (word == b"nopass", Vec::new())
            }
            (word @ (b"sanitize-payload" | b"skip-sanitize-payload"), _) => {
                self.skips_sanitizing = word.starts_with(b"skip")
            }
            (b"clearselectors", _) => self.selectors.truncate(1),
            (b"reset", _) => *self = Self::new(self.selectors[0].table(), &self.name, channels),
            (_, [b'>', password @ ..]) => self.add_password(hash(password)),
            (_, [b'#', digits @ ..]) => self.add_password(parse_hash(digits)?),
            (_, [b'<', password @ ..]) => self.remove_password(hash(password))?,
            (_, [b'!', digits @ ..]) => self.remove_password(parse_hash(digits)?)?,
            (_, [b'(', rules @ .., b')']) => {
                let mut selector = Selector::new(self.selectors[0].table(), channels);
                // In a file, a word that ends in a parenthesis would end the selector.
                let apply = |rule: &[u8]| {
                    if rule.ends_with(b")") { Err("Syntax error") } else { selector.apply(rule) }
                };
                rules
                    .split(|&byte| byte == b' ')
                    .filter(|rule| !rule.is_empty())
                    .try_for_each(apply)?;
                self.selectors.push(selector);
            }
            _ => self.selectors[0].apply(rule)?,
        }
        Ok(())
    }

    fn add_password(&mut self, hash: PasswordHash) {
        self.no_password = false;
        if !self.password_hashes.contains(&hash) {
            self.password_hashes.push(hash);
        }
    }

    fn remove_password(&mut self, hash: PasswordHash) -> Result<(), &'static str> {
        let removed = self.password_hashes.extract_if(.., |known| *known == hash).next();
        removed
            .map(drop)
            .ok_or("The password you are trying to remove from the user does not exist")
    }
}

fn parse_hash(digits: &[u8]) -> Result<PasswordHash, &'static str> {
    let mut hash = [0; 32];
    let is_valid = hex::decode_to_slice(digits, &mut hash).is_ok()
        && !digits.iter().any(u8::is_ascii_uppercase);
    is_valid.then_some(hash).ok_or("The password hash must be exactly 64 characters and contain only lowercase hexadecimal characters")
}

/// A rule as an error message shows it. Messages may reach a log, so a password is left out.
fn shown(rule: &[u8]) -> String {
    match rule {
        [sign @ (b'<' | b'>'), ..] => format!("{}...", char::from(*sign)),
        _ => durablestore_base::command::parse::shown(rule).into(),
    }
}
