//! Compiling `EVAL`'s scripts into the cache.

use super::engine;
use crate::server::{Server, Session};
use crate::spec::Error;
use crate::state::scripts::cache::{CHUNK_NAME, Retention, Script, Sha, sha};
use crate::state::scripts::{Kind, Origin, Program, Scripting, flags};

/// Finds a script by its source, or compiles and keeps it.
pub fn load(
    session: &mut Session<'_>,
    source: &[u8],
    retention: Retention,
) -> Result<(Sha, Program), Error> {
    let server = &mut *session.server;
    let sha = sha(source);
    let program = match server.scripting.cache.find(&sha) {
        Some(program) => program,
        None => {
            let origin = Origin::of(&server.clients[session.client]);
            let (program, bytes) = compile(server, source, origin)?;
            if retention == Retention::Evictable {
                let Scripting { cache, engines, .. } = &mut server.scripting;
                let script = Script { program, source: source.into() };
                for evicted in
                    cache.add_evictable(sha, script, bytes, origin.memory_limit(&server.config))
                {
                    engines.release(Kind::Eval, evicted);
                    server.stats.evicted_scripts += 1;
                }
            }
            program
        }
    };
    if retention == Retention::UntilFlush {
        server.scripting.cache.keep(sha, program, source);
    }
    Ok((sha, program))
}

/// Also returns about how many bytes the code takes.
fn compile(server: &mut Server, source: &[u8], origin: Origin) -> Result<(Program, usize), Error> {
    let (flags, code) = flags::parse_shebang(source)?;
    engine::with_engine(server, Kind::Eval, origin, |engine, server| {
        let before = engine.vm.bytes();
        let mut lua = engine.vm.stack();
        if lua.compile(server, code, CHUNK_NAME).is_err() {
            return Err(engine::compile_error(&lua, "ERR Error compiling script (new function): "));
        }
        let program = Program { code: lua.keep(), flags };
        // The collector may have run meanwhile.
        Ok((program, engine.vm.bytes().saturating_sub(before).max(code.len())))
    })
}
