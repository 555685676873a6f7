//! Drawing random elements, for `SRANDMEMBER`, `HRANDFIELD`, `ZRANDMEMBER` and `SPOP`.

use crate::prelude::*;
use either::Either::{Left, Right};
use foldhash::HashSet;

/// `count [WITHVALUES]`. A negative count allows repeats.
#[derive(Clone, Copy)]
pub struct Sample {
    count: usize,
    repeats: bool,
    pub with_values: bool,
}

impl Sample {
    pub fn distinct(count: usize) -> Self {
        Self { count, repeats: false, with_values: false }
    }

    /// `args` start at the count. `option` is the word that asks for values too, if there is one.
    pub fn parse(args: Args, option: Option<&str>, reply: &Reply) -> Result<Self, CommandError> {
        /// The reply `$0\r\n\r\n`.
        const MIN_ELEMENT_SIZE: usize = 6;
        let count = parse::integer_in(args.at(0), -i64::MAX..=i64::MAX)?;
        let with_values = args.get(1).is_some();
        if args.len() > 2 || args.get(1).is_some_and(|word| Some(&*keyword(word)) != option) {
            return Err(CommandError::SYNTAX);
        }
        let draw = Self { count: count.unsigned_abs() as usize, repeats: count < 0, with_values };
        let could_never_be_sent = draw.repeats && draw.count > reply.ceiling / MIN_ELEMENT_SIZE;
        if could_never_be_sent || (with_values && draw.count > i64::MAX as usize / 2) {
            return Err(err!("value is out of range"));
        }
        Ok(draw)
    }

    /// Draws from a collection of `len` elements, which must be at least one.
    pub fn elements<N: AsRef<[u8]> + Copy, V: Copy>(
        self,
        len: usize,
        all: impl Iterator<Item = (N, V)>,
        mut random: impl FnMut() -> Option<(N, V)>,
    ) -> impl ExactSizeIterator<Item = (N, V)> {
        let mut random = move || random().expect("the collection is not empty");
        if self.repeats {
            return Left((0..self.count).map(move |_| random()));
        }
        let drawn: Vec<_> = if self.count >= len {
            all.collect()
        } else if self.count * 3 > len {
            // Drawing until enough distinct ones have come up would take too many tries.
            let mut all: Vec<_> = all.collect();
            fastrand::shuffle(&mut all);
            all.truncate(self.count);
            all
        } else {
            let mut seen = HashSet::default();
            std::iter::repeat_with(random)
                .filter(|(name, _)| seen.insert(name.as_ref().to_vec()))
                .take(self.count)
                .collect()
        };
        Right(drawn.into_iter())
    }
}

/// Replies with names, and with their values if asked: flat in RESP2, and as pairs in RESP3.
pub fn reply_pairs<N: AsRef<[u8]>, V>(
    reply: &mut Reply,
    len: usize,
    elements: impl Iterator<Item = (N, V)>,
    write_value: Option<fn(&mut Reply, V)>,
) {
    let is_nested = write_value.is_some() && reply.is_resp3();
    reply.array(if write_value.is_some() && !is_nested { 2 * len } else { len });
    for (name, value) in elements {
        if reply.overflowed() {
            break;
        }
        if is_nested {
            reply.array(2);
        }
        reply.bulk(name);
        if let Some(write_value) = write_value {
            write_value(reply, value);
        }
    }
}
