//! A difference, and how it is printed.

use std::fmt;
use std::mem::discriminant;

use resp::Frame;
use resp::quoting::{quote, quote_if_needed};

use crate::connection::Command;
use crate::frames::elements;

/// What our server did with a command.
pub enum Outcome {
    Reply(Frame),
    /// It crashed, hung, hung up or broke the protocol.
    Lost {
        cause: String,
        log: String,
    },
}

/// Commands whose last is answered differently.
pub struct Difference {
    pub commands: Vec<Command>,
    /// The name of the last command or, if that is EXEC, of the queued one at fault.
    pub culprit: String,
    pub peer: Frame,
    pub ours: Outcome,
}

impl Difference {
    /// Whether both are likely to have one cause.
    pub fn resembles(&self, other: &Self) -> bool {
        self.culprit == other.culprit
            && discriminant(&self.peer) == discriminant(&other.peer)
            && discriminant(&self.ours) == discriminant(&other.ours)
    }
}

/// The commands are printed so that they can be pasted into redis-cli.
impl fmt::Display for Difference {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(f, "{} differs:", self.culprit)?;
        for words in &self.commands {
            let words: Vec<String> = words.iter().map(|word| quote_if_needed(word)).collect();
            writeln!(f, "    {}", words.join(" "))?;
        }
        writeln!(f, "  peer: {}", describe(&self.peer))?;
        match &self.ours {
            Outcome::Reply(reply) => writeln!(f, "  ours: {}", describe(reply)),
            Outcome::Lost { cause, log } => writeln!(f, "  ours: {cause}; its log ends:\n{log}"),
        }
    }
}

/// A reply on one line, with every type told apart.
pub fn describe(frame: &Frame) -> String {
    let inside = elements(frame).unwrap_or_default();
    let inside = inside.into_iter().map(describe).collect::<Vec<_>>().join(", ");
    match frame {
        Frame::Status(text) => format!("status {}", quote(text)),
        Frame::Error(text) => format!("error {}", quote(text)),
        Frame::Integer(number) => number.to_string(),
        Frame::Bulk(bytes) => quote(bytes),
        Frame::Double(digits) => format!("double {}", quote_if_needed(digits)),
        Frame::Array(_) => format!("[{inside}]"),
        Frame::Set(_) => format!("set [{inside}]"),
        Frame::Map(_) => format!("map [{inside}]"),
        other => format!("{other:?}"),
    }
}
