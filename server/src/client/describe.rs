//! A client as one line of `CLIENT LIST`, with Redis's fields in Redis's order.

use std::time::Duration;

use super::interests::TrackingMode;
use super::{Client, Phase, Redirects, Role, SHORT_NAME};
use crate::net::{Connection, SocketKind};
use crate::spec::{ChannelKind, CommandTable};
use crate::support::log;

impl Client {
    /// Its line, without the newline.
    pub fn describe(&self, now: Duration, commands: &CommandTable) -> String {
        line(self, now, commands, Reader::Client)
    }

    /// The line with long names truncated, for entries of the `ACL LOG`, which outlive the client.
    pub fn describe_briefly(&self, now: Duration, commands: &CommandTable) -> String {
        line(self, now, commands, Reader::AclLog)
    }

    /// The same for the server's log, which may be told to hide names.
    pub fn describe_for_log(&self, now: Duration, commands: &CommandTable) -> String {
        line(self, now, commands, Reader::Log)
    }

    /// The letters of its field `flags`.
    pub fn flags(&self) -> String {
        flags(self)
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Reader {
    Client,
    AclLog,
    Log,
}

fn line(client: &Client, now: Duration, commands: &CommandTable, reader: Reader) -> String {
    let max_name = if reader == Reader::Client { usize::MAX } else { SHORT_NAME };
    let [name, library_name, library_version] =
        [&client.name, &client.library_name, &client.library_version]
            .map(|name| String::from_utf8_lossy(&name[..name.len().min(max_name)]));
    let connection = client.connection.as_ref();
    let input = connection.map(|it| it.input_usage(client.running)).unwrap_or_default();
    let in_flight = client.in_flight();
    let (buffered, buffer_size) = client.reply.buffer_usage();
    let (blocks, block_bytes) = client.reply.block_usage();
    let seconds_since = |time| now.saturating_sub(time).as_secs();
    let command = client.last_command.map_or("NULL", |id| commands[id].name);
    let fields: &[(&str, &dyn std::fmt::Display)] = &[
        ("id", &client.id),
        ("addr", &connection.map_or("", |connection| &connection.peer_address)),
        ("laddr", &connection.map_or("", |connection| &connection.local_address)),
        ("fd", &connection.map_or(-1, |connection| connection.descriptor)),
        ("name", &name),
        ("age", &seconds_since(client.created)),
        ("idle", &seconds_since(client.last_active)),
        ("flags", &flags(client)),
        ("db", &client.db.number()),
        ("sub", &client.subscriptions.of(ChannelKind::Channel).len()),
        ("psub", &client.subscriptions.of(ChannelKind::Pattern).len()),
        ("ssub", &client.subscriptions.of(ChannelKind::Shard).len()),
        ("multi", &client.queue.as_ref().map_or(-1, |queue| queue.commands.len() as isize)),
        ("watch", &client.watching.keys.len()),
        ("qbuf", &input.waiting),
        ("qbuf-free", &input.free),
        ("argv-mem", &(input.words + client.kept_requests() - client.queue_memory())),
        ("multi-mem", &client.queue_memory()),
        ("rbs", &buffer_size),
        // The buffer grows only when it is filled, so its size is also its recent peak.
        ("rbp", &buffer_size),
        ("obl", &buffered),
        ("oll", &blocks),
        ("omem", &(block_bytes + in_flight)),
        ("tot-mem", &client.memory()),
        ("events", &if connection.is_some_and(Connection::awaits_room) { "rw" } else { "r" }),
        ("cmd", &command),
        ("user", &client.login.user_name().unwrap_or(b"(superuser)").escape_ascii()),
        ("redir", &client.redirection()),
        ("resp", &(client.reply.protocol() as u8)),
        ("lib-name", &library_name),
        ("lib-ver", &library_version),
        ("io-thread", &connection.and_then(Connection::lease).map_or(0, |lease| lease.number)),
        ("tot-net-in", &connection.map_or(0, |connection| connection.bytes_read)),
        (
            "tot-net-out",
            &connection.map_or(0, |connection| connection.bytes_sent - in_flight as u64),
        ),
        ("tot-cmds", &client.commands),
    ];
    let show = |&(name, value): &(&str, _)| match (reader, name) {
        (Reader::Log, "name" | "user") => format!("{name}={}", log::private(value)),
        _ => format!("{name}={value}"),
    };
    fields.iter().map(show).collect::<Vec<_>>().join(" ")
}

fn flags(client: &Client) -> String {
    let is_unix =
        client.connection.as_ref().is_some_and(|connection| connection.kind == SocketKind::Unix);
    let flags = [
        ('O', client.monitoring),
        ('S', client.role == Role::Replica),
        ('M', client.role == Role::Primary),
        ('P', !client.subscriptions.is_empty()),
        ('x', client.queue.is_some()),
        ('b', client.is_blocked()),
        ('t', client.tracker.is_some()),
        ('R', client.tracker.as_ref().is_some_and(|tracker| tracker.redirect_broken)),
        (
            'B',
            client.tracker.as_ref().is_some_and(|tracker| tracker.mode == TrackingMode::Broadcast),
        ),
        ('d', client.watching.dirty),
        ('c', client.phase == Phase::Draining),
        ('A', client.phase == Phase::Closed),
        ('U', is_unix),
        ('r', client.redirects == Redirects::Writes),
        ('e', client.no_evict),
        ('T', client.no_touch),
    ];
    let letters: String = flags.iter().filter(|(_, set)| *set).map(|(letter, _)| letter).collect();
    if letters.is_empty() { "N".into() } else { letters }
}
