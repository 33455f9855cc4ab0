//! The commands that our server answers otherwise than Redis on purpose, mostly where Redis is
//! wrong. `docs/compatibility.md` lists them for users.

use std::collections::HashSet;

use super::words::{Words, integer};
use crate::connection::Command;

/// Whether a command meets none of those cases.
pub fn is_clear_of_all(words: &Command) -> bool {
    let at = |index| words.get(index).and_then(integer);
    let after = |keyword| words.after(keyword, 1).filter_map(integer);
    match words.name().as_str() {
        _ if crashes_redis(words) => false,
        // Valkey's options, which Redis refuses.
        "HSETEX" if words.has(&["NX", "XX"]) => false,
        // Redis 8.6 takes these together if the comparison comes first.
        "SET" if words.has(&["NX", "XX"]) && words.has(&["IFEQ", "IFNE", "IFDEQ", "IFDNE"]) => {
            false
        }
        // Redis answers twice when it refuses the digest.
        "SET" if words.has(&["GET"]) && has_malformed_digest(words) => false,
        // After a stream whose history is read, Redis forgets CLAIM for the rest.
        "XREADGROUP" if words.has(&["CLAIM"]) && reads_history_first(words) => false,
        // Redis lets a group read more entries than were added, and then gives a negative lag.
        "XGROUP" => {
            words.get(4).is_some_and(|id| id == b"$") || after("ENTRIESREAD").all(|n| n <= 0)
        }
        "XSETID" => after("ENTRIESADDED").all(|n| n < 0 || n > 0 && n % 1000 == 0),
        // Redis looks for forbidden characters only up to a NUL.
        "CLIENT" if words.has(&["SETINFO", "SETNAME"]) => {
            !words.iter().any(|word| word.contains(&0))
        }
        // In an error, Redis spells a function's name as it was registered.
        "FCALL" | "FCALL_RO" => words.get(1).is_none_or(|name| *name == name.to_ascii_lowercase()),
        // Redis 8.2 does not answer a failed login that has unsent replies before it.
        "AUTH" => words.len() != 3 || words[1] == b"default",
        "HELLO" => {
            words.after("AUTH", 1).all(|user| user == b"default")
                && !words.after("SETNAME", 1).any(|name| name.contains(&0))
        }
        // Redis cuts this index to 32 bits, and replaces an element that was not asked for.
        "LSET" => at(2).is_none_or(|index| i32::try_from(index).is_ok()),
        // Redis keeps the elements that it had added before it met the damage.
        "PFADD" => words.len() <= 3 || words[1] != b"broken",
        _ => true,
    }
}

/// Whether Redis 8.6.2 can crash on a command.
pub fn crashes_redis(words: &Command) -> bool {
    let name = words.name();
    // The count overflows the position of the last field.
    let has_huge_count =
        words.after("FIELDS", 1).filter_map(integer).any(|n| n == i64::from(i32::MAX));
    (name.starts_with('H') && has_huge_count)
        || (name == "HSETEX" && words.has(&["EX", "PX", "EXAT", "PXAT"]) && repeats_a_field(words))
}

fn repeats_a_field(words: &Command) -> bool {
    let mut seen = HashSet::new();
    !words.rest_after("FIELDS").iter().skip(1).step_by(2).all(|field| seen.insert(field))
}

fn reads_history_first(words: &Command) -> bool {
    let streams = words.rest_after("STREAMS");
    !streams[streams.len() / 2..].is_sorted_by_key(|id| id != b">")
}

fn has_malformed_digest(words: &Command) -> bool {
    words.after("IFDEQ", 1).chain(words.after("IFDNE", 1)).any(|digest| digest.len() != 16)
}
