//! The settings of cluster mode.

use std::path::PathBuf;
use std::time::Duration;

use super::Config;
use super::setting::Words;
use super::syntax::{INT, Integer, Memory, OneOf, Syntax, Text, Time, YesNo};

/// The bus is this far above the port for clients, unless `cluster-port` says otherwise.
pub const BUS_PORT_OFFSET: u16 = 10_000;
/// What a packet has room for.
pub const MAX_ANNOUNCED_IP: usize = 45;
const MAX_NAME: usize = 255;

settings!(CLUSTER for cluster: ClusterSettings {
    /// Whether the server is a node of a [cluster](cluster.md).
    "cluster-enabled" => is_enabled: bool = "no", YesNo, FixedInCluster;
    /// The file in `dir` in which a node keeps its ID and its view of the cluster.
    "cluster-config-file" => file: Option<PathBuf> = "nodes.conf", Text, FixedInCluster;
    /// The port of the cluster bus; 0 for the clients' port plus 10000.
    "cluster-port" => port: u16 = "0", Integer(0, 65535), FixedInCluster;
    /// Whether a node refuses to run without `tls-cluster`, which alone keeps strangers off its bus.
    "cluster-bus-port-protected-mode" => requires_tls: bool = "no", YesNo, Live;
    /// The milliseconds for which a node may be unreachable before it counts as failing.
    "cluster-node-timeout" => node_timeout: Duration = "15000", Time::millis(0), Live;
    /// The milliseconds after a node's last pong at which it is pinged; 0 for half the node timeout.
    "cluster-ping-interval" => ping_interval: Duration = "0", Time::millis(0), Live;
    /// Whether the whole cluster is down while a slot has no working primary.
    "cluster-require-full-coverage" => require_full_coverage: bool = "yes", YesNo, Live;
    /// Whether a node answers reads of its own slots while the cluster is down.
    "cluster-allow-reads-when-down" => allow_reads_when_down: bool = "no", YesNo, Live;
    /// Whether it serves its shard channels while the cluster is down.
    "cluster-allow-pubsubshard-when-down" => allow_shard_channels_when_down: bool = "yes", YesNo, Live;
    /// Whether this replica is promoted only by `CLUSTER FAILOVER`.
    "cluster-replica-no-failover" | "cluster-slave-no-failover" => no_failover: bool = "no", YesNo, Live;
    /// A replica that has been cut off from its primary for this many node timeouts is not promoted
    /// automatically; 0 for no limit.
    "cluster-replica-validity-factor" | "cluster-slave-validity-factor" => validity_factor: u32 = "10", Integer(0, INT), Live;
    /// The milliseconds that `CLUSTER FAILOVER` may take. The primary pauses writes for up to twice that.
    "cluster-manual-failover-timeout" => manual_failover_timeout: Duration = "5000", Time::millis(1), Live;
    /// Whether a replica moves to a primary that has lost all of its own, and a primary that loses its
    /// last slot becomes a replica.
    "cluster-allow-replica-migration" => allow_replica_migration: bool = "yes", YesNo, Live;
    /// The working replicas that a primary keeps when one moves away.
    "cluster-migration-barrier" => migration_barrier: usize = "1", Integer(0, INT), Live;
    /// The address that other nodes and clients are given, if not the one that nodes see.
    "cluster-announce-ip" => announce_ip: String = "", Checked(|_| Ok(())), Live;
    /// The port for clients that they are given, if not `port`.
    "cluster-announce-port" => announce_port: u16 = "0", Integer(0, 65535), Live;
    /// The same for `tls-port`.
    "cluster-announce-tls-port" => announce_tls_port: u16 = "0", Integer(0, 65535), Live;
    /// The same for the bus.
    "cluster-announce-bus-port" => announce_bus_port: u16 = "0", Integer(0, 65535), Live;
    /// This node's host name, for clients.
    "cluster-announce-hostname" => hostname: String = "", Checked(check_hostname), Live;
    /// A name for this node in the other nodes' logs.
    "cluster-announce-human-nodename" => nodename: String = "", Checked(check_nodename), Live;
    /// What redirections and `CLUSTER SLOTS` give for a node: `ip`, `hostname` or `unknown-endpoint`.
    "cluster-preferred-endpoint-type" => endpoint_type: EndpointType = "ip", ENDPOINT_TYPES, Live;
    /// A link of the bus with more unsent bytes than this is closed; 0 for no limit.
    "cluster-link-sendbuf-limit" => send_buffer_limit: usize = "0", Memory(0, i64::MAX), Live;
    /// The seconds for which gossip cannot bring back a node after `CLUSTER FORGET`.
    "cluster-blacklist-ttl" => blacklist_ttl: Duration = "60", Time::seconds(0, i64::MAX), Live;
    /// The percentage of the nodes that each heartbeat tells of.
    "cluster-message-gossip-perc" => gossip_percent: usize = "10", Integer(1, 100), Live;
    /// What `CLUSTER SLOT-STATS` counts besides keys: `cpu`, `net`, `yes` for both, or `no`.
    "cluster-slot-stats-enabled" => slot_stats: SlotMeasures = "no", Measures, Live;
    /// Outside a cluster, the percentage of the commands that are checked for what a cluster would
    /// refuse. `cluster_incompatible_ops` in `INFO stats` counts those.
    "cluster-compatibility-sample-ratio" => sample_percent: u8 = "0", Integer(0, 100), Live;
});

