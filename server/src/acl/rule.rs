//! ACL rules: how words group into rules, and the errors in one.

use crate::config::Config;
use crate::spec::CommandTable;

/// The context in which rules are parsed.
#[derive(Clone, Copy)]
pub struct Vocabulary<'a> {
    pub commands: &'a CommandTable,
    /// Whether a new selector starts with every channel: `acl-pubsub-default`.
    pub all_channels: bool,
}

impl<'a> Vocabulary<'a> {
    pub fn new(config: &Config, commands: &'a CommandTable) -> Self {
        Self { commands, all_channels: config.security.all_channels }
    }
}

/// The error texts are Redis's.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub enum Fault {
    #[error("Syntax error")]
    Syntax,
    #[error("Unknown command or category name in ACL")]
    UnknownCommand,
    #[error("Allowing first-arg of a subcommand is not supported")]
    ArgumentOfSubcommand,
    #[error(
        "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not \
         have any effect. Try 'resetkeys' to start with an empty list of patterns"
    )]
    AfterAllKeys,
    #[error(
        "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does \
         not have any effect. Try 'resetchannels' to start with an empty list of channels"
    )]
    AfterAllChannels,
    #[error("The password you are trying to remove from the user does not exist")]
    NoSuchPassword,
    #[error(
        "The password hash must be exactly 64 characters and contain only lowercase hexadecimal \
         characters"
    )]
    BadHash,
    #[error("The provided database ID is out of range")]
    DatabaseOutOfRange,
}

#[derive(Debug)]
pub enum BadRule {
    /// The user's name would not be one word.
    Name,
    /// A selector that starts with this word has no closing parenthesis.
    Unclosed(Vec<u8>),
    Faulty(Vec<u8>, Fault),
}

/// Joins the words from a `(` to the next `)` into one rule.
pub fn group<'a>(mut words: impl Iterator<Item = &'a [u8]>) -> Result<Vec<Vec<u8>>, BadRule> {
    let mut rules = Vec::new();
    while let Some(word) = words.next() {
        let mut rule = word.to_vec();
        while rule.starts_with(b"(") && !rule.ends_with(b")") {
            rule.push(b' ');
            rule.extend(words.next().ok_or_else(|| BadRule::Unclosed(word.to_vec()))?);
        }
        rules.push(rule);
    }
    Ok(rules)
}

pub fn words(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty())
}

/// Accepts a name or a pattern only if it would still be one word in an ACL file.
pub fn one_word(text: &[u8]) -> Result<&[u8], Fault> {
    let breaks = |byte: &u8| matches!(byte, 0 | b' ' | b'\t'..=b'\r');
    if text.iter().any(breaks) { Err(Fault::Syntax) } else { Ok(text) }
}
