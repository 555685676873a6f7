//! A connection for filling and querying a server. An error reply ends the benchmark.

use redis::io::tcp::TcpSettings;
use redis::{
    Cmd, Connection, FromRedisValue, InfoDict, IntoConnectionInfo, RedisConnectionInfo, RedisResult,
};

const PIPELINE_LENGTH: usize = 1000;

pub struct Client(Connection);

impl Client {
    /// Connects without sending anything. The crate's usual `CLIENT SETINFO` would make the server
    /// store a name and a version, which would count in the memory of an idle client.
    pub fn connect(port: u16) -> RedisResult<Self> {
        let info = ("127.0.0.1", port)
            .into_connection_info()?
            .set_redis_settings(RedisConnectionInfo::default().set_skip_set_lib_name())
            .set_tcp_settings(TcpSettings::default().set_nodelay(true));
        redis::Client::open(info)?.get_connection().map(Self)
    }

    pub fn call(&mut self, line: &str) -> String {
        self.try_call(line).unwrap_or_else(|error| panic!("{line}: {error}"))
    }

    pub fn try_call<T: FromRedisValue>(&mut self, line: &str) -> RedisResult<T> {
        self.send(line)?;
        self.reply()
    }

    /// Sends `line` as an inline command, and does not wait for the reply.
    pub fn send(&mut self, line: &str) -> RedisResult<()> {
        self.0.send_packed_command(format!("{line}\r\n").as_bytes())
    }

    pub fn info(&mut self, section: &str, field: &str) -> String {
        let info: InfoDict = self.try_call(&format!("INFO {section}")).unwrap();
        info.get(field).unwrap_or_else(|| panic!("INFO has no {field}"))
    }

    /// Runs `command` for each number below `count`, in pipelines of [`PIPELINE_LENGTH`].
    pub fn fill(&mut self, count: u64, command: impl Fn(u64) -> Vec<Vec<u8>>) {
        let (mut request, mut pipeline) = (Cmd::new(), Vec::new());
        for start in (0..count).step_by(PIPELINE_LENGTH) {
            let batch = start..count.min(start + PIPELINE_LENGTH as u64);
            for words in batch.clone().map(&command) {
                request.arg(words).write_packed_command(&mut pipeline);
                request.clear();
            }
            self.0.send_packed_command(&pipeline).unwrap();
            pipeline.clear();
            batch.for_each(|_| self.reply::<()>().unwrap());
        }
    }

    fn reply<T: FromRedisValue>(&mut self) -> RedisResult<T> {
        Ok(T::from_redis_value(self.0.recv_response()?.extract_error()?)?)
    }
}

/// A `SET` of 100 random bytes, under the 16-byte key that `redis-benchmark` uses for `index`.
pub fn set_string(index: u64) -> Vec<Vec<u8>> {
    vec![b"SET".into(), format!("key:{index:012}").into(), random_bytes(100)]
}

pub fn words(line: &str) -> Vec<Vec<u8>> {
    line.split(' ').map(Vec::from).collect()
}

pub fn random_bytes(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::fill(&mut bytes);
    bytes
}
