//! The subcommands of `DEBUG` that disturb the cluster bus.

use crate::commands::cluster::change;
use crate::commands::prelude::*;

pub fn drop_packets(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    // Tests reset the filter on any server.
    let kind = args.integer()?.try_into().ok();
    session.server.cluster.iter_mut().for_each(|node| node.machine.dropped_kind = kind);
    session.ok()
}

pub fn kill_links(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    if !args.eat("KILL") {
        return Err(args.wrong_subcommand());
    }
    change(session.server, |cluster, _| {
        let direction = args.keyword()?;
        let (outbound, inbound) = match &*direction {
            b"TO" => (true, false),
            b"FROM" => (false, true),
            b"ALL" => (true, true),
            _ => return Err(Error::quoting("ERR Unknown direction ", direction.arg, "")),
        };
        let members = match args.eat("ALL") {
            true => Vec::from_iter(cluster.view().members()),
            false => vec![cluster.named(args.bytes()?)?],
        };
        for member in members {
            let node = &cluster.view()[member];
            let links = [
                node.outbound.map(|it| it.link).filter(|_| outbound),
                node.inbound.filter(|_| inbound),
            ];
            links.into_iter().flatten().for_each(|link| cluster.close(link));
        }
        Ok(())
    })?;
    session.ok()
}
