//! The rows of the settings for scripts.

use std::time::Duration;

use super::syntax::{Integer, Memory};

settings!(SCRIPTING for scripting: Scripting {
    /// The milliseconds after which a running script makes the server answer `BUSY`; 0 for never.
    "busy-reply-threshold" | "lua-time-limit" => busy_reply_threshold: u64 = "5000", Integer(0, i64::MAX), Live;
    /// The memory limit of the Lua interpreter for scripts, and of that for functions. A script
    /// that exceeds it fails; 0 for no limit.
    "lua-memory-limit" => lua_memory_limit: usize = "0", Memory(0, i64::MAX), Live;
});

impl Scripting {
    /// How long a script may run before it is busy.
    pub fn busy_threshold(&self) -> Option<Duration> {
        Some(Duration::from_millis(self.busy_reply_threshold)).filter(|it| !it.is_zero())
    }
}
