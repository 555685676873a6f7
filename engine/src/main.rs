//! The `engine` program: runs one of the tools, or else a server with the given settings.

use durablestore_base::{REDIS_VERSION, VERSION};
use durablestore_node::net;
use durablestore_node::settings::load_settings;
use durablestore_tools::check;
use std::process::ExitCode;

const USAGE: &str = "\
Usage: engine [redis.conf | -] [--name value]...
       engine check-aof [--fix | ...] PATH
       engine check-rdb FILE
       engine backup | archive | restore | prune | list | checksum | find | copy-keys [--help]
       engine --version

Settings have Redis's names. Flags override the file, and `-` reads it from standard input.
By default every write is synced to a log in the current folder before it is answered.

    engine --port 7000 --dir /var/lib/orders
    engine /etc/redis/redis.conf --http-port 9121";

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().skip(1).collect();
    if let Some(exit) = check::run(&arguments).or_else(|| durablestore_tools::run(&arguments)) {
        return exit;
    }
    let arguments: Vec<String> =
        match arguments.into_iter().map(|argument| argument.into_string()).collect() {
            Ok(arguments) => arguments,
            Err(argument) => return fail(format_args!("the argument {argument:?} is not UTF-8")),
        };
    match arguments.first().map(String::as_str) {
        Some("--help" | "-h") => println!("{USAGE}"),
        Some("--version" | "-v") => {
            println!("DurableStore engine v={VERSION} redis={REDIS_VERSION}")
        }
        _ => {
            if let Err(error) = load_settings(&arguments).and_then(net::run) {
                return fail(error);
            }
        }
    }
    ExitCode::SUCCESS
}

fn fail(error: impl std::fmt::Display) -> ExitCode {
    eprintln!("engine: {error}");
    ExitCode::FAILURE
}
