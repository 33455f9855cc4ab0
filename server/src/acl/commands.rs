//! The commands that a selector allows, and the rules that produced that set.

use super::Request;
use super::rule::{Fault, one_word};
use crate::spec::{Category, CommandId, CommandTable, is_absent};

#[derive(Clone, PartialEq, Eq)]
enum Target {
    Category(Category),
    /// A container stands for its subcommands too.
    Command(CommandId),
    /// A command that has no subcommands, with this first argument in lower case: `+select|0`.
    FirstArgument(CommandId, Vec<u8>),
    /// What only Redis or Valkey has. The rule is kept for them.
    Absent(Vec<u8>),
}

#[derive(Clone, Default, PartialEq, Eq)]
pub struct CommandSet {
    /// Whether the rules start from `+@all` rather than from `-@all`.
    from_all: bool,
    /// Each rule, and whether it allows or forbids. A later rule wins, and replaces those that it
    /// makes redundant.
    rules: Vec<(bool, Target)>,
    /// For each command, whether the rules have flipped it from the initial `+@all` or `-@all`.
    turned: Vec<bool>,
    first_arguments: Vec<(CommandId, Vec<u8>)>,
}

impl CommandSet {
    pub fn all() -> Self {
        Self { from_all: true, ..Self::default() }
    }

    pub fn is_all(&self) -> bool {
        self.from_all && !self.turned.contains(&true)
    }

    pub fn allows(&self, request: Request<'_>) -> bool {
        let has_argument = |(id, argument): &(CommandId, Vec<u8>)| {
            *id == request.id
                && request.argv.get(1).is_some_and(|it| it.eq_ignore_ascii_case(argument))
        };
        self.from_all != (self.turned.get(request.id.index()) == Some(&true))
            || self.first_arguments.iter().any(has_argument)
    }

    /// Applies `+name` or `-name`. The name is in lower case.
    pub fn apply(&mut self, allows: bool, name: &[u8], table: &CommandTable) -> Result<(), Fault> {
        if name == b"@all" {
            *self = Self { from_all: allows, ..Self::default() };
            return Ok(());
        }
        let target = Target::parse(allows, name, table)?;
        let covered: Vec<CommandId> = match target {
            Target::Category(category) => {
                table.ids().filter(|&id| table[id].is_in(category)).collect()
            }
            Target::Absent(_) => Vec::new(),
            Target::Command(id) => [&[id], table.subcommands(id)].concat(),
            Target::FirstArgument(id, ref argument) => {
                self.first_arguments.retain(|known| (known.0, &known.1) != (id, argument));
                self.first_arguments.push((id, argument.clone()));
                Vec::new()
            }
        };
        self.turned.resize(table.len(), false);
        covered.iter().for_each(|id| self.turned[id.index()] = allows != self.from_all);
        self.first_arguments.retain(|(id, _)| !covered.contains(id));
        self.rules.retain(|(_, earlier)| match (earlier, &target) {
            (Target::Command(id) | Target::FirstArgument(id, _), Target::Command(_)) => {
                !covered.contains(id)
            }
            _ => *earlier != target,
        });
        self.rules.push((allows, target));
        Ok(())
    }

    /// The rules that reproduce this set.
    pub fn describe(&self, table: &CommandTable) -> Vec<Vec<u8>> {
        let sign = |allows| if allows { &b"+"[..] } else { b"-" };
        let rules = self.rules.iter().map(|&(allows, ref target)| match target {
            Target::Category(category) => [sign(allows), b"@", category.name().as_bytes()].concat(),
            Target::Absent(name) => [sign(allows), name].concat(),
            Target::Command(id) => [sign(allows), table[*id].name.as_bytes()].concat(),
            Target::FirstArgument(id, argument) => {
                [b"+", table[*id].name.as_bytes(), b"|", argument].concat()
            }
        });
        [[sign(self.from_all), b"@all"].concat()].into_iter().chain(rules).collect()
    }
}

impl Target {
    /// Rules use a command's original name, whatever `rename-command` has changed it to.
    fn parse(allows: bool, name: &[u8], table: &CommandTable) -> Result<Self, Fault> {
        if is_absent(name) {
            return Ok(Self::Absent(name.to_vec()));
        }
        if let Some(category) = name.strip_prefix(b"@") {
            return Category::from_name(category).map(Self::Category).ok_or(Fault::UnknownCommand);
        }
        if let Some(id) = table.by_own_name(name) {
            return Ok(Self::Command(id));
        }
        let bar = memchr::memrchr(b'|', name).filter(|_| allows).ok_or(Fault::UnknownCommand)?;
        let id = table.by_own_name(&name[..bar]).ok_or(Fault::UnknownCommand)?;
        match &name[bar + 1..] {
            _ if table[id].name.contains('|') => Err(Fault::ArgumentOfSubcommand),
            [] => Err(Fault::Syntax),
            _ if !table.subcommands(id).is_empty() => Err(Fault::UnknownCommand),
            argument => Ok(Self::FirstArgument(id, one_word(argument)?.to_vec())),
        }
    }
}
