//! A line of the log, as Redis writes it or in one of Valkey's forms for log collectors.
//!
//! ```text
//! 42:M 24 Dec 2026 20:40:45.000 * Ready
//! pid=42 role=primary timestamp="2026-12-24T20:40:45.000+00:00" level=notice message="Ready"
//! {"pid":42,"role":"primary","timestamp":"1798144845000","level":"notice","message":"Ready"}
//! ```

use jiff::ZonedDateTime;

use super::log::Level;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Format {
    #[default]
    Legacy,
    Logfmt,
    Json,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum TimeFormat {
    #[default]
    Legacy,
    Iso8601,
    UnixMillis,
}

#[derive(Clone, Copy)]
pub struct Style(pub Format, pub TimeFormat);

impl Style {
    pub const REDIS: Self = Self(Format::Legacy, TimeFormat::Legacy);
}

#[derive(Clone, Copy)]
pub enum Role {
    Primary,
    Replica,
    /// The forked child of either.
    Child,
}

pub struct Line<'a> {
    pub pid: u32,
    pub role: Role,
    pub level: Level,
    /// It has no control characters: see [`super::log::one_line`].
    pub message: &'a str,
}

impl Line<'_> {
    /// The line with its newline.
    pub fn format(&self, Style(format, time_format): Style, now: &ZonedDateTime) -> String {
        let Self { pid, message, .. } = self;
        let (letter, role) = match self.role {
            Role::Primary => ('M', "primary"),
            Role::Replica => ('S', "replica"),
            Role::Child => ('C', "RDB/AOF"),
        };
        let (mark, level) = match self.level {
            Level::Debug => ('.', "debug"),
            Level::Verbose => ('-', "info"),
            Level::Notice => ('*', "notice"),
            Level::Warning | Level::Nothing => ('#', "warning"),
        };
        let time = match time_format {
            TimeFormat::Legacy => now.strftime("%d %b %Y %H:%M:%S%.3f").to_string(),
            TimeFormat::Iso8601 => now.strftime("%Y-%m-%dT%H:%M:%S%.3f%:z").to_string(),
            TimeFormat::UnixMillis => now.timestamp().as_millisecond().to_string(),
        };
        match format {
            Format::Legacy => format!("{pid}:{letter} {time} {mark} {message}\n"),
            Format::Logfmt => {
                // A backslash at the end would escape the closing quote.
                let message = message.replace('\\', r"\\").replace('"', "'");
                format!(
                    "pid={pid} role={role} timestamp=\"{time}\" level={level} message=\"{message}\"\n"
                )
            }
            Format::Json => {
                let message = message.replace('\\', r"\\").replace('"', r#"\""#);
                let fields = format!(
                    r#""pid":{pid},"role":"{role}","timestamp":"{time}","level":"{level}""#
                );
                format!("{{{fields},\"message\":\"{message}\"}}\n")
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_message_cannot_leave_its_quotes() {
        let now = "2026-12-24T21:40:45.007+01:00[+01:00]".parse().unwrap();
        let line =
            Line { pid: 42, role: Role::Replica, level: Level::Warning, message: r#"a "b" \"# };
        for (style, expected) in [
            (Style::REDIS, r#"42:S 24 Dec 2026 21:40:45.007 # a "b" \"#),
            (
                Style(Format::Logfmt, TimeFormat::Iso8601),
                r#"pid=42 role=replica timestamp="2026-12-24T21:40:45.007+01:00" level=warning message="a 'b' \\""#,
            ),
            (
                Style(Format::Json, TimeFormat::UnixMillis),
                r#"{"pid":42,"role":"replica","timestamp":"1798144845007","level":"warning","message":"a \"b\" \\"}"#,
            ),
        ] {
            assert_eq!(line.format(style, &now), format!("{expected}\n"));
        }
    }
}
