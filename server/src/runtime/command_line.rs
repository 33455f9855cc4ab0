//! What the program is asked to do, by its arguments and by the name that it is called by.

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::LazyLock;

use clap::{Arg, ArgAction, CommandFactory, Parser};
use clap_complete::Shell;

use crate::persistence::check::{Expected, Request};
use crate::support::memory::ALLOCATOR;
use crate::{NAME, REDIS_VERSION, VERSION, config};

static VERSIONS: LazyLock<String> =
    LazyLock::new(|| format!("{VERSION}, compatible with Redis {REDIS_VERSION}"));

/// `settings` are a configuration file and flags, as [`config::load`] takes them.
pub enum Task {
    Serve { settings: Vec<OsString> },
    Check { request: Request, settings: Vec<OsString> },
    Print(Vec<u8>),
}

/// A server that takes the place of Redis: the same protocol, commands, configuration and data
/// files.
#[derive(Parser)]
#[command(
    name = NAME,
    version = VERSIONS.as_str(),
    disable_version_flag = true,
    override_usage = "redis-server-rs [FILE] [--SETTING VALUE...]... [-]
       redis-server-rs --check PATH [--fix] [FILE] [--SETTING VALUE...]...",
    after_help = "Examples:
  redis-server-rs                             Listen on port 6379 with the defaults
  redis-server-rs /etc/redis/redis.conf       Use a Redis configuration file
  redis-server-rs --port 6380 --save \"\"       Give settings as flags
  redis-server-rs redis.conf --loglevel debug Flags override the file"
)]
struct Server {
    /// A configuration file, any of its settings as flags, and `-` for more from standard input
    #[arg(allow_hyphen_values = true, trailing_var_arg = true)]
    arguments: Vec<OsString>,
    /// Check an RDB file, an append-only file, its manifest or a directory, and sum up the contents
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

/// Checks an RDB file, an append-only file, its manifest or a directory, as redis-server-rs --check does.
#[derive(Parser)]
#[command(name = NAME, version = VERSIONS.as_str(), disable_version_flag = true)]
struct Checker {
    path: PathBuf,
    /// Cut the file at its first damage, and keep the rest in a file beside it
    #[arg(long)]
    fix: bool,
    /// Print the version
    #[arg(short, long, action = ArgAction::Version)]
    version: (),
}

/// Exits after `--help`, or a mistake in the options.
pub fn parse() -> Result<Task, &'static str> {
    let mut arguments = std::env::args_os();
    let (program, first) = (arguments.next().unwrap_or_default(), arguments.next());
    let name = Path::new(&program).file_name().unwrap_or_default().to_string_lossy();
    let is_called = |role: &str| {
        let rest = ["redis-", "valkey-"].iter().find_map(|maker| name.strip_prefix(maker));
        rest.is_some_and(|rest| rest.starts_with(role)) && !name.starts_with(NAME)
    };
    if is_called("check-rdb") || is_called("check-aof") {
        let Checker { path, fix, .. } = Checker::parse();
        let expected = if is_called("check-rdb") { Expected::Rdb } else { Expected::Any };
        return Ok(Task::Check { request: Request { path, fix, expected }, settings: Vec::new() });
    }
    if is_called("sentinel") {
        return Err("This server has no Sentinel mode. Redis's own Sentinel can watch it.");
    }
    if is_called("server") && first.is_some_and(|it| it == "-v" || it == "--version") {
        return Ok(Task::Print(version_as_redis().into()));
    }
    Ok(match Server::parse() {
        Server { completions: Some(shell), .. } => Task::Print(completions(shell)),
        Server { check: Some(path), fix, arguments, .. } => Task::Check {
            request: Request { path, fix, expected: Expected::Any },
            settings: arguments,
        },
        Server { arguments, .. } => Task::Serve { settings: arguments },
    })
}

/// Tools take the first number in it, or what lies between `v=` and `sha=`. A Redis that was not built
/// from a checkout has zeros there too.
fn version_as_redis() -> String {
    let bits = usize::BITS;
    format!(
        "Redis server v={REDIS_VERSION} sha=00000000:0 malloc={ALLOCATOR} bits={bits} ({NAME} {VERSION})\n"
    )
}

/// The settings are not clap options, but a shell should complete them as if they were.
fn completions(shell: Shell) -> Vec<u8> {
    // Given a value, zsh would join it on with `=`, which is not how settings are read.
    let flags =
        config::working_names().map(|name| Arg::new(name).long(name).action(ArgAction::SetTrue));
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut Server::command().args(flags), NAME, &mut script);
    script
}
