//! Random data of every type and encoding, and the contents of a keyspace to compare.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use db::{Content, Database, Entry, Event, Keyspace, Ttl, UnixMillis};
use fastrand::Rng;
use object::stream::{Activity, Cursor, Delivery, Group, Id};
use object::{End, Hash, Lifetime, List, Set, SortedSet, Stream, Thresholds, Value};
use persistence::rdb::{self, Fault, LoadOptions, Loaded, SaveOptions, Version};

use crate::elements::elements;

/// So low that a few dozen elements reach every encoding.
pub fn thresholds() -> Thresholds {
    Thresholds {
        list_max_listpack_size: 8,
        hash_max_listpack_entries: 20,
        set_max_intset_entries: 20,
        set_max_listpack_entries: 20,
        zset_max_listpack_entries: 20,
        stream_node_max_entries: 5,
        ..Thresholds::default()
    }
}

fn number(rng: &mut Rng) -> Vec<u8> {
    (rng.i64(..) >> rng.u32(..64)).to_string().into()
}

fn word(rng: &mut Rng) -> Vec<u8> {
    match rng.u8(..100) {
        ..30 => number(rng),
        30..97 => (0..rng.usize(..40)).map(|_| rng.u8(b'a'..b'd')).collect(),
        97..99 => (0..rng.usize(..100)).map(|_| rng.u8(..)).collect(),
        _ => b"long ".repeat(rng.usize(..4000)),
    }
}

/// Up to 140 KB, often just around a limit of the format, from noise to one byte repeated.
pub fn blob(rng: &mut Rng) -> Vec<u8> {
    let len = match rng.u8(..8) {
        ..4 => (1usize << rng.u32(..18)).saturating_add_signed(rng.isize(-3..=3)),
        4..6 => rng.usize(8000..10_000),
        _ => rng.usize(..1 << 15) >> rng.u32(..12),
    };
    let top = [0, 3, 255, 255][rng.usize(..4)];
    let copies = [0, 1, 5, len / 50][rng.usize(..4)];
    let mut bytes: Vec<u8> = (0..len).map(|_| rng.u8(..=top)).collect();
    for _ in 0..copies.min(len) {
        let to = rng.usize(..len);
        let from = to.saturating_sub([rng.usize(..300), rng.usize(8190..8195)][rng.usize(..2)]);
        let count = (rng.usize(..600) >> rng.u32(..8)).min(len - to);
        bytes.copy_within(from..from + count, to);
    }
    bytes
}

/// A value that needs no later version than `newest`.
pub fn value(rng: &mut Rng, newest: Version) -> Value {
    let draw = if rng.u8(..4) == 0 { number } else { word };
    value_of(rng, newest, draw, 40)
}

/// The same, made of fewer than `most` strings from `draw`.
pub fn value_of(
    rng: &mut Rng,
    newest: Version,
    draw: fn(&mut Rng) -> Vec<u8>,
    most: usize,
) -> Value {
    let limits = &thresholds();
    let words: Vec<_> = (0..rng.usize(1..most)).map(|_| draw(rng)).collect();
    let mut list = List::default();
    let mut set = Set::default();
    let mut sorted = SortedSet::default();
    let mut hash = Hash::default();
    match rng.u8(..6) {
        0 => Value::String(words[0].clone().into()),
        1 => {
            list.push(End::Tail, words.iter().map(Vec::as_slice), limits);
            list.into()
        }
        2 => {
            words.iter().for_each(|word| _ = set.insert(word, limits));
            set.into()
        }
        3 => {
            let scores = [f64::NEG_INFINITY, 1.0, 1e300, 5e-324, rng.f64(), f64::INFINITY];
            words.iter().for_each(|word| sorted.insert(word, scores[rng.usize(..6)], limits));
            sorted.into()
        }
        4 => {
            let is_timed = newest > Version::V11 && rng.bool();
            for word in &words {
                let until = (is_timed && rng.bool()).then(|| Lifetime::Until(rng.i64(1..1 << 48)));
                hash.set(word, &draw(rng), until.unwrap_or(Lifetime::Endless), limits);
            }
            hash.into()
        }
        _ => stream(rng, &words[1..], newest).into(),
    }
}

