//! Geospatial commands, which store locations in a sorted set.

mod search;

use crate::prelude::*;
use crate::sorted_set::{AddOptions, add_members};
use durablestore_base::command::Begin;
use durablestore_base::number::format_f64_by_grisu;
use durablestore_data::geo::Point;
use durablestore_data::value::SortedSet;
use search::{SearchForm, search};

const READS: &[Keys] = &[Keys::at(1, KeyUse::READ)];
const AROUND_POINT: &[Keys] = &[READS[0], destination("STORE", 6), destination("STOREDIST", 6)];
const AROUND_MEMBER: &[Keys] = &[READS[0], destination("STORE", 5), destination("STOREDIST", 5)];
const TAKES_POLYGON: &str = "It also takes `BYPOLYGON`, from Valkey 9.0.";

const fn destination(option: &'static str, first_option: i32) -> Keys {
    Keys { begin: Begin::Keyword(option, first_option), ..Keys::at(0, KeyUse::REPLACE) }
}

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "geo", categories: &[Category::Geo], commands: &[
    command("geoadd", -5, geoadd, "Adds members with their coordinates.").flags(&[Write, DenyOom]).keys(&[Keys::at(1, KeyUse::CHANGE)]),
    command("geopos", -2, |cx, args| reply_each(cx, args, Reply::null_array, reply_point), "Tells the coordinates of members.").flags(&[ReadOnly]).keys(READS),
    command("geohash", -2, |cx, args| reply_each(cx, args, Reply::null, |reply, point| reply.bulk(point.geohash())), "Tells the geohashes of members.").flags(&[ReadOnly]).keys(READS),
    command("geodist", -4, geodist, "Tells the distance between two members.").flags(&[ReadOnly]).keys(READS),
    command("geosearch", -7, |cx, args| search(cx, args, SearchForm::Search, false), "Finds the members in a circle, a box or a polygon.").flags(&[ReadOnly]).keys(READS).differs(TAKES_POLYGON),
    command("geosearchstore", -8, |cx, args| search(cx, args, SearchForm::Search, true), "Stores the members in a circle, a box or a polygon.").flags(&[Write, DenyOom]).differs(TAKES_POLYGON)
        .keys(&[Keys::at(1, KeyUse::REPLACE), Keys::at(2, KeyUse::READ)]),
    command("georadius", -6, |cx, args| search(cx, args, SearchForm::AroundPoint, true), "Finds or stores the members around a point.").flags(&[Write, DenyOom])
        .keys(AROUND_POINT).key_finder(search::find_keys),
    command("georadiusbymember", -5, |cx, args| search(cx, args, SearchForm::AroundMember, true), "Finds or stores the members around a member.").flags(&[Write, DenyOom])
        .keys(AROUND_MEMBER).key_finder(search::find_keys),
    command("georadius_ro", -6, |cx, args| search(cx, args, SearchForm::AroundPoint, false), "Finds the members around a point.").flags(&[ReadOnly]).keys(READS),
    command("georadiusbymember_ro", -5, |cx, args| search(cx, args, SearchForm::AroundMember, false), "Finds the members around a member.").flags(&[ReadOnly]).keys(READS),
]};

fn geoadd(cx: &mut DataContext, args: Args) -> CommandResult {
    let (mut options, mut rest) = (AddOptions::default(), args.from(2));
    while let Some(option) = rest.get(0) {
        match &*keyword(option) {
            "nx" => options.only_new = true,
            "xx" => options.only_existing = true,
            "ch" => options.count_changed = true,
            _ => break,
        }
        rest.next();
    }
    if rest.is_empty()
        || !rest.len().is_multiple_of(3)
        || (options.only_new && options.only_existing)
    {
        return Err(CommandError::SYNTAX);
    }
    let places = std::iter::from_fn(|| rest.next_group(3))
        .map(|place| Ok((place.at(2), parse_point(&place)?.score() as f64)));
    add_members(cx, args.at(1), &places.collect::<Result<Vec<_>, CommandError>>()?, options)
}

fn geodist(cx: &mut DataContext, args: Args) -> CommandResult {
    if args.len() > 5 {
        return Err(CommandError::SYNTAX);
    }
    let unit = args.get(4).map_or(Ok(1.0), metres_in)?;
    let set = cx.db.get::<SortedSet>(args.at(1))?;
    let ends = place(set, args.at(2)).zip(place(set, args.at(3)));
    cx.reply.bulk_or_null(ends.map(|(from, to)| format!("{:.4}", from.distance(to) / unit)));
    Ok(())
}

fn reply_each(
    cx: &mut DataContext,
    args: Args,
    absent: fn(&mut Reply),
    present: fn(&mut Reply, Point),
) -> CommandResult {
    let set = cx.db.get::<SortedSet>(args.at(1))?;
    cx.reply.array(args.len() - 2);
    for member in args.from(2) {
        match place(set, member) {
            Some(point) => present(cx.reply, point),
            None => absent(cx.reply),
        }
    }
    Ok(())
}

fn place(set: Option<&SortedSet>, member: &[u8]) -> Option<Point> {
    set?.score(member).map(Point::from_score)
}

fn reply_point(reply: &mut Reply, point: Point) {
    reply.array(2);
    for degrees in [point.longitude, point.latitude] {
        reply.double_text(format_f64_by_grisu(degrees));
    }
}

/// Reads a longitude and a latitude from the first two arguments.
fn parse_point(args: &Args) -> Result<Point, CommandError> {
    let point = Point { longitude: parse::float(args.at(0))?, latitude: parse::float(args.at(1))? };
    if point.is_on_map() {
        Ok(point)
    } else {
        Err(err!("invalid longitude,latitude pair {:.6},{:.6}", point.longitude, point.latitude))
    }
}

fn metres_in(unit: &[u8]) -> Result<f64, CommandError> {
    match &*keyword(unit) {
        "m" => Ok(1.0),
        "km" => Ok(1000.0),
        "ft" => Ok(0.3048),
        "mi" => Ok(1609.34),
        _ => Err(err!("unsupported unit provided. please use M, KM, FT, MI")),
    }
}
