//! The subcommands for client-side caching.

use super::switch;
use crate::exec::admin::prelude::*;
use crate::notify::Tracker;
use crate::notify::TrackingMode::{Broadcast, OptIn, OptOut, Reads};
use crate::session::SessionId;

pub fn tracking(cx: &mut Context, args: Args) -> CommandResult {
    let (mut tracker, mut prefixes) = (Tracker::default(), Vec::new());
    let [mut broadcast, mut opt_in, mut opt_out] = [false; 3];
    let mut options = args.from(3);
    while let Some(option) = options.next() {
        match &*keyword(option) {
            "redirect" if tracker.redirect.is_some() => {
                return Err(err!("A client can only redirect to a single other client"));
            }
            "redirect" => {
                let target = SessionId(parse::integer(parse::value(&mut options)?)? as u64);
                let sessions = &mut cx.server.sessions;
                sessions
                    .mailbox(sessions.resolve(target))
                    .ok_or_else(|| err!("The client ID you want redirect to does not exist"))?;
                tracker.redirect = Some(target);
            }
            "prefix" => prefixes.push(parse::value(&mut options)?),
            "bcast" => broadcast = true,
            "optin" => opt_in = true,
            "optout" => opt_out = true,
            "noloop" => tracker.no_loop = true,
            _ => return Err(CommandError::SYNTAX),
        }
    }
    if !switch(args.at(2), ["on", "off"])? {
        cx.server.tracking.stop(cx.session.id);
        return cx.ok();
    }
    let old = cx.server.tracking.get(cx.session.id);
    let switching = |mode| {
        err!(
            "You can't switch {mode} before disabling tracking for this client, and then re-enabling it with a different mode."
        )
    };
    tracker.mode = match (broadcast, opt_in, opt_out, old.map(|old| old.mode)) {
        (false, ..) if !prefixes.is_empty() => {
            return Err(err!("PREFIX option requires BCAST mode to be enabled"));
        }
        (.., Some(old)) if (old == Broadcast) != broadcast => {
            return Err(switching("BCAST mode on/off"));
        }
        (true, false, false, _) => Broadcast,
        (true, ..) => return Err(err!("OPTIN and OPTOUT are not compatible with BCAST")),
        (_, true, true, _) => {
            return Err(err!("You can't specify both OPTIN mode and OPTOUT mode"));
        }
        (_, true, _, Some(OptOut)) | (_, _, true, Some(OptIn)) => {
            return Err(switching("OPTIN/OPTOUT mode"));
        }
        (_, true, ..) => OptIn,
        (_, _, true, _) => OptOut,
        _ => Reads,
    };
    tracker.prefixes = old.map(|old| old.prefixes.clone()).unwrap_or_default();
    if broadcast && prefixes.is_empty() && tracker.prefixes.is_empty() {
        prefixes.push(b"");
    }
    check_overlap(&tracker, &prefixes)?;
    tracker.prefixes.extend(prefixes.into_iter().map(Box::from));
    cx.server.tracking.start(cx.session.id, tracker);
    cx.ok()
}

/// In sorted order, a prefix is followed directly by those that it starts.
fn check_overlap(tracker: &Tracker, added: &[&[u8]]) -> CommandResult {
    let mut all: Vec<_> = added
        .iter()
        .copied()
        .zip(0..)
        .chain(tracker.prefixes.iter().map(|prefix| (&**prefix, usize::MAX)))
        .collect();
    all.sort_unstable();
    let Some(&[mut first, mut second]) =
        all.array_windows().find(|[short, long]| long.0.starts_with(short.0))
    else {
        return Ok(());
    };
    if first.1 > second.1 {
        (first, second) = (second, first);
    }
    let which = if second.1 == usize::MAX { "an existing" } else { "another provided" };
    let (first, second) = (parse::shown(first.0), parse::shown(second.0));
    Err(err!(
        "Prefix '{first}' overlaps with {which} prefix '{second}'. Prefixes for a single client must not overlap."
    ))
}

pub fn caching(cx: &mut Context, args: Args) -> CommandResult {
    let tracker = cx.server.tracking.get_mut(cx.session.id);
    let tracker = tracker.ok_or_else(|| err!("CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled"))?;
    let (mode, word, name) = if switch(args.at(2), ["yes", "no"])? {
        (OptIn, "YES", "OPTIN")
    } else {
        (OptOut, "NO", "OPTOUT")
    };
    if tracker.mode != mode {
        return Err(err!(
            "CLIENT CACHING {word} is only valid when tracking is enabled in {name} mode."
        ));
    }
    tracker.caching = true;
    cx.ok()
}

pub fn getredir(cx: &mut Context, _: Args) -> CommandResult {
    cx.answer(cx.server.redirection(cx.session.id))
}

pub fn trackinginfo(cx: &mut Context, _: Args) -> CommandResult {
    let tracker = cx.server.tracking.get(cx.session.id);
    let flags = tracker.map_or(vec!["off"], |tracker| {
        let flags = [
            ("on", true),
            ("bcast", tracker.mode == Broadcast),
            ("optin", tracker.mode == OptIn),
            ("caching-yes", tracker.mode == OptIn && tracker.caching),
            ("optout", tracker.mode == OptOut),
            ("caching-no", tracker.mode == OptOut && tracker.caching),
            ("noloop", tracker.no_loop),
            ("broken_redirect", tracker.redirect_is_broken),
        ];
        flags.into_iter().filter_map(|(flag, holds)| holds.then_some(flag)).collect()
    });
    cx.reply.map(3);
    cx.reply.named("flags").set(flags.len());
    flags.iter().for_each(|flag| cx.reply.bulk(flag));
    cx.reply.named("redirect").integer(cx.server.redirection(cx.session.id));
    cx.reply
        .named("prefixes")
        .bulks(tracker.map(|tracker| tracker.prefixes.iter()).unwrap_or_default());
    Ok(())
}
