//! `SORT`: ordering a list, a set or a sorted set, by its elements or by keys that they name.

use crate::context::Origin;
use crate::prelude::*;
use durablestore_base::number::parse_f64;
use durablestore_data::keyspace::{Db, Entry, ValueRef};
use durablestore_data::listpack::Text;
use durablestore_data::value::{End, List, Value};
use durablestore_roles::shards::{Slot, hash_tag, slot_of};

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "generic", categories: &[Category::Set, Category::SortedSet, Category::List, Category::Dangerous], commands: &[
    command("sort", -2, |cx, args| sort(cx, args, true), "Sorts a collection, and may store the result.").flags(&[Write, DenyOom])
        .keys(&[Keys::at(1, KeyUse::READ), Keys::unknown(KeyUse::READ), Keys::unknown(KeyUse::REPLACE)]).key_finder(find_keys)
        .differs("`ALPHA` compares bytes, as in the C locale."),
    command("sort_ro", -2, |cx, args| sort(cx, args, false), "Sorts a collection.").flags(&[ReadOnly])
        .keys(&[Keys::at(1, KeyUse::READ), Keys::unknown(KeyUse::READ)]),
]};

#[derive(Default)]
struct Options<'a> {
    descending: bool,
    as_text: bool,
    limit: Option<(i64, i64)>,
    by: Option<&'a [u8]>,
    get: Vec<&'a [u8]>,
    store: Option<&'a [u8]>,
}

/// The sort key of an element. Ties are broken by the element itself, so a replay gives the same
/// order.
#[derive(PartialEq, PartialOrd)]
enum Weight {
    Number(f64),
    Text(Option<Vec<u8>>),
}

fn sort(cx: &mut DataContext, args: Args, may_store: bool) -> CommandResult {
    let slot = cx.db.keyspace.is_sharded().then(|| slot_of(args.at(1)));
    let mut options =
        Options::parse(args.from(2), may_store, cx.host.may_read_any_key(&args), slot)?;
    // A clone, so that other keys can be looked up while its elements are in use.
    let source = cx.db.entry(args.at(1)).cloned();
    let (elements, is_ordered) = elements_of(source.as_ref(), options.descending)?;
    let mut keeps_order = options.by.is_some_and(|pattern| !pattern.contains(&b'*'));
    // A set's iteration order would differ on replay, so its members are sorted after all.
    if keeps_order && !is_ordered && (options.store.is_some() || cx.origin == Origin::Script) {
        (keeps_order, options.as_text, options.by) = (false, true, None);
    }
    let (skipped, taken) = options.limit.map_or((0, usize::MAX), |(offset, count)| {
        (offset.max(0) as usize, count.try_into().unwrap_or(usize::MAX))
    });
    let elements: Vec<_> = if keeps_order {
        elements.skip(skipped).take(taken).collect()
    } else {
        let first =
            options.first(&mut cx.db, elements, skipped.saturating_add(taken), cx.origin)?;
        first.into_iter().skip(skipped).map(|(_, element)| element).collect()
    };
    let patterns = if options.get.is_empty() { &[&b"#"[..]][..] } else { &options.get };
    let (bound, len) = (cx.packing().list, elements.len() * patterns.len());
    let values =
        elements.iter().flat_map(|element| patterns.iter().map(move |pattern| (pattern, element)));
    let values = values.map(|(pattern, element)| look_up(&mut cx.db, pattern, element));
    let Some(destination) = options.store else {
        cx.reply.array(len);
        values.for_each(|value| cx.reply.bulk_or_null(value));
        return Ok(());
    };
    let mut list = List::default();
    values.for_each(|value| list.push(End::Tail, &value.unwrap_or_default(), bound));
    cx.db.store_result(destination, Value::List(list), EventClasses::LIST, "sortstore");
    cx.reply.count(len);
    Ok(())
}

/// Whether a pattern names only keys of this slot. For that it needs a hash tag, with no wildcard up to the
/// end of the tag.
fn keeps_to_slot(pattern: &[u8], slot: Slot) -> bool {
    let is_wildcard = |byte: &u8| matches!(byte, b'*' | b'?' | b'[' | b'\\');
    let fixed = pattern.split(is_wildcard).next().unwrap_or_default();
    pattern == b"#"
        || (fixed.len() == pattern.len() || hash_tag(fixed).is_some()) && slot_of(fixed) == slot
}

