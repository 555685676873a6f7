//! `CLIENT LIST` and `CLIENT KILL`, which choose connections by their properties.

use super::switch;
use crate::exec::admin::prelude::*;
use crate::session::{Session, SessionKind};
use durablestore_base::number::parse_i64;

type Filter<'a> = Box<dyn Fn(&Session) -> bool + 'a>;

pub fn list(cx: &mut Context, args: Args) -> CommandResult {
    let filter: Filter = match (args.get(2).map(keyword).as_deref(), args.len()) {
        (None, _) => Box::new(|_| true),
        (Some("type"), 4) => of_type(args.at(3))?,
        (Some("id"), 4..) => {
            let ids: Vec<_> = args
                .from(3)
                .map(parse_i64)
                .collect::<Option<_>>()
                .ok_or_else(|| err!("Invalid client ID"))?;
            Box::new(move |session| session.ids().any(|id| ids.contains(&(id.0 as i64))))
        }
        _ => return Err(CommandError::SYNTAX),
    };
    let lines = matching(cx, &[filter])
        .into_iter()
        .map(|session| cx.server.describe_client(session, cx.now()) + "\n");
    let text: String = lines.collect();
    cx.reply.verbatim(b"txt", text);
    Ok(())
}

pub fn kill(cx: &mut Context, args: Args) -> CommandResult {
    if args.len() == 3 {
        let killed =
            close(cx, &[Box::new(|session| session.peer.address.as_bytes() == args.at(2))], false);
        return if killed > 0 { cx.ok() } else { Err(err!("No such client")) };
    }
    let (mut filters, mut spares_self) = (Vec::<Filter>::new(), true);
    let mut options = args.from(2);
    while let Some(option) = options.next() {
        let value = parse::value(&mut options)?;
        match &*keyword(option) {
            "id" => {
                let id = parse_i64(value)
                    .filter(|&id| id > 0)
                    .ok_or_else(|| err!("client-id should be greater than 0"))?;
                filters.push(Box::new(move |session| session.ids().any(|it| it.0 == id as u64)));
            }
            "type" => filters.push(of_type(value)?),
            "addr" => {
                filters.push(Box::new(move |session| session.peer.address.as_bytes() == value))
            }
            "laddr" => filters
                .push(Box::new(move |session| session.peer.local_address.as_bytes() == value)),
            "user" if cx.server.users.get(value).is_none() => {
                return Err(err!("No such user '{}'", parse::shown(value)));
            }
            "user" => filters.push(Box::new(move |session| session.user_name() == value)),
            "skipme" => spares_self = switch(value, ["yes", "no"])?,
            _ => return Err(CommandError::SYNTAX),
        }
    }
    let killed = close(cx, &filters, spares_self);
    cx.answer(killed as i64)
}

fn close(cx: &mut Context, filters: &[Filter], spares_self: bool) -> usize {
    let own = cx.session.id;
    let ids: Vec<_> = matching(cx, filters)
        .iter()
        .map(|session| session.id)
        .filter(|&id| id != own || !spares_self)
        .collect();
    cx.session.closing |= ids.contains(&own);
    ids.iter().filter(|&&id| id == own || cx.server.sessions.kill(id)).count()
}

/// Oldest first, the running one included.
fn matching<'a>(cx: &'a Context, filters: &[Filter]) -> Vec<&'a Session> {
    let open = cx
        .server
        .sessions
        .iter()
        .filter(|(_, mailbox)| !mailbox.is_killed())
        .map(|(session, _)| session);
    let mut sessions: Vec<_> = open
        .chain([&*cx.session])
        .filter(|session| filters.iter().all(|filter| filter(session)))
        .collect();
    sessions.sort_by_key(|session| session.id);
    sessions
}

fn of_type(name: &[u8]) -> Result<Filter<'static>, CommandError> {
    match &*keyword(name) {
        "normal" => Ok(Box::new(|session| {
            session.subscriptions.is_empty()
                && !matches!(session.kind, SessionKind::Primary | SessionKind::Replica)
        })),
        "pubsub" => Ok(Box::new(|session| !session.subscriptions.is_empty())),
        "master" => Ok(Box::new(|session| session.kind == SessionKind::Primary)),
        "replica" | "slave" => Ok(Box::new(|session| session.kind == SessionKind::Replica)),
        _ => Err(err!("Unknown client type '{}'", parse::shown(name))),
    }
}
