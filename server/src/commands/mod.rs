//! The commands on the connection and the server, a directory or a file for each family. Those on
//! data are in [`crate::data`] and [`crate::modules`], and [`table`] joins them all.

mod acl;
mod cluster;
mod connection;
mod pubsub;
mod replication;
mod scripting;
mod server;
mod transaction;
mod transfer;

use crate::server::Handler;
use crate::spec::{CommandTable, Family};
use crate::{data, modules};

const FAMILIES: &[Family<Handler>] = &[
    transfer::FAMILY,
    pubsub::FAMILY,
    transaction::FAMILY,
    scripting::FAMILY,
    connection::FAMILY,
    acl::FAMILY,
    replication::FAMILY,
    replication::WAITING,
    cluster::FAMILY,
    server::FAMILY,
];

/// Every command, and the handlers in the order of the table's IDs.
pub fn table() -> (CommandTable, Box<[Handler]>) {
    let on_data = data::FAMILIES.iter().flat_map(Family::members);
    let on_data = on_data
        .chain(modules::commands())
        .map(|(command, handler)| (command, Handler::Data(handler)));
    CommandTable::new(FAMILIES.iter().flat_map(Family::members).chain(on_data).collect())
}

/// What a module of these commands needs in order to write its rows and its handlers.
mod prelude {
    pub use crate::data::Context;
    use crate::data::help;
    pub use crate::server::Session;
    use crate::server::{Handler, SessionHandler};
    use crate::spec;
    pub use crate::spec::prelude::*;

    pub type Row = spec::Row<Handler>;
    pub type Family = spec::Family<Handler>;

    /// A command that sees its client and the whole server.
    pub const fn session(name: &'static str, arity: i32, handler: SessionHandler) -> Row {
        Row::new(name, arity, Handler::Session(handler))
    }

    /// A command that sees one database, the time and the reply.
    pub const fn data(name: &'static str, arity: i32, handler: crate::data::Handler) -> Row {
        Row::new(name, arity, Handler::Data(handler))
    }

    /// A command that only has subcommands. Their rows may be in any file.
    pub const fn container(name: &'static str) -> Row {
        help::container_row(name, Handler::Data(help::no_subcommand))
    }

    /// A container's `HELP`, which lists the rows of its subcommands.
    pub const fn help(name: &'static str, since: &'static str) -> Row {
        help::help_row(name, since, Handler::Data(help::help))
    }
}
