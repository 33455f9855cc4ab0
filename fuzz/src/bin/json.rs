//! A path, a line break, and JSON text. A document must come back from its own text and from its
//! dump, and each command must cope with the path.
#![no_main]

use fuzz::{Server, values};
use resp::Frame;

/// Each with what follows the path.
const COMMANDS: [(&str, &[&[u8]]); 10] = [
    ("JSON.GET", &[]),
    ("JSON.ARRINDEX", &[b"1"]),
    ("JSON.NUMINCRBY", &[b"1"]),
    ("JSON.STRAPPEND", &[b"\"s\""]),
    ("JSON.ARRINSERT", &[b"-1", b"[2]"]),
    ("JSON.ARRTRIM", &[b"1", b"-2"]),
    ("JSON.ARRPOP", &[b"0"]),
    ("JSON.MERGE", &[b"{\"a\":null,\"b\":{}}"]),
    ("JSON.CLEAR", &[]),
    ("JSON.DEL", &[]),
];

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (path, text) = data.split_at(data.iter().position(|&byte| byte == b'\n').unwrap_or(0));
    Server::shared(|server| {
        if !values::is_ok(&server.call(&[b"JSON.SET", b"k", b"$", text])) {
            return;
        }
        let Frame::Bulk(printed) = server.run("JSON.GET k") else { panic!("there is no text") };
        values::assert_ok(server.call(&[b"JSON.SET", b"again", b"$", &printed]));
        server.call(&[b"JSON.SET", b"k", path, text]);
        for (name, rest) in COMMANDS {
            server.call(&[&[name.as_bytes(), b"k", path], rest].concat());
        }
        values::exercise(server);
        values::assert_ok(server.run("FLUSHDB"));
    });
});
