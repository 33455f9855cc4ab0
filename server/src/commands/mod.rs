//! The commands, a folder or a file for each family. Each file has its rows, then its handlers.
//!
//! The rows are laid out by hand, a property to a line, because rustfmt runs the short ones together
//! and gives up on the long ones.

mod acl;
mod bitmap;
mod cluster;
mod collection;
mod connection;
mod deadline;
mod generic;
mod geo;
mod hash;
mod hyperloglog;
mod list;
mod pubsub;
mod replication;
mod scan;
mod scripting;
mod server;
mod set;
mod sorted_set;
mod stream;
mod string;
mod ties;
mod tips;
mod transaction;

use crate::dispatch::Family;
pub use server::{Fields, default_info, help};

/// Every family, from which the command table is built.
pub const FAMILIES: &[Family] = &[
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
