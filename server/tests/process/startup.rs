//! Starting as Redis would: its names, its flags, its stock files, and the settings of the process.

use std::fs::{self, File};
use std::net::TcpListener;
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;

use crate::configuration::Folder;
use crate::persistence::run;
use crate::support::{Process, command, refused_start, wait_for};

/// Whether the program succeeds under `name`, and what it prints.
fn run_as(name: &str, arguments: &[&str]) -> (bool, String) {
    let output = command().arg0(name).args(arguments).output().expect("the program runs");
    let text = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into();
    (output.status.success(), text)
}

#[test]
fn the_version_line_goes_by_the_name_of_the_program() {
    for (name, start) in [
        ("/usr/bin/redis-server", "Redis server v=8.6.0 sha="),
        ("valkey-server", "Redis server v=8.6.0 sha="),
        ("/usr/bin/redis-server-rs", "redis-server-rs 0."),
    ] {
        let (_, line) = run_as(name, &["--version"]);
        assert!(line.starts_with(start) && line.contains("redis-server-rs"), "{line}");
    }
    assert!(!run_as("redis-sentinel", &["--port", "0"]).0);
}

#[test]
fn a_data_directory_is_checked_under_any_of_the_names() {
    let folder = Folder::new();
    let dir = folder.path("");
    let (is_sound, text) = run(&["--check", &dir]);
    assert!(
        !is_sound && text.contains("has neither dump.rdb") && !text.contains("repaired"),
        "{text}"
    );
    let server = Process::start(&["--dir", &dir, "--appendonly", "yes"]);
    ["SET k v", "SAVE"].into_iter().for_each(|line| drop(server.connect().ask(line)));
    drop(server);
    let (is_sound, text) = run(&["--check", &dir]);
    assert!(is_sound && text.matches("OK\n").count() == 2, "{text}");
    assert!(run_as("redis-check-rdb", &[&folder.path("dump.rdb")]).0);

    folder.write("dump.rdb", "");
    assert!(
        !run(&["--check", &dir]).0 && !run_as("redis-check-rdb", &[&folder.write("backup", "")]).0
    );

    let torn = folder.write("torn.aof", "*1\r\n$4\r\nPING\r\n*1\r\n$4");
    let outcomes = [&[&*torn][..], &["--fix", &torn], &[&torn]];
    assert_eq!(outcomes.map(|it| run_as("redis-check-aof", it).0), [false, true, true]);
    assert!(run_as("redis-check-rdb", &[&folder.path("none")]).1.starts_with("Can't read"));
}

#[test]
fn one_argument_may_hold_a_list_with_its_quotes() {
    for (value, expected) in [("\"\"", ""), ("''", ""), ("\"60\" 5", "60 5")] {
        assert_eq!(Process::start(&["--save", value]).setting("save"), expected, "{value}");
    }
    assert_eq!(Process::start(&["--masterauth", "\"\""]).setting("masterauth"), "\"\"");
}

#[test]
fn without_a_name_for_the_rdb_file_none_is_loaded_or_saved() {
    let primary = Process::start(&["--repl-diskless-sync-delay", "0"]);
    primary.connect().ask("SET k v");
    let server = Process::start(&["--dbfilename", "", "--save", ""]);
    let mut client = server.connect();
    ["SAVE", "BGSAVE"].into_iter().for_each(|line| client.expect_error(line, "ERR"));
    server.log_until("dbfilename is empty");
    client.ask(&format!("REPLICAOF 127.0.0.1 {}", primary.port()));
    client.await_info(&["master_link_status:up"]);
    assert_eq!(client.ask("GET k"), "v");
}

#[test]
fn standard_input_is_read_between_the_file_and_the_flags() {
    let folder = Folder::new();
    let file = folder.write("main.conf", "hz 11\ntimeout 100\nmaxclients 100");
    let input = folder.write("input", "timeout 200\nmaxclients 200");
    let with_input = || {
        let mut server = command();
        server.stdin(File::open(&input).unwrap());
        server
    };
    let server =
        Process::start_as(with_input, &[&file, "-", "--maxclients", "300", "--masterauth", "-"]);
    let names = ["hz", "timeout", "maxclients", "masterauth"];
    assert_eq!(names.map(|name| server.setting(name)), ["11", "200", "300", "-"]);

    folder.write("input", "nonsense");
    let output = refused_start(with_input().args([&file, "--port", "0", "-"]));
    assert!(String::from_utf8_lossy(&output.stderr).contains("'nonsense'"));
}

#[test]
fn the_environment_gives_defaults_that_a_file_overrides() {
    let folder = Folder::new();
    let file = folder.write("main.conf", "hz 11\n");
    let with_defaults = || {
        let mut server = command();
        server.env("REDIS_SERVER_RS_DEFAULTS", "protected-mode no\nhz 20");
        server
    };
    let server = Process::start_as(with_defaults, &[&file]);
    assert_eq!(["protected-mode", "hz"].map(|name| server.setting(name)), ["no", "11"]);
    server.connect().ask("CONFIG REWRITE");
    assert!(!fs::read_to_string(&file).unwrap().contains("protected-mode"));
}

#[test]
fn rules_may_name_the_commands_that_only_redis_has() {
    let rules = "-vadd -@search +ft.search +vsim|key -cluster|flushslot";
    let text = format!("user app on nopass +@all {rules}\nrename-command FT.DROPINDEX ''");
    let folder = Folder::new();
    let server = Process::start(&[&folder.write("main.conf", text)]);
    server.connect().ask("ACL SETUSER app -vrem");
    server.connect().ask("CONFIG REWRITE");
    let written = fs::read_to_string(folder.path("main.conf")).unwrap();
    assert!(written.contains(&format!("{rules} -vrem")), "{written}");
    server.connect().expect_error("ACL SETUSER app -flushal", "ERR Error in ACL SETUSER");
}

