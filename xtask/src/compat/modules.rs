//! What is special about comparing JSON and the probabilistic types with RedisJSON 2.8 and RedisBloom
//! 2.8: the requests that those cannot be given, and the replies that may differ.
//! `docs/modules.md` lists the differences for users.

use resp::Frame;

use super::dump::about;
use super::words::{Words, integer};
use crate::connection::Command;
use crate::frames::elements;

/// The largest number that may size a filter or a sketch.
const MAX_SIZE: i64 = 2000;
const PATH_ERROR: &[u8] = b"Error occurred on position ";

/// The commands that show all of a value of this type, with `_` for the key.
pub fn readers(kind: &[u8]) -> Option<&'static [&'static str]> {
    Some(match kind {
        b"ReJSON-RL" => &["JSON.GET _"],
        b"MBbloom--" => &["BF.SCANDUMP _ 0", "BF.SCANDUMP _ 1", "BF.MEXISTS _ 1 7 77 300 a b"],
        b"MBbloomCF" => &["CF.INFO _", "CF.SCANDUMP _ 1", "CF.MEXISTS _ 1 7 77 300 a b"],
        b"CMSk-TYPE" => &["CMS.INFO _", "CMS.QUERY _ 1 7 77 300 a b"],
        b"TopK-TYPE" => &["TOPK.INFO _", "TOPK.LIST _ WITHCOUNT", "TOPK.COUNT _ 1 7 a b"],
        b"TDIS-TYPE" => &["TDIGEST.QUANTILE _ 0 0.01 0.3 0.5 0.9 1", "TDIGEST.RANK _ 1e300"],
        _ => return None,
    })
}

/// Whether the peer survives a command, gives a whole reply, and leaves nothing to chance.
pub fn is_safe(words: &Command) -> bool {
    let name = words.name();
    let size = |word: &Vec<u8>| String::from_utf8_lossy(word).trim().parse::<f64>().map(f64::abs);
    let is_modest = |word| size(word).is_err() || size(word).is_ok_and(|it| it <= MAX_SIZE as f64);
    let is_tiny = |word| size(word).is_ok_and(|it| it > 0.0 && it < 1e-3);
    let options = words.get(2..).unwrap_or_default();
    let ends_in = |options: &[&str]| {
        words[words.len() - 1..]
            .iter()
            .any(|last| options.iter().any(|it| last.eq_ignore_ascii_case(it.as_bytes())))
    };
    match name.as_str() {
        // RedisBloom's values cannot be copied, and a module's write counts for WATCH even if it
        // changes nothing.
        "COPY" | "WATCH" => false,
        _ if name.starts_with("JSON.") => is_safe_for_json(words),
        // These read past their last argument.
        "CF.RESERVE" if ends_in(&["BUCKETSIZE", "MAXITERATIONS", "EXPANSION"]) => false,
        "TDIGEST.CREATE" if ends_in(&["COMPRESSION"]) => false,
        // RedisBloom finds an option's name among the keys too, which no grammar means it to.
        _ if words.len() > 1
            && words[..2].has(&[
                "NONSCALING",
                "EXPANSION",
                "BUCKETSIZE",
                "MAXITERATIONS",
                "WEIGHTS",
                "COMPRESSION",
                "OVERRIDE",
            ]) =>
        {
            !name.contains('.')
        }
        "BF.RESERVE" | "BF.INSERT" | "CF.RESERVE" | "CF.INSERT" | "CF.INSERTNX"
        | "CMS.INITBYDIM" | "TDIGEST.CREATE" | "TDIGEST.MERGE" => options.iter().all(is_modest),
        "CMS.INITBYPROB" => !options.first().is_some_and(is_tiny),
        "TOPK.RESERVE" => {
            let is_by_chance = |decay| size(decay).is_ok_and(|it| it > 0.0 && it < 1.0);
            options.len() != 1
                && !options.get(3).is_some_and(is_by_chance)
                && options.iter().all(is_modest)
        }
        // It cuts an item off at a NUL, and after a bad increment it leaves its reply unfinished.
        "TOPK.ADD" | "TOPK.INCRBY" if options.iter().any(|item| item.contains(&0)) => false,
        "TOPK.INCRBY" => {
            let increments = options.iter().skip(1).step_by(2).rev().skip(1);
            let is_valid = |it: &Vec<u8>| {
                integer(it)
                    .is_some_and(|n| (0..=100_000).contains(&n) && *it == n.to_string().as_bytes())
            };
            increments.into_iter().all(is_valid)
        }
        // It takes any position for the start of a sub-filter.
        "CF.SCANDUMP" => options.first().and_then(integer).is_none_or(|position| position < 2),
        // It writes a chunk without looking where.
        "CF.LOADCHUNK" => options.first().and_then(integer).is_none_or(|position| position < 4),
        // It loses a lone observation, and huge ones overflow its means.
        "TDIGEST.ADD" => {
            options.len() != 1 && options.iter().all(|it| !size(it).is_ok_and(|it| it > 1e100))
        }
        _ => true,
    }
}

