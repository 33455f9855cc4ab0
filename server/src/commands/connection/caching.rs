//! The subcommands of `CLIENT` for client-side caching.

use std::collections::BTreeSet;

use super::{on_or_off, subcommand};
use crate::client::{ClientId, Tracker, TrackingMode};
use crate::commands::prelude::*;

const TWO_REDIRECTS: Error = Error::new("ERR A client can only redirect to a single other client");
const NO_TARGET: Error = Error::new("ERR The client ID you want redirect to does not exist");
const PREFIX_NEEDS_BCAST: Error = Error::new("ERR PREFIX option requires BCAST mode to be enabled");
const BCAST_AND_OPT: Error = Error::new("ERR OPTIN and OPTOUT are not compatible with BCAST");
const BOTH_OPTS: Error = Error::new("ERR You can't specify both OPTIN mode and OPTOUT mode");
const CACHING_NEEDS_OPT: Error = Error::new(
    "ERR CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled",
);

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    subcommand(session("client|tracking", -3, tracking))
        .about(
            "6.0.0",
            "<ON | OFF> [REDIRECT client-id] [PREFIX prefix [PREFIX prefix ...]] [BCAST] [OPTIN] \
             [OPTOUT] [NOLOOP]",
            "Turns key tracking for client-side caching on or off.",
        ),
    subcommand(session("client|caching", 3, caching))
        .flags(&[Qualifies])
        .about(
            "6.0.0",
            "<YES | NO>",
            "Opts the keys of the next command in to or out of tracking.",
        ),
    subcommand(session("client|getredir", 2, redirection))
        .about("6.0.0", "", "Returns the ID of the client that invalidations are redirected to."),
    subcommand(session("client|trackinginfo", 2, tracking_info))
        .about("6.2.0", "", "Returns the connection's tracking flags, redirect and prefixes."),
];

fn tracking(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let switch = args.bytes()?;
    let mut tracker = Tracker::default();
    let mut prefixes = Vec::new();
    let mut broadcast = false;
    let mut opt_in = false;
    let mut opt_out = false;
    while let Some(option) = args.option() {
        match &*option {
            b"REDIRECT" if tracker.redirect.is_some() && !args.is_empty() => {
                return Err(TWO_REDIRECTS);
            }
            b"REDIRECT" => {
                let id = ClientId(args.integer()? as u64);
                tracker.redirect =
                    Some(session.server.clients.by_id(id).map(|_| id).ok_or(NO_TARGET)?);
            }
            b"PREFIX" => prefixes.push(args.bytes()?),
            b"BCAST" => broadcast = true,
            b"OPTIN" => opt_in = true,
            b"OPTOUT" => opt_out = true,
            b"NOLOOP" => tracker.no_loop = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    let server = &mut *session.server;
    if !on_or_off(switch)? {
        server.tracking.disable(&mut server.clients, session.client);
        return session.ok();
    }
    let old = server.clients[session.client].tracker.as_deref();
    let old_mode = old.map(|old| old.mode);
    tracker.mode = match (broadcast, opt_in, opt_out) {
        (false, ..) if !prefixes.is_empty() => return Err(PREFIX_NEEDS_BCAST),
        _ if old_mode.is_some_and(|old| (old == TrackingMode::Broadcast) != broadcast) => {
            return Err(cannot_switch("BCAST mode on/off"));
        }
        (true, false, false) => TrackingMode::Broadcast,
        (true, ..) => return Err(BCAST_AND_OPT),
        (_, true, true) => return Err(BOTH_OPTS),
        (_, true, _) if old_mode != Some(TrackingMode::OptOut) => TrackingMode::OptIn,
        (_, _, true) if old_mode != Some(TrackingMode::OptIn) => TrackingMode::OptOut,
        (_, false, false) => TrackingMode::Reads,
        _ => return Err(cannot_switch("OPTIN/OPTOUT mode")),
    };
    check_prefixes(&prefixes, old.map(|old| &old.prefixes))?;
    if broadcast && prefixes.is_empty() {
        prefixes.push(b"");
    }
    tracker.prefixes = prefixes.into_iter().map(<[u8]>::to_vec).collect();
    server.tracking.enable(&mut server.clients, session.client, tracker);
    session.ok()
}

fn cannot_switch(what: &str) -> Error {
    Error::format(format_args!(
        "ERR You can't switch {what} before disabling tracking for this client, and then re-enabling it with a different mode."
    ))
}

/// A client's prefixes must not overlap, or it would get two invalidations for one key.
fn check_prefixes(new: &[&[u8]], old: Option<&BTreeSet<Vec<u8>>>) -> Outcome {
    for (index, prefix) in new.iter().enumerate() {
        let existing = old.into_iter().flatten().map(|other| (&other[..], "an existing"));
        let provided = new[index + 1..].iter().map(|other| (*other, "another provided"));
        let overlaps =
            |(other, _): &(&[u8], _)| prefix.starts_with(other) || other.starts_with(prefix);
        if let Some((other, which)) = existing.chain(provided).find(overlaps) {
            let middle = format!("' overlaps with {which} prefix '");
            let end = b"'. Prefixes for a single client must not overlap.";
            return Err(Error::join(&[b"ERR Prefix '", prefix, middle.as_bytes(), other, end]));
        }
    }
    Ok(())
}

fn caching(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let tracker = session.caller().tracker.as_mut().ok_or(CACHING_NEEDS_OPT)?;
    let (answer, mode) = match (&*args.keyword()?, tracker.mode) {
        (b"YES", TrackingMode::OptIn) | (b"NO", TrackingMode::OptOut) => {
            tracker.caching = true;
            return session.ok();
        }
        (b"YES", _) => ("YES", "OPTIN"),
        (b"NO", _) => ("NO", "OPTOUT"),
        _ => return Err(Error::SYNTAX),
    };
    Err(Error::format(format_args!(
        "ERR CLIENT CACHING {answer} is only valid when tracking is enabled in {mode} mode."
    )))
}

fn redirection(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let client = session.caller();
    client.reply.integer(client.redirection());
    Ok(())
}

fn tracking_info(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let client = session.caller();
    let flags = client.tracker.as_ref().map_or(vec![("off", true)], |tracker| {
        vec![
            ("on", true),
            ("bcast", tracker.mode == TrackingMode::Broadcast),
            ("optin", tracker.mode == TrackingMode::OptIn),
            ("caching-yes", tracker.mode == TrackingMode::OptIn && tracker.caching),
            ("optout", tracker.mode == TrackingMode::OptOut),
            ("caching-no", tracker.mode == TrackingMode::OptOut && tracker.caching),
            ("noloop", tracker.no_loop),
            ("broken_redirect", tracker.redirect_broken),
        ]
    });
    let flags: Vec<_> = flags.into_iter().filter_map(|(name, set)| set.then_some(name)).collect();
    let redirection = client.redirection();
    let reply = &mut client.reply;
    reply.map(3);
    reply.field("flags").set(flags.len());
    flags.iter().for_each(|flag| reply.bulk(flag));
    reply.field("redirect").integer(redirection);
    reply
        .field("prefixes")
        .bulks(client.tracker.iter().flat_map(|it| &it.prefixes).collect::<Vec<_>>());
    Ok(())
}
