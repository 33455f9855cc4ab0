//! The records of Redis 8.6 and later, of modules and of Valkey, and streams that need correcting.

use std::ops::ControlFlow;

use db::{Content, Entry, History, Keyspace, Stamper};
use object::listpack::Listpack;
use object::stream::{Id, Window};
use object::{Element, Stream, Thresholds, Value};
use persistence::rdb::{self, BadPayload, Fault, LoadOptions, Style, Target};

use crate::data::{contents, describe};

/// A file without a checksum.
fn file(header: &str, records: &[&[u8]]) -> Vec<u8> {
    [header.as_bytes(), &records.concat(), b"\xFF", &[0; 8]].concat()
}

/// The values in a file and the notices of its load.
fn read(mut file: &[u8]) -> Result<(String, String), rdb::Error> {
    let mut databases = Keyspace::new(1, 1).blank_databases();
    let go_on = &mut |_| ControlFlow::Continue(());
    let (_, notices) =
        rdb::load_with_notices(&mut file, &mut databases, &LoadOptions::default(), go_on)?;
    let values = Vec::from_iter(contents(&databases).into_values().map(|(value, _)| value));
    Ok((values.join(", "), Vec::from_iter(notices.lines()).join("\n")))
}

fn refusal(file: &[u8]) -> String {
    read(file).expect_err("the file is refused").to_string()
}

fn restore(payload: &[u8]) -> Result<String, BadPayload> {
    rdb::restore(payload, &Thresholds::default(), |content| describe(&entry(content)))
}

fn entry(content: Content<'_>) -> Entry {
    Stamper::default().entry(b"k", content, None, History::default())
}

fn dump(target: Target, stream: &Stream) -> Vec<u8> {
    let entry = entry(Content::Value(Value::from(stream.clone())));
    rdb::dump_for(target, &entry, &Style { compress: false, ..Style::default() })
}

fn stream_of(values: &[&[u8]]) -> Stream {
    let mut stream = Stream::default();
    for (value, ms) in values.iter().zip(1..) {
        let pairs = [(&b"field"[..], *value)].into_iter();
        stream
            .log_mut()
            .append(Id { ms, seq: 0 }, pairs, &Thresholds::default())
            .expect("IDs rise");
    }
    stream
}

const KEY: &[u8] = b"\x00\x01k\x01v";

#[test]
fn a_later_version_loads_as_far_as_its_records_are_known() {
    assert_eq!(read(&file("REDIS0013", &[KEY])).unwrap(), ("string v".into(), String::new()));
    for (header, number) in [("REDIS0017", "version 17"), ("VALKEY081", "version 81")] {
        let (values, notices) = read(&file(header, &[KEY])).unwrap();
        assert!(values == "string v" && notices.contains(number), "{notices}");
        let mut damaged = file(header, &[KEY]);
        *damaged.last_mut().unwrap() = 1;
        assert!(matches!(read(&damaged).unwrap_err().fault, Fault::Checksum));
    }
}

#[test]
fn an_unknown_record_of_a_later_version_is_named_and_is_no_damage() {
    let cases: [(&str, &[u8], &str); 4] = [
        ("REDIS0014", b"\x1C\x01a", "an array (type 28)"),
        ("REDIS0017", b"\xF1", "must not be evicted"),
        ("REDIS0017", b"\x63\x01a", "an unknown record (type 99)"),
        ("VALKEY081", b"\x17\x01a", "a path hash"),
    ];
    for (header, record, name) in cases {
        let error = read(&file(header, &[KEY, record])).unwrap_err();
        assert!(error.to_string().contains(name), "{error}");
        assert!(error.offset == 14 && error.fault.is_unsupported(), "{error}");
    }
}

#[test]
fn what_modules_store_besides_keys_is_skipped_with_a_notice() {
    let values = b"\x02\x02\x01\x07\x03four\x04eight...\x05\x02hi\x00";
    let aux = [b"\xF7\x81\x45\xE2\x52\x38\xDF\x91\x2C\x03", &values[..]].concat();
    let (loaded, notices) = read(&file("REDIS0012", &[&aux, KEY, &aux])).unwrap();
    assert!(loaded == "string v" && notices.matches("'ReJSON-RL'").count() == 1, "{notices}");
    assert!(refusal(&file("REDIS0012", &[&aux[..10], b"\x06"])).contains("unknown form"));

    let metadata = |flags: u8| [&[0xF3, 1, flags, 0xF6, 0xC4, 0x28][..], values].concat();
    let (loaded, notices) = read(&file("REDIS0013", &[&metadata(1), KEY])).unwrap();
    assert!(loaded == "string v" && notices.contains("'KMT2'"), "{notices}");
    assert!(refusal(&file("REDIS0013", &[&metadata(0), KEY])).contains("'KMT2'"));
    let payload = |flags| [&metadata(flags), &b"\x00\x01v\x0D\0\0\0\0\0\0\0\0\0"[..]].concat();
    assert_eq!(restore(&payload(1)), Ok("string v".into()));
    assert_eq!(restore(&payload(0)), Err(BadPayload::Value));
}

