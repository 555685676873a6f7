//! Stock `redis-cli` is the client, and `openssl` makes the certificates.

use crate::harness::{Server, free_port, wait_until};
use std::path::Path;
use std::process::Command;

/// Writes `NAME.crt` and `NAME.key`, signed by `authority` or else as an authority itself.
pub fn issue(folder: &Path, name: &str, authority: Option<&str>) {
    let mut command = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name} -keyout {name}.key -out {name}.crt"
    );
    if let Some(authority) = authority {
        command += &format!(
            " -CA {authority}.crt -CAkey {authority}.key -addext basicConstraints=CA:FALSE -addext subjectAltName=IP:127.0.0.1"
        );
    }
    let output =
        Command::new("openssl").args(command.split(' ')).current_dir(folder).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

struct TlsServer {
    folder: tempfile::TempDir,
    server: Server,
    port: String,
}

impl TlsServer {
    fn new() -> Self {
        let (folder, port) = (tempfile::tempdir().unwrap(), free_port().to_string());
        for (name, authority) in [
            ("ca", None),
            ("server", Some("ca")),
            ("client", Some("ca")),
            ("other-ca", None),
            ("stranger", Some("other-ca")),
        ] {
            issue(folder.path(), name, authority);
        }
        let [chain, key, ca] = ["server.crt", "server.key", "ca.crt"]
            .map(|name| folder.path().join(name).display().to_string());
        let server = Server::start(&[
            "--tls-port",
            &port,
            "--tls-cert-file",
            &chain,
            "--tls-key-file",
            &key,
            "--tls-ca-cert-file",
            &ca,
        ]);
        Self { folder, server, port }
    }

    fn is_served(&self, trusting: &str, identity: Option<&str>) -> bool {
        self.ask(trusting, identity, "ping") == b"PONG\n"
    }

    fn ask(&self, trusting: &str, identity: Option<&str>, command: &str) -> Vec<u8> {
        let identity =
            identity.map(|name| format!("--cert {name}.crt --key {name}.key ")).unwrap_or_default();
        let arguments = format!(
            "-h 127.0.0.1 -p {} --tls --cacert {trusting}.crt {identity}{command}",
            self.port
        );
        Command::new("redis-cli")
            .args(arguments.split(' '))
            .current_dir(&self.folder)
            .output()
            .unwrap()
            .stdout
    }
}

#[test]
fn large_values_arrive_whole() {
    let (setup, value) = (TlsServer::new(), "0123456789".repeat(300_000));
    setup.server.client().call_with(&["MSET", "large", &value, "small", "s"]);
    let output = setup.ask("ca", Some("client"), "mget large small large");
    assert!(output == format!("{value}\ns\n{value}\n").as_bytes());
}

#[test]
fn a_client_needs_a_certificate_from_the_authority_unless_that_is_made_optional() {
    let setup = TlsServer::new();
    let served =
        || [Some("client"), None, Some("stranger")].map(|identity| setup.is_served("ca", identity));
    assert_eq!(served(), [true, false, false]);
    setup.server.client().expect("CONFIG SET tls-auth-clients optional => OK");
    assert_eq!(served(), [true, true, false]);
    setup.server.client().expect("CONFIG SET tls-auth-clients no tls-protocols TLSv1.2 => OK");
    assert_eq!(served(), [true, true, true]);
}

#[test]
fn renewed_files_are_taken_up_and_broken_ones_leave_the_old_in_use() {
    let setup = TlsServer::new();
    let refusal = setup
        .server
        .client()
        .call(&format!("CONFIG SET tls-key-file {}/client.key", setup.folder.path().display()));
    assert!(refusal.text().contains("tls-cert-file and tls-key-file"), "{refusal}");
    std::fs::write(setup.folder.path().join("server.crt"), "half written").unwrap();
    wait_until("the damage is noticed", || setup.server.log().contains("stay in use"));
    assert!(setup.is_served("ca", Some("client")));

    issue(setup.folder.path(), "server", Some("other-ca"));
    wait_until("the new certificate is shown", || setup.is_served("other-ca", Some("client")));
    assert!(!setup.is_served("ca", Some("client")));
}

#[test]
fn the_plain_port_takes_both_kinds_of_client_and_then_only_tls() {
    let mut setup = TlsServer::new();
    setup.port = setup.server.port.to_string();
    let (mut admin, mut other) = (setup.server.client(), setup.server.client());
    admin.expect("CONFIG SET tls-on-port optional => OK");
    assert!(setup.is_served("ca", Some("client")));
    setup.server.client().expect("PING => PONG");
    other.expect("PING => PONG");

    admin.expect("CONFIG SET tls-on-port yes => OK");
    assert!(other.try_read().is_none());
    assert!(setup.is_served("ca", Some("client")));
    let mut plain = setup.server.client();
    plain.send("PING");
    let mut answer = Vec::new();
    drop(std::io::Read::read_to_end(plain.stream(), &mut answer));
    assert!(!answer.starts_with(b"+PONG"));
}

#[test]
fn migrate_uses_tls_if_it_is_told_to_and_trusts_only_its_authorities() {
    let (source, target) = (TlsServer::new(), TlsServer::new());
    let migrate = format!("MIGRATE 127.0.0.1 {} order 0 60000", target.port);
    let mut client = source.server.client();
    client.expect("SET order paid => OK\nCONFIG SET tls-cluster yes => OK");
    assert!(client.call(&migrate).text().contains("IOERR TLS with target instance failed"));

    let [authority, chain, key] = ["ca.crt", "client.crt", "client.key"]
        .map(|name| target.folder.path().join(name).display().to_string());
    client.expect(&format!(
        "CONFIG SET tls-ca-cert-file {authority} tls-client-cert-file {chain} tls-client-key-file {key} => OK
         {migrate} => OK
         EXISTS order => :0"
    ));
    target.server.client().expect("GET order => 'paid'");
}
