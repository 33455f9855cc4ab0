//! Forking: the one place where the server copies its process.
#![allow(unsafe_code)]

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};

use rustix::process::{Pid, Signal, WaitOptions, getpid, getppid, kill_process, waitpid};

use super::{affinity, log};

/// A child process that has not been reaped. Dropping it kills it.
pub struct Process {
    pid: Pid,
    is_reaped: bool,
}

/// How a child has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    Success,
    Failure,
    Signal(i32),
}

/// Runs `work` in a forked child, whose exit status is the success that `work` returns.
///
/// Only the calling thread is copied, so a lock that another one holds stays locked for good.
/// `work` may allocate and log, because jemalloc, the pool and the log are idle during the fork.
pub fn fork(work: impl FnOnce() -> bool) -> io::Result<Process> {
    let parent = getpid();
    // SAFETY: the child has its own copy of all memory, and never returns from this function. A
    // lock that it finds taken can make it hang, but gives it no access to half-changed data.
    let fork = || unsafe { libc::fork() };
    let pid = affinity::at_rest(|| log::at_rest(|| object::with_pool_at_rest(fork)));
    if pid < 0 {
        return Err(io::Error::last_os_error());
    }
    if let Some(pid) = Pid::from_raw(pid) {
        return Ok(Process { pid, is_reaped: false });
    }
    for signal in [libc::SIGTERM, libc::SIGINT] {
        // SAFETY: the default action runs none of the program's code.
        unsafe { libc::signal(signal, libc::SIG_DFL) };
    }
    // A child that outlived a crash could put its stale file over the next server's.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::set_parent_process_death_signal(Some(Signal::KILL));
    let succeeded =
        getppid() == Some(parent) && catch_unwind(AssertUnwindSafe(work)).unwrap_or(false);
    // SAFETY: this ends the process at once, without the destructors that belong to the parent.
    unsafe { libc::_exit(i32::from(!succeeded)) }
}

/// Daemonizes: continues with no terminal and no standard streams, while the original process
/// exits. Other threads would be left behind, so it must come before the first is started.
pub fn detach() -> io::Result<()> {
    // SAFETY: the call takes no pointers, and only the copy returns from it, with all the memory.
    if unsafe { libc::daemon(1, 0) } == 0 { Ok(()) } else { Err(io::Error::last_os_error()) }
}

impl Process {
    pub fn id(&self) -> u32 {
        self.pid.as_raw_pid().unsigned_abs()
    }

    /// How the child has ended, if it has.
    pub fn poll(&mut self) -> Option<Exit> {
        let status = waitpid(Some(self.pid), WaitOptions::NOHANG).transpose()?;
        self.is_reaped = true;
        Some(match status {
            Ok((_, status)) if status.exit_status() == Some(0) => Exit::Success,
            Ok((_, status)) => status.terminating_signal().map_or(Exit::Failure, Exit::Signal),
            Err(_) => Exit::Failure,
        })
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if !self.is_reaped && kill_process(self.pid, Signal::KILL).is_ok() {
            let _ = rustix::io::retry_on_intr(|| waitpid(Some(self.pid), WaitOptions::empty()));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn wait(mut process: Process) -> Exit {
        std::iter::repeat_with(|| process.poll()).flatten().next().unwrap()
    }

    #[test]
    fn a_child_sees_the_memory_as_it_was_and_changes_only_its_copy() {
        let mut numbers = vec![0];
        for round in 1..20 {
            let child = fork(|| {
                numbers.push(0);
                numbers.len() == round + 1 && round % 2 == 0
            });
            numbers.push(round);
            assert_eq!(wait(child.unwrap()), [Exit::Success, Exit::Failure][round % 2]);
        }
        assert_eq!(numbers, Vec::from_iter(0..20));
    }

    #[test]
    fn a_child_ends_by_a_signal_or_with_its_handle() {
        let endless =
            || fork(|| std::iter::repeat_with(std::thread::park).any(|()| false)).unwrap();
        let child = endless();
        kill_process(child.pid, Signal::TERM).unwrap();
        assert_eq!(wait(child), Exit::Signal(libc::SIGTERM));
        let pid = endless().pid;
        assert!(rustix::process::test_kill_process(pid).is_err());
    }
}
