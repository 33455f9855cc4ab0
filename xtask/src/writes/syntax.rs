//! A peer's write commands, as its own `COMMAND` and `COMMAND DOCS` describe them.

use anyhow::{Context, Result};
use resp::Frame;

use crate::connection::{Connection, command};
use crate::frames::elements;

/// A command or a subcommand that writes.
pub struct Write {
    /// In lower case, as `xgroup|create`.
    pub name: String,
    /// Its chapter of the documentation, such as `sorted-set`.
    pub group: String,
    pub may_block: bool,
    pub arguments: Vec<Argument>,
}

pub struct Argument {
    pub name: String,
    /// The keyword that it starts with.
    pub token: Option<String>,
    pub is_optional: bool,
    pub repetition: Repetition,
    pub form: Form,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Repetition {
    Once,
    AfterOneToken,
    WithItsToken,
}

pub enum Form {
    /// Nothing but its token.
    Bare,
    Key,
    Value,
    OneOf(Vec<Argument>),
    Block(Vec<Argument>),
}

impl Write {
    /// The keywords of all its options.
    pub fn tokens(&self) -> Vec<&str> {
        let (mut tokens, mut left) = (Vec::new(), Vec::from_iter(&self.arguments));
        while let Some(argument) = left.pop() {
            tokens.extend(argument.token.as_deref());
            if let Form::OneOf(parts) | Form::Block(parts) = &argument.form {
                left.extend(parts);
            }
        }
        tokens
    }
}

/// Asks for every write outside modules and cluster mode, by name.
pub fn writes_of(peer: &mut Connection) -> Result<Vec<Write>> {
    let table = peer.ask(&[command("COMMAND")])?;
    let (mut writes, mut rows) = (Vec::new(), list(&table[0]));
    while let Some(row) = rows.pop() {
        let [name, _, flags, .., subcommands] = list(row)[..] else { continue };
        rows.extend(list(subcommands));
        let name = text(name).context("a command has no name")?;
        if !has(Some(flags), "write") || has(Some(flags), "module") || name == "trimslots" {
            continue;
        }
        let reply = peer.ask(&[command(&format!("COMMAND DOCS {name}"))])?;
        let docs = field(&reply[0], &name).with_context(|| format!("{name} has no docs"))?;
        let group = field(docs, "group").and_then(text).unwrap_or_default();
        let may_block = has(Some(flags), "blocking");
        if group != "cluster" {
            writes.push(Write { name, group, may_block, arguments: arguments_of(docs) });
        }
    }
    writes.sort_by(|one, other| one.name.cmp(&other.name));
    Ok(writes)
}

fn arguments_of(docs: &Frame) -> Vec<Argument> {
    let argument = |docs| {
        let [name, kind, token] =
            ["name", "type", "token"].map(|it| field(docs, it).and_then(text));
        let is = |flag| has(field(docs, "flags"), flag);
        let repetition = match (is("multiple"), is("multiple_token")) {
            (false, _) => Repetition::Once,
            (true, false) => Repetition::AfterOneToken,
            (true, true) => Repetition::WithItsToken,
        };
        let form = match kind.as_deref() {
            Some("pure-token") => Form::Bare,
            Some("key") => Form::Key,
            Some("oneof") => Form::OneOf(arguments_of(docs)),
            Some("block") => Form::Block(arguments_of(docs)),
            _ => Form::Value,
        };
        // The docs spell MIGRATE's empty key so.
        let token = token.map(|token| token.replace("\"\"", ""));
        let name = name.unwrap_or_default();
        Argument { name, token, is_optional: is("optional"), repetition, form }
    };
    field(docs, "arguments").map(list).unwrap_or_default().into_iter().map(argument).collect()
}

fn list(frame: &Frame) -> Vec<&Frame> {
    elements(frame).unwrap_or_default()
}

fn text(frame: &Frame) -> Option<String> {
    let (Frame::Bulk(bytes) | Frame::Status(bytes)) = frame else { return None };
    String::from_utf8(bytes.clone()).ok()
}

fn has(flags: Option<&Frame>, flag: &str) -> bool {
    flags.map(list).unwrap_or_default().into_iter().filter_map(text).any(|it| it == flag)
}

fn field<'a>(map: &'a Frame, name: &str) -> Option<&'a Frame> {
    let pairs = list(map);
    let found = pairs.as_chunks().0.iter().find(|[key, _]| text(key).is_some_and(|it| it == name));
    found.map(|&[_, value]| value)
}
