//! The commands of cluster mode. Outside it they answer that it is disabled, which clients probe for.

mod atomic;
mod keys;
mod members;
mod slots;
mod statistics;
mod topology;

use db::{DbIndex, HashSlot};

use super::prelude::*;
use crate::client::{Asking, Redirects};
use crate::machine::cluster::{self as machine, Cluster};
use crate::server::Server;
use crate::spec::Flag;
use crate::state::scripts::Origin;
use crate::{bus, cluster};

pub const FAMILY: Family = Family {
    group: Group::Cluster,
    category: None,
    commands: &[
        COMMANDS,
        topology::COMMANDS,
        members::COMMANDS,
        slots::COMMANDS,
        keys::COMMANDS,
        statistics::COMMANDS,
        atomic::COMMANDS,
    ],
};

const DISABLED: Error = Error::new("ERR This instance has cluster support disabled");

const ALWAYS: &[Flag] = &[Loading, Stale];
const ASKS: &[Flag] = &[Stale];
const INSPECTS: &[Flag] = &[Admin, Stale];
const CHANGES: &[Flag] = &[Admin, Stale, NoAsyncLoading];

#[rustfmt::skip]
const COMMANDS: &[Row] = &[
    container("cluster").about("3.0.0", "", "Inspects and changes a cluster."),
    data("cluster|help", 2, help)
        .flags(ALWAYS)
        .about("5.0.0", "", "Lists the subcommands."),
    session("asking", 1, asking)
        .flags(&[Fast])
        .acl(&[Category::Connection])
        .about("3.0.0", "", "After -ASK, lets the next command use a slot that is being imported."),
    session("readonly", 1, |session, _| set_redirects(session, Redirects::Writes))
        .flags(&[Loading, Stale, Fast])
        .acl(&[Category::Connection])
        .about("3.0.0", "", "Lets the connection read from a replica, in a cluster or after CLIENT CAPA REDIRECT."),
    session("readwrite", 1, |session, _| set_redirects(session, Redirects::ReadsAndWrites))
        .flags(&[Loading, Stale, Fast])
        .acl(&[Category::Connection])
        .about("3.0.0", "", "Undoes READONLY."),
];

/// The state machine, which every handler asks for first.
fn machine(server: &Server) -> Result<&Cluster, Error> {
    server.cluster.as_ref().map(|node| &node.machine).ok_or(DISABLED)
}

fn has_keys(session: &Session<'_>) -> bool {
    !session.server.keyspace.database(DbIndex::FIRST).is_empty()
}

/// Whether the request comes from the primary or from the AOF.
fn is_recorded(session: &mut Session<'_>) -> Result<bool, Error> {
    machine(session.server)?;
    Ok(Origin::of(session.caller()) == Origin::Record)
}

/// Makes a request of the state machine, and carries out what follows from it.
pub fn change<T>(
    server: &mut Server,
    request: impl FnOnce(&mut Cluster, &machine::Context<'_>) -> Result<T, Error>,
) -> Result<T, Error> {
    const UNSAVED: Error =
        Error::new("ERR The cluster config file cannot be written. Check server logs.");
    let (node, context) = server.node().ok_or(DISABLED)?;
    let answer = request(&mut node.machine, &context);
    bus::drive(server);
    cluster::settle(server);
    if machine(server)?.has_save_failed() { answer.and(Err(UNSAVED)) } else { answer }
}

pub fn read_slot(args: &mut Args<'_>) -> Result<HashSlot, Error> {
    args.integer()
        .ok()
        .and_then(HashSlot::new)
        .ok_or(Error::new("ERR Invalid or out of range slot"))
}

fn help(ctx: &mut Context<'_>, args: Args<'_>) -> Outcome {
    if ctx.db.database().has_slots() { crate::data::help::help(ctx, args) } else { Err(DISABLED) }
}

fn asking(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    machine(session.server)?;
    session.caller().asking = Asking::Next;
    session.ok()
}

/// Outside a cluster, only a client that has announced Valkey's capability gets other than Redis's error.
fn set_redirects(session: &mut Session<'_>, redirects: Redirects) -> Outcome {
    if session.caller().redirects == Redirects::Never {
        machine(session.server)?;
    }
    session.caller().redirects = redirects;
    session.ok()
}
