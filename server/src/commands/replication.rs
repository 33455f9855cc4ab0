//! The replication commands: changing roles, the requests that replicas send, and `WAIT`.

use std::time::Duration;

use super::prelude::*;
use crate::client::Role;
use crate::config::Address;
use crate::dispatch::wait;
use crate::machine::failover::{self, Plan};
use crate::machine::history::{Id, Position};
use crate::machine::primary::{Contents, Event, Product, Replica, SyncRequest};
use crate::machine::replica;
use crate::machine::waits::Goal;
use crate::replication::{primary, role};
use crate::server::Server;
use crate::state::replication::upstream::Upstream;

pub const FAMILY: Family = Family { group: Group::Server, category: None, commands: &[COMMANDS] };
pub const WAITING: Family =
    Family { group: Group::Generic, category: Some(Category::Connection), commands: &[WAITS] };

#[rustfmt::skip]
const COMMANDS: &[Row] = &[
    session("replicaof", 3, replicaof)
        .flags(&[Admin, NoScript, Stale, NoAsyncLoading])
        .about(
            "5.0.0",
            "<host port | NO ONE>",
            "Makes the server a replica of another, or with NO ONE a primary.",
        ),
    session("slaveof", 3, replicaof)
        .flags(&[Admin, NoScript, Stale, NoAsyncLoading, Deprecated])
        .about("1.0.0", "<host port | NO ONE>", "The older name of REPLICAOF."),
    session("role", 1, role)
        .flags(&[NoScript, Loading, Stale, Fast])
        .acl(&[Category::Admin, Category::Dangerous])
        .about(
            "2.8.12",
            "",
            "Returns the replication role, with the offset and the primary or replicas.",
        ),
    session("failover", -1, fail_over)
        .flags(&[Admin, NoScript, Stale])
        .about(
            "6.2.0",
            "[TO host port [FORCE]] [ABORT] [TIMEOUT milliseconds]",
            "Hands the primary role to a replica once it has caught up.",
        ),
    session("sync", 1, |session, _| synchronize(session, SyncRequest::Sync))
        .flags(&[Admin, NoScript, NoAsyncLoading, NoMulti, FromReplica])
        .about("1.0.0", "", "Starts replication with a full sync. Replicas send it."),
    session("psync", -3, psync)
        .flags(&[Admin, NoScript, NoAsyncLoading, NoMulti, FromReplica])
        .about(
            "2.8.0",
            "replicationid offset",
            "Starts replication, with a partial resync if possible. Replicas send it.",
        ),
    session("replconf", -1, replconf)
        .flags(&[Admin, NoScript, Loading, Stale, AllowBusy, FromReplica])
        .about(
            "3.0.0",
            "",
            "Configures a replication link and carries its acknowledgements.",
        ),
];

const NOT_IN_CLUSTER: Error =
    Error::new("ERR FAILOVER not allowed in cluster mode. Use CLUSTER FAILOVER command instead.");

const LEAST_OF_SHARDS: &[&str] = &["request_policy:all_shards", "response_policy:agg_min"];

#[rustfmt::skip]
const WAITS: &[Row] = &[
    session("wait", 3, wait)
        .flags(&[Blocks])
        .tips(LEAST_OF_SHARDS)
        .about(
            "3.0.0",
            "numreplicas timeout",
            "Blocks until replicas have acknowledged this connection's writes.",
        ),
    session("waitaof", 4, waitaof)
        .flags(&[Blocks])
        .tips(LEAST_OF_SHARDS)
        .about(
            "7.2.0",
            "numlocal numreplicas timeout",
            "Blocks until this connection's writes are fsynced to the local or replicas' AOFs.",
        ),
];

