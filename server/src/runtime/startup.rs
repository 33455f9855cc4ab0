//! From the command line to the loop: defaults, the file, the flags, the data structures, the
//! sockets.

use std::error::Error;
use std::ffi::OsString;
use std::fs::File;
use std::hash::{BuildHasher, RandomState};
use std::io::{self, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::LazyLock;

use ae::Sleep;
use clap::{Arg, ArgAction, CommandFactory, Parser};
use clap_complete::Shell;

use super::new_server;
use crate::admin::reconfigure;
use crate::config::{self, Config};
use crate::support::affinity::{self, Pool};
use crate::support::clock::Clock;
use crate::support::log::{self, Syslog};
use crate::support::process_title;
use crate::support::supervisor::Supervisor;
use crate::{NAME, REDIS_VERSION, VERSION, cluster, net, persistence};

static VERSIONS: LazyLock<String> =
    LazyLock::new(|| format!("{VERSION}, compatible with Redis {REDIS_VERSION}"));

/// A server that takes the place of Redis: the same protocol, commands, configuration and data
/// files.
#[derive(Parser)]
#[command(
    name = NAME,
    version = VERSIONS.as_str(),
    disable_version_flag = true,
    override_usage = "redis-server-rs [FILE] [--SETTING VALUE...]...
       redis-server-rs --check PATH [--fix] [FILE] [--SETTING VALUE...]...",
    after_help = "Examples:
  redis-server-rs                             Listen on port 6379 with the defaults
  redis-server-rs /etc/redis/redis.conf       Use a Redis configuration file
  redis-server-rs --port 6380 --save \"\"       Give settings as flags
  redis-server-rs redis.conf --loglevel debug Flags override the file"
)]
struct CommandLine {
    /// A configuration file (`-` for standard input), then any of its settings as flags
    #[arg(allow_hyphen_values = true, trailing_var_arg = true)]
    arguments: Vec<OsString>,
    /// Check an RDB file, an append-only file, its manifest or its directory, and sum up the
    /// contents
    #[arg(long, value_name = "PATH")]
    check: Option<PathBuf>,
    /// Cut the checked file at its first damage, and keep the rest in a file beside it
    #[arg(long, requires = "check")]
    fix: bool,
    /// Print the completion script for a shell
    #[arg(long, value_name = "SHELL", exclusive = true)]
    completions: Option<Shell>,
    /// Print the version
    #[arg(short, long, action = ArgAction::Version)]
    version: (),
}

/// Runs the server until it is shut down.
pub fn main() -> ExitCode {
    match run(&CommandLine::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            // `eprintln!` would panic if nobody reads.
            let _ = writeln!(io::stderr(), "{error}");
            ExitCode::FAILURE
        }
    }
}

fn run(command_line: &CommandLine) -> Result<(), Box<dyn Error>> {
    if let Some(shell) = command_line.completions {
        return Ok(print_completions(shell)?);
    }
    let mut config = config::load(&command_line.arguments)?;
    if let Some(path) = &command_line.check {
        return Ok(persistence::check::run(
            &|| new_server(config.clone(), Clock::system(), 0),
            path,
            command_line.fix,
        )?);
    }
    let title = process_title::prepare();
    config::set_title(&config, None);
    prepare_process(&mut config)?;
    if let Err(error) = title
        && config.general.set_title
    {
        log!(Warning, "The process title cannot be set, so ps shows the command line: {error}");
    }
    serve(config).map_err(|error| {
        // A daemon can report errors only to its log. Standard error often ends up in a log too.
        log!(Warning, "{error}");
        log::one_line(error).into()
    })
}

/// The settings are not clap options, but a shell should complete them as if they were.
fn print_completions(shell: Shell) -> io::Result<()> {
    // Given a value, zsh would join it on with `=`, which is not how settings are read.
    let flags =
        config::working_names().map(|name| Arg::new(name).long(name).action(ArgAction::SetTrue));
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut CommandLine::command().args(flags), NAME, &mut script);
    io::stdout().write_all(&script)
}

fn serve(mut config: Config) -> Result<(), Box<dyn Error>> {
    net::fit_maxclients(&mut config)?;
    if config.memory.disable_huge_pages {
        crate::support::memory::disable_huge_pages();
    }
    let _member = affinity::join(Pool::Server);
    let mut server = new_server(config, Clock::system(), RandomState::new().hash_one(()))?;
    server.process.signals.clone().catch()?;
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
    for name in config.hints.names_given() {
        log!(Notice, "The setting '{name}' is accepted and has no effect in this server");
    }
    Ok(())
}

fn write_pid_file(config: &Config) {
    let Some(path) = &config.general.pidfile else { return };
    let file = File::options().write(true).create(true).truncate(true).mode(0o644).open(path);
    if let Err(error) = file.and_then(|mut file| writeln!(file, "{}", std::process::id())) {
        log!(Warning, "Failed to write PID file: {error}");
    }
}
