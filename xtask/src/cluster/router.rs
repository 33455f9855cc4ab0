//! What a cluster client does: it sends each request to the node that has its slot, and follows
//! where the cluster points.

use std::collections::{BTreeMap, HashMap};
use std::net::SocketAddr;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use resp::Frame;
use resp::quoting::quote;

use super::slots::Slot;
use crate::connection::{Command, Connection, command};
use crate::wait::PATIENCE;

/// The rest before a request is tried again that no node could take.
const BACK_OFF: Duration = Duration::from_millis(5);

/// Why a request has to be sent again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Detour {
    Moved,
    Ask,
    TryAgain,
    ClusterDown,
    Loading,
    /// The node refused the connection, or broke it.
    Unreachable,
}

/// How a request has ended.
#[derive(Default)]
pub struct Answer {
    /// One for each command. An error among them is none that a client would follow.
    pub replies: Vec<Frame>,
    /// How often it was sent before without a reply, and so may have run.
    pub unanswered: i64,
}

/// Commands for one slot that go to a node together: see [`requests`].
struct Request<'a> {
    commands: &'a [Command],
    slot: Slot,
    /// The node of an `ASK`, until the next try.
    asked: Option<SocketAddr>,
    answer: Answer,
}

impl Request<'_> {
    /// What is sent. `ASKING` holds for one command, or for one transaction.
    fn wire(&self) -> Vec<Command> {
        let asking = self.asked.map(|_| command("ASKING"));
        let with_asking = |part: &[Command]| [asking.as_slice(), part].concat();
        requests(self.commands).flat_map(with_asking).collect()
    }
}

/// Cuts `commands` into the parts that can be sent again alone: transactions and single commands.
pub fn requests(commands: &[Command]) -> impl Iterator<Item = &[Command]> {
    let mut is_in_transaction = false;
    commands.split_inclusive(move |argv| {
        is_in_transaction = argv[0] == b"MULTI" || (is_in_transaction && argv[0] != b"EXEC");
        !is_in_transaction
    })
}

/// A client's connections, and what it knows of the slots.
#[derive(Default)]
pub struct Router {
    seeds: Vec<SocketAddr>,
    spared: Vec<SocketAddr>,
    greeting: Vec<Command>,
    owners: HashMap<Slot, SocketAddr>,
    connections: HashMap<SocketAddr, Connection>,
    /// How often each has happened.
    pub detours: BTreeMap<Detour, usize>,
}

impl Router {
    /// It turns to each of `seeds` in turn when a node is out of reach, and fails if that node is
    /// one of the `spared`, which nobody stops.
    pub fn new(seeds: Vec<SocketAddr>, spared: Vec<SocketAddr>) -> Self {
        Self { seeds, spared, ..Self::default() }
    }

    /// Closes its connections. The next ones begin with `greeting`.
    pub fn reconnect(&mut self, greeting: Vec<Command>) {
        self.connections.clear();
        self.greeting = greeting;
    }

    /// Sends `batch` in one pipeline for each node, and again until all of it is answered. That need
    /// not be in its order. Returns nothing once `is_over`.
    pub fn ask(
        &mut self,
        batch: &[&[Command]],
        is_over: &AtomicBool,
    ) -> Result<Option<Vec<Answer>>> {
        let mut batch = Vec::from_iter(batch.iter().map(|&commands| Request {
            commands,
            slot: Slot::of_request(commands),
            asked: None,
            answer: Answer::default(),
        }));
        let started = Instant::now();
        while !is_over.load(Relaxed) {
            let mut pipelines = BTreeMap::<_, Vec<_>>::new();
            for request in batch.iter_mut().filter(|it| it.answer.replies.is_empty()) {
                let Slot(number) = request.slot;
                ensure!(started.elapsed() < PATIENCE, "no node serves slot {number}");
                let node = request.asked.or(self.owners.get(&request.slot).copied());
                pipelines.entry(node.unwrap_or(self.seeds[0])).or_default().push(request);
            }
            if pipelines.is_empty() {
                return Ok(Some(batch.into_iter().map(|request| request.answer).collect()));
            }
            let mut detours = Vec::new();
            for (node, pipeline) in pipelines {
                detours.extend(self.try_on(node, pipeline).with_context(|| format!("on {node}"))?);
            }
            if detours.iter().any(|detour| !matches!(detour, Detour::Moved | Detour::Ask)) {
                thread::sleep(BACK_OFF);
                self.seeds.rotate_left(1);
            }
            detours.into_iter().for_each(|detour| *self.detours.entry(detour).or_default() += 1);
        }
        Ok(None)
    }

