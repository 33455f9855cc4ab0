//! `RESTORE`: a byte of options, then a payload without its footer, which is added here.
#![no_main]

use crc_fast::CrcAlgorithm::Crc64Redis;
use fuzz::{Server, values};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let Some((options, body)) = data.split_first() else { return };
    let version: u16 = if options & 1 == 0 { 12 } else { 80 };
    let mut payload = [body, &version.to_le_bytes()].concat();
    payload.extend(crc_fast::checksum(Crc64Redis, &payload).to_le_bytes());
    let entries = if options & 2 == 0 { 128 } else { 2 };
    Server::shared(|server| {
        let settings = "hash-max-listpack-entries set-max-intset-entries set-max-listpack-entries \
            zset-max-listpack-entries list-max-listpack-size stream-node-max-entries ";
        let settings = settings.replace(' ', &format!(" {entries} "));
        values::assert_ok(server.run(&format!("CONFIG SET {settings}")));
        if values::is_ok(&server.call(&[b"RESTORE", b"k", b"0", &payload])) {
            values::exercise(server);
            values::assert_ok(server.run("FLUSHDB"));
        }
    });
});
