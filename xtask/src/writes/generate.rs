//! Drawing a request from a command's description. The shape is all the peer's; only the values
//! are chosen here, by each argument's name, so that most requests find something to change.

use anyhow::{Result, bail};
use fastrand::Rng;

use super::syntax::{Argument, Form, Repetition, Write};
use crate::connection::Command;

/// The password of the server that keys are migrated to.
pub const PASSWORD: &str = "secret";
/// The names of the function libraries that are loaded.
pub const LIBRARIES: [&str; 2] = ["one", "two"];

/// A sorted set that no other command changes.
const EQUAL_SCORES: &str = "y1";
/// The start of the streams' IDs. An idempotent ID expires with the time in its entry's.
pub const ID_START: &str = "4102444800000-";

/// The keys of each group of commands start with a letter of their own.
const PREFIXES: &[(&str, &str)] = &[
    ("string", "s"),
    ("bitmap", "b"),
    ("hyperloglog", "p"),
    ("list", "l"),
    ("set", "e"),
    ("sorted-set", "z"),
    ("geo", "g"),
    ("hash", "h"),
    ("stream", "x"),
];

/// The commands or groups that a line is for, or `*`; the names of arguments; their values. The first
/// line that fits counts. `#` is a random digit from 1, and `@` is [`ID_START`]. A time is far ahead or has passed, so that
/// nothing expires during a comparison.
#[rustfmt::skip]
const VALUES: &[(&str, &str, &str)] = &[
    ("*", "seconds", "100# 100# 100# 10000000000# 0"),
    ("*", "milliseconds", "100000# 100000# 100000# 10000000000000# 0"),
    ("xclaim", "unix-time-milliseconds", "170000000000#"),
    ("*", "unix-time-seconds", "410244480# 410244480# 410244480# 922337203685477# 1"),
    ("*", "unix-time-milliseconds", "410244480000# 410244480000# 410244480000# 922337203685477580# 1"),
    ("*", "ttl", "0 410244480000#"),
    ("migrate", "timeout", "5000"),
    ("migrate", "host", "127.0.0.1"),
    ("migrate", "username", "default"),
    ("migrate", "auth password", PASSWORD),
    ("*", "db destination-db index1 index2", "0 1"),
    ("*", "ifdeq-digest ifdne-digest", "65cd25028f98f158 fb95a3bd5a0d2e73"),
    ("*", "ifeq-value ifne-value comparison-value", "1 2"),
    ("string", "value", "1 2 1 2 #.# text# -##"),
    ("setbit", "value", "0 1"),
    ("*", "encoding", "u4 i8 u63 i64"),
    ("*", "offset", "0 # ## ###"),
    ("*", "increment decrement weight score", "# -# ## 0 #.# 1e-#"),
    ("xautoclaim", "start", "0 @#"),
    ("*", "index start stop", "0 # -# -1 ##"),
    ("zremrangebylex", "min", "- [m# (m#"),
    ("zremrangebylex", "max", "+ [m# (m#"),
    ("*", "min", "0 1 -inf (# - [m#"),
    ("*", "max", "# -1 +inf (## + [m#"),
    ("*", "longitude latitude", "1#.## 1#"),
    ("*", "radius width height", "### #### ######"),
    ("*", "member", "m#"),
    ("list", "element pivot", "#"),
    ("*", "element", "###"),
    ("*", "field", "f#"),
    ("*", "by-pattern get-pattern", "s* h*->f1 nosort"),
    ("*", "subcommand", "TODENSE ENCODING GETREG"),
    ("*", "group", "g1 g1 g2"),
    ("*", "consumer pid iid", "a b c#"),
    ("xreadgroup", "id", "> > > 0"),
    ("xadd", "id", "@* @##"),
    ("*", "id stream-id lastid max-deleted-id", "@# @1# @2#"),
    ("*", "last-id", "@## @###"),
    ("*", "threshold", "1# 2# @# @1#"),
    ("*", "min-idle-time", "0"),
    ("*", "entriesread", "0 -1"),
    ("*", "duration", "100#"),
    ("*", "library-name", "one two"),
    ("*", "count value timeout frequency ms maxsize", "# 1 ##"),
];

/// What only the running peers can tell.
pub struct Samples {
    /// Of `DUMP`.
    pub values: Vec<Vec<u8>>,
    /// Of `FUNCTION DUMP`.
    pub functions: Vec<u8>,
    pub migration_port: u16,
}

/// A request, and the keywords of the options in it.
#[derive(Default)]
pub struct Request<'a> {
    pub command: Command,
    pub tokens: Vec<&'a str>,
}

/// The source of a library with one function.
pub fn library(name: &str, result: u8) -> String {
    format!("#!lua name={name}\nredis.register_function('{name}', function() return {result} end)")
}

struct Drawer<'a, 'b> {
    write: &'a Write,
    nth: usize,
    samples: &'b Samples,
    rng: &'b mut Rng,
    /// How often each repeated argument comes, which is also every count of them.
    times: usize,
    prefix: &'static str,
}

