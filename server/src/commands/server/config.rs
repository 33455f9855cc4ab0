//! Reading and changing settings.

use crate::admin::reconfigure::{self, Refusal};
use crate::commands::prelude::*;
use crate::config::{Draft, Extent};
use crate::server::Server;
use crate::spec::tips;
use crate::state::observe::stats::Stats;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    container("config").about("2.0.0", "", "Reads and changes the configuration."),
    help("config|help", "5.0.0"),
    session("config|get", -3, get)
        .flags(&[Admin, NoScript, Loading, Stale])
        .about(
            "2.0.0",
            "parameter [parameter ...]",
            "Returns the configuration parameters that match a pattern.",
        ),
    session("config|set", -4, set)
        .flags(&[Admin, NoScript, Loading, Stale])
        .tips(tips::ALL_NODES)
        .about(
            "2.0.0",
            "parameter value [parameter value ...]",
            "Sets configuration parameters: all of them, or none.",
        ),
    session("config|rewrite", 2, |session, _| rewrite(session, Extent::Changed))
        .flags(&[Admin, NoScript, Loading, Stale])
        .tips(tips::ALL_NODES)
        .about("2.8.0", "", "Writes the running configuration to the configuration file."),
    session("config|resetstat", 2, reset_stats)
        .flags(&[Admin, NoScript, Loading, Stale])
        .tips(tips::ALL_NODES)
        .about("2.0.0", "", "Resets the statistics that INFO reports."),
];

fn get(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    session.server.persistence.track_directory(&mut session.server.config);
    let settings = session.server.config.matching(args.rest().iter());
    session.reply().map(settings.len());
    settings.iter().for_each(|(name, value)| session.reply().field(name).bulk(value));
    Ok(())
}

fn set(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let pairs = args.rest_in_pairs().or(Err(Error::SYNTAX))?.pairs();
    reconfigure::change(session.server, session.client, pairs).map_err(
        |refusal| match refusal {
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
        },
    )?;
    session.ok()
}

pub(super) fn rewrite(session: &mut Session<'_>, extent: Extent) -> Outcome {
    session.server.persistence.track_directory(&mut session.server.config);
    let path = session.server.config.origin.file.as_ref();
    let path = path.ok_or(Error::new("ERR The server is running without a config file"))?;
    let Server { config, acl, commands, .. } = &*session.server;
    let written = Draft::new(config, path, extent).and_then(|mut draft| {
        if config.security.aclfile.is_none() {
            acl.declare_in(&mut draft, commands)?;
        }
        draft.save()
    });
    written.map_err(|cause| {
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
    server.network.threads.reset_stats();
    server.lazy_free.reset_stats();
    server.eviction.reset_stats();
    server.clients.limits.stats = Default::default();
    server.persistence.reset_stats();
    server.snapshotter.forks = 0;
    server.observers.slots.retain(|_| false);
    if let Some(node) = &mut server.cluster {
        (node.machine.traffic, node.overflows) = Default::default();
    }
    session.ok()
}
