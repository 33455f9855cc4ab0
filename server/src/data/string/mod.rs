//! Strings.

mod compare;
mod counter;
mod get;
mod lcs;
mod many;
mod options;
mod range;
mod set;

use db::{Content, Str};
use object::SharedString;
use resp::{Argv, Reply};

use super::prelude::*;

pub const FAMILY: Family = Family {
    group: Group::String,
    category: Some(Category::String),
    commands: &[
        get::COMMANDS,
        set::COMMANDS,
        many::COMMANDS,
        compare::COMMANDS,
        counter::COMMANDS,
        range::COMMANDS,
        lcs::COMMANDS,
    ],
};

/// Replies with a string or null. A big string is shared with the reply, not copied.
#[inline(always)]
pub(super) fn reply_string(reply: &mut Reply, string: Option<Str<'_>>) {
    match string {
        Some(Str::Inline(bytes)) => reply.bulk(bytes),
        Some(Str::Shared(string)) => reply.shared_bulk(string),
        None => reply.null(),
    }
}

/// `value`, an argument of `argv`, as a string to store. A long one is shared with the request.
#[inline(always)]
fn to_store<'a>(argv: Argv<'_>, value: &'a [u8]) -> Content<'a> {
    match argv.shared(value) {
        Some(string) => SharedString::from(string.clone()).into(),
        None => Content::String(value),
    }
}
