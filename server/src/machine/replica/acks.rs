//! `REPLCONF ACK`: when a replica tells how far it has come, and how much of that is durable.

use std::time::Duration;

use resp::encode_request;

use crate::machine::BEAT;
use crate::machine::history::Milestone;

/// How far a replica has come, once its effects have been written to the AOF.
#[derive(Clone, Copy)]
pub struct Progress {
    /// Where the stream ends, and this server's own effects.
    pub end: Milestone,
    /// The offset in the effects up to which the AOF is durable, if there is one.
    pub synced: Option<u64>,
}

#[derive(Default)]
pub(super) struct Acks {
    /// When to send the next.
    pub next: Duration,
    /// The offset in the stream up to which the AOF is durable.
    durable: Option<u64>,
    /// The next place that is to become durable.
    milestone: Option<Milestone>,
}

impl Acks {
    /// The request to send, if one is due.
    pub fn advance(
        &mut self,
        now: Duration,
        Progress { end, synced }: Progress,
    ) -> Option<Vec<u8>> {
        if synced.is_none() || synced >= Some(end.effects) {
            self.durable = synced.map(|_| end.stream);
            self.milestone = None;
        } else {
            let reached = self.milestone.take_if(|it| synced >= Some(it.effects));
            self.durable = self.durable.max(reached.map(|it| it.stream));
            self.milestone.get_or_insert(end);
        }
        if now < self.next {
            return None;
        }
        self.next = now + BEAT * 9 / 10;
        let mut arguments = vec!["REPLCONF".into(), "ACK".into(), end.stream.to_string()];
        arguments.extend(self.durable.into_iter().flat_map(|it| ["FACK".into(), it.to_string()]));
        let mut request = Vec::new();
        encode_request(&mut request, &arguments);
        Some(request)
    }
}
