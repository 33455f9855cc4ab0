//! What the benchmarks need from Linux: cores, and a process's CPU time.

use std::fs;
use std::path::Path;
use std::time::Duration;

use anyhow::{Context, Result};
use nix::sched::{CpuSet, sched_getaffinity, sched_setaffinity};
use nix::time::clock_getcpuclockid;
use nix::unistd::Pid;

use crate::server::Server;
use crate::wait::{PATIENCE, poll};

const THIS_THREAD: Pid = Pid::from_raw(0);

/// A core for the servers and one for the load.
pub struct Cores {
    server: usize,
    load: usize,
    all: Vec<usize>,
}

impl Cores {
    /// Takes the first and the last core that this process may use.
    pub fn choose() -> Result<Self> {
        let allowed = sched_getaffinity(THIS_THREAD)?;
        let all: Vec<_> =
            (0..CpuSet::count()).filter(|&core| allowed.is_set(core) == Ok(true)).collect();
        let mut cores = all.iter().copied();
        let load = cores.next().context("no core is available")?;
        let server = cores.next_back().unwrap_or_else(|| {
            eprintln!("Only one core is available, so the servers share it with the load.");
            load
        });
        Ok(Self { server, load, all })
    }

    /// Starts a server on its core, and leaves this thread on the load's.
    pub fn start(&self, program: &Path, flags: &[&str]) -> Result<Server> {
        // A child inherits the cores of the thread that starts it.
        move_to(&[self.server])?;
        let server = Server::start(program, flags);
        move_to(&[self.load])?;
        server
    }

    /// Lets this thread, and the servers that it starts itself, use all cores.
    pub fn release(&self) -> Result<()> {
        move_to(&self.all)
    }
}

fn move_to(chosen: &[usize]) -> Result<()> {
    let mut cores = CpuSet::new();
    chosen.iter().try_for_each(|&core| cores.set(core))?;
    Ok(sched_setaffinity(THIS_THREAD, &cores)?)
}

/// The user and system time of all the server's threads, to the nanosecond.
pub fn cpu_time(server: &Server) -> Result<Duration> {
    Ok(clock_getcpuclockid(Pid::from_raw(server.id().try_into()?))?.now()?.into())
}

/// The CPU time since the reading `before`, read once the server's first thread has run and sleeps.
/// Linux adds a running thread's time only at a tick, so an earlier reading can lack a whole request.
pub fn cpu_time_since(server: &Server, before: Duration) -> Result<Duration> {
    let read = || {
        let figures = fs::read_to_string(format!("/proc/{}/stat", server.id()))?;
        let is_running = figures.rsplit_once(") ").is_some_and(|(_, rest)| rest.starts_with('R'));
        let spent = cpu_time(server)? - before;
        Ok((!is_running && !spent.is_zero()).then_some(spent))
    };
    poll(PATIENCE, Duration::from_micros(50), || read().transpose())
        .context("the server does not come to rest")?
}

/// The time of its first thread alone, which runs the commands.
pub fn command_thread_time(server: &Server) -> Result<Duration> {
    let figures = fs::read_to_string(format!("/proc/{0}/task/{0}/schedstat", server.id()))?;
    Ok(Duration::from_nanos(figures.split(' ').next().unwrap_or_default().parse()?))
}
