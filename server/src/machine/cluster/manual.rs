//! `CLUSTER FAILOVER`: a change of primary that loses no write.
//!
//! The replica asks its primary to pause writes, and is told the offset at which they have stopped. Once
//! it has applied that much, it holds an election. The primary's clients wait until the result is known.

use std::time::Duration;

use super::names::NodeId;
use super::packet::{Body, Signals};
use super::view::{MYSELF, Member};
use super::{Cluster, Context, LinkId};
use crate::spec::Error;

/// The options of `CLUSTER FAILOVER`.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Urgency {
    Orderly,
    /// Without the primary.
    Force,
    /// Without an election either.
    Takeover,
}

pub(super) struct Manual {
    pub since: Duration,
    until: Duration,
    stage: Stage,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    /// On the replica.
    AwaitingOffset,
    CatchingUp(u64),
    Ready,
    /// On the primary. A load or a script must end first, or the offset would not be final. So must
    /// the deletion of the keys of lost slots, which the successor would not know of.
    Asked(NodeId),
    Paused(NodeId),
}

impl Cluster {
    pub fn fail_over(&mut self, context: &Context<'_>, urgency: Urgency) -> Result<(), Error> {
        let Some(primary) = self.view.primary_of(MYSELF) else {
            return Err(Error::new("ERR You should send CLUSTER FAILOVER to a replica"));
        };
        let link = self.view[primary].link().filter(|_| !self.view[primary].has_failed());
        let (since, until) =
            (context.now, context.now + context.settings().manual_failover_timeout);
        match (urgency, link) {
            (Urgency::Orderly, None) => {
                return Err(Error::new(
                    "ERR Master is down or failed, please use CLUSTER FAILOVER FORCE",
                ));
            }
            (Urgency::Orderly, Some(link)) => {
                log!(Notice, "Manual failover user request accepted.");
                self.manual = Some(Manual { since, until, stage: Stage::AwaitingOffset });
                self.send(context, &[link], Body::PauseRequest);
            }
            (Urgency::Force, _) => {
                log!(Notice, "Forced failover user request accepted.");
                self.manual = Some(Manual { since, until, stage: Stage::Ready });
            }
            (Urgency::Takeover, _) => {
                log!(Notice, "Taking over the master (user request).");
                self.view[MYSELF].config_epoch = self.next_epoch();
                self.replace_primary(context);
            }
        }
        self.election = None;
        self.conclude(context);
        Ok(())
    }

    /// Whether writes are to wait.
    pub fn pauses_writes(&self) -> bool {
        matches!(self.stage(), Some(Stage::Paused(_)))
    }

    fn stage(&self) -> Option<Stage> {
        self.manual.as_ref().map(|manual| manual.stage)
    }

    pub(super) fn is_ready_for_manual_failover(&self) -> bool {
        self.stage() == Some(Stage::Ready)
    }

    /// Only the replica that has asked is told of the pause.
    pub(super) fn manual_signals(&self, links: &[LinkId]) -> Signals {
        let leads_to = |replica| matches!(links, [link] if self.links.get(link).is_some_and(|it| it.peer == Some(replica)));
        match self.stage() {
            Some(Stage::Paused(replica)) if leads_to(replica) => Signals::PAUSED,
            Some(Stage::Ready) => Signals::FORCE_VOTE,
            _ => Signals::empty(),
        }
    }

    /// The pause outlasts the replica's attempt, so that a late victory finds no new writes.
    pub(super) fn pause_for(&mut self, context: &Context<'_>, replica: Member) {
        // If two replicas caught up, both could be elected in turn, and the first one's writes be lost.
        let is_taken = self.manual.as_ref().is_some_and(|manual| {
            matches!(manual.stage, Stage::Asked(other) | Stage::Paused(other) if other != self.view[replica].id)
                && context.since(manual.since) <= context.settings().manual_failover_timeout
        });
        if is_taken {
            log!(
                Warning,
                "Manual failover denied to {}: another replica's is under way.",
                self.view[replica]
            );
        } else if self.view.primary_of(replica) == Some(MYSELF) && self.view.myself().is_primary() {
            log!(Notice, "Manual failover requested by replica {}.", self.view[replica]);
            let until = context.now + 2 * context.settings().manual_failover_timeout;
            let stage = if self.pauses_writes() { Stage::Paused } else { Stage::Asked };
            self.manual =
                Some(Manual { since: context.now, until, stage: stage(self.view[replica].id) });
            self.tell_paused_offset(context);
        }
    }

    /// Each tick, in case a packet is lost.
    pub(super) fn tell_paused_offset(&mut self, context: &Context<'_>) {
        if let Some(Stage::Paused(replica)) = self.stage() {
            self.known(replica).into_iter().for_each(|replica| self.ping(context, replica));
        }
    }

    pub(super) fn hear_paused(&mut self, sender: Member, offset: u64) {
        if let Some(manual) = &mut self.manual
            && matches!(manual.stage, Stage::AwaitingOffset | Stage::CatchingUp(_))
            && self.view.primary_of(MYSELF) == Some(sender)
        {
            manual.stage = Stage::CatchingUp(offset);
        }
    }

    pub(super) fn advance_manual_failover(&mut self, context: &Context<'_>) {
        let Some(Manual { since, until, stage }) = self.manual else { return };
        match stage {
            _ if context.now > until => {
                log!(Warning, "Manual failover timed out.");
                self.manual = None;
                self.election.take_if(|_| stage == Stage::Ready);
            }
            Stage::Asked(replica) if context.is_idle && self.strays.is_empty() => {
                self.manual = Some(Manual { since, until, stage: Stage::Paused(replica) });
                self.tell_paused_offset(context);
            }
            Stage::CatchingUp(offset) if offset == context.offset && self.is_linked(context) => {
                log!(Notice, "All master replication stream processed, manual failover can start.");
                self.manual = Some(Manual { since, until, stage: Stage::Ready });
                self.election = None;
            }
            _ => {}
        }
    }
}