fn is_safe_for_json(words: &Command) -> bool {
    let name = words.name();
    let is_read =
        ["TYPE", "LEN", "KEYS", "RESP", "INDEX", "DEBUG"].iter().any(|it| name.ends_with(it));
    let has = |part: &[u8]| words.iter().any(|word| word.windows(part.len()).any(|it| it == part));
    let is_text = |word: &Vec<u8>| str::from_utf8(word).is_ok() && !word.contains(&0);
    match name.as_str() {
        // It crashes on a NUL in a path, and stops reading at an argument that is not text.
        _ if !words
            .iter()
            .enumerate()
            .skip(2)
            .all(|(at, it)| is_text(it) || (name == "JSON.SET" && at == 3)) =>
        {
            false
        }
        // Only JSON.GET and JSON.MGET take the escapes out of a name.
        "JSON.GET" | "JSON.MGET" => true,
        _ if words
            .iter()
            .skip(2)
            .step_by(3)
            .chain(words.get(3).filter(|_| name == "JSON.DEBUG"))
            .any(|it| it.contains(&b'\\')) =>
        {
            false
        }
        // It negates the index.
        "JSON.ARRTRIM" | "JSON.ARRINDEX"
            if words.iter().filter_map(integer).any(|it| it == i64::MIN) =>
        {
            false
        }
        // It loses its way in what a filter selects of an object.
        _ if !is_read && has(b"?") && !filters_an_array(words) => false,
        // It counts the arguments only as it comes to them.
        "JSON.MSET" if words.len() > 4 && words.len() % 3 != 1 => false,
        // It follows all the paths before it sets any value.
        "JSON.MSET" => {
            let keys = Vec::from_iter(words.iter().skip(1).step_by(3));
            (0..keys.len()).all(|index| !keys[..index].contains(&keys[index]))
                && !has(b"..")
                && !has(b"[0,0]")
        }
        "JSON.ARRAPPEND" | "JSON.NUMINCRBY" | "JSON.NUMMULTBY" | "JSON.NUMPOWBY"
        | "JSON.TOGGLE" | "JSON.STRAPPEND" => true,
        // It changes the outer value first, and then looks for the inner where that was.
        "JSON.SET" if has(b"..") => {
            words.get(3).is_none_or(|json| !json.contains(&b'[') && !json.contains(&b'{'))
        }
        "JSON.DEL" | "JSON.FORGET" => !has(b"[0,0]"),
        _ => is_read || !(has(b"..") || has(b"[0,0]")),
    }
}

/// Whether the only filter of a command is on the array that [`preparation`] makes.
fn filters_an_array(words: &Command) -> bool {
    let filters = words.iter().flatten().filter(|&&byte| byte == b'?').count();
    filters == 1 && words.get(2).is_some_and(|path| path.starts_with(b"$.r[?"))
}

/// What must come just before a command.
pub fn preparation(words: &Command) -> Option<Command> {
    let json = r#"JSON.SET _ $.r [1,"a",{"a":2,"n":0.5,"s":"b"},[3],true,{"b":[4],"l":[],"a":"c"},null,2]"#;
    (words.name().starts_with("JSON.") && filters_an_array(words)).then(|| about(&words[1], json))
}

/// How far a reply that differs from the peer's is as it should be.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Excuse {
    /// The data is still the same.
    Reply,
    /// We have refused what the peer has done wrongly, so there is no more to compare.
    Data,
}

