//! `TIME` and `SHUTDOWN`.

use crate::admin::shutdown;
use crate::commands::prelude::*;
use crate::config::ShutdownOptions;
use crate::machine::shutdown::Event;
use crate::spec::tips;

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    session("time", 1, time)
        .flags(&[Loading, Stale, Fast])
        .tips(tips::VARIES)
        .about("2.6.0", "", "Returns the Unix time as seconds and microseconds."),
    session("shutdown", -1, shut_down)
        .flags(&[Admin, NoScript, Loading, Stale, NoMulti, AllowBusy])
        .about(
            "1.0.0",
            "[NOSAVE | SAVE] [NOW] [FORCE] [ABORT]",
            "Shuts the server down, saving first if so configured.",
        ),
];

fn time(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let server = &session.server;
    let now = server.scripting.running().map_or(server.clock.unix(), |run| run.unix_time);
    session.reply().bulks([now.as_secs().to_string(), now.subsec_micros().to_string()]);
    Ok(())
}

fn shut_down(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    if args.len() == 1 && args.eat("ABORT") {
        let server = &mut *session.server;
        let now = server.clock.now();
        if server.process.signals.take().is_none() && server.shutdown.time_left(now).is_none() {
            return Err(Error::new("ERR No shutdown in progress."));
        }
        server.shutdown.handle(now, Event::Abort);
        shutdown::drive(server);
        return session.ok();
    }
    let mut options = ShutdownOptions::default();
    args.rest().iter().try_for_each(|arg| options.add(arg)).or(Err(Error::SYNTAX))?;
    shutdown::begin(session.server, options, Some(session.client))
}
