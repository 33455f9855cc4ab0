//! Lazy free: the thread that drops big values, whole databases and interpreters.

use std::io;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, mpsc};

use db::{Garbage, Keyspace};
use mio::Waker;

use crate::support::affinity::{self, Pool};

/// A lazy-free job, by its sequence number.
#[derive(Clone, Copy)]
pub struct Job(u64);

/// Something to drop, and what it adds to the counters.
struct Task {
    contents: Box<dyn Send>,
    values: u64,
    bytes: usize,
    /// Whether a client may be blocked until it is freed.
    is_awaited: bool,
}

pub struct LazyFree {
    sender: mpsc::Sender<Task>,
    counts: Arc<Counts>,
    last_job: Job,
}

#[derive(Default)]
struct Counts {
    /// These two count values; a database counts as its keys.
    pending: AtomicU64,
    freed: AtomicU64,
    pending_bytes: AtomicUsize,
    jobs_done: AtomicU64,
}

impl LazyFree {
    /// Starts the thread. It wakes the loop after each database, and ends when this is dropped.
    pub fn start(waker: Arc<Waker>) -> io::Result<Self> {
        let (sender, receiver) = mpsc::channel();
        let counts = Arc::new(Counts::default());
        let shared = counts.clone();
        std::thread::Builder::new().name("lazy-free".into()).spawn(move || {
            let _member = affinity::join(Pool::Background);
            for Task { contents, values, bytes, is_awaited } in receiver {
                drop(contents);
                // Whoever sees the bytes gone also sees the count grown.
                shared.freed.fetch_add(values, Relaxed);
                shared.pending_bytes.fetch_sub(bytes, Release);
                shared.pending.fetch_sub(values, Relaxed);
                shared.jobs_done.fetch_add(1, Release);
                if is_awaited {
                    // If this fails, the next tick of the cron does as well.
                    let _ = waker.wake();
                }
            }
        })?;
        Ok(Self { sender, counts, last_job: Job(0) })
    }

    /// Returns about how many bytes this will free.
    pub fn free(&mut self, garbage: Garbage) -> usize {
        let values = values(&garbage);
        let bytes = garbage.memory();
        let is_awaited = matches!(garbage, Garbage::Database(_));
        self.send(Task { contents: Box::new(garbage), values, bytes, is_awaited });
        bytes
    }

    /// Frees the big values that have left the keyspace. Returns about their bytes.
    #[inline]
    pub fn free_garbage_of(&mut self, keyspace: &mut Keyspace) -> usize {
        if let Some(remains) = keyspace.take_remains() {
            self.free_other(remains, 0);
        }
        std::iter::from_fn(|| keyspace.take_garbage()).map(|garbage| self.free(garbage)).sum()
    }

    /// Frees something outside the keyspace, and counts it as `values` objects.
    pub fn free_other(&mut self, contents: impl Send + 'static, values: u64) {
        self.send(Task { contents: Box::new(contents), values, bytes: 0, is_awaited: false });
    }

    fn send(&mut self, task: Task) {
        self.last_job.0 += 1;
        self.counts.pending_bytes.fetch_add(task.bytes, Relaxed);
        self.counts.pending.fetch_add(task.values, Relaxed);
        self.sender.send(task).expect("the thread lives as long as its sender");
    }

    pub fn last_job(&self) -> Job {
        self.last_job
    }

    pub fn has_done(&self, job: Job) -> bool {
        self.counts.jobs_done.load(Acquire) >= job.0
    }

    pub fn pending_bytes(&self) -> usize {
        self.counts.pending_bytes.load(Acquire)
    }

    pub fn pending(&self) -> u64 {
        self.counts.pending.load(Relaxed)
    }

    pub fn freed(&self) -> u64 {
        self.counts.freed.load(Relaxed)
    }

    pub fn reset_stats(&self) {
        self.counts.freed.store(0, Relaxed);
    }
}

fn values(garbage: &Garbage) -> u64 {
    match garbage {
        Garbage::Value(_) => 1,
        Garbage::Database(database) => database.len() as u64,
    }
}
