//! `cjson.decode`. Strings are bytes: nothing checks that they are UTF-8.

use std::borrow::Cow;

use object::number::parse_double;

use super::{ARRAY_MARK, ESCAPES, Setting, sole_argument};
use crate::lua::Host;
use crate::lua::libraries::MAX_DEPTH;
use crate::lua::vm::{Lua, MAX_TABLE, Returns, Thrown, Value};

pub fn decode(lua: &mut Lua<'_>, _: &mut dyn Host) -> Returns {
    sole_argument(lua)?;
    let text = lua.text_argument(1)?;
    if matches!(*text, [0, _, ..] | [_, 0, ..]) {
        return Err(lua.fail("JSON parser does not support UTF-16 or UTF-32"));
    }
    let mut decoder = Decoder {
        text: &text,
        at: 0,
        token_start: 0,
        max_depth: Setting::DecodeDepth.get(lua).min(MAX_DEPTH),
        lax_numbers: Setting::DecodeInvalid.get(lua) == 1,
        marks_arrays: Setting::MarkArrays.get(lua) == 1,
    };
    let first = decoder.token();
    decoder.push_value(lua, first, 0)?;
    match decoder.token() {
        Token::End => Ok(1),
        other => Err(decoder.expected(lua, "the end", &other)),
    }
}

enum Token<'a> {
    /// One of `{}[]:,`.
    Mark(u8),
    String(Cow<'a, [u8]>),
    Scalar(Value<'static>),
    End,
    Invalid(&'static str),
}

impl Token<'_> {
    /// Its name in error texts.
    fn name(&self) -> &'static str {
        match self {
            Self::Mark(b'{') => "T_OBJ_BEGIN",
            Self::Mark(b'}') => "T_OBJ_END",
            Self::Mark(b'[') => "T_ARR_BEGIN",
            Self::Mark(b']') => "T_ARR_END",
            Self::Mark(b':') => "T_COLON",
            Self::Mark(_) => "T_COMMA",
            Self::String(_) => "T_STRING",
            Self::Scalar(Value::Number(_)) => "T_NUMBER",
            Self::Scalar(Value::Boolean(_)) => "T_BOOLEAN",
            Self::Scalar(_) => "T_NULL",
            Self::End => "T_END",
            Self::Invalid(reason) => reason,
        }
    }
}

struct Decoder<'a> {
    text: &'a [u8],
    at: usize,
    /// Where the last token began, or where it went wrong.
    token_start: usize,
    max_depth: usize,
    /// Whether hexadecimal, NaN, infinity, a plus and leading zeros are accepted.
    lax_numbers: bool,
    marks_arrays: bool,
}

/// Values.
impl Decoder<'_> {
    fn push_value(
        &mut self,
        lua: &mut Lua<'_>,
        first: Token<'_>,
        depth: usize,
    ) -> Result<(), Thrown> {
        match first {
            Token::String(bytes) => drop(lua.push(&*bytes)),
            Token::Scalar(value) => drop(lua.push(value)),
            Token::Mark(b'{' | b'[') if depth == self.max_depth => {
                let place = format!("({}) at character {}", depth + 1, self.at);
                return Err(lua.fail(format!("Found too many nested data structures {place}")));
            }
            Token::Mark(b'{') => self.push_table(lua, b'}', depth + 1)?,
            Token::Mark(b'[') => self.push_table(lua, b']', depth + 1)?,
            other => return Err(self.expected(lua, "value", &other)),
        }
        Ok(())
    }

    fn push_table(&mut self, lua: &mut Lua<'_>, closer: u8, depth: usize) -> Result<(), Thrown> {
        lua.reserve(4)?;
        let table = lua.push_table(0, 0);
        if self.marks_arrays && closer == b']' {
            // One metatable each, or a script could change those of the next.
            let metatable = lua.push_table(0, 1);
            lua.set(metatable, ARRAY_MARK, true);
            lua.set_metatable(table);
        }
        let mut token = self.token();
        if matches!(token, Token::Mark(mark) if mark == closer) {
            return Ok(());
        }
        for position in 1..=MAX_TABLE {
            if closer == b']' {
                self.push_value(lua, token, depth)?;
                lua.set_element(table, position);
            } else {
                self.push_member(lua, &token, depth)?;
                lua.set_pair(table)?;
            }
            token = match self.token() {
                Token::Mark(b',') => self.token(),
                Token::Mark(mark) if mark == closer => return Ok(()),
                other if closer == b']' => {
                    return Err(self.expected(lua, "comma or array end", &other));
                }
                other => return Err(self.expected(lua, "comma or object end", &other)),
            };
        }
        Err(lua.fail("table overflow"))
    }

    /// Pushes a name and its value.
    fn push_member(
        &mut self,
        lua: &mut Lua<'_>,
        first: &Token<'_>,
        depth: usize,
    ) -> Result<(), Thrown> {
        let Token::String(name) = first else {
            return Err(self.expected(lua, "object key string", first));
        };
        lua.push(&**name);
        match self.token() {
            Token::Mark(b':') => {
                let first = self.token();
                self.push_value(lua, first, depth)
            }
            other => Err(self.expected(lua, "colon", &other)),
        }
    }

    fn expected(&self, lua: &mut Lua<'_>, wanted: &str, found: &Token<'_>) -> Thrown {
        let found = found.name();
        let character = self.token_start + 1;
        lua.fail(format!("Expected {wanted} but found {found} at character {character}"))
    }
}

