//! `AUTH`, `HELLO`, and the instance's side of signing in by [proof](durablestore_roles::proof).

use super::prelude::*;
use crate::acl::{DEFAULT_USER, User};
use durablestore_base::number::parse_i64;
use durablestore_base::resp::Protocol;
use durablestore_roles::proof::{self, Challenge, Channel, Exchange, PasswordHash, Side};
use durablestore_roles::users::{BACKUP_USER, is_internal};
use std::sync::Arc;

pub const WRONG_PASSWORD: CommandError =
    CommandError::new("WRONGPASS invalid username-password pair or user is disabled.");

const OPEN: &[Flag] = &[NoScript, Loading, Stale, Fast, NoAuth, AllowBusy, RunsDuringScript, Local];
const PROVES: &[Flag] = &[
    NoScript,
    NoMulti,
    Loading,
    Stale,
    Fast,
    NoAuth,
    AllowBusy,
    RunsDuringScript,
    Local,
    SkipSlowlog,
];

#[rustfmt::skip]
pub const FAMILY: Family = Family { group: "connection", categories: &[Category::Connection], commands: &[
    command("auth", -2, auth, "Signs the connection in.").flags(OPEN).secrets(|_, index| index >= 1),
    command("hello", -1, hello, "Chooses the protocol, may sign in, and describes the server.").flags(OPEN).secrets(|args, index| parse::follows(args, index, "auth", 2)),
    super::instance::container(&[
        command("challenge", 2, challenge, "Begins a challenge-response sign-in, which sends no password.").flags(PROVES).differs("Not in Redis."),
        command("prove", 5, prove, "Signs in as one of a store's internal users, and answers with the server's own proof.").flags(PROVES).differs("Not in Redis."),
    ]),
]};

fn auth(cx: &mut Context, args: Args) -> CommandResult {
    match args.len() {
        2 if cx.server.users.default_user().no_password => {
            return Err(err!(
                "AUTH <password> called without any password configured for the default user. Are you sure your configuration is correct?"
            ));
        }
        2 => sign_in(cx, DEFAULT_USER, args.at(1))?,
        3 => sign_in(cx, args.at(1), args.at(2))?,
        _ => return Err(CommandError::SYNTAX),
    }
    cx.ok()
}

fn sign_in(cx: &mut Context, name: &[u8], password: &[u8]) -> CommandResult {
    let password = proof::hash(password);
    let user = cx.server.users.get(name).filter(|user| user.accepts(&password)).cloned();
    let user = user.ok_or_else(|| refuse(cx, name))?;
    become_user(cx, user, password);
    Ok(())
}

fn challenge(cx: &mut Context, _: Args) -> CommandResult {
    let nonce = crate::acl::nonce().map_err(|error| err!("{error}"))?;
    cx.session.credentials.challenge = Some(nonce.clone());
    let address = cx.session.peer.local_address.clone();
    cx.answer_json(&Challenge { nonce, address })
}

fn prove(cx: &mut Context, args: Args) -> CommandResult {
    let nonce = cx.session.credentials.challenge.take();
    let nonce = nonce.ok_or_else(|| err!("send DURABLESTORE CHALLENGE first"))?;
    let (name, address) = (args.at(2), cx.session.peer.local_address.clone());
    let exchange = Exchange {
        user: name,
        channel: cx.session.credentials.tls_secret.map_or(Channel::Plain(&address), Channel::Tls),
        instance_nonce: nonce.as_bytes(),
        client_nonce: args.at(3),
    };
    // Other users' hashes are shown by `ACL LIST`, and so must not be enough.
    let user = cx.server.users.get(name).filter(|user| user.enabled && is_internal(name));
    let proved = user.and_then(|user| {
        let is_proved = |key: &&PasswordHash| exchange.accepts(Side::Client, key, args.at(4));
        Some((user.clone(), *user.passwords().iter().find(is_proved)?))
    });
    let (user, password) = proved.ok_or_else(|| refuse(cx, name))?;
    become_user(cx, user, password);
    cx.reply.bulk(exchange.proof(Side::Instance, &password));
    Ok(())
}

