//! Confining threads and children to some of the cores.

use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};

use rustix::process::Pid;

/// Cores as Redis lists them: `0-3,8`, or `0-6:2` for every second one. It may be malformed.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct CpuList(pub String);

impl CpuList {
    /// The most cores that the system can be told of.
    const MAX: usize = 1024;

    fn cores(&self) -> Option<Vec<usize>> {
        let number = |digits: &str| digits.trim().parse().ok().filter(|&it| it < Self::MAX);
        let mut is_listed = [false; Self::MAX];
        for part in self.0.split(',') {
            let (range, step) = part.split_once(':').unwrap_or((part, "1"));
            let (first, last) = range.split_once('-').unwrap_or((range, range));
            let (first, last) = (number(first)?, number(last)?);
            let step = number(step).filter(|&step| step > 0 && first <= last)?;
            (first..=last).step_by(step).for_each(|core| is_listed[core] = true);
        }
        Some((0..Self::MAX).filter(|&core| is_listed[core]).collect())
    }

    /// Confines the calling thread and those that it starts, unless the list is empty.
    pub fn confine_caller(&self) {
        if !self.0.is_empty() {
            self.apply(None);
        }
    }

    fn apply(&self, thread: Option<Pid>) {
        let cores = self.cores().ok_or_else(|| io::Error::other("it is not a list of cores"));
        if let Err(error) = cores.and_then(|cores| system::set_cores(thread, &cores)) {
            log!(Warning, "The cpulist '{}' cannot be applied: {error}", self.0);
        }
    }
}

/// Threads that share a list.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pool {
    Server,
    Background,
}

struct Pools {
    lists: [CpuList; 2],
    members: Vec<(Pool, Option<Pid>)>,
    /// The cores that the process had before any list was applied.
    inherited: Option<Vec<usize>>,
}

static POOLS: Mutex<Pools> = Mutex::new(Pools {
    lists: [const { CpuList(String::new()) }; 2],
    members: Vec::new(),
    inherited: None,
});

fn lock() -> MutexGuard<'static, Pools> {
    POOLS.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Pools {
    fn place(&self, pool: Pool, thread: Option<Pid>) {
        match (&self.lists[pool as usize], &self.inherited) {
            (list, _) if !list.0.is_empty() => list.apply(thread),
            // Those cores may have been taken away since.
            (_, Some(cores)) => _ = system::set_cores(thread, cores),
            (_, None) => {}
        }
    }
}

/// Runs `fork` while no other thread is joining or leaving a pool.
pub fn at_rest<T>(fork: impl FnOnce() -> T) -> T {
    let _held = lock();
    fork()
}

/// Confines a pool's threads, now and to come. An empty list sets them free.
pub fn confine(pool: Pool, list: &CpuList) {
    let mut pools = lock();
    if pools.lists[pool as usize] != *list {
        pools.lists[pool as usize] = list.clone();
        pools.inherited = pools.inherited.take().or_else(system::own_cores);
        let members = pools.members.iter().filter(|(its, _)| *its == pool);
        members.for_each(|&(_, thread)| pools.place(pool, thread));
    }
}

/// A thread's place in a pool, which it leaves when this is dropped.
pub struct Member(Option<Pid>);

/// Adds the calling thread to a pool.
pub fn join(pool: Pool) -> Member {
    let (mut pools, thread) = (lock(), system::own_id());
    pools.members.push((pool, thread));
    pools.place(pool, thread);
    Member(thread)
}

impl Drop for Member {
    fn drop(&mut self) {
        lock().members.retain(|&(_, thread)| thread != self.0);
    }
}

#[cfg(target_os = "linux")]
mod system {
    use rustix::process::Pid;
    use rustix::thread::{CpuSet, gettid, sched_getaffinity, sched_setaffinity};

    pub fn own_id() -> Option<Pid> {
        Some(gettid())
    }

    pub fn own_cores() -> Option<Vec<usize>> {
        let set = sched_getaffinity(None).ok()?;
        Some((0..CpuSet::MAX_CPU).filter(|&core| set.is_set(core)).collect())
    }

    pub fn set_cores(thread: Option<Pid>, cores: &[usize]) -> std::io::Result<()> {
        let mut set = CpuSet::new();
        cores.iter().filter(|&&core| core < CpuSet::MAX_CPU).for_each(|&core| set.set(core));
        Ok(sched_setaffinity(thread, &set)?)
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use rustix::process::Pid;

    pub fn own_id() -> Option<Pid> {
        None
    }

    pub fn own_cores() -> Option<Vec<usize>> {
        None
    }

    pub fn set_cores(_: Option<Pid>, _: &[usize]) -> std::io::Result<()> {
        Err(std::io::ErrorKind::Unsupported.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_list_has_cores_ranges_and_steps() {
        let cores = |text: &str| CpuList(text.into()).cores();
        assert_eq!(cores("9,0-6:2,2-3"), Some(vec![0, 2, 3, 4, 6, 9]));
        for malformed in ["", "x", "1,", "3-1", "0-4:0", "1024", "-1"] {
            assert_eq!(cores(malformed), None, "{malformed}");
        }
    }
}
