//! What keeps an episode repeatable and cheap: no waiting, no race with the clock, no lasting
//! effect of chance and no huge allocation. Damaged and shrunken commands are held to it too.

use super::departures;
use super::words::{Words, integer};
use crate::connection::{Command, command};

/// No deadline or idle threshold comes nearer than this, so none passes during an episode.
const HORIZON_SECONDS: i64 = 1000;
/// The largest offset or count that may size an allocation.
const MAX_SIZE: i64 = 5000;
/// More milliseconds than have passed since 1970.
const LONGER_THAN_TIME: i64 = 4_000_000_000_000;
/// A stream whose IDs lie in the future, so that `*` owes nothing to the clock.
const AHEAD: &str = "ahead";

/// Whether the connection is inside MULTI.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub enum Transaction {
    #[default]
    Closed,
    Open,
}

impl Transaction {
    /// Moves on to the state after `command`.
    pub fn follow(&mut self, command: &Command) {
        match (command.name().as_str(), command.len()) {
            ("MULTI", 1) => *self = Self::Open,
            ("EXEC", _) | ("DISCARD" | "RESET", 1) => *self = Self::Closed,
            _ => {}
        }
    }
}

/// Whether `argv` may be sent at all.
pub fn is_safe(words: &Command) -> bool {
    let at = |index| words.get(index).and_then(integer);
    let after = |keyword| words.after(keyword, 1).filter_map(integer);
    let far_seconds = |time: i64| !(1..HORIZON_SECONDS).contains(&time);
    let far_millis = |time: i64| !(1..HORIZON_SECONDS * 1000).contains(&time);
    // GT and LT would race if a time came twice. Round times are drawn from too many for that.
    let untied = |time: i64| time <= 0 || time % 1000 == 0 || !words.has(&["GT", "LT"]);
    // Servers refuse an offset from `limit` on.
    let cheap = |offset: i64, limit: i64| !(MAX_SIZE..limit).contains(&offset);
    match words.name().as_str() {
        _ if !departures::is_clear_of_all(words) => false,
        _ if words.has(&[AHEAD]) && !keeps_ahead(words) => false,
        "XREADGROUP" => {
            let is_untied = words[words.len().saturating_sub(3)..] == command("STREAMS untied >");
            let least = if is_untied { HORIZON_SECONDS * 1000 } else { LONGER_THAN_TIME };
            after("CLAIM").all(|idle| !(0..least).contains(&idle))
        }
        "XCLAIM" if words.has(&["untied"]) && !gives_one_time(words) => false,
        "EXPIRE" | "HEXPIRE" | "SETEX" => at(2).is_none_or(|t| far_seconds(t) && untied(t)),
        "PEXPIRE" | "HPEXPIRE" | "PSETEX" => at(2).is_none_or(|t| far_millis(t) && untied(t)),
        "SET" | "MSETEX" | "GETEX" | "HGETEX" | "HSETEX" => {
            after("EX").all(far_seconds) && after("PX").all(far_millis)
        }
        "XCLAIM" => at(4).is_none_or(far_millis),
        "XAUTOCLAIM" => at(4).is_none_or(far_millis) && after("COUNT").all(|n| cheap(n, 1 << 60)),
        "XPENDING" => after("IDLE").all(far_millis),
        "SETRANGE" => at(2).is_none_or(|offset| cheap(offset, 1 << 29)),
        "SETBIT" => at(2).is_none_or(|offset| cheap(offset, 1 << 32)),
        "BITFIELD" => (words.after("SET", 2).chain(words.after("INCRBY", 2)))
            .filter_map(integer)
            .all(|offset| cheap(offset, 1 << 32)),
        "SRANDMEMBER" | "HRANDFIELD" | "ZRANDMEMBER" => {
            at(2).is_none_or(|count| count > -MAX_SIZE || count == i64::MIN)
        }
        name if name.starts_with('Z') => ranges_by_member_are_defined(words),
        _ => !(picks_freely(words) && stores(words)),
    }
}

/// Whether an `XCLAIM` is of one entry, to which it gives a time.
fn gives_one_time(words: &Command) -> bool {
    words.len() == 9 && words[6] == b"TIME"
}

fn ends_in_options(words: &Command) -> bool {
    let options = ["FNX", "FXX", "EX", "PX", "EXAT", "PXAT", "KEEPTTL"];
    let is_option =
        |word: &Vec<u8>| options.iter().any(|it| word.eq_ignore_ascii_case(it.as_bytes()));
    words.rest_after("FIELDS").iter().any(is_option)
}

/// Whether the stream [`AHEAD`] is missing or has a last ID in the future after this command, too.
fn keeps_ahead(words: &Command) -> bool {
    let third = words.get(2).map_or(&[][..], Vec::as_slice);
    match words.name().as_str() {
        "XADD" => third == b"NOMKSTREAM" || third.starts_with(b"4102444800000-"),
        name => matches!(name, "XCFGSET" | "XIDMPRECORD" | "XINFO"),
    }
}

