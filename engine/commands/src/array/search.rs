//! `ARGREP`: the elements of a range whose text meets some predicates.

use super::{index, limit, posix_regex, reply_found, walk};
use crate::prelude::*;
use durablestore_base::glob;
use durablestore_data::value::Array;
use regex::bytes::Regex;

const MAX_PREDICATES: usize = 250;
const MAX_REGEX_LEN: usize = 2048;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Exact,
    Substring,
    Glob,
    Regex,
}

enum Predicate {
    /// Under `NOCASE`, the text is in lower case.
    Exact(Vec<u8>),
    Substring(Vec<u8>),
    Glob(Vec<u8>),
    Regex(Regex),
}

struct Search {
    predicates: Vec<Predicate>,
    needs_all: bool,
    ignores_case: bool,
    with_values: bool,
    limit: usize,
}

pub fn argrep(cx: &mut DataContext, args: Args) -> CommandResult {
    let bound = |text: &[u8]| match text {
        b"-" => Ok(Some(0)),
        b"+" => Ok(None),
        _ => index(text).map(Some),
    };
    let bounds = [bound(args.at(2))?, bound(args.at(3))?];
    let search = Search::parse(args.from(4))?;
    let array = cx.db.get::<Array>(args.at(1))?;
    let [start, end] =
        bounds.map(|bound| bound.unwrap_or(array.map_or(0, |array| array.end() - 1)));
    let found = walk(array, start, end).filter(|(_, element)| search.accepts(element));
    reply_found(cx.reply, found.take(search.limit), search.with_values);
    Ok(())
}

impl Search {
    fn parse(mut args: Args) -> Result<Self, CommandError> {
        let (mut needs_all, mut ignores_case, mut with_values) = (false, false, false);
        let (mut given, mut max) = (Vec::new(), usize::MAX);
        while let Some(word) = args.next() {
            match &*keyword(word) {
                "and" => needs_all = true,
                "or" => needs_all = false,
                "nocase" => ignores_case = true,
                "withvalues" => with_values = true,
                "limit" => max = limit(parse::value(&mut args)?)?,
                other => {
                    let (kind, text) = (Kind::parse(other)?, parse::value(&mut args)?);
                    if given.len() == MAX_PREDICATES {
                        return Err(err!("too many predicates, maximum is {MAX_PREDICATES}"));
                    }
                    if kind == Kind::Regex && text.len() > MAX_REGEX_LEN {
                        return Err(err!(
                            "regular expression is too long, maximum is {MAX_REGEX_LEN} bytes"
                        ));
                    }
                    given.push((kind, text));
                }
            }
        }
        if given.is_empty() {
            return Err(CommandError::SYNTAX);
        }
        let regexes = given.iter().filter(|(kind, _)| *kind == Kind::Regex).count();
        let predicates =
            given.into_iter().map(|(kind, text)| kind.predicate(text, ignores_case, regexes));
        let predicates = predicates.collect::<Result<_, _>>()?;
        Ok(Self { predicates, needs_all, ignores_case, with_values, limit: max })
    }

    fn accepts(&self, element: &[u8]) -> bool {
        let lowered = self.ignores_case.then(|| element.to_ascii_lowercase());
        let folded = lowered.as_deref().unwrap_or(element);
        let holds = |predicate: &Predicate| match predicate {
            Predicate::Exact(text) => folded == text,
            Predicate::Substring(text) => memchr::memmem::find(folded, text).is_some(),
            // In Redis, not even `*` matches an empty element.
            Predicate::Glob(pattern) if element.is_empty() => pattern.is_empty(),
            Predicate::Glob(pattern) if self.ignores_case => {
                glob::matches_ignoring_case(pattern, element)
            }
            Predicate::Glob(pattern) => glob::matches(pattern, element),
            Predicate::Regex(regex) => regex.is_match(element),
        };
        if self.needs_all {
            self.predicates.iter().all(holds)
        } else {
            self.predicates.iter().any(holds)
        }
    }
}

impl Kind {
    fn parse(word: &str) -> Result<Self, CommandError> {
        match word {
            "exact" => Ok(Self::Exact),
            "match" => Ok(Self::Substring),
            "glob" => Ok(Self::Glob),
            "re" => Ok(Self::Regex),
            _ => Err(CommandError::SYNTAX),
        }
    }

    fn predicate(
        self,
        text: &[u8],
        ignores_case: bool,
        regexes: usize,
    ) -> Result<Predicate, CommandError> {
        let folded = || if ignores_case { text.to_ascii_lowercase() } else { text.to_vec() };
        Ok(match self {
            Self::Exact => Predicate::Exact(folded()),
            Self::Substring => Predicate::Substring(folded()),
            Self::Glob => Predicate::Glob(text.to_vec()),
            Self::Regex => Predicate::Regex(posix_regex::compile(text, ignores_case, regexes)?),
        })
    }
}
