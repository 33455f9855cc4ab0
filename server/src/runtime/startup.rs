//! From the command line to the loop: defaults, the file, the flags, the data structures, the
//! sockets.

use std::error::Error;
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::process::ExitCode;

use ae::Sleep;
use rustix::fs::Access;

use super::command_line::{self, Task};
use super::new_server;
use crate::admin::reconfigure;
use crate::config::{self, Config};
use crate::support::affinity::{self, Pool};
use crate::support::clock::Clock;
use crate::support::log::{self, Syslog};
use crate::support::process_title;
use crate::support::supervisor::Supervisor;
use crate::{NAME, REDIS_VERSION, VERSION, cluster, net, persistence};

/// Runs the server until it is shut down.
pub fn main() -> ExitCode {
    command_line::parse().map_err(Into::into).and_then(run).unwrap_or_else(|error| {
        // `eprintln!` would panic if nobody reads.
        let _ = writeln!(io::stderr(), "{error}");
        ExitCode::FAILURE
    })
}

fn run(task: Task) -> Result<ExitCode, Box<dyn Error>> {
    match task {
        Task::Print(text) => io::stdout().write_all(&text)?,
        Task::Check { request, settings } => {
            let config = config::load(&settings)?;
            let trial = || new_server(config.clone(), Clock::system(), 0);
            persistence::check::run(&trial, &config, &request)?;
        }
        Task::Serve { settings } => return start(config::load(&settings)?),
    }
    Ok(ExitCode::SUCCESS)
}

fn start(mut config: Config) -> Result<ExitCode, Box<dyn Error>> {
    let title = process_title::prepare();
    config::set_title(&config, None);
    prepare_process(&mut config)?;
    if let Err(error) = title
        && config.general.set_title
    {
        log!(Warning, "The process title cannot be set, so ps shows the command line: {error}");
    }
    let Err(error) = serve(config) else { return Ok(ExitCode::SUCCESS) };
    // A daemon can report errors only to its log.
    log!(Warning, "{error}");
    if log::is_watched() { Ok(ExitCode::FAILURE) } else { Err(log::one_line(error).into()) }
}

fn serve(mut config: Config) -> Result<(), Box<dyn Error>> {
    net::fit_maxclients(&mut config)?;
    if config.memory.disable_huge_pages {
        crate::support::memory::disable_huge_pages();
    }
    let _member = affinity::join(Pool::Server);
    let mut server = new_server(config, Clock::system(), RandomState::new().hash_one(()))?;
    server.process.signals.clone().catch()?;
    let _ = server.config.general.adjust_oom_score(server.role());
    server.network.listeners.open(&server.config, server.event_loop.files())?;
    let has_port = server.config.network.port != 0 || server.config.tls.port != 0;
    if has_port
        && !server.config.network.bind.is_empty()
        && server.network.listeners.kinds().is_empty()
    {
        return Err("Failed listening: this machine has none of the addresses of 'bind'".into());
    }
    cluster::start(&mut server)?;
    if server.cluster.is_some() {
        server.network.bus.listen(&server.config, server.event_loop.files())?;
    }
    reconfigure::start_threads(&mut server)?;
    server.metrics.listen(&server.config, server.event_loop.files())?;
    write_pid_file(&server.config);
    warn_of_unwritable_dir(&server.config);
    log!(Notice, "Server initialized");
    persistence::loading::at_start(&mut server)?;
    cluster::account_for_keys(&mut server);
    for kind in server.network.listeners.kinds() {
        log!(Notice, "Ready to accept connections {kind}");
    }
    server.config.general.supervisor.report_ready();
    while !server.shutdown.is_stopped() {
        ae::turn(&mut server, Sleep::UntilEvent)?;
    }
    server.network.threads.stop();
    // The system frees the memory far faster than dropping every key would.
    std::mem::forget(server);
    Ok(())
}

fn prepare_process(config: &mut Config) -> Result<(), String> {
    let dir = &config.general.dir;
    std::env::set_current_dir(dir)
        .map_err(|error| format!("Can't enter {}: {error}", dir.display()))?;
    log::set_level(config.general.loglevel);
    log::set_style(config.general.log_style());
    if let Some(path) = &config.general.logfile {
        log::set_file(path)
            .map_err(|error| format!("Can't open the log file {}: {error}", path.display()))?;
    }
    let general = &mut config.general;
    if general.syslog {
        let name = String::from_utf8_lossy(&general.syslog_ident).into();
        log::set_syslog(Syslog {
            socket: "/dev/log".into(),
            facility: general.syslog_facility,
            name,
        });
    }
    let is_supervised = general.supervisor.present() != Supervisor::None;
    if !is_supervised && matches!(general.supervisor, Supervisor::Systemd | Supervisor::Upstart) {
        log!(Warning, "'supervised' is set, but the environment shows no such supervisor");
    }
    if general.daemonize && !is_supervised {
        general.pidfile.get_or_insert_with(|| "/var/run/redis.pid".into());
        crate::support::fork::detach()
            .map_err(|error| format!("Can't become a daemon: {error}"))?;
    }
    log!(Notice, "{NAME} {VERSION} is starting, compatible with Redis {REDIS_VERSION}");
    log!(
        Notice,
        "Running mode={}, port={}, PID: {}",
        config.mode(),
        config.network.port,
        std::process::id()
    );
    config.module_lines.iter().for_each(|line| line.log());
    config.hints.log_new(&Default::default());
    Ok(())
}

/// Otherwise it would show only at the first save, and the server could then not be stopped without a loss.
fn warn_of_unwritable_dir(config: &Config) {
    if !config.snapshots.points.is_empty()
        && let Err(error) = rustix::fs::access(".", Access::WRITE_OK)
    {
        let dir = config.general.dir.display();
        log!(Warning, "WARNING: saves will fail, because {dir} cannot be written to: {error}");
    }
}

fn write_pid_file(config: &Config) {
    let Some(path) = &config.general.pidfile else { return };
    let file = File::options().write(true).create(true).truncate(true).mode(0o644).open(path);
    if let Err(error) = file.and_then(|mut file| writeln!(file, "{}", std::process::id())) {
        log!(Warning, "Failed to write PID file: {error}");
    }
}
