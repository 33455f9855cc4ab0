//! The grammar of paths. Spaces may stand between any two tokens.
//!
//! ```text
//! path      = "$" steps
//! steps     = [name | "*"] step...                      the dot may be left out at the start
//! step      = ("." | "..") (name | "*" | brackets) | brackets
//! brackets  = "[" (string "," ... | integer "," ... | slice | "*" | "?" filter) "]"
//! slice     = [integer] ":" [integer] [":" [positive]]
//! filter    = test && ... || ...
//! test      = "(" filter ")" | term [operator term]
//! term      = number | string | true | false | null | "@" steps | "$" steps
//! ```

use std::borrow::Cow;

use super::filter::{Filter, Operator, Term};
use super::{Path, PathText, Step};
use crate::modules::json::tree::{Json, Number};
use crate::spec::Error;

/// Selecting recurses for each step, and for each filter through the whole depth of a document.
const MAX_STEPS: usize = 1024;
const MAX_FILTER_DEPTH: usize = 4;
const MAX_PARENTHESES: usize = 64;
/// How much of a path an error quotes on each side of the fault.
const QUOTED: usize = 200;

/// What was expected, in RedisJSON's words.
const NAME: &str = "<string>, '*'";
const STEP: &str = "EOI, '..'";
const SELECTOR: &str = "'<string>[,<string>,...]', '<number>', ['start:end:steps'], '*'";
const TERM: &str = "decimal, from_current, from_root, boolean_true, boolean_false, null";

pub enum Fault {
    /// With the number of bytes that are left.
    Expected(&'static str, usize),
    TooComplex,
}

impl Fault {
    pub fn explain(self, path: PathText<'_>) -> Error {
        let Self::Expected(expected, left) = self else {
            return Error::new(
                "ERR the path has too many steps, or its filters are nested too deeply",
            );
        };
        let path = path.in_full();
        let (before, after) = path.split_at(path.len() - left);
        let position = before.len();
        let before = &before[before.floor_char_boundary(position.saturating_sub(QUOTED))..];
        let marker = if after.is_empty() { "<<<<----" } else { "---->>>> " };
        let after = &after[..after.floor_char_boundary(QUOTED)];
        Error::format(format_args!(
            "Error occurred on position {position}, \"{before} {marker}{after}\", expected one of the \
             following: {expected}."
        ))
    }
}

type Parsed<T> = Result<T, Fault>;

pub fn path(text: PathText<'_>) -> Parsed<Path<'_>> {
    let rest = if text.is_legacy() { text.0 } else { &text.0[1..] };
    let mut parser = Parser { rest, steps: 0, filters: 0, parentheses: 0 };
    let mut steps = Vec::new();
    if text.is_root() {
        return Ok(Path(steps));
    }
    if text.is_legacy() && !rest.starts_with('.') {
        steps.push(parser.after_dot()?);
    }
    let path = parser.steps(steps)?;
    if parser.peek().is_some() { parser.expected(STEP) } else { Ok(path) }
}

struct Parser<'a> {
    rest: &'a str,
    /// How many steps have been read, and how many of the others are open.
    steps: usize,
    filters: usize,
    parentheses: usize,
}

impl<'a> Parser<'a> {
    fn expected<T>(&self, what: &'static str) -> Parsed<T> {
        Err(Fault::Expected(what, self.rest.len()))
    }

    /// The first byte of the next token.
    fn peek(&mut self) -> Option<u8> {
        self.rest = self.rest.trim_start_matches(' ');
        self.rest.bytes().next()
    }

    fn eat(&mut self, token: &str) -> bool {
        self.peek();
        self.rest.strip_prefix(token).map(|rest| self.rest = rest).is_some()
    }

    fn take(&mut self, len: usize) -> &'a str {
        let taken;
        (taken, self.rest) = self.rest.split_at(len);
        taken
    }

    /// The steps after `steps`.
    fn steps(&mut self, mut steps: Vec<Step<'a>>) -> Parsed<Path<'a>> {
        loop {
            if self.eat("..") {
                steps.extend([Step::Descendants, self.after_dot()?]);
            } else if self.eat(".") || self.peek() == Some(b'[') {
                steps.push(self.after_dot()?);
            } else {
                return Ok(Path(steps));
            }
            self.steps += 1;
            if self.steps > MAX_STEPS {
                return Err(Fault::TooComplex);
            }
        }
    }

    fn after_dot(&mut self) -> Parsed<Step<'a>> {
        if !self.eat("[") {
            return self.bare_step().map_or_else(|| self.expected(NAME), Ok);
        }
        let step = self.selector()?;
        match step {
            _ if self.eat("]") => Ok(step),
            Step::Filter(_) => self.expected("and, or"),
            _ => self.expected("']'"),
        }
    }

