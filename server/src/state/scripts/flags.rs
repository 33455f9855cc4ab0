//! The flags that a script declares, so that the gates can check it before it runs.

use std::borrow::Cow;

use resp::{Argv, quoting};

use super::Scripting;
use crate::spec::{Command, Error, Flag};

bitflags::bitflags! {
    #[derive(Clone, Copy, Default, PartialEq, Eq)]
    pub struct Flags: u8 {
        const NO_WRITES = 1;
        const ALLOW_OOM = 1 << 1;
        const ALLOW_STALE = 1 << 2;
        const NO_CLUSTER = 1 << 3;
        const ALLOW_CROSS_SLOT_KEYS = 1 << 4;
    }
}

/// In the order of the bits.
const NAMES: [&str; 5] =
    ["no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"];

impl Flags {
    pub fn named(name: &[u8]) -> Option<Self> {
        let bit = NAMES.iter().position(|known| known.as_bytes() == name)?;
        Self::from_bits(1 << bit)
    }

    pub fn names(self) -> Vec<&'static str> {
        self.iter().map(|flag| NAMES[flag.bits().ilog2() as usize]).collect()
    }
}

/// Splits a source that starts with `#!` before its first newline, so that lines keep their
/// numbers.
pub fn split_first_line(source: &[u8]) -> Option<(&[u8], &[u8])> {
    memchr::memchr(b'\n', source).map(|end| source.split_at(end))
}

/// The flags in a script's shebang, if it has one, and its code.
pub fn parse_shebang(source: &[u8]) -> Result<(Option<Flags>, &[u8]), Error> {
    if !source.starts_with(b"#!") {
        return Ok((None, source));
    }
    let (line, code) = split_first_line(source).ok_or(Error::new("ERR Invalid script shebang"))?;
    let argv = quoting::split(line).unwrap_or_default();
    let (engine, options) =
        argv.split_first().ok_or(Error::new("ERR Invalid engine in script shebang"))?;
    if engine != b"#!lua" {
        return Err(Error::quoting("ERR Unexpected engine in script shebang: ", engine, ""));
    }
    let mut flags = Flags::empty();
    for option in options {
        let unknown = || Error::quoting("ERR Unknown lua shebang option: ", option, "");
        let names = option.strip_prefix(b"flags=").ok_or_else(unknown)?;
        for name in names.split(|&byte| byte == b',').filter(|_| !names.is_empty()) {
            let unknown = || Error::quoting("ERR Unexpected flag in script shebang: ", name, "");
            flags |= Flags::named(name).ok_or_else(unknown)?;
        }
    }
    Ok((Some(flags), code))
}

impl Scripting {
    /// The command row that the gates check a request against. For a script with flags, it reflects
    /// those: whether it writes, needs memory, or accepts stale data.
    #[inline(always)]
    pub fn row_for<'a>(&self, command: &'a Command, argv: Argv<'_>) -> Cow<'a, Command> {
        if command.has(Flag::RunsScript) {
            Cow::Owned(self.script_row(command, argv))
        } else {
            Cow::Borrowed(command)
        }
    }

    #[inline(never)]
    fn script_row(&self, command: &Command, argv: Argv<'_>) -> Command {
        match self.declared(command, argv) {
            Some(flags) => adjusted(*command, flags),
            // Only a script that says so may run on stale data.
            None => command.with(Flag::Stale, false),
        }
    }

    fn declared(&self, command: &Command, argv: Argv<'_>) -> Option<Flags> {
        let script = argv.get(1)?;
        match command.name {
            "eval" | "eval_ro" => parse_shebang(script).ok()?.0,
            "evalsha" | "evalsha_ro" => self.cache.peek(script)?.program.flags,
            _ => self.functions.find(script)?.flags,
        }
    }
}

fn adjusted(command: Command, flags: Flags) -> Command {
    let writes = !flags.contains(Flags::NO_WRITES) && !command.has(Flag::ReadOnly);
    command
        .with(Flag::MayReplicate, false)
        .with(Flag::Write, writes)
        .with(Flag::DenyOom, writes && !flags.contains(Flags::ALLOW_OOM))
        .with(Flag::Stale, flags.contains(Flags::ALLOW_STALE))
}
