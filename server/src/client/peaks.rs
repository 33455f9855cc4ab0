//! The recent peak sizes of clients' buffers, for `INFO clients`.

use std::time::Duration;

use super::Client;

/// A size is remembered for this many seconds.
const SECONDS: usize = 8;

/// Sizes in bytes.
#[derive(Clone, Copy, Default)]
pub struct Buffers {
    pub input: usize,
    pub output: usize,
}

impl Buffers {
    fn max(self, other: Self) -> Self {
        Self { input: self.input.max(other.input), output: self.output.max(other.output) }
    }
}

/// The largest of each of the last seconds, in a ring.
#[derive(Default)]
pub struct BufferPeaks {
    seconds: [Buffers; SECONDS],
    current: u64,
}

impl BufferPeaks {
    /// Drops the samples that are too old at `now`.
    pub fn advance(&mut self, now: Duration) {
        for second in (self.current + 1..=now.as_secs()).take(SECONDS) {
            self.seconds[second as usize % SECONDS] = Buffers::default();
        }
        self.current = now.as_secs();
    }

    pub fn observe(&mut self, client: &Client) {
        let peak = &mut self.seconds[self.current as usize % SECONDS];
        *peak = peak.max(Buffers { input: client.input_memory(), output: client.output_memory() });
    }

    pub fn recent(&self) -> Buffers {
        self.seconds.into_iter().fold(Buffers::default(), Buffers::max)
    }
}
