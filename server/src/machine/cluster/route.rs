//! Where a request is served: here, or at the node that its client is sent to.

use db::HashSlot;

use super::Cluster;
use super::names::Transport;
use super::node::Node;
use super::view::{MYSELF, Member, Transit};
use crate::config::{ClusterSettings, EndpointType};
use crate::spec::Error;

/// What routing needs to know of a request whose keys are all in one slot.
#[derive(Clone, Copy, Default)]
pub struct Query {
    pub slot: HashSlot,
    pub writes: bool,
    /// Whether it names only shard channels, which every node of the shard serves.
    pub is_about_channels: bool,
    /// After `READONLY`.
    pub may_use_replica: bool,
    /// After `ASKING`.
    pub is_asking: bool,
    /// `MIGRATE`, which moves keys of a slot in transit whether they are here or not.
    pub moves_keys: bool,
}

/// Which of a request's keys this node has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Presence {
    All,
    Some,
    /// Its only key is missing.
    NotTheOne,
    /// It has several, and all are missing.
    None,
}

/// Why a request is not served here: a redirection, or one of the errors of cluster mode.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Detour {
    Moved(HashSlot, Member),
    Ask(HashSlot, Member),
    CrossSlot,
    TryAgain,
    Unassigned,
    Down,
    DownForWrites,
}

impl Cluster {
    /// Whether every request for `slot` is served here, as nearly all are.
    #[inline]
    pub fn serves(&self, slot: HashSlot) -> bool {
        let view = &self.view;
        self.is_up()
            && view.served().contains(slot)
            && view.myself().is_primary()
            && (view.transits.is_empty() || !view.transits.contains_key(&slot))
    }

    pub fn route(
        &self,
        query: Query,
        settings: &ClusterSettings,
        presence: impl FnOnce() -> Presence,
    ) -> Result<(), Detour> {
        let Query { slot, writes, is_about_channels, .. } = query;
        let owner = self.view.owner(slot).ok_or(Detour::Unassigned)?;
        match (self.is_up(), is_about_channels) {
            (true, _) => {}
            (false, true) if settings.allow_shard_channels_when_down => {}
            (false, false) if settings.allow_reads_when_down && !writes => {}
            (false, false) if settings.allow_reads_when_down => return Err(Detour::DownForWrites),
            (false, _) => return Err(Detour::Down),
        }
        match self.view.transits.get(&slot) {
            Some(_) if query.moves_keys => return Ok(()),
            Some(&Transit::Migrating(target)) if owner == MYSELF && !is_about_channels => {
                return match presence() {
                    Presence::All => Ok(()),
                    Presence::Some => Err(Detour::TryAgain),
                    _ => Err(self
                        .view
                        .find(target)
                        .map_or(Detour::TryAgain, |it| Detour::Ask(slot, it))),
                };
            }
            Some(Transit::Importing(_)) if query.is_asking => {
                // A missing key may be new, or still be at the source. With one key the source has said which.
                let is_whole =
                    is_about_channels || matches!(presence(), Presence::All | Presence::NotTheOne);
                return if is_whole { Ok(()) } else { Err(Detour::TryAgain) };
            }
            _ => {}
        }
        let is_for_replica = (query.may_use_replica || is_about_channels) && !writes;
        let is_here = owner == MYSELF || (is_for_replica && self.view.served().contains(slot));
        if is_here { Ok(()) } else { Err(Detour::Moved(slot, owner)) }
    }

    /// The reply for a client with this transport.
    #[cold]
    pub fn explain(
        &self,
        detour: Detour,
        transport: Transport,
        settings: &ClusterSettings,
    ) -> Error {
        let redirect = |code, slot, member| {
            let node: &Node = &self.view[member];
            let host = node.preferred_host(settings.endpoint_type).unwrap_or_default();
            Error::format(format_args!("{code} {slot} {host}:{}", node.endpoint.port(transport)))
        };
        match detour {
            Detour::Moved(slot, owner) => redirect("MOVED", slot, owner),
            Detour::Ask(slot, target) => redirect("ASK", slot, target),
            Detour::CrossSlot => {
                Error::new("CROSSSLOT Keys in request don't hash to the same slot")
            }
            Detour::TryAgain => {
                Error::new("TRYAGAIN Multiple keys request during rehashing of slot")
            }
            Detour::Unassigned => Error::new("CLUSTERDOWN Hash slot not served"),
            Detour::Down => Error::new("CLUSTERDOWN The cluster is down"),
            Detour::DownForWrites => {
                Error::new("CLUSTERDOWN The cluster is down and only accepts read commands")
            }
        }
    }
}

impl Node {
    /// Where clients are told to find it. With none, they use the host that they have asked.
    pub fn preferred_host(&self, preferred: EndpointType) -> Option<String> {
        match preferred {
            EndpointType::Ip => Some(self.endpoint.host.to_string()),
            EndpointType::Hostname if self.hostname.is_empty() => Some("?".into()),
            EndpointType::Hostname => Some(self.hostname.clone()),
            EndpointType::Unknown => None,
        }
    }
}