impl Config {
    /// As `INFO` and `HELLO` name it.
    pub fn mode(&self) -> &'static str {
        if self.cluster.is_enabled { "cluster" } else { "standalone" }
    }

    /// What only a node of a cluster must keep to. An error names the setting and the cause.
    pub fn check_for_node(&self) -> Result<(), (&'static str, String)> {
        let ClusterSettings { is_enabled, requires_tls, announce_ip, .. } = &self.cluster;
        if *is_enabled && *requires_tls && !self.tls.cluster {
            return Err(("cluster-bus-port-protected-mode", "it needs tls-cluster yes".into()));
        }
        if *is_enabled
            && (announce_ip.len() > MAX_ANNOUNCED_IP || !announce_ip.bytes().all(is_host_byte))
        {
            let cause = "it must be an IP address, or a host name of at most 45 characters. For a longer \
                         name there is cluster-announce-hostname";
            return Err(("cluster-announce-ip", cause.into()));
        }
        Ok(())
    }

    /// Absent if it would be too high.
    pub fn bus_port(&self) -> Option<u16> {
        let base = if self.tls.cluster { self.tls.port } else { self.network.port };
        Some(self.cluster.port).filter(|&port| port != 0).or(base.checked_add(BUS_PORT_OFFSET))
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum EndpointType {
    #[default]
    Ip,
    Hostname,
    Unknown,
}

const ENDPOINT_TYPES: OneOf<EndpointType> = OneOf(&[
    ("ip", EndpointType::Ip),
    ("hostname", EndpointType::Hostname),
    ("unknown-endpoint", EndpointType::Unknown),
]);

bitflags::bitflags! {
    #[derive(Clone, Copy, Default, PartialEq, Eq)]
    pub struct SlotMeasures: u8 {
        const CPU = 1;
        const NET = 1 << 1;
        /// Accepted as in Redis 8.6, but not measured.
        const MEM = 1 << 2;
    }
}

const MEASURES: OneOf<SlotMeasures> = OneOf(&[
    ("no", SlotMeasures::empty()),
    ("yes", SlotMeasures::all()),
    ("cpu", SlotMeasures::CPU),
    ("net", SlotMeasures::NET),
    ("mem", SlotMeasures::MEM),
]);

/// Any of [`MEASURES`].
struct Measures;

impl Syntax<SlotMeasures> for Measures {
    const WORDS: Words = Words::Several;

    fn read(&self, text: &[u8], value: &mut SlotMeasures) -> Result<(), String> {
        *value =
            text.split(|&byte| byte == b' ').try_fold(SlotMeasures::empty(), |all, word| {
                let mut named = all;
                MEASURES.read(word, &mut named).map(|()| all | named)
            })?;
        Ok(())
    }

    fn show(&self, value: &SlotMeasures) -> Vec<u8> {
        let each = || Vec::from_iter(value.iter().map(|it| MEASURES.show(&it))).join(&b' ');
        Some(MEASURES.show(value)).filter(|name| !name.is_empty()).unwrap_or_else(each)
    }
}

/// A name that other nodes are told.
struct Checked(fn(&[u8]) -> Result<(), &'static str>);

impl Syntax<String> for Checked {
    fn read(&self, text: &[u8], value: &mut String) -> Result<(), String> {
        self.0(text)?;
        *value = String::from_utf8_lossy(text).into();
        Ok(())
    }

    fn show(&self, value: &String) -> Vec<u8> {
        value.clone().into()
    }
}

/// Whether an IP address, or a name in its place, may have this byte.
#[inline]
pub fn is_host_byte(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'.' | b':' | b'-' | b'_' | b'%' | b'?')
}

pub fn is_hostname(name: &[u8]) -> bool {
    check_hostname(name).is_ok()
}

pub fn is_nodename(name: &[u8]) -> bool {
    check_nodename(name).is_ok()
}

fn check_hostname(name: &[u8]) -> Result<(), &'static str> {
    if name.len() > MAX_NAME {
        return Err("Hostnames must be less than 256 characters");
    }
    let is_valid = name.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-.".contains(byte));
    is_valid
        .then_some(())
        .ok_or("Hostnames may only contain alphanumeric characters, hyphens or dots")
}

fn check_nodename(name: &[u8]) -> Result<(), &'static str> {
    (!name.iter().any(u8::is_ascii_control) && name.len() <= MAX_NAME)
        .then_some(())
        .ok_or("Announced human node name contained invalid character")
}
