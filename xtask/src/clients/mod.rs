//! `cargo xtask clients`: real job queues, client libraries and tools, unmodified, against our server.
//!
//! The programs and their pinned packages are in `xtask/clients/`. They are copied to
//! `target/clients/`, where the packages are installed. Each gets a fresh server or cluster on loopback.

mod install;

use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode, Stdio};
use std::time::Duration;
use std::{env, fs};

use anyhow::{Result, bail, ensure};

use self::install::PYTHON;
use crate::cluster::migration::move_slots;
use crate::cluster::nodes::{self, Kind, Node};
use crate::cluster::tools;
use crate::group::Group;
use crate::log;
use crate::results::Results;
use crate::server::{Server, Subject};
use crate::wait::wait_for;
use crate::workspace::target_folder;

/// The time that one program has.
const TIMEOUT: Duration = Duration::from_secs(100);

/// Each library, and the program that tries it.
const PROGRAMS: [(&str, &str); 6] = [
    ("BullMQ", "bullmq_jobs.js"),
    ("Celery", "celery_jobs.py"),
    ("RQ", "rq_jobs.py"),
    ("redis-py", "redis_py.py"),
    ("pytest-redis", "pytest_plugin.py"),
    ("redis_exporter", "exporter.py"),
];

/// Those for a cluster. Each runs once for each [`Mishap`].
const CLUSTER_PROGRAMS: [(&str, &str); 4] = [
    ("BullMQ", "bullmq_cluster.js"),
    ("ioredis", "ioredis_cluster.js"),
    ("node-redis", "node_redis_cluster.js"),
    ("redis-py", "redis_py_cluster.py"),
];

#[derive(Clone, Copy)]
enum Mishap {
    /// A resharding and a manual failover, which must cost no write and cause no error.
    Maintenance,
    Crash,
}

/// The task's command line.
#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    subject: Subject,
}

/// Runs every program. It fails if one of them does.
pub fn run(options: Options) -> Result<ExitCode> {
    let (server, folder) = (options.subject.program()?, target_folder().join("clients"));
    install::packages(&folder)?;
    install::tools(&folder, &server)?;
    let mut results = Results::default();
    for (library, program) in PROGRAMS {
        let server = Server::start(&server, &[])?;
        results.add(library, Run::start(&server, &folder, program, "none")?.finish());
    }
    for (library, program) in CLUSTER_PROGRAMS {
        for (mishap, name) in [(Mishap::Maintenance, "maintenance"), (Mishap::Crash, "crash")] {
            let kind = Kind { program: &server, flags: &[] };
            let mut nodes = Node::start_many(kind, 6)?;
            tools::create(&nodes, 1)?;
            let run = Run::start(&nodes[2].server, &folder, program, name)?;
            let caused = cause(mishap, &mut nodes);
            results.add(&format!("{library} on a cluster, {name}"), run.finish().and(caused));
        }
    }
    Ok(results.exit_code())
}

/// Node 3 is the replica of node 0, and node 4 that of node 1.
fn cause(mishap: Mishap, nodes: &mut [Node<'_>]) -> Result<()> {
    wait_for("the first write", || Ok(nodes[0].server.key_count()? > 0))?;
    match mishap {
        Mishap::Maintenance => {
            move_slots(nodes, 0, 1, 0..300).and_then(|()| nodes::hand_over(nodes, 4))
        }
        Mishap::Crash => nodes::crash(nodes, 0, 3),
    }
}

/// A program at work.
struct Run {
    /// The program, and the workers that it has started.
    group: Group,
    log_path: PathBuf,
}

impl Run {
    fn start(server: &Server, folder: &Path, program: &str, mishap: &str) -> Result<Self> {
        let log_path = folder.join(program).with_extension("log");
        fs::write(&log_path, "")?;
        let interpreter =
            if program.ends_with(".js") { "node".into() } else { folder.join(PYTHON) };
        let mut command = Command::new(interpreter);
        command
            .arg(program)
            .current_dir(folder)
            // Variables such as CELERY_BROKER_URL would send a library to another server.
            .env_clear()
            .envs(env::var_os("PATH").map(|path| ("PATH", path)))
            .env("SERVER_PORT", server.address().port().to_string())
            .env("MISHAP", mishap)
            .stdin(Stdio::piped());
        Ok(Self { group: Group::start(&mut command, &log_path)?, log_path })
    }

    /// Ends its input, and waits for its verdict.
    fn finish(self) -> Result<()> {
        let Some(status) = self.group.finish(TIMEOUT) else {
            bail!("no end within {TIMEOUT:?}\n{}", log::tail(&self.log_path))
        };
        ensure!(status.success(), "{status}\n{}", log::tail(&self.log_path));
        Ok(())
    }
}
