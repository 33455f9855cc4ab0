//! What is shipped beside the program: the sample configuration, the shell completions and the image's
//! entry point.

use std::fs;
use std::process::Command;

use crate::configuration::Folder;
use crate::support::{Process, command};

const SAMPLE: &str = include_str!("../../../packaging/redis.conf");

#[test]
fn the_sample_configuration_loads_and_its_examples_name_settings() {
    let folder = Folder::new();
    let sample = SAMPLE.replace("/var/lib/redis-server-rs", &folder.path(""));
    let server = Process::start(&[&folder.write("redis.conf", sample)]);
    let mut client = server.connect();
    assert_eq!(client.ask("SAVE"), "OK");
    assert!(std::fs::exists(folder.path("dump.rdb")).expect("the folder is readable"));

    let examples = SAMPLE.lines().filter_map(|line| line.strip_prefix('#')?.split_once(' '));
    let examples = Vec::from_iter(examples.filter(|(name, _)| !name.is_empty()));
    assert!(!examples.is_empty());
    for (name, value) in examples {
        match name {
            "user" => assert_eq!(client.ask(&format!("ACL SETUSER {value}")), "OK"),
            _ => assert_ne!(client.ask(&format!("CONFIG GET {name}")), "Array([])", "{name}"),
        }
    }
}

#[test]
fn completions_offer_the_settings() {
    for shell in ["bash", "zsh", "fish"] {
        let output = command().args(["--completions", shell]).output().expect("it runs");
        assert!(String::from_utf8_lossy(&output.stdout).contains("maxmemory-policy"), "{shell}");
    }
}

/// What the entry point runs for root in a directory with `files`. The programs that it calls only say so.
fn enter(files: &[&str], arguments: &str, can_switch_user: bool) -> Vec<String> {
    let folder = Folder::new();
    fs::create_dir_all(folder.path("site")).expect("a scratch folder");
    files.iter().for_each(|name| drop(folder.write(name, "")));
    let programs = Folder::new();
    let switch =
        if can_switch_user { r#"shift 5; AS=redis; export AS; exec "$@""# } else { "exit 1" };
    // A shell writes them: one that this process held open for writing could not be run.
    for (name, script) in [
        ("id", "echo 0"),
        ("setpriv", switch),
        ("chown", r#"echo "chown $3""#),
        ("redis-server", r#"echo "${AS:-root} $(umask) $*""#),
    ] {
        let write = r#"printf '#!/bin/sh\n%s\n' "$2" >"$1" && chmod +x "$1""#;
        let status =
            Command::new("sh").args(["-c", write, "sh", &programs.path(name), script]).status();
        assert!(status.expect("a shell runs").success());
    }
    let entry = concat!(env!("CARGO_MANIFEST_DIR"), "/../packaging/docker-entrypoint.sh");
    let output = Command::new("/bin/sh")
        .args(["-c", &format!(r#"umask 022; exec /bin/sh "$0" {arguments}"#), entry])
        .env("PATH", format!("{}:/usr/bin:/bin", programs.path("")))
        .current_dir(folder.path(""))
        .output();
    String::from_utf8_lossy(&output.expect("a shell runs").stdout).lines().map(Into::into).collect()
}

#[test]
fn the_entry_point_hands_over_only_the_servers_files_and_drops_root_if_it_can() {
    let files = ["dump.rdb", "key.pem", "site/cache.manifest"];
    assert_eq!(
        enter(&files, "--save ''", true),
        ["chown .", "chown ./dump.rdb", "redis 0077 --save "]
    );
    assert_eq!(
        enter(&["site/a.manifest", "site/a.1.incr.aof"], "redis-server", true)[1..4],
        ["chown ./site", "chown ./site/a.manifest", "chown ./site/a.1.incr.aof"]
    );
    assert_eq!(enter(&files, "my.conf", false), ["root 0077 my.conf"]);
    assert_eq!(enter(&files, "echo other", true), ["other"]);
}