/// Whether two replies to a command differ only as they may.
pub fn excuse(words: &Command, peer: &Frame, ours: &Frame) -> Option<Excuse> {
    let name = words.name();
    let starts =
        |frame: &Frame, start: &[u8]| matches!(frame, Frame::Error(it) if it.starts_with(start));
    let refuses = |part: &[u8]| matches!(ours, Frame::Error(it) if it.windows(part.len()).any(|it| it == part));
    let is_same_reply = match name.as_str() {
        // It divides by zero if the first centroid has two observations.
        "TDIGEST.QUANTILE" | "TDIGEST.BYRANK" | "TDIGEST.BYREVRANK" => {
            let is_nan = |it: &Frame| matches!(it, Frame::Bulk(text) | Frame::Double(text) if text == b"nan");
            elements(peer).zip(elements(ours)).is_some_and(|(peer, ours)| {
                peer.len() == ours.len() && peer.iter().zip(ours).all(|(&a, b)| a == b || is_nan(a))
            })
        }
        _ if !name.starts_with("JSON.") => false,
        // It cuts each character of an error down to one byte.
        _ if let (Frame::Error(peer), Frame::Error(ours)) = (peer, ours)
            && String::from_utf8_lossy(ours)
                .chars()
                .map(|it| it as u8)
                .eq(peer.iter().copied()) =>
        {
            true
        }
        // The tokens that it lists, and where it stops, follow from its parser's insides.
        _ if starts(peer, PATH_ERROR) && starts(ours, PATH_ERROR) => true,
        _ if refuses(b"trailing characters") || refuses(b"numeric overflow") => {
            return Some(Excuse::Data);
        }
        "JSON.ARRPOP" if refuses(b"Couldn't parse as integer") => return Some(Excuse::Data),
        // It spares a value whose name or index starts like that of another that it deletes.
        "JSON.DEL" | "JSON.FORGET" if matches!((peer, ours), (Frame::Integer(a @ 1..), Frame::Integer(b)) if a < b) =>
        {
            return Some(Excuse::Data);
        }
        // These take a malformed path for one that selects nothing.
        "JSON.MGET" | "JSON.TYPE" | "JSON.OBJLEN" | "JSON.OBJKEYS" => starts(ours, PATH_ERROR),
        "JSON.GET" if words.len() > 3 => {
            starts(ours, PATH_ERROR)
                || [peer, ours].iter().all(|it| starts(it, b"ERR Path "))
                || in_any_order(peer, has_several_paths(words))
                    == in_any_order(ours, has_several_paths(words))
        }
        "JSON.ARRPOP" => in_any_order(peer, false) == in_any_order(ours, false),
        "JSON.DEBUG" => without_figures(peer) == without_figures(ours),
        _ => false,
    };
    is_same_reply.then_some(Excuse::Reply)
}

/// Whether a write that both have refused may have been done in part by the peer.
pub fn leaves_a_part(words: &Command, reply: &Frame) -> bool {
    let is_partial =
        |text: &[u8]| matches!(text, b"ERR index out of bounds" | b"ERR result is not a number");
    let selects_several = |path: &Vec<u8>| {
        path.iter().any(|byte| b"*?:,".contains(byte)) || path.windows(2).any(|it| it == b"..")
    };
    matches!(reply, Frame::Error(text) if is_partial(text))
        && words.get(2).is_some_and(selects_several)
}

fn has_several_paths(words: &Command) -> bool {
    let (mut rest, mut paths) = (words.iter().skip(2), 0);
    while let Some(word) = rest.next() {
        match &word.to_ascii_uppercase()[..] {
            b"INDENT" | b"NEWLINE" | b"SPACE" | b"FORMAT" => _ = rest.next(),
            b"NOESCAPE" => {}
            _ => paths += 1,
        }
    }
    paths > 1
}

/// RedisJSON's maps, and its object for several paths, are in the order of a hash table.
fn in_any_order(reply: &Frame, is_for_several_paths: bool) -> Frame {
    let within = |frame| in_any_order(frame, false);
    let mut reply = match reply {
        Frame::Array(items) => Frame::Array(items.iter().map(within).collect()),
        Frame::Map(pairs) => {
            Frame::Map(pairs.iter().map(|(key, it)| (key.clone(), within(it))).collect())
        }
        other => other.clone(),
    };
    match &mut reply {
        Frame::Map(pairs) => pairs.sort(),
        Frame::Bulk(text) if is_for_several_paths => text.sort_unstable(),
        _ => {}
    }
    reply
}

fn without_figures(reply: &Frame) -> Frame {
    match reply {
        Frame::Integer(1..) => Frame::Integer(1),
        Frame::Array(items) => Frame::Array(items.iter().map(without_figures).collect()),
        other => other.clone(),
    }
}
