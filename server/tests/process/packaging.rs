//! What is shipped beside the program: the sample configuration and the shell completions.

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
