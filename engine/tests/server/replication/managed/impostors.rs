//! A store's internal passwords are never sent to a server that has not authenticated itself.

use super::secured::Secrets;
use super::*;
use crate::backup::{result, tool};
use crate::harness::{Response, free_port};
use durablestore_node::transport::tls_provider;
use durablestore_roles::Address;
use durablestore_roles::users::BACKUP_USER;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::process::Command;
use std::sync::{Arc, Mutex};

trait Stream: Read + Write + Send {}
impl<T: Read + Write + Send> Stream for T {}

/// A server on loopback that records what it is sent, and has `answer` reply to each request.
struct Impostor {
    port: u16,
    heard: Arc<Mutex<String>>,
}

impl Impostor {
    /// `secure` wraps each connection, and `answerer` makes the function that answers its requests.
    fn start<A: FnMut(&[u8]) -> Vec<u8> + Send + 'static>(
        secure: impl Fn(TcpStream) -> Box<dyn Stream> + Send + 'static,
        answerer: impl Fn() -> A + Send + 'static,
    ) -> Self {
        let (port, heard) = (free_port(), Arc::new(Mutex::new(String::new())));
        let (listener, record) = (TcpListener::bind(("127.0.0.1", port)).unwrap(), heard.clone());
        std::thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                let (mut stream, mut answer, record) = (secure(socket), answerer(), record.clone());
                std::thread::spawn(move || {
                    while let Some(request) = receive(&mut stream) {
                        record.lock().unwrap().push_str(&String::from_utf8_lossy(&request));
                        drop(stream.write_all(&answer(&request)));
                    }
                });
            }
        });
        Self { port, heard }
    }

    fn saying(reply: fn(&str) -> &'static str) -> Self {
        let answer = move |request: &[u8]| reply(&String::from_utf8_lossy(request)).into();
        Self::start(plain, move || answer)
    }

    /// Starts a server that forwards each request to a real instance, and returns that instance's reply.
    fn passing_on(
        secure: impl Fn(TcpStream) -> Box<dyn Stream> + Send + 'static,
        dial: impl Fn() -> Box<dyn Stream> + Send + 'static,
    ) -> Self {
        Self::start(secure, move || {
            let mut instance = dial();
            move |request: &[u8]| {
                drop(instance.write_all(request));
                receive(&mut instance).unwrap_or_default()
            }
        })
    }

    fn has_heard(&self, text: &str) -> bool {
        self.heard.lock().unwrap().contains(text)
    }

    fn address(&self) -> Address {
        Address { name: "a".into(), host: "127.0.0.1".into(), port: self.port }
    }

    /// Points a replica and its relay at this server. Returns the reason that the replica gives for its link
    /// being down.
    #[track_caller]
    fn assert_learns_nothing(&self, replica: &Member, secrets: &Secrets) -> String {
        replica.obey(Order::Follow {
            epoch: 1,
            has_acknowledged_writes: false,
            primary: self.address(),
        });
        let mut client = replica.client();
        client.send("SET k v");
        let report = replica.wait_for("the link fails", |it| {
            assert!(!self.has_heard(&secrets.peer_password));
            it.link_error.is_some()
        });
        assert_eq!(client.try_read(), None::<Response>);
        for secret in [&secrets.peer_password, "GREET", "ADOPT"] {
            assert!(!self.has_heard(secret), "{secret}");
        }
        report.link_error.unwrap()
    }
}

/// Each of these short requests and replies is written at once, and so read at once.
fn receive(stream: &mut impl Read) -> Option<Vec<u8>> {
    let mut bytes = vec![0; 4096];
    let count = stream.read(&mut bytes).ok().filter(|count| *count > 0)?;
    Some(bytes[..count].into())
}

fn plain(socket: TcpStream) -> Box<dyn Stream> {
    Box::new(socket)
}

fn dial(port: u16) -> TcpStream {
    TcpStream::connect(("127.0.0.1", port)).unwrap()
}

fn as_the_release(request: &str) -> &'static str {
    match request.contains("CHALLENGE") {
        true => "-ERR unknown subcommand 'CHALLENGE'. Try DURABLESTORE HELP.\r\n",
        false => "+OK\r\n",
    }
}

fn as_an_instance(request: &str) -> &'static str {
    match request.contains("CHALLENGE") {
        true => "+{\"nonce\": \"1\", \"address\": \"\"}\r\n",
        false => "+00\r\n",
    }
}

fn back_up(secrets: &Secrets, port: u16, bucket: &tempfile::TempDir) -> Command {
    let url = format!("file://{}", bucket.path().display());
    let mut command = tool(&["backup", "--name", "b", "--user", BACKUP_USER, "--to", &url]);
    command.args(["--port", &port.to_string()]).env("REDISCLI_AUTH", &secrets.backup_password);
    command
}

