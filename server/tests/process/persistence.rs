//! Restarts, damaged files, and the files of earlier versions.

use std::fs;
use std::path::Path;

use rustix::process::Signal;
use tempfile::tempdir;

use crate::support::{self, Process};

pub const INCREMENT: &str = "appendonlydir/appendonly.aof.1.incr.aof";

pub const REWRITE_RUNS: &str = "ERR Background append only file rewriting already in progress";

fn arguments<'a>(dir: &'a Path, flags: &'a str) -> Vec<&'a str> {
    let common = ["--enable-debug-command", "yes", "--dir", dir.to_str().expect("a plain path")];
    common.into_iter().chain(flags.split_whitespace()).collect()
}

pub fn start(dir: &Path, flags: &str) -> Process {
    Process::start(&arguments(dir, flags))
}

/// Runs the program to its end, and returns whether it succeeded and what it printed.
pub fn run(arguments: &[&str]) -> (bool, String) {
    let output = support::command().args(arguments).output().expect("the program runs");
    (
        output.status.success(),
        String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into(),
    )
}

#[track_caller]
pub fn failed_start(dir: &Path, flags: &str) -> String {
    let elsewhere = tempdir().expect("a scratch folder");
    let mut server = support::command();
    server.args(arguments(dir, flags)).args(["--port", "0", "--unixsocket"]);
    let output = support::refused_start(server.arg(elsewhere.path().join("socket")));
    String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into()
}

/// Runs commands on a server that is then killed, and returns the last reply.
pub fn session(dir: &Path, flags: &str, lines: &[&str]) -> String {
    let server = start(dir, flags);
    let mut client = server.connect();
    lines.iter().map(|line| client.ask(line)).last().expect("there is a command")
}

#[test]
fn a_shutdown_saves_as_its_options_say() {
    let cases = [
        ("", "SHUTDOWN", "1"),
        ("", "SHUTDOWN NOSAVE", "0"),
        ("--save", "SHUTDOWN", "0"),
        ("--save", "SHUTDOWN SAVE", "1"),
        ("", "", "1"),
        ("--shutdown-on-sigterm nosave", "", "0"),
    ];
    for (flags, request, survivors) in cases {
        let dir = tempdir().unwrap();
        let mut server = start(dir.path(), flags);
        let mut client = server.connect();
        client.ask("SET key value");
        match request {
            "" => server.signal(Signal::TERM),
            _ => client.send(&Vec::from_iter(request.split(' '))),
        }
        assert!(server.wait().success());
        assert_eq!(session(dir.path(), "", &["DBSIZE"]), survivors, "{flags} {request}");
    }
}

#[test]
fn a_save_point_saves_and_flushall_is_not_undone_by_a_restart() {
    let dir = tempdir().unwrap();
    let server = start(dir.path(), "--save 1 2");
    server.connect().ask("MSET a 1 b 2");
    server.connect().await_info(&["rdb_changes_since_last_save:0"]);
    drop(server);
    assert_eq!(session(dir.path(), "", &["DBSIZE"]), "2");
    session(dir.path(), "", &["FLUSHALL"]);
    assert_eq!(session(dir.path(), "", &["DBSIZE"]), "0");
}

#[test]
fn the_aof_starts_from_the_snapshot_and_then_wins_over_it() {
    let dir = tempdir().unwrap();
    session(dir.path(), "", &["SET count 5", "SAVE"]);
    assert_eq!(session(dir.path(), "--appendonly yes", &["INCR count"]), "6");
    assert_eq!(session(dir.path(), "--appendonly yes", &["GET count"]), "6");
    assert_eq!(session(dir.path(), "", &["GET count"]), "5");
}

#[test]
fn turning_the_aof_on_within_a_transaction_appends_each_write_once() {
    let dir = tempdir().unwrap();
    let server = start(dir.path(), "");
    let mut client = server.connect();
    for line in [
        "SELECT 3",
        "MULTI",
        "INCR n",
        "CONFIG SET appendonly yes",
        "INCR n",
        "BGREWRITEAOF",
        "INCR n",
        "EXEC",
    ] {
        client.ask(line);
    }
    client.await_info(&["aof_rewrite_in_progress:0", "aof_rewrite_scheduled:0"]);
    client.ask("INCR n");
    drop(server);
    assert_eq!(session(dir.path(), "--appendonly yes", &["SELECT 3", "GET n"]), "4");
}

#[test]
fn an_aof_that_has_grown_is_rewritten() {
    let dir = tempdir().unwrap();
    let server = start(dir.path(), "--appendonly yes --auto-aof-rewrite-min-size 1kb");
    let mut client = server.connect();
    (0..50).for_each(|_| drop(client.ask("INCR n")));
    client.await_info(&["aof_rewrites:1"]);
    client.await_info(&["aof_rewrite_in_progress:0"]);
    assert!(!dir.path().join(INCREMENT).exists());
    drop(server);
    assert_eq!(session(dir.path(), "--appendonly yes", &["GET n"]), "50");
}

