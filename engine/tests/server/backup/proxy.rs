//! A TCP proxy on loopback that simulates the network to a bucket: low bandwidth, latency, and broken
//! connections.

use std::io::{self, Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex, mpsc};
use std::thread::{sleep, spawn};
use std::time::{Duration, Instant};

const SLOW_DOWN: &str = "<Error><Code>SlowDown</Code></Error>";

#[derive(Clone, Copy, Default)]
pub struct NetworkConditions {
    /// The round-trip time.
    pub latency: Duration,
    /// The bandwidth in each direction, shared by all connections.
    pub bytes_a_second: Option<u64>,
    /// Each request is answered with `503 SlowDown`.
    pub is_throttled: bool,
}

#[derive(Default)]
struct ProxyState {
    conditions: NetworkConditions,
    connections: Vec<TcpStream>,
    /// For upload and download: when the direction is next free, and how many bytes it has transferred.
    lanes: [(Option<Instant>, u64); 2],
    /// The start of each PUT request.
    uploads: Vec<String>,
}

#[derive(Clone)]
pub struct BucketProxy {
    pub port: u16,
    state: Arc<Mutex<ProxyState>>,
}

impl BucketProxy {
    pub fn to(port: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let proxy = Self { port: listener.local_addr().unwrap().port(), state: Arc::default() };
        let this = proxy.clone();
        spawn(move || {
            for client in listener.incoming().flatten() {
                let this = this.clone();
                spawn(move || this.serve(client, port));
            }
        });
        proxy
    }

    /// Changes the network conditions, and breaks the open connections.
    pub fn set_conditions(&self, conditions: NetworkConditions) {
        self.state.lock().unwrap().conditions = conditions;
        self.break_connections();
    }

    pub fn break_connections(&self) {
        let connections = std::mem::take(&mut self.state.lock().unwrap().connections);
        connections.iter().for_each(|it| drop(it.shutdown(Shutdown::Both)));
    }

    /// Runs `work`, and meanwhile breaks all connections at intervals of `every`.
    pub fn breaking<T>(&self, every: Duration, work: impl FnOnce() -> T) -> T {
        let ((done, running), this) = (mpsc::channel::<()>(), self.clone());
        spawn(move || {
            while running.recv_timeout(every) == Err(mpsc::RecvTimeoutError::Timeout) {
                this.break_connections();
            }
        });
        let outcome = work();
        drop(done);
        outcome
    }

    /// The bytes uploaded and downloaded so far.
    pub fn transferred(&self) -> [u64; 2] {
        self.state.lock().unwrap().lanes.map(|(_, bytes)| bytes)
    }

    pub fn uploads(&self) -> Vec<String> {
        self.state.lock().unwrap().uploads.clone()
    }

    fn serve(&self, mut client: TcpStream, port: u16) -> io::Result<()> {
        if self.state.lock().unwrap().conditions.is_throttled {
            client.set_read_timeout(Some(Duration::from_millis(200)))?;
            drop(io::copy(&mut client, &mut io::sink()));
            let head = format!(
                "HTTP/1.1 503 Slow Down\r\nConnection: close\r\nContent-Length: {}",
                SLOW_DOWN.len()
            );
            return write!(client, "{head}\r\n\r\n{SLOW_DOWN}");
        }
        let server = TcpStream::connect(("127.0.0.1", port))?;
        for (lane, from, to) in [(0, &client, &server), (1, &server, &client)] {
            from.set_nodelay(true)?;
            let (this, from, to) = (self.clone(), from.try_clone()?, to.try_clone()?);
            spawn(move || this.forward(lane, from, to));
        }
        self.state.lock().unwrap().connections.extend([client, server]);
        Ok(())
    }

    fn forward(&self, lane: usize, mut from: TcpStream, mut to: TcpStream) {
        let (sender, on_their_way) = mpsc::sync_channel::<(Instant, Vec<u8>)>(64);
        spawn(move || {
            for (arrival, bytes) in on_their_way {
                sleep(arrival.saturating_duration_since(Instant::now()));
                if to.write_all(&bytes).is_err() {
                    break;
                }
            }
            drop(to.shutdown(Shutdown::Write));
        });
        let mut buffer = vec![0; 64 << 10];
        while let Ok(count @ 1..) = from.read(&mut buffer) {
            let (sent, latency) = {
                let ProxyState { conditions, lanes, uploads, .. } =
                    &mut *self.state.lock().unwrap();
                if buffer[..count].starts_with(b"PUT /") {
                    uploads.push(String::from_utf8_lossy(&buffer[..count.min(2000)]).into());
                }
                let ((free, transferred), now) = (&mut lanes[lane], Instant::now());
                let seconds =
                    conditions.bytes_a_second.map_or(0.0, |rate| count as f64 / rate as f64);
                // A sleep that overshoots must not slow the link.
                let start = free.unwrap_or(now).max(now - Duration::from_millis(5));
                *transferred += count as u64;
                (*free.insert(start + Duration::from_secs_f64(seconds)), conditions.latency)
            };
            sleep(sent.saturating_duration_since(Instant::now()));
            if sender.send((sent + latency / 2, buffer[..count].to_vec())).is_err() {
                break;
            }
        }
    }
}
