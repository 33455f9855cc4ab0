//! The databases that a selector allows: Valkey's rules `db=1,2`, `alldbs` and `resetdbs`.

use std::collections::BTreeSet;

use object::number::parse_integer;

use super::rule::Fault;
use super::{Denial, Request};
use crate::spec::Databases;

#[derive(Clone, PartialEq, Eq)]
pub(super) enum DatabaseSet {
    All,
    Only(BTreeSet<usize>),
}

impl DatabaseSet {
    /// Reads what follows `db=`. The numbers need not exist, since `databases` may be raised.
    pub fn parse(list: &[u8]) -> Result<Self, Fault> {
        let number = |digits| {
            let number = str::from_utf8(digits).ok().and_then(|it| it.parse::<i64>().ok());
            match number.ok_or(Fault::Syntax)? {
                number @ 0..=0x7FFF_FFFF => Ok(number as usize),
                _ => Err(Fault::DatabaseOutOfRange),
            }
        };
        list.split(|&byte| byte == b',').map(number).collect::<Result<_, _>>().map(Self::Only)
    }

    pub fn check(&self, Request { command, argv, db, .. }: Request<'_>) -> Result<(), Denial> {
        let Self::Only(allowed) = self else { return Ok(()) };
        if command.databases == Databases::All
            || (command.uses_selected_database() && !allowed.contains(&db))
        {
            return Err(Denial::Database(0));
        }
        // The handler rejects what is no number.
        let is_refused = |&position: &usize| {
            let number = parse_integer(&argv[position]).and_then(|it| usize::try_from(it).ok());
            number.is_some_and(|number| !allowed.contains(&number))
        };
        command.find_databases(argv).find(is_refused).map_or(Ok(()), |at| Err(Denial::Database(at)))
    }

    /// The rule that makes it, unless it allows all as a new selector does.
    pub fn rule(&self) -> Option<Vec<u8>> {
        let Self::Only(allowed) = self else { return None };
        let numbers: Vec<_> = allowed.iter().map(usize::to_string).collect();
        Some(if allowed.is_empty() {
            "resetdbs".into()
        } else {
            format!("db={}", numbers.join(",")).into()
        })
    }
}
