//! The notation of the files in `families/`, and random expansion of it.
//!
//! | line | meaning |
//! | --- | --- |
//! | `GETEX <string> [EX <secs>]` | a command |
//! | `name = pattern` | defines `<name>`, for every family |
//! | `setting name default other...` | a setting that some episodes change; commas join those that change together |
//! | `# text` | a comment |
//!
//! | pattern | expands to |
//! | --- | --- |
//! | `word`, `"(\x00"`, `'["a"]'` | itself; only double quotes have escapes |
//! | `<less>`, `<more>` | the signs `<` and `>` |
//! | `<name>`, `<1..9>`, `<ab*40>` | a definition, an integer, a repeated text; also within a word |
//! | `<next>`, `<past>` | a number that rises through the episode; one that it has reached |
//! | `(a \| b)`, `[a \| b]` | one of them; one of them or nothing |
//! | `a...`, `{a}` | `a` once or more; the same after the number of times |
//! | `@30` | nothing: it is the weight of its command or alternative, 10 unless given |

use std::collections::HashMap;
use std::ops::RangeInclusive;

use anyhow::{Context, Result, bail, ensure};
use fastrand::Rng;
use resp::quoting;

use crate::connection::Command;

/// A parsed pattern.
#[derive(Clone)]
pub enum Pattern {
    Text(Vec<u8>),
    Integer(RangeInclusive<i64>),
    Next,
    Past,
    /// Patterns whose expansions are joined into one word.
    Joined(Vec<Pattern>),
    /// Sequences, each with its weight.
    Choice(Vec<(u32, Vec<Pattern>)>),
    Optional(Box<Pattern>),
    Repeated(Box<Pattern>),
    Counted(Box<Pattern>),
}

/// A setting, its default and other values worth trying.
pub struct Setting {
    pub name: String,
    pub default: String,
    pub others: Vec<String>,
}

/// The contents of one file.
pub struct Family {
    pub commands: Pattern,
    pub settings: Vec<Setting>,
}

/// The definitions read so far.
#[derive(Default)]
pub struct Grammar {
    definitions: HashMap<String, Pattern>,
}

impl Grammar {
    /// Reads one file.
    pub fn read(&mut self, text: &str) -> Result<Family> {
        let (mut commands, mut settings) = (Vec::new(), Vec::new());
        for line in text.lines().filter(|line| !line.is_empty() && !line.starts_with('#')) {
            let context = || format!("in `{line}`");
            match line.split(' ').collect::<Vec<_>>()[..] {
                ["setting", name, default, ref others @ ..] => settings.push(Setting {
                    name: name.into(),
                    default: default.into(),
                    others: others.iter().map(|&value| value.into()).collect(),
                }),
                [name, "=", ..] => {
                    let pattern = self.pattern(&line[name.len() + 2..]).with_context(context)?;
                    let earlier = self.definitions.insert(name.into(), pattern);
                    ensure!(earlier.is_none(), "<{name}> is defined twice");
                }
                _ => commands.extend(self.choice(&mut &*line, None).with_context(context)?),
            }
        }
        Ok(Family { commands: Pattern::Choice(commands), settings })
    }

    /// Parses one pattern.
    pub fn pattern(&self, mut text: &str) -> Result<Pattern> {
        self.choice(&mut text, None).map(Pattern::Choice)
    }

    /// Takes alternatives off `rest`, up to the bracket `close` or else the end.
    fn choice(&self, rest: &mut &str, close: Option<char>) -> Result<Vec<(u32, Vec<Pattern>)>> {
        const WEIGHT: u32 = 10;
        let mut alternatives = Vec::new();
        let (mut weight, mut sequence) = (WEIGHT, Vec::new());
        loop {
            let text = rest.trim_start();
            let first = text.chars().next();
            *rest = &text[first.map_or(0, char::len_utf8)..];
            let mut group = |close| self.choice(rest, Some(close)).map(Pattern::Choice);
            let pattern = match first {
                _ if first == close || first == Some('|') => {
                    alternatives.push((weight, std::mem::take(&mut sequence)));
                    if first == close {
                        return Ok(alternatives);
                    }
                    weight = WEIGHT;
                    continue;
                }
                None | Some(')' | ']' | '}') => bail!("unbalanced brackets"),
                Some('(') => group(')')?,
                Some('[') => Pattern::Optional(group(']')?.into()),
                Some('{') => Pattern::Counted(group('}')?.into()),
                Some('"') => {
                    let (quoted, after) = text.split_at(rest.find('"').context("open quote")? + 2);
                    *rest = after;
                    self.word(&quoting::split(quoted.as_bytes())?.concat())?
                }
                Some('\'') => {
                    let quoted;
                    (quoted, *rest) = rest.split_once('\'').context("open quote")?;
                    self.word(quoted.as_bytes())?
                }
                Some(_) => {
                    let word = text.split([' ', '|', ')', ']', '}']).next().unwrap_or(text);
                    let word = word.strip_suffix("...").unwrap_or(word);
                    *rest = &text[word.len()..];
                    if let Some(digits) = word.strip_prefix('@') {
                        weight = digits.parse()?;
                        continue;
                    }
                    self.word(word.as_bytes())?
                }
            };
            sequence.push(match rest.strip_prefix("...") {
                Some(after) => {
                    *rest = after;
                    Pattern::Repeated(pattern.into())
                }
                None => pattern,
            });
        }
    }

