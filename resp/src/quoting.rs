//! Redis's quoting, shared by inline commands, configuration files and the client's prompt.

/// A quote is never closed, or is followed by something other than a space.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("unbalanced quotes")]
pub struct UnbalancedQuotes;

/// Splits a line into words.
///
/// Double quotes take `\n`, `\r`, `\t`, `\b`, `\a` and `\xHH`; single quotes take only `\'`.
/// A NUL byte ends the line.
pub fn split(line: &[u8]) -> Result<Vec<Vec<u8>>, UnbalancedQuotes> {
    let mut rest = &line[..memchr::memchr(0, line).unwrap_or(line.len())];
    let mut words = Vec::new();
    while let Some(start) = rest.iter().position(|&byte| !is_space(byte)) {
        rest = &rest[start..];
        let bare = rest.iter().position(|byte| b" \n\r\t\"'".contains(byte)).unwrap_or(rest.len());
        let mut word = rest[..bare].to_vec();
        rest = match &rest[bare..] {
            [mark @ (b'"' | b'\''), inside @ ..] => unquote(*mark, inside, &mut word)?,
            after => after,
        };
        words.push(word);
    }
    Ok(words)
}

/// Moves the text up to the closing `mark` into `word` and returns what follows the mark.
fn unquote<'a>(
    mark: u8,
    mut rest: &'a [u8],
    word: &mut Vec<u8>,
) -> Result<&'a [u8], UnbalancedQuotes> {
    loop {
        let (byte, after) = match (mark, rest) {
            (b'"', [b'\\', b'x', high, low, after @ ..])
                if let (Some(high), Some(low)) = (hex_digit(*high), hex_digit(*low)) =>
            {
                (high << 4 | low, after)
            }
            (b'"', [b'\\', letter, after @ ..]) => {
                let escape = ESCAPES.iter().find(|(known, _)| known == letter);
                (escape.map_or(*letter, |&(_, byte)| byte), after)
            }
            (b'\'', [b'\\', b'\'', after @ ..]) => (b'\'', after),
            (_, [byte, after @ ..]) if *byte == mark => {
                let ends_word = after.first().is_none_or(|&next| is_space(next));
                return if ends_word { Ok(after) } else { Err(UnbalancedQuotes) };
            }
            (_, [byte, after @ ..]) => (*byte, after),
            (_, []) => return Err(UnbalancedQuotes),
        };
        word.push(byte);
        rest = after;
    }
}

/// Writes `bytes` in double quotes as printable ASCII, so that [`split`] reads them back.
pub fn quote(bytes: &[u8]) -> String {
    let mut text = String::with_capacity(bytes.len() + 2);
    text.push('"');
    for &byte in bytes {
        if let Some(&(letter, _)) = ESCAPES.iter().find(|(_, escaped)| *escaped == byte) {
            text.extend(['\\', char::from(letter)]);
        } else if byte == b' ' || byte.is_ascii_graphic() {
            text.push(char::from(byte));
        } else {
            text.push_str(&format!("\\x{byte:02x}"));
        }
    }
    text.push('"');
    text
}

/// Like [`quote`], but a word that [`split`] would read back as it is stays bare.
pub fn quote_if_needed(word: &[u8]) -> String {
    let is_plain = |byte: &u8| byte.is_ascii_graphic() && !b"\"'\\".contains(byte);
    match word {
        [_, ..] if word.iter().all(is_plain) => String::from_utf8_lossy(word).into(),
        _ => quote(word),
    }
}

/// The letter after a backslash, and the byte that it stands for.
const ESCAPES: [(u8, u8); 7] = [
    (b'n', b'\n'),
    (b'r', b'\r'),
    (b't', b'\t'),
    (b'b', 8),
    (b'a', 7),
    (b'"', b'"'),
    (b'\\', b'\\'),
];

fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t'..=b'\r')
}

fn hex_digit(byte: u8) -> Option<u8> {
    char::from(byte).to_digit(16).map(|digit| digit as u8)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn splits_words_and_quotes() {
        let words = split(br#"  set a"b c" 'it\'s \n' "\x41\xZ\n" "" "#).unwrap();
        assert_eq!(words, [&b"set"[..], b"ab c", br"it's \n", b"AxZ\n", b""]);
    }

    #[test]
    fn refuses_open_and_glued_quotes() {
        for line in [&br#"a "b"#[..], b"'b", br#""a"b"#, br#""a\""#] {
            assert_eq!(split(line), Err(UnbalancedQuotes));
        }
    }

    #[test]
    fn only_words_that_need_quotes_get_them() {
        let words = [&b"a-1"[..], b"", b"a b", b"it's"].map(quote_if_needed);
        assert_eq!(words.join(" "), r#"a-1 "" "a b" "it's""#);
    }

    #[test]
    fn every_byte_survives_quoting() {
        let bytes: Vec<u8> = (0..=255).collect();
        assert_eq!(split(quote(&bytes).as_bytes()).unwrap(), [bytes]);
    }
}
