//! Failure detection, and whether the cluster is up.
//!
//! A node that has not answered for `cluster-node-timeout` is suspected (`PFAIL`), and gossip spreads that.
//! Once most primaries suspect it at the same time, it has failed (`FAIL`), and every node is told.

use std::time::Duration;

use db::HashSlot;

use super::names::NodeId;
use super::node::{Health, Node};
use super::packet::Body;
use super::view::{MYSELF, Member};
use super::{Cluster, Context, SHORTEST_STALL};

/// For how many node timeouts a report counts, and a failed primary's replicas have to replace it.
const REPORT_TIMEOUTS: u32 = 2;
const FAILOVER_TIMEOUTS: u32 = 2;
/// After a start, a primary waits this long for news of a successor before it takes writes.
const START_DELAY: Duration = Duration::from_secs(2);
/// After a partition, it waits one node timeout, within these bounds.
const REJOIN_DELAYS: [Duration; 2] = [Duration::from_millis(500), Duration::from_secs(5)];

pub(super) struct Availability {
    is_up: bool,
    /// Whether something has changed that it depends on.
    pub is_stale: bool,
    /// A primary that is down stays so until then.
    not_before: Duration,
}

impl Availability {
    pub fn at_start(context: &Context<'_>) -> Self {
        Self { is_up: false, is_stale: true, not_before: context.now + START_DELAY }
    }
}

/// One node.
impl Cluster {
    pub(super) fn look_for_failures(&mut self, context: &Context<'_>) {
        self.suspects.clear();
        let mut candidates = Vec::new();
        for member in self.view.members() {
            let node = &mut self.view[member];
            // Under load a pong may wait behind other packets, which are as good a sign of life.
            let silence = node.ping_sent.map(|ping| context.since(ping.max(node.heard)));
            if node.health == Health::Sound
                && node.handshake.is_none()
                && silence > Some(context.timeout())
            {
                log!(Verbose, "Node {node} is not reachable");
                node.health = Health::Suspected;
                self.note_news();
                self.weigh_reports(context, member);
                if self.view.myself().has_vote() {
                    candidates.extend(self.view.replicas_of(member));
                }
            }
            let node = &self.view[member];
            self.suspects.extend((node.health == Health::Suspected).then_some(node.id));
        }
        // The reports add up soonest at the replicas, if each primary gives its own at once.
        self.tell(context, candidates);
    }

    pub(super) fn hear_pong(&mut self, context: &Context<'_>, member: Member) {
        let node = &mut self.view[member];
        node.ping_sent = None;
        self.availability.is_stale |= node.pong_received.replace(context.now).is_none();
        match node.health {
            Health::Sound => return,
            Health::Suspected => {}
            Health::Failed(since) => {
                if node.has_vote() && context.since(since) <= FAILOVER_TIMEOUTS * context.timeout()
                {
                    return;
                }
                log!(Notice, "Clear FAIL state for node {node}: it is reachable again.");
            }
        }
        node.health = Health::Sound;
        self.note_news();
    }

    /// Takes a primary's word on whether it can reach `member`.
    pub(super) fn hear_report(
        &mut self,
        context: &Context<'_>,
        reporter: Member,
        member: Member,
        is_failing: bool,
    ) {
        let id = self.view[reporter].id;
        let reports = &mut self.view[member].reports;
        let earlier =
            reports.iter().position(|&(by, _)| by == id).map(|at| reports.swap_remove(at));
        if is_failing {
            reports.push((id, context.now));
            if earlier.is_none() {
                log!(
                    Verbose,
                    "Node {} reported node {} as not reachable.",
                    self.view[reporter],
                    self.view[member]
                );
            }
            self.weigh_reports(context, member);
        } else {
            reports.retain(|&(_, time)| is_recent(context, time));
        }
    }

