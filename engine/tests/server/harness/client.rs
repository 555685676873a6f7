use super::WAIT_TIMEOUT;
use durablestore_base::resp::write_command;
use std::fmt;
use std::io::{BufRead, BufReader, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::time::Duration;

/// A reply that keeps every distinction between RESP types.
///
/// It compares equal to its text: `OK`, `-ERR syntax error`, `:1`, `'bulk'`, `nil`, `nil-array`,
/// `['a' :2]`, and in RESP3 also `_`, `,1.5`, `#t`, `%['key' 'value']`, `~['a']` and `>['message']`.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Response {
    /// Any one-line type, with its RESP type byte.
    Line(char, String),
    /// A bulk (`$`) or verbatim (`=`) string.
    Bytes(char, Vec<u8>),
    /// An array, a set, a push, or a map as its keys and values in turn.
    Items(char, Vec<Response>),
}

pub struct Client(BufReader<TcpStream>);

impl Client {
    pub fn new(stream: TcpStream) -> Self {
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
        Self(BufReader::new(stream))
    }

    /// Sends a line that is quoted as for `redis-cli`, and reads the reply.
    #[track_caller]
    pub fn call(&mut self, line: &str) -> Response {
        self.send(line);
        self.read()
    }

    #[track_caller]
    pub fn call_with<A: AsRef<[u8]>>(&mut self, arguments: &[A]) -> Response {
        self.send_with(arguments);
        self.read()
    }

    /// Checks a conversation, written one `COMMAND => reply` to a line.
    #[track_caller]
    pub fn expect(&mut self, conversation: &str) {
        for line in conversation.lines().map(str::trim).filter(|line| !line.is_empty()) {
            let (command, reply) = line.split_once(" => ").expect("a line has an arrow");
            assert_eq!(
                self.call(command).to_string().trim_end(),
                reply.trim(),
                "the reply to {command}"
            );
        }
    }

    /// Sends all the lines at once, and then reads all the replies.
    pub fn pipeline(&mut self, lines: impl IntoIterator<Item = String>) -> Vec<Response> {
        let mut bytes = Vec::new();
        let count =
            lines.into_iter().inspect(|line| write_command(&mut bytes, split(line).iter())).count();
        self.send_bytes(&bytes);
        (0..count).map(|_| self.read()).collect()
    }

    /// One field of `INFO everything`.
    #[track_caller]
    pub fn info(&mut self, field: &str) -> String {
        let text = self.call("INFO everything").text();
        let value = text.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        value.unwrap_or_else(|| panic!("INFO has no {field}")).to_owned()
    }

    pub fn send(&mut self, line: &str) {
        self.send_with(&split(line));
    }

    pub fn send_with<A: AsRef<[u8]>>(&mut self, arguments: &[A]) {
        let mut bytes = Vec::new();
        write_command(&mut bytes, arguments.iter());
        self.send_bytes(&bytes);
    }

    pub fn send_bytes(&mut self, bytes: &[u8]) {
        self.stream().write_all(bytes).unwrap();
    }

    pub fn stream(&mut self) -> &mut TcpStream {
        self.0.get_mut()
    }

    /// Fails if a reply arrives in the next moment, or the connection ends. A slow machine cannot cause a
    /// false failure.
    #[track_caller]
    pub fn assert_no_reply_yet(&mut self) {
        self.stream().set_read_timeout(Some(Duration::from_millis(300))).unwrap();
        let early = self.0.fill_buf().map(|bytes| bytes.escape_ascii().to_string());
        let is_waiting = early.as_ref().is_err_and(|error| error.kind() == ErrorKind::WouldBlock);
        assert!(is_waiting, "it did not wait: {early:?}");
        self.stream().set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    }

    #[track_caller]
    pub fn read(&mut self) -> Response {
        self.try_read().expect("the server closed the connection")
    }

    /// `None` once the server has closed the connection.
    pub fn try_read(&mut self) -> Option<Response> {
        let mut line = Vec::new();
        if let Err(error) = self.0.read_until(b'\n', &mut line) {
            assert_eq!(error.kind(), ErrorKind::ConnectionReset, "no reply came");
        }
        let (&marker, text) = line.strip_suffix(b"\r\n")?.split_first()?;
        let (marker, text) = (char::from(marker), String::from_utf8_lossy(text).into_owned());
        Some(match (marker, text.parse::<usize>()) {
            ('$' | '=', Ok(len)) => {
                let mut bytes = vec![0; len + 2];
                self.0.read_exact(&mut bytes).ok()?;
                assert_eq!(bytes.split_off(len), b"\r\n");
                Response::Bytes(marker, bytes)
            }
            ('*' | '~' | '>' | '%', Ok(len)) => {
                let len = if marker == '%' { 2 * len } else { len };
                Response::Items(marker, (0..len).map(|_| self.try_read()).collect::<Option<_>>()?)
            }
            _ => Response::Line(marker, text),
        })
    }
}

impl Response {
    #[track_caller]
    pub fn integer(&self) -> i64 {
        self.text().parse().unwrap_or_else(|_| panic!("{self} is no integer"))
    }

    #[track_caller]
    pub fn text(&self) -> String {
        String::from_utf8_lossy(self.bytes()).into_owned()
    }

    #[track_caller]
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::Line(_, text) => text.as_bytes(),
            Self::Bytes(_, bytes) => bytes,
            Self::Items(..) => panic!("{self} is no string"),
        }
    }

    #[track_caller]
    pub fn items(&self) -> &[Self] {
        let Self::Items(_, items) = self else { panic!("{self} has no items") };
        items
    }
}

impl fmt::Display for Response {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Line('+', text) => write!(out, "{text}"),
            Self::Line('$', _) => write!(out, "nil"),
            Self::Line('*', _) => write!(out, "nil-array"),
            Self::Line(marker, text) => write!(out, "{marker}{text}"),
            Self::Bytes('$', bytes) => write!(out, "'{}'", bytes.escape_ascii()),
            Self::Bytes(marker, bytes) => write!(out, "{marker}'{}'", bytes.escape_ascii()),
            Self::Items(marker, items) => {
                let items: Vec<_> = items.iter().map(Self::to_string).collect();
                write!(out, "{}[{}]", marker.to_string().trim_start_matches('*'), items.join(" "))
            }
        }
    }
}

impl PartialEq<&str> for Response {
    fn eq(&self, text: &&str) -> bool {
        self.to_string().as_str() == *text
    }
}

fn split(line: &str) -> Vec<Vec<u8>> {
    durablestore_config::split_args(line.as_bytes()).expect("the quotes are balanced")
}

#[test]
#[should_panic(expected = "ConnectionReset")]
fn a_connection_that_is_reset_does_not_pass_for_one_that_waits() {
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let mut client = Client::new(TcpStream::connect(listener.local_addr().unwrap()).unwrap());
    let (other_end, _) = listener.accept().unwrap();
    socket2::SockRef::from(&other_end).set_linger(Some(Duration::ZERO)).unwrap();
    drop(other_end);
    client.assert_no_reply_yet();
}
