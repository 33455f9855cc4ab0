//! Writing: a byte that chooses the type, then steps of four bytes that build the strings of a
//! value. The value must come back from a `DUMP` payload and from a snapshot.
#![no_main]

use std::ops::ControlFlow;

use db::{Content, DbIndex, Event, History, Keyspace, Stamper, Ttl};
use fuzz::values::parts;
use object::stream::Id;
use object::{End, Hash, Lifetime, List, Set, SortedSet, Stream, Thresholds, Value};
use persistence::rdb::{self, LoadOptions, SaveOptions, Style};

const MOST_BYTES: usize = 256 << 10;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((&kind, steps)) = data.split_first() else { return };
    let mut keyspace = Keyspace::new(1, 1);
    let thresholds = Thresholds::default();
    let content = Content::Value(value(kind, &strings(steps), &thresholds));
    keyspace.db(DbIndex::FIRST).place(b"k").put(content, Ttl::Forever, Event::DEL);
    let entry = keyspace.database(DbIndex::FIRST).table().get(b"k").unwrap();
    let expected = parts(&entry.value());

    let store =
        |content: Content<'_>| Stamper::default().entry(b"", content, None, History::default());
    let restored = rdb::restore(&rdb::dump(entry, &Style::default()), &thresholds, store).unwrap();
    assert!(parts(&restored.value()) == expected);

    let mut file = Vec::new();
    let mut databases = keyspace.blank_databases();
    rdb::save(&keyspace, &SaveOptions::default(), &mut file, &mut || ()).unwrap();
    let mut go_on = |_| ControlFlow::Continue(());
    rdb::load(&mut &file[..], &mut databases, &LoadOptions::default(), &mut go_on).unwrap();
    assert!(parts(&databases[0].table().get(b"k").unwrap().value()) == expected);
});

/// At least one string. The steps let a short input make long noise with a few matches in it.
fn strings(steps: &[u8]) -> Vec<Vec<u8>> {
    let mut done = Vec::new();
    let mut bytes = Vec::new();
    let mut total = 0;
    for &[step, small, high, low] in steps.as_chunks().0 {
        let large = usize::from(u16::from_be_bytes([high, low]));
        let before = bytes.len();
        let mut noise = fastrand::Rng::with_seed(small.into());
        match step % 6 {
            0 => bytes.extend([small, high, low]),
            1 => bytes.extend((0..large).map(|_| noise.u8(..))),
            2 => bytes.resize(before + large, small),
            3 => bytes.extend(large.to_string().bytes()),
            4 => {
                let from = before.saturating_sub(large);
                bytes.extend_from_within(from..before.min(from + usize::from(small)));
            }
            _ => done.push(std::mem::take(&mut bytes)),
        }
        total += bytes.len().saturating_sub(before);
        if total > MOST_BYTES {
            break;
        }
    }
    done.push(bytes);
    done
}

fn value(kind: u8, strings: &[Vec<u8>], limits: &Thresholds) -> Value {
    let each = strings.iter().map(Vec::as_slice);
    match kind % 6 {
        0 => Value::String(strings.concat().into()),
        1 => {
            let mut list = List::default();
            list.push(End::Tail, each, limits);
            list.into()
        }
        2 => {
            let mut set = Set::default();
            each.for_each(|member| _ = set.insert(member, limits));
            set.into()
        }
        3 => {
            let mut set = SortedSet::default();
            each.for_each(|member| set.insert(member, member.len() as f64, limits));
            set.into()
        }
        4 => {
            let mut hash = Hash::default();
            for (name, value) in each.clone().zip(each.rev()) {
                hash.set(name, value, Lifetime::Endless, limits);
            }
            hash.into()
        }
        _ => {
            let mut stream = Stream::default();
            for (value, ms) in each.zip(1..) {
                let pairs = [(&b"field"[..], value)].into_iter();
                stream.log_mut().append(Id { ms, seq: 0 }, pairs, limits).unwrap();
            }
            stream.into()
        }
    }
}
