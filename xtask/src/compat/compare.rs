//! Whether two replies agree: exactly, but for what Redis leaves unspecified.

use std::mem::discriminant;
use std::ops::Range;

use resp::Frame;

use super::determinism;
use super::modules::{self, Excuse};
use super::words::{Words, integer};
use crate::connection::Command;
use crate::frames::elements;

/// How far apart the two servers may read their clocks.
const TOLERANCE_SECONDS: i64 = 5;
const TOLERANCE_MILLIS: i64 = TOLERANCE_SECONDS * 1000;
/// The grammars' absolute deadlines, in seconds. They owe nothing to the clock.
const FIXED_DEADLINES: Range<i64> = 4_102_000_000..4_103_000_000;

#[derive(Clone, Copy)]
enum Rule {
    Exact,
    /// Only the types and lengths count.
    Shape,
    /// Groups of this many elements come in any order.
    Unordered(usize),
    /// A whole iteration in one call: a cursor, and groups of this many elements in any order.
    Scan(usize),
    /// A part of an iteration, which depends on the table's layout.
    PartialScan,
    /// Times, with this many units to the second.
    Clock(i64),
    /// XPENDING's rows, whose third column is an idle time.
    Pending,
    /// The streams of `XREADGROUP ... CLAIM`, whose entries have an idle time in third place.
    Claimed,
    /// Named fields, of which some are times and some describe the server itself.
    Fields,
}

fn rule(words: &Command) -> Rule {
    let scan = |cursor: usize, group| {
        let counts: Vec<_> = words.after("COUNT", 1).map(integer).collect();
        let whole = words.get(cursor).is_some_and(|cursor| cursor == b"0")
            && counts.last().is_some_and(|&count| count == Some(100_000));
        if whole { Rule::Scan(group) } else { Rule::PartialScan }
    };
    match words.name().as_str() {
        _ if determinism::picks_freely(words) => Rule::Shape,
        // This count takes the whole set.
        "SPOP" if words.has(&["1000"]) => Rule::Unordered(1),
        _ if determinism::writes_freely(words) => Rule::Shape,
        "KEYS" | "SMEMBERS" | "SINTER" | "SUNION" | "SDIFF" | "HKEYS" | "HVALS" => {
            Rule::Unordered(1)
        }
        "FUNCTION" if words.has(&["LIST"]) => Rule::Unordered(1),
        "HGETALL" => Rule::Unordered(2),
        "SCAN" => scan(1, 1),
        "SSCAN" => scan(2, 1),
        "HSCAN" if words.has(&["NOVALUES"]) => scan(2, 1),
        "HSCAN" | "ZSCAN" => scan(2, 2),
        "TTL" | "EXPIRETIME" | "HTTL" | "HEXPIRETIME" => Rule::Clock(1),
        "PTTL" | "PEXPIRETIME" | "HPTTL" | "HPEXPIRETIME" => Rule::Clock(1000),
        "OBJECT" => Rule::Clock(1),
        "XPENDING" => Rule::Pending,
        "XREADGROUP" if words.has(&["CLAIM"]) => Rule::Claimed,
        "XINFO" | "HELLO" => Rule::Fields,
        "TIME" => Rule::Shape,
        name if (name.starts_with("GEOSEARCH") || name.starts_with("GEORADIUS"))
            && !words.has(&["ASC", "DESC", "COUNT"]) =>
        {
            Rule::Unordered(1)
        }
        _ => Rule::Exact,
    }
}

/// Follows one connection's replies, so as to judge each part of EXEC's by its own command.
#[derive(Default)]
pub struct Judge<'a> {
    queued: Vec<&'a Command>,
    /// Whether the peer has been led into a known fault, after which its data is not ours.
    pub has_parted: bool,
}

impl<'a> Judge<'a> {
    /// The command to blame if the replies to `argv` disagree.
    pub fn culprit(
        &mut self,
        words: &'a Command,
        peer: &Frame,
        ours: &Frame,
    ) -> Option<&'a Command> {
        match (words.name().as_str(), peer, ours) {
            ("MULTI", Frame::Status(_), _) => self.queued.clear(),
            (_, Frame::Status(text), _) if text == b"QUEUED" => self.queued.push(words),
            ("EXEC", Frame::Array(peer), Frame::Array(ours)) if peer.len() == ours.len() => {
                let mut parts =
                    std::mem::take(&mut self.queued).into_iter().zip(peer.iter().zip(ours));
                return parts.find(|(words, (a, b))| !self.accepts(words, a, b)).map(|part| part.0);
            }
            _ => {}
        }
        (!self.accepts(words, peer, ours)).then_some(words)
    }

    fn accepts(&mut self, words: &Command, peer: &Frame, ours: &Frame) -> bool {
        if self.has_parted || is_right(words, peer, ours) {
            self.has_parted |= modules::leaves_a_part(words, peer);
            return true;
        }
        let excuse = modules::excuse(words, peer, ours);
        self.has_parted = excuse == Some(Excuse::Data);
        excuse.is_some()
    }
}

fn is_right(words: &Command, peer: &Frame, ours: &Frame) -> bool {
    peer == ours
        || agree(rule(words), peer, ours)
        || words.name() == "XINFO" && agree(Rule::Fields, &without_unused_idmp(peer), ours)
}