/// The `nth` request to a server. It fails on an argument for which no value is known, so that a new
/// option is not passed over.
pub fn draw<'a>(
    write: &'a Write,
    nth: usize,
    samples: &Samples,
    rng: &mut Rng,
) -> Result<Request<'a>> {
    let own = PREFIXES.iter().find(|(group, _)| *group == write.group).filter(|_| rng.u8(..50) > 0);
    let (_, prefix) = own.unwrap_or(&PREFIXES[rng.usize(..PREFIXES.len())]);
    let times = rng.usize(1..=4);
    let mut request = Request::default();
    request.command.extend(write.name.split('|').map(Vec::from));
    Drawer { write, nth, samples, rng, times, prefix }.sequence(&write.arguments, &mut request)?;
    avoid_chance(&mut request);
    Ok(request)
}

/// Moves a request to another key if a peer would leave its result to chance. Those have no one
/// right result: a range by name among unequal scores, and ties in sorting what has no order.
fn avoid_chance(Request { command, tokens }: &mut Request<'_>) {
    let has = |token| tokens.contains(&token);
    match &command[0][..] {
        b"zremrangebylex" => command[1] = EQUAL_SCORES.into(),
        b"zrangestore" if has("BYLEX") => command[2] = EQUAL_SCORES.into(),
        b"sort" if has("BY") && has("ALPHA") && has("STORE") => command[1] = "l1".into(),
        _ => {}
    }
}

impl<'a> Drawer<'a, '_> {
    /// Now and then options change places or come twice. A peer that accepts that may pass it on.
    fn sequence(&mut self, arguments: &'a [Argument], request: &mut Request<'a>) -> Result<()> {
        let mut chosen = Vec::new();
        for argument in arguments {
            let times = if argument.is_optional {
                [0, 0, 0, 0, 1, 1, 1, 2][self.rng.usize(..8)]
            } else {
                1
            };
            chosen.extend(std::iter::repeat_n(argument, times));
        }
        let at = self.rng.usize(..chosen.len() * 2 + 1);
        if let Some(pair) =
            chosen.get_mut(at..at + 2).filter(|it| it.iter().any(|it| it.is_optional))
        {
            pair.swap(0, 1);
        }
        chosen.into_iter().try_for_each(|argument| self.argument(argument, request))
    }

    fn argument(&mut self, argument: &'a Argument, request: &mut Request<'a>) -> Result<()> {
        let times = if argument.repetition == Repetition::Once { 1 } else { self.times };
        for nth in 0..times {
            if let Some(token) = &argument.token
                && (nth == 0 || argument.repetition == Repetition::WithItsToken)
            {
                request.command.push(token.as_bytes().into());
                request.tokens.push(token);
            }
            match &argument.form {
                Form::Bare => {}
                Form::Key => request.command.push(self.key(argument)),
                Form::Value => request.command.push(self.value(&argument.name)?),
                Form::OneOf(choices) => {
                    let choice = self.rng.usize(..choices.len());
                    self.argument(&choices[choice], request)?;
                }
                Form::Block(parts) => self.sequence(parts, request)?,
            }
        }
        Ok(())
    }

    /// A result of another type than its source gets a key of its own.
    fn key(&mut self, argument: &Argument) -> Vec<u8> {
        let is_result = argument.token.as_ref().is_some_and(|token| token.starts_with("STORE"))
            || self.write.name.starts_with("restore")
            || (self.write.group == "geo" && argument.name == "destination");
        format!("{}{}", if is_result { "r" } else { self.prefix }, self.rng.u8(1..=3)).into()
    }

    fn value(&mut self, name: &str) -> Result<Vec<u8>> {
        let Write { name: command, group, .. } = self.write;
        let Samples { values, functions, migration_port } = self.samples;
        Ok(match (name, &command[..]) {
            _ if name.starts_with("num") => self.times.to_string().into(),
            // A group must not have read more than this: a peer would let its lag turn negative.
            ("entries-added", _) => (1000 * (self.nth + 1)).to_string().into(),
            ("port", _) => migration_port.to_string().into(),
            ("function-code", _) => library(LIBRARIES[self.rng.usize(..2)], self.rng.u8(..)).into(),
            ("serialized-value", "function|restore") => functions.clone(),
            ("serialized-value", _) => values[self.rng.usize(..values.len())].clone(),
            _ => {
                let line = VALUES.iter().find(|(scope, names, _)| {
                    ["*", command, group].contains(scope) && names.split(' ').any(|it| it == name)
                });
                let Some((.., values)) = line else { bail!("no values for {name} in {command}") };
                let values: Vec<_> = values.split(' ').collect();
                let pattern = values[self.rng.usize(..values.len())].replace('@', ID_START);
                pattern
                    .bytes()
                    .map(|byte| if byte == b'#' { self.rng.u8(b'1'..=b'9') } else { byte })
                    .collect()
            }
        })
    }
}
