//! The description of a command. It drives dispatch, access control, `COMMAND`, the `HELP`
//! subcommands and the reference page.

use resp::Argv;

use super::keys::{Begin, Find, KeyFinder, KeyFlag, KeySpec};
use super::{Category, Error, Flag, Group};

/// What a subscription names. Each kind has a namespace of its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ChannelKind {
    Channel,
    Pattern,
    Shard,
}

/// The arguments that name channels for which a user needs permission.
#[derive(Clone, Copy)]
pub enum Channels {
    None,
    First,
    Each,
    EachPattern,
}

/// The databases for which a user needs permission.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Databases {
    /// The selected one, if the command has keys or works on data.
    Selected,
    /// Those that its arguments are, and no other.
    Arguments,
    /// The selected one, and the one in its last argument.
    AlsoLast,
    /// The selected one, and any that follows the word `DB` after its two keys.
    AlsoOption,
    All,
}

#[derive(Clone, Copy)]
pub struct Command {
    /// In lower case. A subcommand is `container|subcommand`.
    pub name: &'static str,
    /// The number of arguments, counting the name; if negative, the minimum.
    pub arity: i32,
    pub key_specs: &'static [KeySpec],
    pub channels: Channels,
    pub databases: Databases,
    /// Hints for cluster-aware clients.
    pub tips: &'static [&'static str],
    /// The Redis version that introduced it.
    pub since: &'static str,
    /// Its arguments: `key value [NX | XX] [EX seconds] <LEFT | RIGHT> field [field ...]`.
    pub syntax: &'static str,
    pub summary: &'static str,
    pub group: Group,

    pub(super) name_args: u8,
    pub(super) acl: Option<&'static [Category]>,
    /// A bit for each [`Category`]. The table works them out.
    pub(super) categories: u32,
    pub(super) key_finder: Option<KeyFinder>,
    pub(super) flags: u32,
}

impl Command {
    /// Sets or clears one flag.
    pub const fn with(mut self, flag: Flag, is_set: bool) -> Self {
        self.flags = self.flags & !(1 << flag as u32) | (is_set as u32) << flag as u32;
        self
    }

    #[inline]
    pub fn has(&self, flag: Flag) -> bool {
        self.flags >> flag as u32 & 1 == 1
    }

    pub fn is_in(&self, category: Category) -> bool {
        self.categories >> category as u32 & 1 == 1
    }

    /// Whether a request may have that many arguments.
    #[inline]
    pub fn accepts(&self, argc: usize) -> bool {
        let wanted = self.arity.unsigned_abs() as usize;
        argc == wanted || (self.arity < 0 && argc > wanted)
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

    /// The key of a command that always has exactly one, which takes no search to find.
    #[inline]
    pub fn only_key<'a>(&self, argv: Argv<'a>) -> Option<&'a [u8]> {
        match *self.key_specs {
            [KeySpec { begin: Begin::Index(index), find: Find::Range { last: 0, .. }, .. }] => {
                argv.get(index)
            }
            _ => None,
        }
    }

    /// Whether it uses the client's selected database.
    pub fn uses_selected_database(&self) -> bool {
        let on_data = [Category::Keyspace, Category::Read, Category::Write];
        self.databases != Databases::Arguments
            && (on_data.into_iter().any(|category| self.is_in(category))
                || self.key_specs.iter().any(|spec| !spec.flags.contains(&KeyFlag::NotKey)))
    }

    /// The positions of the arguments that name a database.
    pub fn find_databases(&self, argv: Argv<'_>) -> impl Iterator<Item = usize> {
        (1..argv.len()).filter(move |&position| match self.databases {
            Databases::Selected | Databases::All => false,
            Databases::Arguments => true,
            Databases::AlsoLast => position == argv.len() - 1,
            Databases::AlsoOption => position > 3 && argv[position - 1].eq_ignore_ascii_case(b"DB"),
        })
    }

    pub(super) fn work_out_categories(&mut self, of_family: Option<Category>) {
        use Category as C;
        let named = self.acl.unwrap_or(of_family.as_slice());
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
