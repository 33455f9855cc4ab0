//! `cargo xtask sentinel`: three of Redis's Sentinels watch a primary and two replicas of ours, and
//! the primary is killed under writes.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Context, Result, bail, ensure};
use resp::Frame;

use super::{attach, catch_up};
use crate::connection::{Connection, command};
use crate::frames::elements;
use crate::server::{Server, Subject};
use crate::wait::wait_for;

/// The task's command line.
#[derive(clap::Args)]
pub struct Options {
    /// Redis's Sentinel
    #[arg(long, value_name = "PATH", default_value = "redis-sentinel")]
    sentinel: PathBuf,
    #[command(flatten)]
    subject: Subject,
}

/// The writes before the kill, after the failover, and after the old primary's return.
const WRITES: usize = 300;

/// A client that asks a Sentinel for the primary whenever it has none.
struct Writer<'a> {
    sentinel: &'a Server,
    connection: Option<Connection>,
    last: u64,
    /// The numbers that have been written, and those of them that two replicas have confirmed.
    written: usize,
    confirmed: Vec<u64>,
}

impl Writer<'_> {
    fn write(&mut self) -> Result<()> {
        let connect = || Connection::open(primary_of(self.sentinel)?);
        let mut connection = self.connection.take().map_or_else(connect, Ok)?;
        self.last += 1;
        let add = command(&format!("SADD numbers {}", self.last));
        let replies = connection.pipeline(&[add, command("WAIT 2 10")])?;
        ensure!(replies[0] == Frame::Integer(1), "the write was refused");
        self.written += 1;
        self.confirmed.extend((replies[1] == Frame::Integer(2)).then_some(self.last));
        self.connection = Some(connection);
        Ok(())
    }

    fn write_until(&mut self, what: &str, count: fn(&Self) -> usize) -> Result<()> {
        let goal = count(self) + WRITES;
        wait_for(what, || self.write().map(|()| count(self) >= goal))
    }
}

fn ask(sentinel: &Server, question: &str) -> Result<Vec<Frame>> {
    let replies = sentinel.connect()?.pipeline(&[command(&format!("SENTINEL {question} main"))])?;
    Ok(elements(&replies[0]).context("the Sentinel has no answer")?.into_iter().cloned().collect())
}

fn primary_of(sentinel: &Server) -> Result<SocketAddr> {
    let [_, Frame::Bulk(port)] = &ask(sentinel, "GET-MASTER-ADDR-BY-NAME")?[..] else {
        bail!("the Sentinel knows no primary")
    };
    Ok((Ipv4Addr::LOCALHOST, str::from_utf8(port)?.parse()?).into())
}

/// Runs the failover. It fails if a step does not happen, or if a confirmed write is lost.
pub fn run(options: &Options) -> Result<ExitCode> {
    let program = options.subject.program()?;
    let start = || Server::start_from_file(&program, "save \"\"\nrepl-diskless-sync-delay 0");
    let (mut old, replicas) = (start()?, [start()?, start()?]);
    replicas.iter().try_for_each(|replica| attach(replica, &old))?;
    let settings = format!(
        "sentinel monitor main 127.0.0.1 {} 2\n\
         sentinel down-after-milliseconds main 2000\n\
         sentinel failover-timeout main 10000",
        old.address().port()
    );
    let watch = || Server::start_from_file(&options.sentinel, &settings);
    let sentinels = [watch()?, watch()?, watch()?];
    for sentinel in &sentinels {
        wait_for("the Sentinels to find everyone", || {
            Ok(ask(sentinel, "SENTINELS")?.len() == 2 && ask(sentinel, "REPLICAS")?.len() == 2)
        })?;
    }
    let sentinel = &sentinels[0];
    let mut writer = Writer { sentinel, connection: None, last: 0, written: 0, confirmed: vec![] };
    writer.write_until("confirmed writes", |writer| writer.confirmed.len())?;

    old.kill();
    writer.write_until("a new primary", |writer| writer.written)?;
    let address = primary_of(sentinel)?;
    let new = replicas.iter().find(|it| it.address() == address).context("nobody was promoted")?;
    println!("the Sentinels have promoted {address}, and the client has carried on");

    old.restart_from_file(&program)?;
    wait_for("the old primary to rejoin", || old.is_linked())?;
    writer.write_until("confirmed writes", |writer| writer.confirmed.len())?;
    let numbers = writer.confirmed.iter().map(|number| number.to_string().into());
    let check = [command("SMISMEMBER numbers").into_iter().chain(numbers).collect()];
    for server in replicas.iter().chain([&old]) {
        catch_up(server, new)?;
        let all = Frame::Array(vec![Frame::Integer(1); writer.confirmed.len()]);
        ensure!(server.connect()?.pipeline(&check)? == [all], "a confirmed write is lost");
        let follows =
            server.settings()?.contains(&format!("replicaof 127.0.0.1 {}", address.port()));
        ensure!(follows == (server.address() != address), "a file does not give its server's role");
    }
    println!(
        "the old primary has rejoined, and all have the {} confirmed writes",
        check[0].len() - 2
    );
    Ok(ExitCode::SUCCESS)
}
