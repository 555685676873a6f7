//! The arguments of commands, as `COMMAND DOCS` describes them. They are parsed on demand from
//! `syntax.txt`, whose header explains the notation.

const LINES: &str = include_str!("syntax.txt");
/// The suffix that marks a type in the notation, and the type's name in `COMMAND DOCS`.
const TYPES: [(&str, &str); 5] = [
    (":int", "integer"),
    (":float", "double"),
    (":time", "unix-time"),
    (":pattern", "pattern"),
    (":key", "key"),
];

#[derive(Debug, Default)]
pub struct Argument {
    /// What a hint shows for a value. It is empty for a fixed word and for a group.
    pub value_name: &'static str,
    /// The type's name in `COMMAND DOCS`.
    pub type_name: &'static str,
    /// The fixed word that comes first.
    pub token: Option<&'static str>,
    /// For a key, the index of the command's key specification that finds it.
    pub key_spec: Option<usize>,
    pub is_optional: bool,
    pub is_repeated: bool,
    /// The token is repeated with the rest.
    pub repeats_token: bool,
    /// The members of a sequence or a choice.
    pub members: Vec<Self>,
}

/// The arguments of the command with this full name. They are none if it has no line.
pub fn arguments_of(full_name: &str) -> Vec<Argument> {
    let line = LINES.lines().find_map(|line| line.strip_prefix(full_name)?.strip_prefix(' '));
    line.map_or(Vec::new(), |line| Parser(line).sequence())
}

/// Gives each key its specification, of which the command has `specs`. The first key has the first.
/// The others are counted from the end, because `SORT` has specifications for its patterns in between,
/// and the two keys of `LCS` share one.
pub fn number_keys(arguments: &mut [Argument], specs: usize) {
    fn collect<'a>(arguments: &'a mut [Argument], keys: &mut Vec<&'a mut Option<usize>>) {
        for argument in arguments {
            keys.extend((argument.type_name == "key").then_some(&mut argument.key_spec));
            collect(&mut argument.members, keys);
        }
    }
    let mut keys = Vec::new();
    collect(arguments, &mut keys);
    let count = keys.len();
    for (index, key) in keys.into_iter().enumerate() {
        *key = Some(if index == 0 { 0 } else { specs.saturating_sub(count - index) });
    }
}

impl Argument {
    /// Before version 7.2, `redis-cli` shows this name for a value.
    pub fn name(&self) -> String {
        match self.token {
            _ if !self.value_name.is_empty() => self.value_name.into(),
            Some("") => "empty-string".into(),
            Some(token) => token.to_lowercase(),
            None => format!("{}-{}", self.members[0].name(), self.type_name),
        }
    }

    fn group(type_name: &'static str, members: Vec<Self>) -> Self {
        Self { type_name, members, ..Self::default() }
    }

    /// The only member itself, or else a sequence.
    fn of_sequence(members: Vec<Self>) -> Self {
        match <[Self; 1]>::try_from(members) {
            Ok([only]) => only,
            Err(members) => Self::group("block", members),
        }
    }
}

/// The rest of a line. The lines are part of the program, so a malformed one is a bug.
struct Parser(&'static str);

impl Parser {
    fn sequence(&mut self) -> Vec<Argument> {
        let mut members = vec![self.argument()];
        while !self.0.starts_with(" | ") && self.take(" ") {
            members.push(self.argument());
        }
        members
    }

    fn argument(&mut self) -> Argument {
        if self.take("[") {
            return Argument { is_optional: true, ..self.group("]", Argument::of_sequence) };
        }
        let mut argument = match self.token() {
            None => self.value(),
            token if self.take("=") => Argument { token, ..self.value() },
            token => Argument { token, type_name: "pure-token", ..Argument::default() },
        };
        argument.repeats_token = self.take("*");
        argument.is_repeated = argument.repeats_token || self.take("...");
        argument
    }

    fn token(&mut self) -> Option<&'static str> {
        if self.take("'") {
            let token;
            (token, self.0) = self.0.split_once('\'').expect("a quote is closed");
            return Some(token);
        }
        self.0.starts_with(|first: char| first.is_ascii_uppercase()).then(|| self.word())
    }

    fn value(&mut self) -> Argument {
        if self.take("(") {
            return self.group(")", |members| Argument::group("block", members));
        }
        let word = self.word();
        let typed =
            TYPES.iter().find_map(|&(suffix, name)| Some((word.strip_suffix(suffix)?, name)));
        let (value_name, type_name) =
            typed.unwrap_or((word, if word == "key" { "key" } else { "string" }));
        Argument { value_name, type_name, ..Argument::default() }
    }

    /// Reads up to `closer`. If that is no choice, `without_choice` makes the result.
    fn group(&mut self, closer: &str, without_choice: fn(Vec<Argument>) -> Argument) -> Argument {
        let mut choices = vec![self.sequence()];
        while self.take(" | ") {
            choices.push(self.sequence());
        }
        assert!(self.take(closer), "{closer} is missing before: {}", self.0);
        match <[_; 1]>::try_from(choices) {
            Ok([only]) => without_choice(only),
            Err(choices) => {
                Argument::group("oneof", choices.into_iter().map(Argument::of_sequence).collect())
            }
        }
    }

    fn word(&mut self) -> &'static str {
        let is_past = |letter: char| !letter.is_ascii_alphanumeric() && !"-_:".contains(letter);
        let word;
        (word, self.0) = self.0.split_at(self.0.find(is_past).unwrap_or(self.0.len()));
        assert!(!word.is_empty(), "a word is missing before: {}", self.0);
        word
    }

    fn take(&mut self, text: &str) -> bool {
        self.0.strip_prefix(text).map(|rest| self.0 = rest).is_some()
    }
}
