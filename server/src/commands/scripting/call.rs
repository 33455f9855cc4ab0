//! The commands that run a script or a function.

use resp::Argv;

use crate::commands::prelude::*;
use crate::scripting::{self, Call, debugger, eval};
use crate::spec::KeySpec;
use crate::state::scripts::cache::{self, Retention};
use crate::state::scripts::{Kind, Program};

const NO_SCRIPT: Error = Error::new("NOSCRIPT No matching script. Please use EVAL.");

const fn runner(command: Row) -> Row {
    command.flags(&[NoScript, Stale, SkipMonitor, NoMandatoryKeys, RunsScript])
}

const fn writer(command: Row) -> Row {
    const KEYS: &[KeySpec] = &[KeySpec::counted(2, &[Rw, Access, Update])];
    runner(command).flags(&[MayReplicate]).keys(KEYS)
}

const fn reader(command: Row) -> Row {
    const KEYS: &[KeySpec] = &[KeySpec::counted(2, &[Ro, Access])];
    runner(command).flags(&[ReadOnly]).keys(KEYS)
}

const BY_SOURCE: &str = "script numkeys [key [key ...]] [arg [arg ...]]";
const BY_DIGEST: &str = "sha1 numkeys [key [key ...]] [arg [arg ...]]";
const BY_NAME: &str = "function numkeys [key [key ...]] [arg [arg ...]]";

#[rustfmt::skip]
pub const COMMANDS: &[Row] = &[
    writer(session("eval", -3, eval)).about("2.6.0", BY_SOURCE, "Runs a Lua script."),
    reader(session("eval_ro", -3, eval))
        .about("7.0.0", BY_SOURCE, "Runs a read-only Lua script."),
    writer(session("evalsha", -3, evalsha)).about("2.6.0", BY_DIGEST, "Runs a script by its SHA1."),
    reader(session("evalsha_ro", -3, evalsha))
        .about("7.0.0", BY_DIGEST, "Runs a read-only script by its SHA1."),
    writer(session("fcall", -3, fcall)).about("7.0.0", BY_NAME, "Calls a library's function."),
    reader(session("fcall_ro", -3, fcall))
        .about("7.0.0", BY_NAME, "Calls a read-only function, one with the no-writes flag."),
];

fn eval(session: &mut Session<'_>, args: Args<'_>) -> Outcome {
    match session.caller().debugging {
        None => run_source(session, args),
        Some(mode) => debugger::debug(session, mode, &args.argv()[1], |it| run_source(it, args)),
    }
}

fn run_source(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let source = args.bytes()?;
    let keys = keys(args.integer()?, &mut args)?;
    let (sha, program) = eval::load(session, source, Retention::Evictable)?;
    run(session, Kind::Eval, &sha, program, keys, args)
}

fn evalsha(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let sha = cache::parse_sha(args.bytes()?).ok_or(NO_SCRIPT)?;
    if session.caller().debugging.is_some() {
        return Err(Error::new("ERR Please use EVAL instead of EVALSHA for debugging"));
    }
    let keys = keys(args.integer()?, &mut args)?;
    let program = session.server.scripting.cache.find(&sha).ok_or(NO_SCRIPT)?;
    run(session, Kind::Eval, &sha, program, keys, args)
}

fn fcall(session: &mut Session<'_>, mut args: Args<'_>) -> Outcome {
    let name = args.bytes()?;
    let program = session.server.scripting.functions.find(name);
    let program = program.ok_or(Error::new("ERR Function not found"))?;
    let count = args.integer().map_err(|_| Error::new("ERR Bad number of keys provided"))?;
    let keys = keys(count, &mut args)?;
    run(session, Kind::Function, name, program, keys, args)
}

#[inline]
fn keys<'a>(count: i64, args: &mut Args<'a>) -> Result<Argv<'a>, Error> {
    let count =
        usize::try_from(count).map_err(|_| Error::new("ERR Number of keys can't be negative"))?;
    args.take(count)
        .map_err(|_| Error::new("ERR Number of keys can't be greater than number of args"))
}

#[inline]
fn run(
    session: &mut Session<'_>,
    kind: Kind,
    name: &[u8],
    program: Program,
    keys: Argv<'_>,
    mut args: Args<'_>,
) -> Outcome {
    let read_only = args.command().ends_with("_ro");
    let request = args.argv();
    let call = Call { kind, name, program, read_only, request, keys, arguments: args.rest() };
    scripting::run(session, &call)
}
