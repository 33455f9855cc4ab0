//! A command's arguments as `COMMAND DOCS` gives them, and which of them may still be typed.

use std::fmt;

use resp::Frame;

use super::catalog::text;
use crate::reply::Reply;

pub struct Argument {
    /// The keyword that it starts with, or nothing.
    token: String,
    form: Form,
    is_optional: bool,
    repeats: Repeats,
}

enum Form {
    /// Nothing follows the token.
    Flag,
    /// One word, which has this name.
    Value(String),
    OneOf(Vec<Argument>),
    Block(Vec<Argument>),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Repeats {
    No,
    AfterToken,
    WithToken,
}

type Words<'a> = &'a [Vec<u8>];

/// What may follow `typed`, as a manual writes it.
pub fn rest(arguments: &[Argument], mut typed: Words<'_>) -> String {
    let left = take_all(arguments, &mut typed);
    // After a word that fits nowhere, no more of them would help.
    if typed.is_empty() { left.join(" ") } else { String::new() }
}

/// Takes the words that belong to `arguments`, and returns those arguments that are left. Options with
/// a token may come in any order.
fn take_all(arguments: &[Argument], typed: &mut Words<'_>) -> Vec<String> {
    let mut left = Vec::from_iter(arguments);
    let mut open = Vec::new();
    while let [word, ..] = typed {
        let reach = left.iter().position(|it| !it.is_optional).map_or(left.len(), |at| at + 1);
        let by_token = left[..reach].iter().position(|it| it.starts_with(word));
        let by_place = || left[..reach].iter().position(|it| it.takes_any_word());
        let Some(index) = by_token.or_else(by_place) else { break };
        let argument = left.remove(index);
        if !argument.is_optional {
            left.drain(..index);
        }
        open = argument.take_repeated(typed, &left);
        open.extend(argument.repetition());
    }
    open.into_iter().chain(left.iter().map(ToString::to_string)).collect()
}

impl Argument {
    /// Those of a command, a block or a choice.
    pub fn all_of(docs: &Frame) -> Vec<Self> {
        docs.field("arguments").map_or(&[][..], Frame::elements).iter().map(Self::new).collect()
    }

    fn new(docs: &Frame) -> Self {
        let flags = docs.field("flags").map_or(&[][..], Frame::elements);
        let is = |flag: &str| flags.iter().any(|one| one.bytes() == flag.as_bytes());
        let form = match text(docs, "type").as_str() {
            "pure-token" => Form::Flag,
            "oneof" => Form::OneOf(Self::all_of(docs)),
            "block" => Form::Block(Self::all_of(docs)),
            _ if docs.field("display_text").is_some() => Form::Value(text(docs, "display_text")),
            _ => Form::Value(text(docs, "name")),
        };
        let repeats = match (is("multiple"), is("multiple_token")) {
            (false, _) => Repeats::No,
            (true, false) => Repeats::AfterToken,
            (true, true) => Repeats::WithToken,
        };
        Self { token: text(docs, "token"), form, is_optional: is("optional"), repeats }
    }

    /// The parts with which it may start, if it has no token.
    fn heads(&self) -> &[Self] {
        match &self.form {
            Form::OneOf(choices) if self.token.is_empty() => choices,
            Form::Block(parts) if self.token.is_empty() => {
                let first = parts.iter().position(|it| !it.is_optional);
                &parts[..first.map_or(parts.len(), |at| at + 1)]
            }
            _ => &[],
        }
    }

    fn starts_with(&self, word: &[u8]) -> bool {
        (!word.is_empty() && self.token.as_bytes().eq_ignore_ascii_case(word))
            || self.heads().iter().any(|it| it.starts_with(word))
    }

    fn takes_any_word(&self) -> bool {
        (self.token.is_empty() && matches!(self.form, Form::Value(_)))
            || self.heads().iter().any(Self::takes_any_word)
    }