/// A range by member needs equal scores. The `lex` keys have only zeros, and no other key is asked.
fn ranges_by_member_are_defined(words: &Command) -> bool {
    let name = words.name();
    let is_lex = |index: usize| words.get(index).map(|key| key.starts_with(b"lex"));
    if is_lex(1) == Some(true) {
        return match name.as_str() {
            "ZADD" => words[2..].iter().step_by(2).all(|score| score == b"0"),
            _ => name != "ZINCRBY" && !name.ends_with("STORE"),
        };
    }
    let by_member = name.contains("LEX") || words.has(&["BYLEX"]);
    !by_member || is_lex(if name == "ZRANGESTORE" { 2 } else { 1 }) != Some(false)
}

fn stores(words: &Command) -> bool {
    words.has(&["STORE", "STOREDIST"]) || words.name() == "GEOSEARCHSTORE"
}

/// Whether the server is free to choose the elements of the reply, or their order.
pub fn picks_freely(words: &Command) -> bool {
    match words.name().as_str() {
        "RANDOMKEY" | "SRANDMEMBER" | "HRANDFIELD" | "ZRANDMEMBER" => true,
        "SORT" | "SORT_RO" => {
            // Equal weights under ALPHA have no order, and nor has a set that is not sorted.
            let ordered = words.get(1).is_some_and(|key| key.starts_with(b"ordered:"));
            words
                .after("BY", 1)
                .any(|by| if by.contains(&b'*') { words.has(&["ALPHA"]) } else { !ordered })
        }
        name => name.starts_with("GEO") && words.has(&["ANY"]),
    }
}

/// Whether `argv` leave the contents of their key to chance or to the clock.
pub fn writes_freely(words: &Command) -> bool {
    let name = words.name();
    name == "SPOP" || name == "XADD" && words.has(&["*"]) && words[1] != AHEAD.as_bytes()
}

/// The command that must come next, to bring the key into one state on every server.
fn cleanup(words: &Command) -> Option<Command> {
    const ENLARGE_HASH: &str = "if redis.call('type', KEYS[1]).ok == 'hash' then \
        redis.call('hset', KEYS[1], '?', ('x'):rep(65)) redis.call('hdel', KEYS[1], '?') end";
    let key = words.get(1)?.clone();
    Some(match words.name().as_str() {
        _ if writes_freely(words) => vec!["DEL".into(), key],
        // Redis gives a sorted set its large encoding in order to sort it, and we do not. Offering
        // more members than a listpack takes brings any server there, and XX keeps them all out.
        "SORT" | "SORT_RO" => {
            [vec!["ZADD".into(), key], command(&format!("XX{}", " 0 absent".repeat(129)))].concat()
        }
        // A key that is born expired counts in DBSIZE until it is looked up or the cron finds it.
        "SET" if words.has(&["EXAT", "PXAT"]) => vec!["EXISTS".into(), key],
        "MSETEX" if words.has(&["EXAT", "PXAT"]) => [&command("EXISTS"), &words[1..]].concat(),
        // Redis takes options after the fields for values when it chooses the encoding.
        "HSETEX" if ends_in_options(words) => {
            vec!["EVAL".into(), ENLARGE_HASH.into(), "1".into(), key]
        }
        _ => return None,
    })
}

fn may_block(words: &Command) -> bool {
    let name = words.name();
    ["BL", "BR", "BZ"].iter().any(|prefix| name.starts_with(prefix))
        || name.starts_with("XREAD") && words.has(&["BLOCK"])
}

/// `argv` with what must surround them.
pub fn guarded(words: Command, transaction: Transaction) -> Vec<Command> {
    if transaction == Transaction::Closed && may_block(&words) {
        return vec![command("MULTI"), words, command("EXEC")];
    }
    let cleanup = cleanup(&words);
    // After a number has overflowed, Redis's SORT refuses sound scores until it has read another.
    let preparation = words.name().starts_with("SORT").then(|| command("ZADD absent XX 0 absent"));
    preparation.into_iter().chain([words]).chain(cleanup).collect()
}

/// Whether every command is safe and still has what [`guarded`] put around it.
pub fn is_repeatable(commands: &[Command]) -> bool {
    let mut transaction = Transaction::default();
    commands.iter().enumerate().all(|(index, words)| {
        transaction.follow(words);
        is_safe(words)
            && (transaction == Transaction::Open || !may_block(words))
            && cleanup(words).zip(commands.get(index + 1)).is_none_or(|(due, next)| due == *next)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tells_repeatable_sequences_from_the_rest() {
        let check = |text: &str| is_repeatable(&text.split("; ").map(command).collect::<Vec<_>>());
        for good in ["SET k v PX 0", "MULTI; BLPOP k 0; EXEC", "SPOP k; DEL k", "SETBIT k -1 1"] {
            assert!(check(good), "{good}");
        }
        for bad in ["set k v px 5", "MULTI; EXEC; BLPOP k 0", "SPOP k; SCARD k", "SETBIT k 99999 1"]
        {
            assert!(!check(bad), "{bad}");
        }
    }
}
