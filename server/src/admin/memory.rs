//! The breakdown of memory usage, for `INFO` and `MEMORY`.

use db::DbIndex;

use crate::server::Server;
use crate::state::defrag::Usage;
use crate::support::memory;

/// Sizes in bytes, all taken at one moment.
pub struct Report {
    pub used: usize,
    pub peak: usize,
    /// In use before any data was loaded.
    pub startup: usize,
    pub resident: Option<usize>,
    pub normal_clients: usize,
    pub replica_clients: usize,
    pub backlog: usize,
    pub cluster_links: usize,
    pub aof_buffer: usize,
    pub snapshot: usize,
    /// The hash table of each database that has keys.
    pub tables: Vec<(DbIndex, usize)>,
    pub keys: usize,
}

impl Report {
    pub fn new(server: &Server) -> Self {
        let used = memory::used();
        let clients = server.clients.memory();
        let databases = || server.keyspace.indexes().map(|db| (db, server.keyspace.database(db)));
        let (backlog, beyond_backlog) =
            server.replication.buffer_memory(&server.config.replication, &server.clients);
        Self {
            used,
            peak: server.stats.peak_memory.max(used),
            startup: server.process.startup_memory,
            resident: memory::resident(),
            normal_clients: clients.others,
            replica_clients: clients.replicas + beyond_backlog,
            backlog,
            cluster_links: server.network.bus.memory(),
            aof_buffer: server.effects.memory() + server.persistence.aof.memory(),
            snapshot: server.snapshot_memory(),
            tables: databases()
                .filter(|(_, database)| !database.is_empty())
                .map(|(db, database)| (db, database.table().memory()))
                .collect(),
            keys: databases().map(|(_, database)| database.len()).sum(),
        }
    }

    pub fn table_bytes(&self) -> usize {
        self.tables.iter().map(|(_, bytes)| bytes).sum()
    }

    /// All that is known not to be keys or values.
    pub fn overhead(&self) -> usize {
        let buffers = self.normal_clients + self.replica_clients + self.backlog + self.aof_buffer;
        (self.startup + self.table_bytes() + buffers + self.cluster_links + self.snapshot)
            .min(self.used)
    }

    pub fn dataset(&self) -> usize {
        self.used - self.overhead()
    }

    /// The data set's share of the memory allocated since startup.
    pub fn dataset_percent(&self) -> f64 {
        self.dataset() as f64 * 100.0 / self.used.saturating_sub(self.startup).max(1) as f64
    }

    pub fn peak_percent(&self) -> f64 {
        self.used as f64 * 100.0 / self.peak as f64
    }

    /// RSS against used memory: the ratio, and the difference in bytes.
    pub fn fragmentation(&self) -> Option<(f64, i64)> {
        let resident = self.resident?;
        Some((resident as f64 / self.used as f64, resident as i64 - self.used as i64))
    }
}

/// The allocator's figures, from the blocks in use up to the process's resident memory.
pub struct Allocator {
    pub allocated: usize,
    pub active: usize,
    pub resident: usize,
    pub muzzy: usize,
}

impl Allocator {
    pub fn new(server: &Server) -> Self {
        let Usage { allocated, active } = server.defrag.usage();
        let unused = memory::page_bytes().unwrap_or_default();
        Self { allocated, active, resident: active + unused.dirty, muzzy: unused.muzzy }
    }

    /// What the active pages take beyond the blocks, the resident ones beyond those, and the process
    /// beyond those, each as a ratio and in bytes.
    pub fn overheads(&self, process: Option<usize>) -> impl Iterator<Item = (f64, i64)> {
        let steps = [(self.active, self.allocated), (self.resident, self.active)];
        let steps = steps.into_iter().chain(process.map(|bytes| (bytes, self.resident)));
        steps.map(|(more, less)| (more as f64 / less.max(1) as f64, more as i64 - less as i64))
    }
}
