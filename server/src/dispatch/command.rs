//! The row that describes a command. It drives dispatch, access control, `COMMAND`, the `HELP`
//! subcommands and the reference page.
//!
//! ```text
//! data("get", 2, get)
//!     .flags(&[ReadOnly, Fast])
//!     .keys(&[key(1, &[Ro, Access])])
//!     .about("1.0.0", "key", "Returns the string at a key.")
//! ```

use resp::Argv;

use super::args::Args;
use super::error::Outcome;
use super::keys::{KeyFinder, KeyFlag, KeySpec};
use super::{Category, Context, Error, Flag, Group, Session};

/// The arguments that name channels for which a user needs permission.
#[derive(Clone, Copy)]
pub enum Channels {
    None,
    First,
    Each,
    EachPattern,
}

/// The commands of one module tree.
pub struct Family {
    pub group: Group,
    /// The ACL category of each of its commands that names none itself.
    pub category: Option<Category>,
    /// The rows, a slice for each file.
    pub commands: &'static [&'static [Command]],
}

#[derive(Clone, Copy)]
pub(super) enum Handler {
    Data(fn(&mut Context<'_>, Args<'_>) -> Outcome),
    Session(fn(&mut Session<'_>, Args<'_>) -> Outcome),
}

#[derive(Clone, Copy)]
pub struct Command {
    /// In lower case. A subcommand is `container|subcommand`.
    pub name: &'static str,
    /// The number of words with the name; if negative, the least number.
    pub arity: i32,
    pub key_specs: &'static [KeySpec],
    pub channels: Channels,
    /// Hints for cluster-aware clients.
    pub tips: &'static [&'static str],
    /// The Redis version that introduced it.
    pub since: &'static str,
    /// Its arguments: `key value [NX | XX] [EX seconds] <LEFT | RIGHT> field [field ...]`.
    pub syntax: &'static str,
    pub summary: &'static str,
    pub group: Group,
    pub(super) handler: Handler,
    pub(super) name_words: u8,
    pub(super) acl: Option<&'static [Category]>,
    /// A bit for each [`Category`]. The table works them out.
    pub(super) categories: u32,
    pub(super) key_finder: Option<KeyFinder>,
    flags: u32,
}

/// A command that sees one database, the time and the reply.
pub const fn data(
    name: &'static str,
    arity: i32,
    handler: fn(&mut Context<'_>, Args<'_>) -> Outcome,
) -> Command {
    Command::new(name, arity, Handler::Data(handler))
}

/// A command that sees its client and the whole server.
pub const fn session(
    name: &'static str,
    arity: i32,
    handler: fn(&mut Session<'_>, Args<'_>) -> Outcome,
) -> Command {
    Command::new(name, arity, Handler::Session(handler))
}

/// A command that only has subcommands. Their rows may stand anywhere.
pub const fn container(name: &'static str) -> Command {
    // A lookup finds a subcommand or nothing, and the name alone fails the arity check.
    session(name, -2, |_, args| Err(args.wrong_subcommand())).acl(&[])
}

/// A container's `HELP`, which lists the rows of its subcommands.
pub const fn help(name: &'static str, since: &'static str) -> Command {
    session(name, 2, crate::commands::help).flags(&[Flag::Loading, Flag::Stale]).about(
        since,
        "",
        "Lists the subcommands.",
    )
}

/// Writing a row.
impl Command {
    const fn new(name: &'static str, arity: i32, handler: Handler) -> Self {
        Self {
            name,
            arity,
            handler,
            key_specs: &[],
            channels: Channels::None,
            tips: &[],
            since: "",
            syntax: "",
            summary: "",
            group: Group::Generic,
            name_words: 1,
            acl: None,
            categories: 0,
            key_finder: None,
            flags: 0,
        }
    }

    /// Adds flags.
    pub const fn flags(mut self, mut flags: &[Flag]) -> Self {
        while let [flag, rest @ ..] = flags {
            self.flags |= 1 << *flag as u32;
            flags = rest;
        }
        self
    }

    /// Sets or clears one flag.
    pub const fn with(mut self, flag: Flag, is_set: bool) -> Self {
        self.flags = self.flags & !(1 << flag as u32) | (is_set as u32) << flag as u32;
        self
    }

    /// Names the ACL categories in place of the family's. Those that follow from the flags (read,
    /// write, fast, slow, blocking, pubsub, admin) need no naming.
    pub const fn acl(mut self, categories: &'static [Category]) -> Self {
        self.acl = Some(categories);
        self
    }

    /// Says where the keys are, and what happens to them.
    pub const fn keys(mut self, specs: &'static [KeySpec]) -> Self {
        self.key_specs = specs;
        self
    }

    /// Finds the keys by code, where the specifications cannot say it all.
    pub const fn find_keys_with(mut self, finder: KeyFinder) -> Self {
        self.key_finder = Some(finder);
        self
    }

    pub const fn channels(mut self, channels: Channels) -> Self {
        self.channels = channels;
        self
    }

    pub const fn tips(mut self, tips: &'static [&'static str]) -> Self {
        self.tips = tips;
        self
    }

    pub const fn about(
        mut self,
        since: &'static str,
        syntax: &'static str,
        summary: &'static str,
    ) -> Self {
        (self.since, self.syntax, self.summary) = (since, syntax, summary);
        self
    }
}

/// Reading a row.
impl Command {
    #[inline]
    pub fn has(&self, flag: Flag) -> bool {
        self.flags >> flag as u32 & 1 == 1
    }

    pub fn is_in(&self, category: Category) -> bool {
        self.categories >> category as u32 & 1 == 1
    }

    /// Whether a request may have that many words.
    #[inline]
    pub fn accepts(&self, words: usize) -> bool {
        let wanted = self.arity.unsigned_abs() as usize;
        words == wanted || (self.arity < 0 && words > wanted)
    }

    /// The positions of a request's keys, and what happens to each. Channels count, with
    /// [`KeyFlag::NotKey`]. Fails if the request is too malformed to tell.
    pub fn find_keys(&self, argv: Argv<'_>) -> Result<Vec<(usize, &'static [KeyFlag])>, Error> {
        if let Some(finder) = self.key_finder {
            return Ok(finder(argv));
        }
        let mut found = Vec::new();
        for spec in self.key_specs {
            found.extend(spec.positions(argv)?.map(|position| (position, spec.flags)));
        }
        Ok(found)
    }

    pub(super) fn work_out_categories(&mut self, family: &Family) {
        use Category as C;
        let named = self.acl.unwrap_or(family.category.as_slice());
        let implied = [
            (C::Write, self.has(Flag::Write)),
            (C::Read, self.has(Flag::ReadOnly) && !named.contains(&C::Scripting)),
            (C::Admin, self.has(Flag::Admin)),
            (C::Dangerous, self.has(Flag::Admin)),
            (C::PubSub, self.has(Flag::PubSub)),
            (C::Blocking, self.has(Flag::Blocks)),
            (C::Fast, self.has(Flag::Fast)),
            (C::Slow, !self.has(Flag::Fast)),
        ];
        let implied = implied.iter().filter(|(_, holds)| *holds).map(|(category, _)| category);
        self.categories =
            named.iter().chain(implied).fold(0, |bits, &category| bits | 1 << category as u32);
    }
}