#[test]
fn an_impostor_at_the_primarys_address_gets_no_password_whatever_it_claims_to_be() {
    let (secrets, bucket) = (Secrets::new(), tempfile::tempdir().unwrap());
    for reply in [as_the_release, as_an_instance, |_: &str| "+OK\r\n"] {
        let impostor = Impostor::saying(reply);
        assert!(!back_up(&secrets, impostor.port, &bucket).output().unwrap().status.success());
        assert!(!impostor.has_heard(&secrets.backup_password) && !impostor.has_heard("REPLCONF"));
        let why = impostor.assert_learns_nothing(&secrets.start("b", &[]), &secrets);
        assert!(why.contains("has not proved"), "{why}");
    }
}

#[test]
fn an_impostor_that_passes_the_exchange_on_to_a_real_instance_is_not_let_in() {
    let secrets = Secrets::new();
    let [a, _b] = secrets.start_store();
    let port = a.server.port;
    let impostor = Impostor::passing_on(plain, move || plain(dial(port)));
    let why = impostor.assert_learns_nothing(&secrets.start("c", &[]), &secrets);
    assert!(why.contains("WRONGPASS"), "{why}");
}

#[test]
fn a_certificate_of_the_same_authority_does_not_let_an_impostor_in_between() {
    let secrets = Secrets::new();
    secrets.issue_certificates();
    let [chain, key, ca] = ["own.crt", "own.key", "ca.crt"].map(|name| secrets.path(name));
    let flags = ["--tls-cert-file", &chain, "--tls-key-file", &key, "--tls-ca-cert-file", &ca];
    let flags = [&flags[..], &["--tls-auth-clients", "no", "--tls-on-port", "optional"]].concat();
    let a = secrets.start("a", &flags);
    promote(&a, 1, terms(1, &[&a], 0));

    let certificate = |name| CertificateDer::from_pem_file(secrets.path(name)).unwrap();
    let key = PrivateKeyDer::from_pem_file(secrets.path("stranger.key")).unwrap();
    let server = rustls::ServerConfig::builder_with_provider(tls_provider());
    let server = server.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let server = Arc::new(server.with_single_cert(vec![certificate("stranger.crt")], key).unwrap());
    let mut roots = rustls::RootCertStore::empty();
    roots.add(certificate("ca.crt")).unwrap();
    let client = rustls::ClientConfig::builder_with_provider(tls_provider());
    let client =
        client.with_safe_default_protocol_versions().unwrap().with_root_certificates(roots);
    let (client, port) = (Arc::new(client.with_no_client_auth()), a.server.port);
    let impostor = Impostor::passing_on(
        move |socket| {
            let tls = rustls::ServerConnection::new(server.clone()).unwrap();
            Box::new(rustls::StreamOwned::new(tls, socket))
        },
        move || {
            let name = "127.0.0.1".try_into().unwrap();
            let tls = rustls::ClientConnection::new(client.clone(), name).unwrap();
            Box::new(rustls::StreamOwned::new(tls, dial(port)))
        },
    );

    let bucket = tempfile::tempdir().unwrap();
    let over_tls =
        |port| back_up(&secrets, port, &bucket).args(["--cacert", &ca]).output().unwrap();
    let said = String::from_utf8(over_tls(impostor.port).stderr).unwrap();
    assert!(!impostor.has_heard(&secrets.backup_password) && said.contains("WRONGPASS"), "{said}");
    assert!(over_tls(port).status.success());
}

#[test]
fn an_engine_of_another_store_is_given_nothing() {
    let (ours, theirs) = (Secrets::new(), Secrets::new());
    let [other, _] = theirs.start_store();
    let replica = ours.start("b", &[]);
    replica.follow(1, &other);
    let why = replica.wait_for("the link fails", |it| it.link_error.is_some()).link_error.unwrap();
    assert!(why.contains("WRONGPASS"), "{why}");
    assert!(!other.client().call("INFO commandstats").text().contains("cmdstat_auth"));
}

#[test]
fn replication_a_handover_and_a_backup_through_a_service_send_no_password() {
    let (secrets, bucket) = (Secrets::new(), tempfile::tempdir().unwrap());
    let [a, b] = secrets.start_store();
    let mut client = a.client();
    client.expect("INCR n => :1");
    hand_over(&a, &b);
    client.expect("INCR n => :2");

    // To its client, a Service looks like a server that passes everything on.
    let port = b.server.port;
    let service = Impostor::passing_on(plain, move || plain(dial(port)));
    let mut backup = back_up(&secrets, service.port, &bucket);
    let running = std::thread::spawn(move || result(&mut backup));
    wait_until("the backup has ended", || {
        assert!(!service.has_heard(&secrets.backup_password) && !service.has_heard("PROVE"));
        running.is_finished()
    });
    assert_eq!(running.join().unwrap()["keys"], 1);
    for member in [&a, &b] {
        assert!(!member.client().call("INFO commandstats").text().contains("cmdstat_auth"));
    }
}

#[test]
fn the_password_goes_to_an_engine_of_the_release_while_the_users_file_allows_that() {
    let (secrets, released) = (Secrets::new(), Impostor::saying(as_the_release));
    secrets.write("", &[]);
    let replica = secrets.start("b", &[]);
    replica.obey(Order::Follow {
        epoch: 1,
        has_acknowledged_writes: false,
        primary: released.address(),
    });
    wait_until("it signs in", || released.has_heard(&secrets.peer_password));
}
