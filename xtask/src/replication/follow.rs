//! `cargo xtask follow`: our server follows each peer and each peer follows ours, under writes of
//! every type. The link is cut once, and in the end the data must be equal.

use std::process::ExitCode;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread;
use std::time::Duration;

use anyhow::{Result, anyhow, ensure};
use fastrand::Rng;

use super::{PROMPT, attach, catch_up, ensure_all_applied};
use crate::compat::dump;
use crate::connection::{Connection, command};
use crate::exchange::data;
use crate::exchange::equality::ensure_equal;
use crate::peers::{Options, Peer};
use crate::results::Results;
use crate::server::Server;
use crate::wait::{joined, wait_for};
use crate::workload::draw;

/// In the notation of [`draw`].
const WRITES: &[&str] = &[
    "SELECT 0",
    "SELECT 9",
    "SET s:## ####;APPEND s:## #;SETRANGE s:## # x;SETBIT s:## ## 1",
    "SET s:## v EX 1000#;GETEX s:## PX 1000000#;GETDEL s:##;PERSIST s:##",
    "SET brief:### v PX 1#",
    "INCR n:#;INCRBYFLOAT f:# 0.#;MSET m:# # m:# #",
    "COPY s:## s:## REPLACE;UNLINK s:##;MOVE s:## 3",
    "RPUSH l:# ## ##;LPOP l:#;LMOVE l:# l:# LEFT RIGHT;LTRIM l:# 0 20#",
    "RPUSH l:1 #;BLPOP l:1 0;SORT l:# STORE sorted:#",
    "SADD set:# ### ###;SPOP set:#;SMOVE set:# set:# ###;SINTERSTORE common:# set:# set:#",
    "ZADD z:# #.5 ### # ###;ZINCRBY z:# 0.25 ###;ZPOPMIN z:#;ZUNIONSTORE union:# 2 z:# z:#",
    "GEOADD g:# #.# #.# ##;PFADD p:# ####",
    "HSET h:# ### # ### #;HINCRBYFLOAT h:# f 0.#;HDEL h:# ###",
    "XADD stream MAXLEN 50# * n ##;XREADGROUP GROUP group2 reader# COUNT 2 STREAMS stream >",
    "XAUTOCLAIM stream group2 reader# 0 0 COUNT 2",
    "MULTI;INCR n:#;RPUSH l:# #;PUBLISH news ##;EXEC",
    "EVAL redis.call('sadd',KEYS[1],redis.call('time')[2])~redis.call('incr',KEYS[2]) 2 times n:#",
    "FCALL bump 1 n:#",
];
const FIELD_WRITES: &str =
    "HEXPIRE h:# 1000# FIELDS 1 ###;HPEXPIRE h:# 1# FIELDS 1 ###;HPERSIST h:# FIELDS 1 ###";
/// A t-digest of this compression merges nothing here, and a top-k this wide wears no count down.
const MODULE_WRITES: &[&str] = &[
    r#"JSON.SET j:# $ {"n":#,"l":[#],"s":""} NX;JSON.NUMINCRBY j:# $.n 0.5;JSON.DEL j:# $.n#"#,
    r#"JSON.ARRAPPEND j:# $.l 1# #;JSON.ARRPOP j:# $.l 0;JSON.MERGE j:# $ {"n#":[#]}"#,
    r#"JSON.MSET j:1 $.n# # j:1 $.s "x#";JSON.STRAPPEND j:# $.s "x#";JSON.DEL j:0 $.*"#,
    "BF.ADD bf:# ###;BF.INSERT bf:## CAPACITY 2 NONSCALING ITEMS ## ## ##",
    "CF.ADD cf:# ####;CF.INSERTNX cf:## CAPACITY 8 ITEMS ## ##;CF.DEL cf:## ##",
    "CMS.INITBYDIM cm:# 50 3;CMS.INCRBY cm:# ## #;CMS.MERGE cm:# 1 cm:#",
    "TOPK.RESERVE tk:# 5 20000 3 1;TOPK.ADD tk:# ## ##;TOPK.INCRBY tk:# ## #",
    "TDIGEST.CREATE td COMPRESSION 200000;TDIGEST.ADD td ##.# ##.#",
];
const LIBRARY: &str = "#!lua name=counters\n\
    redis.register_function('bump', function(keys) return redis.call('incr', keys[1]) end)";
/// The lines of writes between two steps of the task.
const LINES_PER_STEP: usize = 1000;

