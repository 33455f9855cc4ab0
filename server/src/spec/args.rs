//! The cursor with which handlers read their arguments.

use std::ops::{Deref, RangeInclusive};

use db::UnixMillis;
use object::number::{LongDouble, parse_double, parse_integer};
use resp::Argv;

use super::error::Outcome;
use super::{Command, Error};

/// The arguments that follow a command's name. A copy continues from the same position.
#[derive(Clone, Copy)]
pub struct Args<'a> {
    command: &'static str,
    argv: Argv<'a>,
    next: usize,
}

/// An argument in upper case, to match against option names. One that is too long matches none.
pub struct Keyword<'a> {
    upper: [u8; 24],
    /// The argument as it was sent.
    pub arg: &'a [u8],
}

impl Deref for Keyword<'_> {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        self.upper.get(..self.arg.len()).unwrap_or_default()
    }
}

/// Parses an argument as an integer.
#[inline]
pub fn integer(arg: &[u8]) -> Result<i64, Error> {
    parse_integer(arg).ok_or(Error::NOT_INTEGER)
}

/// Strings.
impl<'a> Args<'a> {
    #[inline]
    pub fn new(command: &Command, argv: Argv<'a>) -> Self {
        Self { command: command.name, argv, next: command.name_args.into() }
    }

    /// The command's name in lower case, as error texts give it.
    pub fn command(&self) -> &'static str {
        self.command
    }

    /// The whole request, with the command's name.
    pub fn argv(&self) -> Argv<'a> {
        self.argv
    }

    /// The number of arguments left.
    #[inline]
    pub fn len(&self) -> usize {
        self.argv.len() - self.next
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The next argument, if there is one.
    #[inline]
    pub fn optional(&mut self) -> Option<&'a [u8]> {
        self.argv.get(self.next).inspect(|_| self.next += 1)
    }

    /// The next argument, whose absence is a syntax error.
    #[inline]
    pub fn bytes(&mut self) -> Result<&'a [u8], Error> {
        self.optional().ok_or(Error::SYNTAX)
    }

    /// The next argument as an option name, if there is one.
    #[inline]
    pub fn option(&mut self) -> Option<Keyword<'a>> {
        let arg = self.optional()?;
        let mut upper = [0; 24];
        upper.iter_mut().zip(arg).for_each(|(upper, byte)| *upper = byte.to_ascii_uppercase());
        Some(Keyword { upper, arg })
    }

    /// The next argument as an option name, whose absence is a syntax error.
    pub fn keyword(&mut self) -> Result<Keyword<'a>, Error> {
        self.option().ok_or(Error::SYNTAX)
    }

    /// Skips the next argument if it is `keyword`, ignoring case.
    #[inline]
    pub fn eat(&mut self, keyword: &str) -> bool {
        let found = self
            .argv
            .get(self.next)
            .is_some_and(|arg| arg.eq_ignore_ascii_case(keyword.as_bytes()));
        self.next += usize::from(found);
        found
    }

    /// The next `count` arguments, whose absence is a syntax error.
    #[inline]
    pub fn take(&mut self, count: usize) -> Result<Argv<'a>, Error> {
        let (taken, _) = self.clone().rest().split_at(count).ok_or(Error::SYNTAX)?;
        self.next += count;
        Ok(taken)
    }

    /// All the arguments left.
    #[inline]
    pub fn rest(&mut self) -> Argv<'a> {
        let next = std::mem::replace(&mut self.next, self.argv.len());
        self.argv.split_at(next).expect("the cursor stays within the request").1
    }

    /// All the remaining arguments, which must come in pairs or it is an arity error.
    #[inline]
    pub fn rest_in_pairs(&mut self) -> Result<Argv<'a>, Error> {
        if self.len().is_multiple_of(2) { Ok(self.rest()) } else { Err(self.wrong_number()) }
    }

    /// All the arguments left, in batches to give to [`db::Db::prefetch`]. Each key has `step`
    /// arguments.
    #[inline]
    pub fn batches(&mut self, step: usize) -> impl Iterator<Item = Argv<'a>> {
        std::iter::from_fn(move || {
            self.take(self.len().min(db::PREFETCH_BATCH * step))
                .ok()
                .filter(|batch| !batch.is_empty())
        })
    }

    /// Fails with a syntax error if arguments are left.
    #[inline]
    pub fn end(&self) -> Outcome {
        if self.is_empty() { Ok(()) } else { Err(Error::SYNTAX) }
    }

    /// The error for a count of arguments that the row's arity cannot rule out.
    pub fn wrong_number(&self) -> Error {
        Error::arity(self.command)
    }

    /// The error for a subcommand with too many or too few arguments.
    pub fn wrong_subcommand(&self) -> Error {
        let after = format!("'. Try {} HELP.", self.argv[0].to_ascii_uppercase().escape_ascii());
        Error::quoting(
            "ERR unknown subcommand or wrong number of arguments for '",
            &self.argv[1],
            &after,
        )
    }
}

