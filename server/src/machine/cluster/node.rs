//! What this node knows of one node, which may be itself.

use std::fmt;
use std::time::Duration;

use super::LinkId;
use super::names::{Endpoint, NodeId, ShardId};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// It has not said yet.
    Unknown,
    Primary,
    /// With its primary, once that is known.
    Replica(Option<NodeId>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Health {
    Sound,
    /// `PFAIL`: this node cannot reach it.
    Suspected,
    /// `FAIL`, since this time: most primaries cannot reach it.
    Failed(Duration),
}

/// An address at which a node has yet to give its ID. It has a random one meanwhile.
#[derive(Clone, Copy)]
pub struct Handshake {
    pub since: Duration,
    /// Whether it is sent `MEET` in place of `PING`, so that it adds this node too.
    pub is_invited: bool,
}

/// The link that this node has opened to another. Pings go out on it, and their pongs come back.
#[derive(Clone, Copy)]
pub struct Outbound {
    pub link: LinkId,
    pub since: Duration,
    pub is_connected: bool,
}

pub struct Node {
    pub id: NodeId,
    pub shard: ShardId,
    pub role: Role,
    /// The primary whose replica it was until it was promoted.
    pub predecessor: Option<NodeId>,
    /// The version of its claim to its slots. Of two claims, the one with the greater epoch wins.
    pub config_epoch: u64,
    pub slot_count: usize,
    /// Its replication offset, when it was last heard from.
    pub offset: u64,
    /// `cluster-replica-no-failover`.
    pub never_fails_over: bool,

    pub endpoint: Endpoint,
    pub hostname: String,
    pub nodename: String,
    /// `NOADDR`: another node answers where it used to.
    pub has_lost_address: bool,
    pub handshake: Option<Handshake>,
    pub reads_extensions: bool,

    pub outbound: Option<Outbound>,
    pub inbound: Option<LinkId>,
    /// Since when a pong, or a connection, is awaited.
    pub ping_sent: Option<Duration>,
    pub pong_received: Option<Duration>,
    /// When its last packet of any kind came.
    pub heard: Duration,
    pub health: Health,
    /// The primaries that say that they cannot reach it, and when each last did.
    pub reports: Vec<(NodeId, Duration)>,

    /// When this node last voted for one of its replicas, and for which.
    pub voted: Option<(Duration, NodeId)>,
    /// Only a primary that is meant to have replicas is given one by replica migration.
    pub wants_replicas: bool,
    pub orphaned_since: Option<Duration>,
}

impl Node {
    pub fn new(id: NodeId, shard: ShardId, role: Role, endpoint: Endpoint) -> Self {
        Self {
            id,
            shard,
            role,
            predecessor: None,
            config_epoch: 0,
            slot_count: 0,
            offset: 0,
            never_fails_over: false,
            endpoint,
            hostname: String::new(),
            nodename: String::new(),
            has_lost_address: false,
            handshake: None,
            reads_extensions: false,
            outbound: None,
            inbound: None,
            ping_sent: None,
            pong_received: None,
            heard: Duration::ZERO,
            health: Health::Sound,
            reports: Vec::new(),
            voted: None,
            wants_replicas: false,
            orphaned_since: None,
        }
    }

    #[inline]
    pub fn is_primary(&self) -> bool {
        self.role == Role::Primary
    }

    pub fn is_replica(&self) -> bool {
        matches!(self.role, Role::Replica(_))
    }

    pub fn primary_id(&self) -> Option<NodeId> {
        if let Role::Replica(primary) = self.role { primary } else { None }
    }

    /// Whether it counts in elections and in failure detection: a primary with slots.
    #[inline]
    pub fn has_vote(&self) -> bool {
        self.slot_count > 0 && self.is_primary()
    }

    #[inline]
    pub fn has_failed(&self) -> bool {
        matches!(self.health, Health::Failed(_))
    }

    /// The link to send it packets on, while there is one.
    pub fn link(&self) -> Option<LinkId> {
        self.outbound.filter(|it| it.is_connected).map(|it| it.link)
    }
}

/// As the log names it.
impl fmt::Display for Node {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} ({})", self.id, self.nodename)
    }
}
