//! The command table: every row, found by its name in any letter case.

use std::ops::Index;

use resp::Argv;

use super::Command;

/// A few times the number of commands, so that nearly every name is found at the first try.
const SLOTS: usize = 2048;

/// A command's or subcommand's place in the table.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CommandId(u16);

impl CommandId {
    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }
}

pub struct CommandTable {
    /// Sorted by name.
    commands: Vec<Command>,
    subcommands: Vec<Vec<CommandId>>,
    /// What clients call each top-level command. Subcommands and removed commands have nothing.
    spellings: Vec<Option<Vec<u8>>>,
    /// Open addressing over the names of the top-level commands.
    slots: Box<[Option<(Prefix, CommandId)>; SLOTS]>,
}

/// A name's length and its first seven bytes in lower case, in one `u64`. Most names fit whole.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Prefix(u64);

impl Prefix {
    const BYTES: usize = 7;

    /// Works on all the bytes at once: a loop over them would cost more than the rest of a lookup.
    #[inline(always)]
    fn of(name: &[u8]) -> Self {
        const ONES: u64 = u64::MAX / 255;
        let start = &name[..name.len().min(Self::BYTES)];
        // The loads overlap where the name is shorter than they are together.
        let word = match (start.first_chunk(), start.last_chunk(), start.len()) {
            (Some(&head), Some(&tail), len) => {
                u64::from(u32::from_le_bytes(head))
                    | u64::from(u32::from_le_bytes(tail)) << (8 * (len - 4))
            }
            (.., 0) => 0,
            (.., len) => [0, len / 2, len - 1]
                .iter()
                .fold(0, |word, &at| word | u64::from(start[at]) << (8 * at)),
        };
        let at_least = |byte: u8| (word & (ONES * 0x7F)) + ONES * u64::from(0x80 - byte);
        let capitals = at_least(b'A') & !at_least(b'Z' + 1) & !word & (ONES * 0x80);
        Self((word | capitals >> 2) << 8 | name.len().min(255) as u64)
    }

    #[inline]
    fn slot(self) -> usize {
        (self.0.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (64 - SLOTS.ilog2())) as usize
    }
}

impl CommandTable {
    /// The table of `commands`, and their handlers in the order of its IDs.
    pub fn new<H>(mut commands: Vec<(Command, H)>) -> (Self, Box<[H]>) {
        commands.sort_by_key(|(command, _)| command.name);
        let (commands, handlers): (Vec<_>, Vec<_>) = commands.into_iter().unzip();
        assert!(commands.is_sorted_by(|a, b| a.name < b.name), "a command has two rows");
        let subcommands = vec![Vec::new(); commands.len()];
        let spelling = |command: &Command| (command.name_args == 1).then(|| command.name.into());
        let spellings = commands.iter().map(spelling).collect();
        let mut table = Self { commands, subcommands, spellings, slots: Box::new([None; SLOTS]) };
        table.fill_slots();
        for id in table.ids() {
            if let Some((container, _)) = table[id].name.split_once('|') {
                let container =
                    table.by_name(container.as_bytes()).expect("a container sorts first");
                table.subcommands[container.index()].push(id);
            }
        }
        (table, handlers.into())
    }

    fn fill_slots(&mut self) {
        self.slots.fill(None);
        for id in self.ids() {
            let Some(prefix) = self.spellings[id.index()].as_deref().map(Prefix::of) else {
                continue;
            };
            let vacant = (prefix.slot()..).find(|slot| self.slots[slot % SLOTS].is_none());
            self.slots[vacant.expect("the range has no end") % SLOTS] = Some((prefix, id));
        }
    }

    /// Changes what clients call a command. An empty name removes it.
    pub fn rename(&mut self, old: &[u8], new: &[u8]) -> Result<(), String> {
        if super::is_absent(&old.to_ascii_lowercase()) {
            return Ok(());
        }
        let refusal = |cause| format!("Can't rename '{}': {cause}", old.escape_ascii());
        let id = self.by_name(old).ok_or_else(|| refusal("No such command in rename-command"))?;
        if self.by_name(new).is_some_and(|taken| taken != id) {
            return Err(refusal("Target command name already exists"));
        }
        self.spellings[id.index()] = (!new.is_empty()).then(|| new.to_vec());
        self.fill_slots();
        Ok(())
    }