/// Numbers.
impl Args<'_> {
    #[inline]
    pub fn integer(&mut self) -> Result<i64, Error> {
        integer(self.bytes()?)
    }

    /// An integer within `range`, with Redis's error for one outside it.
    pub fn integer_in(&mut self, range: RangeInclusive<i64>) -> Result<i64, Error> {
        Some(self.integer()?).filter(|number| range.contains(number)).ok_or_else(|| {
            let (min, max) = range.into_inner();
            Error::format(format_args!(
                "ERR value is out of range, value must between {min} and {max}"
            ))
        })
    }

    /// An integer within `range`, with one `error` for anything else.
    pub fn integer_or(&mut self, range: RangeInclusive<i64>, error: Error) -> Result<i64, Error> {
        parse_integer(self.bytes()?).filter(|number| range.contains(number)).ok_or(error)
    }

    /// A count, which may be 0. It comes from a client: never allocate by it.
    pub fn count(&mut self) -> Result<usize, Error> {
        self.integer_or(0..=i64::MAX, Error::NOT_POSITIVE).map(|count| count as usize)
    }

    /// An upper limit, for which 0 means none. Anything but a count is `error`.
    pub fn limit(&mut self, error: Error) -> Result<usize, Error> {
        let limit = self.integer_or(0..=i64::MAX, error)?;
        Ok(if limit == 0 { usize::MAX } else { limit as usize })
    }

    #[inline]
    pub fn double(&mut self) -> Result<f64, Error> {
        parse_double(self.bytes()?).ok_or(Error::NOT_FLOAT)
    }

    pub fn long_double(&mut self) -> Result<LongDouble, Error> {
        LongDouble::parse(self.bytes()?).ok_or(Error::NOT_FLOAT)
    }

    /// The deadline of a blocking command whose timeout is in seconds. 0 means none.
    pub fn timeout_in_seconds(&mut self, now: UnixMillis) -> Result<Option<UnixMillis>, Error> {
        const NOT_FLOAT: Error = Error::new("ERR timeout is not a float or out of range");
        let seconds = LongDouble::parse(self.bytes()?).ok_or(NOT_FLOAT)?;
        let negative = || self.argv[self.next - 1].starts_with(b"-").then_some(-1);
        deadline(now, seconds.to_millis().or_else(negative))
    }

    /// The deadline of a blocking command whose timeout is in milliseconds. 0 means none.
    pub fn timeout_in_millis(&mut self, now: UnixMillis) -> Result<Option<UnixMillis>, Error> {
        const NOT_INTEGER: Error = Error::new("ERR timeout is not an integer or out of range");
        deadline(now, Some(self.integer_or(i64::MIN..=i64::MAX, NOT_INTEGER)?))
    }
}

fn deadline(now: UnixMillis, millis: Option<i64>) -> Result<Option<UnixMillis>, Error> {
    match millis {
        Some(..0) => Err(Error::new("ERR timeout is negative")),
        Some(0) => Ok(None),
        _ => millis
            .and_then(|millis| now.checked_add(millis))
            .map(Some)
            .ok_or(Error::new("ERR timeout is out of range")),
    }
}
