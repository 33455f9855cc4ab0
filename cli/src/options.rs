//! The command line.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::{ArgAction, Args, Parser};
use clap_complete::Shell;

const EXAMPLES: &str = "\
Examples:
  redis-cli-rs -p 6380                      Open the prompt
  redis-cli-rs SET greeting hello           Run one command
  redis-cli-rs -x SET photo < photo.jpg     Take the value from a file
  redis-cli-rs --scan --pattern 'user:*'    List some keys
  redis-cli-rs --eval add.lua total , 5     Run a script with one key and one argument";

/// The modes that take no samples.
#[rustfmt::skip]
const OTHER_MODES: [&str; 12] = [
    "scan", "pipe", "eval", "rdb", "functions_rdb", "stat", "latency", "latency_history",
    "intrinsic_latency", "bigkeys", "hotkeys", "cluster",
];

/// A command-line client for Redis-compatible servers. With no command it opens a prompt, or runs
/// the lines of standard input.
#[derive(Parser)]
#[command(disable_help_flag = true)]
#[command(args_override_self = true, after_help = EXAMPLES)]
pub struct Options {
    /// Server host
    #[arg(short, default_value = "127.0.0.1")]
    pub host: String,
    /// Server port
    #[arg(short, default_value_t = 6379)]
    pub port: u16,
    /// Give up connecting after this long; 0 leaves that to the system
    #[arg(short = 't', value_name = "SECONDS", default_value = "0", value_parser = patience)]
    pub connect_timeout: Duration,
    /// Try a host's IPv4 addresses first
    #[arg(short = '4', conflicts_with = "ipv6")]
    pub ipv4: bool,
    /// Try a host's IPv6 addresses first
    #[arg(short = '6')]
    pub ipv6: bool,
    /// Unix socket, instead of a host and a port
    #[arg(short)]
    pub socket: Option<PathBuf>,
    /// redis[s]://[[USER:]PASSWORD@]HOST[:PORT][/DB][?QUERY]; its parts win over other options
    #[arg(short)]
    pub uri: Option<String>,
    /// Password [default: $REDISCLI_AUTH]
    #[arg(short = 'a', long = "pass", allow_hyphen_values = true)]
    pub password: Option<String>,
    /// Read the password from standard input, without showing it
    #[arg(long)]
    pub askpass: bool,
    /// User name
    #[arg(long)]
    pub user: Option<String>,
    /// Do not warn about a password on the command line
    #[arg(long)]
    pub no_auth_warning: bool,
    /// Database number
    #[arg(short = 'n', value_name = "DB")]
    pub database: Option<u32>,
    /// The connection's name in CLIENT LIST
    #[arg(long)]
    pub name: Option<String>,
    /// Speak RESP2, even with --json
    #[arg(short = '2', overrides_with = "resp3")]
    pub resp2: bool,
    /// Speak RESP3
    #[arg(short = '3')]
    pub resp3: bool,
    /// Read the last argument from standard input
    #[arg(short = 'x')]
    pub last_from_stdin: bool,
    /// Read the argument that is this word from standard input
    #[arg(short = 'X', value_name = "TAG", conflicts_with = "last_from_stdin")]
    pub stdin_tag: Option<String>,
    /// Read each argument as a quoted string, with escapes such as \x00
    #[arg(long)]
    pub quoted_input: bool,
    /// Repeat this many times; a negative number means for ever
    #[arg(short, value_name = "TIMES", allow_hyphen_values = true)]
    repeat: Option<i64>,
    /// Wait this long between repetitions
    #[arg(short, value_name = "SECONDS", value_parser = seconds)]
    pub interval: Option<Duration>,
    /// Stop with status 1 at an error reply
    #[arg(short = 'e')]
    pub fail_on_error: bool,
    /// Follow a cluster's MOVED and ASK
    #[arg(short = 'c')]
    pub follow_redirections: bool,
    /// Print bare values, as when the output is not a terminal
    #[arg(long, overrides_with_all = ["no_raw", "json", "csv"])]
    pub raw: bool,
    /// Print types and quotes, as on a terminal
    #[arg(long, overrides_with_all = ["json", "csv"])]
    pub no_raw: bool,
    /// Print JSON; implies -3
    #[arg(long, overrides_with = "csv")]
    pub json: bool,
    /// Print each reply as one line of comma-separated values
    #[arg(long)]
    pub csv: bool,
    /// The delimiter between the values of a raw reply [default: a line end]
    #[arg(short = 'd', value_name = "TEXT", allow_hyphen_values = true)]
    pub value_delimiter: Option<OsString>,
    /// The delimiter after a raw reply [default: a line end]
    #[arg(short = 'D', value_name = "TEXT", allow_hyphen_values = true)]
    pub reply_delimiter: Option<OsString>,
    #[command(flatten)]
    pub tls: TlsOptions,
    #[command(flatten)]
    pub mode: Mode,
    /// The keys that --scan and the key reports look at
    #[arg(long, value_name = "GLOB", default_value = "*", help_heading = "Modes")]
    pub pattern: String,
    /// Like --pattern, as a quoted string
    #[arg(long, value_name = "GLOB", help_heading = "Modes")]
    pub quoted_pattern: Option<String>,
    /// The COUNT of each SCAN, for --scan and the key reports
    #[arg(long, default_value_t = 100, help_heading = "Modes")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..))]
    pub count: u64,
    /// The cursor of the first SCAN
    #[arg(long, default_value_t = 0, help_heading = "Modes")]
    pub cursor: u64,
    /// How many keys a report names [default: 5 of each type, and 10 for --keystats]
    #[arg(long, value_name = "COUNT", help_heading = "Modes")]
    pub top: Option<usize>,
    /// --memkeys, with this many elements sampled of each value; 0 for all
    #[arg(long, value_name = "COUNT", help_heading = "Modes")]
    #[arg(conflicts_with_all = OTHER_MODES, conflicts_with = "keystats")]
    pub memkeys_samples: Option<u64>,
    /// --keystats, with this many elements sampled of each value; 0 for all
    #[arg(long, value_name = "COUNT", help_heading = "Modes")]
    #[arg(conflicts_with_all = OTHER_MODES, conflicts_with = "memkeys")]
    pub keystats_samples: Option<u64>,
    /// How long --pipe waits for a reply once its input has ended; 0 means for ever
    #[arg(long, value_name = "SECONDS", default_value = "30", help_heading = "Modes")]
    #[arg(value_parser = patience)]
    pub pipe_timeout: Duration,
    #[command(flatten)]
    pub cluster: ClusterOptions,
    /// Print the completion script for a shell
    #[arg(long, value_name = "SHELL", help_heading = None)]
    pub completions: Option<Shell>,
    /// Print help
    #[arg(long, action = ArgAction::HelpShort, help_heading = None)]
    help: (),
    /// Print the version
    #[arg(short, long, help_heading = None)]
    pub version: bool,
    /// A command and its arguments
    #[arg(trailing_var_arg = true, help_heading = None)]
    pub command: Vec<OsString>,
}