fn stream(rng: &mut Rng, words: &[Vec<u8>], newest: Version) -> Stream {
    let mut stream = Stream::default();
    let entries_read = rng.bool().then_some(words.len() as u64 / 2);
    let mut group = Group::new(Cursor { last_id: Id::MAX, entries_read });
    let active = if newest == Version::V10 { Some(9) } else { rng.bool().then_some(4) };
    group.add_consumer(b"reader", Activity { seen: 9, active });
    for (word, ms) in words.iter().zip(1..) {
        let id = Id { ms, seq: rng.u64(..) };
        let pairs = [(&b"field"[..], &word[..])].into_iter();
        stream.log_mut().append(id, pairs, &thresholds()).expect("the IDs rise");
        if rng.bool() {
            group.assign(id, b"reader", Delivery { time: rng.i64(0..), count: rng.u64(..) });
        }
        if rng.u8(..5) == 0 {
            stream.log_mut().remove(id);
        }
    }
    stream.groups_mut().add(b"group", group);
    stream
}

pub fn keyspace(rng: &mut Rng, keys: usize, newest: Version) -> Keyspace {
    object::table::seed_this_thread(1);
    let mut keyspace = Keyspace::new(4, 1);
    for _ in 0..keys {
        let index = keyspace.index(rng.i64(0..4)).expect("a database");
        let key = word(rng);
        let ttl = if rng.bool() { Ttl::Until(UnixMillis(rng.i64(1..))) } else { Ttl::Forever };
        keyspace.db(index).place(&key).put(Content::Value(value(rng, newest)), ttl, Event::DEL);
    }
    keyspace
}

pub fn describe(entry: &Entry) -> String {
    format!("{} {}", entry.kind().name(), elements(entry).join(" "))
}

pub type Contents = BTreeMap<(usize, Vec<u8>), (String, Option<UnixMillis>)>;

pub fn contents<'a>(databases: impl IntoIterator<Item = &'a Database>) -> Contents {
    let entries = databases.into_iter().enumerate().flat_map(|(number, database)| {
        let entries = database.table().iter();
        entries.map(move |it| ((number, it.key().to_vec()), (describe(it), it.deadline())))
    });
    entries.collect()
}

pub fn contents_of(keyspace: &Keyspace) -> Contents {
    contents(keyspace.indexes().map(|index| keyspace.database(index)))
}

pub fn save(keyspace: &Keyspace, options: &SaveOptions) -> (Vec<u8>, rdb::Losses) {
    let mut file = Vec::new();
    let losses = rdb::save(keyspace, options, &mut file, &mut || ()).expect("memory takes it all");
    (file, losses)
}

pub fn load(mut file: &[u8], options: &LoadOptions) -> Result<(Contents, Loaded), rdb::Error> {
    let mut databases = Keyspace::new(4, 1).blank_databases();
    let verified = rdb::verify(&mut { file }, options.thresholds, databases.len());
    let loaded = rdb::load(&mut file, &mut databases, options, &mut |_| ControlFlow::Continue(()));
    // Verifying refuses nothing that loads, and misses only what does not agree with itself.
    match (&loaded, verified) {
        (Ok(loaded), verified) => assert_eq!(verified.ok().as_ref(), Some(&loaded.extras)),
        (Err(error), Ok(_)) => {
            assert!(
                matches!(
                    error.fault,
                    Fault::Damaged(_) | Fault::Stream(_) | Fault::DuplicateKey(_)
                ),
                "{error}"
            );
        }
        (Err(_), Err(_)) => {}
    }
    let loaded = loaded?;
    Ok((contents(&databases), loaded))
}
