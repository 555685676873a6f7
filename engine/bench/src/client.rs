//! Just enough of a client to fill a server and to ask it things. An error reply ends the benchmark.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;

const BATCH: usize = 1000;

pub struct Client(BufReader<TcpStream>);

impl Client {
    pub fn connect(port: u16) -> io::Result<Self> {
        let stream = TcpStream::connect(("127.0.0.1", port))?;
        stream.set_nodelay(true)?;
        Ok(Self(BufReader::new(stream)))
    }

    pub fn call(&mut self, line: &str) -> String {
        self.try_call(line).unwrap_or_else(|error| panic!("{line}: {error}"))
    }

    pub fn try_call(&mut self, line: &str) -> io::Result<String> {
        self.send(line)?;
        self.reply()
    }

    pub fn send(&mut self, line: &str) -> io::Result<()> {
        self.0.get_mut().write_all(format!("{line}\r\n").as_bytes())
    }

    pub fn info(&mut self, section: &str, field: &str) -> String {
        let info = self.call(&format!("INFO {section}"));
        let value = info.lines().find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        value.unwrap_or_else(|| panic!("INFO has no {field}")).into()
    }

    /// Runs `command` for each number below `count`.
    pub fn fill(&mut self, count: u64, command: impl Fn(u64) -> Vec<Vec<u8>>) {
        let mut bytes = Vec::new();
        for start in (0..count).step_by(BATCH) {
            let batch = start..count.min(start + BATCH as u64);
            for words in batch.clone().map(&command) {
                write!(bytes, "*{}\r\n", words.len()).unwrap();
                for word in words {
                    write!(bytes, "${}\r\n", word.len()).unwrap();
                    bytes.extend(word);
                    bytes.extend(b"\r\n");
                }
            }
            self.0.get_mut().write_all(&bytes).unwrap();
            bytes.clear();
            batch.for_each(|_| drop(self.reply().unwrap()));
        }
    }

    fn reply(&mut self) -> io::Result<String> {
        let mut line = String::new();
        self.0.read_line(&mut line)?;
        match line.trim_end().split_at_checked(1) {
            Some(("+" | ":", text)) | Some(("$", text @ "-1")) => Ok(text.into()),
            Some(("*", length)) => (0..length.parse().map_err(io::Error::other)?)
                .map(|_: usize| self.reply())
                .collect(),
            Some(("$", length)) => {
                let mut bytes = vec![0; length.parse::<usize>().map_err(io::Error::other)? + 2];
                self.0.read_exact(&mut bytes)?;
                Ok(String::from_utf8_lossy(&bytes).trim_end().into())
            }
            _ => Err(io::Error::other(format!("the reply is {line:?}"))),
        }
    }
}

/// With a key that `redis-benchmark` uses, which has 16 bytes, and 100 random bytes.
pub fn set_string(index: u64) -> Vec<Vec<u8>> {
    vec![b"SET".into(), format!("key:{index:012}").into(), noise(100)]
}

pub fn words(line: &str) -> Vec<Vec<u8>> {
    line.split(' ').map(Vec::from).collect()
}

pub fn noise(length: usize) -> Vec<u8> {
    let mut bytes = vec![0; length];
    fastrand::fill(&mut bytes);
    bytes
}