fn replicaof(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let server = &mut *session.server;
    let asker =
        server.clients[session.client].describe_for_log(server.clock.now(), &server.commands);
    if server.cluster.is_some() {
        return Err(Error::new("ERR REPLICAOF not allowed in cluster mode."));
    }
    if server.replication.failover.is_under_way() {
        return Err(Error::new("ERR REPLICAOF not allowed while failing over."));
    }
    let host = args.bytes()?;
    if host.eq_ignore_ascii_case(b"no") && args.eat("ONE") {
        if server.replication.is_replica() {
            role::promote(server);
            log!(Notice, "MASTER MODE enabled (user request from '{asker}')");
        }
        return session.ok();
    }
    let port = args.integer_or(0..=65535, Error::new("ERR Invalid master port"))?;
    let address = Address::new(host, port as u16);
    if server.config.replication.primary.as_ref().is_some_and(|present| present.is(&address)) {
        session.reply().status("OK Already connected to specified master");
        return Ok(());
    }
    log!(Notice, "REPLICAOF {address} enabled (user request from '{asker}')");
    role::follow(server, address);
    session.ok()
}

fn role(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let Server { replication, clients, effects, .. } = session.server;
    let offset = replication.history.offset(effects);
    if let Some(Upstream { machine: link, .. }) = &replication.upstream {
        let offset = if replication.is_linked(clients) { i128::from(offset) } else { -1 };
        let reply = &mut clients[session.client].reply;
        reply.array(5);
        reply.bulk("slave");
        reply.bulk(&link.address.host);
        reply.integer(link.address.port);
        reply.bulk(link.state());
        reply.integer(offset);
        return Ok(());
    }
    let describe = |Replica { address, applied, .. }: &Replica| {
        [address.host.clone(), address.port.to_string(), applied.unwrap_or(0).to_string()]
    };
    let online: Vec<_> =
        replication.replicas(clients).filter(|it| it.is_online()).map(describe).collect();
    let reply = session.reply();
    reply.array(3);
    reply.bulk("master");
    reply.integer(offset);
    reply.array(online.len());
    online.iter().for_each(|fields| reply.bulks(fields));
    Ok(())
}