#[test]
fn clients_are_told_of_a_load_and_a_shutdown_during_it_saves_nothing() {
    let dir = tempdir().unwrap();
    let mut server = start(dir.path(), "--loading-process-events-interval-bytes 1024");
    let (mut loader, mut other) = (server.connect(), server.connect());
    for line in ["DEBUG POPULATE 20000", "SAVE", "SET unsaved 1", "CONFIG SET key-load-delay 2000"]
    {
        loader.ask(line);
    }
    let file = fs::read(dir.path().join("dump.rdb")).unwrap();
    loader.send(&["DEBUG", "RELOAD", "NOSAVE"]);
    other.await_error("GET key:1", "LOADING");
    assert_eq!(other.figure("loading_total_bytes"), file.len() as u64);
    assert!(other.error_of(&["CONFIG", "SET", "dir", "."]).contains("LOADING"));
    other.send(&["SHUTDOWN"]);
    assert!(server.wait().success());
    assert!(fs::read(dir.path().join("dump.rdb")).unwrap() == file);
}

#[test]
fn a_torn_end_is_set_aside() {
    let (dir, flags) = (tempdir().unwrap(), "--appendonly yes");
    session(dir.path(), flags, &["INCR n"]);
    let (path, torn) =
        (dir.path().join(INCREMENT), b"*1\r\n$5\r\nMULTI\r\n*2\r\n$4\r\nINCR\r\n$1\r\nn\r\n\0\0");
    let whole = fs::read(&path).unwrap();
    fs::write(&path, [&whole[..], torn].concat()).unwrap();
    assert!(
        failed_start(dir.path(), "--appendonly yes --aof-load-truncated no")
            .contains("Unexpected end")
    );
    assert_eq!(session(dir.path(), flags, &["INCR n"]), "2");
    assert_eq!(
        fs::read(path.with_added_extension(format!("cut-at-{}", whole.len()))).unwrap(),
        torn
    );
    assert_eq!(session(dir.path(), flags, &["GET n"]), "2");
}

#[test]
fn a_corrupt_end_is_set_aside_if_it_is_within_the_limit() {
    let dir = tempdir().unwrap();
    let flags = |limit: usize| format!("--appendonly yes --aof-load-corrupt-tail-max-size {limit}");
    session(dir.path(), &flags(0), &["INCR n"]);
    let path = dir.path().join(INCREMENT);
    let (whole, corrupt) = (fs::read(&path).unwrap(), b"rubbish*1\r\n$4\r\nPING\r\n");
    fs::write(&path, [&whole[..], corrupt].concat()).unwrap();
    assert!(failed_start(dir.path(), &flags(corrupt.len() - 1)).contains("Bad file format"));
    assert_eq!(session(dir.path(), &flags(corrupt.len()), &["INCR n"]), "2");
    let aside = path.with_added_extension(format!("cut-at-{}", whole.len()));
    assert_eq!(fs::read(aside).unwrap(), corrupt);
    assert_eq!(session(dir.path(), &flags(0), &["GET n"]), "2");
}

#[test]
fn a_cancelled_save_leaves_no_file_and_is_no_failure() {
    let dir = tempdir().unwrap();
    let server = start(dir.path(), "--rdb-key-save-delay 100000000");
    let mut client = server.connect();
    for line in ["SET a 1", "BGSAVE"] {
        client.ask(line);
    }
    assert_eq!(client.ask("BGSAVE CANCEL"), "Background saving cancelled");
    for field in ["rdb_bgsave_in_progress", "rdb_saves_consecutive_failures"] {
        assert_eq!(client.figure(field), 0);
    }
    assert_eq!(fs::read_dir(dir.path()).unwrap().count(), 0);
}