    fn bare_step(&mut self) -> Option<Step<'a>> {
        if self.eat("*") {
            return Some(Step::Children);
        }
        let is_letter = |byte: &u8| byte.is_ascii_alphanumeric() || b"_-:/$#%+^`~".contains(byte);
        let len = self.rest.bytes().take_while(is_letter).count();
        (len > 0).then(|| Step::Name(self.take(len).into()))
    }

    /// What stands in brackets.
    fn selector(&mut self) -> Parsed<Step<'a>> {
        if self.eat("*") {
            return Ok(Step::Children);
        }
        if self.eat("?") {
            self.filters += 1;
            let filter = if self.filters > MAX_FILTER_DEPTH {
                Err(Fault::TooComplex)
            } else {
                self.filter()
            };
            self.filters -= 1;
            return Ok(Step::Filter(Box::new(filter?)));
        }
        if let Some(name) = self.string() {
            return self.union(
                Step::Name(name),
                |parser| parser.string().map(Step::Name),
                "<string>",
            );
        }
        match (self.integer(), self.eat(":")) {
            (start, true) => {
                let end = self.integer();
                let has_stride = self.eat(":") && self.peek() != Some(b']');
                if has_stride && !matches!(self.peek(), Some(b'1'..=b'9')) {
                    return self.expected("pos_number");
                }
                let stride = has_stride.then(|| self.integer()).flatten().unwrap_or(1);
                Ok(Step::Slice { start, end, stride: stride as usize })
            }
            (Some(index), _) => {
                self.union(Step::Index(index), |it| it.integer().map(Step::Index), "'<number>'")
            }
            (None, _) => self.expected(SELECTOR),
        }
    }

    fn union(
        &mut self,
        first: Step<'a>,
        next: fn(&mut Self) -> Option<Step<'a>>,
        expected: &'static str,
    ) -> Parsed<Step<'a>> {
        if self.peek() != Some(b',') {
            return Ok(first);
        }
        let mut steps = vec![first];
        while self.eat(",") {
            steps.push(next(self).map_or_else(|| self.expected(expected), Ok)?);
        }
        Ok(Step::Union(steps))
    }

    /// Only the quote and the backslash have escapes.
    fn string(&mut self) -> Option<Cow<'a, str>> {
        let quote = self.peek().filter(|byte| b"\"'".contains(byte))?;
        let (mut unescaped, mut rest) = (None::<String>, &self.rest[1..]);
        loop {
            let plain;
            (plain, rest) = rest.split_at(memchr::memchr2(quote, b'\\', rest.as_bytes())?);
            let escaped = match *rest.as_bytes() {
                [b'\\', escaped, ..] if escaped == quote || escaped == b'\\' => escaped,
                [b'\\', ..] => return None,
                _ => {
                    self.rest = &rest[1..];
                    return Some(unescaped.map_or(plain.into(), |it| (it + plain).into()));
                }
            };
            unescaped.get_or_insert_default().extend(plain.chars().chain([escaped.into()]));
            rest = &rest[2..];
        }
    }

    /// The length of the integer that comes next, which has no needless zero in front.
    fn integer_len(&mut self) -> Option<usize> {
        let sign = usize::from(self.peek() == Some(b'-'));
        let digits = &self.rest.as_bytes()[sign..];
        let len = if digits.first() == Some(&b'0') {
            1
        } else {
            digits.iter().take_while(|it| it.is_ascii_digit()).count()
        };
        (len > 0).then_some(sign + len)
    }

    /// One that is out of range is beyond the end of any array anyway.
    fn integer(&mut self) -> Option<i64> {
        let len = self.integer_len()?;
        let text = self.take(len);
        Some(text.parse().unwrap_or(if text.starts_with('-') { i64::MIN } else { i64::MAX }))
    }

    fn number(&mut self) -> Option<Number> {
        let whole = self.integer_len()?;
        let fraction = self.rest[whole..].strip_prefix('.').unwrap_or_default();
        let digits = fraction.bytes().take_while(u8::is_ascii_digit).count();
        let text = self.take(if digits > 0 { whole + 1 + digits } else { whole });
        text.parse().map(Number::Integer).or_else(|_| text.parse().map(Number::Float)).ok()
    }

    fn filter(&mut self) -> Parsed<Filter<'a>> {
        let mut alternatives = Vec::new();
        while alternatives.is_empty() || self.eat("||") {
            let mut conditions = Vec::new();
            while conditions.is_empty() || self.eat("&&") {
                conditions.push(self.test()?);
            }
            alternatives.push(Filter::All(conditions));
        }
        Ok(Filter::Any(alternatives))
    }

    fn test(&mut self) -> Parsed<Filter<'a>> {
        if self.eat("(") {
            self.parentheses += 1;
            let inner = if self.parentheses > MAX_PARENTHESES {
                Err(Fault::TooComplex)
            } else {
                self.filter()
            }?;
            self.parentheses -= 1;
            return if self.eat(")") { Ok(inner) } else { self.expected("and, or") };
        }
        let left = self.term("single_filter")?;
        match Operator::ALL.iter().find(|(token, _)| self.eat(token)) {
            Some(&(_, operator)) => Ok(Filter::Compare(left, operator, self.term(TERM)?)),
            None => Ok(Filter::Exists(left)),
        }
    }

    fn term(&mut self, expected: &'static str) -> Parsed<Term<'a>> {
        const WORDS: [(&str, Json<'_>); 3] =
            [("true", Json::Bool(true)), ("false", Json::Bool(false)), ("null", Json::Null)];
        if let Some(origin @ (b'@' | b'$')) = self.peek() {
            self.take(1);
            let first = Vec::from_iter(self.bare_step());
            return self.steps(first).map(if origin == b'@' {
                Term::FromHere
            } else {
                Term::FromRoot
            });
        }
        let word = WORDS.iter().find(|(word, _)| self.eat(word)).map(|&(_, value)| value);
        let constant = word.or_else(|| self.number().map(Json::Number)).map(Term::Constant);
        constant
            .or_else(|| self.string().map(Term::String))
            .map_or_else(|| self.expected(expected), Ok)
    }
}
