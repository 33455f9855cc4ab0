//! How long a replica has left writes unacknowledged, which decides whether it counts for
//! `min-replicas-to-write`. Signs of life are not enough: a replica that is stuck sends those too.

use std::collections::VecDeque;
use std::time::Duration;

/// The offset is noted at most this often, and this many times.
const STEP: Duration = Duration::from_millis(500);
const MAX_MARKS: usize = 4096;

#[derive(Default)]
pub struct Freshness {
    last_ack: Option<Duration>,
    /// Offsets that the replica has yet to acknowledge, each with a time at which the stream had
    /// reached it. Oldest first.
    marks: VecDeque<(u64, Duration)>,
}

impl Freshness {
    /// The replica has acknowledged `applied` when the stream had reached `offset`.
    pub fn note_ack(&mut self, now: Duration, applied: u64, offset: u64) {
        self.last_ack = Some(now);
        while self.marks.pop_front_if(|&mut (mark, _)| mark <= applied).is_some() {}
        let is_new = self.marks.back().is_none_or(|&(mark, at)| mark < offset && at + STEP <= now);
        if applied < offset && is_new && self.marks.len() < MAX_MARKS {
            self.marks.push_back((offset, now));
        }
    }

    /// The whole seconds for which writes may have gone unacknowledged. Absent before the first
    /// acknowledgement.
    pub fn lag(&self, now: Duration) -> Option<u64> {
        let since = self.marks.front().map(|&(_, at)| at).or(self.last_ack)?;
        Some(now.saturating_sub(since).as_secs())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The lag just before each acknowledgement, of a replica that sends one a second.
    fn lags(applied: impl Fn(u64) -> u64, offset: impl Fn(u64) -> u64) -> Vec<Option<u64>> {
        let mut freshness = Freshness::default();
        let step = |second| {
            let lag = freshness.lag(Duration::from_secs(second));
            freshness.note_ack(Duration::from_secs(second), applied(second), offset(second));
            lag
        };
        (0..6).map(step).collect()
    }

    #[test]
    fn a_replica_is_as_fresh_as_what_it_has_acknowledged() {
        let seconds = |lags: [u64; 5]| Vec::from_iter([None].into_iter().chain(lags.map(Some)));
        let busy = |second| 1000 + 100 * second;
        assert_eq!(lags(|_| 7, |_| 7), seconds([1, 1, 1, 1, 1]), "idle");
        assert_eq!(lags(|second| busy(second) - 1, busy), seconds([1, 1, 1, 1, 1]), "keeping up");
        assert_eq!(lags(|second| busy(second) - 300, busy), seconds([1, 2, 3, 3, 3]), "behind");
        assert_eq!(lags(|_| 7, |_| 8), seconds([1, 2, 3, 4, 5]), "stuck");
    }

    #[test]
    fn a_stuck_replica_takes_little_memory_however_often_it_acknowledges() {
        let marks = |acks: u64, offset: fn(u64) -> u64| {
            let mut freshness = Freshness::default();
            for nth in 0..acks {
                freshness.note_ack(Duration::from_millis(100 * nth), 7, offset(nth));
            }
            freshness.marks.len()
        };
        assert_eq!(marks(100, |_| 7), 0, "nothing is missing");
        assert_eq!(marks(100, |_| 8), 1, "the stream stands still");
        assert_eq!(marks(100, |nth| 8 + nth), 20);
        assert_eq!(marks(30_000, |nth| 8 + nth), MAX_MARKS);
    }
}
