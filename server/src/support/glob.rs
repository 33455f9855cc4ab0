//! Redis's glob patterns: `*`, `?`, `[a-z]`, `[^a]` and `\` to escape.
//!
//! Only the last star is ever retried, so matching takes at most pattern × text steps.

/// As in Redis, nothing matches a pattern with more runs of stars than this before its end.
const MAX_STARS: usize = 1000;

/// Whether `text` matches `pattern`.
pub fn matches(mut pattern: &[u8], mut text: &[u8]) -> bool {
    let mut retry = None::<(&[u8], &[u8])>;
    let mut stars = 0;
    loop {
        match (pattern, text) {
            ([b'*'], _) | ([], []) => return true,
            ([b'*', b'*', ..], _) => pattern = &pattern[1..],
            ([b'*', ..], _) if stars == MAX_STARS => return false,
            ([b'*', after @ ..], _) => {
                pattern = after;
                retry = Some((after, text));
                stars += 1;
            }
            (_, [byte, rest @ ..]) if let Some(after) = match_one(pattern, *byte) => {
                pattern = after;
                text = rest;
            }
            _ => {
                let Some((after_star, [_, rest @ ..])) = retry else { return false };
                pattern = after_star;
                text = rest;
                retry = Some((after_star, rest));
            }
        }
    }
}

/// Whether `KEYS` or a scan returns `name`. As in Redis, only a lone star selects the empty name.
pub fn selects(pattern: &[u8], name: &[u8]) -> bool {
    if name.is_empty() { matches!(pattern, b"" | b"*") } else { matches(pattern, name) }
}

/// Whether `name` matches `pattern`, ignoring case.
pub fn matches_name(pattern: &[u8], name: &str) -> bool {
    matches(&pattern.to_ascii_lowercase(), name.as_bytes())
}

/// The rest of the pattern, if its first element matches `byte`.
fn match_one(pattern: &[u8], byte: u8) -> Option<&[u8]> {
    let (matched, rest) = match pattern {
        [] => return None,
        [b'?', rest @ ..] => (true, rest),
        [b'[', b'^', class @ ..] => {
            let (found, rest) = match_class(class, byte);
            (!found, rest)
        }
        [b'[', class @ ..] => match_class(class, byte),
        [b'\\', literal, rest @ ..] | [literal, rest @ ..] => (*literal == byte, rest),
    };
    matched.then_some(rest)
}

/// Whether the class holds `byte`, and what follows the class. It may lack its closing bracket.
fn match_class(mut class: &[u8], byte: u8) -> (bool, &[u8]) {
    let mut found = false;
    loop {
        let (low, high, rest) = match class {
            [] => return (found, class),
            [b']', rest @ ..] => return (found, rest),
            [b'\\', literal, rest @ ..] => (*literal, *literal, rest),
            [from, b'-', to, rest @ ..] => (*from.min(to), *from.max(to), rest),
            [literal, rest @ ..] => (*literal, *literal, rest),
        };
        found |= (low..=high).contains(&byte);
        class = rest;
    }
}

#[cfg(test)]
mod tests {
    use super::matches;

    #[test]
    fn each_element_matches() {
        for (pattern, yes, no) in [
            ("h?llo", "hello", "hllo"),
            ("h*l*o", "hlllo", "hllox"),
            ("[a-c][^x]", "by", "bx"),
            ("[c-a]", "b", "d"),
            ("a\\*", "a*", "ab"),
            ("a\\", "a\\", "a"),
            ("[\\]a", "]", "\\"),
            ("a**", "a", ""),
        ] {
            assert!(matches(pattern.as_bytes(), yes.as_bytes()), "{pattern} {yes}");
            assert!(!matches(pattern.as_bytes(), no.as_bytes()), "{pattern} {no}");
        }
    }

    #[test]
    fn a_thousand_runs_of_stars_are_the_most() {
        let fits = |part: &str, times| matches(part.repeat(times).as_bytes(), &vec![b'a'; times]);
        assert!(fits("*?", 1000) && fits("**?", 1000) && fits("?*", 1001));
        assert!(!fits("*?", 1001) && !fits("?*", 1002));
    }

    #[test]
    fn many_stars_do_not_take_exponential_time() {
        assert!(!matches(format!("{}b", "a*".repeat(200)).as_bytes(), &[b'a'; 5000]));
    }
}
