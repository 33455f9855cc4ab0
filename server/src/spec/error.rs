//! The errors that clients get. Those that several families share are here; the others are
//! constants beside their handlers.

use std::borrow::Cow;
use std::fmt;

use db::WrongType;
use resp::Reply;

/// How a handler ends: with its reply written, or with an error to take the reply's place.
pub type Outcome = Result<(), Error>;

/// The text of an error reply, its code first. It may quote a client's bytes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(Cow<'static, [u8]>);

impl Error {
    pub const SYNTAX: Self = Self::new("ERR syntax error");
    pub const WRONG_TYPE: Self =
        Self::new("WRONGTYPE Operation against a key holding the wrong kind of value");
    pub const NO_SUCH_KEY: Self = Self::new("ERR no such key");
    pub const NOT_INTEGER: Self = Self::new("ERR value is not an integer or out of range");
    pub const NOT_POSITIVE: Self = Self::new("ERR value is out of range, must be positive");
    pub const NOT_FLOAT: Self = Self::new("ERR value is not a valid float");
    pub const OVERFLOW: Self = Self::new("ERR increment or decrement would overflow");
    pub const NOT_FINITE: Self = Self::new("ERR increment would produce NaN or Infinity");
    pub const STRING_TOO_LONG: Self =
        Self::new("ERR string exceeds maximum allowed size (proto-max-bulk-len)");
    pub const NO_KEYS: Self = Self::new("ERR numkeys should be greater than 0");
    pub const NO_SUCH_DB: Self = Self::new("ERR DB index is out of range");
    pub const INVALID_KEY_ARGUMENTS: Self =
        Self::new("ERR Invalid arguments specified for command");
    pub const BAD_PAYLOAD_FOOTER: Self =
        Self::new("ERR DUMP payload version or checksum are wrong");
    pub const REPLY_TOO_LONG: Self =
        Self::new("ERR the reply would exceed the maximum allowed size (proto-max-bulk-len)");

    pub const fn new(text: &'static str) -> Self {
        Self(Cow::Borrowed(text.as_bytes()))
    }

    #[cold]
    pub fn format(text: fmt::Arguments<'_>) -> Self {
        Self(text.to_string().into_bytes().into())
    }

    /// The concatenation of `parts`.
    #[cold]
    pub fn join(parts: &[&[u8]]) -> Self {
        Self(parts.concat().into())
    }

    /// A text with a client's argument in the middle.
    #[cold]
    pub fn quoting(before: &str, arg: &[u8], after: &str) -> Self {
        Self::join(&[before.as_bytes(), excerpt(arg, usize::MAX), after.as_bytes()])
    }

    #[cold]
    pub fn arity(command: &str) -> Self {
        Self::format(format_args!("ERR wrong number of arguments for '{command}' command"))
    }

    #[cold]
    pub fn not_in_cluster(command: &str) -> Self {
        Self::format(format_args!("ERR {command} is not allowed in cluster mode"))
    }

    #[cold]
    pub fn invalid_expire_time(command: &str) -> Self {
        Self::format(format_args!("ERR invalid expire time in '{command}' command"))
    }

    /// Fails once a reply has outgrown `limit`. Call it in any loop whose length comes from a
    /// client instead of from the size of stored data.
    #[inline]
    pub fn check_reply(reply: &Reply, limit: usize) -> Outcome {
        if reply.len() > limit || reply.is_over_limit() {
            Err(Self::REPLY_TOO_LONG)
        } else {
            Ok(())
        }
    }

    /// Fails at once if `count` strings would outgrow `limit` even if they were all empty. If the
    /// client's output limit is lower, it is left to that.
    pub fn check_reply_count(reply: &Reply, count: usize, limit: usize) -> Outcome {
        if reply.limit().is_none_or(|own| own > limit) && count > limit / b"$0\r\n\r\n".len() {
            Err(Self::REPLY_TOO_LONG)
        } else {
            Ok(())
        }
    }

    /// Sends a client to the server at `address`.
    #[cold]
    pub fn redirect(address: impl fmt::Display) -> Self {
        Self::format(format_args!("REDIRECT {address}"))
    }

    /// Whether it tells a client to try elsewhere or later.
    pub fn is_redirect(&self) -> bool {
        let codes = ["REDIRECT ", "MOVED ", "ASK ", "CROSSSLOT ", "TRYAGAIN ", "CLUSTERDOWN "];
        codes.iter().any(|code| self.0.starts_with(code.as_bytes()))
    }

    pub fn text(&self) -> &[u8] {
        &self.0
    }
}

impl From<WrongType> for Error {
    #[inline]
    fn from(_: WrongType) -> Self {
        Self::WRONG_TYPE
    }
}

/// As much of an argument as Redis quotes: up to its first NUL, and at most `limit` bytes.
pub fn excerpt(arg: &[u8], limit: usize) -> &[u8] {
    &arg[..memchr::memchr(0, arg).unwrap_or(arg.len()).min(limit)]
}
