//! `LCS`: the longest subsequence that two strings have in common.

use crate::prelude::*;
use std::ops::Range;

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "string", categories: &[Category::String], commands: &[
    command("lcs", -3, lcs, "Finds the longest common subsequence of two strings.").flags(&[ReadOnly]).keys(&[Keys::range(1, 1, 1, KeyUse::READ)]),
]};

/// A stretch of the subsequence that is unbroken in both strings, as its place in each.
type Run = (Range<usize>, Range<usize>);

fn lcs(cx: &mut DataContext, args: Args) -> CommandResult {
    let not_strings = |_| err!("The specified keys must contain string values");
    for key in args.from(1).take(2) {
        cx.db.string(key).map_err(not_strings)?;
    }
    let [mut length_only, mut places, mut with_lengths] = [false; 3];
    let (mut options, mut min_match_len) = (args.from(3), 0);
    while let Some(option) = options.next() {
        match &*keyword(option) {
            "len" => length_only = true,
            "idx" => places = true,
            "withmatchlen" => with_lengths = true,
            "minmatchlen" => {
                min_match_len = parse::integer(parse::value(&mut options)?)?.max(0) as usize
            }
            _ => return Err(CommandError::SYNTAX),
        }
    }
    if length_only && places {
        return Err(err!("If you want both the length and indexes, please just use IDX."));
    }
    let [left, right] = [1, 2].map(|index| {
        cx.db.peek(args.at(index)).and_then(|entry| entry.as_string().ok()).unwrap_or_default()
    });
    if (left.len() as u128 + 1) * (right.len() as u128 + 1) * 4
        > cx.config.proto_max_bulk_len as u128
    {
        return Err(err!(
            "Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len"
        ));
    }
    let (left, right) = (left.whole(), right.whole());
    let mut runs = common_runs(&left, &right);
    let length = runs.iter().map(|(run, _)| run.len()).sum();
    if places {
        runs.retain(|(run, _)| run.len() >= min_match_len);
        reply_places(cx.reply, &runs, with_lengths, length);
    } else if length_only {
        cx.reply.count(length);
    } else {
        cx.reply.bulk(
            runs.into_iter().rev().flat_map(|(run, _)| &left[run]).copied().collect::<Vec<_>>(),
        );
    }
    Ok(())
}

fn reply_places(reply: &mut Reply, runs: &[Run], with_lengths: bool, length: usize) {
    reply.map(2);
    reply.bulk("matches");
    reply.array(runs.len());
    for (left, right) in runs {
        reply.array(2 + usize::from(with_lengths));
        for place in [left, right] {
            reply.array(2);
            reply.count(place.start);
            reply.count(place.end - 1);
        }
        if with_lengths {
            reply.count(left.len());
        }
    }
    reply.bulk("len");
    reply.count(length);
}

/// The common runs, last first. Where several subsequences are equally long, this picks the one
/// that Redis picks.
fn common_runs(left: &[u8], right: &[u8]) -> Vec<Run> {
    // One bit for each pair of positions: whether dropping the left byte leaves a strictly longer
    // common subsequence.
    let mut drop_left = vec![0u64; (left.len() * right.len()).div_ceil(64)];
    let mut lengths = vec![0u32; right.len() + 1];
    for (row, &byte) in left.iter().enumerate() {
        let mut diagonal = 0;
        for (column, &other) in right.iter().enumerate() {
            let (above, before, bit) =
                (lengths[column + 1], lengths[column], row * right.len() + column);
            drop_left[bit / 64] |= u64::from(above > before) << (bit % 64);
            lengths[column + 1] = if byte == other { diagonal + 1 } else { above.max(before) };
            diagonal = above;
        }
    }
    let (mut runs, mut rows, mut columns) = (Vec::new(), left.len(), right.len());
    while rows > 0 && columns > 0 {
        let pairs = left[..rows].iter().rev().zip(right[..columns].iter().rev());
        let (shared, bit) = (
            pairs.take_while(|(one, other)| one == other).count(),
            (rows - 1) * right.len() + columns - 1,
        );
        if shared > 0 {
            runs.push((rows - shared..rows, columns - shared..columns));
            (rows, columns) = (rows - shared, columns - shared);
        } else if drop_left[bit / 64] >> (bit % 64) & 1 == 1 {
            rows -= 1;
        } else {
            columns -= 1;
        }
    }
    runs
}
