//! The process around the store: listeners, connections, the HTTP port and signals.

mod connection;
mod drain;
mod http;
mod library;
mod limits;
mod listen;
mod listeners;
mod metrics;
mod moving;
mod relay;
mod sentinel;
mod socket;
mod supervision;

use crate::exec::{Shutdown, command_table};
use crate::file_limit::fit_file_limit;
use crate::logging;
use crate::settings::{StartupSettings, load_users};
use crate::state::{Engine, Phase, Process, Store};
use crate::tasks::replication::{self, load_membership};
use crate::tasks::{
    certificates, defrag, markers, persistence, seal, shard, tick, users_file, volume,
};
use crate::transport::Tls;
use durablestore_base::command::Renames;
use durablestore_config::Config;
use durablestore_storage::disk::{self, Disk, RealDisk};
use std::io;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;
use supervision::Supervision;
use tokio::signal::unix::{SignalKind, signal};

/// There is a network thread for each processor that the container may use. Even a short command with no
/// pipeline spends about a sixteenth of its time under the store's lock, so more than this would only queue.
const MAX_THREADS: usize = 16;
/// How long connections get to send their last replies once the log has closed.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(1);

/// Serves until told to stop.
pub fn run(settings: StartupSettings) -> io::Result<()> {
    let StartupSettings { mut config, file, warnings } = settings;
    std::env::set_current_dir(&config.dir)
        .map_err(disk::failed_to("use the folder", Path::new(&config.dir)))?;
    config.dir = std::env::current_dir()?.to_string_lossy().into();
    let supervision = Supervision::begin(&config)?;
    logging::start(&config)?;
    tracing::info!(
        version = durablestore_base::VERSION,
        pid = std::process::id(),
        "DurableStore is starting"
    );
    warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
    durablestore_data::memory::fit_to_container(config.maxmemory);

    let threads = std::thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS);
    tracing::info!(threads, "Starting the network threads");
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(threads)
        .thread_name("network")
        .thread_stack_size(durablestore_lua::STACK_SIZE)
        .enable_all()
        .build()?;
    let mut store = Store::new(config.clone(), command_table());
    store.server.process = Process::starting(file);
    store.server.users = load_users(command_table(), &config)?;
    users_file::load(&mut store.server)?;
    store.server.renames =
        Renames::new(command_table(), &config.renamed_commands).map_err(io::Error::other)?;
    store.server.endpoints.set_tls(Tls::load(&config)?);
    if let Some(membership) = load_membership(&RealDisk, &config, store.server.process.run_id())? {
        store.server.replication.join(membership);
    }
    store.server.config.maxclients = fit_file_limit(config.maxclients);
    let result =
        runtime.block_on(serve(Engine::new(store, Arc::new(RealDisk)), &config, supervision));
    // A job that waits on a dead disk must not keep the process from ending.
    runtime.shutdown_background();
    result
}

async fn serve(
    engine: Arc<Engine>,
    config: &Config,
    mut supervision: Supervision,
) -> io::Result<()> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    // These are handled only to be ignored: SIGXFSZ must fail the write instead of killing the
    // process, and SIGHUP means nothing here.
    let _ignored = (signal(SignalKind::from_raw(libc::SIGXFSZ))?, signal(SignalKind::hangup())?);
    http::start(&engine, config)?;
    let _socket_file = listen::start(&engine, config)?;
    let _pid_file = write_pid_file(config);
    supervision.report_listening()?;
    let watch = |name: &str, follow: fn(&Engine)| {
        let engine = engine.clone();
        // Loading the log runs the code of its function libraries, so each thread gets Lua's stack
        // size.
        let thread = std::thread::Builder::new().stack_size(durablestore_lua::STACK_SIZE);
        thread.name(name.into()).spawn(move || follow(&engine)).map(drop)
    };
    watch("certificates", certificates::watch_files)?;
    watch("volume", volume::follow)?;
    watch("scripts", |engine| {
        let watchdog = engine.lock_allowing_busy().server.scripts.watchdog().clone();
        watchdog.run(|| persistence::roll_back(engine))
    })?;
    watch("memory", |_| durablestore_data::memory::monitor())?;
    watch("defrag", defrag::run)?;
    if !config.users_file.is_empty() {
        watch("users", users_file::follow)?;
    }
    tokio::spawn(tick::run(engine.clone()));

    let loader = engine.clone();
    let mut loading = tokio::task::spawn_blocking(move || persistence::start(&loader));
    let (mut phase, mut is_loaded) = (engine.phase.clone(), false);
    loop {
        tokio::select! {
            _ = phase.wait_for(|&phase| phase == Phase::Stopping) => break,
            loaded = &mut loading, if !is_loaded => {
                is_loaded = true;
                loaded?.map_err(io::Error::other).inspect_err(|error| tracing::error!("{error}"))?;
                seal::start_seals(&engine)?;
                persistence::release_unarchived(&engine);
                begin_serving(&engine);
                supervision.report_ready();
            }
            _ = terminate.recv() => begin_shutdown(&engine, "SIGTERM", |config| &config.shutdown_on_sigterm),
            _ = interrupt.recv() => begin_shutdown(&engine, "SIGINT", |config| &config.shutdown_on_sigint),
        }
    }
    supervision.report_stopping();
    if is_loaded {
        replication::note_clean_stop(&engine);
    }
    let all_closed = async {
        while engine.lock().server.sessions.count() > 0 {
            tokio::time::sleep(Duration::from_millis(5)).await;
        }
    };
    drop(tokio::time::timeout(CLOSE_TIMEOUT, all_closed).await);
    tracing::info!("Stopped");
    Ok(())
}

fn begin_serving(engine: &Arc<Engine>) {
    let mut store = engine.lock();
    if store.server.phase() == Phase::Loading {
        shard::start(engine, &mut store);
        markers::start(engine, &store.server);
        replication::start(engine, &mut store);
        store.server.set_phase(Phase::Serving);
        tracing::info!("Ready to accept connections");
    }
}

fn begin_shutdown(engine: &Arc<Engine>, signal: &str, setting: fn(&Config) -> &Vec<String>) {
    tracing::info!("Received {signal}, shutting down");
    let engine = engine.clone();
    tokio::spawn(async move {
        let options = Shutdown::from_setting(setting(&engine.lock().server.config));
        if !options.now {
            replication::prepare_to_leave(&engine).await;
        }
        // A refusal is logged where it is decided, and the server goes on.
        tokio::task::spawn_blocking(move || drop(persistence::shut_down(&engine, options)));
    });
}

/// A file that is removed when the server stops.
struct TemporaryFile(std::path::PathBuf);

impl Drop for TemporaryFile {
    fn drop(&mut self) {
        drop(RealDisk.remove(&self.0));
    }
}

fn write_pid_file(config: &Config) -> Option<TemporaryFile> {
    let path = Some(Path::new(&config.pidfile)).filter(|_| !config.pidfile.is_empty())?;
    let written = disk::replace(&RealDisk, path, format!("{}\n", std::process::id()).as_bytes());
    written.inspect_err(|error| tracing::warn!("no pid file was written: {error}")).ok()?;
    Some(TemporaryFile(path.into()))
}