/// Any of these turns TLS on, as does a rediss:// URI.
#[derive(Args, Default, PartialEq)]
#[command(next_help_heading = "TLS")]
pub struct TlsOptions {
    /// Connect with TLS
    #[arg(long)]
    tls: bool,
    /// Trust these authorities instead of the system's
    #[arg(long, value_name = "FILE")]
    pub cacert: Option<PathBuf>,
    /// Trust the authorities in this directory instead of the system's
    #[arg(long, value_name = "DIR")]
    pub cacertdir: Option<PathBuf>,
    /// The client's certificate
    #[arg(long, value_name = "FILE", requires = "key")]
    pub cert: Option<PathBuf>,
    /// The certificate's private key
    #[arg(long, value_name = "FILE", requires = "cert")]
    pub key: Option<PathBuf>,
    /// The name to ask the server for, which its certificate must have
    #[arg(long, value_name = "HOST")]
    pub sni: Option<String>,
    /// Accept any certificate
    #[arg(long)]
    pub insecure: bool,
}

/// At most one of these is given.
#[derive(Args)]
#[group(multiple = false)]
#[command(next_help_heading = "Modes")]
pub struct Mode {
    /// List the keys
    #[arg(long)]
    pub scan: bool,
    /// Send the commands on standard input, and count the replies
    #[arg(long)]
    pub pipe: bool,
    /// Run a Lua script; a lone comma separates its keys from its arguments
    #[arg(long, value_name = "FILE")]
    pub eval: Option<PathBuf>,
    /// Download a snapshot; `-` is standard output
    #[arg(long, value_name = "FILE")]
    pub rdb: Option<PathBuf>,
    /// Download a snapshot of the functions alone
    #[arg(long, value_name = "FILE")]
    pub functions_rdb: Option<PathBuf>,
    /// Print keys, memory, clients and requests every second
    #[arg(long)]
    pub stat: bool,
    /// Measure the round trip of PING
    #[arg(long)]
    pub latency: bool,
    /// Like --latency, with a line for every 15 seconds
    #[arg(long)]
    pub latency_history: bool,
    /// Measure for this long how the system delays a busy process; it needs no server
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    pub intrinsic_latency: Option<Duration>,
    /// Report the keys with the most elements
    #[arg(long)]
    pub bigkeys: bool,
    /// Report the keys that take the most memory
    #[arg(long)]
    pub memkeys: bool,
    /// Report the keys' memory and lengths, and how the sizes are distributed
    #[arg(long)]
    pub keystats: bool,
    /// Report the most used keys; needs an LFU eviction policy
    #[arg(long)]
    pub hotkeys: bool,
    /// `create HOST:PORT...` makes a cluster of empty nodes, and `check HOST:PORT` checks one
    #[arg(long, value_name = "WORD", num_args = 1..)]
    pub cluster: Option<Vec<String>>,
}

/// Those of `--cluster create`.
#[derive(Args)]
#[command(next_help_heading = "Modes")]
pub struct ClusterOptions {
    /// The replicas that --cluster create gives each primary
    #[arg(long, value_name = "COUNT", default_value_t = 0, requires = "cluster")]
    pub cluster_replicas: u16,
    /// Do not ask before --cluster create
    #[arg(long, requires = "cluster")]
    pub cluster_yes: bool,
}

impl Options {
    /// The repetitions that `-r` asks for, or else `default` of them.
    pub fn rounds(&self, default: i64) -> std::ops::Range<u64> {
        0..self.repeat.unwrap_or(default).try_into().unwrap_or(u64::MAX)
    }
}

fn seconds(text: &str) -> Result<Duration, &'static str> {
    let length = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    length.ok_or("not a number of seconds")
}

fn patience(text: &str) -> Result<Duration, &'static str> {
    seconds(text).map(|length| if length.is_zero() { Duration::MAX } else { length })
}
