//! The options of `SET` and `GETEX`.

use db::{Ttl, UnixMillis};

use crate::data::expiry::TimeForm;
use crate::data::prelude::*;

/// The command whose options these are.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Taker {
    Set,
    GetEx,
}

/// Whether the key must exist for `SET` to go ahead.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Condition {
    Missing,
    Existing,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Lifetime<'a> {
    Keep,
    Forever,
    /// The amount is parsed later, because other errors come before its own.
    Given(TimeForm, &'a [u8]),
}

pub struct Options<'a> {
    pub condition: Option<Condition>,
    pub get: bool,
    pub lifetime: Lifetime<'a>,
    command: &'static str,
}

impl<'a> Options<'a> {
    #[inline]
    pub fn new(args: &Args<'_>, lifetime: Lifetime<'a>) -> Self {
        Self { condition: None, get: false, lifetime, command: args.command() }
    }

    /// An option may be repeated, but not combined with one that contradicts it.
    pub fn parse(mut args: Args<'a>, taker: Taker) -> Result<Self, Error> {
        let default = if taker == Taker::Set { Lifetime::Forever } else { Lifetime::Keep };
        let mut options = Self::new(&args, default);
        while let Some(option) = args.option() {
            let allowed = match (&*option, taker) {
                (b"NX", Taker::Set) => {
                    options.condition.replace(Condition::Missing) != Some(Condition::Existing)
                }
                (b"XX", Taker::Set) => {
                    options.condition.replace(Condition::Existing) != Some(Condition::Missing)
                }
                (b"GET", Taker::Set) => {
                    options.get = true;
                    true
                }
                (b"KEEPTTL", Taker::Set) => options.choose(Lifetime::Keep, default),
                (b"PERSIST", Taker::GetEx) => options.choose(Lifetime::Forever, default),
                (option, _) => match TimeForm::from_option(option) {
                    Some(form) => options.choose(Lifetime::Given(form, args.bytes()?), default),
                    None => false,
                },
            };
            if !allowed {
                return Err(Error::SYNTAX);
            }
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