/// Tokens.
impl<'a> Decoder<'a> {
    fn token(&mut self) -> Token<'a> {
        self.at += self.rest().iter().take_while(|byte| b" \t\n\r".contains(byte)).count();
        self.token_start = self.at;
        let (length, token) = match self.rest() {
            [] | [0, ..] => (0, Token::End),
            [mark @ (b'{' | b'}' | b'[' | b']' | b':' | b','), ..] => (1, Token::Mark(*mark)),
            [b'"', ..] => {
                return self.string().map(Token::String).unwrap_or_else(|reason| {
                    self.token_start = self.at;
                    Token::Invalid(reason)
                });
            }
            rest if rest.starts_with(b"true") => (4, Token::Scalar(Value::Boolean(true))),
            rest if rest.starts_with(b"false") => (5, Token::Scalar(Value::Boolean(false))),
            rest if rest.starts_with(b"null") => (4, Token::Scalar(Value::Null)),
            rest @ [b'-' | b'0'..=b'9', ..] => self.number(rest),
            rest if self.lax_numbers && is_lax_number(rest) => self.number(rest),
            _ => (0, Token::Invalid("invalid token")),
        };
        self.at += length;
        token
    }

    fn rest(&self) -> &'a [u8] {
        &self.text[self.at..]
    }

    fn number(&self, text: &[u8]) -> (usize, Token<'a>) {
        match leading_number(text).filter(|_| self.lax_numbers || !is_lax_number(text)) {
            Some((length, number)) => (length, Token::Scalar(Value::Number(number))),
            None => (0, Token::Invalid("invalid number")),
        }
    }

    fn string(&mut self) -> Result<Cow<'a, [u8]>, &'static str> {
        self.at += 1;
        let mut unescaped = Vec::new();
        loop {
            let rest = self.rest();
            let (plain, rest) =
                rest.split_at(memchr::memchr3(b'"', b'\\', 0, rest).unwrap_or(rest.len()));
            self.at += plain.len();
            if rest.starts_with(b"\"") && unescaped.is_empty() {
                self.at += 1;
                return Ok(plain.into());
            }
            unescaped.extend_from_slice(plain);
            self.at += match rest {
                [b'"', ..] => {
                    self.at += 1;
                    return Ok(unescaped.into());
                }
                [b'\\', b'u', ..] => {
                    let character = unicode_escape(rest).ok_or("invalid unicode escape code")?;
                    unescaped.extend(character.encode_utf8(&mut [0; 4]).bytes());
                    6 * character.len_utf16()
                }
                [b'\\', rest @ ..] => {
                    let escape = ESCAPES.iter().find(|(letter, _)| rest.first() == Some(letter));
                    unescaped.push(escape.ok_or("invalid escape code")?.1);
                    2
                }
                _ => return Err("unexpected end of string"),
            };
        }
    }
}

/// The character that one `\uXXXX` stands for, or a surrogate pair of them.
fn unicode_escape(text: &[u8]) -> Option<char> {
    let unit = |escape: &[u8]| {
        let mut digits =
            escape.strip_prefix(b"\\u")?.iter().map(|&digit| char::from(digit).to_digit(16));
        digits.try_fold(0, |unit, digit| Some(unit << 4 | digit? as u16))
    };
    char::decode_utf16(text.chunks_exact(6).map_while(unit)).next()?.ok()
}

fn starts_with_word(text: &[u8], word: &str) -> bool {
    text.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word.as_bytes()))
}

/// Whether a text starts as a number that C reads and JSON forbids.
fn is_lax_number(text: &[u8]) -> bool {
    let unsigned = text.strip_prefix(b"-").unwrap_or(text);
    text.starts_with(b"+")
        || matches!(unsigned, [b'0', b'x' | b'X' | b'0'..=b'9', ..])
        || ["inf", "nan"].iter().any(|word| starts_with_word(unsigned, word))
}

/// The length and the value of the longest start of a text that is a number.
fn leading_number(text: &[u8]) -> Option<(usize, f64)> {
    let skip = |from: usize, set: &[u8]| {
        from + usize::from(text.get(from).is_some_and(|it| set.contains(it)))
    };
    let start = skip(0, b"+-");
    let word =
        ["infinity", "inf", "nan"].into_iter().find(|word| starts_with_word(&text[start..], word));
    let is_hex =
        matches!(&text[start..], [b'0', b'x' | b'X', digit, ..] if digit.is_ascii_hexdigit());
    let digits = |from: usize, radix| {
        from + text[from..].iter().take_while(|&&byte| char::from(byte).is_digit(radix)).count()
    };
    let (first, radix, exponent_letters) =
        if is_hex { (start + 2, 16, b"pP") } else { (start, 10, b"eE") };
    let mut end = digits(skip(digits(first, radix), b"."), radix);
    if skip(end, exponent_letters) > end {
        let exponent = skip(end + 1, b"+-");
        end = Some(digits(exponent, 10)).filter(|&after| after > exponent).unwrap_or(end);
    }
    let number = &text[..word.map_or(end, |word| start + word.len())];
    let value =
        if is_hex { parse_double(number)? } else { str::from_utf8(number).ok()?.parse().ok()? };
    Some((number.len(), value))
}
