//! Setting and reading a key's expiry. An expiry is always logged as an absolute time.

use crate::keys::delete;
use crate::prelude::*;
use durablestore_base::number::format_i64;
use durablestore_base::time::UnixMillis;

const SETS: &[Keys] = &[Keys::at(1, KeyUse::CHANGE)];
const READS: &[Keys] = &[Keys::at(1, KeyUse::READ)];

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "generic", categories: &[Category::Keyspace], commands: &[
    command("expire", -3, |cx, args| expire(cx, args, TimeForm::SECONDS), "Makes a key expire in some seconds.").flags(&[Write, Fast]).keys(SETS),
    command("pexpire", -3, |cx, args| expire(cx, args, TimeForm::MILLIS), "Makes a key expire in some milliseconds.").flags(&[Write, Fast]).keys(SETS),
    command("expireat", -3, |cx, args| expire(cx, args, TimeForm::AT_SECONDS), "Makes a key expire at a Unix time in seconds.").flags(&[Write, Fast]).keys(SETS),
    command("pexpireat", -3, |cx, args| expire(cx, args, TimeForm::AT_MILLIS), "Makes a key expire at a Unix time in milliseconds.").flags(&[Write, Fast]).keys(SETS),
    command("persist", 2, persist, "Removes a key's expiry.").flags(&[Write, Fast]).keys(SETS),
    command("ttl", 2, |cx, args| ttl(cx, args, TimeForm::SECONDS), "Tells the seconds that a key has left.").flags(&[ReadOnly, Fast]).keys(READS),
    command("pttl", 2, |cx, args| ttl(cx, args, TimeForm::MILLIS), "Tells the milliseconds that a key has left.").flags(&[ReadOnly, Fast]).keys(READS),
    command("expiretime", 2, |cx, args| ttl(cx, args, TimeForm::AT_SECONDS), "Tells a key's expiry as a Unix time in seconds.").flags(&[ReadOnly, Fast]).keys(READS),
    command("pexpiretime", 2, |cx, args| ttl(cx, args, TimeForm::AT_MILLIS), "Tells a key's expiry as a Unix time in milliseconds.").flags(&[ReadOnly, Fast]).keys(READS),
]};

/// One of the four ways in which commands give a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeForm {
    pub unit_millis: i64,
    pub is_absolute: bool,
}

impl TimeForm {
    pub const SECONDS: Self = Self { unit_millis: 1000, is_absolute: false };
    pub const MILLIS: Self = Self { unit_millis: 1, is_absolute: false };
    pub const AT_SECONDS: Self = Self { unit_millis: 1000, is_absolute: true };
    pub const AT_MILLIS: Self = Self { unit_millis: 1, is_absolute: true };

    /// The form that `EX`, `PX`, `EXAT` or `PXAT` introduces.
    pub fn of_option(option: &str) -> Option<Self> {
        match option {
            "ex" => Some(Self::SECONDS),
            "px" => Some(Self::MILLIS),
            "exat" => Some(Self::AT_SECONDS),
            "pxat" => Some(Self::AT_MILLIS),
            _ => None,
        }
    }

    /// The absolute time that `amount` stands for, or `None` if it overflows.
    pub fn resolve(self, amount: i64, now: UnixMillis) -> Option<UnixMillis> {
        amount.checked_mul(self.unit_millis)?.checked_add(self.origin(now)).map(UnixMillis)
    }

    pub fn origin(self, now: UnixMillis) -> i64 {
        if self.is_absolute { 0 } else { now.0 }
    }
}

/// The error for a time that the command in `args` cannot use.
pub fn invalid_time(args: &Args) -> CommandError {
    err!("invalid expire time in '{}' command", &*keyword(args.at(0)))
}

/// Gives an existing key an expiry, or deletes the key if that time has passed.
pub fn expire_at(cx: &mut DataContext, key: &[u8], at: UnixMillis) {
    if cx.db.has_passed(at) {
        delete(cx, key);
    } else {
        cx.db.set_expiry(key, Some(at));
        cx.db.changed(key, EventClasses::GENERIC, "expire");
        cx.effects.record(&[b"PEXPIREAT", key, &format_i64(at.0)]);
    }
}

/// Returns whether the key had an expiry to remove.
pub fn remove_expiry(cx: &mut DataContext, key: &[u8]) -> bool {
    let had_expiry = cx.db.entry(key).is_some_and(|entry| entry.expiry().is_some());
    if had_expiry {
        cx.db.set_expiry(key, None);
        cx.db.changed(key, EventClasses::GENERIC, "persist");
        cx.effects.record(&[b"PERSIST", key]);
    }
    had_expiry
}

fn expire(cx: &mut DataContext, args: Args, form: TimeForm) -> CommandResult {
    let [mut if_none, mut if_some, mut if_later, mut if_sooner] = [false; 4];
    for option in args.from(3) {
        match &*keyword(option) {
            "nx" => if_none = true,
            "xx" => if_some = true,
            "gt" => if_later = true,
            "lt" => if_sooner = true,
            _ => return Err(err!("Unsupported option {}", parse::shown(option))),
        }
    }
    if if_none && (if_some || if_later || if_sooner) {
        return Err(err!("NX and XX, GT or LT options at the same time are not compatible"));
    }
    if if_later && if_sooner {
        return Err(err!("GT and LT options at the same time are not compatible"));
    }
    let at =
        form.resolve(parse::integer(args.at(2))?, cx.now()).ok_or_else(|| invalid_time(&args))?;
    let applies = cx.db.entry(args.at(1)).is_some_and(|entry| match entry.expiry() {
        None => !if_some && !if_later,
        Some(old) => !(if_none || (if_later && at <= old) || (if_sooner && at >= old)),
    });
    if applies {
        expire_at(cx, args.at(1), at);
    }
    cx.reply.flag(applies);
    Ok(())
}

fn persist(cx: &mut DataContext, args: Args) -> CommandResult {
    let had_expiry = remove_expiry(cx, args.at(1));
    cx.reply.flag(had_expiry);
    Ok(())
}

fn ttl(cx: &mut DataContext, args: Args, form: TimeForm) -> CommandResult {
    let origin = form.origin(cx.now());
    cx.reply.integer(match cx.db.inspect(args.at(1)).map(|entry| entry.expiry()) {
        None => -2,
        Some(None) => -1,
        Some(Some(at)) => {
            at.0.saturating_sub(origin).max(0).saturating_add(form.unit_millis / 2)
                / form.unit_millis
        }
    });
    Ok(())
}
