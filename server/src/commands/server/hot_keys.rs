//! `HOTKEYS`: finding the keys that cause the load.

use std::time::Duration;

use db::HashSlot;
use resp::Reply;

use crate::commands::cluster::read_slot;
use crate::commands::prelude::*;
use crate::machine::cluster::slots::{SlotSet, ranges};
use crate::server::Server;
use crate::state::observe::hot_keys::{HotKeys, MAX_COUNT, Plan};

const ONE_NODE: &[&str] = &["request_policy:special"];

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    container("hotkeys").about("8.6.0", "", "Finds the keys that take the most time or traffic."),
    help("hotkeys|help", "8.6.1"),
    session("hotkeys|start", -2, start)
        .flags(&[Admin, NoScript])
        .tips(ONE_NODE)
        .about(
            "8.6.0",
            "METRICS count [CPU] [NET] [COUNT k] [DURATION seconds] [SAMPLE ratio] [SLOTS count slot [slot ...]]",
            "Starts tracking hot keys, and drops the last results.",
        ),
    session("hotkeys|stop", 2, stop)
        .flags(&[Admin, NoScript])
        .tips(ONE_NODE)
        .about("8.6.0", "", "Stops tracking hot keys, and keeps the results."),
    session("hotkeys|get", 2, get)
        .flags(&[Admin, NoScript])
        .tips(&["nondeterministic_output", "request_policy:special", "response_policy:special"])
        .about("8.6.0", "", "Returns the hottest keys so far."),
    session("hotkeys|reset", 2, reset)
        .flags(&[Admin, NoScript])
        .tips(ONE_NODE)
        .about("8.6.0", "", "Drops the results, once tracking has stopped."),
];

fn start(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    const BAD_COUNT: Error = Error::new("ERR COUNT must be between 1 and 64");
    const BAD_DURATION: Error = Error::new("ERR DURATION must be between 1 and 1000000");
    const BAD_RATIO: Error = Error::new("ERR SAMPLE ratio must be positive");
    let Server { observers, config, clock, cluster, .. } = session.server;
    if observers.is_tracking_keys() {
        return Err(Error::new("ERR hotkey tracking session already in progress"));
    }
    let mut plan = read_metrics(&mut args)?;
    while let Some(option) = args.option() {
        match &*option {
            b"COUNT" => plan.count = args.integer_or(1..=MAX_COUNT as i64, BAD_COUNT)? as usize,
            b"DURATION" => {
                let seconds = args.integer_or(1..=1_000_000, BAD_DURATION)?;
                plan.duration = Some(Duration::from_secs(seconds as u64));
            }
            b"SAMPLE" => {
                plan.sample_ratio = args.integer_or(1..=i32::MAX.into(), BAD_RATIO)? as u32
            }
            b"SLOTS" if !args.is_empty() => {
                let outside = Error::new("ERR SLOTS parameter cannot be used in non-cluster mode");
                let served = cluster.as_ref().ok_or(outside)?.machine.view().served();
                plan.slots = Some(read_slots(&mut args, served)?);
            }
            _ => return Err(Error::SYNTAX),
        }
    }
    observers.hot_keys = Some(Box::new(HotKeys::start(plan, clock)));
    observers.configure(&config.observing);
    session.ok()
}

fn read_slots(args: &mut Args<'_>, served: &SlotSet) -> Result<SlotSet, Error> {
    const BAD_COUNT: Error = Error::new("ERR SLOTS count must be between 1 and 16384");
    let mut slots = SlotSet::default();
    for _ in 0..args.integer_or(1..=HashSlot::COUNT as i64, BAD_COUNT)? {
        let slot = read_slot(args)?;
        if !served.contains(slot) {
            return Err(Error::format(format_args!("ERR slot {slot} not handled by this node")));
        } else if slots.set(slot, true) {
            return Err(Error::new("ERR duplicate slot number"));
        }
    }
    Ok(slots)
}

