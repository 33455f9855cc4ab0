//! The settings of the I/O threads, and of the cores that threads and children run on.

use super::setting::Words;
use super::syntax::{Integer, Syntax};
use crate::support::affinity::CpuList;

settings!(THREADS for threads: ThreadSettings {
    /// The number of threads that serve clients, counting the one that runs the commands. The others
    /// read and write the sockets, do TLS and parse.
    "io-threads" => io_threads: usize = "1", Integer(1, 256), Live;
    /// The cores for those threads, such as `0-3,8` or, for every second one, `0-6:2`; any if empty.
    "server-cpulist" | "server_cpulist" => server_cpus: CpuList = "", Cpus, Live;
    /// The cores for the threads that free big values and fsync the AOF.
    "bio-cpulist" | "bio_cpulist" => background_cpus: CpuList = "", Cpus, Live;
    /// The cores for the threads or the child that write a snapshot; those of the server if empty.
    "bgsave-cpulist" | "bgsave_cpulist" => save_cpus: CpuList = "", Cpus, Live;
    /// The same for a rewrite of the AOF.
    "aof-rewrite-cpulist" | "aof_rewrite_cpulist" => rewrite_cpus: CpuList = "", Cpus, Live;
});

/// As in Redis, any text is taken. One that cannot be applied gives a warning.
struct Cpus;

impl Syntax<CpuList> for Cpus {
    const WORDS: Words = Words::Several;

    fn read(&self, text: &[u8], value: &mut CpuList) -> Result<(), String> {
        *value = CpuList(String::from_utf8_lossy(text).into());
        Ok(())
    }

    fn show(&self, value: &CpuList) -> Vec<u8> {
        value.0.clone().into()
    }
}
