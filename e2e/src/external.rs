//! A stock server beside the cluster, for a store to import from.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, TcpListener, UdpSocket};
use std::process::{Command, Stdio};

use redis::Connection;
use tempfile::TempDir;

use crate::api::list;
use crate::client::{ask, connect};
use crate::command::text;
use crate::{Background, eventually};

/// The server is stopped when this value is dropped.
pub struct ExternalServer {
    pub address: SocketAddr,
    pub password: String,
    _server: Background,
    _folder: TempDir,
}

impl ExternalServer {
    /// `program` takes the arguments of `redis-server`.
    pub fn start(program: &str) -> Self {
        Self::start_with(program, format!("{:x}", fastrand::u128(..)), &[])
    }

    /// Starts nodes in cluster mode that have met, and have no slots.
    pub fn start_cluster<const N: usize>(program: &str) -> [Self; N] {
        let (password, buses) = (
            format!("{:x}", fastrand::u128(..)),
            [(); N].map(|()| free_address().port().to_string()),
        );
        let nodes = buses.each_ref().map(|bus| {
            Self::start_with(
                program,
                password.clone(),
                &["--cluster-enabled", "yes", "--cluster-port", bus, "--masterauth", &password],
            )
        });
        // With equal epochs, the other nodes could ignore a takeover.
        for (node, epoch) in nodes.iter().zip(1..) {
            ask::<()>(&mut node.connect(), &format!("CLUSTER SET-CONFIG-EPOCH {epoch}")).unwrap();
        }
        let first = nodes[0].address;
        for node in &nodes[1..] {
            ask::<()>(
                &mut node.connect(),
                &format!("CLUSTER MEET {} {} {}", first.ip(), first.port(), buses[0]),
            )
            .unwrap();
        }
        nodes
    }

    fn start_with(program: &str, password: String, flags: &[&str]) -> Self {
        let (address, folder) = (free_address(), TempDir::new().unwrap());
        let child = Command::new(program)
            .args(["--bind", &address.ip().to_string(), "--port", &address.port().to_string()])
            .args(["--requirepass", &password, "--repl-diskless-sync-delay", "0"])
            .args(flags)
            .current_dir(&folder)
            .stdout(Stdio::null())
            .spawn()
            .expect("`make tools` has installed it");
        Self { address, password, _server: Background(child), _folder: folder }
    }

    pub fn connect(&self) -> Connection {
        let uri = format!("redis://:{}@{}", self.password, self.address);
        eventually("the outside server to answer", || connect(&uri))
    }
}

/// Returns an unused address of this process that pods can reach.
pub fn free_address() -> SocketAddr {
    // This sends nothing. It asks the kernel which local address has the route to a node.
    let pod = list("kube-system", "pod", "app=loopcsi-controller").remove(0);
    let node: IpAddr = text(&pod["status"]["hostIP"]).parse().unwrap();
    let any: IpAddr =
        if node.is_ipv6() { Ipv6Addr::UNSPECIFIED.into() } else { Ipv4Addr::UNSPECIFIED.into() };
    let route = UdpSocket::bind((any, 0)).unwrap();
    route.connect((node, 1)).unwrap();
    let free = TcpListener::bind((route.local_addr().unwrap().ip(), 0));
    free.and_then(|listener| listener.local_addr()).unwrap()
}
