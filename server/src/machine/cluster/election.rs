//! Elections. A replica of a failed primary asks the primaries for their votes in a new epoch, and takes
//! over if most give them. A primary votes once in an epoch, so no epoch has two winners.

use std::time::Duration;

use super::names::NodeId;
use super::packet::{Body, Header, Signals};
use super::view::{MYSELF, Member};
use super::{Cluster, Context};

/// A candidate waits this long for the offsets of its rivals, if it has any, and at random up to as long
/// again.
const DELAY: Duration = Duration::from_millis(500);
/// It waits this much more for each replica that has more of the primary's stream.
const DELAY_PER_RANK: Duration = Duration::from_secs(1);
const SHORTEST_ELECTION: Duration = Duration::from_secs(2);

/// This replica's attempt to be elected.
pub(super) struct Election {
    starts: Duration,
    stage: Stage,
}

enum Stage {
    Waiting {
        rank: u32,
    },
    Voting {
        epoch: u64,
        voters: Vec<NodeId>,
    },
    /// The data is too old. That has been logged.
    Barred,
}

/// The candidate.
impl Cluster {
    pub(super) fn advance_election(&mut self, context: &Context<'_>) {
        let Some(primary) = self.view.primary_of(MYSELF).filter(|&it| self.view[it].slot_count > 0)
        else {
            return;
        };
        let is_manual = self.is_ready_for_manual_failover();
        let is_called_for =
            is_manual || (self.view[primary].has_failed() && !context.settings().no_failover);
        if !is_called_for || !context.is_idle {
            // Votes still count after a load or a script, but a wait starts again.
            self.election.take_if(|it| !matches!(it.stage, Stage::Voting { .. }));
            return;
        }
        if !is_manual && !self.is_fresh_enough(context) {
            let barred = Election { starts: context.now, stage: Stage::Barred };
            if !matches!(self.election.replace(barred), Some(Election { stage: Stage::Barred, .. }))
            {
                log!(
                    Warning,
                    "Currently unable to failover: this replica lacks its primary's recent data. See \
                     cluster-replica-validity-factor, or use CLUSTER FAILOVER FORCE."
                );
            }
            return;
        }
        let length = (2 * context.timeout()).max(SHORTEST_ELECTION);
        let is_over = |it: &Election| {
            matches!(it.stage, Stage::Barred) || context.since(it.starts) > 2 * length
        };
        let mut election = match self.election.take().filter(|it| !is_over(it)) {
            Some(election) => election,
            None if is_manual => {
                Election { starts: context.now, stage: Stage::Waiting { rank: 0 } }
            }
            None => self.schedule(context, primary),
        };
        match &mut election.stage {
            Stage::Waiting { rank } => {
                let ahead = if is_manual { 0 } else { self.rank(context, primary) };
                election.starts += DELAY_PER_RANK * ahead.saturating_sub(*rank);
                *rank = ahead.max(*rank);
                if context.now >= election.starts {
                    // No voter may get the request before the news of the failure.
                    if !is_manual {
                        self.broadcast(context, Body::Fail(self.view[primary].id));
                    }
                    election = self.ask_for_votes(context);
                }
            }
            Stage::Voting { epoch, voters } if context.since(election.starts) <= length => {
                if voters.len() >= self.view.quorum() {
                    log!(Notice, "Failover election won: I'm the new master.");
                    self.view[MYSELF].config_epoch = *epoch;
                    return self.replace_primary(context);
                }
                // If another shard's replica has won this epoch, there is no use in waiting it out.
                let is_beaten =
                    self.view.nodes().iter().any(|it| it.has_vote() && it.config_epoch >= *epoch);
                match self.manual.as_ref().filter(|_| is_manual) {
                    // Nor has a manual failover the time for that after a split vote. Each of its
                    // attempts gets as long as all before, in case the voters are only slow.
                    Some(manual) => {
                        let patience = election.starts.saturating_sub(manual.since).max(DELAY);
                        if is_beaten || context.since(election.starts) > patience {
                            let starts = context.now + DELAY.mul_f32(self.rng.f32());
                            election = Election { starts, stage: Stage::Waiting { rank: 0 } };
                        }
                    }
                    None if is_beaten => return,
                    None => {}
                }
            }
            _ => {}
        }
        self.election = Some(election);
    }