const THROUGH_FILES: &[&str] = &["--repl-diskless-sync", "no", "--repl-diskless-load", "disabled"];
const DISKLESS: &[&str] = &["--repl-diskless-sync", "yes", "--repl-diskless-load", "swapdb"];

/// Runs every pairing. It fails if one does.
pub fn run(options: &Options) -> Result<ExitCode> {
    let (program, mut results) = (options.subject.program()?, Results::default());
    for peer in options.peers()? {
        for (way, flags) in [("through files", THROUGH_FILES), ("diskless", DISKLESS)] {
            let flags = [flags, PROMPT, &["--repl-backlog-size", "64mb"]].concat();
            for direction in ["from", "to"] {
                let ours = Server::start(&program, &[&flags[..], &peer.flags_for_ours()].concat())?;
                let theirs = Server::start(&peer.program, &flags)?;
                let (primary, replica) =
                    if direction == "to" { (&ours, &theirs) } else { (&theirs, &ours) };
                let outcome = follow(primary, replica, &peer)
                    .and_then(|()| compare(&theirs, &ours))
                    .map_err(|error| anyhow!("{error:#}\n{}", replica.log_tail()));
                results.add(&format!("{direction} {peer}, {way}"), outcome);
            }
        }
    }
    Ok(results.exit_code())
}

fn follow(primary: &Server, replica: &Server, peer: &Peer) -> Result<()> {
    let mut writer = primary.connect()?;
    writer.run(&data::commands(peer.format))?;
    if peer.has_modules {
        writer.run(&Vec::from_iter(data::json().chain(data::probabilistic())))?;
    }
    writer.run(&[["FUNCTION", "LOAD", LIBRARY].map(Vec::from).into()])?;
    let (lines, is_over) = (AtomicUsize::new(0), AtomicBool::new(false));
    thread::scope(|scope| {
        let load = scope.spawn(|| write(writer, peer, &lines, &is_over));
        let step = || {
            let goal = lines.load(Relaxed) + LINES_PER_STEP;
            wait_for("writes", || Ok(lines.load(Relaxed) >= goal || load.is_finished()))
        };
        let steps = step().and_then(|()| attach(replica, primary)).and_then(|()| {
            step()?;
            replica.connect()?.run(&[command("CLIENT KILL TYPE master")])?;
            wait_for("a partial sync", || Ok(primary.figure("sync_partial_ok")? == "1"))?;
            step()
        });
        is_over.store(true, Relaxed);
        joined("the load", load.join()).and(steps)
    })?;
    // Until the brief keys and fields are due, the data is not at rest.
    thread::sleep(Duration::from_millis(50));
    // Reading every key has the primary remove those that are due.
    dump::commands(&mut primary.connect()?)?;
    catch_up(replica, primary)?;
    ensure!(primary.figure("sync_full")? == "1", "there was a second full sync");
    ensure_all_applied(replica)?;
    replica.connect()?.run(&[command("REPLICAOF NO ONE"), command("FCALL bump 1 n:0")])?;
    primary.connect()?.run(&[command("FCALL bump 1 n:0")])
}

fn write(
    mut connection: Connection,
    peer: &Peer,
    lines: &AtomicUsize,
    is_over: &AtomicBool,
) -> Result<()> {
    let mut choices = WRITES.to_vec();
    choices.extend(peer.format.has_field_ttls().then_some(FIELD_WRITES));
    choices.extend(MODULE_WRITES.iter().filter(|_| peer.has_modules));
    let mut rng = Rng::with_seed(1);
    while !is_over.load(Relaxed) {
        // A command may fail, as when a key is copied onto itself.
        connection.pipeline(&draw(&choices, &mut rng))?;
        lines.fetch_add(1, Relaxed);
    }
    Ok(())
}

fn compare(theirs: &Server, ours: &Server) -> Result<()> {
    let mut readers = Vec::new();
    for argv in dump::contents(&mut theirs.connect()?)? {
        match &argv[0][..] {
            // A group's count of entries read is not the same even on Redis's own replicas.
            b"XINFO" => readers.extend(
                ["XRANGE _ - +", "XPENDING _ group1", "XPENDING _ group2"]
                    .map(|reader| dump::about(&argv[2], reader)),
            ),
            _ => readers.push(argv),
        }
    }
    ensure_equal(theirs, ours, &readers, Duration::ZERO)
}
