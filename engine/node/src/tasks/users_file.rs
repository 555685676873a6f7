//! Applies `users-file`, a file of users that another program maintains, such as the operator in a
//! mounted Secret.
//!
//! The file is the only source of users, so a change made by `ACL SETUSER` is undone. The last line for
//! a user counts. Errors fail closed: if that line has a mistake, the user gets the rules of an earlier
//! line, or else stays as it was or absent. A default user that the file leaves out is switched off.

use crate::acl::{DEFAULT_USER, User, Users};
use crate::state::{Engine, Server, UsersFile};
use durablestore_storage::disk::{self, failed_to};
use std::collections::BTreeSet;
use std::io;
use std::time::Duration;

const POLL_INTERVAL: Duration = Duration::from_millis(500);

/// Loads the file at the start. Does nothing if `users-file` is not set.
pub fn load(server: &mut Server) -> io::Result<()> {
    let config = &server.config;
    if config.users_file.is_empty() {
        return Ok(());
    }
    if !(config.aclfile.is_empty() && config.users.is_empty() && config.requirepass.is_empty()) {
        let others = "aclfile, requirepass nor a `user` setting";
        return Err(io::Error::other(format!("users-file goes with neither {others}")));
    }
    let text = read(&config.users_file)?;
    server.users = no_users(server);
    apply(server, &text);
    Ok(())
}

pub fn follow(engine: &Engine) {
    let path = engine.lock().server.config.users_file.clone();
    // The text that was last applied, and the users that it gave.
    let mut known = (Vec::new(), None);
    loop {
        std::thread::sleep(POLL_INTERVAL);
        let (text, server) = (read(&path), &mut engine.lock().server);
        match text {
            Ok(text) if text == known.0 && known.1.as_ref() == Some(&server.users) => {}
            Ok(text) => {
                // Undo any change by a command first, or a line with a mistake would preserve that
                // change.
                server.users = known.1.take().unwrap_or_else(|| server.users.clone());
                apply(server, &text);
                known = (text, Some(server.users.clone()));
            }
            Err(error) => {
                server.users_file.note_unreadable(&error);
                known.0.clear();
            }
        }
    }
}

fn read(path: &str) -> io::Result<Vec<u8>> {
    disk::read(path).map_err(failed_to("read the users file", path.as_ref()))
}

fn no_users(server: &Server) -> Users {
    let mut users = Users::new(server.commands, &server.config);
    users.put(User::new(server.commands, DEFAULT_USER, server.config.acl_pubsub_default));
    users
}

fn apply(server: &mut Server, text: &[u8]) {
    let (mut users, mut error) = (no_users(server), String::new());
    let (lines, mut named) =
        (text.split(|&byte| byte == b'\n').map(<[u8]>::trim_ascii), BTreeSet::new());
    for line in lines {
        let name = line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).nth(1);
        let name = name.filter(|_| line.starts_with(b"user"));
        let is_first = named.insert(name);
        let declared =
            Users::from_file(server.commands, &server.config, line, "").unwrap_or_else(|mistake| {
                if error.is_empty() {
                    error = mistake.trim_start_matches(":1: ").into();
                }
                if is_first { &server.users } else { &users }.clone()
            });
        name.and_then(|name| declared.get(name)).inspect(|user| users.put(User::clone(user)));
    }
    let state = UsersFile::new(text, error);
    if state != server.users_file {
        match state.error() {
            "" => tracing::info!("The users file has been read"),
            error => tracing::warn!("The users file has a mistake: {error}"),
        }
    }
    (server.users, server.users_file) = (users, state);
    server.refresh_other_users();
}
