//! JSON and the probabilistic types in files, and the `loadmodule` lines that ask for them.

use std::fs;
use std::path::Path;

use tempfile::tempdir;

use crate::configuration::Folder;
use crate::persistence::start;
use crate::support::{Process, command, wait_for};

const READERS: [&str; 7] = [
    "JSON.GET json",
    "JSON.GET big-json",
    "DEBUG DIGEST-VALUE bloom big-bloom cuckoo count-min",
    "BF.MEXISTS bloom a g z",
    "TOPK.LIST top-k WITHCOUNT",
    "TDIGEST.QUANTILE t-digest 0 0.2 0.5 0.9",
    "DBSIZE",
];

fn read_all(server: &Process) -> [String; 7] {
    let mut client = server.connect();
    READERS.map(|reader| client.ask(reader))
}

/// Each file was written after the commands of `modules.txt`.
#[test]
fn the_files_of_each_release_hold_what_their_commands_make() {
    const FLAGS: &str = "--enable-debug-command yes --appendonly yes";
    let script = fs::read_to_string("tests/fixtures/modules.txt").unwrap();
    let dir = tempdir().unwrap();
    let model = start(dir.path(), FLAGS);
    for line in script.lines() {
        let words = resp::quoting::split(line.as_bytes()).unwrap();
        model.connect().call(&Vec::from_iter(words.iter().map(|it| str::from_utf8(it).unwrap())));
    }
    let expected = read_all(&model);
    assert!(expected[0].contains("0.30000000000000004") && expected[6] == "8");
    for name in ["redis-8.2-modules.rdb", "own-modules.rdb", "own-modules.aof"] {
        let dir = tempdir().unwrap();
        fs::copy(Path::new("tests/fixtures").join(name), dir.path().join("appendonly.aof"))
            .unwrap();
        assert_eq!(read_all(&start(dir.path(), FLAGS)), expected, "{name}");
    }
    let report = command().args(["--check", "tests/fixtures/own-modules.rdb"]).output().unwrap();
    assert!(
        String::from_utf8_lossy(&report.stdout).contains("2 MBbloom--, 1 MBbloomCF, 2 ReJSON-RL")
    );
}

/// A file with the key `k`, whose value is one string of a module's type.
fn file_with(id: u64, string: &[u8]) -> Vec<u8> {
    file_with_fields(id, &[&[5, string.len() as u8], string].concat())
}

fn file_with_fields(id: u64, fields: &[u8]) -> Vec<u8> {
    let value = [&id.to_be_bytes()[..], fields, &[0]].concat();
    [&b"REDIS0012\x07\x01k\x81"[..], &value, b"\xff", &[0; 8]].concat()
}

/// `ReJSON-RL`, without its version.
const JSON: u64 = 0x45e2_5238_df91_2c00;

