//! A snapshot's progress, and how a forked child tells the server of it: by datagrams, so that neither
//! side ever blocks.

use std::io;
use std::os::unix::net::UnixDatagram;
use std::time::{Duration, Instant};

/// Measuring copy-on-write memory walks every page, so it is done no more often than this.
const INTERVAL: Duration = Duration::from_secs(1);
const KEYS_BETWEEN_LOOKS: u64 = 1024;

#[derive(Clone, Copy, Default)]
pub struct Report {
    pub keys_done: u64,
    /// The bytes that the snapshot costs, now and at their peak: in a child, by copy-on-write.
    pub copied: u64,
    pub copied_peak: u64,
}

/// The child's end.
pub struct Reporter {
    socket: UnixDatagram,
    report: Report,
    sent: Option<Instant>,
    key_delay: Duration,
}

/// The server's end.
pub struct Receiver(UnixDatagram);

pub fn channel(key_delay: Duration) -> io::Result<(Receiver, Reporter)> {
    let (near, socket) = UnixDatagram::pair()?;
    near.set_nonblocking(true)?;
    socket.set_nonblocking(true)?;
    Ok((Receiver(near), Reporter { socket, report: Report::default(), sent: None, key_delay }))
}

impl Reporter {
    /// Counts a key as written, and waits for `rdb-key-save-delay`.
    #[inline]
    pub fn key_done(&mut self) {
        let is_slow = !self.key_delay.is_zero();
        let looks = is_slow || self.report.keys_done.is_multiple_of(KEYS_BETWEEN_LOOKS);
        self.report.keys_done += 1;
        if looks && self.sent.is_none_or(|sent| sent.elapsed() >= INTERVAL) {
            self.send();
        }
        if is_slow {
            std::thread::sleep(self.key_delay);
        }
    }

    pub fn send(&mut self) {
        let Report { keys_done, copied, copied_peak } = &mut self.report;
        *copied = private_memory().unwrap_or(0);
        *copied_peak = *copied.max(copied_peak);
        // If the socket is full the report is dropped: the next one replaces it.
        let _ = self
            .socket
            .send([*keys_done, *copied, *copied_peak].map(u64::to_ne_bytes).as_flattened());
        self.sent = Some(Instant::now());
    }
}

impl Receiver {
    pub fn latest(&self) -> Option<Report> {
        let receive = || {
            let mut numbers = [[0; 8]; 3];
            self.0.recv(numbers.as_flattened_mut()).ok().filter(|&len| len > 0)?;
            let [keys_done, copied, copied_peak] = numbers.map(u64::from_ne_bytes);
            Some(Report { keys_done, copied, copied_peak })
        };
        std::iter::from_fn(receive).last()
    }
}

/// This process's private dirty bytes, where the system reports them.
fn private_memory() -> Option<u64> {
    let text = std::fs::read_to_string("/proc/self/smaps_rollup").ok()?;
    let line = text.lines().find_map(|line| line.strip_prefix("Private_Dirty:"))?;
    Some(line.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
}
