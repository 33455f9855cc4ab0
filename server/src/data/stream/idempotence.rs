//! Adding a message once however often it is sent: `XADD`'s `IDMP` and `IDMPAUTO`, `XCFGSET` and
//! `XIDMPRECORD`.

use std::borrow::Cow;
use std::ops::RangeInclusive;

use db::{Class, Event};
use object::Stream;
use object::stream::{Id, Window};
use resp::{Argv, OwnedArgv};
use xxhash_rust::xxh3::Xxh3Default;

use super::id::{self, NewId};
use crate::data::Source;
use crate::data::prelude::*;

pub const CONFIGURED: Event = Event::new(Class::Silent, "xcfgset");
pub const RECORDED: Event = Event::new(Class::Silent, "xidmprecord");

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    data("xcfgset", -2, xcfgset)
        .flags(&[Write, Fast])
        .keys(&[key(1, &[Rw, Update])])
        .about(
            "8.6.0",
            "key [IDMP-DURATION duration] [IDMP-MAXSIZE maxsize]",
            "Sets for how many seconds, and how many, idempotent IDs a stream remembers.",
        ),
    data("xidmprecord", 5, xidmprecord)
        .flags(&[Write, DenyOom, Fast])
        .keys(&[key(1, &[Rw, Update])])
        .about(
            "8.6.2",
            "key producer-id idempotent-id id",
            "Gives an entry an idempotent ID. An AOF that Redis has rewritten holds it.",
        ),
];

/// How many old messages are forgotten for each new one. A replica has no other way to be rid of
/// them, since its cron expires nothing.
const FORGOTTEN_PER_ADD: usize = 2;

/// `IDMP producer message`, or `IDMPAUTO producer`.
#[derive(Clone, Copy)]
pub struct IdmpOption<'a> {
    producer: &'a [u8],
    message: Option<&'a [u8]>,
}

impl<'a> IdmpOption<'a> {
    /// Reads the option into `slot` if it is next, and returns whether it was.
    #[inline]
    pub fn read(args: &mut Args<'a>, slot: &mut Option<Self>) -> Result<bool, Error> {
        let is_named = args.len() > 2 && args.eat("IDMP");
        if !(is_named || (args.len() > 1 && args.eat("IDMPAUTO"))) {
            return Ok(false);
        }
        if slot.is_some() {
            return Err(Error::new("ERR syntax error, IDMP/IDMPAUTO specified multiple times"));
        }
        let mut name = |what| {
            let option = if is_named { "IDMP" } else { "IDMPAUTO" };
            args.optional().filter(|name| !name.is_empty()).ok_or_else(|| {
                Error::format(format_args!(
                    "ERR syntax error, {option} requires a non-empty {what} ID"
                ))
            })
        };
        let producer = name("producer")?;
        *slot = Some(Self { producer, message: is_named.then(|| name("idempotent")).transpose()? });
        Ok(true)
    }

    pub fn push_to(self, argv: &mut OwnedArgv) {
        match self.message {
            Some(message) => argv.push("IDMP").push(self.producer).push(message),
            None => argv.push("IDMPAUTO").push(self.producer),
        };
    }

    /// The message that has these fields and values.
    pub fn message(self, fields: Argv<'_>) -> Message<'a> {
        let name = self.message.map_or_else(|| content_id(fields).to_vec().into(), Cow::Borrowed);
        Message { producer: self.producer, name }
    }
}

/// What names a message.
pub struct Message<'a> {
    producer: &'a [u8],
    name: Cow<'a, [u8]>,
}

impl Message<'_> {
    /// The entry that the message has already become, if any.
    ///
    /// A replay must not depend on what is remembered by now. A message that was added has its ID
    /// there. Redis also propagates a duplicate, which still has its `*`.
    pub fn original(&self, stream: &Stream, wanted: NewId, source: Source, now: i64) -> Option<Id> {
        match (source, wanted) {
            (Source::Client, _) => stream.idempotence()?.find(self.producer, &self.name, now),
            (_, NewId::Exact(_)) => None,
            _ => Some(stream.log().history().last_id),
        }
    }

    pub fn record(&self, stream: &mut Stream, id: Id, default: Window, now: i64) {
        let idempotence = stream.idempotence_or(default);
        idempotence.forget_expired(now, FORGOTTEN_PER_ADD);
        idempotence.record(self.producer, &self.name, id);
    }
}

