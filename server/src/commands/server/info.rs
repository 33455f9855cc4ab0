//! `INFO`.

use crate::admin::info;
use crate::commands::prelude::*;
use crate::spec::tips;
use crate::support::memory;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    session("info", -1, info)
        .flags(&[Loading, Stale])
        .acl(&[Category::Dangerous])
        .tips(tips::REPORT_PER_SHARD)
        .about(
            "1.0.0",
            "[section [section ...]]",
            "Returns the server's state and statistics, by section.",
        ),
];

fn info(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let server = &mut *session.server;
    server.stats.observe_memory(memory::used(), server.clock.unix());
    server.sockets().count_threads_writes();
    let text = info::report(server, &Vec::from_iter(args.rest().iter()));
    session.reply().verbatim(b"txt", text);
    Ok(())
}