#[test]
fn damage_stops_the_start_until_it_is_fixed() {
    type Damage = fn(&mut Vec<u8>, usize);
    let damages: [(_, _, _, Damage); 2] = [
        ("--appendonly yes", INCREMENT, "appendonlydir", |bytes, at| bytes[at] = b'W'),
        ("", "dump.rdb", "dump.rdb", Vec::truncate),
    ];
    for (flags, file, checked, damage) in damages {
        let dir = tempdir().unwrap();
        session(dir.path(), flags, &["SET first 1", "SELECT 1", "SET second victim", "SAVE"]);
        let (path, checked) = (dir.path().join(file), dir.path().join(checked));
        let checked = checked.to_str().unwrap();
        let mut bytes = fs::read(&path).unwrap();
        assert!(run(&["--check", checked]).0);
        let at = bytes.windows(6).position(|it| it == b"victim").unwrap();
        damage(&mut bytes, at);
        fs::write(&path, &bytes).unwrap();

        let complaint = failed_start(dir.path(), flags);
        assert!(
            [file, "offset", "--fix"].iter().all(|part| complaint.contains(part)),
            "{complaint}"
        );
        assert!(!run(&["--check", checked]).0 && fs::read(&path).unwrap() == bytes);
        let (is_fixed, output) = run(&["--check", checked, "--fix"]);
        let kept =
            output.lines().find_map(|line| line.strip_prefix("What was cut is in ")).unwrap();
        let cut = fs::read(kept).unwrap();
        assert!(is_fixed && bytes.ends_with(&cut));
        assert!(cut.windows(6).any(|it| it == b"second"), "{}", cut.escape_ascii());
        assert_eq!(session(dir.path(), flags, &["GET first"]), "1");
        assert_eq!(session(dir.path(), flags, &["SELECT 1", "DBSIZE"]), "0");
    }
}

#[test]
fn a_repair_adds_no_checksum_to_a_version_that_has_none() {
    let dir = tempdir().unwrap();
    let path = dir.path().join("dump.rdb");
    fs::write(&path, b"REDIS0004\x00\x01k\x01v\x00\x05cut").unwrap();
    let (is_fixed, output) = run(&["--check", path.to_str().unwrap(), "--fix"]);
    assert!(is_fixed && output.matches("What was cut").count() == 1, "{output}");
    assert_eq!(session(dir.path(), "", &["GET k"]), "v");
}

#[test]
fn migrate_removes_only_what_the_target_has_taken() {
    let (source, target) = (Process::start(&[]), Process::start(&["--requirepass", "secret"]));
    let mut here = source.connect();
    let mut there = target.connect();
    for line in ["AUTH secret", "SELECT 2", "SET taken theirs"] {
        there.ask(line);
    }
    here.ask("MSET taken ours free ours");
    here.ask("EXPIRE free 1000");
    let mut migrate =
        |rest: &str| here.try_ask(&format!("MIGRATE 127.0.0.1 {}  {rest}", target.port()));
    assert!(migrate("2 9000 KEYS free").unwrap_err().contains("NOAUTH"));
    assert!(migrate("99 9000 AUTH secret KEYS free").unwrap_err().contains("out of range"));
    assert!(migrate("2 9000 AUTH secret KEYS taken free absent").unwrap_err().contains("BUSYKEY"));
    assert_eq!(migrate("2 9000 AUTH secret KEYS free").unwrap(), "NOKEY");
    assert_eq!([there.ask("GET taken"), there.ask("PERSIST free")], ["theirs", "1"]);
    assert_eq!(there.ask("CLIENT KILL SKIPME yes TYPE normal"), "1");
    assert_eq!(migrate("2 9000 COPY REPLACE AUTH secret KEYS taken").unwrap(), "OK");
    assert_eq!([there.ask("GET taken"), here.ask("GET taken")], ["ours", "ours"]);
}

/// Each directory in `fixtures` was written after the commands of `data.txt`. Those whose name says
/// `timed` also had the TTLs of hash fields that end that file.
#[test]
fn the_files_of_earlier_versions_and_of_peers_open() {
    let script = fs::read_to_string("tests/fixtures/data.txt").unwrap();
    let readers = [
        "DEBUG DIGEST",
        "PEXPIRETIME text",
        "XPENDING stream group",
        "HPEXPIRETIME hash FIELDS 1 a",
    ];
    let read = |server: &Process| readers.map(|line| server.connect().ask(line));
    let expected = [false, true].map(|is_timed| {
        let dir = tempdir().unwrap();
        let server = start(dir.path(), "");
        let mut client = server.connect();
        script
            .lines()
            .filter(|line| is_timed || !line.starts_with("HPEXPIREAT"))
            .for_each(|line| drop(client.ask(line)));
        read(&server)
    });
    let folders = fs::read_dir("tests/fixtures").unwrap().map(|entry| entry.unwrap().path());
    let folders = Vec::from_iter(folders.filter(|path| path.is_dir()));
    assert!(folders.len() >= 9 && expected[0] != expected[1]);
    for folder in folders {
        let (dir, name) = (tempdir().unwrap(), folder.file_name().unwrap().to_str().unwrap());
        let copy = dir.path().join(if name.contains("aof") { "appendonlydir" } else { "" });
        fs::create_dir_all(&copy).unwrap();
        for file in fs::read_dir(&folder).unwrap().map(Result::unwrap) {
            fs::copy(file.path(), copy.join(file.file_name())).unwrap();
        }
        let server = start(dir.path(), "--appendonly yes");
        assert_eq!(read(&server), expected[usize::from(name.contains("timed"))], "{name}");
    }
}
