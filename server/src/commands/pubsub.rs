//! Publish and subscribe.

use resp::Reply;

use super::prelude::*;
use crate::bus;
use crate::client::ReplyMode;
use crate::server::Blocking;
use crate::spec::{ChannelKind, Channels};
use crate::state::pubsub;
use crate::support::glob;

pub const FAMILY: Family = Family { group: Group::PubSub, category: None, commands: &[COMMANDS] };

const fn subscription(command: Row) -> Row {
    command.flags(&[PubSub, NoScript, Loading, Stale, WhileSubscribed])
}

#[rustfmt::skip]
const COMMANDS: &[Row] = &[
    subscription(session("subscribe", -2, |session, args| subscribe(session, args, ChannelKind::Channel)))
        .channels(Channels::Each)
        .about("2.0.0", "channel [channel ...]", "Subscribes to channels."),
    subscription(
        session("psubscribe", -2, |session, args| subscribe(session, args, ChannelKind::Pattern)),
    )
    .channels(Channels::EachPattern)
    .about("2.0.0", "pattern [pattern ...]", "Subscribes to channel patterns."),
    subscription(session("ssubscribe", -2, |session, args| subscribe(session, args, ChannelKind::Shard)))
        .keys(&[keys(1, -1, 1, &[NotKey])])
        .channels(Channels::Each)
        .about("7.0.0", "shardchannel [shardchannel ...]", "Subscribes to shard channels."),
    subscription(
        session("unsubscribe", -1, |session, args| unsubscribe(session, args, ChannelKind::Channel)),
    )
    .about("2.0.0", "[channel [channel ...]]", "Unsubscribes from channels, or from all of them."),
    subscription(
        session("punsubscribe", -1, |session, args| unsubscribe(session, args, ChannelKind::Pattern)),
    )
    .about("2.0.0", "[pattern [pattern ...]]", "Unsubscribes from patterns, or from all of them."),
    subscription(
        session("sunsubscribe", -1, |session, args| unsubscribe(session, args, ChannelKind::Shard)),
    )
    .keys(&[keys(1, -1, 1, &[NotKey])])
    .about(
        "7.0.0",
        "[shardchannel [shardchannel ...]]",
        "Unsubscribes from shard channels, or from all of them.",
    ),
    session("publish", 3, |session, args| publish(session, args, ChannelKind::Channel))
        .channels(Channels::First)
        .flags(&[PubSub, Loading, Stale, Fast, MayReplicate])
        .about(
            "2.0.0",
            "channel message",
            "Publishes a message to a channel, and returns the number of receivers.",
        ),
    session("spublish", 3, |session, args| publish(session, args, ChannelKind::Shard))
        .channels(Channels::First)
        .flags(&[PubSub, Loading, Stale, Fast, MayReplicate])
        .keys(&[key(1, &[NotKey])])
        .about(
            "7.0.0",
            "shardchannel message",
            "Publishes a message to a shard channel, and returns the number of receivers.",
        ),
    container("pubsub").about("2.8.0", "", "Inspects Pub/Sub channels and subscriptions."),
    help("pubsub|help", "6.2.0"),
    session("pubsub|channels", -2, |session, args| channels(session, args, ChannelKind::Channel))
        .flags(&[PubSub, Loading, Stale])
        .about("2.8.0", "[pattern]", "Lists the channels that have subscribers."),
    session("pubsub|shardchannels", -2, |session, args| channels(session, args, ChannelKind::Shard))
        .flags(&[PubSub, Loading, Stale])
        .about("7.0.0", "[pattern]", "Lists the shard channels that have subscribers."),
    session("pubsub|numsub", -2, |session, args| subscribers(session, args, ChannelKind::Channel))
        .flags(&[PubSub, Loading, Stale])
        .about("2.8.0", "[channel [channel ...]]", "Counts the subscribers of each channel."),
    session("pubsub|shardnumsub", -2, |session, args| subscribers(session, args, ChannelKind::Shard))
        .flags(&[PubSub, Loading, Stale])
        .about(
            "7.0.0",
            "[shardchannel [shardchannel ...]]",
            "Counts the subscribers of each shard channel.",
        ),
    session("pubsub|numpat", 2, patterns)
        .flags(&[PubSub, Loading, Stale])
        .about("2.8.0", "", "Counts the patterns that have subscribers."),
];

fn subscribe(session: &mut Session<'_>, mut args: Args<'_>, kind: ChannelKind) -> Outcome {
    if kind == ChannelKind::Shard && session.blocking == Blocking::Denied {
        return Err(Error::new("ERR SSUBSCRIBE isn't allowed for a DENY BLOCKING client"));
    }
    for name in args.rest().iter() {
        session.server.pubsub.subscribe(&mut session.server.clients, session.client, kind, name);
        confirm(session, args.command(), kind, Some(name));
    }
    Ok(())
}

fn unsubscribe(session: &mut Session<'_>, mut args: Args<'_>, kind: ChannelKind) -> Outcome {
    let mut names: Vec<_> = args.rest().iter().map(Into::into).collect();
    if names.is_empty() {
        names.extend(session.caller().subscriptions.of(kind).iter().cloned());
    }
    if names.is_empty() {
        confirm(session, args.command(), kind, None);
    }
    for name in &names {
        session.server.pubsub.unsubscribe(&mut session.server.clients, session.client, kind, name);
        confirm(session, args.command(), kind, Some(name));
    }
    Ok(())
}

fn confirm(session: &mut Session<'_>, command: &str, kind: ChannelKind, name: Option<&[u8]>) {
    let count = session.caller().subscriptions.count(kind);
    let write = |reply: &mut Reply| pubsub::confirm(reply, command, name, count);
    // It is the command's reply, but as a push it also reaches a client whose replies are off.
    if session.caller().reply_mode == ReplyMode::On {
        write(session.reply());
    } else {
        session.server.clients.push(session.client, write);
    }
}

fn publish(session: &mut Session<'_>, mut args: Args<'_>, kind: ChannelKind) -> Outcome {
    let channel = args.bytes()?;
    let message = args.bytes()?;
    let db = session.caller().db;
    let server = &mut *session.server;
    // In a cluster, the bus reaches the replicas too.
    if let Some((node, context)) = server.node() {
        node.machine.publish(&context, kind, channel, message)?;
        bus::drive(server);
    } else {
        server.effects.add_for_replicas(db, args.argv());
    }
    let deliveries = server.pubsub.publish(&mut server.clients, kind, channel, message);
    session.reply().integer(deliveries);
    Ok(())
}

fn channels(session: &mut Session<'_>, mut args: Args<'_>, kind: ChannelKind) -> Outcome {
    let pattern = args.optional();
    args.end().map_err(|_| args.wrong_subcommand())?;
    let names = session.server.pubsub.of(kind).keys();
    let names: Vec<_> = names
        .filter(|name| pattern.is_none_or(|pattern| glob::matches(pattern, name)))
        .cloned()
        .collect();
    session.reply().bulks(names);
    Ok(())
}

fn subscribers(session: &mut Session<'_>, mut args: Args<'_>, kind: ChannelKind) -> Outcome {
    session.reply().array(args.len() * 2);
    for name in args.rest().iter() {
        let count = session.server.pubsub.of(kind).get(name).map_or(0, |clients| clients.len());
        session.reply().field(name).integer(count);
    }
    Ok(())
}

fn patterns(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let count = session.server.pubsub.of(ChannelKind::Pattern).len();
    session.reply().integer(count);
    Ok(())
}
