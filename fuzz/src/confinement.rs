//! What an input may ask of the server. It must not fork, stop, connect, listen, or reach a file
//! outside its scratch directory.

/// The commands that the server is started without, so that no script can call them either.
/// `PFSELFTEST` is only slow.
pub const REMOVED_COMMANDS: &str =
    "bgrewriteaof bgsave failover migrate pfselftest psync replicaof shutdown slaveof sync";

const DEBUG_SUBCOMMANDS: &str =
    "digest digest-value error help object protocol quicklist-packed-threshold";

/// How the names start of the settings that commands may change.
const LIVE_SETTINGS: &str = "acl-pubsub acllog- hash-max- latency- lazyfree- lfu- list- maxmemory \
    notify- rdbc requirepass set-max- slowlog- stream- timeout tracking- zset-";

/// The same for those that are harmless only while no data is written and no time passes. `activedefrag`
/// is left out, because a simulation starts with it off whatever the file says.
const IDLE_SETTINGS: &str = "active- activer aof- appendfsync auto-aof- busy- client- cluster-a cluster-r cluster-s \
    commandlog- databases dynamic- hll- hz io- lua- min- oom- propagation- proto- protected- rdb-max- repl- \
    replica-ignore- replica-priority replica-read- sanitize- save shutdown- stop- tcp-";

fn is_among(list: &str, word: &[u8]) -> bool {
    list.split(' ').any(|known| word.eq_ignore_ascii_case(known.as_bytes()))
}

fn starts_among(list: &str, text: &[u8]) -> bool {
    let text = text.to_ascii_lowercase();
    list.split(' ').any(|start| text.starts_with(start.as_bytes()))
}

/// Whether `line` starts with the name of a setting that an idle server may be given.
pub fn allows_setting(line: &[u8]) -> bool {
    starts_among(LIVE_SETTINGS, line) || starts_among(IDLE_SETTINGS, line)
}

pub fn allows_command(words: &[impl AsRef<[u8]>]) -> bool {
    let words: Vec<&[u8]> = words.iter().map(AsRef::as_ref).collect();
    match words[..] {
        [] => false,
        [name, subcommand, ..] if is_among("debug", name) => {
            is_among(DEBUG_SUBCOMMANDS, subcommand)
        }
        [name, subcommand, ref pairs @ ..]
            if is_among("config", name) && is_among("set", subcommand) =>
        {
            pairs.iter().step_by(2).all(|name| starts_among(LIVE_SETTINGS, name))
        }
        // The debugger forks.
        [name, subcommand, ..] if is_among("script", name) && is_among("debug", subcommand) => {
            false
        }
        [name, ref rest @ ..] if is_among("eval eval_ro function script", name) => {
            !rest.iter().any(|word| may_run_long(word))
        }
        [name, ..] => !is_among(REMOVED_COMMANDS, name),
    }
}

/// A script may take any time and any memory, and on a simulated clock nothing interrupts it.
fn may_run_long(script: &[u8]) -> bool {
    let script = String::from_utf8_lossy(script);
    ["while", "repeat", "for", "rep"].iter().any(|word| script.contains(word))
}
