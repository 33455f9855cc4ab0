//! The settings. Each is one row, which drives the file, the flags and `CONFIG`.

#[macro_use]
mod setting;

mod client_limits;
mod cluster;
mod defrag;
mod encodings;
mod file;
mod general;
mod hints;
mod memory;
mod messaging;
mod metrics;
mod modules;
mod network;
mod notifications;
mod observing;
mod persistence;
#[cfg(test)]
mod reference;
mod replication;
mod rewrite;
mod scripting;
mod security;
mod shutdown;
mod streams;
mod syntax;
mod threads;
mod title;
mod tls;
mod unsupported;

use std::collections::BTreeMap;

use object::Thresholds;

use crate::support::glob;
pub use client_limits::{ClientClass, OutputLimits};
pub use cluster::{
    BUS_PORT_OFFSET, ClusterSettings, EndpointType, MAX_ANNOUNCED_IP, SlotMeasures, is_host_byte,
    is_hostname, is_nodename,
};
pub use defrag::DefragSettings;
pub use file::{Origin, load};
pub use general::General;
use hints::Hints;
pub use memory::MemorySettings;
pub use messaging::Messaging;
pub use modules::{Module, ModuleSettings};
pub use network::Network as NetworkSettings;
pub use notifications::Notifications;
pub use observing::Observing;
pub use persistence::{
    AppendOnly as AofSettings, Fsync, SavePoint, SnapshotMethod, Snapshots as SaveSettings,
};
pub use replication::{Address, DisklessLoad, OnError, Replication as ReplicationSettings};
pub use rewrite::{Draft, Extent};
pub use security::Security;
use setting::Effect;
pub use setting::{Access, Setting};
pub use shutdown::{Saving, ShutdownOptions};
pub use streams::StreamSettings;
pub use syntax::parse_memory;
pub use title::set_title;
pub use tls::{CertificateUser, ClientCertificates, Tls as TlsSettings};

/// The value of every setting, in groups by subject.
#[derive(Clone, Default)]
pub struct Config {
    pub network: NetworkSettings,
    pub general: General,
    pub threads: threads::ThreadSettings,
    pub security: Security,
    pub tls: TlsSettings,
    pub messaging: Messaging,
    pub snapshots: SaveSettings,
    pub append_only: AofSettings,
    pub replication: ReplicationSettings,
    pub cluster: ClusterSettings,
    pub client_limits: client_limits::ClientLimits,
    pub memory: MemorySettings,
    pub defrag: DefragSettings,
    pub metrics: metrics::MetricsSettings,
    pub observing: Observing,
    pub scripting: scripting::Scripting,
    pub thresholds: Thresholds,
    pub streams: StreamSettings,
    pub modules: ModuleSettings,
    /// What the `loadmodule` lines have asked for.
    pub module_lines: Vec<modules::Line>,
    pub hints: Hints,
    /// The words after `user`, for each such line.
    pub users: Vec<Vec<Vec<u8>>>,
    /// The old and the new name, for each `rename-command` line.
    pub renames: Vec<[Vec<u8>; 2]>,
    pub origin: Origin,
}

/// The rows of each group.
const GROUPS: &[&[Setting]] = &[
    network::NETWORK,
    general::GENERAL,
    threads::THREADS,
    security::SECURITY,
    tls::TLS,
    messaging::MESSAGING,
    persistence::SNAPSHOTS,
    persistence::APPEND_ONLY,
    replication::REPLICATION,
    cluster::CLUSTER,
    scripting::SCRIPTING,
    encodings::THRESHOLDS,
    streams::STREAMS,
    modules::MODULES,
    client_limits::CLIENT_LIMITS,
    memory::MEMORY,
    defrag::DEFRAG,
    metrics::METRICS,
    observing::OBSERVING,
    hints::HINTS,
    unsupported::UNSUPPORTED,
];

/// The settings for tests, which `CONFIG GET` shows only when asked by name.
const HIDDEN: &[&str] =
    &["key-load-delay", "loading-process-events-interval-bytes", "rdb-key-save-delay"];

fn settings() -> impl Iterator<Item = &'static Setting> {
    GROUPS.iter().copied().flatten()
}

/// The name of each setting that has an effect.
pub fn working_names() -> impl Iterator<Item = &'static str> {
    settings().filter(|setting| setting.effect == Effect::Real).map(|setting| setting.names[0])
}

/// The setting with this name or alias, ignoring case.
pub fn find(name: &[u8]) -> Option<&'static Setting> {
    settings().find(|setting| {
        setting.names.iter().any(|known| name.eq_ignore_ascii_case(known.as_bytes()))
    })
}

impl Config {
    /// Every setting at its default.
    fn new() -> Self {
        let mut config = Self::default();
        for setting in settings() {
            (setting.read)(&mut config, setting.default.as_bytes()).expect("a default is valid");
        }
        config
    }

    /// Whether an RDB file is to go once a full sync has no more need of it.
    pub fn deletes_sync_files(&self) -> bool {
        let is_persistent = !self.snapshots.points.is_empty() || self.append_only.enabled;
        self.snapshots.deletes_sync_files && !is_persistent
    }

    /// Every name and alias that matches one of `patterns`, with its value. It keeps its
    /// spelling if the first of those gives it in full.
    pub fn matching<'a>(
        &self,
        patterns: impl Iterator<Item = &'a [u8]>,
    ) -> Vec<(&'a [u8], Vec<u8>)> {
        let (mut in_full, mut globs) = (BTreeMap::new(), Vec::new());
        for (place, pattern) in patterns.enumerate() {
            if pattern.iter().any(|byte| b"*?[".contains(byte)) {
                globs.push((place, pattern.to_ascii_lowercase()));
            } else {
                in_full.entry(pattern.to_ascii_lowercase()).or_insert((place, pattern));
            }
        }
        let spelling = |name: &'static str| {
            let matched = globs.iter().find(|(_, pattern)| glob::matches(pattern, name.as_bytes()));
            let matched = matched.filter(|_| !HIDDEN.contains(&name));
            let matched = matched.map(|&(place, _)| (place, name.as_bytes()));
            let first = matched.into_iter().chain(in_full.get(name.as_bytes()).copied()).min();
            first.map(|(_, spelling)| spelling)
        };
        let names =
            settings().flat_map(|setting| setting.names.iter().map(move |it| (it, setting)));
        names.filter_map(|(name, setting)| Some((spelling(name)?, (setting.show)(self)))).collect()
    }
}
