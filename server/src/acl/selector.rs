//! A selector: one set of permissions for commands, keys, channels and databases. One selector must
//! allow the whole request.

use super::commands::CommandSet;
use super::databases::DatabaseSet;
use super::rule::{Fault, Vocabulary, one_word};
use super::{Denial, Request};
use crate::spec::{ChannelKind, Channels, CommandTable, Flag, KeyFlag};
use crate::support::glob;

bitflags::bitflags! {
    /// What a key pattern grants. A command that only learns of a key's existence, type or size
    /// needs neither, but a pattern must match.
    #[derive(Clone, Copy, PartialEq, Eq)]
    struct Rights: u8 {
        const READ = 1;
        const WRITE = 2;
    }
}

impl Rights {
    fn needed_for(flags: &[KeyFlag]) -> Self {
        let needed = flags.iter().map(|flag| match flag {
            KeyFlag::Access => Self::READ,
            KeyFlag::Insert | KeyFlag::Update | KeyFlag::Delete => Self::WRITE,
            _ => Self::empty(),
        });
        needed.collect()
    }

    fn parse(letters: &[u8]) -> Result<Self, Fault> {
        match &letters.to_ascii_uppercase()[..] {
            b"R" => Ok(Self::READ),
            b"W" => Ok(Self::WRITE),
            b"RW" | b"WR" => Ok(Self::all()),
            _ => Err(Fault::Syntax),
        }
    }
}

#[derive(Clone, PartialEq, Eq)]
enum Patterns<T> {
    All,
    Only(Vec<T>),
}

impl<T> Patterns<T> {
    const NONE: Self = Self::Only(Vec::new());

    fn any(&self, fits: impl Fn(&T) -> bool) -> bool {
        match self {
            Self::All => true,
            Self::Only(patterns) => patterns.iter().any(fits),
        }
    }
}

#[derive(Clone, PartialEq, Eq)]
pub struct Selector {
    commands: CommandSet,
    keys: Patterns<(Vec<u8>, Rights)>,
    channels: Patterns<Vec<u8>>,
    databases: DatabaseSet,
}

/// Building.
impl Selector {
    pub(super) fn nothing() -> Self {
        Self {
            commands: CommandSet::default(),
            keys: Patterns::NONE,
            channels: Patterns::NONE,
            databases: DatabaseSet::All,
        }
    }

    pub(super) fn everything() -> Self {
        Self {
            commands: CommandSet::all(),
            keys: Patterns::All,
            channels: Patterns::All,
            databases: DatabaseSet::All,
        }
    }

    pub(super) fn new(vocabulary: Vocabulary<'_>) -> Self {
        let channels = if vocabulary.all_channels { Patterns::All } else { Patterns::NONE };
        Self { channels, ..Self::nothing() }
    }

    pub(super) fn apply(&mut self, rule: &[u8], table: &CommandTable) -> Result<(), Fault> {
        match &rule.to_ascii_lowercase()[..] {
            b"allkeys" | b"~*" => self.keys = Patterns::All,
            b"resetkeys" => self.keys = Patterns::NONE,
            b"allchannels" | b"&*" => self.channels = Patterns::All,
            b"resetchannels" => self.channels = Patterns::NONE,
            b"alldbs" => self.databases = DatabaseSet::All,
            b"resetdbs" => self.databases = DatabaseSet::Only([].into()),
            [b'd', b'b', b'=', list @ ..] => self.databases = DatabaseSet::parse(list)?,
            b"allcommands" => self.commands = CommandSet::all(),
            b"nocommands" => self.commands = CommandSet::default(),
            [sign @ (b'+' | b'-'), name @ ..] => self.commands.apply(*sign == b'+', name, table)?,
            [b'~', ..] => self.add_keys(&rule[1..], Rights::all())?,
            [b'%', ..] => {
                let tilde = memchr::memchr(b'~', rule).ok_or(Fault::Syntax)?;
                self.add_keys(&rule[tilde + 1..], Rights::parse(&rule[1..tilde])?)?;
            }
            [b'&', ..] => self.add_channels(&rule[1..])?,
            _ => return Err(Fault::Syntax),
        }
        Ok(())
    }

    fn add_keys(&mut self, pattern: &[u8], rights: Rights) -> Result<(), Fault> {
        let Patterns::Only(patterns) = &mut self.keys else { return Err(Fault::AfterAllKeys) };
        match patterns.iter_mut().find(|(known, _)| known == pattern) {
            Some((_, granted)) => *granted |= rights,
            None => patterns.push((one_word(pattern)?.to_vec(), rights)),
        }
        Ok(())
    }