    /// `cluster-replica-validity-factor`. The node timeout itself has passed for every replica.
    fn is_fresh_enough(&self, context: &Context<'_>) -> bool {
        let factor = context.settings().validity_factor;
        let most = context.timeout().saturating_mul(factor.saturating_add(1));
        let most = most.saturating_add(context.config.replication.ping_period);
        factor == 0
            || (context.has_data && self.last_contact.is_some_and(|it| context.since(it) <= most))
    }

    /// How many of the primary's other replicas have more of its stream.
    fn rank(&self, context: &Context<'_>, primary: Member) -> u32 {
        let rivals =
            self.view.replicas_of(primary).filter(|&it| it != MYSELF).map(|it| &self.view[it]);
        let offset = self.offset(context);
        rivals.filter(|it| !it.never_fails_over && !it.has_failed() && it.offset > offset).count()
            as u32
    }

    fn schedule(&mut self, context: &Context<'_>, primary: Member) -> Election {
        let rank = self.rank(context, primary);
        let has_rivals = self.view.replicas_of(primary).any(|it| it != MYSELF);
        let delay =
            DELAY * u32::from(has_rivals) + DELAY.mul_f32(self.rng.f32()) + DELAY_PER_RANK * rank;
        log!(
            Notice,
            "Start of election delayed for {} milliseconds (rank #{rank}, offset {}).",
            delay.as_millis(),
            self.offset(context)
        );
        // The other replicas rank themselves by this one's last offset.
        self.tell(context, Vec::from_iter(self.view.replicas_of(primary)));
        Election { starts: context.now + delay, stage: Stage::Waiting { rank } }
    }

    fn ask_for_votes(&mut self, context: &Context<'_>) -> Election {
        let epoch = self.next_epoch();
        log!(Notice, "Starting a failover election for epoch {epoch}.");
        self.broadcast(context, Body::VoteRequest);
        Election { starts: context.now, stage: Stage::Voting { epoch, voters: Vec::new() } }
    }

    pub(super) fn count_vote(&mut self, sender: Member, header: &Header) {
        if let Some(Election { stage: Stage::Voting { epoch, voters }, .. }) = &mut self.election
            && header.current_epoch == *epoch
            && self.view[sender].has_vote()
            && !voters.contains(&header.sender)
        {
            voters.push(header.sender);
        }
    }
}

/// The voter.
impl Cluster {
    pub(super) fn consider_vote(
        &mut self,
        context: &Context<'_>,
        candidate: Member,
        request: &Header,
    ) {
        if !self.view.myself().has_vote() {
            return;
        }
        match self.primary_to_replace(context, candidate, request) {
            Err(reason) => {
                log!(Warning, "Failover auth denied to {}: {reason}", self.view[candidate])
            }
            Ok(primary) => {
                self.view.last_vote_epoch = self.view.current_epoch;
                self.view[primary].voted = Some((context.now, request.sender));
                self.promise();
                self.send(context, &self.links_to([candidate].into_iter()), Body::Vote);
                log!(
                    Notice,
                    "Failover auth granted to {} for epoch {}",
                    self.view[candidate],
                    request.current_epoch
                );
            }
        }
    }

    /// The candidate's primary, or the reason to refuse it.
    fn primary_to_replace(
        &self,
        context: &Context<'_>,
        candidate: Member,
        request: &Header,
    ) -> Result<Member, &'static str> {
        let view = &self.view;
        let is_manual = request.signals.contains(Signals::FORCE_VOTE);
        let primary = view.primary_of(candidate).ok_or("it is not known as a replica")?;
        let has_voted_lately = view[primary].voted.is_some_and(|(time, choice)| match is_manual {
            true => choice != request.sender && context.since(time) < 2 * DELAY,
            false => context.since(time) < 2 * context.timeout(),
        });
        let mut rivals = request.slots.iter().filter_map(|slot| view.claimant(slot));
        let refusals = [
            (request.current_epoch < view.current_epoch, "its epoch is old"),
            (view.last_vote_epoch >= view.current_epoch, "already voted in this epoch"),
            (!is_manual && !view[primary].has_failed(), "its master is up"),
            // The winner of that vote needs time to make itself known.
            (has_voted_lately, "voted for a replica of its master a moment ago"),
            (
                rivals.any(|it| view[it].config_epoch > request.config_epoch),
                "its view of the slots is old",
            ),
        ];
        refusals
            .into_iter()
            .find(|(holds, _)| *holds)
            .map_or(Ok(primary), |(_, reason)| Err(reason))
    }
}
