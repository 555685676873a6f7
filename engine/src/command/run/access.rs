//! Holds a session to its user's permissions, now and after they change.

use crate::acl::{Denial, Refused, User};
use crate::command::table::Registered;
use crate::command::{CommandError, CommandResult, Context, Origin, err};
use crate::feed::Kind;
use crate::resp::Args;
use crate::session::{NOT_RELAYED, Session};
use crate::store::Server;
use durablestore_roles::proof::PasswordHash;
use durablestore_roles::users::is_internal;
use std::sync::Arc;

impl Context<'_> {
    /// Refuses a command that the session's user may not run, and logs that.
    #[inline]
    pub fn check_access(&mut self, command: &'static Registered, args: &Args) -> CommandResult {
        match self.session.user.as_ref().map(|user| user.check(command, args)) {
            Some(Err(denial)) => Err(self.deny(denial, command, args)),
            _ => Ok(()),
        }
    }

    /// Whether the client may read keys that its command does not name.
    pub fn may_read_any_key(&self, command: &Registered, args: &Args) -> bool {
        let suffices = |user: &User| {
            user.selectors.iter().any(|selector| {
                selector.may_read_any_key() && selector.check(command, args).is_ok()
            })
        };
        self.session.user.as_deref().is_none_or(suffices)
    }

    pub fn log_refusal(&mut self, reason: &'static str, object: &[u8], user: &[u8]) {
        /// A client that has not signed in chooses these, so they must not be able to fill memory.
        const LONGEST: usize = 1024;
        let context = match self.origin {
            Origin::Script => "lua",
            origin if origin == Origin::Transaction || self.session.transaction.is_some() => {
                "multi"
            }
            _ => "toplevel",
        };
        let [object, user] = [object, user].map(|text| text[..text.len().min(LONGEST)].to_vec());
        let (client, now) = (self.server.describe_client(self.session, self.now()), self.now());
        self.server.acl_log.add(
            Refused { reason, context, object, user },
            client,
            now,
            self.server.config.acllog_max_len,
        );
    }

    /// To be called after users have changed.
    pub fn follow_users(&mut self) {
        self.session.closing |= !self.server.renew_user(self.session);
        self.server.renew_other_users();
    }

    #[cold]
    fn deny(&mut self, denial: Denial, command: &Registered, args: &Args) -> CommandError {
        let user = self.session.user_name().to_vec();
        let (reason, object) = denial.subject(command, args);
        self.log_refusal(reason, object, &user);
        let text = match denial {
            Denial::Command => denial.explain(&user, command, args),
            _ => format!("No permissions to access a {reason}"),
        };
        format!("NOPERM {text}").into()
    }
}

impl Denial {
    /// The long form, which names what was refused.
    pub fn explain(self, user: &[u8], command: &Registered, args: &Args) -> String {
        let (kind, object) = self.subject(command, args);
        let verb = if self == Self::Command { "run" } else { "access" };
        let [user, object] = [user, object].map(crate::command::parse::shown);
        format!("User {user} has no permissions to {verb} the '{object}' {kind}")
    }

    fn subject<'a>(self, command: &'a Registered, args: &Args<'a>) -> (&'static str, &'a [u8]) {
        match self {
            Self::Command => ("command", command.full_name.as_bytes()),
            Self::Key(index) => ("key", args.at(index)),
            Self::Channel(index) => ("channel", args.at(index)),
        }
    }
}

impl Server {
    /// Holds every session but the running one to the users as they now are.
    pub fn renew_other_users(&mut self) {
        let ids: Vec<_> = self.sessions.iter().map(|(session, _)| session.id).collect();
        for id in ids {
            let mut session = self.sessions.lend(id).expect("it was just listed");
            if !self.renew_user(&mut session) {
                self.sessions.kill(id);
            }
            self.sessions.give_back(session);
        }
    }

    /// The user of a session that another instance relays, and the password that it rests on.
    pub fn relayed_user(
        &self,
        name: &[u8],
        password: Option<PasswordHash>,
    ) -> Result<(Arc<User>, Option<PasswordHash>), CommandError> {
        if is_internal(name) {
            return Err(NOT_RELAYED);
        }
        let user = self.users.get(name);
        let user = user.ok_or_else(|| err!("the session's user does not exist here"))?;
        // An engine of release 0.1.0 does not say. The last one listed is the first to be revoked.
        let password = password.or(user.passwords().last().copied());
        if self.is_revoked(user, password) {
            return Err(err!("the session's password has been revoked"));
        }
        Ok((user.clone(), password))
    }

    fn is_revoked(&self, user: &User, password: Option<PasswordHash>) -> bool {
        self.users_file.closes_revoked
            && password.is_some_and(|password| !user.passwords().contains(&password))
    }

    /// Returns false if its user is gone, its password is revoked, or it may no longer hear what it
    /// has subscribed to.
    fn renew_user(&self, session: &mut Session) -> bool {
        let user = self.users.get(session.user_name());
        let Some(user) = user.filter(|it| !self.is_revoked(it, session.credentials.password))
        else {
            session.authenticated = false;
            // What is left of a transaction must not run with the rights that were just removed.
            session.user = Some(
                User::new(session.user_name(), durablestore_config::ChannelDefault::None).into(),
            );
            return false;
        };
        session.user = Some(user.clone());
        Kind::ALL.into_iter().all(|kind| {
            let is_allowed = |name: &[u8]| {
                user.selectors
                    .iter()
                    .any(|selector| selector.allows_channel(name, kind == Kind::Pattern))
            };
            session.subscriptions.of(kind).all(is_allowed)
        })
    }
}
