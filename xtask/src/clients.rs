//! `cargo xtask clients`: real job queues and client libraries, unmodified, against our server.
//!
//! The programs and their pinned packages are in `xtask/clients/`. They are copied to
//! `target/clients/`, where the packages are installed. Each gets a fresh server on loopback.

use std::fs::{self, File};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Command, ExitCode, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use anyhow::{Result, ensure};
use nix::sys::signal::{Signal, killpg};
use nix::unistd::Pid;

use crate::peers::Results;
use crate::server::{Server, Subject, log_tail};
use crate::workspace::{execute, target_folder};

/// The time that one program has.
const TIMEOUT: Duration = Duration::from_secs(100);
const PYTHON: &str = "venv/bin/python";

/// Each library, and the program that tries it.
const PROGRAMS: [(&str, &str); 4] = [
    ("BullMQ", "bullmq_jobs.js"),
    ("Celery", "celery_jobs.py"),
    ("RQ", "rq_jobs.py"),
    ("redis-py", "redis_py.py"),
];

/// The task's command line.
#[derive(clap::Args)]
pub struct Options {
    #[command(flatten)]
    subject: Subject,
}

/// Runs every program. It fails if one of them does.
pub fn run(options: Options) -> Result<ExitCode> {
    let (server, folder) = (options.subject.program()?, target_folder().join("clients"));
    install(&folder)?;
    let mut results = Results::default();
    for (library, program) in PROGRAMS {
        results.add(library, try_library(&Server::start(&server, &[])?, &folder, program));
    }
    Ok(results.exit_code())
}

fn install(folder: &Path) -> Result<()> {
    fs::create_dir_all(folder)?;
    for entry in fs::read_dir(Path::new(env!("CARGO_MANIFEST_DIR")).join("clients"))? {
        let entry = entry?;
        fs::copy(entry.path(), folder.join(entry.file_name()))?;
    }
    let step = |program: &Path, arguments: &str| {
        execute(Command::new(program).args(arguments.split(' ')).current_dir(folder))
    };
    step(
        "npm".as_ref(),
        "ci --ignore-scripts --omit=optional --no-audit --no-fund --loglevel=error",
    )?;
    if !folder.join(PYTHON).exists() {
        step("python3".as_ref(), "-m venv venv")?;
    }
    step(
        &folder.join(PYTHON),
        "-m pip install --quiet --disable-pip-version-check --no-deps -r requirements.txt",
    )
}

fn try_library(server: &Server, folder: &Path, program: &str) -> Result<()> {
    let log_path = folder.join(program).with_extension("log");
    let log = File::create(&log_path)?;
    let interpreter = if program.ends_with(".js") { "node".into() } else { folder.join(PYTHON) };
    let mut process = Command::new(interpreter)
        .arg(program)
        .current_dir(folder)
        // Variables such as CELERY_BROKER_URL would send a library to another server.
        .env_clear()
        .envs(env::var_os("PATH").map(|path| ("PATH", path)))
        .env("SERVER_PORT", server.address().port().to_string())
        .stdin(Stdio::null())
        .stdout(log.try_clone()?)
        .stderr(log)
        .process_group(0)
        .spawn()?;
    let started = Instant::now();
    while process.try_wait()?.is_none() {
        if started.elapsed() > TIMEOUT {
            // The group holds the program and the workers that it has started.
            killpg(Pid::from_raw(process.id().try_into()?), Signal::SIGKILL)?;
        }
        thread::sleep(Duration::from_millis(20));
    }
    let status = process.wait()?;
    ensure!(status.success(), "{status}\n{}", log_tail(&log_path));
    Ok(())
}