fn become_user(cx: &mut Context, user: Arc<User>, password: PasswordHash) {
    let session = &mut *cx.session;
    if user.name == BACKUP_USER.as_bytes() {
        // A backup tool's acknowledgements must not count toward writes, whatever it says in
        // `REPLCONF`.
        session.handshake.get_or_insert_default().is_backup = true;
    }
    session.credentials.password = (!user.no_password).then_some(password);
    (session.user, session.authenticated) = (Some(user), true);
}

fn refuse(cx: &mut Context, name: &[u8]) -> CommandError {
    cx.log_refusal("auth", b"AUTH", name);
    WRONG_PASSWORD
}

/// The arguments of `HELLO`.
pub struct Hello<'a> {
    pub protocol: Protocol,
    /// A user and a password.
    pub credentials: Option<(&'a [u8], &'a [u8])>,
    /// `Some(None)` removes the client's name.
    pub name: Option<Option<String>>,
}

impl<'a> Hello<'a> {
    pub fn parse(args: Args<'a>, current: Protocol) -> Result<Self, CommandError> {
        let protocol = match args.get(1).map(parse_i64) {
            None => current,
            Some(Some(2)) => Protocol::Resp2,
            Some(Some(3)) => Protocol::Resp3,
            Some(Some(_)) => return Err(CommandError::new("NOPROTO unsupported protocol version")),
            Some(None) => return Err(err!("Protocol version is not an integer or out of range")),
        };
        let (mut credentials, mut name) = (None, None);
        let mut options = args.from(2);
        while let Some(option) = options.next() {
            let malformed = || err!("Syntax error in HELLO option '{}'", parse::shown(option));
            match &*keyword(option) {
                "auth" => credentials = Some(options.next_group(2).ok_or_else(malformed)?),
                "setname" => name = Some(client_name(options.next().ok_or_else(malformed)?)?),
                _ => return Err(malformed()),
            }
        }
        Ok(Self { protocol, credentials: credentials.map(|pair| (pair.at(0), pair.at(1))), name })
    }
}

fn hello(cx: &mut Context, args: Args) -> CommandResult {
    let Hello { protocol, credentials, name } = Hello::parse(args, cx.session.protocol)?;
    if let Some((user, password)) = credentials {
        sign_in(cx, user, password)?;
    }
    if !cx.session.authenticated {
        return Err(CommandError::new(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH <user> <pass> \
             option can be used to authenticate the client and select the RESP protocol version at the same time",
        ));
    }
    if let Some(name) = name {
        cx.session.name = name;
    }
    cx.set_protocol(protocol);
    describe_server(cx);
    Ok(())
}

/// Checks a client's name. An empty name gives `None`.
pub fn client_name(name: &[u8]) -> Result<Option<String>, CommandError> {
    if !name.iter().all(u8::is_ascii_graphic) {
        return Err(err!("Client names cannot contain spaces, newlines or special characters."));
    }
    Ok((!name.is_empty()).then(|| String::from_utf8_lossy(name).into()))
}

fn describe_server(cx: &mut Context) {
    // An instance of a store relays to its primary, so its client port always leads to a primary.
    let this = &cx.server.replication;
    let takes_writes =
        (this.is_primary() || this.membership().is_some()) && !cx.session.peer.is_read_only;
    let (role, reply) = (if takes_writes { "master" } else { "replica" }, &mut *cx.reply);
    let protocol = if reply.is_resp3() { 3 } else { 2 };
    reply.map(7);
    reply.named("server").bulk("redis");
    reply.named("version").bulk(durablestore_base::REDIS_VERSION);
    reply.named("proto").integer(protocol);
    reply.named("id").integer(cx.session.id.0 as i64);
    reply.named("mode").bulk(cx.server.mode());
    reply.named("role").bulk(role);
    reply.named("modules").array(0);
}
