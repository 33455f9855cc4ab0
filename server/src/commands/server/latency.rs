//! `LATENCY`: the latency monitor's events, and the commands' histograms.

use std::collections::BTreeSet;

use crate::commands::prelude::*;
use crate::state::observe::latency::History;

const GRAPH_ROWS: u64 = 4;

/// The row of a subcommand that reports.
const fn report(row: Row) -> Row {
    row.flags(&[Admin, NoScript, Loading, Stale]).tips(&[
        "nondeterministic_output",
        "request_policy:all_nodes",
        "response_policy:special",
    ])
}

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    container("latency").about("2.8.13", "", "Reads the latency monitor."),
    help("latency|help", "2.8.13"),
    report(session("latency|doctor", 2, doctor))
        .about("2.8.13", "", "Reports on the latency events, with advice."),
    report(session("latency|graph", 3, graph))
        .about("2.8.13", "event", "Draws an event's latency spikes as text."),
    report(session("latency|histogram", -2, histogram))
        .about(
            "7.0.0",
            "[command [command ...]]",
            "Returns a cumulative latency histogram for each command.",
        ),
    report(session("latency|history", 3, history))
        .about(
            "2.8.13",
            "event",
            "Returns the timestamp and latency of each spike of an event.",
        ),
    report(session("latency|latest", 2, latest))
        .about("2.8.13", "", "Returns the latest and the worst spike of each event."),
    report(session("latency|reset", -2, reset))
        .tips(&["request_policy:all_nodes", "response_policy:agg_sum"])
        .about("2.8.13", "[event [event ...]]", "Resets the samples of some events, or of all."),
];

fn latest(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let events = session.server.observers.latency.iter();
    let reply = &mut session.server.clients[session.client].reply;
    reply.array(events.len());
    for (event, history) in events {
        let last = history.spikes.back().expect("a history starts with a spike");
        reply.array(4);
        reply.bulk(event.name());
        reply.integer(last.unix_seconds);
        reply.integer(last.millis);
        reply.integer(history.worst_millis);
    }
    Ok(())
}

fn history(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let found = session.server.observers.latency.named(args.bytes()?);
    let spikes = found.map(|(_, history)| history.spikes.clone()).unwrap_or_default();
    let reply = session.reply();
    reply.array(spikes.len());
    for spike in spikes {
        reply.array(2);
        reply.integer(spike.unix_seconds);
        reply.integer(spike.millis);
    }
    Ok(())
}

fn reset(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let names = args.rest();
    let count = session.server.observers.latency.reset(|event| {
        names.is_empty() || names.iter().any(|name| name == event.name().as_bytes())
    });
    session.reply().integer(count);
    Ok(())
}

fn millis(history: &History) -> impl Iterator<Item = u64> {
    history.spikes.iter().map(|spike| spike.millis)
}

fn graph(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let name = args.bytes()?;
    let missing = || Error::quoting("ERR No samples available for event '", name, "'");
    let (event, history) = session.server.observers.latency.named(name).ok_or_else(missing)?;
    let (low, high) = (millis(history).min().unwrap_or(0), millis(history).max().unwrap_or(0));
    let mut text = format!(
        "{} - high {high} ms, low {low} ms (all time high {} ms)\n",
        event.name(),
        history.worst_millis
    );
    for row in (0..GRAPH_ROWS).rev() {
        let cell = |millis| if millis * GRAPH_ROWS > high * row { '#' } else { ' ' };
        text.extend(millis(history).map(cell).chain(['\n']));
    }
    let first = history.spikes.front().map_or(0, |spike| spike.unix_seconds);
    let age = session.server.clock.unix().as_secs().saturating_sub(first);
    text += &format!("One column to a spike; the first was {age} seconds ago.\n");
    session.reply().verbatim(b"txt", text);
    Ok(())
}

fn doctor(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let mut text = match session.server.config.observing.spike_millis {
        0 => "The latency monitor is off. CONFIG SET latency-monitor-threshold <milliseconds> \
              turns it on.\n"
            .into(),
        threshold => format!(
            "Kinds of work that have taken {threshold} ms or more: {}.\n",
            session.server.observers.latency.iter().len()
        ),
    };
    for (event, history) in session.server.observers.latency.iter() {
        let count = history.spikes.len() as u64;
        text += &format!(
            "\n{}: {count} latency spikes, {} ms on average, {} ms at worst.\n{}\n",
            event.name(),
            millis(history).sum::<u64>() / count.max(1),
            history.worst_millis,
            event.advice()
        );
    }
    session.reply().verbatim(b"txt", text);
    Ok(())
}

fn histogram(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let server = &mut *session.server;
    let names = args.rest();
    let mut ids: BTreeSet<_> = server.commands.ids().filter(|_| names.is_empty()).collect();
    for id in names.iter().filter_map(|name| server.commands.by_full_name(name)) {
        ids.insert(id);
        ids.extend(server.commands.subcommands(id));
    }
    let with_histogram = |id| Some((id, server.stats.histogram(id)?));
    let histograms: Vec<_> = ids.into_iter().filter_map(with_histogram).collect();
    let reply = &mut server.clients[session.client].reply;
    reply.map(histograms.len());
    for (id, histogram) in histograms {
        let mut steps: Vec<_> = histogram.doublings().filter(|&(_, calls)| calls > 0).collect();
        steps.dedup_by_key(|&mut (_, calls)| calls);
        reply.field(server.commands[id].name).map(2);
        reply.field("calls").integer(histogram.calls());
        reply.field("histogram_usec").map(steps.len());
        for (micros, calls) in steps {
            reply.integer(micros);
            reply.integer(calls);
        }
    }
    Ok(())
}
