//! The commands on data, a directory or a file for each type. Each file has its rows, then its
//! handlers.
//!
//! A handler sees a [`Context`]: one database, the frozen time and the reply. It knows no client,
//! socket, file or clock.
//!
//! The rows are laid out by hand, a property to a line, because rustfmt runs the short ones
//! together and gives up on the long ones.

mod bitmap;
mod collection;
mod context;
mod expiry;
pub mod generic;
mod geo;
mod hash;
pub mod help;
mod hyperloglog;
mod list;
mod presence;
mod scan;
mod set;
mod sorted_set;
mod stream;
mod string;
mod ties;

pub use context::{Context, Source, Wait};

use crate::spec::{self, Args, Outcome};

pub type Handler = fn(&mut Context<'_>, Args<'_>) -> Outcome;

/// The families of this layer.
pub const FAMILIES: &[spec::Family<Handler>] = &[
    generic::FAMILY,
    string::FAMILY,
    bitmap::FAMILY,
    hyperloglog::FAMILY,
    stream::FAMILY,
    list::FAMILY,
    set::FAMILY,
    hash::FAMILY,
    sorted_set::FAMILY,
    geo::FAMILY,
];

/// Whether a client that is blocked on a key must retry after this event. A new TTL, or a stream that
/// has only lost entries, gives nobody anything to read.
pub fn may_unblock(event: db::Event) -> bool {
    event.modifies
        && ![generic::EXPIRE, generic::PERSIST].contains(&event)
        && !stream::EVENTS_WITHOUT_NEWS.contains(&event)
}

/// What a module of data commands needs in order to write its rows and its handlers.
pub mod prelude {
    pub use super::Context;
    use super::{Handler, help};
    use crate::spec;
    pub use crate::spec::prelude::*;

    pub type Row = spec::Row<Handler>;
    pub type Family = spec::Family<Handler>;

    /// A command that sees one database, the time and the reply.
    pub const fn data(name: &'static str, arity: i32, handler: Handler) -> Row {
        Row::new(name, arity, handler)
    }

    /// A command that only has subcommands. Their rows may be in any file.
    pub const fn container(name: &'static str) -> Row {
        help::container_row(name, help::no_subcommand)
    }

    /// A container's `HELP`, which lists the rows of its subcommands.
    pub const fn help(name: &'static str, since: &'static str) -> Row {
        help::help_row(name, since, help::help)
    }
}
