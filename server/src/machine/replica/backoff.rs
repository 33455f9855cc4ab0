//! The pause before a full sync that the last one has not made unnecessary.
//!
//! A full sync costs the primary a snapshot. If it keeps sending what this server cannot take, the
//! pauses double, so that it is not worn out.

use std::time::Duration;

const FIRST: Duration = Duration::from_secs(1);
const LONGEST: Duration = Duration::from_mins(10);

#[derive(Default)]
pub struct Backoff {
    last: Option<Duration>,
    /// When the link came up after the last pause.
    linked: Option<Duration>,
}

impl Backoff {
    pub fn note_link_up(&mut self, now: Duration) {
        self.linked.get_or_insert(now);
    }

    /// The pause that begins `now`. A link that has held for long starts them over.
    pub fn next(&mut self, now: Duration) -> Duration {
        let has_held = self.linked.take().is_some_and(|since| now >= since + LONGEST);
        let last = self.last.filter(|_| !has_held);
        *self.last.insert(last.map_or(FIRST, |last| (last * 2).min(LONGEST)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_pauses_double_up_to_ten_minutes_until_a_link_has_held() {
        let mut backoff = Backoff::default();
        let mut now = Duration::ZERO;
        let mut fail_after = |held: u64| {
            backoff.note_link_up(now);
            now += Duration::from_secs(held);
            let pause = backoff.next(now);
            now += pause;
            pause.as_secs()
        };
        let pauses = [5; 12].map(&mut fail_after);
        assert_eq!(pauses, [1, 2, 4, 8, 16, 32, 64, 128, 256, 512, 600, 600]);
        assert_eq!([599, 600, 5].map(fail_after), [600, 1, 2]);
    }
}
