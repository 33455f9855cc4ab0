//! What `SCAN`, `HSCAN`, `SSCAN` and `ZSCAN` share: the cursor, the options and the reply's start.

use resp::Reply;

use super::prelude::*;
use crate::support::glob;

/// Which of the commands is running, for the options that only one of them has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Scanned {
    Keys,
    Fields,
    Members,
    ScoredMembers,
}

pub struct ScanOptions<'a> {
    pub pattern: Option<&'a [u8]>,
    /// About how many elements to look at.
    pub count: usize,
    /// `TYPE`, of `SCAN`.
    pub type_name: Option<&'a [u8]>,
    /// `NOVALUES`, of `HSCAN`, or Valkey's `NOSCORES`, of `ZSCAN`.
    pub no_values: bool,
}

impl<'a> ScanOptions<'a> {
    pub fn parse(mut args: Args<'a>, scanned: Scanned) -> Result<Self, Error> {
        let mut options = Self { pattern: None, count: 10, type_name: None, no_values: false };
        while let Some(option) = args.option() {
            match &*option {
                b"MATCH" => options.pattern = Some(args.bytes()?),
                b"COUNT" => match args.integer()? {
                    ..1 => return Err(Error::SYNTAX),
                    count => options.count = count as usize,
                },
                b"TYPE" if scanned == Scanned::Keys => options.type_name = Some(args.bytes()?),
                b"NOVALUES" if scanned == Scanned::Fields => options.no_values = true,
                b"NOSCORES" if scanned == Scanned::ScoredMembers => options.no_values = true,
                b"NOVALUES" => {
                    return Err(Error::new("ERR NOVALUES option can only be used in HSCAN"));
                }
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(options)
    }

    /// Whether `name` passes `MATCH`.
    pub fn matches(&self, name: &[u8]) -> bool {
        self.pattern.is_none_or(|pattern| glob::selects(pattern, name))
    }
}

/// Reads a cursor.
pub fn cursor(args: &mut Args<'_>) -> Result<u64, Error> {
    let arg = args.bytes()?;
    let text = str::from_utf8(arg).unwrap_or_default().trim_start();
    let cursor = match text.strip_prefix('-') {
        // Redis refuses a negative number only in its plain spelling. Any other wraps around.
        Some(size) if !size.starts_with('+') && integer(arg).is_err() => {
            size.parse().map(u64::wrapping_neg)
        }
        _ => text.parse(),
    };
    cursor.or(Err(Error::new("ERR invalid cursor")))
}

/// Starts the reply. An array of the elements must follow.
pub fn reply_cursor(reply: &mut Reply, cursor: u64) {
    reply.array(2);
    reply.bulk(itoa::Buffer::new().format(cursor));
}
