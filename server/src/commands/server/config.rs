//! Reading and changing settings.

use crate::commands::tips;
use crate::config::{self, Extent, Refusal};
use crate::dispatch::prelude::*;
use crate::observe::stats::Stats;
use crate::persistence::directory;

#[rustfmt::skip]
pub const COMMANDS: &[Command] = &[
    container("config").about("2.0.0", "", "Reads and changes the settings."),
    help("config|help", "5.0.0"),
    session("config|get", -3, get)
        .flags(&[Admin, NoScript, Loading, Stale])
        .about(
            "2.0.0",
            "parameter [parameter ...]",
            "Returns the settings whose names match a pattern.",
        ),
    session("config|set", -4, set)
        .flags(&[Admin, NoScript, Loading, Stale])
        .tips(tips::ALL_NODES)
        .about(
            "2.0.0",
            "parameter value [parameter value ...]",
            "Changes settings: all of them, or none.",
        ),
    session("config|rewrite", 2, |session, _| rewrite(session, Extent::Changed))
        .flags(&[Admin, NoScript, Loading, Stale])
        .tips(tips::ALL_NODES)
        .about("2.8.0", "", "Brings the configuration file up to date with the settings."),
    session("config|resetstat", 2, reset_stats)
        .flags(&[Admin, NoScript, Loading, Stale])
        .tips(tips::ALL_NODES)
        .about("2.0.0", "", "Sets the counters of INFO back to zero."),
];

fn get(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    directory::track(session.server);
    let settings = session.server.config.matching(args.rest().iter());
    session.reply().map(settings.len());
    settings.iter().for_each(|(name, value)| session.reply().field(name).bulk(value));
    Ok(())
}

fn set(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let pairs = args.rest_in_pairs().or(Err(Error::SYNTAX))?.pairs();
    config::change(session.server, session.key, pairs).map_err(|refusal| match refusal {
        Refusal::Unknown(name) => Error::quoting(
            "ERR Unknown option or number of arguments for CONFIG SET - '",
            name,
            "'",
        ),
        Refusal::Loading(error) => error,
        Refusal::Failed(name, cause) => Error::quoting(
            "ERR CONFIG SET failed (possibly related to argument '",
            name,
            &format!("') - {cause}"),
        ),
    })?;
    session.ok()
}

pub(super) fn rewrite(session: &mut Session<'_>, extent: Extent) -> Outcome {
    directory::track(session.server);
    let path = session.server.config.origin.file.as_ref();
    let path = path.ok_or(Error::new("ERR The server is running without a config file"))?;
    config::rewrite(session.server, path, extent).map_err(|cause| {
        log!(Warning, "CONFIG REWRITE failed: {cause}");
        Error::format(format_args!("ERR Rewriting config file: {cause}"))
    })?;
    log!(Notice, "CONFIG REWRITE executed with success.");
    session.ok()
}

fn reset_stats(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let server = &mut *session.server;
    server.stats = Stats::new(server.commands.len());
    server.keyspace.stats = db::Stats::default();
    server.lazy_free.reset_stats();
    server.eviction.reset_stats();
    server.clients.limits.stats = Default::default();
    server.persistence.reset_stats();
    server.children.forks = 0;
    session.ok()
}
