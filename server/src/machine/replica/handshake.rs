//! What a replica and its primary say before the data flows. Lines go in and requests come out;
//! the socket belongs to the caller.

use std::collections::VecDeque;

use resp::encode_request;

use crate::config::ReplicationSettings;
use crate::machine::framing::Framing;
use crate::machine::history::{Id, Position};

/// What the next line answers.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Step {
    Ping,
    Auth,
    Introduction,
    Psync,
    /// With the state that `+FULLRESYNC` has named. After `SYNC` there is none.
    Header(Option<Position>),
}

#[derive(Debug, PartialEq, Eq)]
pub enum Agreement {
    /// The stream goes on from where the replica is, perhaps under another ID.
    Continue(Option<Id>),
    /// A snapshot follows: of this state, unless the primary knows only `SYNC`.
    Snapshot(Option<Position>, Framing),
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum Refusal {
    #[error("Error reply to PING from master: '{0}'")]
    Ping(String),
    #[error("Unable to AUTH to MASTER: {0}")]
    Auth(String),
    #[error("Master is currently unable to PSYNC: {0}")]
    Psync(String),
    #[error("The target of the FAILOVER is a master already")]
    AlreadyPrimary,
    #[error("Bad protocol from MASTER, which announces no snapshot: '{0}'")]
    Header(String),
}

pub struct Handshake {
    /// What is to be sent next.
    output: Vec<u8>,
    step: Step,
    /// The steps to come, each with its request unless that has gone ahead.
    script: VecDeque<(Step, Vec<u8>)>,
    failover: bool,
}

impl Handshake {
    /// For a replica that listens on `port` and has the data of `known`. In a `failover` it asks
    /// the other server to become the primary first.
    pub fn new(
        settings: &ReplicationSettings,
        port: u16,
        known: Option<Position>,
        failover: bool,
    ) -> Self {
        let request = |argv: &[&[u8]]| {
            let mut bytes = Vec::new();
            encode_request(&mut bytes, argv);
            bytes
        };
        let mut script = VecDeque::new();
        let mut add = |step, argv: &[&[u8]]| script.push_back((step, request(argv)));
        match (&settings.user[..], &settings.password[..]) {
            (_, []) => {}
            ([], password) => add(Step::Auth, &[b"AUTH", password]),
            (user, password) => add(Step::Auth, &[b"AUTH", user, password]),
        }
        let port = if settings.announce_port == 0 { port } else { settings.announce_port };
        add(Step::Introduction, &[b"REPLCONF", b"listening-port", port.to_string().as_bytes()]);
        if !settings.announce_host.is_empty() {
            add(Step::Introduction, &[b"REPLCONF", b"ip-address", &settings.announce_host]);
        }
        add(
            Step::Introduction,
            &[b"REPLCONF", b"capa", b"eof", b"capa", b"psync2", b"capa", b"rdb-13"],
        );
        // Valkey sends TTLs of hash fields only to a replica that claims to read its format.
        add(Step::Introduction, &[b"REPLCONF", b"version", b"9.0.0"]);
        // The request names the first byte that is missing, and counts from 1.
        let (id, next) = known.map_or(("?".into(), "-1".into()), |Position { id, offset }| {
            (id.to_string(), (offset + 1).to_string())
        });
        let psync = [b"PSYNC", id.as_bytes(), next.as_bytes(), b"FAILOVER"];
        add(Step::Psync, &psync[..3 + usize::from(failover)]);
        Self { output: request(&[b"PING"]), step: Step::Ping, script, failover }
    }

    pub(super) fn take_output(&mut self) -> Vec<u8> {
        std::mem::take(&mut self.output)
    }

    /// Whether `PSYNC` may have reached the primary, and has not been answered.
    pub fn awaits_psync_reply(&self) -> bool {
        self.step == Step::Psync
    }

    /// Whether the primary has agreed, and is preparing a snapshot.
    pub fn awaits_snapshot(&self) -> bool {
        matches!(self.step, Step::Header(_))
    }