impl<'a> Options<'a> {
    /// On a shard, `slot` is that of the sorted key.
    fn parse(
        mut args: Args<'a>,
        may_store: bool,
        may_read_any_key: bool,
        slot: Option<Slot>,
    ) -> Result<Self, CommandError> {
        let mut options = Self::default();
        let guarded = |pattern: &'a [u8], option| match may_read_any_key {
            _ if slot.is_some_and(|slot| !keeps_to_slot(pattern, slot)) => Err(err!(
                "{option} option of SORT denied in Cluster mode when keys formed by the pattern may be in different slots."
            )),
            true => Ok(pattern),
            false => {
                Err(err!("{option} option of SORT denied due to insufficient ACL permissions."))
            }
        };
        while let Some(option) = args.next() {
            match &*keyword(option) {
                "asc" => options.descending = false,
                "desc" => options.descending = true,
                "alpha" => options.as_text = true,
                "limit" => {
                    let pair = args.next_group(2).ok_or(CommandError::SYNTAX)?;
                    options.limit =
                        Some((parse::integer(pair.at(0))?, parse::integer(pair.at(1))?));
                }
                "store" if may_store => options.store = Some(parse::value(&mut args)?),
                "by" => {
                    let pattern = parse::value(&mut args)?;
                    options.by = Some(if pattern.contains(&b'*') {
                        guarded(pattern, "BY")?
                    } else {
                        pattern
                    });
                }
                "get" => options.get.push(guarded(parse::value(&mut args)?, "GET")?),
                _ => return Err(CommandError::SYNTAX),
            }
        }
        Ok(options)
    }

    /// The first `count` elements in sorted order. At most about twice as many are held at a time.
    fn first<'e>(
        &self,
        db: &mut Db,
        elements: Elements<'e>,
        count: usize,
        origin: Origin,
    ) -> Result<Vec<(Weight, Text<'e>)>, CommandError> {
        let compare = |a: &(Weight, Text), b: &(Weight, Text)| {
            let order = (&a.0, &*a.1).partial_cmp(&(&b.0, &*b.1)).expect("no weight is NaN");
            if self.descending { order.reverse() } else { order }
        };
        let mut best = Vec::new();
        for element in elements {
            best.push((self.weigh(db, &element, origin)?, element));
            if best.len() / 2 > count {
                best.select_nth_unstable_by(count, compare);
                best.truncate(count);
            }
        }
        best.sort_unstable_by(compare);
        best.truncate(count);
        Ok(best)
    }

    fn weigh(&self, db: &mut Db, element: &[u8], origin: Origin) -> Result<Weight, CommandError> {
        let named = self.by.map(|pattern| look_up(db, pattern, element));
        if self.as_text {
            return Ok(Weight::Text(named.flatten()));
        }
        let number = match named.as_ref().map_or(Some(element), Option::as_deref) {
            None => Some(0.0),
            // An older server read the number as a C string, and its log may hold this command.
            Some(text) if origin == Origin::Replay => match text.split(|&byte| byte == 0).next() {
                Some(text) if !text.is_empty() => parse_f64(text.trim_ascii_start()),
                _ => Some(0.0),
            },
            Some(text) => parse_f64(text),
        };
        let unreadable = || err!("One or more scores can't be converted into double");
        number.map(Weight::Number).ok_or_else(unreadable)
    }
}

type Elements<'a> = Box<dyn Iterator<Item = Text<'a>> + 'a>;

/// The elements, and whether the collection has an order of its own. If it has, they come in that
/// order, or in reverse if `reversed`.
fn elements_of(
    source: Option<&Entry>,
    reversed: bool,
) -> Result<(Elements<'_>, bool), CommandError> {
    let end = if reversed { End::Tail } else { End::Head };
    Ok(match source.map(Entry::value) {
        None => (Box::new(std::iter::empty()), true),
        Some(ValueRef::Collection(Value::List(list))) => {
            (Box::new(list.from_end(end, usize::MAX)), true)
        }
        Some(ValueRef::Collection(Value::SortedSet(set))) => {
            let members = set.range_from(end, 0..set.len());
            (Box::new(members.map(|(member, _)| Text::Bytes(member))), true)
        }
        Some(ValueRef::Collection(Value::Set(set))) => (Box::new(set.iter()), false),
        Some(_) => return Err(CommandError::WRONG_TYPE),
    })
}

/// The value that `#`, `prefix*suffix` or `prefix*suffix->field` names for an element.
fn look_up(db: &mut Db, pattern: &[u8], element: &[u8]) -> Option<Vec<u8>> {
    if pattern == b"#" {
        return Some(element.to_vec());
    }
    let star = memchr::memchr(b'*', pattern)?;
    let (prefix, rest) = (&pattern[..star], &pattern[star + 1..]);
    let arrow = memchr::memmem::find(rest, b"->").filter(|arrow| arrow + 2 < rest.len());
    let key = [prefix, element, &rest[..arrow.unwrap_or(rest.len())]].concat();
    Some(match arrow {
        Some(arrow) => db.live_fields(&key).ok()??.get(&rest[arrow + 2..])?.to_vec(),
        None => db.string(&key).ok()??.whole().into_owned(),
    })
}

fn find_keys(args: &Args, visit: &mut dyn FnMut(usize, KeyUse)) -> bool {
    visit(1, KeyUse::READ);
    let (mut index, mut destination) = (2, None);
    while let Some(option) = args.get(index) {
        index += match &*keyword(option) {
            "limit" => 3,
            "get" | "by" => 2,
            "store" if index + 1 < args.len() => {
                destination = Some(index + 1);
                2
            }
            _ => 1,
        };
    }
    destination.inspect(|&index| visit(index, KeyUse::REPLACE));
    true
}