#[test]
fn a_failed_start_says_once_what_has_failed_and_what_has_no_effect() {
    let stock = "always-show-logo no\nreplica-lazy-flush no\ndynamic-hz YES\noom-score-adj no\n";
    let folder = Folder::new();
    let text = folder.complaint(&format!("{stock}activerehashing no\naclfile missing"));
    let counts = ["has no effect", "'activerehashing'", "Error loading ACLs"];
    assert_eq!(counts.map(|part| text.matches(part).count()), [1, 1, 1], "{text}");
}

#[test]
fn a_dir_that_cannot_be_written_is_warned_of_if_there_are_save_points() {
    // Not even root may write there. The AOF ends the start.
    let folder = Folder::new();
    let socket = folder.path("socket");
    let is_warned = |save| {
        let flags = ["--dir", "/proc/sys", "--appendonly", "yes", "--save", save];
        let output =
            refused_start(command().args(flags).args(["--port", "0", "--unixsocket", &socket]));
        String::from_utf8_lossy(&output.stdout).contains("saves will fail")
    };
    assert_eq!(["60 1", ""].map(is_warned), [true, false]);
}

#[test]
fn the_oom_score_follows_the_role() {
    let score = |process: &str| {
        let text = fs::read_to_string(format!("/proc/{process}/oom_score_adj")).unwrap();
        text.trim().parse::<i32>().unwrap()
    };
    let inherited = score("self");
    let server =
        Process::start(&["--oom-score-adj", "yes", "--oom-score-adj-values", "1", "2", "3"]);
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    for (change, added) in [
        ("PING", 1),
        (&format!("REPLICAOF 127.0.0.1 {}", silent.local_addr().unwrap().port()), 2),
        ("CONFIG SET oom-score-adj no", 0),
    ] {
        server.connect().ask(change);
        assert_eq!(score(&server.pid().as_raw_pid().to_string()), (inherited + added).min(1000));
    }
}

#[test]
fn connections_come_from_the_source_address() {
    let server = Process::start(&["--bind-source-addr", "127.0.0.7"]);
    let target = TcpListener::bind("127.0.0.1:0").unwrap();
    let port = target.local_addr().unwrap().port();
    server.connect().ask("SET k v");
    for line in [format!("MIGRATE 127.0.0.1 {port} k 0 1"), format!("REPLICAOF 127.0.0.1 {port}")] {
        let _ = server.connect().try_ask(&line);
        assert_eq!(target.accept().unwrap().1.ip().to_string(), "127.0.0.7", "{line}");
    }
}

#[test]
fn the_unix_socket_gets_its_group() {
    // Only root may choose a group that it is not in.
    let is_root = rustix::process::geteuid().is_root();
    let group = if is_root { 4321 } else { rustix::process::getegid().as_raw() };
    let folder = Folder::new();
    let socket = folder.path("socket");
    let server =
        Process::start(&["--unixsocket", &socket, "--unixsocketgroup", &group.to_string()]);
    assert_eq!(fs::metadata(&socket).unwrap().gid(), group);
    server.connect().expect_error("CONFIG SET unixsocketgroup no-such", "ERR CONFIG SET failed");
    assert_eq!(fs::metadata(&socket).unwrap().gid(), group);
    let (own, link) = (rustix::process::getegid().as_raw(), folder.path("link"));
    fs::hard_link(&socket, &link).unwrap();
    server.connect().ask(&format!("CONFIG SET unixsocketgroup {own}"));
    assert_eq!(fs::metadata(&link).unwrap().gid(), own, "it is still the same socket");
    assert!(Folder::new().complaint("unixsocketgroup no-such").contains("no group 'no-such'"));
}

#[test]
fn the_log_can_hide_user_data() {
    let server = Process::start(&["--hide-user-data-from-log", "yes", "--loglevel", "verbose"]);
    let mut client = server.connect();
    client.ask("CLIENT SETNAME private");
    std::io::Write::write_all(&mut client.stream, b"*x\r\n").unwrap();
    let log = server.log_until("Protocol error").concat();
    assert!(log.contains("name=*redacted*") && !log.contains("private"), "{log}");
}

#[test]
fn the_files_of_a_full_sync_are_deleted_where_nothing_is_to_be_kept() {
    let folders = [Folder::new(), Folder::new()];
    let [primary, replica] = folders.each_ref().map(|folder| {
        let flags = ["--rdb-del-sync-files", "yes", "--save", "", "--repl-diskless-sync", "no"];
        Process::start(&[&flags[..], &["--dir", &folder.path("")]].concat())
    });
    primary.connect().ask("SET k v");
    replica.connect().ask("SAVE");
    replica.connect().ask(&format!("REPLICAOF 127.0.0.1 {}", primary.port()));
    replica.connect().await_info(&["master_link_status:up"]);
    assert_eq!(replica.connect().ask("GET k"), "v");
    for folder in &folders {
        wait_for("no file", || {
            fs::read_dir(folder.path("")).unwrap().next().is_none().then_some(())
        });
    }
}

#[test]
fn the_availability_zone_is_told() {
    let server = Process::start(&["--availability-zone", "north"]);
    assert_eq!(server.connect().info("availability_zone"), "north");
    let resp::Frame::Array(hello) = server.connect().call(&["HELLO"]) else { panic!() };
    assert_eq!(hello.last(), Some(&crate::support::bulk("north")));
}
