//! `cargo xtask shards`: two of our servers hold the keys behind twemproxy.

use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::{Result, ensure};

use crate::connection::{Command, command};
use crate::server::{Server, Subject, free_address};

/// The task's command line.
#[derive(clap::Args)]
pub struct Options {
    /// The program of twemproxy
    #[arg(long, value_name = "PATH", default_value = "nutcracker")]
    nutcracker: PathBuf,
    #[command(flatten)]
    subject: Subject,
}

const KEYS: usize = 1000;

/// Runs the check. It fails if a reply through the proxy differs from that of one whole server.
pub fn run(options: &Options) -> Result<ExitCode> {
    let program = options.subject.program()?;
    let start = || Server::start(&program, &[]);
    let (shards, whole) = ([start()?, start()?], start()?);
    let (folder, address) = (tempfile::tempdir()?, free_address()?);
    let [first, second] = shards.each_ref().map(Server::address);
    let settings = folder.path().join("nutcracker.yml");
    std::fs::write(
        &settings,
        format!(
            "pool:\n  listen: {address}\n  redis: true\n  hash: murmur\n  distribution: ketama\n  \
             servers:\n    - {first}:1 first\n    - {second}:1 second\n"
        ),
    )?;
    let mut proxy = std::process::Command::new(&options.nutcracker);
    proxy.args(["--stats-addr", "127.0.0.1", "--stats-port", &free_address()?.port().to_string()]);
    // Debian's build would log to /var/log.
    proxy.args(["--output", "/dev/stderr"]);
    let proxy = Server::launch(proxy.arg("--conf-file").arg(settings), address, folder.into())?;

    let mut commands: Vec<Command> = Vec::new();
    for n in 0..KEYS {
        let lines = format!(
            "SET s:{n} {n} EX 1000;INCR s:{n};RPUSH l:{n} a b;LRANGE l:{n} 0 -1;HSET h:{n} f {n};\
             HGETALL h:{n};ZADD z:{n} 1.5 m;ZSCORE z:{n} m;SADD t:{n} {n};GET t:{n}"
        );
        commands.extend(lines.split(';').map(command));
        commands.push(
            ["EVAL", "return redis.call('get', KEYS[1])", "1", &format!("s:{n}")]
                .map(Vec::from)
                .into(),
        );
    }
    let keys = String::from_iter((0..KEYS).map(|n| format!(" s:{n}")));
    commands.extend([format!("MGET{keys}"), format!("DEL{keys}")].map(|line| command(&line)));
    let (mut through, mut direct) = (proxy.connect()?, whole.connect()?);
    for chunk in commands.chunks(100) {
        ensure!(through.pipeline(chunk)? == direct.pipeline(chunk)?, "a reply differs");
    }
    for shard in &shards {
        ensure!(shard.key_count()? > 0, "a shard has got no keys");
    }
    println!("{} replies through the proxy are those of a single server", commands.len());
    Ok(ExitCode::SUCCESS)
}