#[test]
fn opcode_243_is_a_slot_import_to_valkey() {
    let (values, notices) = read(&file("VALKEY080", &[b"\xF3\x03job\x01\x00\x09", KEY])).unwrap();
    assert!(values == "string v" && notices.contains("slots"), "{notices}");
}

#[test]
fn hashes_of_a_template_load_as_ordinary_ones() {
    let template = b"\xF2\x07\x02\x01a\x01b";
    let small = |elements: &[Element<'_>]| {
        let mut listpack = Listpack::default();
        listpack.push(elements);
        [b"\x1E\x01s", &[listpack.as_bytes().len() as u8][..], listpack.as_bytes()].concat()
    };
    let elements = [Element::Integer(7), Element::Bytes(b"x"), Element::Integer(2)];
    let records = [&template[..], &small(&elements), b"\x20\x01t\x07\x01y\x01z"];
    assert_eq!(read(&file("REDIS0015", &records)).unwrap().0, "hash a=x b=2, hash a=y b=z");
    let refused = |records: &[&[u8]]| refusal(&file("REDIS0015", records));
    assert!(refused(&records[1..]).contains("a template that there is not"));
    assert!(refused(&[template, &small(&elements[..2])]).contains("does not match"));
    assert!(refused(&[template, template]).contains("the same ID"));
    assert!(refused(&[b"\xF2\x07\x02\x01a\x01a", records[2]]).contains("a field twice"));
}

#[test]
fn only_idempotent_ids_need_version_13() {
    let version = |payload: &[u8]| payload[payload.len() - 10];
    let plain = stream_of(&[b"value"]);
    assert_eq!(version(&dump(Target::REDIS_8_6, &plain)), 10);

    let mut stream = plain.clone();
    let idempotence = stream.idempotence_or(Window::new(9, 3).unwrap());
    idempotence.record(b"producer", b"message", Id { ms: 1, seq: 0 });
    idempotence.duplicates = 5;
    let payload = dump(Target::REDIS_8_6, &stream);
    assert_eq!((payload[0], version(&payload)), (26, 13));
    assert_eq!(restore(&payload), Ok(format!("stream {stream:?}")));
    for target in [Target::REDIS_7_4, Target::ANY_REDIS_7, Target::VALKEY_9_1] {
        assert_eq!(dump(target, &stream), dump(target, &plain));
    }
}

#[test]
fn both_forms_of_a_listpack_are_read_and_each_reader_gets_its_own() {
    let cases: [(usize, &[u8], &[u8]); 2] = [
        (16_378, b"x\x00\xFF\xFF", b"x\x7F\xFF"),
        (2_097_146, b"x\x00\xFF\xFF\xFF", b"x\x7F\xFF\xFF"),
    ];
    for (len, long, short) in cases {
        let stream = stream_of(&[&vec![b'x'; len]]);
        let forms =
            [(Target::REDIS_8_6, long), (Target::VALKEY_9_0, long), (Target::VALKEY_9_1, short)];
        for (target, trailer) in forms {
            let payload = dump(target, &stream);
            assert!(payload[len..].windows(trailer.len()).any(|bytes| bytes == trailer));
            assert!(restore(&payload) == Ok(format!("stream {stream:?}")), "{target:?}");
        }
    }
}

#[test]
fn a_stream_with_a_wrong_length_is_corrected_with_a_notice() {
    let stream = stream_of(&[b"one", b"two"]);
    let payload = dump(Target::REDIS_7_0, &stream);
    let mut body = payload[1..payload.len() - 10].to_vec();
    // The length comes before three IDs, the count of entries added and that of the groups.
    let at = body.len() - 9;
    assert_eq!(std::mem::replace(&mut body[at], 4), 2);
    let (values, notices) = read(&file("REDIS0010", &[&payload[..1], b"\x01k", &body])).unwrap();
    assert_eq!(values, format!("stream {stream:?}"));
    assert!(notices.contains("length is 4, and it holds 2"), "{notices}");
}