#[test]
fn json_loads_from_the_cbor_of_redis_8_8() {
    let dir = tempdir().unwrap();
    let cbor = b"\xa2\x61a\xd8\x40\x42\x01\x02\x61b\xfb\x3f\xf1\x99\x99\x99\x99\x99\x9a";
    fs::write(dir.path().join("dump.rdb"), file_with(JSON + 4, cbor)).unwrap();
    assert_eq!(start(dir.path(), "").connect().ask("JSON.GET k"), r#"{"a":[1,2],"b":1.1}"#);
}

#[test]
fn a_value_that_cannot_be_read_stops_the_start_and_says_why() {
    const TIME_SERIES: u64 = 0x4d20_c1f9_360f_1000;
    for (id, string, reason) in [
        (JSON + 3, &b"[1,"[..], "a JSON document is malformed"),
        (JSON + 9, b"1", "the module 'ReJSON-RL, version 9'"),
        (TIME_SERIES, b"", "the module 'TSDB-TYPE'"),
    ] {
        let folder = Folder::new();
        folder.write("dump.rdb", file_with(id, string));
        let complaint = folder.complaint("loadmodule redistimeseries.so");
        assert!(complaint.contains(reason), "{complaint}");
    }
}

/// Redis has taken these, so they must be applied as it did.
#[test]
fn a_replay_does_what_redis_did() {
    let mut aof = Vec::new();
    for command in [
        &["JSON.SET", "j", "$", "[9223372036854775807,1] x"][..],
        &["JSON.NUMINCRBY", "j", "$[0]", "1"],
        &["JSON.ARRPOP", "j", "$", "x"],
        &["BF.RESERVE", "b", "0.1", "1", "EXPANSION", "0"],
        &["BF.MADD", "b", "a", "b"],
        &["BF.ADD", "b", "c"],
    ] {
        resp::encode_request(&mut aof, command);
    }
    let dir = tempdir().unwrap();
    fs::write(dir.path().join("appendonly.aof"), aof).unwrap();
    let server = start(dir.path(), "--appendonly yes");
    assert_eq!(server.connect().ask("JSON.GET j"), "[-9223372036854775808]");
    assert_eq!(server.connect().ask("BF.CARD b"), "1");
}

#[test]
fn the_modules_of_redis_8s_packages_do_not_stop_the_start() {
    let folder = Folder::new();
    let text = "loadmodule /usr/lib/redis/modules/redisbloom.so ERROR_RATE 0.004\n\
        loadmodule /usr/lib/redis/modules/redisearch.so\nloadmodule ./librejson.so\n\
        loadmodule redistimeseries.so RETENTION_POLICY 20\nsearch-timeout 500\nlogfile log\n";
    let path = folder.write("main.conf", text.replace("logfile log\n", ""));
    let server = Process::start(&[&path]);
    assert_eq!(server.setting("bf-error-rate"), "0.004");
    server.connect().ask("CONFIG SET bf-error-rate 0.02");
    server.connect().ask("CONFIG REWRITE");
    assert_eq!(fs::read_to_string(&path).unwrap().matches("loadmodule").count(), 4);
    assert_eq!(Process::start(&[&path]).setting("bf-error-rate"), "0.02");
    let log = folder.complaint(&format!("{text}aclfile missing.acl"));
    assert!(log.contains("Error loading ACLs"));
    let log = fs::read_to_string(folder.path("log")).unwrap();
    assert!(
        log.contains("* The module 'ReJSON' is built in")
            && log.contains("# This server has no search module")
    );
    assert!(folder.complaint("loadmodule redisbloom.so COLOUR red").contains("unknown argument"));
}

#[test]
fn a_value_that_is_put_in_many_places_is_charged_for_each() {
    let server = Process::start(&[]);
    let mut client = server.connect();
    client.ask("JSON.SET j $ [[],[],[],[],[],[],[],[]]");
    let value = format!("[\"{}\"]", "x".repeat(1 << 20));
    for command in [["JSON.ARRAPPEND", "j", "$[*]"], ["JSON.SET", "j", "$[*]"]] {
        client.call(&[&command[..], &[&value]].concat());
        assert!(client.figure("used_memory") > 8 << 20, "{command:?}");
    }
}

/// RedisBloom writes such digests, and loads them again.
#[test]
fn a_t_digest_with_lost_or_overflowed_centroids_loads() {
    /// `TDIS-TYPE`
    const T_DIGEST: u64 = 0x4c32_12f9_360f_1000;
    let double = |it: &f64| [&[4][..], &it.to_le_bytes()].concat();
    let doubles = |all: &[f64]| Vec::from_iter(all.iter().flat_map(double));
    for (merged, buffered, centroids, expected) in [
        (0, 2, &[][..], "0"),
        (3, 0, &[1.0, f64::NAN, f64::INFINITY, 1.0, 2.0, 1e17], "100000000000000000"),
    ] {
        let sizes = [2, 16, 2, merged, 2, buffered, 2, 1];
        let value =
            [doubles(&[1.0, 1.0, 9.0]), sizes.into(), doubles(&[0.0; 2]), doubles(centroids)];
        let dir = tempdir().unwrap();
        fs::write(dir.path().join("dump.rdb"), file_with_fields(T_DIGEST, &value.concat()))
            .unwrap();
        let info = start(dir.path(), "").connect().ask("TDIGEST.INFO k");
        assert!(info.contains(&format!("Integer({expected})")), "{info}");
    }
}

#[test]
fn a_write_in_redis_s_aof_whose_result_is_in_doubt_gets_a_warning() {
    let mut aof = Vec::new();
    resp::encode_request(&mut aof, ["JSON.SET", "j", "$", r#"{"a":1,"ab":2,"c":3}"#]);
    resp::encode_request(&mut aof, ["JSON.DEL", "j", r#"$["a","ab"]"#]);
    let folder = Folder::new();
    folder.write("appendonly.aof", aof);
    let log = folder.path("log");
    let text = format!("dir {}\nappendonly yes\nlogfile {log}\n", folder.path(""));
    let mut server = command()
        .arg(folder.write("main.conf", text))
        .args(["--port", "0"])
        .args(["--unixsocket", "s"])
        .spawn()
        .unwrap();
    let is_ready = |log: &String| log.contains("Ready to accept");
    let log = wait_for("the start", || fs::read_to_string(&log).ok().filter(is_ready));
    server.kill().and_then(|()| server.wait()).unwrap();
    assert!(log.contains("may change more values than it did at first"), "{log}");
}
