//! `CONFIG`: the settings of a running server.

use super::prelude::*;
use crate::exec::command_table;
use crate::settings::SettingsRewrite;
use crate::state::apply_settings;
use durablestore_base::glob;
use durablestore_config::{Mutability, Setting};

const FLAGS: &[Flag] = &[Admin, NoScript, Loading, Stale];

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "server", categories: &[], commands: &[
    Command::container("config", "Reads and changes settings.", &[
        command("get", -3, get, "Reads the settings that match patterns.").flags(FLAGS).flags(&[RunsDuringScript]).read_port(ReadPort::Allowed),
        command("set", -4, set, "Changes settings, all or none.").flags(FLAGS).secrets(is_secret_value).differs("`tls-port` is fixed at the start. An empty size is refused, where Redis reads it as 0."),
        command("rewrite", 2, rewrite, "Writes the running settings into the configuration file.").flags(FLAGS),
        command("resetstat", 2, resetstat, "Sets the counters of INFO back to zero.").flags(FLAGS),
    ]),
]};

fn get(cx: &mut Context, args: Args) -> CommandResult {
    let named = Setting::all().flat_map(|setting| setting.names().map(move |name| (name, setting)));
    let found: Vec<_> = named
        .filter(|(name, setting)| {
            let asks_for = if setting.is_hidden() {
                <[u8]>::eq_ignore_ascii_case
            } else {
                glob::matches_ignoring_case
            };
            args.from(2).any(|pattern| asks_for(pattern, name.as_bytes()))
        })
        .collect();
    // A store's applications may read its settings, but not the password of a server that it follows.
    let set = command_table().named(b"config|set").expect("it is in the table");
    let hides_secrets = cx.server.replication.membership().is_some()
        && cx
            .session
            .user
            .as_ref()
            .is_some_and(|user| user.check(set, &args, cx.db.index).is_err());
    cx.reply.map(found.len());
    for (name, setting) in found {
        // A client that asks by name looks the value up by its own spelling.
        let spelling = args.from(2).find(|asked| asked.eq_ignore_ascii_case(name.as_bytes()));
        cx.reply.bulk(spelling.unwrap_or(name.as_bytes()));
        cx.reply.bulk(match name {
            _ if hides_secrets && setting.is_secret() => String::new(),
            "cluster-enabled" if cx.server.shard.is_some() => "yes".into(),
            _ => setting.get(&cx.server.config),
        });
    }
    Ok(())
}

fn set(cx: &mut Context, args: Args) -> CommandResult {
    if !args.len().is_multiple_of(2) {
        return Err(CommandError::SYNTAX);
    }
    let failed = |name: &str, reason: &str| {
        err!("CONFIG SET failed (possibly related to argument '{name}') - {reason}")
    };
    let mut changes: Vec<(&Setting, &[u8])> = Vec::new();
    for (name, value) in args.from(2).pairs() {
        let name = parse::shown(name);
        let setting = Setting::find(&name).ok_or_else(|| {
            err!("Unknown option or number of arguments for CONFIG SET - '{name}'")
        })?;
        match setting.change {
            // A tool that writes back all that it has read skips only Redis's immutable settings,
            // so ours accept their present value.
            Mutability::Startup
                if setting.is_extension() && setting.get(&cx.server.config).as_bytes() == value => {
            }
            Mutability::Startup => return Err(failed(&name, "can't set immutable config")),
            Mutability::Protected
                if !cx.server.config.enable_protected_configs.allows(cx.session.peer.is_local) =>
            {
                return Err(failed(&name, "can't set protected config"));
            }
            _ if changes.iter().any(|(other, _)| other.name == setting.name) => {
                return Err(failed(&name, "duplicate parameter"));
            }
            _ => changes.push((setting, value)),
        }
    }
    let mut config = cx.server.config.clone();
    for &(setting, value) in &changes {
        let value =
            str::from_utf8(value).map_err(|_| failed(setting.name, "argument is not UTF-8"))?;
        setting.set_live(&mut config, value).map_err(|invalid| failed(setting.name, &invalid.0))?;
    }
    // The writes before this command were made under the old policy.
    if cx.origin.may_wait() {
        cx.server.flush_stream();
    }
    let named: Vec<_> = changes.iter().map(|(setting, _)| setting.name).collect();
    apply_settings(cx.db.keyspace, cx.server, config, &named)
        .map_err(|(name, reason)| failed(name, &reason))?;
    if named.contains(&"requirepass") {
        cx.apply_user_changes();
    }
    cx.ok()
}

fn rewrite(cx: &mut Context, _: Args) -> CommandResult {
    let path = cx.server.process.config_file();
    let path = path.ok_or_else(|| err!("The server is running without a config file"))?;
    let rewrite = SettingsRewrite::new(path, cx.server.settings_to_save());
    let write = || rewrite.write().map_err(|error| err!("Rewriting config file: {error}"));
    // Sentinel saves a new role in the transaction that sets it, and a transaction cannot wait.
    if cx.origin.may_wait() {
        cx.defer(|resume| write().and_then(|()| resume.ok()))
    } else {
        write().and_then(|()| cx.ok())
    }
}

fn resetstat(cx: &mut Context, _: Args) -> CommandResult {
    cx.server.stats.reset();
    cx.server.acl_log.reset_totals();
    cx.db.keyspace.stats = Default::default();
    cx.ok()
}

fn is_secret_value(args: &Args, index: usize) -> bool {
    index % 2 == 1 && Setting::find(&keyword(args.at(index - 1))).is_some_and(Setting::is_secret)
}