    fn add_channels(&mut self, pattern: &[u8]) -> Result<(), Fault> {
        let Patterns::Only(patterns) = &mut self.channels else {
            return Err(Fault::AfterAllChannels);
        };
        if !patterns.iter().any(|known| known == pattern) {
            patterns.push(one_word(pattern)?.to_vec());
        }
        Ok(())
    }
}

/// Checking.
impl Selector {
    pub(super) fn allows_everything(&self) -> bool {
        self.commands.is_all()
            && self.keys == Patterns::All
            && self.channels == Patterns::All
            && self.databases == DatabaseSet::All
    }

    pub(super) fn reads_any_key(&self) -> bool {
        self.keys.any(|(pattern, rights)| pattern == b"*" && rights.contains(Rights::READ))
    }

    pub(super) fn reads_key(&self, key: &[u8]) -> bool {
        self.keys
            .any(|(pattern, rights)| rights.contains(Rights::READ) && glob::matches(pattern, key))
    }

    /// Whether it has all channels, or starts with the patterns of `other`.
    pub(super) fn has_channels_of(&self, other: &Self) -> bool {
        object::work::step();
        match (&self.channels, &other.channels) {
            (Patterns::All, _) => true,
            (Patterns::Only(own), Patterns::Only(theirs)) => own.starts_with(theirs),
            (Patterns::Only(_), Patterns::All) => false,
        }
    }

    /// A `PSUBSCRIBE` pattern must equal one of the selector's literally.
    pub(super) fn allows_channel(&self, kind: ChannelKind, name: &[u8]) -> bool {
        self.channels.any(|pattern| match kind {
            ChannelKind::Pattern => pattern == name,
            ChannelKind::Channel | ChannelKind::Shard => glob::matches(pattern, name),
        })
    }

    pub(super) fn check(&self, request: Request<'_>) -> Result<(), Denial> {
        let Request { command, argv, .. } = request;
        self.databases.check(request)?;
        if !self.commands.allows(request) && !command.has(Flag::NoAuth) {
            return Err(Denial::Command);
        }
        if self.keys != Patterns::All {
            // If the keys cannot be found, the handler will reject the request before it uses any.
            for (position, flags) in command.find_keys(argv).unwrap_or_default() {
                let needed = Rights::needed_for(flags);
                let grants = |(pattern, rights): &(Vec<u8>, Rights)| {
                    rights.contains(needed) && glob::matches(pattern, &argv[position])
                };
                if !flags.contains(&KeyFlag::NotKey) && !self.keys.any(grants) {
                    return Err(Denial::Key(position));
                }
            }
        }
        let (kind, mut positions) = match command.channels {
            Channels::None => return Ok(()),
            Channels::First => (ChannelKind::Channel, 1..2),
            Channels::Each => (ChannelKind::Channel, 1..argv.len()),
            Channels::EachPattern => (ChannelKind::Pattern, 1..argv.len()),
        };
        let refused = positions.find(|&position| !self.allows_channel(kind, &argv[position]));
        refused.map_or(Ok(()), |position| Err(Denial::Channel(position)))
    }
}

/// Describing, as rules.
impl Selector {
    pub fn command_rules(&self, table: &CommandTable) -> Vec<Vec<u8>> {
        self.commands.describe(table)
    }

    pub fn key_rules(&self) -> Vec<Vec<u8>> {
        let Patterns::Only(patterns) = &self.keys else { return vec![b"~*".into()] };
        let rules = patterns.iter().map(|(pattern, rights)| {
            let prefix = match *rights {
                Rights::READ => "%R~",
                Rights::WRITE => "%W~",
                // No pattern may follow `~*`.
                _ if pattern == b"*" && patterns.len() > 1 => "%RW~",
                _ => "~",
            };
            [prefix.as_bytes(), pattern].concat()
        });
        rules.collect()
    }

    pub fn channel_rules(&self) -> Vec<Vec<u8>> {
        let Patterns::Only(patterns) = &self.channels else { return vec![b"&*".into()] };
        patterns.iter().map(|pattern| [b"&", &pattern[..]].concat()).collect()
    }

    /// Absent if it allows every database.
    pub fn database_rule(&self) -> Option<Vec<u8>> {
        self.databases.rule()
    }

    /// The rules that reproduce this selector, whatever `acl-pubsub-default` says.
    pub(super) fn rules(&self, table: &CommandTable) -> Vec<Vec<u8>> {
        let reset = (self.channels != Patterns::All).then(|| b"resetchannels".to_vec());
        [
            self.key_rules(),
            Vec::from_iter(reset),
            self.channel_rules(),
            Vec::from_iter(self.database_rule()),
            self.command_rules(table),
        ]
        .concat()
    }
}
