//! An RDB file without its checksum. What loads must be usable and survive a save, and what
//! `--check --fix` repairs must pass the check.
#![no_main]

use std::fs::File;

use fuzz::{Server, values};
use persistence::check::check;
use persistence::rdb;
use resp::Frame;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    Server::shared(|server| {
        let path = server.path("dump.rdb");
        // A checksum of zero stands for none.
        std::fs::write(&path, [data, &[0; 8]].concat()).unwrap();
        let verified = rdb::verify(&mut File::open(&path).unwrap(), Default::default(), 16);
        if !values::is_ok(&server.run("DEBUG RELOAD NOSAVE")) {
            return values::check_repair(&path);
        }
        check(&path).to_string();
        assert!(verified.is_ok(), "it loads, but does not pass for a full sync");
        values::check_reload(server);
        for database in [1, 0] {
            let keys = server.run(&format!("SELECT {database}\nKEYS *"));
            let Frame::Array(keys) = keys else { continue };
            for key in keys.iter().take(8) {
                let Frame::Bulk(key) = key else { panic!("a key is {key:?}") };
                server.call(&[b"RENAME", key, b"k"]);
                values::exercise(server);
            }
        }
    });
});
