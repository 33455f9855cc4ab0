//! Forms that this crate reads and never writes, in files that are spelled out byte by byte.

use db::UnixMillis;
use persistence::rdb::LoadOptions;

use crate::data::load;

/// A file of version 4, which has no checksum.
fn file(records: &[u8]) -> Vec<u8> {
    [b"REDIS0004", records, b"\xFF"].concat()
}

/// The value of the one key in a file, or the error.
fn read(file: &[u8]) -> String {
    match load(file, &LoadOptions::default()) {
        Ok((contents, _)) => contents.into_values().map(|(value, _)| value).collect(),
        Err(error) => error.fault.to_string(),
    }
}

fn key(tag: u8, value: &[u8]) -> String {
    read(&file(&[&[tag, 1, b'k'], value].concat()))
}

fn string(bytes: &[u8]) -> Vec<u8> {
    [&(bytes.len() as u16 | 0x4000).to_be_bytes(), bytes].concat()
}

/// A string that holds a ziplist of these entries, each a form and its bytes.
fn ziplist(entries: &[&[u8]]) -> Vec<u8> {
    let mut body = Vec::new();
    let mut last = 0;
    for entry in entries {
        let previous = body.len() - std::mem::replace(&mut last, body.len());
        match previous {
            ..254 => body.push(previous as u8),
            _ => body.extend([&[254][..], &(previous as u32).to_le_bytes()].concat()),
        }
        body.extend(*entry);
    }
    let [size, last] = [body.len() + 11, last + 10].map(|number| (number as u32).to_le_bytes());
    string(&[&size[..], &last, &[entries.len() as u8, 0], &body, &[255]].concat())
}

#[test]
fn ziplists() {
    let long = [&[0x41, 0x2C][..], &[b'x'; 300]].concat();
    let entries: [&[u8]; 9] = [
        b"\x01a",
        &long,
        b"\x80\0\0\0\x01b",
        b"\xF3",
        b"\xFE\xFF",
        b"\xC0\x00\x01",
        b"\xF0\0\0\x80",
        b"\xD0\0\0\0\x01",
        b"\xE0\0\0\0\0\x01\0\0\0",
    ];
    let listed = format!("list a {} b 2 -1 256 -8388608 16777216 4294967296", "x".repeat(300));
    assert_eq!(key(10, &ziplist(&entries)), listed);
    assert_eq!(
        key(14, &[vec![2], ziplist(&entries[..3]), ziplist(&entries[3..])].concat()),
        listed
    );
    assert_eq!(key(12, &ziplist(&[b"\x01b", b"\x032.5", b"\x01a", b"\xF2"])), "zset a=1e0 b=2.5e0");
    assert_eq!(key(13, &ziplist(&[b"\x01f", b"\xF2"])), "hash f=1");
    assert!(key(13, &ziplist(&[b"\x01f"])).contains("without its value"));
    assert!(key(13, &ziplist(&[b"\x011", b"\xF2", b"\xF2", b"\xF2"])).contains("twice"));
    assert!(key(10, &ziplist(&[b"\x05ab"])).contains("malformed ziplist"));
}

#[test]
fn other_old_values() {
    assert_eq!(key(1, b"\x02\x01a\xC1\x00\x01"), "list a 256");
    assert_eq!(key(3, b"\x03\x01a\x031.5\x01b\xFE\x01c\xFF"), "zset c=-inf a=1.5e0 b=inf");
    assert!(key(3, b"\x01\x01a\xFD").contains("not a number"));
    assert_eq!(key(9, &string(b"\x02\x01a\x01\x02x..\x01b\x02\x00yz\xFF")), "hash a=x b=yz");
    assert_eq!(key(22, b"\x02\x09\x01a\x01x\x00\x01b\x01y"), "hash a=x@9 b=y");
    assert_eq!(key(23, &string(b"\x0F\0\0\0\x03\0\x81a\x02\x81x\x02\x09\x01\xFF")), "hash a=x@9");
    assert!(key(11, &string(b"\x02\0\0\0\x02\0\0\0\x02\0\x01\0")).contains("intset"));
    let stream = key(15, b"\0\0\x05\0\x01\x01g\x05\0\0\x01\x01c\x07\0\0\0\0\0\0\0\0");
    assert!(
        stream.contains("last_id: Id { ms: 5") && stream.contains("seen: 7, active: Some(7)"),
        "{stream}"
    );
}

#[test]
fn type_22_goes_by_the_header() {
    let record = b"\x16\x01k\x01\x01a\x01x\x09\0\0\0\0\0\0\0\xFF\0\0\0\0\0\0\0\0";
    assert_eq!(read(&[b"VALKEY080", &record[..]].concat()), "hash a=x@9");
    assert_ne!(read(&[b"REDIS0012", &record[..]].concat()), "hash a=x@9");
}

#[test]
fn records_besides_keys() {
    let records =
        b"\xFE\x02\xFB\x01\x01\xF4\x01\x01\x01\xFD\x10\0\0\0\xF9\x07\x00\x01k\x01v\x02\x01e\x00";
    let (contents, loaded) = load(&file(records), &LoadOptions::default()).unwrap();
    let expected = ((2, b"k".to_vec()), ("string v".into(), Some(UnixMillis(16_000))));
    assert_eq!((Vec::from_iter(contents), loaded.empty_keys), (vec![expected], 1));
    assert_eq!(read(b"REDIS0001\x00\x01k\x01v\xFF"), "string v");
}

#[test]
fn refusals_give_their_reason() {
    let module = b"\x81\x45\xE2\x52\x38\xDF\x91\x2C\x03";
    assert!(key(7, module).contains("'ReJSON-RL'"));
    assert!(read(b"REDIS0000\xFF").contains("version 0"));
    assert!(read(&file(b"\x00\x01k\x01v\x00\x01k\x01w")).contains("\"k\" occurs twice"));
    assert!(read(&file(b"\xFE\x04\x00\x01k\x01v")).contains("database 4"));
    // Huge lengths must fail for lack of bytes, and not be allocated.
    let huge = b"\x81\x7F\xFF\xFF\xFF\xFF\xFF\xFF\xFF";
    assert!(key(0, huge).contains("too early"));
    assert!(key(0, &[b"\xC3\x01", &huge[..], b"\0"].concat()).contains("compressed"));
}