    /// Returns a detour for each request that is still without its answer.
    fn try_on(&mut self, node: SocketAddr, mut pipeline: Vec<&mut Request>) -> Result<Vec<Detour>> {
        let replies = self.exchange(node, &mut pipeline);
        pipeline.iter_mut().for_each(|request| request.asked = None);
        let replies = match replies {
            Ok(replies) => replies,
            Err(error) if self.spared.contains(&node) => return Err(error),
            Err(_) => {
                self.owners.retain(|_, owner| *owner != node);
                return Ok(vec![Detour::Unreachable; pipeline.len()]);
            }
        };
        let (mut replies, mut detours) = (replies.into_iter(), Vec::new());
        for request in pipeline {
            let replies = Vec::from_iter(replies.by_ref().take(request.commands.len()));
            match self.follow(request, &replies)? {
                Some(detour) => detours.push(detour),
                None => request.answer.replies = replies,
            }
        }
        Ok(detours)
    }

    /// The replies to the commands of `pipeline`.
    fn exchange(&mut self, node: SocketAddr, pipeline: &mut [&mut Request]) -> Result<Vec<Frame>> {
        let mut connection = match self.connections.remove(&node) {
            Some(connection) => connection,
            None => Connection::greeted(node, &self.greeting)?,
        };
        let wire = Vec::from_iter(pipeline.iter().flat_map(|request| request.wire()));
        let replies = connection.pipeline_among_pushes(&wire).inspect_err(|_| {
            pipeline.iter_mut().for_each(|request| request.answer.unanswered += 1);
        })?;
        self.connections.insert(node, connection);
        let wanted = replies.into_iter().zip(wire).filter(|(_, argv)| argv[0] != b"ASKING");
        Ok(wanted.map(|(reply, _)| reply).collect())
    }

    /// Heeds the first error in `replies` if it is a detour. The later ones follow from it.
    fn follow(&mut self, request: &mut Request, replies: &[Frame]) -> Result<Option<Detour>> {
        let Some(Frame::Error(text)) = replies.iter().find(|it| matches!(it, Frame::Error(_)))
        else {
            return Ok(None);
        };
        let words = Vec::from_iter(str::from_utf8(text)?.split(' '));
        if let ["MOVED" | "ASK", slot, _] = words[..] {
            ensure!(Slot(slot.parse()?) == request.slot, "{} names another slot", quote(text));
        }
        Ok(Some(match words[..] {
            ["MOVED", _, node] => {
                self.owners.insert(request.slot, node.parse()?);
                Detour::Moved
            }
            ["ASK", _, node] => {
                request.asked = Some(node.parse()?);
                Detour::Ask
            }
            ["TRYAGAIN", ..] => Detour::TryAgain,
            ["CLUSTERDOWN", ..] => Detour::ClusterDown,
            ["LOADING", ..] => Detour::Loading,
            _ => return Ok(None),
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn asking_goes_before_each_command_but_not_into_a_transaction() {
        let commands = ["WATCH a", "MULTI", "INCR a", "EXEC", "GET a"].map(command);
        let asked = Some(([127, 0, 0, 1], 1).into());
        let request =
            Request { commands: &commands, slot: Slot(0), asked, answer: Answer::default() };
        let sent = "ASKING;WATCH a;ASKING;MULTI;INCR a;EXEC;ASKING;GET a".split(';').map(command);
        assert_eq!(request.wire(), Vec::from_iter(sent));
    }
}
