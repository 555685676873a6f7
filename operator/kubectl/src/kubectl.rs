//! Running `kubectl`. The plugin reaches the cluster this way so that contexts, proxies and every
//! way of signing in work just as they do for `kubectl` itself.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::thread;
use std::time::{Duration, Instant};

use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::error::Result;

/// How long a long-running command, such as `port-forward`, may take to print the line that is
/// awaited.
const FIRST_LINE_TIMEOUT: Duration = Duration::from_secs(30);

#[derive(Clone, clap::Args)]
pub struct Kubectl {
    /// The store's namespace, if not that of the context
    #[arg(short, long, global = true, value_name = "NAME")]
    namespace: Option<String>,

    /// The kubeconfig's context to use
    #[arg(long, global = true, value_name = "NAME")]
    context: Option<String>,

    /// The kubeconfig to use
    #[arg(long, global = true, value_name = "FILE")]
    kubeconfig: Option<PathBuf>,

    #[arg(skip)]
    deadline: Option<Instant>,
}

/// A `kubectl` process, which is killed when this is dropped.
pub struct KubectlProcess(Child);

impl Kubectl {
    /// Returns a copy whose commands and sessions all time out at `deadline`.
    pub fn with_deadline(&self, deadline: Instant) -> Self {
        Self { deadline: Some(deadline), ..self.clone() }
    }

    /// How long to wait for an answer: the time left until the deadline, or `default` if there is
    /// none. It is never zero, which a socket refuses as a timeout.
    pub fn timeout(&self, default: Duration) -> Duration {
        let left = |deadline: Instant| deadline.saturating_duration_since(Instant::now());
        self.deadline.map_or(default, left).max(Duration::from_millis(1))
    }

    pub fn get<T: DeserializeOwned>(&self, kind: &str, name: &str) -> Result<T> {
        self.json(&["get", "--output=json", "--", &format!("{kind}/{name}")], "")
    }

    pub fn list<T: DeserializeOwned>(&self, kind: &str, labels: &str) -> Result<Vec<T>> {
        let selector = format!("--selector={labels}");
        let mut list: Value = self.json(&["get", "--output=json", kind, &selector], "")?;
        Ok(serde_json::from_value(list["items"].take())?)
    }

    /// Lists the objects of this kind and name in every namespace.
    pub fn list_everywhere<T: DeserializeOwned>(&self, kind: &str, name: &str) -> Result<Vec<T>> {
        let selector = format!("--field-selector=metadata.name={name}");
        let arguments = ["get", "--output=json", "--all-namespaces", kind, &selector];
        Ok(serde_json::from_value(self.json::<Value>(&arguments, "")?["items"].take())?)
    }

    pub fn create<T: DeserializeOwned>(&self, manifest: &Value) -> Result<T> {
        self.json(&["create", "--output=json", "--filename=-"], &manifest.to_string())
    }

    pub fn patch<T: DeserializeOwned>(&self, kind: &str, name: &str, patch: &Value) -> Result<T> {
        let (patch, object) = (format!("--patch={patch}"), format!("{kind}/{name}"));
        let manager = "--field-manager=kubectl-durablestore";
        self.json(&["patch", "--output=json", "--type=merge", manager, &patch, "--", &object], "")
    }

    /// Starts a command, and waits for a line that begins with `start`. Returns the rest of that
    /// line, or `None` if the command succeeds without one.
    pub fn spawn_until_line(
        &self,
        arguments: &[&str],
        start: &str,
    ) -> Result<(KubectlProcess, Option<String>)> {
        let mut running = KubectlProcess(self.spawn(arguments)?);
        let output = BufReader::new(running.0.stdout.take().expect("it is piped"));
        let (sender, found) = mpsc::channel();
        let start = start.to_owned();
        // The thread reads to the end of the output, since kubectl dies if its pipe is closed.
        thread::spawn(move || {
            for line in output.lines().map_while(io::Result::ok) {
                line.strip_prefix(&start).map(|rest| sender.send(rest.to_owned()));
            }
        });
        match found.recv_timeout(self.timeout(FIRST_LINE_TIMEOUT)) {
            Ok(rest) => Ok((running, Some(rest))),
            Err(RecvTimeoutError::Timeout) => {
                Err(format!("kubectl {} gave no answer in time", arguments[0]).into())
            }
            Err(RecvTimeoutError::Disconnected) => {
                let said = io::read_to_string(running.0.stderr.take().expect("it is piped"))?;
                if running.0.wait()?.success() {
                    Ok((running, None))
                } else {
                    Err(error_from(&said))
                }
            }
        }
    }

    /// Runs a command with no timeout, and discards its output.
    pub fn run(&self, arguments: &[&str]) -> Result<()> {
        self.output(arguments).map(drop)
    }

    pub fn output(&self, arguments: &[&str]) -> Result<String> {
        let output = self.spawn(arguments)?.wait_with_output()?;
        match output.status.success() {
            true => Ok(String::from_utf8_lossy(&output.stdout).into()),
            false => Err(error_from(&String::from_utf8_lossy(&output.stderr))),
        }
    }

    fn json<T: DeserializeOwned>(&self, arguments: &[&str], input: &str) -> Result<T> {
        let mut running = KubectlProcess(self.spawn(arguments)?);
        let child = &mut running.0;
        let written = child.stdin.take().expect("it is piped").write_all(input.as_bytes());
        let output = read_in_thread(child.stdout.take().expect("it is piped"));
        let stderr = read_in_thread(child.stderr.take().expect("it is piped"));
        let wait = |text: Receiver<Vec<u8>>| {
            let text = text.recv_timeout(self.timeout(Duration::MAX));
            text.map_err(|_| "the API server gave no answer in time")
        };
        let output = wait(output)?;
        if !child.wait()?.success() {
            return Err(error_from(&String::from_utf8_lossy(&wait(stderr)?)));
        }
        written?;
        serde_json::from_slice(&output).map_err(|error| {
            format!("this version of the plugin cannot read what kubectl gave: {error}").into()
        })
    }

    fn spawn(&self, arguments: &[&str]) -> Result<Child> {
        let mut command = Command::new("kubectl");
        command.args(self.namespace.iter().map(|name| format!("--namespace={name}")));
        command.args(self.context.iter().map(|name| format!("--context={name}")));
        if let Some(file) = &self.kubeconfig {
            command.arg("--kubeconfig").arg(file);
        }
        command.args(arguments).stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
        command.spawn().map_err(|error| format!("kubectl must be on the PATH: {error}").into())
    }
}

impl Drop for KubectlProcess {
    fn drop(&mut self) {
        if self.0.kill().is_ok() {
            self.0.wait().ok();
        }
    }
}

/// Reads a pipe to its end in a thread. The thread is never joined, since a program that `kubectl`
/// has started may keep the pipe open.
fn read_in_thread(mut pipe: impl Read + Send + 'static) -> Receiver<Vec<u8>> {
    let (sender, text) = mpsc::channel();
    thread::spawn(move || {
        let mut bytes = Vec::new();
        pipe.read_to_end(&mut bytes).ok();
        sender.send(bytes)
    });
    text
}

fn error_from(stderr: &str) -> Box<dyn std::error::Error> {
    match stderr.trim().trim_start_matches("error: ") {
        "" => "kubectl failed, and did not say why".into(),
        cause => cause.into(),
    }
}