/// The idempotent ID that `IDMPAUTO` gives a message, whatever the order of its fields. RDB files
/// hold these, so it is the one that Redis gives.
fn content_id(fields: Argv<'_>) -> [u8; 16] {
    let mut sums = [0u64; 2];
    let mut xors = [0u64; 2];
    for (field, value) in fields.pairs() {
        let mut hasher = Xxh3Default::new();
        [field, &(field.len() as u64).to_le_bytes(), value].iter().for_each(|it| hasher.update(it));
        let hash = hasher.digest128();
        for (half, bits) in [hash as u64, (hash >> 64) as u64].into_iter().enumerate() {
            sums[half] = sums[half].wrapping_add(bits);
            xors[half] ^= bits;
        }
    }
    let low = sums[0] ^ xors[1].rotate_left(1);
    let high = sums[1] ^ xors[0].rotate_left(1);
    (u128::from(high) << 64 | u128::from(low)).to_le_bytes()
}

fn xcfgset(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let mut stream = ctx.db.write::<Stream>(key)?.ok_or(Error::NO_SUCH_KEY)?;
    if args.is_empty() {
        return Err(Error::new("ERR At least one parameter must be specified"));
    }
    let mut seconds = None;
    let mut size = None;
    while let Some(option) = args.option() {
        match (&*option, args.len()) {
            (b"IDMP-DURATION", 1..) => {
                read_once(&mut args, &mut seconds, "IDMP-DURATION", Window::SECONDS, "seconds")?;
            }
            (b"IDMP-MAXSIZE", 1..) => {
                read_once(&mut args, &mut size, "IDMP-MAXSIZE", Window::SIZES, "entries")?;
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    let old = stream.idempotence().map(|it| it.window());
    let base = old.unwrap_or(ctx.config.streams.window());
    let new =
        Window::new(seconds.unwrap_or(base.seconds()).into(), size.unwrap_or(base.size()).into());
    if let Some(new) = new.filter(|_| new != old) {
        stream.idempotence_or(new).set_window(new);
        stream.changed(CONFIGURED, 1);
    }
    ctx.reply.ok();
    Ok(())
}

fn read_once(
    args: &mut Args<'_>,
    slot: &mut Option<u32>,
    option: &str,
    allowed: RangeInclusive<u32>,
    unit: &str,
) -> Outcome {
    if slot.is_some() {
        return Err(Error::format(format_args!("ERR {option} specified multiple times")));
    }
    *slot = u32::try_from(args.integer()?).ok().filter(|number| allowed.contains(number));
    let (min, max) = allowed.into_inner();
    let refusal =
        || Error::format(format_args!("ERR {option} must be between {min} and {max} {unit}"));
    slot.map(drop).ok_or_else(refusal)
}

fn xidmprecord(ctx: &mut Context<'_>, mut args: Args<'_>) -> Outcome {
    let key = args.bytes()?;
    let message = Message { producer: args.bytes()?, name: args.bytes()?.into() };
    let id = id::exact(args.bytes()?)?;
    if message.producer.is_empty() {
        return Err(Error::new("ERR producer ID must be non-empty"));
    }
    if message.name.is_empty() {
        return Err(Error::new("ERR idempotent ID must be non-empty"));
    }
    let now = ctx.db.now().0;
    let mut stream = ctx.db.write::<Stream>(key)?.ok_or(Error::NO_SUCH_KEY)?;
    // A replay takes what the primary has taken, even for an entry that has been trimmed since.
    let is_replay = ctx.source != Source::Client;
    if stream.log().get(id).is_none() && !is_replay {
        return Err(Error::new("ERR No such message in stream"));
    }
    match stream.idempotence().and_then(|it| it.find(message.producer, &message.name, now)) {
        Some(known) if known == id => {}
        Some(_) if !is_replay => {
            return Err(Error::new(
                "ERR IID already exists for this producer with a different stream ID",
            ));
        }
        _ => {
            message.record(&mut stream, id, ctx.config.streams.window(), now);
            stream.changed(RECORDED, 1);
        }
    }
    ctx.reply.ok();
    Ok(())
}