/// A reply of `XINFO STREAM` without the fields that Redis 8.6 shows even for a stream that has
/// never used an idempotent ID.
pub fn without_unused_idmp(reply: &Frame) -> Frame {
    const UNUSED: [(&str, i64); 6] = [
        ("idmp-duration", 100),
        ("idmp-maxsize", 100),
        ("pids-tracked", 0),
        ("iids-tracked", 0),
        ("iids-added", 0),
        ("iids-duplicates", 0),
    ];
    let unused = UNUSED.map(|(name, value)| [Frame::Bulk(name.into()), Frame::Integer(value)]);
    let unused = Vec::from_iter(unused.iter().flatten());
    let parts = elements(reply).unwrap_or_default();
    let Some(start) = parts.windows(unused.len()).position(|window| window == unused) else {
        return reply.clone();
    };
    let mut reply = reply.clone();
    match &mut reply {
        Frame::Map(pairs) => drop(pairs.drain(start / 2..start / 2 + UNUSED.len())),
        Frame::Array(all) => drop(all.drain(start..start + unused.len())),
        _ => {}
    }
    reply
}

fn agree(rule: Rule, peer: &Frame, ours: &Frame) -> bool {
    if peer == ours {
        return true;
    }
    if discriminant(peer) != discriminant(ours) {
        return false;
    }
    let (Some(left), Some(right)) = (elements(peer), elements(ours)) else {
        return match (rule, peer, ours) {
            (Rule::Shape, Frame::Bulk(_) | Frame::Double(_), _) => true,
            (Rule::Clock(unit), &Frame::Integer(a @ 0..), &Frame::Integer(b @ 0..)) => {
                !FIXED_DEADLINES.contains(&(a / unit)) && (a - b).abs() <= TOLERANCE_SECONDS * unit
            }
            // The unnamed times of XINFO's pending entries: no count is as large.
            (Rule::Fields, &Frame::Integer(a @ 1_000_000_000_000..), &Frame::Integer(b @ 0..)) => {
                (a - b).abs() <= TOLERANCE_MILLIS
            }
            _ => false,
        };
    };
    if left.len() != right.len() {
        return false;
    }
    if let Rule::Unordered(group) = rule {
        return sorted(&left, group) == sorted(&right, group);
    }
    (0..left.len()).all(|index| {
        let label = index.checked_sub(1).map(|before| left[before]);
        let inner = match (rule, index, label) {
            (Rule::PartialScan, ..) => {
                return discriminant(left[index]) == discriminant(right[index]);
            }
            // GET of a missing key gives a null, so even the types follow the order.
            (Rule::Shape, ..) if [left[index], right[index]].into_iter().any(is_null) => {
                return true;
            }
            (Rule::Scan(group), ..) => Rule::Unordered(group),
            (Rule::Pending | Rule::Claimed, 2, _) if matches!(left[2], Frame::Integer(_)) => {
                Rule::Clock(1000)
            }
            (Rule::Fields, _, Some(Frame::Bulk(label))) => match &label[..] {
                b"idle" | b"inactive" => Rule::Clock(1000),
                // Redis keeps a node whose entries have all been trimmed.
                b"radix-tree-keys" if left[index] > right[index] => return true,
                b"id" | b"version" | b"modules" | b"radix-tree-nodes" => {
                    return discriminant(left[index]) == discriminant(right[index]);
                }
                _ => rule,
            },
            _ => rule,
        };
        agree(inner, left[index], right[index])
    })
}

fn is_null(frame: &Frame) -> bool {
    matches!(frame, Frame::Null | Frame::NullBulk)
}

fn sorted<'a>(elements: &'a [&'a Frame], group: usize) -> Vec<&'a [&'a Frame]> {
    let mut groups: Vec<_> = elements.chunks(group).collect();
    groups.sort_unstable();
    groups
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::connection::command;

    /// Spaces stand for line ends.
    fn frame(text: &str) -> Frame {
        let mut decoder = resp::Decoder::default();
        decoder.extend(format!("{text} ").replace(' ', "\r\n").as_bytes());
        decoder.next_frame().unwrap().unwrap()
    }

    #[test]
    fn forgives_only_what_is_unspecified() {
        for (words, peer, ours, expected) in [
            ("SMEMBERS k", "*2 :1 :2", "*2 :2 :1", true),
            ("SMEMBERS k", "~2 :1 :2", "*2 :1 :2", false),
            ("LRANGE k 0 -1", "*2 :1 :2", "*2 :2 :1", false),
            ("HGETALL k", "*4 :1 :2 :3 :4", "*4 :3 :4 :1 :2", true),
            ("HGETALL k", "*4 :1 :2 :3 :4", "*4 :1 :4 :3 :2", false),
            ("PTTL k", ":9000000", ":8999990", true),
            ("TTL k", ":-1", ":-2", false),
            ("EXPIRETIME k", ":4102444800", ":4102444801", false),
            ("SPOP k", "$1 a", "$1 b", true),
            ("SPOP k", "-ERR", "-WRONGTYPE", false),
            ("GET k", "$-1", "*-1", false),
        ] {
            assert_eq!(
                agree(rule(&command(words)), &frame(peer), &frame(ours)),
                expected,
                "{words}"
            );
        }
    }

    #[test]
    fn blames_the_queued_command() {
        let [multi, ttl, get, exec] = ["MULTI", "TTL k", "GET k", "EXEC"].map(command);
        let mut judge = Judge::default();
        for (words, reply) in [(&multi, "+OK"), (&ttl, "+QUEUED"), (&get, "+QUEUED")] {
            assert_eq!(judge.culprit(words, &frame(reply), &frame(reply)), None);
        }
        assert_eq!(judge.culprit(&exec, &frame("*2 :9 $1 a"), &frame("*2 :8 $1 b")), Some(&get));
    }
}
