//! Plain connections, which never retry.

use std::time::Duration;

use redis::{Client, Connection, FromRedisValue, IntoConnectionInfo, RedisError, RedisResult};

use crate::eventually;

pub const REPLY_TIMEOUT: Duration = Duration::from_secs(10);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);

/// Signs in, and sends nothing else. The connection has no TLS, so a store with TLS must allow plaintext too.
pub fn open(uri: &str, timeout: Duration) -> RedisResult<Connection> {
    let target = resolve(uri).replace("rediss://", "redis://").into_connection_info()?;
    let settings = target.redis_settings().clone().set_skip_set_lib_name();
    let client = Client::open(target.set_redis_settings(settings))?;
    let connection = client.get_connection_with_timeout(timeout.min(CONNECT_TIMEOUT))?;
    connection.set_read_timeout(Some(timeout))?;
    connection.set_write_timeout(Some(timeout))?;
    Ok(connection)
}

/// Puts a Service's IP address in place of its name, which only pods can resolve.
fn resolve(uri: &str) -> String {
    let host = uri.rsplit_once('@').and_then(|(_, address)| Some(address.rsplit_once(':')?.0));
    let resolved = host.and_then(|host| {
        let (service, namespace) = host.strip_suffix(".svc")?.split_once('.')?;
        let service = crate::api::get(namespace, &format!("service/{service}"));
        Some(uri.replace(host, &uri_host(service["spec"]["clusterIP"].as_str()?)))
    });
    resolved.unwrap_or_else(|| uri.into())
}

/// The URI with the address that a `MOVED` error names, or `None` for any other error.
pub fn redirected(uri: &str, error: &RedisError) -> Option<String> {
    let (host, port) = error.redirect_node()?.0.rsplit_once(':')?;
    Some(format!("{}@{}:{port}", uri.rsplit_once('@')?.0, uri_host(host)))
}

/// Fails unless the other end serves data.
pub fn connect(uri: &str) -> RedisResult<Connection> {
    let mut connection = open(uri, REPLY_TIMEOUT)?;
    ask::<()>(&mut connection, "DBSIZE")?;
    Ok(connection)
}

/// An IP address as the host of a URI, where IPv6 needs brackets.
pub fn uri_host(address: &str) -> String {
    if address.contains(':') { format!("[{address}]") } else { address.into() }
}

/// Sends the words of `command`.
pub fn ask<T: FromRedisValue>(connection: &mut Connection, command: &str) -> RedisResult<T> {
    let words: Vec<_> = command.split(' ').collect();
    redis::cmd(words[0]).arg(&words[1..]).query(connection)
}

/// Sends the words of `command` to the server that the URI leads to, and follows `MOVED`.
#[track_caller]
pub fn ask_owner<T: FromRedisValue>(uri: &str, command: &str) -> T {
    let mut connection = eventually("the Service to answer", || connect(uri));
    eventually("a shard to own the key", || {
        let error = match ask(&mut connection, command) {
            Ok(reply) => return Ok(reply),
            Err(error) => error,
        };
        let owner = redirected(uri, &error).unwrap_or_else(|| panic!("{command}: {error}"));
        connection = connect(&owner)?;
        Err(error)
    })
}
