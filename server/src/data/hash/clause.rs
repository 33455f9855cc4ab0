//! What the commands on field TTLs share: `FIELDS numfields field ...`, and a new expiry time.

use db::{Db, Guard, UnixMillis};
use object::Hash;
use resp::Argv;

use super::{HDEL, HEXPIRE};
use crate::data::Source;
use crate::data::expiry::TimeForm;
use crate::data::prelude::*;
use crate::effects::{Effects, batch_size};

/// The latest expiry time that Redis lets a client give a field. Valkey, and so its files, allow
/// later ones.
const LATEST: UnixMillis = UnixMillis((1 << 46) - 1);

pub const FIELDS_TWICE: Error = Error::new("ERR FIELDS keyword specified multiple times");

/// Reads the `FIELDS` clause that ends a request, and returns the names.
pub fn fields(mut args: Args<'_>) -> Result<Argv<'_>, Error> {
    const BAD_COUNT: Error = Error::new("ERR Number of fields must be a positive integer");
    if !args.eat("FIELDS") {
        return Err(Error::new(
            "ERR Mandatory argument FIELDS is missing or not at the right position",
        ));
    }
    if args.integer_or(1..=i64::MAX, BAD_COUNT)? != args.len() as i64 {
        return Err(Error::new("ERR The `numfields` parameter must match the number of arguments"));
    }
    Ok(args.rest())
}

/// Reads what follows a `FIELDS` that may stand among the options. Each field takes `width`
/// arguments.
pub fn counted<'a>(args: &mut Args<'a>, width: usize, bad_count: Error) -> Result<Argv<'a>, Error> {
    let count = args.integer_or(1..=i32::MAX.into(), bad_count)?;
    args.take(count as usize * width).or(Err(Error::new("ERR wrong number of arguments")))
}

pub fn unknown_argument(arg: &[u8]) -> Error {
    Error::quoting("ERR unknown argument: ", arg, "")
}

/// Reports a wrong type at `key` in preference to an error in `parsed`, as Redis does.
pub fn after_type<T>(db: &mut Db<'_>, key: &[u8], parsed: Result<T, Error>) -> Result<T, Error> {
    if parsed.is_err() {
        db.write::<Hash>(key)?;
    }
    parsed
}

/// An expiry time that a command gives to fields.
#[derive(Clone, Copy)]
pub struct ExpiryTime {
    pub millis: i64,
    /// If so, the fields are deleted instead.
    pub has_passed: bool,
}

impl ExpiryTime {
    pub fn parse(args: &mut Args<'_>, form: TimeForm, ctx: &Context<'_>) -> Result<Self, Error> {
        let amount = args.integer()?;
        let db = &ctx.db;
        if amount < 0 {
            return Err(Error::new("ERR invalid expire time, must be >= 0"));
        }
        let time = form
            .expires_at(amount, db.now())
            .filter(|&time| time <= LATEST || ctx.source != Source::Client);
        let time = time.ok_or_else(|| Error::invalid_expire_time(args.command()))?;
        // A stored 0 would mean no TTL.
        Ok(Self { millis: time.0.max(1), has_passed: db.has_passed(time) })
    }

    /// Sets the expiry time of a field that exists, or deletes the field if that time has passed.
    pub fn apply(self, hash: &mut Guard<'_, Hash>, name: &[u8]) {
        if self.has_passed {
            hash.expire_at_once(name);
        } else {
            hash.set_deadline(name, Some(self.millis));
        }
    }

    /// The keyspace notification for the change.
    pub fn event(self) -> db::Event {
        if self.has_passed { HDEL } else { HEXPIRE }
    }
}

/// Propagates the removal of the fields that were given a time in the past.
pub fn propagate_removals(effects: &mut Effects, key: &[u8], names: &[&[u8]]) {
    for names in names.chunks(batch_size(key, 1)) {
        effects.rewrite(|arguments| arguments.push("HDEL").push(key).push_all(names));
    }
}