fn fail_over(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    if session.server.cluster.is_some() {
        return Err(NOT_IN_CLUSTER);
    }
    if args.len() == 1 && args.eat("ABORT") {
        if !session.server.replication.failover.is_under_way() {
            return Err(Error::new("ERR No failover in progress."));
        }
        session
            .server
            .replication
            .failover
            .handle(session.server.clock.now(), failover::Event::Abort);
        role::drive_failover(session.server);
        return session.ok();
    }
    let mut plan = Plan::default();
    while let Some(option) = args.option() {
        match &*option {
            b"TIMEOUT" if plan.deadline.is_none() => match args.integer()? {
                ..1 => return Err(Error::new("ERR FAILOVER timeout must be greater than 0")),
                millis => {
                    let timeout = Duration::from_millis(millis as u64);
                    plan.deadline = Some(session.server.clock.now() + timeout);
                }
            },
            b"TO" if plan.target.is_none() => {
                let (host, port) = (args.bytes()?, args.integer()?);
                plan.target = Some(Address::new(host, port.try_into().unwrap_or(0)));
            }
            b"FORCE" if !plan.force => plan.force = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    let Server { replication, clients, clock, .. } = session.server;
    replication.forget_closed_replicas(clock.now(), clients);
    let is_replica = replication.is_replica();
    replication.failover.begin(plan, is_replica, replication.primary.replicas())?;
    role::drive_failover(session.server);
    session.ok()
}

fn psync(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let name = args.bytes()?;
    let next = args.integer()?;
    let id = Id::parse(name);
    if args.eat("FAILOVER") {
        take_over(session, id)?;
    }
    // `PSYNC` offsets count from 1. An impossible offset is treated like an unknown one.
    let offset = u64::try_from(next).ok().and_then(|next| next.checked_sub(1));
    let known = (name != b"?")
        .then(|| Position { id: id.unwrap_or(Id::NONE), offset: offset.unwrap_or(u64::MAX) });
    synchronize(session, SyncRequest::Psync(known))
}

/// `PSYNC ... FAILOVER`: promotes this replica, if the request comes from its current primary.
fn take_over(session: &mut Session<'_>, asker: Option<Id>) -> Outcome {
    if session.server.cluster.is_some() {
        return Err(NOT_IN_CLUSTER);
    }
    let replication = &session.server.replication;
    if !replication.is_replica() {
        return Err(Error::new("ERR PSYNC FAILOVER can't be sent to a master."));
    }
    if asker != Some(replication.history.id) {
        return Err(Error::new("ERR PSYNC FAILOVER replid must match my replid."));
    }
    role::promote(session.server);
    log!(Notice, "MASTER MODE enabled (failover request)");
    Ok(())
}

fn synchronize(session: &mut Session<'_>, request: SyncRequest) -> Outcome {
    if session.caller().role != Role::Ordinary {
        return Ok(());
    }
    if session.server.replication.failover.is_under_way() {
        return Err(Error::new("NOMASTERLINK Can't SYNC while failing over"));
    }
    primary::admit(session.server, session.client, request)
}

fn replconf(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    const MAX_HOST: usize = 255;
    if !args.len().is_multiple_of(2) {
        return Err(Error::SYNTAX);
    }
    let server = &mut *session.server;
    // These two get no reply.
    if args.eat("GETACK") {
        if let Some(upstream) = &mut server.replication.upstream {
            upstream.machine.handle(server.clock.now(), replica::Event::GetAck);
        }
        return Ok(());
    }
    if args.eat("ACK") {
        let offset = |args: &mut Args<'_>| u64::try_from(args.integer().ok()?).ok();
        if let Some(applied) = offset(&mut args) {
            let durable = args.eat("FACK").then(|| offset(&mut args)).flatten();
            let offset = server.replication.history.offset(&server.effects);
            let ack = Event::Ack { client: session.client, applied, durable, offset };
            server.replication.primary.handle(server.clock.now(), ack);
        }
        return Ok(());
    }
    let conf = server.replication.candidates.entry(session.client).or_default();
    while let Some(option) = args.option() {
        match &*option {
            b"LISTENING-PORT" => conf.port = args.integer()?.try_into().unwrap_or(0),
            b"IP-ADDRESS" => match args.bytes()? {
                host if host.len() <= MAX_HOST => conf.host = Some(host.into()),
                host => {
                    return Err(Error::format(format_args!(
                        "ERR REPLCONF ip-address provided by replica instance is too long: {} bytes",
                        host.len()
                    )));
                }
            },
            b"CAPA" => match &*args.keyword()? {
                b"EOF" => conf.capa_eof = true,
                b"PSYNC2" => conf.capa_psync2 = true,
                b"RDB-CHANNEL-REPL" => conf.product = conf.product.max(Product::Redis8),
                b"RDB-13" => conf.product = Product::Own,
                _ => {}
            },
            b"VERSION" => {
                conf.product =
                    conf.product.max(Product::of_version(args.bytes()?).unwrap_or_default());
            }
            b"RDB-NO-COMPRESS" => conf.rdb_no_compress = args.integer_in(0..=1)? == 1,
            b"RDB-ONLY" => conf.rdb_only = args.integer_in(0..=1)? == 1,
            b"RDB-FILTER-ONLY" => conf.contents = filter(args.bytes()?)?,
            _ => return Err(Error::quoting("ERR Unrecognized REPLCONF option: ", option.arg, "")),
        }
    }
    session.ok()
}

fn filter(arg: &[u8]) -> Result<Contents, Error> {
    match &arg.trim_ascii().to_ascii_lowercase()[..] {
        b"" => Ok(Contents::Nothing),
        b"functions" => Ok(Contents::Functions),
        _ => Err(Error::quoting("ERR Unsupported rdb-filter-only option: ", arg, "")),
    }
}

fn wait(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    if session.server.replication.is_replica() {
        return Err(Error::new(
            "ERR WAIT cannot be used with replica instances. A replica's own writes go nowhere.",
        ));
    }
    let goal = Goal::Applied { replicas: args.integer()? };
    begin_wait(session, args, goal)
}

fn waitaof(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let goal =
        Goal::Durable { locally: args.integer_in(0..=1)? == 1, replicas: args.count()? as i64 };
    if session.server.replication.is_replica() {
        return Err(Error::new(
            "ERR WAITAOF cannot be used with replica instances. A replica's own writes go nowhere.",
        ));
    }
    begin_wait(session, args, goal)
}

fn begin_wait(session: &mut Session<'_>, mut args: Args<'_>, goal: Goal) -> Outcome {
    let now = session.server.keyspace.now();
    let timeout =
        args.timeout_in_millis(now)?.map(|end| Duration::from_millis(end.since(now) as u64));
    wait::begin(session, goal, timeout)
}
