//! Our server and the peer, playing the same commands.

use std::collections::HashSet;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, Result};

use super::compare::Judge;
use super::dump;
use super::older::Reference;
use super::report::{Difference, Outcome};
use super::words::Words;
use crate::connection::{Command, Connection, command};
use crate::server::Server;

/// How commands are sent to our server.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Pace {
    Pipelined,
    /// A crash takes unsent replies with it, so only this pace shows which command caused one.
    OneByOne,
}

/// The two servers.
pub struct Pair {
    program: PathBuf,
    ours: Server,
    peer: Server,
    /// What brings a server back to its first state.
    reset: Vec<Command>,
    pub reference: Reference,
    /// How many commands were compared, if the last ones played have parted the data: see
    /// [`Judge::has_parted`].
    pub cut_after: Option<usize>,
}

impl Pair {
    /// Starts ours. `reset` undoes any change of settings.
    pub fn start(
        program: PathBuf,
        peer: Server,
        reference: Reference,
        mut reset: Vec<Command>,
    ) -> Result<Self> {
        reset.extend(["FLUSHALL", "SCRIPT FLUSH", "FUNCTION FLUSH"].map(command));
        let ours = Server::start(&program, &[])?;
        Ok(Self { program, ours, peer, reset, reference, cut_after: None })
    }

    /// Plays `episode` from an empty data set, then compares all the data, with any but the
    /// `excused` commands.
    pub fn play(
        &mut self,
        episode: &[Command],
        excused: &HashSet<String>,
    ) -> Result<Option<Difference>> {
        let difference = self.replay(episode)?;
        if difference.is_some() || self.cut_after.is_some() {
            return Ok(difference);
        }
        let mut dump = dump::commands(&mut self.peer.connect()?)?;
        dump.retain(|reader| reader[0] == b"SELECT" || !excused.contains(&reader.name()));
        // The episode's connections are gone; RESET brings a replay to the state of a new one.
        let prefix = || episode.iter().cloned().chain([command("RESET")]);
        Ok(self.compare(&[], &dump, Pace::Pipelined)?.map(|difference| Difference {
            commands: prefix().chain(difference.commands).collect(),
            ..difference
        }))
    }

    /// Plays `commands` from an empty data set, and returns the first difference in the replies.
    pub fn replay(&mut self, commands: &[Command]) -> Result<Option<Difference>> {
        let reset = self.reset.clone();
        Ok(match self.compare(&reset, commands, Pace::Pipelined)? {
            Some(lost @ Difference { ours: Outcome::Lost { .. }, .. }) => {
                self.compare(&reset, commands, Pace::OneByOne)?.or(Some(lost))
            }
            other => other,
        })
    }

    /// Sends `setup`, which must succeed, and `commands` on new connections.
    fn compare(
        &mut self,
        setup: &[Command],
        commands: &[Command],
        pace: Pace,
    ) -> Result<Option<Difference>> {
        let mut peer = self.peer.connect()?;
        let expected = (peer.run(setup).and_then(|()| peer.pipeline(commands)))
            .with_context(|| format!("the peer failed:\n{}", self.peer.log_tail()))?;
        let mut ours = self.ours.connect().and_then(|mut ours| {
            ours.run(setup)?;
            ours.send(if pace == Pace::Pipelined { commands } else { &[] })?;
            Ok(ours)
        });
        let mut judge = Judge::default();
        self.cut_after = None;
        for (index, (words, peer)) in commands.iter().zip(expected).enumerate() {
            let reply = match &mut ours {
                Ok(ours) => next_reply(ours, words, pace).map_err(|error| error.to_string()),
                Err(error) => Err(error.to_string()),
            };
            let (culprit, outcome) = match reply {
                Ok(reply) => match judge.culprit(words, &peer, &reply) {
                    None if judge.has_parted => {
                        self.cut_after.get_or_insert(index + 1);
                        continue;
                    }
                    None => continue,
                    Some(culprit) => (culprit, Outcome::Reply(reply)),
                },
                Err(cause) => (words, self.restart(cause)?),
            };
            if let (Ok(ours), Pace::Pipelined, Outcome::Reply(_)) = (&mut ours, pace, &outcome)
                && let Err(cause) =
                    (index + 1..commands.len()).try_for_each(|_| ours.receive().map(drop))
            {
                // The rest must have run before the next reset; a failure in it has its own turn.
                self.restart(cause.to_string())?;
            }
            let commands = commands[..=index].to_vec();
            return Ok(Some(Difference { commands, culprit: culprit.name(), peer, ours: outcome }));
        }
        Ok(None)
    }

    /// Replaces our server after it failed to answer, and says what became of it.
    fn restart(&mut self, mut cause: String) -> Result<Outcome> {
        if let Some(status) = self.ours.exit_status(Duration::from_millis(200)) {
            cause = format!("the server ended with {status}");
        }
        let log = self.ours.log_tail();
        self.ours = Server::start(&self.program, &[])?;
        Ok(Outcome::Lost { cause, log })
    }
}

fn next_reply(connection: &mut Connection, words: &Command, pace: Pace) -> Result<resp::Frame> {
    if pace == Pace::OneByOne {
        connection.send(std::slice::from_ref(words))?;
    }
    connection.receive()
}
