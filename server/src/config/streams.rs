//! The settings of streams.

use object::stream::Window;

use super::syntax::Integer;

settings!(STREAMS for streams: StreamSettings {
    /// For how many seconds a stream remembers an idempotent ID. A stream keeps the value that
    /// held when it first used one, until `XCFGSET`.
    "stream-idmp-duration" => idmp_seconds: u64 = "100", within(Window::SECONDS), Live;
    /// The most idempotent IDs that a stream remembers of each producer. It is kept likewise.
    "stream-idmp-maxsize" => idmp_size: u64 = "100", within(Window::SIZES), Live;
});

const fn within(range: std::ops::RangeInclusive<u32>) -> Integer {
    Integer(*range.start() as i64, *range.end() as i64)
}

impl StreamSettings {
    pub fn window(&self) -> Window {
        Window::new(self.idmp_seconds, self.idmp_size).unwrap_or_default()
    }
}
