//! Reading, counting, storing and removing ranges.

use super::bounds::{Bounds, RangeBy};
use crate::prelude::*;
use crate::sample::reply_pairs;
use durablestore_data::value::{End, SortedSet, Value};
use std::ops::Range;

struct RangeQuery<'a> {
    bounds: Bounds<'a>,
    from: End,
    /// How many to skip and to take. A negative count takes all.
    limit: (i64, i64),
    with_scores: bool,
}

/// `form` is set for commands such as `ZREVRANGEBYSCORE`, whose name fixes the kind of range and
/// its direction.
pub fn read(cx: &mut DataContext, args: Args, form: Option<(RangeBy, End)>) -> CommandResult {
    let query = RangeQuery::parse(args.from(2), form, true)?;
    let empty = SortedSet::default();
    let set = cx.db.get::<SortedSet>(args.at(1))?.unwrap_or(&empty);
    let ranks = query.ranks(set);
    reply_pairs(
        cx.reply,
        ranks.len(),
        set.range_from(query.from, ranks),
        query.with_scores.then_some(Reply::double),
    );
    Ok(())
}

pub fn zrangestore(cx: &mut DataContext, args: Args) -> CommandResult {
    let query = RangeQuery::parse(args.from(3), None, false)?;
    let (bound, mut result) = (cx.packing().sorted_set, SortedSet::default());
    if let Some(set) = cx.db.get::<SortedSet>(args.at(2))? {
        set.range(query.ranks(set))
            .for_each(|(member, score)| _ = result.insert(member, score, bound));
    }
    cx.reply.count(result.len());
    cx.db.store_result(
        args.at(1),
        Value::SortedSet(result),
        EventClasses::SORTED_SET,
        "zrangestore",
    );
    Ok(())
}

pub fn count(cx: &mut DataContext, args: Args, by: RangeBy) -> CommandResult {
    let bounds = Bounds::parse(by, args.at(2), args.at(3))?;
    cx.reply.count(cx.db.get::<SortedSet>(args.at(1))?.map_or(0, |set| bounds.ranks(set).len()));
    Ok(())
}

pub fn remove(cx: &mut DataContext, args: Args, by: RangeBy, event: &'static str) -> CommandResult {
    let bounds = Bounds::parse(by, args.at(2), args.at(3))?;
    let Some(set) = cx.db.get_mut::<SortedSet>(args.at(1))? else { return cx.answer(0) };
    let ranks = bounds.ranks(set);
    set.remove_range(ranks.clone());
    cx.db.changed_elements(args.at(1), EventClasses::SORTED_SET, event, ranks.len());
    cx.reply.count(ranks.len());
    Ok(())
}

impl<'a> RangeQuery<'a> {
    /// `args` start at the two ends of the range.
    fn parse(
        args: Args<'a>,
        form: Option<(RangeBy, End)>,
        may_show_scores: bool,
    ) -> Result<Self, CommandError> {
        let (mut by, mut from) = form.unzip();
        let (mut limit, mut with_scores) = ((0, -1), false);
        let mut options = args.from(2);
        while let Some(option) = options.next() {
            match &*keyword(option) {
                "withscores" if may_show_scores => with_scores = true,
                "limit" => {
                    let pair = options.next_group(2).ok_or(CommandError::SYNTAX)?;
                    limit = (parse::integer(pair.at(0))?, parse::integer(pair.at(1))?);
                }
                "rev" if from.is_none() => from = Some(End::Tail),
                "byscore" if by.is_none() => by = Some(RangeBy::Score),
                "bylex" if by.is_none() => by = Some(RangeBy::Name),
                _ => return Err(CommandError::SYNTAX),
            }
        }
        let (by, from) = (by.unwrap_or(RangeBy::Rank), from.unwrap_or(End::Head));
        if by == RangeBy::Rank && limit.1 != -1 {
            return Err(err!(
                "syntax error, LIMIT is only supported in combination with either BYSCORE or BYLEX"
            ));
        }
        if by == RangeBy::Name && with_scores {
            return Err(err!("syntax error, WITHSCORES not supported in combination with BYLEX"));
        }
        let max_is_first = by != RangeBy::Rank && from == End::Tail;
        let bounds =
            Bounds::parse(by, args.at(max_is_first.into()), args.at((!max_is_first).into()))?;
        Ok(Self { bounds, from, limit, with_scores })
    }

    fn ranks(&self, set: &SortedSet) -> Range<usize> {
        let ranks = self.bounds.ranks(set);
        // `selected` is an offset range within `whole`, counted from the end at which the reply
        // starts.
        let (whole, selected) = match self.bounds {
            Bounds::Ranks(..) => (0..set.len(), ranks),
            _ => {
                let skipped = usize::try_from(self.limit.0).unwrap_or(usize::MAX).min(ranks.len());
                let taken =
                    usize::try_from(self.limit.1).unwrap_or(usize::MAX).min(ranks.len() - skipped);
                (ranks, skipped..skipped + taken)
            }
        };
        match self.from {
            End::Head => whole.start + selected.start..whole.start + selected.end,
            End::Tail => whole.end - selected.end..whole.end - selected.start,
        }
    }
}
