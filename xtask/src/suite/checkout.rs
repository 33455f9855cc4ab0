//! Running one unit, in a scratch copy of the checkout's tests that has our server for Redis.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};

use super::outcome::{Fault, Outcome};
use super::units::{Runner, Unit};
use crate::group::Group;
use crate::{files, log};

const TOOLS: [&str; 3] = ["redis-cli", "redis-benchmark", "redis-check-aof"];
/// The tests that are not run, and so not passed. Each stands with its file.
const SKIPPED: [(&str, &str); 4] = [
    // These would reach for an address that is not loopback.
    ("tests/unit/introspection.tcl", "cannot modify protected configuration - local"),
    ("tests/unit/multi.tcl", "exec with read commands and stale replica state change"),
    // These slow a rewrite to ten seconds a key, and find no child to kill. The next test waits for ever.
    (MULTI_PART, "AOF multiple rewrite failures will open multiple INCR AOFs"),
    (
        MULTI_PART,
        "AOF will open a temporary INCR AOF to accumulate data until the first AOFRW success when AOF \
         is dynamically enabled",
    ),
];
const MULTI_PART: &str = "tests/integration/aof-multi-part.tcl";
/// Where the runners keep their servers' files.
const SERVER_FOLDERS: [&str; 2] = ["tests/tmp", "tests/cluster/tmp"];
/// The names of the servers' logs there.
const SERVER_LOGS: [&str; 4] = ["stdout", "stderr", "log.txt", "err.txt"];
const TIME_PER_UNIT: Duration = Duration::from_secs(600);
/// The general runner gives up when no test has ended for this long.
const SECONDS_PER_TEST: &str = "120";

/// One of the runs that go on side by side, each with ports of its own.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Job(pub u16);

impl Job {
    /// With more, the ports of the cluster bus would reach those of [`Runner::Cluster`].
    pub const MOST: u16 = 16;
    const PORTS: u16 = 400;

    /// The runner takes a few ports below this for itself.
    fn first_port(self) -> u16 {
        11_000 + self.0 * (Self::PORTS + 100)
    }
}

/// A working tree of Redis, which is only read, and the programs that its tests start.
pub struct Checkout {
    root: PathBuf,
    programs: Vec<(&'static str, PathBuf)>,
}

impl Checkout {
    /// Fails unless it has `units`. Redis's programs are in `tools`, or else on the `PATH`.
    pub fn open(root: &Path, units: &[Unit], server: &Path, tools: Option<&Path>) -> Result<Self> {
        let wrong = |lack: &str| format!("{} is no checkout of Redis 7.4: {lack}", root.display());
        for file in units.iter().map(|unit| unit.file()) {
            ensure!(root.join(&file).is_file(), wrong(&format!("it has no {file}")));
        }
        // Under another name such a test would not be skipped.
        for (file, test) in SKIPPED {
            let has_test = fs::read_to_string(root.join(file)).is_ok_and(|it| it.contains(test));
            ensure!(has_test, wrong(&format!("{file} has no test \"{test}\"")));
        }
        let absolute = |program: &Path| {
            program.canonicalize().with_context(|| format!("cannot find {}", program.display()))
        };
        let mut programs = vec![("redis-server", absolute(server)?)];
        for name in TOOLS {
            let tool = tools.map_or_else(|| files::on_path(&[name]), |it| Some(it.join(name)));
            let tool = tool.with_context(|| format!("{name} is not on the PATH; give --tools"))?;
            programs.push((name, absolute(&tool)?));
        }
        Ok(Self { root: root.into(), programs })
    }

    /// Runs `unit`, and leaves the runner's output at `log_path`.
    pub fn run(&self, unit: Unit, job: Job, log_path: &Path) -> Result<Outcome> {
        let scratch = tempfile::tempdir()?;
        self.copy_to(scratch.path())?;
        files::write(log_path, "")?;
        let mut runner = runner(unit, job);
        let status =
            Group::start(runner.current_dir(scratch.path()), log_path)?.finish(TIME_PER_UNIT);
        let mut outcome = Outcome::of(&log::read(log_path));
        let time_out = status.is_none().then_some(Fault::TimeOut);
        outcome.fault = logged_crash(scratch.path())?.or(outcome.fault).or(time_out);
        Ok(outcome)
    }

    fn copy_to(&self, scratch: &Path) -> Result<()> {
        files::copy(&self.root.join("tests"), &scratch.join("tests"))?;
        // The user's own runs may have left logs there.
        for folder in SERVER_FOLDERS.map(|it| scratch.join(it)) {
            let _ = fs::remove_dir_all(&folder);
            fs::create_dir_all(folder)?;
        }
        fs::create_dir(scratch.join("src"))?;
        for (name, program) in &self.programs {
            symlink(program, scratch.join("src").join(name))?;
        }
        Ok(())
    }
}

fn runner(unit: Unit, job: Job) -> Command {
    let mut tclsh = Command::new("tclsh");
    match unit.runner() {
        Runner::General => tclsh
            .args(["tests/test_helper.tcl", "--single", unit.name, "--clients", "1", "--durable"])
            .args(["--timeout", SECONDS_PER_TEST, "--portcount", &Job::PORTS.to_string()])
            .args(["--baseport", &job.first_port().to_string()])
            .args(SKIPPED.iter().flat_map(|(_, test)| ["--skiptest", test])),
        // It takes a pattern, in which the slash marks the start of the file's name.
        Runner::Cluster => tclsh
            .args(["tests/cluster/run.tcl", "--single", unit.name.trim_start_matches("cluster")])
            .args(["--config", "bind", "127.0.0.1"]),
    };
    // The servers' logs are read afterwards, and the output must have no colours.
    tclsh.arg("--dont-clean").env("TERM", "dumb").stdin(Stdio::null());
    tclsh
}

fn logged_crash(scratch: &Path) -> Result<Option<Fault>> {
    let mut logs = Vec::new();
    for folder in SERVER_FOLDERS {
        logs.extend(files::under(&scratch.join(folder))?);
    }
    logs.retain(|file| SERVER_LOGS.iter().any(|name| file.ends_with(name)));
    Ok(logs.iter().find_map(|file| log::crash_in(file)).map(Fault::Crash))
}