    /// Takes the words of all its occurrences, up to the token of one of the `later` arguments, and
    /// returns what is missing of the last.
    fn take_repeated(&self, typed: &mut Words<'_>, later: &[&Self]) -> Vec<String> {
        let comes_again = |word: &Vec<u8>| match self.repeats {
            Repeats::No => false,
            Repeats::WithToken => self.starts_with(word),
            Repeats::AfterToken => !later.iter().any(|it| it.starts_with(word)),
        };
        let mut before = typed.len();
        let mut missing = self.take(typed, true);
        while typed.len() < before && typed.first().is_some_and(comes_again) {
            before = typed.len();
            missing = self.take(typed, self.repeats == Repeats::WithToken);
        }
        missing
    }

    /// Takes the words of one occurrence, and returns what is missing of that.
    fn take(&self, typed: &mut Words<'_>, has_token: bool) -> Vec<String> {
        if has_token && !self.token.is_empty() {
            typed.split_off_first();
        }
        match (&self.form, typed.first()) {
            (Form::Flag, _) => Vec::new(),
            (_, None) => vec![self.form.to_string()],
            (Form::Value(_), _) => {
                typed.split_off_first();
                Vec::new()
            }
            (Form::Block(parts), _) => take_all(parts, typed),
            (Form::OneOf(choices), Some(word)) => {
                let named = choices.iter().find(|it| it.starts_with(word));
                let choice = named.or_else(|| choices.iter().find(|it| it.takes_any_word()));
                choice.map_or(Vec::new(), |it| take_all(std::slice::from_ref(it), typed))
            }
        }
    }

    fn once(&self) -> String {
        format!("{} {}", self.token, self.form).trim().into()
    }

    /// `[key ...]`
    fn repetition(&self) -> Option<String> {
        match self.repeats {
            Repeats::No => None,
            Repeats::AfterToken => Some(format!("[{} ...]", self.form)),
            Repeats::WithToken => Some(format!("[{} ...]", self.once())),
        }
    }
}

impl fmt::Display for Form {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let join =
            |all: &[Argument], gap| Vec::from_iter(all.iter().map(ToString::to_string)).join(gap);
        match self {
            Self::Flag => Ok(()),
            Self::Value(name) => f.write_str(name),
            Self::OneOf(choices) => f.write_str(&join(choices, "|")),
            Self::Block(parts) => f.write_str(&join(parts, " ")),
        }
    }
}

impl fmt::Display for Argument {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let all = Vec::from_iter([self.once()].into_iter().chain(self.repetition())).join(" ");
        if self.is_optional { write!(f, "[{all}]") } else { f.write_str(&all) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn required(token: &str, form: Form) -> Argument {
        Argument { token: token.into(), form, is_optional: false, repeats: Repeats::No }
    }

    fn optional(token: &str, form: Form) -> Argument {
        Argument { is_optional: true, ..required(token, form) }
    }

    fn value(name: &str) -> Form {
        Form::Value(name.into())
    }

    #[test]
    fn a_hint_moves_on_past_what_has_been_typed() {
        let pair = Form::Block(vec![required("", value("field")), required("", value("value"))]);
        let arguments = [
            required("", value("key")),
            optional("", Form::OneOf(vec![required("NX", Form::Flag), required("XX", Form::Flag)])),
            optional("EX", value("seconds")),
            Argument { repeats: Repeats::AfterToken, ..required("", pair) },
            optional("GET", Form::Flag),
        ];
        for (typed, expected) in [
            ("", "key [NX|XX] [EX seconds] field value [field value ...] [GET]"),
            ("k ex", "seconds [NX|XX] field value [field value ...] [GET]"),
            ("k ex 5 xx", "field value [field value ...] [GET]"),
            ("k f", "value [field value ...] [GET]"),
            ("k nx f v g w", "[field value ...] [GET]"),
            ("k f v get", ""),
        ] {
            let words = Vec::from_iter(typed.split_whitespace().map(Vec::from));
            assert_eq!(rest(&arguments, &words), expected, "{typed}");
        }
    }
}
