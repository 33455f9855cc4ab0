//! The options of `HGETEX` and `HSETEX`, which may come in any order.

use resp::Argv;

use super::clause::{self, ExpiryTime, FIELDS_TWICE};
use crate::data::Source;
use crate::data::expiry::TimeForm;
use crate::data::prelude::*;
use crate::data::presence::Presence;

/// The command whose options these are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Taker {
    GetEx,
    SetEx,
}

/// What happens to the TTLs of the fields.
#[derive(Clone, Copy)]
pub enum TtlAction {
    Keep,
    Persist,
    Expire(ExpiryTime),
}

pub struct Options<'a> {
    /// `FNX` or `FXX`, which each field must meet.
    pub of_fields: Option<Presence>,
    /// Valkey's `NX` or `XX`.
    pub of_key: Option<Presence>,
    pub ttl_action: TtlAction,
    /// The names, and for `HSETEX` each one's value.
    pub fields: Argv<'a>,
}

impl<'a> Options<'a> {
    pub fn parse(mut args: Args<'a>, taker: Taker, ctx: &Context<'_>) -> Result<Self, Error> {
        const BAD_COUNT: Error = Error::new("ERR invalid number of fields");
        let (width, default, alternative) = match taker {
            Taker::GetEx => (1, TtlAction::Keep, "PERSIST"),
            Taker::SetEx => (2, TtlAction::Persist, "KEEPTTL"),
        };
        let mut of_fields = None;
        let mut of_key = None;
        let mut ttl_action = None;
        let mut fields = None;
        // Valkey lets an option come again, and propagates `EX 1 EX 2` as `EX 1 PXAT ...`.
        let is_strict = ctx.source == Source::Client;
        while let Some(option) = args.option() {
            let form = TimeForm::from_option(&option);
            if is_strict
                && ttl_action.is_some()
                && (form.is_some() || *option == *alternative.as_bytes())
            {
                return Err(Error::format(format_args!(
                    "ERR Only one of EX, PX, EXAT, PXAT or {alternative} arguments can be specified"
                )));
            }
            let presence =
                if option.ends_with(b"NX") { Presence::Missing } else { Presence::Existing };
            match (&*option, taker, form) {
                (b"FIELDS", ..) if fields.is_some() => return Err(FIELDS_TWICE),
                (b"FIELDS", ..) if args.is_empty() => return Err(args.wrong_number()),
                (b"FIELDS", ..) => fields = Some(clause::counted(&mut args, width, BAD_COUNT)?),
                (.., Some(_)) if args.is_empty() => {
                    return Err(Error::new("ERR missing expire time"));
                }
                (.., Some(form)) => {
                    ttl_action = Some(TtlAction::Expire(ExpiryTime::parse(&mut args, form, ctx)?));
                }
                (b"PERSIST", Taker::GetEx, _) => ttl_action = Some(TtlAction::Persist),
                (b"KEEPTTL", Taker::SetEx, _) => ttl_action = Some(TtlAction::Keep),
                (b"FNX" | b"FXX", Taker::SetEx, _) if is_strict && of_fields.is_some() => {
                    return Err(Error::new(
                        "ERR Only one of FXX or FNX arguments can be specified",
                    ));
                }
                (b"FNX" | b"FXX", Taker::SetEx, _) => of_fields = Some(presence),
                (b"NX" | b"XX", Taker::SetEx, _) if of_key.is_some_and(|it| it != presence) => {
                    return Err(Error::SYNTAX);
                }
                (b"NX" | b"XX", Taker::SetEx, _) => of_key = Some(presence),
                // An option of the other command.
                (b"PERSIST" | b"KEEPTTL" | b"FNX" | b"FXX", ..) => {
                    return Err(Error::new("ERR unknown argument"));
                }
                _ => return Err(clause::unknown_argument(option.arg)),
            }
        }
        let fields = fields.ok_or(Error::new("ERR missing FIELDS argument"))?;
        Ok(Self { of_fields, of_key, ttl_action: ttl_action.unwrap_or(default), fields })
    }
}