    /// The number of other primaries that have lately been unable to reach `member`.
    pub fn report_count(&self, context: &Context<'_>, member: Member) -> usize {
        let has_vote = |id| self.view.find(id).is_some_and(|it| self.view[it].has_vote());
        self.view[member]
            .reports
            .iter()
            .filter(|&&(by, time)| is_recent(context, time) && has_vote(by))
            .count()
    }

    fn weigh_reports(&mut self, context: &Context<'_>, member: Member) {
        let own = usize::from(self.view.myself().has_vote());
        if self.view[member].health == Health::Suspected
            && let quorum = self.view.quorum()
            && own + self.view[member].reports.len() >= quorum
            && own + self.report_count(context, member) >= quorum
        {
            log!(Notice, "Marking node {} as failing (quorum reached).", self.view[member]);
            self.mark_failed(context, member);
            self.broadcast(context, Body::Fail(self.view[member].id));
        }
    }

    pub(super) fn hear_failure(&mut self, context: &Context<'_>, sender: Member, id: NodeId) {
        if let Some(member) = self.known(id).filter(|&it| !self.view[it].has_failed()) {
            log!(
                Notice,
                "FAIL message received from {} about {}",
                self.view[sender],
                self.view[member]
            );
            self.mark_failed(context, member);
        }
    }

    fn mark_failed(&mut self, context: &Context<'_>, member: Member) {
        self.view[member].health = Health::Failed(context.now);
        self.note_news();
    }
}

fn is_recent(context: &Context<'_>, report: Duration) -> bool {
    context.since(report) <= REPORT_TIMEOUTS * context.timeout()
}

/// The cluster.
impl Cluster {
    /// `cluster_state`.
    #[inline]
    pub fn is_up(&self) -> bool {
        self.availability.is_up
    }

    /// A primary that has stood still for the node timeout may have been replaced, as one that has just
    /// started may. So it too must hear the majority before it takes another write.
    pub(super) fn notice_stall(&mut self, context: &Context<'_>) {
        let stall = context.since(std::mem::replace(&mut self.last_tick, context.now));
        if stall > context.timeout().max(SHORTEST_STALL)
            && self.view.replicas_of(MYSELF).next().is_some()
        {
            log!(
                Warning,
                "This node has stood still for {} ms, and may have been replaced",
                stall.as_millis()
            );
            self.view.members().for_each(|member| self.view[member].pong_received = None);
        }
    }

    pub(super) fn judge_availability(&mut self, context: &Context<'_>) {
        if !std::mem::take(&mut self.availability.is_stale) {
            return;
        }
        let owners = || self.view.nodes().iter().filter(|node| node.has_vote());
        let covered: usize =
            owners().filter(|node| !node.has_failed()).map(|node| node.slot_count).sum();
        let has_coverage = covered == HashSlot::COUNT || !context.settings().require_full_coverage;
        let (myself, quorum) = (self.view.myself(), self.view.quorum());
        let count = |holds: &dyn Fn(&Node) -> bool| {
            owners().filter(|it| it.id == myself.id || holds(it)).count()
        };
        let is_sound = |node: &Node| node.health == Health::Sound;
        if count(&is_sound) < quorum && self.view.size() > 0 {
            let [least, most] = REJOIN_DELAYS;
            self.availability.not_before = context.now + context.timeout().clamp(least, most);
        }
        // A node that has just started must hear the majority first: it may have been replaced.
        let has_majority = count(&|node| is_sound(node) && node.pong_received.is_some()) >= quorum;
        let must_wait = !self.is_up()
            && self.view[MYSELF].is_primary()
            && context.now < self.availability.not_before;
        let is_up = has_coverage && has_majority && !must_wait && !self.is_mute();
        if std::mem::replace(&mut self.availability.is_up, is_up) != is_up {
            self.view.is_rerouted |= !is_up;
            match is_up {
                true => log!(Notice, "Cluster state changed: ok"),
                false => log!(Warning, "Cluster state changed: fail"),
            }
        }
    }
}