    fn word(&self, word: &[u8]) -> Result<Pattern> {
        if !word.contains(&b'<') {
            return Ok(Pattern::Text(word.to_vec()));
        }
        let mut parts = Vec::new();
        for (index, part) in word.split(|byte| b"<>".contains(byte)).enumerate() {
            if index % 2 == 1 {
                parts.push(self.placeholder(str::from_utf8(part)?)?);
            } else if !part.is_empty() {
                parts.push(Pattern::Text(part.to_vec()));
            }
        }
        Ok(if parts.len() == 1 { parts.remove(0) } else { Pattern::Joined(parts) })
    }

    fn placeholder(&self, name: &str) -> Result<Pattern> {
        Ok(match name {
            "next" => Pattern::Next,
            "past" => Pattern::Past,
            "less" => Pattern::Text(b"<".into()),
            "more" => Pattern::Text(b">".into()),
            _ if let Some((low, high)) = name.split_once("..") => {
                Pattern::Integer(low.parse()?..=high.parse()?)
            }
            _ if let Some((text, times)) = name.split_once('*') => {
                Pattern::Text(text.repeat(times.parse()?).into())
            }
            _ => self.definitions.get(name).with_context(|| format!("no <{name}>"))?.clone(),
        })
    }
}

/// The state that expansion draws on.
pub struct Dice {
    pub rng: Rng,
    /// The last value of `<next>`.
    pub counter: u64,
}

impl Dice {
    /// True once in `times`.
    pub fn one_in(&mut self, times: u32) -> bool {
        self.rng.u32(..times) == 0
    }

    /// One expansion of `pattern`.
    pub fn draw(&mut self, pattern: &Pattern) -> Command {
        let mut words = Vec::new();
        self.expand(pattern, &mut words);
        words
    }

    fn expand(&mut self, pattern: &Pattern, out: &mut Command) {
        match pattern {
            Pattern::Text(text) => out.push(text.clone()),
            Pattern::Integer(range) => out.push(self.rng.i64(range.clone()).to_string().into()),
            Pattern::Next => {
                self.counter += 1;
                out.push(self.counter.to_string().into());
            }
            Pattern::Past => out.push(self.rng.u64(..=self.counter).to_string().into()),
            Pattern::Joined(parts) => {
                out.push(parts.iter().flat_map(|part| self.draw(part).concat()).collect());
            }
            Pattern::Choice(alternatives) => {
                let mut ticket = self.rng.u32(..alternatives.iter().map(|a| a.0).sum::<u32>());
                for (weight, sequence) in alternatives {
                    match ticket.checked_sub(*weight) {
                        Some(rest) => ticket = rest,
                        None => return sequence.iter().for_each(|part| self.expand(part, out)),
                    }
                }
            }
            Pattern::Optional(inner) if self.rng.u8(..5) < 2 => self.expand(inner, out),
            Pattern::Optional(_) => {}
            Pattern::Repeated(inner) | Pattern::Counted(inner) => {
                let most = if self.one_in(10) { 12 } else { 3 };
                let times = self.rng.u8(1..=most);
                if matches!(pattern, Pattern::Counted(_)) {
                    out.push(times.to_string().into());
                }
                (0..times).for_each(|_| self.expand(inner, out));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn expansions(text: &str) -> BTreeSet<String> {
        let family = Grammar::default().read(text).unwrap();
        let mut dice = Dice { rng: Rng::with_seed(1), counter: 0 };
        (0..300)
            .map(|_| String::from_utf8(dice.draw(&family.commands).join(&b' ')).unwrap())
            .collect()
    }

    #[test]
    fn expands_every_alternative() {
        let all = expansions("key = k<0..1>\nGET <key> [\"(<x*2>\" | @0 never]");
        assert_eq!(Vec::from_iter(all), ["GET k0", "GET k0 (xx", "GET k1", "GET k1 (xx"]);
    }

    #[test]
    fn counts_repetitions() {
        assert!(expansions("A {k} v...").contains("A 2 k k v v v"));
    }

    #[test]
    fn refuses_faulty_lines() {
        for line in ["A (b", "A b]", "A <unknown>", "A \"b", "a = 1\na = 2"] {
            assert!(Grammar::default().read(line).is_err(), "{line}");
        }
    }
}
