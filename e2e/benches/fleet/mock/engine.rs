//! An engine with no data. It answers the operator by the real rules of `engine/roles`, and with the
//! real table of settings.

use std::io::{self, Write};
use std::net::{Ipv4Addr, TcpListener, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::{Duration, Instant};

use durablestore_config::{Config, Setting};
use durablestore_roles::proof::{self, Challenge, Channel, Exchange, Side};
use durablestore_roles::{Instance, InstanceRecord, Position, Report, Role};

const PORT: u16 = 6379;
const NONCE: &str = "00112233445566778899aabbccddeeff";
/// About as many fields as the operator ignores in the sections of `INFO` that it asks for.
const OTHER_INFO_FIELDS: usize = 75;

/// What the engine has from the store's internal Secret.
#[derive(Clone, Default)]
pub struct Users {
    pub operator_password: Vec<u8>,
    pub file_digest: String,
}

pub struct Engine {
    /// A frozen engine accepts connections and answers nothing, like a stopped process.
    pub is_frozen: AtomicBool,
    started: Instant,
    users: Arc<Mutex<Users>>,
    state: Mutex<State>,
}

struct State {
    rules: Instance,
    position: Option<Position>,
    config: Config,
    /// The reply to `CONFIG GET *`. It is kept, so that the mocks leave the processor to the operator.
    all_settings: String,
}

impl Engine {
    pub fn start(address: Ipv4Addr, config: Config, users: Arc<Mutex<Users>>) -> Arc<Self> {
        let run = format!("{:040x}", fastrand::u128(..));
        let rules = Instance::start(
            config.instance_name.clone(),
            run,
            InstanceRecord::default(),
            Duration::ZERO,
        );
        let state = State { rules, position: None, all_settings: all_settings(&config), config };
        let (is_frozen, started) = (false.into(), Instant::now());
        let engine = Arc::new(Self { is_frozen, started, users, state: state.into() });
        let (listener, serving) = (TcpListener::bind((address, PORT)).unwrap(), engine.clone());
        thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                let engine = serving.clone();
                thread::spawn(move || engine.serve(socket));
            }
        });
        engine
    }

    fn serve(&self, mut socket: TcpStream) -> redis::RedisResult<()> {
        socket.set_nodelay(true)?;
        let (mut parser, address) = (redis::Parser::new(), socket.local_addr()?.to_string());
        loop {
            let words: Vec<String> = redis::from_redis_value(parser.parse_value(&socket)?)?;
            while self.is_frozen.load(Ordering::Relaxed) {
                thread::sleep(Duration::from_millis(100));
            }
            let reply = self.answer(&Vec::from_iter(words.iter().map(String::as_str)), &address);
            let reply = reply.unwrap_or_else(|error| format!("-ERR {error}\r\n"));
            socket.write_all(reply.as_bytes())?;
        }
    }

    fn answer(&self, words: &[&str], address: &str) -> io::Result<String> {
        let (state, now) = (&mut *self.state.lock().unwrap(), self.started.elapsed());
        let users = self.users.lock().unwrap().clone();
        match *words {
            ["DURABLESTORE", "CHALLENGE"] => {
                let challenge = Challenge { nonce: NONCE.into(), address: address.into() };
                Ok(bulk(&serde_json::to_string(&challenge)?))
            }
            ["DURABLESTORE", "PROVE", user, nonce, _] => {
                let exchange = Exchange {
                    user: user.as_bytes(),
                    channel: Channel::Plain(address),
                    instance_nonce: NONCE.as_bytes(),
                    client_nonce: nonce.as_bytes(),
                };
                Ok(bulk(&exchange.proof(Side::Instance, &proof::hash(&users.operator_password))))
            }
            ["DURABLESTORE", "REPORT"] => {
                let secured = state.rules.witnessed(|_| 0) > 0;
                let report = Report { secured, ..state.rules.report(state.position, now) };
                Ok(bulk(&serde_json::to_string(&report)?))
            }
            ["DURABLESTORE", "ORDER", order] => {
                let order = serde_json::from_str(order)?;
                state.rules.obey(&order, state.position, now).map_err(io::Error::other)?;
                if let Some(record) = state.rules.unsaved() {
                    state.rules.mark_saved(record);
                }
                if *state.rules.role() == Role::Primary {
                    state.position = Some(Position { epoch: state.rules.epoch(), offset: 1 });
                }
                Ok("+OK\r\n".into())
            }
            ["INFO", ..] => Ok(bulk(&info(&users))),
            ["CONFIG", "GET", "*", ..] => Ok(state.all_settings.clone()),
            ["CONFIG", "SET", ref pairs @ ..] => {
                for [name, value] in pairs.as_chunks().0 {
                    let setting = Setting::find(name).ok_or(io::ErrorKind::NotFound)?;
                    setting.set_live(&mut state.config, value).map_err(io::Error::other)?;
                }
                state.all_settings = all_settings(&state.config);
                Ok("+OK\r\n".into())
            }
            _ => Err(io::Error::other("the mock lacks this command")),
        }
    }
}

fn info(users: &Users) -> String {
    let read = [
        "loading:0",
        "aof_rewrite_in_progress:0",
        "aof_last_write_status:ok",
        "used_memory:2000000",
        "volume_total_bytes:1000000000",
        "volume_free_bytes:950000000",
        &format!("users_file_digest:{}\r\n", users.file_digest),
    ];
    let others = (0..OTHER_INFO_FIELDS).map(|index| format!("another_field_{index}:1234567\r\n"));
    read.join("\r\n") + &String::from_iter(others)
}

fn all_settings(config: &Config) -> String {
    let pairs = Setting::all()
        .flat_map(|setting| setting.names().map(|name| bulk(name) + &bulk(&setting.get(config))));
    let pairs = Vec::from_iter(pairs);
    format!("*{}\r\n{}", 2 * pairs.len(), pairs.concat())
}

fn bulk(text: &str) -> String {
    format!("${}\r\n{text}\r\n", text.len())
}
