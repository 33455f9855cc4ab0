//! The subcommands of `DEBUG` with which tests see that data survives a restart.

use std::time::Duration;

use ::persistence::rdb::Duplicates;

use super::digest::Digest;
use crate::commands::prelude::*;
use crate::persistence::loading::{self, Merging};
use crate::persistence::{aof, background, save};

pub fn reload(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let server = &mut *session.server;
    let mut merging = Merging::default();
    let mut saves = true;
    while let Some(option) = args.option() {
        match &*option {
            b"MERGE" => merging.duplicates = Duplicates::Replace,
            b"NOFLUSH" => merging.keeps_keys = true,
            b"NOSAVE" => saves = false,
            _ => {
                return Err(Error::new(
                    "ERR DEBUG RELOAD only supports the MERGE, NOFLUSH and NOSAVE options.",
                ));
            }
        }
    }
    server.persistence.refuse_while_loading()?;
    if saves {
        if server.snapshotter.is_saving() {
            background::cancel(server);
        }
        save::in_foreground(server).map_err(|cause| failed("save the RDB dump", cause))?;
    }
    loading::reload(server, merging).map_err(|cause| failed("load the RDB dump", cause))?;
    if !saves {
        aof::restart(server);
    }
    log!(Notice, "DB reloaded by DEBUG RELOAD");
    session.ok()
}

pub fn load_aof(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    session.server.persistence.refuse_while_loading()?;
    loading::reload_aof(session.server).map_err(|cause| failed("load the AOF files", cause))?;
    log!(Notice, "Append Only File loaded by DEBUG LOADAOF");
    session.ok()
}

fn failed(task: &str, cause: impl std::fmt::Display) -> Error {
    log!(Warning, "{cause}");
    Error::format(format_args!("ERR Error trying to {task}, check server logs."))
}

pub fn digest(session: &mut Session<'_>, _: Args<'_>) -> Outcome {
    let digest = Digest::of_keyspace(&session.server.keyspace);
    session.reply().status(digest.to_string());
    Ok(())
}

pub fn digest_value(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let client = &mut session.server.clients[session.client];
    // A key that has expired but is not yet deleted counts too.
    let table = session.server.keyspace.database(client.db).table();
    client.reply.array(args.len());
    for key in args.rest().iter() {
        client.reply.status(table.get(key).map(Digest::of_value).unwrap_or_default().to_string());
    }
    Ok(())
}

pub fn delay_writes(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let micros = args.integer_in(0..=i32::MAX.into())?;
    session.server.persistence.aof.write_delay = Duration::from_micros(micros as u64);
    session.ok()
}
