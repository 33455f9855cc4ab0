//! The settings of the process as a whole, and of its log.

use std::io;
use std::path::PathBuf;

use super::setting::Words;
use super::syntax::{Directory, INT, Integer, OneOf, Syntax, Text, YesNo};
use super::title::Template;
use crate::support::log::Level;
use crate::support::log_line::{Format, Role, Style, TimeFormat};
use crate::support::oom::{self, Scoring};
use crate::support::supervisor::Supervisor;

settings!(GENERAL for general: General {
    /// The number of databases.
    "databases" => databases: u32 = "16", Integer(1, 1 << 20), Fixed;
    /// The working directory, which holds the RDB file and the AOF.
    "dir" => dir: PathBuf = ".", Directory, Protected;
    /// How many times a second the cron runs, from 1 to 500.
    "hz" => configured_hz: u32 = "10", Integer(0, INT), Live;
    /// The lowest level that is logged.
    "loglevel" => loglevel: Level = "notice", LEVELS, Live;
    /// The form of a line in the log: `legacy` as in Redis, `logfmt` or `json`.
    "log-format" => log_format: Format = "legacy", LOG_FORMATS, Live;
    /// The form of its time: `legacy`, `iso8601` or `milliseconds`.
    "log-timestamp-format" => log_time_format: TimeFormat = "legacy", TIME_FORMATS, Live;
    /// The log file; standard output if empty.
    "logfile" => logfile: Option<PathBuf> = "", Text, Fixed;
    /// Whether the log shows `*redacted*` for keys, values and the names of clients and users.
    "hide-user-data-from-log" => hides_user_data: bool = "no", YesNo, Live;
    /// Whether the log also goes to syslog.
    "syslog-enabled" => syslog: bool = "no", YesNo, Fixed;
    /// The server's name in syslog.
    "syslog-ident" => syslog_ident: Vec<u8> = "redis", Text, Fixed;
    /// The syslog facility: `user`, or `local0` to `local7`.
    "syslog-facility" => syslog_facility: u8 = "local0", FACILITIES, Fixed;
    /// Whether the server goes into the background, unless it is supervised. Its `pidfile` is then
    /// `/var/run/redis.pid` unless set.
    "daemonize" => daemonize: bool = "no", YesNo, Fixed;
    /// The supervisor that is notified when the server is ready: `no`, `systemd`, `upstart`, or
    /// `auto` to detect it.
    "supervised" => supervisor: Supervisor = "no", SUPERVISORS, Fixed;
    /// A file that holds the process ID while the server runs.
    "pidfile" => pidfile: Option<PathBuf> = "", Text, Fixed;
    /// Whether the process tells the kernel's OOM killer its worth: `no`, `absolute`, or `yes` (also
    /// `relative`) to add to the score that it has started with.
    "oom-score-adj" => oom_scoring: Scoring = "no", SCORINGS, Live;
    /// The scores of a primary, a replica and a forked child. The highest is killed first.
    "oom-score-adj-values" => oom_scores: [i16; 3] = "0 200 800", Scores, Live;
    /// A name for where the server stands, which `INFO` and `HELLO` give to Valkey's clients.
    "availability-zone" => zone: Vec<u8> = "", Text, Live;
    /// Whether `ps` shows a title in place of the command line, which may hold passwords.
    "set-proc-title" => set_title: bool = "yes", YesNo, Live;
    /// That title, with any of `{title}`, `{listen-addr}`, `{server-mode}`, `{port}`, `{tls-port}`,
    /// `{unixsocket}` and `{config-file}`.
    "proc-title-template" => title_template: Vec<u8> = "{title} {listen-addr} {server-mode}", Template, Live;
});

impl General {
    pub fn log_style(&self) -> Style {
        Style(self.log_format, self.log_time_format)
    }

    /// Applies `oom-score-adj`, and logs a failure.
    pub fn adjust_oom_score(&self, role: Role) -> io::Result<()> {
        oom::adjust(self.oom_scoring, self.oom_scores, role)
            .inspect_err(|error| log!(Warning, "Unable to write oom_score_adj: {error}"))
    }

    pub fn hz(&self) -> u32 {
        self.configured_hz.clamp(1, 500)
    }
}

const SCORINGS: OneOf<Scoring> = OneOf(&[
    ("no", Scoring::Inherited),
    ("yes", Scoring::Relative),
    ("relative", Scoring::Relative),
    ("absolute", Scoring::Absolute),
]);

struct Scores;

impl Syntax<[i16; 3]> for Scores {
    const WORDS: Words = Words::Several;

    fn read(&self, text: &[u8], value: &mut [i16; 3]) -> Result<(), String> {
        let text = String::from_utf8_lossy(text);
        let score = |word: &str| word.parse().ok().filter(|it| (-2000..=2000).contains(it));
        let scores = Option::<Vec<_>>::from_iter(text.split_whitespace().map(score))
            .ok_or("Invalid oom-score-adj-values, elements must be between -2000 and 2000.")?;
        *value = scores.try_into().or(Err("wrong number of arguments"))?;
        Ok(())
    }

    fn show(&self, value: &[i16; 3]) -> Vec<u8> {
        value.map(|score| score.to_string()).join(" ").into()
    }
}

const SUPERVISORS: OneOf<Supervisor> = OneOf(&[
    ("upstart", Supervisor::Upstart),
    ("systemd", Supervisor::Systemd),
    ("auto", Supervisor::Any),
    ("no", Supervisor::None),
]);

const FACILITIES: OneOf<u8> = OneOf(&[
    ("user", 1),
    ("local0", 16),
    ("local1", 17),
    ("local2", 18),
    ("local3", 19),
    ("local4", 20),
    ("local5", 21),
    ("local6", 22),
    ("local7", 23),
]);

const LEVELS: OneOf<Level> = OneOf(&[
    ("debug", Level::Debug),
    ("verbose", Level::Verbose),
    ("notice", Level::Notice),
    ("warning", Level::Warning),
    ("nothing", Level::Nothing),
]);

const LOG_FORMATS: OneOf<Format> =
    OneOf(&[("legacy", Format::Legacy), ("logfmt", Format::Logfmt), ("json", Format::Json)]);

const TIME_FORMATS: OneOf<TimeFormat> = OneOf(&[
    ("legacy", TimeFormat::Legacy),
    ("iso8601", TimeFormat::Iso8601),
    ("milliseconds", TimeFormat::UnixMillis),
]);