/// Reads `METRICS count ...` into a plan with the defaults. As in Redis, a metric that is not known
/// is passed over.
fn read_metrics(args: &mut Args<'_>) -> Result<Plan, Error> {
    const TOO_FEW: Error =
        Error::new("ERR METRICS count does not match number of metric types provided");
    if !args.eat("METRICS") || args.is_empty() {
        return Err(Error::new("ERR METRICS parameter is required"));
    }
    let count = args.integer_or(1..=2, Error::new("ERR METRICS count must be > 0 and <= 2"))?;
    let metrics = args.take(count as usize).or(Err(TOO_FEW))?;
    let is_named = |name: &str| match metrics
        .iter()
        .filter(|it| it.eq_ignore_ascii_case(name.as_bytes()))
        .count()
    {
        times @ ..=1 => Ok(times == 1),
        _ => Err(Error::format(format_args!("ERR METRICS {name} defined more than once!"))),
    };
    let (by_time, by_bytes) = (is_named("CPU")?, is_named("NET")?);
    if !by_time && !by_bytes {
        return Err(Error::new("ERR METRICS no valid metrics passed. Supported: CPU|NET"));
    }
    Ok(Plan { by_time, by_bytes, count: 10, duration: None, sample_ratio: 1, slots: None })
}

fn stop(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let Server { observers, config, clock, .. } = session.server;
    if observers.stop_tracking_keys(&config.observing, clock) {
        return session.ok();
    }
    session.reply().null();
    Ok(())
}

fn get(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let Server { observers, clients, clock, cluster, .. } = session.server;
    let reply = &mut clients[session.client].reply;
    let Some(hot) = &observers.hot_keys else {
        reply.null();
        return Ok(());
    };
    let Plan { by_time, by_bytes, sample_ratio, .. } = hot.plan;
    let elapsed = hot.elapsed(clock);
    // One map for each node.
    reply.array(1);
    let (is_selective, is_sampled) = (hot.plan.slots.is_some(), sample_ratio > 1);
    let totals = [
        (
            "sampled-commands-selected-slots-us",
            hot.sampled_time.as_micros() as u64,
            is_selective && is_sampled,
        ),
        ("all-commands-selected-slots-us", hot.selected_time.as_micros() as u64, is_selective),
        ("all-commands-all-slots-us", hot.command_time.as_micros() as u64, true),
        (
            "net-bytes-sampled-commands-selected-slots",
            hot.sampled_bytes,
            is_selective && is_sampled,
        ),
        ("net-bytes-all-commands-selected-slots", hot.selected_bytes, is_selective),
        ("net-bytes-all-commands-all-slots", hot.command_bytes, true),
    ];
    let totals = totals.into_iter().filter(|(_, _, is_shown)| *is_shown);
    reply.map(5 + totals.clone().count() + 3 * usize::from(by_time) + 2 * usize::from(by_bytes));
    reply.field("tracking-active").flag(hot.is_active());
    reply.field("sample-ratio").integer(sample_ratio);
    let selected =
        hot.plan.slots.as_ref().or(cluster.as_ref().map(|it| it.machine.view().served()));
    reply_slots(reply.field("selected-slots"), selected);
    totals.for_each(|(name, total, _)| reply.field(name).integer(total));
    reply.field("collection-start-time-unix-ms").integer(hot.started_unix.as_millis());
    reply.field("collection-duration-ms").integer(elapsed.wall.as_millis());
    if by_time {
        reply.field("total-cpu-time-user-ms").integer(elapsed.user_millis);
        reply.field("total-cpu-time-sys-ms").integer(elapsed.system_millis);
    }
    if by_bytes {
        reply.field("total-net-bytes").integer(hot.sampled_bytes);
    }
    if by_time {
        reply_ranking(reply.field("by-cpu-time-us"), &hot.by_micros());
    }
    if by_bytes {
        reply_ranking(reply.field("by-net-bytes"), &hot.by_bytes());
    }
    Ok(())
}

/// A server without cluster mode has every slot.
fn reply_slots(reply: &mut Reply, selected: Option<&SlotSet>) {
    let slots = HashSlot::all().filter(|&slot| selected.is_none_or(|it| it.contains(slot)));
    let ranges = ranges(slots.map(|slot| (slot, ())));
    reply.array(ranges.len());
    for (range, ()) in ranges {
        let ends = &[range.first, range.last][..1 + usize::from(range.first != range.last)];
        reply.array(ends.len());
        ends.iter().for_each(|slot| reply.integer(slot.number()));
    }
}

fn reply_ranking(reply: &mut Reply, ranking: &[(&[u8], u64)]) {
    reply.array(2 * ranking.len());
    ranking.iter().for_each(|&(key, total)| reply.field(key).integer(total));
}

fn reset(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    if session.server.observers.is_tracking_keys() {
        return Err(Error::new("ERR hotkey tracking session in progress, stop tracking first"));
    }
    session.server.observers.hot_keys = None;
    session.ok()
}
