//! `cluster-compatibility-sample-ratio`: outside a cluster, counts a sample of what one would refuse.

use resp::{Argv, OwnedArgv};

use super::route::{queued, slot_of};
use crate::data::generic::sort_leaves_slot;
use crate::server::Server;
use crate::spec::{Args, CommandId};

/// Looks at a command that has run, be it a script's. `EXEC` passes its `queue`.
#[cold]
pub fn sample(
    server: &mut Server,
    id: CommandId,
    argv: Argv<'_>,
    queue: &[(CommandId, OwnedArgv)],
) {
    if !is_sampled(server) {
        return;
    }
    let command = &server.commands[id];
    let is_refused = match command.name {
        "move" | "swapdb" => true,
        "sort" | "sort_ro" => sort_leaves_slot(Args::new(command, argv)),
        _ => command.find_databases(argv).any(|position| &argv[position] != b"0"),
    };
    let crosses_slots = match slot_of(queued(server, queue).chain([(command, argv)])) {
        Ok(slot) => {
            server.scripting.run.as_mut().zip(slot).is_some_and(|(run, it)| !run.slots.admits(it))
        }
        Err(_) => true,
    };
    server.stats.cluster_incompatible += u64::from(is_refused || crosses_slots);
}

/// The same for a script with the flag `no-cluster`.
#[cold]
pub fn sample_refused_script(server: &mut Server) {
    server.stats.cluster_incompatible += u64::from(is_sampled(server));
}

fn is_sampled(server: &mut Server) -> bool {
    let percent = server.config.cluster.sample_percent;
    server.cluster.is_none() && percent > 0 && server.rng.u8(..100) < percent
}
