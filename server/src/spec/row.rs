//! How a command is declared: one row, with its description and its handler.
//!
//! ```text
//! data("get", 2, get)
//!     .flags(&[ReadOnly, Fast])
//!     .keys(&[key(1, &[Ro, Access])])
//!     .about("1.0.0", "key", "Returns the string at a key.")
//! ```

use super::command::{Channels, Command, Databases};
use super::keys::{KeyFinder, KeySpec};
use super::labels::{Category, Flag, Group};

/// A command and its handler. Each layer that has commands chooses what its handlers see.
#[derive(Clone, Copy)]
pub struct Row<H> {
    command: Command,
    handler: H,
}

/// The commands of one module tree.
pub struct Family<H: 'static> {
    pub group: Group,
    /// The ACL category of each of its commands that names none itself.
    pub category: Option<Category>,
    /// The rows, a slice for each file.
    pub commands: &'static [&'static [Row<H>]],
}

impl<H: Copy> Family<H> {
    /// Each command, with what it takes from its family, and its handler.
    pub fn members(&self) -> impl Iterator<Item = (Command, H)> {
        self.commands.iter().copied().flatten().map(|&Row { mut command, handler }| {
            command.group = self.group;
            command.name_args = command.name.split('|').count() as u8;
            command.work_out_categories(self.category);
            (command, handler)
        })
    }
}

impl<H: Copy> Row<H> {
    pub const fn new(name: &'static str, arity: i32, handler: H) -> Self {
        let command = Command {
            name,
            arity,
            key_specs: &[],
            channels: Channels::None,
            databases: Databases::Selected,
            tips: &[],
            since: "",
            syntax: "",
            summary: "",
            group: Group::Generic,
            name_args: 1,
            acl: None,
            categories: 0,
            key_finder: None,
            flags: 0,
        };
        Self { command, handler }
    }

    /// Adds flags.
    pub const fn flags(mut self, mut flags: &[Flag]) -> Self {
        while let [flag, rest @ ..] = flags {
            self.command.flags |= 1 << *flag as u32;
            flags = rest;
        }
        self
    }

    /// Names the ACL categories in place of the family's. Those that follow from the flags (read,
    /// write, fast, slow, blocking, pubsub, admin) need no naming.
    pub const fn acl(mut self, categories: &'static [Category]) -> Self {
        self.command.acl = Some(categories);
        self
    }

    /// Says where the keys are, and what happens to them.
    pub const fn keys(mut self, specs: &'static [KeySpec]) -> Self {
        self.command.key_specs = specs;
        self
    }

    /// Finds the keys by code, where the specifications cannot say it all.
    pub const fn find_keys_with(mut self, finder: KeyFinder) -> Self {
        self.command.key_finder = Some(finder);
        self
    }

    pub const fn channels(mut self, channels: Channels) -> Self {
        self.command.channels = channels;
        self
    }

    pub const fn databases(mut self, databases: Databases) -> Self {
        self.command.databases = databases;
        self
    }

    pub const fn tips(mut self, tips: &'static [&'static str]) -> Self {
        self.command.tips = tips;
        self
    }

    pub const fn about(
        mut self,
        since: &'static str,
        syntax: &'static str,
        summary: &'static str,
    ) -> Self {
        self.command.since = since;
        self.command.syntax = syntax;
        self.command.summary = summary;
        self
    }
}
