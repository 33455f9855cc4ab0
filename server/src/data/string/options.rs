//! The options of `SET`, `MSETEX` and `GETEX`.

use db::{Ttl, UnixMillis};

use super::compare::Comparison;
use crate::data::Source;
use crate::data::expiry::TimeForm;
use crate::data::prelude::*;
use crate::data::presence::Presence;

/// The command whose options these are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Taker {
    Set,
    MSetEx,
    GetEx,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lifetime<'a> {
    Keep,
    Forever,
    /// The amount is parsed later, because other errors come before its own.
    Given(TimeForm, &'a [u8]),
}

pub struct Options<'a> {
    pub condition: Option<Presence>,
    /// With the value or the digest to compare with.
    pub comparison: Option<(Comparison, &'a [u8])>,
    pub get: bool,
    pub lifetime: Lifetime<'a>,
    command: &'static str,
}

impl<'a> Options<'a> {
    #[inline]
    pub fn new(args: &Args<'_>, lifetime: Lifetime<'a>) -> Self {
        Self { condition: None, comparison: None, get: false, lifetime, command: args.command() }
    }

    /// An option may be repeated, but not combined with one that contradicts it.
    pub fn parse(mut args: Args<'a>, taker: Taker, source: Source) -> Result<Self, Error> {
        let default = if taker == Taker::GetEx { Lifetime::Keep } else { Lifetime::Forever };
        let mut options = Self::new(&args, default);
        while let Some(option) = args.option() {
            let allowed = match (&*option, taker) {
                (b"NX", Taker::Set | Taker::MSetEx) => {
                    options.condition.replace(Presence::Missing) != Some(Presence::Existing)
                }
                (b"XX", Taker::Set | Taker::MSetEx) => {
                    options.condition.replace(Presence::Existing) != Some(Presence::Missing)
                }
                (b"GET", Taker::Set) => {
                    options.get = true;
                    true
                }
                (b"KEEPTTL", Taker::Set | Taker::MSetEx) => options.choose(Lifetime::Keep, default),
                (b"PERSIST", Taker::GetEx) => options.choose(Lifetime::Forever, default),
                (option @ [b'I', ..], Taker::Set) => {
                    let comparison = Comparison::from_option(option).ok_or(Error::SYNTAX)?;
                    let earlier = options.comparison.replace((comparison, args.bytes()?));
                    earlier.is_none_or(|(it, _)| it == comparison)
                }
                (option, _) => match TimeForm::from_option(option) {
                    // Redis and Valkey propagate `MSETEX ... EX 1 EX 2` as `EX 1 PXAT ...`.
                    Some(form) => {
                        options.choose(Lifetime::Given(form, args.bytes()?), default)
                            || source != Source::Client
                    }
                    None => false,
                },
            };
            if !allowed {
                return Err(Error::SYNTAX);
            }
        }
        // Redis up to 8.8 takes `NX` or `XX` after a comparison, and may propagate both.
        if options.condition.is_some() && options.comparison.is_some() && source == Source::Client {
            return Err(Error::SYNTAX);
        }
        Ok(options)
    }

    fn choose(&mut self, lifetime: Lifetime<'a>, default: Lifetime<'a>) -> bool {
        match (std::mem::replace(&mut self.lifetime, lifetime), lifetime) {
            (Lifetime::Given(earlier, _), Lifetime::Given(form, _)) => earlier == form,
            (earlier, _) => earlier == default || earlier == lifetime,
        }
    }

    #[inline]
    pub fn ttl(&self, now: UnixMillis) -> Result<Ttl, Error> {
        match self.lifetime {
            Lifetime::Keep => Ok(Ttl::Keep),
            Lifetime::Forever => Ok(Ttl::Forever),
            Lifetime::Given(form, amount) => {
                let amount = Some(integer(amount)?).filter(|&amount| amount > 0);
                let expires_at = amount.and_then(|amount| form.expires_at(amount, now));
                expires_at.map(Ttl::Until).ok_or_else(|| Error::invalid_expire_time(self.command))
            }
        }
    }
}