    /// The number of commands and subcommands.
    pub fn len(&self) -> usize {
        self.commands.len()
    }

    /// Every command and subcommand, by name.
    pub fn ids(&self) -> impl Iterator<Item = CommandId> + use<> {
        (0..self.commands.len() as u16).map(CommandId)
    }

    /// The commands that are not subcommands, by name.
    pub fn top_level(&self) -> impl Iterator<Item = CommandId> {
        self.ids().filter(|&id| self.spellings[id.index()].is_some())
    }

    pub fn subcommands(&self, id: CommandId) -> &[CommandId] {
        &self.subcommands[id.index()]
    }

    /// The command or subcommand that a request names.
    #[inline(always)]
    pub fn find(&self, argv: Argv<'_>) -> Option<CommandId> {
        self.descend(self.by_name(argv.get(0)?)?, argv)
    }

    /// Like [`Self::find`], for a replayed command. The server propagates some commands under their
    /// original names, which `rename-command` may have hidden from clients.
    pub fn find_recorded(&self, argv: Argv<'_>) -> Option<CommandId> {
        let name = argv.get(0)?;
        let id = self.by_name(name).or_else(|| self.by_own_name(&name.to_ascii_lowercase()))?;
        self.descend(id, argv).filter(|_| self[id].name_args == 1)
    }

    #[inline]
    fn descend(&self, id: CommandId, argv: Argv<'_>) -> Option<CommandId> {
        if self.subcommands(id).is_empty() || argv.len() == 1 {
            return Some(id);
        }
        self.subcommand(id, &argv[1])
    }

    /// A top-level command.
    #[inline(always)]
    pub fn by_name(&self, name: &[u8]) -> Option<CommandId> {
        let prefix = Prefix::of(name);
        let mut slot = prefix.slot();
        loop {
            let (known, id) = self.slots[slot % SLOTS]?;
            let is_whole = name.len() <= Prefix::BYTES;
            if known == prefix
                && (is_whole
                    || self.spellings[id.index()]
                        .as_ref()
                        .is_some_and(|it| name.eq_ignore_ascii_case(it)))
            {
                return Some(id);
            }
            slot += 1;
        }
    }

    /// A command, or a subcommand written as `container|subcommand`.
    pub fn by_full_name(&self, name: &[u8]) -> Option<CommandId> {
        match memchr::memchr(b'|', name) {
            Some(bar) => self.subcommand(self.by_name(&name[..bar])?, &name[bar + 1..]),
            None => self.by_name(name),
        }
    }

    /// Like [`Self::by_full_name`], for the original name in lower case, before `rename-command`.
    pub fn by_own_name(&self, name: &[u8]) -> Option<CommandId> {
        let index = self.commands.binary_search_by_key(&name, |command| command.name.as_bytes());
        index.ok().map(|index| CommandId(index as u16))
    }

    fn subcommand(&self, container: CommandId, name: &[u8]) -> Option<CommandId> {
        let own_name = |id: CommandId| &self[id].name.as_bytes()[self[container].name.len() + 1..];
        self.subcommands(container)
            .iter()
            .copied()
            .find(|&id| own_name(id).eq_ignore_ascii_case(name))
    }
}

impl Index<CommandId> for CommandTable {
    type Output = Command;

    #[inline]
    fn index(&self, id: CommandId) -> &Command {
        &self.commands[id.index()]
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_prefix_is_the_length_and_the_first_bytes_in_lower_case() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..20_000 {
            let name: Vec<u8> = (0..rng.u8(..10)).map(|_| rng.u8(..)).collect();
            let mut expected = [name.len() as u8, 0, 0, 0, 0, 0, 0, 0];
            expected[1..]
                .iter_mut()
                .zip(&name)
                .for_each(|(byte, sent)| *byte = sent.to_ascii_lowercase());
            assert_eq!(Prefix::of(&name).0, u64::from_le_bytes(expected));
        }
    }
}