    /// Takes a line without its ending. An empty one only shows that the primary lives.
    pub fn hear(&mut self, line: &[u8]) -> Result<Option<Agreement>, Refusal> {
        let text = || line.escape_ascii().to_string();
        let is_about_access = || {
            ["-NOAUTH", "-NOPERM", "-ERR operation not permitted"]
                .iter()
                .any(|start| line.starts_with(start.as_bytes()))
        };
        match (self.step, line.first()) {
            (_, None) => return Ok(None),
            (Step::Ping | Step::Auth | Step::Introduction, Some(b'+')) => {}
            (Step::Ping, _) if is_about_access() => {}
            (Step::Ping, _) => return Err(Refusal::Ping(text())),
            (Step::Auth, _) => return Err(Refusal::Auth(text())),
            (Step::Introduction, _) => log!(Verbose, "(Non critical) REPLCONF failed: {}", text()),
            (Step::Psync, _) if line.starts_with(b"-ERR PSYNC FAILOVER can't be sent to a ") => {
                return Err(Refusal::AlreadyPrimary);
            }
            (Step::Psync, _) if lacks_psync(line) && !self.failover => {
                log!(Notice, "Master does not support PSYNC ({}). Retrying with SYNC...", text());
                encode_request(&mut self.output, ["SYNC"]);
                self.step = Step::Header(None);
            }
            (Step::Psync, _) => match line.split(|&byte| byte == b' ').collect::<Vec<_>>()[..] {
                [b"+CONTINUE"] => return Ok(Some(Agreement::Continue(None))),
                [b"+CONTINUE", id] if Id::parse(id).is_some() => {
                    return Ok(Some(Agreement::Continue(Id::parse(id))));
                }
                [b"+FULLRESYNC", id, offset] => {
                    let position = Position::parse(id, offset).ok_or(Refusal::Psync(text()))?;
                    log!(Notice, "Full resync from master: {}:{}", position.id, position.offset);
                    self.step = Step::Header(Some(position));
                }
                _ => return Err(Refusal::Psync(text())),
            },
            (Step::Header(position), _) => {
                let framing = Framing::parse(line).ok_or(Refusal::Header(text()))?;
                return Ok(Some(Agreement::Snapshot(position, framing)));
            }
        }
        if let Some((step, request)) = self.script.pop_front() {
            self.step = step;
            self.output.extend(request);
            // These go in one round trip. A primary refuses `PSYNC` while it has replies to send.
            for (_, request) in self.script.iter_mut().filter(|(step, _)| *step != Step::Psync) {
                self.output.append(request);
            }
        }
        Ok(None)
    }
}

/// Whether a reply to `PSYNC` says that the primary is too old for it, or has it disabled. Other
/// errors pass, and falling back for them would cost the link its partial resyncs.
fn lacks_psync(reply: &[u8]) -> bool {
    reply.starts_with(b"-ERR unknown command") || reply.starts_with(b"-NOPERM")
}

#[cfg(test)]
mod tests {
    use super::*;

    const ID: &str = "0123456789012345678901234567890123456789";

    fn play(lines: &[&str]) -> (Result<Option<Agreement>, Refusal>, String) {
        let settings = ReplicationSettings { password: "secret".into(), ..Default::default() };
        let known = Position::parse(ID.as_bytes(), b"41");
        let mut handshake = Handshake::new(&settings, 7000, known, false);
        let outcome = lines.iter().try_fold(None, |_, line| handshake.hear(line.as_bytes()));
        let output = String::from_utf8(handshake.output).unwrap();
        let argv: Vec<_> = output.lines().filter(|line| !line.starts_with(['*', '$'])).collect();
        (outcome, argv.join(" "))
    }

    #[test]
    fn a_replica_introduces_itself_and_asks_for_the_next_byte() {
        let (outcome, said) =
            play(&["-NOAUTH", "+OK", "+OK", "+OK", "-ERR unknown", "", "+CONTINUE"]);
        assert_eq!(outcome, Ok(Some(Agreement::Continue(None))));
        let introduction = "REPLCONF listening-port 7000 REPLCONF capa eof capa psync2 capa rdb-13 REPLCONF version 9.0.0";
        assert_eq!(said, format!("PING AUTH secret {introduction} PSYNC {ID} 42"));
        assert_eq!(play(&["+PONG"]).1, format!("PING AUTH secret {introduction}"));
    }

    #[test]
    fn only_a_primary_without_psync_gets_sync() {
        let answer = |error| play(&["+PONG", "+OK", "-ERR", "-ERR", "-ERR", error, "", "$5"]);
        for error in ["-ERR unknown command 'PSYNC'", "-NOPERM no 'psync' for this user"] {
            let (outcome, said) = answer(error);
            assert_eq!(outcome, Ok(Some(Agreement::Snapshot(None, Framing::Size(5)))));
            assert!(said.ends_with(" 42 SYNC"), "{said}");
        }
        assert!(matches!(answer("-LOADING").0, Err(Refusal::Psync(_))));
    }

    #[test]
    fn a_full_sync_needs_a_position_and_a_header() {
        let answer = |offset: &str, header| {
            play(&[
                "+PONG",
                "+OK",
                "+OK",
                "+OK",
                "+OK",
                &format!("+FULLRESYNC {ID} {offset}"),
                header,
            ])
            .0
        };
        let position = Position::parse(ID.as_bytes(), b"9");
        assert_eq!(answer("9", "$5"), Ok(Some(Agreement::Snapshot(position, Framing::Size(5)))));
        assert!(matches!(answer("-9", "$5"), Err(Refusal::Psync(_))));
        assert!(matches!(answer("9", "-ERR"), Err(Refusal::Header(_))));
        assert!(matches!(play(&["+PONG", "-WRONGPASS"]).0, Err(Refusal::Auth(_))));
    }
}
