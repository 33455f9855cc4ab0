//! The server's own account of its commands, for hints, completion and `help`.

use std::collections::BTreeMap;

use resp::Frame;

use super::syntax::{self, Argument};
use crate::connection::Connection;
use crate::error::Result;
use crate::output::defused;
use crate::reply::Reply;

const USAGE: &str = "\
help COMMAND        describe a command
help @GROUP         describe a group of commands, such as @list
connect HOST PORT   go to another server
clear               clear the screen
quit                leave
Tab completes a command's name.
";

struct Entry {
    arguments: Vec<Argument>,
    summary: String,
    group: String,
}

/// Commands by their names in upper case, such as `GET` and `CLIENT LIST`.
#[derive(Default)]
pub struct Catalog(BTreeMap<String, Entry>);

impl Catalog {
    /// Asks the server.
    pub fn fetch(connection: &mut Connection) -> Result<Self> {
        let mut catalog = Self::default();
        catalog.add(&connection.call(&["COMMAND", "DOCS"])?);
        Ok(catalog)
    }

    fn add(&mut self, commands: &Frame) {
        for (name, docs) in commands.entries() {
            let summary = text(docs, "summary");
            let group = text(docs, "group");
            let entry = Entry { arguments: Argument::all_of(docs), summary, group };
            self.0.insert(defused(name.bytes()).to_uppercase().replace('|', " "), entry);
            if let Some(subcommands) = docs.field("subcommands") {
                self.add(subcommands);
            }
        }
    }

    /// The names that begin with `start` and have as many words.
    pub fn completions(&self, start: &str) -> Vec<String> {
        let upper = start.to_uppercase();
        let fits = |name: &&String| name.starts_with(&upper) && !name[upper.len()..].contains(' ');
        let in_case =
            |name: &String| if upper == start { name.clone() } else { name.to_lowercase() };
        self.0.keys().filter(fits).map(in_case).collect()
    }

    /// The arguments that may follow `words`.
    pub fn hint(&self, words: &[Vec<u8>]) -> Option<String> {
        let named = |length| Some((self.0.get(&name(words.get(..length)?))?, &words[length..]));
        let (entry, typed) = named(2).or_else(|| named(1))?;
        Some(syntax::rest(&entry.arguments, typed))
    }

    /// The answer to `help` and these words.
    pub fn help(&self, topic: &[Vec<u8>]) -> String {
        let topic = name(topic);
        let mut text = String::new();
        for (name, Entry { arguments, summary, group }) in &self.0 {
            let in_group = topic.strip_prefix('@').is_some_and(|it| it.eq_ignore_ascii_case(group));
            if in_group || format!("{name} ").starts_with(&format!("{topic} ")) {
                text += &format!(
                    "\n  {name} {}\n  {summary}\n  group: {group}\n",
                    syntax::rest(arguments, &[])
                );
            }
        }
        let is_own = ["", "CONNECT", "CLEAR", "HELP"].contains(&&*topic);
        match (is_own, text.is_empty()) {
            (true, _) => USAGE.into(),
            (_, true) => format!("The server has no help on {topic}.\n"),
            _ => text + "\n",
        }
    }
}

fn name(words: &[Vec<u8>]) -> String {
    String::from_utf8_lossy(&words.join(&b' ')).to_uppercase()
}

pub(super) fn text(docs: &Frame, field: &str) -> String {
    defused(docs.field(field).map_or(&[], Frame::bytes))
}
